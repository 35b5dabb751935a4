"""A site's sheet as rows whose cells are read by column name, each with an error that names its place."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from tapdata.errors import InputError
from tapdata.intake.text import MISSING, parse_number, read_lines
from tapdata.schema.vocabulary import SEXES, SIDES, TASKS, THERAPY_STATES

log = logging.getLogger(__name__)


def spellings(words: Sequence[str], **others: str) -> dict[str, str]:
    return {word: word for word in words} | others


SIDE = spellings(SIDES, l="left", r="right")
SIDE_OR_BOTH = SIDE | {"both": "both"}
TASK = spellings(TASKS) | {f"3{mark}{item}": task for item, task in enumerate(TASKS, 4) for mark in ".,"}
STATE = spellings(THERAPY_STATES)
SEX = spellings(SEXES, f="female", m="male")
YES_NO = dict.fromkeys(["yes", "true", "y", "1", "1.0"], "yes") | dict.fromkeys(
    ["no", "false", "n", "0", "0.0"], "no"
)


def plain(word: str) -> str:
    return re.sub(r"[\s_-]+", "_", word.strip().casefold())


@dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: Mapping[str, str]
    fault: str | None = None  # why none of its cells can be trusted

    def error(self, reason: str) -> InputError:
        return InputError(self.path, reason, self.line)

    def name(self, column: str) -> str:
        """A required name, exactly as written: "NA" may be a rater's initials."""
        if not (cell := self._cell(column)):
            raise self.error(f"{column} is empty.")
        return cell

    def text(self, column: str) -> str | None:
        cell = self._cell(column)
        return None if cell.casefold() in MISSING else cell

    def choice(self, column: str, words: Mapping[str, str]) -> str | None:
        return None if self.text(column) is None else self.required_choice(column, words)

    def required_choice(self, column: str, words: Mapping[str, str]) -> str:
        cell = self.name(column)
        if plain(cell) not in words:
            raise self.error(f'{column} "{cell}" is not one of {", ".join(dict.fromkeys(words.values()))}.')
        return words[plain(cell)]

    def number(self, column: str, low: float, high: float) -> float | None:
        if (cell := self.text(column)) is None:
            return None
        if (value := parse_number(cell)) is None:
            raise self.error(f'{column} "{cell}" is not a number. Leave the cell empty if there is none.')
        if not low <= value <= high:
            raise self.error(
                f'{column} "{cell}" is outside {low:g}-{high:g}. Leave the cell empty if there is none.'
            )
        return value

    def integer(self, column: str, low: int, high: int) -> int | None:
        if (value := self.number(column, low, high)) is not None and not value.is_integer():
            raise self.error(f'{column} "{self.text(column)}" is not a whole number.')
        return None if value is None else int(value)

    def _cell(self, column: str) -> str:
        if self.fault:
            raise self.error(self.fault)
        return self.cells.get(column, "")


def read_sheet(path: Path, required: Sequence[str], optional: Sequence[str]) -> list[Row]:
    def is_header(cells: list[str]) -> bool:
        return len(set(required) & set(map(plain, cells))) > 1

    (first_line, titles), *lines = read_lines(path, is_header, f"the columns {', '.join(required)}")
    names = [plain(title) for title in titles]
    if absent := [name for name in required if name not in names]:
        raise InputError(path, f"the header lacks {', '.join(absent)}.", first_line)
    if twice := [name for name in (*required, *optional) if names.count(name) > 1]:
        raise InputError(path, f"the header has {', '.join(twice)} more than once.", first_line)
    if unknown := [title for title in titles if title and plain(title) not in (*required, *optional)]:
        log.warning("%s: these columns are not used: %s.", path, ", ".join(unknown))
    width = max(index for index, name in enumerate(names) if name) + 1
    too_long = "the row has more cells than the header. Put quotes around a value that holds the delimiter."
    return [
        Row(path, number, dict(zip(names, cells, strict=False)), too_long if any(cells[width:]) else None)
        for number, cells in lines
        if cells != titles  # Sheets that were pasted together repeat their header.
    ]
