"""Each video's landmarks, kept by its content and the engine, so that no video is tracked twice.

This module is what a worker process loads: it imports nothing that tracking does not need.
"""

import hashlib
import json
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from tapdata.errors import InputError
from tapdata.formats.files import content_hash
from tapdata.kinematics.tracks import Scene, Track
from tapdata.store.layout import cache_path, replacing
from tapdata.vision.decode import VideoInfo
from tapdata.vision.scene import Engine, track_video, video_scene

ARRAYS = ("frame", "time_s", "points_px", "confidence", "resting")


def entry_path(study: Path, sha256: str, engine: Engine) -> Path:
    key = hashlib.sha256(json.dumps(asdict(engine)).encode()).hexdigest()[:16]
    return cache_path(study, f"{sha256}-{key}.npz")


def is_whole(entry: Path) -> bool:
    try:
        with zipfile.ZipFile(entry) as archive:
            return archive.testzip() is None
    except (OSError, zipfile.BadZipFile):
        return False


def fill(entry: Path, video: Path, sha256: str, engine: Engine) -> None:
    """Track a video into its entry. A refusal is kept too: a long handless video is costly to find out."""
    arrays: dict[str, Any] = {}
    try:
        scene, info = track_video(video, engine)
    except InputError as error:
        facts: dict[str, Any] = {"refused": error.reason}
    else:
        tracks = [*scene.hands, *scene.bodies]
        facts = {
            "info": asdict(info),
            "n_hands": len(scene.hands),
            "right": [one.right_probability for one in tracks],
        }
        arrays = {f"{name}{n}": getattr(track, name) for n, track in enumerate(tracks) for name in ARRAYS}
    if content_hash(video) != sha256:
        raise InputError(video, "the file changed during the run. Run again.")
    with replacing(entry) as scratch, scratch.open("wb") as file:
        np.savez(file, facts=json.dumps(facts), **arrays)


def load(entry: Path, video: Path) -> tuple[Scene, VideoInfo]:
    with np.load(entry) as saved:
        facts = json.loads(saved["facts"].item())
        if "refused" in facts:
            raise InputError(video, facts["refused"])
        tracks = [
            Track(**{name: saved[f"{name}{n}"] for name in ARRAYS}, right_probability=right)
            for n, right in enumerate(facts["right"])
        ]
    info = VideoInfo(**facts["info"])
    return video_scene(tracks[: facts["n_hands"]], tracks[facts["n_hands"] :], info), info
