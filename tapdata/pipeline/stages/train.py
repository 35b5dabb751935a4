"""Features and ratings to models and their predictions."""

import logging
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from tapdata.errors import TapdataError
from tapdata.models import estimators, saved
from tapdata.models.card import card
from tapdata.models.dataset import Cohort
from tapdata.models.training import Outcome, in_turn, train
from tapdata.pipeline.executor import Workers
from tapdata.pipeline.study import check_models
from tapdata.schema.arrow import arrow_schema, to_arrow
from tapdata.schema.model import Model
from tapdata.schema.params import Params
from tapdata.schema.tasks import DEFAULT_TASK, TASKS
from tapdata.store.layout import simulated_notice, write_bytes, write_json
from tapdata.store.views import connect
from tapdata.store.write import publishing

log = logging.getLogger(__name__)

TABLES = ("predictions", "folds", "shap_values", "tuned_settings", "shuffled_fits", "component_results")
MAX_LIGHT_TRIALS = 150


def run(study: Path, params: Params) -> None:
    check_models(study, params)
    outcomes = []
    left_out: list[dict[str, Any]] = []
    with connect(study) as connection, Workers(study, params) as workers:
        present = {task for (task,) in connection.execute("SELECT DISTINCT task FROM trials").fetchall()}
        for task in (task for task in TASKS if task in (*present, DEFAULT_TASK)):
            cohort = Cohort(connection, task)
            for name, model in params.models.items():
                data, caveats = cohort.dataset(model, estimators.named(model.estimator).input == "signal")
                here = params.executor == "processes" and _is_light(model, len(data))
                runner = in_turn if here else workers.runner(f"Fitting {name}")
                outcomes.append(train(name, task, model, data, caveats, runner))
                if outcomes[-1].model:
                    left_out += (
                        {"result": "models", "model": name, **row} for row in cohort.left_out(model, data)
                    )
    try:
        documents = [saved.document(outcome, params) if outcome.model else None for outcome in outcomes]
    except ValueError as error:
        raise TapdataError(f"an estimator cannot be saved: {error}.") from error
    with publishing(study, "train") as batch:
        batch.add("models", [outcome.summary for outcome in outcomes])
        batch.add("left_out", left_out)
        for table in TABLES:
            batch.add(table, _rows(table, outcomes))
    (study / "models").mkdir(exist_ok=True)
    written = set()
    for outcome, document in zip(outcomes, documents, strict=True):
        name, task = outcome.summary["model"], outcome.summary["task"]
        if document:
            if simulated_notice(study, document["sites"]):
                document["simulated"] = True
            write_json(path := study / "models" / name / f"{task}.json", document)
            write_bytes(path.with_suffix(".md"), card(document, outcome.tables.get("shap_values")).encode())
            written |= {path, path.with_suffix(".md")}
        else:
            log.info("No model %s for %s: %s.", name, task, outcome.summary["reason"])
    for path in set(study.glob("models/*/*")) - written:
        path.unlink()


def _is_light(model: Model, n_trials: int) -> bool:
    """Whether its fits take less time than starting workers would."""
    searches = model.tune or model.permutations or model.protocol == "leave_one_subject_out"
    return n_trials <= MAX_LIGHT_TRIALS and not searches and model.estimator in ("blend", "ordinal_logistic")


def _rows(table: str, outcomes: list[Outcome]) -> pa.Table:
    parts = [outcome.tables[table] for outcome in outcomes if table in outcome.tables]
    if not parts:
        return to_arrow(table, [])
    rows = pa.Table.from_pandas(pd.concat(parts), arrow_schema(table), preserve_index=False)
    return rows.combine_chunks()
