"""Estimators outside the language: a Python function, a sampler, and a claim."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from theorycheck.errors import InputError
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Parameters, Setting, parameters_from
from theorycheck.laws import Law, read_law
from theorycheck.results import Check, Verdict
from theorycheck.sampling.execution import stream
from theorycheck.sampling.experiments import PythonExperiment
from theorycheck.simulation.ladder import LIMIT

# A claimed influence function's mean, in standard errors from 0: chance exceeds the first once in 16,000 runs.
_CENTRED, _OFF_CENTRE = 4, 6


@dataclass(frozen=True)
class PythonClaim:
    """A Python estimator's experiment, its law in words, the claimed covariance, and the checks that need no ladder."""

    experiment: PythonExperiment
    law: str
    covariance: Array
    checks: tuple[Check, ...] = ()


@dataclass(frozen=True)
class _Sampler:
    """A law as text gives a dict of columns, or an array if it has one variable."""

    source: Any

    def __call__(self, rng: np.random.Generator, n: int) -> Any:
        if isinstance(self.source, Law):
            columns = {variable.name: np.array(column) for variable, column in self.source.sample(rng, (n,)).items()}
            return columns if len(columns) > 1 else columns.popitem()[1]
        if hasattr(self.source, "rvs"):
            return self.source.rvs(size=n, random_state=rng)
        return self.source.sample(n, rng=rng)


def _sampler(law: Any, parameters: Parameters | None) -> tuple[Any, str]:
    setting = Setting(parameters_from(parameters))
    source = read_law(law, setting) if isinstance(law, str) else law
    if isinstance(source, Law) and source.design:
        raise InputError("A law with fixed, clusters or lag needs a formula. A Python estimator gets independent rows.")
    source = source.validated() if isinstance(source, Law) else source
    setting.refuse_unused()
    if isinstance(source, Law):
        return _Sampler(source), str(source)
    if hasattr(law, "rvs") or hasattr(law, "icdf"):
        arguments = [
            *map(str, getattr(law, "args", ())),
            *(f"{key}={value}" for key, value in getattr(law, "kwds", {}).items()),
        ]
        return _Sampler(
            law
        ), f"{getattr(getattr(law, 'dist', law), 'name', type(law).__name__)}({', '.join(arguments)})"
    if not callable(law):
        raise InputError(
            "The law of a Python estimator is text, a frozen scipy.stats distribution, or a function sampler(rng, n)."
        )
    return law, getattr(law, "__name__", "a sampler")


def _claimed(variance: Any, width: int) -> Array:
    try:
        matrix = np.atleast_2d(np.asarray(variance, dtype=float))
    except (TypeError, ValueError):
        matrix = np.zeros((0, 0))
    if matrix.shape != (width, width) or not np.isfinite(matrix).all() or not (np.diag(matrix) > 0).all():
        wanted = "a positive number" if width == 1 else f"a {width}×{width} covariance matrix"
        raise InputError(f"variance= must be {wanted}: the variance of the limit of √n·(estimate − truth).")
    return matrix


def _is_centred_by_hand(experiment: PythonExperiment, rng: np.random.Generator) -> bool:
    """Whether the values' mean is within a tenth of its standard error in six samples, which chance does not do."""
    samples = (experiment.influence_values(experiment.sample(rng, 5000)) for _ in range(6))
    return all((abs(values.sum(axis=0)) <= 0.1 * np.sqrt((values**2).sum(axis=0))).all() for values in samples)


def python_experiment(
    estimator: Any, law: Any, variance: Any, influence: Any, parameters: Parameters | None, seed: int
) -> PythonClaim:
    if variance is None and influence is None:
        raise InputError(
            "Nothing can be derived from a Python function, so give the claim to judge: variance= or influence=."
        )
    if influence is not None and not callable(influence):
        raise InputError("influence= must be a function from a sample to the influence value of each observation.")
    sampler, described = _sampler(law, parameters)
    experiment, rng = PythonExperiment(estimator, sampler, 1, influence), stream(seed, LIMIT)
    step = "sampler(rng, n)"
    try:
        sample, step = experiment.sample(rng, 1000), "estimator(sample)"
        experiment = replace(experiment, width=np.asarray(estimator(sample), dtype=float).size)
        step = "influence(sample)"
        values = experiment.influence_values(experiment.sample(rng, 400_000)) if influence else None
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{step} failed on a trial run with {type(error).__name__}: {error}") from error
    if values is None:
        return PythonClaim(experiment, described, _claimed(variance, experiment.width))
    if not np.isfinite(values).all() or not (values.std(axis=0) > 0).all():
        raise InputError("influence(sample) must give finite values that vary.")
    if _is_centred_by_hand(experiment, rng):
        raise InputError(
            "influence(sample) sums to 0 in every sample, so it seems to use the sample's own estimates. Write it with "
            "the law's true values, as in lambda x: x - 3 for a mean of 3, or claim variance= instead."
        )
    implied = np.atleast_2d(np.cov(values.T))
    score = float(np.max(abs(values.mean(axis=0)) / values.std(axis=0)) * np.sqrt(len(values)))
    evidence = (
        f"The mean of the claimed influence function is {score:.1f} standard errors from 0, on {len(values):,} draws."
    )
    verdict: Verdict = "confirmed" if score <= _CENTRED else "refuted" if score > _OFF_CENTRE else "inconclusive"
    covariance = implied if variance is None else _claimed(variance, experiment.width)
    return PythonClaim(experiment, described, covariance, (Check("mean zero", verdict, evidence),))
