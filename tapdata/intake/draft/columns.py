"""What a table's columns seem to be, from their titles and their cells."""

import re
from collections.abc import Collection

from tapdata.intake import words
from tapdata.intake.draft.part import Part
from tapdata.intake.numbers import MISSING, parse_number
from tapdata.intake.table import Table
from tapdata.intake.text import plain
from tapdata.schema.site import FIELDS

TITLES = {
    "file": r"(video_?|recording_?|clip_?)?(file_?(name|path)?|path)|video|recording|clip",
    "subject": r"(subject|subj|patient|participant|record|study)(_?(id|no|nr|number|code))?|pidn?|patno|id",
    "task": r"task|item|test",
    "side": r"side|hand",
    "visit": r"visit(_id)?|session|time_?point|event(_id)?",
    "medication": r"medication",
    "stimulation": r"stimulation",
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
RATER_TITLE = re.compile(r"(rater|rating|expert|reviewer|score)_?(\d+|[a-z]\b)")
SCORE_TITLE = re.compile(r"(.*_)?(score|rating|label|updrs)(_.*)?")
KNOWN_TITLES = [
    *{name for names in FIELDS.values() for name in names},
    "hand",
    "filename",
    "subject_id",
    "patient_id",
    "patno",
]


def filled(table: Table, place: int) -> list[str]:
    return [text for text in table.column(place) if text.casefold() not in MISSING]


def field_columns(table: Table, fields: Collection[str]) -> dict[str, int]:
    """Standard titles first, then usual ones, then columns whose cells are all sides or therapy states."""
    titles = list(map(plain, table.titles))
    found = {name: titles.index(name) for name in fields if name in titles}
    for name in (name for name in TITLES if name in fields):
        places = [n for n, title in enumerate(titles) if re.fullmatch(TITLES[name], title.partition("#")[0])]
        if places:
            found.setdefault(name, places[0])
    for place, title in enumerate(titles):
        if (cells := set(map(plain, filled(table, place)))) and place not in found.values():
            if cells <= words.SIDE.keys() and not re.search("handedness|dominant|affected|onset", title):
                found.setdefault("side", place)
            elif cells <= words.STATE.keys():
                found.setdefault("stimulation" if re.search("dbs|stim", title) else "medication", place)
    return found


def map_fields(part: Part, table: Table, places: dict[str, int]) -> None:
    for name, place in places.items():
        title = table.titles[place]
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


def score_columns(table: Table, taken: Collection[int]) -> dict[int, dict[str, str]]:
    """The columns that hold scores, each with the rater, task and side that its title names."""
    found = {}
    for place, title in enumerate(map(plain, table.titles)):
        values = [parse_number(re.split(r"[: ]", text)[0]) for text in filled(table, place)]
        in_range = sum(value is not None and 0 <= value <= 4 for value in values)
        if place in taken or in_range <= (0 if RATER_TITLE.search(title) else len(values) / 2):
            continue
        tokens = f"_{re.sub(r'[^a-z0-9]+', '_', title)}_"
        rated = {
            name: meant.pop()
            for name, spellings in (("task", words.RATED_ITEM), ("side", words.SIDE))
            if len(meant := {word for own, word in spellings.items() if f"_{own}_" in tokens}) == 1
        }
        if rater := RATER_TITLE.search(title):
            rated["rater"] = (
                table.titles[place].partition("#")[0] if rater[0] == title.partition("#")[0] else rater[0]
            )
        whole = all(value is None or value.is_integer() for value in values)
        if rater or SCORE_TITLE.fullmatch(title) or ("task" in rated and whole):
            found[place] = rated
    return found


def map_scores(part: Part, table: Table, scores: dict[int, dict[str, str]]) -> None:
    if any("rater" in rated for rated in scores.values()):
        if summaries := [table.titles[place] for place, rated in scores.items() if "rater" not in rated]:
            part.doubts.append(f"whether {', '.join(summaries)} sums up the raters. It is left out.")
        scores = {place: rated for place, rated in scores.items() if "rater" in rated}
        part.doubts.append("the raters' roles. All count as experts, unless listed under raters.")
    elif "rater" not in part.given:
        part.leave_open("constants", "rater", "name", "who gave the scores.")
    part.sections["scores"] = {table.titles[place]: rated for place, rated in scores.items()}
    if len({tuple(sorted(rated.items())) for rated in scores.values()}) < len(scores):
        part.doubts.append("how the score columns differ. Give each its side, task or rater.")
    texts = {text for place in scores for text in filled(table, place) if plain(text) not in words.UNABLE}
    if codes := sorted(
        text for text in texts if (value := parse_number(text)) is not None and not 0 <= value <= 4
    ):
        doubt = (
            f"whether the scores {', '.join(codes[:10])} mean missing, or unable to rate (unable_to_rate)."
        )
        part.leave_open("", "missing_values", {"score": codes[:10]}, doubt)
