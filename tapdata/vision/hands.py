"""The hands of a video, by either engine."""

import logging
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import cv2
import numpy as np

from tapdata.errors import InputError
from tapdata.kinematics.tracks import Hands, HandTrack, link
from tapdata.schema.params import Tracking
from tapdata.vision import google
from tapdata.vision.decode import Video, VideoInfo
from tapdata.vision.networks import HandNetworks
from tapdata.vision.picture import Picture
from tapdata.vision.runtime import resolve_precision, weights_hash
from tapdata.vision.tracker import Fragment, Tracker

# Raise this with every change under vision/ that can move a landmark: cached keypoints are keyed by it.
TRACKER_VERSION = 1
MIN_TRACK_S = 0.3

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Engine:
    """All that decides a video's keypoints, besides the video."""

    engine: str
    precision: str
    model_hash: str
    tracker_version: int = TRACKER_VERSION

    @classmethod
    def choose(cls, params: Tracking) -> "Engine":
        if params.engine == "mediapipe":
            logging.getLogger(__name__).warning(google.WARNING)
            return cls(params.engine, "f32", weights_hash())
        return cls(params.engine, resolve_precision(params.precision), weights_hash())


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def track_video(
    path: Path, engine: Engine, threads: int = 1, progress: Progress | None = None
) -> tuple[Hands, VideoInfo]:
    video = Video(path)

    def pictures() -> Iterator[Picture]:
        for picture in video.pictures():
            if progress:
                progress(picture.index + 1, video.n_packets)
            yield picture

    if engine.engine == "mediapipe":
        fragments = google.track(pictures())
    else:
        fragments = Tracker(_networks(engine.precision, threads)).run(pictures())
    tracks = link([_as_track(fragment) for fragment in fragments])
    tracks = [track for track in tracks if len(track.frame) > 2 and np.ptp(track.time_s) >= MIN_TRACK_S]
    info = video.info()
    if not tracks and info.duration_s < 2 * MIN_TRACK_S:
        raise InputError(path, f"the video lasts {info.duration_s:.1f} s, too short to show tapping.")
    if not tracks:
        reason = f"no hand was found in its {info.n_frames} frames. The hand must be in view and well lit."
        raise InputError(path, reason)
    return video_hands(tracks, info), info


def video_hands(tracks: list[HandTrack], info: VideoInfo) -> Hands:
    return Hands(tracks, info.fps, info.duration_s, info.width_px, info.height_px, info.n_damaged_frames)


@cache
def _networks(precision: str, threads: int) -> HandNetworks:
    cv2.setNumThreads(1)  # The crops are too small to gain from more.
    return HandNetworks(precision, threads)


def _as_track(fragment: Fragment) -> HandTrack:
    confidence = np.array([seen.confidence for seen in fragment], np.float32)
    return HandTrack(
        frame=np.array([seen.frame for seen in fragment]),
        time_s=np.array([seen.time_s for seen in fragment]),
        points_px=np.array([seen.points_px for seen in fragment]),
        confidence=confidence[:, None].repeat(21, axis=1),
        resting=np.array([seen.resting for seen in fragment]),
        right_probability=float(np.mean([seen.right_probability for seen in fragment])),
    )
