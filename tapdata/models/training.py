"""One model of one task: its data, its out-of-fold predictions and its version."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import GroupKFold

from tapdata.models import ordinal
from tapdata.models.metrics import TARGET
from tapdata.models.ordinal import Array, OrdinalLogistic
from tapdata.schema.params import Model
from tapdata.schema.spec import FORMAT_VERSION
from tapdata.schema.vocabulary import SCORES

MIN_TRIALS = 10
# The features are those that rated trials have. A trial with none of them could only be guessed at.
FEATURES = """
    SELECT DISTINCT feature_set, feature FROM features JOIN trials USING (trial_id)
    JOIN consensus USING (trial_id)
    WHERE task = $task AND value IS NOT NULL
"""
# A recording that is in the study twice counts once: as the first, if that one is rated.
COPIES = """
    SELECT recording_id FROM recordings
    WHERE duplicate_of IN (SELECT recording_id FROM trials JOIN consensus USING (trial_id) WHERE task = $task)
"""
TRIALS = f"""
    SELECT trial_id, person, site_id, any_value({TARGET}), list(feature_set || '.' || feature), list(value)
    FROM trials JOIN people USING (site_id, subject_id) LEFT JOIN consensus USING (trial_id)
    JOIN features USING (trial_id) SEMI JOIN ({FEATURES}) USING (feature_set, feature)
    WHERE task = $task AND value IS NOT NULL AND recording_id NOT IN ({COPIES})
    GROUP BY trial_id, person, site_id ORDER BY trial_id
"""


@dataclass(frozen=True)
class Dataset:
    """The trials of one task that have features."""

    task: str
    trial_ids: NDArray[np.str_]
    subjects: NDArray[np.str_]  # one name for each person, whatever the sites call them
    scores: Array  # NaN where unrated
    features: Array
    feature_names: list[str]
    sites: list[str]  # of the rated trials

    @classmethod
    def load(cls, connection: duckdb.DuckDBPyConnection, task: str) -> "Dataset":
        """The connection needs the table `people`."""
        rows = connection.execute(TRIALS, {"task": task}).fetchall()
        ids, people, sites, scores = ([row[column] for row in rows] for column in range(4))
        names = {name: n for n, name in enumerate(sorted({name for row in rows for name in row[4]}))}
        features = np.full((len(rows), len(names)), np.nan)
        for own, (*_, known, values) in zip(features, rows, strict=True):
            own[[names[name] for name in known]] = values
        rated_at = sorted({site for site, score in zip(sites, scores, strict=True) if score is not None})
        return cls(
            task, np.array(ids), np.array(people), np.array(scores, float), features, list(names), rated_at
        )


@dataclass(frozen=True)
class Outcome:
    summary: dict[str, Any]  # a row of `models`
    predictions: list[dict[str, Any]] = field(default_factory=list)
    saved: dict[str, Any] | None = None  # the model file's content


def train(name: str, params: Model, data: Dataset) -> Outcome:
    rated = np.isfinite(data.scores)
    ids, features, subjects = data.trial_ids[rated], data.features[rated], data.subjects[rated]
    scores = data.scores[rated].astype(int)
    summary = {"model": name, "task": data.task, "n_trials": len(ids), "n_subjects": len(set(subjects))}
    if reason := _obstacle(scores, len(set(subjects)), params):
        return Outcome({**summary, "reason": reason})

    inputs = [params.model_dump(), data.feature_names, subjects.tolist(), scores.tolist(), features.tolist()]
    code = [Path(file).read_text("utf-8") for file in (__file__, ordinal.__file__)]
    label = {
        "model": name,
        "model_version": hashlib.sha256(json.dumps([inputs, code]).encode()).hexdigest()[:16],
    }
    predictions: list[dict[str, Any]] = []
    folds = GroupKFold(params.folds, shuffle=True, random_state=params.seed).split(features, groups=subjects)
    for fold, (seen, held_out) in enumerate(folds):
        model = OrdinalLogistic.fit(features[seen], scores[seen], params.regularization)
        predictions += _rows(model, ids[held_out], features[held_out], {**label, "split": "cv", "fold": fold})
    model = OrdinalLogistic.fit(features, scores, params.regularization)
    predictions += _rows(model, data.trial_ids[~rated], data.features[~rated], {**label, "split": "unrated"})
    saved = {
        "format_version": FORMAT_VERSION,
        **summary,
        **label,
        "params": params.model_dump(),
        "sites": data.sites,
        "features": data.feature_names,
        "fitted": asdict(model),
    }
    return Outcome({**summary, **label}, predictions, saved)


def _obstacle(scores: NDArray[np.integer], n_subjects: int, params: Model) -> str | None:
    if not len(scores):
        return "no trial has both a rating and features"
    if len(scores) < MIN_TRIALS or n_subjects < params.folds:
        return (
            f"it needs {MIN_TRIALS} rated trials and, for {params.folds} folds, {params.folds} subjects; "
            f"there are {len(scores)} and {n_subjects}"
        )
    if len(set(scores)) < 2:
        return f"every consensus score is {scores[0]}, so there is nothing to learn"
    return None


def _rows(
    model: OrdinalLogistic, trial_ids: NDArray[np.str_], features: Array, label: dict[str, Any]
) -> Iterator[dict[str, Any]]:
    for trial_id, chances in zip(trial_ids.tolist(), model.probabilities(features), strict=True):
        yield {
            "trial_id": trial_id,
            **label,
            "score": int(np.argmax(np.cumsum(chances) >= 0.5)),
            "expected_score": min(float(chances @ SCORES), SCORES[-1]),
            **{
                f"probability_{score}": chance for score, chance in zip(SCORES, chances.tolist(), strict=True)
            },
        }
