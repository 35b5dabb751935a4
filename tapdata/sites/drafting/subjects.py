"""Which column of a table is the subject, and how its ids lead to those of the recordings."""

import re
from collections.abc import Collection, Mapping, Sequence

from tapdata.sheets.table import Table
from tapdata.sites.drafting.columns import field_titled, filled, joined, title_of
from tapdata.sites.drafting.document import Draft, Part, some
from tapdata.sites.drafting.evidence import matched_ids
from tapdata.sites.drafting.family import follows
from tapdata.sites.drafting.headers import Sheet
from tapdata.sites.listing import id_key

ENDS_IN_SIDE = "(?P<subject>.+)[ _-](?P<side>left|right|l|r)$"


def subject_column(
    sheet: Sheet,
    options: Mapping[str, Sequence[int]],
    others: Sequence[int],
    known: Collection[str],
    draft: Draft,
) -> int | None:
    """The one whose ids are the recordings'; with none to match, the one whose title says so."""
    table, keys = sheet.table, set(map(id_key, known))
    titled = [*options.get("subject", ()), *options.get("id", ())]
    fits = {}
    for place in dict.fromkeys([*titled, *options.get("file", ()), *others]) if known else ():
        own = {re.sub(ENDS_IN_SIDE, r"\1", text, flags=re.IGNORECASE) for text in filled(table, place)}
        found = matched_ids(own, known)
        as_written = sum(id_key(name) in keys for name in found)
        has_letters = not all(name.isdecimal() for name in found)
        # An untitled column of numbers may match by chance, as the scores or the rows' numbers do.
        is_likely = place in titled or has_letters or (place == 0 and not titled and as_written)
        if found and is_likely:
            fits[place] = (
                has_letters and bool(as_written),
                place in options.get("subject", ()),
                bool(as_written),
            )
    best = [place for place in fits if fits[place] == max(fits.values())]
    best = best or list(options.get("subject", ())) or list(options.get("id", ()))
    if not fits:  # Any that makes the same people will do, though not their names.
        best.sort(key=lambda place: "name" in joined(table.titles[place]))
        first = table.column(best[0]) if best else []
        best = best[:1] + [
            place
            for place in best[1:]
            if not (follows(table.column(place), first) and follows(first, table.column(place)))
        ]
    best = list({tuple(map(id_key, table.column(place))): place for place in reversed(best)}.values())[::-1]
    if len(best) < 2:
        return best[0] if best else None
    choices = {
        title_of(table, place): f'"{title_of(table, place)}" ({some(filled(table, place), 3)})'
        for place in best
    }
    answer = draft.choose(
        f"subject in {sheet.name}", f"Which column of {sheet.name} is the subject?", choices
    )
    return best[list(choices).index(answer)]


def map_subject(
    part: Part, sheet: Sheet, place: int, groups: Sequence[int], known: Collection[str], draft: Draft
) -> list[str]:
    """Gives each row's subject, as the recordings have it. `groups` are columns in which ids may restart."""
    table, title = sheet.table, title_of(sheet.table, place)
    ids = table.column(place)
    if (own := filled(table, place)) and all(re.match(ENDS_IN_SIDE, text, re.IGNORECASE) for text in own):
        # An id that ends in the side would make one person two subjects.
        part.sections["patterns"][title] = ENDS_IN_SIDE
        ids = [re.sub(ENDS_IN_SIDE, r"\1", text, flags=re.IGNORECASE) for text in ids]
    elif (group := _group(table, ids, groups, known)) is not None:
        part.sections["templates"]["subject"] = f"{{{table.titles[group]}}}_{{{title}}}"
        ids = [f"{first}_{last}" for first, last in zip(table.column(group), ids, strict=True)]
        draft.note(f'In {sheet.name}, an id counts within its "{table.titles[group]}".')
    else:
        part.sections["columns"]["subject"] = title
        _ask_centre(part, sheet, ids, groups, draft)
    found = matched_ids(set(ids) - {""}, known)
    if renamed := {name: other for name, other in sorted(found.items()) if id_key(name) != id_key(other)}:
        part.sections["values"]["subject"] = renamed
        name = min(renamed)
        draft.note(
            f'In {sheet.name}, the subject "{name}" was taken for "{renamed[name]}", and the others likewise.'
        )
    if known and own and not found:
        draft.note(
            f"To state: who the subjects of {sheet.name} are. It has {some(sorted(set(own)), 3)}, and the "
            "recordings "
            f"have {some(sorted(known), 3)}. Map them under values, subject."
        )
    return [found.get(name, name) for name in ids]


def _group(table: Table, ids: Sequence[str], groups: Sequence[int], known: Collection[str]) -> int | None:
    for group in groups:
        own = [(first, last) for first, last in zip(table.column(group), ids, strict=True) if first and last]
        if known:
            whole = matched_ids({f"{first}_{last}" for first, last in own}, known)
            plain = {name for name in whole if id_key(name) == id_key(whole[name])}
            if len(plain) > len(matched_ids(set(ids) - {""}, known)):
                return group
        elif _restarts(table, ids, group):
            return group
    return None


def _ask_centre(part: Part, sheet: Sheet, ids: Sequence[str], groups: Sequence[int], draft: Draft) -> None:
    """In a table of several centres, one id may be several people."""
    for group in (group for group in groups if _restarts(sheet.table, ids, group)):
        title, names = sheet.table.titles[group], sorted(set(filled(sheet.table, group)))
        text = f'In {sheet.name}, one id has several values of "{title}". Whose rows are of these recordings?'
        choices = {name: name for name in names[:20]} | {"*": "All: an id is one person"}
        if (answer := draft.choose(f"rows of {sheet.name}", text, choices)) != "*":
            part.settings["where"] = {title: answer}


def _restarts(table: Table, ids: Sequence[str], group: int) -> bool:
    """Whether ids recur under other values of that column. A diagnosis may be revised, but seldom."""
    own = {
        (first.casefold(), last)
        for first, last in zip(table.column(group), ids, strict=True)
        if first and last
    }
    slack = 1 if field_titled(table.titles[group]) == "centre" else 1.2
    return len(own) > slack * len({last for _, last in own})
