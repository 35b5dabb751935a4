"""A table's columns as fields of its part, with their codes and spellings."""

import re
from collections.abc import Mapping, Sequence

from tapdata.sheets import words
from tapdata.sheets.lexicon import SIDE_PAIRS
from tapdata.sheets.numbers import parse_number
from tapdata.sheets.phrases import facts_of, value_of
from tapdata.sheets.text import plain, unaccented
from tapdata.sheets.visit_names import UNIT_DAYS
from tapdata.sites.drafting.columns import filled, joined, legend, title_of
from tapdata.sites.drafting.context import AVERAGE, meaning_of
from tapdata.sites.drafting.document import Draft, Part, some
from tapdata.sites.drafting.headers import Sheet
from tapdata.sites.drafting.path_words import words_of
from tapdata.sites.drafting.paths import THERAPIES

VOCABULARY = {"sex": words.SEX, "handedness": words.HANDEDNESS}
PAIRS = {"side": ("left", "right"), "medication": ("off", "on"), "stimulation": ("off", "on")}
# Initials that are plain only beside their partner. In Spanish, M is a woman.
SEX_PAIRS = (("m", "h"), ("f", "h"), ("k", "m"), ("z", "m"), ("d", "u"))
YES = {"yes": True, "y": True, "true": True, "no": False, "n": False, "false": False}


def therapy_of(title: str, cells: Sequence[str]) -> str | None:
    """The one that a column of states names, in its title or its cells."""
    if re.search("dbs|stim", own := unaccented(title)):
        return "stimulation"
    if re.search("med|dopa|drug|pdstate", own):
        return "medication"
    named = {name for text in set(cells) for name, _ in facts_of(text) or ()}
    return next((name for name in THERAPIES if name in named), None)


def state_columns(
    sheet: Sheet, places: Sequence[int], recorded: Sequence[str], draft: Draft
) -> dict[str, int]:
    """`recorded` are the therapies whose states the recordings have."""
    table, found, bare = sheet.table, dict[str, int](), []
    for place in places:
        cells = filled(table, place)
        is_plain = any(value_of(text, name) for text in set(cells) for name in THERAPIES) or legend(
            table.titles[place]
        )
        therapy = therapy_of(table.titles[place], cells)
        # "DBS: yes" and "Status: 2" tell of no state, unless the recordings have one to match.
        if is_plain or (cells and (therapy in recorded if therapy else recorded) and len(places) == 1):
            found.setdefault(therapy, place) if therapy else bare.append(place)
    for place in bare[:1]:
        found[bare_therapy(sheet, [name for name in THERAPIES if name not in found], recorded, draft)] = place
    return found


def bare_therapy(sheet: Sheet, free: Sequence[str], recorded: Sequence[str], draft: Draft) -> str:
    fitting = [name for name in free if name in recorded]
    named = therapy_of(f"{sheet.file} {sheet.table.sheet}", ())
    if len(free) == 1 or len(fitting) == 1:
        return (fitting or free)[0]
    if fitting or named == "stimulation" or therapy_of(draft.site, ()) == "stimulation":
        return draft.choose(f"therapy in {sheet.name}", f"What is on or off in {sheet.name}?", THERAPIES)
    draft.note(f"ON and OFF in {sheet.name} were taken for the medication's state, not a stimulator's.")
    return "medication"


def map_fields(part: Part, sheet: Sheet, places: Mapping[str, int], draft: Draft) -> None:
    table = sheet.table
    for name, place in places.items():
        title, cells = title_of(table, place), sorted(set(filled(table, place)))
        values = _spellings(name, title, cells)
        unknown = [text for text in cells if not _is_read(name, values.get(text, text))]
        if name in PAIRS and len(unknown) == len(cells) in (1, 2):
            values = _ask_codes(name, cells, f'"{title}" of {sheet.name}', draft)
        elif unknown and name in VOCABULARY and len(unknown) == len(cells):
            part.open_lines += [("columns", name, title), ("values", name, dict.fromkeys(unknown[:10], "?"))]
            draft.note(
                f'To state: what {some(unknown)} mean in "{title}" of {sheet.name}. Until then it is not '
                f"the {name}."
            )
            continue
        elif unknown and name != "task":
            draft.note(f'To state: what {some(unknown)} mean in "{title}" of {sheet.name}, under values.')
        if values:
            part.sections["values"][name] = values
        if name == "visit" and joined(title) in UNIT_DAYS:
            part.sections["templates"]["visit"] = f"{title} {{{title}}}"
        else:
            part.sections["columns"][name] = title
        if name == "years_since_diagnosis" and not re.search("year|yr|jahr|ano", unaccented(title)):
            _check_years(part, title, cells, sheet, draft)
        if name == "rater":
            draft.raters |= {text: "average" for text in cells if AVERAGE.fullmatch(unaccented(text))}
    if "visit" in places:
        _split_visits(part, title_of(table, places["visit"]), set(filled(table, places["visit"])))


def _is_read(name: str, text: str) -> bool:
    if name in VOCABULARY:
        return plain(text) in VOCABULARY[name]
    if name in THERAPIES:
        return any(value_of(text, therapy) for therapy in THERAPIES)
    return name not in ("task", "side") or bool(value_of(text, name)) or plain(text) in ("unknown", "auto")


def _spellings(name: str, title: str, cells: Sequence[str]) -> dict[str, str]:
    if codes := legend(title):
        return {text: codes[key] for text in cells if (key := text.removesuffix(".0")) in codes}
    small = {unaccented(text): text for text in cells}
    pairs = {"side": (SIDE_PAIRS, PAIRS["side"]), "sex": (SEX_PAIRS, ("female", "male"))}
    for pair in pairs[name][0] if name in pairs else ():
        if small.keys() == set(pair):
            return {small[own]: meaning for own, meaning in zip(pair, pairs[name][1], strict=True)}
    if name == "sex" and joined(title) == "sexo" and small.keys() == {"v", "m"}:
        return {small["v"]: "male", small["m"]: "female"}
    if (
        name == "diagnosis"
        and small
        and small.keys() <= YES.keys()
        and re.search("diagnosed|pd", title.lower())
    ):
        return {text: "PD" if YES[own] else "control" for own, text in small.items()}
    return {}


def _ask_codes(name: str, cells: Sequence[str], where: str, draft: Draft) -> dict[str, str]:
    options = {
        f"{a} {b}": dict(zip(cells, (a, b), strict=False)) for a, b in (PAIRS[name], PAIRS[name][::-1])
    }
    choices = {
        key: ", and ".join(f"{text} is {to}" for text, to in own.items()) for key, own in options.items()
    }
    return options[
        draft.choose(f"{name} codes {' '.join(cells)}", f"What do the codes in {where} mean?", choices)
    ]


def _check_years(part: Part, title: str, cells: Sequence[str], sheet: Sheet, draft: Draft) -> None:
    if "month" in title.lower():
        part.settings["units"] = {"years_since_diagnosis": "months"}
    elif max((parse_number(text) or 0 for text in cells), default=0) > 40:
        del part.sections["columns"]["years_since_diagnosis"]
        part.open_lines += [
            ("columns", "years_since_diagnosis", title),
            ("", "units", {"years_since_diagnosis": "months"}),
        ]
        draft.note(f'To state: the unit of "{title}" in {sheet.name}. Its values are too large for years.')
    else:
        draft.note(f'"{title}" in {sheet.name} was taken for the years since diagnosis.')


def _split_visits(part: Part, title: str, cells: set[str]) -> None:
    """A visit such as `V1 OFF`, or REDCap's `baseline_off_arm_1`, holds the state too."""
    meanings = {text: meaning_of(re.sub(r"_arm_\d+$", "", text)).fields for text in sorted(cells)}
    states = {text: own.get("medication") or own.get("state") for text, own in meanings.items()}
    if any(states.values()) and not part.sections["columns"].keys() & THERAPIES.keys():
        part.sections["columns"]["medication"] = title
        part.sections["values"]["medication"] = {text: state or "" for text, state in states.items()}
        stated = [text for text in meanings if states[text]]
        part.sections["values"]["visit"] = {text: _without_state(text) for text in stated}


def _without_state(text: str) -> str:
    for word in reversed(words_of(text)):
        if word.kind in ("state", "medication"):
            text = text[: word.start].rstrip(" _-(") + text[word.end :].lstrip(")")
    return re.sub(r"^(ses|_arm_\d+)$", "", text).strip(" _-")
