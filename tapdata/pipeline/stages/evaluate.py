"""Predictions to their statistics, and to DVC's metrics and plots."""

from pathlib import Path

from tapdata.models.evaluation import comparisons, composite, metrics, scores
from tapdata.models.evaluation.held_out import held_out
from tapdata.report.model_charts import model_picture
from tapdata.schema.params import Params
from tapdata.store.cohort import register_people
from tapdata.store.layout import write_bytes, write_json
from tapdata.store.views import connect
from tapdata.store.write import publishing

SHUFFLED = "FROM shuffled_fits WHERE model = $model AND task = $task AND split = $split"


def run(study: Path, params: Params) -> None:
    with connect(study) as connection, publishing(study, "evaluate") as batch:
        register_people(connection)
        models, settings = list(held_out(connection)), params.evaluation
        shuffled = (connection.execute(SHUFFLED, held.key).df() for held in models)
        batch.add(
            "evaluation",
            [row for pair in zip(models, shuffled, strict=True) for row in scores.rows(*pair, settings)],
        )
        batch.add("model_comparisons", comparisons.between_models(models))
        batch.add("model_and_raters", comparisons.with_raters(connection, models, settings))
        batch.add("composite_agreement", composite.rows(connection, settings))
    (plots := study / "metrics" / "plots").mkdir(parents=True, exist_ok=True)
    with connect(study) as connection:
        write_json(study / "metrics" / "models.json", metrics.compute(connection))
        for held in models:
            write_bytes(
                plots / "{model}.{task}.{split}.svg".format(**held.key),
                model_picture(connection, held).encode(),
            )
