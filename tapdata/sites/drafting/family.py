"""Paths that are built alike, so that each unknown word of theirs can be seen as a column."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

from tapdata.sheets.text import unaccented
from tapdata.sites.drafting.document import some
from tapdata.sites.drafting.path_words import REPEAT_WORDS, WORDED, Word, Words

REPEAT = re.compile(rf"(?:{REPEAT_WORDS})[ _.-]?0*[1-9]\d*")
NUMBERED = re.compile(r"[a-z]?\d{1,2}")
DIAGNOSIS = re.compile(
    r"pd|ipd|pwp|parkinsons?|hc|ctrls?|ctl|controls?|healthy|msa|psp|et|dlb|cbs|rbd|irbd|prodromal"
    r"|kontrollen?|gesund|controles|controlli|temoins?|sanos"
)
GROUP = re.compile(r"patients?|patienten|pacientes|pazienti|cases?|(site|cent(er|re)|group|cohort|arm).{0,3}")
NOISE = re.compile(
    r"(videos?|vid|img|mvi|mov|dsc|dscn|gopr|gx|gh|pxl|clips?|cam|camera|data|raw|files?|text|recordings?|rec"
    r"|signals?|sensors?|imu|acc|gyro|pose|keypoints|landmarks|motion|exports?|batch|delivery|upload|study|new"
    r"|final|last|base|time|exit|initial|processed|amplitude|value|distance|subjects?|patients?|participants?"
    r"|dlc|resnet|shuffle|mediapipe|openpose|output|results?|test|trial|iphone|front|and)[ _-]?\d*"
)
CAMERA = re.compile(
    "vid|video|img|mvi|mov|dsc|dscn|pxl|clip|file|rec|recording|batch|delivery|upload|cam|camera"
)
Span = tuple[int, int]  # the first and the last slot


@dataclass
class Named:
    """One path."""

    file: str
    names: list[str]  # of its folders, and its own without the extension
    words: Words
    suffix: str

    @cached_property
    def slots(self) -> list[tuple[int, Word]]:
        """The words that are not known by themselves, each with its level."""
        return [(level, word) for level, name in enumerate(self.words) for word in name if not word.kind]

    @cached_property
    def known(self) -> frozenset[tuple[str, str]]:
        return frozenset(
            fact
            for name in self.words
            for word in name
            if word.kind in WORDED
            for fact in word.facts
            if fact[0] != "limb"
        )

    @cached_property
    def n_early(self) -> int:
        """How many slots come before its last known word; with none, before its own name."""
        kinds = [word.kind for name in self.words for word in name]
        last = max(
            (n for n, kind in enumerate(kinds) if kind in WORDED), default=len(kinds) - len(self.words[-1])
        )
        return kinds[:last].count("")

    @property
    def build(self) -> str:
        """How many slots each level has, and how many of them are early."""
        return "/".join(str(sum(not word.kind for word in name)) for name in self.words) + f" {self.n_early}"

    @property
    def limbs(self) -> str:
        return " ".join(word.text.lower() for name in self.words for word in name if word.kind == "limb")

    def text(self, span: Span) -> str:
        (level, first), (_, last) = self.slots[span[0]], self.slots[span[1]]
        return self.names[level][first.start : last.end]


@dataclass
class Family:
    """Paths with as many unknown words at each level."""

    paths: list[Named]
    key: str
    roles: dict[Span, str] = field(default_factory=dict)
    values: dict[str, dict[str, str]] = field(default_factory=dict)  # spellings that only this family shows
    _columns: dict[Span, list[str]] = field(default_factory=dict)

    def is_late(self, span: Span) -> bool:
        """Whether it follows the task, side and state."""
        return span[0] >= self.paths[0].n_early

    def column(self, span: Span) -> list[str]:
        if span not in self._columns:
            self._columns[span] = [path.text(span) for path in self.paths]
        return self._columns[span]

    def distinct(self, span: Span) -> list[str]:
        return sorted(set(self.column(span)))

    def small(self, span: Span) -> set[str]:
        return set(map(unaccented, set(self.column(span))))

    def level(self, span: Span) -> int:
        return self.paths[0].slots[span[0]][0]

    def announced(self, span: Span) -> set[str]:
        return {path.slots[span[0]][1].announced for path in self.paths} if span[0] == span[1] else {""}

    def open_slots(self) -> list[Span]:
        taken = {n for first, last in self.roles for n in range(first, last + 1)}
        return [(n, n) for n in range(len(self.paths[0].slots)) if n not in taken]

    def is_run(self, span: Span) -> bool:
        """Whether nothing but gaps lies between its slots."""
        for path in self.paths[:200]:
            (level, first), (other, last) = path.slots[span[0]], path.slots[span[1]]
            if level != other or any(word.kind and first < word < last for word in path.words[level]):
                return False
        return True

    def gap(self, slot: int) -> str:
        """What stands between it and the next."""
        (level, first), (_, second) = self.paths[0].slots[slot : slot + 2]
        return self.paths[0].names[level][first.end : second.start]

    def is_counter(self, span: Span) -> bool:
        """Whether it is the number in IMG_0012 or the like."""
        before = span[0] - 1, span[0] - 1
        is_number = span[0] > 0 and all(map(str.isdecimal, self.small(span)))
        return (
            is_number and self.is_run((before[0], span[0])) and all(map(CAMERA.fullmatch, self.small(before)))
        )

    def trials(self, *more: Span) -> list[Hashable]:
        """What each path claims under the roles so far."""
        spans = [*(span for span, role in self.roles.items() if role != "*"), *more]
        columns = [[text.casefold() for text in self.column(span)] for span in spans]
        return list(zip([(path.known, path.suffix.lower()) for path in self.paths], *columns, strict=True))

    def shown(self, span: Span) -> str:
        return f'"{self.paths[0].text(span)}" ({some(self.distinct(span), 3)})'


def follows(values: Iterable[Hashable], keys: Iterable[Hashable]) -> bool:
    """Whether each key has one value."""
    seen: dict[Hashable, Hashable] = {}
    return all(seen.setdefault(key, value) == value for key, value in zip(keys, values, strict=True))


def families(paths: Iterable[Named]) -> list[Family]:
    """The largest first."""
    found: dict[str, list[Named]] = defaultdict(list)
    for path in paths:
        found[path.build].append(path)
    return [Family(own, key) for key, own in sorted(found.items(), key=lambda pair: -len(pair[1]))]
