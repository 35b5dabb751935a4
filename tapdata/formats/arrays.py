"""What the readers of delimited text share: rows of cells to numbers."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from tapdata.errors import InputError
from tapdata.kinematics.tracks import Array
from tapdata.sheets.numbers import MISSING, decimal_marks, is_ambiguous, parse_number
from tapdata.sheets.text import Line


def numbers(path: Path, rows: Sequence[Line], columns: Sequence[int], titles: Sequence[str]) -> Array:
    """Those cells of each row, with NaN for a missing value. Every row must be as wide as the titles."""
    for line, cells in rows:
        if len(cells) < len(titles) or any(cells[len(titles) :]):
            raise InputError(path, f"the row has {len(cells)} cells, and the header {len(titles)}.", line)
    with suppress(ValueError):
        flat = (float(cells[column]) for _, cells in rows for column in columns)
        values = np.fromiter(flat, float, len(rows) * len(columns)).reshape(len(rows), len(columns))
        if not np.isinf(values).any():
            return values
    values = np.full((len(rows), len(columns)), np.nan)
    for place, column in enumerate(columns):
        marks = decimal_marks(cells[column] for _, cells in rows)
        for row, (line, cells) in enumerate(rows):
            if (cell := cells[column]).casefold() not in (*MISSING, "none"):
                if (value := parse_number(cell)) is None or is_ambiguous(cell, marks):
                    raise InputError(path, f'{titles[column]} "{cell}" is not a plain number.', line)
                values[row, place] = value
    return values


def full_rows(rows: Sequence[Line], titles: Sequence[str]) -> list[Line]:
    """Without the header that pasted tables repeat, and with the empty last cells that some programs drop."""
    last = len(rows) - 1  # A short last row is a file that was cut off.
    return [
        (line, cells + [""] * (len(titles) - len(cells)) * (place < last and len(cells) <= 3))
        for place, (line, cells) in enumerate(rows)
        if cells[: len(titles)] != list(titles)
    ]
