"""What a site says of its subjects and their visits in a table of subjects, or beside the scores."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from tapdata.errors import InputError
from tapdata.schema.site import FIELDS
from tapdata.sheets import words
from tapdata.sheets.numbers import MISSING
from tapdata.sheets.row import Row
from tapdata.sheets.table import cell
from tapdata.sheets.text import plain
from tapdata.sites.folder import Entry, Folder
from tapdata.sites.listing import OCCASION, ListedRecording, Listing
from tapdata.sites.lookup import (
    Lookup,
    Occasion,
    contradict,
    occasion_key,
    subjects_by_table,
    visits_by_subject,
)

log = logging.getLogger(__name__)

READERS: dict[str, Callable[[Row], Any]] = {
    "age": lambda row: row.number("age", 0, 125),
    "sex": lambda row: row.choice("sex", words.SEX),
    "diagnosis": lambda row: row.text("diagnosis"),
    "handedness": lambda row: row.choice("handedness", words.HANDEDNESS),
    "years_since_diagnosis": lambda row: row.number("years_since_diagnosis", 0, 100),
}
MAX_NAMES = 5


@dataclass(frozen=True)
class Person:
    site_id: str
    subject_id: str
    age_years: float | None
    handedness: str | None
    years_since_diagnosis: float | None
    attributes: dict[str, str]


@dataclass(frozen=True)
class _Statement:
    """One row about a subject."""

    row: Row
    fills: frozenset[str]
    corrects: bool
    rates: bool
    facts: dict[str, Any]
    attributes: dict[str, str]
    file: str | None
    occasion: tuple[str | None, ...]


@dataclass
class People:
    persons: list[Person] = field(default_factory=list)
    traits: dict[str, dict[str, set[str]]] = field(default_factory=dict)  # each subject's sexes and diagnoses
    dated_by: dict[str, Row] = field(default_factory=dict)  # by file, a row that dates it


def read_people(folder: Folder, entries: Sequence[Entry], listing: Listing) -> People:
    """Also gives the listed recordings the visit, state and age that only these rows hold."""
    lookup, people = Lookup(folder.path, listing, names=folder.names), People()
    by_subject: dict[str, list[_Statement]] = defaultdict(list)
    for subject, statement in _statements(folder, entries, listing, lookup):
        by_subject[subject].append(statement)
    for subject, own in sorted(by_subject.items()):
        recordings = lookup.recordings_of(subject)
        occasions = defaultdict(set)
        for recording in recordings:
            for request in recording.requests:
                occasions[request.task, request.side].add(recording.occasion)
        for recording in recordings:
            rivals = set().union(*(occasions[request.task, request.side] for request in recording.requests))
            fitting = _about(recording, rivals - {recording.occasion}, own)
            listing.recordings[recording.file] = _filled(recording, fitting)
            if dated := [one.row for one in fitting if _dates(one)]:
                alike = len({(row.text("visit_date"), row.text("days_from_baseline")) for row in dated}) == 1
                people.dated_by |= {recording.file: dated[0]} if alike else {}
        people.traits[subject] = {name: _stated(own, name) for name in ("sex", "diagnosis")}
        people.persons.append(_person(folder, subject, own))
    return people


def _fills(folder: Folder, entry: Entry) -> frozenset[str]:
    if entry.table.kind == "subjects":
        return frozenset(FIELDS["subjects"])
    if entry.table.kind == "ratings":
        return frozenset(getattr(entry.table.stated, "fill", ()))
    return frozenset({"handedness", "years_since_diagnosis"} & entry.table.given)


def _statements(
    folder: Folder, entries: Sequence[Entry], listing: Listing, lookup: Lookup
) -> Iterator[tuple[str, _Statement]]:
    named = subjects_by_table(entries)
    visits = visits_by_subject(entries)
    fills = {entry.table: entry for entry in entries}
    wanted = {table: _fills(folder, entry) & table.given for table, entry in fills.items()}
    further = {table: table.further_columns() for table in fills if table.kind == "subjects"}
    absent: dict[Any, list[str]] = defaultdict(list)
    for entry in (entry for entry in entries if wanted[entry.table]):
        row, is_own = entry.row, entry.table.kind == "subjects"
        try:
            name = row.read(name=partial(row.name, "file" if row.cells.get("file") else "subject"))["name"]
            states = [row.choice(part, words.STATE) for part in OCCASION[1:]]
        except InputError as error:
            if is_own:  # Other tables' rows are rejected where they are read for their own sake.
                folder.reject(error)
            continue
        recording = listing.recordings[listing.trials[row][0]] if row in listing.trials else None
        recording = recording or (lookup.rated_recording(name) if row.cells.get("file") else None)
        subject = recording.subject_id if recording else lookup.subject(name, named[entry.table])
        if subject is None or (row.cells.get("file") and not recording):
            absent[entry.table] += [name] * is_own
            continue
        visit = row.text("visit")
        with suppress(InputError):
            visit = lookup.visit(row, subject, visits[entry.table, name])
        cells = {title: cell(entry.cells, place) for title, place in further.get(entry.table, {}).items()}
        yield (
            subject,
            _Statement(
                row,
                wanted[entry.table],
                getattr(entry.table.stated, "corrects", False),
                bool(row.text("score") or next(entry.table.score_rows(row, entry.cells), None)),
                dict(_facts(folder, row, wanted[entry.table])),
                {title: text for title, text in cells.items() if text.casefold() not in MISSING},
                recording.file if recording else None,
                (visit, *states),
            ),
        )
    for table, names in absent.items():
        if names := list(dict.fromkeys(names)):
            shown = ", ".join(names[:MAX_NAMES]) + ", ..." * (len(names) > MAX_NAMES)
            table.remarks.append(f"Subjects with no recording, who are not stored: {len(names)} ({shown}).")
            log.warning("%s: %s", table.table.path, table.remarks[-1])


def _facts(folder: Folder, row: Row, wanted: frozenset[str]) -> Iterator[tuple[str, Any]]:
    """A cell that cannot be read is reported, and the others count."""
    for name in sorted(wanted & READERS.keys()):
        try:
            if (value := READERS[name](row)) is not None:
                yield name, value
        except InputError as error:
            folder.reject(error)


def _dates(statement: _Statement) -> bool:
    return any(statement.row.text(name) for name in statement.fills & {"visit_date", "days_from_baseline"})


def _about(
    recording: ListedRecording, rivals: Collection[Occasion], statements: Sequence[_Statement]
) -> list[_Statement]:
    """The rows that can be of this recording, and do not fit the same trial on a rival occasion better."""
    if by_file := [one for one in statements if one.file == recording.file]:
        return by_file + [one for one in statements if not one.file and not any(one.occasion)]
    fitting = {
        occasion
        for occasion in {one.occasion for one in statements}
        if (own := _shared(occasion, recording.occasion)) >= 0
        and all(_shared(occasion, rival) <= own for rival in rivals)
    }
    return [one for one in statements if not one.file and one.occasion in fitting]


def _shared(one: Occasion, other: Occasion) -> int:
    """How many parts both state; -1 if they differ in any."""
    return -1 if contradict(one, other) else sum(bool(a and b) for a, b in zip(one, other, strict=True))


def _filled(recording: ListedRecording, fitting: Sequence[_Statement]) -> ListedRecording:
    """Only where all the rows that fit it are of one occasion."""
    occasions = {one.occasion for one in fitting}
    changes: dict[str, Any] = {}
    one_visit = len({occasion_key(one)[0] for one in occasions} - {None}) <= 1
    for n, name in enumerate(OCCASION):
        stated = sorted({str(one.occasion[n]) for one in fitting if name in one.fills and one.occasion[n]})
        is_open = any(one.row.cells.get(name) == "" and one.rates for one in fitting if name in one.fills)
        if one_visit and not is_open and getattr(recording, name) is None and (n == 0 or len(stated) == 1):
            changes[name] = min(stated, default=None)
    # An age with no visit beside it is the subject's, and may be of another time.
    timed = [one for one in fitting if one.file or one.occasion[0] or not recording.visit]
    if recording.age_years is None and len(ages := _stated(timed, "age")) == 1 and one_visit:
        changes["age_years"] = ages.pop()
    return replace(recording, **changes)


def _stated(statements: Sequence[_Statement], name: str) -> set[Any]:
    having = [one for one in statements if name in one.facts]
    return {one.facts[name] for one in [one for one in having if one.corrects] or having}


def _person(folder: Folder, subject: str, own: Sequence[_Statement]) -> Person:
    hands = _stated(own, "handedness")
    if len(hands) > 1:
        reason = f'subject "{subject}" has more than one handedness, so it is left null.'
        folder.reject(InputError(own[0].row.path, reason))
    values: dict[str, dict[str, str]] = defaultdict(dict)
    for one in sorted(own, key=lambda one: one.corrects):
        for title, text in one.attributes.items():
            values[title] = ({} if one.corrects else values[title]) | {plain(text): text}
    if several := [title for title, texts in values.items() if len(texts) > 1]:
        reason = f'subject "{subject}" has several values of {", ".join(several)}, so none is stored.'
        log.warning("%s", own[0].row.error(reason))
    return Person(
        folder.path.name,
        subject,
        min(_stated(own, "age"), default=None),
        hands.pop() if len(hands) == 1 else None,
        min(_stated(own, "years_since_diagnosis"), default=None),
        {title: min(texts.values()) for title, texts in values.items() if len(texts) == 1},
    )
