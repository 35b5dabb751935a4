"""The versions of the installed libraries."""

import re
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, requires, version

# These only run, show or export the work.
CHANGE_NO_RESULT = {"dask", "dvc", "filelock", "matplotlib", "platformdirs", "rich", "typer"}


def declared() -> dict[str, str]:
    """Those that tapdata, or one of its extras for users, asks for."""
    wanted = (line for line in requires("tapdata") or () if not re.search(r"extra == .dev", line))
    found = {}
    for name in sorted({re.split(r"[^\w.-]", line)[0] for line in wanted}):
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


@cache
def computing() -> dict[str, str]:
    return {name: own for name, own in declared().items() if name not in CHANGE_NO_RESULT}
