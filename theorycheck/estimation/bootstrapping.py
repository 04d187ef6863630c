"""`bootstrap`: a functional on data and on its resamples, with warnings about what the data make doubtful."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.estimation import display, plots
from theorycheck.estimation.binding import Sample, bind
from theorycheck.estimation.cautions import about_resamples, by_labels, warn
from theorycheck.estimation.designing import options_from
from theorycheck.estimation.hazards import hazards, miscoded_outcome, without_repeats
from theorycheck.estimation.separation import separation_in
from theorycheck.estimation.summary import about_design
from theorycheck.language import graph, spelling
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Parameters
from theorycheck.limits import require_affordable, whole
from theorycheck.report.blocks import Block
from theorycheck.report.canvas import Picture
from theorycheck.results import Result
from theorycheck.sampling import pairs, plug_in, quantiles, smoothing
from theorycheck.sampling.execution import Runner, seed_from
from theorycheck.sampling.resampling import Replicates, Resampler, Scheme, scheme_from, scheme_of, smoothing_noise
from theorycheck.symbolic.derivatives import linearise


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Result):
    """`replicates` has a row for each resample that succeeded and a column for each entry; `failures` counts the
    rest. A replicate may be +∞ or −∞; `se` is that of the finite ones.
    """

    formula: str
    labels: tuple[str, ...]
    n: int
    dropped: int
    value: Array
    se: Array
    resamples: int
    scheme: str
    failures: dict[str, int]
    seed: int
    partial: bool
    warnings: tuple[str, ...]
    replicates: Array = field(repr=False)
    notes: tuple[str, ...] = ()

    def outline(self, full: bool = False) -> list[Block]:
        return display.bootstrap(self, full)

    def pictures(self) -> list[Picture]:
        return list(plots.bootstrap(self))


def smoothed_influence(outputs: Sequence[sp.Expr]) -> tuple[tuple[sp.Expr, ...], tuple[smoothing.Bandwidth, ...]]:
    """The influence functions with kernel estimates for their boundary terms."""
    return smoothing.smooth(tuple(linearise(output).influence for output in outputs))


def fitted(sample: Sample, scheme: Scheme, method: str, influence: tuple[sp.Expr, ...] = ()) -> tuple[Resampler, Array]:
    """The sample with every part evaluated, ready to be resampled by its own design if it has one."""
    quantiles.require_method(method)
    scheme = scheme if sample.design is None else scheme_of(sample.design)
    if scheme.name == "smoothed" and scheme.noise is None:
        scheme = Scheme("smoothed", noise=smoothing_noise(sample.outputs, sample.columns, sample.measured))
    resampler = Resampler(sample.outputs, sample.columns, scheme, method, influence, sample.curve)
    batch = resampler.fit(scrutinised=True)
    values = plug_in.evaluate(batch, sample.outputs)
    with np.errstate(all="ignore"):
        for root in (node for node in graph.closed_nodes(*sample.outputs) if isinstance(node, graph.Root)):
            lost = np.isnan(values).any() and np.isnan(batch.values[root.outputs[0]]).any()
            # An objective in one unknown is no regression, and its search has a better reason.
            if batch.faults and root.size == 1:
                break
            if reason := (lost and miscoded_outcome(root, batch)) or separation_in(root, batch):
                raise InputError(reason)
    for fault in batch.faults:
        raise InputError(fault)
    for cause in plug_in.failures(batch, values):
        if reason := without_repeats(sample.outputs, batch):
            raise InputError(reason)
        parts = (part for node in graph.nodes(*sample.outputs) for part in node.outputs)
        first = next((part for part in parts if np.isnan(batch.values.get(part, 0.0)).all()), None)
        place = "" if first is None else f", in {spelling.describe(first)}"
        remedy = {
            plug_in.NO_ROOT: "Check that a root exists, that no scale is 0 and that no regressors are collinear, or "
            "give start=",
            pairs.CANCELLED: "Centre the variables, or leave out extreme rows with --where",
        }.get(cause, "Check the data, or select rows with --where")
        if cause == plug_in.NO_ROOT and any(expr.has(op.LogRatio) for expr in graph.all_expressions(*sample.outputs)):
            place, remedy = "", "The survival curve never falls that far. Ask for an earlier quantile"
        fails = "cannot be computed" if cause == pairs.CANCELLED else "is undefined"
        raise InputError(f"The functional {fails} on these data because of {cause}{place}. {remedy}.")
    for name, first_root, second_root in batch.rival_roots:
        shown = [", ".join(f"{x:.5g}" for x in root) for root in (first_root, second_root)]
        raise InputError(
            f"The {'optimum' if name.startswith('argm') else 'root'} of {name} is not unique on these data: "
            f"({shown[0]}) and ({shown[1]}) both solve it. "
            "Choose one with start=."
        )
    if scheme.design.needs_influence:
        resampler.tune(smoothed_influence(sample.outputs)[0])
    return resampler, values[0]


def resample(resampler: Resampler, value: Array, count: int, seed: int, runner: Runner) -> Replicates:
    found = resampler.run(count, seed, runner=runner, tails=True)
    # Sums of equal values differ in their last bits with the order of summation, which is no variation.
    constant = ~(abs(found.values - value) > 2e-14 * abs(value)).any(axis=0)
    found.values[:, constant] = np.where(np.isnan(found.values), np.nan, value)[:, constant]
    return found


def bootstrap_se(replicates: Array, shrink: float) -> Array:
    """The standard deviation of each entry's finite replicates."""
    finite = (column[np.isfinite(column)] for column in replicates.T)
    return shrink * np.array([(column - column[0]).std(ddof=1) if len(column) > 1 else np.nan for column in finite])


def bootstrap(
    formula: Any,
    data: Any,
    *,
    resamples: int = 9999,
    rng: Any = None,
    scheme: str = "ordinary",
    strata: str | Sequence[str] | None = None,
    m: int | None = None,
    where: Any = None,
    parameters: Parameters | None = None,
    quantile_method: str = "inverted_cdf",
    executor: Any = None,
    counts: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    fpc: str | None = None,
    series: bool = False,
    lags: int | None = None,
    unpaired: bool = False,
) -> Bootstrap:
    """Resample the rows of the data, and evaluate the functional on each resample.

    Parameters
    ----------
    formula, data, resamples, rng, scheme, strata, m, where, parameters, quantile_method, executor
        As in `estimate`.
    counts, weights, cluster, fpc, series, lags, unpaired
        The design, as in `estimate`.

    Returns
    -------
    Bootstrap
        The `value`, the `replicates`, and their standard deviation `se`.

    References
    ----------
    Efron and Tibshirani (1993), An Introduction to the Bootstrap.

    Examples
    --------
    >>> found = bootstrap("mean(x)", {"x": [1, 2, 3, 6]}, resamples=2000, rng=1)
    >>> found.replicates.shape
    (2000, 1)
    """
    resamples, seed = whole("resamples", resamples, 2), seed_from(rng)
    options = options_from(
        scheme, m, strata, counts=counts, weights=weights, cluster=cluster, fpc=fpc, series=series, lags=lags,
        unpaired=unpaired,
    )  # fmt: skip
    plan = scheme_from(scheme, strata, m)
    sample = bind(formula, data, where, parameters, options)
    require_affordable(resamples * len(sample.rows))
    resampler, value = fitted(sample, plan, quantile_method)
    runner = Runner(executor)
    found = resample(resampler, value, resamples, seed, runner)
    kept = found.values[found.succeeded]
    se = bootstrap_se(kept, np.sqrt(plan.draws(resampler.size) / resampler.size))
    cautions = [
        *sample.formula.warnings,
        *hazards(sample, resampler, isinstance(formula, str)),
        *about_design(resampler),
        *about_resamples(resampler, value, found, se, by_labels(sample.formula.labels)),
    ]
    warn(cautions)
    return Bootstrap(
        formula=sample.formula.text,
        labels=sample.formula.labels,
        n=resampler.size,
        dropped=sample.dropped,
        value=value,
        se=se,
        resamples=len(found.values),
        scheme=resampler.scheme.name,
        failures=dict(found.failures),
        seed=seed,
        partial=runner.interrupted,
        warnings=tuple(cautions),
        replicates=kept,
        notes=sample.notes,
    )
