"""A distribution function as a piecewise Chebyshev series, so that a rank inside an integral costs a look-up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import special

from theorycheck.language.arithmetic import Array, just_below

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
    # Whether a tail that was cut off keeps the value at its knot, so that neither the table nor its complement is 0.
    held: tuple[bool, bool] = (False, False)

    def at(self, place: Any, xp: Any = np) -> Any:
        knots = xp.asarray(self.knots)
        place = xp.maximum(place, self.knots[0]) if self.held[0] else place
        place = xp.minimum(place, just_below(self.knots[-1])) if self.held[1] else place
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

    def fit(low: Array, high: Array) -> tuple[Array, Array]:
        coefficients = function(sample_places(low, high).ravel()).reshape(len(low), -1) @ TO_COEFFICIENTS
        return coefficients, abs(coefficients[:, -2:]).sum(axis=1) > tolerance * size

    return Table(*_bisected(fit, knots, 45), total)


def of_steps(values: Array, terms: Array) -> Table:
    """The table of c ↦ Σ terms·1{values ≤ c}. Each value is a knot, since halving may leave it on the wrong side."""
    is_finite = np.isfinite(values)
    knots, which = np.unique(values[is_finite], return_inverse=True)
    reached = terms[values == -np.inf].sum() + np.cumsum(np.bincount(which, terms[is_finite], len(knots)))
    if len(knots) == 1:
        knots, reached = np.append(knots, knots + 1 + abs(knots)), np.repeat(reached, 2)
    return Table(knots, reached[:-1, None] * np.eye(len(_NODES))[0], reached[-1])


def _bisected(fit: Callable[[Array, Array], tuple[Array, Array]], knots: Array, rounds: int) -> tuple[Array, Array]:
    """Halve the pieces until `fit` finds none rough. Returns the knots, and what it found for each piece."""
    low, high, pieces = knots[:-1], knots[1:], []
    for remaining in range(rounds, -1, -1):
        found, rough = fit(low, high)
        rough &= (high - low > 1e-13 * abs(high)) & (remaining > 0) & (len(low) <= 100)
        pieces += list(zip(low[~rough], found[~rough]))
        if not rough.any():
            break
        halfway = (low + high)[rough] / 2
        low, high = np.concatenate([low[rough], halfway]), np.concatenate([halfway, high[rough]])
    pieces.sort(key=lambda piece: piece[0])
    return np.array([*(start for start, _ in pieces), knots[-1]]), np.array([found for _, found in pieces])


def knots_for(values: Array, weights: Array, atoms: Array, reach: float) -> Array:
    """Half a normal score apart in the law of g, whose values on the nodes of a rule are given, and at its atoms."""
    scores = np.linspace(-reach, 0, int(2 * reach) + 1)
    lower, upper = (side * weighted_quantiles(side * values, weights, special.ndtr(scores)) for side in (1, -1))
    knots = np.unique(np.concatenate([lower, upper, atoms]))
    # Quantiles that differ only by rounding would make pieces that no rule resolves.
    return knots[np.append(True, np.diff(knots) > 1e-9 * abs(knots[1:])) | np.isin(knots, atoms)]


def moments(low: Array, high: Array, values: Array, degree: int) -> tuple[Array, Array]:
    """For sums over nodes at which g has these values: each node's piece, and Legendre's polynomials in that piece.

    A node outside the pieces, or on the lower end of one, gets the position after the last.
    """
    order = np.argsort(low)
    piece = order[np.clip(np.searchsorted(low[order], values, side="right") - 1, 0, len(low) - 1)]
    inside = (values > low[piece]) & (values < high[piece])
    t = np.where(inside, 2 * (values - low[piece]) / (high - low)[piece] - 1, 0.0)
    return np.where(inside, piece, len(low)), legendre.legvander(t, degree)


@cache
def _to_cumulative(degree: int) -> Array:
    """From the sums of Legendre's polynomials in a piece to the Chebyshev series of the mass up to each point of it."""
    densities = np.diag(np.arange(degree + 1) + 0.5)
    return legendre.legval(_NODES, legendre.legint(densities, lbnd=-1)) @ TO_COEFFICIENTS


def from_sums(knots: Array, sums: Any, at_knots: Any, xp: Any = np) -> Table:
    """The table of c ↦ E[w·1{g ≤ c}], from the `moments` of w in each piece and its mass at each knot.

    The first of those masses includes the tail before it, and the last one the tail after it.
    """
    before = xp.cumsum(at_knots + xp.concatenate([xp.zeros(1), sums[:, 0]]))
    series = sums @ _to_cumulative(sums.shape[1] - 1) + before[:-1, None] * np.eye(len(_NODES))[0]
    return Table(knots, series, before[-1])


def by_moments(
    sums_in: Callable[[Array, Array], Array], knots: Array, tolerance: float, rounds: int
) -> tuple[Array, Array]:
    """The knots, halved as needed, and the sums in each piece. `sums_in` adds a last column, the sum of |w|.

    A piece's error counts relative to all the mass up to it, so that the table can be divided by in its lower tail.
    """
    reached: list[Array] = []

    def fit(low: Array, high: Array) -> tuple[Array, Array]:
        sums = sums_in(low, high)
        reached.append(reached[0] if reached else np.cumsum(sums[:, -1]))
        size, error = reached[0][np.searchsorted(knots, low, side="right") - 1], abs(sums[:, -3:-1]).sum(axis=1) / 4
        # Where there is hardly any mass, a rough table does no harm as long as it keeps its sign.
        return sums[:, :-1], (error > tolerance * reached[0][-1]) | (error > 1e3 * tolerance**0.75 * size + 1e-300)

    return _bisected(fit, knots, rounds)
