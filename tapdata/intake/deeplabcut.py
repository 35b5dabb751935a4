"""DeepLabCut's single-animal CSV, for one hand whose body parts have MediaPipe's landmark names."""

from pathlib import Path

import numpy as np

from tapdata.errors import InputError
from tapdata.intake.sheet import plain
from tapdata.intake.text import MISSING, parse_number, read_lines
from tapdata.kinematics.tracks import Hands, HandTrack
from tapdata.schema.vocabulary import HAND_LANDMARKS, INDEX_MCP, INDEX_TIP, THUMB_TIP, WRIST

MIN_LIKELIHOOD = 0.6  # DeepLabCut's own default cut-off
COORDINATES = ("x", "y", "likelihood")
NEEDED = [HAND_LANDMARKS[index] for index in (WRIST, THUMB_TIP, INDEX_MCP, INDEX_TIP)]


def read_deeplabcut(path: Path, fps: float, width_px: int | None, height_px: int | None) -> Hands:
    lines = read_lines(path, lambda cells: len(cells) > 3 and plain(cells[0]) == "scorer", '"scorer" first')
    if [plain(cells[0]) for _, cells in lines[1:3]] != ["bodyparts", "coords"]:
        reason = "the header rows must be scorer, bodyparts and coords. Multi-animal files are not read."
        raise InputError(path, reason, lines[0][0])
    (parts_line, parts), (_, coordinates), rows = lines[1], lines[2], lines[3:]
    titles = list(zip(map(plain, parts), map(plain, coordinates), strict=False))
    if absent := [name for name in NEEDED if any(titles.count((name, axis)) != 1 for axis in COORDINATES)]:
        raise InputError(path, f"it needs one x, y and likelihood for {', '.join(absent)}.", parts_line)
    columns = [
        (column, HAND_LANDMARKS.index(part), COORDINATES.index(axis))
        for column, (part, axis) in enumerate(titles)
        if part in HAND_LANDMARKS and axis in COORDINATES
    ]

    frames: list[int] = []
    values = np.full((len(rows), len(HAND_LANDMARKS), 3), np.nan, np.float32)
    for row, (line, cells) in enumerate(rows):
        if len(cells) < len(titles) or any(cells[len(titles) :]):
            raise InputError(path, f"the row has {len(cells)} cells, and the header {len(titles)}.", line)
        frame = parse_number(cells[0])
        if frame is None or not frame.is_integer() or not (frames[-1] if frames else -1) < frame < 2**31:
            raise InputError(path, f'"{cells[0]}" is not a frame number above the one before.', line)
        frames.append(int(frame))
        for column, landmark, axis in columns:
            if cells[column].casefold() not in MISSING:
                values[row, landmark, axis] = _value(path, line, cells[column], titles[column])

    values[~((values[..., 2] >= MIN_LIKELIHOOD) & np.isfinite(values).all(axis=-1))] = np.nan
    seen = np.isfinite(values).any(axis=(1, 2))
    if not seen.any():
        raise InputError(path, f"no hand was found: no point has a likelihood of {MIN_LIKELIHOOD} or more.")
    if np.nanmax(np.abs(values[..., :2])) <= 2:
        raise InputError(path, "the coordinates look normalised to the frame. They must be pixels.")
    numbers, values = np.array(frames)[seen], values[seen]
    track = HandTrack(
        numbers, numbers / fps, values[..., :2], values[..., 2], np.zeros(len(numbers), bool), None
    )
    return Hands([track], fps, (frames[-1] + 1) / fps, width_px, height_px)


def _value(path: Path, line: int, cell: str, title: tuple[str, str]) -> float:
    value = parse_number(cell)
    low, high = (0, 1) if title[1] == "likelihood" else (-100_000, 100_000)
    if value is None or not low <= value <= high:
        raise InputError(path, f'{" ".join(title)} "{cell}" is not a number from {low} to {high}.', line)
    return value
