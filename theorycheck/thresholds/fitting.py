"""`fit`: from a learning sample to a threshold for each class."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from theorycheck.commands import DATA, Repeated, command, unless
from theorycheck.data import Table, as_table
from theorycheck.errors import InputError, choice
from theorycheck.estimation.binding import condition_text, rows_where, setting_for
from theorycheck.estimation.cautions import warn
from theorycheck.estimation.designing import (
    Options,
    amounts,
    design_column,
    design_selection,
    exactly_summable,
    options_from,
)
from theorycheck.estimation.estimates import Estimate, Request
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Parameters, Setting
from theorycheck.limits import whole
from theorycheck.sampling.execution import Progress, Runner, seed_from
from theorycheck.sampling.quantiles import require_method
from theorycheck.sampling.resampling import Scheme
from theorycheck.thresholds import arguments as a
from theorycheck.thresholds import classes, optimality, rules, screening
from theorycheck.thresholds.cautions import about_classes, about_misfit
from theorycheck.thresholds.functional import Model, Target, functional, layout_of
from theorycheck.thresholds.psi import KNOWN, empirical
from theorycheck.thresholds.result import ClassThreshold, Errors, Thresholds
from theorycheck.thresholds.standardisation import Standardisation, without_rounding
from theorycheck.thresholds.uncertainty import uncertainty

# Stand in a command for tables that were passed from Python.
NEW, STREAM = "NEW.csv", "STREAM.csv"
# With a degree of this many times √n, the bias from smoothing is about a quarter of a standard error.
_ENOUGH_DEGREE = 5


def fit(
    data: Any,
    *,
    value: str,
    by: Any,
    alpha: float,
    rule: str = "proportional",
    gamma: float | None = None,
    small: int | None = None,
    ratio: float | None = None,
    g: Any = None,
    beta: Any = None,
    favour: Any = None,
    shift: Any = None,
    scale: Any = None,
    psi: str = "empirical",
    standardise: str = "classwise",
    truncate: float | None = None,
    ddof: int = 0,
    quantile_method: str = "inverted_cdf",
    window: int = 1,
    fixed_classes: bool = False,
    inadmissible: str = "drop",
    truth: Any = None,
    screen: Any = None,
    monitor: Any = None,
    simulate: int | None = None,
    population: int | None = None,
    where: Any = None,
    parameters: Parameters | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    resamples: int | None = None,
    rng: Any = None,
    executor: Any = None,
    progress: Progress | None = None,
    degree: int | None = None,
) -> Thresholds:
    """Estimate the thresholds t_k = μ_k + σ_k·Ψ⁻¹(s_k), whose levels s_k give a false-alarm rate of α over all classes.

    Parameters
    ----------
    data : mapping of columns, data frame, path, or "pima"
        The learning sample. Rows that lack the measurement or a class are dropped and counted.
    value : str
        The column of measurements. Large values alarm.
    by : str or sequence of str
        Columns or conditions. A condition has the classes 0 and 1; several give labels such as "f/1".
    alpha : float
    rule : {"proportional", "constant", "gamma", "modified", "subprobability", "optimal"}
    gamma, small, ratio, g
        The gamma rule's exponent; the modified rule's number of small classes and its ratio p_min/p_max of scores;
        and the subprobability vector.
    beta, favour
        The optimal rule's type II error rates, and the class whose power it maximises (by default the rarest).
    shift, scale
        The alternative: U becomes shift + scale·U. Any rule then gets its power. These, `beta` and `g` take one number,
        a sequence in the order of the classes, or a mapping from their labels.
    psi : {"empirical", "normal", "logistic", "laplace", "exponential"}
    degree : int, optional
        Smooth the empirical Ψ⁻¹ by Bernstein–Durrmeyer polynomials of this degree. It should be well above √n.
    standardise : {"classwise", "marginal", "none"}
    truncate : float, optional
        Take the mean and sd of X·1{|X| ≤ truncate}.
    ddof : {0, 1}
        The variance has divisor n − ddof.
    quantile_method : str
        One of NumPy's, for the thresholds and for cuts in `by`.
    window : int
        Use the sum of this many consecutive measurements, divided by its square root.
    fixed_classes : bool
        Keep each row's class in every resample, in place of estimating a cut again.
    inadmissible : {"drop", "maximum"}
        What becomes of a resample with a level of 1 or more: it is left out, or gets its largest residual.
    truth : str, optional
        A column of 0 and 1, or a condition, in the learning sample or the screened rows or both.
    screen, monitor, simulate, population
        Passed to the result's methods `screen`, `monitor` and `simulate`, whose answers the result then holds.
    where, parameters, weights, cluster, resamples, rng, executor, progress
        As in `theorycheck.estimate`. `where`, `weights` and `cluster` belong to the learning sample only.

    Returns
    -------
    Thresholds
        The threshold and its standard errors for each of the `classes`.

    References
    ----------
    Steland, arXiv:2510.08035.

    Examples
    --------
    >>> measured = "(glucose > 0) & (bmi > 0)"
    >>> found = fit("pima", value="glucose", by="bmi > 41.77", alpha=0.1, where=measured, resamples=0)
    >>> found.classes["0"].threshold
    195.0
    """
    name = rules.rule_name(rule, gamma=gamma, small=small, ratio=ratio, g=g, beta=beta, favour=favour)
    how, seed, window = Standardisation.checked(standardise, ddof, truncate), seed_from(rng), whole("window", window, 1)
    known = choice("psi", psi, ("empirical", *KNOWN)) in KNOWN
    capped = choice("treatment of inadmissible resamples", inadmissible, ("drop", "maximum")) == "maximum"
    require_method(quantile_method)
    _require_companions(name, beta, shift, scale, simulate, population, known and capped, parameters)

    design = _design(weights, cluster, window, how)
    degree = None if degree is None else _degree(degree, name, known, quantile_method)

    new = None if screen is None else as_table(screen)
    sample = _learning(as_table(data), new, value, by, where, truth, parameters, quantile_method, window, how, design)
    labels = sample.classifier.labels
    specified = rules.specify(name, alpha, sample.shares, labels, gamma, small, ratio, g)
    shifts = None if shift is None else a.per_class("shift", shift, labels)
    scales = a.per_class("scale", 1.0 if scale is None else scale, labels, 0)
    model = _model(sample, how, specified, psi, capped, (shifts, scales, beta, favour))
    if degree is not None:
        model = replace(model, psi=replace(model.psi, quantile_text=f"durrmeyer_quantile(U, {{0}}, {degree})"))
    request = Request(Scheme(), seed, resamples, quantile_method=quantile_method)
    result = _fitted(sample, model, psi, fixed_classes, request, Runner(executor, progress))
    if degree is not None and degree < _ENOUGH_DEGREE * np.sqrt(result.n):
        caution = (
            f"The degree {degree} is low for {result.n:,} rows. Smoothing biases the thresholds by O(1/degree), which "
            f"the standard errors leave out, and the false-alarm rate is then not alpha. Try --degree {result.n}."
        )
        result = replace(result, warnings=(caution, *result.warnings))
    warn(result.warnings)

    own = {
        "gamma": gamma, "small": len(specified.small) or None, "ratio": ratio, "g": _listed(specified.g),
        "beta": model.target and _listed(model.target.beta),
        "favour": result.optimum and labels[result.optimum.favoured],
    }  # fmt: skip
    again = command(
        "thresholds", _source(data, DATA) or DATA, value=result.value_name, by=Repeated(result.by), alpha=result.alpha,
        rule=unless("proportional", name), **own, shift=_listed(shifts),
        scale=None if scale is None else _listed(scales),
        psi=unless("empirical", psi), degree=degree,
        standardise=unless("classwise", how.kind), truncate=how.truncate,
        ddof=unless(0, how.ddof), quantile_method=unless("inverted_cdf", quantile_method), window=unless(1, window),
        fixed_classes=bool(fixed_classes), inadmissible=unless("drop", inadmissible),
        truth=condition_text(truth, sample.setting),
        screen=_source(screen, NEW), monitor=_source(monitor, STREAM), simulate=simulate, population=population,
        where=condition_text(where, sample.setting), set=parameters, **design.given, resamples=result.resamples,
        seed=seed,
    )  # fmt: skip
    thresholds, population = result._each("threshold"), 10_000 if population is None else population
    return replace(
        result,
        rule_options={option: x for option, x in own.items() if x is not None},
        command=again,
        degree=degree,
        power=None if shifts is None else result.power_at(shifts, scales),
        screening=None if new is None else screening.screen(sample.classifier, thresholds, new, sample.truths[1]),
        monitoring=None if monitor is None else result.monitor(monitor),
        simulation=None if simulate is None else result.simulate(simulate, population=population),
    )


@dataclass(frozen=True, eq=False)
class _Learning:
    """The learning sample, sorted into classes. `kept` are the positions in the data of the rows of `table`."""

    table: Table
    setting: Setting
    kept: Array
    dropped: int
    classifier: classes.Classifier
    rows: classes.Rows
    means: Array
    sds: Array
    truths: list[Array | None]
    notes: list[str]
    options: Options
    # The design's columns at the rows used.
    design: dict[str, Array]

    @property
    def shares(self) -> Array:
        totals = np.bincount(self.rows.classes, self.rows.weights)
        return totals / totals.sum()

    @property
    def residuals(self) -> Array:
        return (self.rows.values - self.means[self.rows.classes]) / self.sds[self.rows.classes]


def _learning(
    data: Table, new: Table | None, value: Any, by: Any, where: Any, truth: Any, parameters: Parameters | None,
    method: str, window: int, how: Standardisation, design: Options,
) -> _Learning:  # fmt: skip
    setting = setting_for(data, parameters)
    weights = amounts(data, design.weights, "weight") if design.weights else None
    exact = None if weights is None else exactly_summable(weights)
    kept, dropped = (np.arange(len(data)), 0) if where is None else rows_where(data, where, setting, exact)
    kept = kept if weights is None else kept[weights[kept] > 0]
    terms, table = classes.read_terms(by, data, setting), data.take(kept)
    truths, notes = _truths(truth, table, new, setting)
    notes += found.notes if (found := design_selection(data, design)) else ()
    setting.refuse_unused()
    if not isinstance(value, str):
        raise InputError(f"value takes the name of a column, but it is {value!r}.")
    classifier, rows = classes.learn(
        table, data.find(value) or value, terms, method, window, None if weights is None else weights[kept]
    )
    means, sds = how.moments(rows, classifier.labels, classifier.value)
    columns = {} if rows.weights is None else {"weights": rows.weights}
    if design.cluster:
        columns["cluster"] = design_column(data, design.cluster, "cluster", as_label=True)[0][kept[rows.positions]]
    return _Learning(
        table, setting, kept, dropped + rows.dropped, classifier, rows, means, sds, truths, notes, design, columns
    )


def _design(weights: Any, cluster: Any, window: int, how: Standardisation) -> Options:
    options = options_from("ordinary", None, None, weights=weights, cluster=cluster)
    if options.given and window > 1:
        raise InputError("A window sums consecutive rows, so it cannot be combined with weights or clusters.")
    if weights and how.ddof:
        raise InputError("ddof counts rows, so it cannot be combined with weights. Leave it out.")
    return options


def _degree(degree: Any, rule: str, known: bool, method: str) -> int:
    clashes = {
        "a known --psi": known,
        "the optimal rule": rule == "optimal",
        "--quantile-method": method != "inverted_cdf",
    }
    for clash in filter(clashes.get, clashes):
        raise InputError(
            f"--degree smooths the empirical quantiles, and cannot be combined with {clash}. Leave one out."
        )
    return whole("degree", degree, 0)


def _model(sample: _Learning, how: Standardisation, rule: rules.Rule, psi: str, capped: bool, aim: Any) -> Model:
    """`aim` is the optimal rule's: the shifts and scales of the alternative, β, and the class to favour."""
    labels, shares, known = sample.classifier.labels, sample.shares, psi in KNOWN
    law = KNOWN[psi] if known else empirical(sample.residuals, sample.classifier.method, sample.rows.weights)
    if rule.name != "optimal":
        return Model(how, rule, rules.admissible_levels(rule, shares, labels), law, known, capped, None)
    shifts, scales, beta, favour = aim
    betas = a.per_class("beta", beta, labels, 0, 1)
    highest = optimality.ceilings(shares, shifts, betas, scales, law)
    optimum = optimality.optimal(shares, rule.alpha, highest, favour=favour, labels=labels)
    # An empirical Ψ reaches 1, so the optimal rule may rightly ask for the largest residual.
    return Model(how, rule, optimum.levels, law, known, capped or not known, Target(shifts, scales, betas, optimum))


def _fitted(
    sample: _Learning, model: Model, psi: str, fixed_classes: bool, request: Request, runner: Runner
) -> Thresholds:
    classifier, rows, levels, how, shares = sample.classifier, sample.rows, model.levels, model.how, sample.shares
    labels, sizes, layout = classifier.labels, np.bincount(rows.classes), layout_of(classifier, rows, fixed_classes)
    formula = functional(layout, model)
    assessed = uncertainty(formula, layout, model, labels, sizes, request, runner, sample.design)
    found, width, fitted = assessed.estimate, len(formula.entries), {}
    for k, label in enumerate(labels):
        c, c_se, _ = _entry(found, formula.entries, f"c{k}")
        t, t_se, interval = _entry(found, formula.entries, f"t{k}")
        t = without_rounding(t, sample.means[k], sample.sds[k], rows.values) if levels[k] > 0 else t
        numbers = map(float, (shares[k], levels[k], shares[k] * levels[k], sample.means[k], sample.sds[k]))
        fitted[label] = ClassThreshold(int(sizes[k]), *numbers, c, c_se, t, t_se, interval)  # type: ignore[call-arg, arg-type]
    thresholds = np.array([one.threshold for one in fitted.values()])
    judged = screening.judged(sample.table, rows, labels, thresholds, sample.truths[0])
    cautions = about_classes(fitted, rows.values, model)
    # The rows' own alarm rate estimates α only if they are an ordinary sample.
    cautions += [] if sample.design else about_misfit(judged, shares @ (1 - levels))
    return Thresholds(
        value_name=classifier.value, by=tuple(term.text for term in classifier.terms), rule=model.rule.name,
        alpha=model.rule.alpha, rule_options={}, psi=psi, standardise=how.kind, ddof=how.ddof, truncate=how.truncate,
        quantile_method=classifier.method, window=classifier.window, n=len(rows.values), dropped=sample.dropped,
        cuts=classifier.cuts(), cuts_resampled=layout.estimated, classes=fitted,
        entries=tuple(f"{kind}[{labels[k]}]" for kind in ("standardised", "threshold") for k in formula.finite),
        covariance=found.covariance[:width, :width], resamples=found.resamples,
        inadmissible=assessed.inadmissible / found.resamples if found.resamples else np.nan, failures=found.failures,
        optimum=model.target.optimum if model.target else None, power=None,
        learning=replace(judged, rows=sample.kept[judged.rows]), screening=None, monitoring=None, simulation=None,
        formula=formula.text(), variables=layout.meanings, seed=request.seed, partial=found.partial,
        warnings=(*cautions, *assessed.warnings), notes=tuple(sample.notes), command="",
        values_by_class={label: rows.values[rows.classes == k] for k, label in enumerate(labels)},
        residuals=sample.residuals, replicates=found.replicates[:, :width], data=layout.columns,
        _classifier=classifier, _functional=formula, weights=sample.options.weights, cluster=sample.options.cluster,
    )  # fmt: skip


def _require_companions(
    rule: str, beta: Any, shift: Any, scale: Any, simulate: Any, population: Any, capped_known: bool, parameters: Any
) -> None:
    if rule == "optimal" and (beta is None or shift is None):
        raise InputError(
            "The optimal rule needs an alternative and a type II error rate, such as --shift 4 --beta 0.05. "
            "The shift is in standard deviations."
        )
    if scale is not None and shift is None:
        raise InputError("scale is part of an alternative. Give its shift too, if only --shift 0.")
    if population is not None and simulate is None:
        raise InputError("population belongs to the simulation. Add the number of replications, as in --simulate 5000.")
    if capped_known:
        raise InputError(
            "A known psi has no largest value. Leave out --inadmissible maximum, or use the empirical psi."
        )


def _truths(truth: Any, learning: Table, new: Table | None, setting: Setting) -> tuple[list[Array | None], list[str]]:
    """The truth in the learning sample and in the new rows. One of the two may lack its columns."""
    found: list[Array | None] = [None, None]
    lacking = []
    tables = [] if truth is None else [learning] if new is None else [learning, new]
    for i, table in enumerate(tables):
        own = replace(setting, variables=table.names, find=table.find)
        try:
            classes.read_term(truth, table, own, "--truth")
        except InputError:
            lacking.append(("the learning sample", "the new rows")[i])
            if len(lacking) == len(tables):
                raise
        else:
            found[i] = screening.read_truth(truth, table, own)
    return found, [f"The truth is not among the columns of {place}." for place in lacking]


def _entry(found: Estimate, entries: Sequence[str], name: str) -> tuple[float, Errors, tuple[float, float]]:
    if name not in entries:
        return -np.inf, Errors(np.nan, np.nan), (np.nan, np.nan)
    i = entries.index(name)
    low, high = map(float, found.interval[i])
    return float(found.value[i]), Errors(float(found.se.delta[i]), float(found.se.bootstrap[i])), (low, high)


def _listed(values: Array | None) -> list[float] | None:
    return None if values is None else values.tolist()


def _source(data: Any, placeholder: str) -> str | None:
    return None if data is None else os.fspath(data) if isinstance(data, str | os.PathLike) else placeholder
