"""One recording to its trials, taps and features. A study's stages call the same functions."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tapdata.errors import InputError, TapdataError
from tapdata.features import motor
from tapdata.intake import words
from tapdata.intake.source import FPS_RANGE, TIME_UNITS, identify, read_recording, unmeasured
from tapdata.intake.text import plain
from tapdata.kinematics.request import Request, requests_for
from tapdata.kinematics.traces import trace_trial
from tapdata.kinematics.tracks import Hands, Trace
from tapdata.kinematics.trials import Trial, find_trials
from tapdata.plugins import Source
from tapdata.schema.params import Params, load_params
from tapdata.schema.vocabulary import TASKS

FPS_TOLERANCE = 0.2
NO_SIDE_SHOWN = "the file does not show which hand it holds. State left or right, not both."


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
    time_unit: str | None = None,
    signal_unit: str | None = None,
    params: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Measure one file. The result is what `tapdata analyze --json` prints.

    With no `side`, every side that taps gives a trial. `fps`, `width`, `height` and the units are for
    files that do not hold them. `params` is the path of a `params.yaml`. `progress` is called with a video's
    frames done and their total. Raises `TapdataError` if the file cannot be measured.
    """
    file, (task, side) = Path(path), _task_and_side(task, side)
    if fps is not None and not FPS_RANGE[0] <= fps <= FPS_RANGE[1]:
        raise TapdataError(f"fps {fps:g} is outside {FPS_RANGE[0]}-{FPS_RANGE[1]}.")
    if time_unit is not None and time_unit not in TIME_UNITS:
        raise TapdataError(f'the time unit "{time_unit}" is not s, ms, us, ns, min or frames.')
    settings = Params() if params is None else load_params(Path(params))
    source = identify(file, Source(format or "", fps, width, height, time_unit, signal_unit))
    if reason := unmeasured(task, source):
        raise InputError(path, reason)
    content: Hands | Trace
    if source.format == "video":
        from tapdata.vision.hands import Engine, cores, track_video

        content, _ = track_video(file, Engine.choose(settings.tracking), min(2, cores()), progress)
    else:
        content, own_side = read_recording(file, source, task)
        side = (own_side or side) if side == "both" else side
        _check_hands(file, content)
    requests = (
        requests_for(side, task=task) if side != "both" or shows_side(content) else [Request(None, task=task)]
    )
    trials = [trial for trial in measure(content, source, requests, mirrored, settings) if trial]
    trials.sort(key=lambda trial: trial.start_s)
    return {
        "trials": [
            {
                "task": task,
                "side": trial.side,
                "start_s": trial.start_s,
                "end_s": trial.end_s,
                "amplitude_unit": trial.amplitude_unit,
                "taps": list(tap_rows(trial)),
                "features": _features(trial, settings),
                "quality": list(quality_rows(trial)),
            }
            for trial in trials
        ]
    }


def _task_and_side(task: str, side: str | None) -> tuple[str, str]:
    if plain(task) not in words.TASK:
        raise TapdataError(f'the task "{task}" is not measured. The tasks are {", ".join(TASKS)}.')
    if plain(side or "both") not in words.SIDE_OR_BOTH:
        raise TapdataError(f'the side "{side}" is not left, right or both.')
    return words.TASK[plain(task)], words.SIDE_OR_BOTH[plain(side or "both")]


def shows_side(content: Hands | Trace) -> bool:
    return isinstance(content, Hands) and any(track.side() for track in content.tracks)


def check_readable(path: Path, source: Source, requests: Sequence[Request]) -> None:
    """Raise what measuring the file would, short of tracking it and finding its taps."""
    if source.format == "video":
        from tapdata.vision.decode import Video

        Video(path)
    elif source.format != "features":
        content, _ = read_recording(path, source, requests[0].task)
        _check_hands(path, content)
        if not shows_side(content) and not all(request.stated for request in requests):
            raise InputError(path, NO_SIDE_SHOWN)


def _check_hands(path: Path, content: Hands | Trace) -> None:
    if isinstance(content, Hands) and not content.tracks:
        raise InputError(path, "no hand was found: it has a body's points only. Run OpenPose with --hand.")


def measure(
    content: Hands | Trace, source: Source, requests: Sequence[Request], mirrored: bool, params: Params
) -> list[Trial | None]:
    if isinstance(content, Trace):
        trials = [trace_trial(content, request, params) for request in requests]
    else:
        trials = find_trials(content, requests, mirrored, params)
    if source.fps and all(abs(source.fps / rate - 1) > FPS_TOLERANCE for rate in _rates(content)):
        for trial in filter(None, trials):
            trial.flags["fps_mismatch"] = (
                f"The stated rate is {source.fps:g} frames a second, but the file's timestamps, which were "
                f"used, give {content.fps:.1f}. If it is slow motion, all times and speeds are wrong."
            )
    return trials


def _rates(content: Hands | Trace) -> Iterator[float]:
    """Of its samples, and of its frame numbers: a keypoint file may hold only every second frame."""
    yield content.fps
    for track in content.tracks if isinstance(content, Hands) else []:
        if len(track.frame) > content.fps:
            yield (track.frame[-1] - track.frame[0]) / (track.time_s[-1] - track.time_s[0])


def tap_rows(trial: Trial) -> Iterator[dict[str, Any]]:
    return ({"tap_index": index, **asdict(tap)} for index, tap in enumerate(trial.taps))


def quality_rows(trial: Trial) -> Iterator[dict[str, Any]]:
    return ({"flag": flag, "detail": detail} for flag, detail in trial.flags.items())


def _features(trial: Trial, params: Params) -> dict[str, float | None]:
    from tapdata.schema.validation import to_arrow
    from tapdata.store.views import database

    with database() as connection:
        connection.register("trials", to_arrow("trials", [{"trial_id": "", "start_s": trial.start_s}]))
        connection.register("taps", to_arrow("taps", ({"trial_id": "", **row} for row in tap_rows(trial))))
        return {row["feature"]: row["value"] for row in motor.compute(connection, params.features)}
