"""A first `site.yaml` from what a folder holds. What it cannot tell, it says in comments."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from tapdata.errors import InputError
from tapdata.formats.clock import NEEDS_FPS
from tapdata.formats.files import contents, locate
from tapdata.formats.pose import NEEDS_SIZE
from tapdata.formats.source import find_recordings, read_recording
from tapdata.plugins import Source
from tapdata.schema.site import FIELDS
from tapdata.schema.tasks import DEFAULT_TASK
from tapdata.schema.vocabulary import GLOBAL_ITEM
from tapdata.sheets import words
from tapdata.sheets.table import SUFFIXES, Table, read_tables
from tapdata.sheets.text import plain
from tapdata.sites import draft_columns
from tapdata.sites.draft_columns import Part, map_scores, score_columns
from tapdata.sites.imported import NOT_A_MEASURE, is_numeric
from tapdata.sites.site_yaml import PPMI_SCORES

MIN_FEATURES = 3

IN_NAMES = {"task": words.TASK, "side": words.SIDE, "medication": words.STATE}


def draft(folder: Path) -> tuple[str, list[str]]:
    """The file's text, and what could not be told."""
    recordings = find_recordings(folder)
    parts: list[Part] = []
    doubts = []
    for path in sorted(contents(folder), key=lambda path: plain(path.stem) not in FIELDS):
        if path.suffix.lower() in SUFFIXES and path.is_file() and path not in recordings:
            name = path.relative_to(folder).as_posix()
            try:
                tables = read_tables(path, draft_columns.KNOWN_TITLES, sheet="*")
            except InputError as error:
                doubts.append(f"{name}: {error.reason}")
                continue
            for table in tables:
                if part := _table_part(folder, name, table, recordings, parts):
                    parts.append(part)
                else:
                    doubts.append(f"{' '.join([name, table.sheet]).strip()}: what it holds. It is left out.")
    if not any(part.kind == "recordings" for part in parts):
        parts += _file_parts(folder, recordings)
    if not any(part.kind != "ratings" for part in parts):
        doubts.append(
            "where the data is: no recording in a known format, and no table of features, was found."
        )
    doubts += [f"{part.name}: {doubt}" for part in parts for doubt in part.doubts]
    lines = [
        "# Drafted by `tapdata site add`. Check it, finish the lines that are comments, "
        "then use `tapdata validate`."
    ]
    lines += [f"# Could not tell: {' '.join(doubt.split())}" for doubt in doubts]
    for kind in FIELDS:
        if own := [part for part in parts if part.kind == kind]:
            lines += ["", f"{kind}:"]
            lines += [f"  {' ' if n else '-'} {line}" for part in own for n, line in enumerate(part.lines())]
    return "\n".join(lines) + "\n", doubts


def _table_part(
    folder: Path, name: str, table: Table, recordings: Mapping[Path, str], before: Sequence[Part]
) -> Part | None:
    settings = {"table": name} | ({"sheet": table.sheet} if table.sheet else {})
    titles = set(map(plain, table.titles))
    if "patno" in titles and titles & set(map(plain, PPMI_SCORES)):
        return Part("ratings", name, settings | {"preset": "ppmi"})
    places = {field: own[0] for field, own in draft_columns.candidates(table).items()}
    listed: list[Path] = []
    for place in range(len(table.titles)):
        if found := _listed(folder, draft_columns.filled(table, place), recordings):
            places["file"], listed = place, found
            break
    scores = score_columns(table, [place for field, place in places.items() if field != "score"])
    measures = [
        title
        for place, title in enumerate(table.titles)
        if title and place not in (*places.values(), *scores) and not NOT_A_MEASURE.fullmatch(plain(title))
        if (cells := draft_columns.filled(table, place))
        and is_numeric(cells)
        and len(set(cells)) > min(5, len(cells) / 2)
    ]
    is_redcap = bool(titles & {"redcap_event_name", "event_name", "redcap_repeat_instance"})
    if plain(Path(name).stem) in FIELDS:
        kind = plain(Path(name).stem)
    elif (
        len(measures) >= max(MIN_FEATURES, len(scores))
        and not is_redcap
        and (not listed or "subject" in places)
    ):
        kind = "features"
    elif (
        listed
        and "rater" not in places
        and ("subject" in places or not scores)
        and all(part.kind != "recordings" for part in before)
    ):
        kind = "recordings"
    elif any(rated is not None for rated in scores.values()):
        kind = "ratings"
    else:
        return None
    part = Part(kind, name, settings)
    if is_redcap and kind == "ratings":
        part.settings["preset"], part.given = "redcap", {"subject"} | ({"rater"} - places.keys())
    if "file" in places and not listed and kind == "ratings" and "subject" not in places:
        places["subject"] = places.pop("file")
    own = {
        field: place for field, place in places.items() if field in (*FIELDS[kind], *["rater"] * bool(scores))
    }
    if kind == "ratings" and list(scores) == [places.get("score")]:
        scores = {}
    draft_columns.map_fields(
        part, table, {field: place for field, place in own.items() if field != "score" or not scores}
    )
    if "subject" in own and "side" not in part.given:
        draft_columns.split_side(part, table, own["subject"])
    if scores:
        map_scores(part, table, scores)
    if kind == "ratings":
        from_table_name(part, f"{name} {table.sheet}")
    if kind == "features":
        part.doubts.append(
            "whether every other column of numbers is a feature. List those that are not under ignore."
        )
    if kind == "recordings" and (others := len(recordings) - len(set(listed))):
        part.doubts.append(
            f"whose the {others} recordings are that it does not list. Use files and patterns to take all."
        )
    if kind != "ratings":
        names = draft_columns.filled(table, own["file"]) if "file" in own else []
        fill_gaps(part, names, {path: recordings[path] for path in listed if kind == "recordings"})
    return part


def _listed(folder: Path, names: Sequence[str], recordings: Mapping[Path, str]) -> list[Path]:
    """The recordings that a column names, if its first cells name any."""
    found = []
    for n, name in enumerate(names if recordings else []):
        with suppress(InputError):
            found += [path] if (path := locate(folder, name)) in recordings else []
        if n > 10 and not found:
            break
    return found


def _file_parts(folder: Path, recordings: Mapping[Path, str]) -> Iterator[Part]:
    groups: dict[str, dict[Path, str]] = defaultdict(dict)
    for path, format in recordings.items():
        groups[path.suffix.lower() if path.is_file() else "/"][path] = format
    others = [path for path in contents(folder) if path not in recordings]
    for suffix, group in groups.items():
        names = [path.relative_to(folder).as_posix() for path in group]
        leaves, depths = {path.name for path in group}, {name.count("/") for name in names}
        above = "*/" * depths.pop() if len(depths) == 1 else "**/"
        pattern = above + (leaves.pop() if len(leaves) == 1 < len(names) else "*" + suffix.strip("/"))
        part = Part("recordings", pattern, {"files": pattern})
        if any(path.relative_to(folder).match(pattern) for path in others):
            part.doubts.append("how to match only the recordings. Narrow files, or the others go to rejects.")
        fill_gaps(part, names, group)
        yield part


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
        part.leave_open("constants", "task", DEFAULT_TASK, "the task.")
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
