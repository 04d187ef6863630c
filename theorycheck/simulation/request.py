"""What `verify` was asked for, checked once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from theorycheck import limits
from theorycheck.errors import InputError
from theorycheck.estimation import intervals
from theorycheck.limits import whole


@dataclass(frozen=True)
class Plan:
    """The sizes of the simulation that the user fixed. None leaves one to the adaptive rule."""

    n: tuple[int, ...] | None = None
    replicates: int | None = None
    datasets: int | None = None
    resamples: int | None = None
    tolerance: float = 0.1


def plan_from(n: Any, replicates: Any, datasets: Any, resamples: Any, tolerance: Any) -> Plan:
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < 1:
        raise InputError(f"The tolerance is a share between 0 and 1, such as 0.1, but it is {tolerance}.")
    counts = (("replicates", replicates, 10), ("datasets", datasets, 2), ("resamples", resamples, 2))
    replicates, datasets, resamples = (None if x is None else whole(name, x, least) for name, x, least in counts)
    if n is not None:
        given = np.ravel(np.array(n, dtype=object))
        n = tuple(sorted({whole("Each sample size", size, 5, limits.SAMPLE_SIZE) for size in given}))
        if not 1 <= len(n) <= 20:
            raise InputError("Give from 1 to 20 sample sizes, as in --n 250,1000,4000.")
    return Plan(n, replicates, datasets, resamples, float(tolerance))


@dataclass(frozen=True)
class Intervals:
    """The kinds of interval whose coverage is to be simulated, if any, and their confidence level."""

    kinds: tuple[str, ...]
    level: float


def intervals_from(coverage: bool | str | Sequence[str], level: float) -> Intervals:
    named = intervals.KINDS if coverage is True else [coverage] if isinstance(coverage, str) else coverage or ()
    return Intervals(tuple(dict.fromkeys(intervals.require(kind, level) for kind in named)), level)
