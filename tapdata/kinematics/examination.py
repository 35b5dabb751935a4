"""A whole examination in one recording: every bout of every task, with its side."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress, pairwise

import numpy as np

from tapdata.kinematics.bouts import pauses, taps_in
from tapdata.kinematics.clock import spans_of
from tapdata.kinematics.landmark_trials import landmark_trials
from tapdata.kinematics.limbs import Limb, find_limbs
from tapdata.kinematics.recognition import tasks_seen, why_no_task
from tapdata.kinematics.tracks import Scene
from tapdata.kinematics.trial import Request, Trial
from tapdata.schema.params import Params
from tapdata.schema.tasks import TASKS

# A bout has this many cycles that clearly are its task, or this many that are too small to tell.
MIN_CLEAR, MIN_UNCLEAR = 4, 6


@dataclass(frozen=True)
class Sighted:
    """Where a task seems to be performed. It is then measured as if that were all the recording."""

    limb: Limb
    start_s: float
    end_s: float
    n_clear: int
    effort: float

    def overlaps(self, other: "Sighted") -> bool:
        shared_s = min(self.end_s, other.end_s) - max(self.start_s, other.start_s)
        return shared_s > min(self.end_s - self.start_s, other.end_s - other.start_s) / 2


def examination_trials(
    scene: Scene, requests: Sequence[Request], mirrored: bool, params: Params
) -> dict[Request, Trial]:
    """The requests share one span. Each is answered once for each bout, numbered by `repeat`."""
    whole = scene.between(*requests[0].span)
    limbs = [
        limb
        for task in dict.fromkeys(one.task for one in requests)
        for limb in find_limbs(TASKS[task], whole, params.taps)
    ]
    bouts = _distinct([bout for limb in limbs for bout in _sighted(limb, params)])
    found: dict[Request, Trial] = {}
    repeats = Counter[Request]()
    for bout in bouts:
        window, side = _window(bout, bouts, whole), bout.limb.track.side(mirrored)
        request = next((one for one in requests if (one.task, one.side) == (bout.limb.task.name, side)), None)
        if request is None:
            continue
        alone = replace(request, start_s=None, end_s=None)
        (trial,) = landmark_trials(scene.between(*window), [alone], mirrored, params)
        if trial and not {"task_mismatch", "no_task"} & trial.flags.keys() and not _is_known(trial, found):
            trial = replace(trial, origin=trial.origin | {"window": list(window)})
            found[replace(request, repeat=request.repeat + repeats[request])] = trial
            repeats[request] += 1
    return found


def _sighted(limb: Limb, params: Params) -> Iterator[Sighted]:
    """Runs of cycles between pauses and other tasks' cycles."""
    if not (taps := taps_in(limb.task, limb.signal, params.taps, -np.inf, np.inf)):
        return
    own, seen = limb.task.name, tasks_seen(limb, taps)
    is_clear = np.where(seen == "", tasks_seen(limb, taps, enlarged=True), seen) == own
    for first, stop in spans_of(np.isin(seen, ["", own])):
        for early, late in pairwise(first + cut for cut in pauses(taps[first:stop], params.taps)):
            clear = list(compress(taps[early:late], is_clear[early:late]))
            cycles = clear if len(clear) >= MIN_CLEAR else taps[early:late]
            if len(cycles) < (MIN_CLEAR if len(clear) >= MIN_CLEAR else MIN_UNCLEAR) or why_no_task(
                limb, cycles
            ):
                continue
            # A hand that is left open closes with the next task, which makes no further tap.
            closing = replace(cycles[-1], start_s=cycles[-1].end_s)
            end_s = cycles[-1 if tasks_seen(limb, [closing], enlarged=True)[0] == own else -2].end_s
            yield Sighted(limb, cycles[0].start_s, end_s, len(clear), sum(tap.amplitude for tap in cycles))


def _distinct(bouts: list[Sighted]) -> list[Sighted]:
    """In time order. One movement shows in several tasks' signals, and the rest of the body stirs with it.

    The pose network can take a hand in close-up for a body, so hands come first. Only the other side may
    clearly do the same task meanwhile.
    """
    kept: list[Sighted] = []
    for bout in sorted(
        bouts, key=lambda one: (one.n_clear >= MIN_CLEAR, one.limb.task.of_hand, one.effort), reverse=True
    ):
        if all(
            bout.n_clear >= MIN_CLEAR and bout.limb.task is other.limb.task and bout.effort > other.effort / 3
            for other in kept
            if bout.overlaps(other)
        ):
            kept.append(bout)
    return sorted(kept, key=lambda bout: bout.start_s)


def _window(bout: Sighted, bouts: list[Sighted], scene: Scene) -> tuple[float, float]:
    """Up to halfway to the next bout. A decrement's last taps are too small to be clear, and belong to it."""
    apart = [other for other in bouts if not other.overlaps(bout)]
    before = [(other.end_s + bout.start_s) / 2 for other in apart if other.start_s < bout.start_s]
    after = [(other.start_s + bout.end_s) / 2 for other in apart if other.start_s > bout.start_s]
    return max([scene.start_s, *before]), min([scene.end_s, *after])


def _is_known(trial: Trial, found: dict[Request, Trial]) -> bool:
    """Two people's bouts at one time lead to the same choice of patient."""
    return any(
        (one.task, one.side) == (trial.task, trial.side)
        and one.start_s < trial.end_s
        and trial.start_s < one.end_s
        for one in found.values()
    )
