"""Find the laws and the values of parameters under which a claim is tried."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.claims import general_laws, kernels, patterns
from theorycheck.claims.comparison import Comparison
from theorycheck.claims.patterns import Pattern
from theorycheck.errors import InputError
from theorycheck.exact import repairs
from theorycheck.exact.guesses import ENOUGH_LAWS, PARAMETER_SETS, numbers_among, parameter_values
from theorycheck.exact.problem import Problem, pose
from theorycheck.language import graph, lags
from theorycheck.language import operators as op
from theorycheck.language.curves import Grid
from theorycheck.language.formula import Formula, Parameters, read, require_values
from theorycheck.simplification.arrays import Call, unmarked
from theorycheck.simplification.simplifying import general_forms
from theorycheck.symbolic import forms, identities
from theorycheck.symbolic.assumptions import all_conditions
from theorycheck.symbolic.derivatives import linearise

_FAR_GUESSES = 100


@dataclass(frozen=True)
class Question:
    source: Any
    kind: str
    claim: Any
    parameters: Parameters
    weights: str | None = None
    # For a curve, and the points of its grid at which the claim is tried.
    grid: Grid | None = None
    points: tuple[sp.Expr, ...] = ()
    # Whether the claim must hold at these points even if the curve does not vary there.
    flat_counts: bool = False

    def as_typed(self, law: str | None, guesses: Parameters = {}) -> tuple[Problem, Formula]:
        problem = pose(self.source, law, {**self.parameters, **guesses}, self.weights, self.grid)
        return problem, read(self.claim, problem.setting, problem.formula, "claim")

    def posed(self, law: str | None, guesses: Parameters = {}) -> tuple[Problem, Formula, list[tuple[int, int]]]:
        problem, claim = self.as_typed(law, guesses)
        if self.grid is not None:
            problem, claim = kernels.at_points(problem, claim, self.kind, self.points)
        size, diagonal = len(problem.formula.outputs), [(i, i) for i in range(len(problem.formula.outputs))]
        if self.kind == "variance" and any(map(graph.is_random, claim.outputs)):
            raise InputError(
                "A variance is a number, but this claim varies with the observation. Wrap it in E(…), or "
                "pass it as --influence."
            )
        if len(claim.outputs) == size:
            return problem, claim, diagonal
        if self.kind == "variance" and claim.shape == (size, size):
            return problem, claim, [(i, j) for i in range(size) for j in range(size)]
        raise InputError(
            f"The functional has {size} entries, but the claim has {len(claim.outputs)}. Give one for each "
            "entry, in the same order."
        )

    def comparison(self, law: str, guesses: Parameters, turn: int = 0) -> Comparison:
        problem, claim, cells = self.posed(law, guesses)
        assert problem.law is not None
        values = {**self.parameters, **guesses}
        return Comparison(self.kind, problem.formula, problem.row(turn, claim.variables), claim.outputs, cells, values)


class Search:
    """Finds laws and parameter values within the functional's domain."""

    def __init__(self, question: Question, law: str | None, seed: int) -> None:
        self.question, self.law = question, law
        self.problem, self.claim, self.cells = question.posed(law)
        self.problem.setting.refuse_unused()
        if question.kind == "variance" and sp.Symbol("n") in set(self.claim.parameters) - set(self.problem.free):
            raise InputError("The asymptotic variance is that of √n·(Tₙ − T), so it has no n in it. Leave out the /n.")
        require_values(
            [s for s in self.claim.parameters if s not in self.problem.free], [s.name for s in self.problem.free]
        )
        if law is None:
            both = [*self.problem.formula.outputs, *self.claim.outputs]
            if (
                lags.has_lags(*both)
                or question.weights
                or any(e.has(op.OverRows) for e in graph.all_expressions(*both))
            ):
                raise InputError(
                    "Without a law, a claim is tried on independent rows. For lags, weights or a covariance "
                    'between rows, give a law with --law. It may be general, as in "e ~ any(); X = a*lag(X) + e".'
                )
            if graph.symbols_of(graph.Label, *self.problem.formula.outputs):
                raise InputError(
                    "The laws that a claim is tried on number their classes 0, 1, …. Use a number for the text label."
                )
            for variable in set(self.claim.variables) - set(self.problem.formula.variables):
                raise InputError(
                    f"The claim uses {variable}, which the functional does not. Define it in the formula, or "
                    "give a law."
                )
        # With a kink among its parts, a functional can be flat on one side, and a claim must say so there too.
        self.branches = any(c.kind in ("kink", "jump") for c in all_conditions(*self.problem.formula.outputs))
        self.numbers = numbers_among(self.problem.free, self.problem.formula.outputs)
        self.rng, self.turns = np.random.default_rng(seed), itertools.count()
        self.turn = 0

    def layout(self, guesses: Parameters = {}) -> patterns.Layout:
        """Which variables are classes, and the values named for each variable, at these values of the parameters."""
        problem, claim, _ = self.question.posed(self.law, guesses)
        formula, both = problem.formula, [*problem.formula.outputs, *claim.outputs]
        labels = general_laws.class_variables(both)
        return patterns.Layout(
            formula.variables,
            frozenset([*general_laws.class_variables(formula.outputs), *general_laws.keys(claim.outputs)]),
            labels,
            {variable: general_laws.thresholds(variable, both) for variable in formula.variables},
            frozenset([*formula.definitions, *claim.definitions, *self.question.parameters, *guesses]),
        )

    def posed(self, pattern: Pattern | None, guesses: Parameters) -> Comparison | None:
        try:
            law = patterns.law_text(pattern, self.layout(guesses)) if pattern else self.law or ""
            return replace(
                self.question.comparison(law, guesses, self.turn),
                flat_counts=self.branches or self.question.flat_counts,
                pattern=pattern,
            )
        except InputError:
            if not self.problem.free and pattern is None:
                raise
            return None

    def _regular(self, case: Comparison) -> bool:
        if case.law.failure:
            return False
        try:
            irregular = repairs.assessed(case.formula, case.law).irregularity
        except InputError:
            return False
        return irregular is None or (irregular.degenerate and (self.branches or self.question.flat_counts))

    def _guesses(self, pattern: Pattern | None, turn: int) -> Iterator[dict[str, float]]:
        free, outputs = self.problem.free, self.problem.formula.outputs
        return parameter_values(free, outputs, self.rng, turn, 3 if pattern else 6)

    def within_domain(self, pattern: Pattern | None, attempts: int) -> Comparison | None:
        """The first regular case among the guesses; failing that, the last one that could be posed."""
        found, self.turn = None, next(self.turns)
        for guesses in itertools.islice(self._guesses(pattern, self.turn), attempts if self.problem.free else 1):
            if (case := self.posed(pattern, guesses)) is not None:
                found = case
                if not self.problem.free or self._regular(case):
                    break
        return found

    def cases(self) -> Iterator[Comparison]:
        """Later cases are chosen by what the earlier ones left untried."""
        done: list[Comparison] = []
        later = (self._with_many_classes(), self._singled_out(), self._across_edges(done))
        for case in itertools.chain(self._usual(done), *later):
            if case is not None:
                done.append(case)
                yield case
                if self.wanted == 1 and self.law is None and case.trial.verdict == "confirmed":
                    return

    @cached_property
    def wanted(self) -> int:
        """How many laws must confirm the claim.

        Each law takes seconds for a pair statistic. If algebra shows the claim to be the derived formula, the laws only
        check that derivation, and one will do, as it does for `derive`.
        """
        if self.law is not None:
            return ENOUGH_LAWS if self.problem.is_general else 1
        is_slow = graph.has_pairs(*self.problem.formula.outputs) and not self.problem.free
        return 1 if is_slow and not self.branches and self.symbolic else ENOUGH_LAWS

    def _usual(self, done: list[Comparison]) -> Iterator[Comparison | None]:
        if self.law is not None:
            yield from (self.within_domain(None, 80) for _ in range(PARAMETER_SETS if self.problem.is_general else 1))
            return
        for pattern in general_laws.patterns([*self.problem.formula.outputs, *self.claim.outputs]):
            yield self.within_domain(pattern, 40)
        for pattern in general_laws.RESERVE:
            if sum(case.trial.verdict == "confirmed" for case in done) < ENOUGH_LAWS:
                yield self.within_domain(pattern, 40)

    def many_class_patterns(self) -> list[list[Pattern]]:
        """For each variable that the formula or the claim treats as classes, laws in which it has many."""
        variables = graph.by_name(self.layout().labels)
        return [[replace(pattern, many=variable) for pattern in general_laws.SUPPORTS] for variable in variables]

    def _with_many_classes(self) -> Iterator[Comparison | None]:
        for choices in self.many_class_patterns() if self.law is None else ():
            found = filter(None, (self.within_domain(pattern, 40) for pattern in choices))
            yield next((case for case in found if case.trial.verdict != "non-regular"), None)

    def _patterns(self) -> Iterator[Pattern | None]:
        return itertools.cycle([None] if self.law is not None else general_laws.SUPPORTS)

    def _singled_out(self) -> Iterator[Comparison | None]:
        """Each parameter negative on its own, since a·b keeps its sign when both turn; and then small and odd."""
        values = [(symbol, -0.7) for symbol in self.numbers[:5] if len(self.numbers) > 1]
        whole = general_laws.counted(self.numbers, [*self.problem.formula.outputs, *self.claim.outputs])
        values += itertools.product(whole[:3], (1.0, 3.0))
        for symbol, value in values:
            guesses = ({**one, symbol.name: value} for one in self._guesses(None, 0))
            posed = itertools.islice(map(self.posed, self._patterns(), guesses), 3)
            yield next((case for case in posed if case is not None and self._regular(case)), None)

    def _across_edges(self, done: list[Comparison]) -> Iterator[Comparison | None]:
        """Far values of the parameters, at which an edge is crossed that has not been."""
        for gap in self._edges() if self.numbers and not self.symbolic else ():
            seen = [case.signs_of(gap) for case in done if case.trial.verdict == "confirmed"]
            # Where the edge varies with the observation, one law must have mass on both sides of it.
            wanted = {-1, 1} if graph.is_random(gap) else {-1, 1}.difference(*seen)
            if not seen or not wanted or wanted in seen:
                continue
            guesses = (
                {**one, **{s.name: general_laws.far_value(self.rng) for s in self.numbers if self.rng.random() < 0.7}}
                for one in self._guesses(None, 0)
            )
            posed = filter(None, itertools.islice(map(self.posed, self._patterns(), guesses), _FAR_GUESSES))
            crossing = itertools.islice((case for case in posed if case.signs_of(gap) >= wanted), 20)
            regular = itertools.islice(filter(self._regular, crossing), 3)
            yield next((case for case in regular if case.trial.verdict in ("confirmed", "refuted")), None)

    @cached_property
    def right(self) -> list[sp.Expr]:
        """The derived formulas as the rules give them, in the claim's order."""
        found = [linearise(output).influence for output in self.problem.formula.outputs]
        if self.question.kind == "variance":
            return [forms.covariance(found[i], found[j]) for i, j in self.cells]
        return [found[i] for i, _ in self.cells]

    @cached_property
    def simplified(self) -> list[sp.Expr]:
        """The same as they are printed for any law, unless they are matrices."""
        shown = general_forms(self.problem.formula)
        if self.question.kind == "variance":
            found = [shown.variances.get((min(cell), max(cell))) for cell in self.cells]
        else:
            found = list(shown.influences)
        scalars = len(found) == len(self.cells) and all(e is not None and not e.has(Call) for e in found)
        return list(map(unmarked, found)) if scalars else self.right

    @cached_property
    def symbolic(self) -> bool:
        if self.question.kind == "variance" and self.problem.law is not None and self.problem.law.design:
            return False  # The formulas at hand are those for independent rows.
        return all(
            any(identities.vanishes(claimed - right) for right in dict.fromkeys(both))
            for claimed, *both in zip(self.claim.outputs, self.simplified, self.right)
        )

    @cached_property
    def added_edges(self) -> list[sp.Expr]:
        """The edges that the claim has and the right formula has not."""
        derived = {op.oriented(gap)[0] for gap in general_laws.edges([*self.right, *self.simplified])}
        return [gap for gap in general_laws.edges(self.claim.outputs) if op.oriented(gap)[0] not in derived]

    def _edges(self) -> list[sp.Expr]:
        return list(dict.fromkeys(general_laws.edges(self.problem.formula.outputs) + self.added_edges))

    def reaches_added_edges(self, cases: list[Comparison]) -> bool:
        """Whether observations fall on both sides of each added edge. If not, the claim may hold for lack of them."""
        random = filter(graph.is_random, self.added_edges)
        return not any({-1, 1}.difference(*(case.signs_of(gap) for case in cases)) for gap in random)

    def unreached(self, cases: list[Comparison]) -> sp.Expr | None:
        """An edge that no case crosses. A law of the user's may well lie on one side, so then only parameters count."""
        for gap in self._edges():
            if self.law is None or graph.leaves(gap) <= set(self.problem.free):
                seen = (case.signs_of(gap) for case in cases if case.trial.verdict == "confirmed")
                if {-1, 1}.difference(*seen):
                    return gap
        return None
