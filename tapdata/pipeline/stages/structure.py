"""Features to their principal components and their trends across the scores."""

from pathlib import Path

from tapdata.schema.params import Params
from tapdata.stats import structure
from tapdata.store.views import connect
from tapdata.store.write import publishing


def run(study: Path, params: Params) -> None:
    with connect(study) as connection:
        tables = structure.compute(connection, params.structure)
    with publishing(study, "structure") as batch:
        for name in structure.TABLES:
            batch.add(name, tables[name])
