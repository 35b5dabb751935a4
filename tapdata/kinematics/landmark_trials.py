"""Trials in landmarks: which limb's bout answers each request, and the flags that this choice earns."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import permutations
from math import inf

import numpy as np

from tapdata.kinematics.bouts import Bout, find_bouts, without_edges
from tapdata.kinematics.cycles import Tap
from tapdata.kinematics.limbs import Limb, find_limbs
from tapdata.kinematics.patient import Cast, are_two_limbs, cast, choose, is_resting, is_visitors
from tapdata.kinematics.quality import gap_flags, limb_flags
from tapdata.kinematics.recognition import looks_like, tasks_seen, why_no_task
from tapdata.kinematics.signal import MIN_STRETCH_FRAMES
from tapdata.kinematics.tracks import Scene, Track
from tapdata.kinematics.trial import NO_SIDE, Blank, Request, Trial
from tapdata.schema.params import Params
from tapdata.schema.tasks import TASKS
from tapdata.schema.vocabulary import PERFORMER

MAX_OVERLAP_S = 2.0


def landmark_trials(
    scene: Scene, requests: Sequence[Request], mirrored: bool, params: Params
) -> list[Trial | None]:
    """One answer a request, which are all of one task; None where the recording does not show it."""
    task, person = TASKS[requests[0].task], requests[0].person
    limbs = find_limbs(task, scene, params.taps)
    if not task.find_events:
        others = cast(scene.bodies, [], person).others
        limbs = [limb for limb in limbs if limb.body not in others]
        return [_whole_span(scene, request, limbs, mirrored) for request in requests]
    bouts = {
        span: [bout for limb in limbs for bout in find_bouts(limb, params.taps, *span)]
        for span in {request.span for request in requests}
    }
    people = cast(scene.bodies, [bout for found in bouts.values() for bout in found], person)
    limbs = [limb for limb in limbs if limb.body not in people.others]
    candidates = {
        span: _candidates([bout for bout in found if bout.limb in limbs], limbs)
        for span, found in bouts.items()
    }
    chosen: dict[Request, Bout] = {}

    def free_limbs(request: Request) -> list[Limb]:
        taken = [bout.limb for other, bout in chosen.items() if other.overlaps(request)]
        return [limb for limb in limbs if limb not in taken]

    # Each request first gets a limb that taps and looks its side. A stated side then takes a tapping limb
    # that looks the other side, and at last whatever few cycles its own limb made.
    for own_side, tapping in ((True, True), (False, True), (True, False)):
        for request in requests:
            if request in chosen or not (request.stated or own_side):
                continue
            in_span, free = candidates[request.span], free_limbs(request)
            own = (request.side, None) if request.stated else (request.side,)
            fitting = [
                bout
                for bout in in_span
                if (bout.track.side(mirrored) in own) == own_side
                and bout.is_tapping == tapping
                and bout.limb in free
                and (request.stated or _speaks_for_itself(bout, in_span))
            ]
            if fitting:
                chosen[request] = choose(fitting)
    trials: list[Trial | None] = []
    for request in requests:
        if bout := chosen.get(request):
            left_out = [other for other in bouts[request.span] if other not in chosen.values()]
            flags = _side_flags(request, bout.limb, mirrored) | _rival_flags(bout, left_out, limbs, people)
            trials.append(_trial(scene, request, without_edges(bout), flags, params))
        else:
            free = free_limbs(request) if request.stated else []
            trials.append(_tapless(scene, request, free, people, mirrored, params))
    _flag_overlaps(requests, trials)
    for request, trial in zip(requests, trials, strict=True):
        if not trial or len(trial.taps) >= params.quality.min_taps or _is_like(trial):
            continue
        if warning := task_instead(scene, request.task, params, request.span):
            trial.flags.setdefault("task_mismatch", warning)
    return trials


def find_patient(
    hands: Sequence[Track], bodies: Sequence[Track], trials: Sequence[Trial]
) -> tuple[Track, str | None]:
    """The body, or with none in view the hand, that made the longest trial; and any doubt about it."""
    longest = max(trials, key=lambda trial: len(trial.taps), default=None)
    if longest and longest.limb:
        return longest.limb.body or longest.limb.track, longest.flags.get("person_uncertain")
    people = cast(bodies, [])
    return people.patient or max(hands, key=lambda hand: np.ptp(hand.time_s)), people.doubt


def _speaks_for_itself(bout: Bout, bouts: list[Bout]) -> bool:
    """Whether it is a trial though no side is stated. Two cycles are, if clear and the most that is done."""
    tapping = [other for other in bouts if other.is_tapping]
    if bout.is_tapping:
        return not any(map(bout.echoes, tapping))
    limb, taps = bout.limb, bout.taps
    if tapping or len(taps) != 2 or bout.lowered or not limb.task.of_hand:
        return False
    return all(tasks_seen(limb, taps, enlarged=True) == limb.task.name) and not why_no_task(limb, taps)


def _is_like(trial: Trial) -> bool:
    return trial.limb is not None and looks_like(trial.limb, trial.taps) == trial.limb.task.name


def _candidates(bouts: list[Bout], limbs: list[Limb]) -> list[Bout]:
    """Without resting hands, nor visitors' hands unless no other taps."""
    staying = [bout for bout in bouts if not is_visitors(bout, limbs)]
    if any(bout.is_tapping and not bout.lowered for bout in staying):
        bouts = staying
    return [bout for bout in bouts if not is_resting(bout, bouts)]


def _trial(scene: Scene, request: Request, bout: Bout, flags: dict[str, str], params: Params) -> Trial:
    limb, span = bout.limb, request.bounds(*bout.span, scene.end_s)
    flags = limb_flags(scene, bout, span, params) | flags
    return _scaled(Trial(request.task, request.side, *span, bout.taps, flags=flags), limb, bout.span)


def _whole_span(scene: Scene, request: Request, limbs: list[Limb], mirrored: bool) -> Trial | None:
    """For a task with no taps: the limb of that side that is longest in view, for as long as it is."""
    (low, high), own = request.span, (request.side, None) if request.stated else (request.side,)
    seen_s = {
        limb: [time_s for part in limb.signal.stretches for time_s in part.time_s if low <= time_s <= high]
        for limb in limbs
        if request.side is None or limb.track.side(mirrored) in own
    }
    limb = max(seen_s, key=lambda one: len(seen_s[one]), default=None)
    if limb is None or len(seen_s[limb]) < MIN_STRETCH_FRAMES:
        return None
    span = request.bounds(float(seen_s[limb][0]), float(seen_s[limb][-1]), scene.end_s)
    flags = gap_flags(scene, limb.signal, span, limb.task.limb) | _side_flags(request, limb, mirrored)
    return _scaled(Trial(request.task, request.side, *span, flags=flags), limb, span)


def _scaled(trial: Trial, limb: Limb, span: tuple[float, float]) -> Trial:
    """With the limb's signal, in the task's unit at the person's height in the span."""
    (height_px, source), flags = limb.height_px(*span), trial.flags | limb.scale_flags
    if limb.task.height_power and source == "hand":
        flags["height_from_hand"] = (
            "No body is in view, "
            "so the standing height that scales the amplitudes is estimated from the hand."
        )
    return replace(
        trial,
        taps=[tap.scaled(limb.scale(height_px)) for tap in trial.taps],
        signal=limb.signal_at(height_px),
        flags=flags,
        amplitude_unit=limb.unit,
        limb=limb,
        standing_height_px=height_px,
        height_source=source,
        origin={"limb": limb.place},
    )


def _side_flags(request: Request, limb: Limb, mirrored: bool) -> dict[str, str]:
    looks, part = limb.track.side(mirrored), limb.task.limb
    if looks not in (request.side, None):
        detail = f"The side is stated as {request.side}, but the moving {part} looks like a {looks} {part}."
        return {"side_mismatch": f"{detail} Check the side, and whether the picture is mirrored."}
    if request.side is None:
        return {"side_uncertain": NO_SIDE}
    if not request.stated and not limb.track.side_is_sure:
        return {"side_uncertain": f"The hand looks only a little more like a {looks} hand. State the side."}
    return {}


def _rival_flags(bout: Bout, left_out: list[Bout], limbs: list[Limb], people: Cast) -> dict[str, str]:
    flags, part = {}, bout.limb.task.limb
    rivals = [
        other
        for other in left_out
        if other.is_tapping
        and other.limb in limbs
        and other.track.side() == bout.track.side()
        and are_two_limbs(bout, other)
    ]
    if people.doubt and (bout.limb.body or people.is_stated):
        flags["person_uncertain"] = people.doubt
    elif bout.limb.foreign and people.person != PERFORMER:
        flags["person_uncertain"] = "The hand is not that of the person in view, and may be the examiner's."
    elif not people.is_stated and (
        is_visitors(bout, limbs) or not all(other.lowered or is_visitors(other, limbs) for other in rivals)
    ):
        flags["person_uncertain"] = (
            f"Another person's {part} of this side is in view, and may be the patient's."
        )
    others = [
        f"{len(other.taps)} by {'this' if other.limb is bout.limb else 'another'} {part} "
        f"at {other.taps[0].start_s:.1f}-{other.taps[-1].end_s:.1f} s"
        for other in left_out
        if (other.is_tapping or other.limb is bout.limb)
        # A resting hand's jitter is not worth a flag.
        and (not other.lowered or (other.is_tapping and other.amplitude > bout.amplitude / 2))
    ]
    if others:
        flags["other_taps"] = f"Cycles left out: {', '.join(others)}."
    return flags


def _flag_overlaps(requests: Sequence[Request], trials: list[Trial | None]) -> None:
    for (request, trial), (_, other) in permutations(zip(requests, trials, strict=True), 2):
        if trial and other and trial.taps and other.taps and not np.isfinite(request.span).all():
            start_s, end_s = max(trial.start_s, other.start_s), min(trial.end_s, other.end_s)
            if end_s - start_s > MAX_OVERLAP_S:
                trial.flags["sides_overlap"] = (
                    f"Both sides move at {start_s:.1f}-{end_s:.1f} s. If they took turns, one side's cycles "
                    "there are tremor or mirror movement: state start_s and end_s."
                )


def _tapless(
    scene: Scene, request: Request, limbs: list[Limb], people: Cast, mirrored: bool, params: Params
) -> Trial | None:
    """A limb that is in view but cannot tap is still a trial: it has ratings, often the worst."""
    (low, high), task = request.span, TASKS[request.task]
    seen_s = [time_s for limb in limbs for time_s in limb.track.time_s.tolist() if low <= time_s <= high]
    if len(seen_s) < 2:
        return None
    detail = f"A {task.limb} is in view but makes no whole tap. This is not a measure of severity."
    span = min(seen_s), max(seen_s)
    trial = Trial(task.name, request.side, *span, flags={"no_taps": detail}, amplitude_unit=task.unit)
    # A person's taps go on the limb that looks the stated side, and is longest in view.
    frames = {
        limb: sum(int(((low <= part.time_s) & (part.time_s <= high)).sum()) for part in limb.signal.stretches)
        for limb in limbs
    }
    shown = [limb for limb in limbs if frames[limb] >= MIN_STRETCH_FRAMES]
    if not shown:
        return trial
    limb = max(shown, key=lambda one: (one.track.side(mirrored) in (request.side, None), frames[one]))

    def with_taps(factor: float, taps: list[Tap]) -> Trial:
        bout = Bout(limb, [tap.scaled(1 / factor) for tap in taps], 0.0, False)
        flags = _side_flags(request, limb, mirrored) | _rival_flags(bout, [], limbs, people)
        return _trial(scene, request, bout, flags, params)

    def blank() -> Blank:
        factor = limb.scale(limb.height_px(*span)[0])
        return Blank(_scaled(replace(trial, flags={}), limb, span), partial(with_taps, factor))

    return replace(trial, blank=blank)


def task_instead(
    scene: Scene, task: str, params: Params, span: tuple[float, float] = (-inf, inf)
) -> str | None:
    """A warning, if a limb of the task's kind performs a whole test of another task."""
    for other in TASKS.values():
        if other.name == task or other.of_hand != TASKS[task].of_hand:
            continue
        for limb in find_limbs(other, scene, params.taps):
            for bout in find_bouts(limb, params.taps, *span):
                if len(bout.taps) >= params.quality.min_taps and looks_like(limb, bout.taps) == other.name:
                    return (
                        f"The movement at {bout.span[0]:.1f}-{bout.span[1]:.1f} s looks like "
                        f"{other.name}, not {task}. Check the task."
                    )
    return None
