"""Evaluate a graph under (1 − Σtⱼ)F + Σtⱼ·δ(xⱼ), and differentiate in t at 0."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, singledispatchmethod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import sympy as sp

from theorycheck.autodiff import integrals
from theorycheck.autodiff.compilation import run_once
from theorycheck.autodiff.operations import TABLE, matrix_function
from theorycheck.errors import InputError
from theorycheck.language import arithmetic, graph, matrices
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.graph import Copy
from theorycheck.quadrature import ranks, tables
from theorycheck.quadrature.integrand import (
    THRESHOLD,
    Context,
    one_comparison,
    plain_place,
    projection_body,
    rank_pieces,
    variables_of,
)
from theorycheck.quadrature.population import Population

Value = Callable[[sp.Expr], Any]


class _Contaminated:
    """`population` supplies the nodes of the rules and the starting values of roots, which are checked here."""

    def __init__(self, population: Population, points: Context, t: Any) -> None:
        self.population, self.points, self.t = population, points, t
        self.rest = 1 - jnp.sum(t)
        self.values: dict[sp.Symbol, Any] = {}
        self.ranks: dict[sp.Expr, Callable[[Value], Any]] = {}
        self.misses = [jnp.zeros(())]

    def run(self, outputs: Sequence[sp.Expr]) -> Any:
        self.evaluate(graph.closed_nodes(*outputs))
        return jnp.stack([self.constant(expr) + 0 * self.rest for expr in outputs])

    def evaluate(self, nodes: Sequence[graph.Node]) -> None:
        for node in nodes:
            results = self.rule(node)
            for i, part in enumerate(node.outputs if node.scope == () else ()):
                # Keep the known value, so that every indicator falls on the side that the rules were built for.
                known = self.population.value(part)
                self.values[part] = known + (results[i] - jax.lax.stop_gradient(results[i]))

    def constant(self, expr: sp.Expr) -> Any:
        return arithmetic.evaluate(expr, self.values.__getitem__, None, TABLE)

    def outside(self, value: Value, leaf: sp.Symbol) -> Any:
        if (body := projection_body(leaf)) is None:
            return self.values[leaf]
        side = graph.swap if isinstance(leaf, Copy) else sp.S
        return self.ranks[body](lambda expr: value(side(expr)))

    def at_points(self, expr: sp.Expr, pairs: bool = False) -> Any:
        memo: dict[sp.Expr, Any] = {}

        def leaf(symbol: sp.Symbol) -> Any:
            if graph.uncopied(symbol) not in self.points:
                return self.outside(value, symbol)
            column = np.asarray(self.points[graph.uncopied(symbol)])
            return column[:, None] if pairs and not isinstance(symbol, Copy) else column

        def value(item: sp.Expr) -> Any:
            return arithmetic.evaluate(item, leaf, memo, TABLE)

        return jnp.broadcast_to(value(expr), self.t.shape * (1 + pairs))

    def integral(self, expr: sp.Expr, context: Context = {}) -> Any:
        """The integral against F itself."""
        return integrals.integrate(self.population, expr, self.outside, context, self.steps(expr))

    def steps(self, expr: sp.Expr) -> tuple[sp.Expr, ...]:
        """A contaminated distribution function has a step at each xⱼ, and other projections have their like."""
        found: list[Any] = []
        for leaf in graph.by_name(graph.leaves(expr)):
            side = graph.swap if isinstance(leaf, Copy) else sp.S
            if (body := projection_body(leaf)) is not None and one_comparison(body):
                _, inner, place = rank_pieces(body)
                heights = np.unique(self.population.at([inner], self.points))
                found += ranks.splits(side(plain_place(place)), heights[np.isfinite(heights)])
                found += graph.operators_in(side(place), op.KINKS)
            elif body is not None:
                for row in zip(*self.points.values()):
                    at = {Copy(variable): sp.Float(x, 17) for variable, x in zip(self.points, row)}
                    found += [side(s.xreplace(at)) for s in graph.operators_in(body, op.JUMPS + op.KINKS)]
        return tuple(step for step in found if not graph.has_copy(step) or graph.has_copy(expr))

    def expect(self, expr: sp.Expr) -> Any:
        """The expectation under the contaminated law. With r = 1 − Σtⱼ:

        one observation   r·E[g] + Σ tⱼ·g(xⱼ)
        a pair            r²·E[g] + r·Σ tⱼ·(E[g(X, xⱼ)] + E[g(xⱼ, X)]) + ΣΣ tᵢ·tⱼ·g(xᵢ, xⱼ)
        """
        if not graph.is_random(expr):
            return self.constant(expr)
        if not graph.has_copy(expr):
            return self.rest * self.integral(expr)[0] + self.t @ self.at_points(expr)
        mixed = 0.0
        for ordered in (expr, graph.swap(expr)):
            held = {v: self.points[v.original] for v in graph.by_name(variables_of(ordered)) if isinstance(v, Copy)}
            mixed += self.integral(ordered, held)
        both = self.t @ self.at_points(expr, pairs=True) @ self.t
        return self.rest**2 * self.integral(expr)[0] + self.rest * jnp.sum(self.t * mixed) + both

    def solve(self, node: graph.Quantile | graph.Root, equations: Sequence[sp.Expr]) -> Any:
        """θ(t) = θ₀ − J⁻¹·Eₜ[ψ(θ₀)], with the Jacobian J held fixed: one Newton step from the known root θ₀.

        Its length checks that root. By the implicit function theorem, its derivative is the root's.
        """
        known = np.array([self.population.values[part] for part in node.outputs])

        def psi(theta: Any) -> Any:
            self.values.update(zip(node.outputs, theta))
            self.evaluate(graph.inner_nodes(node) if isinstance(node, graph.Root) else ())
            return jnp.stack([self.expect(node.given * equation) for equation in equations])

        slope, residual = jax.jacfwd(lambda theta: (psi(theta),) * 2, has_aux=True)(jnp.asarray(known))
        step = (
            -jnp.linalg.solve(jax.lax.stop_gradient(slope), residual)
            if node.size > 1
            else -residual / jax.lax.stop_gradient(slope)[0]
        )
        sizes = np.array([self.population.sizes[part] for part in node.outputs])
        self.misses.append(jnp.max(jnp.abs(step) / sizes))
        return known + step

    @singledispatchmethod
    def rule(self, node: graph.Node) -> Any:
        raise NotImplementedError(f"The autodiff route has no rule for {type(node).__name__}.")

    @rule.register
    def expectation(self, node: graph.Expectation) -> Any:
        # θ(t) = θ₀ + Eₜ[1{G}·(g − θ₀)]/Pₜ(G).
        # Centring on the known value keeps the digits that a law far from the origin would cost.
        known = sp.Float(self.population.values[node.outputs[0]], 17)
        centred = self.expect(node.given * (node.body - known)) / self.expect(node.given)
        self.misses.append(jnp.abs(centred) / (self.population.sizes[node.outputs[0]] or 1.0))
        return [centred]

    @rule.register
    def quantile(self, node: graph.Quantile) -> Any:
        # Eₜ[1{G}·(p − 1{g ≤ q})] = 0.
        return self.solve(node, [node.level - op.Step(node.body, node.outputs[0])])

    @rule.register
    def root(self, node: graph.Root) -> Any:
        # Eₜ[1{G}·ψ(θ)] = 0.
        return self.solve(node, node.solved)

    @rule.register
    def smooth_map(self, node: graph.Map) -> Any:
        return [self.constant(node.body)]

    @rule.register
    def matrix_map(self, node: graph.MatrixMap) -> Any:
        matrix = jnp.stack([jnp.asarray(self.constant(entry)) for entry in node.entries]).reshape(
            node.order, node.order
        )
        return matrix_function(node.kind, matrix, np.array([self.population.value(entry) for entry in node.entries]))

    @rule.register
    def supremum(self, node: graph.Supremum) -> Any:
        # The place stays where it is. That this is right to first order is for the simulation to show.
        self.values[node.outputs[1]] = place = self.population.values[node.outputs[1]]
        self.evaluate([inner for inner in graph.inner_nodes(node) if not inner.free])
        return [self.constant(node.solved[0]), place]

    @rule.register
    def projection(self, node: graph.Projection) -> None:
        # A rank at c is r·E[w·1{g ≤ c}] + Σ tⱼ·w(xⱼ)·1{g(xⱼ) ≤ c}.
        if one_comparison(node.body) is None:
            self.ranks[node.body] = partial(self.over_copy, node.body)
            return
        weight, inner, place = rank_pieces(node.body)
        known = self.population.table(node.body)
        table = self.table(weight, inner, known)
        masses, heights = self.t * self.at_points(weight), jax.lax.stop_gradient(self.at_points(inner))

        def rank(value: Value) -> Any:
            at = value(place)
            steps = jnp.where(heights <= jnp.asarray(at)[..., None], 1.0, 0.0) @ masses
            # Where neither the table nor the place moves, there is nothing to differentiate or to compile.
            is_fixed = table is known and isinstance(at, np.ndarray)
            return self.rest * table.at(at, np if is_fixed else jnp) + steps

        self.ranks[node.body] = rank

    def table(self, weight: sp.Expr, inner: sp.Expr, known: tables.Table) -> tables.Table:
        """The table of c ↦ E[w·1{g ≤ c}], following the parts in w and g."""
        if not graph.parts_in(weight, inner):
            return known
        knots = known.knots
        if (
            graph.parts_in(inner)
            or integrals.moving_gaps(weight)
            or not ranks.is_by_moments(self.population, weight, inner)
        ):
            places = tables.sample_places(knots[:-1], knots[1:])
            samples = self.integral(weight * op.Step(inner, THRESHOLD), {THRESHOLD: places.ravel()})
            total = self.integral(weight)[0] if graph.is_random(weight) else self.constant(weight)
            return replace(
                known,
                coefficients=samples.reshape(places.shape) @ tables.TO_COEFFICIENTS,
                total=total,
                probability=False,
            )
        # A contaminated weight jumps, so the table kinks there and needs a knot.
        jumps = [s.args[1] for s in self.steps(weight) if isinstance(s, op.Step) and s.args[0] == inner]
        jumps += [-s.args[1] for s in self.steps(weight) if isinstance(s, op.Step) and s.args[0] == -inner]
        knots = np.unique([*knots, *(x for x in map(float, jumps) if knots[0] < x < knots[-1])])
        splits = (*ranks.splits(inner, knots), *self.steps(weight))
        rule, terms = integrals.terms_of(self.population, weight, self.outside, {}, splits)
        values = np.broadcast_to(rule.points.value(inner), rule.weights.shape)
        piece, polynomials = tables.moments(knots[:-1], knots[1:], values, ranks.degree(self.population, weight, inner))
        sums = jax.ops.segment_sum(terms[:, None] * polynomials, piece, len(knots))[:-1]
        at_knots = jax.ops.segment_sum(terms, ranks.masses_at(knots, values), len(knots) + 1)[:-1]
        return replace(tables.from_sums(knots, sums, at_knots, jnp), held=known.held)

    def over_copy(self, body: sp.Expr, value: Value) -> Any:
        """Any other projection: r·E′[k(x, X′)] + Σ tⱼ·k(x, xⱼ)."""
        own = graph.by_name(leaf for leaf in graph.leaves(body) if graph.has_observation(leaf))
        variables = graph.by_name(v for v in variables_of(body) if not isinstance(v, Copy))
        if not all(isinstance(value(v), np.ndarray) for v in variables):
            raise InputError(
                "Autodiff cannot follow a projection that is not a rank beside an indicator that moves with a part. "
                "Write the functional as an expectation over pairs."
            )
        columns = np.broadcast_arrays(*map(value, variables))
        if graph.parts_in(body):
            distinct, back = np.unique(np.stack(columns, -1).reshape(-1, len(columns)), axis=0, return_inverse=True)
            context = dict(zip(map(Copy, variables), distinct.T))
            whole = self.integral(graph.swap(body), context)[back.ravel()].reshape(columns[0].shape)
        else:
            flat = {v: column.ravel() for v, column in zip(variables, columns)}
            whole = self.population.at([graph.Projection(body).outputs[0]], flat).reshape(columns[0].shape)

        def leaf(symbol: sp.Symbol) -> Any:
            if isinstance(symbol, Copy):
                return self.at_points(symbol.original)
            return jnp.asarray(value(symbol))[..., None] if symbol in own else self.values[symbol]

        return self.rest * whole + (arithmetic.evaluate(body, leaf, None, TABLE) * self.t).sum(axis=-1)


def influence(outputs: Sequence[sp.Expr], population: Population, points: Context) -> tuple[Array, float]:
    """The influence of each point (rows) on each output (columns), and how far any part misses its own equation."""
    population.prepare(*outputs)

    def functional(t: Any) -> tuple[Any, Any]:
        state = _Contaminated(population, points, t)
        return state.run(outputs), jnp.max(jnp.stack(state.misses))

    def along_each_point(t: Any) -> Any:
        return jax.vmap(lambda direction: jax.jvp(functional, (t,), (direction,), has_aux=True)[1:])(jnp.eye(len(t)))

    derivatives, misses = run_once(along_each_point, np.zeros(len(next(iter(points.values())))))
    return derivatives, float(misses[0])


def directional_derivative(
    outputs: Sequence[sp.Expr], symbols: Sequence[sp.Symbol], places: Array, directions: Array
) -> Array:
    """Derivatives of a graph of smooth maps in its parameters: one row for each place, in that row's direction."""

    def function(x: Any, place: Array) -> Any:
        values: dict[sp.Symbol, Any] = dict(zip(symbols, x))
        plain: Mapping[sp.Symbol, Any] = matrices.with_maps(outputs, dict(zip(symbols, place)))

        def value(expr: sp.Expr) -> Any:
            return jnp.asarray(arithmetic.evaluate(expr, values.__getitem__, None, TABLE))

        for node in graph.nodes(*outputs):
            if isinstance(node, graph.Map):
                values[node.outputs[0]] = value(node.body)
            else:
                matrix = jnp.stack(list(map(value, node.entries))).reshape(node.order, node.order)
                entries = np.array([arithmetic.at(entry, plain) for entry in node.entries])
                values.update(zip(node.outputs, matrix_function(node.kind, matrix, entries)))
        return jnp.stack(list(map(value, outputs)))

    def all_rows(xs: Any, ds: Any) -> Any:
        return jnp.stack([jax.jvp(lambda x, p=p: function(x, p), (x,), (d,))[1] for x, d, p in zip(xs, ds, places)])

    return run_once(all_rows, places, directions)
