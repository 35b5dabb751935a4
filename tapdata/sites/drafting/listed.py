"""The draft's part for a table that lists the recordings, or brings their features."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from tapdata.schema.site import IN_PATH
from tapdata.sheets.phrases import value_of
from tapdata.sheets.table import cell
from tapdata.sites.drafting.columns import filled, title_of
from tapdata.sites.drafting.context import context_of
from tapdata.sites.drafting.document import Draft, some
from tapdata.sites.drafting.drafted import Drafted, Recorded
from tapdata.sites.drafting.evidence import Evidence
from tapdata.sites.drafting.overlaps import name_rater
from tapdata.sites.drafting.parts import table_part
from tapdata.sites.drafting.paths import Reading, misread, ordered_templates, read_files
from tapdata.sites.drafting.recordings import fill_gaps
from tapdata.sites.drafting.tables import Block
from tapdata.sites.listing import ID_WORDS, id_key

MAX_TEMPLATES = 20
FROM_PATHS = ("subject", "task", "side", "visit", "medication", "stimulation", "repeat")


def draft_listed(
    folder: Path, block: Block, formats: Mapping[str, str], evidence: Evidence, draft: Draft
) -> Iterator[tuple[Drafted, list[dict[str, str]]]]:
    """Each part, and what its rows are of. A row that names a file for each side makes a part for each."""
    block = _of_one_centre(block, draft)
    columns = block.options.get("file", [])
    if block.kind == "features" or len(columns) < 2:
        yield _one(folder, block, formats, evidence, draft)
        return
    for place in columns:
        said = context_of(block.sheet.table.titles[place])
        scores = {
            at: own
            for at, own in block.scores.items()
            if all(own.fields.get(name, value) == value for name, value in said.items())
        }
        own = replace(
            block, options=block.options | {"file": [place]}, context=block.context | said, scores=scores
        )
        yield _one(folder, own, formats, evidence, draft)


def _of_one_centre(block: Block, draft: Draft) -> Block:
    """A table of several centres' features is split, so that their differences can be measured."""
    table, options = block.sheet.table, block.options
    for place in options.get("centre", ())[:1] if block.kind == "features" else ():
        title, names = table.titles[place], sorted(set(filled(table, place)))
        if 1 < len(names) <= MAX_TEMPLATES:
            text = (
                f"{block.sheet.name} has rows of several centres. Which are this site's? For each "
                "other, add the folder under another --name."
            )
            choices = {name: f"Those with {title} {name}" for name in names} | {"*": "All"}
            if (answer := draft.choose(f"rows of {block.sheet.name}", text, choices)) != "*":
                table = replace(table, lines=[line for line in table.lines if cell(line[1], place) == answer])
                settings = block.sheet.settings | {"where": {title: answer}}
                block = replace(block, sheet=replace(block.sheet, table=table, settings=settings))
    # One word on every row names no file.
    if (
        "file" in options
        and len(set(filled(table, options["file"][0]))) == 1 < len(table.lines) - 3
        and not block.files
    ):
        block = replace(block, options={name: own for name, own in options.items() if name != "file"})
    return block


def _one(
    folder: Path, block: Block, formats: Mapping[str, str], evidence: Evidence, draft: Draft
) -> tuple[Drafted, list[dict[str, str]]]:
    drafted = table_part(block, Recorded(), draft)
    part, table = drafted.part, block.sheet.table
    rows = [{"subject": subject} for subject in drafted.subjects] or [{} for _ in table.lines]
    for name, place in drafted.places.items():
        values = part.sections["values"].get(name, {})
        for row, text in zip(rows, table.column(place), strict=False):
            row[name] = value_of(values.get(text, text), name) or values.get(text, text)
    if "file" in drafted.places:
        _read_names(drafted, rows, evidence, draft)
    given = drafted.given | {
        found[1] for text in part.settings.get("paths", ()) for found in IN_PATH.finditer(text)
    }
    # Scores of both sides in one row do not say which side a file is of.
    stated = set(part.sections["columns"]) | set(drafted.places) | set(part.sections["constants"])
    stated |= {name for name in given if not any(name in own for own in part.sections["scores"].values())}
    stated |= {name for name in ("task", "side") if all(name in row for row in rows)}
    if "subject" not in given:
        _ask_subject(drafted, draft)
    own = {
        folder / file: formats[file] for file in list(block.files.values())[:1] if block.kind == "recordings"
    }
    example = next(iter(sorted(block.files.values())), block.sheet.name) if own else block.sheet.name
    lacking = [name for name in ("task", "side") if name not in stated]
    constants = fill_gaps(part, lacking, own, example, evidence, draft, drafted.places)
    if part.sections["scores"]:
        name_rater(drafted, draft)
    draft.parts.append(part)
    return drafted, [constants | {name: text for name, text in row.items() if text} for row in rows]


def _read_names(drafted: Drafted, rows: list[dict[str, str]], evidence: Evidence, draft: Draft) -> None:
    """What no column gives, the files' names may."""
    names = filled(drafted.block.sheet.table, drafted.places["file"])
    given = {*drafted.places, *drafted.part.sections["constants"], *["subject"] * bool(drafted.subjects)}
    given |= {"side"} if drafted.part.sections["patterns"] else set()
    trial = Draft(draft.site, draft.answers)
    found = read_files(sorted(set(names)), replace(evidence, ids=set(drafted.subjects)), trial)
    if (
        len(found.by_file) < len(set(names))
        or trial.questions
        or not (drafted.subjects or _are_ids(found.by_file))
    ):
        trial = Draft(draft.site, draft.answers)
        found = read_files(sorted(set(names)), evidence, trial, needs_subject=False)
    new = {name for own in found.by_file.values() for name in own.fields if name in FROM_PATHS} - given
    if not new or len(found.by_file) < len(set(names)):
        return
    for reading in found.by_file.values():
        reading.template = IN_PATH.sub(
            lambda field: field[0] if field[1] in new else "*", reading.template
        ).replace("**", "*")
        reading.fields = {name: text for name, text in reading.fields.items() if name in new}
    templates = ordered_templates(list(found.by_file.values()))
    is_even = all(new <= own.fields.keys() for own in found.by_file.values()) or new == {"repeat"}
    if is_even and len(templates) <= MAX_TEMPLATES and not misread([templates], found):
        drafted.part.settings["paths"] = templates
        drafted.part.sections["values"] |= {name: own for name, own in found.values.items() if name in new}
        draft.questions += trial.questions
        draft.notes += [note for note in trial.notes if "medication" in new]
        for row, name in zip(rows, drafted.block.sheet.table.column(drafted.places["file"]), strict=False):
            row |= found.by_file[name].fields if name in found.by_file else {}


def _are_ids(readings: Mapping[str, Reading]) -> bool:
    keys = [id_key(own.fields.get("subject", "")) for own in readings.values()]
    return all(
        len(key) > 1 and key[-1].isdecimal() and (key[-2] in ID_WORDS or len(key) == 2) for key in keys
    )


def _ask_subject(drafted: Drafted, draft: Draft) -> None:
    block, table = drafted.block, drafted.block.sheet.table
    places = [
        place
        for place in block.others
        if place not in block.measures and table.titles[place] and filled(table, place)
    ]
    choices = {
        title_of(table, place): f'"{table.titles[place]}" ({some(filled(table, place), 2)})'
        for place in places[:1]
        if place == 0
    }
    choices["*"] = "None: each row is a person of its own, though one person may then be in two folds"
    text = (
        f"No column of {block.sheet.name} is titled as the subject. Which is it? If it is a part of a "
        "column, "
        "state that under patterns."
    )
    if (answer := draft.choose(f"subject in {block.sheet.name}", text, choices)) == "*":
        drafted.part.sections["templates"]["subject"] = "row-{row}"
    else:
        drafted.part.sections["columns"]["subject"] = answer
