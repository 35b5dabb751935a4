"""The raters' agreement, pooled and by site and task, with intervals by bootstrap over subjects."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import duckdb
import numpy as np

from tapdata.schema.params import Reliability
from tapdata.schema.vocabulary import SCORES
from tapdata.stats.alpha import LEVELS, Array, alpha, coincidences

MIN_SUBJECTS = 5
MAX_UNDEFINED_SHARE = 0.05
COUNTS = f"""
    SELECT dense_rank() OVER (ORDER BY site_id, subject_id) - 1,
           {", ".join(f"count_if(score = {score})" for score in SCORES)}
    FROM ratings JOIN trials USING (trial_id)
    WHERE site_id = coalesce($site, site_id) AND task = coalesce($task, task)
    GROUP BY site_id, subject_id, trial_id HAVING count(score) > 1 ORDER BY trial_id
"""


def compute(connection: duckdb.DuckDBPyConnection, params: Reliability) -> Iterator[dict[str, Any]]:
    """Rows of `reliability`."""
    present = connection.execute("SELECT DISTINCT site_id, task FROM trials ORDER BY ALL").fetchall()
    scopes = [(None, None)] + [
        scope for site, task in present for scope in product((None, site), (None, task))
    ]
    for site, task in dict.fromkeys(scopes):
        found = connection.execute(COUNTS, {"site": site, "task": task}).fetchall()
        trials = np.array(found, float).reshape(-1, 1 + len(SCORES))
        subject = trials[:, 0].astype(int)
        by_subject = np.zeros((len(set(subject)), len(SCORES), len(SCORES)))
        np.add.at(by_subject, subject, coincidences(trials[:, 1:]))
        for level, estimate in _estimates(by_subject, params):
            yield {"site_id": site, "task": task, "statistic": f"alpha_{level}", "n": len(trials), **estimate}


def _estimates(by_subject: Array, params: Reliability) -> Iterator[tuple[str, dict[str, Any]]]:
    rng = np.random.default_rng(params.seed)
    n = len(by_subject)
    draws = params.resamples if n >= MIN_SUBJECTS else 0
    resampled = np.array([by_subject[rng.integers(n, size=n)].sum(axis=0) for _ in range(draws)])
    for level in LEVELS:
        value = float(alpha(by_subject.sum(axis=0), level))
        if not n:
            yield level, {"reason": "no trial has scores from two raters"}
        elif np.isnan(value):
            yield level, {"reason": "every score is the same, so agreement cannot be told from chance"}
        elif not draws:
            yield (
                level,
                {"value": value, "reason": f"an interval needs {MIN_SUBJECTS} subjects; there are {n}"},
            )
        elif np.isnan(values := alpha(resampled, level)).mean() > MAX_UNDEFINED_SHARE:
            yield level, {"value": value, "reason": "the scores vary in too few subjects for an interval"}
        else:
            low, high = np.nanpercentile(values, [2.5, 97.5])
            yield level, {"value": value, "ci_low": low, "ci_high": high}
