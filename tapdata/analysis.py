"""One recording to its trials, taps and features. A study's stages call the same functions."""

import logging
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tapdata.errors import InputError, TapdataError
from tapdata.features import motor, sets
from tapdata.features.movement import movement_of
from tapdata.formats.source import FPS_RANGE, TIME_UNITS, Content, identify, modality
from tapdata.kinematics.absence import task_instead, unmeasurable
from tapdata.kinematics.request import Request, requests_for
from tapdata.kinematics.tracks import Scene, Trace
from tapdata.kinematics.trials import Trial
from tapdata.machine import cores
from tapdata.measuring import measure, read_for, shows_side
from tapdata.plugins import FeatureSet, Samples, Source
from tapdata.schema.params import Params, load_params
from tapdata.schema.vocabulary import CHANNELS
from tapdata.sheets import words
from tapdata.sheets.text import plain

if TYPE_CHECKING:
    from tapdata.vision.flow import Subject

FLOW_FORMATS = {"flow", "bundled_flow"}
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
    acc_unit: str | None = None,
    gyro_unit: str | None = None,
    channels: Mapping[str, str] | None = None,
    params: str | os.PathLike[str] | None = None,
    features: Sequence[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
    model: str | os.PathLike[str] | None = None,
    study: str | os.PathLike[str] = ".",
    report: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Measure one file. The result is what `tapdata analyze --json` prints.

    With no `side`, every side that taps gives a trial. `fps`, `width`, `height` and the units are for
    files that do not hold them. `params` is the path of a `params.yaml`, and `features` names feature sets
    in place of its own. `channels` maps a sensor file's names to standard ones. `progress` is called with a
    video's frames done and their total. `model` names a saved model, perhaps of `study`, that gives each
    trial a `prediction`. `report` is the path of a printable page to write.
    Raises `TapdataError` if the file cannot be measured.
    """
    file, task, side = Path(path), words.task_named(task), _side_named(side)
    if report is not None and Path(report).suffix.lower() not in (".html", ".htm"):
        raise InputError(report, "the report is a web page. Give it a name that ends in .html.")
    if fps is not None and not FPS_RANGE[0] <= fps <= FPS_RANGE[1]:
        raise TapdataError(f"fps {fps:g} is outside {FPS_RANGE[0]}-{FPS_RANGE[1]}.")
    if time_unit is not None and time_unit not in TIME_UNITS:
        raise TapdataError(f'the time unit "{time_unit}" is not s, ms, us, ns, min or frames.')
    settings = Params() if params is None else load_params(Path(params))
    scorer = None
    if model is not None:
        from tapdata.scoring import Scorer

        scorer = Scorer(model, study, task)
        settings = scorer.settings(settings, stated=params is not None)
    if unknown := [name for name in (channels or {}).values() if name not in CHANNELS]:
        raise TapdataError(
            f'"{unknown[0]}" is not a standard channel, such as acc_x, left_acc_y or thumb_gyro_z.'
        )
    stated = Source(
        format or "", fps, width, height, time_unit, signal_unit, channels=tuple((channels or {}).items())
    )
    source = identify(file, replace(stated, acc_unit=acc_unit, gyro_unit=gyro_unit))
    if features is None:
        features = set_names(settings, [source.format])
    chosen = sets.choose([features] if isinstance(features, str) else features)
    for_model = sets.choose(scorer.feature_sets if scorer else ())
    content, requests = _content(file, source, task, side, settings, progress)
    trials = [trial for trial in measure(content, source, requests, mirrored, settings).values() if trial]
    if not trials and isinstance(content, Scene) and (warning := task_instead(content, task, settings)):
        logging.getLogger(__name__).warning("%s: %s", path, warning)
    trials.sort(key=lambda trial: trial.start_s)
    flows = {place: imported_flow(content, trial) for place, trial in enumerate(trials)}
    if source.format == "video" and any(one.needs_flow for one in (chosen | for_model).values()):
        from tapdata.vision.flow import hand_flow

        subjects = flow_subjects(trials)
        flows.update(zip(subjects, hand_flow(file, list(subjects.values())), strict=True))
    values = feature_values(trials, task, flows, chosen, settings)
    results = [described(trial, task, own) for trial, own in zip(trials, values, strict=True)]
    if scorer:
        values = feature_values(
            trials, task, flows, for_model, scorer.model.measuring(settings, ["features"])
        )
        for result, prediction in zip(results, scorer.predict(trials, values), strict=True):
            result["prediction"] = prediction
    if report is not None:
        from tapdata.report.recording import write_page

        write_page(Path(report), file.name, task, trials, results)
    return {"trials": results}


def described(trial: Trial, task: str, values: Mapping[str, float | None]) -> dict[str, Any]:
    return {
        "task": task,
        **{name: getattr(trial, name) for name in TRIAL_FIELDS},
        "taps": list(tap_rows(trial)),
        "features": by_short_name(values),
        "quality": list(quality_rows(trial)),
    }


def by_short_name(values: Mapping[str, float | None]) -> dict[str, float | None]:
    """A name that an earlier set has stays `set.name`."""
    short: dict[str, float | None] = {}
    for whole, value in values.items():
        name = whole.partition(".")[2]
        short[whole if name in short else name] = value
    return short


def _content(
    file: Path,
    source: Source,
    task: str,
    side: str,
    params: Params,
    progress: Callable[[int, int], None] | None,
) -> tuple[Content, list[Request]]:
    """What the file holds, and the trials to look for in it."""
    by_block = modality(source.format) == "inertial"
    requests = requests_for(side, task=task, sensor=by_block)
    if source.format == "video":
        from tapdata.vision.scene import Engine, track_video

        scene, _ = track_video(
            file, Engine.choose(params.tracking).for_tasks([task]), min(2, cores()), progress
        )
        if reason := unmeasurable(scene, task):
            raise InputError(file, reason)
        return scene, requests
    content, own_side = read_for(file, source, requests)
    if side == "both" and (own_side or not shows_side(content, task)):
        requests = [Request(own_side, task=task, by_block=by_block)]
    return content, requests


def _side_named(side: str | None) -> str:
    if plain(side or "both") not in words.SIDE_OR_BOTH:
        raise TapdataError(f'the side "{side}" is not left, right or both.')
    return words.SIDE_OR_BOTH[plain(side or "both")]


def set_names(params: Params, formats: Collection[str]) -> list[str]:
    """The chosen feature sets. A flow trace and a sensor always get their own, which cost nothing more."""
    own = ["flow"] * (not FLOW_FORMATS.isdisjoint(formats)) + ["inertial"] * any(
        modality(format) == "inertial" for format in formats
    )
    return list(dict.fromkeys([*params.features.sets, *own]))


def tap_rows(trial: Trial) -> Iterator[dict[str, Any]]:
    for index, tap in enumerate(trial.taps):
        measures = {name: None if value != value else value for name, value in vars(tap).items()}
        change, author = trial.changed.get(index, (None, None))
        yield {"tap_index": index, **measures, "correction": change, "corrected_by": author}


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


def imported_flow(content: Content | None, trial: Trial) -> Samples | None:
    if not isinstance(content, Trace) or content.flow is None:
        return None
    inside = (content.time_s >= trial.start_s) & (content.time_s <= trial.end_s)
    return Samples(content.time_s[inside], content.flow[inside])


def feature_values(
    trials: Sequence[Trial],
    task: str,
    flows: Mapping[int, Samples | None],
    chosen: dict[str, FeatureSet],
    params: Params,
) -> list[dict[str, float | None]]:
    """For each trial `motor`, and the chosen sets, by `set.name`."""
    from tapdata.schema.arrow import to_arrow
    from tapdata.sql import database

    values: list[dict[str, float | None]] = [{} for _ in trials]
    keys = [{"trial_id": str(place), "start_s": trial.start_s} for place, trial in enumerate(trials)]
    with database() as connection:
        connection.register("trials", to_arrow("trials", keys))
        connection.register(
            "taps",
            to_arrow(
                "taps",
                (key | row for key, trial in zip(keys, trials, strict=True) for row in tap_rows(trial)),
            ),
        )
        for row in motor.compute(connection, params.features):
            values[int(row["trial_id"])][f"{motor.NAME}.{row['feature']}"] = row["value"]
    for place, (own, trial) in enumerate(zip(values, trials, strict=True)):
        for feature_set, name, value in sets.compute(
            chosen, movement_of(trial, task, flows.get(place), params)
        ):
            own[f"{feature_set}.{name}"] = value
    return values
