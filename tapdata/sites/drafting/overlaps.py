"""Tables that score the same trials: those of several raters, or a sheet and its correction."""

import re
from collections.abc import Sequence
from itertools import combinations
from pathlib import PurePosixPath

from tapdata.sheets.dates import find_date
from tapdata.sheets.phrases import value_of
from tapdata.sheets.text import plain, unaccented
from tapdata.sheets.visit_names import visit_name
from tapdata.sites.drafting.columns import joined
from tapdata.sites.drafting.context import RATER_WORDS, SCORE_WORD
from tapdata.sites.drafting.document import Draft, Part
from tapdata.sites.drafting.drafted import Drafted
from tapdata.sites.listing import id_key

LATER = re.compile(
    r"correct|korr|corrig|correg|revis|updat|amend|fix|errat|chang|final|new|neu|later|\(\d+\)|v\d+$"
)
VERSION = re.compile(
    rf"{LATER.pattern}|old|alt|copy|backup|draft|orig|^\d*$|^(sheet|tabelle|hoja|feuil)\d*$|batch|deliver"
)
CORRECTS = "correction: "  # begins the key of that question
KEY = ("file", "visit", "medication", "stimulation", "task", "side", "repeat", "round", "rater")
Cells = dict[tuple[object, ...], str]


def name_rater(drafted: Drafted, draft: Draft) -> None:
    """A sheet that names no rater has one, of that site alone."""
    sections = drafted.part.sections
    is_named = sections["scores"] and all("rater" in fields for fields in sections["scores"].values())
    if not is_named and "rater" not in {*drafted.places, *sections["constants"]}:
        sections["constants"]["rater"] = f"{draft.site} rater"
        draft.note(f'Scores with no rater\'s name are by "{draft.site} rater".')


def settle_overlaps(
    listed: Sequence[Drafted], tables: Sequence[Drafted], newest: Sequence[str], draft: Draft
) -> list[Part]:
    """The parts of the `tables`, each after any that it corrects. The `listed` ones may have scores too."""
    tables = sorted(
        (own for own in tables if _is_usable(own, draft)), key=lambda own: _age(own, newest, draft)
    )
    cells = [(own, _cells(own)) for own in (*listed, *tables)]
    for (earlier, old), (later, new) in combinations(cells, 2):
        shared = old.keys() & new.keys() if later.part.kind in ("ratings", "subjects") else set()
        if not shared or earlier.block.sheet is later.block.sheet:
            continue
        # Two raters score much the same trials, and their sheets come together.
        is_pair = 2 * len(shared) > max(len(old), len(new))
        is_pair &= (earlier.block.sheet.file in newest) == (later.block.sheet.file in newest)
        is_pair &= not any(key.endswith(f" over {earlier.block.sheet.name}") for key in draft.answers)
        if not (is_pair and _are_raters(earlier, later, draft)):
            _settle(earlier, later, sum(old[key] != new[key] for key in shared), draft)
    kept = [own for own in tables if _place(own) not in draft.leave_out]
    for own in (own for own in kept if own.part.kind == "ratings"):
        name_rater(own, draft)
    return [own.part for own in kept]


def _is_usable(own: Drafted, draft: Draft) -> bool:
    if own.part.kind == "ratings" and not own.part.sections["scores"] and "score" not in own.given:
        draft.note(f"To state: which columns of {own.block.sheet.name} are scores.")
    elif not own.given & {"subject", "file"}:
        draft.note(f"To state: which column of {own.block.sheet.name} is the subject. It is not read.")
    else:
        return True
    return False


def _place(own: Drafted) -> str:
    sheet = own.block.sheet
    return sheet.file + (f"#{sheet.table.sheet}" if sheet.table.sheet else "")


def _age(own: Drafted, newest: Sequence[str], draft: Draft) -> tuple[object, ...]:
    name = unaccented(
        f"{PurePosixPath(own.block.sheet.file).with_suffix('')} {own.block.sheet.table.sheet}"
    ).strip()
    dated = [str(day) for day in find_date(name)[0].values()][:1]
    numbers = [int(digits[:9]) for digits in re.findall(r"\d+", name)]
    corrected = sum(key.startswith(f"{CORRECTS}{own.block.sheet.name} over ") for key in draft.answers)
    return own.block.sheet.file in newest, corrected, bool(LATER.search(name)), dated, numbers


def _cells(own: Drafted) -> Cells:
    """Each value under what it is of, as far as the table shows without the recordings."""
    table, sections = own.block.sheet.table, own.part.sections
    columns = {name: table.column(place) for name, place in own.places.items()}
    scores = sections["scores"] or {}
    places = {table.titles.index(title): fields for title, fields in scores.items()}
    if own.part.kind == "subjects":
        places = {place: {"task": name} for name, place in own.places.items() if name not in KEY}
    found: Cells = {}
    for place, fields in (places or {place: {} for place in list(own.block.scores)[:1]}).items():
        for n, text in enumerate(table.column(place)):
            row = sections["constants"] | {name: cells[n] for name, cells in columns.items()} | fields
            subject = own.subjects[n if len(own.subjects) > 1 else 0] if own.subjects else ""
            if text:
                row |= {"file": ""} if subject else {}
                key = id_key(subject), *(_standard(name, row.get(name, "")) for name in KEY)
                found[key] = plain(text).removesuffix(".0")
    return found


def _standard(name: str, text: str) -> object:
    if name == "visit":
        return visit_name(text) or plain(text)
    return "" if text.endswith(" rater") else value_of(text, name) or plain(text)


def _own_words(one: Drafted, other: Drafted) -> str:
    """Those of its name that the other's lacks."""
    mine, theirs = (
        re.findall(
            r"[^\W_]+", f"{PurePosixPath(own.block.sheet.file).with_suffix('')} {own.block.sheet.table.sheet}"
        )
        for own in (one, other)
    )
    own = [word for word in mine if word not in theirs and not SCORE_WORD.fullmatch(word.lower())]
    return " ".join(word for word in own if not re.fullmatch(RATER_WORDS, word.lower()))


def _are_raters(one: Drafted, other: Drafted, draft: Draft) -> bool:
    """Sheets that name no rater and differ by names, as scores_Smith and scores_Jones, are each a rater's."""
    names = _own_words(one, other), _own_words(other, one)
    if one.part.kind != "ratings" or any("rater" in own.given - own.assumed for own in (one, other)):
        return False
    if any(VERSION.search(unaccented(name)) or re.search(r"\d{4}", name) for name in names):
        return False
    titles = [list(map(joined, own.block.sheet.table.titles)) for own in (one, other)]
    if titles[0] != titles[1]:
        return False
    _name_both((one, other), names)
    draft.note(
        f"{one.block.sheet.name} and {other.block.sheet.name} were taken for the scores of two raters."
    )
    return True


def _name_both(tables: Sequence[Drafted], names: Sequence[str]) -> None:
    for own, name in zip(tables, names, strict=True):
        own.part.sections["constants"].setdefault("rater", name)
        own.assumed.add("rater")


def _settle(earlier: Drafted, later: Drafted, differing: int, draft: Draft) -> None:
    first, second = earlier.block.sheet.name, later.block.sheet.name
    answer = "later"
    if differing:
        choices = {"later": f"{second} corrects {first}", "earlier": f"Only {first} counts"}
        if later.part.kind == "ratings" and "rater" not in later.given | earlier.given:
            choices["raters"] = "They are by two raters"
        text = f"{first} and {second} disagree in {differing} of the values that they share. Which holds?"
        answer = draft.choose(f"{CORRECTS}{second} over {first}", text, choices)
    if answer == "later":
        later.part.settings["corrects"] = True
    elif answer == "earlier":
        draft.leave_out.append(_place(later))
    else:
        _name_both((earlier, later), [f"{draft.site} {_place(own)}" for own in (earlier, later)])
