"""What the words beside the subject are, such as the visit and the repeat, from a whole family of paths."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence

from tapdata.sheets.lexicon import SIDE_PAIRS
from tapdata.sheets.visit_names import is_visit
from tapdata.sites.drafting.document import Draft
from tapdata.sites.drafting.evidence import Evidence
from tapdata.sites.drafting.family import (
    DIAGNOSIS,
    GROUP,
    NOISE,
    NUMBERED,
    REPEAT,
    Family,
    Span,
    follows,
)
from tapdata.sites.drafting.path_words import WORDED
from tapdata.sites.listing import id_key


def find_roles(family: Family, subject: Span, evidence: Evidence, draft: Draft) -> None:
    family.roles[subject] = "subject"
    _find_repeated_subject(family, subject)
    _find_visit(family, evidence)
    for span in family.open_slots():
        _find_plain_role(family, span, subject)
    # Those that tell the most files apart go last, so that a camera's counter explains nothing.
    for span in sorted(family.open_slots(), key=lambda span: len(family.distinct(span))):
        family.roles[span] = _last_role(family, span, subject, evidence, draft)


def find_sides(family: Family) -> None:
    for span in family.open_slots():
        if not any(name == "side" for path in family.paths for name, _ in path.known):
            for left, right in (pair for pair in SIDE_PAIRS if family.small(span) == set(pair)):
                family.roles[span], family.values["side"] = "side", {left: "left", right: "right"}


def _find_repeated_subject(family: Family, subject: Span) -> None:
    """A file's name often repeats its folder's. Both are read, so that a misfiled one is noticed."""
    own, slots = family.column(subject), [span[0] for span in family.open_slots()]
    for span in ((a, b) for a in slots for b in slots if a <= b < a + 4):
        if (span[0],) * 2 in family.open_slots() and family.is_run(span):
            same = sum(id_key(a) == id_key(b) for a, b in zip(own, family.column(span), strict=True))
            family.roles |= {span: "subject"} if 2 * same > len(own) and not own[0].isdecimal() else {}
            if own[0].isdecimal() and 10 * same > 9 * len(own) and len(set(own)) > 2:
                family.roles[span] = "subject"


def _find_visit(family: Family, evidence: Evidence) -> None:
    named, dated = [], []
    for span in family.open_slots():
        small = family.small(span)
        if family.announced(span) == {"date"}:
            dated.append(span)
        elif family.announced(span) == {"visit"} or _are_visits(family, span, small, evidence):
            named.append(span)
    if named:
        best = max(
            named,
            key=lambda span: (sum(map(evidence.has_visit, family.distinct(span))), len(family.small(span))),
        )
        same = [
            span
            for span in named
            if list(map(id_key, family.column(span))) == list(map(id_key, family.column(best)))
        ]
        family.roles |= dict.fromkeys(same, "visit")
    if dated:
        subjects = family.column(next(span for span, role in family.roles.items() if role == "subject"))
        # Where the sheets name the visit and the files only date it, the name is the visit.
        is_named_there = (
            evidence.visits and not evidence.has_dates and follows(family.column(dated[0]), subjects)
        )
        family.roles[dated[0]] = "visit_date" if named or is_named_there else "visit"


def _are_visits(family: Family, span: Span, small: set[str], evidence: Evidence) -> bool:
    if len(small) > 60 or all(map(REPEAT.fullmatch, small)):
        return False
    listed = sum(map(evidence.has_visit, small))
    if all(map(NUMBERED.fullmatch, small)) and not any(text[0] in "vmwdy" for text in small):
        if listed == len(small) and not all(map(str.isdecimal, small)):
            return True
        if evidence.has_repeats and (family.is_late(span) or not listed):
            return False
        if listed:  # Unless the sheet has one visit and the files count its repeats.
            return 2 * listed > len(small) or not family.is_late(span)
        return all(text[0] in "ts" for text in small) and not family.is_late(span)
    is_noise = all(map(NOISE.fullmatch, small)) and not listed
    return not is_noise and 2 * sum(is_visit(text) or evidence.has_visit(text) for text in small) >= len(
        small
    )


def _find_plain_role(family: Family, span: Span, subject: Span) -> None:
    small, taken = family.small(span), set(family.roles.values())
    one_each = follows(family.column(span), family.column(subject))
    if all(map(REPEAT.fullmatch, small)) and "repeat" not in taken:
        family.roles[span] = "repeat"
    elif all(DIAGNOSIS.fullmatch(text) or GROUP.fullmatch(text) for text in small) and len(small) > 1:
        if not one_each and "group" not in taken:
            family.roles[span] = "group"
        elif one_each and any(map(DIAGNOSIS.fullmatch, small)) and "diagnosis" not in taken:
            family.roles[span] = "diagnosis"


def _last_role(family: Family, span: Span, subject: Span, evidence: Evidence, draft: Draft) -> str:
    own, small, taken = family.column(span), family.small(span), set(family.roles.values())
    numbers = all(re.fullmatch(r"[a-z]?0?[1-9]\d?", text) for text in small) and "repeat" not in taken
    numbers &= not family.is_counter(span)
    if numbers and family.is_late(span) and all(int(re.sub(r"\D", "", text)) < 10 for text in small):
        has_others = len(evidence.visits) > 1 and "visit" not in taken
        if not has_others and (evidence.has_repeats or all(text[0] in "0123456789rt" for text in small)):
            if len(small) > 1 and not evidence.has_repeats:
                draft.note(
                    f"{family.shown(span)} was taken to number the repeats. If it is the visit, write "
                    f"{{visit}}."
                )
            return "repeat"
    if follows(own, family.column(subject)):
        return "*"
    trials = family.trials()
    is_needed = len(set(family.trials(span))) > len(set(trials))
    is_above = span < subject and len(small) < len(own) / 2 and not all(map(NOISE.fullmatch, small))
    if not is_needed and not (
        is_above
        and not _is_explained(
            family,
            span,
        )
    ):
        return "*"
    if numbers and evidence.has_repeats:
        return "repeat"
    one, other = _two_that_differ(family, trials if is_needed else family.column(subject), own)
    choices = {"visit": "Another visit"} if "visit" not in taken else {}
    choices |= {"repeat" if numbers else "*": "A repeat of the same visit" if is_needed else "Nothing"}
    choices |= {"group": "Another person with the same id"} if "group" not in taken else {}
    likely = "*" if 2 * len(small) > len(own) else "group" if span < subject else "visit"
    choices = dict(sorted(choices.items(), key=lambda pair: pair[0] != likely))
    if len(small) == 2:
        first, second = sorted(small)
        known = {name for path in family.paths for name, _ in path.known} | taken
        for name, (a, b) in {"side": ("left", "right"), "medication": ("off", "on")}.items():
            if known.isdisjoint({name, "state"} if name == "medication" else {name}):
                choices[f"{name} {a} {b}"] = f"The {name}: {first} is {a}, and {second} is {b}"
                choices[f"{name} {b} {a}"] = f"The {name}: {first} is {b}, and {second} is {a}"
    text = f'"{one}" and "{other}" differ in {family.shown(span)}. What does that part mean?'
    role, *meanings = draft.choose(f"word {span[0] + 1} in {family.key}", text, choices).split()
    if meanings:
        family.values[role] = dict(zip(sorted(small), meanings, strict=True))
    return role


def _is_explained(family: Family, span: Span) -> bool:
    """Whether it only says again what the task, side, visit or kind of file says."""
    others: list[Sequence[Hashable]] = [
        family.column(own) for own, role in family.roles.items() if "visit" in role
    ]
    others.append([path.suffix.lower() for path in family.paths])
    others += ([dict(path.known).get(name) for path in family.paths] for name in WORDED)
    return any(len(set(other)) > 1 and follows(family.column(span), other) for other in others)


def _two_that_differ(family: Family, keys: Sequence[Hashable], values: Sequence[str]) -> list[str]:
    files: dict[Hashable, dict[str, str]] = defaultdict(dict)
    for path, key, value in zip(family.paths, keys, values, strict=True):
        files[key].setdefault(value, path.file)
    return list(max(files.values(), key=len).values())[:2]
