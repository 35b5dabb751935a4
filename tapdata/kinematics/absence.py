"""Why a recording gives no trial."""

from math import inf

from tapdata.kinematics.body import standing_height_px
from tapdata.kinematics.bouts import find_bouts
from tapdata.kinematics.likeness import looks_like
from tapdata.kinematics.limbs import find_limbs, tracks_for
from tapdata.kinematics.request import Request
from tapdata.kinematics.tasks import DEFINITIONS, lacking
from tapdata.kinematics.tracks import Scene, Trace
from tapdata.schema.params import Params

NO_SIDE_SHOWN = "the file does not show which side it holds. State left or right, not both."


def shows_side(content: Scene | Trace, task: str) -> bool:
    return isinstance(content, Scene) and any(one.side() for one in tracks_for(DEFINITIONS[task], content))


def unmeasurable(content: Scene | Trace, task: str) -> str | None:
    """Why the recording's landmarks cannot show this task at all."""
    if isinstance(content, Trace):
        return None
    definition = DEFINITIONS[task]
    is_hand, tracks = definition.limb == "hand", tracks_for(definition, content)
    if not tracks and is_hand:
        return "no hand was found: it has a body's points only. Check the task; OpenPose needs --hand."
    if not tracks:
        return f"no body was found: it has hands' points only, and {task} needs a {definition.limb}."
    if absent := min((lacking(definition, track) for track in tracks), key=len):
        names = ", ".join(name.removeprefix("left_") for name in absent)
        return (
            f"{task} needs {names}, which no frame shows. "
            "A file's own names can be mapped under landmarks in site.yaml."
        )
    if not is_hand and not any(standing_height_px(body.points_px) for body in content.bodies):
        return (
            f"{task} is scaled by the standing height, which needs the shoulders and hips, "
            "or a knee and ankle."
        )
    return None


def task_instead(
    scene: Scene, task: str, params: Params, span: tuple[float, float] = (-inf, inf)
) -> str | None:
    """A warning, if a limb of the task's kind performs a whole test of another task."""
    for other in DEFINITIONS.values():
        if other.name == task or (other.limb == "hand") != (DEFINITIONS[task].limb == "hand"):
            continue
        for limb in find_limbs(other, scene, params.taps):
            for bout in find_bouts(limb, params.taps, *span):
                if len(bout.taps) >= params.quality.min_taps and looks_like(limb, bout.taps) == other.name:
                    return (
                        f"The movement at {bout.span[0]:.1f}-{bout.span[1]:.1f} s looks like "
                        f"{other.name}, not {task}. Check the task."
                    )
    return None


def absence(request: Request, content: Scene | Trace, params: Params) -> str:
    span = "" if request.start_s is None else f" from {request.start_s:g} s"
    span += "" if request.end_s is None else f" until {request.end_s:g} s"
    limb = DEFINITIONS[request.task].limb
    if isinstance(content, Trace):
        return f"the signal has no samples for the {request.side} {request.task} trial{span}."
    if reason := unmeasurable(content, request.task):
        return f"there is no {request.side} trial{span}: {reason}"
    if request.stated:
        return f"no {limb} for the {request.side} {request.task} trial is in view{span}."
    if not shows_side(content, request.task):
        return f"there is no {request.side} trial{span}: {NO_SIDE_SHOWN}"
    warning = task_instead(content, request.task, params, request.span) or ""
    return f"no {request.side} {limb} taps{span}, though the side is both ({request.task}). {warning}".strip()
