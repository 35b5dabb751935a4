"""From the recordings' paths to templates, and to what each file is then read as."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from tapdata.sheets.phrases import Contradiction, combined
from tapdata.sheets.text import plain, unaccented
from tapdata.sheets.visit_names import is_visit
from tapdata.sites.drafting.document import Draft, some
from tapdata.sites.drafting.evidence import Evidence
from tapdata.sites.drafting.family import Family, Named, families
from tapdata.sites.drafting.path_roles import find_roles, find_sides
from tapdata.sites.drafting.path_subject import find_subject, misplaced
from tapdata.sites.drafting.path_words import WORDED, read_paths
from tapdata.sites.listing import id_key
from tapdata.sites.path_template import NUMBERED_VISIT, Templates, word_count
from tapdata.sites.spoken import STANDARD, in_standard_words

THERAPIES = {"medication": "The medication", "stimulation": "Deep brain stimulation"}
BAD_TAKE = re.compile("bad|invalid|excluded?|failed|aborted|practice|wrong|old|copy")
STIMULATOR = re.compile(r"(?<![a-z])(dbs|stim|stimulation)(?![a-z])")


@dataclass
class Reading:
    template: str
    fields: dict[str, str]  # with the task, side and states in the standard words
    limbs: str = ""  # where no task is named, the words for limbs may tell two apart


@dataclass
class Readings:
    by_file: dict[str, Reading] = field(default_factory=dict)
    values: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))
    other_tests: dict[str, str] = field(default_factory=dict)  # each with a pattern that matches it
    unused: set[str] = field(default_factory=set)  # words that speak against a file


def read_files(
    files: Sequence[str], evidence: Evidence, draft: Draft, needs_subject: bool = True
) -> Readings:
    """A file in which no subject shows has no reading, if one is needed."""
    found, paths = Readings(), []
    for path in _named(files, evidence):
        if any(word.kind == "other_test" for name in path.words for word in name):
            found.other_tests[path.file] = _template(path, {}, "", ())
        else:
            paths.append(path)
    therapy = bare_therapy(paths, evidence, draft)
    subjects: set[str] = set()
    waiting = families(paths)
    while waiting:
        family = waiting.pop(0)
        find_sides(family)
        if needs_subject:
            if (subject := find_subject(family, evidence, subjects, draft)) is None:
                continue
            if (odd := misplaced(family, subject, evidence.ids)) and len(odd) < len(family.paths):
                apart = {path.file for path in odd}
                waiting.append(Family(odd, f"{family.key}'"))
                family = Family(
                    [path for path in family.paths if path.file not in apart],
                    family.key,
                    family.roles,
                    family.values,
                )
            find_roles(family, subject, evidence, draft)
        own = dict(_readings(family, therapy))
        found.by_file |= own
        subjects |= {reading.fields.get("subject", "") for reading in own.values()}
        for name, pairs in family.values.items():
            found.values[name] |= pairs
        for span in (span for span, role in family.roles.items() if role == "*"):
            found.unused |= {word for word in family.small(span) if BAD_TAKE.fullmatch(word)}
    return found


def _named(files: Sequence[str], evidence: Evidence) -> list[Named]:
    names, suffixes = [], []
    for file in files:
        own = unicodedata.normalize("NFC", file).replace("\\", "/").split("/")
        suffix = re.search(r"\.[A-Za-z][A-Za-z\d]{1,6}$", own[-1])
        suffixes.append(suffix[0] if suffix else "")
        names.append([*own[:-1], own[-1].removesuffix(suffixes[-1])])
    ids = frozenset(unaccented(name) for name in evidence.ids if not name.isdecimal() and len(name) > 1)
    return [Named(*own) for own in zip(files, names, read_paths(names, ids), suffixes, strict=True)]


def bare_therapy(paths: Sequence[Named], evidence: Evidence, draft: Draft) -> str:
    """What an ON or OFF is of, where no therapy stands beside it."""
    if not (bare := [path for path in paths if any(name == "state" for name, _ in path.known)]):
        return "medication"
    beside = {name for path in bare for name, _ in path.known} & THERAPIES.keys()
    if len(beside) == 1:
        return next(name for name in THERAPIES if name not in beside)
    named = ({name for path in paths for name, _ in path.known} & THERAPIES.keys()) | evidence.therapies
    if len(named) == 1:
        return named.pop()
    if named or any(STIMULATOR.search(text.lower()) for text in (draft.site, *(path.file for path in bare))):
        return draft.choose("therapy in paths", f'What is on or off in "{bare[0].file}"?', THERAPIES)
    draft.note(
        "ON and OFF in the paths were taken for the medication's state. If they are the stimulator's, "
        "write {stimulation}."
    )
    return "medication"


def _readings(family: Family, therapy: str) -> Iterator[tuple[str, Reading]]:
    starred = [span[0] for span in family.open_slots() if len(family.small(span)) > 1]
    starred += [span[0] for span, role in family.roles.items() if role == "*" and len(family.small(span)) > 1]
    kept = [n for n in range(len(family.paths[0].slots)) if n not in starred]
    roles = {span: role for span, role in sorted(family.roles.items()) if role != "*"}
    for path in family.paths:
        fields: dict[str, str] = {}
        for span, role in roles.items():
            text = path.text(span)
            fields.setdefault(role, family.values.get(role, {}).get(unaccented(text), text))
        if "repeat" in fields:
            fields["repeat"] = re.sub(r"\D", "", fields["repeat"])
        if "group" in fields:
            fields["subject"] = f"{fields.pop('group')}_{fields['subject']}"
        facts = [fact for name in path.words for word in name if word.kind in WORDED for fact in word.facts]
        own = [(therapy if name == "state" else name, value) for name, value in facts]
        try:
            fields |= combined(own)
        except Contradiction:  # The mapping will reject it, with the cause.
            fields |= {name: "" for name, _ in own if name != "limb"}
        yield (
            path.file,
            Reading(_template(path, roles, therapy, kept), fields, "" if "task" in fields else path.limbs),
        )


def _template(path: Named, roles: Mapping[tuple[int, int], str], therapy: str, kept: Sequence[int]) -> str:
    """The path with its fields' names in place of their words. Unknown words that are not `kept` become *."""
    places: list[list[tuple[int, int, str]]] = [
        [
            (word.start, word.end, f"{{{therapy if word.kind == 'state' else word.kind}}}")
            for word in name
            if word.kind in WORDED and therapy
        ]
        for name in path.words
    ]
    for (first, last), role in roles.items():
        (level, word), end = path.slots[first], path.slots[last][1].end
        start = end - len(re.split(r"\D", word.text)[-1]) if role == "repeat" else word.start
        places[level].append((start, end, f"{{{role}}}"))
    for n, (level, word) in enumerate(path.slots):
        places[level] += [(word.start, word.end, "*")] * (n not in kept)
    names = []
    for level, (name, own) in enumerate(zip(path.names, places, strict=True)):
        own.sort()
        name += path.suffix * (level == len(places) - 1)
        edges = [0, *(edge for place in own for edge in place[:2]), len(name)]
        between = [re.sub("[{}]", "*", name[a:b]) for a, b in zip(edges[::2], edges[1::2], strict=True)]
        text = between[0]
        for n, (start, end, mark) in enumerate(own):
            if mark[1:-1] in ("subject", "group", "diagnosis") or (
                mark == "{visit}" and not is_visit(name[start:end])
            ):
                count = word_count(name[start:end], between[n], between[n + 1])
                is_plain = count == 1 and not (
                    mark == "{subject}" and NUMBERED_VISIT.fullmatch(name[start:end])
                )
                mark = mark if is_plain else f"{mark[:-1]}:{min(count, 9)}}}"
            text += mark + between[n + 1]
        names.append(re.sub(r"\*([ _.-]*\*)+", "*", text))
    return "/".join(names)


def ordered_templates(readings: Sequence[Reading]) -> list[str]:
    """The most particular first, as a path is read by the first that fits."""
    spelled = {reading.template.lower(): reading.template for reading in reversed(readings)}
    counts = Counter(reading.template.lower() for reading in readings)
    order = sorted(counts, key=lambda text: ("*" in text, -text.count("{"), -counts[text], text))
    return [spelled[text] for text in order]


def misread(groups: Sequence[Sequence[str]], found: Readings) -> list[str]:
    """The files that these templates would read in another way than was meant."""
    templates, wrong = Templates([text for group in groups for text in group], found.values), []
    for file, reading in found.by_file.items():
        fields, fault = templates.read(file) or ({}, None)
        fields = {
            name: found.values.get(name, {}).get(text.lower(), text) if name != "subject" else text
            for name, text in fields.items()
        }
        fields, problem = in_standard_words(fields)
        for name in ("task", "side", "medication", "stimulation"):
            with suppress(KeyError):
                fields[name] = STANDARD[name].get(plain(fields[name]), fields[name])
        if not fault and not problem and fields != reading.fields and all(reading.fields.values()):
            wrong.append(file)
    return wrong


def same_people(found: Readings, evidence: Evidence, draft: Draft) -> None:
    """Ids that differ only in letter case are one, as are P1 and P001 where a sheet has only one of them."""
    spellings: dict[tuple[str, ...], Counter[str]] = defaultdict(Counter)
    for reading in found.by_file.values():
        spellings[id_key(reading.fields["subject"])][reading.fields["subject"]] += 1
    for key, own in spellings.items():
        if len(own) > 1:
            listed = [name for name in sorted(evidence.ids) if id_key(name) == key]
            names = sorted(own, key=lambda name: (name not in listed, -own[name], name))
            is_plain = len(listed) < 2 and (bool(listed) or len({name.casefold() for name in own}) == 1)
            choices = {"one": "One person", "apart": "Different people"}
            text = f"The paths have the subjects {some(names)}. Who are they?"
            if len(listed) < 2 and (is_plain or draft.choose(f"subject {names[0]}", text, choices) == "one"):
                found.values["subject"] |= dict.fromkeys(names[1:], names[0])
                draft.note(f"{' and '.join(names)} were taken for one subject.")
