"""All of a study's site folders: what is taken from them, and what is not."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tapdata.errors import InputError
from tapdata.intake.files import LINKED_FOLDER, find_entry
from tapdata.intake.manifest import Recording, read_manifest
from tapdata.intake.ratings import Rating, read_ratings

log = logging.getLogger(__name__)

# A site that sends one of these expects it to count, so it is reported and not passed over.
UNREAD_FILES = {
    "site.yaml": "mappings are not read by this release. Use the standard column names.",
    "features.csv": "imported features are not read by this release.",
    "ratings.xlsx": "workbooks are not read. Save it as ratings.csv and remove this file.",
}
VIDEO_SUFFIXES = (".mp4", ".m4v", ".mov", ".webm", ".mkv", ".avi", ".mts", ".m2ts", ".mpg", ".wmv")


@dataclass
class Intake:
    recordings: list[Recording] = field(default_factory=list)
    ratings: list[Rating] = field(default_factory=list)
    rejects: list[dict[str, Any]] = field(default_factory=list)


def read_sites(study: Path) -> Intake:
    sites = study / "sites"
    if not sites.is_dir():
        raise InputError(sites, "the folder is missing. Restore it (`dvc pull`, if it was added to DVC).")
    intake = Intake()
    for path in sorted(set(sites.glob("[!.]*")) - {sites / "__MACOSX"}):
        if path.is_dir():
            _read_site(path, intake)
        else:
            log.warning("%s is not in a site's folder, so it is not read.", path)
    return intake


def reject_row(site: Path, error: InputError) -> dict[str, Any]:
    file = Path(error.file).relative_to(site).as_posix()
    return {"site_id": site.name, "file": file, "line": error.line, "reason": error.reason}


def _read_site(site: Path, intake: Intake) -> None:
    rejects = []

    def reject(error: InputError) -> None:
        rejects.append(error.args)

    for name, reason in UNREAD_FILES.items():
        if path := find_entry(site, name):
            reject(InputError(path, reason))
    recordings = []
    try:
        if site.is_symlink():
            raise InputError(site, LINKED_FOLDER)
        if (manifest := find_entry(site, "recordings.csv")) is None:
            raise InputError(site / "recordings.csv", "the file is missing. It lists the site's recordings.")
        recordings = read_manifest(manifest, reject)
        _warn_of_unlisted(site, {recording.file for recording in recordings})
        if ratings := find_entry(site, "ratings.csv"):
            intake.ratings += read_ratings(ratings, recordings, reject)
    except InputError as error:
        reject(error)
    intake.recordings += recordings
    # Two rows that name one unreadable file give the same reject.
    intake.rejects += [reject_row(site, InputError(*args)) for args in dict.fromkeys(rejects)]


def _warn_of_unlisted(site: Path, taken: set[str]) -> None:
    videos = {
        path.relative_to(site).as_posix()
        for path in site.rglob("[!.]*")
        if path.suffix.lower() in VIDEO_SUFFIXES
    }
    if others := sorted(videos - taken):
        log.warning(
            "%s: videos with no accepted row in recordings.csv: %d, such as %s.", site, len(others), others[0]
        )
