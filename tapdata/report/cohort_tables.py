"""The cohort's characteristics, its retests, and patients against controls, as rows for a page or a
terminal."""

from collections.abc import Iterator, Mapping
from itertools import groupby

import duckdb

from tapdata.sql import records

SHOWN = 8
CHARACTERISTICS = """
    FROM cohort_characteristics WHERE site_id = coalesce($site, site_id) OR (site_id IS NULL AND $site IS
        NULL)
    -- A total stands only where it is of several rows.
    QUALIFY (diagnosis IS NOT NULL OR count(diagnosis) OVER (PARTITION BY site_id) > 1)
        AND (site_id IS NOT NULL OR count(DISTINCT site_id) OVER () > 1)
    ORDER BY site_id NULLS LAST, diagnosis NULLS LAST
"""
# Sites that cannot be pooled are shown one by one.
DIFFERENCES = """
    FROM group_differences
    WHERE task = coalesce($task, task) AND feature_set = coalesce($set, feature_set)
          AND ($site IS NULL OR site_id = $site)
    QUALIFY site_id IS NULL OR bool_and(site_id IS NOT NULL) OVER (PARTITION BY task, feature_set,
    amplitude_unit)
    ORDER BY task, feature_set <> 'motor', feature_set, amplitude_unit, site_id, abs(auc - 0.5) DESC, feature
"""
RETEST = """
    SELECT task, design, feature_set, count(DISTINCT feature) AS features, max(n) AS pairs,
           format('{:.2f}', coalesce(median(value) FILTER (statistic <> 'icc_a1'), median(value)))
               AS "median ICC(A,1) within sites",
           coalesce(format('{:.2f}', median(value) FILTER (statistic = 'icc_a1')), '-') AS pooled
    FROM test_retest WHERE site_id IS NULL AND statistic LIKE 'icc_a1%' AND value IS NOT NULL
    GROUP BY ALL ORDER BY ALL
"""
KEY = (
    "A person counts once, by the median of their trials. AUC is the chance that a patient's value is above "
    "that of a control at the same site; 0.5 is no difference. The test is van Elteren's, with Bonferroni's "
    "correction. Age and sex are not adjusted for."
)
Table = list[list[str]]


def characteristics(connection: duckdb.DuckDBPyConnection, site: str | None = None) -> Table:
    """With its titles first. A person's score is the mean of their rated trials."""
    table = [["Site", "Diagnosis", "People", "Age (SD)", "Women", "Trials", "Rated", "Score (SD)"]]
    for row in records(connection, CHARACTERISTICS, {"site": site}):
        table.append(
            [
                row["site_id"] or "All",
                row["diagnosis"] or "all",
                str(row["n_subjects"]),
                _spread(row["age_mean"], row["age_sd"]),
                f"{row['n_female']} of {row['n_with_sex']}" if row["n_with_sex"] else "-",
                str(row["n_trials"]),
                str(row["n_rated"]),
                _spread(row["score_mean"], row["score_sd"]),
            ]
        )
    return table


def differences(
    connection: duckdb.DuckDBPyConnection, filters: Mapping[str, str | None]
) -> Iterator[tuple[str, Table]]:
    """For each task and set, a title and the features that differ most."""
    names = "task", "feature_set", "amplitude_unit", "site_id"
    rows = records(connection, DIFFERENCES, filters)
    for (task, feature_set, unit, site), group in groupby(rows, lambda row: [row[name] for name in names]):
        own = list(group)
        table = [
            [
                "Feature",
                "Patients",
                "Controls",
                "Patients' median",
                "Controls' median",
                "AUC",
                "Pooled AUC",
                "p",
            ]
        ]
        for row in own[:SHOWN]:
            medians = (_figure(row[name], ".3g") for name in ("case_median", "control_median"))
            aucs = (_figure(row[name], ".2f") for name in ("auc", "pooled_auc"))
            counts = (str(row[name]) for name in ("n_cases", "n_controls"))
            table.append([row["feature"], *counts, *medians, *aucs, _figure(row["p_corrected"], ".2g")])
        scope = f"{task}: {feature_set}" + f" ({unit})" * bool(unit) + f", at {site}" * bool(site)
        yield f"{scope}; the {len(table) - 1} of {len(own)} features that differ most", table


def _spread(mean: float | None, sd: float | None) -> str:
    return _figure(mean, ".1f") + ("" if sd is None else f" ({sd:.1f})")


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
