"""Polynomials in many independent variables, integrated exactly by a sparse grid (Smolyak 1963).

With Gauss's rule of l nodes for each variable's own law, the sum over |e| = j < k of

    (−1)^(k−1−j) · C(d − 1, k − 1 − j) · ⊗ᵢ Gauss(1 + eᵢ)

is exact up to the total degree 2k − 1 in d variables. Some weights are negative, so it serves polynomials only.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from theorycheck.language import graph
from theorycheck.language.arithmetic import Array
from theorycheck.laws import Draw, Law
from theorycheck.laws.families import CONTINUOUS
from theorycheck.quadrature import grids
from theorycheck.quadrature.points import Points

# In fewer dimensions a product rule is quick and accurate.
_FEWEST = 5
_MOST_NODES = 300_000
_MOST_LEVELS = 7


def _degree(expr: sp.Expr, degrees: dict[sp.Symbol, float]) -> float:
    """The total degree in the standardised draws, which is infinite for anything but a polynomial."""
    if expr.is_Atom:
        return degrees.get(expr, math.inf if graph.is_random(expr) else 0)
    inner = [_degree(argument, degrees) for argument in expr.args]
    if expr.is_Add or expr.is_Mul:
        return max(inner) if expr.is_Add else sum(inner)
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return inner[0] * int(expr.exp)
    return math.inf if any(inner) else 0


def levels_for(law: Law, exprs: Sequence[sp.Expr], power: int) -> int | None:
    """The k that is exact for products of `power` of the expressions, if a sparse grid can do that and is needed."""
    if len(law.continuous) < _FEWEST:
        return None
    degrees: dict[sp.Symbol, float] = {}
    for line in law.lines:
        if not isinstance(line, Draw):
            degrees[line.variable] = _degree(line.arguments[0], degrees)
        elif not line.continuous:
            if any(_degree(argument, degrees) for argument in line.arguments):
                return None
            degrees[line.variable] = 0
        else:
            location, scale, *shapes = line.standardised
            if not all(shape.is_number for shape in shapes):
                return None
            degrees[line.variable] = max(_degree(location, degrees), _degree(scale, degrees) + 1)
    if (degree := power * max(_degree(expr, degrees) for expr in exprs)) >= 2 * _MOST_LEVELS:
        return None
    levels = int(degree) // 2 + 1
    return levels if math.comb(2 * len(law.continuous) + levels - 1, levels - 1) <= _MOST_NODES else None


@lru_cache(maxsize=512)
def _gauss(name: str, shapes: tuple[float, ...], count: int, refinement: int) -> tuple[Array, Array]:
    """Scores and weights of Gauss's rule for a family, by Lanczos's steps on a fine rule (Golub and Welsch 1969)."""
    fine = grids.resolution(1, refinement)
    ends, (nodes, unit) = np.unique([0, *fine.ends, *np.negative(fine.ends)]), np.polynomial.legendre.leggauss(24)
    z = (ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2).ravel()
    masses, x = (np.diff(ends)[:, None] * unit).ravel() * np.exp(-z * z / 2), CONTINUOUS[name].variate(z, *shapes)
    masses, x = masses[np.isfinite(x)], x[np.isfinite(x)]
    basis = [np.sqrt(masses / masses.sum())]
    for _ in range(count - 1):
        following = x * basis[-1]
        for _ in range(2):
            following = following - np.array(basis).T @ (np.array(basis) @ following)
        basis.append(following / np.linalg.norm(following))
    places, vectors = np.linalg.eigh(np.array(basis) * x @ np.array(basis).T)
    scores = np.zeros(count)
    for step in 20 * 0.5 ** np.arange(60):
        scores += np.where(CONTINUOUS[name].variate(scores, *shapes) < places, step, -step)
    return scores, vectors[0] ** 2


def build(law: Law, start: Points, levels: int, refinement: int) -> grids.Rule:
    size, scores, weights = len(law.continuous), [], []

    def gauss(axis: int, count: int) -> tuple[Array, Array]:
        line = law.continuous[axis]
        return _gauss(line.name, tuple(map(float, line.standardised[2:])), count, refinement)

    centre = np.array([gauss(axis, 1)[0][0] for axis in range(size)])
    for total in range(max(0, levels - size), levels):
        factor = (-1) ** (levels - 1 - total) * math.comb(size - 1, levels - 1 - total)
        for raised in map(Counter, itertools.combinations_with_replacement(range(size), total)):
            block, own = centre[None], np.array([float(factor)])
            for axis, more in raised.items():
                places, masses = gauss(axis, 1 + more)
                block, own = np.repeat(block, len(places), axis=0), np.outer(own, masses).ravel()
                block[:, axis] = np.resize(places, len(block))
            scores.append(block)
            weights.append(own)
    grid = np.vstack(scores)
    points, owner, masses, _ = grids.states(law, start, 1, refinement)
    rows = np.repeat(np.arange(len(owner)), len(grid))
    points = points.moved(rows, {})
    points.scores = {line.variable: np.tile(column, len(owner)) for line, column in zip(law.continuous, grid.T)}
    both = np.outer(masses / masses.sum(), np.concatenate(weights)).ravel()
    return grids.Rule(points, both, np.ones(()), owner[rows], 1, None, refinement, is_signed=True)
