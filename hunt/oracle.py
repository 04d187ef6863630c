"""The plug-in's value and its derivatives in the rows' masses, each with an estimate of its own error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hunt.outcomes import Finding, Outcome
from hunt.rows import Array, Rows, Undefined
from hunt.terms import Term

STEP = 1e-6  # the mass that is moved: its square and the rounding divided by it are both near 10⁻¹⁰
SAFETY = 4  # an error estimate is itself uncertain, by about this factor
VALUE_FLOOR = 1e-7  # roots and maxima are searched for, by both sides, to about this
SLOPE_FLOOR = 1e-5  # a value's error of 10⁻¹¹, divided by the step
FLAT = 1e-4  # a draw whose derivative is smaller may be degenerate


@dataclass(frozen=True)
class Approximate:
    """Numbers, and how far off they may be."""

    value: Array
    error: Array

    def require(self, answer: Any, what: str, slack: Any) -> None:
        """The product's answer must lie within the oracle's error, and the slack that is due to its own."""
        answer = np.asarray(answer, dtype=float)
        if answer.shape != np.shape(self.value):
            raise Finding(Outcome.WRONG_NUMBER, f"{what} has the shape {answer.shape}, not {np.shape(self.value)}.")
        tolerance = np.broadcast_to(SAFETY * self.error + slack, answer.shape)
        wrong = ~(abs(answer - self.value) <= tolerance)
        if wrong.any():
            place = tuple(int(i) for i in np.argwhere(wrong)[0])
            right = f"{np.asarray(self.value)[place]:.9g} ± {tolerance[place]:.2g}"
            raise Finding(Outcome.WRONG_NUMBER, f"{what}{list(place)} is {answer[place]:.9g}, and should be {right}.")


def exactly(value: Any) -> Approximate:
    return Approximate(np.asarray(value, dtype=float), np.zeros(()))


def extrapolated(results: Sequence[Array]) -> Approximate:
    """Richardson's limit from three grids. The error is not trusted to be less than the correction."""
    fine, middle, coarse = results
    best = fine + (fine - middle) / 3
    second = middle + (middle - coarse) / 3
    return Approximate(best, np.maximum(abs(best - second), abs(best - fine)))


def evaluate(entries: Sequence[Term], rows: Rows) -> Array:
    values = np.array([entry(rows) for entry in entries], dtype=float)
    if not np.isfinite(values).all():
        raise Undefined
    return values


def on_data(entries: Sequence[Term], rows: Rows) -> Approximate:
    """The value. Its error is what a tremor in the masses does, as when a row lies on an estimated edge."""
    value = evaluate(entries, rows)
    tremor = 1e-11 * np.sin(np.arange(len(rows.mass)) ** 2)
    shaken = [evaluate(entries, rows.with_mass(rows.mass * (1 + side * tremor))) for side in (1, -1)]
    return Approximate(value, abs(shaken - value).max(axis=0))


def slope(entries: Sequence[Term], rows: Rows, direction: Array) -> Approximate:
    """d/dε T(mass + ε·direction). The error is the gap between the slopes on the two sides."""
    here = evaluate(entries, rows)
    ahead, behind = (evaluate(entries, rows.with_mass(rows.mass + side * STEP * direction)) for side in (1, -1))
    return Approximate((ahead - behind) / (2 * STEP), abs(ahead - 2 * here + behind) / (2 * STEP))


def influence(entries: Sequence[Term], rows: Rows, places: Sequence[int] | Array) -> Approximate:
    """The influence function at these rows: the slope towards a point mass, since masses are normalised."""
    slopes = [slope(entries, rows, np.arange(len(rows.mass)) == place) for place in places]
    return Approximate(np.array([each.value for each in slopes]), np.array([each.error for each in slopes]))


def require_regular(at_points: Approximate) -> None:
    """Gives up a draw that has no slope, or that has a kink."""
    size = abs(at_points.value).max(axis=0)
    if (size < FLAT).any() or (at_points.error > 0.01 * size).any():
        raise Undefined


def roughness(rows: Rows, values: Array) -> Array:
    """The second differences of values on a grid. They are negligible except beside a jump, where they are its size."""
    cells = values.reshape(*rows.shape, -1)
    total = np.zeros(cells.shape)
    for axis in range(len(rows.shape) - rows.continuous, len(rows.shape)):
        padding = [(1, 1) if other == axis else (0, 0) for other in range(cells.ndim)]
        total += np.pad(abs(np.diff(cells, 2, axis=axis)), padding)
    return total.reshape(values.shape)
