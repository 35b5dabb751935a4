"""Cycles with no impact: gravity turns in the sensor as a forearm does, and a leg's lift accelerates it."""

from dataclasses import dataclass

import numpy as np
import scipy

from tapdata.inertial.impacts import Places
from tapdata.inertial.sensors import RATE_HZ, band
from tapdata.inertial.tremor import SMALL_FROM_HZ
from tapdata.kinematics.tracks import Array
from tapdata.schema.tasks import Task

# Under this rate the smoothed trace is the sensor's tilt, and over it its position, so that slow and fast
# cycles weigh alike, and tremor and jolts weigh little.
CORNER_HZ, POSTURE_HZ = 2.3, 0.3
MIN_CYCLE_G, FAINT_G, MIN_SHARE, BESIDE_S = 0.02, 0.006, 0.3, 1.5
MIN_CYCLES, MIN_LIKENESS, CLEAR_LIKENESS, ALTERNATE = 3, 0.65, 0.78, 0.3
END_LIKENESS, MAX_TRIMMED, CHANCE = 0.35, 2, 0.5
CONTACT = 0.1  # the correlation of the swing with its sharp part
PHASES = np.linspace(-0.6, 0.6, 49)

UNLIKE = "The cycles are not alike, so some may be other movement."
HALF_OR_DOUBLE = "Every second cycle differs, so the count may be double."


@dataclass(frozen=True)
class Cycles:
    ends: Places
    line: Array  # the swing along its main axis, which is high where a cycle ends
    likeness: float  # of each cycle to the next, from -1 to 1
    doubt: str | None


def smoothed(swing: Array, corner_hz: float = CORNER_HZ, rate_hz: float = RATE_HZ) -> Array:
    filter_ = scipy.signal.butter(1, corner_hz, fs=rate_hz, output="sos")
    pad = min(len(swing) - 1, int(rate_hz))
    return np.asarray(scipy.signal.sosfiltfilt(filter_, swing, axis=0, padtype="even", padlen=pad))


def cycles(swing: Array, sharp: Array, task: Task) -> Cycles | None:
    """In a span of low-passed acceleration. `sharp` is what the span has above that."""
    found = _about_main_axis(swing, smoothed(swing), sharp, task)
    if found and not found.doubt:
        return found
    # Small, quick cycles can be lost in the wavering of the posture.
    quick = _about_main_axis(swing, band(smoothed(swing, 2 * CORNER_HZ), CORNER_HZ, None), sharp, task)
    return quick if quick and not quick.doubt and quick.likeness >= CLEAR_LIKENESS else found


def _about_main_axis(swing: Array, smooth: Array, sharp: Array, task: Task) -> Cycles | None:
    moved = band(smooth, POSTURE_HZ, None)
    # Each moment has about one vote, so that the axis is not that of one large change of posture.
    size = np.linalg.norm(moved, axis=1, keepdims=True)
    votes = moved / np.maximum(size, max(MIN_CYCLE_G, float(np.median(size))))
    axis = np.linalg.eigh(votes.T @ votes)[1][:, -1]
    axis = axis * _towards_end(smooth @ axis, votes @ axis, sharp, task)
    line = smooth @ axis
    # Between two lifts the limb rests at the level of its posture, and that is no top.
    tops = _tops(-line, None if task.of_hand else -smoothed(line, POSTURE_HZ / 2))
    if len(tops) < MIN_CYCLES:
        return None
    alike = likeness_of(swing, tops)
    # Taking up the posture, or leaving it, is no cycle.
    first, cut = (
        int(np.argmax(np.append(way[:MAX_TRIMMED] >= END_LIKENESS, True))) for way in (alike, alike[::-1])
    )
    likeness, stop = float(np.median(alike)), len(tops) - cut
    # A few cycles may be alike by chance.
    doubt = UNLIKE if likeness < MIN_LIKENESS + CHANCE / len(tops) else None
    if np.median(likeness_of(swing, tops, 2)) > likeness + ALTERNATE:
        doubt = HALF_OR_DOUBLE
    if len(tops := tops[first:stop]) < MIN_CYCLES:
        return None
    # A cycle ends where the limb is braked, and a halt after that belongs to the next.
    steps = np.diff(tops)
    reach = np.minimum(np.append(steps, steps[-1]), 1.5 * np.insert(steps, 0, steps[0])) * 0.65
    slopes = (line[top : top + max(2, int(own))] for top, own in zip(tops, reach, strict=True))
    ends = tops + [int(np.argmax(slope >= slope.max() - 0.05 * np.ptp(slope))) for slope in slopes]
    return Cycles(ends.astype(int), (swing - swing.mean(axis=0)) @ axis, likeness, doubt)


def _towards_end(line: Array, moved: Array, sharp: Array, task: Task) -> int:
    """1 if a cycle ends where the line is high, else -1. A leg lands against gravity, contact shakes the
    sensor, and a forearm rests where it began."""
    if not task.of_hand and abs(up := line.mean()) > 0.5:
        return 1 if up > 0 else -1
    shaking = np.log(sharp + 1e-9)
    contact = moved @ (shaking - shaking.mean()) / max(len(line) * moved.std() * shaking.std(), 1e-12)
    if task.has_impacts and abs(contact) > CONTACT:
        return 1 if contact > 0 else -1
    speed = scipy.ndimage.maximum_filter1d(np.abs(np.gradient(line)), int(RATE_HZ / 5))
    level = line - smoothed(line, POSTURE_HZ / 4)
    return 1 if level[speed <= np.percentile(speed, 20)].mean() > 0 else -1


def _tops(line: Array, posture: Array | None) -> Places:
    """The far end of each cycle. One counts unless those on both sides are far larger, so that a decrement
    is followed all the way down, however sudden."""
    tops, shape = scipy.signal.find_peaks(line, prominence=FAINT_G, width=0, wlen=int(8 * RATE_HZ))
    if len(tops) < MIN_CYCLES:
        return tops
    # The rest between two lifts is a peak too, but it does not rise above the mean around it.
    ends = (tops + np.outer([-1, 1], _nearest(tops))).clip(0, len(line) - 1)
    around = np.diff(np.cumsum(line)[ends], axis=0)[0] / np.diff(ends, axis=0)[0]
    around = around if posture is None else np.maximum(around, posture[tops])
    size = np.minimum(shape["prominences"], 4 * (line[tops] - around))
    weight = size * np.sqrt(
        shape["widths"].clip(0, np.minimum(RATE_HZ / 2, np.maximum(_nearest(tops), RATE_HZ / 4)))
    )
    reach = max(BESIDE_S * RATE_HZ, 1.5 * float(np.median(np.diff(tops))))
    firsts, stops = np.searchsorted(tops, [tops - reach, tops + reach])
    beside = [
        min(
            (weight[side].max() for side in (slice(first, own), slice(own + 1, stop)) if len(weight[side])),
            default=0,
        )
        for own, (first, stop) in enumerate(zip(firsts, stops, strict=True))
    ]
    # Cycles that fade are followed further down than any could be told by themselves.
    kept = (size >= FAINT_G) & (np.percentile(size, 90) >= MIN_CYCLE_G)
    kept &= (size >= min(MIN_CYCLE_G, MIN_SHARE / 2 * np.percentile(size, 90))) & (
        weight >= MIN_SHARE * np.array(beside)
    )
    tops, size, flanks = tops[kept], size[kept], np.array([shape["left_ips"], shape["right_ips"]])[:, kept]
    if len(tops) < MIN_CYCLES:
        return tops
    # A flat top is placed at its middle, unless its flanks take in other cycles.
    alone = np.diff(np.searchsorted(tops, flanks), axis=0)[0] == 1
    tops = np.where(alone, flanks.mean(axis=0).round().astype(int), tops)
    # Tremor in a halt is both far smaller and far faster than the cycles.
    step, large = _nearest(tops), size >= MIN_SHARE / 2 * np.percentile(size, 90)
    return np.asarray(tops[large | (step > min(RATE_HZ / SMALL_FROM_HZ, 0.7 * np.median(step[large])))])


def _nearest(tops: Places) -> Places:
    """How far each is from the nearer of its neighbours."""
    steps = np.diff(tops)
    return np.minimum(np.append(steps, steps[-1]), np.insert(steps, 0, steps[0]))


def likeness_of(swing: Array, tops: Places, apart: int = 1) -> Array:
    """Of each cycle to a later one, each at its own length and size, so that slow or small ones are like any.

    Half is in outline, which tremor on top leaves alone. Half is in detail, as peaks picked from any
    wavering are alike in outline.
    """
    taken = swing[(tops[:, None] + _nearest(tops)[:, None] * PHASES).astype(int).clip(0, len(swing) - 1)]
    both = np.array([taken, scipy.ndimage.gaussian_filter1d(taken, len(PHASES) / 20, axis=1)])
    shapes = (both - both.mean(axis=2, keepdims=True)).reshape(2, len(tops), -1)
    shapes /= np.maximum(np.linalg.norm(shapes, axis=2, keepdims=True), 1e-12)
    return np.asarray((shapes[:, apart:] * shapes[:, :-apart]).sum(axis=2).mean(axis=0))
