"""Evaluate a graph under (1 − Σtⱼ)F + Σtⱼ·δ(xⱼ), and differentiate in t at 0."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import singledispatchmethod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import sympy as sp

from theorycheck.autodiff import integrals
from theorycheck.autodiff.compilation import run_once
from theorycheck.autodiff.operations import TABLE, matrix_function
from theorycheck.language import arithmetic, graph, matrices
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.graph import Copy
from theorycheck.quadrature import tables
from theorycheck.quadrature.integrand import projection_body, rank_pieces, variables_of
from theorycheck.quadrature.population import THRESHOLD, Context, Population

Value = Callable[[sp.Expr], Any]


class _Contaminated:
    """`population` supplies the nodes of the rules and the starting values of roots, which are checked here."""

    def __init__(self, population: Population, points: Context, t: Any) -> None:
        self.population, self.points, self.t = population, points, t
        self.rest = 1 - jnp.sum(t)
        self.values: dict[sp.Symbol, Any] = {}
        self.ranks: dict[sp.Expr, Callable[[Any], Any]] = {}
        self.misses = [jnp.zeros(())]

    def run(self, outputs: Sequence[sp.Expr]) -> Any:
        for node in graph.nodes(*outputs):
            results = self.rule(node)
            for i, part in enumerate(node.outputs if node.scope == () else ()):
                # Keep the known value, so that every indicator falls on the side that the rules were built for.
                known = self.population.values[part]
                self.values[part] = known + (results[i] - jax.lax.stop_gradient(results[i]))
        return jnp.stack([self.constant(expr) + 0 * self.rest for expr in outputs])

    def constant(self, expr: sp.Expr) -> Any:
        return arithmetic.evaluate(expr, self.values.__getitem__, None, TABLE)

    def outside(self, value: Value, leaf: sp.Symbol) -> Any:
        if (body := projection_body(leaf)) is None:
            return self.values[leaf]
        place = rank_pieces(body)[2]
        return self.ranks[body](value(graph.swap(place) if isinstance(leaf, Copy) else place))

    def at_points(self, expr: sp.Expr, pairs: bool = False) -> Any:
        memo: dict[sp.Expr, Any] = {}

        def leaf(symbol: sp.Symbol) -> Any:
            if graph.uncopied(symbol) not in self.points:
                return self.outside(value, symbol)
            column = jnp.asarray(self.points[graph.uncopied(symbol)])
            return column[:, None] if pairs and not isinstance(symbol, Copy) else column

        def value(item: sp.Expr) -> Any:
            return arithmetic.evaluate(item, leaf, memo, TABLE)

        return jnp.broadcast_to(value(expr), self.t.shape * (1 + pairs))

    def integral(self, expr: sp.Expr, context: Context = {}, traced: dict[sp.Symbol, Any] = {}) -> Any:
        """The integral against F itself."""
        steps = []
        for leaf in graph.by_name(graph.leaves(expr)):
            if (body := projection_body(leaf)) is not None:
                # A contaminated distribution function has a step at each xⱼ.
                _, inner, place = rank_pieces(body)
                place = graph.swap(place) if isinstance(leaf, Copy) else place
                heights = np.unique(self.population.at([inner], self.points))
                steps += [op.Step(place, sp.Float(height, 17)) for height in heights[np.isfinite(heights)]]
        return integrals.integrate(self.population, expr, self.outside, context, traced, tuple(steps))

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
    def projection(self, node: graph.Projection) -> None:
        # A rank at c is r·E[w·1{g ≤ c}] + Σ tⱼ·w(xⱼ)·1{g(xⱼ) ≤ c}.
        weight, inner, _ = rank_pieces(node.body)
        table = self.population.table(node.body)
        if graph.parts_in(weight, inner):
            places = tables.sample_places(table.knots[:-1], table.knots[1:])
            samples = self.integral(weight * op.Step(inner, THRESHOLD), {THRESHOLD: places.ravel()})
            total = self.integral(weight)[0] if graph.is_random(weight) else self.constant(weight)
            table = tables.Table(table.knots, samples.reshape(places.shape) @ tables.TO_COEFFICIENTS, total)
        masses, heights = self.t * self.at_points(weight), jax.lax.stop_gradient(self.at_points(inner))

        def rank(place: Any) -> Any:
            steps = jnp.where(heights <= jnp.asarray(place)[..., None], 1.0, 0.0) @ masses
            return self.rest * table.at(place, jnp) + steps

        self.ranks[node.body] = rank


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
