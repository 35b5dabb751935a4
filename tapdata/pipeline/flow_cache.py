"""Each video's optical flow, kept by its content and its trials' hands and spans."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tapdata.pipeline.cache import is_whole
from tapdata.plugins import Samples
from tapdata.sites.listing import ListedRecording
from tapdata.store.layout import cache_path, replacing
from tapdata.vision.flow import FLOW_VERSION, Subject, hand_flow


def flows_of(study: Path, video: ListedRecording, subjects: Sequence[Subject]) -> list[Samples]:
    key = hashlib.sha256(repr([FLOW_VERSION, [(one.start_s, one.end_s) for one in subjects]]).encode())
    for subject in subjects:
        key.update(subject.track.points_px.tobytes())
    if not is_whole(entry := cache_path(study, f"{video.sha256}-flow-{key.hexdigest()[:16]}.npz")):
        arrays = [np.array([flow.time_s, flow.value]) for flow in hand_flow(video.path(study), subjects)]
        with replacing(entry) as scratch, scratch.open("wb") as file:
            np.savez(file, *arrays)
    with np.load(entry) as saved:
        return [Samples(*saved[name]) for name in saved.files]
