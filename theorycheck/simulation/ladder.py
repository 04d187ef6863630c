"""Simulate along a ladder of sample sizes, and summarise each rung with its Monte Carlo errors."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from theorycheck.language.arithmetic import Array
from theorycheck.sampling.execution import Runner
from theorycheck.sampling.experiments import Draws, Resampled

MONTE_CARLO, BOOTSTRAP, COVERAGE, LIMIT = range(4)
_IQR = 2 * special.ndtri(0.75)
_KEPT = 5000


@dataclass(frozen=True)
class Spread:
    """n times the variance of the estimator, for each entry, with its Monte Carlo standard error.

    `count` is the number of samples, or for the bootstrap of data sets, whose bootstrap variances are averaged.
    """

    variance: Array
    se: Array
    covariance: Array
    covariance_se: Array
    count: int
    failures: dict[str, int]
    failed_share: float


@dataclass(frozen=True)
class Figure:
    """A simulated figure for each entry, and its Monte Carlo standard error."""

    value: Array
    se: Array


@dataclass(frozen=True)
class Suprema:
    """For a curve: the quantile of sup √n·|Tₙ − T| over the grid, at the band's level, by two routes.

    `remainder` is E sup n·(Tₙ − T − mean IF)² as a share of E sup G². The rest are the draws.
    """

    monte_carlo: float
    bootstrap: float
    remainder: Figure | None
    simulated: Array = field(repr=False)
    resampled: Array = field(repr=False)


@dataclass(frozen=True)
class Size:
    """What the simulation found at one sample size.

    `robust_variance` is n·(IQR/1.349)², which is finite even when the variance is not. `bias` is √n·(mean − T).
    `wald_coverage` is that of Tₙ ± 1.96·√(V/n) with the true V, which no user's interval has; None if T is unknown.
    `normal_distance` is the Kolmogorov distance to the normal limit. `remainder` is the variance of
    √n·(Tₙ − T − mean IF) as a share of V.
    """

    n: int
    monte_carlo: Spread
    bootstrap: Spread | None
    robust_variance: Figure
    bias: Figure | None
    wald_coverage: Figure | None
    normal_distance: Figure | None
    remainder: Figure | None
    kurtosis: Array
    estimates: Array = field(repr=False)
    # For a curve. The band is the limit's, over the grid.
    supremum: Suprema | None = None
    band_coverage: float | None = None


@dataclass(frozen=True)
class Doubt:
    """The standard errors of T and V, where those come from a simulation themselves."""

    value: Array
    covariance: Array

    def added_to(self, size: Size) -> Size:
        def widened(spread: Spread) -> Spread:
            return replace(spread, covariance_se=np.hypot(spread.covariance_se, self.covariance))

        bias = size.bias and Figure(size.bias.value, np.hypot(size.bias.se, np.sqrt(size.n) * self.value))
        bootstrap = size.bootstrap and widened(size.bootstrap)
        return replace(size, monte_carlo=widened(size.monte_carlo), bootstrap=bootstrap, bias=bias)


def mean_of(rows: Array) -> Figure:
    return Figure(rows.mean(axis=0), rows.std(axis=0, ddof=1) / np.sqrt(len(rows)))


def _spread(covariance: Figure, count: int, failures: Counter[str], attempts: int) -> Spread:
    value, se = covariance.value, covariance.se
    return Spread(
        np.diag(value).copy(), np.diag(se).copy(), value, se, count, dict(failures), failures.total() / attempts
    )


def _products(rows: Array) -> Array:
    return rows.T @ rows if rows.shape[1] > 16 else np.einsum("ri,rj->ij", rows, rows)


def finite_rows(values: Array) -> Array:
    return values[np.isfinite(values).all(axis=1)]


def kolmogorov(first: Array, second: Array) -> float:
    """The largest gap between two samples' distribution functions."""
    first, second = np.sort(first), np.sort(second)
    places = np.concatenate([first, second])
    below = [np.searchsorted(sample, places, side="right") / len(sample) for sample in (first, second)]
    return float(abs(below[0] - below[1]).max())


@dataclass(eq=False)
class Rung:
    """The chunks done so far at one n. A chunk's stream depends only on the seed, n and its place in the list."""

    experiment: Any
    n: int
    seed: int
    draws: list[Draws] = field(default_factory=list)
    datasets: list[Resampled] = field(default_factory=list)

    @property
    def replicates(self) -> int:
        return sum(len(chunk.values) for chunk in self.draws)

    def simulate(self, runner: Runner, total: int, with_influence: int) -> None:
        """Bring the replicates up to `total`, following the mean influence in the first `with_influence` of them."""
        size = self.experiment.chunk_size(self.n)
        tasks = (
            partial(
                self.experiment.monte_carlo,
                self.n,
                min(size, total - start),
                start < with_influence,
                self.seed,
                MONTE_CARLO,
                self.n,
                index,
            )
            for index, start in enumerate(range(self.replicates, total, size), len(self.draws))
        )
        self.draws += runner.run(tasks, f"Monte Carlo, n = {self.n}", -((self.replicates - total) // size))

    def resample(self, runner: Runner, datasets: int, resamples: int) -> None:
        indices = range(len(self.datasets), datasets)
        tasks = (
            partial(self.experiment.bootstrap, self.n, resamples, self.seed, BOOTSTRAP, self.n, i) for i in indices
        )
        self.datasets += runner.run(tasks, f"bootstrap, n = {self.n}", len(indices))

    @property
    def failures(self) -> Counter[str]:
        return sum((chunk.failures for chunk in self.draws), Counter())

    def values(self) -> Array:
        return finite_rows(
            np.concatenate([np.zeros((0, self.experiment.width)), *(chunk.values for chunk in self.draws)])
        )

    def bootstrap(self) -> Spread | None:
        usable = ((finite_rows(one.replicates.values), one.draws) for one in self.datasets)
        matrices = np.array(
            [draws * np.atleast_2d(np.cov((values - values[0]).T)) for values, draws in usable if len(values) > 1]
        )
        if len(matrices) < 2:
            return None
        failures = sum((one.replicates.failures for one in self.datasets), Counter[str]())
        return _spread(
            mean_of(matrices),
            len(matrices),
            failures,
            sum(len(one.replicates.values) for one in self.datasets),
        )

    def summary(self, value: Array | None, covariance: Array | None) -> Size | None:
        """None while too few replicates have succeeded to say anything."""
        values, root = self.values(), np.sqrt(self.n)
        count = len(values)
        if count < 10:
            return None
        centred = values - values[0]
        centred = root * (centred - centred.mean(axis=0))
        products = _products(centred) / (count - 1)
        fourth = _products(centred**2) / count
        spread = Figure(products, np.sqrt(np.maximum(fourth - products**2, 0) / count))
        robust = (np.subtract(*np.quantile(centred, [0.75, 0.25], axis=0)) / _IQR) ** 2
        errors = centred if value is None else root * (values - value)
        coverage = distance = remainder = None
        with np.errstate(all="ignore"):
            kurtosis = np.diag(fourth) / np.diag(products) ** 2
            if covariance is not None:
                variance = np.diag(covariance)
                scores = errors / np.sqrt(np.where(variance > 0, variance, np.nan))
                covered = np.where(np.isnan(scores), np.nan, abs(scores) <= special.ndtri(0.975))
                coverage = None if value is None else mean_of(covered)
                gaps = special.ndtr(np.sort(scores, axis=0)) - (np.arange(count)[:, None] + 0.5) / count
                distance = Figure(abs(gaps).max(axis=0) + 0.5 / count, np.full(len(variance), 0.5 / np.sqrt(count)))
                followed = [chunk.values - chunk.linear for chunk in self.draws if len(chunk.linear)]
                if followed and len(left := finite_rows(np.concatenate(followed))) >= 10:
                    left = left - left[0]
                    remainder = mean_of(self.n * (left - left.mean(axis=0)) ** 2 / variance)
        return Size(
            n=self.n,
            monte_carlo=_spread(spread, count, self.failures, self.replicates),
            bootstrap=self.bootstrap(),
            # The squared IQR of a normal sample has relative variance 5.44/count.
            robust_variance=Figure(robust, robust * np.sqrt(5.44 / count)),
            bias=None if value is None else mean_of(errors),
            wald_coverage=coverage,
            normal_distance=distance,
            remainder=remainder,
            kurtosis=kurtosis,
            estimates=values[:_KEPT],
        )
