"""Estimates with 95% intervals, for statistics of totals that add up over trials and so resample cheaply."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tapdata.schema.params import Reliability

Array = NDArray[np.floating]
# From a stack of totals, each statistic's stack of values. NaN is undefined.
Statistics = Callable[[Array], Mapping[str, Array]]

MIN_SUBJECTS = 5
MAX_UNDEFINED_SHARE = 0.05
DRAWS_AT_ONCE = 250


def estimates(
    terms: Any,
    subjects: NDArray[Any],
    statistics: Statistics,
    undefined: Callable[[str], str],
    params: Reliability,
) -> list[dict[str, Any]]:
    """Rows with `statistic`, `n`, and a value and interval or the reason for their absence.

    `terms` has a row for each trial, and may be sparse. `undefined` says why a statistic has no value.
    """
    names, subject = np.unique(subjects, return_inverse=True)
    trials = np.arange(len(subject))
    by_subject = (
        sparse.csr_array((np.ones(len(trials)), (subject, trials)), (len(names), len(trials))) @ terms
    )
    draws = _draws(len(names), params.resamples, params.seed) if len(names) >= MIN_SUBJECTS else []
    with np.errstate(all="ignore"):
        values = statistics(np.ones((1, len(names))) @ by_subject)
        resampled = [statistics(part.astype(float) @ by_subject) for part in draws]
    rows = []
    for name, (value,) in values.items():
        row: dict[str, Any] = {"statistic": name, "n": len(trials)}
        others = np.concatenate([[], *(part[name] for part in resampled)])
        if not np.isfinite(value):
            row["reason"] = undefined(name)
        elif not resampled:
            row |= {
                "value": float(value),
                "reason": f"an interval needs {MIN_SUBJECTS} subjects; there are {len(names)}",
            }
        elif (~np.isfinite(others)).mean() > MAX_UNDEFINED_SHARE:
            row |= {"value": float(value), "reason": "the values vary in too few subjects for an interval"}
        else:
            low, high = np.percentile(others[np.isfinite(others)], [2.5, 97.5]).tolist()
            row |= {"value": float(value), "ci_low": low, "ci_high": high}
        rows.append(row)
    return rows


def ratio(part: Array, whole: Array) -> Array:
    """Undefined where the whole is not above rounding error."""
    return np.where(whole > 1e-10, part / whole, np.nan)


@lru_cache(maxsize=8)
def _draws(n: int, resamples: int, seed: int) -> list[NDArray[np.uint8]]:
    """How often each of n subjects is drawn, for each resample."""
    rng = np.random.default_rng(seed)
    counts = []
    for done in range(0, resamples, DRAWS_AT_ONCE):
        picks = rng.integers(n, size=(min(DRAWS_AT_ONCE, resamples - done), n))
        picks += n * np.arange(len(picks))[:, None]
        counts.append(np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape).astype(np.uint8))
    return counts
