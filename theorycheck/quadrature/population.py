"""The value of every part of a graph under a law."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, singledispatchmethod
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from theorycheck.language import arithmetic, graph, matrices
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.graph import Copy, Part
from theorycheck.laws import Law
from theorycheck.quadrature import conditioning, dependence, grids, index_integrals, indices, ranks, sparse
from theorycheck.quadrature.grids import Rule
from theorycheck.quadrature.integrand import (
    THRESHOLD,
    Context,
    Integrand,
    analyse,
    centred_comparison,
    integral_of,
    one_comparison,
    projection_body,
    rank_pieces,
    signed_comparisons,
    transitions,
    variables_of,
)
from theorycheck.quadrature.points import Points
from theorycheck.quadrature.tables import Table, tabulate, weighted_quantiles
from theorycheck.solvers import optima
from theorycheck.solvers.brackets import refine
from theorycheck.solvers.equations import Equations, Solution, moving_operators

_NODES_AT_ONCE = 1_500_000


@lru_cache(maxsize=64)
def _spread(law: Law) -> Context:
    return law.spread(64)


class Population:
    """Evaluates graphs that have no class-wise parts (see `classes.specialise`), at one refinement: 0, 1 or 2.

    `sizes` holds, for each part, the size of the terms that were summed to get it: rounding is relative to that.
    """

    def __init__(self, law: Law, refinement: int, coarser: Population | None = None) -> None:
        self.law, self.refinement, self.coarser = law, refinement, coarser
        self.values: dict[sp.Symbol, Any] = {}
        self.sizes: dict[sp.Symbol, float] = {}
        self.tables: dict[Any, Table] = {}
        self.knots: dict[Any, tuple[Array, Array]] = {}
        # What was found along an index: witnesses, tables, panels and peaks.
        self.along_index: dict[Any, Any] = {}
        # Whether anything is divided by a rank, as by the share at risk. Its tail then needs a small relative error.
        self.divides_by_ranks = False
        self.other_roots: dict[graph.Root, Array] = {}
        # The scale on which each root was sought, which a finer evaluator starts from.
        self.reaches: dict[graph.Node, Array] = {}
        # Why an optimum was not found, and the regression functions at the places where they were last needed.
        self.faults: dict[graph.Root, str] = {}
        self.regressions: dict[Any, list[Array]] = {}
        self._rules: dict[Integrand | tuple[Integrand, int], Rule] = {}

    def forget_rules(self) -> None:
        """Rules are split where the parts put the edges, so they must go when the parts' values change."""
        self._rules, self.regressions = {}, {}

    def prepare(self, *exprs: sp.Expr) -> None:
        with np.errstate(all="ignore"):
            self.divides_by_ranks = self.divides_by_ranks or ranks.are_divisors(*exprs)
            for node in graph.closed_nodes(*exprs):
                if node.scope == () and node.outputs[0] not in self.values:
                    values, sizes = self._node(node)
                    self.values.update(zip(node.outputs, map(np.float64, values)))
                    self.sizes.update(zip(node.outputs, map(float, sizes)))

    def value(self, expr: sp.Expr) -> float:
        self.prepare(expr)
        return float(arithmetic.at(expr, self.values))

    def at(self, exprs: Sequence[sp.Expr], columns: Context) -> Array:
        """The expressions at given observations, one column for each."""
        self.prepare(*exprs)
        points, count = Points({}, self.outside, dict(columns)), len(next(iter(columns.values())))
        memo: dict[sp.Expr, Array] = {}
        with np.errstate(all="ignore"):
            return np.stack([np.broadcast_to(points.value(expr, memo), count) for expr in exprs], axis=1)

    def spread(self, expr: sp.Expr, count: int) -> Context:
        """Evenly spread values of the variables in expr, those of the copy included."""
        return self.law.doubled().marginal(variables_of(expr)).spread(count)

    def start(self, integrand: Integrand, context: Context) -> Points:
        return Points({line.variable: line for line in integrand.law.lines}, self.outside, dict(context))

    def rule(
        self,
        exprs: Sequence[sp.Expr],
        context: Context = {},
        moving: Sequence[sp.Expr] = (),
        nested: int = 0,
        power: int = 0,
    ) -> Rule:
        """A rule for these integrands, one for each row of the context. The edges in `moving` are crossed innermost.

        A `power` promises that only products of so many of the integrands will be summed.
        """
        found = analyse((*exprs, *self._narrow(exprs, context)), self.law, frozenset(context), nested)
        if power and not context and not found.edges and (levels := sparse.levels_for(found.law, exprs, power)):
            if (found, levels) not in self._rules:
                self._rules[found, levels] = sparse.build(found.law, self.start(found, {}), levels, self.refinement)
            return self._rules[found, levels]
        if not context and not moving and found in self._rules:
            return self._rules[found]
        count = len(next(iter(context.values()))) if context else 1
        numbers = [number for number, edge in enumerate(found.edges) if edge.gap in moving]
        supports = [set(support) for support in found.supports]
        with np.errstate(all="ignore"):
            built = grids.build(
                found.law, self.start(found, context), count, found.edges, supports,
                self.refinement, found.dimension, numbers, found.singular, found.bounded,
            )  # fmt: skip
        if not context and not moving:
            while sum(len(rule.weights) for rule in self._rules.values()) > _NODES_AT_ONCE:
                del self._rules[next(iter(self._rules))]
            self._rules[found] = built
        return built

    def _narrow(self, exprs: Sequence[sp.Expr], context: Context) -> list[sp.Expr]:
        """Extra splits for kernels and smoothed steps so narrow that they could fall between the nodes."""
        splits = []
        for argument, kinks in {a: k for expr in exprs for a, k in transitions(expr).items()}.items():
            found = analyse((argument,), self.law, frozenset(context))
            if found.law.continuous:
                known = {**_spread(found.law), **{name: item[:1] for name, item in context.items()}}
                with np.errstate(all="ignore"):
                    values = Points({}, self.outside, known).value(argument)
                    low, high = np.quantile(np.nan_to_num(values, posinf=1e300, neginf=-1e300), [0.25, 0.75])
                splits += kinks * bool(high - low > 8)
        return splits

    def integrate(self, exprs: Sequence[sp.Expr], context: Context = {}, nested: int = 0) -> Array:
        """E[expr] for each row of the context (rows) and each expression (columns)."""
        return self.integrate_with_size(exprs, context, nested)[0]

    def integrate_with_size(
        self, exprs: Sequence[sp.Expr], context: Context = {}, nested: int = 0
    ) -> tuple[Array, Array]:
        self.prepare(*exprs)
        count, done, batch, results = len(next(iter(context.values()))) if context else 1, 0, 8, []
        if not count:
            return np.zeros((0, len(exprs))), np.zeros((0, len(exprs)))
        with np.errstate(all="ignore"):
            while done < count:
                rule = self.rule(
                    exprs, {name: item[done : done + batch] for name, item in context.items()}, (), nested, 1
                )
                memo: dict[sp.Expr, Array] = {}
                values = [rule.points.value(expr, memo) for expr in exprs]
                results.append(np.array([[rule.sum(item), rule.size(item)] for item in values]))
                done, batch = done + rule.count, max(1, _NODES_AT_ONCE // 3 * rule.count // max(1, len(rule.weights)))
        both = np.concatenate(results, axis=2)
        return both[:, 0].T, both[:, 1].T

    def outside(self, points: Points, leaf: sp.Symbol) -> Array:
        body = projection_body(leaf)
        if integral_of(leaf) is not None:
            return index_integrals.at_observations(self, points, leaf)
        if graph.leaf_scope(graph.uncopied(leaf)):
            return conditioning.at_observations(self, points, leaf)
        if body is None:
            if leaf not in self.values:
                self.prepare(leaf)
            return self.values[leaf]
        outer = graph.swap if isinstance(leaf, Copy) else sp.S
        if (comparison := one_comparison(body)) is not None:
            place = points.value(outer(comparison[2]))
            return np.where(np.isnan(place), np.nan, self.table(body).at(place))
        if (by_ranks := signed_comparisons(body)) is not None:
            return points.value(outer(by_ranks))
        if (centred := centred_comparison(body)) is not None:
            weight, _, threshold = rank_pieces(centred[0])
            place = points.value(outer(threshold))
            if not any(projection_body(item) is not None for item in graph.leaves(weight)):
                whole = self.table(centred[0]).at(place) + self.integrate([centred[1]])[0, 0]
                return np.where(np.isnan(place), np.nan, whole)
            if (table := self.centred_table(*centred)) is not None:
                return table.at(np.clip(place, table.knots[0], np.nextafter(table.knots[-1], -np.inf)))
        # Integrate over the copy by calling it the observation; the observation itself becomes the context.
        held = graph.by_name(v for v in variables_of(body) if not isinstance(v, Copy))
        held += graph.by_name(item for item in graph.leaves(body) if isinstance(item, Part) and projection_body(item))
        held += graph.by_name(
            item for item in points.known if graph.free(item) and graph.free(item) <= graph.free(body)
        )
        columns = np.broadcast_arrays(*(points.value(outer(item)) for item in held))
        distinct, back = np.unique(
            np.stack([column.ravel() for column in columns], axis=1), axis=0, return_inverse=True
        )
        context = {graph.swap(item): column for item, column in zip(held, distinct.T)}
        depth = len(self.law.marginal(held).continuous)
        return self.integrate([graph.swap(body)], context, depth)[back.ravel(), 0].reshape(columns[0].shape)

    def table(self, body: sp.Expr) -> Table:
        key = rank_pieces(body)[:2]
        if key not in self.tables:
            self.tables[key] = ranks.table(self, *key)
        return self.tables[key]

    def centred_table(self, comparison: sp.Expr, centring: sp.Expr) -> Table | None:
        """c ↦ E[w·(1{g ≤ c} + h)], where w is infinite at a rank of 0 or 1 and only the sum is integrable.

        The table leaves out the far tails of g, so there is none if g has an atom at either end.
        """
        if (key := comparison + centring) not in self.tables:
            weight, inner, _ = rank_pieces(comparison)
            rule = self.rule([inner])
            values = np.broadcast_to(rule.points.value(inner), rule.weights.shape)
            integrand = [weight * (op.Step(inner, THRESHOLD) + centring / weight)]
            # Further out, 1 − F has too few digits to divide by. Refining moves the cut, so the error shows it.
            ends = weighted_quantiles(
                values, rule.weights, special.ndtr(np.array([-1, 1]) * (5.4 + 0.3 * self.refinement))
            )
            if rule.weights[(values <= ends[0]) | (values >= ends[1])].sum() > 1e-4:
                return None
            size = self.integrate_with_size(integrand, {THRESHOLD: ends.mean(keepdims=True)})[1][0, 0]
            self.tables[key] = tabulate(
                lambda places: self.integrate(integrand, {THRESHOLD: places})[:, 0],
                np.clip(values, *ends), rule.weights, 0.0, size, (1e-3, 1e-4, 1e-5)[self.refinement],
            )  # fmt: skip
        return self.tables[key]

    @singledispatchmethod
    def _node(self, node: graph.Node) -> tuple[Any, Any]:
        raise NotImplementedError(f"Quadrature has no rule for {type(node).__name__}.")

    def probability(self, given: sp.Expr) -> float:
        return 1.0 if given == 1 else self.integrate([given])[0, 0]

    @_node.register
    def _expectation(self, node: graph.Expectation) -> tuple[Any, Any]:
        if isinstance(node.body, op.OverRows):
            found = (dependence.long_run if isinstance(node.body, op.LongRun) else dependence.between)(
                self, node.body.args
            )
            return found[0, 1:], np.sqrt(self.integrate([item**2 for item in node.body.args]).prod(axis=1))
        total, size = self.integrate_with_size([node.given * node.body])
        mass = self.probability(node.given)
        return total[0] / mass, size[0] / mass

    @_node.register
    def _integral(self, node: graph.Integral) -> tuple[Any, Any]:
        value, size = index_integrals.constant(self, node)
        return [value], [size]

    def integral(self, node: graph.Integral, context: Context) -> Array:
        return index_integrals.integral(self, node, context)

    @_node.register
    def _supremum(self, node: graph.Supremum) -> tuple[Any, Any]:
        places, heights = indices.peaks(self, node)
        place_size = indices.span_of_node(self, node).scale + abs(places[0])
        return [heights[0], places[0]], [indices.size_at_top(self, node), place_size]

    @_node.register
    def _map(self, node: graph.Map) -> tuple[Any, Any]:
        return [arithmetic.at(node.body, self.values)], [0.0]

    @_node.register
    def _matrix_map(self, node: graph.MatrixMap) -> tuple[Any, Any]:
        return matrices.apply(node.kind, [arithmetic.at(entry, self.values) for entry in node.entries]), np.zeros(
            node.size
        )

    @_node.register
    def _quantile(self, node: graph.Quantile) -> tuple[Any, Any]:
        level, mass = float(arithmetic.at(node.level, self.values)), self.probability(node.given)
        rule = self.rule([node.given * node.body])
        values = np.broadcast_to(rule.points.value(node.body), rule.weights.shape)
        weights = rule.weights * rule.points.value(node.given)
        if not (0 < level < 1 and mass > 0) or np.isnan(values[~(weights <= grids.NEGLIGIBLE)]).any():
            return [np.nan], [np.nan]
        levels = special.ndtr(special.ndtri(level) + np.array([0, -0.4, 0.4, -1.5, 1.5, -40, 40]))
        guesses = weighted_quantiles(values, weights, levels)
        size = abs(guesses[0]) + guesses[2] - guesses[1]
        if not rule.points.scores:
            return guesses[:1], [size]
        # The smaller tail keeps its digits. The nudge makes a flat stretch at the level count as reached.
        below = op.Step(node.body, THRESHOLD)
        tail, target, sign = (below, level, 1) if level <= 0.5 else (1 - below, 1 - level, -1)

        def excess(rows: Any, places: Array) -> Array:
            found = self.integrate([node.given * tail], {THRESHOLD: places})[:, 0] / mass
            return sign * (found - target) + 2e-15 * target

        width = guesses[6] - guesses[5] if guesses[2] == guesses[1] else guesses[2] - guesses[1]
        places = np.unique(
            np.concatenate([guesses, [guesses[5] - width - abs(guesses[5]) * 1e-9 - 1e-300, guesses[6] + width]])
        )
        excesses = excess(None, places)
        for _ in range(12):
            if excesses[0] < 0 <= excesses[-1]:
                break
            # The least value of X² at any node can lie above a low quantile of it.
            reach = 30 * (places[-1] - places[0])
            places = np.concatenate([[places[0] - reach], places, [places[-1] + reach]])
            excesses = excess(None, places)
        at = max(1, int(np.argmax(excesses >= 0)))
        low, high = slice(at - 1, at), slice(at, at + 1)
        slack = 1e-15 * min(width, places[at] - places[at - 1]) * (1 if len(rule.points.scores) == 1 else 1e3)
        root, residual = refine(excess, places[low], places[high], excesses[low], excesses[high], slack)
        nearest = values[np.nanargmin(abs(values - root))]
        on_atom = abs(residual[0]) > 1e-13 and abs(nearest - root[0]) <= 8 * slack + 1e-15 * abs(nearest)
        return [nearest if on_atom else root[0]], [size]

    def _optimum(self, node: graph.Optimum, on_nodes: Equations, exact: Equations, finest: float) -> Solution:
        """It is sought on fixed nodes at the first refinement. The others start from there."""
        if self.coarser is not None:
            theta = np.array([[self.coarser.value(part) for part in node.outputs]])
            scale = self.coarser.reaches[node]
        else:
            start = (
                np.array([[self.value(item) for item in node.start[: node.size - node.inner]]]) if node.start else None
            )
            # With its kinks rounded off widely, the gradient's root is visibly higher than the optimum.
            best = optima.Search(on_nodes).lowest(start, min(finest, 1e-6))
            theta, scale, self.faults[node] = best.solution.theta, best.solution.scale, best.fault
            self.other_roots.update({} if best.rival is None else {node: best.rival})
        self.reaches[node] = scale
        is_rough = node.size == 1 and moving_operators(node, op.JUMPS)
        found = exact.solve(theta, scale if is_rough else None, finest, persist=False)
        # With several unknowns and jumps, a step on fixed nodes may lose the optimum. It is polished under the law.
        is_lost = node.size - node.inner > 1 and not (abs(found.theta - theta) <= 0.3 * scale).all()
        return Solution(theta, scale, found.flat) if is_lost and moving_operators(node, op.JUMPS) else found

    @_node.register
    def _root(self, node: graph.Root) -> tuple[Any, Any]:
        def exact(exprs: Sequence[sp.Expr], rows: Array, values: Context) -> Array:
            return self.integrate([node.given * expr for expr in exprs], values) / mass

        def on_fixed_nodes(exprs: Sequence[sp.Expr], rows: Array, values: Context) -> Array:
            result = np.empty((len(rows), len(exprs)))
            for row in range(len(rows)):
                memo = {name: item[row] for name, item in values.items()}
                result[row] = [rule.sum(rule.points.value(node.given * expr, memo))[0] for expr in exprs]
            return result / mass

        def with_projections(exprs: Sequence[sp.Expr], rows: Array, values: Context) -> Array:
            result = np.full((len(rows), len(exprs)), np.nan)
            for row in np.flatnonzero(np.isfinite(sum(values.values()))):
                trial = copy.copy(self)
                trial.tables = dict(self.tables)
                at = [node.given * indices.constant_at(expr, values, int(row)) for expr in exprs]
                result[row] = trial.integrate(at)[0] / mass
            return result

        mass, rough = self.probability(node.given), bool(moving_operators(node, op.JUMPS + op.KINKS))
        edges_left_out = [node.given, *graph.by_name(set().union(*map(variables_of, node.equations)))]
        fixed = [item for e in node.equations for item in graph.operators_in(e, op.JUMPS + op.KINKS)]
        if sparse.levels_for(self.law.marginal(edges_left_out[1:]), node.equations, 2) and node.given == 1:
            rule = self.rule(node.equations, power=2)
        else:
            rule = self.rule(edges_left_out + [item for item in fixed if not graph.leaves(item) & set(node.unknowns)])
        scalar = node.size - node.inner == 1
        finest = 0.05 if rule.points.scores else 1e-11
        search = Equations(node, exact if scalar and rough else on_fixed_nodes)
        if graph.inner_nodes(node):
            return ranks.root(self, node, Equations(node, with_projections))
        if isinstance(node, graph.Optimum):
            found = self._optimum(node, Equations(node, on_fixed_nodes), search, finest)
        elif node.start:
            found = search.solve(np.array([[self.value(start) for start in node.start]]), finest=finest)
        else:
            found = search.solve_cold(1, finest)
        if not np.isfinite(found.theta).all():
            return found.theta[0], found.scale[0]
        is_free = not node.start and not isinstance(node, graph.Optimum)
        other = search.other_root(found, finest) if is_free and self.refinement == 0 else None
        if not scalar and rough and rule.points.scores:
            found = _polished(Equations(node, exact), found)
            if other is not None:
                # Two searches round the jumps off differently, so only their polished roots can be compared.
                again = _polished(Equations(node, exact), replace(found, theta=other[None])).theta[0]
                other = None if (abs(again - found.theta[0]) <= 1e-3 * found.scale[0]).all() else other
        if other is not None:
            self.other_roots[node] = other
        return found.theta[0], abs(found.theta[0]) + found.scale[0]


def _polished(equations: Equations, rough: Solution) -> Solution:
    """Under a continuous law E[ψ] is smooth even when ψ is not, so Newton steps on differences finish the search."""
    theta, steps = rough.theta[0], np.diag(1e-4 * rough.scale[0])
    for _ in range(20):
        trials = np.vstack([theta, theta + steps])
        values = equations.means(equations.root.equations, np.zeros(len(trials), dtype=int), trials)
        change = -matrices.inverse((values[1:] - values[0]).T) @ values[0]
        theta = theta + change / max(1.0, abs(change).max() / 2e3) @ steps
        if not abs(change).max() > 1e-6:
            break
    return Solution(np.where(abs(change).max() < 1e-2, theta, np.nan)[None], rough.scale, rough.flat)
