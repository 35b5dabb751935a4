"""How sites differ, what ComBat removes and what it cannot, for a reader."""

from collections.abc import Iterator
from typing import Any

import duckdb

from tapdata.cli.text import aligned, printable
from tapdata.sql import records
from tapdata.store.cohort import VALUES

LARGE_SHIFT = 0.5
# A classifier tells the site if it gets this much of the way from chance to a perfect score.
TELLS = 0.3
NOTABLE_SCORE_GAP = 0.25
SHOWN = 5
BLOCKS = """
    SELECT task, feature_set, unit, sites, list(feature) AS features FROM (
        SELECT task, feature_set, effects_unit AS unit, feature, list(site_id ORDER BY site_id) AS sites
        FROM site_effects WHERE version = 'raw' GROUP BY ALL
    ) GROUP BY ALL ORDER BY task, feature_set, unit, sites
"""
IN_BLOCK = (
    "task = $task AND feature_set = $feature_set AND list_contains($features, "
    "feature) AND list_contains($sites, site_id) AND effects_unit IS NOT DISTINCT FROM $unit::VARCHAR"
)
SHIFTS = f"""
    SELECT version, median(largest) AS median, count_if(largest > {LARGE_SHIFT}) AS n_large FROM (
        SELECT version, feature, max(abs(shift)) AS largest FROM site_effects WHERE {IN_BLOCK} GROUP BY ALL
    ) GROUP BY version
"""
DIFFERING = f"""
    SELECT feature, map(list(site_id), list(spearman)) AS spearman FROM site_effects
    WHERE {IN_BLOCK} AND version = 'harmonized' GROUP BY feature HAVING max(spearman_low) > min(spearman_high)
    ORDER BY max(spearman) - min(spearman) DESC, feature
"""
SCORES = f"""
    SELECT site_id, count(*) AS n, avg(score) AS mean FROM trials LEFT JOIN consensus USING (trial_id)
    JOIN recordings USING (recording_id, site_id) WHERE duplicate_of IS NULL AND trial_id IN (
        SELECT trial_id FROM (SELECT *, signal_pool AS effects_unit FROM {VALUES}) WHERE {IN_BLOCK}
    ) GROUP BY site_id ORDER BY site_id
"""


def site_effects(connection: duckdb.DuckDBPyConnection) -> Iterator[str]:
    """Paragraphs."""
    blocks = records(connection, BLOCKS)
    if not blocks:
        yield "No two sites have five trials with one feature in one unit, or the study has not been run."
        return
    for block in blocks:
        yield from _block(connection, block)
    yield "The table site_effects has every feature, and harmonized has the raw and adjusted values."


def _block(connection: duckdb.DuckDBPyConnection, block: dict[str, Any]) -> Iterator[str]:
    sites, n = records(connection, SCORES, block), len(block["features"])
    unit = f", in {block['unit']}" * bool(block["unit"])
    yield printable(
        f"{block['task']}: {n} {block['feature_set']} features at {', '.join(block['sites'])}{unit}"
    )
    shifts = {row["version"]: row for row in records(connection, SHIFTS, block)}
    detection = {
        (row["classifier"], row["version"]): row
        for row in records(connection, "FROM site_detection")
        if (row["task"], row["feature_set"], row["detection_unit"], row["sites"])
        == (block["task"], block["feature_set"], block["unit"], " / ".join(block["sites"]))
    }
    versions = ("raw", "harmonized")
    rows = [
        ["", "raw", "after ComBat", ""],
        [
            "A feature's largest site shift, median",
            *(_figure(shifts[one]["median"]) for one in versions),
            "SD",
        ],
        [
            f"Features shifted over {LARGE_SHIFT} SD",
            *(str(shifts[one]["n_large"] or 0) for one in versions),
            "",
        ],
    ]
    remaining = []
    for classifier, name in (("linear", "linear model"), ("forest", "forest")) if detection else ():
        raw, after = (detection[classifier, one] for one in versions)
        scores = [_figure(row["balanced_accuracy"]) for row in (raw, after)]
        rows.append(
            [
                f"A {name} tells the site",
                *scores,
                f"balanced accuracy from {raw['n_features']} features; chance is {raw['chance']:.2f}",
            ]
        )
        if after["balanced_accuracy"] > after["chance"] + TELLS * (1 - after["chance"]):
            remaining.append(name)
    yield aligned(rows, (1, 2))
    yield "ComBat evens out each feature's mean and spread between the sites, at equal scores."
    if remaining:
        yield (
            f"It does not make them alike: a {' and a '.join(remaining)} can still tell the site, "
            "from the features' shapes and their relations to each other. It can even get easier, as a count "
            "that was 0 at every site becomes another number at each."
        )
    yield from _associations(records(connection, DIFFERING, block), block["sites"])
    means = [site["mean"] for site in sites if site["mean"] is not None]
    if len(means) < len(sites) or max(means) - min(means) > NOTABLE_SCORE_GAP:
        yield (
            "Where one site's patients are rated worse, that difference stays, and so does part of the "
            "shift. At a site with no scores it is removed too. The sites' mean scores are:"
        )
        yield aligned(
            [
                ["site", "trials", "mean score"],
                *([site["site_id"], str(site["n"]), _figure(site["mean"])] for site in sites),
            ],
            (1, 2),
        )


def _associations(differing: list[dict[str, Any]], sites: list[str]) -> Iterator[str]:
    if differing:
        yield (
            "It cannot mend a feature that follows the score differently at each site. "
            f"For {len(differing)}, "
            "two sites' 95% intervals of Spearman's correlation do not overlap after ComBat. "
            "The widest apart:"
        )
        rows = [
            [row["feature"], *(_figure(row["spearman"][site]) for site in sites)] for row in differing[:SHOWN]
        ]
        yield aligned([["feature", *sites], *rows], range(1, 1 + len(sites)))


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:z.2f}"
