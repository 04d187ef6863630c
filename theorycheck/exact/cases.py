"""A law that leaves parameters or distributions open is derived once, and checked in several concrete cases."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.exact import repairs
from theorycheck.exact.analysis import Analysis, analyse
from theorycheck.exact.candidates import Drawing, opened
from theorycheck.exact.guesses import ENOUGH_LAWS, PARAMETER_SETS, parameter_values
from theorycheck.exact.problem import Problem
from theorycheck.exact.scouting import Scout
from theorycheck.language import abstract, graph, spelling
from theorycheck.language.formula import Formula, exact
from theorycheck.laws import Law
from theorycheck.quadrature.classes import specialise
from theorycheck.results import Verdict
from theorycheck.symbolic.boundary import Evaluator

# Values are guessed until the law is valid, but only this many valid ones are tested for regularity in each turn.
_GUESSES, _TESTED = 80, 5
# If too few of those hold, up to so many more are taken from a wider search.
_SCOUTED = 6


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
        return "; ".join([str(self.analysis.original_law or self.analysis.calculation.law), *numbers, *self.functions])


def is_defined(formula: Formula, law: Law) -> bool:
    """A quick test that spares the full one where a level or an argument is out of range."""
    if any(isinstance(node, graph.Root | graph.OverIndex) for node in graph.nodes(*formula.outputs)):
        return True  # Then it is not quick.
    with np.errstate(all="ignore"):
        return bool(np.isfinite(list(map(Evaluator(law, 0).value, specialise(formula.outputs, law)))).all())


class _Cases:
    """`restated` turns each concrete problem into the one that is analysed."""

    def __init__(self, problem: Problem, restated: Callable[[Problem], Problem]) -> None:
        self.problem, self.restated, self.rng = problem, restated, np.random.default_rng(0)
        self.refusal: InputError | None = None

    def _posed(self, guesses: Mapping[str, Any], law: Law | None = None, turn: int = 0) -> Problem | None:
        try:
            concrete = self.problem.posed_again({**self.problem.setting.parameters, **guesses})
            concrete = replace(concrete, law=law or concrete.law)
            return self.restated(replace(concrete, law=concrete.row(turn)))
        except InputError as error:
            if not self.problem.free and not self.problem.assumptions and law is None:
                raise
            self.refusal = error
            return None

    def _case(self, problem: Problem, guesses: Mapping[str, Any]) -> Case:
        assert problem.law is not None
        values = {sp.Symbol(name): exact(name, value) for name, value in guesses.items()}
        functions = spelling.stand_ins(guesses, self.problem.formula.outputs)
        return Case(analyse(problem.formula, problem.law), values, tuple(functions.values()))

    def _best(self, posed: Iterable[tuple[Problem | None, Mapping[str, Any]]]) -> Case | None:
        """The first regular case. Failing that, the one that came nearest: defined, or at least stationary."""
        best, tested = None, 0
        for problem, guesses in posed:
            if problem is None or problem.law is None:
                continue
            rank = 0 if problem.law.failure else 1 + is_defined(problem.formula, problem.law)
            if best is None or rank >= best[0]:
                best = rank, problem, guesses
            tested += rank == 2
            if rank == 2 and (tested == _TESTED or repairs.assessed(problem.formula, problem.law).irregularity is None):
                break
        return best and self._case(*best[1:])

    def in_turn(self, turn: int) -> Case | None:
        if not self.problem.free:
            problem = self._posed({}, turn=turn)
            return None if problem is None else self._case(problem, {})
        guesses = itertools.islice(parameter_values(self.problem, self.rng, turn, 6), _GUESSES)
        return self._best((self._posed(one, turn=turn), one) for one in guesses)

    def scouted(self) -> Iterator[Case]:
        """Where ordinary values miss the domain or the assumptions, or are too hard to compute."""
        assert self.problem.law is not None
        problem = self.restated(self.problem)
        drawing = Drawing(problem, opened(self.problem.law), problem.formula.outputs, self.rng)
        posed = ((self._posed(one.parameters, one.law), one.parameters) for one in Scout(drawing).cases())
        return itertools.islice(filter(None, (self._best([pair]) for pair in posed)), _SCOUTED)


def cases(problem: Problem, restated: Callable[[Problem], Problem] = lambda same: same) -> Sequence[Case]:
    """One case for each kind of value and of stand-in, and more if too few of those hold."""
    search = _Cases(problem, restated)
    found = list(filter(None, map(search.in_turn, range(PARAMETER_SETS if problem.free else PARAMETER_SETS - 2))))
    # Moving a law mends no kink, atom or zero derivative that it has at every place tried.
    causes = {case.analysis.cause for case in found}
    is_short = sum(case.holds for case in found) < ENOUGH_LAWS
    more = (
        search.scouted() if is_short and (not causes or causes & {None, "undefined", "infinite-variance"}) else iter(())
    )
    while sum(case.holds for case in found) < ENOUGH_LAWS and (case := next(more, None)) is not None:
        found += [case] if case.holds or case.analysis.verdict == "refuted" or not found else []
    if not found:
        raise no_valid_case(problem, search.refusal)
    return found


def no_valid_case(problem: Problem, refusal: InputError | None) -> InputError:
    if problem.assumptions:
        last = f" The last one tried failed so: {refusal}" if refusal else ""
        return InputError(f"No case was found that meets the assumptions. Give a law or values that do.{last}")
    names = ", ".join(map(str, problem.free))
    return InputError(f"No values of {names} were found that give a valid law. Give some with --set.")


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
