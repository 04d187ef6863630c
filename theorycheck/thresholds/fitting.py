"""`fit`: from a learning sample to a threshold for each class."""

from __future__ import annotations

import os
import shlex
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from theorycheck.checks.commands import DATA, command
from theorycheck.checks.counts import whole
from theorycheck.checks.estimation import Estimate
from theorycheck.checks.sample import rows_where, setting_for
from theorycheck.data import Table, as_table
from theorycheck.errors import DegenerateDataWarning, InputError
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Parameters, Setting, read
from theorycheck.sampling.execution import Progress, seed_from
from theorycheck.sampling.quantiles import require_method
from theorycheck.thresholds import arguments as a
from theorycheck.thresholds import classes, optimality, rules, screening
from theorycheck.thresholds.functional import Target, design, functional
from theorycheck.thresholds.psi import KNOWN, empirical
from theorycheck.thresholds.result import ClassThreshold, Errors, Thresholds
from theorycheck.thresholds.standardisation import Standardisation, without_rounding
from theorycheck.thresholds.uncertainty import uncertainty

# Stand in a command for tables that were passed from Python.
NEW, STREAM = "NEW.csv", "STREAM.csv"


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
    resamples: int | None = None,
    rng: Any = None,
    executor: Any = None,
    progress: Progress | None = None,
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
    where, parameters, resamples, rng, executor, progress
        As in `theorycheck.estimate`. `where` selects from the learning sample only.

    Examples
    --------
    >>> measured = "(glucose > 0) & (bmi > 0)"
    >>> found = fit("pima", value="glucose", by="bmi > 41.77", alpha=0.1, where=measured, resamples=0)
    >>> found.classes["0"].threshold
    195.0
    """
    name = rules.rule_name(rule, gamma=gamma, small=small, ratio=ratio, g=g, beta=beta, favour=favour)
    how, seed, window = Standardisation.checked(standardise, ddof, truncate), seed_from(rng), whole("window", window, 1)
    known = a.choice("psi", psi, ("empirical", *KNOWN)) in KNOWN
    capped = a.choice("treatment of inadmissible resamples", inadmissible, ("drop", "maximum")) == "maximum"
    require_method(quantile_method)
    _require_companions(name, beta, shift, scale, simulate, population, known and capped, parameters)

    table = as_table(data)
    setting = setting_for(table, parameters)
    kept, dropped = (np.arange(len(table)), 0) if where is None else rows_where(table, where, setting)
    terms = classes.read_terms(by, table, setting)
    learning, new = table.take(kept), None if screen is None else as_table(screen)
    truths, notes = _truths(truth, learning, new, setting)
    setting.refuse_unused()
    if not isinstance(value, str):
        raise InputError(f"value takes the name of a column, but it is {value!r}.")
    classifier, rows = classes.learn(learning, table.find(value) or value, terms, quantile_method, window)
    labels, sizes = classifier.labels, np.bincount(rows.classes)
    shares = sizes / sizes.sum()
    specified = rules.specify(name, alpha, shares, labels, gamma, small, ratio, g)
    means, sds = how.moments(rows, labels, classifier.value)
    residuals = (rows.values - means[rows.classes]) / sds[rows.classes]
    law = KNOWN[psi] if known else empirical(residuals, quantile_method)

    shifts = None if shift is None else a.per_class("shift", shift, labels)
    scales = a.per_class("scale", 1.0 if scale is None else scale, labels, 0)
    target = None
    if name == "optimal" and shifts is not None:
        betas = a.per_class("beta", beta, labels, 0, 1)
        highest = optimality.ceilings(shares, shifts, betas, scales, law)
        target = Target(shifts, scales, betas, optimality.optimal(shares, alpha, highest, favour=favour, labels=labels))
    levels = target.optimum.levels if target else rules.admissible_levels(specified, shares, labels)
    # An empirical Ψ reaches 1, so the optimal rule may rightly ask for the largest residual.
    capped = capped or (target is not None and not known)

    layout = design(classifier, rows, fixed_classes)
    formula = functional(layout, how, specified, levels, law, target, known, capped)
    assessed = uncertainty(
        formula, layout, labels, sizes, levels, optimal=target is not None, known=known, capped=capped,
        resamples=resamples, rng=seed, quantile_method=quantile_method, executor=executor, progress=progress,
    )  # fmt: skip
    found, width = assessed.estimate, len(formula.entries)
    values = {label: rows.values[rows.classes == k] for k, label in enumerate(labels)}
    fitted = {}
    for k, label in enumerate(labels):
        c, c_se, _ = _entry(found, formula.entries, f"c{k}")
        t, t_se, interval = _entry(found, formula.entries, f"t{k}")
        t = without_rounding(t, means[k], sds[k], rows.values) if levels[k] > 0 else t
        numbers = map(float, (shares[k], levels[k], shares[k] * levels[k], means[k], sds[k]))
        fitted[label] = ClassThreshold(int(sizes[k]), *numbers, c, c_se, t, t_se, interval)  # type: ignore[call-arg, arg-type]
    judged = screening.judged(learning, rows, labels, np.array([one.threshold for one in fitted.values()]), truths[0])

    own = {
        "gamma": gamma, "small": len(specified.small) or None, "ratio": ratio, "g": _listed(specified.g),
        "beta": _listed(target.beta) if target else None, "favour": labels[target.optimum.favoured] if target else None,
    }  # fmt: skip
    options = {
        "alpha": specified.alpha, "rule": _unless("proportional", name), **own, "shift": _listed(shifts),
        "scale": None if scale is None else _listed(scales), "psi": _unless("empirical", psi),
        "standardise": _unless("classwise", how.kind), "truncate": how.truncate, "ddof": _unless(0, how.ddof),
        "quantile_method": _unless("inverted_cdf", quantile_method), "window": _unless(1, window),
        "fixed_classes": bool(fixed_classes), "inadmissible": _unless("drop", inadmissible),
        "truth": _text(truth, setting), "screen": _source(screen, NEW), "monitor": _source(monitor, STREAM),
        "simulate": simulate, "population": population, "where": _text(where, setting), "set": parameters,
        "resamples": found.resamples, "seed": seed,
    }  # fmt: skip
    words = shlex.split(command("thresholds", _source(data, DATA) or DATA, value=classifier.value, **options))
    words[5:5] = [word for term in terms for word in ("--by", term.text)]
    cautions = _cautions(fitted, rows.values, how, specified, known) + _misfit(judged, shares @ (1 - levels))
    cautions += assessed.warnings
    result = Thresholds(
        value_name=classifier.value, by=tuple(term.text for term in terms), rule=name, alpha=specified.alpha,
        rule_options={option: x for option, x in own.items() if x is not None}, psi=psi, standardise=how.kind,
        ddof=how.ddof, truncate=how.truncate, quantile_method=quantile_method, window=window, n=len(rows.values),
        dropped=dropped + rows.dropped, cuts=classifier.cuts(), cuts_resampled=layout.estimated, classes=fitted,
        entries=tuple(f"{kind}[{labels[k]}]" for kind in ("standardised", "threshold") for k in formula.finite),
        covariance=found.covariance[:width, :width], resamples=found.resamples,
        inadmissible=assessed.inadmissible / found.resamples if found.resamples else np.nan, failures=found.failures,
        optimum=target.optimum if target else None, power=None, learning=replace(judged, rows=kept[judged.rows]),
        screening=None, monitoring=None, simulation=None, formula=formula.text(), variables=layout.meanings, seed=seed,
        partial=found.partial, warnings=tuple(cautions), notes=tuple(notes), command=shlex.join(words),
        values_by_class=values, residuals=residuals, replicates=found.replicates[:, :width], data=layout.columns,
        _classifier=classifier, _functional=formula,
    )  # fmt: skip
    for caution in cautions:
        warnings.warn(caution, DegenerateDataWarning, stacklevel=2)
    return replace(
        result,
        power=None if shifts is None else result.power_at(shifts, scales),
        screening=None if new is None else screening.screen(classifier, result._each("threshold"), new, truths[1]),
        monitoring=None if monitor is None else result.monitor(monitor),
        simulation=None
        if simulate is None
        else result.simulate(simulate, population=10_000 if population is None else population),
    )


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
    if not isinstance(parameters, Mapping | None):
        raise InputError('parameters= takes a mapping, such as {"cut": 30}.')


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


def _cautions(
    fitted: Mapping[str, ClassThreshold], values: Array, how: Standardisation, rule: rules.Rule, known: bool
) -> list[str]:
    cautions, each = [], list(fitted.items())
    if len(each) == 1:
        cautions.append(f'Every row is in class "{each[0][0]}", so there is nothing to adapt to. Check --by.')
    for label, one in each:
        if one.level == 0:
            cautions.append(f'Class "{label}" has level 0, so its threshold is −∞ and every row of it alarms.')
        elif not known and len(values) * min(one.level, 1 - one.level) < 1 - 1e-9:
            cautions.append(
                f'The level of class "{label}", {one.level:.6g}, lies beyond what {len(values):,} rows can resolve. '
                f"Its threshold rests on the {'largest' if one.level > 0.5 else 'smallest'} residual, and its "
                "standard errors are unreliable. Use more rows, or a known psi."
            )
    if how.truncate is not None and (beyond := float(np.mean(abs(values) > how.truncate))) > 0.05:
        cautions.append(
            f"{beyond:.1%} of the measurements lie beyond ±{how.truncate:g} and count as 0 in the mean and sd, which "
            "are then biased. Raise --truncate, or centre the measurements first."
        )
    if rule.name == "modified":
        sizes, count = sorted(one.n for _, one in each), len(rule.small)
        if sizes[count - 1] == sizes[count]:
            cautions.append(
                f"Classes of {sizes[count]} rows fall on both sides of the modified rule's split; the first ones "
                "count as small. Choose --small so that equal classes stay together."
            )
    return cautions


def _misfit(learning: screening.Screening, nominal: float) -> list[str]:
    """The rate is the nominal one only if U has the one continuous law Ψ in every class."""
    alarms, n = learning.overall.alarms, learning.overall.n
    tail = min(special.bdtr(alarms, n, nominal), special.bdtrc(alarms - 1, n, nominal) if alarms else 1)
    if tail > 1e-3 or abs(alarms / n - nominal) < 0.1 * nominal:
        return []
    return [
        f"{100 * alarms / n:.3g}% of the learning sample alarms, where the rule intends {100 * nominal:.3g}%. The "
        "standardised measurements are heavily tied, differ in law between the classes, or do not follow psi."
    ]


def _unless(default: Any, given: Any) -> Any:
    return None if given == default else given


def _listed(values: Array | None) -> list[float] | None:
    return None if values is None else values.tolist()


def _source(data: Any, placeholder: str) -> str | None:
    return None if data is None else os.fspath(data) if isinstance(data, str | os.PathLike) else placeholder


def _text(source: Any, setting: Setting) -> str | None:
    return source if source is None or isinstance(source, str) else read(source, setting).text
