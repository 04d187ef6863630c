"""Find the laws and the values of parameters under which a claim is tried."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.claims import algebra, general_laws, patterns, regions
from theorycheck.claims.comparison import Comparison
from theorycheck.claims.directed import Directed, with_turning_functions
from theorycheck.claims.patterns import Pattern
from theorycheck.claims.question import Question
from theorycheck.claims.regions import Region
from theorycheck.errors import InputError
from theorycheck.exact import repairs
from theorycheck.exact.cases import is_defined
from theorycheck.exact.guesses import ENOUGH_LAWS, PARAMETER_SETS, numbers_among, parameter_values
from theorycheck.language import graph, lags
from theorycheck.language import operators as op
from theorycheck.language.formula import Parameters, require_values
from theorycheck.proof.proving import Proof, vanishing
from theorycheck.sampling.execution import Progress
from theorycheck.symbolic.assumptions import all_conditions

# Autodiff checks the derivation under so many laws. Under the others, the claim is held against that derivation.
_WITH_AUTODIFF = 2


class Search:
    """Finds laws and parameter values within the functional's domain and the assumptions."""

    def __init__(self, question: Question, law: str | None, seed: int) -> None:
        self.question, self.law, self.seed = question, law, seed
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
        self.has_kinks = any(c.kind in ("kink", "jump") for c in all_conditions(*self.problem.formula.outputs))
        self.numbers = numbers_among(self.problem.free, self.problem.formula.outputs)
        self.rng, self.turns = np.random.default_rng(seed), itertools.count()
        self.turn, self.is_general = 0, law is None or self.problem.is_general
        # Why the last case that could not be posed was refused.
        self.refusal: InputError | None = None

    @cached_property
    def proof(self) -> Proof | None:
        return algebra.proof_of(self.question, self.law)

    def layout(self, guesses: Parameters = {}) -> patterns.Layout:
        """Which variables are classes, and the values named for each variable, at these values of the parameters."""
        problem, claim, _ = self.question.posed(self.law, guesses)
        formula, both = problem.formula, [*problem.formula.outputs, *claim.outputs]
        assumed = [one.condition for one in problem.assumptions]
        labels = general_laws.class_variables([*both, *assumed])
        return patterns.Layout(
            formula.variables,
            frozenset([*general_laws.class_variables([*formula.outputs, *assumed]), *general_laws.keys(claim.outputs)]),
            labels,
            {variable: general_laws.thresholds(variable, both) for variable in formula.variables},
            frozenset([*formula.definitions, *claim.definitions, *self.question.parameters, *guesses]),
        )

    def under(self, law: str, guesses: Parameters, is_chosen: bool = True) -> Comparison | None:
        """None if it is no valid law at these values, or breaks an assumption."""
        try:
            case = self.question.comparison(law, guesses, self.turn)
        except InputError as error:
            if not is_chosen:
                raise
            self.refusal = error
            return None
        flat_counts = self.has_kinks or self.question.flat_counts
        return replace(case, flat_counts=flat_counts, is_chosen=is_chosen, is_proved=self.proof is not None)

    def posed(self, pattern: Pattern | None, guesses: Parameters) -> Comparison | None:
        if pattern is None:
            is_open = self.problem.free or (self.is_general and self.problem.assumptions)
            return self.under(self.law or "", guesses, bool(is_open))
        try:
            case = self.under(patterns.law_text(pattern, self.layout(guesses)), guesses)
        except InputError:
            return None
        return case and replace(case, pattern=pattern)

    def _regular(self, case: Comparison) -> bool:
        try:
            if case.law.failure or not is_defined(case.formula, case.law):
                return False
            irregular = repairs.assessed(case.formula, case.law).irregularity
        except InputError:
            return False
        return irregular is None or (irregular.degenerate and case.flat_counts)

    def _guesses(self, pattern: Pattern | None, turn: int) -> Iterator[dict[str, Any]]:
        return parameter_values(self.problem, self.rng, turn, 3 if pattern else 6)

    def within_domain(self, pattern: Pattern | None, attempts: int) -> Comparison | None:
        """The first regular case among the guesses; failing that, the last one that could be posed."""
        found, self.turn = None, next(self.turns)
        for guesses in itertools.islice(self._guesses(pattern, self.turn), attempts if self.problem.free else 1):
            if (case := self.posed(pattern, guesses)) is not None:
                found = case
                if not self.problem.free or self._regular(case):
                    break
        return found

    def run(self, progress: Progress | None = None) -> list[Comparison]:
        """The cases tried. They end at a refutation, or as soon as one bears out a proof."""
        done: list[Comparison] = []
        for case in filter(None, self._cases(done)):
            checked = sum(one.trial.verdict == "confirmed" and not one.flat for one in done)
            if checked >= _WITH_AUTODIFF and case.law.design is None:
                quick = replace(case, autodiff=False)
                case = quick if quick.trial.verdict in ("confirmed", "non-regular") or quick.is_silent else case
            if self.is_general and self.proof is None and not case.named_point and self._adds_random_edges:
                case = case.at_the_worst_branch()
            done.append(case)
            if case.trial.verdict == "refuted" or (case.bears_out_the_proof and not case.flat):
                break
            if progress:
                progress("trying laws", len(done), max(len(done), PARAMETER_SETS))
        return done

    def _cases(self, done: list[Comparison]) -> Iterator[Comparison | None]:
        """Later cases are chosen by what those that are `done` left untried."""

        def confirmed() -> list[Comparison]:
            return [case for case in done if case.trial.verdict == "confirmed"]

        yield from self._usual(done)
        if not self.is_general:
            return
        if len(confirmed()) < ENOUGH_LAWS:
            yield from itertools.takewhile(lambda _: len(confirmed()) < ENOUGH_LAWS, self._directed.in_the_domain())
        if not confirmed():
            return
        yield from self._with_many_classes()
        yield from self._singled_out()
        yield from with_turning_functions(self, confirmed()[0])
        yield from self._directed.suspects()
        for region in (*self.branches, *self._directed.transitions):
            further = self._directed.into(region)
            while not self.is_reached(region, done) and (case := next(further, None)) is not None:
                yield case
        yield from self._directed.other_signs(done)

    def another(self, refuted: Comparison) -> Comparison | None:
        """A second case that refutes the claim, to tell a slip from a coincidence of the first."""
        own = self.law is not None and self.is_general
        if not own and (
            refuted.law.design or self.question.weights or set(self.claim.variables) - set(refuted.formula.variables)
        ):
            return None
        general = (pattern for pattern in general_laws.SUPPORTS if pattern != refuted.pattern)
        for pattern in [None] * 2 if own else itertools.islice(general, 3):
            case = self.within_domain(pattern, 12)
            quick = case and replace(case, autodiff=False, is_proved=False)
            if quick and quick.law.design is None and quick.trial.verdict == "refuted" and not quick.flat:
                return quick
        return None

    @cached_property
    def _directed(self) -> Directed:
        return Directed(self)

    def _usual(self, done: list[Comparison]) -> Iterator[Comparison | None]:
        if self.law is not None:
            yield from (self.within_domain(None, 80) for _ in range(PARAMETER_SETS if self.problem.is_general else 1))
            return
        for pattern in general_laws.patterns([*self.problem.formula.outputs, *self.claim.outputs]):
            yield self.within_domain(pattern, 40)
        # A proof needs only one law, and a normal one meets many assumptions that a skewed one cannot.
        for pattern in (*general_laws.RESERVE, *(general_laws.NORMAL if self.proof else ())):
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

    @cached_property
    def added_edges(self) -> list[sp.Expr]:
        """The edges that the claim has and the right formula has not."""
        right = [entry for form in algebra.right_forms(self.problem, self.question.kind, self.cells) for entry in form]
        derived = {op.oriented(gap)[0] for gap in general_laws.edges(right)}
        return [gap for gap in general_laws.edges(self.claim.outputs) if op.oriented(gap)[0] not in derived]

    @property
    def _adds_random_edges(self) -> bool:
        return any(map(graph.is_random, self.added_edges))

    def reaches_added_edges(self, cases: Sequence[Comparison]) -> bool:
        """Whether observations fall on both sides of each added edge. If not, the claim may hold for lack of them."""
        sides = regions.both_sides([gap for gap in self.added_edges if graph.is_random(gap)])
        return all(any(case.reaches(side) for case in cases) for side in sides)

    @cached_property
    def branches(self) -> list[Region]:
        """Those of the functional and of the claim, less what the law, the domain or the assumptions rule out."""
        outputs = self.problem.formula.outputs
        every = regions.branches([*outputs, *self.claim.outputs], general_laws.edges(outputs) + self.added_edges)
        ruled_out = vanishing(algebra.premises_of(self.problem, self.claim), [region.event for region in every])
        return [region for region in every if region.event not in ruled_out]

    def is_reached(self, region: Region, cases: Sequence[Comparison]) -> bool:
        return any(case.reaches(region) for case in cases if case.trial.verdict == "confirmed")

    def unreached(self, cases: Sequence[Comparison]) -> Region | None:
        """A branch that no case reached although some case might."""
        missed = (region for region in (self.branches if self.is_general else ()) if not self.is_reached(region, cases))
        return next(filter(self._is_open, missed), None)

    def _is_open(self, region: Region) -> bool:
        """A named family may well keep to one side of an edge, so there a branch counts only if it was sighted."""
        variables = [lags.origin(variable)[0] for variable in graph.symbols_of(graph.Variable, *region.gaps)]
        law = self.problem.law
        if law is None or not variables or (law if law.design else law.marginal(variables)).unspecified:
            return True
        return self._directed.has_sighted(region)
