"""Mappings that cannot be right: those that make one subject of several people."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from tapdata.sheets.phrases import facts_of, value_of
from tapdata.sheets.text import unaccented
from tapdata.sheets.visit_names import is_visit
from tapdata.sites.folder import Entry
from tapdata.sites.listing import ID_WORDS, id_key

NUMBERED_PERSON = re.compile(rf"(?<![^\W_])({'|'.join(sorted(ID_WORDS))})[ _-]?(\d+)(?![^\W_])")
REMEDY = "So nothing of the site is taken. Mend where site.yaml takes the subject from."


def merged_people(recordings: Sequence[Entry], known: Collection[str]) -> str | None:
    """Why the subjects that were taken from paths or constants are no people. `known` are the sheets' ids."""
    files: dict[str, set[str]] = defaultdict(set)
    are_words = True
    for entry in recordings:
        cells = entry.row.cells
        if not entry.table.has_column("subject") and not entry.row.fault and cells.get("subject"):
            files[cells["subject"]].add(cells.get("file", ""))
            are_words = are_words and _is_no_name(cells)
    ids = {id_key(name): name for name in known}
    # Where a sheet has the same id, the site itself says that it is a person.
    strangers = {subject: own for subject, own in files.items() if id_key(subject) not in ids}
    if are_words and sum(map(len, files.values())) > 1 and len(strangers) == len(files):
        names = ", ".join(f'"{name}"' for name in sorted(files)[:3])
        return f"the subjects would be {names}, which name a task, side, state or visit. {REMEDY}"
    for subject, own in strangers.items():
        held = _people_in(own, ids) if len(own) > 1 else []
        # A number that every subject's files share, such as a session's, is no person.
        is_shared = len(files) > 1 and bool(held) and held == _people_in(_others(files, subject), ids)
        if held and (not is_shared or any(id_key(name) in ids for name in held)):
            return f'the subject "{subject}" would hold the files of {", ".join(held[:3])}. {REMEDY}'
    return None


def _others(files: dict[str, set[str]], subject: str) -> set[str]:
    return next(own for other, own in files.items() if other != subject)


def _is_no_name(cells: Mapping[str, str]) -> bool:
    """LA may be a person's initials, unless it is that file's task as well."""
    subject = cells["subject"]
    if facts := facts_of(subject):
        return (
            len(subject) > 2
            or any(value_of(cells.get(name, ""), name) == value for name, value in facts)
            or facts[0][0] == "state"
        )
    return (is_visit(subject) and not re.fullmatch(r"[A-UW-Za-uw-z]?[\d_.-]+|\w\w", subject)) or bool(
        re.fullmatch(r"[Vv]\d", subject)
    )


def _people_in(files: Collection[str], ids: dict[tuple[str, ...], str]) -> list[str]:
    """The ids that tell these files apart: those of the sheets, or else words such as P001 and P002."""
    by_kind: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for file in files:
        for word in re.findall(r"[^\W_]+", file):
            if not word.isdecimal() and id_key(word) in ids:
                by_kind[""][file].add(ids[id_key(word)])
        for found in NUMBERED_PERSON.finditer(unaccented(file)):
            if found[1] not in ("s", "c", "id") and (len(found[1]) > 2 or len(found[2]) > 1):
                by_kind[found[1]][file].add(f"{found[1].upper()}{found[2]}")
    for named in by_kind.values():
        keys = [set(map(id_key, names)) for names in named.values()]
        if not set.intersection(*keys):
            return sorted(set.union(*named.values()))
    return []
