"""The fields that no column gives: taken from names where those show them, else left open."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from tapdata.errors import InputError
from tapdata.intake import words
from tapdata.intake.draft.part import Part
from tapdata.intake.pose import NEEDS_SIZE
from tapdata.intake.readers.clock import NEEDS_FPS
from tapdata.intake.source import read_recording
from tapdata.plugins import Source
from tapdata.schema.vocabulary import GLOBAL_ITEM

IN_NAMES = {"task": words.TASK, "side": words.SIDE, "medication": words.STATE}


def fill_gaps(part: Part, names: Sequence[str], recordings: Mapping[Path, str]) -> None:
    """Take from the files' or the table's name what no column gives, and say what is still lacking."""
    lookaheads = ""
    for name, spellings in IN_NAMES.items():
        if name not in part.given and names and (used := _spellings_in(names, spellings)):
            lookaheads += f"(?=.*(?<![a-z])(?P<{name}>{'|'.join(used)})(?![a-z]))"
            part.given.add(name)
    if lookaheads:
        part.sections["patterns"]["file"] = f"^{lookaheads}"
    if "medication" in lookaheads:
        part.doubts.append("whether on and off in the names mean medication, as was taken, or stimulation.")
    rated = {own.get("task") for own in part.sections["scores"].values()} - {GLOBAL_ITEM}
    if "task" not in part.given and len(rated) == 1 and None not in rated:
        part.sections["constants"]["task"] = rated.pop()
    elif "task" not in part.given and (task := _meaning_in(part.name, words.TASK)):
        part.sections["constants"]["task"] = task
        part.doubts.append("whether the task is the one that the table's name suggests.")
    elif "task" not in part.given:
        part.leave_open("constants", "task", "finger_tapping", "the task.")
    if "subject" not in part.given and names:
        example = "(?P<subject>[^/_]+)_[^/]*$"
        part.leave_open(
            "patterns", "file", example, f'the subject. Say where it is in a name such as "{names[0]}".'
        )
        if lookaheads:
            part.open_lines[-1] = "patterns", "file", f"^{lookaheads}.*?{example}"
            part.doubts[-1] += " The pattern in the comment then replaces the one above it."
    elif "subject" not in part.given:
        part.leave_open(
            "",
            "templates",
            {"subject": "row-{row}"},
            "the subject. If there are no ids, each row can be a person, though folds may then leak.",
        )
    if "side" not in part.given:
        if part.kind == "recordings" and "signal" not in recordings.values():
            part.sections["constants"]["side"] = "both"
            part.doubts.append("the side. With both, each side that taps is found.")
        else:
            part.leave_open(
                "constants", "side", "unknown" if part.kind == "features" else "right", "the side."
            )
    _ask_readers(part, recordings)


def from_table_name(part: Part, name: str) -> None:
    """A table of ratings may be of one task, side or state, and say so only in its name."""
    for field, spellings in IN_NAMES.items():
        stated = field in part.given or any(field in rated for rated in part.sections["scores"].values())
        if not stated and (value := _meaning_in(name, spellings)):
            part.sections["constants"][field] = value
            part.doubts.append(f"whether all its scores have the {field} {value}, as its name suggests.")


def _meaning_in(name: str, spellings: Mapping[str, str]) -> str | None:
    used = _spellings_in([name], spellings)
    return spellings[used[0].replace("[ _-]", "_")] if used else None


def _spellings_in(names: Sequence[str], spellings: Mapping[str, str]) -> list[str]:
    """The spellings that the names use, as expressions, if each name has exactly one meaning."""
    expressions = {own.replace("_", "[ _-]"): word for own, word in spellings.items() if own[0].isalpha()}
    used = set()
    for name in names:
        found = {own for own in expressions if re.search(f"(?<![a-z])({own})(?![a-z])", name, re.IGNORECASE)}
        if len({expressions[own] for own in found}) != 1:
            return []
        used |= found
    return sorted(used, key=lambda own: (-len(own), own))


def _ask_readers(part: Part, recordings: Mapping[Path, str]) -> None:
    """Read one file of each format, to learn what it needs to be told."""
    for format, path in {format: path for path, format in recordings.items() if format != "video"}.items():
        for source, need, lines, doubt in (
            (
                Source(format, None, 16, 16),
                NEEDS_FPS,
                {"fps": 30},
                "the frame rate, which the files do not hold.",
            ),
            (
                Source(format, 30),
                NEEDS_SIZE,
                {"width": 1920, "height": 1080},
                "the video's size, which normalised coordinates need.",
            ),
        ):
            try:
                read_recording(path, source)
            except InputError as error:
                if error.reason == need and not part.given & lines.keys():
                    part.open_lines += [("constants", *line) for line in lines.items()]
                    part.doubts.append(doubt)
                    part.given |= lines.keys()
