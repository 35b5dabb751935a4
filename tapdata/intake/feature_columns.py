"""Which of a table's columns are features, and their values in a row."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from tapdata.intake.folder import Entry
from tapdata.intake.mapping import Mapped, code
from tapdata.intake.numbers import MISSING, parse_number
from tapdata.intake.table import cell, matches
from tapdata.intake.text import plain
from tapdata.intake.units import standard_unit
from tapdata.schema.site import FeaturesMap

log = logging.getLogger(__name__)

# Unless `take` lists them, these are not features. A model that was given the score would look perfect.
SCORE_TITLE = re.compile(
    r"(.*_)?(item_?)?(score|rating|rater|label|target|severity|(mds_?)?updrs(_.*)?|np3\w+)s?_?\d*"
)
NOT_A_MEASURE = re.compile(r"unnamed:.*|\.\.\.\d+|index|(.+_)?id|site|start_s|end_s|fps|width|height")
INFINITE = {"inf", "+inf", "-inf", "infinity", "-infinity", "#div/0!"}
NO_VALUE = MISSING | INFINITE | {"none"}


class FeatureColumns:
    """Raises an InputError if the mapping names a feature that the table lacks."""

    def __init__(self, mapped: Mapped, used: set[int]) -> None:
        stated, table = mapped.stated, mapped.table
        assert isinstance(stated, FeaturesMap)
        renamed = {plain(title): name for title, name in stated.rename.items()}
        self._places: dict[str, int] = {}
        for place, title in enumerate(table.titles):
            if (
                title
                and place not in used
                and (matches(title, stated.take) if stated.take else _is_measure(mapped, place))
            ):
                name = renamed.get(plain(title), title)
                if ("#" in name and table.find(name.rpartition("#")[0])) or plain(name) in map(
                    plain, self._places
                ):
                    raise table.error(f"two columns have the name {name}.", table.header_line)
                self._places[name] = place
        titles = {name: table.titles[place] for name, place in self._places.items()}
        known = [*titles, *titles.values(), *mapped.given, "score"]
        named = [*stated.take, *stated.rename, *stated.units, *stated.missing_values]
        if absent := [name for name in named if not any(matches(title, [name]) for title in known)]:
            raise table.error(
                f"site.yaml names {', '.join(absent)}, which is no feature here.", table.header_line
            )
        if not titles:
            raise table.error("no column holds features.", table.header_line)
        mapped.used |= set(self._places.values())

        units = {
            name: standard_unit(unit)
            for name, title in titles.items()
            for key, unit in stated.units.items()
            if matches(name, [key]) or matches(title, [key])
        }
        self.units = {name: units[name][0] if name in units else None for name in titles}
        self._factors = {name: factor for name, (_, factor) in units.items()}
        self._marks = {name: table.decimal_marks(place) for name, place in self._places.items()}
        self._missing = {
            name: mapped.missing_codes(name) | mapped.missing_codes(titles[name]) for name in titles
        }
        if count := sum(
            text.casefold() in INFINITE for place in self._places.values() for text in table.column(place)
        ):
            log.warning("%s: %d infinite values are stored as null.", table.path, count)

    def values(self, entry: Entry) -> dict[str, float | None]:
        texts = {name: cell(entry.cells, place) for name, place in self._places.items()}
        known = {
            name: text
            for name, text in texts.items()
            if text.casefold() not in NO_VALUE
            and not (self._missing[name] and code(text) in self._missing[name])
        }
        row = replace(entry.row, cells=known, decimal_marks=self._marks, factors=self._factors)
        if entry.table.table.delimiter and len(entry.cells) <= max(self._places.values()):
            raise row.error(
                "the row has fewer cells than the header, so it may have been cut off or shifted."
            )
        return row.read(**{name: partial(row.number, name) for name in texts})


def _is_measure(mapped: Mapped, place: int) -> bool:
    title = plain(mapped.table.titles[place]).partition("#")[0]
    return not (SCORE_TITLE.fullmatch(title) or NOT_A_MEASURE.fullmatch(title)) and is_numeric(
        mapped.table.column(place)
    )


def is_numeric(texts: Sequence[str]) -> bool:
    """Also where some cells are mistyped, so that those are reported. A column with no values is null."""
    filled = [text for text in texts[:500] if text.casefold() not in NO_VALUE]
    return 2 * sum(parse_number(text) is not None for text in filled) >= len(filled)
