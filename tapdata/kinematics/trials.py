"""Trials: which limb's bout answers each request, and the flags that this choice earns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import permutations

import numpy as np

from tapdata.kinematics.absence import task_instead
from tapdata.kinematics.bouts import Bout, find_bouts
from tapdata.kinematics.cycles import Tap
from tapdata.kinematics.limbs import Limb, find_limbs
from tapdata.kinematics.patient import Cast, are_two_limbs, cast, choose, is_resting, is_visitors
from tapdata.kinematics.quality import limb_flags
from tapdata.kinematics.recognition import looks_like
from tapdata.kinematics.request import Request
from tapdata.kinematics.signal import Signal
from tapdata.kinematics.tasks import DEFINITIONS
from tapdata.kinematics.tracks import Array, Scene, Track
from tapdata.schema.params import Params
from tapdata.schema.vocabulary import PALM_LENGTHS

MAX_OVERLAP_S = 2.0
NO_SIDE = "The file does not show which side this is. State the side."


@dataclass(frozen=True)
class Trial:
    side: str | None
    start_s: float
    end_s: float
    taps: list[Tap] = field(default_factory=list)
    signal: Signal | None = None
    flags: dict[str, str] = field(default_factory=dict)
    amplitude_unit: str = PALM_LENGTHS
    limb: Limb | None = None
    standing_height_px: float | None = None
    height_source: str | None = None
    acceleration: tuple[Array, Array] | None = None  # times, and the three filtered axes
    # Where the taps are an accelerometer's impacts: the taps that impacts at any times would make.
    at_impacts: Callable[[Sequence[float]], list[Tap]] | None = None
    changed: dict[int, tuple[str, str]] = field(default_factory=dict)  # by tap: what a person did, and who

    def samples(self) -> tuple[Array, Array, Array]:
        """The smoothed signal within the trial: each frame's time, its value, and whether it was bridged."""
        parts = [
            np.array([part.time_s, part.at(part.time_s), part.bridged])
            for part in (self.signal.stretches if self.signal else ())
        ]
        whole = np.hstack([np.empty((3, 0)), *parts])
        time_s, value, bridged = whole[:, (self.start_s <= whole[0]) & (whole[0] <= self.end_s)]
        return time_s, value, bridged.astype(bool)


def find_trials(
    scene: Scene, requests: Sequence[Request], mirrored: bool, params: Params
) -> list[Trial | None]:
    """One answer a request, which are all of one task; None where the recording does not show it."""
    limbs = find_limbs(DEFINITIONS[requests[0].task], scene, params.taps)
    bouts = {
        span: [bout for limb in limbs for bout in find_bouts(limb, params.taps, *span)]
        for span in {request.span for request in requests}
    }
    people = cast(scene.bodies, [bout for found in bouts.values() for bout in found])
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
            if request in chosen or not (request.stated or (own_side and tapping)):
                continue
            in_span, free = candidates[request.span], free_limbs(request)
            own = (request.side, None) if request.stated else (request.side,)
            fitting = [
                bout
                for bout in in_span
                if (bout.track.side(mirrored) in own) == own_side
                and bout.is_tapping == tapping
                and bout.limb in free
                and (request.stated or not any(other.is_tapping and bout.echoes(other) for other in in_span))
            ]
            if fitting:
                chosen[request] = choose(fitting)
    trials: list[Trial | None] = []
    for request in requests:
        if bout := chosen.get(request):
            left_out = [other for other in bouts[request.span] if other not in chosen.values()]
            flags = _side_flags(request, bout, mirrored) | _rival_flags(bout, left_out, limbs, people)
            trials.append(_trial(scene, request, bout, flags, params))
        else:
            trials.append(_tapless(request, free_limbs(request)) if request.stated else None)
    _flag_overlaps(requests, trials)
    for request, trial in zip(requests, trials, strict=True):
        if not trial or len(trial.taps) >= params.quality.min_taps or _is_like(trial):
            continue
        if warning := task_instead(scene, request.task, params, request.span):
            trial.flags.setdefault("task_mismatch", warning)
    return trials


def find_patient(scene: Scene, trials: Sequence[Trial]) -> tuple[Track, str | None]:
    """The body, or with none in view the hand, that made the longest trial; and any doubt about it."""
    longest = max(trials, key=lambda trial: len(trial.taps), default=None)
    if longest and longest.limb:
        return longest.limb.body or longest.limb.track, longest.flags.get("person_uncertain")
    people = cast(scene.bodies, [])
    return people.patient or max(scene.hands, key=lambda hand: np.ptp(hand.time_s)), people.doubt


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
    height_px, source = limb.height_px(*bout.span)
    if limb.task.height_power and source == "hand":
        flags["height_from_hand"] = (
            "No body is in view, "
            "so the standing height that scales the amplitudes is estimated from the hand."
        )
    scale = limb.scale(height_px)
    taps, signal = [tap.scaled(scale) for tap in bout.taps], limb.signal.scaled(scale, limb.task.signal)
    return Trial(request.side, *span, taps, signal, flags, limb.task.unit, limb, height_px, source)


def _side_flags(request: Request, bout: Bout, mirrored: bool) -> dict[str, str]:
    looks, part = bout.track.side(mirrored), bout.limb.task.limb
    if looks not in (request.side, None):
        detail = f"The side is stated as {request.side}, but the moving {part} looks like a {looks} {part}."
        return {"side_mismatch": f"{detail} Check the side, and whether the picture is mirrored."}
    if request.side is None:
        return {"side_uncertain": NO_SIDE}
    if not request.stated and not bout.track.side_is_sure:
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
    if people.doubt and bout.limb.body:
        flags["person_uncertain"] = f"{people.doubt} Watch the recording."
    elif bout.limb.foreign:
        flags["person_uncertain"] = "The hand is not that of the person in view, and may be the examiner's."
    elif is_visitors(bout, limbs) or not all(other.lowered or is_visitors(other, limbs) for other in rivals):
        flags["person_uncertain"] = (
            f"Another person's {part} of this side is in view, and may be the patient's. Watch the recording."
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


def _tapless(request: Request, limbs: list[Limb]) -> Trial | None:
    """A limb that is in view but cannot tap is still a trial: it has ratings, often the worst."""
    (low, high), task = request.span, DEFINITIONS[request.task]
    seen_s = [time_s for limb in limbs for time_s in limb.track.time_s.tolist() if low <= time_s <= high]
    if len(seen_s) < 2:
        return None
    detail = (
        f"A {task.limb} is in view but makes no whole tap. Watch the recording: "
        "this is not a measure of severity."
    )
    return Trial(request.side, min(seen_s), max(seen_s), flags={"no_taps": detail}, amplitude_unit=task.unit)
