"""Bouts: the runs of taps that each hand makes, from which trials are chosen."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tapdata.kinematics.cycles import Tap, find_taps
from tapdata.kinematics.signal import Signal
from tapdata.kinematics.tracks import HandTrack
from tapdata.schema.params import Taps

MIN_TAPS = 3
MAX_CLOSED_PALMS = 0.7  # Fingers that never come this near each other are not tapping.
ECHO_AMPLITUDE = 0.3
# One cycle this far from the rest, in seconds and in intervals, is the hand being raised or put down.
STRAY_S, STRAY_INTERVALS = 2.5, 4.0


@dataclass(frozen=True, eq=False)
class Bout:
    track: HandTrack
    signal: Signal
    taps: list[Tap]
    closed_level: float

    @property
    def effort(self) -> float:
        return sum(tap.amplitude for tap in self.taps)

    @property
    def is_tapping(self) -> bool:
        return len(self.taps) >= MIN_TAPS and self.closed_level <= MAX_CLOSED_PALMS

    def echoes(self, other: "Bout") -> bool:
        """Whether this is small movement while another hand taps: tremor, or a mirror movement."""
        together = self.taps[0].start_s < other.taps[-1].end_s and other.taps[0].start_s < self.taps[-1].end_s
        return together and self.effort / len(self.taps) < ECHO_AMPLITUDE * other.effort / len(other.taps)


def find_bouts(track: HandTrack, signal: Signal, params: Taps, start_s: float, end_s: float) -> list[Bout]:
    """A hand's bouts in a span. Between two finite bounds, all its taps are one bout."""
    taps: list[Tap] = []
    closed: list[float] = []
    for stretch in signal.stretches:
        found = find_taps(stretch, params, start_s, end_s)
        taps += found
        closed += stretch.at(np.array([tap.start_s for tap in found])).tolist()
    if not taps:
        return []
    bounded = np.isfinite(start_s) and np.isfinite(end_s)
    cuts = [0, len(taps)] if bounded else _cuts(taps, params.max_pause_s)
    return [
        Bout(
            track,
            signal,
            [taps[first].as_first(), *taps[first + 1 : stop]],
            float(np.median(closed[first:stop])),
        )
        for first, stop in pairwise(cuts)
    ]


def _cuts(taps: list[Tap], max_pause_s: float) -> list[int]:
    intervals = np.diff([tap.peak_s for tap in taps])
    cuts = {0, len(taps), *(np.flatnonzero(intervals > max_pause_s) + 1).tolist()}
    for first, stop in pairwise(sorted(cuts)):
        if stop - first > MIN_TAPS:
            far_s = max(STRAY_S, STRAY_INTERVALS * float(np.median(intervals[first : stop - 1])))
            cuts |= {cut for cut in (first + 1, stop - 1) if intervals[cut - 1] > far_s}
    return sorted(cuts)
