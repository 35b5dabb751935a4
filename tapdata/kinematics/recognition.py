"""Which task a limb's cycles look like, from the parts of it that move with them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import NDArray

from tapdata.kinematics.body import point
from tapdata.kinematics.cycles import Tap
from tapdata.kinematics.limbs import Limb
from tapdata.kinematics.measures import knee, toe
from tapdata.kinematics.tracks import Array, Track, distance
from tapdata.schema.tasks import TASKS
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


@dataclass(frozen=True)
class Travel:
    """How far a limb's parts move in each cycle, in the limb's own size."""

    points: Array  # (taps, start and top, landmarks, 2)
    track: Track

    @cached_property
    def turn(self) -> Array:
        return _travel(self.points[:, :, PINKY_MCP] - self.points[:, :, INDEX_MCP])

    @cached_property
    def curl(self) -> Array:
        return np.minimum(*(_travel(distance(self.points, WRIST, tip)[..., None]) for tip in FINGERTIPS[2:]))

    @cached_property
    def pinch(self) -> Array:
        return _travel(distance(self.points, THUMB_TIP, INDEX_TIP)[..., None])

    @cached_property
    def lifts(self) -> tuple[Array, Array]:
        """Of the knee and of the toe."""
        points = self.points
        if np.isfinite(neck := point(points.reshape(-1, *points.shape[2:]), "neck")).all():
            points = points - neck.reshape(len(points), 2, 1, -1)
        return _travel(points[:, :, knee(self.track)]), _travel(points[:, :, toe(self.track)])


def turns(travel: Travel) -> NDArray[np.bool_]:
    return travel.turn > TURNED


def curls(travel: Travel) -> NDArray[np.bool_]:
    return (travel.curl > CURLED) & ~turns(travel)


def pinches(travel: Travel) -> NDArray[np.bool_]:
    alone = np.maximum(travel.turn, travel.curl) < 0.25 * travel.pinch
    return (travel.pinch > PINCHED) & alone & ~turns(travel) & ~curls(travel)


def lifts_knee(travel: Travel) -> NDArray[np.bool_]:
    return travel.lifts[0] > MAX_KNEE_SHARE * travel.lifts[1]


def lifts_toe(travel: Travel) -> NDArray[np.bool_]:
    return travel.lifts[0] < MIN_KNEE_SHARE * travel.lifts[1]


def looks_like(limb: Limb, taps: Sequence[Tap]) -> str | None:
    """The task that most of the cycles clearly are."""
    ((task, count),) = Counter(tasks_seen(limb, taps).tolist()).most_common(1)
    return task if task and count > len(taps) / 2 else None


def tasks_seen(limb: Limb, taps: Sequence[Tap]) -> NDArray[np.str_]:
    """For each cycle, the task that it and those around it clearly are, or the empty text."""
    frames = np.searchsorted(limb.track.time_s, [(tap.start_s, tap.peak_s) for tap in taps])
    points = limb.track.points[(frames - [1, 0]).clip(0, len(limb.track.frame) - 1)] / limb.size_px
    travel = Travel(points, limb.track)
    alike = [task for task in TASKS.values() if task.of_hand == limb.task.of_hand]
    verdicts = {task.name: task.recognize(travel) for task in alike if task.recognize}
    return np.select(list(verdicts.values()), list(verdicts), "")


def of_other_task(limb: Limb, taps: Sequence[Tap]) -> NDArray[np.bool_]:
    """True for the cycles in a run of another task."""
    other = ~np.isin(tasks_seen(limb, taps), ["", limb.task.name])
    # Some people tap with the whole hand for a moment.
    return np.asarray(
        scipy.ndimage.binary_opening(other, np.ones(LONG_RUN if limb.task.closed_below else SHORT_RUN))
    )


def is_side_on(limb: Limb, taps: Sequence[Tap]) -> bool:
    """Whether the forearm points well away from the camera, so that its turn is distorted."""
    during = (limb.track.time_s >= taps[0].start_s) & (limb.track.time_s <= taps[-1].end_s)
    points = limb.track.points_px[during]
    along, across = distance(points, WRIST, MIDDLE_MCP), distance(points, INDEX_MCP, PINKY_MCP)
    known = np.isfinite(along + across)
    return bool(known.any() and np.median(along[known]) > SIDE_ON * np.percentile(across[known], 90))


def _travel(places: Array) -> Array:
    """From start to top, as is usual around each cycle. NaN, which fails every test, if mostly missing."""
    moved = np.linalg.norm(places[:, 1] - places[:, 0], axis=-1)
    usual = scipy.ndimage.median_filter(
        np.nan_to_num(moved, nan=np.inf), min(NEIGHBOURS, len(moved) | 1), mode="mirror"
    )
    return np.where(np.isinf(usual), np.nan, usual)
