"""From the names that files give to a sensor's channels, to the standard ones such as `left_acc_x`."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path

from tapdata.errors import InputError
from tapdata.plugins import Source
from tapdata.sheets.text import plain

SIDES = {"l": "left", "left": "left", "r": "right", "right": "right"}
KINDS = dict.fromkeys(["a", "acc", "accel", "acceleration", "accelerometer", "acl"], "acc")
KINDS |= dict.fromkeys(["gyr", "gyro", "gyroscope", "w", "omega"], "gyro")
FILLERS = {"index", "finger", "hand", "axis", "raw", "sensor", "imu"}
UNIT = re.compile(
    r"\s*[(\[]\s*((?![xyz]\s*[)\]])[^()\[\]]+?)\s*[)\]]\s*$|[_ ](g|mg|dps|m/?s\^?[2²]|(?:rad|deg)[/_]?s)$",
    re.IGNORECASE,
)
RATE_IN_NAME = re.compile(r"(?<![^\W_])(\d{2,5}(?:\.\d+)?)[ _]?hz(?![^\W_])", re.IGNORECASE)
SHOWN = 12
# Words for an acceleration that has had gravity taken out. The accelerometer's own values are preferred.
WITHOUT_GRAVITY = re.compile(r"(?i)(free|user|linear|lin)[ _.]?(?=acc)")
GRAVITY = re.compile(r"(?i)(?:motion)?grav(?:ity)?[\W_]*([xyz])")
ROTATION_RATE = re.compile(
    r"(?i)((motion)?rotation[ _]?rate|gyrorotation)(?=[\W_]*[xyz])"
)  # Apple's, in rad/s
SPELLINGS = {"d/s": "deg/s", "m/(s^2)": "m/s2"}
UNFINISHED = "%s was not closed properly: its header counts %d %s, but it holds %d. All are read."


def unit_in(title: str) -> str | None:
    return found[1] or found[2] if (found := UNIT.search(title)) else None


@lru_cache(maxsize=4096)  # A site's files share their titles.
def standard_name(title: str, source: Source | None = None) -> str | None:
    """Axes with no kind are an accelerometer's, unless only a gyroscope's unit is stated."""
    name = re.sub(
        r"(?i)^(motion|accelerometer)(?=acceleration)", "", ROTATION_RATE.sub("gyro ", UNIT.sub("", title))
    )
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", name).casefold()
    name = re.sub(
        r"\b(a|w|acc|accel|acceleration|accelerometer|gyr|gyro|gyroscope)([xyz])\b",
        r"\1 \2",
        re.sub(r"[\W_]+", " ", name),
    )
    words = [word for word in re.sub(r"\bg ?([xyz])\b", r"gyro \1", name).split() if word not in FILLERS]
    sides, kinds = ([table[word] for word in words if word in table] for table in (SIDES, KINDS))
    axes = [word for word in words if word not in (*SIDES, *KINDS, "thumb")]
    # A1 and A2 are EEG's ear electrodes.
    axis = (
        {"1": "x", "2": "y", "3": "z"}.get(axes[0], axes[0])
        if kinds and axes and not {"a", "w"} & set(words)
        else "".join(axes)
    )
    if len(axes) != 1 or axis not in ("x", "y", "z") or len(sides) > 1 or len(kinds) > 1:
        return None
    turns = "/s" in (unit_in(title) or "").casefold().replace("m/s", "") or (
        source and source.gyro_unit and not source.acc_unit
    )
    kind = kinds[0] if kinds else "gyro" if turns else "acc"
    if "thumb" in words and kind == "acc":
        return None
    return "_".join([*sides, *["thumb"] * ("thumb" in words), kind, axis])


def units_of(titles: Sequence[str], places: Mapping[str, int]) -> dict[str, str]:
    """Of the channels whose titles show one."""
    units = {
        name: unit_in(titles[place]) or ("rad/s" if ROTATION_RATE.match(titles[place]) else None)
        for name, place in places.items()
    }
    return {name: SPELLINGS.get(unit, unit) for name, unit in units.items() if unit}


def gravity_columns(titles: Sequence[str]) -> dict[str, int]:
    """Where a logger has gravity's share of each of the accelerometer's axes, if it gives that apart."""
    found = ((GRAVITY.fullmatch(UNIT.sub("", title)), place) for place, title in enumerate(titles))
    places = {f"acc_{axis[1].lower()}": place for axis, place in found if axis}
    return places if len(places) == 3 else {}


def has_axes(titles: Sequence[str], source: Source | None = None) -> bool:
    return {name[-1] for name in _named(titles, source).values()} == set("xyz")


def select(path: Path, titles: Sequence[str], source: Source) -> dict[str, int]:
    """Where each standard channel is. Where any is mapped, no other is told from its title."""
    numbered = distinct(titles)
    listed = ", ".join(numbered[:SHOWN]) + f" and {len(numbered) - SHOWN} more" * (len(numbered) > SHOWN)
    remedy = f"It has {listed}. Map them under channels in site.yaml, or with --channels."
    found = _named(titles, source)
    if not found:
        raise InputError(path, f"no channel is known to be an accelerometer's or a gyroscope's. {remedy}")
    if twice := [name for name, count in Counter(found.values()).items() if count > 1]:
        raise InputError(path, f"more than one channel could be {twice[0]}. {remedy}")
    places = {name: place for place, name in found.items()}
    if absent := [
        f"{name[:-1]}{axis}" for name in places for axis in "xyz" if f"{name[:-1]}{axis}" not in places
    ]:
        raise InputError(path, f"a sensor needs three axes, and there is no {absent[0]}. {remedy}")
    return places


def distinct(titles: Sequence[str]) -> list[str]:
    """Amplifiers name both hands' channels alike: the second `X` is `X#2`."""
    seen: Counter[str] = Counter()
    names = []
    for title in titles:
        seen[title] += 1
        names.append(title if seen[title] == 1 else f"{title}#{seen[title]}")
    return names


def stated_rate(path: Path, source: Source) -> float | None:
    in_name = RATE_IN_NAME.search(path.stem)
    return source.fps or (float(in_name[1]) or None if in_name else None)


def decoded(text: bytes) -> str:
    """A name in a binary header, which should be ASCII and often is not."""
    try:
        return text.decode().strip(" \0")
    except UnicodeDecodeError:
        return text.decode("latin-1").strip(" \0")


def truncated(path: Path, where: str) -> InputError:
    return InputError(path, f"the file is truncated {where}. Copy it again from its source.")


def _named(titles: Sequence[str], source: Source | None) -> dict[int, str]:
    stated = {plain(own): standard for own, standard in source.channels} if source else {}
    mapped = {
        place: stated[key] for place, title in enumerate(distinct(titles)) if (key := plain(title)) in stated
    }
    if mapped:
        return mapped
    named = {place: name for place, title in enumerate(titles) if (name := standard_name(title, source))}
    linear = (
        (place, WITHOUT_GRAVITY.sub("", title)) for place, title in enumerate(titles) if place not in named
    )
    others = {place: standard_name(title, source) for place, title in linear}
    return named | {place: name for place, name in others.items() if name and name not in named.values()}
