"""One reader a format."""

from functools import cache

from tapdata.entry_points import READERS, load, registered
from tapdata.plugins import Reader


@cache
def readers() -> dict[str, Reader]:
    return load(READERS, Reader, registered(READERS), reserved=("video", "features"))
