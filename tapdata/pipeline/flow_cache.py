"""Each video's optical flow, kept by its content and its trials' hands and spans."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tapdata.plugins import Samples
from tapdata.store.layout import replacing
from tapdata.vision.flow import FLOW_VERSION, Subject, hand_flow


def entry_path(study: Path, sha256: str, subjects: Sequence[Subject]) -> Path:
    key = hashlib.sha256(repr([FLOW_VERSION, [(one.start_s, one.end_s) for one in subjects]]).encode())
    for subject in subjects:
        key.update(subject.track.points_px.tobytes())
    return study / ".tapdata" / "cache" / f"{sha256}-flow-{key.hexdigest()[:16]}.npz"


def fill(entry: Path, video: Path, subjects: Sequence[Subject]) -> None:
    arrays = [np.array([flow.time_s, flow.value]) for flow in hand_flow(video, subjects)]
    with replacing(entry) as scratch, scratch.open("wb") as file:
        np.savez(file, *arrays)


def load(entry: Path) -> list[Samples]:
    with np.load(entry) as saved:
        return [Samples(*saved[name]) for name in saved.files]
