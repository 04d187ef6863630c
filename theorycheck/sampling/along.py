"""A curve at many places at once, on a batch of samples; and from that its integral and its supremum.

The places are the rows of a second batch. An expectation at every place is then a sum over pairs of a place and an
observation, which `pairs` takes by sorting. Arrays here are [replicate, place].
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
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
from theorycheck.solvers.equations import moving_operators

# Gives every part beneath some expressions its value.
Prepare = Callable[[Batch, Sequence[sp.Expr]], None]
# Between the jumps a curve is smooth, so these shares of the range resolve it. They crowd towards the ends.
_NEAR_END = 2.0 ** np.arange(-30, -6, 2)
_SHARES = np.concatenate([_NEAR_END, np.linspace(0, 1, 65), 1 - _NEAR_END])
# An integral on the sample itself is taken again with so many shares. Differences are relative to that of |body|.
_NEARER_END = 2.0 ** np.arange(-44, -8, 1)
_FINER, _AGREEMENT, _NEAR_ENOUGH = (500, 3000, 20_000), 1e-4, 3e-3
# Under these definitions a sample quantile jumps at other levels than the ranks.
_JUMP_ELSEWHERE = ("lower", "higher", "nearest", "midpoint", "closest_observation")
# A jump is looked at from this share of the range to either side, which is beyond the rounding of its place.
_BESIDE = 1e-11


@dataclass(frozen=True)
class Nodes:
    """A rule for an integral, and the values of the open parts at its places."""

    weights: Array
    values: dict[sp.Symbol, Array]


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
            found += [] if graph.has_copy(gap) else _branches(gap)
    # An edge that moves with an open part, as X ≤ Q(u) does, is crossed where that part jumps.
    return tuple(dict.fromkeys(gap for gap in found if graph.free(gap) == {node.index} and not graph.open_nodes(gap)))


def _branches(gap: sp.Expr) -> list[sp.Expr]:
    """The gap with each side of its kinks in turn. Their zeros include its own, however close those lie together."""
    kinks = graph.operators_in(gap, (op.Magnitude, op.Larger, op.Smaller))
    if not 0 < len(kinks) <= 3:
        return [gap]
    sides = (kinks[0].args[0], -kinks[0].args[0]) if isinstance(kinks[0], op.Magnitude) else kinks[0].args
    return [branch for side in sides for branch in _branches(gap.xreplace({kinks[0]: side}))]


def _too_many_jumps(node: graph.Node) -> InputError:
    return InputError(
        f"On a sample, {spelling.describe(node.outputs[0])} jumps at places that cannot be listed row by row, so its "
        "integral or supremum would not be exact. Take the curve on a grid with --over instead."
    )


def _jumps(batch: Batch, node: Any, low: Array, high: Array, prepare: Prepare) -> list[Array]:
    """For each edge, where each row crosses it. Rows that do not cross it in the range give an end."""
    found, place = [], _column(node.index)
    for inner in graph.open_nodes(node.body) if batch.method in _JUMP_ELSEWHERE else ():
        if isinstance(inner, graph.Quantile) and graph.free(inner.level):
            raise InputError(
                f"An integral or a supremum over levels cannot use the quantile method {batch.method}. Leave it out."
            )
    for gap in _gaps(node):
        prepare(batch, graph.parts_in(gap))
        if node.index not in graph.leaves(slope := gap.diff(node.index)) and not gap.has(*op.JUMPS):
            zeros = -batch.dense(gap.xreplace({node.index: sp.S.Zero})) / batch.dense(slope)
        else:

            def sign(where: Array, gap: sp.Expr = gap) -> Array:
                one = _unshared(batch)
                one.columns = {**one.columns, place: filled(where, batch.n)}
                return one.dense(gap.xreplace({node.index: place})) > 0

            # Each row may cross several times, as in |X − t| ≤ 1, so the range is searched in stretches.
            ends = [low + (high - low) * share for share in np.linspace(1e-13, 1 - 1e-13, 33)]
            signs = np.array(np.broadcast_arrays(*map(sign, ends)))
            crossed = np.cumsum(signs[1:] != signs[:-1], axis=0)
            for number in range(1, crossed.max() + 1):
                left, step = low + (high - low) * np.argmax(crossed >= number, axis=0) / 32, (high - low) / 32
                for _ in range(40):
                    step = step / 2
                    left = left + step * (sign(left + step) == signs[0] ^ (number % 2 == 0))
                found.append(left)
            continue
        found.append(np.clip(np.where(np.isnan(zeros), low, zeros), low, high))
    return found


def _side_by_side(arrays: Sequence[Array]) -> Array:
    rows = max(map(len, arrays))
    return np.hstack([np.broadcast_to(item, (rows, item.shape[1])) for item in arrays])


def _rule(batch: Batch, node: graph.Integral, prepare: Prepare, shares: Array = _SHARES) -> tuple[Array, Array]:
    """Gauss's places and weights on every stretch between two jumps."""
    low, high = batch.compact(node.low), batch.compact(node.high)
    # A kernel estimate costs a pass over the rows for each place, and its error is far above that of a coarse rule.
    is_rough = node.scope is None and any(
        held.has(op.NormalDensity) and graph.is_random(held)
        for inner in graph.open_nodes(node.body)
        for held in inner.expressions()
    )
    jumps = [] if is_rough else _jumps(batch, node, np.minimum(low, high), np.maximum(low, high), prepare)
    marks = [np.clip(np.nan_to_num(batch.compact(mark)), low, high) for mark in op.landmarks(node.body, node.index)]
    ends = np.sort(_side_by_side([low + (high - low) * shares, *jumps, *marks]), axis=1)
    ends = np.unique(ends[0])[None] if (ends == ends[0]).all() and np.ptp(ends) > 0 else ends
    points, weights = np.polynomial.legendre.leggauss(2 if ends.shape[1] > 300 and not marks else 4)
    widths = np.diff(ends, axis=1)[..., None]
    places, weights = ends[:, :-1, None] + widths * (points + 1) / 2, widths * weights / 2
    # A stretch that is shorter than rounding may lie on an end of the range, where the body need not be defined.
    weights = np.where(widths > 1e-14 * abs(high - low)[..., None], weights, 0.0) * np.sign(high - low)[..., None]
    return places.reshape(len(places), -1), weights.reshape(len(weights), -1)


def _terms(batch: Batch, node: graph.Integral, prepare: Prepare, shares: Array) -> Array:
    places, weights = _rule(batch, node, prepare, shares)
    return np.where(weights != 0, weights * curve(batch, node, places, prepare), 0.0)


def _refined(batch: Batch, node: graph.Integral, prepare: Prepare, total: Array) -> Array:
    """The integral by the first rule that the next one confirms. The usual rule, which resamples get, must be near."""
    last = total.item()
    for count in _FINER:
        shares = np.concatenate([_NEARER_END, np.linspace(0, 1, count), 1 - _NEARER_END])
        terms = _terms(batch, node, prepare, shares)
        found, size = terms.sum(), abs(terms).sum() + 1e-10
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
    if (nodes := batch.given_nodes.get(node)) is None:
        places, weights = _rule(batch, node, prepare)
        nodes = Nodes(weights, open_values(batch, [node.body], node.index, places, prepare))
    rows = _unshared(batch)
    rows.reference = _places(batch, nodes.values, [node.body], filled(nodes.weights, nodes.weights.shape[1]))
    mean, length = pairs.project(rows, _with_columns(node.body, tuple(nodes.values), True)), rows.reference.mass()
    return np.where(length == 0, 0.0, mean * length)


def supremum(batch: Batch, node: graph.Supremum, prepare: Prepare) -> list[Array]:
    low, high = batch.compact(node.low), batch.compact(node.high)
    jumps, beside = _jumps(batch, node, low, high, prepare), _BESIDE * (high - low)
    # Two edges may close on opposite sides, and then the value on a jump is that of neither side.
    has_equality = any(held.has(op.Equal) for held in graph.all_expressions(node.body))
    sides = (-1, 0, 1) if len(jumps) > 1 or has_equality else (-1, 1)
    places = _side_by_side([low + (high - low) * _SHARES, *(x + side * beside for x in jumps for side in sides)])
    places, reach = np.clip(places, low, high), (high - low) / 64
    is_smooth_between = any(held.diff(node.index) != 0 for held in graph.all_expressions(node.body))
    for _ in range(7 if is_smooth_between else 1):
        values = curve(batch, node, places, prepare)
        best = np.argmax(np.where(np.isnan(values), -np.inf, values), axis=1)[:, None]
        top, place = (np.take_along_axis(np.broadcast_to(x, values.shape), best, axis=1) for x in (values, places))
        places, reach = np.clip(place + reach * np.arange(-8, 9) / 8, low, high), reach / 8
    return [top, place]
