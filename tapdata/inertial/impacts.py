"""The moments at which the finger hits the thumb (Habets et al. 2023, section 2.4.3).

The paper's thresholds are shares of the trace's maximum, which one bump would set. Here they are shares
of the impacts nearby, and multiples of the noise.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from tapdata.inertial.sensors import RATE_HZ, Axes, Mask, band
from tapdata.kinematics.ranks import running_percentile
from tapdata.kinematics.tracks import Array
from tapdata.schema.params import Inertial

# An impact is told from the finger's swing, and from tremor, by what it has above this.
SHARP_HZ, IMPACT_SD_S = 14.0, 0.008
# In lower quartiles of the sharp part, which between impacts is noise.
CLEAR, FAINT = 3.8, 2.2
MIN_IMPACT_G = 0.005
FLICKER = 0.25  # A coarse sensor at rest shows no noise, but flickers by a step. That counts as this much.
ARTEFACT_FACTOR, ARTEFACT_S = 6.0, 0.15
SWING_S, MIN_LEAD = (0.06, 0.3), 0.25
NEIGHBOURS, MAX_ECHO_PERIODS = 9, 0.6
# A jolt's direction is its shape over this span, which takes in the swing that it ends.
SHAPE_S = (-0.1, 0.04)
# Correlations of two shapes. Closings must be surely alike for any jolt to be left out as an opening.
SAME_KIND, ALIKE, SURELY_ALIKE = 0.3, 0.75, 0.88
ALTERNATE, STRAY = 0.15, 0.45  # by how much the next but one is more alike, or one jolt less than the rest
UNEVEN = 2.0  # from one size to the next

Places = NDArray[np.integer]


def sharp_part(acc: Axes) -> Array:
    energy = (band(band(acc.values, None, 45), SHARP_HZ, None) ** 2).sum(axis=1)
    return np.asarray(np.sqrt(scipy.ndimage.gaussian_filter1d(energy, IMPACT_SD_S * RATE_HZ)))


def noise_floor(acc: Axes) -> float:
    return max(1e-9, FLICKER * acc.step)


@dataclass(frozen=True)
class Jolts:
    """The sharp peaks of a trace."""

    places: Places
    size: Array
    clarity: Array  # over the noise
    lead: Array  # the swing just before it, over that just after

    @classmethod
    def of(cls, acc: Axes, sharp: Array, swing: Array, params: Inertial) -> "Jolts":
        unknown = scipy.ndimage.maximum_filter1d(acc.missing, 13)
        places, _ = scipy.signal.find_peaks(
            np.where(unknown, 0, sharp), MIN_IMPACT_G, distance=max(1, params.min_interval_s * RATE_HZ)
        )
        second = min(len(sharp), int(RATE_HZ))
        whole = len(sharp) // second * second
        levels = np.percentile(sharp[:whole].reshape(-1, second), 25, axis=1)
        # Noise may come and go. Where a second is filled in, it has none.
        usable = np.flatnonzero(unknown[:whole].reshape(-1, second).mean(axis=1) <= 0.5)
        if not len(usable):
            return cls(places[:0], sharp[:0], sharp[:0], sharp[:0])
        levels = scipy.ndimage.median_filter(levels[usable], 3, mode="nearest")
        noise = np.interp(places, (usable + 0.5) * second, levels)
        clarity = sharp[places] / np.maximum(noise, noise_floor(acc))
        places, clarity = places[clarity >= FAINT], clarity[clarity >= FAINT]
        steps = np.round(np.linspace(*SWING_S, 30) * RATE_HZ).astype(int)
        before, after = (
            np.linalg.norm(swing[(places[:, None] + way * steps).clip(0, len(swing) - 1)].std(axis=1), axis=1)
            for way in (-1, 1)
        )
        return cls(places, sharp[places], clarity, before / np.maximum(after, 1e-9))

    def within(self, first: int, stop: int) -> "Jolts":
        part = slice(*np.searchsorted(self.places, [first, stop]))
        return Jolts(self.places[part], self.size[part], self.clarity[part], self.lead[part])


def sort_jolts(jolts: Jolts, params: Inertial) -> tuple[Places, Places]:
    """A block's impacts, and its artefacts."""
    places, size, clear = jolts.places, jolts.size, jolts.clarity >= CLEAR
    if clear.sum() < 2:
        return places[clear], places[:0]
    usual = np.interp(places, places[clear], running_percentile(size[clear], 70, NEIGHBOURS))
    artefacts = places[size > ARTEFACT_FACTOR * usual]
    calm = (np.abs(places[:, None] - artefacts) > ARTEFACT_S * RATE_HZ).all(axis=1)
    taken = clear & calm & (size >= params.min_relative_impact * usual)
    if (strong := places[taken & (size >= usual / 2)]).size < 3:
        return places[taken], artefacts
    # Halts may be most of a few intervals, so there the shortest stands for the rhythm.
    percent = 40 if len(strong) > NEIGHBOURS // 2 + 1 else 0
    period = np.interp(places, strong[1:], running_percentile(np.diff(strong), percent, NEIGHBOURS))
    # A weak peak too near a stronger one is its ringing, or the finger setting off. One that is faint
    # counts only where the rhythm wants an impact.
    kept: list[int] = []
    for jolt in np.argsort(-size, kind="stable"):
        gaps = (places[kept] - places[jolt]) / period[jolt]
        before, after = -gaps[gaps < 0].max(initial=-np.inf), gaps[gaps > 0].min(initial=np.inf)
        echo = any(
            abs(gap) < MAX_ECHO_PERIODS and size[jolt] < 0.6 * size[other]
            for gap, other in zip(gaps, kept, strict=True)
        )
        wanted = (
            0.7 < min(before, after) < 1.35 and size[jolt] >= params.min_relative_impact / 2 * usual[jolt]
        )
        wanted &= max(before, after) < 2.5 or jolts.clarity[jolt] > (CLEAR + FAINT) / 2
        if calm[jolt] and not echo and min(before, after) > 0.35 and (taken[jolt] or wanted):
            kept.append(int(jolt))
    # After a pause, the jerk of setting off is no impact: it is weak, or nothing moved before it.
    order = np.sort(np.array(kept, int))
    first = np.diff(places[order], prepend=-np.inf) > 1.5 * period[order]
    leads = np.diff(places[order], append=np.inf) < 1.3 * period[order]
    weak = (size[order] < 0.45 * usual[order]) | (jolts.lead[order] < MIN_LEAD)
    return places[order[~(first & leads & weak)]], artefacts


def closings_among(jolts: Places, sharp: Array, values: Array) -> Places | None:
    """Those of a block's jolts that point the way of the hardest. None if their directions do not tell.

    A finger that opens is braked the other way. Rhythm plays no part, so halts and slowing do not matter.
    """
    found = (_by_shape(jolts, sharp[jolts], shapes) for shapes in _shapes(jolts, values))
    return next((closings for closings in found if closings is not None), None)


def point_by_turns(jolts: Places, values: Array) -> bool:
    """Whether each jolt points against the next, and like the next but one, as closings and openings are."""
    return any(
        np.median(_likeness(shapes, 1)) < 0 and np.median(_likeness(shapes, 2)) > 2 * SAME_KIND
        for shapes in _shapes(jolts, values)
    )


def _shapes(jolts: Places, values: Array) -> list[Array]:
    """Each jolt's swing, less the tilt that the slow arm gives it; and its own sharp shape, which tremor
    leaves alone. Each is of unit length."""
    span = np.arange(*np.multiply(SHAPE_S, RATE_HZ).round().astype(int))
    taken = values[(jolts[:, None] + span).clip(0, len(values) - 1)]
    swing = scipy.ndimage.gaussian_filter1d(taken, IMPACT_SD_S * RATE_HZ, axis=1)
    both = (one.reshape(len(jolts), -1) for one in (scipy.signal.detrend(swing, axis=1), taken - swing))
    return [one / np.maximum(np.linalg.norm(one, axis=1, keepdims=True), 1e-12) for one in both]


def _by_shape(jolts: Places, size: Array, shapes: Array) -> Places | None:
    next_one = _likeness(shapes, 1)
    least = max(ALIKE, float(np.median(_likeness(shapes, 2))) - ALTERNATE)
    if np.percentile(next_one, 25) >= SAME_KIND and np.median(next_one) >= least:
        return jolts[kept] if _even(size[kept := ~_strays(shapes, size)]) else None
    # Where each jolt points against the last, the two kinds need not be so alike among themselves.
    by_turns = np.median(next_one) < -SAME_KIND
    along = shapes @ np.linalg.eigh(shapes.T @ shapes)[1][:, -1]
    same = along * np.sign(along @ (size - size.mean())) > (0 if by_turns else SAME_KIND)
    if same.sum() < max(3, 0.4 * len(jolts)) or same.all():
        return None
    # The others are openings if they are smaller, point the other way, and come one at a time.
    alike = np.median(_likeness(shapes[same], 1)) >= (SAME_KIND if by_turns else SURELY_ALIKE) and _even(
        size[same]
    )
    smaller = np.median(size[~same] / np.interp(jolts[~same], jolts[same], size[same])) < 0.8
    opposed = np.median(shapes[~same] @ shapes[same].mean(axis=0)) < 0
    twice = same[1:] == same[:-1] if by_turns else ~same[1:] & ~same[:-1]
    single = twice.sum() <= 0.15 * (same.sum() - 1)
    return jolts[same] if alike and smaller and opposed and single else None


def _likeness(shapes: Array, apart: int) -> Array:
    return np.asarray((shapes[apart:] * shapes[:-apart]).sum(axis=1))


def _even(size: Array) -> bool:
    """Jolts that are large and small by turns are of two kinds, though they point one way."""
    return bool(np.median(np.abs(np.diff(np.log(size)))) < np.log(UNEVEN))


def _strays(shapes: Array, size: Array) -> Mask:
    """The odd jolt that points elsewhere and is no harder, as in setting off after a halt."""
    near, count = (
        NEIGHBOURS * scipy.ndimage.uniform_filter1d(values, NEIGHBOURS, axis=0, mode="constant") - values
        for values in (shapes, np.ones(len(size)))
    )
    own = (shapes * near).sum(axis=1) / count
    usual = running_percentile(size, 70, NEIGHBOURS)
    strays = (own < np.median(own) - STRAY) & (size < usual)
    return np.asarray(strays & (len(size) - strays.sum() >= 3))
