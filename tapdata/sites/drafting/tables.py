"""What a table is, and its part of the draft."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import PurePosixPath

from tapdata.schema.site import FIELDS
from tapdata.sheets.numbers import parse_number
from tapdata.sheets.phrases import phrases
from tapdata.sheets.table import Table, cell
from tapdata.sheets.text import plain, unaccented
from tapdata.sheets.visit_names import UNIT_DAYS
from tapdata.sites.drafting.columns import candidates, field_titled, filled, joined, title_of
from tapdata.sites.drafting.context import Meaning, context_of
from tapdata.sites.drafting.headers import Sheet
from tapdata.sites.drafting.scores import KINEMATIC, NO_SCORE, holds_whole_scores, score_columns, score_value
from tapdata.sites.imported import NOT_A_MEASURE, is_numeric
from tapdata.sites.names import Names
from tapdata.sites.site_yaml import PPMI_SCORES

MIN_FEATURES, MANY_FEATURES = 3, 10
DEMOGRAPHIC = {"age", "sex", "diagnosis", "handedness", "years_since_diagnosis"}
CLINICAL = re.compile(
    r"updrs|hoehn|yahr|^hy|moca|mmse|ledd|^led$|dose|disease|onset|bradykinesia$|severity|weight|height$|bmi"
    r"|education|^time$|^year|^nhy|total|comment|^check|complete$|redcap|repeatinstance"
)


@dataclass
class Block:
    """A table's columns, or those under one of its several columns of ids."""

    sheet: Sheet
    places: range
    options: dict[str, list[int]]  # the columns that could be each field
    scores: dict[int, Meaning]
    measures: list[int]
    context: dict[str, str]  # what its name and the lines above it say
    files: dict[str, str] = field(default_factory=dict)  # the recordings that it names, by cell
    kind: str | None = None

    @property
    def others(self) -> list[int]:
        taken = {*self.scores, *(place for own in self.options.values() for place in own)}
        return [place for place in self.places if place not in taken]

    def cells(self, name: str) -> set[str]:
        return {text for place in self.options.get(name, ())[:1] for text in filled(self.sheet.table, place)}

    @property
    def is_ppmi(self) -> bool:
        titles = set(map(plain, self.sheet.table.titles))
        return "patno" in titles and bool(titles & set(map(plain, PPMI_SCORES)))


def blocks_of(sheet: Sheet, recordings: Collection[str], names: Names) -> list[Block]:
    """Tables may stand side by side, each with its own ids; and a row may name a file for each side."""
    titles = sheet.table.titles
    ids = [n for n, title in enumerate(titles) if field_titled(title) in ("subject", "id", "file")]
    starts = [n for n in ids if joined(titles[n]) == joined(titles[ids[0]])]
    edges = [0, *starts[1:], len(titles)]
    blocks = [_block(sheet, range(start, end), recordings, names) for start, end in pairwise(edges)]
    return [*blocks, *filter(None, (_list_within(block, len(recordings)) for block in blocks))]


def _list_within(block: Block, n_recordings: int) -> Block | None:
    """Where scores name each file and its subject, one rater's rows list the recordings too."""
    options, table = block.options, block.sheet.table
    if block.kind != "ratings" or len(set(block.files.values())) < n_recordings or not block.files:
        return None
    if "rater" not in options or not options.keys() & {"subject", "id"}:
        return None
    place, file = options["rater"][0], options["file"][0]
    for rater in sorted(set(filled(table, place))):
        lines = [line for line in table.lines if cell(line[1], place) == rater]
        if sorted(cell(cells, file) for _, cells in lines) == sorted(block.files):
            settings = block.sheet.settings | {"where": {title_of(table, place): rater}}
            sheet = replace(block.sheet, table=replace(table, lines=lines), settings=settings)
            return replace(block, sheet=sheet, scores={}, kind="recordings")
    return None


def _block(sheet: Sheet, places: range, recordings: Collection[str], names: Names) -> Block:
    table, options = sheet.table, candidates(sheet.table, places)
    if "transposed" in sheet.settings:  # Whatever its corner says, its first row has the subjects.
        options = {name: own for name, own in options.items() if own != [0]} | {"subject": [0]}
    files: dict[str, str] = {}
    naming = [place for place in places if _names_files(filled(table, place), recordings, names)]
    # Ids name files too, where each file is named by its subject alone.
    naming = [
        n
        for n in naming
        if field_titled(table.titles[n]) not in ("subject", "id") or "." in filled(table, n)[0]
    ]
    if naming:
        options = {
            name: kept for name, own in options.items() if (kept := [n for n in own if n not in naming])
        }
        options["file"] = naming
        cells = {text for place in naming for text in filled(table, place)}
        files = {text: file for text in cells if (file := _file_named(text, recordings, names))}
    taken = {place for own in options.values() for place in own}
    scores = score_columns(table, [place for place in places if place not in taken], "side" in options)
    free = [place for place in places if place not in taken and place not in scores and table.titles[place]]
    if timed := [place for place in free if _counts_time(table, place)]:
        options.setdefault("visit", timed)
    free = [place for place in free if place not in timed and not is_clinical(table.titles[place])]
    measures = [place for place in free if _is_measure(table, place)]
    context = context_of(*PurePosixPath(sheet.file).with_suffix("").parts, table.sheet, *sheet.titles)
    are_averages = all("average" in own.fields for own in scores.values())
    has_features = bool(measures) or "feature" in sheet.file.lower()
    if are_averages and not has_features and options.keys() & {"task", "side", "file"}:
        scores = _unnamed_scores(sheet, free) | scores
    block = Block(sheet, places, options, scores, measures, context, files)
    block.kind = _kind(block, len(recordings))
    return block


def _counts_time(table: Table, place: int) -> bool:
    """A column such as Month, of 0, 6 and 12, is the visit."""
    title = joined(table.titles[place])
    return len(title) > 2 and UNIT_DAYS.get(title, 365) < 365 and is_numeric(filled(table, place))


def _is_measure(table: Table, place: int) -> bool:
    title, cells = table.titles[place], filled(table, place)
    if NOT_A_MEASURE.fullmatch(plain(title)) or not cells or not is_numeric(cells):
        return False
    values = (parse_number(text) or 0 for text in cells)
    is_beyond_scores = any(value % 1 or value > 5 for value in values) and not holds_whole_scores(cells)
    return bool(KINEMATIC.search(unaccented(title))) or is_beyond_scores


def is_clinical(title: str) -> bool:
    return bool(CLINICAL.search(joined(title)))


def _file_named(text: str, recordings: Collection[str], names: Names) -> str | None:
    parts = text.replace("\\", "/").split("/")
    for n in range(len(parts) if ":" in parts[0] else 1):
        if len(found := [file for file in names.ending_in("/".join(parts[n:])) if file in recordings]) == 1:
            return found[0]
    return None


def _names_task(file: str) -> bool:
    return any(name == "task" for phrase in phrases(file) for name, _ in phrase.facts)


def _names_files(cells: Sequence[str], recordings: Collection[str], names: Names) -> bool:
    own = [text for text in cells[:300] if parse_number(text) is None]
    return bool(recordings and own) and 4 * sum(
        bool(_file_named(text, recordings, names)) for text in own
    ) > len(own)


def _unnamed_scores(sheet: Sheet, places: Sequence[int]) -> dict[int, Meaning]:
    """Beside a task or side, columns of whole numbers from 0 to 4 are scores, under any title."""
    found = {
        place: Meaning({"rater": title}, ())
        for place in places
        if not NO_SCORE.search(unaccented(title := sheet.table.titles[place]))
        and holds_whole_scores(cells := filled(sheet.table, place))
        and any((score_value(text) or 0) > 1 for text in cells)
    }
    return dict.fromkeys(found, Meaning({}, (), True)) if len(found) == 1 else found


def _kind(block: Block, n_recordings: int) -> str | None:
    options, table = block.options, block.sheet.table
    stem = plain(PurePosixPath(block.sheet.file).stem)
    if stem in FIELDS and not table.sheet:
        return stem
    is_kinematic = any(KINEMATIC.search(unaccented(table.titles[place])) for place in block.measures)
    has_trials = bool(options.keys() & {"task", "side", "file"} or block.context.keys() & {"task", "side"})
    is_enough = len(block.measures) >= max(MIN_FEATURES, len(block.scores))
    if (is_enough and (is_kinematic or has_trials)) or (is_kinematic and has_trials and not n_recordings):
        if not n_recordings or (block.files and options.keys() & {"subject", "id"}):
            return "features"
        if not block.scores or (is_kinematic and len(block.measures) >= MANY_FEATURES):
            return None  # They would make second trials beside the recordings' own.
    if block.files and not (block.scores and "rater" in options and len(block.files) < len(table.lines)):
        is_whole = len(set(block.files.values())) >= 0.9 * n_recordings
        is_few = 2 * len(block.files) < n_recordings and all(map(_names_task, block.files.values()))
        if options.keys() & {"subject", "id"} and (is_whole or not (block.scores or is_few)):
            return "recordings"
        if is_whole and "task" in options and not any(map(_names_task, block.files.values())):
            return "recordings"
    if block.scores:
        return "ratings"
    is_log = "visit" in options and options.keys() & {"visit_date", "state", "days_from_baseline"}
    return "subjects" if options.keys() & DEMOGRAPHIC or is_log else None
