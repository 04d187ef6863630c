"""How often each kind of interval covers the true value, with resamples nested inside simulated data sets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sympy as sp

from theorycheck.estimation import intervals
from theorycheck.estimation.estimates import evidence_for, influence_values
from theorycheck.language.arithmetic import Array
from theorycheck.sampling import plug_in
from theorycheck.sampling.execution import Runner, stream
from theorycheck.sampling.experiments import FormulaExperiment
from theorycheck.simulation.ladder import COVERAGE


@dataclass(frozen=True)
class Coverage:
    """Figures for each entry. `failed` data sets had no estimate; in `fallbacks` a simpler interval stood in."""

    n: int
    interval: str
    level: float
    coverage: Array
    coverage_se: Array
    length: Array
    length_se: Array
    datasets: int
    resamples: int
    failed: int
    fallbacks: int


@dataclass(frozen=True)
class CoverageStudy:
    experiment: FormulaExperiment
    influence: tuple[sp.Expr, ...]
    kinds: tuple[str, ...]
    level: float
    resamples: int
    seed: int

    def one(self, n: int, index: int) -> Array:
        """[kind, entry, (low, high, fell back)] on one data set."""
        path = (COVERAGE, n, index)
        studentised = self.influence if "studentized" in self.kinds else ()
        resampler = self.experiment.resampler(n, stream(self.seed, *path), studentised)
        result = np.full((len(self.kinds), self.experiment.width, 3), np.nan)
        estimate = plug_in.evaluate(resampler.original, resampler.outputs)[0]
        if np.isfinite(estimate).all():
            count = 0 if self.kinds == ("wald",) else self.resamples
            replicates = resampler.run(count, self.seed, *path, tails=True)
            needs_influence = set(self.kinds) - {"percentile", "basic"}
            values = influence_values(resampler, self.influence if needs_influence else ())
            for entry, evidence in enumerate(evidence_for(resampler, estimate, values, replicates)[1]):
                for k, kind in enumerate(self.kinds):
                    ends, warning = intervals.interval(kind, self.level, evidence)
                    result[k, entry] = *ends, bool(warning)
        return result

    def several(self, n: int, indices: range) -> Array:
        return np.array([self.one(n, index) for index in indices])

    def run(self, runner: Runner, n: int, datasets: int, truth: Array) -> list[Coverage]:
        step = max(1, min(8, 10**7 // (n * self.resamples)))
        tasks = [
            partial(self.several, n, range(start, min(start + step, datasets))) for start in range(0, datasets, step)
        ]
        pieces = runner.run(tasks, f"coverage, n = {n}", len(tasks))
        found = np.concatenate(pieces) if pieces else np.zeros((0, 1, 1, 3))
        usable = found[~np.isnan(found[:, 0, 0, 0])]
        if (count := len(usable)) < 2:
            return []
        lengths = usable[..., 1] - usable[..., 0]
        # An interval for a proportion often ends just on the truth, and rounding must not decide whether it covers.
        slack = 1e-13 * abs(truth) + 1e-6 * np.nan_to_num(np.median(lengths, axis=0), posinf=0.0)
        covered = (usable[..., 0] <= truth + slack) & (truth - slack <= usable[..., 1])
        # Where some interval is unbounded, the mean length is infinite and has no standard error.
        bounded = np.where(np.isfinite(lengths), lengths, np.nan)
        return [
            Coverage(
                n=n,
                interval=kind,
                level=self.level,
                coverage=covered[:, k].mean(axis=0),
                coverage_se=covered[:, k].std(axis=0) / np.sqrt(count),
                length=lengths[:, k].mean(axis=0),
                length_se=bounded[:, k].std(axis=0, ddof=1) / np.sqrt(count),
                datasets=count,
                resamples=0 if kind == "wald" else self.resamples,
                failed=len(found) - count,
                fallbacks=int(usable[:, k, :, 2].any(axis=1).sum()),
            )
            for k, kind in enumerate(self.kinds)
        ]


def coverages(
    study: CoverageStudy, runner: Runner, ns: Sequence[int], truth: Array, datasets: int | None, fixed: bool
) -> list[Coverage]:
    """By default the studentised interval, which costs a standard error for each resample, gets a smaller study."""
    plans = [(study, datasets or 1000)]
    if "studentized" in study.kinds and not fixed:
        others = tuple(kind for kind in study.kinds if kind != "studentized")
        plans = [(replace(study, kinds=others), datasets or 1000)] if others else []
        plans.append((replace(study, kinds=("studentized",), resamples=199), datasets or 250))
    found = []
    for n in ns:
        # Without a number from the user, a slow formula gets fewer data sets.
        slowness = 1 if datasets else max(1.0, study.experiment.cost(ns[-1]) / 4e5)
        found += [
            row
            for plan, count in plans
            for row in plan.run(runner, n, max(min(count, 50), int(count / slowness)), truth)
        ]
    return found
