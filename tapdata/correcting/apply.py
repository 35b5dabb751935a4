"""A recording's trials, with their corrections.

Edits name times and not taps' numbers, so they hold after the recording is tracked or measured again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from tapdata.correcting.taps import edit_taps
from tapdata.formats.source import Content
from tapdata.kinematics.request import Request
from tapdata.kinematics.trials import Trial
from tapdata.measuring import measure
from tapdata.schema.edits import Edit
from tapdata.schema.params import Params
from tapdata.sites.listing import ListedRecording

SIDE_FLAGS = ("side_mismatch", "side_uncertain")
NO_RECORDING = "the site gave only this trial's features"


@dataclass(frozen=True)
class Corrected:
    trial: Trial | None  # None if it was not found, or the site gave only features
    side: str | None
    edits: list[tuple[Edit, str | None]] = field(default_factory=list)  # each with why it does not apply
    excluded: Edit | None = None


def corrected_trials(
    content: Content | None,
    recording: ListedRecording,
    edits_of: Callable[[Request], Sequence[Edit]],
    params: Params,
) -> dict[Request, Corrected]:
    def find(requests: Sequence[Request]) -> dict[Request, Trial | None]:
        if content is None:
            return dict.fromkeys(requests)
        return measure(content, recording.source, requests, bool(recording.mirrored), params)

    def within(request: Request, span: tuple[float, float]) -> Trial | None:
        # Beside the other requests, so that it cannot take their limbs.
        bounded = replace(request, start_s=span[0], end_s=span[1], by_block=False)
        others = [
            other for other in recording.requests if (other.task, other.side) != (request.task, request.side)
        ]
        return find([*others, bounded])[bounded]

    return {
        request: _corrected(request, trial, edits_of(request), within, params)
        for request, trial in find(recording.requests).items()
    }


def _corrected(
    request: Request,
    trial: Trial | None,
    edits: Sequence[Edit],
    within: Callable[[Request, tuple[float, float]], Trial | None],
    params: Params,
) -> Corrected:
    """The last bounds and side count, and the edits of taps are made in order within those bounds."""
    if not edits:
        return Corrected(trial, request.side)
    last = {edit.action: place for place, edit in enumerate(edits)}
    side = edits[last["side"]].side if "side" in last else request.side
    problems: dict[int, str | None] = {}
    if trial is None:
        problems = {place: NO_RECORDING for place, edit in enumerate(edits) if edit.at_s is not None}
    else:
        if "bounds" in last:
            bounded = within(request, edits[last["bounds"]].span)
            problems[last["bounds"]] = None if bounded else "the limb is not seen moving between those times"
            trial = bounded or trial
        trial, of_taps = edit_taps(trial, edits, params.quality.min_taps)
        problems |= of_taps
        flags = {
            name: text for name, text in trial.flags.items() if "side" not in last or name not in SIDE_FLAGS
        }
        if lost := [
            f"{edits[place].action} at {edits[place].at_s:.2f} s ({why})"
            for place, why in problems.items()
            if why
        ]:
            flags["correction_lost"] = f"No longer applied: {'; '.join(lost)}."
        trial = replace(trial, side=side, flags=flags)
    outcomes = [(edit, problems.get(place)) for place, edit in enumerate(edits)]
    return Corrected(trial, side, outcomes, edits[last["exclude"]] if "exclude" in last else None)
