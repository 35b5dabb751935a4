"""A row's task, side and states in any words whose meaning is plain, such as `3.4b` or `Med OFF`."""

from collections.abc import Mapping
from functools import lru_cache

from tapdata.sheets import words
from tapdata.sheets.phrases import Contradiction, combined, facts_of
from tapdata.sheets.text import plain

STANDARD = {
    "task": words.RATED_ITEM,
    "side": words.SIDE_OR_BOTH,
    "medication": words.STATE,
    "stimulation": words.STATE,
}


def in_standard_words(fields: Mapping[str, str]) -> tuple[dict[str, str], str | None]:
    """The same fields, with those that their words imply; and a fault if they contradict each other."""
    changes, fault = _read(tuple((name, fields[name]) for name in STANDARD if fields.get(name)))
    return {**fields, **changes}, fault


@lru_cache(maxsize=4096)
def _read(cells: tuple[tuple[str, str], ...]) -> tuple[dict[str, str], str | None]:
    facts: list[tuple[str, str]] = []
    unknown, is_standard = set(), True
    for name, text in cells:
        own = [(name if kind == "state" else kind, value) for kind, value in facts_of(text) or ()]
        kinds = {kind for kind, _ in own}
        if plain(text) in STANDARD[name]:
            facts.append((name, STANDARD[name][plain(text)]))
        elif name in kinds and "other_test" not in kinds:
            # In "FT_OFF", given as a task, the state is taken for the medication's.
            bare = {
                value for kind, value in facts_of(text) or () if kind == "state" and name in ("task", "side")
            }
            facts += [fact for fact in own if fact[0] != name or fact[1] not in bare]
            facts += [("medication", value) for value in bare]
            is_standard = False
        else:
            unknown.add(name)
    if is_standard:
        return {}, None
    if ("side", "both") in facts and len({value for name, value in facts if name == "side"}) > 1:
        facts = [fact for fact in facts if fact != ("side", "both")]
    try:
        return {name: value for name, value in combined(facts).items() if name not in unknown}, None
    except Contradiction as error:
        return {}, f"""{" and ".join(f'{name} "{text}"' for name, text in cells)} mean {error}."""
