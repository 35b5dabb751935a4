"""A study's recordings with their trials, found from the stored keypoints."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from tapdata.intake.recording import Recording
from tapdata.intake.source import Content, read_recording
from tapdata.kinematics.request import Request
from tapdata.kinematics.tracks import Scene
from tapdata.kinematics.trials import Trial
from tapdata.measuring import measure
from tapdata.pipeline.progress import progress
from tapdata.pipeline.stages.ingest import listed_recordings
from tapdata.schema.params import Params
from tapdata.store.keypoints import stored_track
from tapdata.store.layout import part_path
from tapdata.store.views import connect, records

STORED = """
    SELECT recording_id, modality, first_sample_s, recordings.duration_s, duplicate_of,
           coalesce(fps, sample_rate_hz) AS fps, width_px, height_px, n_damaged_frames,
           list((track_id, body_part, right_probability) ORDER BY track_id)
               FILTER (track_id IS NOT NULL) AS tracks
    FROM recordings LEFT JOIN tracks USING (recording_id) LEFT JOIN videos USING (recording_id) GROUP BY ALL
"""


@dataclass(frozen=True)
class Measured:
    recording: Recording
    content: Content | None  # None where the site gave only features
    trials: dict[Request, Trial | None]
    duplicate_of: str | None


def measured(study: Path, params: Params, label: str, format: str | None = None) -> Iterator[Measured]:
    """All that could be read, or those of one format."""
    with connect(study) as connection:
        stored = {row["recording_id"]: row for row in records(connection, STORED)}
    recordings = [
        item
        for item in listed_recordings(study)
        if item.recording_id in stored and format in (None, item.source.format)
    ]
    with progress(label) as report:
        for done, recording in enumerate(recordings):
            report(done, len(recordings))
            row, requests = stored[recording.recording_id], recording.requests
            trials: dict[Request, Trial | None] = dict.fromkeys(requests)
            if content := _content(study, recording, row):
                trials = measure(content, recording.source, requests, bool(recording.mirrored), params)
            yield Measured(recording, content, trials, row["duplicate_of"])


def _content(study: Path, recording: Recording, stored: dict[str, Any]) -> Content | None:
    if stored["modality"] == "features":
        return None
    if stored["modality"] in ("signal", "inertial"):  # The store keeps only its trials' part of a signal.
        return read_recording(recording.path(study), recording.source, recording.requests)[0]
    keypoints = pq.ParquetFile(part_path(study, "keypoints", recording.recording_id)).read()
    hands, bodies = (
        [stored_track(keypoints, *track) for track in stored["tracks"] if track[1] == part]
        for part in ("hand", "body")
    )
    picture = stored if stored["modality"] == "video" else vars(recording.source)
    size, start_s = (picture["width_px"], picture["height_px"]), stored["first_sample_s"]
    end_s = start_s + stored["duration_s"]
    return Scene(hands, stored["fps"], end_s, *size, stored["n_damaged_frames"] or 0, start_s, bodies)
