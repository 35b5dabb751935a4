"""A table's part of the draft, once the recordings are known."""

import re

from tapdata.schema.site import ALL_FIELDS, FIELDS, ON_REQUEST
from tapdata.schema.vocabulary import GLOBAL_ITEM
from tapdata.sheets.text import plain, unaccented
from tapdata.sites.drafting.columns import filled, joined, title_of
from tapdata.sites.drafting.document import Draft, Part, some
from tapdata.sites.drafting.drafted import Drafted, Recorded
from tapdata.sites.drafting.evidence import Evidence, matched_ids
from tapdata.sites.drafting.family import follows
from tapdata.sites.drafting.fields import bare_therapy, map_fields, state_columns
from tapdata.sites.drafting.path_words import words_of
from tapdata.sites.drafting.paths import THERAPIES
from tapdata.sites.drafting.ratings import finish_ratings, map_scores
from tapdata.sites.drafting.subjects import map_subject, subject_column
from tapdata.sites.drafting.tables import Block, is_clinical
from tapdata.sites.imported import is_numeric

IDENTIFYING = re.compile(
    r"name|nombre|apellido|^nom$|prenom|cognome|initials|birth|^dob$|geburt|nacimiento|naissance|nascita"
    r"|address|adresse|direccion|street|postcode|zip|phone|telefon|mail|mrn|nhs|ssn|insurance|hospital(no|number|id)"
)


def table_part(block: Block, recorded: Recorded, draft: Draft) -> Drafted:
    sheet, options, kind = block.sheet, block.options, str(block.kind)
    part = Part(kind, dict(sheet.settings))
    known = recorded.values("subject") if kind in ("ratings", "subjects") else set()
    by_file = bool(block.files) and kind == "ratings"
    if by_file:  # Its subjects only check its files.
        subject = next((n for n in options.get("subject", ()) if set(filled(sheet.table, n)) & known), None)
    else:
        subject = subject_column(sheet, options, block.others, known, draft)
    if subject is None and kind == "ratings" and not by_file and not recorded.rows:
        subject = next(iter(options.get("file", ())), None)
    places = _places(block, subject, recorded)
    places |= state_columns(sheet, options.get("state", ()), recorded.therapies, draft)
    drafted = Drafted(block, part, [], places)
    if subject is not None:
        groups = [place for name in ("centre", "group", "diagnosis") for place in options.get(name, ())]
        drafted.subjects = map_subject(part, sheet, subject, groups, known, draft)
        _fill_down(drafted, subject)
    elif not by_file and (owner := _owner(block, known)):
        part.sections["constants"]["subject"], drafted.subjects = owner, [owner]
    map_fields(part, sheet, places, draft)
    map_scores(drafted, recorded, draft)
    _map_context(drafted, recorded, draft)
    if kind == "ratings":
        finish_ratings(drafted, recorded, by_file, draft)
    _ignore(drafted, subject, draft)
    return drafted


def _allowed(block: Block) -> set[str]:
    kind = str(block.kind)
    return {*FIELDS[kind], *ON_REQUEST[kind], *(("rater", "round") if block.scores else ())}


def _places(block: Block, subject: int | None, recorded: Recorded) -> dict[str, int]:
    """Each field's column, but for the subject, the states and the scores."""
    options, table, allowed = block.options, block.sheet.table, _allowed(block) - {"subject"}
    places = {name: own[0] for name, own in options.items() if name in allowed and own[0] != subject}
    if block.kind == "subjects" and "side" in options and joined(table.titles[options["side"][0]]) == "hand":
        places.setdefault("handedness", options["side"][0])
    if block.kind == "ratings":
        if not block.files and subject is not None and plain(block.sheet.file) != "ratings.csv":
            places.pop("file", None)
        scored = [own.fields for own in block.scores.values()]
        if scored and all("side" in own or own.get("task") == GLOBAL_ITEM for own in scored):
            places.pop("side", None)
    # With no name for it, the date is the visit.
    if "visit_date" in places and "visit" not in places and block.kind != "subjects":
        are_several = subject is None or not follows(
            table.column(places["visit_date"]), table.column(subject)
        )
        is_untimed = not recorded.values("visit") and not recorded.values("visit_date")
        if block.kind != "ratings" or (is_untimed and are_several and not block.files):
            places["visit"] = places.pop("visit_date")
    return places


def _map_context(drafted: Drafted, recorded: Recorded, draft: Draft) -> None:
    """What no column gives, the table's name or title may."""
    block, allowed = drafted.block, _allowed(drafted.block)
    if block.kind == "subjects":
        allowed = {"visit"} if drafted.places.keys() & {"visit_date", *THERAPIES} else set()
    for name, value in block.context.items():
        if name == "state" and "medication" in allowed and not drafted.given & THERAPIES.keys():
            name = bare_therapy(block.sheet, list(THERAPIES), recorded.therapies, draft)
        is_wanted = name in allowed and name not in drafted.given
        if is_wanted and (name != "visit" or _is_recorded_visit(value, block, recorded)):
            drafted.part.sections["constants"][name] = value
            draft.note(f"By its name or title, all of {block.sheet.name} has the {name} {value}.")
    if "average" in block.context and "rater" in allowed - drafted.given:
        rater = drafted.part.sections["constants"]["rater"] = (
            f"{draft.site} {block.context['average'].lower()}"
        )
        draft.raters[rater] = "average"


def _is_recorded_visit(text: str, block: Block, recorded: Recorded) -> bool:
    """In "scores_v2", or with an export's date, the name tells of no visit."""
    if visits := recorded.values("visit"):
        return Evidence(visits=visits).has_visit(text)
    return block.kind != "ratings" and (
        text == block.sheet.table.sheet or not re.fullmatch(r"[vV]\d+|.*\d{4}.*", text)
    )


def _owner(block: Block, known: set[str]) -> str | None:
    """The one subject that a table's path, sheet or title names."""
    names = [*block.sheet.file.rpartition(".")[0].split("/"), block.sheet.table.sheet, *block.sheet.titles]
    ids = frozenset(map(unaccented, known))
    texts = {
        word.text
        for name in names
        for word in words_of(name, ids)
        if not word.text.isdecimal() or word.text in names
    }
    found = {
        matched_ids([text], known).get(text) for text in texts if not re.fullmatch(r"(?i)sheet\d+", text)
    } - {None}
    return found.pop() if len(found) == 1 else None


def _fill_down(drafted: Drafted, subject: int) -> None:
    """An id may be typed once above all its rows. One that is lacking here and there is not filled."""
    table = drafted.block.sheet.table
    rows = [cells for _, cells in table.lines if sum(map(bool, cells)) > 1]
    lacking = [n for n, cells in enumerate(rows) if subject >= len(cells) or not cells[subject]]
    ids = filled(table, subject)
    if lacking and lacking[0] > 0 and 3 * len(lacking) >= len(rows) and len(set(ids)) == len(ids):
        others = [
            place
            for name, place in drafted.places.items()
            if name in ("visit", "visit_date", *THERAPIES, "task", "rater")
        ]
        gappy = [place for place in sorted(others) if "" in table.column(place)]
        drafted.part.settings["fill_down"] = [title_of(table, place) for place in (subject, *gappy)]


def _ignore(drafted: Drafted, subject: int | None, draft: Draft) -> None:
    """Columns that would be taken for a field, a feature or an attribute, and should not."""
    block, part = drafted.block, drafted.part
    table, sections = block.sheet.table, part.sections
    used = {*sections["columns"].values(), *sections["scores"], *sections["patterns"]}
    unused = {
        title: place
        for place, title in enumerate(table.titles)
        if title and title not in used and place != subject
    }
    auto = {*ALL_FIELDS, "block"} - drafted.given | {"score"}
    ignored = [
        title
        for title in unused
        if plain(title) in auto and (part.kind != "subjects" or plain(title) in FIELDS["subjects"])
    ]
    if part.kind == "features":
        titled = {place for own in block.options.values() for place in own} | block.scores.keys()
        clinical = [
            title
            for title, place in unused.items()
            if (is_clinical(title) or place in titled) and is_numeric(filled(table, place))
        ]
        ignored += clinical
        draft.note("In a table of features, each column of numbers is one, unless it is listed under ignore.")
    elif part.kind == "subjects":
        private = [title for title in unused if IDENTIFYING.search(joined(title))]
        ignored += private
        if private:
            draft.note(f"In {block.sheet.name}, {some(private)} could identify a person, and are not stored.")
    if ignored:
        part.settings["ignore"] = list(dict.fromkeys(ignored))
    drafted.places = {name: place for name, place in drafted.places.items() if name in drafted.given}
