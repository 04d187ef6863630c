"""The boundary rule: differentiating through an indicator whose edge moves.

If ψ is ψ₊ where a > 0 and ψ₋ where a < 0, then ∂ψ/∂θ has, beside its smooth part, the term (ψ₊ − ψ₋)·δ(a)·∂a/∂θ.
The jump is taken whole, so the rule holds however ψ depends on the indicator.
"""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op


@dataclass(frozen=True)
class Edge:
    """The place where left = right, with the indicators and signs that switch there."""

    left: sp.Expr
    right: sp.Expr
    switches: tuple[sp.Expr, ...]

    @property
    def gap(self) -> sp.Expr:
        return self.left - self.right

    def side(self, expr: sp.Expr, sign: int) -> sp.Expr:
        """expr just on the side of the edge where the gap has this sign."""
        values = {}
        for switch in self.switches:
            own = sign * op.oriented(op.edge(switch))[1] * op.oriented(self.gap)[1]
            values[switch] = sp.Integer(own if isinstance(switch, op.Sign) else own < 0)
        return expr.xreplace(values)

    def jump(self, expr: sp.Expr) -> sp.Expr:
        return sp.factor_terms(self.side(expr, 1) - self.side(expr, -1), clear=False)

    def _zeros_in(self, expr: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """Each multiple of the gap in expr, and each kink at this edge, with its value here."""
        canonical, values = op.oriented(self.gap)[0], {}
        for item in graph.operators_in(expr, (sp.Add, *op.KINKS)):
            if op.oriented(item if item.is_Add else op.edge(item))[0] == canonical:
                values[item] = (
                    min(item.args, key=graph.is_random) if len(item.args) == 2 and not item.is_Add else sp.S.Zero
                )
        return values

    def restrict(self, expr: sp.Expr) -> sp.Expr:
        """Simplify expr by using that the gap is zero: E[X·δ(X − q)] is q·f(q)."""

        def randomness(item: sp.Expr) -> int:
            return sum(graph.leaf_scope(leaf) is None for leaf in graph.leaves(item))

        # On data a kernel would make something of a factor that is 0 only on the edge itself, such as max(gap, 0).
        if (on_edge := sp.S(expr.xreplace(self._zeros_in(expr)))) == 0:
            return on_edge
        options = [expr]
        if graph.scope(self.left) is None and graph.scope(self.right) is not None:
            options.append(expr.xreplace({self.left: self.right}))
        for leaf in graph.by_name(graph.leaves(self.gap) & graph.leaves(expr)):
            slope = self.gap.diff(leaf)
            flat = any(leaf in graph.leaves(item) for item in graph.operators_in(self.gap, (*op.JUMPS, op.Equal)))
            # A slope that is a functional might be zero, unless it is a divisor such as 1/σ.
            safe = all(f.is_number or (f.is_Pow and f.exp.is_negative) for f in sp.Mul.make_args(slope))
            if graph.leaf_scope(leaf) is None and slope != 0 and graph.scope(slope) is not None and safe and not flat:
                solved = sp.expand_mul(-self.gap.xreplace({leaf: sp.S.Zero}) / slope)
                options.append(expr.xreplace({leaf: solved}))
        return _ordered_quantiles(min(options, key=randomness))


def _ordered_quantiles(expr: sp.Expr) -> sp.Expr:
    """Quantiles of one quantity are ordered as their levels are."""
    known = {}
    for step in graph.operators_in(expr, (op.Step,)):
        first, second = (getattr(side, "node", None) for side in step.args)
        comparable = isinstance(first, graph.Quantile) and isinstance(second, graph.Quantile)
        if comparable and (first.body, first.given, first.by) == (second.body, second.given, second.by):  # type: ignore[union-attr]
            known[step] = op.Step(first.level, second.level)  # type: ignore[union-attr]
    return expr.xreplace(known)


def edges_of(expr: sp.Expr) -> list[Edge]:
    """The edges of expr that vary with the observation."""
    groups: dict[sp.Expr, list[sp.Expr]] = {}
    for switch in graph.operators_in(expr, op.JUMPS):
        if graph.scope(op.edge(switch)) is None:
            groups.setdefault(op.oriented(op.edge(switch))[0], []).append(switch)
    found = []
    for switches in groups.values():
        left, right = (*switches[0].args, sp.S.Zero)[:2]
        if graph.scope(left) is not None:
            left, right = right, left
        if right == 0:
            # Write sign(X − m) as an edge at X = m, so that its density is the median's density.
            right = -sp.Add(*(term for term in sp.Add.make_args(left) if graph.scope(term) is not None))
            left += right
            if left.could_extract_minus_sign() and not left.is_Add:
                left, right = -left, -right
        found.append(Edge(left, right, tuple(switches)))
    return found


def boundary_term(expr: sp.Expr, edge: Edge, leaf: sp.Symbol) -> sp.Expr:
    """The coefficient of δ(gap) in ∂expr/∂leaf."""
    return edge.restrict(edge.jump(expr) * edge.gap.diff(leaf))
