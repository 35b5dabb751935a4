"""Who is in the study, and patients against controls, for a reader."""

from collections.abc import Iterator

import duckdb

from tapdata.cli.text import aligned, printable
from tapdata.report.cohort_tables import KEY, characteristics, differences


def groups(connection: duckdb.DuckDBPyConnection, filters: dict[str, str | None]) -> Iterator[str]:
    """Paragraphs."""
    if len(people := characteristics(connection, filters["site"])) < 2:
        yield "The study has no data yet, or has not been run."
        return
    yield aligned(people, range(2, 8))
    found = [
        f"{printable(title)}\n{aligned(rows, range(1, 8))}"
        for title, rows in differences(connection, filters)
    ]
    yield from found
    yield (
        f"{KEY} The table group_differences has every feature."
        if found
        else "No site has features of both patients and controls, by the diagnoses that tapdata knows."
    )
