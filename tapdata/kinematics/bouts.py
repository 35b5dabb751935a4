"""Bouts: the runs of taps that each limb makes, apart from its cycles at rest or on the way there."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tapdata.kinematics.cycles import Tap
from tapdata.kinematics.limbs import Limb
from tapdata.kinematics.recognition import LONG_RUN, of_other_task, tasks_seen
from tapdata.kinematics.signal import Signal
from tapdata.kinematics.tracks import Array, Track
from tapdata.schema.params import Taps
from tapdata.schema.tasks import Task
from tapdata.schema.vocabulary import WRIST

MIN_TAPS = 3
ECHO_AMPLITUDE = 0.3
# A pose network makes a still leg wobble, so a leg's cycles must average this many times the smallest tap.
MIN_LEG_SIZE = 1.5
# One cycle this far from the rest, in seconds and in intervals, is the hand being raised or put down.
STRAY_S, STRAY_INTERVALS = 2.5, 4.0
# A wind-up starts further open than any of the next taps, by this share of their size or of the least.
WIND_UP, MIN_WIND_UP_SIZE = 0.2, 0.7
# The wrist of a hand that is raised or put down travels so many palm lengths, and so many times the usual.
EDGE_TRAVEL, TRAVEL_FACTOR, EDGE_MARGIN = 0.5, 3.0, 0.3

RUN_TAPS = 5
MIN_RELATIVE_AMPLITUDE = 0.3
LOWERED_PALMS, TRAVEL_PALMS = 2.5, 0.75
# A cycle carries on the tapping if its size and interval are within these factors of the taps beside it.
STEADY_AMPLITUDE, STEADY_INTERVAL = 1.6, 1.6


@dataclass(frozen=True, eq=False)
class Bout:
    limb: Limb
    taps: list[Tap]
    closed_level: float
    lowered: bool  # made with the hand at rest, or on its way there

    @property
    def track(self) -> Track:
        return self.limb.track

    @cached_property
    def other_task(self) -> str | None:
        """The task that it clearly is, or that a long part of it is, if that is not the stated one."""
        seen = tasks_seen(self.limb, self.taps).tolist()
        others = Counter(task for task in seen if task not in ("", self.limb.task.name))
        whole = others.total() > len(seen) / 2
        return (
            others.most_common(1)[0][0]
            if whole or (others and of_other_task(self.limb, self.taps).any())
            else None
        )

    @property
    def effort(self) -> float:
        return sum(tap.amplitude for tap in self.taps)

    @property
    def amplitude(self) -> float:
        return self.effort / len(self.taps)

    @property
    def span(self) -> tuple[float, float]:
        return self.taps[0].start_s, self.taps[-1].end_s

    @property
    def is_tapping(self) -> bool:
        return len(self.taps) >= MIN_TAPS and self.closed_level <= (self.limb.task.closed_below or np.inf)

    def echoes(self, other: "Bout") -> bool:
        """Whether this is small movement while another limb taps: tremor, or a mirror movement."""
        together = self.span[0] < other.span[1] and other.span[0] < self.span[1]
        return together and self.amplitude < ECHO_AMPLITUDE * other.amplitude


def find_bouts(limb: Limb, params: Taps, start_s: float, end_s: float) -> list[Bout]:
    """A limb's bouts in a span. Between two finite bounds, all its taps are one bout."""
    taps, is_hand = taps_in(limb.task, limb.signal, params, start_s, end_s), limb.task.of_hand
    if not taps:
        return []
    closed: Array = np.zeros(len(taps))
    active = np.ones(len(taps), bool)
    if limb.task.closed_below:
        closed = limb.signal.at(np.array([tap.start_s for tap in taps]))
    cuts = [0, len(taps)]
    if not np.isfinite([start_s, end_s]).all():
        active = performing(limb, taps, closed) if is_hand else active
        changes = np.diff(active)
        if len(taps) > LONG_RUN and (~(other := of_other_task(limb, taps))).sum() >= LONG_RUN:
            changes |= np.diff(other)  # One task follows another with no pause.
        spells = [0, *(np.flatnonzero(changes) + 1).tolist(), len(taps)]
        cuts = sorted(
            {first + cut for first, stop in pairwise(spells) for cut in pauses(taps[first:stop], params)}
        )
    bouts = [
        Bout(limb, run(taps[first:stop]), float(np.median(closed[first:stop])), not active[first])
        for first, stop in pairwise(cuts)
    ]
    return [bout for bout in bouts if is_hand or bout.amplitude >= MIN_LEG_SIZE * params.min_amplitude]


def without_edges(bout: Bout) -> Bout:
    """Without a wind-up, or a cycle made in raising the hand or putting it down.

    A first tap counts however small it is, if it starts closed and the hand is in its place.
    """
    limb, taps = bout.limb, bout.taps
    if not limb.task.of_hand or len(taps) < MIN_TAPS:
        return bout
    times_s = np.array([(tap.start_s, tap.peak_s, tap.end_s) for tap in taps])
    sizes = np.array([tap.amplitude for tap in taps])
    starts = (limb.signal.at(times_s[:, 1]) - sizes)[: RUN_TAPS + 1]
    usual_size = float(np.median(sizes[1 : RUN_TAPS + 1]))
    ajar = starts[0] - starts[1:].max() > WIND_UP * max(usual_size, MIN_WIND_UP_SIZE)
    wound_up = ajar and _lay_still(limb, taps[0], sizes[0])
    margins_s = np.median(times_s[:, 2] - times_s[:, 0]) * np.array([-EDGE_MARGIN, 0, 0])
    height = -wrist_y_px(limb.track, times_s + margins_s) / limb.size_px
    usual = TRAVEL_FACTOR * np.median(np.ptp(height[1:-1], axis=1))
    rising, falling = height[0, 1:].max() - height[0, 0], height[-1, 0] - height[-1, 1]
    if limb.task.closed_below and not ajar and abs(np.log(sizes[0] / usual_size)) < np.log(STEADY_AMPLITUDE):
        rising = 0  # Fingers that meet and open as in the next taps are tapping, wherever the hand is.
    first, last = wound_up or rising > max(EDGE_TRAVEL, usual), falling > max(EDGE_TRAVEL, usual)
    return replace(bout, taps=run(taps[int(first) : len(taps) - int(last)]))


def _lay_still(limb: Limb, tap: Tap, size: float) -> bool:
    """Whether the hand waited half open before the cycle, and did not close first."""
    before = limb.signal.at(np.linspace(tap.start_s - (tap.end_s - tap.start_s), tap.start_s, 20))
    return bool(np.ptp(before) < WIND_UP * 1.5 * size)


def taps_in(task: Task, signal: Signal, params: Taps, start_s: float, end_s: float) -> list[Tap]:
    if not task.find_events:
        return []
    return [tap for part in signal.stretches for tap in task.find_events(part, params, start_s, end_s)]


def run(taps: list[Tap]) -> list[Tap]:
    """The taps on their own: nothing is known before the first."""
    return [taps[0].as_first(), *taps[1:]]


def pauses(taps: list[Tap], params: Taps) -> list[int]:
    """Where each bout begins, and where the last one ends."""
    intervals = np.diff([tap.peak_s for tap in taps])
    cuts = {0, len(taps), *(np.flatnonzero(intervals > params.max_pause_s) + 1).tolist()}
    for first, stop in pairwise(sorted(cuts)):
        if stop - first > MIN_TAPS:
            far_s = max(STRAY_S, STRAY_INTERVALS * float(np.median(intervals[first : stop - 1])))
            cuts |= {cut for cut in (first + 1, stop - 1) if intervals[cut - 1] > far_s}
    return sorted(cuts)


def wrist_y_px(track: Track, time_s: Array) -> Array:
    known = np.isfinite(track.points_px[:, WRIST, 1])
    if track.in_mm or not known.any():  # A 3-D tracker follows a hand as well in the lap as raised.
        return np.zeros(np.shape(time_s))
    return np.interp(time_s, track.time_s[known], track.points_px[known, WRIST, 1])


def performing(hand: Limb, taps: list[Tap], closed: Array) -> NDArray[np.bool_]:
    """True for the cycles at the hand's working height, and for those that carry their rhythm on.

    A hand in the lap is foreshortened and tracked badly, and its jitter can look like tapping.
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
    size = size * (shut <= (hand.task.closed_below or np.inf))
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
    may_carry_on = closed <= hand.task.closed_below if hand.task.closed_below else still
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
