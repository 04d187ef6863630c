"""Vectors and matrices that stay whole in a printed formula, and their entries when a number is wanted.

As in the formula language, + and · work entry by entry, so SymPy's own sums and products serve for them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.symbol import Str

from theorycheck.language import abstract, functionals, graph, vocabulary
from theorycheck.language import operators as op
from theorycheck.language.functionals import Within
from theorycheck.language.vocabulary import Value, each, value
from theorycheck.simplification.counting import Notated, has_time
from theorycheck.simplification.marks import Mark, Not
from theorycheck.symbolic.derivatives import linearise


class Call(sp.Function):
    """A function of the formula language, or one of `_OPERATIONS`, applied to whole arrays."""

    is_commutative = True

    @property
    def name(self) -> str:
        return str(self.args[0])

    @property
    def operands(self) -> tuple[sp.Expr, ...]:
        return self.args[1:]


def call(name: str, *operands: Any) -> sp.Expr:
    return Call(Str(name), *operands)


def vector(entries: Sequence[sp.Expr]) -> sp.Expr:
    return call("list", *entries)


def dot(*operands: sp.Expr) -> sp.Expr:
    return call("@", *operands)


def whole(node: graph.Node) -> sp.Expr:
    """All the outputs of a root or a matrix function."""
    return call("whole", node.outputs[0])


def mean(body: sp.Expr, given: sp.Expr = graph.ONE) -> sp.Expr:
    return graph.Expectation(body, given).outputs[0]


def covariance(body: sp.Expr, given: sp.Expr = graph.ONE) -> sp.Expr:
    """The covariance matrix of a vector. Holding it as a part makes it a constant."""
    return mean(call("spread", body), given)


def _outputs(part: Value) -> Value:
    node = part.item().node
    if getattr(node, "kind", "") == "det":
        return part
    square = isinstance(node, graph.MatrixMap) and node.kind != "eigvals"
    return value(node.outputs).reshape((node.order, -1) if square else -1)


def _applied(function: Value, *arguments: Value) -> Value:
    """ψ(X, θ) for an abstract function ψ, which has as many entries as its last argument."""
    flat = [entry for argument in arguments for entry in argument.flat]
    kinds = (abstract.kind((0,) * len(flat), k) for k in range(arguments[-1].size))
    return value([kind(function.item(), *flat) for kind in kinds])


def _slope(entries: Value, root: Value) -> Value:
    """∂entries/∂θᵀ at the root θ. The derivative of an expectation includes the boundary terms of its moving edges."""
    unknowns = {part: sp.Symbol(f"root#{part.index}") for part in root}
    at_root, rows = {symbol: part for part, symbol in unknowns.items()}, []
    for entry in graph.transform(entries, unknowns):
        if graph.is_random(entry):
            gradient = {symbol: entry.diff(symbol) for symbol in at_root}
        else:
            gradient = linearise(entry, inputs=frozenset(at_root)).gradient
        rows.append(graph.transform([gradient[symbol] for symbol in at_root], at_root))
    return value(rows)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "list": lambda *items: np.stack(items),
    "@": lambda *items: reduce(np.matmul, items),
    "transposed": np.transpose,
    "entry": lambda array, *at: array[tuple(int(i.item()) for i in at)],
    "column": lambda matrix, j: matrix[:, int(j.item())],
    # The lower triangle, with the diagonal halved.
    "low": lambda matrix: matrix * (np.tril(np.full(matrix.shape, 1)) - np.eye(len(matrix), dtype=int) * sp.S.Half),
    "whole": _outputs,
    "applied": _applied,
    "slope": _slope,
    "argument": lambda part: value(part.item().node.entries).reshape(part.item().node.order, -1),
}


@lru_cache(maxsize=50_000)
def explicit(expr: Any) -> Value:
    """The entries, in the formula language alone, which every route can evaluate."""
    if isinstance(expr, Mark):
        return explicit(expr.body)
    if isinstance(expr, Not):
        return value(1 - unmarked(expr.args[0]))
    if isinstance(expr, Call):
        operation = _OPERATIONS.get(expr.name) or vocabulary.POINTWISE[expr.name]
        return value(operation(*map(explicit, expr.operands)))
    if isinstance(expr, graph.Copy):
        return each(graph.swap, explicit(expr.original))
    if not isinstance(expr, graph.Part):
        return each(expr.func, *map(explicit, expr.args), labels=True) if expr.args else value(expr)
    node = expr.node
    if isinstance(node, Notated):
        return _of_notated(node)
    if isinstance(node, graph.Expectation):
        if isinstance(node.body, op.OverRows):
            return vocabulary.over_rows(type(node.body), *map(explicit, node.body.args))
        within = Within(unmarked(node.given), tuple(map(unmarked, node.by)))
        if isinstance(node.body, Call) and node.body.name == "spread":
            return vocabulary.STATISTICAL["cov"](within, explicit(node.body.operands[0]))
        return each(lambda body: functionals.expectation(body, within), explicit(node.body))
    return value(node.rewritten(unmarked).outputs[expr.index])


def _of_notated(node: Any) -> Value:
    """What each entry means. One with a free time in it waits until the integral around it gives that a value."""

    def meaning(entry: Any) -> sp.Expr:
        return entry.outputs[0] if has_time(entry.outputs[0]) else unmarked(entry.meaning())

    if not hasattr(node, "body"):
        return value(meaning(node.rewritten(unmarked)))
    plain = replace(node, body=graph.ONE).rewritten(unmarked)
    return each(lambda body: meaning(replace(plain, body=body)), explicit(node.body))


def unmarked(expr: sp.Expr) -> sp.Expr:
    """A scalar in the formula language alone."""
    return explicit(expr).item()


def evaluated(expr: sp.Expr, of_entry: Callable[[sp.Expr], float]) -> Any:
    """The numbers in a constant array. A product of matrices is multiplied as numbers, since its entries are long."""
    if isinstance(expr, Call) and expr.name in ("@", "entry"):
        return _OPERATIONS[expr.name](*(np.asarray(evaluated(item, of_entry)) for item in expr.operands))
    return np.vectorize(of_entry, otypes=[float])(explicit(expr))
