"""Sets of points in the space of normal scores, on which expressions can be evaluated."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from theorycheck.language import arithmetic
from theorycheck.language.arithmetic import Array
from theorycheck.laws import Definition, Draw
from theorycheck.laws.families import CONTINUOUS

Direction = Mapping[sp.Symbol, float]

# Families whose quantile function is slow, with a scale on which it is nearly a polynomial in the score.
_TABULATED = {
    "gamma": (np.log, np.exp),
    "chi2": (np.log, np.exp),
    "beta": (special.logit, special.expit),
    "student_t": (np.arcsinh, np.sinh),
}
_TABLE_GRID = np.linspace(-12, 12, 8001)
_MOST_TABLES = 12


@lru_cache(maxsize=64)
def _spline(name: str, shapes: tuple[float, ...]) -> Any:
    values = _TABULATED[name][0](CONTINUOUS[name].variate(_TABLE_GRID, *shapes))
    usable = np.isfinite(values) & (values < (25 if name == "beta" else np.inf)) & (values > -600)
    from scipy.interpolate import CubicSpline

    return CubicSpline(_TABLE_GRID[usable], values[usable], extrapolate=False)


def variate(line: Draw, score: Array, shapes: list[Array]) -> Array:
    """The standardised variable at these scores."""
    if line.name not in _TABULATED or np.size(score) < 3000:
        return line.family.variate(score, *shapes)
    if varying := [k for k, shape in enumerate(shapes) if np.size(shape) > 1]:
        # A shape that depends on a class takes few values, and each has its table.
        score, *shapes = np.broadcast_arrays(score, *shapes)
        k, found = varying[0], np.full(score.shape, np.nan)
        if len(distinct := np.unique(shapes[k])) > _MOST_TABLES:
            return line.family.variate(score, *shapes)
        for value in distinct:
            rows = shapes[k] == value
            own = [shape[rows] if j in varying[1:] else shape[rows][:1] for j, shape in enumerate(shapes)]
            found[rows] = variate(line, score[rows], own) if rows.any() else np.nan
        return found
    fixed = tuple(np.asarray(shape).item() for shape in shapes)
    result = _TABULATED[line.name][1](_spline(line.name, fixed)(score))
    beyond = np.isnan(result)
    result[beyond] = line.family.variate(score[beyond], *fixed)
    return result


@dataclass
class Points:
    """`known` holds the values already fixed. Other variables follow from `scores` and the law's `lines`."""

    lines: Mapping[sp.Symbol, Draw | Definition]
    outside: Callable[[Points, Any], Array]
    known: dict[sp.Symbol, Array]
    scores: dict[sp.Symbol, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._derived: dict[sp.Symbol, Array] = {}

    def leaf(self, symbol: sp.Symbol) -> Array:
        if symbol in self.known:
            return self.known[symbol]
        if symbol not in self._derived:
            line = self.lines.get(symbol)
            if line is None:
                value = self.outside(self, symbol)
            elif isinstance(line, Definition):
                value = self.value(line.arguments[0])
            else:
                location, scale, *shapes = map(self.value, line.standardised)
                value = location + scale * variate(line, self.scores.get(symbol, np.zeros(())), shapes)
            self._derived[symbol] = value
        return self._derived[symbol]

    def value(self, expr: sp.Expr, memo: dict[sp.Expr, Array] | None = None) -> Array:
        return arithmetic.evaluate(expr, self.leaf, memo)

    def moved(self, rows: Array, direction: Direction, distance: Array | float = 0.0) -> Points:
        """These rows, each moved by `distance` along a direction. Rows and distances broadcast."""

        def pick(values: dict[sp.Symbol, Array]) -> dict[sp.Symbol, Array]:
            return {name: item[rows] if np.ndim(item) else item for name, item in values.items()}

        scores = pick(self.scores)
        for variable, component in direction.items():
            scores[variable] = scores.get(variable, 0.0) + component * np.asarray(distance)
        return Points(self.lines, self.outside, pick(self.known), scores)
