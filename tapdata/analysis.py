"""One recording to its trials, taps and features. A study's stages call the same functions."""

import logging
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tapdata.errors import InputError, TapdataError
from tapdata.features import motor, sets
from tapdata.features.movement import movement_of
from tapdata.intake import words
from tapdata.intake.source import FPS_RANGE, TIME_UNITS, identify, read_recording
from tapdata.intake.text import plain
from tapdata.kinematics.absence import NO_SIDE_SHOWN, shows_side, task_instead, unmeasurable
from tapdata.kinematics.request import Request, requests_for
from tapdata.kinematics.traces import trace_trial
from tapdata.kinematics.tracks import Scene, Trace
from tapdata.kinematics.trials import Trial, find_trials
from tapdata.plugins import FeatureSet, Samples, Source
from tapdata.schema.params import Params, load_params

if TYPE_CHECKING:
    from tapdata.vision.flow import Subject

FPS_TOLERANCE = 0.2
TRIAL_FIELDS = ("side", "start_s", "end_s", "amplitude_unit", "standing_height_px", "height_source")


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
    features: Sequence[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Measure one file. The result is what `tapdata analyze --json` prints.

    With no `side`, every side that taps gives a trial. `fps`, `width`, `height` and the units are for
    files that do not hold them. `params` is the path of a `params.yaml`, and `features` names feature sets
    in place of its own. `progress` is called with a video's frames done and their total. Raises
    `TapdataError` if the file cannot be measured.
    """
    file, task, side = Path(path), words.task_named(task), _side_named(side)
    if fps is not None and not FPS_RANGE[0] <= fps <= FPS_RANGE[1]:
        raise TapdataError(f"fps {fps:g} is outside {FPS_RANGE[0]}-{FPS_RANGE[1]}.")
    if time_unit is not None and time_unit not in TIME_UNITS:
        raise TapdataError(f'the time unit "{time_unit}" is not s, ms, us, ns, min or frames.')
    settings = Params() if params is None else load_params(Path(params))
    source = identify(file, Source(format or "", fps, width, height, time_unit, signal_unit))
    names = (
        set_names(settings, [source.format])
        if features is None
        else [features]
        if isinstance(features, str)
        else list(features)
    )
    chosen = sets.choose(names)
    requests = requests_for(side, task=task)
    content: Scene | Trace
    if source.format == "video":
        from tapdata.vision.scene import Engine, cores, track_video

        engine = Engine.choose(settings.tracking).for_tasks([task])
        content, _ = track_video(file, engine, min(2, cores()), progress)
    else:
        content, own_side = read_recording(file, source, requests)
        _check_landmarks(file, content, [task])
        if side == "both" and own_side:
            requests = requests_for(own_side, task=task)
        elif side == "both" and not shows_side(content, task):
            requests = [Request(None, task=task)]
    trials = [trial for trial in measure(content, source, requests, mirrored, settings) if trial]
    if not trials and isinstance(content, Scene) and (warning := task_instead(content, task, settings)):
        logging.getLogger(__name__).warning("%s: %s", path, warning)
    trials.sort(key=lambda trial: trial.start_s)
    flows = {place: imported_flow(content, trial) for place, trial in enumerate(trials)}
    if source.format == "video" and any(one.needs_flow for one in chosen.values()):
        from tapdata.vision.flow import hand_flow

        subjects = flow_subjects(trials)
        flows.update(zip(subjects, hand_flow(file, list(subjects.values())), strict=True))
    return {
        "trials": [
            {
                "task": task,
                **{name: getattr(trial, name) for name in TRIAL_FIELDS},
                "taps": list(tap_rows(trial)),
                "features": feature_values(trial, task, flows[place], chosen, settings),
                "quality": list(quality_rows(trial)),
            }
            for place, trial in enumerate(trials)
        ]
    }


def _side_named(side: str | None) -> str:
    if plain(side or "both") not in words.SIDE_OR_BOTH:
        raise TapdataError(f'the side "{side}" is not left, right or both.')
    return words.SIDE_OR_BOTH[plain(side or "both")]


def set_names(params: Params, formats: Collection[str]) -> list[str]:
    """The chosen feature sets. An imported flow trace always gets `flow`, which costs nothing there."""
    return list(dict.fromkeys([*params.features.sets, *(["flow"] if "flow" in formats else [])]))


def check_readable(path: Path, source: Source, requests: Sequence[Request]) -> None:
    """Raise what measuring the file would, short of tracking it and finding its taps."""
    if source.format == "video":
        from tapdata.vision.decode import Video

        Video(path)
    elif source.format != "features":
        content, _ = read_recording(path, source, requests)
        _check_landmarks(path, content, [request.task for request in requests])
        if not all(request.stated or shows_side(content, request.task) for request in requests):
            raise InputError(path, NO_SIDE_SHOWN)


def _check_landmarks(path: Path, content: Scene | Trace, tasks: Sequence[str]) -> None:
    for task in tasks:
        if reason := unmeasurable(content, task):
            raise InputError(path, reason)


def measure(
    content: Scene | Trace, source: Source, requests: Sequence[Request], mirrored: bool, params: Params
) -> list[Trial | None]:
    found: dict[Request, Trial | None] = {}
    if isinstance(content, Trace):
        found = {request: trace_trial(content, request, params) for request in requests}
    else:
        for task in {request.task for request in requests}:
            own = [request for request in requests if request.task == task]
            if not unmeasurable(content, task):
                found.update(zip(own, find_trials(content, own, mirrored, params), strict=True))
    trials = [found.get(request) for request in requests]
    if source.fps and all(abs(source.fps / rate - 1) > FPS_TOLERANCE for rate in _rates(content)):
        for trial in filter(None, trials):
            trial.flags["fps_mismatch"] = (
                f"The stated rate is {source.fps:g} frames a second, but the file's timestamps, which were "
                f"used, give {content.fps:.1f}. If it is slow motion, all times and speeds are wrong."
            )
    return trials


def _rates(content: Scene | Trace) -> Iterator[float]:
    """Of its samples, and of its frame numbers: a keypoint file may hold only every second frame."""
    yield content.fps
    for track in [*content.hands, *content.bodies] if isinstance(content, Scene) else []:
        if len(track.frame) > content.fps:
            yield (track.frame[-1] - track.frame[0]) / (track.time_s[-1] - track.time_s[0])


def tap_rows(trial: Trial) -> Iterator[dict[str, Any]]:
    return ({"tap_index": index, **asdict(tap)} for index, tap in enumerate(trial.taps))


def quality_rows(trial: Trial) -> Iterator[dict[str, Any]]:
    return ({"flag": flag, "detail": detail} for flag, detail in trial.flags.items())


def flow_subjects(trials: Sequence[Trial | None]) -> dict[int, "Subject"]:
    """The hands whose optical flow can be measured, by their trial's place."""
    from tapdata.vision.flow import Subject

    return {
        place: Subject(trial.limb.track, trial.start_s, trial.end_s)
        for place, trial in enumerate(trials)
        if trial and trial.limb and trial.limb.task.limb == "hand"
    }


def imported_flow(content: Scene | Trace | None, trial: Trial) -> Samples | None:
    if not isinstance(content, Trace) or content.flow is None:
        return None
    inside = (content.time_s >= trial.start_s) & (content.time_s <= trial.end_s)
    return Samples(content.time_s[inside], content.flow[inside])


def feature_values(
    trial: Trial, task: str, flow: Samples | None, chosen: dict[str, FeatureSet], params: Params
) -> dict[str, float | None]:
    """`motor`, and the chosen sets. A name that an earlier set has is written `set.name`."""
    from tapdata.schema.validation import to_arrow
    from tapdata.store.views import database

    with database() as connection:
        connection.register("trials", to_arrow("trials", [{"trial_id": "", "start_s": trial.start_s}]))
        connection.register("taps", to_arrow("taps", ({"trial_id": "", **row} for row in tap_rows(trial))))
        values = {row["feature"]: row["value"] for row in motor.compute(connection, params.features)}
    for feature_set, name, value in sets.compute(chosen, movement_of(trial, task, flow, params)):
        values[f"{feature_set}.{name}" if name in values else name] = value
    return values
