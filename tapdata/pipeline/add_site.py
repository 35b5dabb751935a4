"""Bringing a site's folder into a study."""

import logging
import shutil
from pathlib import Path

from tapdata.errors import InputError
from tapdata.sites.draft import draft
from tapdata.sites.ingest import read_sites
from tapdata.sites.site_yaml import site_file

log = logging.getLogger(__name__)


def add_site(study: Path, folder: Path, name: str | None, link: bool) -> tuple[Path, list[str] | None]:
    """The site's folder in the study, and what the draft could not tell; None if it has a site.yaml."""
    sites = study / "sites"
    if not folder.is_dir():
        raise InputError(folder, "this is not a folder.")
    own = folder.resolve().name if folder.name in ("", "..") else folder.name
    name = own if name is None else name
    if Path(name).name != name or not name or name.startswith(".") or "\\" in name:
        raise InputError(folder, f'"{name}" cannot be a site\'s name, which is that of one folder.')
    site = sites / name
    if site.resolve() != folder.resolve():
        if site.exists() or site.is_symlink():
            raise InputError(site, "already exists, and was left as it is. Choose another --name.")
        if sites.resolve().is_relative_to(folder.resolve()):
            raise InputError(folder, "it holds the study's own sites. Name one site's folder.")
        _copy(folder, site, link)
    if site_file(site):
        return site, None
    text, doubts = draft(site)
    with (site / "site.yaml").open("x", encoding="utf-8") as file:
        file.write(text)
    return site, doubts


def understood(site: Path) -> list[str]:
    """What a site's folder gives under its site.yaml, as plain lines for a person to confirm."""
    intake = read_sites([site])
    subjects = {recording.subject_id for recording in intake.recordings}
    return [
        f"Subjects: {len(subjects)}. Recordings: {len(intake.recordings)}. Scores: {len(intake.ratings)}.",
        *(f"Not taken: {row['file']}: {row['reason']}" for row in intake.rejects),
    ]


def _copy(folder: Path, site: Path, link: bool) -> None:
    """Whole or not at all. The copy is writable, also where the original is not."""
    log.info("%s %s to %s.", "Linking" if link else "Copying", folder, site)
    scratch = site.with_name(f".{site.name}.tmp")
    shutil.rmtree(scratch, ignore_errors=True)
    try:
        _fill(folder, scratch, link, {folder.resolve()})
        scratch.rename(site)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _fill(source: Path, target: Path, link: bool, above: set[Path]) -> None:
    target.mkdir(parents=True)
    mapping = site_file(source)
    for entry in source.iterdir():
        if entry.is_dir():
            if entry.resolve() in above:
                raise InputError(entry, "it links to a folder that holds it.")
            _fill(entry, target / entry.name, link, above | {entry.resolve()})
        elif link and entry != mapping:
            (target / entry.name).symlink_to(entry.resolve())
        else:
            shutil.copyfile(entry, target / entry.name)
