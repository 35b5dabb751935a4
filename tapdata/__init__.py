"""Parkinson's bradykinesia tests, from recordings to a validated SQL store."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tapdata.errors import TapdataError
from tapdata.version import __version__

if TYPE_CHECKING:
    from tapdata.analysis import analyze
    from tapdata.stats.combat import ComBat
    from tapdata.store.attach import attach
    from tapdata.store.views import connect

__all__ = ["ComBat", "TapdataError", "__version__", "analyze", "attach", "connect"]

_LAZY = {
    "ComBat": "tapdata.stats.combat",
    "analyze": "tapdata.analysis",
    "attach": "tapdata.store.attach",
    "connect": "tapdata.store.views",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(_LAZY[name]), name)
    raise AttributeError(f"module 'tapdata' has no attribute {name!r}")
