"""The change from OFF to ON."""

from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any

from duckdb import DuckDBPyConnection

from tapdata.report.charts import BLUE, MUTED
from tapdata.report.common_figures import Row, ranked
from tapdata.report.figure import Figure
from tapdata.report.markup import Markup
from tapdata.report.page import charts, folded, note, spoken
from tapdata.report.sections.features import FIRST_SETS, label, scope_title
from tapdata.schema.vocabulary import BEST_ON
from tapdata.sql import records

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
            "The effect size is the mean change over its standard deviation. A feature with a star "
            f"has p under {ALPHA} in a signed-rank test by subject, with Bonferroni's correction."
        )


def _scores(connection: DuckDBPyConnection, row: dict[str, Any]) -> Figure:
    p = row["subject_wilcoxon_p_corrected"]
    title = f"Mean {row['off_mean']:.2f} to {row['on_mean']:.2f}" + ("" if p is None else f", p {p:.2g}")
    pairs = connection.execute(PAIRS, [row["task"], row["comparison"]]).fetchall()

    def draw(ax: "Axes") -> None:
        for off, on, count in pairs:
            width = 0.8 + 4 * count / max(pair[2] for pair in pairs)
            ax.plot(["OFF", "ON"], [off, on], color=BLUE, linewidth=width, alpha=0.45)
        ax.set(xlim=(-0.3, 1.3), ylim=(-0.2, 4.2), xlabel="A thicker line is more pairs", ylabel="Score")

    data = [dict(zip(("off_score", "on_score", "n_pairs"), pair, strict=True)) for pair in pairs]
    return Figure(title, [draw], data, (280, 220))


def _features(own: list[dict[str, Any]]) -> Figure | None:
    bars = []
    for row in (row for row in own[:SHOWN] if row["cohens_dz"] is not None):
        p, name = (
            row["subject_wilcoxon_p_corrected"],
            label(row["feature_set"], row["feature"], row["definition"]),
        )
        is_clear = p is not None and p < ALPHA
        bars.append(Row(name + " *" * is_clear, row["cohens_dz"], colour=BLUE if is_clear else MUTED))
    return ranked("What changes most", bars, "Effect size; positive is higher when ON") if bars else None
