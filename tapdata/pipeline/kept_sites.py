"""What each site's tables gave when they were last checked, for as long as no file of the site changes."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import TypeAdapter

from tapdata.formats.files import Memo, change_mark, is_settled
from tapdata.pipeline.results import Result, Results, digest
from tapdata.sites.ingest import Intake, add_folder, mark_duplicates

INTAKE = TypeAdapter(Intake)


def read_changed_sites(folders: list[Path], memo: Memo, results: Results) -> Intake:
    """As `read_sites`, with the same warnings."""
    stamps, whole = {folder.name: _stamp(folder) for folder in folders}, Intake()
    stale, kept = results.stale(stamps), results.facts()
    for folder in folders:
        if folder.name in stale:
            with _noting() as notes:
                add_folder(folder, own := Intake(units=whole.units), memo)
            # Features' names and units depend on the sites before, and a reject's cause may pass.
            if not own.imported and not own.rejects:
                facts = {"intake": INTAKE.dump_json(own, exclude={"units"}).decode(), "notes": notes}
                results.keep(folder.name, stamps[folder.name], Result(facts))
        else:
            own = INTAKE.validate_json(kept[folder.name]["intake"])
            memo.hold(folder)
            for name, level, text in kept[folder.name]["notes"]:
                logging.getLogger(name).log(level, "%s", text)
        for name, rows in vars(own).items():
            if isinstance(rows, list):
                getattr(whole, name).extend(rows)
    mark_duplicates(whole)
    return whole


def _stamp(folder: Path) -> str:
    """It never comes again if a file is so new that it could change unseen, or cannot be looked at."""
    states, settled = [], True
    with suppress(OSError):
        for above, folders, files in os.walk(folder):
            for name in (".", *folders, *files):
                stat = os.stat(path := f"{above}/{name}")  # noqa: PTH116  (Paths would take most of the time.)
                states.append((path, stat.st_size, stat.st_mtime_ns, change_mark(path, stat), stat.st_ino))
                settled &= is_settled(stat)
        if settled:
            return digest(sorted(states))
    return os.urandom(16).hex()


@contextmanager
def _noting() -> Iterator[list[tuple[str, int, str]]]:
    notes = []

    class Noter(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            notes.append((record.name, record.levelno, record.getMessage()))

    (logger := logging.getLogger("tapdata")).addHandler(noter := Noter())
    try:
        yield notes
    finally:
        logger.removeHandler(noter)
