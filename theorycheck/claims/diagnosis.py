"""Name the likely slip in a refuted claim, by altering the derivation until it gives what was claimed."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.claims.comparison import Comparison
from theorycheck.exact.processes import covariance_of
from theorycheck.language import abstract, arithmetic, graph, spelling
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import exact
from theorycheck.language.spelling import is_density
from theorycheck.quadrature.classes import specialise
from theorycheck.symbolic.derivatives import linearise

_MOST_PARTS = 14
_IGNORED = {
    "fixed": "that the class sizes are fixed",
    "clusters": "that the rows of a cluster are dependent",
    "series": "the autocovariances of the influence function",
}


@dataclass(frozen=True)
class Piece:
    """A summand of the influence function that could have been left out or scaled."""

    expr: sp.Expr
    dropped: str
    name: str


def _nice(number: float, accuracy: float) -> str | None:
    """A factor that a slip could plausibly have introduced: a small fraction, or a short decimal."""
    fraction = Fraction(number).limit_denominator(12)
    if abs(fraction - number) <= accuracy * max(1, abs(number)) and abs(fraction.numerator) <= 24:
        return str(fraction)
    return f"{number:.4g}" if abs(float(f"{number:.4g}") - number) <= min(accuracy, 1e-6) * abs(number) else None


class _Case:
    """One refuted comparison, reduced to the entry that is most wrong. Expressions are those before classes are
    fixed.
    """

    def __init__(self, comparison: Comparison) -> None:
        self.comparison, self.fine = comparison, comparison.calculation.fine
        self.of_variance = comparison.kind == "variance"
        self.entry = comparison.cells[comparison.worst][0]
        self.output, self.claim = comparison.calculation.formula.outputs[self.entry], comparison.claim[comparison.worst]
        self.points = comparison.points if self.of_variance else comparison.points_in_every_region()
        self.found = linearise(self.output)
        self.accuracy = max(1e-7, 3 * (comparison.trial.tolerance or 0))
        self.claimed = self.values(self.claim)
        self.true = self.outcome(self.found.influence)

    def name(self, expr: sp.Expr) -> str:
        names = dict(self.comparison.formula.names)
        spread = sp.sqrt(expr) if spelling.is_variance(expr) else None
        if spread is not None and any(
            p.base == expr and not p.exp.is_Integer
            for e in graph.all_expressions(self.output)
            for p in graph.operators_in(e, (sp.Pow,))
        ):
            expr = spread
        return spelling.describe(expr, names)

    def values(self, expr: sp.Expr) -> Array:
        return self.fine.at(specialise([expr], self.comparison.law), self.points)[:, 0]

    def moments(self, exprs: Sequence[sp.Expr]) -> Array:
        return covariance_of(self.fine, specialise(exprs, self.comparison.law))

    def outcome(self, influence: sp.Expr) -> Array:
        """What would be claimed by someone who had this influence function."""
        return (
            np.full(len(self.claimed), self.moments([influence])[0, 0]) if self.of_variance else self.values(influence)
        )

    def matches(self, values: Array) -> bool:
        size = np.mean(abs(self.true)) + abs(self.claimed)
        return bool((abs(values - self.claimed) <= self.accuracy * size).all())

    def factors(self, piece: sp.Expr) -> list[float]:
        """The c for which IF + (c − 1)·piece gives the claim."""
        if self.of_variance:
            (whole, cross), (_, own) = self.moments([self.found.influence, piece])
            roots: Any = (
                np.roots([own, 2 * cross, whole - self.claimed[0]]) if np.isfinite(own) and own > 1e-12 * whole else []
            )
            return [1 + root.real for root in roots if abs(root.imag) <= 1e-3 * abs(root)]
        values = self.values(piece)
        if not np.isfinite(values).all() or not abs(values).max() > 1e-9 * abs(self.true).max():
            return []
        change = values @ (self.claimed - self.true) / (values @ values)
        return [1 + change] if self.matches(self.true + change * values) else []

    def pieces(self) -> Iterator[Piece]:
        whole, steps = self.found.influence, self.found.steps[:_MOST_PARTS]
        top = {part.node for part in graph.parts_in(self.output)}
        inner = [step.node for step in steps if step.node not in top or len(top) > 1]
        for node in inner:
            name = self.name(node.outputs[0])
            name = name.rpartition("[")[0] if node.size > 1 else name
            yield Piece(
                whole - linearise(self.output, frozenset([node])).influence,
                f"the estimation of {name} is ignored",
                f"the effect of estimating {name}",
            )
        for step in (step for step in steps if step.term != 0 and step.term != whole):
            name = self.name(step.node.outputs[0])
            yield Piece(step.term, f"the term for {name} is dropped", f"the term for {name}")
        for node in dict.fromkeys(
            c.node for c in self.found.crossings if c.jump != 0 and not isinstance(c.node, graph.Quantile | graph.Root)
        ):
            name = f"the boundary term of {self.name(node.outputs[0])}"
            yield Piece(
                whole - linearise(self.output, fixed_edges=frozenset([node])).influence, f"{name} is left out", name
            )
        estimated = [node for node in inner if not isinstance(node, graph.Map | graph.MatrixMap)]
        groups = [
            *itertools.combinations(estimated[:6], 2),
            *([tuple(n for n in estimated if n not in top)] * (len(estimated) > 2)),
        ]
        for group in filter(None, groups):
            names = " and ".join(self.name(node.outputs[0]) for node in group)
            yield Piece(
                whole - linearise(self.output, frozenset(group)).influence,
                f"the estimation of {names} is ignored",
                f"the effect of estimating {names}",
            )

    def misplaced_densities(self) -> Iterator[tuple[sp.Expr, str]]:
        whole = self.found.influence
        right, used = (
            [n.outputs[0] for n in graph.nodes(*exprs) if is_density(n)] for exprs in ([whole], [whole, self.claim])
        )
        for correct, wrong in itertools.product(right, used):
            if correct != wrong:
                words = (
                    f"matches if {self.name(wrong)} is used in place of {self.name(correct)}: the density is "
                    "taken at the wrong point or of the wrong quantity"
                )
                yield graph.transform([whole], {correct: wrong})[0], words

    def constants(self) -> Iterator[tuple[float, str]]:
        """Values that could have been left out of a product, or put in twice."""
        numbers = {name: x for name, x in self.comparison.parameters.items() if not abstract.is_function(name)}
        for (name, given), power in itertools.product(numbers.items(), (1, -1, 2, -2)):
            yield arithmetic.constant(exact(name, given) ** power), spelling.describe(sp.Symbol(name) ** power)
        for node in graph.closed_nodes(self.output, self.found.influence)[: 2 * _MOST_PARTS]:
            if node.scope == () and node.size == 1:
                value = self.fine.value(specialise(node.outputs, self.comparison.law)[0])
                for power in (
                    1,
                    -1,
                    2,
                    -2,
                    *((sp.S.Half, -sp.S.Half) if spelling.is_variance(node.outputs[0]) else ()),
                ):
                    yield (
                        np.float64(value) ** float(power),
                        spelling.describe(node.outputs[0] ** power, dict(self.comparison.formula.names)),
                    )

    def factor_names(self, factor: float) -> list[str]:
        """What this number may be: a small fraction, a constant of the problem, or a short decimal, in that order."""
        close = [name for value, name in self.constants() if abs(value - factor) <= 10 * self.accuracy * abs(factor)]
        number = _nice(factor, 10 * self.accuracy)
        return close if number is None else [*close, number] if "." in number else [number, *close]

    def slips(self, everywhere: bool) -> Iterator[str]:
        """Every alteration that reproduces the claim, simplest first."""
        ratio = self.claimed @ self.true / (self.true @ self.true)
        proportional = self.matches(ratio * self.true)
        if proportional and abs(ratio + 1) <= self.accuracy:
            yield "sign reversed"
        if not self.of_variance and everywhere and self.matches(self.true + np.mean(self.claimed - self.true)):
            yield "right up to a constant: an influence function must be centred to mean zero"
        for altered, words in self.misplaced_densities():
            if self.matches(self.outcome(altered)):
                yield words
        fitted = [(piece, factor) for piece in self.pieces() for factor in self.factors(piece.expr)]
        yield from (f"matches if {piece.dropped}" for piece, factor in fitted if abs(factor) <= 30 * self.accuracy)
        if proportional and abs(ratio - 1) < 1e-4:
            yield f"agrees to {int(-np.log10(abs(ratio - 1)))} digits only; if a constant was rounded, write it exactly"
        if proportional and ratio:
            yield from (f"off by a factor of {name}" for name in self.factor_names(ratio))
        if self.of_variance:
            if self.matches(np.sqrt(self.true)):
                yield "this is the asymptotic standard deviation, not the variance"
            terms = [step.term for step in self.found.steps if step.term != 0]
            if len(terms) > 1 and self.matches(np.full(len(self.true), np.trace(self.moments(terms)))):
                yield "matches if the covariances between the terms of the influence function are ignored"
        yield from (
            f"sign reversed on {piece.name}" for piece, factor in fitted if abs(factor + 1) <= 30 * self.accuracy
        )
        for piece, factor in fitted:
            # Some part always has nearly the fitted value, so for one term only a plain number is evidence.
            if name := _nice(factor, self.accuracy * (1 if self.of_variance else 10)):
                yield f"{piece.name} is off by a factor of {name}"
        if not self.of_variance:
            yield from ["it has the right shape, but its constant factor is wrong"] * proportional
            yield from (f"the coefficient of {piece.name} is wrong" for piece, _ in fitted)


def slip(refuted: Comparison, everywhere: bool, another: Callable[[], Comparison | None]) -> str | None:
    """The simplest slip that reproduces the claim under the law that refutes it.

    `everywhere` says that this law reaches both sides of each edge that the claim adds. If it does not, a difference
    that is constant under this law need not be a constant. Nor need a factor, so that is held against `another` case.
    """
    if len(set(refuted.cells[refuted.worst])) > 1:
        return None
    with np.errstate(all="ignore"):
        case = _Case(refuted)
        slips = case.slips(everywhere) if np.isfinite(case.claimed).all() else iter(())
        first = next(slips, None)
        if first is None or "factor of" not in first or (other := another()) is None or other.worst != refuted.worst:
            return first
        second = _Case(other)
        recurring = set(second.slips(everywhere)) if np.isfinite(second.claimed).all() else set()
        # The second law may break the claim in a way of its own, as a general one does a claim about normal laws.
        return next((one for one in itertools.chain([first], slips) if one in recurring), f"{first} under this law")


def slip_under_design(refuted: Comparison, everywhere: bool, another: Callable[[], Comparison | None]) -> str | None:
    """First, whether the claim is right for another way of sampling."""
    found, law, cell = refuted.calculation, refuted.law, refuted.cells[refuted.worst]
    if refuted.kind == "variance":
        claimed, accuracy = (
            found.fine.value(refuted.claimed[refuted.worst]),
            max(1e-7, 2 * (refuted.trial.tolerance or 0)),
        )
        others = []
        if law.design:
            others.append(
                (
                    found.independent_covariance[cell],
                    f"this is the i.i.d. variance, which ignores {_IGNORED[law.design]}",
                )
            )
        if (weight := refuted.formula.weights) is not None and cell[0] == cell[1]:
            # IF = W·g/E[W], and a sample from the reweighted law itself would have the variance E[W·g²]/E[W].
            (influence,) = specialise([found.influence[cell[0]]], law)
            direct = found.fine.integrate([(1 - op.Equal(weight, 0)) * influence**2 / weight, weight])[0].prod()
            others.append((direct, "this is the i.i.d. variance under the reweighted law, which ignores the weights"))
        for other, words in others:
            if abs(claimed - other) <= accuracy * abs(other):
                return words
        if law.is_stand_in:
            return None
    return slip(refuted, everywhere, another)
