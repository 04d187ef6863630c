"""A curve at many places at once, on a batch of samples; and from that its integral and its supremum.

The places are the rows of a second batch. An expectation at every place is then a sum over pairs of a place and an
observation, which `pairs` takes by sorting. Arrays here are [replicate, place].
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import arithmetic, functionals, graph, matrices, spelling
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.sampling import pairs, quantiles
from theorycheck.sampling.batch import Batch, filled
from theorycheck.sampling.far_places import Nodes, without_rounding, without_underflow
from theorycheck.solvers import marks
from theorycheck.solvers.equations import moving_operators
from theorycheck.solvers.spans import Span

# Gives every part beneath some expressions its value.
Prepare = Callable[[Batch, Sequence[sp.Expr]], None]
# Between the jumps a curve is smooth, so these shares of a scan resolve it. They crowd towards the ends.
_NEAR_END = 2.0 ** np.arange(-30, -6, 2)
_SHARES = np.concatenate([_NEAR_END, np.linspace(0, 1, 65), 1 - _NEAR_END])
# An integral on the sample itself is taken again with so many shares. Differences are relative to that of |body|.
_NEARER_END = 2.0 ** np.arange(-44, -8, 1)
_FINER, _AGREEMENT, _NEAR_ENOUGH = (500, 3000, 20_000), 1e-4, 3e-3
# Under these definitions a sample quantile jumps at other levels than the ranks.
_JUMP_ELSEWHERE = ("lower", "higher", "nearest", "midpoint", "closest_observation")
# A jump is looked at from this share of the data's scale to either side, which is beyond the rounding of its place.
_BESIDE = 1e-11
# The marks of a curve are solved at no more rows than this, and an integral to infinity is cut at so many scales.
_WITNESSES, _FARTHEST = 512, 1e18


def _column(symbol: sp.Symbol) -> graph.Variable:
    return graph.Variable(f"{symbol.name}#along")


@lru_cache(maxsize=1024)
def _with_columns(expr: sp.Expr, symbols: tuple[sp.Symbol, ...], of_copy: bool) -> sp.Expr:
    """expr as a function of a pair: an observation, and a place with its open parts. One of them is the copy."""
    if of_copy:
        return expr.xreplace({symbol: graph.Copy(_column(symbol)) for symbol in symbols})
    return graph.swap(expr).xreplace({symbol: _column(symbol) for symbol in symbols})


def _places(batch: Batch, known: dict[sp.Symbol, Array], exprs: Sequence[sp.Expr], weights: Any = None) -> Batch:
    width = max(values.shape[1] for values in known.values())
    found = Batch({_column(symbol): filled(values, width) for symbol, values in known.items()}, weights)
    found.replicates = batch.replicates
    found.values = {s: batch.part(s) for s in _constants(*exprs) if s not in known}
    return found


def _constants(*exprs: sp.Expr) -> list[sp.Symbol]:
    leaves = (leaf for expr in exprs for leaf in graph.leaves(expr))
    return [leaf for leaf in leaves if graph.leaf_scope(leaf) == ()]


def _value(batch: Batch, expr: sp.Expr, known: dict[sp.Symbol, Array]) -> Array:
    return np.atleast_2d(arithmetic.evaluate(expr, lambda leaf: known[leaf] if leaf in known else batch.part(leaf)))


def _at_once(batch: Batch, node: Any, known: dict[sp.Symbol, Array]) -> list[Array] | None:
    """The node at all places, where its structure allows."""
    held = node.expressions()
    opened = [part for part in node.inputs if not part.node.free.isdisjoint(known)]
    if node.scope != () or graph.has_copy(*held) or not all(part in known for part in opened):
        return None
    if isinstance(node, graph.Map):
        return [_value(batch, node.body, known)]
    if isinstance(node, graph.MatrixMap):
        return matrices.apply(
            node.kind, list(np.broadcast_arrays(*(_value(batch, entry, known) for entry in node.entries)))
        )
    if isinstance(node, graph.Expectation):
        places = _places(batch, known, held)
        places.reference = batch
        total = pairs.project(places, _with_columns(node.given * node.body, tuple(known), False))
        return [
            total if node.given == 1 else total / pairs.project(places, _with_columns(node.given, tuple(known), False))
        ]
    if isinstance(node, graph.Quantile) and graph.free(node.body, node.given).isdisjoint(known):
        return [quantiles.at_levels(batch, node.body, node.given, _value(batch, node.level, known))]
    return None


def _unshared(batch: Batch) -> Batch:
    """The same batch, with nothing kept on the original sample: what has no parts may still vary here."""
    other = batch.view(slice(None))
    other.original, other.is_apart = None, True
    return other


def open_values(
    batch: Batch, exprs: Sequence[sp.Expr], index: graph.Index, places: Array, prepare: Prepare
) -> dict[sp.Symbol, Array]:
    """The index, and each constant part that varies with it, at the places."""
    known: dict[sp.Symbol, Array] = {index: places}
    for node in graph.open_nodes(*exprs):
        if index not in node.free or node.scope != ():
            continue
        if (found := _at_once(batch, node, known)) is None:
            columns = []
            for j in range(places.shape[1]):
                one = _unshared(batch)
                one.values = {name: values[:, j : j + 1] for name, values in known.items()}
                one.failures, one.scrutinised = [], False
                prepare(one, node.outputs)
                columns.append([np.broadcast_to(one.part(part), (batch.replicates, 1)) for part in node.outputs])
            found = [np.hstack(column) for column in zip(*columns)]
        known.update({part: np.broadcast_to(x, (len(x), places.shape[1])) for part, x in zip(node.outputs, found)})
    return known


def curve(batch: Batch, node: graph.OverIndex, places: Array, prepare: Prepare) -> Array:
    found = _value(batch, node.body, open_values(batch, [node.body], node.index, places, prepare))
    return np.broadcast_to(found, (batch.replicates, places.shape[1]))


@lru_cache(maxsize=256)
def _gaps(node: graph.OverIndex) -> tuple[sp.Expr, ...]:
    """Functions of a row and the index, at whose zeros the body may jump or kink."""
    found, held = [], [node.body]
    for inner in (inner for inner in graph.open_nodes(node.body) if node.index in inner.free):
        held += inner.expressions()
        if isinstance(inner, graph.Quantile) and not graph.free(inner.body, inner.given):
            if graph.has_copy(inner.body, inner.given):
                raise _too_many_jumps(inner)
            found.append(
                inner.level - functionals.cdf(inner.body, inner.body, functionals.Within(inner.given, inner.by))
            )
        elif isinstance(inner, graph.Quantile) and graph.free(inner.level) & graph.free(inner.body, inner.given):
            raise _too_many_jumps(inner)
        if isinstance(inner, graph.Root) and moving_operators(inner, op.JUMPS):
            raise _too_many_jumps(inner)
    for switch in graph.operators_in(sp.Tuple(*held), (*op.JUMPS, *op.KINKS, op.Equal)):
        if node.index in graph.leaves(gap := op.edge(switch)):
            if graph.has_copy(gap) and isinstance(switch, op.JUMPS):
                raise _too_many_jumps(node)
            found += [] if graph.has_copy(gap) else marks.branches(gap)
    # An edge that moves with an open part, as X ≤ Q(u) does, is crossed where that part jumps.
    return tuple(dict.fromkeys(gap for gap in found if graph.free(gap) == {node.index} and not graph.open_nodes(gap)))


def _too_many_jumps(node: graph.Node) -> InputError:
    return InputError(
        f"On a sample, {spelling.describe(node.outputs[0])} jumps at places that cannot be listed row by row, so its "
        "integral or supremum would not be exact. Take the curve on a grid with --over instead."
    )


def _with_index(batch: Batch, index: graph.Index) -> marks.Value:
    """Expressions at every row, where each row may have a place of its own."""

    def value(expr: sp.Expr, places: Any) -> Array:
        prepared = {leaf: places if leaf == index else batch.dense(leaf) for leaf in graph.leaves(expr)}
        return np.atleast_2d(arithmetic.evaluate(expr, prepared.__getitem__))

    return value


def witnesses(
    batch: Batch, body: sp.Expr, index: graph.Index, low: float, high: float, prepare: Prepare
) -> dict[marks.Mark, Array]:
    """The zeros of each mark at rows across the first sample, its extremes included."""
    found, first = {}, batch.view(slice(0, 1))
    for mark in marks.marks_of(body, index):
        if graph.has_copy(*mark.gaps) or not all(batch.has(s) for s in graph.free(*mark.gaps) - {index}):
            continue
        prepare(batch, graph.parts_in(*mark.gaps))
        columns = {leaf: first.dense(leaf)[0] for leaf in graph.leaves(sp.Tuple(*mark.gaps)) - {index}}
        extremes = [pick(column) for column in columns.values() for pick in (np.argmin, np.argmax)]
        # The golden ratio spreads the rows evenly without following any period in their order.
        spread = (np.arange(_WITNESSES) * 0.6180339887498949 % 1 * batch.n).astype(int)
        rows = np.unique([*extremes, *spread]) if batch.n > _WITNESSES else np.arange(batch.n)
        some = {leaf: column[rows] if graph.is_random(leaf) else column[0] for leaf, column in columns.items()}

        def value(expr: sp.Expr, places: Any, some: dict[sp.Symbol, Array] = some) -> Array:
            return arithmetic.at(expr, {**some, index: places})

        found[mark] = marks.places_of(mark, index, value, low, high)
    return found


def _span(batch: Batch, node: Any, prepare: Prepare) -> Span:
    """One span for all the replicates, whose ends may differ."""
    ends = np.concatenate([batch.compact(end).ravel() for end in (node.low, node.high)])
    low, high = np.nanmin(ends, initial=np.inf), np.nanmax(ends, initial=-np.inf)
    if not low < high:
        return Span(0.0, 1.0, [])
    return Span(float(low), float(high), list(witnesses(batch, node.body, node.index, low, high, prepare).values()))


def _jumps(batch: Batch, node: Any, low: Array, high: Array, prepare: Prepare) -> list[Array]:
    """For each edge, where each row crosses it. Rows that do not cross it in the range give an end."""
    for inner in graph.open_nodes(node.body) if batch.method in _JUMP_ELSEWHERE else ():
        if isinstance(inner, graph.Quantile) and graph.free(inner.level):
            raise InputError(
                f"An integral or a supremum over levels cannot use the quantile method {batch.method}. Leave it out."
            )
    found = []
    for gap in _gaps(node):
        prepare(batch, graph.parts_in(gap))
        ends = np.nanmin(low, initial=np.inf), np.nanmax(high, initial=-np.inf)
        found += marks.zeros(gap, node.index, _with_index(batch, node.index), *ends) if ends[0] < ends[1] else []
    return [np.clip(np.where(np.isnan(zeros), low, zeros), low, high) for zeros in found]


def _is_smooth_between(node: graph.OverIndex) -> bool:
    """Whether the curve changes between its jumps."""

    def moves(expr: sp.Expr) -> bool:
        return expr == node.index or (not isinstance(expr, (op.Equal, *op.JUMPS)) and any(map(moves, expr.args)))

    return any(map(moves, graph.all_expressions(node.body)))


def _side_by_side(arrays: Sequence[Array]) -> Array:
    rows = max(map(len, arrays))
    return np.hstack([np.broadcast_to(item, (rows, item.shape[1])) for item in arrays])


def _rule(batch: Batch, node: graph.Integral, prepare: Prepare, shares: Array = _SHARES) -> Nodes:
    """Gauss's places and weights on every stretch between two jumps."""
    span = replace(_span(batch, node, prepare), farthest=_FARTHEST)
    first, last = (np.clip(batch.compact(end), *span.ends) for end in (node.low, node.high))
    first, last = (
        np.where(np.isfinite(x), x, y) for x, y in ((batch.compact(node.low), first), (batch.compact(node.high), last))
    )
    low, high = np.minimum(first, last), np.maximum(first, last)
    # A kernel estimate costs a pass over the rows for each place, and its error is far above that of a coarse rule.
    is_rough = node.scope is None and any(
        held.has(op.NormalDensity) and graph.is_random(held)
        for inner in graph.open_nodes(node.body)
        for held in inner.expressions()
    )
    jumps = [] if is_rough else _jumps(batch, node, low, high, prepare)
    kernels = [np.nan_to_num(batch.compact(mark)) for mark in op.landmarks(node.body, node.index)]
    below, above = span.share_of(low), span.share_of(high)
    knots = [span.at(below + (above - below) * shares), low, high]
    finer = np.sqrt(len(_SHARES) / len(shares))
    if _is_smooth_between(node):
        knots.append(span.outwards(1.4**finer, 3**finer)[None])
    if not all(mark.is_edge for mark in marks.marks_of(node.body, node.index)):
        # A power or a logarithm of the distance from an end changes fastest near it.
        near = span.scale * (1.5**finer) ** -np.arange(24 / finer)
        knots.append(span.within(span.landmarks, span.low + near, span.high - near)[None])
    ends = np.sort(np.clip(_side_by_side([*knots, *jumps, *kernels]), low, high), axis=1)
    ends = np.unique(ends[0])[None] if (ends == ends[0]).all() and np.ptp(ends) > 0 else ends
    # Many jumps make the stretches short. The knots that follow the formula's scale do not.
    is_dense = ends.shape[1] - sum(own.shape[-1] for own in knots[1:]) > 300
    points, weights = np.polynomial.legendre.leggauss(2 if is_dense and not kernels else 4)
    widths = np.diff(ends, axis=1)[..., None]
    places, weights = ends[:, :-1, None] + widths * (points + 1) / 2, widths * weights / 2
    # A stretch that is shorter than rounding may lie on an end of the range, where the body need not be defined.
    weights = np.where(widths > 2e-15 * abs(places), weights, 0.0) * np.sign(last - first)[..., None]
    places, weights = places.reshape(len(places), -1), weights.reshape(len(weights), -1)
    return Nodes(weights, open_values(batch, [node.body], node.index, places, prepare), span.is_far(places))


def _terms(batch: Batch, node: graph.Integral, prepare: Prepare, shares: Array) -> Array:
    nodes = _rule(batch, node, prepare, shares)
    weights, values = without_rounding(batch, node.body, nodes), _value(batch, node.body, nodes.values)
    if not np.isfinite(values).all():
        weights = without_underflow(batch, node.body, replace(nodes, weights=weights))
    terms = np.where(weights != 0, weights * values, 0.0)
    distances = abs(nodes.values[node.index])
    is_last = nodes.far & (distances > distances.max(axis=1, keepdims=True) / 100)
    if (node.low.is_infinite or node.high.is_infinite) and (
        diverges := abs(terms * is_last).sum(axis=1) > _AGREEMENT * abs(terms).sum(axis=1)
    ).any():
        if batch.scrutinised:
            raise InputError(
                f"On these data {spelling.describe(node.outputs[0])} diverges at infinity, or converges too slowly to "
                "be computed. Give it a finite range."
            )
        terms[diverges] = np.nan
    return np.broadcast_to(terms, (batch.replicates, terms.shape[1]))


def _refined(batch: Batch, node: graph.Integral, prepare: Prepare, total: Array) -> Array:
    """The integral by the first rule that the next one confirms. The usual rule, which resamples get, must be near."""
    last = total.item()
    for count in _FINER:
        shares = np.concatenate([_NEARER_END, np.linspace(0, 1, count), 1 - _NEARER_END])
        terms = _terms(batch, node, prepare, shares)
        found, size = terms.sum(), abs(terms).sum() + 1e-10 * min(1.0, _span(batch, node, prepare).scale)
        if abs(found - total.item()) > _NEAR_ENOUGH * size:
            break
        if not abs(found - last) > _AGREEMENT * size:
            return np.full_like(total, last)
        last = found
    raise InputError(
        f"{spelling.describe(node.outputs[0])} is {total.item():.5g} by one rule and {found:.5g} by a finer one. It "
        "diverges, or its curve changes too fast for its range. Narrow or split the range."
    )


def integral(batch: Batch, node: graph.Integral, prepare: Prepare) -> Array:
    if node.scope == ():
        total = _terms(batch, node, prepare, _SHARES).sum(axis=1, keepdims=True)
        return _refined(batch, node, prepare, total) if batch.scrutinised and np.isfinite(total).all() else total
    if any(part.node.free and part.node.scope != () for part in graph.parts_in(node.body)):
        raise InputError(
            "On a sample, the influence values of an integral cannot be computed if its curve is made of pairs or "
            "of classes. Write each class with given=, or use tc.bootstrap."
        )
    nodes = batch.given_nodes.get(node) or _rule(batch, node, prepare)
    nodes = replace(nodes, weights=without_rounding(batch, node.body, nodes))
    found = _at_each_row(batch, node, nodes)
    if np.isfinite(found).all():
        return found
    return _at_each_row(batch, node, replace(nodes, weights=without_underflow(batch, node.body, nodes)))


def _at_each_row(batch: Batch, node: graph.Integral, nodes: Nodes) -> Array:
    used, rows = np.flatnonzero(nodes.weights.any(axis=0)), _unshared(batch)
    used = used if used.size else np.zeros(1, dtype=int)
    values = {name: column[:, used] for name, column in nodes.values.items()}
    rows.reference = _places(batch, values, [node.body], filled(nodes.weights[:, used], len(used)))
    mean, length = pairs.project(rows, _with_columns(node.body, tuple(values), True)), rows.reference.mass()
    return np.where(length == 0, 0.0, mean * length)


def _finest_scale(span: Span) -> float:
    """The scale of the data where they lie closest together."""
    tenths = (np.diff(own[:: max(1, len(own) // 10)]).min() for own in span.inside if len(own) > 1)
    return min([span.scale, *(10 * tenth for tenth in tenths)])


def supremum(batch: Batch, node: graph.Supremum, prepare: Prepare) -> list[Array]:
    span = _span(batch, node, prepare)
    low, high = (np.array([[end]]) for end in span.ends)
    jumps, least = _jumps(batch, node, low, high, prepare), _BESIDE * _finest_scale(span)
    # Two edges may close on opposite sides, and then the value on a jump is that of neither side.
    has_equality = any(held.has(op.Equal) for held in graph.all_expressions(node.body))
    sides = (-1, 0, 1) if len(jumps) > 1 or has_equality else (-1, 1)
    # A place is rounded relative to the terms that it was solved from.
    least = np.maximum(least, 2e-15 * max(map(abs, _numbers_in(node)), default=0.0))
    beside = (x + side * np.maximum(least, 4e-15 * abs(x)) for x in jumps for side in sides)
    smooth = [span.within(span.landmarks, span.outwards(2, 10))[None]] if _is_smooth_between(node) else []
    places, reach = np.clip(_side_by_side([span.at(_SHARES)[None], *smooth, *beside]), low, high), 1 / 64
    for _ in range(7 if smooth else 1):
        values = curve(batch, node, places, prepare)
        best = np.argmax(np.where(np.isnan(values), -np.inf, values), axis=1)[:, None]
        top, place = (np.take_along_axis(np.broadcast_to(x, values.shape), best, axis=1) for x in (values, places))
        places, reach = span.at(span.share_of(place) + reach * np.arange(-8, 9) / 8), reach / 8
        places[:, 8:9] = place
    if smooth and (node.low.is_infinite or node.high.is_infinite):
        # At a cut end, the curve must have settled.
        near, nearer = np.hsplit(curve(batch, node, place * np.array([1e-2, 1e-4]), prepare), 2)
        is_cut = np.isinf(np.where(place > span.centre, span.high, span.low)) & span.is_far(place)
        rising = is_cut & (top - near > 0.1 * (near - nearer)) & (top - near > 1e-6 * abs(top))
        if batch.scrutinised and (rising & (abs(place) > 0.5 * np.where(place > 0, abs(high), abs(low)))).any():
            raise InputError(
                f"On these data {spelling.describe(node.outputs[0])} is not reached: the curve keeps rising towards "
                "infinity. Give it a finite range."
            )
    return [top, place]


@lru_cache(maxsize=256)
def _numbers_in(node: graph.OverIndex) -> list[float]:
    """The numbers that are added to the index in its edges, in the index's units."""
    lines = ((gap.as_coeff_Add()[0], gap.diff(node.index)) for gap in _gaps(node))
    return [arithmetic.constant(number / slope) for number, slope in lines if slope.is_number and slope != 0]
