"""A functional at the law reweighted by W, which has the density W/E[W] with respect to the original.

A weight is held as a factor of a node's condition: E[g | W] here means E[W·g]/E[W].
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import sympy as sp

from theorycheck.language import functionals, graph
from theorycheck.language.functionals import Within


def weight_in(given: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The weight of the first observation in a node's `given`, or 1; and the condition proper."""
    weights, condition = graph.independent_factor(given, lambda factor: not factor.is_Symbol)
    return graph.independent_factor(weights, graph.has_copy)[0], condition


def is_weighted(*exprs: sp.Expr) -> bool:
    return any(weight_in(getattr(node, "given", graph.ONE))[0] != 1 for node in graph.nodes(*exprs))


def reweighted(node: Any, weight: sp.Symbol) -> tuple[sp.Expr, ...]:
    """The outputs of a node whose inner parts are reweighted already."""
    total = functionals.expectation(weight)
    if isinstance(node, graph.Projection):
        return (graph.Projection(node.body * graph.Copy(weight)).outputs[0] / total,)
    if isinstance(node, graph.Share):
        return (node.outputs[0] * functionals.expectation(weight, Within(by=node.by)) / total,)
    if not hasattr(node, "given"):
        return node.outputs
    of_copy = graph.Copy(weight) if graph.has_copy(*node.expressions()) else 1
    return replace(node, given=node.given * weight * of_copy).outputs
