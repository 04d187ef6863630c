"""`python -m hunt`: runs cases, prints each failure as a command, and ends with the counts."""

from __future__ import annotations

import argparse
import secrets
import sys
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from hunt.outcomes import Outcome
from hunt.running import BY_NAME, Record, run_cases, trial_for

MOST_INCONCLUSIVE = 0.1
ENOUGH_FOR_A_RATE = 200  # in fewer cases, chance alone could pass that share


def described(record: Record) -> str:
    """Lines that a shell can run: the case again, and then each command that it gave the product."""
    heading = f"{record.outcome.upper()} ({record.seconds:.1f} s) {record.message}".strip()
    again = f"{Path(sys.executable)} -m hunt --trial {record.trial} --seed {record.seed} --cases 1"
    return "\n".join([*(f"# {line}" for line in heading.splitlines()), again, *record.commands, ""])


def summary(records: Sequence[Record], minutes: float) -> str:
    lines = [f"{'trial':<20}{'cases':>6}{'inconclusive':>14}{'failures':>10}{'seconds each':>14}"]
    for name in BY_NAME:
        if own := [record for record in records if record.trial == name]:
            unsure = sum(record.outcome == Outcome.INCONCLUSIVE for record in own)
            failures = sum(record.outcome.is_failure for record in own)
            seconds = sum(record.seconds for record in own) / len(own)
            lines.append(f"{name:<20}{len(own):>6}{unsure:>14}{failures:>10}{seconds:>14.1f}")
    counts = Counter(record.outcome for record in records)
    lines += ["", f"{len(records)} cases in {minutes:.1f} minutes"]
    return "\n".join(lines + [f"{counts[outcome]:>6}  {outcome}" for outcome in Outcome])


def has_failed(records: Sequence[Record]) -> bool:
    unsure = sum(record.outcome == Outcome.INCONCLUSIVE for record in records)
    too_unsure = len(records) >= ENOUGH_FOR_A_RATE and unsure > MOST_INCONCLUSIVE * len(records)
    return too_unsure or any(record.outcome.is_failure for record in records)


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m hunt", description="Try theorycheck on cases that nobody wrote.")
    parser.add_argument("--cases", type=_positive, default=200)
    parser.add_argument("--seed", type=_positive, help="of the first case; the others count up. Fresh by default")
    parser.add_argument("--processes", type=_positive, default=2)
    parser.add_argument(
        "--trial", action="append", choices=list(BY_NAME), default=[], help="only this; may be repeated"
    )
    parser.add_argument("--limit", type=float, default=120, help="the seconds that one case may take")
    parser.add_argument("--folder", type=Path, default=Path("build/hunt"), help="for the data of failed cases")
    parser.add_argument("--show", choices=["failures", "inconclusive", "all"], default="failures")
    options = parser.parse_args(arguments)

    first = options.seed or 1 + secrets.randbelow(10**9)
    print(f"# {options.cases} cases from seed {first}\n", flush=True)
    tasks = [(seed, trial_for(seed, options.trial)) for seed in range(first, first + options.cases)]
    start = time.monotonic()
    records: list[Record] = []
    try:
        for record in run_cases(tasks, options.processes, options.limit, options.folder):
            records.append(record)
            if record.outcome.is_failure or options.show in ("all", record.outcome):
                print(described(record), flush=True)
    except KeyboardInterrupt:
        print("# Interrupted\n")
    print(summary(records, (time.monotonic() - start) / 60))
    return int(has_failed(records) or len(records) < len(tasks))
