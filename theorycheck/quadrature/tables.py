"""A distribution function as a piecewise Chebyshev series, so that a rank inside an integral costs a look-up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from theorycheck.language.arithmetic import Array

_NODES = chebyshev.chebpts1(12)
TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T


def sample_places(low: Array, high: Array) -> Array:
    return low[:, None] + (high - low)[:, None] * (_NODES + 1) / 2


@dataclass(frozen=True)
class Table:
    """Piece i holds on [knots[i], knots[i + 1]), so the function is right-continuous at an atom."""

    knots: Array
    coefficients: Any
    total: Any
    # Whether it is a probability, which between the ends stays strictly inside (0, total), so that Φ⁻¹ of it exists.
    probability: bool = False

    def at(self, place: Any, xp: Any = np) -> Any:
        knots = xp.asarray(self.knots)
        piece = xp.clip(xp.searchsorted(knots, place, side="right") - 1, 0, len(knots) - 2)
        t = xp.clip(2 * (place - knots[piece]) / (knots[piece + 1] - knots[piece]) - 1, -1.5, 1.5)
        first, second = 0.0, 0.0
        columns = xp.asarray(self.coefficients).T
        for degree in range(len(_NODES) - 1, 0, -1):
            first, second = columns[degree][piece] + 2 * t * first - second, first
        inside = columns[0][piece] + t * first - second
        if self.probability:
            inside = xp.clip(inside, 1e-300, self.total * (1 - 2.0**-52))
        return xp.where(place < knots[0], 0.0, xp.where(place >= knots[-1], self.total, inside))


def weighted_quantiles(values: Array, weights: Array, levels: Array) -> Array:
    usable = np.isfinite(values) & (weights > 0)
    if not usable.any():
        return np.full(len(levels), np.nan)
    order = np.argsort(values[usable])
    reached = np.cumsum(weights[usable][order])
    return values[usable][order][
        np.minimum(np.searchsorted(reached, levels * reached[-1] * (1 - 1e-13)), len(order) - 1)
    ]


def tabulate(
    function: Callable[[Array], Array], values: Array, weights: Array, total: float, size: float, tolerance: float
) -> Table:
    """Tabulate c ↦ E[w·1{g ≤ c}], given g's values on the nodes of a rule, E[w] and E|w|."""
    distinct, which = np.unique(values, return_inverse=True)
    mass = np.bincount(which, weights)
    repeated = np.flatnonzero((np.bincount(which) > 1) & (mass > 1e-9))
    atoms = distinct if len(distinct) == len(values) <= 100 else distinct[repeated[np.argsort(-mass[repeated])[:16]]]
    present = distinct[(mass > 1e-18) & np.isfinite(distinct)]
    middle = weighted_quantiles(values, weights, special.ndtr(np.arange(-6.0, 6.1)))
    knots = np.unique(np.concatenate([middle, atoms[np.isfinite(atoms)], present[[0, -1]]]))
    if len(knots) < 2:
        knots = np.append(knots, knots + 1 + abs(knots))
    low, high, pieces = knots[:-1], knots[1:], []
    for remaining in range(45, -1, -1):
        samples = function(sample_places(low, high).ravel()).reshape(len(low), -1)
        coefficients = samples @ TO_COEFFICIENTS
        rough = (abs(coefficients[:, -2:]).sum(axis=1) > tolerance * size) & (high - low > 1e-13 * abs(high))
        if not remaining or len(low) > 100:
            rough[:] = False
        pieces += list(zip(low[~rough], coefficients[~rough]))
        if not rough.any():
            break
        halfway = (low + high)[rough] / 2
        low, high = np.concatenate([low[rough], halfway]), np.concatenate([halfway, high[rough]])
    pieces.sort(key=lambda piece: piece[0])
    return Table(np.array([*(start for start, _ in pieces), knots[-1]]), np.array([c for _, c in pieces]), total)
