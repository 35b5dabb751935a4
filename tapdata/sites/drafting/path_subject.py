"""Which words of a family of paths are the subject."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from tapdata.sheets.text import unaccented
from tapdata.sheets.visit_names import is_visit
from tapdata.sites.drafting.document import Draft
from tapdata.sites.drafting.evidence import Evidence, matched_ids
from tapdata.sites.drafting.family import (
    DIAGNOSIS,
    NOISE,
    REPEAT,
    Family,
    Named,
    Span,
    follows,
)
from tapdata.sites.listing import ID_WORDS, id_key


def find_subject(family: Family, evidence: Evidence, subjects: Collection[str], draft: Draft) -> Span | None:
    """Those that match the sheets' ids, or the `subjects` of larger families; else any that look like ids."""
    if span := _listed_subject(family, evidence.ids or subjects, draft):
        return span
    span = _subject_by_look(family, evidence, draft)
    # Among numbered people, a folder such as "unsorted" is none.
    is_word = span and not any(map(str.isdigit, "".join(family.distinct(span))))
    return None if is_word and subjects and all(re.search(r"\d", name) for name in subjects) else span


def misplaced(family: Family, span: Span, ids: Collection[str]) -> list[Named]:
    """The paths that have something else where the others have their subject."""
    keys, own = set(map(id_key, ids)), family.column(span)
    forms = Counter(re.sub(r"\d+", "0", text.lower()) for text in own)
    usual = forms.most_common(1)[0][0]

    def is_id(text: str) -> bool:
        return id_key(text) in keys or re.sub(r"\d+", "0", text.lower()) == usual

    def is_odd(path: Named, text: str) -> bool:
        small = unaccented(text)
        is_elsewhere = any(is_id(word.text) and not word.text.isdecimal() for _, word in path.slots)
        is_time = is_visit(small) and not re.fullmatch(r"[a-uw-z]\d{2,}", small)
        return (
            is_elsewhere
            or is_time
            or bool(REPEAT.fullmatch(small) or (NOISE.fullmatch(small) and not _ids([small])))
        )

    return [
        path for path, text in zip(family.paths, own, strict=True) if not is_id(text) and is_odd(path, text)
    ]


def _listed_subject(family: Family, ids: Collection[str], draft: Draft) -> Span | None:
    """The words whose values are the most of these ids."""
    slots, keys = [span[0] for span in family.open_slots()], set(map(id_key, ids))
    fits = {}
    for span in ((a, b) for a in slots for b in slots if a <= b < a + 4 and ids and family.is_run((a, b))):
        found = matched_ids(own := family.distinct(span), ids)
        as_written = any(id_key(name) in keys for name in found)
        is_time = family.announced(span) == {"visit"} or not any(map(_is_no_time, own))
        if found and (not _is_no_subject(family, span) or (as_written and not is_time)):
            has_letters = not all(name.isdecimal() for name in found)
            if 2 * len(found) >= len(own) or (as_written and has_letters):
                fits[span] = (
                    len(set(found.values())),
                    has_letters,
                    len(set(own) & set(ids)),
                    span[1] - span[0],
                )
    if not fits:
        return None
    best = [span for span in fits if fits[span][:3] == max(fits.values())[:3]]
    best = _distinct_readings(family, sorted(best, key=fits.__getitem__, reverse=True))
    if not fits[best[0]][1]:
        # Bare numbers agree by chance with those of repeats, so a word that looks like an id is a rival.
        rivals = [span for span in _chunks(family) if _look(family, span) > 1 and span not in fits]
        best = _distinct_readings(family, [*best, *rivals])
    return _ask_subject(family, best, draft)


def _is_no_time(text: str) -> bool:
    return not re.fullmatch(r"(v|visit|ses|week|month)[ _-]?\d", text.lower())


def _subject_by_look(family: Family, evidence: Evidence, draft: Draft) -> Span | None:
    chunks = [
        span for span in _chunks(family) if not all(map(evidence.has_visit, family.distinct(span)[:50]))
    ]
    looks = {span: look for span in chunks or _chunks(family) if (look := _look(family, span))}
    varying = [span for span in looks if len(family.small(span)) > 1]
    if not looks:
        return None
    top = max(looks[span] for span in varying or looks)
    best = [span for span in varying or looks if looks[span] == top]
    if top == 1 and len(best) > 1:  # A number at the end of a name counts the repeats.
        best = [span for span in best if not _is_last_number(family, span)] or best
    # One id on every file may be the study's, or else the others' numbers are not people.
    constant = [span for span in looks if span not in varying and looks[span] > top]
    if constant and all(looks[span] == 3 or _is_last_number(family, best[0]) for span in constant):
        return constant[0]
    # A camera's counter looks like an id, and never recurs.
    if len(family.small(best[0])) == len(family.paths) > 2:
        best += [span for span in varying if span not in best and not _is_last_number(family, span)]
    best.sort(key=lambda span: (-any(map(str.isdigit, family.column(span)[0])), -len(family.distinct(span))))
    return _ask_subject(family, _distinct_readings(family, [*best, *constant]), draft)


def _ask_subject(family: Family, spans: Sequence[Span], draft: Draft) -> Span:
    if len(spans) == 1:
        return spans[0]
    choices = {f"{span[0]}-{span[1]}": _told_apart(family, span, spans) for span in spans}
    answer = draft.choose(
        f"subject in {family.key}", f'Which is the subject in "{family.paths[0].file}"?', choices
    )
    return spans[list(choices).index(answer)]


def _told_apart(family: Family, span: Span, spans: Sequence[Span]) -> str:
    """In 1_1.mp4, two choices are "1"."""
    text = family.paths[0].text
    alike = sorted(other for other in spans if text(other) == text(span))
    if len(alike) == 1:
        return family.shown(span)
    place = alike.index(span)
    return (
        f"The {('first', 'second', 'third')[place] if place < 3 else f'{place + 1}th'} {family.shown(span)}"
    )


def _distinct_readings(family: Family, spans: Sequence[Span]) -> list[Span]:
    """Without those that make the same people as an earlier one."""

    def are_alike(one: list[str], other: list[str]) -> bool:
        same = sum(id_key(a) == id_key(b) for a, b in zip(one, other, strict=True) if not a.isdecimal())
        return 2 * same > len(one) or (follows(one, other) and follows(other, one))

    kept: list[Span] = []
    for span in spans:
        if not any(are_alike(family.column(span), family.column(other)) for other in kept):
            kept.append(span)
    return kept


def _chunks(family: Family) -> list[Span]:
    """The open slots, joined where they make one id, as in LDS_001, or 01-003 between underscores."""
    found: list[Span] = []
    for span in family.open_slots():
        if found and family.is_run((found[-1][0], span[0])) and _belong_together(family, found[-1], span):
            found[-1] = found[-1][0], span[0]
        else:
            found.append(span)
    return found


def _belong_together(family: Family, first: Span, second: Span) -> bool:
    if first[1] + 1 != second[0] or _is_no_subject(family, second) or "subject" in family.announced(first):
        return False
    before, after = family.distinct(first), family.distinct(second)
    if _is_no_subject(family, first) and not all(map(DIAGNOSIS.fullmatch, family.small(first))):
        return False
    path, level = family.paths[0], family.level(first)
    gap, others = family.gap(first[1]), set(re.findall(r"[\W_]+", path.names[level]))
    is_whole_name = len(path.words[level]) == second[0] - first[0] + 1 and level < len(path.names) - 1
    has_number = any(map(str.isdigit, "".join(before)))
    if gap == "-" and others - {"-"} and not _look(family, first) > 1:
        return True
    if len(before) == len(after) == 1 and has_number and after[0].isdecimal() and len(after[0]) > 1:
        return True
    if has_number or not any(map(str.isdigit, "".join(after))):
        return is_whole_name and not has_number
    if all(map(str.isdecimal, after)):
        return all(map(str.isupper, before)) or (len(before) > 1 and not _is_last_number(family, second))
    return len(before) == 1 and before[0].isupper()


def _is_no_subject(family: Family, span: Span) -> bool:
    if "subject" in family.announced(span):
        return False
    small = family.small(span)
    if family.announced(span) <= {"date", "time", "visit"} or all(map(REPEAT.fullmatch, small)):
        return True
    if family.is_counter(span):
        return True
    # T01 and M12 may be people, but not V1 or Month 12.
    is_time = all(is_visit(text) for text in small) and not (
        all(re.fullmatch(r"[a-z]\d{2,}", text) for text in small)
        and len({text[0] for text in small} - {"v"}) == 1
    )
    return is_time or (
        all(NOISE.fullmatch(text) or DIAGNOSIS.fullmatch(text) for text in small - _ids(small))
        and not _ids(small)
    )


def _ids(texts: Iterable[str]) -> set[str]:
    return {
        text for text in texts if len(key := id_key(text)) > 1 and key[-1].isdecimal() and key[-2] in ID_WORDS
    }


def _look(family: Family, span: Span) -> int:
    """3 under a BIDS key, 2 for ids such as P001 or LDS_17, 1 for other words, 0 for what is no subject."""
    if family.announced(span) == {"subject"}:
        return 3
    if _is_no_subject(family, span):
        return 0
    small = family.small(span)
    is_session = all(re.fullmatch(r"s\d", text) for text in small)
    numbered = {text for text in small if re.fullmatch(r"[a-z][a-z_ -]+\d{2,}", text)}
    if len(small) < len(family.paths):
        numbered |= {text for text in small if re.fullmatch(r"\d{3,}|\d+-\d+", text)}
    return 2 if 2 * len(_ids(small) | numbered) > len(small) and not is_session else 1


def _is_last_number(family: Family, span: Span) -> bool:
    """A small number after all else in the file's own name, and not the name's only word."""
    for path in family.paths[:200]:
        level, word = path.slots[span[0]]
        if level != len(path.words) - 1 or word != path.words[level][-1] or len(path.words[level]) == 1:
            return False
    return (
        all(text.isdecimal() and 0 < int(text) < 10 for text in family.distinct(span)) and len(path.slots) > 1
    )
