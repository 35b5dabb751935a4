"""What the readers of delimited text share: cells to numbers, and a time column to seconds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from tapdata.errors import InputError
from tapdata.intake.numbers import MISSING, SECONDS, decimal_marks, is_ambiguous, parse_number
from tapdata.intake.text import Line, plain
from tapdata.kinematics.tracks import Array
from tapdata.plugins import Source

DAY_S = 86_400
NEEDS_FPS = "this file holds no frame rate. State fps."
# With no stated unit, a time column has the one that gives a rate in this range. Only one can.
MIN_RATE_HZ, MAX_RATE_HZ = 4, 3900
TIME_TITLE = re.compile(r"(?:t|time|times|time_?stamps?|elapsed|seconds)(?:[_(\[]+([a-zµμ]+)[)\]]?)?")
FRAME_TITLE = re.compile(r"frames?(?:_?(?:id|idx|index|no|num|number))?")
UNIT_NAMES = {"sec": "s", "secs": "s", "seconds": "s", "msec": "ms", "millis": "ms", "usec": "us"}


def numbers(path: Path, rows: Sequence[Line], columns: Sequence[int], titles: Sequence[str]) -> Array:
    """Those cells of each row, with NaN for a missing value. Every row must be as wide as the titles."""
    for line, cells in rows:
        if len(cells) < len(titles) or any(cells[len(titles) :]):
            raise InputError(path, f"the row has {len(cells)} cells, and the header {len(titles)}.", line)
    picked = [[cells[column] for column in columns] for _, cells in rows]
    with suppress(ValueError):
        values = np.array(picked, float).reshape(len(rows), len(columns))
        if not np.isinf(values).any():
            return values
    values = np.full((len(rows), len(columns)), np.nan)
    for place, column in enumerate(columns):
        marks = decimal_marks(cells[place] for cells in picked)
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


def without_empty_end(titles: list[str]) -> list[str]:
    return titles[: max(place for place, title in enumerate(titles) if title) + 1]


def is_time(title: str) -> bool:
    return bool(TIME_TITLE.fullmatch(plain(title)))


def is_frame(title: str) -> bool:
    return bool(FRAME_TITLE.fullmatch(plain(title)))


def stated_fps(path: Path, source: Source) -> float:
    if source.fps is None:
        raise InputError(path, NEEDS_FPS)
    return source.fps


def check_rising(path: Path, stamps: Array, lines: Sequence[int], what: str, strictly: bool = True) -> None:
    steps = np.diff(stamps, prepend=-np.inf)
    if len(wrong := np.flatnonzero(~(steps > 0 if strictly else steps >= 0))):
        stamp = stamps[wrong[0]]
        reason = (
            f"the {what} is missing."
            if np.isnan(stamp)
            else f"{stamp:.12g} is not a {what} above the one before."
        )
        raise InputError(path, reason, lines[wrong[0]])


def seconds(path: Path, stamps: Array, title: str, source: Source) -> Array:
    """A rising time column in seconds. A clock that starts below zero, or is a date, is set to start at 0."""
    if len(stamps) < 2:
        raise InputError(path, "it has fewer than two samples.")
    step = float(np.median(np.diff(stamps)))
    named = TIME_TITLE.fullmatch(plain(title))
    unit = source.time_unit or (named and UNIT_NAMES.get(named[1], named[1]))
    if unit in ("frame", "frames") or (unit not in SECONDS and step == 1):
        if not unit and source.fps is None:
            raise InputError(
                path, "its times rise by 1, so they may be frames or ms. State fps or time_unit."
            )
        factor = 1 / stated_fps(path, source)
    elif unit in SECONDS:
        factor = SECONDS[unit]
    else:
        factor = next((size for size in (1, 1e-3, 1e-6, 1e-9) if step * size <= 1 / MIN_RATE_HZ), 1)
    rate = 1 / (step * factor)
    if rate < 1 or (not unit and not MIN_RATE_HZ <= rate <= MAX_RATE_HZ and factor != 1):
        raise InputError(path, f"its times rise by {step:g}, which gives no usable rate. State time_unit.")
    origin = stamps[0] if not 0 <= stamps[0] * factor < DAY_S else 0
    # Decoders give a first frame that precedes the video a time below zero. It must not shift the others.
    if stamps[0] < 0 == stamps[1]:
        origin = 0
    return np.asarray((stamps - origin) * factor)
