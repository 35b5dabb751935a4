"""The raters' agreement, for a reader."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import duckdb

from tapdata.cli.text import aligned
from tapdata.report.cohort_tables import RETEST
from tapdata.schema.vocabulary import WITHIN_SITE
from tapdata.sql import records

Row = Mapping[str, Any]
NAMES = {
    "alpha_nominal": "Krippendorff's alpha, nominal",
    "alpha_ordinal": "Krippendorff's alpha, ordinal",
    "alpha_interval": "Krippendorff's alpha, interval",
    "icc_11": "ICC(1,1): one-way, one rater",
    "icc_a1": "ICC(A,1): agreement, one rater",
    "icc_c1": "ICC(C,1): consistency, one rater",
    "icc_1k": "ICC(1,k): one-way, the raters' mean",
    "icc_ak": "ICC(A,k): agreement, the raters' mean",
    "icc_ck": "ICC(C,k): consistency, the raters' mean",
    "fleiss_kappa": "Fleiss' kappa",
    "exact_agreement": "Exact agreement",
    "within_one_agreement": "Agreement within one",
    "mean_absolute_difference": "Mean absolute difference",
}
BY_SCOPE = ("alpha_ordinal", "icc_a1", "exact_agreement")
BY_PAIR = ("kappa_quadratic", "exact_agreement", "bias")
MAX_ROWS = 30
LEFT_OUT = """
    SELECT count_if(rating_kind = 'averaged') AS averaged,
           count_if(rating_kind = 'unable') AS "unable to rate",
           count_if(rating_kind = 'score' AND rater_role <> 'expert') AS "by non-experts" FROM ratings
"""
POOLED = "FROM rater_agreement WHERE site_id IS NULL AND task IS NULL AND n > 0"


def count_all_raters(connection: duckdb.DuckDBPyConnection, study: Path) -> None:
    """Work `reliability` out again with the non-experts, for this connection only."""
    from tapdata.schema.arrow import to_arrow
    from tapdata.schema.params import load_params
    from tapdata.stats.reliability import panel

    rows = panel(connection, load_params(study / "params.yaml").reliability, all_raters=True)
    connection.execute("DROP VIEW reliability")
    connection.register("reliability", to_arrow("reliability", rows))


def agreement(connection: duckdb.DuckDBPyConnection, all_raters: bool) -> Iterator[str]:
    """Paragraphs. The connection's `reliability` is that of the experts, or of all raters."""
    rows = records(connection, "FROM reliability")
    pooled = {row["statistic"]: row for row in rows if row["site_id"] is None and row["task"] is None}
    if not pooled:
        yield "The study has no results yet. Use `tapdata run`."
        return
    if n := pooled["alpha_ordinal"]["n"]:
        who = "all raters" if all_raters else "the experts"
        yield f"Agreement of {who} on {n} trials, with 95% intervals over subjects."
        table = [["", "", "Within sites", "Sites pooled"]]
        for name in (name for name in NAMES if name in pooled):
            within = pooled.get(name + WITHIN_SITE)
            table.append(
                [NAMES[name], name, _estimate(within) if within else "", _estimate(pooled[name], True)]
            )
        several = any(row[2] for row in table[1:])
        yield aligned(table if several else [[*row[:2], row[3]] for row in table[1:]])
        scoped = [row for row in rows if row["n"] and row["site_id"] and row["task"]]
        yield from _table(scoped, ("site_id", "task"), BY_SCOPE, "reliability")
    else:
        yield f"No rater agreement: {pooled['alpha_ordinal']['reason']}."
    (left_out,) = records(connection, LEFT_OUT)
    if counts := [
        f"{n} {kind}" for kind, n in left_out.items() if n and not (all_raters and "expert" in kind)
    ]:
        yield f"Ratings left out: {', '.join(counts)}."
    raters = records(connection, POOLED)
    if biases := [row for row in raters if row["other_rater_id"] is None]:
        yield "Each rater's score less the other experts' mean:"
        yield from _table(biases, ("rater_id",), ("bias",), "rater_agreement")
    if pairs := [row for row in raters if row["other_rater_id"] is not None]:
        yield "Pairs of raters, with kappa within sites. A rater paired with themselves is a repeat rating:"
        yield from _table(pairs, ("rater_id", "other_rater_id"), BY_PAIR, "rater_agreement")
    if retest := records(connection, RETEST):
        yield "Test-retest reliability of features; the table test_retest has each ICC, SEM and MDC:"
        yield aligned(
            [list(retest[0]), *([str(cell) for cell in row.values()] for row in retest)], range(3, 7)
        )


def _table(
    rows: list[dict[str, Any]], key: tuple[str, ...], statistics: tuple[str, ...], source: str
) -> Iterator[str]:
    groups: dict[tuple[str, ...], dict[str, Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[name] for name in key), {})[row["statistic"]] = row
    lines = [
        [
            *names,
            str(own[statistics[0]]["n"]),
            *(
                _estimate(own.get(name + WITHIN_SITE, own[name])) if name in own else "-"
                for name in statistics
            ),
        ]
        for names, own in sorted(groups.items())
    ]
    yield aligned([[*key, "trials", *statistics], *lines[:MAX_ROWS]], [len(key)])
    if len(lines) > MAX_ROWS:
        yield f"The table {source} has {len(lines) - MAX_ROWS} more."


def _estimate(row: Row, with_reason: bool = False) -> str:
    value = "-" if row["value"] is None else f"{row['value']:z.3f}"
    if row["ci_low"] is not None:
        return f"{value} ({row['ci_low']:z.2f} to {row['ci_high']:z.2f})"
    return f"{value} ({row['reason']})" if with_reason else value
