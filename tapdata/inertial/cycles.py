"""Cycles with no impact: gravity turns in the sensor as a forearm does, and a leg's lift accelerates it."""

from dataclasses import dataclass

import numpy as np
import scipy

from tapdata.inertial.impacts import Places
from tapdata.inertial.sensors import RATE_HZ, band
from tapdata.inertial.tremor import SMALL_FROM_HZ
from tapdata.kinematics.tracks import Array

# Under this rate the smoothed trace is the sensor's tilt, and over it its position, so that slow and fast
# cycles weigh alike, and tremor and jolts weigh little.
CORNER_HZ, POSTURE_S = 2.0, 1.0
MIN_CYCLE_G, MIN_SHARE, BESIDE_S = 0.02, 0.3, 1.5
MIN_CYCLES, MIN_LIKENESS, ALTERNATE = 3, 0.6, 0.3
PHASES = np.linspace(-0.6, 0.6, 25)

UNLIKE = "The cycles are not alike, so some may be other movement."
HALF_OR_DOUBLE = "Every second cycle differs, so the count may be double."


@dataclass(frozen=True)
class Cycles:
    ends: Places
    line: Array  # the swing along its main axis, which is high where a cycle ends
    likeness: float  # of each cycle to the next, from -1 to 1
    doubt: str | None


def smoothed(swing: Array, rate_hz: float = RATE_HZ) -> tuple[Array, Array]:
    """The trace, and the posture about which it swings."""
    pad = min(len(swing) - 1, int(rate_hz))
    smooth, posture = (
        scipy.signal.sosfiltfilt(
            scipy.signal.butter(1, hz, fs=rate_hz, output="sos"), swing, axis=0, padtype="even", padlen=pad
        )
        for hz in (CORNER_HZ, 0.2 / POSTURE_S)
    )
    return smooth, posture


def cycles(swing: Array, lifts: bool) -> Cycles | None:
    """In a span of low-passed acceleration. A limb that `lifts` ends each cycle at its lowest."""
    smooth, posture = smoothed(swing)
    moved = band(smooth, 0.4, None)
    # Each moment has about one vote, so that the axis is not that of one large change of posture.
    size = np.linalg.norm(moved, axis=1, keepdims=True)
    votes = moved / np.maximum(size, max(MIN_CYCLE_G, float(np.median(size))))
    axis = np.linalg.eigh(votes.T @ votes)[1][:, -1]
    up = swing.mean(axis=0) @ axis
    if lifts and abs(up) > 0.5:
        return _along(swing, smooth, posture, axis * np.sign(up))
    # Otherwise the far end is the one that the limb leaves sooner.
    return _along(swing, smooth, posture, -axis if ((votes @ axis) ** 3).sum() > 0 else axis)


def _along(swing: Array, smooth: Array, posture: Array, axis: Array) -> Cycles | None:
    line = smooth @ axis
    tops = _tops(-line, -posture @ axis)
    if len(tops) < MIN_CYCLES:
        return None
    shapes = _shapes(band(swing, None, 6), tops)
    alike = (shapes[1:] * shapes[:-1]).sum(axis=1)
    # Taking up the posture, or leaving it, is no cycle.
    first, stop = int(alike[0] < MIN_LIKENESS / 2), len(tops) - int(alike[-1] < MIN_LIKENESS / 2)
    likeness = float(np.median(alike))
    doubt = UNLIKE if likeness < MIN_LIKENESS else None
    if np.median((shapes[2:] * shapes[:-2]).sum(axis=1)) > likeness + ALTERNATE:
        doubt = HALF_OR_DOUBLE
    if len(tops := tops[first:stop]) < MIN_CYCLES:
        return None
    # A cycle ends where the limb is braked, and a halt after that belongs to the next.
    steps = np.diff(tops)
    reach = np.minimum(np.append(steps, steps[-1]), 1.5 * np.insert(steps, 0, steps[0])) * 0.65
    ends = [top + int(line[top : top + max(2, int(own))].argmax()) for top, own in zip(tops, reach, strict=True)]
    return Cycles(np.array(ends), (swing - swing.mean(axis=0)) @ axis, likeness, doubt)


def _tops(line: Array, posture: Array) -> Places:
    """The far end of each cycle. One counts unless those on both sides are far larger, so that a decrement
    is followed all the way down, however sudden."""
    tops, shape = scipy.signal.find_peaks(line, prominence=MIN_CYCLE_G, width=0, wlen=int(8 * RATE_HZ))
    if len(tops) < MIN_CYCLES:
        return tops
    # The rest between two lifts is a peak too, but it stays at the posture's level.
    size = np.minimum(shape["prominences"], 4 * (line - posture)[tops])
    weight = size * np.sqrt(shape["widths"].clip(0, RATE_HZ / 2))
    reach = max(BESIDE_S * RATE_HZ, 1.5 * float(np.median(np.diff(tops))))
    firsts, stops = np.searchsorted(tops, [tops - reach, tops + reach])
    beside = [
        min((weight[side].max() for side in (slice(first, own), slice(own + 1, stop)) if len(weight[side])), default=0)
        for own, (first, stop) in enumerate(zip(firsts, stops, strict=True))
    ]
    kept = (size >= MIN_CYCLE_G) & (weight >= MIN_SHARE * np.array(beside))
    if kept.sum() < MIN_CYCLES:
        return tops[kept]
    # Tremor in a halt is both far smaller and far faster than the cycles.
    tops, size = tops[kept], size[kept]
    steps, large = np.diff(tops), size >= MIN_SHARE / 2 * np.percentile(size, 90)
    step = np.minimum(np.append(steps, np.inf), np.insert(steps.astype(float), 0, np.inf))
    return np.asarray(tops[large | (step > min(RATE_HZ / SMALL_FROM_HZ, 0.7 * np.median(step[large])))])


def _shapes(swing: Array, tops: Places) -> Array:
    """Each cycle at its own length and size, so that a slow or small one is like any other."""
    steps = np.diff(tops)
    lengths = np.minimum(np.append(steps, steps[-1]), np.insert(steps, 0, steps[0]))
    taken = swing[(tops[:, None] + lengths[:, None] * PHASES).astype(int).clip(0, len(swing) - 1)]
    shapes = (taken - taken.mean(axis=1, keepdims=True)).reshape(len(tops), -1)
    return np.asarray(shapes / np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-12))
