"""Expectations that the levels of quantiles settle: P(g ≤ q) is q's level, where g has a density.

That is why the quantile drops out of an expected shortfall, a trimmed mean, or the mean distance from the median.
"""

from __future__ import annotations

import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.graph import Key


def settled(expr: sp.Expr, given: sp.Expr, by: Key) -> sp.Expr | None:
    """E[expr | given], if expr depends on the observation only through where one quantity lies among its quantiles."""
    # A name may stand for −quantile(−g, p), the upper inverse.
    expr = expr.xreplace({p: p.node.body for p in graph.parts_in(expr) if isinstance(p.node, graph.Map)})
    nodes = (part.node for part in graph.parts_in(expr))
    quantiles = [node for node in nodes if isinstance(node, graph.Quantile) and (node.given, node.by) == (given, by)]
    for quantity in dict.fromkeys(node.body for node in quantiles):
        levels = {node.outputs[0]: node.level for node in quantiles if node.body == quantity}
        levels |= {-node.outputs[0]: 1 - node.level for node in quantiles if node.body == -quantity}
        ladder = list(dict.fromkeys(levels.values()))
        if len(ladder) > 1 and not all(level.is_Rational for level in ladder):
            continue
        ladder = sorted(ladder) if len(ladder) > 1 else ladder
        places = {quantile: 2 * ladder.index(level) + 1 for quantile, level in levels.items()}
        values = [_between(expr, {**places, quantity: 2 * cell}) for cell in range(len(ladder) + 1)]
        if not any(map(graph.is_random, values)):
            return sp.Add(*(value * (high - low) for value, low, high in zip(values, [0, *ladder], [*ladder, 1])))
    return None


def _between(expr: sp.Expr, places: dict[sp.Expr, int]) -> sp.Expr:
    """expr with every comparison decided that the order of these expressions decides."""

    def place(item: sp.Expr) -> int | None:
        if item in places or not isinstance(item, op.Larger | op.Smaller):
            return places.get(item)
        found = [known for argument in item.args if (known := place(argument)) is not None]
        return (max if isinstance(item, op.Larger) else min)(found) if len(found) == 2 else None

    decided = {}
    for switch in graph.operators_in(expr, op.JUMPS):
        gap = op.edge(switch)
        for right in (*places, *switch.args[1:]):
            first, second = place(gap + right), place(right)
            if first is not None and second is not None and first != second:
                decided[switch] = switch.func(*map(sp.Integer, (first - second, 0)[: len(switch.args)]))
    return sp.S(expr.xreplace(decided))
