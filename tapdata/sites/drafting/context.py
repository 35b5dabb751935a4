"""What a table's name, or a column's title, says of all its cells: `scores_OFF`, `Dr A / FT left`."""

import re
from contextlib import suppress
from dataclasses import dataclass

from tapdata.sheets.phrases import Contradiction, combined
from tapdata.sheets.table import ABOVE
from tapdata.sheets.text import unaccented
from tapdata.sheets.visit_names import is_visit
from tapdata.sites.drafting.path_words import REPEAT_WORDS, WORDED, words_of

RATER_WORDS = (
    "rater|reviewer|examiner|assessor|evaluator|expert|neurologist|clinician|observer|scorer|judge|doctor|"
    "physician|bewerter|beurteiler|untersucher|arzt|evaluador|valutatore|evaluateur|examinateur|avaliador|"
    "beoordelaar|hodnotitel|annotator|reader"
)
RATER = re.compile(
    rf"(?<![a-z])(?:(?:{RATER_WORDS}|rating)[ _#-]?(?:\d+|(?![lr](?![a-z]))[a-z](?![a-z]))"
    r"|(?:dr|prof|dott|dra)(?:\.? |[._-])[^\W\d_]+|(?-i:Dr[A-Z][a-z]*))",
    re.IGNORECASE,
)
NAMED_RATER = re.compile(rf"(?:{RATER_WORDS}|rated by|scored by)\s*[:=]\s*(\S.*)", re.IGNORECASE)
AVERAGE = re.compile(
    r"mean|median|average|averaged|avg|consensus|majority|adjudicated|mittel|mittelwert|konsens|media|mediana"
    r"|promedio|consenso|moyenne|gemiddelde"
)
SCORE_WORD = re.compile(
    r"scores?|scoring|ratings?|labels?|grade|points?|punkte|punktzahl|wert|bewertung|puntuacion|puntaje|punteggio"
    r"|pontuacao|cotation|ocena|skore|hodnoceni|updrs|mdsupdrs"
)
NO_MEANING = re.compile(
    r"test|clinical|clinician|motor|sheet\d*|tabelle\d*|hoja\d*|feuil\d*|foglio\d*|[qu]|np|de|del|di|p?3"
)
RANGE = re.compile(r"[(\[]?\b0 ?(-|to|\N{EN DASH}|\.\.) ?4\b[)\]]?")


@dataclass(frozen=True)
class Meaning:
    fields: dict[str, str]  # task, side, states, visit, repeat and rater; `state` is of no named therapy
    rest: tuple[str, ...]  # the words that are not known
    is_score: bool = False  # whether a word says so
    is_other: bool = False  # of another test, or in contradiction with itself
    has_item: bool = False


def meaning_of(title: str, has_side: bool = False) -> Meaning:
    """`has_side`: a column gives the side, so that R1 can only be a rater."""
    fields, texts = {}, []
    for text in RANGE.sub(" ", re.sub(r"#\d+$", "", title)).split(ABOVE):
        if named := NAMED_RATER.fullmatch(text):
            fields["rater"], text = named[1], ""
        elif rater := RATER.search(text):
            is_whole = ABOVE in title and not rater.start() and not _facts(text[rater.end() :])
            fields["rater"], text = (text, "") if is_whole else (rater[0], text.replace(rater[0], " "))
        elif is_visit(text) and text.lower() != "test":
            fields["visit"], text = text, ""
        texts.append(text)
    text = " ".join(texts)
    if (short := re.search(r"(?<![^\W_])[Rr]\d(?![^\W_])", text)) and "rater" not in fields:
        rest = text.replace(short[0], " ")
        if has_side or any(name == "side" for name, _ in _facts(rest)):
            fields["rater"], text = short[0], rest
    unknown, is_score = [], False
    words = words_of(text, loosely=True)
    for word in words:
        small = unaccented(word.text)
        if SCORE_WORD.fullmatch(small):
            is_score = True
        elif word.kind or NO_MEANING.fullmatch(small):
            continue
        elif AVERAGE.fullmatch(small):
            fields["average"] = word.text
        elif re.fullmatch(rf"(?:{REPEAT_WORDS})\W?_?[1-9]", small):
            fields["repeat"] = small[-1]
        elif is_visit(word.text) and "visit" not in fields and small not in ("final", "last"):
            fields["visit"] = word.text
        else:
            unknown.append(word.text)
    has_item = any(word.kind == "task" and re.match(r"0?3|iii|np3", word.text.lower()) for word in words)
    try:
        known = combined(_facts(text))
    except Contradiction:
        return Meaning(fields, tuple(unknown), is_score, True)
    return Meaning(
        fields | known, tuple(unknown), is_score, any(w.kind == "other_test" for w in words), has_item
    )


def _facts(text: str) -> list[tuple[str, str]]:
    own = words_of(text, loosely=True)
    return [fact for word in own if word.kind in (*WORDED, "limb") for fact in word.facts]


def context_of(*names: str) -> dict[str, str]:
    """The fields that these names give, but for those that they give in two ways."""
    found: dict[str, set[str]] = {}
    for name in names:
        own = meaning_of(name)
        fields = dict(own.fields)
        for kind in WORDED:  # "Tapping, ON and OFF" still gives the task.
            with suppress(Contradiction):
                fields |= (
                    combined(fact for fact in _facts(RATER.sub(" ", name)) if fact[0] == kind)
                    if own.is_other
                    else {}
                )
        for field, value in fields.items():
            found.setdefault(field, set()).add(value)
    return {field: values.pop() for field, values in found.items() if len(values) == 1}
