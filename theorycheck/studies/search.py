"""Decide a statement over a region, at one size: by a search for a counterexample, and by algebra."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.vocabulary import Value, value
from theorycheck.studies.exact import Evaluation, OutOfReach, Undefined
from theorycheck.studies.regions import Choice, Domain, Generator, Interval, Simplex, Vector, fractions, spelled
from theorycheck.symbolic.budget import attempt

Point = dict[sp.Symbol, Fraction]
_GRIDS = (2, 4, 5, 10, 10, 20, 100, 1000, 1000, 10**6)
_CLOSER_DIGITS = 300


def symbols(name: str, shape: tuple[int, ...]) -> Value:
    return value([sp.Symbol(f"{name}{list(at) if at else ''}") for at in np.ndindex(shape)]).reshape(shape)


@dataclass
class Tally:
    """`boundary` counts the points on an edge of the premise or a closed end of the region."""

    inside: int = 0
    boundary: int = 0
    too_large: int = 0
    exact: bool = True
    undecided: dict[str, str] | None = None
    counterexample: dict[str, str] | None = None
    failure: str = ""


@dataclass(frozen=True)
class Statement:
    """Wherever all the premises hold, all the conclusions do."""

    domains: Mapping[str, Domain]
    size: int
    premises: tuple[sp.Expr, ...]
    conclusions: tuple[sp.Expr, ...]

    @cached_property
    def variables(self) -> dict[str, Value]:
        return {name: symbols(name, domain.shape(self.size)) for name, domain in self.domains.items()}

    @cached_property
    def intervals(self) -> dict[sp.Symbol, Interval]:
        """The coordinates that can move on their own."""
        return {
            symbol: domain.interval if isinstance(domain, Vector) else domain
            for name, domain in self.domains.items()
            if isinstance(domain, Vector | Interval)
            for symbol in self.variables[name].flat
        }

    def finite(self, most: int) -> list[Point] | None:
        """Every point, if the region has few enough."""
        choices = [domain.values for domain in self.domains.values() if isinstance(domain, Choice)]
        if len(choices) < len(self.domains) or math.prod(map(len, choices)) > most:
            return None
        return [self._point(values) for values in itertools.product(*choices)]

    def _point(self, values: Sequence[Any]) -> Point:
        pairs = zip(self.variables.values(), values)
        return {symbol: Fraction(x) for array, given in pairs for symbol, x in zip(array.flat, value(given).flat)}

    def suggested(self, given: Mapping[str, Any]) -> Point | None:
        """The point that the author suggests, if it is of this size."""
        values = []
        for name, domain in self.domains.items():
            fixed = isinstance(domain, Choice) and len(domain.values) == 1
            if name not in given and not fixed:
                raise InputError(f"The point in first= needs a value for {name}.")
            values.append(fractions(given[name] if name in given else domain.values[0]))  # type: ignore[attr-defined]
            if values[-1].shape != self.variables[name].shape:
                return None
            if not domain.contains(values[-1]):
                raise InputError(f"The point in first= puts {name} outside its region. Move it, or widen the region.")
        return self._point(values)

    def _edges(self) -> list[sp.Expr]:
        conditions = (*self.premises, *self.conclusions)
        found = {op.edge(one) for condition in conditions for one in condition.atoms(op.Step, op.Equal)}
        return sorted(found, key=sp.default_sort_key)

    def drawn(self, rng: Generator, count: int) -> Iterator[Point]:
        """From coarse grids to fine ones. Half of the points are then moved to edges of the comparisons.

        Last come the landmarks, where ≤ and < usually part: all together, and then among drawn values.
        """
        # Clearing the denominator makes more of the edges linear in some coordinate.
        edges = [
            (attempt(lambda edge=edge: sp.together(edge).as_numer_denom()[0], 0.01) or edge, movable)  # type: ignore[misc]
            for edge in self._edges()
            if (movable := graph.by_name(edge.free_symbols & self.intervals.keys()))
        ]
        for i in range(count):
            grid = _GRIDS[i * len(_GRIDS) // count]
            point = self._point([domain.draw(rng, self.size, grid) for domain in self.domains.values()])
            for _ in range(rng.integers(1, 4) if edges and rng.random() < 0.5 else 0):
                edge, movable = edges[rng.integers(len(edges))]
                beside = int(rng.integers(-1, 2)) * Fraction(grid > 100, 10**9)
                point = self._moved(point, edge, movable[rng.integers(len(movable))], beside)
            yield point
        marks = [domain.landmarks(self.size) for domain in self.domains.values()]
        yield from map(self._point, itertools.islice(itertools.product(*marks), 1 + count // 20))
        for _ in range(count // 20 * (len(marks) > 1)):
            yield self._point(
                [
                    found[rng.integers(len(found))] if found and rng.random() < 0.7 else one.draw(rng, self.size, 10)
                    for found, one in zip(marks, self.domains.values())
                ]
            )

    def _moved(self, point: Point, edge: sp.Expr, symbol: sp.Symbol, beside: Fraction) -> Point:
        """One secant step, which lands exactly on an edge that is rational and linear in this coordinate."""
        try:
            here, there = (Evaluation(point | {symbol: point[symbol] + step})(edge) for step in (0, 1))
        except (Undefined, OutOfReach):
            return point
        if not (isinstance(here, Fraction) and isinstance(there, Fraction)) or here == there:
            return point
        root = point[symbol] - here / (there - here) + beside
        return point | {symbol: root} if self.intervals[symbol].contains(root) else point

    def _inside(self, at: Evaluation) -> bool:
        try:
            return all(map(at, self.premises))
        except Undefined:
            return False

    def _failure(self, at: Evaluation, conclusion: sp.Expr) -> str | None:
        try:
            return None if at(conclusion) else _comparison(at, conclusion)
        except Undefined as reason:
            return f"it is undefined, since {reason}"

    def search(self, points: Sequence[Point] | Iterator[Point]) -> Tally:
        tally, seen = Tally(), set()
        factors = [factor for premise in self.premises for factor in sp.Mul.make_args(premise)]
        edges = [op.edge(factor) for factor in factors if isinstance(factor, op.Step)]
        for point in points:
            if (key := tuple(point.values())) in seen:
                continue
            seen.add(key)
            at = Evaluation(point)
            try:
                if not self._inside(at):
                    continue
                for conclusion in self.conclusions:
                    # 1 − Φ(15) is zero to 40 digits, so a pass that rests on such a zero gets a closer look too.
                    if not (self._failure(at, conclusion) or at.vanished or at.blurred):
                        continue
                    closer = Evaluation(point, _CLOSER_DIGITS)
                    if not self._inside(closer):
                        continue
                    if (failure := self._failure(closer, conclusion)) and not closer.tied:
                        tally.counterexample, tally.exact = self._spelled(point), not closer.inexact
                        tally.failure = failure
                        return tally
                    if failure or closer.blurred:
                        tally.undecided = tally.undecided or self._spelled(point)
            except OutOfReach:
                tally.too_large += 1
                continue
            tally.inside += 1
            tally.exact &= not at.inexact
            at_end = any(point[symbol] in (one.low, one.high) for symbol, one in self.intervals.items())
            tally.boundary += at_end or any(_vanishes(at, edge) for edge in edges)
        return tally

    def _spelled(self, point: Point) -> dict[str, str]:
        return {
            name: spelled(value([point[symbol] for symbol in array.flat]).reshape(array.shape))
            for name, array in self.variables.items()
        }

    def proved(self) -> bool:
        """Whether algebra gives every conclusion on the whole region, wherever it is defined. No premise is used."""
        inner: dict[sp.Symbol, sp.Expr] = {}
        last: dict[sp.Symbol, sp.Expr] = {}
        has_boundary = any(any(one.closed) for one in self.intervals.values())
        for name, domain in self.domains.items():
            flat = list(self.variables[name].flat)
            free = [sp.Dummy(positive=True) for _ in flat]
            if isinstance(domain, Simplex):
                inner |= {symbol: t / sum(free) for symbol, t in zip(flat, free)}
                last[flat[-1]] = 1 - sum(flat[:-1], sp.S.Zero)
                has_boundary |= domain.closed
            else:
                inner |= {symbol: _spanning(self.intervals.get(symbol), t) for symbol, t in zip(flat, free)}

        def holds(condition: sp.Expr) -> bool:
            if condition.is_Mul or condition.is_Number:
                return condition == 1 or (condition.is_Mul and all(map(holds, condition.args)))
            comparison = 1 - condition if condition.is_Add else condition
            if not isinstance(comparison, op.Step | op.Equal):
                return False
            gap = op.edge(comparison)
            if isinstance(condition, op.Equal) and _cancels(gap, last):
                return True
            if isinstance(condition, op.Equal) and gap.has(sp.sin, sp.cos, sp.tanh) and sp.trigsimp(gap) == 0:
                return True
            # What holds inside reaches a closed end by continuity, which neither a jump nor a strict sign has.
            if has_boundary and (condition.is_Add or gap.has(op.Step, op.Equal, op.Sign)):
                return False
            gap = sp.factor(sp.together(gap.xreplace(inner)))
            if isinstance(comparison, op.Equal):
                return bool(gap.is_nonzero if condition.is_Add else gap == 0 or sp.simplify(gap) == 0)
            return bool(gap.is_positive if condition.is_Add else gap.is_nonpositive)

        if any(isinstance(node, graph.MatrixMap) for node in graph.nodes(*self.conclusions)):
            return False
        return bool(attempt(lambda: all(map(holds, self.conclusions)), 0.2))


def _cancels(gap: sp.Expr, constraints: Mapping[sp.Symbol, sp.Expr]) -> bool:
    """Whether the gap is zero as a rational function, whatever values its other terms have."""
    opaque = {term: sp.Dummy() for term in gap.atoms(sp.Function, sp.Pow) if not (term.is_Pow and term.exp.is_Integer)}
    rational = gap.xreplace(opaque).xreplace(constraints)
    return rational == 0 or bool(sp.sfield(rational)[1] == 0)


def _spanning(interval: Interval | None, t: sp.Expr) -> sp.Expr:
    """An expression that sweeps the inside of the interval as t sweeps (0, ∞)."""
    if interval is None or (interval.low is None and interval.high is None):
        return sp.Dummy(real=True)
    if interval.low is None:
        return sp.Rational(interval.high) - t
    low = sp.Rational(interval.low)
    return low + t if interval.high is None else (low + sp.Rational(interval.high) * t) / (1 + t)


def _vanishes(at: Evaluation, edge: sp.Expr) -> bool:
    try:
        return not at(edge)
    except (Undefined, OutOfReach):
        return False


def _comparison(at: Evaluation, condition: sp.Expr) -> str:
    """The false comparison, in numbers."""
    if condition.is_Mul:
        return _comparison(at, next(f for f in condition.args if op.is_condition(f) and not at(f)))
    comparison = 1 - condition if condition.is_Add else condition
    if not isinstance(comparison, op.Step | op.Equal):
        return "it is false"
    sides = [at(side) for side in comparison.args]
    sides = [at.mp.mpf(x.numerator) / x.denominator if isinstance(x, Fraction) else x for x in sides]
    digits = next((n for n in (6, 12, 24, 48) if at.mp.nstr(sides[0], n) != at.mp.nstr(sides[1], n)), 6)
    left, right = (at.mp.nstr(side, digits).removesuffix(".0") for side in sides)
    if isinstance(comparison, op.Equal):
        return f"it would need {left} {'≠' if condition.is_Add else '='} {right}"
    return f"it would need {right} < {left}" if condition.is_Add else f"it would need {left} ≤ {right}"
