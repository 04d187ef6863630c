"""The variance formula and the Hadamard derivative, as papers write them."""

from __future__ import annotations

import sympy as sp

from theorycheck.language import functionals, graph
from theorycheck.language import operators as op
from theorycheck.language.functionals import Within
from theorycheck.symbolic.derivatives import Contribution, Linearisation, average

_MOST_TERMS = 2


class Against(sp.Function):
    """∫ g dΔ: the integral of a function of the observation against the direction Δ."""


class Change(sp.Function):
    """dθ: the derivative of a part in the direction Δ."""


def hadamard(influence: sp.Expr) -> sp.Expr:
    """∫ IF dΔ, term by term. Constants drop out, since a difference of distributions has no total mass."""
    total = sp.S.Zero
    for term in sp.Add.make_args(influence):
        fixed, varying = graph.independent_factor(term, graph.is_random)
        if varying.is_Add:
            total += fixed * hadamard(varying)
        elif varying != 1:
            total += fixed * Against(varying)
    return total


def _is_plain(step: Contribution) -> bool:
    node = step.node
    simple = isinstance(node, graph.Expectation | graph.Quantile) and not node.by
    return simple and not graph.has_copy(node.body, node.given)


def _cross_moment(first: Contribution, second: Contribution) -> sp.Expr:
    """The covariance of two nodes' estimating functions."""
    a, b = first.node, second.node
    if a.given != b.given:
        masses = functionals.expectation(a.given) * functionals.expectation(b.given)
        return functionals.expectation(a.given * b.given * first.equations[0] * second.equations[0]) / masses
    within, mass = Within(a.given), functionals.expectation(a.given)
    if isinstance(a, graph.Quantile) and isinstance(b, graph.Quantile) and a.body == b.body:
        lower = op.Smaller(a.level, b.level)
        return lower * (1 - (a.level + b.level - lower)) / mass
    if isinstance(a, graph.Expectation) and isinstance(b, graph.Expectation):
        if a == b and op.is_condition(a.body):
            return a.outputs[0] * (1 - a.outputs[0]) / mass
        if bool(graph.parts_in(a.body)) != bool(graph.parts_in(b.body)):
            # Centring one factor is enough, and gives E[(X − μ)³] for a mean against a variance.
            centred, other = (second, a) if graph.parts_in(a.body) else (first, b)
            return functionals.expectation(centred.equations[0] * other.body, within) / mass
        if graph.parts_in(a.body):
            return (average(a.body * b.body, a.given) - a.outputs[0] * b.outputs[0]) / mass
    return functionals.expectation(first.equations[0] * second.equations[0], within) / mass


def is_short(found: Linearisation) -> bool:
    """Whether the variance formula says more than E[IF²] without repeating a long influence function."""
    steps = [step for step in found.steps if step.term != 0]
    return not found.influence.is_Add or (len(steps) <= _MOST_TERMS and all(map(_is_plain, steps)))


def covariance(first: Linearisation, second: Linearisation) -> sp.Expr:
    """E[IF₁·IF₂], multiplied out when both have few terms."""
    sides = [[step for step in side.steps if step.term != 0] for side in (first, second)]
    if any(len(side) > _MOST_TERMS or not all(map(_is_plain, side)) for side in sides):
        fixed, varying = graph.independent_factor(first.influence * second.influence, graph.is_random)
        return fixed * functionals.expectation(varying)
    return sp.Add(*(a.multipliers[0] * b.multipliers[0] * _cross_moment(a, b) for a in sides[0] for b in sides[1]))
