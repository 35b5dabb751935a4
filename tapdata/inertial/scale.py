"""A sensor's values in g or in degrees a second, from a stated unit or from their own size."""

from dataclasses import replace
from math import degrees

import numpy as np

from tapdata.inertial.sensors import RATE_HZ, Axes, in_units_of

G = 9.80665  # m/s²
USUAL_GRAVITIES = (1.0, G, 1000.0)  # in g, m/s² and mg
# A sensor that never rests shows gravity only roughly, but g and m/s² are ten times apart.
GRAVITY_SLACK, MOVING_SLACK, STILL = 1.15, 2.0, 0.15
# Fingers do not pass these, so a trace that does is in the next smaller unit.
MAX_G, MAX_RAD_PER_S, MAX_DEG_PER_S = 8.0, 45.0, 2500.0
REMEDY = "State acc_unit."


def in_g(axes: Axes, per_g: float | None) -> Axes:
    gravity, swing, rests = _gravity_and_swing(axes)
    doubt = None
    if per_g:
        if gravity and _factor(gravity, per_g) > (1.5 if rests else MOVING_SLACK):
            doubt = (
                f"In its stated unit, the resting sensor reads {gravity / per_g:.2g} g and not 1 g. "
                "Check acc_unit."
            )
    elif gravity:
        per_g = min(USUAL_GRAVITIES, key=lambda usual: _factor(gravity, usual))
        rest = np.median(axes.values, axis=0)  # Three alike are the mid-point of a converter's range.
        slack = GRAVITY_SLACK if rests or per_g > G else MOVING_SLACK
        if _factor(gravity, per_g) > slack or (rests and per_g != G and rest.min() > 0.65 * rest.max() > 0):
            per_g = gravity
            doubt = (
                f"Its resting size, {gravity:.4g}, was taken for 1 g, which is wrong if it has an offset. "
                f"{REMEDY}"
            )
    else:
        per_g = next((usual for usual in USUAL_GRAVITIES if swing / usual <= MAX_G), swing / MAX_G)
        per_g = swing if swing < 1e-4 else per_g
        doubt = f"It shows no gravity to tell its unit by, so {per_g:.4g} was taken for 1 g. {REMEDY}"
    return replace(in_units_of(axes, per_g), doubts={"unit_uncertain": doubt} if doubt else {})


def in_deg_per_s(axes: Axes, per_deg_per_s: float | None, like: Axes | None = None) -> Axes:
    """A second gyroscope is in the unit of the one that it is `like`."""
    if per_deg_per_s:
        return in_units_of(axes, per_deg_per_s)
    top = float(np.percentile(np.abs((like or axes).values), 99.9))
    if top > MAX_DEG_PER_S:
        doubt = (
            "The gyroscope's values look like raw counts, so amplitudes are not in degrees. State gyro_unit."
        )
        return replace(axes, doubts={"own_unit": doubt}, has_unit=False)
    unit, factor = ("rad/s", degrees(1)) if top <= MAX_RAD_PER_S else ("deg/s", 1.0)
    doubt = f"The gyroscope's values reach {top:.3g}, so they were taken for {unit}. State gyro_unit."
    return replace(in_units_of(axes, 1 / factor), doubts={"unit_uncertain": doubt})


def _gravity_and_swing(axes: Axes) -> tuple[float, float, bool]:
    """Gravity in the stillest seconds, 0 if it was filtered out; the largest swings; and if it ever rests."""
    values, size = axes.values[~axes.missing], int(RATE_HZ)
    size = min(size, len(values))
    seconds = values[: len(values) // size * size].reshape(-1, size, 3)
    spread = seconds.std(axis=1).sum(axis=1)
    still = spread <= np.percentile(spread, 25)
    gravity = float(np.median(np.linalg.norm(seconds[still].mean(axis=1), axis=1)))
    swing = float(np.percentile(np.linalg.norm(values - np.median(values, axis=0), axis=1), 99.9))
    moved = float(np.median(spread[still]))
    if not (gravity > 0.04 * swing and gravity > 0.1 * moved):
        return 0.0, swing, False
    if moved < STILL * gravity:
        return gravity, swing, True
    # Gravity that turns cancels in the mean, but keeps its size.
    sizes = np.linalg.norm(seconds[still], axis=2)
    turning = sizes.std() < 0.35 * sizes.mean() or gravity > 0.25 * moved
    return (float(np.median(sizes)) if turning else 0.0), swing, False


def _factor(one: float, other: float) -> float:
    return max(one / other, other / one)
