"""From a file name in a site's sheet to the file in its folder."""

import hashlib
import re
import unicodedata
from pathlib import Path, PurePosixPath

from tapdata.intake.sheet import Row

LINKED_FOLDER = (
    "DVC cannot see changes inside a linked folder. "
    "Link the files instead (cp -rs), or make sites/ itself the link."
)


def find_entry(folder: Path, name: str) -> Path | None:
    """As Windows and macOS would find it: in any letter case, with accents composed or not."""
    if not folder.is_dir():
        return None
    if name.isascii() and len(name) < 256 and "\0" not in name and (folder / name).exists():
        return folder / name
    matches = [path for path in folder.iterdir() if _folded(path.name) == _folded(name)]
    exact = [path for path in matches if unicodedata.normalize("NFC", path.name) == name]
    return (exact or matches)[0] if len(exact or matches) == 1 else None


def locate(row: Row) -> Path:
    """The file that a row names, which must lie under the folder of its sheet."""
    name = row.name("file")
    relative = PurePosixPath(name.replace("\\", "/"))
    if relative.is_absolute() or ".." in relative.parts or re.match(r"\w+:/", str(relative)):
        raise row.error(f'file "{name}" must be a path inside the site\'s folder, relative to it.')
    path = row.path.parent
    for part in relative.parts:
        if (entry := find_entry(path, part)) is None:
            raise row.error(f'file "{name}" is not in the site\'s folder.')
        if entry.is_symlink() and entry.is_dir():
            raise row.error(f'file "{name}": {LINKED_FOLDER}')
        path = entry
    return path


def content_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
