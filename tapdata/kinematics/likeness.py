"""Which task a limb's cycles look like, from the parts of it that move with them."""

from collections.abc import Sequence

import numpy as np

from tapdata.kinematics.cycles import Tap
from tapdata.kinematics.limbs import Limb
from tapdata.kinematics.tasks import knee, toe
from tapdata.kinematics.tracks import Array, distance
from tapdata.schema.vocabulary import (
    FINGERTIPS,
    INDEX_MCP,
    INDEX_TIP,
    MIDDLE_MCP,
    PINKY_MCP,
    THUMB_TIP,
    WRIST,
)

# In palm lengths, from the start of a cycle to its top.
TURNED, CURLED, PINCHED = 0.45, 0.65, 0.3
MIN_KNEE_SHARE, MAX_KNEE_SHARE = 0.25, 0.5  # of the toe's lift
SIDE_ON = 1.2  # palm length over knuckle width; it is about 1.5 from the side, and 0 end-on


def looks_like(limb: Limb, taps: Sequence[Tap]) -> str | None:
    """The task that the cycles clearly are."""
    frames = np.searchsorted(limb.track.time_s, [(tap.start_s, tap.peak_s) for tap in taps])
    points = limb.track.points_px[(frames - [1, 0]).clip(0, len(limb.track.frame) - 1)] / limb.size_px
    return _hand_task(points) if limb.task.limb == "hand" else _leg_task(points, limb)


def is_side_on(limb: Limb, taps: Sequence[Tap]) -> bool:
    """Whether the forearm lies across the picture, so that its turn is foreshortened."""
    during = (limb.track.time_s >= taps[0].start_s) & (limb.track.time_s <= taps[-1].end_s)
    points = limb.track.points_px[during]
    along, across = distance(points, WRIST, MIDDLE_MCP), distance(points, INDEX_MCP, PINKY_MCP)
    known = np.isfinite(along + across)
    return bool(known.any() and np.median(along[known]) > SIDE_ON * np.percentile(across[known], 90))


def _hand_task(points: Array) -> str | None:
    """Points are shaped (taps, start and top, landmarks, 2)."""
    knuckles = points[:, :, PINKY_MCP] - points[:, :, INDEX_MCP]
    turn = _usual(np.linalg.norm(knuckles[:, 1] - knuckles[:, 0], axis=-1))
    curl = min(_change(distance(points, WRIST, tip)) for tip in FINGERTIPS[2:])
    pinch = _change(distance(points, THUMB_TIP, INDEX_TIP))
    if turn > TURNED:
        return "pronation_supination"
    if curl > CURLED:
        return "hand_movements"
    if pinch > PINCHED and turn < 0.25 * pinch and curl < 0.25 * pinch:
        return "finger_tapping"
    return None


def _leg_task(points: Array, limb: Limb) -> str | None:
    knee_lift, toe_lift = (_change(points[:, :, part(limb.track), 1]) for part in (knee, toe))
    if knee_lift > MAX_KNEE_SHARE * toe_lift:
        return "leg_agility"
    return "toe_tapping" if knee_lift < MIN_KNEE_SHARE * toe_lift else None


def _change(values: Array) -> float:
    return abs(_usual(values[:, 1] - values[:, 0]))


def _usual(values: Array) -> float:
    """NaN, which fails every test, where the landmarks are missing."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
