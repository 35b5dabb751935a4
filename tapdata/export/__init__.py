"""A study in other forms."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tapdata.errors import InputError
from tapdata.pipeline.lock import check_lock
from tapdata.pipeline.running import alone
from tapdata.store.layout import UNFINISHED, scratch_for
from tapdata.store.moving import move

NAMES = {"csv": "csv", "xlsx": "study.xlsx", "duckdb": "study.duckdb", "bids": "bids", "bundle": "bundle"}


def export_study(
    study: Path, format: str, out: Path | None, tables: Sequence[str] | None, key: Path | None
) -> str:
    """Gives a line that says what was written."""
    target = out or study / "exports" / NAMES[format]
    if any(
        target.resolve().is_relative_to((study / own).resolve()) for own in ("sites", "store", "corrections")
    ):
        raise InputError(target, "this is among the study's own files. Choose another place with --out.")
    if target.exists() and (not target.is_dir() or any(target.iterdir()) or format in ("xlsx", "duckdb")):
        raise InputError(target, "already exists, and was left as it is. Delete it, or choose another --out.")
    with alone(study, "stage"):  # so that all is of one run
        if (study / UNFINISHED).exists():
            raise InputError(study, "its last run has not finished. Use `tapdata run`, then export.")
        if format in ("bids", "bundle"):
            check_lock(study)
        if not out and not target.parent.exists():
            target.parent.mkdir()
            (target.parent / ".gitignore").write_bytes(b"# Patient data stays out of git.\n*\n")
        with _whole(target) as scratch:
            said = _write(study, format, scratch, tables, key)
    return f"Wrote {target}: {said}"


def _write(study: Path, format: str, path: Path, tables: Sequence[str] | None, key: Path | None) -> str:
    if format == "bids":
        from tapdata.export.bids import write_bids

        return write_bids(study, path)
    if format == "bundle":
        from tapdata.export.bundle import write_bundle

        return write_bundle(study, path, key)
    from tapdata.export.tables import write_tables

    return write_tables(study, format, path, tables)


@contextmanager
def _whole(target: Path) -> Iterator[Path]:
    """A file or folder that appears whole, or not at all."""
    (folder := scratch_for(target.absolute())).mkdir()
    try:
        yield folder / "export"
        move(folder / "export", target)
    finally:
        shutil.rmtree(folder)
