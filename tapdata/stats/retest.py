"""Test-retest reliability of features: how far a second measurement of one side lies from the first."""

from collections.abc import Iterator
from typing import Any

import duckdb
import numpy as np
import pandas as pd

from tapdata.schema.params import Reliability
from tapdata.stats.bootstrap import Array, estimates, ratio
from tapdata.store import cohort

# Each side and therapy state gives its first two trials of a visit, and its first trials of two visits.
PAIRS = f"""
    WITH measured AS (
        SELECT *, dense_rank() OVER (ORDER BY site_id, subject_id) AS subject,
               dense_rank() OVER (
                   ORDER BY site_id, subject_id, task, side, medication, stimulation, feature_set
               ) AS unit
        FROM {cohort.TRIALS}
        JOIN (SELECT DISTINCT trial_id, feature_set, signal_unit FROM {cohort.VALUES}) USING (trial_id)
        WHERE side IS NOT NULL AND original
    ), in_visit AS (
        SELECT *, row_number() OVER (PARTITION BY unit, visit ORDER BY file, repeat) AS place FROM measured
    ), placed AS (
        SELECT *, if(visit IS NULL, 'unstated_visit', 'same_visit') AS design, visit AS occasion FROM in_visit
        UNION ALL
        SELECT * REPLACE (row_number() OVER (PARTITION BY unit ORDER BY length(visit), visit) AS place),
               'between_visits', NULL
        FROM in_visit WHERE place = 1 AND visit IS NOT NULL
    )
    SELECT one.site_id, one.task, one.design, one.feature_set, a.feature, one.subject,
           a.value AS first, b.value AS second,
           coalesce(one.signal_unit, '') AS amplitude_unit
    FROM placed one JOIN placed two
         ON one.unit = two.unit AND one.design = two.design AND one.place = 1 AND two.place = 2
         AND one.occasion IS NOT DISTINCT FROM two.occasion
         AND one.signal_unit IS NOT DISTINCT FROM two.signal_unit
    JOIN {cohort.VALUES} a ON a.trial_id = one.trial_id AND a.feature_set = one.feature_set
    JOIN {cohort.VALUES} b
         ON b.trial_id = two.trial_id AND b.feature_set = a.feature_set AND b.feature = a.feature
    ORDER BY ALL
"""
KEY = ["task", "design", "feature_set", "feature"]


def compute(connection: duckdb.DuckDBPyConnection, params: Reliability) -> Iterator[dict[str, Any]]:
    """Rows of `test_retest`. Trials whose amplitudes have different units are never taken together."""
    for key, pairs in connection.execute(PAIRS).df().groupby(KEY):
        sites = {site: _estimates(own, params) for site, own in pairs.groupby("site_id")}
        pooled = _estimates(pairs, params) if len(sites) > 1 else next(iter(sites.values()))
        for site, rows in ({None: pooled} | sites).items():
            yield from ({"site_id": site, **dict(zip(KEY, key, strict=True)), **row} for row in rows)


def _estimates(pairs: pd.DataFrame, params: Reliability) -> list[dict[str, Any]]:
    values = pairs[["first", "second"]].to_numpy()
    scale, mixed = values.std() or 1.0, pairs.amplitude_unit.nunique() > 1
    values = (values - values.mean()) / scale
    mean, change = values.mean(axis=1), values[:, 1] - values[:, 0]

    def statistics(totals: Array) -> dict[str, Array]:
        n, means, mean_squares, changes, change_squares = totals.T
        between = ratio(2 * (mean_squares - means**2 / n), n - 1)
        error = ratio((change_squares - changes**2 / n) / 2, n - 1)
        within = ratio(change_squares, 2 * n * (n > 1) * (not mixed))  # error, and any drift between the two
        subjects = (between - error) / 2
        sem = scale * np.sqrt(within)
        return {"icc_a1": ratio(subjects, subjects + within), "sem": sem, "mdc95": 1.96 * np.sqrt(2) * sem}

    reason = "it needs two or more pairs, whose values differ"
    reason = "the trials' amplitudes have different units" if mixed else reason
    terms = np.column_stack([np.ones(len(mean)), mean, mean**2, change, change**2])
    return estimates(terms, pairs.subject.to_numpy(), statistics, lambda _: reason, params)
