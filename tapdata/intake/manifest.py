"""`recordings.csv`: which files a site brings, whose they are, and which trials they hold."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from tapdata.errors import InputError
from tapdata.intake import sheet
from tapdata.intake.files import content_hash, locate
from tapdata.intake.sheet import Row, plain, read_sheet
from tapdata.intake.source import Source, identify
from tapdata.intake.text import MISSING
from tapdata.kinematics.request import Request, requests_for
from tapdata.schema import ids
from tapdata.schema.vocabulary import MEASURED_TASKS, SIDES

REQUIRED = ("file", "subject", "task", "side")
OPTIONAL = (
    *("visit", "medication", "stimulation", "diagnosis", "age", "sex"),
    *("format", "fps", "width", "height", "mirrored", "start_s", "end_s"),
)
DAY_S = 86_400

Reject = Callable[[InputError], None]


@dataclass(frozen=True)
class Recording:
    recording_id: str
    site_id: str
    file: str
    subject_id: str
    task: str
    source: Source
    mirrored: bool | None
    visit: str | None
    medication: str | None
    stimulation: str | None
    age_years: float | None
    diagnosis: str | None
    sex: str | None
    requests: list[Request] = field(compare=False)
    sha256: str = ""
    # Sides of which a repeat's row was rejected, so that the other repeats' numbers are in doubt.
    unnumbered_sides: tuple[str, ...] = ()

    def path(self, study: Path) -> Path:
        return study / "sites" / self.site_id / self.file


def read_manifest(path: Path, reject: Reject) -> list[Recording]:
    by_file: dict[str, list[tuple[Row, Recording]]] = {}
    refused: list[Row] = []
    for row in read_sheet(path, REQUIRED, OPTIONAL):
        try:
            recording = _parse(row)
        except InputError as error:
            reject(error)
            refused.append(row)
        else:
            by_file.setdefault(recording.file, []).append((row, recording))
    refused_by_file: dict[str, list[Row]] = {}
    for row in refused:
        with suppress(InputError):
            file = locate(replace(row, fault=None)).relative_to(path.parent).as_posix()
            refused_by_file.setdefault(file, []).append(row)
    merged = [
        whole
        for file, rows in sorted(by_file.items())
        if (whole := _merge(rows, refused_by_file.get(file, []), reject))
    ]
    return _settle_subjects(merged, path, reject)


def _parse(row: Row) -> Recording:
    site, path = row.path.parent, locate(row)
    subject, task = row.name("subject"), row.required_choice("task", sheet.TASK)
    side = row.required_choice("side", sheet.SIDE_OR_BOTH)
    if task not in MEASURED_TASKS:
        raise row.error(f"the task {task} is not measured by this release, only {', '.join(MEASURED_TASKS)}.")
    start_s, end_s = row.number("start_s", 0, DAY_S), row.number("end_s", 0, DAY_S)
    if end_s is not None and end_s <= (start_s or 0):
        raise row.error("end_s is not after start_s.")
    size = row.integer("width", 16, 20_000), row.integer("height", 16, 20_000)
    source = identify(path, plain(row.text("format") or "") or None, row.number("fps", 1, 2000), *size)
    if side == "both" and source.format != "video":
        raise row.error(f"a {source.format} file holds one hand and does not say which. State left or right.")
    file = path.relative_to(site).as_posix()
    mirrored = row.choice("mirrored", sheet.YES_NO)
    return Recording(
        recording_id=ids.recording_id(site.name, file),
        site_id=site.name,
        file=file,
        subject_id=subject,
        task=task,
        source=source,
        mirrored=None if mirrored is None else mirrored == "yes",
        visit=row.text("visit"),
        medication=row.choice("medication", sheet.STATE),
        stimulation=row.choice("stimulation", sheet.STATE),
        age_years=row.number("age", 0, 125),
        diagnosis=row.text("diagnosis"),
        sex=row.choice("sex", sheet.SEX),
        requests=requests_for(side, start_s, end_s),
    )


def _merge(rows: list[tuple[Row, Recording]], refused: list[Row], reject: Reject) -> Recording | None:
    """One file's rows as one recording. If they contradict each other, none is believed."""
    first_row, first = rows[0]
    facts = {}
    for fact in fields(Recording):
        stated = {getattr(item, fact.name) for _, item in rows if fact.compare} - {None}
        if len(stated) > 1:
            lines = ", ".join(str(row.line) for row, _ in rows)
            what = "format, fps or size" if fact.name == "source" else fact.name
            for row, _ in rows:
                reject(row.error(f'lines {lines} give "{first.file}" different values of {what}.'))
            return None
        if stated:
            facts[fact.name] = stated.pop()
    requests: list[Request] = []
    for row, item in rows:
        if any(new.side == old.side and new.overlaps(old) for new in item.requests for old in requests):
            reject(
                row.error("an earlier row has this file and side. Repeats need their own start_s and end_s.")
            )
            refused = [*refused, row]
        else:
            requests += item.requests
    facts["unnumbered_sides"] = tuple(
        side for side in SIDES if any(_may_be_repeat(row, first.task, side) for row in refused)
    )
    facts["sha256"] = content_hash(first_row.path.parent / first.file)
    return replace(
        first, **facts, requests=sorted(requests, key=lambda request: (request.span, request.side))
    )


def _may_be_repeat(row: Row, task: str, side: str) -> bool:
    """Whether a rejected row, as far as it can be read, gives bounds for that task and side."""
    return (
        any(row.cells.get(bound, "").casefold() not in MISSING for bound in ("start_s", "end_s"))
        and sheet.TASK.get(plain(row.cells.get("task", "")), task) == task
        and sheet.SIDE.get(plain(row.cells.get("side", "")), side) == side
    )


def _settle_subjects(recordings: list[Recording], path: Path, reject: Reject) -> list[Recording]:
    """Give all of a subject's recordings one diagnosis and sex: null where the rows disagree."""
    by_subject: dict[str, list[Recording]] = {}
    for recording in recordings:
        by_subject.setdefault(recording.subject_id, []).append(recording)
    settled = []
    for subject, own in by_subject.items():
        facts: dict[str, Any] = {}
        for fact in ("diagnosis", "sex"):
            stated = sorted({getattr(recording, fact) for recording in own} - {None})
            agreed = len({value.casefold() for value in stated}) == 1
            facts[fact] = stated[0] if agreed else None
            if stated and not agreed:
                reason = (
                    f'subject "{subject}" has more than one {fact} ({", ".join(stated)}), so it is left null.'
                )
                reject(InputError(path, reason))
        settled += [replace(recording, **facts) for recording in own]
    return settled
