"""Whether an integral diverges, which quadrature alone would hide behind a large finite number."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp

from theorycheck.language import graph, lags
from theorycheck.language.arithmetic import Array
from theorycheck.quadrature import crossings, grids, sparse
from theorycheck.quadrature.crossings import Edge
from theorycheck.quadrature.integrand import analyse, poles
from theorycheck.quadrature.points import Points
from theorycheck.quadrature.population import Population

_RADII = np.array([3, 4, 5, 6, 6.5, 7, 7.5, 8, 10, 13, 16, 20, 25, 30, 33, 36])
_MOST_STATES = 400
# Where the rays begin, in normal scores: off the axes, so that X·Y is not zero along one, and on both sides of
# whatever conditions the other variables must meet.
_ORIGINS = (0.31, -0.43, 2.3, -2.4)

LogSize = Callable[[Points], Array]


def diverges(population: Population, expr: sp.Expr, power: int = 1) -> str | None:
    """Where E|expr|^power diverges, in words, or None if it does not."""
    population.prepare(expr)
    found = analyse((expr,), population.law)
    variables = [line.variable for line in found.law.continuous]
    is_light = not any(line.family.heavy_tailed for line in found.law.continuous)
    if not variables or (is_light and sparse.levels_for(found.law, [expr], 1)):
        return None
    with np.errstate(all="ignore"):
        points, _, weights, deferred = grids.states(found.law, population.start(found, {}), 1, 0)
        states = np.unique(np.linspace(0, len(weights) - 1, _MOST_STATES).astype(int))
        origins = _ORIGINS if len(variables) > 1 else _ORIGINS[:1]
        points = points.moved(np.repeat(states, len(origins)), {})
        points.scores = {v: np.tile(origins, len(states)) + 0.07 * i for i, v in enumerate(variables)}
        rows = len(states) * len(origins)

        def log_size(at: Points) -> Array:
            # A weight 1/e(X) on those who are selected with probability e(X) is tamed by that probability.
            return power * np.log(abs(at.value(expr))) + sum(np.log(grids.mass(line, at)) for line in deferred)

        edges = [*found.edges, *(Edge(base, True) for base in poles(expr))] if poles(expr) else []
        return _in_a_tail(log_size, points, rows, variables) or _at_a_pole(log_size, points, rows, variables, edges)


def _in_a_tail(log_size: LogSize, points: Points, rows: int, variables: Sequence[sp.Symbol]) -> str | None:
    everyone = np.arange(rows)[:, None]
    for size in range(1, len(variables) + 1 if len(variables) <= 3 else 3):
        for chosen in itertools.combinations(variables, size):
            for signs in itertools.product((1, -1), repeat=size):
                ray = points.moved(everyone, {v: sign / size**0.5 for v, sign in zip(chosen, signs)}, _RADII[None])
                bell = sum(score**2 for score in ray.scores.values()) / 2
                heights = np.broadcast_to(log_size(ray) - bell, (rows, len(_RADII)))
                # The last three heights before anything overflows, or before the score leaves the range of floats.
                usable = np.cumprod((heights < np.inf) & (bell < 37.4**2 / 2), axis=1).sum(axis=1)
                last = heights[everyone, np.maximum(usable, 3)[:, None] - np.array([3, 2, 1])]
                if ((usable >= 3) & (last[:, 0] > -np.inf) & (np.diff(last, axis=1) >= 0).all(axis=1)).any():
                    name = lags.typed(graph.uncopied(chosen[0]).name)
                    return f"in the {'upper' if signs[0] > 0 else 'lower'} tail of {name}"
    return None


def _at_a_pole(
    log_size: LogSize, points: Points, rows: int, variables: Sequence[sp.Symbol], edges: Sequence[Edge]
) -> str | None:
    for variable in variables if edges else ():
        grid = np.linspace(-7.5, 7.5, 120)
        zeros = crossings.Crossings.joined(crossings.along(points, rows, {variable: 1.0}, edges, grid))
        near = zeros.place[:, None] + np.array([1e-3, 1e-5, 1e-7, -1e-3, -1e-5, -1e-7])
        sizes = np.broadcast_to(log_size(points.moved(zeros.row[:, None], {variable: 1.0}, near)), near.shape)
        far, middle, close = (sizes[:, i::3] for i in range(3))
        # Like 1/distance, or worse, and not merely a jump between the first two distances.
        if ((middle - far > np.log(95)) & (far > -np.inf) & ~(close - middle < np.log(3))).any():
            return "where a denominator is zero"
    return None
