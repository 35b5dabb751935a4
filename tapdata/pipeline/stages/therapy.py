"""Features and scores to their change from OFF to ON."""

from pathlib import Path

import pyarrow as pa

from tapdata.schema.arrow import arrow_schema
from tapdata.schema.params import Params
from tapdata.stats import therapy
from tapdata.store.views import connect
from tapdata.store.write import publishing


def run(study: Path, params: Params) -> None:
    with connect(study) as connection:
        pairs = therapy.pairs(connection)
    with publishing(study, "therapy") as batch:
        batch.add(
            "therapy_pairs", pa.Table.from_pandas(pairs, arrow_schema("therapy_pairs"), preserve_index=False)
        )
        batch.add("therapy_response", therapy.response(pairs))
