"""Which variables a formula uses as numbers, and which only as classes or dates."""

from __future__ import annotations

from collections.abc import Collection
from functools import lru_cache

import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.graph import Label, Variable


def _orders_dates(test: sp.Expr, dates: Collection[str]) -> bool:
    """Whether this is a comparison such as day <= "2020-01-31", or one between two of these columns of dates."""
    if not isinstance(test, op.Step):
        return False
    sides = [graph.uncopied(side) for side in test.args]
    return any(isinstance(side, Label) for side in sides) or all(
        isinstance(side, Variable) and side.name in dates for side in sides
    )


@lru_cache(maxsize=256)
def measured_variables(outputs: tuple[sp.Expr, ...], dates: frozenset[str] = frozenset()) -> tuple[Variable, ...]:
    """The variables that are used as numbers. The others serve only as classes or dates, so they may hold text."""

    def used(expr: sp.Expr) -> set[sp.Symbol]:
        if isinstance(expr, op.Equal) and all(side.is_Atom and not isinstance(side, graph.Part) for side in expr.args):
            return set()
        if _orders_dates(expr, dates):
            return set()
        return set().union(*map(used, expr.args)) if expr.args else {graph.uncopied(expr)}

    held = list(outputs)
    for node in graph.nodes(*outputs):
        expressions = node.expressions()
        for key in getattr(node, "by", ()):
            if isinstance(key, Variable):
                expressions.remove(key)
        held += expressions
    return graph.by_name(leaf for expr in held for leaf in used(expr) if isinstance(leaf, Variable))
