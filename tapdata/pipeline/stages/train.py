"""Features and ratings to models and their predictions."""

import logging
from pathlib import Path

from tapdata.models.training import Dataset, train
from tapdata.schema.params import Params
from tapdata.schema.vocabulary import TASKS
from tapdata.store.layout import write_json
from tapdata.store.people import register_people
from tapdata.store.views import connect
from tapdata.store.write import publishing

log = logging.getLogger(__name__)


def run(study: Path, params: Params) -> None:
    with connect(study) as connection:
        register_people(connection)
        present = {task for (task,) in connection.execute("SELECT DISTINCT task FROM trials").fetchall()}
        datasets = [Dataset.load(connection, task) for task in TASKS if task in (*present, "finger_tapping")]
    outcomes = [train(name, model, data) for name, model in params.models.items() for data in datasets]
    with publishing(study, "train") as batch:
        batch.add("models", [outcome.summary for outcome in outcomes])
        batch.add("predictions", [row for outcome in outcomes for row in outcome.predictions])
    (study / "models").mkdir(exist_ok=True)
    for outcome in outcomes:
        name, task = outcome.summary["model"], outcome.summary["task"]
        if outcome.saved:
            write_json(study / "models" / name / f"{task}.json", outcome.saved)
        else:
            log.info("No model %s for %s: %s.", name, task, outcome.summary["reason"])
