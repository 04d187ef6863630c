"""Fitted thresholds, and what can be done with them."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from theorycheck.data import as_table, write_csv
from theorycheck.errors import InputError
from theorycheck.estimation.binding import setting_for
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Parameters
from theorycheck.limits import whole
from theorycheck.report.blocks import Block
from theorycheck.report.canvas import Picture
from theorycheck.results import Result
from theorycheck.sampling.execution import seed_from
from theorycheck.thresholds import display, optimality, plots, screening, simulation
from theorycheck.thresholds.arguments import per_class
from theorycheck.thresholds.classes import Classifier
from theorycheck.thresholds.functional import Functional
from theorycheck.thresholds.optimality import Optimum, Power
from theorycheck.thresholds.psi import empirical
from theorycheck.thresholds.screening import Monitoring, Screening
from theorycheck.thresholds.simulation import Simulation


@dataclass(frozen=True)
class Errors:
    """Standard errors. Without resamples, `bootstrap` is NaN."""

    delta: float
    bootstrap: float


@dataclass(frozen=True)
class ClassThreshold:
    """A measurement alarms if it exceeds `threshold` = mean + sd·`standardised`. At level 0 both are −∞.

    `se` and the 95% `interval` belong to `threshold`, and `g` is share × level.
    """

    n: int
    share: float
    level: float
    g: float
    mean: float
    sd: float
    standardised: float
    standardised_se: Errors
    threshold: float
    se: Errors
    interval: tuple[float, float]


@dataclass(frozen=True, repr=False, eq=False)
class Thresholds(Result):
    """`formula` is the functional, in the names that `variables` explains.

    Its `entries` are the standardised and then the raw thresholds. They index `covariance`, the delta-method covariance
    of the estimates, and the columns of `replicates`. `inadmissible` is the share of resamples with a level outside
    (0, 1). `learning` judges the learning sample itself. `data` is that sample under the formula's names.
    """

    value_name: str
    by: tuple[str, ...]
    rule: str
    alpha: float
    rule_options: dict[str, Any]
    psi: str
    standardise: str
    ddof: int
    truncate: float | None
    quantile_method: str
    window: int
    n: int
    dropped: int
    cuts: dict[str, float]
    cuts_resampled: bool
    classes: dict[str, ClassThreshold]
    entries: tuple[str, ...]
    covariance: Array
    resamples: int
    inadmissible: float
    failures: dict[str, int]
    optimum: Optimum | None
    power: Power | None
    learning: Screening
    screening: Screening | None
    monitoring: Monitoring | None
    simulation: Simulation | None
    formula: str
    variables: dict[str, str]
    seed: int
    partial: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    command: str
    values_by_class: dict[str, Array] = field(repr=False)
    residuals: Array = field(repr=False)
    replicates: Array = field(repr=False)
    data: dict[str, Array] = field(repr=False)
    _classifier: Classifier = field(repr=False)
    _functional: Functional = field(repr=False)
    # The columns of sampling weights and of clusters, if any.
    weights: str | None = None
    cluster: str | None = None
    # The degree of the Bernstein–Durrmeyer quantiles, if they replace the sample quantiles.
    degree: int | None = None

    def outline(self, full: bool = False) -> list[Block]:
        return display.thresholds(self, full)

    def pictures(self) -> list[Picture]:
        return list(plots.thresholds(self))

    def _each(self, name: str) -> Array:
        return np.array([getattr(one, name) for one in self.classes.values()])

    def power_at(self, shift: Any, scale: Any = 1.0) -> Power:
        """Power and run length if U becomes shift + scale·U. Each is one number, or one for each class."""
        labels = list(self.classes)
        return optimality.power(
            self._each("share"), self._standardised(), per_class("shift", shift, labels),
            per_class("scale", scale, labels, 0),
            empirical(self.residuals, weights=self._classifier.weights) if self.psi == "empirical" else self.psi,
        )  # fmt: skip

    def _standardised(self) -> Array:
        # By the arithmetic that gave the residuals, so that one which equals a threshold does not exceed it.
        # The residual that set the threshold may be another class's, and is then the standardised threshold itself.
        return np.maximum((self._each("threshold") - self._each("mean")) / self._each("sd"), self._each("standardised"))

    def screen(self, data: Any, *, truth: Any = None, parameters: Parameters | None = None) -> Screening:
        """Judge every complete row of new data. `truth` is a column of 0 and 1, or a condition."""
        table = as_table(data)
        known = None if truth is None else screening.read_truth(truth, table, setting_for(table, parameters))
        return screening.screen(self._classifier, self._each("threshold"), table, known)

    def monitor(self, stream: Any) -> Monitoring:
        """Follow a table, or a list or iterator of rows (mappings), up to the first alarm."""
        return screening.monitor(self._classifier, self._each("threshold"), stream)

    def simulate(self, replications: int = 5000, *, population: int = 10_000, rng: Any = None) -> Simulation:
        """The alarm rates of thresholds from a resample, in a population drawn by the smoothed bootstrap.

        The noise has standard deviation 1.59·sd(X)·population^(−1/5). The seed is the fit's, unless `rng` is given.
        """
        if self.weights or self.cluster:
            raise InputError(
                "The simulation draws independent, unweighted rows, so it cannot follow weights or clusters."
            )
        return simulation.simulate(
            self._functional, self.data, list(self.classes), self.quantile_method, self.ddof,
            whole("The number of replications", replications, 2), whole("population", population, 1, 10**12),
            self.seed if rng is None else seed_from(rng),
        )  # fmt: skip

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one row for each class."""
        rows = [
            {
                "class": label, "n": one.n, "share": one.share, "level": one.level, "mean": one.mean, "sd": one.sd,
                "standardised": one.standardised, "standardised_se_delta": one.standardised_se.delta,
                "standardised_se_bootstrap": one.standardised_se.bootstrap, "threshold": one.threshold,
                "se_delta": one.se.delta, "se_bootstrap": one.se.bootstrap,
                "low": one.interval[0], "high": one.interval[1],
            }
            for label, one in self.classes.items()
        ]  # fmt: skip
        table = [{name: None if cell != cell else cell for name, cell in row.items()} for row in rows]
        write_csv(table, path, self.partial)
