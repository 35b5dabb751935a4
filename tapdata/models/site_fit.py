"""A model's thresholds and spread at one site, from a few of that site's rated trials."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tapdata.models.estimators.parts import from_cumulative
from tapdata.models.inputs import Array
from tapdata.schema.vocabulary import SCORES

# What is expected before any rating, in points of the score. A site's raters may be a point off, the model's
# order holds more or less, and a trial lies this far from its estimate, as if so many trials had shown it.
SHIFT_SD, SLOPE_SD, USUAL_SPREAD, SPREAD_TRIALS = 0.7, 0.4, 0.7, 5
MIN_SLOPE = 0.1  # No rating turns the model's order around.
CUTS = np.arange(len(SCORES) - 1) + 0.5


@dataclass(frozen=True)
class SiteFit:
    """A score at the site is about intercept + slope times the model's own expected score."""

    intercept: float
    slope: float
    spread: float

    @classmethod
    def of(cls, expected: Array, labels: Array) -> Self:
        centre = float(expected.mean())
        apart, errors = expected - centre, labels - expected
        shift = errors.sum() / (len(labels) + (USUAL_SPREAD / SHIFT_SD) ** 2)
        slope = max(1 + apart @ errors / (apart @ apart + (USUAL_SPREAD / SLOPE_SD) ** 2), MIN_SLOPE)
        intercept = centre + shift - slope * centre
        left = labels - intercept - slope * expected
        variance = (left @ left + SPREAD_TRIALS * USUAL_SPREAD**2) / (len(labels) - 2 + SPREAD_TRIALS)
        return cls(float(intercept), float(slope), float(np.sqrt(variance)))

    @property
    def thresholds(self) -> Array:
        """The model's own expected scores at which the site's score steps up."""
        return np.asarray((CUTS - self.intercept) / self.slope)

    def chances(self, expected: Array) -> Array:
        from scipy.special import ndtr

        return from_cumulative(ndtr((self.intercept + self.slope * expected[:, None] - CUTS) / self.spread))
