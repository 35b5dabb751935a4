"""Trials: which hand's bout answers each request, and the flags that this choice earns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import permutations

import numpy as np

from tapdata.kinematics.bouts import Bout, find_bouts
from tapdata.kinematics.cycles import Tap
from tapdata.kinematics.performer import are_two_hands, choose, is_resting, is_visitors
from tapdata.kinematics.quality import hand_flags
from tapdata.kinematics.request import Request
from tapdata.kinematics.signal import Signal, thumb_index_signal
from tapdata.kinematics.tracks import Hands, HandTrack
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


def find_trials(
    hands: Hands, requests: Sequence[Request], mirrored: bool, params: Params
) -> list[Trial | None]:
    """One answer a request; None where the recording does not show it."""
    signals = [(track, thumb_index_signal(track, hands.fps, params.taps)) for track in hands.tracks]
    bouts = {
        span: [bout for pair in signals for bout in find_bouts(*pair, params.taps, *span)]
        for span in {request.span for request in requests}
    }
    candidates = {span: _candidates(found, hands) for span, found in bouts.items()}
    chosen: dict[Request, Bout] = {}

    def free_tracks(request: Request) -> list[HandTrack]:
        taken = [bout.track for other, bout in chosen.items() if other.overlaps(request)]
        return [track for track in hands.tracks if track not in taken]

    # Each request first gets a hand that taps and looks its side. A stated side then takes a tapping hand
    # that looks the other side, and at last whatever few cycles its own hand made.
    for own_side, tapping in ((True, True), (False, True), (True, False)):
        for request in requests:
            if request in chosen or not (request.stated or (own_side and tapping)):
                continue
            in_span, free = candidates[request.span], free_tracks(request)
            own = (request.side, None) if request.stated else (request.side,)
            fitting = [
                bout
                for bout in in_span
                if (bout.track.side(mirrored) in own) == own_side
                and bout.is_tapping == tapping
                and bout.track in free
                and (request.stated or not any(other.is_tapping and bout.echoes(other) for other in in_span))
            ]
            if fitting:
                chosen[request] = choose(fitting)
    trials: list[Trial | None] = []
    for request in requests:
        if request in chosen:
            left_out = [bout for bout in bouts[request.span] if bout not in chosen.values()]
            trials.append(_trial(hands, request, chosen[request], left_out, mirrored, params))
        else:
            trials.append(_tapless(request, free_tracks(request)) if request.stated else None)
    for (request, trial), (_, other) in permutations(zip(requests, trials, strict=True), 2):
        if trial and other and trial.taps and other.taps and not np.isfinite(request.span).all():
            start_s, end_s = max(trial.start_s, other.start_s), min(trial.end_s, other.end_s)
            if end_s - start_s > MAX_OVERLAP_S:
                trial.flags["sides_overlap"] = (
                    f"Both hands move at {start_s:.1f}-{end_s:.1f} s. If they took turns, one hand's cycles "
                    "there are tremor or mirror movement: state start_s and end_s."
                )
    return trials


def _candidates(bouts: list[Bout], hands: Hands) -> list[Bout]:
    """Without resting hands, nor visitors' hands unless no other taps."""
    staying = [bout for bout in bouts if not is_visitors(bout, hands)]
    if any(bout.is_tapping and not bout.lowered for bout in staying):
        bouts = staying
    return [bout for bout in bouts if not is_resting(bout, bouts)]


def _trial(
    hands: Hands, request: Request, bout: Bout, left_out: list[Bout], mirrored: bool, params: Params
) -> Trial:
    start_s, end_s = request.bounds(*bout.span, hands.end_s)
    flags = hand_flags(hands, bout, (start_s, end_s), params.quality)
    looks = bout.track.side(mirrored)
    if looks not in (request.side, None):
        flags["side_mismatch"] = (
            f"The side is stated as {request.side}, but the tapping hand looks like a {looks} hand. "
            "Check the side, and whether the picture is mirrored."
        )
    elif request.side is None:
        flags["side_uncertain"] = NO_SIDE
    elif not request.stated and not bout.track.side_is_sure:
        flags["side_uncertain"] = f"The hand looks only a little more like a {looks} hand. State the side."
    rivals = [
        other
        for other in left_out
        if other.is_tapping and other.track.side() == bout.track.side() and are_two_hands(bout, other)
    ]
    if is_visitors(bout, hands) or not all(other.lowered or is_visitors(other, hands) for other in rivals):
        flags["person_uncertain"] = (
            "Another person's hand of this side is in view, and may be the patient's. Watch the recording."
        )
    others = [
        f"{len(other.taps)} by {'this' if other.track is bout.track else 'another'} hand "
        f"at {other.taps[0].start_s:.1f}-{other.taps[-1].end_s:.1f} s"
        for other in left_out
        if (other.is_tapping or other.track is bout.track)
        # A resting hand's jitter is not worth a flag.
        and (not other.lowered or (other.is_tapping and other.amplitude > bout.amplitude / 2))
    ]
    if others:
        flags["other_taps"] = f"Cycles left out: {', '.join(others)}."
    return Trial(request.side, start_s, end_s, bout.taps, bout.signal, flags)


def _tapless(request: Request, tracks: list[HandTrack]) -> Trial | None:
    """A hand that is in view but cannot tap is still a trial: it has ratings, often the worst."""
    low, high = request.span
    seen_s = [time_s for track in tracks for time_s in track.time_s.tolist() if low <= time_s <= high]
    if len(seen_s) < 2:
        return None
    detail = (
        "A hand is in view but makes no whole tap. Watch the recording: this is not a measure of severity."
    )
    return Trial(request.side, min(seen_s), max(seen_s), flags={"no_taps": detail})
