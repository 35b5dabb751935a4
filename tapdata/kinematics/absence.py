"""Why landmarks give no trial of a task."""

from math import inf

from tapdata.kinematics.body import standing_height_px
from tapdata.kinematics.bouts import find_bouts
from tapdata.kinematics.limbs import find_limbs, tracks_for
from tapdata.kinematics.recognition import looks_like
from tapdata.kinematics.tasks import DEFINITIONS, lacking
from tapdata.kinematics.tracks import Scene
from tapdata.schema.params import Params


def unmeasurable(scene: Scene, task: str) -> str | None:
    """Why the recording's landmarks cannot show this task at all."""
    definition = DEFINITIONS[task]
    is_hand, tracks = definition.limb == "hand", tracks_for(definition, scene)
    if not tracks and is_hand:
        return "no hand was found: it has a body's points only. Check the task; OpenPose needs --hand."
    if not tracks:
        return f"no body was found: it has hands' points only, and {task} needs a {definition.limb}."
    if absent := min((lacking(definition, track) for track in tracks), key=len):
        names = ", ".join(name.removeprefix("left_") for name in absent)
        return (
            f"{task} needs {names}, which no frame shows. If that is in view, "
            "a file's own names can be mapped under landmarks in site.yaml."
        )
    if not is_hand and not any(standing_height_px(body.points_px) for body in scene.bodies):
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
