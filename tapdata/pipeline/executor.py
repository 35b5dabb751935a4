"""Work on one process a core."""

import signal
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from multiprocessing import get_context
from typing import Any, Self

from tapdata.errors import TapdataError
from tapdata.machine import cores
from tapdata.pipeline.progress import progress

Job = Callable[[], Any]


def _die_on_interrupt() -> None:
    """Ctrl-C ends a worker at once, and with no traceback."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


class Workers:
    """Processes that start when there is work for them, and stay for the next."""

    def __enter__(self) -> Self:
        # Spawned, since a fork would copy the locks of the parent's native threads.
        self._pool = ProcessPoolExecutor(cores(), get_context("spawn"), _die_on_interrupt)
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def runner(self, label: str) -> Callable[[Sequence[Job]], list[Any]]:
        return partial(self.run, label=label)

    def run(self, jobs: Sequence[Job], label: str) -> list[Any]:
        """Their results, in order. The first exception stops the jobs that have not begun."""
        futures = [self._pool.submit(job) for job in jobs]
        try:
            with progress(label) as report:
                report(0, len(jobs))
                for done, future in enumerate(as_completed(futures), 1):
                    future.result()
                    report(done, len(jobs))
        except BrokenProcessPool as error:
            raise TapdataError(
                "a worker died, perhaps for lack of memory. Finished work is kept: run again."
            ) from error
        finally:
            for future in futures:
                future.cancel()
        return [future.result() for future in futures]


def run_all(work: Callable[..., None], jobs: Sequence[tuple[Any, ...]], label: str) -> None:
    """Call `work` with each job's arguments."""
    if jobs:
        with Workers() as workers:
            workers.run([partial(work, *job) for job in jobs], label)
