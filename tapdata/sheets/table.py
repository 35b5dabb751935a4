"""A site's table, from text or a workbook: its header, wherever that is, and the lines under it."""

import logging
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path

from tapdata.errors import InputError
from tapdata.sheets.numbers import decimal_marks, parse_number
from tapdata.sheets.row import in_sheet
from tapdata.sheets.text import (
    DELIMITERS,
    MAX_TITLE_LINES,
    Line,
    first_lines,
    parse_lines,
    plain,
    read_text,
    split,
    without_empty_end,
)
from tapdata.sheets.words import RATED_ITEM
from tapdata.sheets.workbook import is_workbook, read_workbook

log = logging.getLogger(__name__)

SUFFIXES = (".csv", ".tsv", ".xlsx")


@dataclass(frozen=True)
class Table:
    path: Path
    header_line: int
    titles: list[str]  # A title that occurs more than once ends in #1, #2 and so on.
    lines: list[Line]
    sheet: str = ""
    delimiter: str = ""  # none in a workbook

    def error(self, reason: str, line: int | None = None) -> InputError:
        return InputError(self.path, in_sheet(self.sheet) + reason, line)

    def find(self, title: str) -> int | None:
        if f"{plain(title)}#2" in self._places:
            reason = (
                f"the header has {title} more than once. In site.yaml, "
                f'name one as "{title}#1" or "{title}#2".'
            )
            raise self.error(reason, self.header_line)
        return self._places.get(plain(title))

    def column(self, place: int) -> list[str]:
        return [cell(cells, place) for _, cells in self.lines]

    def decimal_marks(self, place: int) -> set[str]:
        """How that column writes decimals, as far as it or the other columns show."""
        if not self.delimiter:
            return {"."}
        return decimal_marks(self.column(place)) or self._marks or ({"."} if self.delimiter == "," else set())

    @cached_property
    def _places(self) -> dict[str, int]:
        return {plain(title): place for place, title in enumerate(self.titles) if title}

    @cached_property
    def _marks(self) -> set[str]:
        # Items such as 3.4 keep their point in a sheet of decimal commas.
        cells = {cell for _, cells in self.lines[:200] for cell in cells}
        return decimal_marks(cells - RATED_ITEM.keys())


def cell(cells: list[str], place: int) -> str:
    return cells[place] if place < len(cells) else ""


def read_tables(
    path: Path,
    expected: Collection[str],
    sheet: str | None = None,
    header_row: int | None = None,
    code_page: str | None = None,
) -> list[Table]:
    """The file's table, or those of the sheets that are meant. The header has the most `expected` titles."""
    known = {plain(title).partition("#")[0] for title in expected}
    if not is_workbook(path):
        if not (text := read_text(path, code_page)).strip():
            raise InputError(path, "the file is empty.")
        lines = first_lines(text, header_row or MAX_TITLE_LINES)
        options = [
            (number, split(line, mark), mark) for number, line in enumerate(lines, 1) for mark in DELIMITERS
        ]
        _, number, delimiter = _header(path, options, known, header_row)
        return [_table(path, parse_lines(path, text, delimiter, number - 1), "", delimiter)]

    sheets = read_workbook(path)
    meant = [name for name in sheets if sheet is None or matches(name, [sheet])]
    if not meant:
        raise InputError(
            path, f'it has no sheet "{sheet}", only {", ".join(sheets)}.' if sheets else "it is empty."
        )
    tables, fit = {}, {}
    for name in meant:
        options = [
            (number, cells, "") for number, cells in sheets[name] if number <= (header_row or MAX_TITLE_LINES)
        ]
        fit[name], number, _ = _header(path, options or [(*sheets[name][0], "")], known, header_row)
        tables[name] = _table(
            path, [line for line in sheets[name] if line[0] >= number], name * (len(sheets) > 1), ""
        )
    if sheet is None:
        best = [name for name in meant if fit[name] == max(fit.values())]
        if len(best) > 1:
            raise InputError(
                path, f'the sheets {", ".join(best)} all fit. In site.yaml, give sheet one, or "*" for all.'
            )
        if len(meant) > 1:
            log.warning('%s: only the sheet "%s" is read.', path, best[0])
        meant = best
    return [tables[name] for name in meant]


def matches(name: str, patterns: Collection[str]) -> bool:
    """In any letter case, with `*` for any text."""
    return any(fnmatchcase(plain(name), plain(pattern).replace("[", "[[]")) for pattern in patterns)


def _header(
    path: Path, options: list[tuple[int, list[str], str]], known: set[str], stated: int | None
) -> tuple[int, int, str]:
    """Of rows, each split by some delimiter, the header's count of known titles, line and delimiter."""
    options = [option for option in options if any(option[1]) and stated in (None, option[0])]
    if not options:
        raise InputError(
            path, f"row {stated} is empty, so it is no header." if stated else "no header was found."
        )
    fits = [len(known & set(map(plain, cells))) for _, cells, _ in options]
    texts = [sum(bool(cell) and parse_number(cell) is None for cell in cells) for _, cells, _ in options]
    # A title above the header may hold a known word too, but it is narrow.
    best = max(
        range(len(options)),
        key=lambda n: (fits[n], texts[n] > max(texts) / 2, -options[n][0], texts[n]),
    )
    return fits[best], options[best][0], options[best][2]


def _table(path: Path, lines: list[Line], sheet: str, delimiter: str) -> Table:
    if not lines:
        raise InputError(path, "no header was found.")
    (number, header), *rest = lines
    header = without_empty_end(header)
    total, seen = Counter(map(plain, header)), Counter[str]()
    titles = []
    for title in header:
        seen[plain(title)] += 1
        titles.append(f"{title}#{seen[plain(title)]}" if title and total[plain(title)] > 1 else title)
    # Tables that were pasted together repeat their header.
    return Table(
        path, number, titles, [line for line in rest if line[1][: len(header)] != header], sheet, delimiter
    )
