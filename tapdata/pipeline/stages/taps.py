"""Keypoints to trials, their signals, taps and quality flags."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from tapdata.analysis import measure, quality_rows, tap_rows
from tapdata.intake.manifest import Recording
from tapdata.kinematics.request import Request
from tapdata.kinematics.signal import SIGNAL_NAME
from tapdata.kinematics.tracks import Hands
from tapdata.kinematics.trials import Trial
from tapdata.pipeline.progress import progress
from tapdata.pipeline.stages.ingest import listed_recordings
from tapdata.schema import ids
from tapdata.schema.params import Params
from tapdata.schema.validation import to_arrow
from tapdata.store.keypoints import hand_track
from tapdata.store.layout import part_path
from tapdata.store.views import connect, records
from tapdata.store.write import publishing

TRACKED = """
    SELECT recording_id, recordings.duration_s, fps, width_px, height_px, n_damaged_frames,
           list((track_id, right_probability) ORDER BY track_id) AS tracks
    FROM recordings JOIN tracks USING (recording_id) LEFT JOIN videos USING (recording_id) GROUP BY ALL
"""


def run(study: Path, params: Params) -> None:
    with connect(study) as connection:
        tracked = {row["recording_id"]: row for row in records(connection, TRACKED)}
    recordings = [item for item in listed_recordings(study) if item.recording_id in tracked]
    rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
    signals = [to_arrow("signals", [])]
    with progress("Measuring taps") as report:
        for done, recording in enumerate(recordings):
            report(done, len(recordings))
            hands = _hands(study, recording, tracked[recording.recording_id])
            trials = measure(hands, recording.source, recording.requests, bool(recording.mirrored), params)
            repeats: Counter[str] = Counter()
            for request, trial in zip(recording.requests, trials, strict=True):
                repeats[request.side] += 1
                if trial is None:
                    rows["rejects"].append({**vars(recording), "reason": _absence(request)})
                    continue
                repeat = repeats[request.side]
                key = {"trial_id": ids.trial_id(recording.recording_id, recording.task, trial.side, repeat)}
                rows["trials"].append({**vars(recording), **vars(trial), **key, "repeat": repeat})
                rows["taps"] += (key | row for row in tap_rows(trial))
                rows["quality"] += (key | row for row in quality_rows(trial))
                signals.append(to_arrow("signals", (key | row for row in _signal_rows(trial))))
    with publishing(study, "taps") as batch:
        batch.add("signals", pa.concat_tables(signals).combine_chunks())
        for name in ("trials", "taps", "quality", "rejects"):
            batch.add(name, rows[name])


def _hands(study: Path, recording: Recording, stored: dict[str, Any]) -> Hands:
    keypoints = pq.ParquetFile(part_path(study, "keypoints", recording.recording_id)).read()
    tracks = [hand_track(keypoints, *track) for track in stored["tracks"]]
    picture = stored if recording.source.format == "video" else vars(recording.source)
    size = picture["width_px"], picture["height_px"]
    return Hands(tracks, picture["fps"], stored["duration_s"], *size, stored["n_damaged_frames"] or 0)


def _absence(request: Request) -> str:
    span = "" if request.start_s is None else f" from {request.start_s:g} s"
    span += "" if request.end_s is None else f" until {request.end_s:g} s"
    if request.stated:
        return f"no hand for the {request.side} trial is in view{span}."
    return f"no {request.side} hand taps{span}, though the side is both."


def _signal_rows(trial: Trial) -> Iterator[dict[str, Any]]:
    for stretch in trial.signal.stretches if trial.signal else []:
        samples = stretch.time_s.tolist(), stretch.at(stretch.time_s).tolist(), stretch.bridged.tolist()
        for time_s, value, bridged in zip(*samples, strict=True):
            if trial.start_s <= time_s <= trial.end_s:
                yield {"signal": SIGNAL_NAME, "time_s": time_s, "value": value, "bridged": bridged}
