"""Krippendorff's alpha, from coincidence matrices, which add up over trials and so resample cheaply."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]
LEVELS = ("nominal", "ordinal", "interval")


def coincidences(counts: Array) -> Array:
    """For each trial, given how many raters chose each score, its pairs of scores. A lone score has none."""
    pairs = counts[:, :, None] * (counts[:, None, :] - np.eye(counts.shape[1]))
    return np.asarray(pairs / np.maximum(counts.sum(axis=1) - 1, 1)[:, None, None])


def alpha(observed: Array, level: str) -> Array:
    """Of one coincidence matrix or a stack of them, over evenly spaced scores. NaN if no scores differ."""
    totals = observed.sum(axis=-1)
    n_scores = totals.shape[-1]
    if level == "nominal":
        distance = 1 - np.eye(n_scores)
    else:
        place = np.cumsum(totals, axis=-1) - totals / 2 if level == "ordinal" else np.arange(n_scores)
        distance = (place[..., :, None] - place[..., None, :]) ** 2
    disagreement = (observed * distance).sum(axis=(-2, -1))
    by_chance = (totals[..., :, None] * totals[..., None, :] * distance).sum(axis=(-2, -1))
    with np.errstate(invalid="ignore"):
        return np.asarray(1 - (totals.sum(axis=-1) - 1) * disagreement / by_chance)
