"""Each subject's visits in time: their order, their dates, and the days from baseline."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import product

from tapdata.errors import InputError
from tapdata.sheets.row import Row
from tapdata.sheets.text import plain
from tapdata.sheets.visit_names import BASELINE, SCREENING, VisitName, comes_before, same_visit, visit_name
from tapdata.sites.listing import ListedRecording, Listing

log = logging.getLogger(__name__)

MAX_DAYS = 36_525


@dataclass(frozen=True)
class When:
    """What a site says about the time of a visit."""

    dates: Mapping[str, date]  # under each order of day and month that its column allows
    days: float | None

    @property
    def date(self) -> date | None:
        return min(self.dates.values()) if len(set(self.dates.values())) == 1 else None


@dataclass(frozen=True)
class _Visit:
    name: VisitName
    when: When
    listed_at: int | None  # its place under `visits` in site.yaml


def when_of(row: Row) -> When:
    """A time that cannot be read is warned of. It costs the row nothing else."""
    days = None
    try:
        days = row.number("days_from_baseline", -MAX_DAYS, MAX_DAYS)
    except InputError as error:
        log.warning("%s", error)
    if (text := row.text("visit_date")) and not row.dates("visit_date"):
        log.warning("%s", row.error(f'visit_date "{text}" is not a date, so it is left null.'))
    return When(row.dates("visit_date") or row.dates("visit"), days)


def settle_visits(listing: Listing, listed: Sequence[str], elsewhere: Mapping[str, Row]) -> None:
    """`listed` are the names that site.yaml puts in order. `elsewhere` has, by file, a row that dates it."""
    places = {plain(name): place for place, name in enumerate(listed)}
    by_subject: dict[str, dict[str, When]] = defaultdict(dict)
    unsettled = {}
    unordered: dict[str | None, Row] = {}
    for file, recording in listing.recordings.items():
        when = when_of(row := listing.first_rows[file])
        if file in elsewhere and not when.date:
            other = when_of(elsewhere[file])
            when = When(other.dates or when.dates, other.days if when.days is None else when.days)
            row = elsewhere[file] if other.dates else row
        if when.dates and not when.date:
            unsettled[row.path if row.line else None] = row
        if recording.visit or when.dates or when.days is not None:
            by_subject[recording.subject_id][file] = when
    for own in by_subject.values():
        timed = _in_time({listing.recordings[file]: when for file, when in own.items()}, places)
        listing.recordings |= {recording.file: recording for recording in timed}
        unordered |= {one.visit: listing.first_rows[one.file] for one in timed if not one.visit_order}
    for row in unsettled.values():
        reason = (
            f'in "{row.text("visit_date") or row.text("visit")}", nothing shows which is the day and which '
            "the month, so visit_date is null. In site.yaml, give this table dates: day_first or month_first."
        )
        log.warning("%s", row.error(reason))
    if names := sorted(filter(None, unordered)):
        reason = (
            f"nothing shows where the visits {', '.join(names[:8])} lie among a subject's others, so their "
            "visit_order is null. List all the visits in order under visits in site.yaml."
        )
        log.warning("%s", unordered[names[0]].error(reason))


def _in_time(own: Mapping[ListedRecording, When], places: Mapping[str, int]) -> list[ListedRecording]:
    """One subject's recordings. A named visit that spans several days is one, at the first of them."""
    keys = {one: one.visit or repr(when) for one, when in own.items()}
    visits: dict[str, _Visit] = {}
    for one, when in sorted(own.items(), key=lambda pair: (pair[1].date or date.max, pair[1].days is None)):
        name = one.visit or ""
        visits.setdefault(keys[one], _Visit(visit_name(name), when, places.get(plain(name))))
    orders, zero = _orders(visits), _baseline_day(list(visits.values()))
    timed = []
    for one, when in own.items():
        days = visits[keys[one]].name.days if when.days is None else when.days
        if when.date and when.days is None and zero is not None:
            days = when.date.toordinal() - zero
        days = None if days is None or abs(days) > MAX_DAYS else float(days)
        order = orders.get(keys[one])
        timed.append(replace(one, visit_order=order, visit_date=when.date, days_from_baseline=days))
    return timed


def _baseline_day(visits: Sequence[_Visit]) -> float | None:
    """From the dated visit that is nearest to a stated baseline; else the first after screening."""
    dated = [(visit.when.date.toordinal(), visit) for visit in visits if visit.when.date]
    anchors = [
        (abs(days), day - days)
        for day, visit in dated
        if (days := visit.name.days if visit.when.days is None else visit.when.days) is not None
    ]
    if anchors:
        return min(anchors)[1]
    if any(not visit.when.date and visit.name.stage != SCREENING for visit in visits):
        return None
    return min((day for day, visit in dated if (visit.name.stage in (None, BASELINE))), default=None)


def _orders(visits: Mapping[str, _Visit]) -> dict[str, int]:
    """From 1. Those that cannot be placed among the others are left out, the most doubtful first."""
    before = {(a, b): _compare(visits[a], visits[b]) if a != b else 0 for a, b in product(visits, repeat=2)}
    kept = set(visits)
    while kept:
        doubts = {a: sum(before[a, b] is None for b in kept) for a in kept}
        if not (most := max(doubts.values())):
            break
        worst = {a for a in kept if doubts[a] == most}
        kept -= {a for a in worst if not visits[a].name and not visits[a].when.dates} or worst
    earlier = {a: sum(before[b, a] == 1 for b in kept) for a in kept}
    if any(before[a, b] == 1 and earlier[a] >= earlier[b] for a, b in product(kept, repeat=2)):
        return {}  # The names and the dates contradict each other.
    ranks = sorted(set(earlier.values()))
    return {a: ranks.index(count) + 1 for a, count in earlier.items()}


def _compare(one: _Visit, other: _Visit) -> int | None:
    first, second = one.when, other.when
    if same_visit(one.name, other.name) and not (first.dates or second.dates):
        return 0
    gaps = {second.dates[order] - first.dates[order] for order in first.dates.keys() & second.dates.keys()}
    if first.date and second.date:
        gaps = {second.date - first.date}
    signs = {(gap.days > 0) - (gap.days < 0) for gap in gaps}
    if first.days is not None and second.days is not None and not signs:
        signs = {(second.days > first.days) - (second.days < first.days)}
    by_name = comes_before(one.name, other.name)
    if signs in ({1}, {-1}):  # A date against the names may be a slip, or the day on which it was scored.
        return None if by_name and {-by_name} == signs and one.listed_at is None else signs.pop()
    if one.listed_at is not None and other.listed_at is not None:
        return (other.listed_at > one.listed_at) - (other.listed_at < one.listed_at)
    return 0 if by_name is None and signs == {0} else by_name
