"""One reader a format. Each is found by its entry point, as another package's would be."""

from functools import cache
from importlib.metadata import entry_points

from tapdata.errors import TapdataError
from tapdata.plugins import Reader

GROUP = "tapdata.readers"


@cache
def readers() -> dict[str, Reader]:
    found: dict[str, Reader] = {}
    for entry in sorted(entry_points(group=GROUP)):
        try:
            reader = entry.load()
        except Exception as error:
            raise TapdataError(f"the reader {entry.name} ({entry.value}) does not load: {error}") from error
        if not isinstance(reader, Reader) or entry.name in (*found, "video", "features"):
            raise TapdataError(f"{entry.value} is not a Reader, or its name {entry.name} is taken.")
        found[entry.name] = reader
    return found
