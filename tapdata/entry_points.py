"""Loading what packages register. tapdata's own readers, feature sets and estimators come the same way."""

from collections.abc import Collection
from importlib.metadata import entry_points
from typing import TypeVar

from tapdata.errors import TapdataError

READERS, FEATURE_SETS, ESTIMATORS = "tapdata.readers", "tapdata.features", "tapdata.estimators"

Kind = TypeVar("Kind")


def registered(group: str) -> list[str]:
    return sorted(entry_points(group=group).names)


def load(group: str, kind: type[Kind], names: Collection[str], reserved: Collection[str]) -> dict[str, Kind]:
    found: dict[str, Kind] = {}
    for entry in sorted(entry for entry in entry_points(group=group) if entry.name in names):
        try:
            loaded = entry.load()
        except Exception as error:
            raise TapdataError(f"the plugin {entry.name} ({entry.value}) does not load: {error}") from error
        if not isinstance(loaded, kind) or entry.name in (*found, *reserved):
            raise TapdataError(f"{entry.value} is not a {kind.__name__}, or its name {entry.name} is taken.")
        found[entry.name] = loaded
    return found


def providers() -> dict[str, str]:
    """The version of each other package that registers something."""
    entries = (entry for group in (READERS, FEATURE_SETS, ESTIMATORS) for entry in entry_points(group=group))
    return {
        entry.dist.name: entry.dist.version
        for entry in entries
        if entry.dist and entry.dist.name != "tapdata"
    }
