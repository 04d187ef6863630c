"""Under a law: open parts at many values of their index at once, where to look at them, and their suprema."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from scipy import special

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.laws import Law
from theorycheck.quadrature import tables
from theorycheck.quadrature.integrand import THRESHOLD, Context, variables_of
from theorycheck.solvers import marks
from theorycheck.solvers.brackets import enclose, refine
from theorycheck.solvers.spans import Span

if TYPE_CHECKING:
    from theorycheck.quadrature.population import Population

# A supremum is first looked for at this many places.
SCAN = 161
# The witnesses of a mark come from so many observations, and from half as many at this many times their normal scores.
_OBSERVATIONS, _WIDER = 512, 2.5


@lru_cache(maxsize=64)
def _observations(law: Law, with_tails: bool) -> Context:
    body = law.spread(_OBSERVATIONS)
    tails = law.spread(_OBSERVATIONS // 2, width=_WIDER if with_tails else 1.0, seed=1)
    return {variable: np.append(body[variable], tails[variable]) for variable in body}


def witnesses(
    population: Population,
    mark: marks.Mark,
    index: sp.Symbol,
    ends: tuple[float, float],
    context: Context = {},
    with_tails: bool = True,
) -> Array:
    """The mark's zeros at observations across the law. Outer indices take the values that they have in the context."""
    outer, key = graph.free(*mark.gaps) - {index}, (mark, index, ends, with_tails)
    if not outer <= context.keys():
        return np.zeros(0)
    if outer or key not in population.along_index:
        variables = set().union(*map(variables_of, mark.gaps))
        columns = dict(_observations(population.law.doubled().marginal(variables), with_tails)) if variables else {}
        count = len(next(iter(columns.values()))) if columns else 5 if outer else 1
        for name in outer:
            columns[name] = context[name][np.linspace(0, len(context[name]) - 1, count).astype(int)]

        def value(expr: sp.Expr, places: Any) -> Array:
            return population.at([expr], {**columns, index: np.broadcast_to(places, count)})[:, 0]

        population.along_index[key] = marks.places_of(mark, index, value, *ends)
    return population.along_index[key]


def span_of(
    population: Population, body: sp.Expr, index: sp.Symbol, low: float, high: float, context: Context = {}
) -> Span:
    return Span(low, high, [witnesses(population, m, index, (low, high), context) for m in marks.marks_of(body, index)])


def span_of_node(population: Population, node: graph.Integral | graph.Supremum) -> Span:
    low, high = sorted(map(population.value, (node.low, node.high)))
    return span_of(population, node.body, node.index, low, high)


def is_probability(node: graph.Node) -> bool:
    return isinstance(node, graph.Expectation) and op.is_condition(node.body)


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
        return [population.integral(node, context)]
    if isinstance(node, graph.Quantile) or (isinstance(node, graph.Expectation) and not node.body.has(op.OverRows)):
        given = node.given
        mass = population.integrate([given], context)[:, 0] if graph.free(given) else population.probability(given)
        if isinstance(node, graph.Quantile):
            return [quantile(population, node, context, mass)]
        if is_probability(node):
            # As a share of both outcomes it is exactly 1 beyond the law's range, however long that stretch is.
            hits, misses = population.integrate([given * node.body, given * (1 - node.body)], context).T
            return [hits / (hits + misses)]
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


def peaks(population: Population, node: graph.Supremum) -> tuple[Array, Array]:
    """The places and heights of the body's highest local maxima, from the highest down."""
    if node in population.along_index:
        return population.along_index[node]

    def heights(places: Array) -> Array:
        found = values_along(population, [node.body], {node.index: places.ravel()}).reshape(places.shape)
        return np.where(np.isnan(found), -np.inf, found)

    span = span_of_node(population, node)
    grid = span.within(span.at(np.linspace(0, 1, SCAN)), span.landmarks)
    padded = np.pad(scanned := heights(grid), 1, constant_values=-np.inf)
    # Of a level stretch, only the ends are candidates.
    is_level = (scanned == padded[:-2]) & (scanned == padded[2:])
    local = np.flatnonzero((scanned >= padded[:-2]) & (scanned >= padded[2:]) & ~is_level)
    local = local[np.argsort(-scanned[local], kind="stable")[:6]] if local.size else np.zeros(1, int)
    places, tops = grid[local], scanned[local]
    left, right = grid[np.maximum(local - 1, 0)], grid[np.minimum(local + 1, len(grid) - 1)]
    for _ in range(10):
        trials = np.hstack([np.linspace(left, places, 7, axis=1), np.linspace(places, right, 7, axis=1)[:, 1:]])
        found, everyone = heights(trials), np.arange(len(places))
        best = np.where(found[:, 6] == found.max(axis=1), 6, np.argmax(found, axis=1))
        places, tops = trials[everyone, best], found[everyone, best]
        left, right = trials[everyone, np.maximum(best - 1, 0)], trials[everyone, np.minimum(best + 1, 12)]
    order = np.argsort(-tops, kind="stable")
    population.along_index[node] = places[order], np.where(np.isinf(tops), np.nan, tops)[order]
    return population.along_index[node]


def size_at_top(population: Population, node: graph.Supremum) -> float:
    """What the rounding of a supremum is relative to: the body and its terms, wherever the body is about as high."""
    some = span_of_node(population, node).at(np.linspace(0, 1, 9))
    known = along(population, [node.body], {node.index: np.append(peaks(population, node)[0][0], some)})
    parts = (part for part in graph.parts_in(node.body) if part in known)
    moved = {part: known[part] * (1 - 1e-6 * (k + 1)) for k, part in enumerate(parts)}
    values, others = (population.at([node.body], columns)[:, 0] for columns in (known, known | moved))
    sizes = abs(values) + np.nan_to_num(abs(others - values), posinf=0.0) / 1e-6
    return float(np.max(sizes, initial=0.0, where=(values[0] - values <= 1e-3 * sizes) & np.isfinite(sizes)))


def constant_at(expr: sp.Expr, known: Context, row: int) -> sp.Expr:
    """expr with the numbers of one row of what `along` found."""
    return graph.at(expr, {name: sp.Float(column[row], 17) for name, column in known.items()})
