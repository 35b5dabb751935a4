"""How the features follow the score and the diagnosis, and which vary together."""

from collections.abc import Iterator
from typing import Any

from duckdb import DuckDBPyConnection

from tapdata.report.charts import BLUE, INK, MUTED, Chart, Plot, grid, short, span
from tapdata.report.cohort_tables import KEY, differences
from tapdata.report.markup import Markup
from tapdata.report.page import charts, folded, interval, note, spoken, table
from tapdata.schema.vocabulary import PALM_LENGTHS, SCORES, UNKNOWN_UNIT
from tapdata.sql import records

N_TRENDS, N_COMPONENTS, N_LOADINGS, MAX_SCREE = 3, 6, 14, 15
FIRST_SETS = "feature_set <> 'consensus', feature_set <> 'motor', feature_set"
SCOPE = ("site_id", "task", "feature_set", "amplitude_unit")
IN_SCOPE = " AND ".join(f"{name} IS NOT DISTINCT FROM ${name}" for name in SCOPE)
TRENDS = f"""
    FROM feature_trends JOIN feature_definitions USING (feature_set, feature)
    WHERE {IN_SCOPE} AND spearman IS NOT NULL
    ORDER BY abs(within_site_spearman) DESC NULLS LAST, abs(spearman) DESC, feature
"""
QUARTILES = f"FROM feature_by_score WHERE {IN_SCOPE} AND feature = $feature ORDER BY score"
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
        trends = records(connection, TRENDS, scope)
        boxes = (
            _boxes(one, records(connection, QUARTILES, scope | {"feature": one["feature"]}))
            for one in trends[:N_TRENDS]
        )
        title = (
            f"{scope_title(scope)}. "
            f"The {min(N_TRENDS, len(trends))} of {len(trends)} that follow the score best"
        )
        yield folded(title, charts(*boxes), is_open=is_first)
    if scopes:
        yield note(
            "A box holds the middle half of a score's trials, whose number is above it, "
            "and its line is their median. "
            "Rho is Spearman's within sites, with every person weighing the same, and its 95% interval. The "
            "boxes pool the sites. "
            "The best of many features looks better than new data would show."
        )


def _boxes(trend: dict[str, Any], rows: list[dict[str, Any]]) -> Chart:
    ends = span((row[name] for row in rows for name in ("lower_quartile", "upper_quartile")), 0.15)
    own = "signal units" if trend["amplitude_unit"] in (None, UNKNOWN_UNIT) else trend["amplitude_unit"]
    unit = (trend["unit"] or "").replace(PALM_LENGTHS, own).replace("signal units", own)
    within = {
        "value": trend["within_site_spearman"],
        "ci_low": trend["within_site_low"],
        "ci_high": trend["within_site_high"],
    }
    axis = f"Score. Rho {interval(within)}; pooled {trend['spearman']:z.2f}"
    name = short(label(trend["feature_set"], trend["feature"], trend["definition"]), 40)
    plot = Plot(name, list(map(str, SCORES)), ends, (axis, short(unit, 24)), (330, 230))
    for row in rows:
        sides = row["score"] - 0.3, row["score"] + 0.3
        plot.box(sides, (row["lower_quartile"], row["upper_quartile"]), BLUE, fill_opacity=0.35)
        plot.line(sides, [row["median"]] * 2, INK, 2)
        plot.write(row["score"], row["upper_quartile"], row["n"], fill=MUTED, font_size=10)
    return plot.chart()


def structure(connection: DuckDBPyConnection) -> Iterator[Markup]:
    scopes = list(_scopes(connection, "feature_components"))
    for scope, is_first in scopes:
        within, pooled = (
            records(connection, f"FROM {kind}_components WHERE {IN_SCOPE} ORDER BY component", scope)
            for kind in ("within_site", "feature")
        )
        components, kind = (within, "within_site") if within else (pooled, "feature")
        shares = [100 * row["explained_variance"] for row in components[:MAX_SCREE]]
        kept = sum(row["rotated_variance"] is not None for row in components)
        names = [str(n + 1) for n in range(len(shares))]
        scree = Plot(
            "Variance explained",
            names,
            (0, max(shares) * 1.1),
            ("Component; dark ones are kept", "%"),
            (380, 250),
        )
        for place, share in enumerate(shares):
            scree.box((place - 0.4, place + 0.4), (0, share), BLUE, fill_opacity=1 if place < kept else 0.3)
        rows = connection.execute(LOADINGS.format(kind=kind), scope).fetchall()[:N_LOADINGS]
        rows.sort(key=lambda row: max(range(len(row[2])), key=lambda n: abs(row[2][n])))
        cells = [[(f"{loading:z.2f}", loading) for loading in row[2]] for row in rows]
        sides = names[: len(cells[0])], [label(scope["feature_set"], *row[:2]) for row in rows]
        loadings = grid(
            "Strongest loadings", cells, sides, ("Component, after varimax rotation", ""), (48, 22)
        )
        yield folded(
            f"{scope_title(scope)}, {components[0]['n']} trials",
            charts(scree.chart(), loadings),
            bool(within)
            and note(
                "Each site's means are taken out. With the sites pooled, the first component would explain "
                f"{pooled[0]['explained_variance']:.0%}."
            ),
            is_open=is_first,
        )
    if scopes:
        yield note(
            "Features that load on one component rise and fall together, and so measure much the same thing."
        )


def groups(connection: DuckDBPyConnection) -> Iterator[Markup]:
    found = list(differences(connection, dict.fromkeys(["task", "set", "site"])))
    for place, (title, (titles, *rows)) in enumerate(found):
        yield folded(title, table(titles, rows, range(1, 8)), is_open=not place)
    if found:
        yield note(KEY)
