"""`tapdata.lock` names the code that makes a study's results. Every stage depends on it."""

import hashlib
from functools import cache
from pathlib import Path

from tapdata.errors import InputError
from tapdata.version import __version__

LOCK_FILE = "tapdata.lock"


@cache
def _installed() -> bytes:
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"version: {__version__}\ncode: {digest.hexdigest()[:16]}\n".encode()


def _is_current(path: Path) -> bool:
    return path.is_file() and path.read_bytes().split() == _installed().split()


def refresh_lock(study: Path) -> None:
    if not _is_current(study / LOCK_FILE):
        (study / LOCK_FILE).write_bytes(_installed())


def check_lock(study: Path) -> None:
    """A stage must not add this release's results to another's."""
    if not _is_current(study / LOCK_FILE):
        reason = (
            "it names another tapdata than the installed one. Install that one, or upgrade the study with"
        )
        raise InputError(study / LOCK_FILE, f"{reason} `tapdata run`.")
