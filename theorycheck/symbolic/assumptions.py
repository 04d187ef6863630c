"""The conditions on constants that a derivation relies on, read off the graph."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op


@dataclass(frozen=True)
class Condition:
    """`quantity` must not be zero, because of `operator`: a division, a logarithm, a root, a kink or a jump."""

    kind: str
    quantity: sp.Expr
    operator: sp.Expr


def conditions(expr: sp.Expr) -> Iterator[Condition]:
    """Inner ones first. Edges that vary with the observation are the boundary rule's business instead."""
    for item in graph.operators_in(expr, (sp.Pow, sp.log, op.Equal, *op.JUMPS, *op.KINKS)):
        quantity = item.args[0] if item.is_Pow else op.edge(item)
        if graph.scope(quantity) is None or not graph.parts_in(quantity):
            continue
        if not item.is_Pow:
            yield Condition(
                "log" if isinstance(item, sp.log) else "kink" if isinstance(item, op.KINKS) else "jump", quantity, item
            )
        elif item.exp.is_negative:
            yield Condition("division", quantity, item)
        elif not (item.exp.is_number and item.exp >= 1):
            yield Condition("root", quantity, item)


def all_conditions(*exprs: sp.Expr) -> Iterator[Condition]:
    """At any depth, and with each root's equations taken at the root, where max(t, 0) may have its kink."""
    for expr in graph.all_solved(*exprs):
        yield from conditions(expr)
