"""One recording to its trials, taps and features. A study's stages call the same functions."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tapdata.errors import InputError, TapdataError
from tapdata.features import motor
from tapdata.intake.source import Source, identify, read_keypoints
from tapdata.kinematics.request import Request, requests_for
from tapdata.kinematics.tracks import Hands
from tapdata.kinematics.trials import Trial, find_trials
from tapdata.schema.params import Params, load_params
from tapdata.schema.vocabulary import MEASURED_TASKS, SIDES

FPS_TOLERANCE = 0.2


def analyze(
    path: str | os.PathLike[str],
    *,
    task: str = "finger_tapping",
    side: str | None = None,
    mirrored: bool = False,
    format: str | None = None,
    fps: float | None = None,
    width: int | None = None,
    height: int | None = None,
    params: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Measure one file. The result is what `tapdata analyze --json` prints.

    With no `side`, every side that taps gives a trial. `fps`, `width` and `height` are for files that do
    not hold them. `params` is the path of a `params.yaml`. `progress` is called with the frames done and
    their total. Raises `TapdataError` if the file cannot be measured.
    """
    if task not in MEASURED_TASKS:
        raise TapdataError(
            f'the task "{task}" is not measured by this release, only {", ".join(MEASURED_TASKS)}.'
        )
    side = (side or "both").lower()
    if side not in (*SIDES, "both"):
        raise TapdataError(f'the side "{side}" is not left, right or both.')
    if fps is not None and not 1 <= fps <= 2000:
        raise TapdataError(f"fps {fps:g} is outside 1-2000.")
    settings = Params() if params is None else load_params(Path(params))
    source = identify(Path(path), format, fps, width, height)
    if source.format == "video":
        from tapdata.vision.hands import Engine, cores, track_video

        hands, _ = track_video(Path(path), Engine.choose(settings.tracking), min(2, cores()), progress)
    elif side == "both":
        raise InputError(path, "this format holds one hand and does not say which. State the side.")
    else:
        hands = read_keypoints(Path(path), source)
    trials = [trial for trial in measure(hands, source, requests_for(side), mirrored, settings) if trial]
    trials.sort(key=lambda trial: trial.start_s)
    return {
        "trials": [
            {
                "task": task,
                "side": trial.side,
                "start_s": trial.start_s,
                "end_s": trial.end_s,
                "taps": list(tap_rows(trial)),
                "features": _features(trial, settings),
                "quality": list(quality_rows(trial)),
            }
            for trial in trials
        ]
    }


def measure(
    hands: Hands, source: Source, requests: Sequence[Request], mirrored: bool, params: Params
) -> list[Trial | None]:
    trials = find_trials(hands, requests, mirrored, params)
    if source.fps and abs(source.fps / hands.fps - 1) > FPS_TOLERANCE:
        for trial in filter(None, trials):
            trial.flags["fps_mismatch"] = (
                f"The stated rate is {source.fps:g} frames a second, but the video's timestamps, which were "
                f"used, give {hands.fps:.1f}. If it is slow motion, all times and speeds are wrong."
            )
    return trials


def tap_rows(trial: Trial) -> Iterator[dict[str, Any]]:
    return ({"tap_index": index, **asdict(tap)} for index, tap in enumerate(trial.taps))


def quality_rows(trial: Trial) -> Iterator[dict[str, Any]]:
    return ({"flag": flag, "detail": detail} for flag, detail in trial.flags.items())


def _features(trial: Trial, params: Params) -> dict[str, float | None]:
    from tapdata.schema.validation import to_arrow
    from tapdata.store.views import database

    with database() as connection:
        connection.register("trials", to_arrow("trials", [{"trial_id": ""}]))
        connection.register("taps", to_arrow("taps", ({"trial_id": "", **row} for row in tap_rows(trial))))
        return {row["feature"]: row["value"] for row in motor.compute(connection, params.features)}
