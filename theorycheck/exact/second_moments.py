"""Autocorrelations and their like need only two moments of a linear series' noise (Bartlett 1946; Anderson 1959).

If T is a function of means and covariances, V is what it would be under normal noise, plus κ₄·(∂T/∂σ²)² and a term in
κ₃·∂T/∂σ². So where T does not change with the noise's variance σ², V is finite even though E[IF²] is not: the heavy
terms of neighbouring rows cancel in the sum.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import sympy as sp

from theorycheck.exact.calculation import Calculation
from theorycheck.exact.cancellation import hides_a_heavy_term
from theorycheck.language import graph
from theorycheck.language.formula import Formula
from theorycheck.laws import Draw, Law
from theorycheck.laws.series import series_of
from theorycheck.proof.proving import Premises, vanishing
from theorycheck.quadrature.tails import diverges
from theorycheck.symbolic.boundary import Evaluator

NOTE = (
    "The noise has no fourth moment. But T depends on means and covariances alone, and not on the noise's scale, so "
    "the heavy terms of its influence function cancel in a sum over rows. V is then the same as under normal noise, "
    "under which it was computed and checked."
)
DOUBT = (
    "The influence function has a term with no finite variance, but in a series the heavy terms of neighbouring rows "
    "may cancel. The limit may be normal all the same."
)


def uses_two_moments(*exprs: sp.Expr) -> bool:
    """Whether every estimated part is the mean of a polynomial of degree 2 at most, or the root of such equations."""

    def is_quadratic(expr: sp.Expr) -> bool:
        variables = [leaf for leaf in graph.leaves(expr) if graph.is_random(leaf)]
        is_plain = all(isinstance(leaf, graph.Variable) for leaf in variables)
        return not variables or (is_plain and expr.is_polynomial(*variables) and sp.total_degree(expr, *variables) <= 2)

    def is_of_moments(node: graph.Node) -> bool:
        is_mean = isinstance(node, graph.Expectation | graph.Root) and node.given == 1 and not node.by
        return (is_mean and all(map(is_quadratic, node.expressions()))) or isinstance(node, graph.Map | graph.MatrixMap)

    return all(map(is_of_moments, graph.nodes(*exprs)))


def with_normal_noise(formula: Formula, law: Law) -> Law | None:
    """The law of a row with normal noise of the same mean and variance, if T is the same under that."""
    stated = law.source
    if stated is None or law.design != "series" or not uses_two_moments(*formula.outputs):
        return None
    draws = [line for line in stated.lines if isinstance(line, Draw)]
    form = series_of(stated).linear(formula.variables)
    # The draw must enter linearly, and not through a function such as e², whose moments are others.
    if form is None or len(draws) != 1 or len(form.noise.lines) != 1 or not draws[0].continuous:
        return None
    (line,), (innovation,), noise = draws, form.innovations, Evaluator(form.noise, 2)
    if diverges(noise, innovation, power=2):
        return None
    mean, square = noise.integrate([innovation, innovation**2])[0]
    offset = sp.Rational(f"{mean:.15g}") - form.noise.lines[0].standardised[0]
    centre = line.standardised[0] + offset if line.centre is None else line.centre
    normal = Draw(line.variable, "normal", (centre, sp.Rational(f"{np.sqrt(square - mean**2):.15g}")))
    other_noise = replace(stated, lines=tuple(normal if other is line else other for other in stated.lines))
    return series_of(other_noise).row(formula.variables)


def has_hidden_tails(calculation: Calculation) -> bool:
    """Whether the noise lacks moments that the sum over lags would use, although with the coefficient 0."""
    law = calculation.law
    if law.design != "series" or law.is_stand_in or not law.has_heavy_tails:
        return False
    is_hidden = any(hides_a_heavy_term(calculation, influence) for influence in calculation.influence)
    has_normal = with_normal_noise(calculation.formula, law) is not None
    return has_normal and (is_hidden or not np.isfinite(calculation.covariance).all())


def depends_on_the_scale(formula: Formula, normal: Law) -> bool | None:
    """Whether T changes when every variable is stretched about its mean. None if it seems not to, but algebra fails."""
    factor = sp.Symbol("stretch#")
    means = {variable: graph.Expectation(variable).outputs[0] for variable in formula.variables}
    stretched = graph.transform(formula.outputs, {v: mean + factor * (v - mean) for v, mean in means.items()})
    changes = [new - old for new, old in zip(stretched, formula.outputs)]
    for law in (None, Law(normal.lines)):
        if vanishing(Premises(replace(formula, required=(factor,)), law), changes) == set(changes):
            return False
    calculation = Calculation(formula, normal)
    return None if all(map(calculation.is_zero, graph.transform(changes, {factor: sp.Integer(2)}))) else True
