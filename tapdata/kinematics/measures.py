"""Each task's signal from a limb's landmarks, frame by frame."""

import numpy as np

from tapdata.kinematics.body import LEFT_LEG, RIGHT_LEG, downward, point
from tapdata.kinematics.geometry import hull_area, running_mean, steady_palm, turn_deg
from tapdata.kinematics.tracks import Array, Track, distance, hand_size_px, palm_length
from tapdata.schema.tasks import Task
from tapdata.schema.vocabulary import (
    BODY,
    FACE_LANDMARKS,
    FINGERTIPS,
    HAND_LANDMARKS,
    INDEX_TIP,
    PINKY_TIP,
    THUMB_TIP,
    WRIST,
)

NECK_S = 0.2


def thumb_index_distance(hand: Track, fps: float) -> Array:
    apart, palm = distance(hand.points_px, THUMB_TIP, INDEX_TIP), palm_length(hand.points_px)
    seen, value = np.isfinite(apart) & (palm > 0), np.full(len(apart), np.nan)
    value[seen] = apart[seen].astype(float) / steady_palm(palm[seen], fps)
    return value


def hand_area(hand: Track, fps: float) -> Array:
    return hull_area(hand.points_px[:, [WRIST, *FINGERTIPS]].astype(float))


def forearm_angle(hand: Track, fps: float) -> Array:
    across = hand.points_px[:, PINKY_TIP] - hand.points_px[:, THUMB_TIP]
    return turn_deg(across.astype(float), shortest=0.3 * hand_size_px(hand.points_px))


def toe(leg: Track) -> int:
    """The small toe, as in the paper, unless the tracker has only the big one or sees that far better."""
    small, big = (BODY[f"{leg.side()}_{name}"] for name in ("small_toe", "foot_index"))
    seen = np.isfinite(leg.points_px[:, [small, big], 1]).sum(axis=0)
    return small if seen[0] > 0.8 * seen[1] else big


def knee(leg: Track) -> int:
    return BODY[f"{leg.side()}_knee"]


def toe_height(leg: Track, fps: float) -> Array:
    return (_anchor(leg) - leg.points_px[:, toe(leg)]) @ downward(leg.points_px)


def knee_lift(leg: Track, fps: float) -> Array:
    offset = (_anchor(leg) - leg.points_px[:, knee(leg)]).astype(float)
    return -np.linalg.norm(offset, axis=1) if _has_neck(leg) else offset[:, 1]


def _has_neck(leg: Track) -> bool:
    return bool(np.isfinite(point(leg.points_px, "neck")).mean() > 0.5)


def _anchor(leg: Track) -> Array:
    """The neck, which takes out the camera's sway; the picture's corner where no neck is tracked."""
    if not _has_neck(leg):
        return np.zeros((len(leg.frame), 2))
    # Its own quick movement is noise, but what most of the body shares is the camera's.
    # The face is left out, so that a bundle, which has none, measures the same.
    unused = [*range(len(FACE_LANDMARKS)), *(LEFT_LEG if leg.side() == "left" else RIGHT_LEG)]
    others = np.delete(leg.points_px, unused, axis=1).swapaxes(0, 1)
    quick = np.ma.masked_invalid(
        [one - running_mean(leg.time_s, one, NECK_S) for one in others if np.isfinite(one).any()]
    )
    return np.asarray(
        running_mean(leg.time_s, point(leg.points_px, "neck"), NECK_S) + np.ma.median(quick, axis=0).filled(0)
    )


def needed_points(task: Task, limb: Track) -> list[int]:
    if task.of_hand:
        return [HAND_LANDMARKS.index(name) for name in task.landmarks]
    return [toe(limb) if name == "foot_index" else BODY[f"{limb.side()}_{name}"] for name in task.landmarks]


def lacking(task: Task, limb: Track) -> list[str]:
    """The names of the needed landmarks that the limb has in no frame."""
    names = HAND_LANDMARKS if task.of_hand else list(BODY)
    needed = needed_points(task, limb)
    return [names[index] for index in needed if not np.isfinite(limb.points_px[:, index]).any()]
