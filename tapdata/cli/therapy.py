"""The response to therapy, for a reader."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import duckdb

from tapdata.cli.text import aligned, printable
from tapdata.schema.vocabulary import BEST_ON
from tapdata.sql import records

SHOWN, ALPHA, TEST = 8, 0.05, "subject_wilcoxon_p_corrected"
ROWS = """
    FROM therapy_response WHERE ($site IS NULL OR site_id = $site) AND task = coalesce($task, task)
    AND feature_set = coalesce($set, feature_set)
    -- Sites that cannot be pooled are shown one by one.
    QUALIFY site_id IS NULL OR bool_and(site_id IS NOT NULL) OVER (PARTITION BY task, feature_set,
    amplitude_unit)
    ORDER BY task, feature_set <> 'consensus', feature_set, amplitude_unit, site_id, comparison = 'best_on',
             comparison, abs(cohens_dz) DESC NULLS LAST, feature
"""
NOTHING = (
    "No subject has one side and task both OFF and ON at one visit, or the study has not been run. "
    "The other therapy must be the same in both, or blank in both."
)
KEY = (
    "A pair is one side of one subject. dz is the mean change over its standard deviation. The p-value is "
    "of a signed-rank test with each person's sides averaged, with Bonferroni's correction. The table "
    "therapy_response has every feature and the papers' other tests, and therapy_pairs every subject."
)


def therapy(connection: duckdb.DuckDBPyConnection, filters: dict[str, str | None]) -> Iterator[str]:
    """Paragraphs."""
    rows = records(connection, ROWS, filters)
    for (task, feature_set, unit, site), family in groupby(
        rows, lambda row: (row["task"], row["feature_set"], row["amplitude_unit"], row["site_id"])
    ):
        by_state = {state: list(own) for state, own in groupby(family, lambda row: row["comparison"])}
        for state, own in by_state.items():
            if state != BEST_ON or own[0]["untested_reason"]:
                scope = f"{task}: {feature_set}" + f" ({unit})" * bool(unit) + f" at {site}" * bool(site)
                title = f"{scope}, OFF against {state}"
                yield f"{printable(title)}\n{_table(own)}"
    yield KEY if rows else NOTHING


def _table(own: list[dict[str, Any]]) -> str:
    def cell(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    rows = [["Feature", "Pairs", "People", "With no tap", "OFF", "ON", "dz", "p"]]
    rows += (
        [
            row["feature"],
            *(str(row[name] or 0) for name in ("n_pairs", "n_subjects", "n_too_slow")),
            *(cell(row[name], ".3g") for name in ("off_mean", "on_mean")),
            cell(row["cohens_dz"], "+z.2f"),
            cell(row[TEST], ".2g"),
        ]
        for row in own[:SHOWN]
    )
    changed = sum(row[TEST] is not None and row[TEST] < ALPHA for row in own)
    verdict = f"By subject, {changed} of {len(own)} have p under {ALPHA}."
    if reason := own[0]["untested_reason"]:
        verdict = f"No test: {reason}."
    return f"{aligned(rows, range(1, 8))}\n{verdict}"
