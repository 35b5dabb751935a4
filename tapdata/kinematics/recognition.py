"""Which task a limb's cycles look like, from the parts of it that move with them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import NDArray

from tapdata.kinematics.body import point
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
NEIGHBOURS, SHORT_RUN, LONG_RUN = 5, 3, 7
SIDE_ON = 0.75  # palm length over knuckle width: about 1.5 from the side, and this at 30° from end-on


def looks_like(limb: Limb, taps: Sequence[Tap]) -> str | None:
    """The task that most of the cycles clearly are."""
    ((task, count),) = Counter(tasks_seen(limb, taps).tolist()).most_common(1)
    return task if task and count > len(taps) / 2 else None


def tasks_seen(limb: Limb, taps: Sequence[Tap]) -> NDArray[np.str_]:
    """For each cycle, the task that it and those around it clearly are, or the empty text."""
    frames = np.searchsorted(limb.track.time_s, [(tap.start_s, tap.peak_s) for tap in taps])
    points = limb.track.points_px[(frames - [1, 0]).clip(0, len(limb.track.frame) - 1)] / limb.size_px
    return _hand_tasks(points) if limb.task.limb == "hand" else _leg_tasks(points, limb)


def of_other_task(limb: Limb, taps: Sequence[Tap]) -> NDArray[np.bool_]:
    """True for the cycles in a run of another task."""
    other = ~np.isin(tasks_seen(limb, taps), ["", limb.task.name])
    # Some people tap with the whole hand for a moment.
    return np.asarray(
        scipy.ndimage.binary_opening(
            other, np.ones(LONG_RUN if limb.task.name == "finger_tapping" else SHORT_RUN)
        )
    )


def is_side_on(limb: Limb, taps: Sequence[Tap]) -> bool:
    """Whether the forearm points well away from the camera, so that its turn is distorted."""
    during = (limb.track.time_s >= taps[0].start_s) & (limb.track.time_s <= taps[-1].end_s)
    points = limb.track.points_px[during]
    along, across = distance(points, WRIST, MIDDLE_MCP), distance(points, INDEX_MCP, PINKY_MCP)
    known = np.isfinite(along + across)
    return bool(known.any() and np.median(along[known]) > SIDE_ON * np.percentile(across[known], 90))


def _hand_tasks(points: Array) -> NDArray[np.str_]:
    """Points are shaped (taps, start and top, landmarks, 2)."""
    turn = _travel(points[:, :, PINKY_MCP] - points[:, :, INDEX_MCP])
    curl = np.minimum(*(_travel(distance(points, WRIST, tip)[..., None]) for tip in FINGERTIPS[2:]))
    pinch = _travel(distance(points, THUMB_TIP, INDEX_TIP)[..., None])
    pinching = (pinch > PINCHED) & (np.maximum(turn, curl) < 0.25 * pinch)
    return np.select(
        [turn > TURNED, curl > CURLED, pinching],
        ["pronation_supination", "hand_movements", "finger_tapping"],
        "",
    )


def _leg_tasks(points: Array, limb: Limb) -> NDArray[np.str_]:
    if np.isfinite(neck := point(points.reshape(-1, *points.shape[2:]), "neck")).all():
        points = points - neck.reshape(-1, 2, 1, 2)
    knee_lift, toe_lift = (_travel(points[:, :, part(limb.track)]) for part in (knee, toe))
    return np.select(
        [knee_lift > MAX_KNEE_SHARE * toe_lift, knee_lift < MIN_KNEE_SHARE * toe_lift],
        ["leg_agility", "toe_tapping"],
        "",
    )


def _travel(places: Array) -> Array:
    """From start to top, as is usual around each cycle. NaN, which fails every test, if mostly missing."""
    moved = np.linalg.norm(places[:, 1] - places[:, 0], axis=-1)
    usual = scipy.ndimage.median_filter(
        np.nan_to_num(moved, nan=np.inf), min(NEIGHBOURS, len(moved) | 1), mode="mirror"
    )
    return np.where(np.isinf(usual), np.nan, usual)
