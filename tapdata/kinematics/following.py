"""Which of a file's detections are one hand or body, when each frame lists them in any order."""

import numpy as np
import scipy
from numpy.typing import NDArray

from tapdata.kinematics.tracks import Array

# Distances are in diagonals of the box around the landmarks.
SAME_HAND, SAME_BODY = 0.15, 0.01  # Trackers sometimes report one twice, but people may overlap.
MAX_STEP, MAX_SPEED_PER_S = 0.6, 5.0
MAX_GAP_S = 0.3


def follow(time_s: Array, points: Array, bodies: bool = False) -> NDArray[np.integer]:
    """The piece of track that each detection belongs to, or -1 for a second sighting in one frame.

    Detections are in time order, and each has a landmark that is not NaN.
    """
    low, high = np.nanmin(points, axis=1), np.nanmax(points, axis=1)
    centre, size = np.nanmean(points, axis=1), np.maximum(np.linalg.norm(high - low, axis=1), 1e-6)
    same_px = size * (SAME_BODY if bodies else SAME_HAND)
    piece = np.full(len(points), -1)
    latest = np.empty(0, int)  # the last detection of each piece that may go on
    n_pieces = 0
    for frame in np.split(np.arange(len(points)), np.flatnonzero(np.diff(time_s)) + 1):
        now = np.array([new for n, new in enumerate(frame) if not _seen(points, same_px, frame[:n], new)])
        latest = latest[time_s[now[0]] - time_s[latest] <= MAX_GAP_S]
        apart = np.linalg.norm(centre[latest, None] - centre[now], axis=-1)
        apart /= np.maximum(size[latest, None], size[now])
        gap_s = time_s[now[0]] - time_s[latest, None]
        near = apart <= MAX_STEP + MAX_SPEED_PER_S * np.minimum(gap_s, 0.1)
        old, new = scipy.optimize.linear_sum_assignment(np.where(near, apart + gap_s, 1e6))
        old, new = old[near[old, new]], new[near[old, new]]
        piece[now[new]] = piece[latest[old]]
        for detection in np.delete(now, new):
            piece[detection], n_pieces = n_pieces, n_pieces + 1
        latest = np.concatenate([np.delete(latest, old), now])
    return piece


def _seen(points: Array, same_px: Array, earlier: NDArray[np.integer], new: int) -> bool:
    for other in earlier:
        apart = np.linalg.norm(points[other] - points[new], axis=-1)
        if (known := np.isfinite(apart)).any() and apart[known].mean() < same_px[new]:
            return True
    return False
