"""Integrals whose limits follow the edges of their indicators, so that JAX can differentiate them.

The rule is built in NumPy at the parts' known values. In JAX each panel end that lies on a moving edge takes one Newton
step towards the edge's new place. That step is zero, but its derivative is not, and it carries the nodes along.

In the normal score z, let the edge a(z, θ) = 0 lie at z₀. It moves by s = −(a(z₀, θ) − a(z₀, θ₀))/(∂a/∂z). If the ends
of a panel [l, h] move by s_l and s_h, a node at the share u of it moves by s = s_l + u·(s_h − s_l), and its weight is
multiplied by

    (1 + (s_h − s_l)/(h − l))·φ(z + s)/φ(z).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import sympy as sp
from jax.scipy import special

from theorycheck.autodiff.operations import TABLE
from theorycheck.language import arithmetic, graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.laws import Definition, Draw
from theorycheck.quadrature import grids
from theorycheck.quadrature.integrand import Context, analyse
from theorycheck.quadrature.points import Direction, Points, variate
from theorycheck.quadrature.population import Population

# outside(value of an expression at the same nodes, leaf): the value of a part or of a context symbol
Outside = Callable[[Callable[[sp.Expr], Any], Any], Any]

_CENTRAL = {k * sign: sign * w for k, w in enumerate((4 / 5, -1 / 5, 4 / 105, -1 / 280), 1) for sign in (1, -1)}
_ONE_SIDED = dict(enumerate((-49 / 20, 6, -15 / 2, 20 / 3, -15 / 4, 6 / 5, -1 / 6)))


def _slope(line: Draw, score: Array, shapes: list[Array], refinement: int) -> Array:
    """d(variate)/d(score), by differences of the quantile function and not from the density that the other route uses.

    Refining shrinks the step, so the error estimate covers it. At a cusp the difference never crosses 0.
    """
    step = np.where(score < 0, -0.02, 0.02) / 2**refinement / np.maximum(1, abs(score) / 2)
    stencil, step = (_ONE_SIDED, step / 3) if line.family.cusp else (_CENTRAL, step)
    return sum(weight * variate(line, score + k * step, shapes) for k, weight in stencil.items()) / step


def evaluator(
    points: Points, outside: Outside, direction: Direction, shift: Any, refinement: int
) -> Callable[[sp.Expr], Any]:
    """Expressions at the points, moved by `shift` (whose value is zero) along the direction."""
    memo: dict[sp.Expr, Any] = {}

    def value(expr: sp.Expr) -> Any:
        return arithmetic.evaluate(expr, leaf, memo, TABLE)

    def moves(symbol: sp.Symbol) -> bool:
        """What does not move stays with NumPy, whose last bits tell the classes apart."""
        line = points.lines.get(symbol)
        if isinstance(line, Definition):
            return symbol not in points.known and any(map(moves, graph.leaves(line.arguments[0])))
        return line is None or symbol not in points.known

    def leaf(symbol: sp.Symbol) -> Any:
        line = points.lines.get(symbol)
        if line is None:
            return outside(value, symbol)
        if shift is None or not moves(symbol):
            return points.value(symbol)
        if isinstance(line, Definition):
            return value(line.arguments[0])
        score, shapes = points.scores[symbol], [points.value(shape) for shape in line.standardised[2:]]
        standard = variate(line, score, shapes)
        if symbol in direction:
            standard = standard + _slope(line, score, shapes, refinement) * direction[symbol] * shift
        for i, shape in enumerate(line.standardised[2:]):
            if graph.is_random(shape):
                up, down = ([*shapes[:i], shapes[i] * factor, *shapes[i + 1 :]] for factor in (1 + 1e-5, 1 - 1e-5))
                sensitivity = (variate(line, score, up) - variate(line, score, down)) / (2e-5 * shapes[i])
                standard = standard + sensitivity * (value(shape) - jax.lax.stop_gradient(value(shape)))
        return value(line.standardised[0]) + value(line.standardised[1]) * standard

    return value


def moving_gaps(expr: sp.Expr) -> list[sp.Expr]:
    gaps = (op.oriented(op.edge(switch))[0] for switch in graph.operators_in(expr, op.JUMPS))
    return [gap for gap in dict.fromkeys(gaps) if graph.parts_in(gap)]


def integrate(
    population: Population,
    expr: sp.Expr,
    outside: Outside,
    context: Context = {},
    also_split: tuple[sp.Expr, ...] = (),
) -> Any:
    """E[expr] for each row of the context.

    `also_split` are indicators at whose edges the integrand jumps once the law is contaminated.
    """
    if len(moving_gaps(expr)) > 1 and expr.is_Add:
        # Edges of different terms may coincide, and then each needs a panel end of its own.
        return sum(integrate(population, term, outside, context, also_split) for term in expr.args)
    rule, terms = terms_of(population, expr, outside, context, also_split)
    if rule.count == 1:
        return jnp.sum(terms, keepdims=True)
    return jax.ops.segment_sum(terms, rule.owner, rule.count, indices_are_sorted=True)


def terms_of(
    population: Population,
    expr: sp.Expr,
    outside: Outside,
    context: Context,
    also_split: tuple[sp.Expr, ...],
) -> tuple[grids.Rule, Any]:
    """The rule, and weight × value at each of its nodes."""
    moving = moving_gaps(expr)
    integrands = (expr, *also_split)
    rule = population.rule(integrands, context, moving, power=1)
    edges = analyse(integrands, population.law, frozenset(context)).edges

    def with_context(points: Points) -> Outside:
        def lookup(value: Callable[[sp.Expr], Any], leaf: sp.Symbol) -> Any:
            return points.known[leaf] if leaf in context else outside(value, leaf)

        return lookup

    panels, weights, shift = rule.panels, rule.weights, None
    direction: Direction = {}
    if panels is not None and (panels.low_crossing >= 0).any():
        direction, cuts, motion = panels.direction, panels.crossings, jnp.zeros(len(panels.crossings.row) + 1)
        for number in (number for number, edge in enumerate(edges) if edge.gap in moving):
            zeros = np.flatnonzero(cuts.edge == number)
            at = panels.on_edges.moved(zeros, {})
            lookup = with_context(at)

            def gap(along: Any, at: Points = at, lookup: Outside = lookup, number: int = number) -> Any:
                return evaluator(at, lookup, direction, along, population.refinement)(edges[number].gap) + 0 * along

            here, slope = jax.jvp(gap, (jnp.zeros(len(zeros)),), (jnp.ones(len(zeros)),))
            step = -(here - jax.lax.stop_gradient(here)) / jax.lax.stop_gradient(slope)
            motion = motion.at[zeros].set(jnp.where(abs(cuts.place[zeros]) < 8, step, 0.0))
        low, high = motion[panels.low_crossing], motion[panels.high_crossing]
        shift = (low[:, None] + (high - low)[:, None] * panels.fractions).ravel()
        stretch = jnp.repeat(1 + (high - low) / (panels.high - panels.low), len(panels.fractions))
        place = (panels.low[:, None] + (panels.high - panels.low)[:, None] * panels.fractions).ravel()
        weights = weights * stretch * jnp.exp(-shift * (place + shift / 2))
    value = evaluator(rule.points, with_context(rule.points), direction, shift, population.refinement)
    if shift is not None and panels is not None and panels.deferred:
        for line in panels.deferred:
            weights = weights * line.family.mass(jnp, special, value(line.variable), *map(value, line.arguments))
        weights = weights / np.where(rule.masses > 0, rule.masses, 1.0)
    return rule, jnp.where(_usable(rule, expr), weights * value(expr), 0.0)


def _usable(rule: grids.Rule, expr: sp.Expr) -> Array:
    """Leave out nodes of no weight where the integrand overflows, and the far tail, where its derivative may."""
    values = np.broadcast_to(rule.points.value(expr), rule.weights.shape)
    terms = np.nan_to_num(abs(values * rule.weights), posinf=0.0)
    slight = (abs(rule.weights) < 1e-30) & (terms <= 1e-22 * terms.sum())
    return rule.kept(values) & ~slight & (rule.weights != 0)
