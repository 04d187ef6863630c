"""Terms of an influence function that are exactly 0 under a law, but that rounding would leave in.

Under t(3), the influence function of mean(X)/sd(X) has the term μ·X²/2σ³ with μ = 0. Computed, μ may be 10⁻¹⁷, and far
out in the tail that term then makes the variance infinite. A coefficient is dropped only if algebra shows it to be 0.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from theorycheck.exact.calculation import Calculation
from theorycheck.language import graph
from theorycheck.laws import Definition, Draw, Law
from theorycheck.proof.proving import Premises, vanishing
from theorycheck.quadrature.classes import specialise
from theorycheck.quadrature.tails import diverges
from theorycheck.symbolic.boundary import Evaluator
from theorycheck.symbolic.derivatives import linearise

# A product of sums is multiplied out only up to so many terms.
_MOST_TERMS = 400
# The coefficients are tested, and their coefficients: the second and third derivatives of T.
_DEPTH = 2

Terms = dict[sp.Expr, sp.Expr]


def with_tails_cut(law: Law) -> Law:
    """The same law, integrated only so far out that rounding cannot grow to matter."""
    return replace(law, lines=tuple(replace(x, is_cut=True) if x in law.continuous else x for x in law.lines))


def _with_errors_named(law: Law) -> Law:
    """Y ~ normal(m, s) becomes e ~ normal(0, s) and Y = m + e, so that Y − m is e however large m is."""
    lines: list[object] = []
    for line in law.lines:
        if isinstance(line, Draw) and line.continuous and graph.is_random(location := sp.S(line.standardised[0])):
            error = graph.Variable(f"the error of {line.variable.name}")
            lines.append(Draw(error, line.name, (sp.S.Zero, line.standardised[1])))
            lines.append(Definition(line.variable, (location + error,)))
        else:
            lines.append(line)
    return Law(tuple(lines))


def _terms(expr: sp.Expr, number: Callable[[sp.Expr], sp.Expr]) -> Terms:
    """The constant coefficient of each product of random factors. Inside a function, `number` is put for each."""
    if not graph.is_random(expr):
        return {graph.ONE: expr}
    found: Terms = {}
    if expr.is_Add:
        for product, coefficient in itertools.chain(*(_terms(term, number).items() for term in expr.args)):
            found[product] = found.get(product, 0) + coefficient
        return found
    is_whole_power = expr.is_Pow and expr.exp.is_Integer and expr.exp > 0
    if not (expr.is_Mul or is_whole_power):
        return {expr.func(*(_summed(argument, number) for argument in expr.args)) if expr.args else expr: graph.ONE}
    found = {graph.ONE: graph.ONE}
    for factor in [expr.base] * int(expr.exp) if is_whole_power else expr.args:
        own = _terms(factor, number)
        own = own if len(own) * len(found) <= _MOST_TERMS else {_summed(factor, number): graph.ONE}
        pairs, found = itertools.product(found.items(), own.items()), {}
        for (first, a), (second, b) in pairs:
            found[first * second] = found.get(first * second, 0) + a * b
    return found


def _summed(expr: sp.Expr, number: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    if not graph.is_random(expr):
        return expr if expr.is_Number else number(expr)
    return sp.Add(*(number(sp.S(coefficient)) * product for product, coefficient in _terms(expr, number).items()))


class _Zeros:
    """Takes the zero terms out of functions. `dropped` are the coefficients that were taken for 0."""

    def __init__(self, calculation: Calculation) -> None:
        self.calculation, self.law = calculation, _with_errors_named(calculation.law)
        self.population = Evaluator(self.law, 0)
        self.dropped: dict[sp.Expr, None] = {}

    def _number(self, constant: sp.Expr) -> sp.Expr:
        if constant.is_Rational:
            return constant
        if abs(value := self.calculation.fine.value(constant)) > self.calculation.noise(constant):
            return sp.Float(value, 17)
        self.dropped[constant] = None
        return sp.S.Zero

    def _is_heavy(self, function: sp.Expr) -> bool:
        return graph.is_random(function) and diverges(self.population, function, power=2) is not None

    def has_finite_variance(self, function: sp.Expr) -> bool:
        terms = _terms(self.law.written_out(function), self._number).items()
        heavy = (self._number(sp.S(c)) * product for product, c in terms if self._is_heavy(product))
        return not self._is_heavy(sp.Add(*heavy))


def is_finite_without_zeros(calculation: Calculation, influence: sp.Expr) -> bool | None:
    """Whether the variance is finite once the zero terms are gone, so that the limit is normal. None if unknown.

    A coefficient that is dropped is not 0 in a sample, and multiplies a mean that converges slowly. Their product is
    negligible if the coefficient converges at the rate √n. So its own influence function is tested in the same way.
    """
    zeros, tested = _Zeros(calculation), set[sp.Expr]()
    if not zeros.has_finite_variance(influence):
        return False
    for _ in range(_DEPTH):
        for coefficient in [one for one in zeros.dropped if one not in tested]:
            tested.add(coefficient)
            if not zeros.has_finite_variance(specialise([linearise(coefficient).influence], calculation.law)[0]):
                return None
    premises = Premises(calculation.formula, Law(calculation.law.lines))
    return True if vanishing(premises, list(zeros.dropped)) == set(zeros.dropped) else None


def hides_a_heavy_term(calculation: Calculation, influence: sp.Expr) -> bool:
    """Whether the variance would be infinite if the parts were off by their rounding."""
    if not calculation.law.has_heavy_tails:
        return False
    return diverges(calculation.perturbed([influence])[0], influence, power=2) is not None
