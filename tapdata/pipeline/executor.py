"""Where a stage's jobs run: in processes on this machine, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

from tapdata.errors import TapdataError
from tapdata.machine import cores, give_back_memory
from tapdata.pipeline.processes import Failure, Job, Processes
from tapdata.pipeline.progress import progress
from tapdata.schema.params import Params

BYTES_A_TIMEOUT = 50e6


class Workers:
    """Nothing starts until there is a job. Paths in a job must be absolute."""

    def __init__(self, study: Path = Path(), params: Params | None = None, forked: bool = False) -> None:
        self._study, self._params, self._forked = study, params or Params(), forked
        self._engine: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._engine:
            self._engine.close()

    def for_file(self, path: Path, work: Callable[..., Any], *arguments: Any) -> Job:
        """A job with a time limit, which is longer for a large file."""
        size = path.stat().st_size if path.exists() else 0
        return Job(partial(work, *arguments), self._params.timeout_s * max(1, size / BYTES_A_TIMEOUT))

    def each(self, jobs: Sequence[Job], label: str) -> Iterator[tuple[int, Any]]:
        """Each job's place, and its result or `Failure`, as they come."""
        if not jobs:
            return
        self._engine = self._engine or self._start()
        with progress(label) as report:
            report(0, len(jobs))
            for done, answer in enumerate(self._engine.each(jobs), 1):
                yield answer
                report(done, len(jobs))

    def runner(self, label: str) -> Callable[[Sequence[Callable[[], Any]]], list[Any]]:
        return partial(self.run, label=label)

    def run(self, calls: Sequence[Callable[[], Any]], label: str) -> list[Any]:
        """For work that is needed whole: the results in order, or an error."""
        results = {}
        for place, result in self.each(list(map(Job, calls)), label):
            if isinstance(result, Failure):
                raise TapdataError(f"{label} failed: {result.reason}.")
            results[place] = result
        return [results[place] for place in range(len(calls))]

    def _start(self) -> Any:
        size = self._params.workers or cores()
        if self._params.executor == "dask":
            from tapdata.pipeline.cluster import Cluster

            return Cluster(self._study, self._params.scheduler, size, self._params.timeout_s)
        if self._forked:
            give_back_memory()  # or each fork would hold it too
        return Processes(size, self._forked)


def run_all(work: Callable[..., None], jobs: Sequence[tuple[Any, ...]], label: str) -> None:
    """Call `work` with each job's arguments, on this machine."""
    with Workers() as workers:
        workers.run([partial(work, *job) for job in jobs], label)
