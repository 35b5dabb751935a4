"""The features' trends across the scores and their components, for a reader."""

from collections.abc import Iterator
from typing import Any

import duckdb

from tapdata.cli.text import aligned, printable
from tapdata.schema.vocabulary import SCORES
from tapdata.sql import records

MAX_TRENDS, MAX_COMPONENTS, MAX_LOADINGS, STRONG = 15, 10, 4, 0.5
SCOPES = """
    SELECT DISTINCT site_id, task, feature_set, amplitude_unit
    FROM (FROM feature_trends UNION ALL BY NAME FROM feature_components)
    WHERE site_id IS NOT DISTINCT FROM $site AND task = coalesce($task, task)
          AND feature_set = coalesce($set, feature_set)
    ORDER BY task, feature_set <> 'motor', feature_set, amplitude_unit
"""
IN_SCOPE = (
    "(site_id, task, feature_set, amplitude_unit) IS NOT DISTINCT FROM ($site_id::VARCHAR, $task, "
    "$feature_set, $amplitude_unit::VARCHAR)"
)
TRENDS = f"""
    SELECT * FROM feature_trends JOIN (
        SELECT feature, map(list(score), list(median)) AS medians FROM feature_by_score
        WHERE {IN_SCOPE} GROUP BY ALL
    ) USING (feature) WHERE {IN_SCOPE}
    ORDER BY abs(within_site_spearman) DESC NULLS LAST, abs(spearman) DESC NULLS LAST, feature
"""
COMPONENTS = f"""
    SELECT * FROM {{kind}}_components JOIN (
        SELECT component, list((feature, loading) ORDER BY abs(loading) DESC, feature) AS loadings
        FROM {{kind}}_loadings WHERE {IN_SCOPE} GROUP BY ALL
    ) USING (component) WHERE {IN_SCOPE} ORDER BY component
"""
NOTHING = (
    "Nothing to show: that needs rated trials or ten trials with features, and a study that has been run."
)


def structure(connection: duckdb.DuckDBPyConnection, filters: dict[str, str | None]) -> Iterator[str]:
    """Paragraphs."""
    scopes, site = records(connection, SCOPES, filters), filters["site"]
    for scope in scopes:
        unit = scope["amplitude_unit"] and f", amplitudes in {scope['amplitude_unit']}"
        yield printable(
            f"{scope['task']}: {scope['feature_set']} features at {site or 'all sites'}{unit or ''}"
        )
        if trends := records(connection, TRENDS, scope):
            yield _trends(trends)
        within, pooled = (
            records(connection, COMPONENTS.format(kind=kind), scope) for kind in ("within_site", "feature")
        )
        if within and pooled:
            shares = (f"{own[0]['explained_variance']:.0%}" for own in (within, pooled))
            first = "Before rotation the first explains {}, or {} with the sites pooled.".format(*shares)
            yield f"{_components(within)} They are taken within sites.\n{first}"
        elif pooled:
            yield _components(pooled)
    tables = "feature_trends, feature_by_score, feature_components and feature_loadings"
    yield (
        "Spearman's rho ranks trials within their site, and weighs every person the same. The pooled one "
        f"does neither. The tables {tables} have every row, and feature_definitions says what each feature "
        "is."
        if scopes
        else NOTHING
    )


def _trends(trends: list[dict[str, Any]]) -> str:
    rows = [
        [
            "Feature",
            "Trials",
            "Spearman",
            "95% interval",
            "Pooled",
            *(f"Median at {score}" for score in SCORES),
        ]
    ]
    for row in trends[:MAX_TRENDS]:
        within, low, high, pooled = (
            "-" if row[name] is None else f"{row[name]:+z.2f}"
            for name in ("within_site_spearman", "within_site_low", "within_site_high", "spearman")
        )
        rho = [within, within if within == "-" else f"{low} to {high}", pooled]
        medians = (f"{row['medians'][score]:.3g}" if score in row["medians"] else "-" for score in SCORES)
        rows.append([row["feature"], str(row["n_rated"]), *rho, *medians])
    more = f"\nThese are the {MAX_TRENDS} strongest of {len(trends)}." if len(trends) > MAX_TRENDS else ""
    return aligned(rows, range(1, len(rows[0]))) + more


def _components(components: list[dict[str, Any]]) -> str:
    rows = [["Component", "Variance", "Strongest loadings, after varimax"]]
    for row in components[:MAX_COMPONENTS]:
        strong = [pair for pair in row["loadings"][:MAX_LOADINGS] if abs(pair[1]) >= STRONG] or row[
            "loadings"
        ][:1]
        loadings = ", ".join(f"{name} {loading:+.2f}" for name, loading in strong)
        rows.append([str(row["component"]), f"{row['rotated_variance']:.0%}", loadings])
    total = sum(row["rotated_variance"] for row in components)
    return (
        f"{aligned(rows, (0, 1))}\n{len(components)} components explain {total:.0%} in "
        f"{components[0]['n']} trials."
    )
