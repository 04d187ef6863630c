"""`estimate`: a functional on data, with its standard errors and an interval."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.checks import intervals
from theorycheck.checks.bootstrapping import bootstrap_se, cautions_about, fitted, resample, scheme_from, warn
from theorycheck.checks.commands import DATA, command
from theorycheck.checks.counts import require_affordable, whole
from theorycheck.checks.hazards import hazards
from theorycheck.checks.intervals import Evidence
from theorycheck.checks.sample import bind
from theorycheck.errors import InputError
from theorycheck.language import graph, spelling
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Parameters
from theorycheck.results import Result
from theorycheck.sampling import rules, smoothing
from theorycheck.sampling.execution import Progress, Runner, seed_from
from theorycheck.sampling.experiments import cost
from theorycheck.sampling.resampling import Replicates, Resampler
from theorycheck.symbolic.rules import linearise


@dataclass(frozen=True)
class StandardErrors:
    delta: Array
    bootstrap: Array


@dataclass(frozen=True)
class Bandwidth:
    """The kernel estimate of the density of `quantity` at `place`. There is one width, or one for each class."""

    quantity: str
    place: str
    kernel: str
    width: Array


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Result):
    """`covariance` is the delta-method covariance of the estimates themselves, not multiplied by n.

    `influence` has a row for each row of the data that was used, in order; `rows` gives their positions.
    """

    formula: str
    labels: tuple[str, ...]
    n: int
    dropped: int
    value: Array
    se: StandardErrors
    covariance: Array
    interval: Array
    interval_kind: str
    level: float
    resamples: int
    scheme: str
    failures: dict[str, int]
    quantile_method: str | None
    bandwidths: tuple[Bandwidth, ...]
    seed: int
    partial: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    command: str
    influence: Array = field(repr=False)
    rows: Array = field(repr=False)
    replicates: Array = field(repr=False)


def smoothed_influence(outputs: Sequence[sp.Expr]) -> tuple[tuple[sp.Expr, ...], tuple[smoothing.Bandwidth, ...]]:
    """The influence functions with kernel estimates for their boundary terms."""
    return smoothing.smooth(tuple(linearise(output).influence for output in outputs))


def evidence_for(
    resampler: Resampler, estimate: Array, influence: Sequence[sp.Expr], found: Replicates
) -> list[Evidence]:
    """What the intervals need, for each entry. Without `influence`, the influence values are NaN."""
    original, n = resampler.original, resampler.n
    values = rules.at_observations(original, influence)[0] if influence else np.full((1, len(estimate)), np.nan)
    if influence and resampler.scheme.strata:
        # With the strata's sizes fixed, only variation within them counts.
        codes = original.codes(resampler.scheme.strata)[0][0]
        values = (
            values
            - np.array([np.bincount(codes, column) / np.maximum(np.bincount(codes), 1) for column in values.T]).T[codes]
        )
    kept, shrink = found.succeeded, np.sqrt(resampler.scheme.draws(n) / n)
    return [
        Evidence(
            estimate[i],
            values[:, i],
            found.values[kept, i],
            None if found.errors is None else found.errors[kept, i],
            shrink,
        )
        for i in range(len(estimate))
    ]


def _bandwidths(
    resampler: Resampler, used: Sequence[smoothing.Bandwidth], names: Mapping[sp.Expr, str]
) -> tuple[list[Bandwidth], list[str]]:
    found, cautions, batch = {}, [], resampler.original
    for one in used:
        quantity, place = (
            names.get(item) or spelling.describe(item, dict(names)) for item in (one.quantity, one.place)
        )
        with np.errstate(all="ignore"):
            width = batch.compact(one.width)[0]
            width = np.where(width <= float(smoothing.NO_SPREAD), 0.0, width)
            found[quantity, place, width.tobytes()] = Bandwidth(quantity, place, one.kernel, width[np.isfinite(width)])
            few = (batch.compact(one.tied) == 1).any()
            if not graph.has_copy(one.quantity, one.place):
                gaps = (batch.dense(one.quantity - one.place) / batch.dense(one.width))[0]
                few = np.bool_(len(np.unique(gaps[abs(gaps) <= 2])) < 5)
        if few:
            cautions.append(
                f"{quantity} has few distinct values near {place}, so the kernel estimate of its density, "
                "and the delta-method standard error, are unreliable."
            )
    return list(found.values()), list(dict.fromkeys(cautions))


def estimate(
    formula: Any,
    data: Any,
    *,
    interval: str = "percentile",
    level: float = 0.95,
    resamples: int | None = None,
    rng: Any = None,
    scheme: str = "ordinary",
    strata: str | Sequence[str] | None = None,
    m: int | None = None,
    where: Any = None,
    parameters: Parameters | None = None,
    quantile_method: str = "inverted_cdf",
    executor: Any = None,
    progress: Progress | None = None,
) -> Estimate:
    """Estimate a functional by T(Fₙ), with the delta-method standard error √(mean IF²/n) and a bootstrap one.

    Parameters
    ----------
    formula : str or SymPy expression
    data : mapping of columns, data frame, path, or "pima"
        Rows that lack a value in a column that is used are dropped and counted.
    interval : {"percentile", "wald", "basic", "bca", "studentized"}
    level : float
    resamples : int, optional
        By default 2,000, and down to 200 where that would take long. 0 skips the bootstrap.
    rng : int or numpy.random.Generator, optional
    scheme : {"ordinary", "stratified", "bayesian", "smoothed", "m-out-of-n"}
    strata, m
        The columns to stratify by, and the size of an m-out-of-n resample (by default n^(2/3)).
    where : str, optional
        A condition that selects rows. It is applied once, not in each resample.
    parameters : mapping, optional
    quantile_method : str
        One of NumPy's. The default is the left-continuous inverse of the empirical distribution function.
    executor : Dask client or concurrent.futures executor, optional
    progress : callable, optional
        Called with a label, the chunks done and their total.

    Examples
    --------
    >>> estimate("var(x)", {"x": [1, 2, 3, 4, 5]}, resamples=0).se.delta.round(4)
    array([0.7483])
    """
    kind, seed, plan = intervals.require(interval, level), seed_from(rng), scheme_from(scheme, strata, m)
    sample = bind(formula, data, where, parameters, [column.name for column in plan.strata])
    n, labels = len(sample.rows), sample.formula.labels
    count = (
        int(np.clip(3e10 / cost(sample.outputs, n), 200, 2000))
        if resamples is None
        else whole("resamples", resamples, 0)
    )
    require_affordable(max(count, 1) * cost(sample.outputs, n) / 30)
    if not count and kind not in ("wald", "percentile"):
        raise InputError(f"The {kind} interval needs resamples. Leave out --resamples 0, or use --interval wald.")
    kind = kind if count else "wald"
    influence, used = smoothed_influence(sample.outputs)
    resampler, value = fitted(sample, plan, quantile_method, influence if kind == "studentized" else ())
    runner = Runner(executor, progress)
    found = resample(resampler, value, count, seed, runner)
    evidence = evidence_for(resampler, value, influence, found)
    kept = np.column_stack([one.replicates for one in evidence])
    resampled = bootstrap_se(kept, evidence[0].shrink)
    values = np.column_stack([one.influence for one in evidence])
    # On constant data the formula for sd(X) is 0/0, and a density is infinite; nothing varies, so the influence is 0.
    constant = (resampled == 0) if count else np.full(len(value), all(np.ptp(c) == 0 for c in sample.columns.values()))
    values[~np.isfinite(values)] = np.nan
    values[:, constant & ~(np.std(values, axis=0) > 1e-50 + 2e-14 * abs(value))] = 0.0
    evidence = [
        Evidence(one.estimate, column, one.replicates, one.errors, one.shrink)
        for one, column in zip(evidence, values.T)
    ]
    delta = np.array([one.se for one in evidence])
    bandwidths, cautions = _bandwidths(resampler, used, sample.formula.names)
    cautions = [
        *sample.formula.warnings,
        *hazards(sample, resampler.original, isinstance(formula, str)),
        *cautions_about(resampler, value, found, resampled, labels),
        *cautions,
    ]
    for label, first, second, size, output in zip(labels, delta, resampled, abs(value), sample.outputs):
        if first == 0 and not count and graph.parts_in(output):
            cautions.append(
                f"The influence values of {label} do not vary: the data are degenerate, and a standard error of 0 "
                "does not mean certainty."
            )
        elif not np.isfinite(first):
            cautions.append(
                f"The influence values of {label} are undefined on these data, so there is no delta-method "
                "standard error."
            )
        elif max(first, second) > 1.5 * min(first, second) + 1e-12 * size and len(kept) >= 100:
            cautions.append(
                f"The two standard errors of {label} differ by more than half. The sample may be too small or "
                "too tied for the limit theorem, or the functional near a non-regular point."
            )
    ends = [intervals.interval(kind, level, one) for one in evidence]
    cautions = list(dict.fromkeys(cautions + [warning for _, warning in ends if warning]))
    warn(cautions)
    in_order = np.empty_like(values)
    in_order[resampler.order] = values
    has_quantile = any(isinstance(node, graph.Quantile) for node in graph.nodes(*sample.outputs))
    options = {
        "data": data if isinstance(data, str | os.PathLike) else DATA,
        "where": where if isinstance(where, str) else None,
        "set": parameters,
        "interval": kind,
        "level": None if level == 0.95 else level,
        "resamples": count,
        "scheme": None if plan.name == "ordinary" else plan.name,
        "strata": [c.name for c in plan.strata],
        "m": m,
        "quantile_method": None if quantile_method == "inverted_cdf" else quantile_method,
        "seed": seed,
    }
    return Estimate(
        formula=sample.formula.text,
        labels=labels,
        n=n,
        dropped=sample.dropped,
        value=value,
        se=StandardErrors(delta, resampled),
        covariance=np.atleast_2d(np.cov(values.T, ddof=0)) / n,
        interval=np.array([pair for pair, _ in ends]),
        interval_kind=kind,
        level=float(level),
        resamples=len(found.values),
        scheme=plan.name,
        failures=dict(found.failures),
        quantile_method=quantile_method if has_quantile else None,
        bandwidths=tuple(bandwidths),
        seed=seed,
        partial=runner.interrupted,
        warnings=tuple(cautions),
        notes=sample.notes,
        command=command("estimate", sample.formula.text, **options),
        influence=in_order,
        rows=sample.rows,
        replicates=kept,
    )
