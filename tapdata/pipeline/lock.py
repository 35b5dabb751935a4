"""`tapdata.lock` names the code that makes a study's results. Every stage depends on it."""

import hashlib
from functools import cache
from pathlib import Path

from tapdata.entry_points import providers
from tapdata.errors import InputError
from tapdata.store.layout import write_bytes
from tapdata.version import __version__

LOCK_FILE = "tapdata.lock"


@cache
def installed() -> bytes:
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    others = "".join(f"{name}: {version}\n" for name, version in sorted(providers().items()))
    return f"version: {__version__}\ncode: {digest.hexdigest()[:16]}\n{others}".encode()


def is_current(study: Path) -> bool:
    path = study / LOCK_FILE
    return path.is_file() and path.read_bytes().split() == installed().split()


def refresh_lock(study: Path) -> None:
    write_bytes(study / LOCK_FILE, installed())


def check_lock(study: Path) -> None:
    """A stage must not add this release's results to another's."""
    if not is_current(study):
        reason = (
            "it names another tapdata than the installed one. Install that one, or upgrade the study with"
        )
        raise InputError(study / LOCK_FILE, f"{reason} `tapdata run`.")
