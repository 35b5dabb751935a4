"""How well the raters agree, and how well a second measurement agrees with the first."""

from collections.abc import Iterator

from duckdb import DuckDBPyConnection

from tapdata.report.charts import span
from tapdata.report.cohort_tables import RETEST
from tapdata.report.common_figures import Row, ranked
from tapdata.report.markup import Markup, tag
from tapdata.report.page import charts, interval, note, spoken, table
from tapdata.schema.vocabulary import WITHIN_SITE
from tapdata.sql import records

POOLED = "FROM reliability WHERE site_id IS NULL AND task IS NULL AND value IS NOT NULL"
ALPHAS = """
    FROM reliability WHERE statistic = 'alpha_ordinal' AND value IS NOT NULL
    AND (site_id IS NULL OR task IS NULL)
    ORDER BY task NULLS FIRST, site_id NULLS FIRST
"""
BIASES = """
    FROM rater_agreement WHERE other_rater_id IS NULL AND site_id IS NULL AND task IS NULL
    AND value IS NOT NULL
    ORDER BY value DESC, rater_id
"""


def agreement(connection: DuckDBPyConnection) -> Iterator[Markup]:
    pooled = {row["statistic"]: row for row in records(connection, POOLED)}
    if "exact_agreement" not in pooled:
        return
    alpha, icc = (
        interval(pooled.get(name))
        if name + WITHIN_SITE not in pooled
        else f"{interval(pooled[name + WITHIN_SITE])} within sites, or {interval(pooled.get(name))} pooled"
        for name in ("alpha_ordinal", "icc_a1")
    )
    exact, near = pooled["exact_agreement"], pooled["within_one_agreement"]
    yield tag(
        "p",
        f"On {exact['n']} trials, two experts gave the same score {exact['value']:.0%} of the time, "
        "and were within "
        f"one point {near['value']:.0%} of the time. Krippendorff's ordinal alpha is "
        f"{alpha}, and ICC(A,1) is {icc}.",
    )
    alphas = [
        Row(
            f"{row['site_id'] or spoken(row['task'] or 'all')} ({row['n']})",
            row["value"],
            row["ci_low"],
            row["ci_high"],
        )
        for row in records(connection, ALPHAS)
    ]
    biases = [
        Row(row["rater_id"], row["value"], row["ci_low"], row["ci_high"])
        for row in records(connection, BIASES)
    ]
    lowest = span([0, *(row.value for row in alphas), *(row.low or 0 for row in alphas)], 0)[0]
    yield charts(
        ranked("Agreement by site and task (trials)", alphas, "Ordinal alpha", (min(lowest, 0), 1))
        if alphas
        else None,
        ranked("Each rater against the other experts", biases, "Points higher") if biases else None,
    )
    yield note("An alpha of 1 is perfect agreement, and 0 is chance. Lines and brackets are 95% intervals.")


def retest(connection: DuckDBPyConnection) -> Iterator[Markup]:
    if rows := connection.execute(RETEST).fetchall():
        titles = ["Task", "Design", "Set", "Features", "Pairs", "Median ICC(A,1) within sites", "Pooled"]
        yield table(titles, ([spoken(row[0]), spoken(row[1]), *row[2:]] for row in rows), range(3, 7))
        yield note("The table test_retest has each feature's ICC, error and smallest detectable change.")
