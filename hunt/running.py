"""Runs one case from its seed, and many in worker processes that have a time limit."""

from __future__ import annotations

import multiprocessing
import signal
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from pathlib import Path

import numpy as np

from hunt.cases import Case
from hunt.drawing import pick
from hunt.outcomes import Finding, Outcome
from hunt.product import Product
from hunt.rows import Undefined
from hunt.trials import TRIALS

DRAWS = 200  # of which nearly always one of the first three suits the oracle
CASES_PER_WORKER = 60  # JAX keeps what it compiles, so a worker's memory grows
BY_NAME = {trial.__name__: trial for trial in TRIALS}


@dataclass(frozen=True)
class Record:
    """How one case ended, and the product's commands that it ran."""

    seed: int
    trial: str
    outcome: Outcome
    message: str
    commands: Sequence[str]
    seconds: float


def trial_for(seed: int, names: Sequence[str] = ()) -> str:
    names = names or list(BY_NAME)
    return pick(np.random.default_rng([seed, 0]), names, [TRIALS[BY_NAME[name]] for name in names])


def run_case(seed: int, trial: str, folder: Path, announce: Callable[[str], None] = lambda command: None) -> Record:
    """The seed and the trial decide the case. Unless it ends right, its data are saved in the folder."""
    start = time.process_time()
    case = Case(np.random.default_rng([seed, 1]), Product(folder / f"{trial}-{seed}", announce))
    outcome, message = Outcome.HUNT_ERROR, f"The oracle had no answer for any of {DRAWS} draws."
    for _ in range(DRAWS):
        case.product.commands.clear()
        try:
            with np.errstate(all="ignore"):
                BY_NAME[trial](case)
            outcome, message = Outcome.RIGHT, ""
        except Undefined:
            continue
        except Finding as finding:
            outcome, message = finding.outcome, str(finding)
        except Exception:
            message = traceback.format_exc()
        break
    if outcome != Outcome.RIGHT:
        case.product.save_files()
    return Record(seed, trial, outcome, message, case.product.commands, time.process_time() - start)


def _serve(connection: Connection, folder: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    while True:
        seed, trial = connection.recv()
        connection.send(run_case(seed, trial, folder, connection.send))


class Worker:
    """A process that runs cases one after another, so that the product is imported and compiled only once."""

    def __init__(self, folder: Path) -> None:
        context = multiprocessing.get_context("spawn")  # JAX does not survive a fork
        self.connection, other_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(other_end, folder), daemon=True)
        self.process.start()
        other_end.close()
        self.cases = 0

    def begin(self, seed: int, trial: str) -> None:
        self.task = (seed, trial)
        self.commands: list[str] = []
        self.started = time.monotonic()
        self.cases += 1
        self.connection.send(self.task)

    def poll(self, limit: float) -> Record | None:
        """The record of its case, once that has ended, crashed or run out of time."""
        seconds = time.monotonic() - self.started
        try:
            while self.connection.poll():
                news = self.connection.recv()
                if isinstance(news, Record):
                    return news
                self.commands.append(news)
        except (EOFError, ConnectionError):
            self.stop()
            message = f"The process died with status {self.process.exitcode}."
            return Record(*self.task, Outcome.INTERNAL_ERROR, message, self.commands, seconds)
        if seconds < limit:
            return None
        self.stop()
        return Record(*self.task, Outcome.TIMED_OUT, f"No answer in {limit:g} s.", self.commands, seconds)

    def stop(self) -> None:
        self.process.kill()
        self.process.join()


def run_cases(tasks: Iterable[tuple[int, str]], processes: int, limit: float, folder: Path) -> Iterator[Record]:
    """Yields each case's record as it ends."""
    waiting = list(tasks)[::-1]
    busy: list[Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < processes:
                busy.append(Worker(folder))
                busy[-1].begin(*waiting.pop())
            wait([worker.connection for worker in busy], timeout=0.5)
            for worker in list(busy):
                record = worker.poll(limit)
                if record is None:
                    continue
                if waiting and worker.process.is_alive() and worker.cases < CASES_PER_WORKER:
                    worker.begin(*waiting.pop())
                else:
                    worker.stop()
                    busy.remove(worker)
                yield record
    finally:
        for worker in busy:
            worker.stop()
