"""What a table's columns seem to be, from their titles and cells, as its part of a drafted `site.yaml`."""

import io
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML

from tapdata.schema.site import ALL_FIELDS
from tapdata.sheets import words
from tapdata.sheets.numbers import MISSING, parse_number
from tapdata.sheets.table import Table
from tapdata.sheets.text import plain

SECTIONS = ("columns", "patterns", "constants", "values", "scores")

TITLES = {
    "file": r"(video_?|recording_?|clip_?)?(file_?(name|path)?|path)|video|recording|clip",
    "subject": r"(subject|subj|patient|participant|record|study)(_?(id|no|nr|number|code))?|pidn?|patno|id",
    "task": r"task|item|test",
    "side": r"side|hand",
    "visit": r"visit(_id)?|session|time_?point|event(_id)?",
    "diagnosis": r"diagnosis|diagnosed|dx|group",
    "age": r"age(_years)?",
    "sex": r"sex|gender",
    "fps": r"fps|frame_?rate",
    "rater": r"rater(_id|_name)?|clinician|examiner|assessor",
}
VOCABULARY = {
    "task": words.RATED_ITEM,
    "side": words.SIDE_OR_BOTH,
    "sex": words.SEX,
    "medication": words.STATE,
    "stimulation": words.STATE,
}
NOT_THE_TESTED_SIDE = re.compile("handedness|dominan|affected|onset|worse|worst")
KNOWN_TITLES = [
    *ALL_FIELDS,
    "hand",
    "filename",
    "subject_id",
    "patient_id",
    "patno",
]

RATER = re.compile(r"_((?:rater|rating|expert|reviewer)_?(?:\d+|(?![lr]_)[a-z]))_")
SCORE_WORDS = {"score", "scores", "rating", "label", "updrs"}
FILLERS = {*SCORE_WORDS, "item", "mds", "hand", "med", "medication"}
IN_TITLES = {"task": words.RATED_ITEM, "side": words.SIDE, "medication": words.STATE}

Scores = dict[int, dict[str, str] | None]  # None for a score that may be of another scale


@dataclass
class Part:
    kind: str  # recordings, features or ratings
    name: str  # of its table, or the pattern of its files
    settings: dict[str, Any]
    sections: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    given: set[str] = field(default_factory=set)  # the fields that it has a source for
    doubts: list[str] = field(default_factory=list)
    # Lines that are written as comments, for the user to finish: section, key and example.
    open_lines: list[tuple[str, str, Any]] = field(default_factory=list)

    def leave_open(self, section: str, key: str, example: Any, doubt: str) -> None:
        self.open_lines.append((section, key, example))
        self.doubts.append(doubt)

    def lines(self) -> Iterator[str]:
        yield from (_line(*pair) for pair in self.settings.items())
        yield from (f"# {_line(key, example)}" for section, key, example in self.open_lines if not section)
        for section in SECTIONS:
            lines = [_line(*pair) for pair in self.sections[section].items()]
            lines += [f"# {_line(key, example)}" for own, key, example in self.open_lines if own == section]
            if lines:
                yield f"{section}:"
                yield from (f"  {line}" for line in lines)


def _line(key: str, value: Any) -> str:
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style, yaml.width, yaml.allow_unicode = True, 100_000, True
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump({key: value}, text := io.StringIO())
    return " ".join(line.strip() for line in text.getvalue().splitlines())[1:-1]


def filled(table: Table, place: int) -> list[str]:
    return [text for text in table.column(place) if text.casefold() not in MISSING]


def candidates(table: Table) -> dict[str, list[int]]:
    """The columns that could be each field, the likeliest first: by their titles, then by their cells."""
    found: dict[str, list[int]] = defaultdict(list)
    titles = [plain(title).partition("#")[0] for title in table.titles]
    for place, title in enumerate(titles):
        cells = set(map(plain, filled(table, place)))
        if named := [name for name in ALL_FIELDS if re.fullmatch(TITLES.get(name, name), title)]:
            found[named[0]].append(place)
        elif cells and cells <= words.SIDE.keys() and not NOT_THE_TESTED_SIDE.search(title):
            found["side"].append(place)
        elif cells and cells <= words.STATE.keys():
            found["stimulation" if re.search("dbs|stim", title) else "medication"].append(place)
    return {
        name: sorted(
            places,
            key=lambda n: (titles[n] != name, not re.search("test|side", titles[n]), titles[n] == "id"),
        )
        for name, places in found.items()
    }


def map_fields(part: Part, table: Table, places: dict[str, int]) -> None:
    options = candidates(table)
    for name, place in places.items():
        title = table.titles[place]
        if others := [table.titles[other] for other in options.get(name, []) if other != place]:
            part.doubts.append(f'whether the {name} is "{title}", as was taken, or {" or ".join(others)}.')
        part.given.add(name)
        if plain(title) != name:
            part.sections["columns"][name] = title
        if name == "medication" and not re.search("med|dopa|pdstate", plain(title)):
            part.doubts.append(
                f'"{title}" holds on and off. It was taken for medication; it may be stimulation.'
            )
        if name in VOCABULARY and (
            unknown := sorted({text for text in filled(table, place) if plain(text) not in VOCABULARY[name]})
        ):
            shown = unknown[:10]
            part.leave_open(
                "values", name, dict.fromkeys(shown, "?"), f'what {", ".join(shown)} mean in "{title}".'
            )


def split_side(part: Part, table: Table, place: int) -> None:
    """An id that ends in the side would make one person two subjects."""
    pattern, ids = "(?P<subject>.+)[ _-](?P<side>left|right|l|r)$", filled(table, place)
    if ids and all(re.match(pattern, text, re.IGNORECASE) for text in ids):
        part.sections["columns"].pop("subject", None)
        part.sections["patterns"][table.titles[place]] = pattern
        part.given.add("side")


def score_columns(table: Table, taken: Collection[int]) -> Scores:
    found: Scores = {}
    for place, title in enumerate(table.titles):
        rest = f"_{re.sub(r'[^a-z0-9]+', '_', plain(title).partition('#')[0])}_"
        values = [_value(text) for text in filled(table, place)]
        in_range = sum(value is not None and 0 <= value <= 4 for value in values)
        if place in taken or in_range <= (0 if RATER.search(rest) else len(values) / 2):
            continue
        rated = {}
        if rater := RATER.search(rest):
            rest = rest.replace(rater[0], "_")
            rated["rater"] = title.partition("#")[0] if rest == "_" else rater[1]
        for name, spellings in IN_TITLES.items():
            present = sorted((own for own in spellings if f"_{own}_" in rest), key=len)
            if len({spellings[own] for own in present}) == 1:
                rated[name], rest = spellings[present[0]], rest.replace(f"_{present[-1]}_", "_")
        left = set(rest.split("_")) - {""}
        if (
            "rater" in rated
            or left & SCORE_WORDS
            or ("task" in rated and all(not (value or 0) % 1 for value in values))
        ):
            found[place] = rated if left <= FILLERS else None
    return found


def map_scores(part: Part, table: Table, found: Scores) -> None:
    scores = {table.titles[place]: rated for place, rated in found.items() if rated is not None}
    if others := [table.titles[place] for place, rated in found.items() if rated is None]:
        part.doubts.append(f"what {', '.join(others)} is a score of. It is left out.")
    if "rater" in part.given:
        scores = {
            title: {name: rated[name] for name in rated if name != "rater"} for title, rated in scores.items()
        }
    elif any("rater" in rated for rated in scores.values()):
        if summaries := [title for title, rated in scores.items() if "rater" not in rated]:
            part.doubts.append(f"whether {', '.join(summaries)} sums up the raters. It is left out.")
            others += summaries
        scores = {title: rated for title, rated in scores.items() if "rater" in rated}
        part.doubts.append("the raters' roles. All count as experts, unless listed under raters.")
    elif scores:
        part.leave_open("constants", "rater", "name", "who gave the scores.")
    if others:
        part.settings["ignore"] = others
    part.sections["scores"] = scores
    if any("medication" in rated for rated in scores.values()):
        part.doubts.append("whether on and off in the titles mean medication, as was taken, or stimulation.")
    if len({tuple(sorted(rated.items())) for rated in scores.values()}) < len(scores):
        part.doubts.append("how the score columns differ. Give each its side, task, rater or state.")
    texts = {text for title in scores for text in filled(table, table.titles.index(title))} - words.UNABLE
    if codes := sorted(
        text for text in texts if (value := parse_number(text)) is not None and not 0 <= value <= 4
    ):
        doubt = (
            f"whether the scores {', '.join(codes[:10])} mean missing, or unable to rate (unable_to_rate)."
        )
        part.leave_open("", "missing_values", {"score": codes[:10]}, doubt)


def _value(text: str) -> float | None:
    if plain(text) in words.SCORE_LABELS:
        return words.SCORE_LABELS.index(plain(text))
    return parse_number(re.split(r"[: ]", text)[0])
