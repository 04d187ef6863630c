"""Whether an integral diverges, which quadrature alone would hide behind a large finite number."""

from __future__ import annotations

import itertools

import numpy as np
import sympy as sp

from theorycheck.quadrature import crossings
from theorycheck.quadrature import rule as rules
from theorycheck.quadrature.crossings import Edge
from theorycheck.quadrature.integrand import analyse, poles
from theorycheck.quadrature.population import Population

_RADII = np.array([3, 4, 5, 6, 6.5, 7, 7.5, 8, 10, 13, 16, 20, 25, 30, 33, 36])


def diverges(population: Population, expr: sp.Expr, power: int = 1) -> str | None:
    """Where E|expr|^power diverges, in words, or None if it does not."""
    population.prepare(expr)
    found = analyse((expr,), population.law)
    variables = [line.variable for line in found.law.continuous]
    if not variables:
        return None
    with np.errstate(all="ignore"):
        points, _, weights, _ = rules.states(found.law, population.start(found, {}), 1, 0)
        rows = np.argsort(-weights, kind="stable")[:24]
        points = points.moved(rows, {})
        # Off the axes, so that a factor such as X·Y is not zero along a whole ray.
        points.scores = {variable: np.full(len(rows), 0.31 + 0.07 * i) for i, variable in enumerate(variables)}
        everyone = np.arange(len(rows))[:, None]

        for size in range(1, len(variables) + 1 if len(variables) <= 3 else 3):
            for chosen, signs in itertools.product(
                itertools.combinations(variables, size), itertools.product((1, -1), repeat=size)
            ):
                ray = points.moved(everyone, {v: sign / size**0.5 for v, sign in zip(chosen, signs)}, _RADII[None])
                heights = power * np.log(abs(ray.value(expr))) - sum(z**2 for z in ray.scores.values()) / 2
                for row in np.broadcast_to(heights, (len(rows), len(_RADII))):
                    usable = row[: np.argmax(np.append(~(row < np.inf), True))]
                    if len(usable) >= 3 and usable[-3] > -np.inf and usable[-1] >= usable[-2] >= usable[-3]:
                        name = chosen[0].original if hasattr(chosen[0], "original") else chosen[0]
                        return f"in the {'upper' if signs[0] > 0 else 'lower'} tail of {name}"

        edges = [*found.edges, *(Edge(base, True) for base in poles(expr))]
        for variable in variables if poles(expr) else ():
            grid = np.linspace(-7.5, 7.5, 120)
            zeros = crossings.Crossings.joined(crossings.along(points, len(rows), {variable: 1.0}, edges, grid))
            near = zeros.place[:, None] + np.array([1e-3, 1e-5, -1e-3, -1e-5])
            sizes = np.broadcast_to(
                abs(points.moved(zeros.row[:, None], {variable: 1.0}, near).value(expr)), near.shape
            )
            # Like 1/distance, or worse.
            if ((sizes[:, 1::2] / sizes[:, ::2]) ** power > 95).any():
                return "where a denominator is zero"
    return None
