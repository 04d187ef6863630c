"""Independent rows, as one sample or within strata of fixed sizes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import sympy as sp

from theorycheck.designs.counts import resampled
from theorycheck.language.arithmetic import Array
from theorycheck.language.graph import Variable
from theorycheck.laws import Law

# Each has a row for each replicate, or one row that all share, and is sorted by the design's `key`.
Columns = Mapping[sp.Symbol, Array]
# The columns in which a design keeps each row's weight, and its sampling unit or its time.
WEIGHT, UNIT = Variable("weight#"), Variable("unit#")


def runs(columns: Columns, key: Sequence[sp.Symbol]) -> Array:
    """Where each run of rows that agree in the key begins, and where the last one ends."""
    n = next(iter(columns.values())).shape[1]
    changes = np.any([np.zeros(n - 1, dtype=bool), *(np.diff(columns[name][0]) != 0 for name in key)], axis=0)
    return np.concatenate([[0], np.flatnonzero(changes) + 1, [n]])


@dataclass(frozen=True)
class Design:
    """Independent and identically distributed rows: Var(Tₙ) ≈ mean (IF − mean IF)²/n.

    Other designs override what differs. `key` holds the columns that describe the design, by which rows are sorted.
    """

    key: tuple[sp.Symbol, ...] = ()

    # Whether a resample is as many unweighted rows as the sample, so that equal rows are interchangeable.
    is_plain: ClassVar[bool] = True
    # The kinds of interval that cannot be formed.
    refused: ClassVar[tuple[str, ...]] = ()

    @property
    def name(self) -> str:
        return "independent"

    @property
    def degrees_of_freedom(self) -> int | None:
        """For Student's t, if intervals use it."""
        return None

    @property
    def needs_influence(self) -> bool:
        """Whether it must be `tuned` before it can resample."""
        return False

    def tuned(self, columns: Columns, influence: Array, weights: Array) -> Design:
        return self

    def size(self, columns: Columns) -> int:
        """The number of observations."""
        return next(iter(columns.values())).shape[-1]

    def of_sample(self, columns: Columns, as_independent: bool = False) -> tuple[Design, Columns]:
        """The design of one sample that was drawn, and that sample with the design's own columns."""
        return self, columns

    def draw(self, law: Law, rng: np.random.Generator, shape: tuple[int, ...]) -> dict[sp.Symbol, Array]:
        """Samples from a law. The last axis runs over the rows of one sample."""
        return law.sample(rng, shape)

    def resample(self, columns: Columns, rng: np.random.Generator, size: int, draws: int) -> Array:
        """The weight of each row in each of `size` resamples of `draws` rows."""
        return resampled(rng, size, runs(columns, ()), np.array([draws]))

    def centred(self, columns: Columns, influence: Array, weights: Array) -> Array:
        """Influence values [replicate, row], less what the design holds fixed."""
        return influence

    def deviations(self, columns: Columns, influence: Array, weights: Array, size: int) -> Array:
        """Terms [replicate, unit] whose squares add up to the variance of an estimate from `size` rows.

        For two estimates, the products of their terms add up to the covariance.
        """
        shares = weights / weights.sum(axis=1, keepdims=True)
        values = self.centred(columns, np.where(weights > 0, influence, 0.0), weights)
        return np.sqrt(shares / size) * (values - (shares * values).sum(axis=1, keepdims=True))

    def skewness(self, columns: Columns, terms: Array) -> Array:
        """That of the estimate, from its `deviations`. A sixth of it is the acceleration of a BCa interval."""
        return np.vecdot(terms * terms, terms) / np.linalg.norm(terms, axis=1) ** 3


@dataclass(frozen=True)
class Stratified(Design):
    """The key marks off strata of fixed sizes, so only variation within them counts: V = Σ pₖ Var(IF | stratum k)."""

    @property
    def name(self) -> str:
        return "strata"

    def resample(self, columns: Columns, rng: np.random.Generator, size: int, draws: int) -> Array:
        bounds = runs(columns, self.key)
        return resampled(rng, size, bounds, np.diff(bounds))

    def centred(self, columns: Columns, influence: Array, weights: Array) -> Array:
        bounds = runs(columns, self.key)
        totals, masses = (np.add.reduceat(x, bounds[:-1], axis=1, dtype=float) for x in (weights * influence, weights))
        return influence - np.repeat(totals / masses, np.diff(bounds), axis=1)
