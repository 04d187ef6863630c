"""Rows in time order: the Newey–West variance, and the circular block bootstrap that matches it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from theorycheck.compiled import kernel
from theorycheck.designs.independent import UNIT, WEIGHT, Columns, Design
from theorycheck.designs.survey import linear_terms
from theorycheck.language.arithmetic import Array

# An autocorrelation nearer to ±1 than this would make the chosen number of lags explode (Andrews and Monahan 1992).
MOST_CORRELATION = 0.97


@kernel
def _block_counts(starts: Array, block: int, length: int, times: Array) -> Array:
    """How often each of these times falls in blocks from `starts`, which wrap round and cover `length` times in all."""
    counts, changes = np.empty((len(starts), len(times)), dtype=np.uint8), np.empty(length + 1, dtype=np.int32)
    for replicate in range(len(starts)):
        changes[:] = 0
        for j, start in enumerate(starts[replicate]):
            end = start + min(block, length - j * block)
            changes[start] += 1
            changes[min(end, length)] -= 1
            if end > length:
                changes[0] += 1
                changes[end - length] -= 1
        for t in range(1, length):
            changes[t] += changes[t - 1]
        for i in range(len(times)):
            counts[replicate, i] = changes[times[i]]
    return counts


@dataclass(frozen=True)
class Serial(Design):
    """With zₜ the linear term of time t, Var(Tₙ) ≈ Σₖ (1 − |k|/(L + 1))·Σₜ zₜ·zₜ₊ₖ over |k| ≤ L (Newey and West 1987).

    `length` counts every time. One whose row is left out has z = 0. `lags` is L, or None until it is chosen.
    """

    length: int = 0
    lags: int | None = None

    is_plain = False
    refused = ("bca", "studentized")

    @property
    def name(self) -> str:
        return "series"

    @property
    def needs_influence(self) -> bool:
        return self.lags is None

    def _in_time(self, columns: Columns, influence: Array, weights: Array) -> Array:
        terms = np.zeros((len(influence), self.length))
        terms[:, columns[UNIT][0].astype(np.intp)] = linear_terms(influence, weights)
        return terms

    def autocorrelation(self, columns: Columns, influence: Array, weights: Array) -> Array:
        """At lag 1, for each entry; 0 where the influence values are undefined or constant."""
        z = self._in_time(columns, influence, weights)
        with np.errstate(all="ignore"):
            return np.nan_to_num((z[:, 1:] * z[:, :-1]).sum(axis=1) / (z**2).sum(axis=1))

    def tuned(self, columns: Columns, influence: Array, weights: Array) -> Serial:
        """L from an AR(1) fit to the influence values (Andrews 1991, 6.2 and 6.4), the largest over entries."""
        rho = np.clip(self.autocorrelation(columns, influence, weights), -MOST_CORRELATION, MOST_CORRELATION)
        alpha = np.max(4 * rho**2 / (1 - rho**2) ** 2)
        return replace(self, lags=int(min(1.1447 * (alpha * self.length) ** (1 / 3), self.length / 4)))

    def resample(self, columns: Columns, rng: np.random.Generator, size: int, draws: int) -> Array:
        """Blocks of L + 1 times, whose variance has Newey and West's weights (Politis and Romano 1992)."""
        assert self.lags is not None
        starts = rng.integers(self.length, size=(size, -(-self.length // (self.lags + 1))))
        counts = _block_counts(starts, self.lags + 1, self.length, columns[UNIT][0].astype(np.int64))
        return counts * columns[WEIGHT] if WEIGHT in columns else counts

    def deviations(self, columns: Columns, influence: Array, weights: Array, size: int) -> Array:
        """Two times k apart share L + 1 − k windows of L + 1 times, so the windows' sums give those weights."""
        assert self.lags is not None
        width = self.lags + 1
        running = np.cumsum(np.pad(self._in_time(columns, influence, weights), ((0, 0), (width, width - 1))), axis=1)
        return (running[:, width:] - running[:, :-width]) / np.sqrt(width)
