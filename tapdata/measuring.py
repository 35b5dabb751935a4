"""Whatever a recording holds, to the trials that were asked for, or to the reason why there is none."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from tapdata.errors import InputError
from tapdata.formats.source import Content, read_recording
from tapdata.inertial.sensors import Sensors
from tapdata.inertial.trials import sensor_trials
from tapdata.kinematics.absence import task_instead, unmeasurable
from tapdata.kinematics.limbs import tracks_for
from tapdata.kinematics.request import Request
from tapdata.kinematics.tasks import DEFINITIONS
from tapdata.kinematics.traces import trace_trial
from tapdata.kinematics.tracks import Scene, Trace
from tapdata.kinematics.trials import Trial, find_trials
from tapdata.plugins import Source
from tapdata.schema.params import Params

FPS_TOLERANCE = 0.2
NO_SIDE_SHOWN = "the file does not show which side it holds. State left or right, not both."


def measure(
    content: Content, source: Source, requests: Sequence[Request], mirrored: bool, params: Params
) -> dict[Request, Trial | None]:
    """An answer for each request, and for a sensor one more for each further block."""
    found: dict[Request, Trial | None] = dict.fromkeys(requests)
    if isinstance(content, Trace):
        found = {request: trace_trial(content, request, params) for request in requests}
    elif isinstance(content, Sensors):
        found = sensor_trials(content, requests, params)
    else:
        for task in {request.task for request in requests}:
            own = [request for request in requests if request.task == task]
            if not unmeasurable(content, task):
                found.update(zip(own, find_trials(content, own, mirrored, params), strict=True))
    if source.fps and all(abs(source.fps / rate - 1) > FPS_TOLERANCE for rate in _rates(content)):
        for trial in filter(None, found.values()):
            trial.flags["fps_mismatch"] = (
                f"The stated rate is {source.fps:g} frames a second, but the file's timestamps, which were "
                f"used, give {content.fps:.1f}. If it is slow motion, all times and speeds are wrong."
            )
    return found


def _rates(content: Content) -> Iterator[float]:
    """Of its samples, and of its frame numbers: a keypoint file may hold only every second frame."""
    yield content.fps
    for track in [*content.hands, *content.bodies] if isinstance(content, Scene) else []:
        if len(track.frame) > content.fps:
            yield (track.frame[-1] - track.frame[0]) / (track.time_s[-1] - track.time_s[0])


def shows_side(content: Content, task: str) -> bool:
    if isinstance(content, Sensors):
        return any(content.by_side)
    return isinstance(content, Scene) and any(one.side() for one in tracks_for(DEFINITIONS[task], content))


def read_for(path: Path, source: Source, requests: Sequence[Request]) -> tuple[Content, str | None]:
    """As `read_recording`, but it also refuses landmarks that cannot show a requested task."""
    content, side = read_recording(path, source, requests)
    for request in requests:
        if isinstance(content, Scene) and (reason := unmeasurable(content, request.task)):
            raise InputError(path, reason)
    return content, side


def check_readable(path: Path, source: Source, requests: Sequence[Request]) -> None:
    """Raise what measuring the file would, short of tracking it and finding its taps."""
    if source.format == "video":
        from tapdata.vision.decode import Video

        Video(path)
    elif source.format != "features":
        content, _ = read_for(path, source, requests)
        if not all(request.stated or shows_side(content, request.task) for request in requests):
            raise InputError(path, NO_SIDE_SHOWN)


def absence(request: Request, content: Content, params: Params) -> str:
    span = "" if request.start_s is None else f" from {request.start_s:g} s"
    span += "" if request.end_s is None else f" until {request.end_s:g} s"
    limb, no_trial = DEFINITIONS[request.task].limb, f"there is no {request.side} trial{span}:"
    if isinstance(content, Scene) and (reason := unmeasurable(content, request.task)):
        return f"{no_trial} {reason}"
    if not request.stated and not shows_side(content, request.task):
        return f"{no_trial} {NO_SIDE_SHOWN}"
    if isinstance(content, Sensors) and not {request.side, None} & content.by_side.keys():
        return f"{no_trial} {content.faults or 'the file has no sensor of that side'}."
    if request.stated and isinstance(content, Scene):
        return f"no {limb} for the {request.side} {request.task} trial is in view{span}."
    if request.stated:
        return f"the signal has no samples for the {request.side} {request.task} trial{span}."
    warning = isinstance(content, Scene) and task_instead(content, request.task, params, request.span)
    reason = f"no {request.side} {limb} taps{span}, though the side is both ({request.task})."
    return f"{reason} {warning}" if warning else reason
