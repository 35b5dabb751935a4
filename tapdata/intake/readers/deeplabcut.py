"""DeepLabCut's CSV. In a multi-animal file, each individual is one hand."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tapdata.errors import InputError
from tapdata.intake.readers.arrays import numbers
from tapdata.intake.readers.clock import check_rising, stated_fps
from tapdata.intake.readers.names import lacking, landmark_index
from tapdata.intake.text import plain, read_lines, without_empty_end
from tapdata.plugins import Landmarks, Pose, Reader, Source
from tapdata.schema.vocabulary import HAND_LANDMARKS

MIN_LIKELIHOOD = 0.6  # DeepLabCut's own default cut-off
COORDINATES = ("x", "y", "likelihood")
HEADERS = (["scorer", "bodyparts", "coords"], ["scorer", "individuals", "bodyparts", "coords"])


def recognizes(path: Path, lines: Sequence[str]) -> bool:
    return any(re.match(r"(?i)\W*scorer\W", line) for line in lines)


def read(path: Path, source: Source) -> Pose:
    fps = stated_fps(path, source)
    lines = read_lines(path, lambda cells: len(cells) > 3 and plain(cells[0]) == "scorer", '"scorer" first')
    starts = [plain(cells[0]) for _, cells in lines[:4]]
    depth = next((len(names) for names in HEADERS if starts[: len(names)] == names), None)
    if depth is None:
        reason = "the header rows must be scorer, perhaps individuals, then bodyparts and coords."
        raise InputError(path, reason, lines[0][0])
    (parts_line, parts), (_, axes), rows = lines[depth - 2], lines[depth - 1], lines[depth:]
    titles = [f"{part} {axis}" for part, axis in zip(without_empty_end(parts), axes, strict=False)]
    owners = lines[1][1] if depth == 4 else [""] * len(titles)
    places: dict[str, dict[tuple[int, int], list[int]]] = {}
    for column, (owner, part, axis) in enumerate(zip(owners, parts, map(plain, axes), strict=False)):
        if (landmark := landmark_index(part, source)) is not None and axis in COORDINATES:
            places.setdefault(owner, {}).setdefault((landmark, COORDINATES.index(axis)), []).append(column)
    absent = {owner: lacking(_whole(own)) for owner, own in places.items()}
    hands = [own for owner, own in places.items() if not absent[owner]]
    if not hands:
        names = min(absent.values(), key=len, default=lacking(set()))
        reason = (
            f"it needs one x, y and likelihood for {names}. Map other names under landmarks in site.yaml."
        )
        raise InputError(path, reason, parts_line)

    frames = numbers(path, rows, [0], ["frame", *titles[1:]])[:, 0]
    check_rising(path, frames, [line for line, _ in rows], "frame number")
    if len(wrong := np.flatnonzero((frames % 1 != 0) | (frames < 0) | (frames >= 2**31))):
        raise InputError(path, f'"{rows[wrong[0]][1][0]}" is not a frame number.', rows[wrong[0]][0])
    values = np.full((len(rows), len(hands), len(HAND_LANDMARKS), 3), np.nan)
    for hand, own in enumerate(hands):
        landmarks, coordinates = zip(*own, strict=True)
        values[:, hand, landmarks, coordinates] = numbers(
            path, rows, [found[0] for found in own.values()], titles
        )
    # DeepLabCut writes -1 for an individual that it did not find.
    if len(wrong := np.flatnonzero(((values[..., 2] > 1) | (values[..., 2] < -1)).any(axis=(1, 2)))):
        raise InputError(path, "a likelihood is not a number from 0 to 1.", rows[wrong[0]][0])
    values[~(values[..., 2] >= MIN_LIKELIHOOD)] = np.nan
    if np.isnan(values).all():
        raise InputError(path, f"no hand was found: no point has a likelihood of {MIN_LIKELIHOOD} or more.")
    frame, identity = np.divmod(np.arange(len(rows) * len(hands)), len(hands))
    entries = values.reshape(-1, len(HAND_LANDMARKS), 3)
    found = Landmarks(frame, entries[..., :2], confidence=entries[..., 2], identity=identity)
    return Pose(frames / fps, found, frame_numbers=frames.astype(int))


def _whole(columns: dict[tuple[int, int], list[int]]) -> set[int]:
    return {mark for mark, _ in columns if all(len(columns.get((mark, axis), ())) == 1 for axis in range(3))}


READER = Reader("keypoints", recognizes, read)
