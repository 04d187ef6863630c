"""The `thresholds` command."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import theorycheck as tc
from theorycheck.cli import options as o
from theorycheck.cli.output import emit, require_writable, working
from theorycheck.errors import InputError


def _per_class(option: str, text: str | None) -> Any:
    """0.1 for all classes, 0.1,0.2 in their order, or low=0.1,high=0.2."""
    if text is None:
        return None
    if "=" not in text:
        values = o.numbers(option, text)
        return values[0] if len(values) == 1 else values
    pairs = [item.rpartition("=") for item in o.listed(text)]
    named = {label.strip().strip("`"): o.numbers(option, value)[0] for label, _, value in pairs}
    if len(named) < len(pairs) or "" in named:
        raise InputError(f"{option} takes each class once, with its label, as in {option} low=0.1,high=0.2.")
    return named


def thresholds(
    data: Annotated[str, Argument(metavar="FILE", help='The learning sample: a data file, "-" or pima.')],
    value: Annotated[str, Option(metavar="COLUMN", help="The measurement. Large values alarm.")],
    by: Annotated[
        list[str],
        Option(
            metavar="CLASSES",
            help='A column, or a condition such as "bmi > quantile(bmi, 0.9)". Repeat to cross several.',
        ),
    ],
    alpha: Annotated[float, Option(help="The false-alarm rate over all classes.")],
    rule: Annotated[
        str, Option(help="proportional, constant, gamma, modified, subprobability or optimal.")
    ] = "proportional",
    gamma: Annotated[
        float | None, Option(help="Gamma rule: the exponent; near 0 is constant, 1 is proportional.")
    ] = None,
    small: Annotated[int | None, Option(help="Modified rule: how many classes count as small. [default: 2]")] = None,
    ratio: Annotated[float | None, Option(help="Modified rule: a small class's score ÷ a large one's.")] = None,
    g: Annotated[
        str | None, Option("--g", metavar="VALUES", help="Subprobability rule: share × level for each class.")
    ] = None,
    beta: Annotated[str | None, Option(metavar="VALUES", help="Optimal rule: the type II error rate.")] = None,
    favour: Annotated[
        str | None, Option(metavar="CLASS", help="Optimal rule: whose power to maximise. [default: the rarest]")
    ] = None,
    shift: Annotated[str | None, Option(metavar="VALUES", help="Give the power against this shift, in sds.")] = None,
    scale: Annotated[
        str | None, Option(metavar="VALUES", help="The alternative's factor on the sd. [default: 1]")
    ] = None,
    psi: Annotated[
        str, Option(help="The standardised law: empirical, normal, logistic, laplace or exponential.")
    ] = "empirical",
    degree: Annotated[
        int | None, Option(metavar="N", help="Use Bernstein–Durrmeyer quantiles of this degree, well above √n.")
    ] = None,
    standardise: Annotated[str, Option(help="classwise, marginal or none.")] = "classwise",
    truncate: Annotated[
        float | None, Option(metavar="TAU", help="Values beyond ±TAU count as 0 in the mean and sd.")
    ] = None,
    ddof: Annotated[int, Option(help="The variance has divisor n − ddof; R's is 1.")] = 0,
    quantile_method: o.QuantileMethod = "inverted_cdf",
    window: Annotated[int, Option(metavar="H", help="Use the CUSUM statistic: the sum of the last H values ÷ √H.")] = 1,
    fixed_classes: Annotated[
        bool, Option("--fixed-classes", help="Do not estimate a cut again in each resample.")
    ] = False,
    inadmissible: Annotated[
        str, Option(help="A resample with a level of 1 or more: drop it, or use its maximum.")
    ] = "drop",
    truth: Annotated[
        str | None, Option(metavar="COLUMN", help="A 0/1 column or a condition; gives TPR and TNR.")
    ] = None,
    screen: Annotated[str | None, Option(metavar="FILE", help="Judge every row of this file.")] = None,
    monitor: Annotated[str | None, Option(metavar="FILE", help="Find the first alarm in this file.")] = None,
    simulate: Annotated[int | None, Option(metavar="B", help="Run the screening simulation B times.")] = None,
    population: Annotated[
        int | None, Option(metavar="N", help="Rows screened in each of those. [default: 10000]")
    ] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Also write the thresholds as a table.")] = None,
    alarms: Annotated[
        Path | None, Option(metavar="FILE", help="Also write each screened row's alarm, or else each learning row's.")
    ] = None,
    formula: Annotated[bool, Option("--formula", help="Also show the functional, to derive or verify.")] = False,
    where: o.Where = None,
    weights: o.Weights = None,
    cluster: o.Cluster = None,
    values: o.Set = None,
    resamples: o.Resamples = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    delimiter: o.Delimiter = None,
    decimal: o.Decimal = None,
    scheduler: o.Scheduler = None,
    report: o.Report = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
) -> None:
    """Set an alarm threshold for each class, more sensitive in rare ones, and screen or monitor with them.

    Try: theorycheck thresholds pima --value glucose --by "age > 50" --alpha 0.15 --truth test

    VALUES is one number for all classes, one for each in their order (0.1,0.2), or labelled (low=0.1,high=0.2).
    """
    from theorycheck.commands import amended
    from theorycheck.thresholds import fitting

    if [data, screen, monitor].count("-") > 1:
        raise InputError('Only one table can come from standard input ("-"). Give the others as files.')
    require_writable(report, csv, alarms, inputs=[data, screen, monitor])
    text = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal}
    table = tc.read_table(data, sheet=sheet, **text)

    def further(source: str) -> Any:
        if source == data:
            return table
        try:
            return tc.read_table(source, **text)
        except InputError as error:
            remedy = " Here --sheet is for the learning sample, so save these rows in a file of their own."
            raise InputError(str(error) + (remedy if "--sheet" in str(error) else "")) from None

    new, stream = (None if source is None else further(source) for source in (screen, monitor))
    with o.cluster(scheduler) as executor, working() as progress:
        result = fitting.fit(
            table, value=value, by=by, alpha=alpha, rule=rule, gamma=gamma, small=small, ratio=ratio,
            g=_per_class("--g", g), beta=_per_class("--beta", beta), favour=favour, shift=_per_class("--shift", shift),
            scale=_per_class("--scale", scale), psi=psi, degree=degree,
            standardise=standardise, truncate=truncate, ddof=ddof,
            quantile_method=quantile_method, window=window, fixed_classes=fixed_classes, inadmissible=inadmissible,
            truth=truth, screen=new, monitor=stream, simulate=simulate, population=population, where=where,
            parameters=o.assignments("--set", values), weights=weights, cluster=cluster,
            resamples=resamples, rng=seed, executor=executor,
            progress=progress,
        )  # fmt: skip
    result = replace(result, command=amended(result.command, data, screen=screen, monitor=monitor, sheet=sheet, **text))
    files = [(csv, result.to_csv), (alarms, (result.screening or result.learning).to_csv)]
    emit(result, as_json, report, formula, files=files)
