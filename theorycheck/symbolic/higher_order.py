"""Algebra for where the first-order delta method fails: a second derivative, or a derivative in one direction.

Which terms vanish depends on the law, so the caller passes `is_zero` and `value`, which judge a constant.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.symbolic import matrix_rules
from theorycheck.symbolic.assumptions import all_conditions, conditions
from theorycheck.symbolic.derivatives import linearise
from theorycheck.symbolic.forms import Change

_MAPS = (graph.Map, graph.MatrixMap)


def foundations(expr: sp.Expr) -> tuple[graph.Part, ...]:
    """The parts that expr is a smooth map of."""
    found = []
    for part in graph.parts_in(expr):
        found += (
            [p for held in part.node.expressions() for p in foundations(held)]
            if isinstance(part.node, _MAPS)
            else [part]
        )
    return graph.by_name(found)


def second_derivative(output: sp.Expr, is_zero: Callable[[sp.Expr], bool]) -> list[tuple[sp.Expr, sp.Expr]]:
    """The pairs (aⱼ, bⱼ) of the kernel K(x, y) = Σ aⱼ(x)·bⱼ(y) in Tₙ − T ≈ ½∬K dΔ dΔ; none if it is unknown.

    For T = g(θ) with ∇g = 0, aⱼ is the influence function of θⱼ, and bⱼ is that of ∂g/∂θⱼ.
    """
    parts = foundations(output)
    symbols = [sp.Symbol(f"part#{i}") for i in range(len(parts))]
    (outer,) = graph.transform([output], dict(zip(parts, symbols)))
    gradient = linearise(outer, inputs=frozenset(symbols)).gradient
    slopes = graph.transform([gradient[symbol] for symbol in symbols], dict(zip(symbols, parts)))
    rough = any(graph.operators_in(slope, op.JUMPS) for slope in graph.all_expressions(*slopes))
    if all(map(is_zero, slopes)):
        if any(c.kind != "division" and is_zero(c.quantity) for s in slopes for c in conditions(s)) and rough:
            return []
        pairs = [(linearise(part).influence, linearise(slope).influence) for part, slope in zip(parts, slopes)]
    elif linearise(output).crossings or graph.has_pairs(output):
        return []
    else:
        # Without edges or pairs, the influence function is a smooth map of parts, and K is its own derivative.
        influence = linearise(output).influence
        pairs = [(influence.diff(part), linearise(part).influence) for part in graph.parts_in(influence)]
    return [(a, b) for a, b in pairs if graph.is_random(a) and graph.is_random(b)]


class _NoDerivative(Exception):
    pass


def is_linear(derivative: sp.Expr) -> bool:
    terms = (term.as_coeff_Mul()[1] for term in sp.Add.make_args(derivative))
    return all(isinstance(term, Change) or term == 1 for term in terms)


def directional(
    output: sp.Expr, is_zero: Callable[[sp.Expr], bool], value: Callable[[sp.Expr], float]
) -> sp.Expr | None:
    """The one-sided derivative in terms of the changes dθ of the parts, if every kink is in the outer map."""

    def number(expr: sp.Expr) -> sp.Expr:
        found = 0.0 if is_zero(expr) else value(expr)
        if not np.isfinite(found):
            raise _NoDerivative
        is_whole = abs(found - round(found)) < 1e-9 * abs(found) or not found
        return sp.Integer(round(found)) if is_whole else sp.Float(found, 6)

    def change(expr: sp.Expr) -> sp.Expr:
        node = getattr(expr, "node", None)
        if not graph.parts_in(expr):
            return sp.S.Zero
        if isinstance(node, graph.Map):
            return change(node.body)
        if isinstance(node, graph.MatrixMap) and node.kind == "eigvals":
            return eigenvalue(node, expr.index)
        if isinstance(node, graph.OverIndex):
            return Change(expr)
        if node is not None:
            inner = all_conditions(expr)
            if getattr(node, "kind", "") == "eigvecs" or any(is_zero(c.quantity) for c in inner):
                raise _NoDerivative
            return Change(expr)
        if isinstance(expr, (*op.KINKS, *op.JUMPS, op.Equal)) and is_zero(op.edge(expr)):
            if not isinstance(expr, op.KINKS):
                raise _NoDerivative
            return expr.func(*map(change, expr.args))
        if expr.is_Pow and expr.exp == sp.S.Half and is_zero(expr.base):
            if isinstance(getattr(expr.base, "node", None), graph.Integral):
                return Change(expr)
            squares = [term.as_coeff_Mul() for term in sp.Add.make_args(expr.base)]
            if not all(c > 0 and s.is_Pow and s.exp == 2 for c, s in squares):
                raise _NoDerivative
            return sp.sqrt(sp.Add(*(c * change(s.base) ** 2 for c, s in squares)))
        slots = [sp.Dummy() for _ in expr.args]
        slopes = [expr.func(*slots).diff(slot).xreplace(dict(zip(slots, expr.args))) for slot in slots]
        return sp.Add(*(number(s) * change(a) for s, a in zip(slopes, expr.args) if graph.parts_in(a)))

    def eigenvalue(node: graph.MatrixMap, index: int) -> sp.Expr:
        """Tied eigenvalues change by the eigenvalues of dA restricted to their eigenspace."""
        matrix = sp.Matrix(node.order, node.order, node.entries)
        tied = [i for i, other in enumerate(node.outputs) if is_zero(other - node.outputs[index])]
        vectors = matrix_rules.mapped("eigvecs", matrix)[:, tied]
        if len(tied) == node.order:
            basis = sp.eye(node.order)
        else:
            basis = vectors.applyfunc(lambda entry: sp.Float(round(value(entry), 6)))
        block = (basis.T * matrix.applyfunc(change) * basis).expand()
        if len(tied) == 2:
            spread = sp.sqrt((block[0, 0] - block[1, 1]) ** 2 + 4 * block[0, 1] ** 2)
            return (block.trace() + spread * (1 if index == tied[0] else -1)) / 2
        return block[0] if len(tied) == 1 else graph.MatrixMap("eigvals", tuple(block)).outputs[tied.index(index)]

    try:
        return change(output)
    except _NoDerivative:
        return None
