"""Surveys and panels: weighted rows in sampling units, which are drawn within strata. And tables of counts."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from theorycheck.designs.counts import resampled
from theorycheck.designs.independent import UNIT, WEIGHT, Columns, Design, Stratified, runs
from theorycheck.language.arithmetic import Array


def linear_terms(influence: Array, weights: Array) -> Array:
    """wᵢ·IFᵢ/Σw, centred: each row's share of Tₙ − T."""
    shares, values = weights / weights.sum(axis=1, keepdims=True), np.where(weights > 0, influence, 0.0)
    return shares * (values - (shares * values).sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Survey(Design):
    """With tₕⱼ the total of the linear terms in unit j of stratum h, which has nₕ units and sampling fraction fₕ,

        Var(Tₙ) ≈ Σₕ (1 − fₕ)·nₕ/(nₕ − 1)·Σⱼ (tₕⱼ − mean tₕ)².

    Units are numbered through the strata in turn. One whose rows are all left out still counts, with the total 0.
    """

    units: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    fractions: Array = field(default_factory=lambda: np.zeros(0))
    clustered: bool = False

    is_plain = False
    refused = ("studentized",)

    @property
    def name(self) -> str:
        return "clusters" if self.clustered else "survey"

    @property
    def degrees_of_freedom(self) -> int:
        return max(1, int((self.units - 1).sum()))

    @cached_property
    def _bounds(self) -> Array:
        return np.concatenate([[0], np.cumsum(self.units)])

    def resample(self, columns: Columns, rng: np.random.Generator, size: int, draws: int) -> Array:
        """Draw nₕ − 1 units in each stratum and rescale (Rao and Wu 1988). With nₕ, 1/nₕ of the variance is lost."""
        counts, kept = resampled(rng, size, self._bounds, self.units - 1), np.sqrt(1 - self.fractions)
        slope = kept * self.units / np.maximum(self.units - 1, 1)
        factors = np.repeat(1 - kept, self.units) + np.repeat(slope, self.units) * counts
        weights = np.take(factors, columns[UNIT][0].astype(np.intp), axis=1)
        return np.multiply(weights, columns[WEIGHT], out=weights) if WEIGHT in columns else weights

    def deviations(self, columns: Columns, influence: Array, weights: Array, size: int) -> Array:
        units = columns[UNIT][0].astype(np.intp)
        totals = np.array([np.bincount(units, row, self._bounds[-1]) for row in linear_terms(influence, weights)])
        means = np.add.reduceat(totals, self._bounds[:-1], axis=1) / self.units
        scale = np.sqrt((1 - self.fractions) * self.units / np.maximum(self.units - 1, 1))
        return np.repeat(scale, self.units) * (totals - np.repeat(means, self.units, axis=1))


@dataclass(frozen=True)
class Counted(Design):
    """A row stands for as many equal rows as its weight says. The key, if any, marks off strata of fixed sizes."""

    is_plain = False

    @property
    def name(self) -> str:
        return "counts"

    def size(self, columns: Columns) -> int:
        return int(columns[WEIGHT].sum())

    def resample(self, columns: Columns, rng: np.random.Generator, size: int, draws: int) -> Array:
        strata = np.split(columns[WEIGHT][0], runs(columns, self.key)[1:-1])
        return np.hstack([rng.multinomial(int(n.sum()), n / n.sum(), size) for n in strata]).astype(float)

    def centred(self, columns: Columns, influence: Array, weights: Array) -> Array:
        return Stratified(self.key).centred(columns, influence, weights) if self.key else influence

    def skewness(self, columns: Columns, terms: Array) -> Array:
        # A row's term is √N times that of each of the N rows that it stands for.
        return (terms**3 / np.sqrt(columns[WEIGHT])).sum(axis=1) / np.linalg.norm(terms, axis=1) ** 3
