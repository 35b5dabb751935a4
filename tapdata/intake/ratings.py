"""`ratings.csv`: the raters' scores, and the trials that they belong to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from tapdata.errors import InputError
from tapdata.intake import sheet
from tapdata.intake.files import locate
from tapdata.intake.manifest import Recording, Reject
from tapdata.intake.sheet import Row, read_sheet
from tapdata.schema import ids

REQUIRED = ("file", "side", "rater", "score")
OPTIONAL = ("task", "repeat")


@dataclass(frozen=True)
class Rating:
    trial_id: str
    rater_id: str
    score: int | None
    site_id: str
    file: str  # of the sheet
    line: int


def read_ratings(path: Path, recordings: Sequence[Recording], reject: Reject) -> list[Rating]:
    by_path = {path.parent / recording.file: recording for recording in recordings}
    found: dict[tuple[str, str], list[Rating]] = {}
    for row in read_sheet(path, REQUIRED, OPTIONAL):
        try:
            rater, score = row.name("rater"), row.integer("score", 0, 4)
            rating = Rating(_trial_id(row, by_path), rater, score, path.parent.name, path.name, row.line)
        except InputError as error:
            reject(error)
        else:
            found.setdefault((rating.trial_id, rater), []).append(rating)
    ratings = []
    for _, same in sorted(found.items()):
        first, *again = sorted(same, key=lambda rating: rating.score is None)
        if len({rating.score for rating in same} - {None}) > 1:
            lines = ", ".join(str(rating.line) for rating in same)
            for rating in same:
                reason = f'lines {lines} give different scores by "{first.rater_id}" for one trial. Keep one.'
                reject(InputError(path, reason, rating.line))
            continue
        ratings.append(first)
        for rating in again:
            reject(InputError(path, f"the same rating as on line {first.line}; it counts once.", rating.line))
    return ratings


def _trial_id(row: Row, recordings: Mapping[Path, Recording]) -> str:
    side, task = row.required_choice("side", sheet.SIDE), row.choice("task", sheet.TASK)
    repeat = row.integer("repeat", 1, 1000)
    if (recording := recordings.get(locate(row))) is None:
        raise row.error(f'"{row.name("file")}" has no accepted row in recordings.csv.')
    if side in recording.unnumbered_sides:
        raise row.error(f'a {side} row of "{recording.file}" was rejected, so the rated repeat is in doubt.')
    task = task or recording.task
    count = sum(request.side == side and task == recording.task for request in recording.requests)
    if (repeat or 1) > count:
        raise row.error(f'recordings.csv lists {count} {side} {task} trials for "{recording.file}".')
    if count > 1 and repeat is None:
        raise row.error(f'"{recording.file}" has {count} {side} trials. Say which in a column named repeat.')
    return ids.trial_id(recording.recording_id, task, side, repeat or 1)
