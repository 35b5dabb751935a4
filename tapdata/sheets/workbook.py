"""An xlsx workbook's sheets as lines of text, the way a spreadsheet shows them."""

import datetime
import re
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from tapdata.errors import InputError
from tapdata.schema.limits import MAX_TABLE_CELLS, MAX_TEXT_BYTES, check_size, over
from tapdata.sheets.text import Line, clean


def is_workbook(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PK\x03\x04"
    except OSError:
        return False


def read_workbook(path: Path) -> dict[str, list[Line]]:
    """Each sheet that holds anything, without its empty rows."""
    with (
        suppress(zipfile.BadZipFile, NotImplementedError, ValueError, OSError),
        zipfile.ZipFile(path) as archive,
    ):
        check_size(path, MAX_TEXT_BYTES, sum(member.file_size for member in archive.infolist()))
    typed = _load(path, data_only=False)
    has_formulas = any(cell.data_type == "f" for sheet in typed.worksheets for cell in _cells(sheet))
    results = _load(path, data_only=True) if has_formulas else typed
    sheets = {}
    for sheet in typed.worksheets:
        texts = {
            (cell.row, cell.column): _text(cell, results[sheet.title].cell(cell.row, cell.column))
            for cell in _cells(sheet)
        }
        # A cell merged down several rows speaks for each of them.
        for merged in sheet.merged_cells.ranges:
            if text := texts.get((merged.min_row, merged.min_col)):
                texts |= {(row, merged.min_col): text for row in range(merged.min_row, merged.max_row + 1)}
        filled = [place for place, text in texts.items() if text]
        columns = range(1, max((column for _, column in filled), default=0) + 1)
        if rows := sorted({row for row, _ in filled}):
            if len(rows) * len(columns) > MAX_TABLE_CELLS:
                raise over(
                    path,
                    f"a sheet has {len(rows):,} rows of {len(columns):,} cells",
                    f"{MAX_TABLE_CELLS:,} cells",
                )
            sheets[sheet.title] = [
                (row, [texts.get((row, column), "") for column in columns]) for row in rows
            ]
    return sheets


def _load(path: Path, data_only: bool) -> Any:
    from openpyxl import load_workbook

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            return load_workbook(file, data_only=data_only, keep_links=False)
    except Exception as error:  # A damaged archive fails in whichever of its parsers meets the damage.
        raise InputError(path, "this is not a whole xlsx workbook. Save it again as .xlsx or CSV.") from error


def _cells(sheet: Any) -> list[Any]:
    # Not iter_rows(): one stray format in the last row would make it create a million cells a column.
    return [cell for cell in sheet._cells.values() if cell.value is not None]


def _text(typed: Any, result: Any) -> str:
    value = result.value
    if value is None:
        # A formula that no spreadsheet has worked out must not pass for an empty cell.
        return "" if result.data_type in ("s", "str") else str(typed.value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if (
        isinstance(value, int | float)
        and not isinstance(value, bool)
        and abs(value) < 1e15
        and value % 1 == 0
    ):
        # An id such as 007 is often the number 7 with the format 000.
        return f"{int(value):0{len(typed.number_format) if re.fullmatch('0+', typed.number_format) else 1}d}"
    return clean(str(value))
