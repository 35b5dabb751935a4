"""Which of a table's columns hold scores of items 3.4 to 3.8, and what their titles say about them."""

import re
from collections.abc import Collection

from tapdata.intake import words
from tapdata.intake.draft.columns import filled
from tapdata.intake.draft.part import Part
from tapdata.intake.numbers import parse_number
from tapdata.intake.table import Table
from tapdata.intake.text import plain

RATER = re.compile(r"_((?:rater|rating|expert|reviewer)_?(?:\d+|(?![lr]_)[a-z]))_")
SCORE_WORDS = {"score", "scores", "rating", "label", "updrs"}
FILLERS = {*SCORE_WORDS, "item", "mds", "hand", "med", "medication"}
IN_TITLES = {"task": words.RATED_ITEM, "side": words.SIDE, "medication": words.STATE}

Scores = dict[int, dict[str, str] | None]  # None for a score that may be of another scale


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
