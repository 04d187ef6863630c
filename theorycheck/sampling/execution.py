"""Run chunks of work on threads or on any executor, with results that do not depend on which."""

from __future__ import annotations

import os
import secrets
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from theorycheck.errors import InputError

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
def _threads(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    # glibc returns freed memory to the system until it has seen a large block freed, and each temporary array then
    # costs its page faults again. This block is never touched, so it takes no memory.
    np.empty(3 * 2**20)
    return ThreadPoolExecutor(_cores(), thread_name_prefix="theorycheck")


@dataclass
class Runner:
    """After Ctrl-C, `interrupted` is set and no more work is started, so callers finish with what they have."""

    executor: Any = None
    progress: Progress | None = None
    interrupted: bool = False

    def __post_init__(self) -> None:
        if hasattr(self.executor, "get_executor"):
            self.executor = self.executor.get_executor(pure=False)
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(
                "executor= takes a Dask client, or an object with the submit method of concurrent.futures."
            )

    def run(self, tasks: Iterable[Callable[[], Result]], label: str = "", total: int = 0) -> list[Result]:
        """The results in order: all of them, or after Ctrl-C those up to the first unfinished one."""
        executor = self.executor or _threads(os.getpid())
        waiting: Iterator[Callable[[], Result]] = iter(() if self.interrupted else tasks)
        futures: deque[Any] = deque()
        results: list[Result] = []
        try:
            while True:
                while len(futures) < (512 if self.executor else 8 * _cores()) and (task := next(waiting, None)):
                    futures.append(executor.submit(task))
                if not futures:
                    return results
                results.append(futures.popleft().result())
                if self.progress:
                    self.progress(label, len(results), total)
        except KeyboardInterrupt:
            self.interrupted = True
            return results
        finally:
            for future in futures:
                future.cancel()


def chunks(total: int, size: int) -> list[int]:
    return [min(size, total - start) for start in range(0, total, size)]
