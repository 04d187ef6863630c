"""What a simulation shows without a normal limit to compare with: the rate, a χ² limit, and whether the bootstrap
works.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from theorycheck.exact.limit_laws import Limit
from theorycheck.language.arithmetic import Array
from theorycheck.results import Check, Verdict
from theorycheck.sampling.execution import stream
from theorycheck.simulation.equivalence import KOLMOGOROV_NOISE, Z
from theorycheck.simulation.ladder import LIMIT, Rung, Size, finite_rows, kolmogorov

# The Kolmogorov distance within which two distributions count as the same, beyond what sampling noise explains.
_CLOSE = 0.06
# The mean Kolmogorov distance between samples of sizes m and n from one law is this times √(1/m + 1/n).
_MEAN_NOISE = 0.87
# A distance that falls by less than this share of itself along the ladder is stuck.
_STUCK = 0.25


@dataclass(frozen=True)
class Rate:
    """The estimator's interquartile range shrinks like n^(−exponent); a regular functional has ½. NaN if it is 0."""

    exponent: Array
    se: Array


def rate(sizes: Sequence[Size]) -> Rate | None:
    if len(sizes) < 2:
        return None
    x = np.log([size.n for size in sizes])
    weights = (x - x.mean()) / np.sum((x - x.mean()) ** 2)
    with np.errstate(all="ignore"):
        logs = np.log([size.robust_variance.value / size.n for size in sizes]) / 2
        errors = np.array([size.robust_variance.se / size.robust_variance.value for size in sizes]) / 2
        return Rate(np.where(np.isfinite(logs).all(axis=0), -weights @ logs, np.nan), np.sqrt(weights**2 @ errors**2))


def other_limit(limit: Limit, rungs: Sequence[Rung], value: Array) -> Check:
    reference = limit.sample(stream(rungs[0].seed, LIMIT), 400_000)
    samples = [rung.n**limit.exponent * (rung.values()[:, limit.entry] - value[limit.entry]) for rung in rungs]
    distances, noise = (
        [kolmogorov(sample, reference) for sample in samples],
        KOLMOGOROV_NOISE / np.sqrt(len(samples[-1])),
    )
    verdict: Verdict = "inconclusive"
    if distances[-1] + noise <= _CLOSE + 0.02:
        verdict = "confirmed"
    elif len(rungs) > 1 and distances[-1] - 2 * noise > _CLOSE and distances[0] - distances[-1] < 1.5 * noise:
        # Under a heavy tail the distance falls very slowly, so any fall beyond the noise saves the limit.
        verdict = "refuted"
    listed, ns = ", ".join(f"{d:.3f}" for d in distances), ", ".join(str(rung.n) for rung in rungs)
    return Check(
        "second-order limit" if limit.rate == "n" else "limit",
        verdict,
        f"The Kolmogorov distance from {limit.rate}·(Tₙ − T) to {str(limit).partition(', where')[0]} "
        f"is {listed} at n = {ns}.",
    )


def bootstrap_law(rungs: Sequence[Rung], value: Array, entry: int, exponent: float, scheme: str) -> Check:
    """Compare each data set's bootstrap distribution of the scaled error with the true one."""
    means, errors, noise = [], [], 0.0
    for rung in rungs:
        truth, distances = rung.n**exponent * (rung.values()[:, entry] - value[entry]), []
        for one in rung.datasets:
            pivots = one.draws**exponent * (finite_rows(one.replicates.values)[:, entry] - one.estimate[entry])
            if len(pivots) >= 20:
                distances.append(kolmogorov(pivots, truth))
                noise = _MEAN_NOISE * np.sqrt(1 / len(pivots) + 1 / len(truth))
        if len(distances) < 10:
            return Check(
                "bootstrap", "inconclusive", "Too few data sets could be resampled to judge the bootstrap.", "bootstrap"
            )
        means.append(np.mean(distances))
        errors.append(np.std(distances, ddof=1) / np.sqrt(len(distances)))
    listed, ns = ", ".join(f"{mean:.2f}" for mean in means), ", ".join(str(rung.n) for rung in rungs)
    figures = (
        f"The mean Kolmogorov distance from the {scheme} bootstrap's distribution to the true one is {listed} at "
        f"n = {ns} (noise alone gives {noise:.2f})"
    )
    falling = means[0] - means[-1] > Z * np.hypot(errors[0], errors[-1])
    if means[-1] + Z * errors[-1] <= noise + _CLOSE or (falling and means[-1] <= noise + 2 * _CLOSE):
        return Check(
            "bootstrap", "confirmed", f"{figures}: it {'is closing in' if falling else 'is close'}.", "bootstrap"
        )
    stuck = means[0] - means[-1] + Z * np.hypot(errors[0], errors[-1]) < _STUCK * means[-1]
    if len(rungs) > 1 and stuck and means[-1] - Z * errors[-1] > noise + _CLOSE:
        return Check("bootstrap", "refuted", f"{figures}: this bootstrap fails.", "bootstrap")
    trend = "it is falling, but not yet close" if falling else "neither close nor clearly stuck"
    return Check("bootstrap", "inconclusive", f"{figures}: {trend}.", "bootstrap")
