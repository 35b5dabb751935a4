"""What the finger's slow swing tells where its impacts do not show."""

from itertools import pairwise

import numpy as np

from tapdata.inertial.impacts import Places
from tapdata.inertial.sensors import RATE_HZ
from tapdata.kinematics.tracks import Array

SWING_HZ = 9.0
# A tap's swing is compared without its ends, where the impacts are.
PHASES, STRETCHES = np.linspace(0.12, 0.88, 24), np.linspace(0.8, 1.25, 19)
MIN_LIKENESS, MIN_SIZE, MIN_MODELS = 0.8, 0.35, 3
CLEAR_OF_IMPACT_S = 0.2


def missed(swing: Array, impacts: Places, first: int, stop: int) -> Places:
    """The ends of swings that are like the taps' own, but show no impact. They would pass for halts.

    From each impact it steps to either side, for as long as such swings follow each other.
    """
    steps = np.diff(impacts)
    if len(steps) < MIN_MODELS:
        return impacts[:0]
    period = float(np.percentile(steps, 25))
    whole = np.flatnonzero(np.abs(steps / period - 1) < 0.25)
    shapes = _shapes(swing, impacts[whole], steps[whole])
    if len(whole) < MIN_MODELS or not (length := np.linalg.norm(model := shapes.mean(axis=0))):
        return impacts[:0]
    sizes, lengths = shapes @ model / length, np.round(STRETCHES * period).astype(int)
    known = impacts.tolist()
    for way in (1, -1):
        for place in impacts.tolist():
            size = float(np.interp(place, impacts[whole], sizes))
            while True:
                ahead = [way * (other - place) for other in known if way * (other - place) > 0]
                room = min(ahead) - 0.7 * period if ahead else stop - 1 - place if way > 0 else place - first
                if not len(fitting := lengths[lengths <= room]):
                    break
                found = _shapes(swing, place - fitting * (way < 0), fitting)
                along = found @ model / length
                best = int((likeness := along / np.maximum(np.linalg.norm(found, axis=1), 1e-12)).argmax())
                if likeness[best] < MIN_LIKENESS or along[best] < MIN_SIZE * size:
                    break
                place, size = place + way * int(fitting[best]), (size + along[best]) / 2
                # Going back, that is where the tap begins. It is an impact only if another tap ends there.
                before = _shapes(swing, place - lengths, lengths) @ model / length
                if way < 0 and before.max() < 0.6 * size:
                    break
                known.append(place)
    return np.sort(np.array(known[len(impacts) :], int))


def between(swing: Array, impacts: Places) -> float:
    """How much the finger moves well away from its impacts. Infinite if they follow too closely to tell."""
    reach = round(CLEAR_OF_IMPACT_S * RATE_HZ)
    spans = [swing[early + reach : late - reach] for early, late in pairwise(impacts)]
    moved = [np.linalg.norm(span.std(axis=0)) if len(span) > reach / 2 else np.inf for span in spans]
    return float(sorted(map(float, moved))[len(moved) // 2])


def _shapes(swing: Array, starts: Places, lengths: Places) -> Array:
    taken = swing[np.round(starts[:, None] + lengths[:, None] * PHASES).astype(int).clip(0, len(swing) - 1)]
    return np.asarray((taken - taken.mean(axis=1, keepdims=True)).reshape(len(starts), 3 * len(PHASES)))
