"""The moments at which the finger hits the thumb (Habets et al. 2023, section 2.4.3).

The paper's thresholds are shares of the trace's maximum, which one bump would set. Here they are shares
of the impacts nearby, and multiples of the noise.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from tapdata.inertial.sensors import RATE_HZ, Axes, band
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

Places = NDArray[np.integer]


@dataclass(frozen=True)
class Jolts:
    """The sharp peaks of a trace."""

    places: Places
    size: Array
    clarity: Array  # over the noise
    lead: Array  # the swing just before it, over that just after

    @classmethod
    def of(cls, acc: Axes, params: Inertial) -> "Jolts":
        energy = (band(band(acc.values, None, 45), SHARP_HZ, None) ** 2).sum(axis=1)
        sharp = np.sqrt(scipy.ndimage.gaussian_filter1d(energy, IMPACT_SD_S * RATE_HZ))
        unknown = scipy.ndimage.maximum_filter1d(acc.missing, 13)
        places, _ = scipy.signal.find_peaks(
            np.where(unknown, 0, sharp), MIN_IMPACT_G, distance=max(1, params.min_interval_s * RATE_HZ)
        )
        seconds = np.array_split(np.arange(len(sharp)), max(1, int(len(sharp) / RATE_HZ)))
        levels = np.array([np.percentile(sharp[part], 25) for part in seconds])
        # Noise may come and go. Where a second is filled in, it has none.
        usable = np.flatnonzero([not unknown[part].mean() > 0.5 for part in seconds])
        if not len(usable):
            return cls(places[:0], sharp[:0], sharp[:0], sharp[:0])
        levels = scipy.ndimage.median_filter(levels[usable], 3, mode="nearest")
        noise = np.interp(places, [seconds[place].mean() for place in usable], levels)
        clarity = sharp[places] / np.maximum(noise, max(1e-9, FLICKER * acc.step))
        places, clarity = places[clarity >= FAINT], clarity[clarity >= FAINT]
        swing, steps = (
            band(acc.values, None, 10),
            np.round(np.linspace(*SWING_S, 30) * RATE_HZ).astype(int),
        )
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
    usual = np.interp(
        places, places[clear], scipy.ndimage.percentile_filter(size[clear], 70, NEIGHBOURS, mode="mirror")
    )
    artefacts = places[size > ARTEFACT_FACTOR * usual]
    calm = (np.abs(places[:, None] - artefacts) > ARTEFACT_S * RATE_HZ).all(axis=1)
    taken = clear & calm & (size >= params.min_relative_impact * usual)
    if (strong := places[taken & (size >= usual / 2)]).size < 3:
        return places[taken], artefacts
    period = np.interp(
        places, strong[1:], scipy.ndimage.percentile_filter(np.diff(strong), 40, NEIGHBOURS, mode="mirror")
    )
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
