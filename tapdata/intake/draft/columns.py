"""What a table's columns seem to be, from their titles and their cells."""

import re
from collections import defaultdict

from tapdata.intake import words
from tapdata.intake.draft.part import Part
from tapdata.intake.numbers import MISSING
from tapdata.intake.table import Table
from tapdata.intake.text import plain
from tapdata.schema.site import ALL_FIELDS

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
