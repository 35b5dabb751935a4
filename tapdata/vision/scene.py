"""The hands and bodies of a video."""

import logging
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import cv2
import numpy as np

from tapdata.errors import InputError
from tapdata.kinematics.body import MIN_VISIBILITY, link_bodies
from tapdata.kinematics.tracks import (
    Condition,
    Scene,
    Trace,
    Track,
    link,
    real_rate,
)
from tapdata.schema.params import Tracking
from tapdata.schema.tasks import TASKS
from tapdata.schema.vocabulary import BODY_LANDMARKS, POSE_LANDMARKS
from tapdata.vision import google
from tapdata.vision.ahead import read_ahead
from tapdata.vision.body_networks import BodyNetworks, Figure
from tapdata.vision.body_tracker import BodyTracker
from tapdata.vision.decode import Video, VideoInfo
from tapdata.vision.hand_networks import HandNetworks
from tapdata.vision.hand_tracker import Fragment, HandTracker, split_at_cuts
from tapdata.vision.motion import is_in, is_moving_hand, is_real, may_be_hand, moving_side, rhythmic_motion
from tapdata.vision.picture import Picture
from tapdata.vision.repeats import Changes
from tapdata.vision.runtime import resolve_precision, weights_hash

# Raise this with every change under vision/ that can move a landmark: cached keypoints are keyed by it.
TRACKER_VERSION = 4
MIN_TRACK_S = 0.3

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Engine:
    """All that decides a video's keypoints, besides the video."""

    engine: str
    precision: str
    model_hash: str
    tracker_version: int = TRACKER_VERSION
    hands: bool = True
    legs: bool = False
    capture_fps: float | None = None

    @classmethod
    def choose(cls, params: Tracking) -> "Engine":
        if params.engine == "mediapipe":
            logging.getLogger(__name__).warning(google.WARNING)
            return cls(params.engine, "f32", weights_hash())
        return cls(params.engine, resolve_precision(params.precision), weights_hash())

    def for_tasks(self, tasks: Collection[str], capture_fps: float | None = None) -> "Engine":
        of_legs = {not TASKS[task].of_hand for task in tasks}
        return replace(self, hands=False in of_legs, legs=True in of_legs, capture_fps=capture_fps)


def track_video(
    path: Path,
    engine: Engine,
    cores: int = 1,
    progress: Progress | None = None,
    meanwhile: Callable[[], object] = lambda: None,
) -> tuple[Scene, VideoInfo]:
    """Follow the hands and bodies through the real frames, and note the state of the clock and picture.

    If no limb moves, the scene has the motion of whatever does. Raises `InputError` if there is neither.
    With several `cores`, it decodes ahead, and calls `meanwhile` in another thread. The result is the same.
    """
    video, changes = Video(path, engine.capture_fps), Changes()
    cv2.setNumThreads(1)  # The crops are too small to gain from more.

    def noted() -> Generator[Picture, None, None]:
        for picture in video.pictures():
            changes.note(picture)
            yield picture

    def counted(pictures: Iterator[Picture]) -> Iterator[Picture]:
        for picture in pictures:
            if progress:
                progress(picture.index + 1, video.n_packets)
            yield picture

    threads = 1 if cores < 4 else 2  # for the networks, which gain little from more
    with read_ahead(noted(), meanwhile) if cores > 1 else nullcontext(noted()) as pictures:
        fragments, bodies = _follow(counted(pictures), engine, threads)
    info, clock = video.info(), changes.clock()
    hands = _lasting(
        link([_hand_track(fragment) for whole in fragments for fragment in split_at_cuts(whole)])
    )
    hands, bodies = (_lasting([clock.mended(one, one.frame) for one in own]) for own in (hands, bodies))
    # A picture with nobody in it may be still by itself.
    shown_s = {time_s for track in (*hands, *bodies) for time_s in track.time_s.tolist()}
    conditions = [
        one for one in clock.conditions if one.condition != "frozen" or not shown_s or one.start_s in shown_s
    ]
    if video.playback:
        kind = "slow_motion" if video.playback.is_sure else "perhaps_slow_motion"
        conditions.append(Condition(kind, 0, info.duration_s, video.playback.factor))
    motion = None
    if not (any(map(is_moving_hand, hands)) or (engine.legs and bodies)):
        motion = rhythmic_motion(video, changes.heat, clock, is_foot=not engine.hands)
    if motion:
        # A hand that moves in a leg's video is no foot.
        seen = hands if engine.hands else _hands_alone(video, engine, threads)
        real = [hand for hand in seen if is_real(hand)]
        if any(is_in(hand, motion.where) for hand in real) or not may_be_hand(motion.where, bodies):
            motion = None
        else:
            conditions += moving_side(motion.where, bodies, info.duration_s)
            hands = [hand for hand in hands if hand in real]
    if not hands and not (engine.legs and bodies) and not motion:
        raise InputError(path, _nothing_found(engine, info))
    conditions += _picture_conditions(hands, fragments)
    return video_scene(hands, bodies, info, conditions, motion.trace if motion else None), info


def video_scene(
    hands: list[Track],
    bodies: list[Track],
    info: VideoInfo,
    conditions: list[Condition],
    motion: Trace | None,
) -> Scene:
    size, fps = (info.width_px, info.height_px), real_rate(info.fps, conditions)
    return Scene(hands, fps, info.duration_s, *size, info.n_damaged_frames, 0.0, bodies, conditions, motion)


def _follow(pictures: Iterator[Picture], engine: Engine, threads: int) -> tuple[list[Fragment], list[Track]]:
    """The pieces of the hands' tracks, and the bodies."""
    people = BodyTracker(_body_networks(engine.precision, threads), engine.legs)
    watched = people.watch(pictures)
    fragments: list[Fragment] = []
    if not engine.hands:
        deque(watched, maxlen=0)
    elif engine.engine == "mediapipe":
        fragments = google.track(watched)
    else:
        fragments = HandTracker(_hand_networks(engine.precision, threads), people.wrists).run(watched)
    pieces = ([seen for seen in one if seen.visibility.max() >= MIN_VISIBILITY] for one in people.fragments())
    return fragments, link_bodies([_body_track(figures) for figures in pieces if figures])


def _hands_alone(video: Video, engine: Engine, threads: int) -> list[Track]:
    tracker = HandTracker(_hand_networks(engine.precision, threads), list)
    return _lasting([_hand_track(fragment) for fragment in tracker.run(video.pictures())])


def _lasting(tracks: list[Track]) -> list[Track]:
    """A hand needs three frames, and a body, which is only glanced at, two."""
    return [
        one
        for one in tracks
        if np.ptp(one.time_s) >= MIN_TRACK_S and len(one.frame) > 1 + (one.side() is not None)
    ]


def _picture_conditions(hands: list[Track], fragments: list[Fragment]) -> Iterator[Condition]:
    judged = {
        seen.points_px.tobytes(): seen for one in fragments for seen in one if np.isfinite(seen.sharpness)
    }
    for place, hand in enumerate(hands):
        for time_s, points in zip(hand.time_s.tolist(), hand.points_px, strict=True):
            for kind in ("sharpness", "quantiser") if (seen := judged.get(points.tobytes())) else ():
                if np.isfinite(value := getattr(seen, kind)):
                    yield Condition(kind, time_s, time_s, value, place)


def _nothing_found(engine: Engine, info: VideoInfo) -> str:
    if info.duration_s < 2 * MIN_TRACK_S:
        return f"the video lasts {info.duration_s:.1f} s, too short to show tapping."
    if engine.hands:
        return f"no hand was found in its {info.n_frames} frames. The hand must be in view and well lit."
    return (
        f"no person was found in its {info.n_frames} frames. A leg task needs the whole body, face included."
    )


_hand_networks, _body_networks = cache(HandNetworks), cache(BodyNetworks)


def _hand_track(fragment: Fragment) -> Track:
    confidence = np.array([seen.confidence for seen in fragment], np.float32)
    return Track(
        frame=np.array([seen.frame for seen in fragment]),
        time_s=np.array([seen.time_s for seen in fragment]),
        points_px=np.array([seen.points_px for seen in fragment]),
        confidence=confidence[:, None].repeat(21, axis=1),
        resting=np.array([seen.resting for seen in fragment]),
        right_probability=float(np.mean([seen.right_probability for seen in fragment])),
    )


def _body_track(figures: list[Figure]) -> Track:
    values = np.full((len(figures), len(BODY_LANDMARKS), 3), np.nan, np.float32)
    values[:, : len(POSE_LANDMARKS)] = [
        np.column_stack([seen.points_px, seen.visibility]) for seen in figures
    ]
    values[values[..., 2] < MIN_VISIBILITY] = np.nan
    return Track(
        frame=np.array([seen.frame for seen in figures]),
        time_s=np.array([seen.time_s for seen in figures]),
        points_px=values[..., :2],
        confidence=values[..., 2],
        resting=np.array([seen.resting for seen in figures]),
        right_probability=None,
    )
