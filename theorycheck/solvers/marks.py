"""The values of an index at which something happens to a curve, found from its formula and some observations.

A *mark* is a function of the index, and perhaps of an observation, whose zeros are such values: x − t for 1{x ≤ t}, and
(x − t)/h − 2 for a kernel. Solving for the index makes it no matter how the index enters, or in what units.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array

# value(expr, places): the expression at each observation, when the index has these values there.
Value = Callable[[sp.Expr, Any], Array]

# The values of a function's argument between which it rises, falls or turns.
_CHANGES = {
    sp.exp: (-30, -4, -1, 1),
    op.Expm1: (-4, 1),
    op.NormalDensity: (-8, -2, 0, 2, 8),
    op.NormalCdf: (-8, -2, 0, 2, 8),
    sp.erf: (-6, 0, 6),
    op.Expit: (-25, -3, 0, 3, 25),
    op.Softplus: (-25, 0, 25),
    sp.tanh: (-12, -1, 1, 12),
    sp.atan: (-1, 1),
    sp.sin: (-3, 0, 3),
    sp.cos: (-3, 0, 3),
    op.Log1p: (-1, 1),
}
# Zeros are bracketed at even steps, at these distances from 0, and at these shares of the range from its ends.
_EVEN, _SIZES, _NEAR_END = 33, 10.0 ** np.arange(-30, 41, 2), 10.0 ** np.arange(-13, -1, 2)
# A function that turns more often than this is searched by brackets alone.
_MOST_TURNS = 4


@dataclass(frozen=True)
class Mark:
    """The gaps of one operator. At the zeros of an *edge* the curve jumps or kinks; at others it only changes."""

    gaps: tuple[sp.Expr, ...]
    is_edge: bool = False


def branches(gap: sp.Expr) -> list[sp.Expr]:
    """The gap with each side of its kinks in turn. Their zeros include its own, however close those lie together."""
    kinks = graph.operators_in(gap, (op.Magnitude, op.Larger, op.Smaller))
    if not 0 < len(kinks) <= 3:
        return [gap]
    sides = (kinks[0].args[0], -kinks[0].args[0]) if isinstance(kinks[0], op.Magnitude) else kinks[0].args
    return [branch for side in sides for branch in branches(gap.xreplace({kinks[0]: side}))]


def _marks_in(expr: sp.Expr, index: sp.Symbol) -> Iterator[Mark]:
    for item in graph.operators_in(expr, (*op.JUMPS, *op.KINKS, op.Equal, op.Dirac, sp.Pow, sp.log, *_CHANGES)):
        argument = item.args[0]
        if index not in graph.leaves(item):
            continue
        if type(item) in _CHANGES:
            yield Mark((*(argument - level for level in _CHANGES[type(item)]), argument.diff(index)))
        elif item.is_Pow and index in graph.leaves(item.exp):
            yield Mark(tuple(item.exp * sp.log(argument) - level for level in _CHANGES[sp.exp]))
        elif not isinstance(item, sp.Pow | sp.log):
            yield Mark((op.oriented(op.edge(item))[0],), is_edge=True)
        elif item.is_Pow and item.exp.is_Integer and item.exp > 0:
            yield Mark((argument,) if graph.is_random(argument) and not argument.has(*op.JUMPS) else ())
        else:
            # 1/(a + b) has a pole where a + b is 0, a peak where it turns, and its width where a equals b.
            fixed, moving = argument.as_independent(index, as_Add=True)
            yield Mark((argument, argument.diff(index), fixed - moving))
    yield Mark(tuple(index - place for place in op.landmarks(expr, index)))


@lru_cache(maxsize=1024)
def marks_of(body: sp.Expr, index: sp.Symbol) -> tuple[Mark, ...]:
    """The marks of a curve that can be solved without evaluating the curve: those that hold no open part."""
    held = [body, *(expr for node in graph.open_nodes(body) if index in node.free for expr in node.expressions())]
    found: list[Mark] = []
    for node in (node for node in graph.open_nodes(body) if isinstance(node, graph.Integral)):
        # An integral that ends at the index changes where its own body does.
        for end in (end for end in (node.low, node.high) if index in graph.leaves(end)):
            found += marks_of(graph.at(node.body, {node.index: end}), index)
    for mark in (mark for expr in held for mark in _marks_in(expr, index)):
        gaps = (branch for gap in mark.gaps if not graph.open_nodes(gap) for branch in branches(gap))
        usable = tuple(gap for gap in gaps if index in graph.leaves(gap) and not gap.has(sp.Derivative, op.Dirac))
        if usable:
            found.append(Mark(usable, mark.is_edge))
    return tuple(dict.fromkeys(found))


@lru_cache(maxsize=4096)
def _line(gap: sp.Expr, index: sp.Symbol) -> tuple[sp.Expr | None, sp.Expr]:
    """(the intercept if the gap is linear in the index, its slope)."""
    slope = gap.diff(index)
    jumps = [jump for jump in graph.operators_in(gap, (*op.JUMPS, op.Equal)) if index in graph.leaves(jump)]
    return (None if jumps or index in graph.leaves(slope) else gap.xreplace({index: sp.S.Zero})), slope


def _brackets(low: float, high: float) -> Array:
    low, high = max(low, -_SIZES[-1]), min(high, _SIZES[-1])
    beside = [end + side * min(high - low, 1e3 * (1 + abs(end))) * _NEAR_END for end, side in ((low, 1), (high, -1))]
    places = np.concatenate([np.linspace(low, high, _EVEN)[1:-1], _SIZES, -_SIZES, [low, high], *beside])
    return np.unique(places[(places >= low) & (places <= high)])


def zeros(gap: sp.Expr, index: sp.Symbol, value: Value, low: float, high: float, turning: bool = True) -> list[Array]:
    """For each observation its first zero, its second and so on, or NaN. Those outside the range may be left out.

    Two zeros may lie between the same two brackets, as those of (x − t)² − 1 do. The gap turns between them, so the
    stretches between its turning points are searched one by one.
    """
    intercept, slope = _line(gap, index)
    if intercept is not None:
        return [-value(intercept, 0.0) / value(slope, 0.0)]
    turning = turning and index in graph.leaves(slope) and not slope.has(sp.Derivative, op.Dirac)
    turns = zeros(slope, index, value, low, high, False) if turning else []
    brackets = _brackets(low, high)
    inner = [np.clip(np.nan_to_num(turn, nan=np.inf), *brackets[[0, -1]]) for turn in turns]
    ends = [brackets[0], *(inner if len(inner) <= _MOST_TURNS else ()), brackets[-1]]
    left, before = brackets[0], value(gap, brackets[0])
    count, lefts, rights = np.zeros((), int), list[Array](), list[Array]()
    for right in (np.clip(place, start, end) for start, end in zip(ends, ends[1:]) for place in brackets[1:]):
        here = value(gap, right)
        crossed = ((here > 0) & (before <= 0)) | ((here <= 0) & (before > 0))
        for k in np.unique(np.broadcast_to(count, crossed.shape)[crossed]):
            if k == len(lefts):
                lefts.append(np.full(crossed.shape, np.nan))
                rights.append(np.full(crossed.shape, np.nan))
            lefts[k], rights[k] = (np.where(crossed & (count == k), *x) for x in ((left, lefts[k]), (right, rights[k])))
        count, left, before = count + crossed, right, here
    return [_bisected(gap, value, a, b) for a, b in zip(lefts, rights)]


def _bisected(gap: sp.Expr, value: Value, left: Array, right: Array) -> Array:
    first = value(gap, left) > 0
    for _ in range(60):
        middle = left + (right - left) / 2
        same = (value(gap, middle) > 0) == first
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    return np.where(first, right, left)


@np.errstate(all="ignore")
def places_of(mark: Mark, index: sp.Symbol, value: Value, low: float, high: float) -> Array:
    """The zeros of all the mark's gaps, in order."""
    found = np.concatenate([[], *(np.ravel(x) for gap in mark.gaps for x in zeros(gap, index, value, low, high))])
    return np.sort(found[np.isfinite(found)])
