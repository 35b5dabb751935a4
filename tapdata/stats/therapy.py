"""Response to therapy: each subject's side with no therapy, against the same side with some."""

import warnings
from collections.abc import Iterator
from typing import Any

import duckdb
import numpy as np
import pandas as pd

from tapdata.schema.vocabulary import BEST_ON
from tapdata.stats.bootstrap import Array
from tapdata.store import cohort
from tapdata.store.cohort import may_pool_sites

MIN_PAIRS, MAX_EXACT_PAIRS = 3, 13
SIDE = "site_id, subject_id, side, task"
# OFF has no therapy on, and states as off each one that the ON state has on. Where some visits have both
# states, only those count, so that years of disease are not taken for a therapy's effect.
PAIRS = f"""
    WITH stated AS (
        SELECT trial_id, site_id, subject_id, coalesce(side, '') AS side, task, coalesce(visit, '') AS visit,
               medication, stimulation,
               CASE WHEN medication = 'on' AND stimulation = 'on' THEN 'both_on'
                    WHEN medication = 'on' THEN 'medication_on'
                    WHEN stimulation = 'on' THEN 'stimulation_on' END AS state
        FROM {cohort.TRIALS}
        WHERE original AND coalesce(medication, stimulation) IS NOT NULL
    ), arms AS (
        SELECT *, state AS on_state, true AS is_on FROM stated WHERE state IS NOT NULL
        UNION ALL
        SELECT stated.*, on_state, false FROM stated,
               unnest(['both_on', 'medication_on', 'stimulation_on']) t(on_state)
        WHERE state IS NULL AND (medication = 'off' OR on_state = 'stimulation_on')
              AND (stimulation = 'off' OR on_state = 'medication_on')
    ), visits AS (
        SELECT *, bool_or(is_on) OVER visit AND NOT bool_and(is_on) OVER visit AS has_both
        FROM arms WINDOW visit AS (PARTITION BY {SIDE}, on_state, visit)
    ), measures AS (
        SELECT trial_id, feature_set, feature, value, signal_unit FROM {cohort.VALUES}
        UNION ALL SELECT trial_id, 'consensus', 'score', score, NULL FROM consensus WHERE score IS NOT NULL
    ), pairs AS (
        SELECT {SIDE}, on_state, feature_set, feature, signal_unit AS amplitude_unit,
               avg(value ORDER BY trial_id) FILTER (NOT is_on) AS off_value,
               avg(value ORDER BY trial_id) FILTER (is_on) AS on_value
        FROM (FROM visits QUALIFY has_both = bool_or(has_both) OVER (PARTITION BY {SIDE}, on_state))
        JOIN measures USING (trial_id)
        GROUP BY ALL HAVING off_value IS NOT NULL AND on_value IS NOT NULL
    ), best AS (
        SELECT {SIDE}, arg_min(on_state, (score, on_state)) AS on_state FROM (
            SELECT {SIDE}, on_state, any_value(on_value) FILTER (feature_set = 'consensus') AS score
            FROM pairs GROUP BY ALL
        ) GROUP BY ALL HAVING count(*) = 1 OR count(score) = count(*)
    )
    SELECT * REPLACE (nullif(side, '') AS side), on_value - off_value AS change FROM (
        SELECT *, on_state AS comparison FROM pairs
        UNION ALL SELECT *, '{BEST_ON}' FROM pairs SEMI JOIN best USING ({SIDE}, on_state)
    ) ORDER BY ALL
"""
FAMILY = ["task", "feature_set", "amplitude_unit"]
TESTS = ("mann_whitney", "wilcoxon", "t_test", "subject_wilcoxon")

Rows = Iterator[dict[str, Any]]


def pairs(connection: duckdb.DuckDBPyConnection) -> pd.DataFrame:
    """Rows of `therapy_pairs`."""
    return connection.execute(PAIRS).df()


def response(paired: pd.DataFrame) -> Rows:
    """Rows of `therapy_response`, by site and pooled. Amplitudes in different units are never pooled."""
    for key, family in paired.groupby(FAMILY, dropna=False):
        scope = {name: None if pd.isna(part) else part for name, part in zip(FAMILY, key, strict=True)}
        sites: dict[str | None, list[dict[str, Any]]] = {
            site: _family(own) for site, own in family.groupby("site_id")
        }
        if may_pool_sites(scope["amplitude_unit"], len(sites)):
            sites[None] = _family(family) if len(sites) > 1 else next(iter(sites.values()))
        for site, rows in sites.items():
            yield from ({"site_id": site, **scope, **row} for row in rows)


def _family(paired: pd.DataFrame) -> list[dict[str, Any]]:
    """Bonferroni's correction is over a set's features and comparisons."""
    rows = [
        {"comparison": comparison, "feature": feature, **_compare(own)}
        for (comparison, feature), own in paired.groupby(["comparison", "feature"])
    ]
    # With one ON state, the best is that one again, and no further test.
    repeated = paired.on_state.nunique() == 1
    n_tests = sum(
        row["n_pairs"] >= MIN_PAIRS and not (repeated and row["comparison"] == BEST_ON) for row in rows
    )
    for row in rows:
        row["n_tests"] = n_tests
        row |= {
            f"{test}_p_corrected": min(1.0, row[f"{test}_p"] * n_tests)
            for test in TESTS
            if f"{test}_p" in row
        }
    return rows


def _compare(paired: pd.DataFrame) -> dict[str, Any]:
    from scipy import stats

    off, on, change = (paired[name].to_numpy() for name in ("off_value", "on_value", "change"))
    by_subject = paired.groupby(["site_id", "subject_id"]).change.mean().to_numpy()
    row = {"off_mean": off.mean(), "on_mean": on.mean(), "mean_change": change.mean()}
    if len(change) >= MIN_PAIRS:
        with warnings.catch_warnings(
            action="ignore"
        ):  # Values that never differ give NaN, which is left out.
            ranks, sd, u = (
                stats.rankdata(np.abs(change[change != 0])),
                change.std(ddof=1),
                stats.mannwhitneyu(on, off),
            )
            varies = sd > 1e-12 * np.abs(change).max()
            row |= {
                "cohens_dz": change.mean() / sd if varies else np.nan,
                "rank_biserial": ranks @ np.sign(change[change != 0]) / ranks.sum(),
                "mann_whitney_u": u.statistic,
                "mann_whitney_p": u.pvalue,
                "t_test_p": stats.ttest_rel(on, off).pvalue if varies else np.nan,
                "wilcoxon_p": wilcoxon_p(change),
                "subject_wilcoxon_p": wilcoxon_p(by_subject),
            }
    known = {name: float(value) for name, value in row.items() if np.isfinite(value)}
    return {"n_pairs": len(change), "n_subjects": len(by_subject), **known}


def wilcoxon_p(change: Array) -> float:
    from scipy.stats import rankdata, wilcoxon

    if len(change) < MIN_PAIRS or not change.any():
        return np.nan
    if len(change) > MAX_EXACT_PAIRS:
        return float(wilcoxon(change).pvalue)
    # SciPy too tries every choice of signs here, but takes a thousand times as long where there are ties.
    ranks = rankdata(np.abs(change[change != 0]))
    sums = (np.arange(2 ** len(ranks))[:, None] >> np.arange(len(ranks)) & 1) @ ranks
    seen = ranks @ (change[change != 0] > 0)
    return float(min(1, 2 * min((sums <= seen).mean(), (sums >= seen).mean())))
