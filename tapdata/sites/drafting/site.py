"""A whole folder's draft: its tables are skimmed, its paths read in their light, then the tables mapped."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath

from tapdata.errors import InputError
from tapdata.schema.tasks import TASKS
from tapdata.sheets.dates import find_date
from tapdata.sheets.phrases import value_of
from tapdata.sheets.text import unaccented
from tapdata.sites.drafting.columns import filled
from tapdata.sites.drafting.document import Draft, some
from tapdata.sites.drafting.drafted import Drafted, Recorded
from tapdata.sites.drafting.evidence import Evidence
from tapdata.sites.drafting.fields import therapy_of
from tapdata.sites.drafting.headers import sheets_of
from tapdata.sites.drafting.listed import draft_listed
from tapdata.sites.drafting.overlaps import settle_overlaps
from tapdata.sites.drafting.parts import table_part
from tapdata.sites.drafting.paths import THERAPIES
from tapdata.sites.drafting.recordings import draft_recordings
from tapdata.sites.drafting.subjects import ENDS_IN_SIDE
from tapdata.sites.drafting.survey import Survey, code_page, survey
from tapdata.sites.drafting.tables import Block, blocks_of
from tapdata.sites.folder import WAITING
from tapdata.sites.names import Names
from tapdata.sites.site_yaml import NAMES

EXPLANATORY = re.compile(
    r"legende?|leyenda|key|notes?|read ?me|info|instructions|code ?book|(data )?dictionary"
)
MAX_ALIKE = 3  # Of files with one header, so many are tried as tables.


class Drafter:
    """Looks through a folder once, and drafts it again after each answer.

    `unread` limits the draft to those files, beside the `recorded` ones that a mapping takes already.
    """

    def __init__(
        self, folder: Path, unread: Sequence[str] | None = None, recorded: Sequence[dict[str, str]] = ()
    ) -> None:
        self._folder, self._names, self._recorded = folder, Names(folder), list(recorded)
        files = [
            file
            for file in (self._names.files if unread is None else unread)
            if file.casefold() not in NAMES and not file.startswith(f"{WAITING}/")
        ]
        self._survey: Survey = survey(folder, files)
        self._encoding = code_page(folder, [file for own in self._survey.tables for file in own[:MAX_ALIKE]])
        self._problems: list[str] = []
        self._files = {*self._survey.recordings, *(row["file"] for row in recorded)}
        self._blocks = [block for own in self._survey.tables for block in self._read(own)]

    def _read(self, alike: Sequence[str]) -> Iterator[Block]:
        is_known = False
        for n, file in enumerate(alike):
            if n >= MAX_ALIKE and not is_known:
                return
            try:
                for sheet in sheets_of(self._folder, file, self._encoding):
                    for block in blocks_of(sheet, self._files, self._names):
                        is_known |= bool(block.kind)
                        yield block
            except InputError as error:
                self._problems.append(f"{file} cannot be read: {error.reason}")

    def draft(self, answers: Mapping[str, str], newest: Sequence[str] = ()) -> Draft:
        """`newest` are the files of the last delivery, whose tables may correct the others."""
        draft = Draft(self._folder.name, dict(answers), notes=list(self._problems), encoding=self._encoding)
        if self._encoding:
            draft.note(
                f"Tables that are not Unicode were read in the code page {self._encoding}. Check the accents."
            )
        evidence, recorded = _evidence(self._blocks), Recorded(list(self._recorded))
        evidence.ids |= recorded.values("subject")
        formats = dict(self._survey.recordings)
        listed: list[Drafted] = []
        for block in (block for block in self._blocks if block.kind in ("recordings", "features")):
            for own, rows in draft_listed(self._folder, block, self._survey.recordings, evidence, draft):
                listed.append(own)
                recorded.rows += rows
            if block.kind == "recordings":
                formats = {file: own for file, own in formats.items() if file not in block.files.values()}
        if formats and len(formats) < len(self._survey.recordings):
            draft.note(
                f"To state: whose {some(list(formats), 3)} are. Add them to the table that lists the others."
            )
        elif formats:
            recorded.rows += draft_recordings(self._folder, formats, evidence, draft).values()
        drafted = [
            table_part(block, recorded, draft)
            for block in self._blocks
            if block.kind in ("ratings", "subjects")
        ]
        draft.parts += settle_overlaps(listed, drafted, newest, draft)
        self._tell_leftovers(draft)
        return draft

    def _tell_leftovers(self, draft: Draft) -> None:
        left = [block.sheet for block in self._blocks if not block.kind]
        if notes := [sheet for sheet in left if EXPLANATORY.fullmatch(unaccented(sheet.table.sheet))]:
            draft.leave_out += [f"{sheet.file}#{sheet.table.sheet}" for sheet in notes]
            draft.note(f"Left out, as explanations: {some([sheet.name for sheet in notes])}.")
        if unknown := [sheet.name for sheet in left if sheet not in notes]:
            draft.note(
                f"To state: what {some(list(dict.fromkeys(unknown)), 3)} holds. Map it, with its format if "
                "it is "
                "a recording, or list it under leave_out. Features of the same trials need a site of their "
                "own."
            )
        if others := self._survey.others:
            draft.note(f"To state: what {some(others, 3)} hold. They are in no format that was recognised.")
        if documents := self._survey.documents:
            draft.leave_out += sorted({f"**/*{PurePosixPath(file).suffix.lower()}" for file in documents})
            draft.note(f"Documents and pictures are left out: {some(documents, 3)}.")
        if not any(part.kind in ("recordings", "features") for part in draft.parts) and not self._recorded:
            draft.note("To state: where the data is. No recording, and no table of features, could be taken.")


def _evidence(blocks: Sequence[Block]) -> Evidence:
    found = Evidence()
    for block in (block for block in blocks if block.kind):
        table = block.sheet.table
        ids = block.cells("subject") | block.cells("id") if "subject" not in block.options else set()
        ids |= {text for place in block.options.get("subject", ()) for text in filled(table, place)}
        if not ids and not block.files and block.others[:1] == [block.places[0]]:
            ids = set(filled(table, block.places[0]))
        if "subject" in block.options:  # Beside the people's names, the plain "ID" is the one in the paths.
            ids |= {text for text in block.cells("id") if not text.isdecimal() or text.startswith("0")}
        is_sided = all(re.match(ENDS_IN_SIDE, text, re.IGNORECASE) for text in ids)
        found.ids |= (
            {re.sub(ENDS_IN_SIDE, r"\1", text, flags=re.IGNORECASE) for text in ids} if is_sided else ids
        )
        said = [block.context, *(own.fields for own in block.scores.values())]
        found.visits |= block.cells("visit") | {own["visit"] for own in said[1:] if "visit" in own}
        found.has_dates |= "visit_date" in block.options or any(
            find_date(text)[0] for text in block.cells("visit")
        )
        found.has_repeats |= "repeat" in block.options or any("repeat" in own for own in said)
        named = {
            therapy_of(table.titles[place], filled(table, place))
            for place in block.options.get("state", ())
            if _has_states(block, place)
        }
        found.therapies |= {name for name in THERAPIES if name in named or any(name in own for own in said)}
        if block.scores:
            tasks = {own.get("task") for own in said} | {
                value_of(text, "task") for text in block.cells("task")
            }
            found.tasks |= {task for task in TASKS if task in tasks}
    return found


def _has_states(block: Block, place: int) -> bool:
    return any(value_of(text, name) for text in set(filled(block.sheet.table, place)) for name in THERAPIES)
