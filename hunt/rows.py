"""Weighted rows: a data set, a discrete law, or a fine grid that stands for a continuous law."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Array = NDArray[Any]


class Undefined(Exception):
    """The oracle has no answer for this draw, so another is drawn. The product is never asked."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Columns with a mass for each row.

    A value on the rows is a number, an array over the observation, or one over (copy, observation).
    On a grid the rows fill an array of `shape`, whose last `continuous` axes are continuous variables.
    """

    columns: Mapping[str, Array]
    mass: Array
    shape: tuple[int, ...] = ()
    continuous: int = 0
    weighted_by: str | None = None
    fineness: int = 1
    known: dict[object, Any] = field(default_factory=dict, init=False)

    @cached_property
    def weights(self) -> Array:
        weights = self.mass * self.columns[self.weighted_by] if self.weighted_by else self.mass
        return weights / weights.sum()

    def with_mass(self, mass: Array) -> Rows:
        return replace(self, mass=mass)

    def width(self, values: Array) -> Array:
        """How much the values change across one cell of the grid. It is 0 at an atom, and on data."""
        squares = np.zeros(np.shape(values))
        for side, length in enumerate(np.shape(values)):
            if length > 1 and self.continuous:
                cells = values.reshape(values.shape[:side] + self.shape + values.shape[side + 1 :])
                for axis in range(len(self.shape) - self.continuous, len(self.shape)):
                    squares += np.gradient(cells, axis=side + axis).reshape(values.shape) ** 2
        return np.sqrt(squares)

    def step(self, values: Array, *, strict: bool, width: Array | None = None) -> Array:
        """1{values > 0}, or ≥. On a grid it rises over one cell, so that sums are smooth in the place of the edge.

        That costs an error of the order of a cell squared, which coarser grids reveal.
        """
        sharp = np.asarray(values > 0 if strict else values >= 0, dtype=float)
        if not self.continuous:
            return sharp
        width = self.width(values) if width is None else width
        return np.where(width > 0, ndtr(values / np.where(width > 0, width, 1)), sharp)
