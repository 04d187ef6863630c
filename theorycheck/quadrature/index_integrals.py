"""Integrals over an index, under a law.

The open parts are read from tables. The panels are placed by the law, and halved until the body is resolved on each. An
integral that varies with the observation shares those panels, and cuts only the ones that its own edges cross.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.laws import Draw, Law
from theorycheck.quadrature import crossings, grids, indices, panels, ranks
from theorycheck.quadrature.crossings import Crossings, Edge
from theorycheck.quadrature.integrand import Context, analyse, one_comparison, transitions, variables_of
from theorycheck.quadrature.panels import Stretch, Tabulated
from theorycheck.quadrature.points import Points
from theorycheck.solvers.marks import marks_of

if TYPE_CHECKING:
    from theorycheck.quadrature.population import Population

# The index, in units of its scale. Edges are searched along a normal score, so it poses as one.
_PLACE = graph.Variable("place#")
_LAW = Law((Draw(_PLACE, "normal", (sp.S.Zero, sp.S.One)),))
# For each refinement: Gauss's nodes in a panel, the sliver that a finite end loses, where an infinite one is cut, and
# the share of its parts below which a difference is rounding. All differ, so the error estimate covers each.
_ORDER, _SLIVER, _FARTHEST, _ROUNDING = (7, 10, 14), (1e-9, 4e-11, 1e-12), (1e18, 1e24, 1e30), (1e-11, 1e-12, 1e-13)
# A probability or a quantile level this near to 0 or 1 has run out of digits.
_SATURATED = 1e-14
# If more than this share of an integral lies at a cut, or on panels that were halved so often, it has no value.
_UNSETTLED, _DEEP = 1e-3, 24
_NODES_AT_ONCE = 400_000
DIVERGES, UNSETTLED = "diverges", "diverges, or converges too slowly to be computed,"


class _Open(sp.Function):
    """An open part inside an integral: its arguments are the place, and the part's position in a list."""


def _stretch(
    population: Population, body: sp.Expr, index: sp.Symbol, ends: tuple[float, float], context: Context = {}
) -> Stretch:
    span = indices.span_of(population, body, index, *ends, context)
    return Stretch(replace(span, farthest=_FARTHEST[population.refinement]), _SLIVER[population.refinement])


def _table(population: Population, part: graph.Part, index: sp.Symbol, ends: tuple[float, float]) -> Tabulated:
    if (key := (part, ends)) not in population.along_index:
        one = len(population.law.marginal(graph.symbols_of(graph.Variable, part)).continuous) <= 1
        tolerance = ((1e-6, 1e-8, 1e-10) if one else (1e-4, 1e-5, 1e-6))[population.refinement]
        population.along_index[key] = Tabulated(
            lambda places: indices.along(population, [part], {index: places})[part],
            _stretch(population, part, index, ends),
            tolerance,
            floor=1e-13 if one else 1e-3 * tolerance,
            most=60 if one else 20,
        )
    return population.along_index[key]


class _Integral:
    """One node over one range. The `context` has a row for each value wanted, with all that the body needs."""

    def __init__(self, population: Population, node: graph.Integral, ends: tuple[float, float], context: Context):
        self.population, self.node, self.ends, self.held = population, node, ends, frozenset(context)
        self.stretch = _stretch(population, node.body, node.index, ends, context)
        self.span, self.order = self.stretch.span, _ORDER[population.refinement]
        self.unit = 2.0 ** np.round(np.log2(self.span.scale))
        self.opened = [part for part in graph.parts_in(node.body) if node.index in part.node.free]
        for part in self.opened:
            is_rank = isinstance(part.node, graph.Projection) and one_comparison(part.node.body)
            if part.node.scope != () and not (is_rank or isinstance(part.node, graph.Integral)):
                raise InputError(
                    "Under a law, a curve of pairs can be integrated only if they meet in one comparison. "
                    "Take the curve on a grid with --over instead."
                )
        self.leaves = {part: _Open(_PLACE, i) for i, part in enumerate(self.opened)}
        self.tabled = [part for part in self.opened if part.node.scope == () and len(part.node.free) == 1]
        self.body = node.body.xreplace(self.leaves | {node.index: _Open(_PLACE, -1)})
        self.diracs = graph.operators_in(self.body, (op.Dirac,))
        self.smooth = self.body.xreplace(dict.fromkeys(self.diracs, sp.S.Zero))
        index, body = _Open(_PLACE, -1), self.body
        narrow = [kink for kinks in transitions(body).values() for kink in kinks if self._varies(kink)]
        narrow += [op.Magnitude(index - mark) for mark in op.landmarks(node.body, node.index)]
        # The edges of an inner integral are hidden in its part.
        inner = (part for part in self.opened if isinstance(part.node, graph.Integral) and part.node.scope is None)
        hidden = (gap for part in inner for mark in marks_of(part, node.index) if mark.is_edge for gap in mark.gaps)
        narrow += [
            op.Magnitude(gap.xreplace({node.index: index}))
            for gap in hidden
            if graph.free(gap) == {node.index} and variables_of(gap) <= self.held
        ]
        self.integrand = analyse((body, *narrow), _LAW, self.held)

    def _varies(self, expr: sp.Expr) -> bool:
        """Whether it differs from row to row."""
        untabled = (leaf for part, leaf in self.leaves.items() if part not in self.tabled)
        return bool(graph.leaves(expr) & self.held) or expr.has(*untabled)

    def _outside(self, points: Points, leaf: Any) -> Array:
        population, index = self.population, self.node.index
        if not isinstance(leaf, _Open):
            return population.outside(points, leaf)
        places = self.unit * points.value(_PLACE)
        if leaf.args[1] == -1:
            return places
        if (part := self.opened[leaf.args[1]]) in self.tabled:
            values = _table(population, part, index, self.ends).at(places)
            return np.clip(values, 0, 1) if indices.is_probability(part.node) else values
        needed = [name for name in points.known if name in variables_of(part) or name in part.node.free]
        columns = np.broadcast_arrays(places, *map(points.value, needed))
        distinct, back = np.unique(np.stack([x.ravel() for x in columns], axis=1), axis=0, return_inverse=True)
        own = dict(zip([index, *needed], distinct.T))
        known = indices.along(population, [part], {name: x for name, x in own.items() if name in part.node.free})
        return population.at([part], own | known)[back.ravel(), 0].reshape(columns[0].shape)

    def _points(self, places: Array, context: Context = {}) -> Points:
        return Points({_PLACE: _LAW.lines[0]}, self._outside, dict(context), {_PLACE: places / self.unit})

    def _moved(self, expr: sp.Expr, points: Points, memo: dict[sp.Expr, Array], share: float) -> Array:
        """The expression if each open part were off by about this share."""
        present = [leaf for leaf in self.leaves.values() if leaf in memo]
        return points.value(expr, {leaf: memo[leaf] * (1 + share * (k + 1)) for k, leaf in enumerate(present)})

    def _values(self, expr: sp.Expr, places: Array, context: Context = {}) -> Array:
        """The expression, with 0 for what is only rounding far from the law, and for 0·∞ where a probability ends."""
        points, memo = self._points(places, context), dict[sp.Expr, Array]()
        values = points.value(expr, memo) + np.zeros(places.shape)
        if (far := self.span.is_far(places)).any():
            noise = abs(self._moved(expr, points, memo, _ROUNDING[self.population.refinement]) - values)
            values = np.where(far & (abs(values) < noise) & np.isfinite(noise), 0.0, values)
        if not np.isfinite(values).all():
            values = np.where(~np.isfinite(values) & self._is_saturated(points), 0.0, values)
        return values

    def _is_saturated(self, points: Points) -> Array:
        shares = [points.value(self.leaves[part]) for part in self.tabled if indices.is_probability(part.node)]
        levels = (getattr(part.node, "level", sp.S.Half) for part in self.tabled)
        known = {self.node.index: points.value(_Open(_PLACE, -1))}
        shares += [
            points.value(level, dict(known))
            for level in levels
            if level.has(self.node.index) and not graph.open_nodes(level)
        ]
        return np.any([abs(np.minimum(share, 1 - share)) < _SATURATED for share in shares], axis=0)

    def _crossings(self, edges: list[Edge], knots: Array, context: Context, count: int) -> list[Crossings]:
        grid = np.sort(np.append(knots[[0, -1]], self.stretch.places(knots[:-1], knots[1:], np.array([0.21, 0.73]))[0]))
        start = Points({_PLACE: _LAW.lines[0]}, self._outside, dict(context))
        found = crossings.along(start, count, {_PLACE: 1.0}, edges, grid / self.unit)
        return [replace(own, place=own.place * self.unit) for own in found]

    def _shared(self, expr: sp.Expr) -> list[sp.Expr]:
        """The largest pieces of expr that are the same function of the index in every row."""
        if not expr.has(_PLACE) or (isinstance(expr, _Open) and self._varies(expr)):
            return []
        if not self._varies(expr):
            return [expr]
        same = [item for item in expr.args if not self._varies(item)]
        pieces = [expr.func(*same)] if expr.is_Mul or expr.is_Add else same
        return [found for item in (*pieces, *filter(self._varies, expr.args)) for found in self._shared(item)]

    def _noise(self, expr: sp.Expr, places: Array) -> Array:
        """How far the expression could be off through the errors of its parts."""
        points, memo = self._points(places), dict[sp.Expr, Array]()
        values = points.value(expr, memo)
        change = abs(self._moved(expr, points, memo, -1e-9) - values)
        return np.nan_to_num(change, posinf=0.0) + np.zeros(places.shape)

    @cached_property
    def _knots_and_depths(self) -> tuple[Array, Array]:
        knots, pieces = self.stretch.first_knots(), list(dict.fromkeys(self._shared(self.smooth)))
        fixed = [edge for edge in self.integrand.edges if not self._varies(edge.gap)]
        # A difference that is 0 all along changes sign at random.
        zeros = [own.place for own in self._crossings(fixed, knots, {}, 1) if len(own.place) <= 12]
        knots = np.unique(np.concatenate([knots, *zeros]))
        tolerance, totals = (1e-5, 1e-7, 1e-9)[self.population.refinement], dict[sp.Expr, float]()

        def is_rough(low: Array, high: Array) -> Array:
            places, slopes = self.stretch.samples(low, high)
            rough = np.zeros(len(low), dtype=bool)
            for piece in pieces:
                terms = self._values(piece, places) * slopes
                sizes = np.nan_to_num(np.median(abs(terms), axis=1), posinf=0.0)
                # A mere factor of the body need not be integrable, so only its part near the law sets the scale.
                total = totals.setdefault(piece, sizes[~self.span.is_far(places).all(axis=1)].sum())
                noise = (self._noise(piece, places) * slopes).max(axis=1)
                rough |= panels.error_of(terms, places) > tolerance * np.maximum(total, sizes) + noise
            return rough

        return self.stretch.bisected(knots, is_rough, 36 if self.node.scope == () else 14, 200)

    @cached_property
    def _nodes(self) -> tuple[Array, Array]:
        knots, (shares, weights) = self._knots_and_depths[0], grids.gauss(self.order)
        places, slopes = self.stretch.places(knots[:-1], knots[1:], shares)
        return places, slopes * weights

    def _sums(self, context: Context, count: int) -> Array:
        knots, (places, weights) = self._knots_and_depths[0], self._nodes
        moves = bool(graph.free(self.node.low, self.node.high))
        limits = self.population.at([self.node.low, self.node.high], context) if moves else np.zeros((count, 0))

        def panel_sums(places: Array, weights: Array, rows: Array) -> Array:
            values = self._values(self.smooth, places, {name: column[rows] for name, column in context.items()})
            if moves:
                side = (places < limits[rows, 1]).astype(float) - (places < limits[rows, 0])
                values = np.where(side != 0, side * values, 0.0)
            return (values * weights).sum(axis=-1)

        sums = panel_sums(places, weights, np.arange(count)[:, None, None]) + np.zeros((count, 1))
        unbounded = self._is_unbounded(sums) if self.node.scope is None else False
        own = [edge for edge in self.integrand.edges if self._varies(edge.gap)]
        cuts = Crossings.joined(self._crossings(own, knots, context, count))
        row = np.append(cuts.row, np.repeat(np.arange(count), limits.shape[1]))
        place = np.clip(np.append(cuts.place, limits), knots[0], knots[-1])
        # Each panel that a row's edges cut is replaced by its pieces.
        cell = row * len(knots) + np.clip(np.searchsorted(knots, place) - 1, 0, len(knots) - 2)
        cells = np.unique(cell)
        sums[cells // len(knots), cells % len(knots)] = 0.0
        cell = np.concatenate([cell, cells, cells])
        place = np.concatenate([place, knots[cells % len(knots)], knots[cells % len(knots) + 1]])
        order = np.lexsort((place, cell))
        cell, place = cell[order], place[order]
        first = np.flatnonzero((np.diff(cell) == 0) & (np.diff(place) > 0))
        shares, unit_weights = grids.gauss(self.order, self.integrand.singular)
        inner, slopes = self.stretch.places(place[first], place[first + 1], shares)
        rows = cell[first] // len(knots)
        total = sums.sum(axis=1) + np.bincount(rows, panel_sums(inner, slopes * unit_weights, rows[:, None]), count)
        return np.where(unbounded, np.nan, total + self._boundary_terms(context, count, limits))

    def _is_unbounded(self, sums: Array) -> Array:
        """The rows whose integrand is still alive where an infinite range is cut."""
        last = sums[:, [k for k, end in zip((0, -1), self.ends) if np.isinf(end)]]
        return abs(last).sum(axis=1) > 0.1 * abs(sums).sum(axis=1)

    def _boundary_terms(self, context: Context, count: int, limits: Array) -> Array:
        """∫ h·δ(a) dt = Σ h/|a′| over the zeros of a."""
        total = np.zeros(count)
        for dirac in self.diracs:
            gap = op.edge(dirac)
            weight = self.body.xreplace({other: sp.Integer(other == dirac) for other in self.diracs}) - self.smooth
            (zeros,) = self._crossings([Edge(gap)], self._knots_and_depths[0], context, count)
            row, place = zeros.row[zeros.edge == 0], zeros.place[zeros.edge == 0]
            own, step = {name: column[row] for name, column in context.items()}, 1e-6 * self.unit
            slope = (self._points(place + step, own).value(gap) - self._points(place - step, own).value(gap)) / 2 / step
            side = (place < limits[row, 1]).astype(float) - (place < limits[row, 0]) if limits.size else 1.0
            total += np.bincount(row, side * self._points(place, own).value(weight) / abs(slope), count)
        return total

    def values(self, context: Context) -> Array:
        count = len(next(iter(context.values()))) if context else 1
        step = max(1, _NODES_AT_ONCE // self._nodes[0].size)
        batches = (
            ({k: x[i : i + step] for k, x in context.items()}, min(step, count - i)) for i in range(0, count, step)
        )
        return np.concatenate([np.zeros(0), *(self._sums(*batch) for batch in batches)])

    def size(self) -> float:
        """What rounding is relative to. A square of something that is 0 gets it from parts that are a little off."""
        places, weights = self._nodes
        points, memo = self._points(places), dict[sp.Expr, Array]()
        points.value(self.smooth, memo)
        moved = np.nan_to_num(abs(self._moved(self.smooth, points, memo, -1e-3)), posinf=0.0)
        near = abs(places - self.span.centre) < 30 * self.span.scale
        return float(np.sum(np.maximum(abs(self._values(self.smooth, places)), moved * near) * weights))

    def fault(self) -> tuple[str, str] | None:
        """Why a constant integral has no value, and where."""
        (places, weights), node, name = self._nodes, self.node, self.node.index.name
        values, noise = self._values(self.smooth, places), self._noise(self.smooth, places)
        shares = np.where(abs(values) > noise, abs(values), 0.0) * weights / self.size()
        if (deep := shares.sum(axis=1) * (self._knots_and_depths[1] >= _DEEP)).sum() > _UNSETTLED:
            where = places[np.argmax(deep), 0]
            where = 0.0 if abs(where) < 1e-6 * self.span.scale else where
            return DIVERGES if deep.sum() > 0.2 else UNSETTLED, f"near {name} = {where:.4g}"
        points = self._points(places.ravel())
        lost = (~np.isfinite(points.value(self.smooth)) & self._is_saturated(points)) | np.zeros(places.size, bool)
        if (beside := np.flatnonzero(lost[1:] != lost[:-1])).size:
            last = beside + lost[beside]
            sizes = abs(values.ravel()[last]) * (abs(places.ravel()[last] - self.span.centre) + self.span.scale)
            if sizes.max() > _UNSETTLED * self.size():
                place = places.ravel()[last[np.argmax(sizes)]]
                return UNSETTLED, f"near {name} = {place:.4g}, where a probability in it reaches 0 or 1"
        for side, end, cut in zip((1, -1), sorted(map(self.population.value, (node.low, node.high))), self.ends):
            if end != cut and abs(values.ravel()[::side][0] * (cut - self.span.centre)) > _UNSETTLED * self.size():
                return UNSETTLED, f"as {name} tends to {end:g}"
        for side, end in zip((1, -1), self.ends):
            distances = abs(places - (end if np.isfinite(end) else self.span.centre))
            if found := _at_end(
                values.ravel()[::side], noise.ravel()[::side], distances.ravel()[::side], np.isfinite(end), self.size()
            ):
                return found, f"as {name} tends to {end:g}"
        return None


def _at_end(values: Array, noise: Array, distances: Array, is_finite: bool, size: float) -> str | None:
    """The arrays begin at the end. ∫ g dt = ∫ g·r d(log r), so g·r must fall to 0 as the distance r runs out."""
    alive = np.flatnonzero(abs(values) > noise)
    # Towards an infinite end, a difference such as 1 − F(t) may be lost in rounding before it is negligible.
    if not alive.size or (alive[0] > 0 and (is_finite or abs(values[alive[0]]) > 300 * noise[alive[0]])):
        return None
    heights, apart = abs(values * distances)[alive] / size, abs(np.log(distances[alive] / distances[alive[0]]))
    last, before = heights[apart < 0.3].max(), heights[(apart > 1.5) & (apart < 4)].max(initial=0.0)
    if last > 1e-9 and last > 0.98 * before > 0:
        return DIVERGES
    return UNSETTLED if heights[apart < 2].max() > _UNSETTLED and alive[0] == 0 else None


def _short_of_infinity(
    population: Population, node: graph.Integral, ends: tuple[float, float], context: Context
) -> tuple[float, float]:
    """A risk set is cut off in its tail, where a survival curve levels off above 0. So the range ends there too."""
    span = indices.span_of(population, node.body, node.index, *ends, context)
    reach = (2 + population.refinement) * abs(span.landmarks - span.centre).max(initial=span.scale)
    return ends[0] if np.isfinite(ends[0]) else span.centre - reach, ends[1] if np.isfinite(
        ends[1]
    ) else span.centre + reach


def _posed(population: Population, node: graph.Integral, context: Context) -> _Integral | None:
    """None if the range is empty or undefined. Ends that hold an outer index differ by row, and it covers them all."""
    population.prepare(*node.expressions())
    limits = [node.low, node.high]
    ends = population.at(limits, context) if graph.free(*limits) else np.array(list(map(population.value, limits)))
    if not ends.max() > ends.min():
        return None
    span = float(ends.min()), float(ends.max())
    if np.isinf(span).any() and ranks.are_divisors(node.body):
        span = _short_of_infinity(population, node, span, context)
    if node.free:
        return _Integral(population, node, span, context)
    if (key := (node, span, frozenset(context))) not in population.along_index:
        population.along_index[key] = _Integral(population, node, span, context)
    return population.along_index[key]


def integral(population: Population, node: graph.Integral, context: Context = {}) -> Array:
    """The integral for each row of the context, which holds all that the body needs besides the index."""
    if (posed := _posed(population, node, context)) is None:
        return 0.0 * population.at([node.high - node.low], context or {_PLACE: np.zeros(1)})[:, 0]
    # A copy of a population, with its parts a little off, shares the panels but has its own values.
    posed.population = population
    is_reversed = not graph.free(node.low, node.high) and population.value(node.low) > population.value(node.high)
    return -posed.values(context) if is_reversed else posed.values(context)


def constant(population: Population, node: graph.Integral) -> tuple[float, float]:
    """The value and the size of an integral that is a number. One that diverges has none."""
    value = float(integral(population, node)[0])
    if (posed := _posed(population, node, {})) is None:
        return value, 0.0
    return np.nan if posed.fault() else value, posed.size()


def fault(population: Population, node: graph.Integral) -> tuple[str, str] | None:
    posed = _posed(population, node, {})
    return None if posed is None else posed.fault()


def at_observations(population: Population, points: Points, leaf: sp.Symbol) -> Array:
    """An integral that varies with the observation, at these points."""
    part = graph.uncopied(leaf)
    node, side = part.node, graph.swap if isinstance(leaf, graph.Copy) else sp.S
    outer = [s for s in graph.by_name(graph.leaves(sp.Tuple(*node.expressions()))) if node.index not in graph.free(s)]
    held = graph.by_name([*(s for s in outer if graph.is_random(s) or graph.free(s)), *variables_of(part), *node.free])
    columns = np.broadcast_arrays(*(points.value(side(item)) for item in held))
    distinct, back = np.unique(np.stack([x.ravel() for x in columns], axis=1), axis=0, return_inverse=True)
    return integral(population, node, dict(zip(held, distinct.T)))[back.ravel()].reshape(columns[0].shape)
