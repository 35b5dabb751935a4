"""Predictions to their statistics, and to DVC's metrics and plots."""

from pathlib import Path

from tapdata.models.evaluation import comparisons, composite, metrics, scores
from tapdata.models.evaluation.held_out import held_out
from tapdata.report.model_charts import model_picture
from tapdata.schema.params import Params
from tapdata.schema.vocabulary import TOO_SLOW
from tapdata.store.cohort import register_people
from tapdata.store.layout import write_bytes, write_json
from tapdata.store.views import connect
from tapdata.store.write import publishing

SHUFFLED = "FROM shuffled_fits WHERE model = $model AND task = $task AND split = $split"
LEFT_OUT = f"""
    SELECT site_id AS site, person, label AS observed, reason = '{TOO_SLOW}' AS too_slow
    FROM left_out JOIN trials USING (trial_id) JOIN people USING (site_id, subject_id)
    WHERE result = 'models' AND model = ? AND task = ? ORDER BY trial_id
"""


def run(study: Path, params: Params) -> None:
    with connect(study) as connection, publishing(study, "evaluate") as batch:
        register_people(connection)
        models, settings = list(held_out(connection)), params.evaluation
        rows, cautions = [], list(composite.cautions(connection))
        for held in models:
            own = list(scores.rows(held, connection.execute(SHUFFLED, held.key).df(), settings))
            if held.key["split"] == "holdout":
                cautions += scores.cautions(own)
            elif not any(other.key == held.key | {"split": "holdout"} for other in models):
                # Beside a holdout, a trial that was left out would belong to neither split.
                left_out = connection.execute(LEFT_OUT, [held.key["model"], held.key["task"]]).df()
                cautions += scores.cautions(own)
                own += scores.all_rated(held, left_out, settings)
            rows += own
        batch.add("evaluation", rows)
        batch.add("cautions", cautions)
        batch.add("evaluation_all_items", scores.all_items(models, settings))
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
