"""The change from OFF to ON."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

from duckdb import DuckDBPyConnection

from tapdata.report.charts import BLUE, MUTED, Chart, Plot, Row, ranked
from tapdata.report.markup import Markup
from tapdata.report.page import charts, folded, note, spoken
from tapdata.report.sections.features import FIRST_SETS, label, scope_title
from tapdata.schema.vocabulary import BEST_ON
from tapdata.sql import records

SHOWN, ALPHA = 8, 0.05
SCOPE = ("task", "feature_set", "amplitude_unit", "comparison")
# Sites whose unit is not stated cannot be pooled, and are then shown one by one.
RESPONSES = f"""
    FROM therapy_response LEFT JOIN feature_definitions USING (feature_set, feature)
    WHERE comparison <> '{BEST_ON}'
    QUALIFY site_id IS NULL OR bool_and(site_id IS NOT NULL) OVER (PARTITION BY {", ".join(SCOPE)})
    ORDER BY task, {FIRST_SETS}, amplitude_unit, comparison, site_id, abs(cohens_dz) DESC NULLS LAST, feature
"""
PAIRS = """
    SELECT off_value, on_value, count(*) FROM therapy_pairs
    WHERE task = ? AND comparison = ? AND feature_set = 'consensus' GROUP BY ALL ORDER BY ALL
"""


def response(connection: DuckDBPyConnection) -> Iterator[Markup]:
    rows = records(connection, RESPONSES)
    for _, group in groupby(rows, lambda row: [row[name] for name in (*SCOPE, "site_id")]):
        own = list(group)
        first, is_score = own[0], own[0]["feature_set"] == "consensus"
        name = f"{spoken(first['task']).capitalize()}: the raters' score" if is_score else scope_title(first)
        title = (
            f"{name}, OFF against {spoken(first['comparison'])}, "
            f"{max(row['n_subjects'] for row in own)} subjects"
        )
        chart = _scores(connection, first) if is_score else _features(own)
        content = charts(chart) if chart else note("There are too few pairs for an effect size.")
        yield folded(title, content, is_open=first["feature_set"] in ("consensus", "motor", "imported"))
    if rows:
        yield note(
            "A pair is one side of one subject. "
            "The effect size is the mean change over its standard deviation. A blue "
            f"bar has p under {ALPHA} in a signed-rank test by subject, with Bonferroni's correction."
        )


def _scores(connection: DuckDBPyConnection, row: dict[str, Any]) -> Chart:
    p = row["subject_wilcoxon_p_corrected"]
    title = f"Mean {row['off_mean']:.2f} to {row['on_mean']:.2f}" + ("" if p is None else f", p {p:.2g}")
    plot = Plot(title, ["OFF", "ON"], (-0.2, 4.2), ("A thicker line is more pairs", "Score"), (280, 230))
    pairs = connection.execute(PAIRS, [row["task"], row["comparison"]]).fetchall()
    for off, on, count in pairs:
        plot.line(
            (0, 1), (off, on), BLUE, 1 + 5 * count / max(pair[2] for pair in pairs), stroke_opacity=0.45
        )
    return plot.chart()


def _features(own: list[dict[str, Any]]) -> Chart | None:
    bars = [
        Row(
            label(row["feature_set"], row["feature"], row["definition"]),
            row["cohens_dz"],
            colour=BLUE if (row["subject_wilcoxon_p_corrected"] or 1) < ALPHA else MUTED,
        )
        for row in own[:SHOWN]
        if row["cohens_dz"] is not None
    ]
    return ranked("What changes most", bars, "Effect size; positive is higher when ON") if bars else None
