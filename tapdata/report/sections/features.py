"""How the features follow the score and the diagnosis, and which vary together."""

from collections.abc import Iterator
from functools import partial
from math import atanh, erfc, sqrt
from typing import TYPE_CHECKING, Any

import numpy as np
from duckdb import DuckDBPyConnection

from tapdata.report.boundaries import boundaries
from tapdata.report.charts import BLUE, INK, MUTED, ORANGE, short
from tapdata.report.cohort_tables import KEY, differences
from tapdata.report.common_figures import grid
from tapdata.report.figure import Figure, is_saving
from tapdata.report.markup import Markup
from tapdata.report.page import charts, folded, interval, note, spoken, table
from tapdata.schema.vocabulary import PALM_LENGTHS, SCORES, UNKNOWN_UNIT
from tapdata.sql import records
from tapdata.store import cohort

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N_TRENDS, IN_A_FIGURE, N_COMPONENTS, N_LOADINGS, MAX_SCREE = 3, 16, 6, 14, 15
FIRST_SETS = "feature_set <> 'consensus', feature_set <> 'motor', feature_set"
SCOPE = ("site_id", "task", "feature_set", "amplitude_unit")
IN_SCOPE = " AND ".join(f"{name} IS NOT DISTINCT FROM ${name}" for name in SCOPE)
TRENDS = f"""
    FROM feature_trends JOIN feature_definitions USING (feature_set, feature)
    WHERE {IN_SCOPE} AND spearman IS NOT NULL
    ORDER BY abs(within_site_spearman) DESC NULLS LAST, abs(spearman) DESC, feature
"""
QUARTILES = f"FROM feature_by_score WHERE {IN_SCOPE} ORDER BY feature, score"
VALUES = f"""
    SELECT trial_id, score, diagnosis, feature, value FROM {cohort.VALUES}
    WHERE original AND site_id = coalesce($site_id, site_id) AND task = $task AND feature_set = $feature_set
          AND signal_unit IS NOT DISTINCT FROM $amplitude_unit
"""
LOADINGS = f"""
    SELECT feature, any_value(definition), list(loading ORDER BY component) AS own
    FROM {{kind}}_loadings JOIN feature_definitions USING (feature_set, feature)
    WHERE {IN_SCOPE} AND component <= {N_COMPONENTS} GROUP BY feature ORDER BY max(abs(loading)) DESC, feature
"""


def label(feature_set: str, feature: str, definition: str | None) -> str:
    """`motor`'s definitions are short enough to be names."""
    return definition if feature_set == "motor" and definition else feature


def scope_title(scope: dict[str, Any]) -> str:
    unit = "" if scope["amplitude_unit"] in (None, PALM_LENGTHS) else f" (unit: {scope['amplitude_unit']})"
    site = f", at {scope['site_id']}" if scope["site_id"] else ""
    return f"{spoken(scope['task']).capitalize()}: {scope['feature_set']}{unit}{site}"


def _scopes(connection: DuckDBPyConnection, rows: str) -> Iterator[tuple[dict[str, Any], bool]]:
    """The sites together, or each where they cannot be pooled; and whether it is its task's first."""
    query = f"""
        SELECT {", ".join(SCOPE)} FROM {rows} GROUP BY {", ".join(SCOPE)}
        QUALIFY site_id IS NULL OR bool_and(site_id IS NOT NULL) OVER (PARTITION BY {", ".join(SCOPE[1:])})
        ORDER BY task, {FIRST_SETS}, amplitude_unit <> '{PALM_LENGTHS}', amplitude_unit, site_id
    """
    last = None
    for scope in records(connection, query):
        yield scope, scope["task"] != last
        last = scope["task"]


def by_score(connection: DuckDBPyConnection) -> Iterator[Markup]:
    scopes = list(_scopes(connection, "feature_trends WHERE spearman IS NOT NULL"))
    for scope, is_first in scopes:
        trends, quartiles = (records(connection, query, scope) for query in (TRENDS, QUARTILES))
        shown = trends if is_saving() else trends[: IN_A_FIGURE if is_first else N_TRENDS]
        figures = (
            _by_score(scope, shown[first : first + IN_A_FIGURE], len(trends), quartiles)
            for first in range(0, len(shown), IN_A_FIGURE)
        )
        some = f"The {len(shown)} of {len(trends)} that follow the score best"
        title = f"{scope_title(scope)}. {'Every feature' if shown == trends else some}"
        yield folded(title, charts(*figures), is_open=is_first)
    if scopes:
        yield note(
            "A box holds the middle half of a score's trials, whose number is above it, "
            "and its line is their median. "
            "Rho is Spearman's within sites, with every person weighing the same, and its 95% interval. Its "
            "test is by Fisher's z, with Bonferroni's correction for the set's features. The boxes pool the "
            "sites. The best of many features looks better than new data would show. "
            "`tapdata report --figures DIR` draws every feature of every set."
        )


def _by_score(
    scope: dict[str, Any], trends: list[dict[str, Any]], n_features: int, quartiles: list[dict[str, Any]]
) -> Figure:
    panels, data = [], []
    for trend in trends:
        test = {name: trend[name] for name in trend if name.startswith("within_site")}
        test |= {"pooled_spearman": trend["spearman"], "p_corrected": _corrected_p(trend, n_features)}
        data += (own := [row | test for row in quartiles if row["feature"] == trend["feature"]])
        panels.append(partial(_boxes, trend | test, own))
    return Figure(f"{scope_title(scope)}, by score", panels, data, (268, 215))


def _corrected_p(trend: dict[str, Any], n_features: int) -> float | None:
    """The test that the within-site interval stands for."""
    if trend["within_site_spearman"] is None:
        return None
    ends = (trend[f"within_site_{name}"] for name in ("low", "spearman", "high"))
    low, rho, high = (atanh(min(max(end, -1 + 1e-15), 1 - 1e-15)) for end in ends)
    rho = min(max(rho, -atanh(0.999999)), atanh(0.999999))  # as for the interval
    error = max(rho - low, high - rho) / 1.96
    return min(1, n_features * erfc(abs(rho) / error / sqrt(2)))


def _boxes(trend: dict[str, Any], rows: list[dict[str, Any]], ax: "Axes") -> None:
    scores, counts, low, median, high = (
        np.array([row[name] for row in rows])
        for name in ("score", "n", "lower_quartile", "median", "upper_quartile")
    )
    ax.use_sticky_edges = False
    ax.bar_label(ax.bar(scores, high - low, 0.6, low, color=BLUE, alpha=0.35), counts, color=MUTED, size=7)
    ax.hlines(median, scores - 0.3, scores + 0.3, INK)
    own = "signal units" if trend["amplitude_unit"] in (None, UNKNOWN_UNIT) else trend["amplitude_unit"]
    unit = (trend["unit"] or "").replace(PALM_LENGTHS, own).replace("signal units", own)
    rho, ci_low, ci_high = (trend[f"within_site_{name}"] for name in ("spearman", "low", "high"))
    p = trend["p_corrected"]
    test = "no test" if p is None else "p < 0.001" if p < 0.001 else f"p {p:.2g}"
    within = interval({"value": rho, "ci_low": ci_low, "ci_high": ci_high})
    ax.set_title(short(label(trend["feature_set"], trend["feature"], trend["definition"]), 32))
    ax.set_xlabel(f"Score. Rho {within}\n{test}; pooled rho {trend['spearman']:z.2f}", size=8)
    ax.set(xticks=SCORES, xlim=(-0.5, 4.5), ylabel=short(unit, 22))
    ax.margins(y=0.15)
    ax.locator_params("y", nbins=4)


def structure(connection: DuckDBPyConnection) -> Iterator[Markup]:
    scopes = list(_scopes(connection, "feature_components"))
    for scope, is_first in scopes:
        within, pooled = (
            records(connection, f"FROM {kind}_components WHERE {IN_SCOPE} ORDER BY component", scope)
            for kind in ("within_site", "feature")
        )
        components, kind = (within, "within_site") if within else (pooled, "feature")
        rows = connection.execute(LOADINGS.format(kind=kind), scope).fetchall()[:N_LOADINGS]
        rows.sort(key=lambda row: max(range(len(row[2])), key=lambda n: abs(row[2][n])))
        names = [str(n + 1) for n in range(len(rows[0][2]))]
        sides = names, [label(scope["feature_set"], *row[:2]) for row in rows]
        axis = "Component, after varimax rotation"
        loadings = grid("Strongest loadings", [row[2] for row in rows], sides, (axis, ""), (48, 22), False)
        # Williams et al. drew theirs for the optical flow.
        has_boundaries = is_first or scope["feature_set"] == "flow" or is_saving()
        yield folded(
            f"{scope_title(scope)}, {components[0]['n']} trials",
            charts(_scree(components[:MAX_SCREE]), loadings),
            bool(within)
            and note(
                "Each site's means are taken out. With the sites pooled, the first component would explain "
                f"{pooled[0]['explained_variance']:.0%}."
            ),
            has_boundaries and list(_boundaries(connection, scope)),
            is_open=is_first,
        )
    if scopes:
        yield note(
            "Features that load on one component rise and fall together, and so measure much the same thing."
        )


def _scree(components: list[dict[str, Any]]) -> Figure:
    def draw(ax: "Axes") -> None:
        shares = [100 * row["explained_variance"] for row in components]
        fills = ["white" if row["rotated_variance"] is None else BLUE for row in components]
        places = [row["component"] for row in components]
        ax.bar(places, shares, color=fills, edgecolor=BLUE)
        ax.plot(places, np.cumsum(shares), ".-", color=ORANGE)
        ax.set(xticks=places, xlabel="Component; filled ones are kept", ylabel="%; the line is their sum")

    return Figure("Variance explained", [draw], components, (380, 240))


def _boundaries(connection: DuckDBPyConnection, scope: dict[str, Any]) -> Iterator[Markup]:
    rows = connection.execute(VALUES, scope).df()
    trials = rows.drop_duplicates("trial_id").set_index("trial_id")
    values = rows.pivot(index="trial_id", columns="feature", values="value")
    if figures := list(boundaries(scope_title(scope), trials, values)):
        yield charts(*figures)
        yield note(
            "These components are unrotated, with the sites pooled. Each boundary was fitted to the very "
            "trials that it divides, so it shows their structure, and is no test of a model."
        )


def groups(connection: DuckDBPyConnection) -> Iterator[Markup]:
    found = list(differences(connection, dict.fromkeys(["task", "set", "site"])))
    for place, (title, (titles, *rows)) in enumerate(found):
        yield folded(title, table(titles, rows, range(1, 8)), is_open=not place)
    if found:
        yield note(KEY)
