"""SHAP values of any model, against one baseline row."""

from collections.abc import Callable

import numpy as np

from tapdata.models.inputs import Array

ROWS_AT_ONCE = 1000


def shapley(
    function: Callable[[Array], Array], rows: Array, baseline: Array, n_orders: int, seed: int
) -> Array:
    """Each column's part of function(row) - function(baseline). A row's parts add up to that exactly.

    The columns go from the baseline's value to the row's one by one, in random orders and in their reverses.
    Such a pair is exact for effects of one or two features. Every row gets the same orders.
    """
    rng, width = np.random.default_rng(seed), len(baseline)
    parts, step = np.zeros(rows.shape), max(1, ROWS_AT_ONCE // (width + 1))
    for _ in range(n_orders):
        forward = rng.permutation(width)
        for turn in (forward, width - 1 - forward):
            changed = turn < np.arange(width + 1)[:, None]
            for first in range(0, len(rows), step):
                paths = np.where(changed, rows[first : first + step, None], baseline)
                gains = np.diff(function(paths.reshape(-1, width)).reshape(-1, width + 1))
                parts[first : first + step] += gains[:, turn]
    return parts / (2 * n_orders)
