"""Where a sheet's header is: under titles, over several rows, or down the first column."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from tapdata.sheets.numbers import parse_number
from tapdata.sheets.phrases import value_of
from tapdata.sheets.table import Table, read_sheets, table_at, turned
from tapdata.sheets.text import MAX_TITLE_LINES, Line
from tapdata.sites.drafting.columns import field_titled
from tapdata.sites.drafting.context import context_of, meaning_of
from tapdata.sites.drafting.scores import score_columns

MAX_ROWS, MAX_TRIED, SAMPLE = 3, 6, 60


@dataclass(frozen=True)
class Sheet:
    file: str
    table: Table
    settings: dict[str, object]  # that make the mapping find this header
    titles: list[str]  # the lines above it

    @property
    def name(self) -> str:
        return self.file + (f', sheet "{self.table.sheet}"' if self.table.sheet else "")


def sheets_of(folder: Path, file: str, code_page: str | None) -> Iterator[Sheet]:
    path = folder / file
    sheets, _, delimiter = read_sheets(path, code_page)
    for name, lines in sheets.items():
        number, depth = _header(path, lines[: MAX_TITLE_LINES + SAMPLE])
        settings: dict[str, object] = {"table": file} | ({"sheet": name} if len(sheets) > 1 else {})
        if len(lines) < 200 and _runs_down(across := turned(lines)):
            (number, depth), lines, settings["transposed"] = _header(path, across[:SAMPLE]), across, True
        above = [cells for at, cells in lines if at < number]
        if depth > 1:
            settings |= {"header_row": number, "header_rows": depth}
        table = table_at(path, lines, number, depth, name * (len(sheets) > 1), delimiter)
        # Where other such lines lie between the rows, each is of its own rows only.
        alone = ("".join(cells) for _, cells in table.lines if sum(map(bool, cells)) == 1)
        has_sections = any(map(context_of, islice(alone, SAMPLE)))
        titles = [] if has_sections else above[: len(above) - depth + 1]
        yield Sheet(file, table, settings, [" ".join(filter(None, cells)) for cells in titles])


def _runs_down(columns: list[Line]) -> bool:
    """Whether the first column has the titles, and the first row has none."""
    if len(columns) < 2 or any(
        field_titled(cells[0]) or meaning_of(cells[0]).is_score or _names_trial(cells[0])
        for _, cells in columns[1:]
    ):
        return False
    items = [own for text in columns[0][1][1:] if "task" in (own := meaning_of(text)).fields]
    is_plain = all(own.has_item or not own.rest for own in items)
    is_numbers = sum(parse_number(text) is not None for text in columns[1][1])
    return bool(items and is_plain and is_numbers) and field_titled(columns[0][1][0]) != "file"


def _header(path: Path, lines: list[Line]) -> tuple[int, int]:
    """The last line of the header in which the most titles are known, and how many rows it has."""
    rows = [
        n for n, (number, cells) in enumerate(lines) if number <= MAX_TITLE_LINES and _may_be_header(cells)
    ]
    widest = max((sum(map(bool, lines[n][1])) for n in rows), default=0)
    options = []
    for n in [n for n in rows if 3 * sum(map(bool, lines[n][1])) >= widest][:MAX_TRIED]:
        for depth in range(1, min(n + 1, MAX_ROWS) + 1):
            table = table_at(path, lines, lines[n][0], depth, "", "")
            fields = {
                place: name for place, title in enumerate(table.titles) if (name := field_titled(title))
            }
            scores = score_columns(
                table, [p for p in range(len(table.titles)) if p not in fields], "side" in fields.values()
            )
            meanings = {(*sorted(own.fields.items()), *own.rest) for own in scores.values()}
            is_wide = 2 * sum(map(bool, lines[n][1])) > widest
            options.append((len(fields) + len(meanings), is_wide, -n, -depth))
    _, _, n, depth = max(options, default=(0, True, 0, -1))
    return lines[-n][0], -depth


def _names_trial(title: str) -> bool:
    return bool(meaning_of(title).fields.keys() - {"visit", "side"}) or value_of(title, "side") is not None


def _may_be_header(cells: list[str]) -> bool:
    own = [text for text in cells if text]
    numbers = [text for text in own if parse_number(text) is not None and not value_of(text, "task")]
    has_item = any(value_of(text, "task") for text in own if parse_number(text) is not None)
    return len(own) > 1 and all(has_item and text[:2] in ("3.", "3,") for text in numbers)
