"""From a file name in a site's sheet to the file in its folder."""

import hashlib
import re
import unicodedata
from pathlib import Path, PurePosixPath, PureWindowsPath

from tapdata.errors import InputError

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
    matches = [path for path in folder.iterdir() if folded(path.name) == folded(name)]
    exact = [path for path in matches if unicodedata.normalize("NFC", path.name) == name]
    return (exact or matches)[0] if len(exact or matches) == 1 else None


def locate(site: Path, name: str) -> Path:
    """The file that a name in a table means. It must lie in the site's folder."""
    relative = PurePosixPath(name.replace("\\", "/"))
    windows = PureWindowsPath(name)
    on_a_drive = bool(windows.drive) and not name.startswith("/")
    if ".." in relative.parts or "://" in name or (relative.is_absolute() and not on_a_drive):
        raise InputError(site, f'file "{name}" must be a path inside the site\'s folder, relative to it.')
    # Of a path on the site's own computer, the longest end that is in the folder.
    ends = [windows.parts[n:] for n in range(1, len(windows.parts))] if on_a_drive else [relative.parts]
    for parts in ends:
        if parts and (path := _descend(site, parts, name)):
            return path
    raise InputError(site, f'file "{name}" is not in the site\'s folder.')


def matching(site: Path, pattern: str) -> list[Path]:
    """The site's files and folders that a name with `*`, `**` and `?` matches, in any letter case."""
    marks = {"**/": "(.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
    pieces = re.split(r"(\*\*/|\*\*|\*|\?)", folded(pattern).replace("\\", "/").removeprefix("./"))
    expression = re.compile("".join(marks.get(piece) or re.escape(piece) for piece in pieces))
    return [
        path for path in contents(site) if expression.fullmatch(folded(path.relative_to(site).as_posix()))
    ]


def contents(folder: Path) -> list[Path]:
    """Everything under a folder, but for what file managers and office programs leave there."""
    return sorted(
        path
        for path in folder.rglob("*")
        if not any(part.startswith((".", "~$", "__MACOSX")) for part in path.relative_to(folder).parts)
    )


def _descend(path: Path, parts: tuple[str, ...], name: str) -> Path | None:
    for part in parts:
        if (entry := find_entry(path, part)) is None:
            return None
        if entry.is_symlink() and entry.is_dir():
            raise InputError(entry, f'file "{name}": {LINKED_FOLDER}')
        path = entry
    return path


def content_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
