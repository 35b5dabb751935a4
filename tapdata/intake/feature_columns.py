"""Which of a table's columns are features, and their values in a row."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from tapdata.intake.folder import Entry
from tapdata.intake.mapping import Mapped, code
from tapdata.intake.numbers import MISSING, parse_number
from tapdata.intake.table import Table, cell, matches
from tapdata.intake.text import plain
from tapdata.intake.units import OF_FEATURES, standard_unit
from tapdata.schema.site import FeaturesMap

log = logging.getLogger(__name__)

# Unless `take` lists them, these are not features. A model that was given the score would look perfect.
SCORE_TITLE = re.compile(
    r"((item|clinical|consensus|mean|median)_?)?(score|rating|rater|label)s?_?\d*|(mds_?)?updrs([_\d].*)?|np3\w+"
)
SCORE_WORD = re.compile(r"score|rating|rater|updrs")  # in a longer title, with values that are scores
NOT_A_MEASURE = re.compile(r"unnamed:.*|\.\.\.\d+|index|(.+_)?id|site")
INFINITE = {"inf", "+inf", "-inf", "infinity", "-infinity", "#div/0!"}
NO_VALUE = MISSING | INFINITE | {"none"}
TYPED_UNITS = {"px", *(unit for factors in OF_FEATURES.values() for unit in factors)}
WITH_UNIT = re.compile(r".*\d\s*(\D+)")


@dataclass(frozen=True)
class _Column:
    place: int
    suffix: str  # the unit that is typed in its cells
    unit: str | None
    factor: float
    missing_codes: set[str]


class FeatureColumns:
    """Raises an InputError if the mapping names a feature that the table lacks."""

    def __init__(self, mapped: Mapped, used: set[int]) -> None:
        stated, table = mapped.stated, mapped.table
        assert isinstance(stated, FeaturesMap)
        renamed = {plain(title): name for title, name in stated.rename.items()}
        self._columns: dict[str, _Column] = {}
        known = [*mapped.given, "score"]
        for place, title in enumerate(table.titles):
            if not title or place in used:
                continue
            name = renamed.get(plain(title), title)
            codes = mapped.missing_codes(name) | mapped.missing_codes(title)
            texts = [text for text in table.column(place) if not (codes and code(text) in codes)]
            if not _is_taken(table, title, texts, stated):
                continue
            if plain(name.partition("#")[0]) in {plain(other.partition("#")[0]) for other in self._columns}:
                raise table.error(f"two columns have the name {name.partition('#')[0]}.", table.header_line)
            suffix = _typed_unit(texts)
            units = [
                unit for key, unit in stated.units.items() if matches(name, [key]) or matches(title, [key])
            ]
            unit, factor = standard_unit(suffix or "".join(units[-1:]))
            self._columns[name] = _Column(place, suffix, unit or None, factor, codes)
            known += [name, title]
        named = [*stated.take, *stated.rename, *stated.units, *stated.missing_values]
        if absent := [name for name in named if not any(matches(title, [name]) for title in known)]:
            raise table.error(
                f"site.yaml names {', '.join(absent)}, which is no feature here.", table.header_line
            )
        if not self._columns:
            raise table.error("no column holds features.", table.header_line)
        places = {column.place for column in self._columns.values()}
        mapped.used |= places
        self._width = max(places) + 1 if table.delimiter else 0
        self.units = {name: column.unit for name, column in self._columns.items()}
        self._factors = {name: column.factor for name, column in self._columns.items()}
        self._marks = {name: table.decimal_marks(column.place) for name, column in self._columns.items()}
        if count := sum(text.casefold() in INFINITE for place in places for text in table.column(place)):
            log.warning("%s: %d infinite values are stored as null.", table.path, count)

    def values(self, entry: Entry) -> dict[str, float | None]:
        if len(entry.cells) < self._width:
            raise entry.row.error("the row has fewer cells than the header, so it may be cut off or shifted.")
        texts = {}
        for name, column in self._columns.items():
            text = cell(entry.cells, column.place)
            if text.casefold() not in NO_VALUE and not (
                column.missing_codes and code(text) in column.missing_codes
            ):
                texts[name] = text.removesuffix(column.suffix).rstrip()
        row = replace(entry.row, cells=texts, decimal_marks=self._marks, factors=self._factors)
        return row.read(**{name: partial(row.number, name) for name in self._columns})


def _is_taken(table: Table, title: str, texts: Sequence[str], stated: FeaturesMap) -> bool:
    if stated.take:
        return matches(title, stated.take)
    name = plain(title).partition("#")[0]
    if NOT_A_MEASURE.fullmatch(name) or not (is_numeric(texts) or _typed_unit(texts)):
        return False
    scores = {parse_number(text) for text in texts} - {None, 101}
    if SCORE_TITLE.fullmatch(name) or (SCORE_WORD.search(name) and scores <= {half / 2 for half in range(9)}):
        reason = (
            f"{title} looks like a score, so it is no feature. In site.yaml, list it under scores, "
            "take or ignore."
        )
        log.warning("%s", table.error(reason))
        return False
    return True


def is_numeric(texts: Sequence[str]) -> bool:
    """Also where some cells are mistyped, so that those are reported. A column with no values is null."""
    filled = [text for text in texts[:500] if text.casefold() not in NO_VALUE]
    return 2 * sum(parse_number(text) is not None for text in filled) >= len(filled)


def _typed_unit(texts: Sequence[str]) -> str:
    """The unit that ends every value of a column, as in "12 %" or "250 ms"."""
    units = set()
    for text in (text for text in texts if text.casefold() not in NO_VALUE):
        if not (match := WITH_UNIT.fullmatch(text)) or match[1].lower() not in TYPED_UNITS:
            return ""
        units.add(match[1])
    return units.pop() if len(units) == 1 else ""
