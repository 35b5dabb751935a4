"""The hands and bodies of a video."""

import logging
from collections import deque
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import cv2
import numpy as np

from tapdata.errors import InputError
from tapdata.kinematics.body import MIN_VISIBILITY, link_bodies
from tapdata.kinematics.tracks import Scene, Track, link
from tapdata.schema.params import Tracking
from tapdata.schema.tasks import TASKS
from tapdata.schema.vocabulary import BODY_LANDMARKS, POSE_LANDMARKS
from tapdata.vision import google
from tapdata.vision.body_networks import BodyNetworks, Figure
from tapdata.vision.body_tracker import BodyTracker
from tapdata.vision.decode import Video, VideoInfo
from tapdata.vision.hand_networks import HandNetworks
from tapdata.vision.hand_tracker import Fragment, HandTracker
from tapdata.vision.picture import Picture
from tapdata.vision.runtime import resolve_precision, weights_hash

# Raise this with every change under vision/ that can move a landmark: cached keypoints are keyed by it.
TRACKER_VERSION = 2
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

    @classmethod
    def choose(cls, params: Tracking) -> "Engine":
        if params.engine == "mediapipe":
            logging.getLogger(__name__).warning(google.WARNING)
            return cls(params.engine, "f32", weights_hash())
        return cls(params.engine, resolve_precision(params.precision), weights_hash())

    def for_tasks(self, tasks: Collection[str]) -> "Engine":
        of_legs = {not TASKS[task].of_hand for task in tasks}
        return replace(self, hands=False in of_legs, legs=True in of_legs)


def track_video(
    path: Path, engine: Engine, threads: int = 1, progress: Progress | None = None
) -> tuple[Scene, VideoInfo]:
    video = Video(path)
    cv2.setNumThreads(1)  # The crops are too small to gain from more.

    def pictures() -> Iterator[Picture]:
        for picture in video.pictures():
            if progress:
                progress(picture.index + 1, video.n_packets)
            yield picture

    people = BodyTracker(_body_networks(engine.precision, threads), engine.legs)
    watched = people.watch(pictures())
    fragments: list[Fragment] = []
    if not engine.hands:
        deque(watched, maxlen=0)
    elif engine.engine == "mediapipe":
        fragments = google.track(watched)
    else:
        fragments = HandTracker(_hand_networks(engine.precision, threads), people.wrists).run(watched)
    hands = link([_hand_track(fragment) for fragment in fragments])
    hands = [track for track in hands if len(track.frame) > 2 and np.ptp(track.time_s) >= MIN_TRACK_S]
    fragments_of_bodies = [
        [seen for seen in figures if seen.visibility.max() >= MIN_VISIBILITY]
        for figures in people.fragments()
    ]
    bodies = link_bodies([_body_track(figures) for figures in fragments_of_bodies if figures])
    bodies = [track for track in bodies if np.ptp(track.time_s) >= MIN_TRACK_S]
    info = video.info()
    if not hands and not (engine.legs and bodies):
        raise InputError(path, _nothing_found(engine, info))
    return video_scene(hands, bodies, info), info


def video_scene(hands: list[Track], bodies: list[Track], info: VideoInfo) -> Scene:
    size = info.width_px, info.height_px
    return Scene(hands, info.fps, info.duration_s, *size, info.n_damaged_frames, bodies=bodies)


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
