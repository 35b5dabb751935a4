"""Adding a whole site's folder, once a person has confirmed what was understood of it."""

import tempfile
from pathlib import Path
from typing import Any

from tapdata.app.open_study import folder_of
from tapdata.pipeline.add_site import add_site
from tapdata.sites.ingest import read_sites


def preview(study: Path, scratch: Path, asked: dict[str, Any]) -> dict[str, Any]:
    """The folder is linked into a scratch study, so the real one is not touched."""
    with tempfile.TemporaryDirectory(dir=scratch) as trial:
        site, doubts = add_site(Path(trial), folder_of(asked.get("path")), _name(asked), link=True)
        intake = read_sites([site])
    subjects = {recording.subject_id for recording in intake.recordings}
    lines = [
        f"Subjects: {len(subjects)}. Recordings: {len(intake.recordings)}. Scores: {len(intake.ratings)}."
    ]
    lines += [f"Not taken: {row['file']}: {row['reason']}" for row in intake.rejects]
    return {"lines": [*lines, *(doubts or ())], "question": None}


def add_folder(study: Path, asked: dict[str, Any]) -> None:
    add_site(study, folder_of(asked.get("path")), _name(asked), link=False)


def _name(asked: dict[str, Any]) -> str | None:
    return str(asked.get("name") or "").strip() or None
