"""One jolt for each cycle, by its place in the rhythm.

This is for a finger that jolts as it opens too, on an arm that moves so much that no two jolts look alike.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from tapdata.inertial.impacts import CLEAR, FAINT, Places
from tapdata.inertial.sensors import RATE_HZ, Mask, band
from tapdata.kinematics.tracks import Array
from tapdata.schema.params import Inertial

PERIODS_S = np.geomspace(0.14, 5.0, 180)
MIN_CYCLES, SURE_CYCLES, BLUR = 5, 7, 0.05  # A jolt may stray from the rhythm by this share of a period.
# The correlation of one cycle with the next, and the same times the root of the number of cycles.
MIN_REPEAT, MIN_EVIDENCE = 0.3, 1.25
# What a step of the wrong length costs, beside a jolt's worth: the logarithm of its size over the noise.
STRAY_COST, HALT_COST, MIN_STEP = 12.0, 2.0, 0.6
# Every second jolt may be larger. Under the first factor that is chance; over the second, they are closings.
ALTERNATE = (1.25, 1.6)
# Likewise, by how much the swing repeats better over two steps than over one.
OTHER_WAY = (0.15, 0.35)
MIN_ALTERNATING, HALT_FACTOR = 14, 7.0
MIN_CLEAR, MAX_HALTS = 0.7, 0.2  # shares of the steps

HALF_OR_DOUBLE = "Openings cannot be told from closings, so the count may be half or double."
NO_RHYTHM = "The jolts are neither alike nor in a rhythm, so some may be no taps."


@dataclass(frozen=True)
class Beats:
    places: Places
    weak: Places  # those that are too faint to be sure impacts
    doubt: str | None


def beats(sharp: Array, swing: Array, floor: float, params: Inertial) -> Beats | None:
    """From a span's sharp part and its three axes of swing. `floor` is the least that the noise can be."""
    level = np.log(np.maximum(sharp / max(floor, float(np.percentile(sharp, 25))), 1))
    jolts = scipy.signal.find_peaks(level, np.log(FAINT), distance=params.min_interval_s * RATE_HZ)[0]
    if len(jolts) < MIN_CYCLES or not (found := _period(level)):
        return None
    period, repeat = found
    places = _follow(jolts, level[jolts], period)
    if len(places) < MIN_CYCLES:
        return None
    swing = band(swing, min(2.0, 0.7 * RATE_HZ / period), None)
    factor = _alternation(level[places])
    other_way = _repeats(swing, 2 * period) - _repeats(swing, period)
    # A dozen sizes can alternate by chance, so the swing has a say.
    unsure = other_way > OTHER_WAY[0] or factor > ALTERNATE[0 if other_way > 0 else 1]
    twofold = other_way > OTHER_WAY[1] or factor > ALTERNATE[0 if other_way > OTHER_WAY[0] else 1]
    if twofold and len(places) >= MIN_ALTERNATING:
        period, unsure = 2 * period, False
        places = _follow(jolts, level[jolts], period)
    if len(places := places[~_in_halts(level[places])]) < MIN_CYCLES:
        return None
    steps = np.diff(places) / period
    rhythmic = len(places) >= SURE_CYCLES and repeat >= max(MIN_REPEAT, MIN_EVIDENCE / np.sqrt(len(places)))
    clear = level[places] >= np.log(CLEAR)
    doubt = None
    if not rhythmic or clear.mean() < MIN_CLEAR or (np.abs(np.log(steps)) > 0.35).mean() > MAX_HALTS:
        doubt = NO_RHYTHM
    elif unsure or _lead_over_middle(level, places) < ALTERNATE[0]:
        doubt = HALF_OR_DOUBLE
    small = sharp[places] < params.min_relative_impact / 2 * np.percentile(sharp[places], 85)
    return Beats(places, places[~clear | small], doubt)


def _period(level: Array) -> tuple[float, float] | None:
    """The shortest lag, in samples, at which the jolts repeat about as well as at any; and how well."""
    lags = PERIODS_S[: np.searchsorted(PERIODS_S, len(level) / RATE_HZ / (MIN_CYCLES - 1))] * RATE_HZ
    size = scipy.fft.next_fast_len(2 * len(level), real=True)
    power = np.abs(scipy.fft.rfft(level - level.mean(), size)) ** 2
    turn = 2 * np.pi * scipy.fft.rfftfreq(size)
    repeats = np.zeros(len(lags))
    for place, lag in enumerate(lags):
        # Each lag is judged at its own scale: finer detail is blurred, and slower change taken out.
        phase = turn[: np.searchsorted(turn, 3 / (BLUR * lag))] * lag
        own = (
            power[: len(phase)] * (np.exp(-((BLUR * phase) ** 2) / 2) - np.exp(-((phase / 2) ** 2) / 2)) ** 2
        )
        repeats[place] = own @ np.cos(phase) / max(own.sum(), 1e-12)
    peaks = scipy.signal.find_peaks(repeats, 0)[0]
    if not len(peaks):
        return None
    best = peaks[repeats[peaks] >= 0.7 * repeats[peaks].max()][0]
    return float(lags[best]), float(repeats[best])


def _follow(jolts: Places, level: Array, period: float) -> Places:
    """The chain of jolts that is largest and keeps best to the period. It may halt, at a cost."""
    worth = level - np.log(FAINT)
    total, last = worth.copy(), np.full(len(jolts), -1)
    for place in range(1, len(jolts)):
        steps = (jolts[place] - jolts[:place]) / period
        cost = STRAY_COST * np.log(steps) ** 2
        gain = total[:place] - np.where(
            steps < MIN_STEP, np.inf, np.where(steps > 1, cost.clip(0, HALT_COST), cost)
        )
        if gain.max() > 0:
            total[place], last[place] = worth[place] + gain.max(), gain.argmax()
    chain = [int(total.argmax())]
    while last[chain[-1]] >= 0:
        chain.append(int(last[chain[-1]]))
    # At either end, the jerk of setting off or of coming to rest is far smaller than the taps beside it.
    for _ in range(2):
        while len(chain) > 3 and level[chain[-1]] < max(np.log(CLEAR), level[chain[-4:-1]].min() - np.log(4)):
            chain.pop()
        chain.reverse()
    return np.sort(jolts[chain])


def _in_halts(level: Array) -> Mask:
    """The chain steps through a halt on jolts far smaller than the taps on both sides."""
    near = sliding_window_view(np.pad(level, 3), 3).max(axis=1)
    return np.asarray(level < np.minimum(near[:-4], near[4:]) - np.log(HALT_FACTOR))


def _alternation(level: Array) -> float:
    """By what factor every second jolt is larger than those beside it; 1 if too many are not."""
    lead = level[1:-1] - (level[:-2] + level[2:]) / 2
    lead[::2] *= -1
    usual = float(np.median(lead))
    return float(np.exp(abs(usual))) if (lead * usual > 0).mean() >= 0.7 else 1.0


def _lead_over_middle(level: Array, places: Places) -> float:
    """By what factor the jolts are larger than whatever lies halfway between them."""
    steps = np.diff(places)
    middle = level[(places[:-1, None] + steps[:, None] * np.linspace(0.4, 0.6, 25)).astype(int)].max(axis=1)
    return float(np.exp(np.median((level[places[:-1]] + level[places[1:]]) / 2 - middle)))


def _repeats(swing: Array, lag: float) -> float:
    step = round(lag)
    return float((swing[step:] * swing[:-step]).sum() / max((swing**2).sum(), 1e-12))
