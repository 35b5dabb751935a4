"""A sensor's trace as CSV or TSV: perhaps a time column, and three columns for each sensor."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tapdata.errors import InputError
from tapdata.formats import arrays, channels, clock
from tapdata.formats.clock import sensor_seconds
from tapdata.formats.readers import deeplabcut, mediapipe, signal
from tapdata.plugins import Channels, Reader, Source
from tapdata.sheets.numbers import MISSING, parse_number
from tapdata.sheets.text import (
    DELIMITERS,
    encoding_of,
    first_lines,
    possible_headers,
    read_lines,
    split,
    without_empty_end,
)

HEAD_BYTES = 65_536
# A file that the quick way cannot read is read cell by cell, which names the fault but is slow.
MAX_SLOW_BYTES = 150_000_000
BARE_TITLES = {3: ["x", "y", "z"], 4: ["time", "x", "y", "z"]}

Table = tuple[list[str], dict[int, NDArray[Any]], Sequence[int]]  # titles, columns by place, each row's line


def recognizes(path: Path, lines: Sequence[str]) -> bool:
    claimed = any(map(channels.has_axes, possible_headers(lines)))
    return claimed and not any(other.recognizes(path, lines) for other in (deeplabcut, mediapipe, signal))


def read(path: Path, source: Source) -> Channels:
    import pyarrow as pa

    try:
        if table := _quickly(path, source):
            return _channels(path, table, source)
    except (pa.ArrowException, InputError) as error:
        if path.stat().st_size > MAX_SLOW_BYTES:
            if isinstance(error, InputError):
                raise
            cause = " ".join(str(error).split())[:200]
            raise InputError(
                path, f"a row does not fit the header, or holds no plain number ({cause})."
            ) from error
    return _channels(path, _cell_by_cell(path, source), source)


def _channels(path: Path, table: Table, source: Source) -> Channels:
    titles, columns, lines = table
    places, time = channels.select(path, titles, source), _time_column(titles)
    rate_hz = channels.stated_rate(path, source)
    if time is not None:
        time_s = sensor_seconds(path, columns[time], lines, titles[time], rate_hz, source)
    elif rate_hz:
        time_s = np.arange(len(lines)) / rate_hz
    else:
        raise InputError(path, clock.NEEDS_FPS)
    units = {name: unit for name, place in places.items() if (unit := channels.unit_in(titles[place]))}
    return Channels(time_s, {name: columns[place] for name, place in places.items()}, units)


def _time_column(titles: list[str]) -> int | None:
    time = clock.time_column(titles)
    return clock.frame_column(titles) if time is None else time


def _wanted(path: Path, titles: list[str], source: Source) -> list[int]:
    time = _time_column(titles)
    return [*channels.select(path, titles, source).values(), *([] if time is None else [time])]


def _quickly(path: Path, source: Source) -> Table | None:
    """In batches, so that an hour at 5000 Hz needs little more memory than its numbers."""
    import pyarrow as pa
    from pyarrow import csv

    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    lines = first_lines(head.decode(encoding := encoding_of(head), "replace"))
    headers = (
        (skipped, delimiter, without_empty_end(cells))
        for skipped, line in enumerate(lines[:-1])
        for delimiter in DELIMITERS
        if channels.has_axes(cells := split(line, delimiter), source)
    )
    if not (header := next(headers, None)):
        return None
    skipped, delimiter, titles = header
    names = [str(place) for place in range(len(split(lines[skipped], delimiter)))]
    time, wanted = _time_column(titles), _wanted(path, titles, source)
    comma = (
        delimiter != "," and "," in "".join(lines[skipped + 1 :]) and "." not in "".join(lines[skipped + 1 :])
    )
    batches = csv.open_csv(
        path,
        csv.ReadOptions(
            skip_rows=skipped + 1, column_names=names, encoding=encoding.replace("-sig", ""), block_size=2**22
        ),
        csv.ParseOptions(delimiter=delimiter),
        csv.ConvertOptions(
            column_types={str(place): pa.float64() if place == time else pa.float32() for place in wanted},
            include_columns=[str(place) for place in wanted],
            null_values=[*MISSING, *map(str.upper, MISSING), "NaN"],
            decimal_point="," if comma else ".",
        ),
    )
    parts: dict[int, list[NDArray[Any]]] = {place: [np.empty(0, np.float32)] for place in wanted}
    for batch in batches:
        for place in wanted:
            parts[place].append(batch[str(place)].to_numpy(zero_copy_only=False).copy())
    columns = {place: np.concatenate(parts.pop(place)) for place in wanted}
    return titles, columns, range(skipped + 2, skipped + 2 + len(columns[wanted[0]]))


def _cell_by_cell(path: Path, source: Source) -> Table:
    def is_bare(cells: list[str]) -> bool:
        return len(cells) in BARE_TITLES and all(parse_number(cell) is not None for cell in cells)

    lines = None
    with suppress(InputError):
        lines = read_lines(path, lambda cells: channels.has_axes(cells, source), "")
    lines = lines or read_lines(path, lambda cells: len(cells) >= 3, "the columns time, x, y and z")
    if is_bare(lines[0][1]):
        titles, rows = BARE_TITLES[len(lines[0][1])], lines
    else:
        titles = without_empty_end(lines[0][1])
        rows = arrays.full_rows(lines[1:], titles)
    time, wanted = _time_column(titles), _wanted(path, titles, source)
    values = arrays.numbers(path, rows, wanted, titles).clip(-1e30, 1e30)
    columns = {
        place: one if place == time else one.astype(np.float32)
        for place, one in zip(wanted, values.T, strict=True)
    }
    return titles, columns, [line for line, _ in rows]


READER = Reader("inertial", recognizes, read)
