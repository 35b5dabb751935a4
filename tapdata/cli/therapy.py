"""The response to therapy, for a reader."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import duckdb

from tapdata.cli.text import aligned, printable
from tapdata.schema.vocabulary import BEST_ON
from tapdata.sql import records

SHOWN, ALPHA = 8, 0.05
ROWS = """
    FROM therapy_response WHERE site_id IS NOT DISTINCT FROM $site AND task = coalesce($task, task)
    AND feature_set = coalesce($set, feature_set)
    ORDER BY task, feature_set <> 'consensus', feature_set, amplitude_unit, comparison,
             abs(cohens_dz) DESC NULLS LAST, feature
"""
NOTHING = (
    "No subject has one side and task both OFF and ON, or the study has not been run. "
    "OFF must state as off each therapy that is on in the other recording."
)
KEY = (
    "A pair is one side of one subject. dz is the mean change over its standard deviation. The p-values have "
    "Bonferroni's correction. Two sides of one person are not independent, so trust the last, which averages "
    "them. The table therapy_response has every feature, and therapy_pairs every subject."
)


def therapy(connection: duckdb.DuckDBPyConnection, filters: dict[str, str | None]) -> Iterator[str]:
    """Paragraphs."""
    rows = records(connection, ROWS, filters)
    for (task, feature_set, unit), family in groupby(
        rows, lambda row: (row["task"], row["feature_set"], row["amplitude_unit"])
    ):
        by_state = {state: list(own) for state, own in groupby(family, lambda row: row["comparison"])}
        for state, own in by_state.items():
            if state != BEST_ON or len(by_state) > 2:
                title = f"{task}: {feature_set}{f' ({unit})' if unit else ''}, OFF against {state}"
                yield f"{printable(title)}\n{_table(own)}"
    yield KEY if rows else NOTHING


def _table(own: list[dict[str, Any]]) -> str:
    def cell(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    tests = [f"{test}_p_corrected" for test in ("mann_whitney", "wilcoxon", "subject_wilcoxon")]
    rows = [["Feature", "Pairs", "OFF", "ON", "dz", "Mann-Whitney p", "Paired p", "By subject p"]]
    rows += (
        [
            row["feature"],
            str(row["n_pairs"]),
            *(cell(row[name], ".3g") for name in ("off_mean", "on_mean")),
            cell(row["cohens_dz"], "+z.2f"),
            *(cell(row[name], ".2g") for name in tests),
        ]
        for row in own[:SHOWN]
    )
    changed = sum(row[tests[-1]] is not None and row[tests[-1]] < ALPHA for row in own)
    return f"{aligned(rows, range(1, 8))}\nBy subject, {changed} of {len(own)} have p under {ALPHA}."
