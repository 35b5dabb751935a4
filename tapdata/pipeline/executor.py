"""Per-recording work on one process a core."""

import signal
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context
from typing import Any

from tapdata.errors import TapdataError
from tapdata.pipeline.progress import progress
from tapdata.vision.scene import cores


def _die_on_interrupt() -> None:
    """Ctrl-C ends a worker at once, and with no traceback."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def run_all(work: Callable[..., None], jobs: Sequence[tuple[Any, ...]], label: str) -> None:
    """Call `work` with each job's arguments. The first exception stops the jobs that have not begun."""
    if not jobs:
        return
    # Spawned, since a fork would copy the locks of the parent's native threads.
    pool = ProcessPoolExecutor(min(cores(), len(jobs)), get_context("spawn"), _die_on_interrupt)
    try:
        with progress(label) as report:
            report(0, len(jobs))
            for done, future in enumerate(as_completed([pool.submit(work, *job) for job in jobs]), 1):
                future.result()
                report(done, len(jobs))
    except BrokenProcessPool as error:
        raise TapdataError(
            "a worker died, perhaps for lack of memory. Finished work is kept: run again."
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)
