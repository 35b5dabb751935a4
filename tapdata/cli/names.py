"""Names given in options, against those that the study has."""

from typing import TYPE_CHECKING

from tapdata.errors import TapdataError

if TYPE_CHECKING:
    import duckdb


def check_known(connection: "duckdb.DuckDBPyConnection", what: str, name: str | None, query: str) -> None:
    """`query` lists the names, perhaps more than once."""
    if name and name not in (known := sorted({one for (one,) in connection.execute(query).fetchall()})):
        raise TapdataError(f'the study has no {what} "{name}". It has {", ".join(known) or "none"}.')
