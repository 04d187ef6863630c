"""`bootstrap`: a functional on data and on its resamples, with warnings about what the data make doubtful."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.checks.counts import require_affordable, whole
from theorycheck.checks.hazards import hazards, miscoded_outcome
from theorycheck.checks.sample import Sample, bind
from theorycheck.checks.separation import separation_in
from theorycheck.errors import DegenerateDataWarning, InputError
from theorycheck.language import graph, spelling
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Parameters
from theorycheck.results import Result
from theorycheck.sampling import pairs, quantiles, rules
from theorycheck.sampling.execution import Runner, seed_from
from theorycheck.sampling.resampling import Replicates, Resampler, Scheme, smoothing_noise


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


def fitted(sample: Sample, scheme: Scheme, method: str, influence: tuple[sp.Expr, ...] = ()) -> tuple[Resampler, Array]:
    quantiles.require_method(method)
    if scheme.name == "smoothed" and scheme.noise is None:
        scheme = Scheme("smoothed", noise=smoothing_noise(sample.outputs, sample.columns, sample.measured))
    resampler = Resampler(sample.outputs, sample.columns, scheme, method, influence)
    batch = resampler.fit(scrutinised=True)
    values = rules.evaluate(batch, sample.outputs)
    with np.errstate(all="ignore"):
        for root in (node for node in graph.nodes(*sample.outputs) if isinstance(node, graph.Root)):
            lost = np.isnan(values).any() and np.isnan(batch.values[root.outputs[0]]).any()
            if reason := (lost and miscoded_outcome(root, batch)) or separation_in(root, batch):
                raise InputError(reason)
    for cause in rules.failures(batch, values):
        parts = (part for node in graph.nodes(*sample.outputs) for part in node.outputs)
        first = next((part for part in parts if np.isnan(batch.values.get(part, 0.0)).all()), None)
        place = "" if first is None else f", in {spelling.describe(first)}"
        remedy = {
            rules.NO_ROOT: "Check that a root exists, that no scale is 0 and that no regressors are collinear, or "
            "give start=",
            pairs.CANCELLED: "Centre the variables, or leave out extreme rows with --where",
        }.get(cause, "Check the data, or select rows with --where")
        fails = "cannot be computed" if cause == pairs.CANCELLED else "is undefined"
        raise InputError(f"The functional {fails} on these data because of {cause}{place}. {remedy}.")
    for name, first_root, second_root in batch.rival_roots:
        shown = [", ".join(f"{x:.5g}" for x in root) for root in (first_root, second_root)]
        raise InputError(
            f"The root of {name} is not unique on these data: ({shown[0]}) and ({shown[1]}) both solve it. "
            "Choose one with start=."
        )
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


def cautions_about(
    resampler: Resampler, value: Array, found: Replicates, se: Array, labels: Sequence[str]
) -> list[str]:
    cautions = list(resampler.original.cautions)
    if failed := found.failures.total():
        causes = "; ".join(f"{count} from {cause}" for cause, count in found.failures.most_common())
        cautions.append(
            f"{failed} of {len(found.values)} resamples ({failed / len(found.values):.1%}) failed and are "
            f"left out: {causes}."
        )
    for label, column in zip(labels, found.values.T):
        counts = {"+∞": np.isposinf(column).sum(), "−∞": np.isneginf(column).sum()}
        if tails := " and ".join(f"{sign} in {count}" for sign, count in counts.items() if count):
            cautions.append(
                f"The value of {label} is infinite in some resamples ({tails} of {len(column)}), as when a cell is "
                "empty or a regression is separated. They count in the tails of a bootstrap interval, but the "
                "bootstrap standard error leaves them out and is too small."
            )
    still = (se == 0) & ~np.isinf(found.values).any(axis=0)
    fixed = [label for label, one, expr in zip(labels, still, resampler.outputs) if one and graph.parts_in(expr)]
    if fixed:
        cautions.append(
            f"Every resample gives the same {', '.join(fixed)}: the data are degenerate, and a standard error "
            "of 0 does not mean certainty."
        )
    kept = found.values[found.succeeded]
    one_side = np.maximum((kept < value).sum(axis=0), (kept > value).sum(axis=0))
    if len(kept) >= 100 and (aside := np.flatnonzero(one_side > 0.9 * len(kept))).size:
        noise = " Noise breaks ties, so on tied data use the ordinary scheme." * (resampler.scheme.name == "smoothed")
        which = ", ".join(labels[i] for i in aside.tolist())
        cautions.append(
            f"Over 90% of the resamples fall on one side of the estimate of {which}. "
            f"Their bias exceeds their spread, so bootstrap intervals are unreliable.{noise}"
        )
    return cautions


def scheme_from(name: str, strata: str | Sequence[str] | None, m: int | None) -> Scheme:
    columns = [strata] if isinstance(strata, str) else list(strata or ())
    name = (
        "stratified"
        if columns and name == "ordinary"
        else "m-out-of-n"
        if m is not None and name == "ordinary"
        else name
    )
    return Scheme(name, tuple(map(graph.Variable, columns)), None if m is None else whole("m", m, 2, 10**9))


def warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, DegenerateDataWarning, stacklevel=3)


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
) -> Bootstrap:
    """Resample the rows of the data, and evaluate the functional on each resample. Arguments are as in `estimate`.

    Examples
    --------
    >>> found = bootstrap("mean(x)", {"x": [1, 2, 3, 6]}, resamples=2000, rng=1)
    >>> found.replicates.shape
    (2000, 1)
    """
    resamples, seed, plan = whole("resamples", resamples, 2), seed_from(rng), scheme_from(scheme, strata, m)
    sample = bind(formula, data, where, parameters, [column.name for column in plan.strata])
    require_affordable(resamples * len(sample.rows))
    resampler, value = fitted(sample, plan, quantile_method)
    runner = Runner(executor)
    found = resample(resampler, value, resamples, seed, runner)
    kept = found.values[found.succeeded]
    se = bootstrap_se(kept, np.sqrt(plan.draws(resampler.n) / resampler.n))
    cautions = [
        *sample.formula.warnings,
        *hazards(sample, resampler.original, isinstance(formula, str)),
        *cautions_about(resampler, value, found, se, sample.formula.labels),
    ]
    warn(cautions)
    return Bootstrap(
        formula=sample.formula.text,
        labels=sample.formula.labels,
        n=resampler.n,
        dropped=sample.dropped,
        value=value,
        se=se,
        resamples=len(found.values),
        scheme=plan.name,
        failures=dict(found.failures),
        seed=seed,
        partial=runner.interrupted,
        warnings=tuple(cautions),
        replicates=kept,
    )
