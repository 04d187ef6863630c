"""Boundary terms under a law: the value of E[h·δ(a)].

With one continuous variable it is the sum, over the zeros of a, of h times the law's density divided by |a′|. With
more it is the limit of E[h·1{|a| ≤ ε}]/2ε, and ε shrinks with the refinement so that the error estimate covers it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.quadrature import grids
from theorycheck.quadrature.integrand import Context, analyse, projection_body
from theorycheck.quadrature.population import Population


def slab(gap: sp.Expr, low: float, high: float) -> sp.Expr:
    """1{low < gap ≤ high}."""
    return op.Step(gap, sp.Float(high, 17)) * (1 - op.Step(gap, sp.Float(low, 17)))


class Evaluator(Population):
    """A population that also knows densities."""

    def spread_near_zero(self, gap: sp.Expr, context: Context = {}) -> float:
        """How far from zero the gap must go to cover a fair share of the probability on its thinner side."""
        typical = {name: column[len(column) // 2, None] for name, column in context.items() if graph.free(name)}
        values = self.at([gap], {**self.spread(gap, 1024), **typical})[:, 0]
        values = values[np.isfinite(values) & (values != 0)]
        if not values.size:
            return 1.0
        thinner = min((values < 0).mean(), (values > 0).mean())
        distinct = np.unique(abs(values))
        # Rounding can leave an atom just away from zero.
        rounded_zeros = int((distinct <= 1e-11 * np.median(abs(values))).sum())
        return float(
            max(np.quantile(abs(values), max(thinner, 0.004)), distinct[rounded_zeros if rounded_zeros <= 3 else 0])
        )

    def integrate_with_size(
        self, exprs: Sequence[sp.Expr], context: Context = {}, nested: int = 0
    ) -> tuple[Array, Array]:
        if not any(graph.operators_in(expr, (op.Dirac,)) for expr in exprs):
            return super().integrate_with_size(exprs, context, nested)
        self.prepare(*exprs)
        with np.errstate(all="ignore"):
            found = [sum(np.array(self._term(term, context, nested)) for term in sp.Add.make_args(e)) for e in exprs]
        both = np.concatenate(found, axis=2)
        return both[0], both[1]

    def _term(self, term: sp.Expr, context: Context, nested: int) -> tuple[Array, Array]:
        diracs = graph.operators_in(term, (op.Dirac,))
        one = len(analyse((term,), self.law, frozenset(context)).law.continuous) <= 1
        if one and len(diracs) == 1 and diracs[0] in sp.Mul.make_args(term):
            gap = op.edge(diracs[0])
            if all(projection_body(leaf) is None for leaf in graph.leaves(gap)):
                return self._at_zeros(term.xreplace({diracs[0]: graph.ONE}), gap, context)
        relative = ((2e-5, 6e-6, 2e-6) if one else (3e-4, 4e-5, 1e-5))[self.refinement]
        widths = {dirac: relative * self.spread_near_zero(op.edge(dirac), context) for dirac in diracs}
        slabs = {dirac: slab(op.edge(dirac), -width, width) / (2 * width) for dirac, width in widths.items()}
        return super().integrate_with_size([term.xreplace(slabs)], context, nested)

    def _at_zeros(self, weight: sp.Expr, gap: sp.Expr, context: Context) -> tuple[Array, Array]:
        canonical = op.oriented(gap)[0]
        integrands = (weight, op.Dirac(gap, 0))
        found = analyse(integrands, self.law, frozenset(context))
        count = len(next(iter(context.values()))) if context else 1
        gaps = [edge.gap for edge in found.edges]
        if canonical not in gaps:
            return np.zeros((count, 1)), np.zeros((count, 1))
        panels = self.rule(integrands, context, moving=[canonical]).panels
        assert panels is not None
        zeros = np.flatnonzero(panels.crossings.edge == gaps.index(canonical))
        points, line = panels.on_edges.moved(zeros, {}), found.law.continuous[0]
        _, scale, *shapes = map(points.value, line.standardised)
        standard = line.family.variate(points.scores[line.variable], *shapes)
        density = line.family.density_at(standard, *shapes) / scale
        for deferred in panels.deferred:
            density = density * grids.mass(deferred, points)
        rows = panels.crossings.row[zeros]
        slope = points.value(found.law.written_out(gap).diff(line.variable))
        terms = panels.row_weights[rows] * density * points.value(weight) / abs(slope)
        terms = np.where(np.isfinite(terms) | (abs(points.scores[line.variable]) < 7.5), terms, 0.0)
        total, size = (np.bincount(panels.row_owner[rows], item, count)[:, None] for item in (terms, abs(terms)))
        return total, size
