"""What the page draws of a trial: its signal, its taps and the skeletons."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from tapdata.core.recordings import Recording
from tapdata.kinematics.tracks import Array, Track
from tapdata.kinematics.trial import Trial
from tapdata.report.measures import shown_unit
from tapdata.schema.vocabulary import BODY, SIDES

MAX_POINTS = 8000
HAND_BONES = [
    *(bone for base in (1, 5, 9, 13, 17) for bone in pairwise(range(base, base + 4))),
    *pairwise((1, 0, 5, 9, 13, 17, 0)),
]
BODY_BONES = [
    *((BODY[f"left_{name}"], BODY[f"right_{name}"]) for name in ("shoulder", "hip")),
    *(
        (BODY[f"{side}_{upper}"], BODY[f"{side}_{lower}"])
        for side in SIDES
        for upper, lower in pairwise(
            ("wrist", "elbow", "shoulder", "hip", "knee", "ankle", "heel", "foot_index", "ankle")
        )
    ),
]

Span = tuple[float, float]


def signal(trial: Trial, content: Recording, window: Span, is_sensor: bool) -> dict[str, Any]:
    """Each stretch as times, values and velocities. A trial with no taps shows the file's own samples."""
    unit, factor = shown_unit(trial.amplitude_unit)
    stretches = []
    for time_s, value in _stretches(trial, content, window):
        inside = np.flatnonzero((time_s >= window[0]) & (time_s <= window[1]) & np.isfinite(value))
        if len(inside) > 2:
            time_s, value = time_s[inside], value[inside] * factor
            columns = np.array([time_s, value, np.gradient(value, time_s)])
            stretches.append([_plain(column) for column in columns[:, :: 1 + len(inside) // MAX_POINTS]])
    is_raw = trial.at_impacts is not None or (is_sensor and not trial.signal)
    name = trial.signal.name.replace("_", " ") if trial.signal else "the file's own samples"
    return {
        "name": name,
        "unit": unit if trial.signal or not is_raw else "",
        "has_velocity": not is_raw,
        "stretches": stretches,
    }


def _stretches(trial: Trial, content: Recording, window: Span) -> Iterator[tuple[Array, Array]]:
    if trial.signal:
        yield from ((part.grid_s, part.smooth) for part in trial.signal.stretches)
    elif samples := content.own_samples(trial.side, *window):
        yield samples


def skeletons(trial: Trial, scene: Recording, window: Span) -> Iterator[dict[str, Any]]:
    for track in (*scene.bodies, *scene.hands):
        first, stop = np.searchsorted(track.time_s, window)
        shown = slice(max(0, first - 1), stop + 1)
        if first < stop or (stop < len(track.time_s) and track.resting[stop]):
            is_hand = any(track is hand for hand in scene.hands)
            points = np.nan_to_num(track.points_px[shown].reshape(len(track.time_s[shown]), -1), nan=-1e6)
            yield {
                "bones": HAND_BONES if is_hand else BODY_BONES,
                "measured": _measured_bones(trial, track, is_hand),
                "time_s": _plain(track.time_s[shown]),
                "resting": track.resting[shown].tolist(),
                "points": np.round(points.astype(float), 1).tolist(),  # far outside, where one is missing
            }


def _measured_bones(trial: Trial, track: Track, is_hand: bool) -> list[tuple[int, int]]:
    if not (limb := trial.limb) or is_hand != (limb.task.of_hand):
        return []
    if is_hand:
        return HAND_BONES if np.shares_memory(limb.track.points_px, track.points_px) else []
    leg = {BODY[f"{limb.track.side()}_{name}"] for name in ("hip", "knee", "ankle", "heel", "foot_index")}
    return [
        bone
        for bone in BODY_BONES
        if limb.body and np.shares_memory(limb.body.points_px, track.points_px) and leg.issuperset(bone)
    ]


def _plain(values: Array) -> list[float]:
    """To six digits of the largest, which is finer than any screen."""
    return list(np.round(values, max(4, 5 - int(np.log10(np.abs(values).max() or 1)))).tolist())
