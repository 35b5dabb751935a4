"""A draft as it is built: its parts, its remarks and its questions; and its text."""

import hashlib
import io
import json
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML

from tapdata.schema.site import FIELDS, PERSON_FIELDS, TRIAL_FIELDS

SECTIONS = ("columns", "templates", "patterns", "constants", "values", "scores")
IMPLIED = (*TRIAL_FIELDS, *PERSON_FIELDS, "rater", "score", "start_s", "end_s")
HEADINGS = {
    "recordings": "The files. In a template, {subject} stands for that part of a path, and * for any text.",
    "features": "Measures that the site computed itself.",
    "ratings": "The scores.",
    "subjects": "Who the subjects are.",
}
HEAD = "# Drafted by `tapdata site add`. It may be edited; `tapdata validate` checks it.\n"
HOW_TO_ANSWER = (
    "To answer, add the folder again in a terminal, or with --answer and each choice's number. "
    "The lines below follow each first choice: if that is right, or once you have mended them, "
    "delete `undecided`."
)
STAMP = re.compile(r"^# Draft (\w+), with the answers (\{.*\})\n", re.MULTILINE)
WIDTH = 100
TEXT_TAG = "tag:yaml.org,2002:str"


@dataclass(frozen=True)
class Question:
    key: str  # the same for the same question about a later delivery
    text: str
    choices: Mapping[str, str]  # each answer, with its words

    def __str__(self) -> str:
        return " ".join([self.text, *(f"({n}) {text}." for n, text in enumerate(self.choices.values(), 1))])


@dataclass
class Part:
    kind: str  # recordings, features, ratings or subjects
    settings: dict[str, Any]
    sections: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    # Lines that are written as comments, for the user to finish: section, key and example.
    open_lines: list[tuple[str, str, Any]] = field(default_factory=list)

    def _is_implied(self, section: str, name: str, title: Any) -> bool:
        """A column with the field's own name needs no entry."""
        return section == "columns" and name == title and name in IMPLIED and "preset" not in self.settings

    def lines(self) -> Iterator[str]:
        for key, value in self.settings.items():
            if key in ("files", "paths") and len(value) > 1:
                yield from _listed(key, value)
            else:
                yield line(key, value[0] if key in ("files", "paths") else value)
        yield from (f"# {line(key, example)}" for section, key, example in self.open_lines if not section)
        for section in SECTIONS:
            lines = [
                line(*pair) for pair in self.sections[section].items() if not self._is_implied(section, *pair)
            ]
            lines += [f"# {line(key, example)}" for own, key, example in self.open_lines if own == section]
            if lines:
                yield f"{section}:"
                yield from (f"  {text}" for text in lines)


@dataclass
class Draft:
    site: str
    answers: dict[str, str] = field(default_factory=dict)
    questions: list[Question] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was assumed, and what has still to be stated
    parts: list[Part] = field(default_factory=list)
    leave_out: list[str] = field(default_factory=list)
    raters: dict[str, str] = field(default_factory=dict)
    encoding: str | None = None
    spelled: dict[tuple[str, ...], str] = field(default_factory=dict)  # raters that the titles name

    def choose(self, key: str, text: str, choices: Mapping[str, str]) -> str:
        """The answer that was given. With none, the question stays open and the first choice stands in."""
        if self.answers.get(key) in choices:
            return self.answers[key]
        if all(question.key != key for question in self.questions):
            self.questions.append(Question(key, text, choices))
        return next(iter(choices))

    def note(self, text: str) -> None:
        self.notes += [text] * (text not in self.notes)

    def text(self) -> str:
        lines = [wrapped for note in self.notes for wrapped in comment(note)]
        if self.questions:
            lines += ["", *comment(HOW_TO_ANSWER), *_listed("undecided", list(map(str, self.questions)))]
        lines += ["", line("encoding", self.encoding)] if self.encoding else []
        for kind in FIELDS:
            if own := [part for part in self.parts if part.kind == kind]:
                lines += ["", *comment(HEADINGS[kind]), f"{kind}:", *part_lines(own)]
        lines += ["", line("raters", self.raters)] if self.raters else []
        if self.leave_out:
            lines += [
                "",
                "# Not read, on purpose.",
                *_listed("leave_out", list(dict.fromkeys(self.leave_out))),
            ]
        body = HEAD + "\n".join(lines) + "\n\n"
        return f"{body}# Draft {_digest(body)}, with the answers {json.dumps(self.answers, sort_keys=True)}\n"


def earlier_answers(text: str) -> tuple[dict[str, str], bool]:
    """Those that a site.yaml was drafted with, and whether it is still as it was drafted."""
    text = text.replace("\r\n", "\n")
    if stamp := STAMP.search(text):
        with suppress(ValueError):
            answers = {key: str(value) for key, value in json.loads(stamp[2]).items()}
            return answers, _digest(text.replace(stamp[0], "")) == stamp[1]
    return {}, False


def part_lines(parts: Sequence[Part]) -> list[str]:
    return [f"  {' ' if n else '-'} {text}" for part in parts for n, text in enumerate(part.lines())]


def comment(text: str) -> list[str]:
    shown = "".join(char if char.isprintable() else " " for char in text)
    return textwrap.wrap(shown, WIDTH, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False)


def line(key: str, value: Any) -> str:
    return _flow({key: value})[1:-1]


def _listed(key: str, values: Sequence[str]) -> list[str]:
    return [f"{key}:", *(f"  - {_flow([value])[1:-1]}" for value in values)]


def _flow(data: Any) -> str:
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style, yaml.width, yaml.allow_unicode = True, 10**9, True
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.representer.ignore_aliases = lambda data: True
    yaml.representer.add_representer(_Quoted, lambda own, text: own.represent_scalar(TEXT_TAG, text, '"'))
    yaml.dump(_one_line(data), text := io.StringIO())
    return text.getvalue().strip()


class _Quoted(str):
    """Text with a line break or the like, which only double quotes keep on one line."""


def _one_line(data: Any) -> Any:
    if isinstance(data, dict):
        return {_one_line(key): _one_line(value) for key, value in data.items()}
    if isinstance(data, list):
        return list(map(_one_line, data))
    return _Quoted(data) if isinstance(data, str) and not data.isprintable() else data


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "backslashreplace")).hexdigest()[:8]


def some(names: Sequence[str], most: int = 4) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)
