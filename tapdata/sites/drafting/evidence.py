"""What a site's tables show that helps to read its paths, and how ids in the two are matched."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from tapdata.sheets.dates import find_date
from tapdata.sheets.visit_names import same_visit, visit_name
from tapdata.sites.listing import ANY_PERSON, id_key
from tapdata.sites.lookup import occasion_key


@dataclass
class Evidence:
    ids: set[str] = field(default_factory=set)
    visits: set[str] = field(default_factory=set)
    has_dates: bool = False
    has_repeats: bool = False
    therapies: set[str] = field(default_factory=set)  # those that a table names beside its ON and OFF
    tasks: set[str] = field(default_factory=set)  # that are scored

    def has_visit(self, text: str) -> bool:
        key, dates = occasion_key((text, None, None))[0], set(find_date(text)[0].values())
        return any(
            occasion_key((visit, None, None))[0] == key
            or same_visit(visit_name(visit), visit_name(text))
            or dates.intersection(find_date(visit)[0].values())
            for visit in self.visits
        )


def matched_ids(own: Collection[str], others: Collection[str]) -> dict[str, str]:
    """Each id that is one of the others. `7` is `P007` only if no other id on either side has that number."""
    by_key = _by(others, exact=True)
    found = {
        name: name if name in same else same[0]
        for name in own
        if name in (same := by_key.get(id_key(name), [])) or len(same) == 1
    }
    theirs, mine = _by(others, exact=False), _by(own, exact=False)
    for number, names in mine.items():
        same = theirs.get(number, [])
        if number and len(same) == 1 == len(set(map(id_key, names))) and names[0] not in found:
            prefixes = [id_key(name)[:-1] for name in (names[0], same[0])]
            if () in prefixes or all(prefix[0] in ANY_PERSON for prefix in prefixes):
                found |= dict.fromkeys(names, same[0])
    # Where some ids agree as they stand, the others are other people.
    plain = {name: other for name, other in found.items() if id_key(name) == id_key(other)}
    return plain or found


def _by(names: Collection[str], exact: bool) -> dict[tuple[str, ...], list[str]]:
    found = defaultdict(list)
    for name in sorted(names):
        key = id_key(name)
        is_numbered = len(key) <= 2 and key[-1].isdecimal() and not (len(key) == 2 and key[0].isdecimal())
        found[key if exact else key[-1:] if is_numbered else ()].append(name)
    return found
