"""DeepLabCut's CSV. In a multi-animal file, each individual is one hand or body."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tapdata.errors import InputError
from tapdata.formats.arrays import numbers
from tapdata.formats.clock import check_rising, stated_fps
from tapdata.formats.landmark_names import NO_HANDS, Skeleton, wanted
from tapdata.plugins import Landmarks, Pose, Reader, Source
from tapdata.sheets.text import Line, plain, read_lines, without_empty_end

MIN_LIKELIHOOD = 0.6  # DeepLabCut's own default cut-off
COORDINATES = ("x", "y", "likelihood")
HEADERS = (["scorer", "bodyparts", "coords"], ["scorer", "individuals", "bodyparts", "coords"])

Places = dict[int, list[int]]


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
    columns = list(zip(owners, parts, map(plain, axes), strict=False))
    found = {skeleton: own for skeleton in wanted(source) if (own := _individuals(columns, skeleton, source))}
    if not found:
        reason = (
            "none of its body parts is a known point of a "
            f"{' or '.join(one.part for one in wanted(source))}, "
            "with one x, y and likelihood. Check the task, or map the names under landmarks in site.yaml."
        )
        raise InputError(path, reason, parts_line)

    frames = numbers(path, rows, [0], ["frame", *titles[1:]])[:, 0]
    check_rising(path, frames, [line for line, _ in rows], "frame number")
    if len(wrong := np.flatnonzero((frames % 1 != 0) | (frames < 0) | (frames >= 2**31))):
        raise InputError(path, f'"{rows[wrong[0]][1][0]}" is not a frame number.', rows[wrong[0]][0])
    points = {
        skeleton.part: _landmarks(path, rows, titles, skeleton, individuals)
        for skeleton, individuals in found.items()
    }
    if all(np.isnan(one.points).all() for one in points.values()):
        reason = f"no {next(iter(points))} was found: no point has a likelihood of {MIN_LIKELIHOOD} or more."
        raise InputError(path, reason)
    return Pose(frames / fps, points.get("hand", NO_HANDS), points.get("body"), frames.astype(int))


def _individuals(columns: list[tuple[str, str, str]], skeleton: Skeleton, source: Source) -> list[Places]:
    """For each individual, where the x, y and likelihood of its landmarks are."""
    places: dict[str, dict[int, list[list[int]]]] = {}
    for column, (owner, part, axis) in enumerate(columns):
        if (landmark := skeleton.index(part, source)) is not None and axis in COORDINATES:
            places.setdefault(owner, {}).setdefault(landmark, [[], [], []])[COORDINATES.index(axis)].append(
                column
            )
    whole = (
        {
            mark: [one[0] for one in three]
            for mark, three in own.items()
            if all(len(one) == 1 for one in three)
        }
        for own in places.values()
    )
    return [own for own in whole if own]


def _landmarks(
    path: Path, rows: list[Line], titles: list[str], skeleton: Skeleton, individuals: list[Places]
) -> Landmarks:
    values = np.full((len(rows), len(individuals), len(skeleton.names), 3), np.nan)
    for individual, own in enumerate(individuals):
        picked = numbers(path, rows, [column for three in own.values() for column in three], titles)
        values[:, individual, list(own)] = picked.reshape(len(rows), len(own), 3)
    # DeepLabCut writes -1 for an individual that it did not find.
    if len(wrong := np.flatnonzero(((values[..., 2] > 1) | (values[..., 2] < -1)).any(axis=(1, 2)))):
        raise InputError(path, "a likelihood is not a number from 0 to 1.", rows[wrong[0]][0])
    values[~(values[..., 2] >= MIN_LIKELIHOOD)] = np.nan
    frame, identity = np.divmod(np.arange(len(rows) * len(individuals)), len(individuals))
    entries = values.reshape(-1, len(skeleton.names), 3)
    return Landmarks(frame, entries[..., :2], skeleton.names, entries[..., 2], identity)


READER = Reader("keypoints", recognizes, read)
