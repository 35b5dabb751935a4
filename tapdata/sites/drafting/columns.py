"""Which field each column of a table is, from its title and its cells."""

import re
from collections import defaultdict
from functools import lru_cache

from tapdata.schema.site import ALL_FIELDS
from tapdata.sheets import words
from tapdata.sheets.dates import SPREADSHEET_DAYS, find_date
from tapdata.sheets.numbers import MISSING, parse_number
from tapdata.sheets.phrases import facts_of, phrases, value_of
from tapdata.sheets.table import ABOVE, Table
from tapdata.sheets.text import plain, unaccented
from tapdata.sheets.visit_names import is_visit
from tapdata.sites.drafting.context import RATER_WORDS

_PERSON = (
    "subject|subj|sub|patient|patienten|pat|pt|participant|proband|probanden|teilnehmer|paciente|paziente|"
    "pacjent|pacjenta|pacient|sujet|sujeto|soggetto|participante|deelnemer|potilas|hasta|пациент|患者|被験者"
)
_NUMBER = "id|no|nr|n|num|number|nummer|numero|code|codigo|codice|kod|identifier|identifiant|name"
_THERAPY = "med|meds|medication|medikation|medicacion|medicatie|ldopa|levodopa|dopa|drug|dbs|stim|stimulation"
_STATE = "state|status|condition|cond|phase|onoff|offon|zustand|bedingung|estado|etat|stato|stav|stan"
# On a title's letters and digits alone, in small letters.
TITLES = {
    "file": r"(video|recording|clip|data)?(file|path|datei|archivo|fichier)(name|path)?|(video|recording"
    r"|clip)(name|id)?",
    "subject": rf"({_NUMBER})?(de|del|du)?({_PERSON})({_NUMBER})?|(record|study|case|person"
    rf"|screening)({_NUMBER})"
    r"|pidn?|patno|u?subjid|pseudonym",
    "id": rf"{_NUMBER}|record|case|person",
    "task": r"(updrs|mdsupdrs|motor)?(task|item|test|exercise|aufgabe|tarea|tache|prueba|compito"
    r"|taak)(name|no|id)?",
    "side": r"(tested|test|body|recorded)?(side|hand|limb|seite|lado|mano|cote|main|lato|kant|zijde|strona"
    r"|strana)"
    r"(tested|condition)?|laterality|lr|rl",
    "visit": r"(study|redcap)?(visit|visita|visite|besuch|bezoek|wizyta|session|sesion|sitzung|timepoint"
    r"|zeitpunkt"
    r"|event|wave|followup|assessment)(id|name|no|nr|number|num|label|code)?",
    "visit_date": r"(visit|exam|examination|assessment|recording|test|session|untersuchungs)?(date|datum"
    r"|fecha|data)"
    r"((of|de|dela|della)?(visit|visita|visite|exam|examination|assessment|recording|test))?|examdt|visdt",
    "state": rf"({_THERAPY}|pd|clinical|motor|treatment)?({_STATE})({_THERAPY})?|({_THERAPY})",
    "diagnosis": r"diagnos(is|ed|e|tico|i|tic|a|za)|dx|group|gruppe|grupo|groupe|gruppo|cohort|disease"
    r"|diagnosisgroup",
    "age": r"(age|alter|edad|eta|idade|leeftijd|wiek|vek|alder|ika|возраст|年齢|年龄)"
    r"(in)?(years?|yrs?|y|jahre|anos)?(at(visit|baseline|enrol+ment|assessment|exam|recording))?",
    "sex": r"sex|gender|geschlecht|sexo|sexe|sesso|genero|geslacht|plec|pohlavi|kon|sukupuoli|пол|性別|性别",
    "handedness": r"handed(ness)?|dominanthand|handdominance|dominance|handigkeit|lateralidad|lateralite"
    r"|manodominante|maindominante",
    "years_since_diagnosis": r"(years?|yrs?|months|time)(since|from)(diagnosis|dx)|(disease|pd)duration"
    r"|krankheitsdauer"
    r"|erkrankungsdauer|durationofdisease|anosdesde(el)?diagnostico|yearswithpd",
    "fps": r"fps|framerate",
    "start_s": r"start(time)?(s|sec|seconds)?",
    "end_s": r"(end|stop)(time)?(s|sec|seconds)?",
    "rater": rf"({RATER_WORDS}|ratedby|scoredby)(id|name|initials|code)?",
    "repeat": r"(repeat|repetition|rep|trial|run|take|attempt|block|versuch)(no|nr|number)?",
    "centre": r"(site|cent(er|re|ro)|zentrum|hospital|dataset|redcapdataaccessgroup)(id|no|name|code)?",
}
EXPRESSIONS = {
    name: re.compile(TITLES.get(name) or name.replace("_", ""))
    for name in dict.fromkeys([*TITLES, *ALL_FIELDS])
}
del EXPRESSIONS["score"]
NOT_THE_TESTED_SIDE = re.compile("handed|dominan|affected|onset|worse|worst|betroffen|afectad|symptom")
DIAGNOSED = re.compile(r"pd|healthy|controls?|hc|parkinson|ctrl|patient|kontroll", re.IGNORECASE)
LEGEND = re.compile(r"(\d)\s*[=:]\s*([^\W\d_][^,;/()=\d]*)|([^\W\d_]+)\s*=\s*(\d)")
PAIRED_LEGEND = re.compile(r"([^\W\d_]+)/([^\W\d_]+)\W*\((\d)/(\d)\)")


def filled(table: Table, place: int) -> list[str]:
    return [text for text in table.column(place) if text.casefold() not in MISSING]


def title_of(table: Table, place: int) -> str:
    """As site.yaml names the column."""
    return (table.titles[place] if place < len(table.titles) else "") or f"#{place + 1}"


def joined(title: str) -> str:
    """Its last row's letters and digits, without what stands in brackets."""
    own = re.sub(r"#\d+$|[(\[].*", "", title.rpartition(ABOVE)[2])
    return re.sub(r"[\W_]+", "", unaccented(own))


@lru_cache(maxsize=4096)
def field_titled(title: str) -> str | None:
    own = joined(title)
    for text in (own, re.sub("(years|yrs|months)$", "", own)):
        if name := next((name for name, form in EXPRESSIONS.items() if form.fullmatch(text)), None):
            return name
    return None


def legend(title: str) -> dict[str, str]:
    """The codes that a title explains: `Sex (1=M, 2=F)`, or `PD/Healthy (0/1)`."""
    if paired := PAIRED_LEGEND.search(title):
        return {paired[3]: paired[1], paired[4]: paired[2]}
    return {code or last: (text or first).strip() for code, text, first, last in LEGEND.findall(title)}


def candidates(table: Table, places: range) -> dict[str, list[int]]:
    """The columns that could be each field, the likeliest first. `state` is of either therapy."""
    found: dict[str, list[int]] = defaultdict(list)
    for place in places:
        title, cells = table.titles[place], set(filled(table, place)[:2000])
        name = field_titled(title)
        name = "state" if name in ("medication", "stimulation") else name
        shown = _shown_by(cells, title) if len(cells) <= 200 or name == "visit_date" else None
        if shown in ("state", "side", "task") and name not in (
            "handedness",
            "subject",
            "rater",
            "id",
            "visit",
        ):
            name = shown
        elif name and not _may_hold(name, cells):
            name = None
        if (
            name == "diagnosis"
            and re.match("gr|cohort", joined(title))
            and not any(map(DIAGNOSED.search, cells))
        ):
            name = "group"  # such as a trial's arm
        if name or shown:
            found[name or shown or ""].append(place)
    return {
        name: sorted(own, key=lambda n: (plain(table.titles[n]) != name, not field_titled(table.titles[n])))
        for name, own in found.items()
    }


def _shown_by(cells: set[str], title: str) -> str | None:
    def most(field: str) -> bool:
        return 2 * sum(bool(value_of(text, field)) for text in cells) > len(cells)

    if any(map(DIAGNOSED.fullmatch, legend(title).values())):
        return "diagnosis"
    if not cells or (all(parse_number(text) is not None for text in cells) and field_titled(title) != "task"):
        return None
    if any(value_of(text, "task") for text in cells) and all(_is_item(text) for text in cells):
        return "task"
    if most("side") and not NOT_THE_TESTED_SIDE.search(unaccented(title)):
        return "side"
    if all(facts_of(text) for text in cells) and (most("medication") or most("stimulation")):
        return "state"
    if all(plain(text) in words.SEX for text in cells) and len(cells) > 1:
        return "sex"
    if all(
        is_visit(text) and not find_date(text)[0] and not re.fullmatch(r"\w\d\d+", text) for text in cells
    ):
        return "visit"
    return None


def _is_item(text: str) -> bool:
    return any(name in ("task", "other_test") for one in phrases(text) for name, _ in one.facts) or (
        text.upper().startswith("NP")
    )


def _may_hold(name: str, cells: set[str]) -> bool:
    numbers = [value for text in cells if (value := parse_number(text)) is not None]
    if name in ("age", "years_since_diagnosis", "repeat", "fps", "round"):
        return 2 * len(numbers) >= len(cells)
    if name == "visit_date":
        return 2 * sum(bool(find_date(text)[0] or SPREADSHEET_DAYS.fullmatch(text)) for text in cells) > len(
            cells
        )
    if name == "state":  # Not the drugs' names or doses.
        return len(cells) <= 3
    if name == "rater":  # One rater's column of scores is titled alike.
        return len(numbers) < len(cells) or 0 not in numbers
    return True
