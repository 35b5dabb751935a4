"""Which columns hold scores, and of what and by whom."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

from tapdata.schema.vocabulary import GLOBAL_ITEM
from tapdata.sheets import words
from tapdata.sheets.numbers import parse_number
from tapdata.sheets.table import Table
from tapdata.sheets.text import plain, unaccented
from tapdata.sites.drafting.columns import filled
from tapdata.sites.drafting.context import Meaning, meaning_of
from tapdata.sites.drafting.document import Draft, some

KINEMATIC = re.compile(
    r"ampl|speed|veloc|accel|freq|hz|interval|period|rhythm|decrement|decay|slope|pause|hesitat|halt|count|cycle"
    r"|entropy|rms|taps|(?<![a-z])(rate|cv|sd|std|num|n)(?![a-z])"
)
# In a title that names a task, these make it something else than the item's score.
NO_SCORE = re.compile(
    r"comment|note|remark|date|time|dur|total|sum|sub|file|video|complete|quality|confiden|difficult|valid|done"
    r"|domin|affect|ipsi|contra|worse|better|^mas$|^las$|diff|change|delta|pred|model|auto|^hy$|hoehn|yahr|moca"
)
MISSING_CODE = re.compile(
    r"-\d+(\.0)?|(9|77|88|98|99|777|888|999|9999)(\.0)?|x|\?|n\.?d\.?|n\.?t\.?|missing|not done"
)


def score_value(text: str) -> float | None:
    if plain(text) in words.SCORE_LABELS:
        return words.SCORE_LABELS.index(plain(text))
    return parse_number(re.split(r"(?<=\d)\s*[-:=(]|\s", text)[0])


def holds_scores(cells: Collection[str]) -> bool:
    own = [
        text for text in cells if plain(text) not in words.UNABLE and not MISSING_CODE.fullmatch(text.lower())
    ]
    return (
        2 * sum((value := score_value(text)) is not None and 0 <= value <= 4 for text in own) > len(own)
        or not own
    )


def holds_whole_scores(cells: Collection[str]) -> bool:
    return bool(cells) and holds_scores(cells) and not any((score_value(text) or 0) % 1 for text in cells)


def score_columns(table: Table, places: Iterable[int], has_side: bool) -> dict[int, Meaning]:
    """Those whose title says that they are scores of these items, and whose cells can be."""
    found = {}
    for place in places:
        title = table.titles[place]
        if not title or (own := meaning_of(title, has_side)).is_other:
            continue
        rest = [unaccented(word) for word in own.rest]
        is_named = "task" in own.fields or (not rest and (own.is_score or bool(own.fields)))
        is_named |= bool(own.fields.keys() & {"rater"}) or (
            own.is_score and "side" in own.fields and " " in title
        )
        is_named |= len(rest) <= 2 and " / " in title and "side" in own.fields
        if is_named and not any(NO_SCORE.search(word) or KINEMATIC.search(word) for word in rest):
            cells = filled(table, place)[:500]
            is_whole = all((score_value(text) or 0) % 0.5 == 0 for text in cells)
            is_said = own.has_item or own.is_score or bool(own.fields.keys() & {"rater", "average"})
            if holds_scores(cells) and (is_whole or is_said) and (cells or "task" in own.fields or is_said):
                found[place] = own
    return found


def settle(
    table: Table, found: Mapping[int, Meaning], given: Collection[str], name: str, draft: Draft
) -> dict[int, dict[str, str]]:
    """Each column's fields. Words that alone tell two columns apart name their raters."""
    if any("task" in own.fields for own in found.values()) and "task" not in given:
        found = {place: own for place, own in found.items() if "task" in own.fields}
    common = set.intersection(*(set(own.rest) for own in found.values())) if len(found) > 1 else set()
    alike: dict[tuple[tuple[str, str], ...], dict[int, str]] = defaultdict(dict)
    for place, own in found.items():
        alike[tuple(sorted(own.fields.items()))][place] = " ".join(
            word for word in own.rest if word not in common
        )
    scores: dict[int, dict[str, str]] = {}
    unsure = []
    for key, rests in alike.items():
        fields = dict(key)
        has_side = "side" in fields or "side" in given or fields.get("task") == GLOBAL_ITEM
        if len(rests) == 1:
            ((place, rest),) = rests.items()
            is_plain = not rest or found[place].has_item or "rater" in fields
            scores |= {place: fields} if is_plain or (has_side and found[place].is_score) else {}
        elif len(set(rests.values())) == len(rests) and "" in rests.values():
            scores |= {place: fields for place, rest in rests.items() if not rest}
        elif len(set(rests.values())) == len(rests) and has_side:
            role = _role_of(sorted(rests.values()), {*fields, *given}, table.titles[min(rests)], name, draft)
            scores |= {place: fields | {role: rest} for place, rest in rests.items() if role}
        unsure += [table.titles[place] for place in rests if place not in scores]
    if unsure:
        draft.note(
            f"To state: what {some(unsure)} in {name} are scores of. They are left out; list them under "
            "scores."
        )
    return _with_averages(table, scores, draft)


def _role_of(rests: list[str], given: Collection[str], title: str, name: str, draft: Draft) -> str:
    if not all(rest.isdecimal() for rest in rests):
        if "rater" not in given:
            draft.note(f"{some(rests)} in the titles of {name} were taken for the raters.")
        return "rater" * ("rater" not in given)
    choices = {own: f"The {own}" for own in ("rater", "repeat", "visit", "round") if own not in given}
    return draft.choose(f"numbers in {name}", f'In {name}, what does the number in "{title}" count?', choices)


def _with_averages(
    table: Table, scores: dict[int, dict[str, str]], draft: Draft
) -> dict[int, dict[str, str]]:
    """A column with no rater, beside the raters' own, sums them up."""
    has_raters = any("rater" in fields for fields in scores.values())
    found = {}
    for place, own in scores.items():
        fields = {name: value for name, value in own.items() if name != "average"}
        twins = [
            other for other in scores.values() if {k: v for k, v in other.items() if k != "rater"} == own
        ]
        if "average" in own or (has_raters and "rater" not in own and len(twins) > 1):
            fields["rater"] = f"{draft.site} {own.get('average', 'summary').lower()}"
            draft.raters[fields["rater"]] = "average"
            draft.note(
                f'The scores by "{fields["rater"]}" sum up the raters\', so they are left out of agreement.'
            )
        found[place] = fields
    return found
