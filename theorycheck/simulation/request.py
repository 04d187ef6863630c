"""What `verify` was asked for, checked once."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from theorycheck import limits
from theorycheck.designs.simulated import design_of
from theorycheck.errors import InputError
from theorycheck.estimation import intervals
from theorycheck.exact.problem import Problem
from theorycheck.limits import whole
from theorycheck.sampling.resampling import Scheme, scheme_of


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
    if not isinstance(coverage, bool | str | Iterable | None):
        raise InputError('coverage= takes True, or kinds of interval such as ["wald", "bca"].')
    named = intervals.KINDS if coverage is True else [coverage] if isinstance(coverage, str) else coverage or ()
    return Intervals(tuple(dict.fromkeys(intervals.require(kind, level) for kind in named)), level)


def following_design(problem: Problem, asked: Scheme, wanted: Intervals, all_kinds: bool) -> tuple[Scheme, Intervals]:
    """The bootstrap that the law's design or the weights call for, and the intervals that it allows."""
    formula, law = problem.formula, problem.law
    if law is None or (law.design is None and formula.weights is None):
        return asked, wanted
    design = design_of(law, formula.variables, formula.weights)
    if asked.name != "ordinary" and not (design.key and asked.design.key == design.key):
        raise InputError(
            f"The {asked.name} scheme cannot be combined with weights or with a law that has a design, since the "
            "bootstrap follows those. Leave out --scheme, --strata and --m."
        )
    kinds = tuple(kind for kind in wanted.kinds if not (all_kinds and kind in design.refused))
    for kind in kinds:
        intervals.require_for(design, kind)
    return scheme_of(design), replace(wanted, kinds=kinds)
