"""The scores of a drafted part: their columns and codes, and what the sheet leaves unsaid."""

import re
from collections import defaultdict

from tapdata.schema.site import FILLED, RECORDED
from tapdata.schema.tasks import TASKS
from tapdata.schema.vocabulary import AUTO
from tapdata.sheets.visit_names import visit_name
from tapdata.sites.drafting.columns import filled, joined
from tapdata.sites.drafting.document import Draft, some
from tapdata.sites.drafting.drafted import Drafted, Recorded
from tapdata.sites.drafting.fields import bare_therapy
from tapdata.sites.drafting.paths import THERAPIES
from tapdata.sites.drafting.scores import MISSING_CODE, score_value, settle
from tapdata.sites.listing import id_key

REDCAP = {"redcapeventname", "eventname", "redcaprepeatinstance", "repeatinstance"}
MIN_TO_TELL = 20  # rows
ORDER = ("task", "side", "visit", "medication", "stimulation", "repeat", "rater", "round")


def map_scores(drafted: Drafted, recorded: Recorded, draft: Draft) -> None:
    block, part = drafted.block, drafted.part
    sheet, table = block.sheet, block.sheet.table
    if not block.scores or part.kind == "subjects":
        return
    given = drafted.given | block.context.keys() - {"visit", "rater"} | ({"side"} if block.files else set())
    found = dict(block.scores)
    for place in [place for place in found if joined(table.titles[place]) == "label"]:
        if len(table.lines) > MIN_TO_TELL and len(set(filled(table, place))) < 3:
            del found[place]
            draft.note(
                f'To state: what "{table.titles[place]}" in {sheet.name} is. With so few values, it may be a '
                "diagnosis."
            )
    scores = settle(table, found, given, sheet.name, draft)
    for fields in scores.values():
        if "state" in fields:
            free = [name for name in THERAPIES if name not in fields]
            fields[bare_therapy(sheet, free, recorded.therapies, draft)] = fields.pop("state")
        if "rater" in fields:  # "Rater 1" in one table is "rater1" in another.
            fields["rater"] = draft.spelled.setdefault(id_key(fields["rater"]), fields["rater"])
        if "rater" in drafted.given and draft.raters.get(fields.get("rater", "")) != "average":
            fields.pop("rater", None)
    if part.kind == "ratings" and list(scores.values()) == [{}]:
        part.sections["columns"]["score"] = table.titles[min(scores)]
    else:
        part.sections["scores"] = {
            table.titles[place]: dict(sorted(fields.items(), key=lambda pair: ORDER.index(pair[0])))
            for place, fields in scores.items()
        }
    texts = {text for place in scores for text in filled(table, place)}
    if codes := sorted(text for text in texts if MISSING_CODE.fullmatch(text.lower())):
        part.settings["missing_values"] = {"score": codes}
        draft.note(f"In {sheet.name}, {some(codes)} were taken to mean that there is no score.")
    values = [score_value(text) for place in scores for text in filled(table, place)]
    if 1 in values and 0 not in values and values.count(5) > 1:
        choices = {"0": "0 to 4, and each 5 is a mistake", "1": "1 to 5, so that 1 is normal"}
        text = f"Which scale do the scores in {sheet.name} have?"
        if draft.choose(f"scale of {sheet.name}", text, choices) == "1":
            part.sections["values"]["score"] = {str(n + 1): str(n) for n in range(5)}


def finish_ratings(drafted: Drafted, recorded: Recorded, by_file: bool, draft: Draft) -> None:
    block, part, name = drafted.block, drafted.part, drafted.block.sheet.name
    constants, titles = part.sections["constants"], set(map(joined, block.sheet.table.titles))
    if block.is_ppmi:
        part.settings["preset"] = "ppmi"
        for section in ("columns", "values"):
            part.sections[section].pop("medication", None)
    elif titles & REDCAP and "subject" in drafted.given:
        part.settings["preset"] = "redcap"
    given = drafted.given | ({"medication"} if block.is_ppmi else set())
    tasks = sorted(recorded.values("task") - {AUTO}) if AUTO not in recorded.values("task") else list(TASKS)
    if "task" not in given and not by_file and len(tasks) > 1:
        choices = {task: task.replace("_", " ").capitalize() for task in tasks}
        constants["task"] = draft.choose(f"task in {name}", f"Which task does {name} score?", choices)
    for own in ("visit", *THERAPIES) if not by_file else ():
        is_dated = own == "visit" and "visit_date" in given
        if own not in given and not is_dated and (values := recorded.differ_in(own, set(drafted.subjects))):
            if own == "visit" and (visit := _numbered_visit(drafted, recorded)):
                constants[own] = visit
                draft.note(f"By its number and its subjects, all of {name} has the visit {visit}.")
                continue
            text = f"The recordings differ in {own}, and {name} does not say which it scores. Which is it?"
            constants[own] = draft.choose(f"{own} in {name}", text, {value: value for value in values[:20]})
    if "task" in given:
        part.settings["tasks"] = RECORDED
    if fill := [own for own in FILLED if own in given]:
        part.settings["fill"] = fill


def _numbered_visit(drafted: Drafted, recorded: Recorded) -> str | None:
    """Of `scores 2`, if it has just the subjects of V2, and no other visit has just those."""
    subjects = defaultdict(set)
    for row in recorded.rows:
        subjects[row.get("visit", "")].add(row.get("subject"))
    fitting = [visit for visit, own in subjects.items() if own == set(drafted.subjects) - {""}]
    numbers = set(map(float, re.findall(r"\d{1,3}", drafted.block.sheet.name)))
    return fitting[0] if len(fitting) == 1 and {visit_name(fitting[0]).number} == numbers else None
