"""The private folder that holds dropped files while the app runs, and no longer."""

import re
import shutil
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from tapdata.formats.portable_names import DEVICE

PREFIX, LOCK = "tapdata-app-", "in-use.lock"
MAX_STEM_BYTES, MAX_SUFFIX = 190, 8


@contextmanager
def private_folder() -> Iterator[Path]:
    """Only its owner can read it. What an app that was killed left is deleted first."""
    for old in Path(tempfile.gettempdir()).glob(f"{PREFIX}*/{LOCK}"):
        with suppress(OSError):  # It is in use, or another user's.
            if not old.parent.is_symlink():
                with FileLock(old).acquire(blocking=False):
                    shutil.rmtree(old.parent, ignore_errors=True)
    folder = Path(tempfile.mkdtemp(prefix=PREFIX))
    try:
        with FileLock(folder / LOCK):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def safe_name(name: str) -> str:
    """One plain file name. It keeps the words and the suffix, by which some readers go."""
    last = re.split(r"[/\\]", unicodedata.normalize("NFC", name))[-1]
    stem, dot, suffix = last.rpartition(".") if "." in last else (last, "", "")
    stem, suffix = (re.sub(r"[\W_]+", "_", part).strip("_") for part in (stem, suffix))
    stem = stem.encode()[:MAX_STEM_BYTES].decode(errors="ignore")
    stem += "_" * bool(DEVICE.fullmatch(stem))
    return (stem or "recording") + (dot + suffix[:MAX_SUFFIX]) * bool(suffix)
