"""From what a row says about a trial, to that trial among a site's recordings."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from tapdata.errors import InputError
from tapdata.formats.files import folded, locate
from tapdata.kinematics.trial import Request
from tapdata.schema import ids
from tapdata.sheets.row import Row
from tapdata.sheets.text import plain
from tapdata.sheets.visit_names import REDCAP_ARM
from tapdata.sites.listing import OCCASION, ListedRecording, Listing, loose_id

Occasion = Sequence[str | None]  # visit, medication, stimulation


def occasion_key(occasion: Occasion) -> tuple[str | None, ...]:
    """The visit, therapy states and REDCap arm, without the differences that people do not mean."""
    visit, *states = occasion
    arm = REDCAP_ARM.search(visit or "")
    return visit and (loose_id(plain(REDCAP_ARM.sub("", visit))) or "0"), *states, arm and (arm[1] or arm[2])


def contradict(one: Occasion, other: Occasion) -> bool:
    """What either leaves unstated contradicts nothing."""
    return any(a and b and a != b for a, b in zip(occasion_key(one), occasion_key(other), strict=True))


class Lookup:
    def __init__(self, site: Path, listing: Listing, refused: Collection[Row] = ()) -> None:
        """A row that could be about a `refused` one must not pass to its sibling."""
        self._site, self._files = site, dict(listing.recordings)
        self._refused_subjects = {row.cells.get("subject", "") for row in refused}
        self._refused = set(map(loose_id, self._refused_subjects))
        self._refused_files = {folded(PureWindowsPath(row.cells.get("file", "")).name) for row in refused}
        self._by_name: dict[str, list[ListedRecording]] = defaultdict(list)
        self._by_subject: dict[str, list[ListedRecording]] = defaultdict(list)
        self._alike: dict[str, set[str]] = defaultdict(set)
        for recording in self._files.values():
            self._by_name[folded(recording.file)].append(recording)
            self._by_subject[recording.subject_id].append(recording)
            self._alike[loose_id(recording.subject_id)].add(recording.subject_id)

    def recording(self, name: str) -> ListedRecording | None:
        key = name.replace("\\", "/").removeprefix("./")
        if key in self._files or not self._files:
            return self._files.get(key)
        with suppress(InputError):
            key = locate(self._site, name).relative_to(self._site).as_posix()
            if key in self._files:
                return self._files[key]
            if any(item.source.format != "features" for item in self._by_name.get(folded(key), [])):
                return None  # Another file, whose name differs only in letter case.
        alike = self._by_name.get(folded(key), [])
        return alike[0] if len(alike) == 1 else None

    def subject(self, name: str, beside: Collection[str] = ()) -> str | None:
        """As written, else the only one that differs just in letter case or leading zeros.

        Not one that is `beside` the name in its own table, which then tells the two apart.
        """
        alike = self._alike.get(loose_id(name), set())
        if name in alike:
            return name
        only_one = len(alike) == 1 and name not in self._refused_subjects
        return other if only_one and (other := next(iter(alike))) not in beside else None

    def is_subject(self, name: str, recording: ListedRecording) -> bool:
        return self.subject(name) == recording.subject_id

    def request(
        self, row: Row, recording: ListedRecording, task: str | None, side: str | None, repeat: int | None
    ) -> Request:
        """The one trial of that file which the row can mean."""
        fitting = _fitting(recording.requests, task, side)
        if (
            side is None
            and fitting
            and fitting[0].side
            and folded(Path(recording.file).name) in self._refused_files
        ):
            raise row.error(
                f'a row of "{recording.file}" was rejected, and without the side this may be its score.'
            )
        if any(
            task in (None, own_task) and side in (None, own_side)
            for own_task, own_side in recording.unnumbered
        ):
            raise row.error(
                f'a row of "{recording.file}" was rejected, so the number of this repeat is in doubt.'
            )
        numbered = [request for request in fitting if request.by_block or repeat in (None, request.repeat)]
        return only(row, recording, numbered, task, side, repeat)

    def at_visit(
        self,
        row: Row,
        subject: str,
        occasion: Occasion,
        task: str | None,
        side: str | None,
        repeat: int | None,
    ) -> list[tuple[ListedRecording, Request]]:
        """All trials of one task and side on one occasion."""
        found = [
            (recording, request)
            for recording in self._by_subject[subject]
            if not contradict(recording.occasion, occasion)
            for request in _fitting(recording.requests, task, side)
        ]
        if not found:
            stated = "".join(
                f", {name} {part}" for name, part in zip(OCCASION, occasion, strict=True) if part
            )
            raise row.error(f'subject "{subject}" has no recording of {_named(task, side)}{stated}.')
        # A recording that states the same goes before one that leaves it open.
        exact = [
            pair
            for pair in found
            if all(own or not part for own, part in zip(pair[0].occasion, occasion, strict=True))
        ]
        found = exact or found
        keys = [occasion_key(recording.occasion) for recording, _ in found]
        for n, name in enumerate(OCCASION):
            parts = {key[n] for key in keys}
            if len(parts) > 1 or (name == "visit" and len({key[-1] for key in keys} - {None}) > 1):
                raise row.error(
                    f'subject "{subject}" has recordings that differ in {name}. Say which is meant.'
                )
            if loose_id(subject) in self._refused and (parts != {None}) != bool(occasion[n]):
                raise row.error(
                    f'a recording of "{subject}" was rejected, and without the {name} this may be its score.'
                )
        if len({(request.task, request.side) for _, request in found}) > 1:
            raise row.error(f'subject "{subject}" has trials of several tasks or sides. Say which is meant.')
        if loose_id(subject) in self._refused and (task is None or (side is None and found[0][1].side)):
            raise row.error(
                f'a recording of "{subject}" was rejected. Without the task and side this may be its score.'
            )
        if repeat is None:
            return found
        if len({recording.file for recording, _ in found}) > 1:
            raise row.error(
                f'the repeats of "{subject}" are in several files. Name the file in place of the repeat.'
            )
        recording, request = found[0]
        return [(recording, self.request(row, recording, request.task, request.side, repeat))]


def only(
    row: Row,
    recording: ListedRecording,
    requests: Sequence[Request],
    task: str | None,
    side: str | None,
    repeat: int | None = None,
) -> Request:
    fitting = _fitting(requests, task, side)
    if not fitting:
        again = f", repeat {repeat}" if repeat is not None else ""
        raise row.error(f'"{recording.file}" is not listed with {_named(task, side)}{again}.')
    for name in ("task", "side", "repeat"):
        if len({getattr(request, name) for request in fitting}) > 1:
            raise row.error(
                f'"{recording.file}" has {len(fitting)} such trials. Say which in a column named {name}.'
            )
    return fitting[0]


def _fitting(requests: Sequence[Request], task: str | None, side: str | None) -> list[Request]:
    return [request for request in requests if task in (None, request.task) and side in (None, request.side)]


def _named(task: str | None, side: str | None) -> str:
    return " ".join(filter(None, [side, task or "trials"]))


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
