"""A first `site.yaml` from what a folder holds. What it cannot tell, it says in comments."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from tapdata.errors import InputError
from tapdata.intake.draft import columns
from tapdata.intake.draft.gaps import fill_gaps, from_table_name
from tapdata.intake.draft.part import Part
from tapdata.intake.draft.scores import map_scores, score_columns
from tapdata.intake.feature_columns import NOT_A_MEASURE, is_numeric
from tapdata.intake.files import contents, locate
from tapdata.intake.presets import PPMI_SCORES
from tapdata.intake.source import find_recordings
from tapdata.intake.table import SUFFIXES, Table, read_tables
from tapdata.intake.text import plain
from tapdata.schema.site import FIELDS

MIN_FEATURES = 3


def draft(folder: Path) -> tuple[str, list[str]]:
    """The file's text, and what could not be told."""
    recordings = find_recordings(folder)
    parts: list[Part] = []
    doubts = []
    for path in sorted(contents(folder), key=lambda path: plain(path.stem) not in FIELDS):
        if path.suffix.lower() in SUFFIXES and path.is_file() and path not in recordings:
            name = path.relative_to(folder).as_posix()
            try:
                tables = read_tables(path, columns.KNOWN_TITLES, sheet="*")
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
    places = {field: own[0] for field, own in columns.candidates(table).items()}
    listed: list[Path] = []
    for place in range(len(table.titles)):
        if found := _listed(folder, columns.filled(table, place), recordings):
            places["file"], listed = place, found
            break
    scores = score_columns(table, [place for field, place in places.items() if field != "score"])
    measures = [
        title
        for place, title in enumerate(table.titles)
        if title and place not in (*places.values(), *scores) and not NOT_A_MEASURE.fullmatch(plain(title))
        if (cells := columns.filled(table, place))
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
    columns.map_fields(
        part, table, {field: place for field, place in own.items() if field != "score" or not scores}
    )
    if "subject" in own and "side" not in part.given:
        columns.split_side(part, table, own["subject"])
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
        names = columns.filled(table, own["file"]) if "file" in own else []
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
