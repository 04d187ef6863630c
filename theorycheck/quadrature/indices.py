"""Under a law: open parts at many values of their index at once, and from them integrals and suprema.

An index is integrated as if it were a uniform variable, so its rule is split at the edges like any other. There an
open part is read from a table, in the index's normal score.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from scipy import special

from theorycheck.errors import InputError
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.laws import Draw, Law
from theorycheck.quadrature import tables
from theorycheck.quadrature.integrand import THRESHOLD, Context, one_comparison, variables_of
from theorycheck.quadrature.points import Points
from theorycheck.solvers.brackets import enclose, refine

if TYPE_CHECKING:
    from theorycheck.quadrature.population import Population

# How far the index has come through its range, as a normal score and as a share.
_SCORE = graph.Variable("score#")
_SHARE = op.NormalCdf(_SCORE)
_LAW = Law((Draw(_SCORE, "normal", (sp.S.Zero, sp.S.One)),))
# At each refinement, an integral leaves out what lies beyond this score: from 2e-9 down to 1e-12 of its range.
_REACH = (6.0, 6.5, 7.0)
# A supremum is first looked for at this many places.
SCAN = 129


def along(population: Population, exprs: Sequence[sp.Expr], context: Context) -> dict[sp.Symbol, Array]:
    """The context, which holds values of the indices, with a column for each constant part that varies with them."""
    known, count = dict(context), len(next(iter(context.values())))
    population.prepare(*exprs)
    with np.errstate(all="ignore"):
        # An integral's edges are also needed at its ends, which may hold the index.
        at_ends = [
            graph.at(part, {node.index: end})
            for node in graph.open_nodes(*exprs)
            if isinstance(node, graph.Integral) and node.scope is None
            for end in filter(graph.free, (node.low, node.high))
            for part in graph.parts_in(*graph.operators_in(node.body, op.JUMPS + op.KINKS))
        ]
        for node in graph.open_nodes(*exprs, *at_ends):
            if node.scope == () and node.outputs[0] not in known and node.free <= known.keys():
                own = {s: x for s, x in known.items() if graph.free(s) <= node.free}
                found = _node(population, node, own)
                known.update({part: np.broadcast_to(x, count) for part, x in zip(node.outputs, found)})
    return known


def values_along(population: Population, exprs: Sequence[sp.Expr], context: Context) -> Array:
    """Constants that vary with the indices: a row for each row of the context, and a column for each."""
    return population.at(exprs, along(population, exprs, context))


def _node(population: Population, node: Any, context: Context) -> Sequence[Array] | Array:
    if isinstance(node, graph.Map):
        return population.at([node.body], context).T
    if isinstance(node, graph.Integral):
        return [integral(population, node, context)]
    if isinstance(node, graph.Quantile) or (isinstance(node, graph.Expectation) and not node.body.has(op.OverRows)):
        given = node.given
        mass = population.integrate([given], context)[:, 0] if graph.free(given) else population.probability(given)
        if isinstance(node, graph.Quantile):
            return [quantile(population, node, context, mass)]
        return [population.integrate([given * node.body], context)[:, 0] / mass]
    rows = zip(*(context[index] for index in node.free))
    each = ({index: sp.Rational(float(x)) for index, x in zip(node.free, row)} for row in rows)
    return np.array([[population.value(graph.at(part, at)) for part in node.outputs] for at in each]).T


def quantile(population: Population, node: graph.Quantile, context: Context, mass: Any) -> Array:
    level = population.at([node.level], context)[:, 0]
    mass, result = np.broadcast_to(mass, level.shape), np.full(len(level), np.nan)
    rows = np.flatnonzero((level > 0) & (level < 1) & (mass > 0))
    if not rows.size:
        return result
    typical = {name: column[rows[len(rows) // 2], None] for name, column in context.items()}
    rule = population.rule([node.given * node.body], typical)
    values = np.broadcast_to(rule.points.value(node.body), rule.weights.shape)
    weights, scores = rule.weights * rule.points.value(node.given), special.ndtri(level[rows])
    low, start, high = (tables.weighted_quantiles(values, weights, special.ndtr(scores + z)) for z in (-0.7, 0, 0.7))
    step = np.where(high > low, high - low, np.nanmax(high) - np.nanmin(low) + abs(start)) / 4 + 1e-300
    below = op.Step(node.body, THRESHOLD)

    def excess(among: Array, places: Array) -> Array:
        # The smaller tail keeps its digits.
        at = rows[among]
        own = {THRESHOLD: places, **{name: column[at] for name, column in context.items()}}
        lower, upper = population.integrate([node.given * below, node.given * (1 - below)], own).T / mass[at]
        return np.where(level[at] <= 0.5, lower / level[at] - 1, 1 - upper / (1 - level[at])) + 2e-15

    a, b, fa, fb = enclose(excess, start, step)
    found = np.flatnonzero(np.isfinite(a))
    slack = step[found] * (1e-13 if len(rule.points.scores) == 1 else 1e-9)
    a, b, fa, fb = (x[found] for x in (a, b, fa, fb))
    result[rows[found]] = refine(lambda live, x: excess(found[live], x), a, b, fa, fb, slack)[0]
    return result


class _Open(sp.Function):
    """An open part inside an integral: its arguments are the score, and the part's position in a list."""


def _table(population: Population, node: graph.Integral, part: graph.Part) -> tuple[tables.Table, Array]:
    """The part as a function of the score, and the scores at which it has a kink or a jump."""
    key, reach = (part, node.low, node.high), _REACH[population.refinement]
    if key not in population.index_tables:
        low, high = population.value(node.low), population.value(node.high)

        def function(scores: Array) -> Array:
            return along(population, [part], {node.index: low + (high - low) * special.ndtr(scores)})[part]

        one = len(population.law.marginal(graph.symbols_of(graph.Variable, part)).continuous) <= 1
        tolerance = ((1e-6, 1e-8, 1e-10) if one else (1e-4, 1e-5, 1e-6))[population.refinement]
        table = tables.of_score(function, np.array([-reach, -4, -2, -0.7, 0.7, 2, 4, reach]), tolerance)
        widths = np.diff(table.knots)
        narrowest = (widths[1:-1] < 0.02) & (widths[1:-1] < widths[:-2]) & (widths[1:-1] <= widths[2:])
        population.index_tables[key] = table, table.knots[2:-1][narrowest][:12]
    return population.index_tables[key]


def integral(population: Population, node: graph.Integral, context: Context = {}) -> Array:
    """The integral for each row of the context, which holds all that the body needs besides the index."""
    population.prepare(*node.expressions())
    opened = [part for part in graph.parts_in(node.body) if node.index in part.node.free]
    place, reach = node.low + (node.high - node.low) * _SHARE, _REACH[population.refinement]
    span, moves = node, bool(graph.free(node.low, node.high))
    if moves:
        # Ends that hold an outer index differ from row to row, so the tables cover all their ranges.
        ends = population.at([node.low, node.high], context)
        first, width = ends.min(), np.ptp(ends)
        if not width > 0:
            return np.full(len(ends), width)
        span = replace(node, low=sp.Float(first, 17), high=sp.Float(ends.max(), 17))
    tabled = {p: _table(population, span, p) for p in opened if p.node.scope == () and len(p.node.free) == 1}
    for part in opened:
        if part.node.scope != () and not (isinstance(part.node, graph.Projection) and one_comparison(part.node.body)):
            raise InputError(
                "Under a law, a curve of pairs can be integrated only if they meet in one comparison. "
                "Take the curve on a grid with --over instead."
            )

    def outside(points: Points, leaf: Any) -> Array:
        if not isinstance(leaf, _Open):
            return population.outside(points, leaf)
        part = opened[leaf.args[1]]
        if part in tabled:
            score = (
                special.ndtri(np.clip((points.value(place) - first) / width, 0, 1)) if moves else points.value(_SCORE)
            )
            return tabled[part][0].at(np.clip(score, -reach, np.nextafter(reach, 0)))
        needed = [name for name in context if name in variables_of(part) or name in part.node.free]
        columns = np.broadcast_arrays(points.value(place), *map(points.value, needed))
        distinct, back = np.unique(np.stack([x.ravel() for x in columns], axis=1), axis=0, return_inverse=True)
        own = dict(zip([node.index, *needed], distinct.T))
        indices = along(population, [part], {name: x for name, x in own.items() if name in part.node.free})
        return population.at([part], own | indices)[back.ravel(), 0].reshape(columns[0].shape)

    over_index = copy.copy(population)
    over_index.law, over_index.outside = _LAW, outside  # type: ignore[method-assign]
    over_index.forget_rules()
    body = node.body.xreplace({part: _Open(_SCORE, i) for i, part in enumerate(opened)} | {node.index: place})
    inside = op.Step(_SCORE, sp.Float(reach)) * op.Step(sp.Float(-reach), _SCORE)
    bends = [z for _, scores in tabled.values() for z in scores]
    gaps = (place - first - width * special.ndtr(z) if moves else _SCORE - sp.Float(z, 17) for z in bends)
    kinks = sp.Add(*map(op.Magnitude, gaps))
    kinks += sp.Add(*(op.Magnitude(place - mark) for mark in op.landmarks(node.body, node.index)))
    return over_index.integrate([(node.high - node.low) * inside * body, kinks], context)[:, 0]


def at_observations(population: Population, points: Points, leaf: sp.Symbol) -> Array:
    """An integral that varies with the observation, at these points."""
    part = graph.uncopied(leaf)
    node, side = part.node, graph.swap if isinstance(leaf, graph.Copy) else sp.S
    outer = [s for s in graph.by_name(graph.leaves(sp.Tuple(*node.expressions()))) if node.index not in graph.free(s)]
    held = graph.by_name([*(s for s in outer if graph.is_random(s) or graph.free(s)), *variables_of(part), *node.free])
    columns = np.broadcast_arrays(*(points.value(side(item)) for item in held))
    distinct, back = np.unique(np.stack([x.ravel() for x in columns], axis=1), axis=0, return_inverse=True)
    return integral(population, node, dict(zip(held, distinct.T)))[back.ravel()].reshape(columns[0].shape)


def peaks(population: Population, node: graph.Supremum) -> tuple[Array, Array]:
    """The places and heights of the body's highest local maxima, from the highest down."""
    low, high = population.value(node.low), population.value(node.high)

    def heights(places: Array) -> Array:
        found = values_along(population, [node.body], {node.index: places.ravel()}).reshape(places.shape)
        return np.where(np.isnan(found), -np.inf, found)

    grid = np.linspace(low, high, SCAN)
    padded = np.pad(scanned := heights(grid), 1, constant_values=-np.inf)
    local = np.flatnonzero((scanned >= padded[:-2]) & (scanned >= padded[2:]))
    local = local[np.argsort(-scanned[local], kind="stable")[:6]]
    places, tops, reach = grid[local], scanned[local], grid[1] - grid[0]
    for _ in range(10):
        trials = np.clip(places[:, None] + reach * np.arange(-6, 7) / 6, low, high)
        found, everyone = heights(trials), np.arange(len(places))
        best = np.argmax(found, axis=1)
        places, tops, reach = trials[everyone, best], found[everyone, best], reach / 6
    order = np.argsort(-tops, kind="stable")
    return places[order], np.where(np.isinf(tops), np.nan, tops)[order]


def constant_at(expr: sp.Expr, known: Context, row: int) -> sp.Expr:
    """expr with the numbers of one row of what `along` found."""
    return graph.at(expr, {name: sp.Float(column[row], 17) for name, column in known.items()})
