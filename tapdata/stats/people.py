"""Subjects of different sites who are, or may be, one person."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from typing import Any

from tapdata.errors import InputError
from tapdata.schema.params import People

Subject = tuple[str, str]  # the site and the id
SHOWN = 3


def shared_subjects(subjects: Collection[Subject], params: People) -> list[dict[str, Any]]:
    """Rows of `shared_subjects`. Ids are equal whatever their letter case."""
    sites, by_id = {site for site, _ in subjects}, defaultdict(list)
    for subject in sorted(subjects):
        by_id[subject[1].casefold()].append(subject)
    stated = {pair: True for group in params.one_person for pair in _named(group, subjects, sites)}
    for one, other in (pair for alike in by_id.values() for pair in combinations(alike, 2)):
        joined = any({one[0], other[0]} <= set(group) for group in params.one_person)
        if one[0] != other[0] and (joined or params.shared_ids != "different_people"):
            stated.setdefault((one, other), joined or params.shared_ids == "one_person")
    names = "site_id", "subject_id", "other_site_id", "other_subject_id", "stated"
    return [
        dict(zip(names, (*one, *other, sure), strict=True)) for (one, other), sure in sorted(stated.items())
    ]


def _named(
    group: Sequence[str], subjects: Collection[Subject], sites: Collection[str]
) -> Iterator[tuple[Subject, Subject]]:
    if all(name in sites for name in group):
        return
    members = sorted({name.partition("/")[::2] for name in group})
    if unknown := [name for name in group if name.partition("/")[::2] not in subjects]:
        name = min(unknown, key=lambda one: one in sites)
        raise InputError(
            "params.yaml",
            f'people.one_person: there is no site or subject "{name}" that fits its group. '
            "A group names only sites, or only subjects as site/subject.",
        )
    yield from combinations(members, 2)


def unsettled(rows: Sequence[dict[str, Any]]) -> str | None:
    """A caution on the ids that two sites use, and of which `params.yaml` says nothing."""
    if not (open_ := [row for row in rows if not row["stated"]]):
        return None
    ids = sorted({row["subject_id"] for row in open_})
    sites = sorted({row[name] for row in open_ for name in ("site_id", "other_site_id")})
    return (
        f"{len(ids)} subject ids are used at more than one of the sites {', '.join(sites)}, such as "
        f"{', '.join(ids[:SHOWN])}. They count as different people. If they are not, models are tested on "
        "people they learned from, and intervals are too narrow. In params.yaml, set people.shared_ids to "
        "one_person or different_people."
    )
