"""Score models and their predictions."""

from tapdata.schema.spec import Column, Table
from tapdata.schema.tables.columns import (
    DOUBLE,
    INTEGER,
    MODEL,
    TASK,
    TEXT,
    TRIAL_ID,
)
from tapdata.schema.vocabulary import (
    SCORES,
)

MODELS = Table(
    "models",
    "One row per model in params.yaml and task.",
    key=("model", "task"),
    columns=(
        MODEL,
        TASK,
        Column(
            "model_version", TEXT, "Hash of its data, settings and code; null if untrained.", nullable=True
        ),
        Column("n_trials", INTEGER, "Rated trials that have features.", low=0),
        Column("n_subjects", INTEGER, "Their subjects.", low=0),
        Column("reason", TEXT, "Why it was not trained.", nullable=True),
    ),
)
PREDICTIONS = Table(
    "predictions",
    "One row per trial, model and split. A trial with no feature that the model knows has none.",
    key=("trial_id", "model", "split"),
    references=("trials",),
    columns=(
        TRIAL_ID,
        MODEL,
        Column("model_version", TEXT, "As in `models`."),
        Column(
            "split",
            TEXT,
            "`cv`: by a fit that never saw the subject. `unrated`: by the fit on all rated trials.",
            values=("cv", "unrated"),
        ),
        Column("fold", INTEGER, "The fold that held the trial out, from 0.", nullable=True, low=0),
        Column("score", INTEGER, "Median of the predicted distribution.", low=0, high=4),
        Column("expected_score", DOUBLE, "Its mean.", low=0, high=4),
        *(Column(f"probability_{score}", DOUBLE, f"Of score {score}.", low=0, high=1) for score in SCORES),
    ),
)
