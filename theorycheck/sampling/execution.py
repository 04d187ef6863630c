"""Run chunks of work on threads or on any executor, with results that do not depend on which."""

from __future__ import annotations

import os
import secrets
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache, partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from theorycheck.errors import InputError
from theorycheck.sampling.cluster import Cluster, lost

Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]


def seed_from(rng: Any) -> int:
    """One whole number from which a run can be repeated."""
    if rng is None:
        return secrets.randbelow(2**31)
    if isinstance(rng, Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    if isinstance(rng, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator):
        return int(np.random.default_rng(rng).integers(2**53))
    raise InputError(f"The seed must be a whole number from 0 up, or a numpy.random.Generator, but it is {rng!r}.")


def stream(seed: int, *path: int) -> np.random.Generator:
    """The random stream of one chunk: the child of the seed's SeedSequence that this path of spawns leads to."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=path)))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _keep_freed_memory() -> None:
    # glibc returns freed memory to the system until it has seen a large block freed, and each temporary array then
    # costs its page faults again. This block is never touched, so it takes no memory.
    np.empty(3 * 2**20)


_this_thread = threading.local()


def _as_worker(task: Callable[..., Result], *shared: Any) -> Result:
    """Run a task, and let any run that it starts know that it is inside another."""
    before, _this_thread.is_worker = _in_worker(), True
    try:
        return task(*shared)
    finally:
        _this_thread.is_worker = before


def _in_worker() -> bool:
    return getattr(_this_thread, "is_worker", False)


@dataclass
class Runner:
    """Runs tasks on the executor, or else on a thread for each core, and reports their progress.

    After Ctrl-C, `interrupted` is set and no more work is started, so callers finish with what they have.
    """

    executor: Any = None
    progress: Progress | None = None
    interrupted: bool = False
    _cluster: Cluster | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        if hasattr(self.executor, "get_executor"):
            self._cluster = Cluster(self.executor)
            self.executor = self.executor.get_executor(pure=False)
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(
                "executor= takes a Dask client, or an object with the submit method of concurrent.futures."
            )

    def chunks_per_task(self, count: int) -> int:
        """A task on a cluster costs milliseconds, so each thread there gets only about ten."""
        return max(1, count // (10 * self._cluster.threads)) if self._cluster else 1

    def run(
        self, tasks: Iterable[Callable[..., Result]], label: str = "", total: int = 0, shared: Sequence[Any] = ()
    ) -> list[Result]:
        """The results in order: all of them, or after Ctrl-C those up to the first unfinished one.

        Each task is called with the `shared` objects, which go to a cluster's workers only once.
        """
        results: list[Result] = []
        if self.interrupted:
            return results
        try:
            with closing(self._results(iter(tasks), shared)) as arriving:
                for result in arriving:
                    results.append(result)
                    if self.progress:
                        self.progress(label, len(results), total)
        except KeyboardInterrupt:
            self.interrupted = True
        return results

    def _results(self, tasks: Iterator[Callable[..., Result]], shared: Sequence[Any]) -> Generator[Result]:
        if _in_worker():
            # A user's estimator has called us. If it waited for other workers, they might all be waiting too.
            yield from (task(*shared) for task in tasks)
        elif self.executor is not None:
            try:
                yield from self._submitted(self.executor, tasks, shared, ahead=512)
            except (BrokenExecutor, CancelledError) as error:
                raise lost("The executor or cluster stopped before its work was done") from error
        else:
            _keep_freed_memory()
            # A pool for this run alone: one that runs shared could be filled by tasks that wait for another run.
            threads = ThreadPoolExecutor(_cores(), thread_name_prefix="theorycheck")
            try:
                yield from self._submitted(threads, tasks, shared, ahead=8 * _cores())
            finally:
                threads.shutdown(wait=False)

    def _submitted(
        self, executor: Any, tasks: Iterator[Callable[..., Result]], shared: Sequence[Any], ahead: int
    ) -> Iterator[Result]:
        """The results in order, with at most `ahead` tasks submitted and not yet collected."""
        futures: deque[Any] = deque()
        try:
            held = list(map(self._cluster.hold, shared)) if self._cluster else shared
            while True:
                while len(futures) < ahead and (task := next(tasks, None)):
                    futures.append(executor.submit(partial(_as_worker, task), *held))
                if not futures:
                    return
                if self._cluster:
                    self._cluster.wait_for(futures[0])
                yield futures.popleft().result()
        except Exception:
            # A lost scheduler shows as many kinds of error, so ask whether it is the cause of this one.
            if self._cluster and not self._cluster.is_lost:
                self._cluster.require_alive()
            raise
        finally:
            # Cancelling on a cluster waits for the scheduler's answer.
            if not (self._cluster and self._cluster.is_lost):
                for future in futures:
                    future.cancel()


def chunks(total: int, size: int) -> list[int]:
    return [min(size, total - start) for start in range(0, total, size)]
