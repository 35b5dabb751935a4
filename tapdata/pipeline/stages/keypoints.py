"""Recordings to keypoints. Only a file that can be read enters `recordings`."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tapdata.errors import InputError
from tapdata.intake.recording import Recording
from tapdata.intake.sites import reject_row
from tapdata.intake.source import Content, modality, read_recording
from tapdata.kinematics.tracks import Scene
from tapdata.pipeline import cache
from tapdata.pipeline.executor import run_all
from tapdata.pipeline.progress import progress
from tapdata.pipeline.stages.ingest import listed_recordings
from tapdata.schema.params import Params
from tapdata.store.keypoints import keypoint_rows
from tapdata.store.write import publishing
from tapdata.vision.decode import VideoInfo
from tapdata.vision.scene import Engine

log = logging.getLogger(__name__)

Rows = dict[str, list[dict[str, Any]]]


def run(study: Path, params: Params) -> None:
    recordings, engine = listed_recordings(study), Engine.choose(params.tracking)
    track_new_videos(study, recordings, engine)
    rows: Rows = defaultdict(list)
    with publishing(study, "keypoints") as batch, progress("Storing keypoints") as report:
        for done, recording in enumerate(recordings):
            report(done, len(recordings))
            try:
                content, video = _read(study, recording, engine)
            except InputError as error:
                rows["rejects"].append(reject_row(study / "sites" / recording.site_id, error))
                continue
            rows["recordings"].append(_recording_row(recording, content, video))
            if isinstance(content, Scene):
                key = {"recording_id": recording.recording_id}
                batch.add(
                    "keypoints",
                    keypoint_rows(recording.recording_id, content.hands, content.bodies),
                    recording.recording_id,
                )
                rows["videos"] += [key | asdict(video)] if video else []
                rows["tracks"] += (
                    key | (asdict(engine) if video else {}) | row for row in _track_rows(content)
                )
        if not rows["tracks"]:
            batch.add("keypoints", [])
        taken = {row["recording_id"] for row in rows["recordings"]}
        for row in rows["recordings"]:
            row["duplicate_of"] = row["duplicate_of"] if row["duplicate_of"] in taken else None
        batch.add("subjects", _subjects(rows["recordings"]))
        for name in ("recordings", "videos", "tracks", "rejects"):
            batch.add(name, rows[name])


def _read(study: Path, recording: Recording, engine: Engine) -> tuple[Content | None, VideoInfo | None]:
    path, source = recording.path(study), recording.source
    if source.format == "video":
        return cache.load(cache.entry_path(study, recording.sha256, _for(recording, engine)), path)
    if source.format == "features":
        return None, None
    return read_recording(path, source, recording.requests)[0], None


def _for(recording: Recording, engine: Engine) -> Engine:
    return engine.for_tasks({request.task for request in recording.requests})


def _recording_row(recording: Recording, content: Content | None, video: VideoInfo | None) -> dict[str, Any]:
    row = vars(recording) | {
        "recording_id": recording.recording_id,
        "format": recording.source.format,
        "modality": modality(recording.source.format),
        "mirrored": bool(recording.mirrored),
    }
    if content:
        row |= {"first_sample_s": content.start_s, "duration_s": content.end_s - content.start_s}
        row["sample_rate_hz"] = None if video else content.fps
    return row


def _track_rows(scene: Scene) -> Iterator[dict[str, Any]]:
    for track_id, track in enumerate([*scene.hands, *scene.bodies]):
        part = "hand" if track_id < len(scene.hands) else "body"
        yield {"track_id": track_id, "body_part": part, "right_probability": track.right_probability}


def track_new_videos(study: Path, recordings: list[Recording], engine: Engine) -> None:
    videos = {
        (item.sha256, _for(item, engine)): item.path(study)
        for item in recordings
        if item.source.format == "video"
    }
    jobs = [
        (entry, path, sha256, own)
        for (sha256, own), path in videos.items()
        if not cache.is_whole(entry := cache.entry_path(study, sha256, own))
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
