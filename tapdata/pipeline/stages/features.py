"""Taps to features, with those that the sites computed themselves."""

from pathlib import Path

import pyarrow as pa

from tapdata.features import motor
from tapdata.intake.imported import FEATURE_SET, Imported
from tapdata.pipeline.stages.ingest import listed_features
from tapdata.schema.params import Params
from tapdata.schema.validation import arrow_schema, to_arrow
from tapdata.store.views import connect, trial_ids
from tapdata.store.write import publishing

NO_TRIAL = "the features have no trial; see the reject of their recording."


def run(study: Path, params: Params) -> None:
    units, imported = listed_features(study)
    definitions = [
        {"feature_set": FEATURE_SET, "feature": name, "unit": unit, "definition": "As the site computed it"}
        for name, unit in units.items()
    ]
    with connect(study) as connection, publishing(study, "features") as batch:
        trials = trial_ids(connection)
        measured = to_arrow("features", motor.compute(connection, params.features))
        batch.add("feature_definitions", motor.definitions() + definitions)
        batch.add(
            "features",
            pa.concat_tables([measured, _long([row for row in imported if row.trial_id in trials])]),
        )
        lost = {
            (row.site_id, row.file, row.line): vars(row) for row in imported if row.trial_id not in trials
        }
        batch.add("rejects", [row | {"reason": NO_TRIAL} for row in lost.values()])


def _long(rows: list[Imported]) -> pa.Table:
    names = [name for row in rows for name in row.values]
    columns = {
        "trial_id": [row.trial_id for row in rows for _ in row.values],
        "feature_set": [FEATURE_SET] * len(names),
        "feature": names,
        "value": [value for row in rows for value in row.values.values()],
    }
    return pa.table(columns, arrow_schema("features"))
