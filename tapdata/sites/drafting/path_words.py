"""A path cut into words, each with what it could be: `P001`, `Week 12`, `Meds ON`, `FT`, `left`, `trial2`."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from tapdata.sheets.dates import FORMS, find_date
from tapdata.sheets.lexicon import Facts
from tapdata.sheets.phrases import Phrase, phrases
from tapdata.sheets.text import unaccented
from tapdata.sheets.visit_names import STAGES, UNIT_DAYS, VISIT_WORDS
from tapdata.sites.listing import ID_WORDS

WORDED = ("task", "side", "medication", "stimulation", "state")
REPEAT_WORDS = (
    "trial|run|rep|repeat|repetition|take|attempt|try|test|block|versuch|essai|ensayo|intento|prova"
)
_GAP, _NUMBER = "[ _.-]?", r"\d{1,3}"
_COUNTED = "|".join(
    word for word in {*VISIT_WORDS, *UNIT_DAYS} - {"an", "time"} if len(word) > 1 or word == "v"
)
_UNITS = "|".join(word for word in UNIT_DAYS if len(word) > 2 or word in ("mo", "wk", "yr"))
_STAGE = (
    rf"(?:pre|prae|post){_GAP}(?:op[a-z]*|surgery)|follow{_GAP}up|base{_GAP}line|re{_GAP}test|end.of.study"
)
_VISIT = (
    rf"(?:{_COUNTED}|fu|follow{_GAP}up){_GAP}{_NUMBER}"
    rf"|\d\d?{_GAP}(?:{_UNITS})(?!{_GAP}\d)|(?:first|second|third|1st|2nd|3rd){_GAP}visit|{_STAGE}"
)
_ONE_OF_SEVERAL = rf"{_VISIT}|\d\d?[mwy]|baseline|screening"
_START, _END = r"(?<![^\W_])", r"(?![^\W_])"
# Words that belong together, in the order in which they are looked for.
RUNS = [
    (kind, re.compile(f"{_START}(?:{form}){_END}"))
    for kind, form in (
        ("key", r"(?:sub|ses|task|acq|tracksys|desc|rec)(?=-[^\W_])"),
        ("", rf"(?:{'|'.join(ID_WORDS)})[ _-]?\d+"),
        ("", rf"(?:{_ONE_OF_SEVERAL})(?:[ _-](?:{_ONE_OF_SEVERAL}))+|{_VISIT}"),
        ("", rf"(?:{REPEAT_WORDS}){_GAP}{_NUMBER}"),
    )
]
KEYS = {"sub": "subject", "ses": "visit"}
GLUED_TAIL = re.compile(rf"(?<=\d)(?:v\d\d?|visit\d\d?|bl|baseline|(?:{REPEAT_WORDS})\d\d?)$")
ITEM = re.compile(r"(?<![\d.])3[._]0?[4-8][ab]?(?![^\W_])")


class Word(NamedTuple):
    start: int
    end: int
    text: str
    kind: str = ""  # one of WORDED; other_test; limb; filler; or none, if only the other files can tell
    facts: Facts = ()
    announced: str = ""  # the field that a BIDS key or its form gives it


@lru_cache(maxsize=2**15)
def words_of(name: str, ids: frozenset[str] = frozenset(), loosely: bool = False) -> tuple[Word, ...]:
    """Of one folder's or file's name. `ids` stay whole. Only `loosely` is FT01 or 3_4 a task."""
    small = unaccented(name)
    small = small if len(small) == len(name) else "".join(unaccented(char)[:1] or " " for char in name)
    found: list[Word] = []
    for start, end, kind, announced in _runs(small, ids):
        if not any(word.start < end and start < word.end for word in found):
            found.append(Word(start, end, name[start:end], kind, (), announced))
    edges = [0, *(edge for word in sorted(found) for edge in word[:2]), len(name)]
    for start, end in zip(edges[::2], edges[1::2], strict=True):
        if end - start > 1 or name[start:end].isalnum():
            found += (
                own._replace(start=own.start + start, end=own.end + start)
                for own in _plain_words(name[start:end], loosely)
            )
    found.sort()
    for n, word in enumerate(found[:-1]):
        if word.kind == "key" and not found[n + 1].kind:
            found[n + 1] = found[n + 1]._replace(
                announced=KEYS.get(word.text.lower(), found[n + 1].announced)
            )
    return tuple(word._replace(kind="filler") if word.kind == "key" else word for word in found)


def _runs(small: str, ids: Collection[str]) -> Iterator[tuple[int, int, str, str]]:
    if ids:
        runs = [found.span() for found in re.finditer(r"[^\W_]+", small)]
        for count in (4, 3, 2, 1):
            spans = ((first[0], last[1]) for first, last in zip(runs, runs[count - 1 :], strict=False))
            yield from ((start, end, "", "subject") for start, end in spans if small[start:end] in ids)
    for form in FORMS if re.search(r"\d{4}|\d[-./]\d\d?[-./]\d|\d[a-z]{3}\d\d", small) else ():
        for found in form.finditer(small):
            end = found.start("time") if found["time"] else found.end()
            end = found.end("digits") if "digits" in form.groupindex else end
            if not small[found.start() - 1 : found.start()].isalnum() and find_date(found[0])[0]:
                yield found.start(), end, "", "date"
                yield from [(end + 1, found.end(), "", "time")] * (found.end() - end > 5)
    for kind, form in RUNS:
        for found in form.finditer(small):
            # In "test 3.4a" the number is the item's.
            if not any(
                found.start() < item.start() < found.end() < item.end() for item in ITEM.finditer(small)
            ):
                yield *found.span(), kind, ""


@lru_cache(maxsize=2**15)
def _plain_words(text: str, loosely: bool) -> tuple[Word, ...]:
    groups: list[list[Phrase]] = []
    for phrase in phrases(text):
        is_bare_item = re.fullmatch(r"0?3[-_ ,]\d\d?", text[phrase.start : phrase.end])
        if is_bare_item and not (loosely and phrase.facts[0][0] == "task"):
            start, cut = phrase.start, phrase.start + is_bare_item[0].index("3") + 1
            groups += [
                [Phrase(start, cut, text[start:cut])],
                [Phrase(cut + 1, phrase.end, text[cut + 1 : phrase.end])],
            ]
        elif groups and groups[-1][-1].end == phrase.start:
            groups[-1].append(phrase)
        else:
            groups.append([phrase])
    return tuple(word for group in groups for word in _unglued(text, group, loosely))


def _unglued(text: str, group: Sequence[Phrase], loosely: bool) -> Iterator[Word]:
    """A short word that is known, such as L or LA, may also be the start or the middle of an id."""
    start = None
    for n, phrase in enumerate(group):
        before, after = group[:n], group[n + 1 :]
        rest = "".join(one.word for one in after if not one.facts)
        stands_alone = (not before or start is None or before[-1].word.isdecimal()) and (
            re.fullmatch(r"(v?[1-9])?", rest) or (loosely and rest.isdecimal())
        )
        kind = _kind(phrase)
        if kind and (stands_alone or len(phrase.word) > 3) and (kind in WORDED or not rest):
            yield from _free(text, start, phrase.start)
            yield Word(phrase.start, phrase.end, text[phrase.start : phrase.end], kind, phrase.facts)
            start = None
        elif start is None:
            start = phrase.start
    yield from _free(text, start, group[-1].end)


def _kind(phrase: Phrase) -> str:
    """A therapy with no state may be a group's name, and `test` a visit's."""
    kind = phrase.facts[0][0] if phrase.facts else ""
    return "" if kind == "therapy" or phrase.word in STAGES else kind


def _free(text: str, start: int | None, end: int) -> Iterator[Word]:
    if start is not None:
        tail = GLUED_TAIL.search(text[start:end].lower())
        cut = start + tail.start() if tail else end
        yield from (Word(a, b, text[a:b]) for a, b in ((start, cut), (cut, end)) if a < b)


@lru_cache(maxsize=2**15)
def _with_limbs(found: tuple[Word, ...], text: str) -> tuple[Word, ...]:
    """`left foot` is one word, as the limb tells which tapping is meant."""
    joined: list[Word] = []
    for word in found:
        if joined and {joined[-1].kind, word.kind} == {"side", "limb"}:
            last = joined.pop()
            word = Word(last.start, word.end, text[last.start : word.end], "side", last.facts + word.facts)
        joined.append(word)
    return tuple(joined)


Words = tuple[tuple[Word, ...], ...]  # of each name in a path


def read_paths(names: Sequence[Sequence[str]], ids: frozenset[str]) -> list[Words]:
    """The words of all the paths, where each is read in the light of the others."""
    found = []
    for own in names:
        words = tuple(words_of(name, ids) for name in own)
        if not _count(words, "task") and not _count(words, "other_test"):
            loose = tuple(words_of(name, ids, True) for name in own)
            words = loose if _count(loose, "task") else words
        found.append(tuple(map(_with_limbs, words, own)) if _count(words, "task") else words)
    return _without_initials(found)


def _count(words: Words, kind: str) -> int:
    return sum(word.kind == kind for name in words for word in name)


def _without_initials(paths: list[Words]) -> list[Words]:
    """LA or RH is a person's or a place's initials where other paths have a name, or another task or side."""
    texts: dict[tuple[int, ...], set[tuple[str, str]]] = defaultdict(set)
    places = [
        [
            ((len(words), level, len(name), n), word)
            for level, name in enumerate(words)
            for n, word in enumerate(name)
        ]
        for words in paths
    ]
    doubled: set[tuple[int, ...]] = set()
    having: dict[str, int] = defaultdict(int)
    for own in places:
        kinds = [word.kind for _, word in own]
        for place, word in own:
            texts[place].add((word.kind, word.text.lower()))
            if word.kind in WORDED and kinds.count(word.kind) > 1:
                differs = any(other.kind == word.kind and other.facts[0] != word.facts[0] for _, other in own)
                doubled |= {place} if differs else set()
        for kind in set(kinds):
            having[kind] += 1
    mostly_free = {place for place, own in texts.items() if 2 * sum(not kind for kind, _ in own) > len(own)}
    has_free = {place for place, own in texts.items() if any(not kind for kind, _ in own)}
    constant = {place for place in doubled if len(texts[place]) == 1}

    def is_name(place: tuple[int, ...], word: Word, words: Words) -> bool:
        if word.kind == "other_test":
            return bool(_count(words, "task"))
        if word.kind not in WORDED or len(word.text) > 3:
            return False
        is_spare = _count(words, word.kind) > 1
        if is_spare and place in has_free and (place in doubled or place in mostly_free):
            return True
        return (place in constant and is_spare and len(paths) > 2) or (
            place in mostly_free and 2 * having[word.kind] < len(paths)
        )

    for n, (words, own) in enumerate(zip(paths, places, strict=True)):
        if names := {(place[1], word) for place, word in own if word.kind and is_name(place, word, words)}:
            paths[n] = tuple(
                tuple(Word(*word[:3]) if (level, word) in names else word for word in name)
                for level, name in enumerate(words)
            )
    return paths
