"""Recordings to keypoints. Only a file that yields a hand enters `recordings`."""

import logging
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tapdata.errors import InputError
from tapdata.intake.manifest import Recording
from tapdata.intake.sites import reject_row
from tapdata.intake.source import MODALITY_OF_FORMAT, read_keypoints
from tapdata.pipeline import cache
from tapdata.pipeline.executor import run_all
from tapdata.pipeline.progress import progress
from tapdata.pipeline.stages.ingest import listed_recordings
from tapdata.schema.params import Params
from tapdata.store.keypoints import keypoint_rows
from tapdata.store.write import publishing
from tapdata.vision.hands import Engine

log = logging.getLogger(__name__)


def run(study: Path, params: Params) -> None:
    recordings, engine = listed_recordings(study), Engine.choose(params.tracking)
    track_new_videos(study, recordings, engine)
    rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
    with publishing(study, "keypoints") as batch, progress("Storing keypoints") as report:
        for done, recording in enumerate(recordings):
            report(done, len(recordings))
            path, source, key = (
                recording.path(study),
                recording.source,
                {"recording_id": recording.recording_id},
            )
            try:
                hands, video = (
                    cache.load(cache.entry_path(study, recording.sha256, engine), path)
                    if source.format == "video"
                    else (read_keypoints(path, source), None)
                )
            except InputError as error:
                rows["rejects"].append(reject_row(study / "sites" / recording.site_id, error))
                continue
            batch.add(
                "keypoints", keypoint_rows(recording.recording_id, hands.tracks), recording.recording_id
            )
            rows["recordings"].append(
                {
                    **vars(recording),
                    "format": source.format,
                    "modality": MODALITY_OF_FORMAT[source.format],
                    "mirrored": bool(recording.mirrored),
                    "duration_s": hands.duration_s,
                }
            )
            if video:
                rows["videos"].append(key | asdict(video))
            made_by = asdict(engine) if video else {}
            rows["tracks"] += [
                {**key, **made_by, "track_id": track_id, "right_probability": track.right_probability}
                for track_id, track in enumerate(hands.tracks)
            ]
        if not rows["recordings"]:
            batch.add("keypoints", [])
        batch.add("subjects", _subjects(rows["recordings"]))
        for name in ("recordings", "videos", "tracks", "rejects"):
            batch.add(name, rows[name])


def track_new_videos(study: Path, recordings: list[Recording], engine: Engine) -> None:
    videos = {item.sha256: item.path(study) for item in recordings if item.source.format == "video"}
    jobs = [
        (entry, path, sha256, engine)
        for sha256, path in videos.items()
        if not cache.is_whole(entry := cache.entry_path(study, sha256, engine))
    ]
    jobs.sort(key=lambda job: -job[1].stat().st_size)  # The longest first, so that the workers end together.
    log.info("Videos: %d to track, %d tracked before.", len(jobs), len(videos) - len(jobs))
    run_all(cache.fill, jobs, "Tracking videos")


def _subjects(recordings: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each subject as of their youngest recording."""
    subjects: dict[tuple[str, str], dict[str, Any]] = {}
    for row in sorted(recordings, key=lambda row: (row["age_years"] is None, row["age_years"])):
        subjects.setdefault((row["site_id"], row["subject_id"]), row)
    return [row for _, row in sorted(subjects.items())]
