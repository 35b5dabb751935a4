"""Which of the people in view is the patient."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tapdata.kinematics.body import standing_height_px
from tapdata.kinematics.bouts import Bout
from tapdata.kinematics.performer import VISITOR_SHARE
from tapdata.kinematics.tracks import Track

MAX_GLANCE_S = 1.5  # A longer step between two sightings of a body is an absence.
EQUAL_SHARE, EQUAL_S = 0.8, 1.5  # Times in view that are this near count as the same.


@dataclass(frozen=True)
class Cast:
    patient: Track | None
    others: list[Track]  # in view with the patient, so surely someone else
    doubt: str | None


def cast(bodies: Sequence[Track], bouts: Sequence[Bout]) -> Cast:
    """Of those who perform the task the longest in view, and of those the one with the most cycles."""
    if not bodies:
        return Cast(None, [], None)
    in_view_s = {body: _in_view_s(body) for body in bodies}
    tapping = [bout for bout in bouts if bout.is_tapping and not bout.lowered]
    cycles: Counter[Track | None] = Counter()
    for bout in tapping:
        if not any(bout.echoes(other) for other in tapping):
            cycles[bout.limb.body] += len(bout.taps)

    def outstays(one: Track, other: Track) -> bool:
        return in_view_s[other] < min(EQUAL_SHARE * in_view_s[one], in_view_s[one] - EQUAL_S)

    candidates = [body for body in bodies if cycles[body]] or list(bodies)
    patient = max(
        (body for body in candidates if not any(outstays(other, body) for other in candidates)),
        key=lambda body: (cycles[body], standing_height_px(body.points_px) or 0),
    )
    others = [body for body in bodies if body is not patient and _together(body, patient)]
    doubt = None
    if any(cycles[body] and in_view_s[body] >= VISITOR_SHARE * in_view_s[patient] for body in others):
        doubt = "Two people perform the task. The one longer in view, or with more cycles, was measured."
    elif any(outstays(body, patient) for body in others):
        doubt = "The person who performs the task is not the one longest in view, and may be the examiner."
    elif not cycles[patient] and any(not outstays(patient, body) for body in others):
        doubt = "Two people are in view equally long, and neither performs the task."
    return Cast(patient, others, doubt)


def _in_view_s(body: Track) -> float:
    steps_s = np.diff(body.time_s)
    return float(steps_s[steps_s <= MAX_GLANCE_S].sum())


def _together(one: Track, other: Track) -> bool:
    """Pieces of track that are never seen at once may be one person, before and after a cut."""
    lag_s = np.abs(np.interp(one.time_s, other.time_s, other.time_s) - one.time_s)
    return bool(np.count_nonzero(lag_s == 0) >= 2)
