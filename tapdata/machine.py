"""What this computer offers."""

import os


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def one_thread_a_matrix() -> None:
    """For the libraries that load from now on. The matrices are small, so more threads only cost time, and
    change the last digits with the cores."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
