"""One recording of a bundle. `intake/readers/bundled.py` reads it."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tapdata.analysis import FLOW_FORMATS
from tapdata.intake.readers.bundled import KEY
from tapdata.kinematics.tracks import Scene
from tapdata.pipeline.measured import Stored, carried
from tapdata.plugins import Channels, Samples
from tapdata.schema.spec import FORMAT_VERSION
from tapdata.schema.vocabulary import FACE_LANDMARKS
from tapdata.store.keypoints import stored_keypoints

ANONYMOUS = {"time": "", "author": "the site", "note": None}


def kind_of(stored: Stored) -> str | None:
    if stored.recording.source.format in FLOW_FORMATS:
        return "flow"
    return {"video": "keypoints", "features": None}.get(stored.facts["modality"], stored.facts["modality"])


def write_recording(study: Path, stored: Stored, trials: Sequence[dict[str, Any]], path: Path) -> None:
    """With its trials' corrections, less who made them, when and why."""
    rows, facts = _keypoints(study, stored) if kind_of(stored) == "keypoints" else _samples(study, stored)
    edits = carried(study, stored.recording).get("edits", []) + [
        [trial["task"], trial["listed_side"], trial["repeat"], edit.model_dump() | ANONYMOUS]
        for trial in sorted(trials, key=lambda trial: (trial["task"], trial["listed_side"], trial["repeat"]))
        for edit in stored.edits.get(trial["trial_id"], ())
    ]
    metadata = {KEY: json.dumps({"format_version": FORMAT_VERSION, "edits": edits, **facts})}
    path.parent.mkdir(exist_ok=True)
    pq.write_table(rows.replace_schema_metadata(metadata), path, compression="zstd", write_page_checksum=True)


def _keypoints(study: Path, stored: Stored) -> tuple[pa.Table, dict[str, Any]]:
    scene = stored.content(study)
    assert isinstance(scene, Scene)
    rows = stored_keypoints(study, stored.recording.recording_id).drop_columns("recording_id")
    rows = rows.filter(~pc.field("landmark").isin(FACE_LANDMARKS))
    left = set(rows["track_id"].unique().to_pylist())
    facts = {name: getattr(scene, name) for name in ("fps", "start_s", "end_s", "n_damaged_frames")}
    return rows, facts | {"tracks": [track for track in stored.facts["tracks"] if track[0] in left]}


def _samples(study: Path, stored: Stored) -> tuple[pa.Table, dict[str, Any]]:
    found = stored.samples(study)
    if isinstance(found, Channels):
        return pa.table({"time_s": found.time_s, **found.values}), {"units": dict(found.units)}
    assert isinstance(found, Samples)
    return pa.table({name: values for name, values in vars(found).items() if values is not None}), {}
