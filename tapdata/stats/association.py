"""How a feature follows the score."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tapdata.stats.bootstrap import MIN_SUBJECTS, Array


def association(values: Array, scores: Array, people: NDArray[Any]) -> dict[str, Any]:
    """Spearman's correlation and its 95% interval, over the trials that have both."""
    rated = np.isfinite(values) & np.isfinite(scores)
    values, scores, n_subjects = values[rated], scores[rated], len(set(people[rated]))
    if n_subjects < MIN_SUBJECTS or not np.ptp(values) or not np.ptp(scores):
        return {"n_rated": len(values)}
    rho = float(np.corrcoef(*(pd.Series(one).rank().to_numpy() for one in (values, scores)))[0, 1])
    # Fisher's z with Bonett and Wright's variance. A subject counts once, which errs on the wide side.
    reach = 1.96 * np.sqrt((1 + rho**2 / 2) / (n_subjects - 3))
    low, high = np.tanh(np.arctanh(np.clip(rho, -0.999999, 0.999999)) + np.array([-reach, reach])).tolist()
    return {"n_rated": len(values), "spearman": rho, "spearman_low": low, "spearman_high": high}
