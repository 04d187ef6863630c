"""A functional as a curve: one of its parameters is an index, which runs over a range or a list."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from theorycheck import limits
from theorycheck.errors import InputError, suggestion
from theorycheck.language import arithmetic, graph
from theorycheck.language.formula import Formula, Setting, exact
from theorycheck.language.spelling import describe

# A range gets this many points unless it says how many. The supremum of a limit is corrected for the gaps.
POINTS = 51
# Where a curve is undefined at an end of its range, that point moves inwards by this share of a step.
_INWARDS = sp.Rational(1, 10)
_USAGE = "Write t=-2:2 for a range, t=-2:2:101 for one with 101 points, or t=-1,0,0.5 for a list."


@dataclass(frozen=True)
class Grid:
    """`ends` are those of the range, or None for a list. `text` is as `--over` takes it.

    The points `may_move` to follow the law or the data, unless they were listed, or counted on a finite range.
    """

    name: str
    points: tuple[sp.Expr, ...]
    ends: tuple[float, float] | None
    text: str
    may_move: bool = False

    @property
    def symbol(self) -> sp.Symbol:
        return sp.Symbol(self.name)

    @property
    def index(self) -> graph.Index:
        return graph.Index(self.name)

    @property
    def values(self) -> arithmetic.Array:
        return np.array(list(map(arithmetic.constant, self.points)))

    def without_ends(self, first: bool, last: bool) -> Grid:
        """The range is open at these ends."""
        points = list(self.points)
        points[0] += _INWARDS * (self.points[1] - self.points[0]) * int(first)
        points[-1] -= _INWARDS * (self.points[-1] - self.points[-2]) * int(last)
        return replace(self, points=tuple(points))

    def require_in(self, formula: Formula, setting: Setting) -> None:
        if self.name in setting.parameters:
            raise InputError(f"{self.name} is the index of the curve, so it cannot be set to one value as well.")
        if self.symbol not in formula.parameters:
            hint = suggestion(self.name, [parameter.name for parameter in formula.parameters])
            raise InputError(
                f"--over names {self.name}, but the formula has no parameter of that name.{hint} "
                f"Use it in the formula, as in cdf(X, at={self.name})."
            )
        if len(formula.outputs) > 1:
            raise InputError(
                "A curve has one value at each point, but this formula has several. Pick one, as in (…)[0]."
            )
        for gap in (gap for gap in formula.required if graph.leaves(gap) == {self.symbol}):
            # A range is open at an end where the curve is undefined.
            room = arithmetic.at(gap, {self.symbol: self.values})
            outside = ~(room >= 0 if self.ends else room > 0)
            if outside.any():
                raise InputError(
                    f"The formula needs {describe(gap)} > 0, which fails at {self.name} = "
                    f"{self.values[outside][0]:g}. Narrow the range of {self.name}."
                )

    def open(self, expr: sp.Expr) -> sp.Expr:
        """expr with the index in place of the parameter."""
        return graph.transform([expr], {self.symbol: self.index})[0]

    def at_once(self, output: sp.Expr) -> tuple[sp.Expr, ...]:
        """The curve at the points, as the outputs of one node."""
        return graph.Curve(self.open(output), self.index, self.points).outputs

    def pointwise(self, formula: Formula, points: Sequence[sp.Expr] | None = None) -> Formula:
        """The vector of the curve's values at some points, by default all."""
        points = self.points if points is None else points
        curve, labels = self.open(formula.outputs[0]), tuple(f"T({_shown(point)})" for point in points)
        fixed = {
            expr: name for expr, name in formula.names.items() if self.symbol not in graph.symbols_of(sp.Symbol, expr)
        }
        return replace(
            formula,
            outputs=tuple(graph.at(curve, {self.index: point}) for point in points),
            shape=(len(points),),
            names=fixed,
            entries=labels,
            required=tuple(dict.fromkeys(gap.xreplace({self.symbol: x}) for gap in formula.required for x in points)),
            unweighted=formula.unweighted and self.pointwise(formula.unweighted, points),
        )


def _shown(point: sp.Expr) -> str:
    return f"{arithmetic.constant(point):.6g}" if point.is_number else str(point)


def _number(name: str, given: Any) -> sp.Expr:
    if not (value := exact(name, given)).is_number:
        raise InputError(f"The index {name} runs over numbers. {_USAGE}")
    return value


def _end(name: str, given: str) -> sp.Expr:
    infinite = {"inf": sp.oo, "+inf": sp.oo, "-inf": -sp.oo}.get(given.replace(" ", "").replace("−", "-"))
    return _number(name, given) if infinite is None else infinite


def _spaced(low: sp.Expr, high: sp.Expr, count: int) -> tuple[sp.Expr, ...]:
    """Evenly, or towards an infinite end at growing steps, until a law or data say where the points belong."""
    if not (low.is_infinite or high.is_infinite):
        return tuple(low + (high - low) * sp.Rational(j, count - 1) for j in range(count))
    if low.is_infinite and high.is_infinite:
        return tuple(u / (1 - abs(u)) for u in (sp.Rational(2 * j + 1, count) - 1 for j in range(count)))
    odds = [sp.Rational(j, count - j) for j in range(count)]
    return tuple(low + step for step in odds) if high.is_infinite else tuple(high - step for step in odds[::-1])


def grid_from(over: Any) -> Grid | None:
    """From "t=-2:2", or from a mapping of one name to such text, to a slice, or to a list of numbers."""
    if over is None:
        return None
    if isinstance(over, str) and "=" in over:
        over = dict([over.split("=", 1)])
    if not isinstance(over, Mapping) or len(over) != 1:
        raise InputError(f"A curve has one index. {_USAGE}")
    ((name, given),) = over.items()
    name = str(name).strip().strip("`")
    if not name.isidentifier() or name[0].isupper():
        raise InputError(f"The index of a curve is a parameter, so its name begins with a small letter. {_USAGE}")
    if isinstance(given, slice):
        given = ":".join(str(item) for item in (given.start, given.stop, given.step) if item is not None)
    is_range = isinstance(given, str) and ":" in given
    items = given.split(":" if is_range else ",") if isinstance(given, str) else list(np.ravel(np.array(given, object)))
    if not items or any(str(item).strip() == "" or "=" in str(item) for item in items) or (is_range and len(items) > 3):
        raise InputError(f"Cannot read the values of {name}. {_USAGE}")
    if len(items) > limits.GRID_POINTS:
        raise InputError(
            f"A grid may have {limits.GRID_POINTS} points; this has {len(items):,}. Use a range, or fewer."
        )
    text = f"{name}={(':' if is_range else ',').join(str(item).strip() for item in items)}"
    numbers = [(_end if is_range and k < 2 else _number)(name, item) for k, item in enumerate(items)]
    if not is_range:
        if len(set(numbers)) < len(numbers):
            raise InputError(f"--over lists a value of {name} twice. Give each once.")
        return Grid(name, tuple(numbers), None, text)
    low, high, count = (*numbers, POINTS)[:3]
    if not arithmetic.constant(high - low) > 0:
        raise InputError(f"The range of {name} runs from {describe(low)} to {describe(high)}. Put the lower end first.")
    count = limits.whole(
        f"In {name}=low:high:points, the number of points", arithmetic.constant(sp.S(count)), 5, limits.GRID_POINTS
    )
    ends = arithmetic.constant(low), arithmetic.constant(high)
    return Grid(name, _spaced(low, high, count), ends, text, may_move=len(items) == 2 or bool(np.isinf(ends).any()))
