"""Which of a hand's cycles were made while it lay at rest, or was being raised or put down.

A hand in the lap is foreshortened and tracked badly, and its jitter can look like tapping.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tapdata.kinematics.cycles import Tap
from tapdata.kinematics.limbs import Limb
from tapdata.kinematics.tracks import Array, Track
from tapdata.schema.vocabulary import WRIST

MAX_CLOSED_PALMS = 0.7  # Fingers that never come this near each other are not tapping.
RUN_TAPS = 5
MIN_RELATIVE_AMPLITUDE = 0.3
LOWERED_PALMS, TRAVEL_PALMS = 2.5, 0.75
# A cycle carries on the tapping if its size and interval are within these factors of the taps beside it.
STEADY_AMPLITUDE, STEADY_INTERVAL = 1.6, 1.6


def wrist_y_px(track: Track, time_s: Array) -> Array:
    known = np.isfinite(track.points_px[:, WRIST, 1])
    return np.interp(time_s, track.time_s[known], track.points_px[known, WRIST, 1])


def performing(hand: Limb, taps: list[Tap], closed: Array) -> NDArray[np.bool_]:
    """True for the cycles at the hand's working height, and for those that carry their rhythm on.

    `closed` is the signal at the start of each cycle.
    """
    if len(taps) <= RUN_TAPS:
        return np.ones(len(taps), bool)
    times_s = np.array([(tap.start_s, tap.peak_s, tap.end_s) for tap in taps])
    amplitude = np.array([tap.amplitude for tap in taps])
    depth = wrist_y_px(hand.track, times_s) / hand.size_px
    size, level, shut = (
        np.median(sliding_window_view(values, RUN_TAPS), axis=1)
        for values in (amplitude, depth[:, 1], closed)
    )
    size = size * (shut <= MAX_CLOSED_PALMS)
    if not size.any():
        return np.ones(len(taps), bool)
    # The working height is the highest at which the hand clearly taps.
    kept = depth[:, 1] <= level[size >= MIN_RELATIVE_AMPLITUDE * size.max()].min() + LOWERED_PALMS
    # At each end of a spell there, cycles count only once the wrist has stopped travelling.
    still = np.ptp(depth, axis=1) <= TRAVEL_PALMS
    if (kept & still).sum() >= RUN_TAPS:
        for spell in np.split(np.arange(len(taps)), np.flatnonzero(np.diff(kept)) + 1):
            kept[spell] &= (
                np.maximum.accumulate(still[spell]) & np.maximum.accumulate(still[spell][::-1])[::-1]
            )
    # In the other tasks, raising the hand opens or turns it, which would pass for a large cycle.
    may_carry_on = closed <= MAX_CLOSED_PALMS if hand.task.name == "finger_tapping" else still
    for order in (np.arange(len(taps)), np.arange(len(taps))[::-1]):
        for place in range(3, len(taps)):
            tap, before = order[place], order[place - 3 : place]
            if not kept[tap] and kept[before].all() and may_carry_on[tap]:
                intervals_s = np.abs(np.diff(times_s[[*before, tap], 1]))
                ratios = (
                    amplitude[tap] / np.median(amplitude[before]),
                    intervals_s[2] / intervals_s[:2].mean(),
                )
                kept[tap] = (np.abs(np.log(ratios)) <= np.log([STEADY_AMPLITUDE, STEADY_INTERVAL])).all()
    return kept
