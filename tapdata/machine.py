"""What this computer offers."""

import atexit
import gc
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path


def on_windows() -> bool:
    return sys.platform == "win32"


def git(folder: Path, *arguments: str) -> str:
    """What git prints, which is UTF-8 in any locale. Nothing if it fails, or is not installed."""
    try:
        done = subprocess.run(["git", *arguments], cwd=folder, capture_output=True)
    except FileNotFoundError:
        return ""
    return "" if done.returncode else done.stdout.decode("utf-8", "replace")


def restart_in_utf8() -> None:
    """Under a locale such as Latin-1, Python reads files' names otherwise, which would change their ids."""
    if sys.getfilesystemencoding() == "utf-8" or sys.flags.ignore_environment:
        return
    arguments = []
    for typed in sys.orig_argv[1:]:
        argument = typed.encode("utf-8", "surrogateescape")
        with suppress(UnicodeDecodeError):  # The shell completes a file's name with its own bytes.
            argument = os.fsencode(typed).decode("utf-8").encode("utf-8")
        arguments.append(argument)
    if os.environ.get("PYTHONUTF8") != "1":
        os.execve(sys.executable, [os.fsencode(sys.executable), *arguments], os.environ | {"PYTHONUTF8": "1"})


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def one_thread_a_matrix() -> None:
    """For the libraries that load from now on. The matrices are small, so more threads only cost time, and
    change the last digits with the cores."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def end_quickly() -> None:
    """For a command. At exit Python would free the libraries object by object, which takes a third of a
    second."""
    atexit.register(gc.freeze)


def give_back_memory() -> None:
    """What finished work has freed, which the allocators would keep for this process."""
    gc.collect()
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError):  # Only glibc has it.
            ctypes.CDLL(None).malloc_trim(0)
