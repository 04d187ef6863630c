"""The Hadamard derivative and the covariance that belong to influence functions."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from theorycheck.language import functionals, graph


class Against(sp.Function):
    """∫ g dΔ: the integral of a function of the observation against the direction Δ."""


class Change(sp.Function):
    """dθ: the derivative of a part in the direction Δ."""


def hadamard(influence: sp.Expr, unwrapped: Callable[[sp.Expr], sp.Expr] = sp.S) -> sp.Expr:
    """∫ IF dΔ, term by term. Constants drop out, since a difference of distributions has no total mass."""
    total = sp.S.Zero
    for term in sp.Add.make_args(influence):
        fixed, varying = graph.independent_factor(term, graph.is_random)
        varying = unwrapped(varying)
        if varying.is_Add:
            total += fixed * hadamard(varying, unwrapped)
        elif varying != 1:
            total += fixed * Against(varying)
    return total


def covariance(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    """E[IF₁·IF₂]"""
    fixed, varying = graph.independent_factor(first * second, graph.is_random)
    return fixed * functionals.expectation(varying)
