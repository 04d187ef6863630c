"""Confidence intervals. BCa's acceleration and the studentised pivot come from influence values, not a jackknife.

See Davison and Hinkley (1997), Bootstrap Methods and their Application, chapter 5; BCa is from Efron (1987).
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy import special

from theorycheck.designs import Design
from theorycheck.errors import InputError, choice
from theorycheck.language.arithmetic import Array

KINDS = ("wald", "percentile", "basic", "bca", "studentized")


def require(kind: str, level: float) -> str:
    """The kind as it is spelled here."""
    spelled = str(kind).lower().replace("studentised", "studentized")
    choice("interval called", spelled, KINDS)
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"The confidence level must lie between 0 and 1, such as 0.95, but it is {level}.")
    return spelled


def require_for(design: Design, kind: str) -> None:
    if kind in design.refused:
        usable = [other for other in KINDS if other not in design.refused]
        need = "a standard error within each resample" if kind == "studentized" else "independent influence values"
        raise InputError(
            f"The {kind} interval needs {need}, which the {design.name} design does not give. "
            f"Use one of {', '.join(usable)}."
        )


def _quantiles(values: Array, levels: Array) -> Array:
    """Linearly interpolated quantiles. One that would lean on an infinite value is infinite."""
    low, high = (np.quantile(values, levels, method=side) for side in ("lower", "higher"))
    finite = values[np.isfinite(values)]
    between = np.quantile(np.clip(values, finite.min(), finite.max()), levels) if finite.size else low
    return np.where(np.isinf(low), low, np.where(np.isinf(high), high, between))


@dataclass(frozen=True)
class Evidence:
    """One entry's estimate, delta-method standard error, skewness and successful resamples.

    Some resamples may be infinite. `errors` are the resamples' own standard errors. `shrink` is √(m/n), which takes
    the deviations of resamples of size m to the scale of the sample.
    """

    estimate: float
    se: float
    skewness: float
    replicates: Array
    errors: Array | None = None
    shrink: float = 1.0
    degrees_of_freedom: int | None = None

    def quantiles(self, levels: Array) -> Array:
        found = _quantiles(self.replicates, levels)
        return found if self.shrink == 1 else self.estimate + self.shrink * (found - self.estimate)


def interval(kind: str, level: float, evidence: Evidence) -> tuple[Array, str]:
    """The interval, and a warning if a simpler kind had to stand in for it."""
    tails, estimate, replicates = np.array([1 - level, 1 + level]) / 2, evidence.estimate, evidence.replicates

    # Student's t widens every kind of interval, through the tails that give the same normal scores.
    scores = (
        special.stdtrit(evidence.degrees_of_freedom, tails) if evidence.degrees_of_freedom else special.ndtri(tails)
    )
    tails = special.ndtr(scores) if evidence.degrees_of_freedom else tails

    def instead(reason: str, other: str = "percentile") -> tuple[Array, str]:
        return interval(other, level, evidence)[
            0
        ], f"The {kind} interval cannot be formed: {reason}. The {other} interval is given instead."

    if len(replicates) < 2 and not np.isfinite(evidence.se):
        return np.array(
            [-np.inf, np.inf]
        ), "Neither the delta method nor the bootstrap gave a standard error, so the interval is unbounded."
    if kind == "wald":
        return (
            (estimate + scores * evidence.se, "")
            if np.isfinite(evidence.se)
            else instead("the delta method gives no standard error")
        )
    if len(replicates) < 2:
        return instead("the resamples failed", "wald")
    if kind in ("percentile", "basic"):
        ends = evidence.quantiles(tails)
        if kind == "basic" and np.isinf(ends).any():
            return instead("an infinite limit would be reflected to the wrong side")
        return (ends if kind == "percentile" else 2 * estimate - ends[::-1]), ""
    infinite = np.isinf(replicates)
    span = 0.0 if infinite.all() else np.ptp(replicates[~infinite])
    if not evidence.se > 1e-50 * span or not span:
        return instead("the resamples or the influence values do not vary")
    if kind == "bca":
        # Ties count half, so that a median with many ties is not taken to be biased.
        bias = special.ndtri((np.mean(replicates < estimate) + np.mean(replicates <= estimate)) / 2)
        acceleration, shifted = evidence.skewness / 6, bias + scores
        if not np.isfinite(bias) or (acceleration * shifted >= 1).any():
            return instead("the estimate lies at the edge of its resamples")
        return evidence.quantiles(special.ndtr(bias + shifted / (1 - acceleration * shifted))), ""
    assert evidence.errors is not None
    with np.errstate(all="ignore"):
        errors = np.where(evidence.errors > 1e-12 * evidence.se, evidence.errors, 0.0)
        pivots = np.where(replicates == estimate, 0.0, (replicates - estimate) / errors)
        pivots = np.where(infinite, replicates, pivots)
        defined = pivots[~np.isnan(pivots)]
        ends = _quantiles(defined, tails[::-1]) if 2 * len(defined) > len(pivots) else np.full(2, np.nan)
    if np.isfinite(ends).all():
        return estimate - evidence.se * ends, ""
    return instead(f"too many resamples {'are infinite or ' if infinite.any() else ''}have a standard error of 0")
