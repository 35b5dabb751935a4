"""A site's `features`: measures that it computed itself, with or without the recordings."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tapdata.errors import InputError
from tapdata.intake import words
from tapdata.intake.feature_columns import FeatureColumns
from tapdata.intake.folder import Entry, Folder
from tapdata.intake.lookup import Lookup, contradict
from tapdata.intake.mapping import Mapped
from tapdata.intake.recording import OCCASION, Listing, Recording, agreed, person_parts
from tapdata.intake.row import Row, places
from tapdata.intake.text import plain
from tapdata.kinematics.request import Request
from tapdata.plugins import Source

FEATURE_SET = "imported"
Values = dict[str, float | None]


@dataclass(frozen=True)
class Imported:
    """One row's features."""

    trial_id: str
    recording_id: str
    values: Values
    site_id: str
    file: str  # of the table
    line: int | None


def read_imported(
    folder: Folder, entries: Sequence[Entry], listing: Listing
) -> tuple[list[Imported], dict[str, set[str]]]:
    """The features, and each one's units, with "" for none. Recordings that only they describe are listed."""
    columns: dict[Mapped, FeatureColumns] = {}
    for mapped in dict.fromkeys(entry.table for entry in entries):
        same = [
            other.used
            for other in folder.tables
            if other.table == mapped.table and not isinstance(other.stated, type(mapped.stated))
        ]
        try:
            columns[mapped] = FeatureColumns(mapped, mapped.used.union(*same))
        except InputError as error:
            folder.reject(error)
    lookup, values = Lookup(folder.path, listing), {}
    by_file: dict[str, list[tuple[Row, Recording]]] = defaultdict(list)
    for entry in entries:
        if entry.table in columns:
            try:
                recording, values[entry.row] = _parse(folder, entry, columns[entry.table], lookup)
            except InputError as error:
                folder.reject(error)
            else:
                by_file[recording.file].append((entry.row, recording))

    imported = []
    for file, rows in sorted(by_file.items()):
        if (whole := agreed(rows, folder.reject)) is None:
            continue
        by_trial: dict[Request, list[Row]] = defaultdict(list)
        for row, item in rows:
            by_trial[item.requests[0]].append(row)
        taken = [
            (request, *pair) for request, own in by_trial.items() for pair in _combine(own, values, folder)
        ]
        taken.sort(key=lambda item: whole.trial_id(item[0]))
        for request, row, own in taken:
            listing.trials[row] = file, [request]
            table = row.path.relative_to(folder.path).as_posix()
            imported.append(
                Imported(whole.trial_id(request), whole.recording_id, own, whole.site_id, table, row.line)
            )
        if file in listing.recordings:
            listing.recordings[file] = replace(whole, requests=listing.recordings[file].requests)
        elif taken:
            digest = hashlib.sha256(json.dumps([own for _, _, own in taken], sort_keys=True).encode())
            requests = list(dict.fromkeys(request for request, _, _ in taken))
            listing.recordings[file] = replace(whole, requests=requests, sha256=digest.hexdigest())
            listing.first_rows[file] = rows[0][0]
    units: dict[str, set[str]] = defaultdict(set)
    for found in columns.values():
        for name, unit in found.units.items():
            units[name].add(unit or "")
    return imported, units


def _parse(folder: Folder, entry: Entry, columns: FeatureColumns, lookup: Lookup) -> tuple[Recording, Values]:
    row, person = entry.row, person_parts(entry.row)
    facts = row.read(
        file=lambda: row.name("file") if "file" in entry.table.given else None,
        task=lambda: row.required_choice("task", words.TASK),
        side=lambda: row.required_choice("side", words.SIDE_OR_UNKNOWN),
        repeat=lambda: row.integer("repeat", 1, 1000),
        values=lambda: columns.values(entry),
        **person,
    )
    side = None if facts["side"] == "unknown" else facts["side"]
    if facts["file"] and (listed := lookup.recording(facts["file"])):
        if not lookup.is_subject(facts["subject_id"], listed):
            raise row.error(
                f'"{listed.file}" is listed under recordings for the subject "{listed.subject_id}".'
            )
        request = lookup.request(row, listed, facts["task"], side, facts["repeat"])
        if contradict(listed.occasion, [facts[name] for name in OCCASION]):
            raise row.error(f'"{listed.file}" is listed under recordings for another visit or therapy state.')
        added = {name: facts[name] for name in person if getattr(listed, name) is None}
        return replace(listed, requests=[request], **added), facts["values"]
    states = [f"{name}_{facts[name]}" for name in ("medication", "stimulation") if facts[name]]
    made_up = "/".join(filter(None, [facts["subject_id"], facts["visit"], *states, facts["task"]]))
    recording = Recording(
        site_id=folder.path.name,
        file=(facts["file"] or made_up).replace("\\", "/").removeprefix("./"),
        source=Source("features"),
        requests=[Request(side, task=facts["task"], repeat=facts["repeat"] or 1)],
        **{name: facts[name] for name in person},
    )
    return recording, facts["values"]


def _combine(rows: list[Row], values: dict[Row, Values], folder: Folder) -> list[tuple[Row, Values]]:
    """One trial's rows, each with the features that no row before it gave. None if they disagree."""
    seen: Values = {}
    news = []
    for row in rows:
        own = {plain(name): value for name, value in values[row].items()}
        if differing := [
            name for name in values[row] if seen.get(plain(name), values[row][name]) != values[row][name]
        ]:
            reason = (
                f"{places(rows)} give one trial different values of {differing[0]}. If they are repeats, "
                "number them in a column named repeat."
            )
            for one in rows:
                folder.reject(one.error(reason))
            return []
        news.append({name: value for name, value in values[row].items() if plain(name) not in seen})
        seen |= own
    for row, new in zip(rows, news, strict=True):
        if not new:
            folder.reject(row.error(f"a duplicate of {places(rows[:1])}; it counts once."))
    return [(row, new) for row, new in zip(rows, news, strict=True) if new]
