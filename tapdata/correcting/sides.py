"""Which trial a site's rating belongs to, once a person has changed trials' sides."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from tapdata.schema import ids


def rated_as(trials: Sequence[Mapping[str, Any]], rated: Collection[str | None]) -> dict[str, str]:
    """From the id that a rating's file, task, side and repeat give, to its trial. A trial's id never changes.

    A score is of a side, so it goes to the trial that has that side now. If none has, it stays with its
    trial, unless that one's new side has scores too.
    """
    now = {
        row["trial_id"]: ids.trial_id(row["recording_id"], row["task"], row["side"], row["repeat"])
        for row in trials
    }
    targets = {own: own for own, named in now.items() if own == named}
    relabelled = {own: named for own, named in now.items() if own != named}
    moved = {named: own for own, named in relabelled.items() if named not in targets and named in rated}
    staying = {own: own for own in relabelled if own not in moved.values()}
    return staying | moved | targets
