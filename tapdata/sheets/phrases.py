"""Reading a cell, a title or a name as words: `Med OFF`, `3.4b`, `fingerTapLeft`, `FTL`."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from tapdata.schema.tasks import DEFAULT_TASK, TASKS
from tapdata.sheets.lexicon import ANY_TAPPING, ITEM_SIDES, ITEMS, WORDS, Facts
from tapdata.sheets.text import unaccented

MAX_WORDS, N_ITEMS = 6, 18
BEFORE_AN_ITEM = ("item", "updrs", "mdsupdrs", "mds", "q", "u", "np", "task", "part")
STARTS = {word[:n] for word in WORDS for n in range(1, len(word) + 1)}


class Phrase(NamedTuple):
    start: int
    end: int
    word: str  # in small letters, without accents or gaps
    facts: Facts = ()  # none for a word that is not known


class Contradiction(ValueError):
    """Words that cannot all hold, as in `3.4a left`."""


def atoms(text: str) -> list[Phrase]:
    """Runs of letters or of digits, also split where a capital begins a word."""
    found = []
    for run in re.finditer(r"\d+|[^\W\d_]+", text):
        own, start = run[0], run.start()
        cuts = [
            n
            for n in range(1, len(own))
            if own[n].isupper() and (own[n - 1].islower() or own[n + 1 : n + 2].islower())
        ]
        # ONmed and FTleft begin their second word with a small letter.
        if cuts and (known := _compound(unaccented(own))) and sum(map(len, known)) == len(own):
            cuts = []
        for first, last in zip([0, *cuts], [*cuts, len(own)], strict=True):
            word = unaccented(own[first:last])
            pieces = _compound(word) if len(word) == last - first else ()
            for piece in pieces[:-1]:
                found.append(Phrase(start + first, start + (first := first + len(piece)), piece))
            found.append(Phrase(start + first, start + last, pieces[-1] if pieces else word))
    return found


@lru_cache(maxsize=2**14)
def _compound(word: str) -> tuple[str, ...]:
    """The known words that were run together in it. An initial counts only beside a task or a limb."""
    if word in WORDS:
        return (word,)
    for pieces in _splits(word, 4):
        kinds = [WORDS[piece][0][0] for piece in pieces]
        once = [kind for kind in kinds if kind in ("task", "side", "limb")]
        has_initial = any(len(piece) < 3 and WORDS[piece][0][0] == "side" for piece in pieces)
        if (
            len(set(once)) == len(once)
            and (not has_initial or {"task", "limb"} & set(kinds))
            and not any(len(piece) < 3 and WORDS[piece][0][0] in ("filler", "limb") for piece in pieces)
            and ("other_test" not in kinds or min(map(len, pieces)) > 2)
        ):
            return pieces
    return ()


def _splits(word: str, most: int) -> Iterator[tuple[str, ...]]:
    if not word:
        yield ()
    for n in range(min(len(word), 40), 0, -1) if most else ():
        if word[:n] in WORDS:
            yield from ((word[:n], *rest) for rest in _splits(word[n:], most - 1))


@lru_cache(maxsize=2**14)
def phrases(text: str) -> tuple[Phrase, ...]:
    """All of its words in order, with the longest known phrases joined."""
    own, found, at = atoms(text), [], 0
    while at < len(own):
        count, facts = _item(text, own, at) or _known(own, at)
        word = "".join(atom.word for atom in own[at : at + count])
        found.append(Phrase(own[at].start, own[at + count - 1].end, word, facts))
        at += count
    for n, (one, following) in enumerate(pairwise(found)):
        # Spanish for right, unless it is German's article.
        if one.word == "der" and text[one.end] == " " and {"side", "limb"} & dict(following.facts).keys():
            found[n] = one._replace(facts=(("filler", ""),))
    return tuple(_with_therapies(found))


def _known(own: Sequence[Phrase], at: int) -> tuple[int, Facts]:
    best: tuple[int, Facts] = (1, ())
    joined = ""
    for count, atom in enumerate(own[at : at + MAX_WORDS], 1):
        if (joined := joined + atom.word) not in STARTS:
            break
        # "R E" is not "re", though "L-dopa" is one word.
        if joined in WORDS and (count == 1 or len(joined) > 3):
            best = count, WORDS[joined]
    return best


def _item(text: str, own: Sequence[Phrase], at: int) -> tuple[int, Facts] | None:
    """An item of Part III: 3.4, 3_04b, III.4a, or updrs34a."""
    first, words = own[at], [atom.word for atom in own[at : at + 3]]
    announced = at > 0 and own[at - 1].word in BEFORE_AN_ITEM
    if first.word in ("3", "03", "iii") and len(words) > 1 and re.fullmatch(r"\d\d?", words[1]):
        is_glued = at > 0 and own[at - 1].end == first.start
        goes_on = re.match(r"[.,_]\d\d?[ab]?(?![^\W_])", text[own[at + 1].end :]) and words[1] == "3"
        if (is_glued and not announced) or goes_on or own[at + 1].start - first.end != 1:
            return None
        count, number = 2, int(words[1])
    elif announced and re.fullmatch(r"3(0?[4-8]|14)", first.word) and words[1:2] in (["a"], ["b"]):
        count, number = 1, int(first.word[1:])
    else:
        return None
    if not 1 <= number <= N_ITEMS:
        return None
    letter = "".join(words[count : count + 1])
    if number not in ITEMS:
        return count + (letter in tuple("abcde")), (("other_test", ""),)
    if letter in ITEM_SIDES and own[at + count].start - own[at + count - 1].end <= 1:
        return count + 1, (("task", ITEMS[number]), ("side", ITEM_SIDES[letter]))
    return count, (("task", ITEMS[number]),)


def _with_therapies(found: Sequence[Phrase]) -> Iterator[Phrase]:
    """`Med ON`, or `OFF stim`, as one phrase. In `OFF DBS ON`, the state after the therapy is its own."""
    kinds = "".join(
        {"state": "s", "therapy": "t"}.get(one.facts[0][0], ".") if one.facts else "." for one in found
    )
    at = 0
    for pair in re.finditer(r"ts|st(?=(?:st)*(?![st]))", kinds):
        yield from found[at : pair.start()]
        first, second = found[pair.start() : pair.end()]
        facts = dict([*first.facts, *second.facts])
        yield Phrase(first.start, second.end, first.word + second.word, ((facts["therapy"], facts["state"]),))
        at = pair.end()
    yield from found[at:]


def combined(facts: Iterable[tuple[str, str]]) -> dict[str, str]:
    """The task, side and states that the words give together. A state of no named therapy is `state`."""
    own = set(facts)
    limbs = {value for name, value in own if name == "limb"}
    if ("task", ANY_TAPPING) in own:
        own.remove(("task", ANY_TAPPING))
        if all(name != "task" for name, _ in own):
            own.add(("task", "toe_tapping" if limbs == {"foot"} else DEFAULT_TASK))
    found: dict[str, str] = {}
    for name, value in sorted(own):
        if name not in ("filler", "limb", "therapy") and found.setdefault(name, value) != value:
            raise Contradiction(f"both {found[name]} and {value}")
    if (task := TASKS.get(found.get("task", ""))) and limbs - {"hand" if task.of_hand else "foot"}:
        raise Contradiction(f"both {task.name} and the {'foot' if task.of_hand else 'hand'}")
    return found


@lru_cache(maxsize=2**14)
def facts_of(text: str) -> Facts | None:
    """Of a text whose every word is known. One with an item's number may describe it in any words."""
    own = phrases(text)
    numbered = any(one.facts and one.word[0] in "03" for one in own) and own[0].facts
    if not own or not all(one.facts or (numbered and one.word.isalpha()) for one in own):
        return None
    return tuple(fact for one in own for fact in one.facts)


@lru_cache(maxsize=2**14)
def value_of(text: str, field: str) -> str | None:
    """What a text that is wholly known says of one field."""
    with suppress(Contradiction):
        found = combined(facts_of(text) or ())
        return found.get(field) or (found.get("state") if field in ("medication", "stimulation") else None)
    return None
