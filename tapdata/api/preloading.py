"""The libraries that follow tracking, which can load while it runs."""

import gc
import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_owns_the_process = False


def own_the_process() -> None:
    """For a command that measures one recording: no other thread of it imports anything meanwhile."""
    global _owns_the_process
    _owns_the_process = True
    gc.set_threshold(100_000)  # It loads much, and frees little.


def load_later_steps() -> None:
    if _owns_the_process and "scipy.stats" not in sys.modules:
        _load_signal_without_stats()
    for name in ("scipy.signal", "scipy.interpolate", "scipy.ndimage", "pyarrow.compute", "pandas"):
        import_module(name)


def _load_signal_without_stats() -> None:
    """`scipy.signal` loads all of `scipy.stats` for one function, which costs a clip a tenth of its time.

    If another release of SciPy needs more of it, this import fails, and the later, usual one succeeds.
    """

    def scoreatpercentile(*arguments: Any, **options: Any) -> Any:
        return import_module("scipy.stats").scoreatpercentile(*arguments, **options)

    stand_in = sys.modules["scipy.stats"] = ModuleType("scipy.stats")
    vars(stand_in)["scoreatpercentile"] = scoreatpercentile
    try:
        import_module("scipy.signal")
    finally:
        del sys.modules["scipy.stats"]
