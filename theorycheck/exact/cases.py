"""A law that leaves parameters or distributions open is derived once, and checked in several concrete cases."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.exact import repairs
from theorycheck.exact.analysis import Analysis, analyse
from theorycheck.exact.guesses import ENOUGH_LAWS, PARAMETER_SETS, parameter_values
from theorycheck.exact.problem import Problem
from theorycheck.language import abstract, spelling
from theorycheck.language.formula import exact
from theorycheck.results import Verdict

# Values are guessed until the law is valid, but only this many valid ones are tested for regularity in each turn.
_GUESSES, _TESTED = 80, 5


@dataclass(frozen=True)
class Case:
    """`values` are those of the parameters that were left free."""

    analysis: Analysis
    values: dict[sp.Symbol, sp.Expr]
    # The definitions of the functions that stand in for abstract ones.
    functions: tuple[str, ...] = ()

    @property
    def holds(self) -> bool:
        """Where a quantile sticks to an atom, the general formulas do not hold."""
        return self.analysis.verdict == "confirmed" and not self.analysis.has_stuck_quantile

    @property
    def reason(self) -> str:
        stuck = "A quantile lies inside an atom. For the formulas that hold there, give every parameter a value."
        return f"Under {self}: {stuck if self.analysis.verdict == 'confirmed' else self.analysis.explanation}"

    def __str__(self) -> str:
        numbers = (f"{s} = {float(x):g}" for s, x in self.values.items() if not abstract.is_function(s.name))
        return "; ".join([str(self.analysis.calculation.law), *numbers, *self.functions])


def _posed(problem: Problem, turn: int, rng: np.random.Generator) -> Iterator[tuple[Problem, dict[str, float]]]:
    unstable, stable = None, False
    for guesses in itertools.islice(
        parameter_values(problem.free, problem.formula.outputs, rng, turn, 6), _GUESSES if problem.free else 1
    ):
        try:
            concrete = problem.posed_again({**problem.setting.parameters, **guesses})
            concrete = replace(concrete, law=concrete.row(turn))
            assert concrete.law is not None
            if concrete.law.failure and problem.free:
                unstable = concrete, guesses
            else:
                stable = True
                yield concrete, guesses
        except InputError:
            if not problem.free:
                raise
    if unstable is not None and not stable:
        yield unstable


def cases(problem: Problem, restated: Callable[[Problem], Problem] = lambda same: same) -> Sequence[Case]:
    """In each turn the first regular case, or else the last one tried."""
    found, rng = [], np.random.default_rng(0)
    for turn in range(PARAMETER_SETS if problem.free else PARAMETER_SETS - 2):
        last = None
        for last in itertools.islice(((restated(one), at) for one, at in _posed(problem, turn, rng)), _TESTED):
            assert last[0].law is not None
            if not problem.free or repairs.assessed(last[0].formula, last[0].law).irregularity is None:
                break
        if last is not None and last[0].law is not None:
            values = {sp.Symbol(name): exact(name, value) for name, value in last[1].items()}
            found.append(
                Case(
                    analyse(last[0].formula, last[0].law),
                    values,
                    tuple(spelling.stand_ins(last[1], problem.formula.outputs).values()),
                )
            )
    if not found:
        names = ", ".join(map(str, problem.free))
        raise InputError(f"No values of {names} were found that give a valid law. Give some with --set.")
    return found


def failure_among(tried: Sequence[Case]) -> tuple[Verdict, str | None, str] | None:
    """The verdict, its cause and its reason, unless enough cases hold and none refutes."""
    others = [case for case in tried if not case.holds]
    for case in others:
        if case.analysis.verdict == "refuted":
            return "refuted", None, case.reason
    if len(tried) - len(others) >= ENOUGH_LAWS:
        return None
    if all(case.analysis.verdict == "non-regular" for case in tried):
        return "non-regular", tried[0].analysis.cause, tried[0].reason
    reason = f" {others[0].reason}" if others else ""
    return "inconclusive", None, f"Too few of the cases tried are regular. Give values with --set.{reason}"
