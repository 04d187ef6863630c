"""`estimate`: a functional on data, with its standard errors and an interval."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.commands import DATA, command, unless
from theorycheck.data import write_csv
from theorycheck.errors import InputError
from theorycheck.estimation import bands, display, intervals, plots
from theorycheck.estimation.bands import Band
from theorycheck.estimation.binding import Sample, bind, on_grid
from theorycheck.estimation.bootstrapping import bootstrap_se, fitted, resample, smoothed_influence
from theorycheck.estimation.cautions import Wording, about_errors, about_resamples, by_labels, once_for_a_curve, warn
from theorycheck.estimation.designing import options_from
from theorycheck.estimation.hazards import hazards
from theorycheck.estimation.intervals import Evidence
from theorycheck.estimation.summary import DesignSummary, about_design, summarised
from theorycheck.language import graph, spelling
from theorycheck.language.arithmetic import Array
from theorycheck.language.curves import grid_from
from theorycheck.language.formula import Parameters
from theorycheck.limits import require_affordable, whole
from theorycheck.report.blocks import Block
from theorycheck.report.canvas import Picture
from theorycheck.results import Result, jsonable
from theorycheck.sampling import smoothing
from theorycheck.sampling.execution import Progress, Runner, seed_from
from theorycheck.sampling.experiments import cost
from theorycheck.sampling.resampling import Replicates, Resampler, Scheme, scheme_from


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
    design: DesignSummary | None = None
    # For a curve: the name of its index, the points that the entries belong to, and the band for all of them at once.
    index: str | None = None
    grid: Array | None = None
    band: Band | None = None

    def to_csv(self, path: Any) -> None:
        """Write one row for each entry, or for each point of a curve."""
        table = []
        for j, label in enumerate(self.labels):
            row = {"entry": label} if self.grid is None else {str(self.index): self.grid[j]}
            row |= {"estimate": self.value[j], "se_delta": self.se.delta[j], "se_bootstrap": self.se.bootstrap[j]}
            row |= dict(zip(("low", "high"), self.interval[j]))
            table.append(jsonable(row | dict(zip(("band_low", "band_high"), self.band.limits[j] if self.band else ()))))
        write_csv(table, path, self.partial)

    def outline(self, full: bool = False) -> list[Block]:
        return display.estimate(self, full)

    def pictures(self) -> list[Picture]:
        if self.band is not None:
            return list(bands.pictures(self))
        return [*plots.bootstrap(self), *plots.influence_values(self)]


def influence_values(resampler: Resampler, influence: Sequence[sp.Expr]) -> Array:
    """[entry, row], in the resampler's order, less what the design holds fixed. NaN without `influence`."""
    original = resampler.original
    if not influence:
        return np.full((len(resampler.outputs), resampler.n), np.nan)
    values = resampler.influence_values(influence)
    with np.errstate(all="ignore"):
        values = resampler.scheme.design.centred(original.columns, values, original.weights)
    return np.where(np.isfinite(values), values, np.nan)


def evidence_for(
    resampler: Resampler, value: Array, influence: Array, found: Replicates
) -> tuple[Array, list[Evidence]]:
    """The delta-method covariance, and what the intervals need for each entry."""
    original, scheme, n, kept = resampler.original, resampler.scheme, resampler.size, found.succeeded
    terms = scheme.design.deviations(original.columns, influence, original.weights, n)
    covariance, shrink = terms @ terms.T, np.sqrt(scheme.draws(n) / n)
    errors = [None] * len(value) if found.errors is None else found.errors[kept].T
    with np.errstate(all="ignore"):
        skewness = scheme.design.skewness(original.columns, terms)
    each = zip(value, np.sqrt(np.diag(covariance)), skewness, found.values[kept].T, errors)
    return covariance, [Evidence(*entry, shrink, scheme.design.degrees_of_freedom) for entry in each]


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


@dataclass(frozen=True)
class Request:
    """What is to be estimated on a sample, and how. `resamples` is None where the user left it open."""

    scheme: Scheme
    seed: int
    resamples: int | None = None
    interval: str = "percentile"
    level: float = 0.95
    quantile_method: str = "inverted_cdf"
    # Whether the formula came as text, in which its author can be seen to have chosen a class.
    typed: bool = True


def _with_resamples(request: Request, sample: Sample) -> tuple[int, str]:
    """How many resamples to take, and the kind of interval that they allow."""
    each, kind = cost(sample.curve or sample.outputs, len(sample.rows)), request.interval
    count = (
        int(np.clip(3e10 / each, 200, 2000)) if request.resamples is None else whole("resamples", request.resamples, 0)
    )
    require_affordable(max(count, 1) * each / 30)
    if not count and kind not in ("wald", "percentile"):
        raise InputError(f"The {kind} interval needs resamples. Leave out --resamples 0, or use --interval wald.")
    return count, kind if count else "wald"


def estimate_on(sample: Sample, request: Request, runner: Runner, words: Wording) -> Estimate:
    count, kind = _with_resamples(request, sample)
    intervals.require_for(sample.design or request.scheme.design, kind)
    influence, used = smoothed_influence(sample.outputs)
    studentised = influence if kind == "studentized" else ()
    resampler, value = fitted(sample, request.scheme, request.quantile_method, studentised)
    found = resample(resampler, value, count, request.seed, runner)
    kept, n = found.values[found.succeeded], resampler.size
    resampled = bootstrap_se(kept, np.sqrt(request.scheme.draws(n) / n))

    values = influence_values(resampler, influence)
    # On constant data the formula for sd(X) is 0/0, and a density is infinite; nothing varies, so the influence is 0.
    constant = (resampled == 0) if count else all(np.ptp(column) == 0 for column in sample.columns.values())
    values[constant & ~(np.std(values, axis=1) > 1e-50 + 2e-14 * abs(value))] = 0.0
    covariance, evidence = evidence_for(resampler, value, values, found)
    delta, ends = np.sqrt(np.diag(covariance)), [intervals.interval(kind, request.level, one) for one in evidence]

    bandwidths, about_densities = _bandwidths(resampler, used, sample.formula.names)
    cautions = [
        *sample.formula.warnings,
        *hazards(sample, resampler, request.typed),
        *about_design(resampler, values),
        *about_resamples(resampler, value, found, resampled, words),
        *about_densities,
        *about_errors(resampler, value, found, delta, resampled, words),
        *(warning for _, warning in ends if warning),
    ]
    has_quantile = any(isinstance(node, graph.Quantile) for node in graph.nodes(*sample.outputs))
    return Estimate(
        formula=sample.formula.text,
        labels=sample.formula.labels,
        n=n,
        dropped=sample.dropped,
        value=value,
        se=StandardErrors(delta, resampled),
        covariance=covariance,
        interval=np.array([pair for pair, _ in ends]),
        interval_kind=kind,
        level=float(request.level),
        resamples=len(found.values),
        scheme=resampler.scheme.name,
        failures=dict(found.failures),
        quantile_method=request.quantile_method if has_quantile else None,
        bandwidths=tuple(bandwidths),
        seed=request.seed,
        partial=runner.interrupted,
        warnings=tuple(dict.fromkeys(cautions)),
        notes=sample.notes,
        command="",
        influence=values.T[np.argsort(resampler.order)],
        rows=sample.rows,
        replicates=kept,
        design=summarised(resampler, influence, covariance, sample.is_unpaired),
    )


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
    counts: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    fpc: str | None = None,
    series: bool = False,
    lags: int | None = None,
    unpaired: bool = False,
    over: Any = None,
    band: str | None = None,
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
    counts : str, optional
        A column that says how many equal rows each row stands for.
    weights, cluster, fpc : str, optional
        With `strata`, the columns of a survey or a panel: sampling weights, clusters, and the size of each stratum's
        population. A row that `where` or a missing value leaves out stays in the design.
    series, lags
        Whether the rows are in time order, and the lags of the Newey–West variance (by default from the data).
    unpaired : bool
        Each column is a sample of its own, of any length.
    over : str or mapping, optional
        Makes the functional a curve, as in `derive`. It then gets a simultaneous band too.
    band : {"plain", "studentized"}, optional
        One of constant width, which is the default, or one that is a multiple of the standard error.

    Returns
    -------
    Estimate
        The `value`, its standard errors `se.delta` and `se.bootstrap`, and the `interval`.

    References
    ----------
    Efron and Tibshirani (1993), An Introduction to the Bootstrap. Chapters 12 to 14 give the intervals.
    Silverman (1986), Density Estimation, section 3.4, gives the bandwidth.
    Lumley (2010), Complex Surveys. Newey and West (1987), Econometrica 55, 703–708.

    Examples
    --------
    >>> estimate("var(x)", {"x": [1, 2, 3, 4, 5]}, resamples=0).se.delta.round(4)
    array([0.7483])
    """
    kind, seed, plan = intervals.require(interval, level), seed_from(rng), scheme_from(scheme, strata, m)
    request = Request(plan, seed, resamples, kind, level, quantile_method, typed=isinstance(formula, str))
    options = options_from(
        scheme, m, strata, counts=counts, weights=weights, cluster=cluster, fpc=fpc, series=series, lags=lags,
        unpaired=unpaired,
    )  # fmt: skip
    grid, shape = grid_from(over), bands.require(band or "plain")
    if grid is None and band is not None:
        raise InputError("A band belongs to a curve. Add --over, as in --over t=0:10.")
    sample = bind(formula, data, where, parameters, options, grid)
    sample, grid = (sample, None) if grid is None else on_grid(sample, grid)
    result = estimate_on(sample, request, Runner(executor, progress), by_labels(sample.formula.labels))
    if grid is not None:
        found = bands.band_of(result, shape, np.sqrt(plan.draws(result.n) / result.n))
        result = replace(
            result, index=grid.name, grid=grid.values, band=found, warnings=once_for_a_curve(result.warnings)
        )
    warn(result.warnings)
    again = command(
        "estimate", result.formula, data=data if isinstance(data, str | os.PathLike) else DATA,
        where=sample.where, set=parameters, interval=result.interval_kind,
        level=unless(0.95, level), resamples=_with_resamples(request, sample)[0], **(plan.options | options.given),
        quantile_method=unless("inverted_cdf", quantile_method), over=grid and grid.text, band=band, seed=seed,
    )  # fmt: skip
    return replace(result, command=again)
