"""Features and scores to their change from OFF to ON."""

from pathlib import Path

import pyarrow as pa

from tapdata.schema.arrow import arrow_schema
from tapdata.schema.params import Params
from tapdata.stats import therapy, therapy_pairs
from tapdata.store.views import connect
from tapdata.store.write import publishing


def run(study: Path, params: Params) -> None:
    with connect(study) as connection:
        pairs, left_out = therapy_pairs.pairs(connection, params.therapy)
    with publishing(study, "therapy") as batch:
        batch.add(
            "therapy_pairs",
            pa.Table.from_pandas(
                therapy.measured(pairs), arrow_schema("therapy_pairs"), preserve_index=False
            ),
        )
        batch.add("therapy_response", therapy.response(pairs))
        batch.add("cautions", therapy.cautions(pairs))
        batch.add("left_out", left_out)
