"""ComBat as a step of a model, kept as plain numbers."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tapdata.models.inputs import Array, Inputs

LEARNED = ("levels_", "covariate_means_", "covariate_scales_", "coefficients_", "centre_", "scale_", "sites_")
MIN_NEW_SITE_TRIALS = 10


def fit_combat(data: Inputs, covariates: Sequence[str]) -> dict[str, Any]:
    from tapdata.stats.combat import ComBat

    combat = ComBat(covariates=list(dict.fromkeys(covariates)))
    combat.fit(_frame(data, combat.covariates))
    return {name: getattr(combat, name) for name in LEARNED}


def adjustable(learned: dict[str, Any], data: Inputs) -> Array:
    """A site that the fit did not see is estimated from its own trials' features, if it has enough."""
    sites = data.trials.site_id  # None for a single file
    return np.asarray(
        sites.isin(learned["sites_"]) | (sites.map(sites.value_counts()) >= MIN_NEW_SITE_TRIALS)
    )


def harmonized(learned: dict[str, Any] | None, data: Inputs) -> Array:
    if learned is None or not (rows := adjustable(learned, data)).any():
        return data.values
    from tapdata.stats.combat import ComBat

    combat = ComBat(covariates=list(learned["levels_"]), unseen="estimate")
    combat.__dict__.update(learned, features_=[str(place) for place in range(len(data.columns))])
    values = data.values.copy()
    with warnings.catch_warnings(action="ignore"):  # about features that a site lacks
        values[rows] = combat.transform(_frame(data[rows], combat.covariates))
    return values


def _frame(data: Inputs, covariates: Sequence[str]) -> pd.DataFrame:
    features = pd.DataFrame(data.values, data.trials.index).rename(columns=str)
    return data.trials[["site_id", *covariates]].join(features)
