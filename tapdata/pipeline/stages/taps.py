"""Keypoints to trials, their signals, taps and quality flags."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from tapdata.analysis import NO_SIDE_SHOWN, measure, quality_rows, shows_side, tap_rows
from tapdata.intake.recording import Recording
from tapdata.intake.source import read_recording
from tapdata.kinematics.request import Request
from tapdata.kinematics.tracks import Hands, Trace
from tapdata.kinematics.trials import Trial
from tapdata.pipeline.progress import progress
from tapdata.pipeline.stages.ingest import listed_recordings
from tapdata.schema.params import Params
from tapdata.schema.validation import to_arrow
from tapdata.store.keypoints import hand_track
from tapdata.store.layout import part_path
from tapdata.store.views import connect, records
from tapdata.store.write import publishing

STORED = """
    SELECT recording_id, modality, first_sample_s, recordings.duration_s,
           coalesce(fps, sample_rate_hz) AS fps,
           width_px, height_px, n_damaged_frames,
           list((track_id, right_probability) ORDER BY track_id) FILTER (body_part = 'hand') AS hands
    FROM recordings LEFT JOIN tracks USING (recording_id) LEFT JOIN videos USING (recording_id) GROUP BY ALL
"""


def run(study: Path, params: Params) -> None:
    with connect(study) as connection:
        stored = {row["recording_id"]: row for row in records(connection, STORED)}
    recordings = [item for item in listed_recordings(study) if item.recording_id in stored]
    rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
    signals = [to_arrow("signals", [])]
    with progress("Measuring taps") as report:
        for done, recording in enumerate(recordings):
            report(done, len(recordings))
            content = _content(study, recording, stored[recording.recording_id])
            mirrored, requests = bool(recording.mirrored), recording.requests
            trials = (
                measure(content, recording.source, requests, mirrored, params)
                if content
                else [None] * len(requests)
            )
            for request, trial in zip(requests, trials, strict=True):
                if content and trial is None:
                    rows["rejects"].append({**vars(recording), "reason": _absence(request, content)})
                    continue
                key = {"trial_id": recording.trial_id(request)}
                found = vars(trial) if trial else {}
                rows["trials"].append(
                    vars(recording) | vars(request) | found | key | {"recording_id": recording.recording_id}
                )
                if recording.duplicate_of in stored:
                    detail = f"The same content is in the recording {recording.duplicate_of}."
                    rows["quality"].append(key | {"flag": "duplicate", "detail": detail})
                if trial:
                    rows["taps"] += (key | row for row in tap_rows(trial))
                    rows["quality"] += (key | row for row in quality_rows(trial))
                    signals.append(to_arrow("signals", (key | row for row in _signal_rows(trial))))
    with publishing(study, "taps") as batch:
        batch.add("signals", pa.concat_tables(signals).combine_chunks())
        for name in ("trials", "taps", "quality", "rejects"):
            batch.add(name, rows[name])


def _content(study: Path, recording: Recording, stored: dict[str, Any]) -> Hands | Trace | None:
    if stored["modality"] == "features":
        return None
    if stored["modality"] == "signal":  # The store keeps only its trials' part of a signal.
        return read_recording(recording.path(study), recording.source, recording.requests[0].task)[0]
    keypoints = pq.ParquetFile(part_path(study, "keypoints", recording.recording_id)).read()
    tracks = [hand_track(keypoints, *track) for track in stored["hands"] or []]
    picture = stored if stored["modality"] == "video" else vars(recording.source)
    size, start_s = (picture["width_px"], picture["height_px"]), stored["first_sample_s"]
    return Hands(
        tracks, stored["fps"], start_s + stored["duration_s"], *size, stored["n_damaged_frames"] or 0, start_s
    )


def _absence(request: Request, content: Hands | Trace) -> str:
    span = "" if request.start_s is None else f" from {request.start_s:g} s"
    span += "" if request.end_s is None else f" until {request.end_s:g} s"
    if isinstance(content, Trace):
        return f"the signal has no samples for the {request.side} {request.task} trial{span}."
    if request.stated:
        return f"no hand for the {request.side} trial is in view{span}."
    if content.tracks and not shows_side(content):
        return f"there is no {request.side} trial{span}: {NO_SIDE_SHOWN}"
    return f"no {request.side} hand taps{span}, though the side is both."


def _signal_rows(trial: Trial) -> Iterator[dict[str, Any]]:
    if trial.signal is None:
        return
    for stretch in trial.signal.stretches:
        samples = stretch.time_s.tolist(), stretch.at(stretch.time_s).tolist(), stretch.bridged.tolist()
        for time_s, value, bridged in zip(*samples, strict=True):
            if trial.start_s <= time_s <= trial.end_s:
                yield {"signal": trial.signal.name, "time_s": time_s, "value": value, "bridged": bridged}
