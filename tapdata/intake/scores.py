"""A score as people write it."""

import re
from collections.abc import Collection

from tapdata.intake import words
from tapdata.intake.mapping import code
from tapdata.intake.numbers import parse_number
from tapdata.intake.row import Row
from tapdata.intake.text import plain

# 2: Mild, or 2 (Mild)
LABELLED = re.compile(r"(\d+)\s*[-\N{EN DASH}:=.,)(]?\s*([^\W\d_]+)(\D*|\s*:.*)", re.DOTALL)


def read_score(row: Row, unable: Collection[str]) -> tuple[float | None, str]:
    """The score, and its kind as in the table `ratings`."""
    if (text := row.text("score")) is None:
        return None, "blank"
    codes = set(map(code, [*words.UNABLE, *unable]))
    labelled = LABELLED.fullmatch(text) if parse_number(text) is None else None
    if (
        code(text) in codes
        or (labelled and code(labelled[1]) in codes)
        or plain(text).rstrip(".)").endswith("unable_to_rate")
    ):
        return None, "unable"
    if plain(text) in words.SCORE_LABELS:
        return words.SCORE_LABELS.index(plain(text)), "score"
    if labelled:
        head = re.findall(r"\w+", ":".join(text.casefold().split(":")[:2]))  # A description may follow.
        named = [n for n, label in enumerate(words.SCORE_LABELS) if label in head]
        if named != [int(labelled[1][:9])]:
            raise row.error(
                f'score "{text}" is not a number with its own label, such as "2: Mild". '
                "Map it under values in site.yaml."
            )
        return named[0], "score"
    if (value := parse_number(text)) is None or not 0 <= value <= 4:
        raise row.error(
            f'score "{text}" is {"not a number" if value is None else "outside 0-4"}. '
            "If it is a code, list it under unable_to_rate or missing_values in site.yaml."
        )
    return value, "score" if value.is_integer() else "averaged"
