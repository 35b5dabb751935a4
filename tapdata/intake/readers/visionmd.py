"""VisionMD's JSON export. Only its landmarks are taken: its features change meaning after a manual edit."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tapdata.errors import InputError
from tapdata.intake import words
from tapdata.intake.readers.json_file import read_json
from tapdata.intake.text import plain
from tapdata.kinematics.tracks import Array
from tapdata.plugins import Landmarks, Pose, Reader, Source
from tapdata.schema.vocabulary import HAND_LANDMARKS

KEYS = re.compile(
    r'"(linePlot|velocityPlot|rawData|radarTable|valleys_start|landMarks|allLandMarks|Task name)"\s*:'
)
N_POINTS = len(HAND_LANDMARKS)


def recognizes(path: Path, lines: Sequence[str]) -> bool:
    head = "".join(lines).lstrip()
    return head.startswith("{") and bool(KEYS.search(head))


def read(path: Path, source: Source) -> Pose:
    export = read_json(path)
    try:
        plotted_s = np.array(export["linePlot"]["time"], float).reshape(-1)
        frames = export.get("allLandMarks") or export["landMarks"][0]
        points = np.array([_hand(frame) for frame in frames]).reshape(-1, N_POINTS, 3)
    except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        reason = "this is not a whole VisionMD export: it needs linePlot.time, and allLandMarks or landMarks."
        raise InputError(path, reason) from error
    if np.isnan(points).all():
        raise InputError(
            path, f"no frame holds a hand's {N_POINTS} landmarks, so there is nothing to measure."
        )
    if (
        len(plotted_s) < 2
        or not (np.diff(plotted_s) > 0).all()
        or not -1 < plotted_s[0] < plotted_s[-1] < 1e6
    ):
        raise InputError(path, "linePlot.time is not a list of rising times.")
    # The frames have no times. They fill the span of the plot, which has its own rate.
    span_s = np.ptp(plotted_s) * len(plotted_s) / (len(plotted_s) - 1)
    frame = np.arange(len(points))
    task_name = str(export.get("Task name") or "")
    return Pose(
        max(0, plotted_s[0]) + frame * span_s / len(points),
        Landmarks(frame, points, identity=np.zeros(len(frame), int)),
        task=_task(task_name) or _task(path.stem),
        side=_side(task_name) or _side(path.stem),
    )


def _hand(frame: Any) -> Array:
    points = np.full((N_POINTS, 3), np.nan)
    if frame and len(frame) == N_POINTS:
        given = np.array(
            [point or [None] * len(max(frame, key=lambda p: len(p or ()))) for point in frame], float
        )
        points[:, : given.shape[1]] = given[:, :3]
        points[(points[:, :2] == 0).all(axis=1)] = np.nan  # VisionMD writes NaN as 0.
    return points


def _task(name: str) -> str | None:
    """Initials are left out: FT or LA may as well be a person's or a site's."""
    found = {task for word, task in words.TASK.items() if len(word) > 4 and word in plain(name)}
    return found.pop() if len(found) == 1 else None


def _side(name: str) -> str | None:
    tokens = re.split(r"[\W_]+", name.casefold())
    for spelled in ([token for token in tokens if len(token) > 1], tokens):
        if found := {words.SIDE[token] for token in spelled if token in words.SIDE}:
            return found.pop() if len(found) == 1 else None
    return None


READER = Reader("keypoints", recognizes, read)
