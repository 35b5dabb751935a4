"""Trials: which hand's bout answers each request, and the flags that this choice earns."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from tapdata.kinematics.bouts import Bout, find_bouts
from tapdata.kinematics.cycles import Tap
from tapdata.kinematics.quality import measurement_flags
from tapdata.kinematics.request import Request
from tapdata.kinematics.signal import Signal, thumb_index_signal
from tapdata.kinematics.tracks import Hands, HandTrack
from tapdata.schema.params import Params


@dataclass(frozen=True)
class Trial:
    side: str
    start_s: float
    end_s: float
    taps: list[Tap] = field(default_factory=list)
    signal: Signal | None = None
    flags: dict[str, str] = field(default_factory=dict)


def find_trials(
    hands: Hands, requests: Sequence[Request], mirrored: bool, params: Params
) -> list[Trial | None]:
    """One answer a request; None where the recording does not show it."""
    signals = [(track, thumb_index_signal(track, hands.fps, params.taps)) for track in hands.tracks]
    bouts = {
        span: [bout for pair in signals for bout in find_bouts(*pair, params.taps, *span)]
        for span in {request.span for request in requests}
    }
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
            in_span, free = bouts[request.span], free_tracks(request)
            fitting = [
                bout
                for bout in in_span
                if (bout.track.side(mirrored) in (request.side, None)) == own_side
                and bout.is_tapping == tapping
                and bout.track in free
                and (request.stated or not any(other.is_tapping and bout.echoes(other) for other in in_span))
            ]
            if fitting:
                chosen[request] = max(fitting, key=lambda bout: bout.effort)
    trials: list[Trial | None] = []
    for request in requests:
        if request in chosen:
            left_out = [bout for bout in bouts[request.span] if bout not in chosen.values()]
            trials.append(_trial(hands, request, chosen[request], left_out, mirrored, params))
        else:
            trials.append(_tapless(request, free_tracks(request)) if request.stated else None)
    return trials


def _trial(
    hands: Hands, request: Request, bout: Bout, left_out: list[Bout], mirrored: bool, params: Params
) -> Trial:
    start_s = bout.taps[0].start_s if request.start_s is None else request.start_s
    end_s = bout.taps[-1].end_s if request.end_s is None else min(request.end_s, hands.duration_s)
    flags = measurement_flags(hands, bout, start_s, end_s, params.quality)
    looks = bout.track.side(mirrored)
    if looks not in (request.side, None):
        flags["side_mismatch"] = (
            f"The side is stated as {request.side}, but the tapping hand looks like a {looks} hand. "
            "Check the side, and whether the picture is mirrored."
        )
    elif not request.stated and not bout.track.side_is_sure:
        flags["side_uncertain"] = f"The hand looks only a little more like a {looks} hand. State the side."
    others = [
        f"{len(other.taps)} by {'this' if other.track is bout.track else 'another'} hand "
        f"at {other.taps[0].start_s:.1f}-{other.taps[-1].end_s:.1f} s"
        for other in left_out
        if other.is_tapping or other.track is bout.track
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
