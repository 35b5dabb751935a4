"""Left or right, for imported hands whose file does not say, or whose labels cannot be trusted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tapdata.kinematics.tracks import Array, Track, palm_length
from tapdata.schema.vocabulary import INDEX_MCP, PINKY_MCP, WRIST

PALM, BENDING = [WRIST, INDEX_MCP, PINKY_MCP], [2, 3, 4, 8, 12, 16, 20]  # the thumb, and the fingertips
BY_POSITION = 0.6  # below CONFIDENT_SIDE: the camera may not face the patient
MIN_SHARE_TOGETHER = 0.2


def right_by_shape(points: Array) -> float | None:
    """From x, y and depth. Thumb and fingers bend toward the palm, which tells a hand from its mirror image.

    The result is the share of that bending, over the frames, that is a right hand's. It does not depend
    on the unit of depth. None if there is no depth.
    """
    if points.shape[-1] < 3:
        return None
    wrist = points[:, WRIST]
    normal = np.cross(points[:, INDEX_MCP] - wrist, points[:, PINKY_MCP] - wrist)
    bend = ((points[:, BENDING].mean(axis=1) - points[:, PALM].mean(axis=1)) * normal).sum(axis=-1)
    bend = bend[np.isfinite(bend) & (palm_length(points[..., :2]) > 0)]
    return float(bend[bend > 0].sum() / np.abs(bend).sum()) if bend.any() else None


def sides_by_position(tracks: Sequence[Track]) -> list[Track]:
    """A hand with no side takes one from the hand most often seen with it. Facing the camera, a person's
    right hand is on the picture's left."""
    placed = []
    for track in tracks:
        others = [other for other in tracks if other is not track and track.right_probability is None]
        other = max(others, key=lambda one: np.isin(track.frame, one.frame).sum(), default=None)
        if other and (own := np.isin(track.frame, other.frame)).mean() >= MIN_SHARE_TOGETHER:
            theirs = np.isin(other.frame, track.frame)
            leftmost = np.nanmean(track.points_px[own, :, 0]) < np.nanmean(other.points_px[theirs, :, 0])
            track = replace(track, right_probability=BY_POSITION if leftmost else 1 - BY_POSITION)
        placed.append(track)
    return placed
