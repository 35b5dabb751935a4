"""DuckDB connections, their rows, and quoting."""

from typing import Any

import duckdb


def database() -> duckdb.DuckDBPyConnection:
    """An empty database that never downloads an extension by itself."""
    return duckdb.connect(config={"autoinstall_known_extensions": False})


def records(connection: duckdb.DuckDBPyConnection, query: str, values: Any = None) -> list[dict[str, Any]]:
    result = connection.execute(query, values)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def identifier(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
