"""From the names that files give to a hand's points, to MediaPipe's."""

import re

from tapdata.plugins import Source
from tapdata.schema.vocabulary import HAND_LANDMARKS, INDEX_MCP, INDEX_TIP, THUMB_TIP, WRIST

NEEDED = (WRIST, THUMB_TIP, INDEX_MCP, INDEX_TIP)


def _key(name: str) -> str:
    return re.sub(r"[\W_]|finger|handlandmark", "", name.casefold()).replace("little", "pinky")


KNOWN = {_key(name): index for index, name in enumerate(HAND_LANDMARKS)}


def landmark_index(name: str, source: Source | None = None) -> int | None:
    """`INDEX_FINGER_TIP`, `IndexTip` and `index tip` are one point."""
    stated = {own.casefold(): standard for own, standard in source.landmarks} if source else {}
    return KNOWN.get(_key(stated.get(name.casefold(), name)))


def lacking(found: set[int]) -> str:
    return ", ".join(HAND_LANDMARKS[index] for index in NEEDED if index not in found)
