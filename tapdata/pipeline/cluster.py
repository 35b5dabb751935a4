"""Jobs on a Dask cluster. Each runs in a process beside its Dask worker, so a crash costs no worker."""

import logging
import multiprocessing
import threading
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from tapdata.errors import TapdataError
from tapdata.pipeline.lock import installed
from tapdata.pipeline.processes import Failure, Job, Processes
from tapdata.store.layout import FORMAT_FILE

log = logging.getLogger(__name__)

CONNECT_S, IN_FLIGHT = 20, 256
_own = threading.local()


class Cluster:
    """With no scheduler's address, a cluster on this machine's loopback."""

    def __init__(self, study: Path, scheduler: str | None, size: int) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise TapdataError("executor: dask needs Dask. Install tapdata's extra `dask`.") from error
        self._study = study.resolve()
        local = {"n_workers": size, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        quiet = {"worker_dashboard_address": None, "silence_logs": logging.ERROR}
        try:
            self._client = Client(scheduler, timeout=CONNECT_S) if scheduler else Client(**local, **quiet)
        except (OSError, ValueError) as error:
            raise TapdataError(f"the Dask scheduler {scheduler} cannot be reached: {error}") from error

    def close(self) -> None:
        self._client.close()

    def each(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker, as_completed

        if not self._client.nthreads():
            log.info("Waiting for the Dask scheduler to get a worker.")
        waiting, places, running = enumerate(jobs), {}, as_completed()

        def submit(count: int) -> None:
            for place, job in islice(waiting, count):
                future = self._client.submit(_run, _Sealed(job), self._study, installed(), pure=False)
                places[future.key] = place
                running.add(future)

        submit(IN_FLIGHT)
        for future in running:
            try:
                result = future.result()
            except KilledWorker:
                result = Failure("several Dask workers died while they had it")
            except (TapdataError, OSError):
                raise
            except Exception as error:
                raise TapdataError(
                    f"the Dask cluster failed ({error!r}). Finished work is kept: run again."
                ) from error
            place = places.pop(future.key)
            future.release()
            submit(1)
            yield place, result


class _Sealed:
    """Dask would search a dataclass's fields for its own tasks."""

    def __init__(self, job: Job) -> None:
        self.job = job


def _run(sealed: _Sealed, study: Path, code: bytes) -> Any:
    if installed() != code:
        raise TapdataError(
            "a Dask worker has another tapdata, or other plugins, than this run. Install the same."
        )
    if not (study / FORMAT_FILE).is_file():
        raise TapdataError(f"a Dask worker does not see {study}. It needs the study at the same path.")
    if not hasattr(_own, "processes"):
        multiprocessing.current_process().daemon = False  # or it could start none
        _own.processes = Processes(1)
    ((_, result),) = _own.processes.each([sealed.job])
    return result
