"""Delimited text as people save it: any usual encoding, delimiter and line ending."""

import codecs
import csv
import io
import logging
import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from tapdata.errors import InputError

log = logging.getLogger(__name__)

Line = tuple[int, list[str]]
DELIMITERS = ",;\t|"
MAX_TITLE_LINES = 30
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\u200b\0")
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "-"}
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,2})?", re.ASCII | re.IGNORECASE)


def encoding_of(head: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if head[:200].count(0) > len(head[:200]) / 4:
        return "utf-16-be" if head[:200:2].count(0) > head[1:200:2].count(0) else "utf-16-le"
    return "utf-8-sig"


def read_lines(path: Path, is_header: Callable[[list[str]], bool], wanted: str) -> list[Line]:
    """The header and each row after it that is not empty, with its line number and its cells trimmed."""
    text = _decode(path)
    if not text.strip():
        raise InputError(path, "the file is empty.")
    for delimiter in DELIMITERS:
        lines = io.StringIO(text, newline="")
        for skipped, line in enumerate(islice(lines, MAX_TITLE_LINES)):
            if is_header([_clean(cell).strip('"') for cell in line.split(delimiter)]):
                lines.seek(0)
                return list(_rows(path, islice(lines, skipped, None), delimiter, skipped))
    raise InputError(path, f"no header row was found. It needs {wanted}.")


def parse_number(cell: str) -> float | None:
    """With a decimal point or comma. None if it is not a number."""
    cell = cell.replace("\N{MINUS SIGN}", "-")
    return float(cell.replace(",", ".")) if NUMBER.fullmatch(cell) else None


def _decode(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}.") from error
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(path, "this is a workbook, not text. Save it as CSV UTF-8.")
    encoding = encoding_of(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding == "utf-8-sig" and not content.decode(encoding, "ignore").isascii():
            reason = "it mixes UTF-8 with another encoding. Save it as CSV UTF-8."
            raise InputError(path, reason, content.count(b"\n", 0, error.start) + 1) from error
        if encoding != "utf-8-sig" or re.search(rb"[\x81\x8d\x8f\x90\x9d]", content):
            raise InputError(path, "its text encoding cannot be told. Save it as CSV UTF-8.") from error
        log.warning(
            "%s is not UTF-8 and was read as Windows-1252. If accents look wrong, save it as UTF-8.", path
        )
        text = content.decode("cp1252")
    return text.replace("\ufeff", "").rstrip("\x1a\0")


def _clean(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.translate(INVISIBLE)).strip()


def _rows(path: Path, lines: Iterator[str], delimiter: str, skipped: int) -> Iterator[Line]:
    # Spaces after a closing quote are harmless, but a quote that never closes would swallow other rows.
    padding = re.compile(rf'(?<=[^"{re.escape(delimiter)}]") +(?={re.escape(delimiter)}|\r|$)')
    trimmed = (padding.sub("", line) for line in lines)
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = skipped + 1
    try:
        for row in reader:
            if any(cells := [_clean(cell) for cell in row]):
                yield number, cells
            number = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(path, f"a quotation mark is out of place ({error}).", number) from error
