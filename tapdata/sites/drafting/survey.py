"""Which of a folder's files are recordings, and which may be tables."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from tapdata.errors import InputError
from tapdata.formats.source import VIDEO_SUFFIXES, readers, recognize
from tapdata.schema.limits import MAX_TEXT_BYTES
from tapdata.sheets.code_pages import likely_code_page
from tapdata.sheets.table import SUFFIXES
from tapdata.sheets.text import encoding_of
from tapdata.sheets.workbook import is_workbook
from tapdata.sites.accounting import HOUSEKEEPING

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
DOCUMENTS = (
    ".pdf",
    ".doc",
    ".docx",
    ".odt",
    ".rtf",
    ".pptx",
    ".md",
    ".html",
    ".png",
    ".jpg",
    ".jpeg",
    ".log",
)
HEAD_BYTES = 2048
NAMES_A_PERSON = re.compile(rb"subject|patient|participant|rater", re.IGNORECASE)


@dataclass
class Survey:
    recordings: dict[str, str] = field(default_factory=dict)  # each with its format
    tables: list[list[str]] = field(default_factory=list)  # Those with one header are together.
    documents: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)


def survey(folder: Path, files: Sequence[str]) -> Survey:
    """Of text files that begin alike, the readers are asked about one."""
    found, claims, tables = Survey(), {}, dict[tuple[str, bytes], list[str]]()
    frames = {file.rpartition("/")[0] for file in files if file.endswith("_keypoints.json")} - {""}
    frames = {name for name in frames if len(_claims(folder / name)) == 1}
    files = [file for file in files if file.rpartition("/")[0] not in frames]
    kinds = {
        file: _kind(folder, file) for file in [*files, *sorted(frames)] if not HOUSEKEEPING.fullmatch(file)
    }
    counts = Counter(kinds.values())
    for file, kind in kinds.items():
        if kind[0] in VIDEO_SUFFIXES:
            found.recordings[file] = "video"
        elif kind[0] in DOCUMENTS:
            found.documents.append(file)
        else:
            if kind not in claims:
                claims[kind] = _claims(folder / file)
            # A table of scores may have the columns time and value too.
            is_table = claims[kind] == ["signal"] and counts[kind] < 3 and NAMES_A_PERSON.search(kind[1])
            if len(claims[kind]) == 1 and not is_table:
                found.recordings[file] = claims[kind][0]
            elif kind[0] in (*SUFFIXES, ".txt"):
                tables.setdefault(kind, []).append(file)
            else:
                found.others.append(file)
    parts = _parts(folder, found.recordings)
    found.recordings = {file: format for file, format in found.recordings.items() if file not in parts}
    found.others = [file for file in found.others if file not in parts]
    found.tables = [kept for own in tables.values() if (kept := [file for file in own if file not in parts])]
    return found


def _kind(folder: Path, file: str) -> tuple[str, bytes]:
    name = file.rpartition("/")[2].lower()
    suffix = name[name.rfind(".") :] if "." in name else ""
    if suffix in (*VIDEO_SUFFIXES, *DOCUMENTS, ".mat"):
        return suffix, b""
    if suffix in (*TEXT_SUFFIXES, ".json"):
        with suppress(OSError), open(f"{folder}/{file}", "rb") as stream:  # noqa: PTH123
            lines = re.sub(rb"[-+.\d]+(e-?\d+)?", b"", stream.read(HEAD_BYTES)).splitlines()[:1]
            # One number a line is a signal only by its name, beside a file of times.
            return suffix, b"".join(lines)[:200].strip() or re.sub(r"\d", "", name).encode("utf-8", "replace")
    return suffix, file.encode("utf-8", "replace")


def _claims(path: Path) -> list[str]:
    with suppress(InputError):
        return recognize(path)
    return []


def _parts(folder: Path, recordings: dict[str, str]) -> set[str]:
    """Files that are read with another, such as its times."""
    parts: set[str] = set()
    for file, format in recordings.items():
        if format != "video" and file not in parts:
            with suppress(InputError):
                own = readers()[format].files(path := folder / file)
                parts |= {other.relative_to(folder).as_posix() for other in own if other != path}
    return parts


def code_page(folder: Path, tables: Sequence[str]) -> str | None:
    """Of the tables that are not Unicode, if there are any."""
    legacy = b""
    for path in (folder / name for name in tables):
        with suppress(OSError):
            if path.stat().st_size < MAX_TEXT_BYTES and not is_workbook(path):
                content = path.read_bytes()
                try:
                    content.decode(encoding_of(content))
                except UnicodeDecodeError:
                    legacy += content + b"\n" if encoding_of(content) == "utf-8-sig" else b""
    return likely_code_page(legacy) if legacy else None
