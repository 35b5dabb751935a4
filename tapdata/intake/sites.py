"""All of a study's site folders: what is taken from them, and what is not."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tapdata.errors import InputError
from tapdata.intake.duplicates import same_features, same_files
from tapdata.intake.files import LINKED_FOLDER
from tapdata.intake.folder import Folder
from tapdata.intake.imported import Imported, read_imported
from tapdata.intake.manifest import read_manifest
from tapdata.intake.memo import Memo
from tapdata.intake.ratings import Rating, read_ratings
from tapdata.intake.recording import Recording, settle_subjects
from tapdata.intake.site_file import load_site
from tapdata.intake.source import find_recordings
from tapdata.intake.text import plain
from tapdata.schema.site import Site

log = logging.getLogger(__name__)

NO_TABLES = (
    "the file is missing, as is features.csv. For other tables, `tapdata site add` drafts a site.yaml."
)


@dataclass
class Intake:
    recordings: list[Recording] = field(default_factory=list)
    ratings: list[Rating] = field(default_factory=list)
    imported: list[Imported] = field(default_factory=list)
    units: dict[str, str | None] = field(default_factory=dict)  # of every imported feature
    rejects: list[dict[str, Any]] = field(default_factory=list)
    # In the form of rejects, but they are taken.
    duplicates: list[dict[str, Any]] = field(default_factory=list)


def site_folders(study: Path) -> list[Path]:
    sites = study / "sites"
    if not sites.is_dir():
        raise InputError(sites, "the folder is missing. Restore it (`dvc pull`, if it was added to DVC).")
    paths = sorted(set(sites.glob("[!.]*")) - {sites / "__MACOSX"})
    for path in paths:
        if not path.is_dir():
            log.warning("%s is not in a site's folder, so it is not read.", path)
    return [path for path in paths if path.is_dir()]


def read_sites(folders: list[Path], memo: Memo | None = None) -> Intake:
    intake = Intake()
    for path in folders:
        site = [InputError(path, LINKED_FOLDER)] if path.is_symlink() else load_site(path)
        errors = _read_site(Folder(path, site, memo or Memo()), intake) if isinstance(site, Site) else site
        # Two rows that name one unreadable file give the same reject.
        distinct = {error.args: error for error in errors}.values()
        intake.rejects += [
            reject_row(path, error)
            for error in sorted(distinct, key=lambda error: (error.file, error.line or 0))
        ]
    _mark_duplicates(intake)
    return intake


def reject_row(site: Path, error: InputError) -> dict[str, Any]:
    path = Path(error.file)
    file = path.relative_to(site).as_posix() if path.is_relative_to(site) else path.name
    return {"site_id": site.name, "file": file, "line": error.line, "reason": error.reason}


def _read_site(folder: Folder, intake: Intake) -> list[InputError]:
    if not folder.has("recordings") and not folder.has("features"):
        return [InputError(folder.path / "recordings.csv", NO_TABLES)]
    recordings, features, ratings = map(folder.entries, ("recordings", "features", "ratings"))
    listing = read_manifest(folder, [entry.row for entry in recordings])
    imported, units = read_imported(folder, features, listing)
    settle_subjects(listing, folder.reject)
    intake.recordings += [recording for _, recording in sorted(listing.recordings.items())]
    intake.ratings += read_ratings(folder, ratings, [*recordings, *features], listing)
    _add_features(folder, imported, units, intake)
    folder.warn_of_unused_columns()
    _warn_of_unlisted(folder, set(listing.recordings))
    return folder.rejects


def _add_features(
    folder: Folder, imported: list[Imported], units: dict[str, set[str]], intake: Intake
) -> None:
    """Names that are the same in their plain form are one feature, spelled as where it first occurs."""
    spelled = {plain(name): name for name in intake.units}
    names: dict[str, str | None] = {}
    unsure = []
    for own, stated in units.items():
        names[own] = name = spelled.setdefault(plain(own), own)
        if len(known := sorted({*stated, intake.units.get(name) or ""} - {""})) > 1:
            reason = (
                f"{own} is not taken: it is in {' and in '.join(known)}. "
                "Give it another name under rename in site.yaml."
            )
            folder.reject(InputError(folder.path, reason))
            names[own] = None
        else:
            if known and ("" in stated or intake.units.get(name, "") is None):
                unsure.append(f"{name} ({known[0]})")
            intake.units[name] = known[0] if known else None
    if unsure:
        reason = "one table states a unit and another none, so both are taken to be in it"
        log.warning(
            "%s: %s: %s. State their units in each site.yaml.", folder.path, reason, ", ".join(unsure)
        )
    intake.imported += [
        replace(row, values={kept: value for own, value in row.values.items() if (kept := names[own])})
        for row in imported
    ]


def _mark_duplicates(intake: Intake) -> None:
    originals: dict[str, str] = {}
    for copy, first in same_files(intake.recordings):
        originals[copy.recording_id] = first.recording_id
        reason = f"a duplicate: its content is that of sites/{first.site_id}/{first.file}."
        intake.duplicates.append({"site_id": copy.site_id, "file": copy.file, "line": None, "reason": reason})
    for row, same in same_features(intake.imported):
        if row.recording_id != same.recording_id:
            originals.setdefault(row.recording_id, same.recording_id)
        reason = f"a duplicate: its features are those of sites/{same.site_id}/{same.file}, line {same.line}."
        intake.duplicates.append(
            {"site_id": row.site_id, "file": row.file, "line": row.line, "reason": reason}
        )
    intake.duplicates.sort(key=lambda row: (row["site_id"], row["file"], row["line"] or 0))
    intake.recordings = [
        replace(item, duplicate_of=originals.get(item.recording_id)) for item in intake.recordings
    ]


def _warn_of_unlisted(folder: Folder, taken: set[str]) -> None:
    known = {folder.path / file for file in taken} | {mapped.table.path for mapped in folder.tables}
    if others := [path.relative_to(folder.path).as_posix() for path in find_recordings(folder.path, known)]:
        log.warning(
            "%s: recordings with no accepted row: %d, such as %s.", folder.path, len(others), others[0]
        )
