"""Writing to a store: nothing is published until all of a stage's rows have passed every check."""

import glob
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from tapdata.errors import TapdataError
from tapdata.schema.spec import FORMAT_VERSION
from tapdata.schema.tables import TABLES
from tapdata.schema.validation import problems, to_arrow
from tapdata.store.integrity import key_problems
from tapdata.store.layout import part_path, parts, replacing
from tapdata.store.views import database, rows_of
from tapdata.version import __version__

# Tables with one part from each of several stages. Any other table is replaced as a whole.
SHARED_TABLES = ("rejects",)
METADATA = {"tapdata_version": __version__, "format_version": str(FORMAT_VERSION)}


class Batch:
    def __init__(self, study: Path, stage: str, pending: ExitStack) -> None:
        self._study, self._stage, self._pending = study, stage, pending
        # By table: each part, and the scratch file that holds it.
        self.files: dict[str, dict[Path, Path]] = {}

    def add(self, name: str, rows: pa.Table | Iterable[Mapping[str, Any]], part: str | None = None) -> None:
        table = rows if isinstance(rows, pa.Table) else to_arrow(name, rows)
        _refuse(name, problems(name, table))
        path = part_path(self._study, name, part or self._stage)
        scratch = self._pending.enter_context(replacing(path))
        pq.write_table(table.replace_schema_metadata(METADATA), scratch, compression="zstd")
        self.files.setdefault(name, {})[path] = scratch


@contextmanager
def publishing(study: Path, stage: str) -> Iterator[Batch]:
    """Collect a stage's tables, check their references, then move each part into place atomically."""
    with ExitStack() as pending:
        batch = Batch(study, stage, pending)
        yield batch
        with database() as connection:
            for name in {name for added in batch.files for name in (added, *TABLES[added].references)}:
                files = batch.files[name].values() if name in batch.files else parts(study, name)
                patterns = [glob.escape(path.as_posix()) for path in files]
                connection.execute(f"CREATE VIEW {name} AS {rows_of(name, patterns)}")
            for name in batch.files:
                _refuse(name, list(key_problems(connection, name, across_parts=False)))
    for name, written in batch.files.items():
        if name not in SHARED_TABLES:
            for path in set((study / "store" / name).iterdir()) - set(written):
                path.unlink()


def _refuse(name: str, faults: list[str]) -> None:
    if faults:
        raise TapdataError(
            f"the table {name} was not written, as it breaks the standard: {'; '.join(faults)}."
        )
