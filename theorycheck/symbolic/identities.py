"""Decide, where algebra can, that two graphs are the same function."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from theorycheck.language import functionals, graph
from theorycheck.language import operators as op
from theorycheck.symbolic.budget import attempt
from theorycheck.symbolic.derivatives import average


def _expanded(expr: sp.Expr) -> sp.Expr:
    """Multiply out, but leave the insides of indicators alone, so that equal ones stay equal."""
    hidden = {item: sp.Dummy() for item in graph.operators_in(expr, (op.Step, op.Equal, op.Dirac))}
    return sp.expand(expr.xreplace(hidden)).xreplace({dummy: item for item, dummy in hidden.items()})


def _in_raw_moments(node: graph.Node) -> Sequence[sp.Expr]:
    if isinstance(node, graph.Map):
        return [node.body]
    if isinstance(node, graph.Quantile):
        return replace(node, level=sp.cancel(node.level)).outputs
    if isinstance(node, graph.Expectation):
        mass = average(_expanded(node.given), by=node.by) if node.given != 1 else 1
        return [average(_expanded(node.given * node.body), by=node.by) / mass]
    if isinstance(node, graph.Projection):
        return [sp.Add(*map(functionals.projection, sp.Add.make_args(_expanded(node.body))))]
    return node.outputs


def vanishes(difference: sp.Expr) -> bool:
    """True only if the difference is zero for every law with no atom at its quantiles.

    False means that algebra did not show it.
    """

    def work() -> bool:
        (raw,) = graph.transform([difference], rebuild=_in_raw_moments)
        # Indicators become symbols; a sum that cancels then cancels whatever their values.
        return bool(raw == 0 or _expanded(sp.together(raw).as_numer_denom()[0]) == 0)

    return bool(attempt(work))
