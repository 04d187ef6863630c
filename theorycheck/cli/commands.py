"""The commands of the engine."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any

from typer import Argument, Exit, Option

import theorycheck as tc
from theorycheck.cli import options as o
from theorycheck.cli.output import complain, emit, print_json, require_writable, working, write_report
from theorycheck.errors import InputError, suggestion


def derive(
    formula: o.Functional,
    law: o.Law = None,
    at: o.At = None,
    values: o.Set = None,
    weights: o.Weights = None,
    over: o.Over = None,
    assume: o.Assume = None,
    level: o.Level = 0.95,
    steps: o.Steps = False,
    form: Annotated[str, Option("--format", help="terminal, latex, python or r.")] = "terminal",
    report: o.Report = None,
    # Nothing here is random. The flag is accepted so that one set of options serves every command.
    seed: Annotated[int | None, Option("--seed", hidden=True)] = None,
    as_json: o.Json = False,
) -> None:
    """Derive the Hadamard derivative, influence function and variance. With a law, check them by autodiff."""
    from theorycheck.results import EXIT_STATUS

    if form.lower() not in ("terminal", "latex", "python", "r"):
        raise InputError(f"There is no format {form}. Use terminal, latex, python or r.")
    require_writable(report)
    with working():
        result = tc.derive(
            formula,
            law,
            at=o.assignments("--at", at),
            parameters=o.assignments("--set", values),
            weights=weights,
            over=o.index(over),
            level=level,
            assume=assume,
        )
    if form.lower() == "terminal":
        emit(result, as_json, report, steps)
    exported = result.export(form.lower())
    if as_json:
        print_json({**result.to_dict(), "export": exported})
    else:
        print(exported.rstrip("\n"))
    if result.verdict not in (None, "confirmed"):
        complain("Warning", f"The verdict is {result.verdict}. {result.explanation}")
    if report is not None:
        write_report(result, report)
    raise Exit(EXIT_STATUS[result.verdict])


def verify(
    formula: o.Functional,
    law: o.Law = None,
    n: Annotated[str | None, Option("--n", metavar="250,1000,4000", help="The ladder of sample sizes.")] = None,
    replicates: Annotated[int | None, Option(help="Monte Carlo samples at each n. [default: until decided]")] = None,
    datasets: Annotated[int | None, Option(help="Data sets to bootstrap at each n. [default: until decided]")] = None,
    resamples: o.Resamples = None,
    tolerance: Annotated[float, Option(help="How far simulated ÷ asymptotic variance may be from 1.")] = 0.1,
    coverage: Annotated[bool, Option("--coverage", help="Also simulate the coverage and length of intervals.")] = False,
    interval: Annotated[
        str | None, Option(metavar="KINDS", help="Limit --coverage to these kinds of interval.")
    ] = None,
    level: o.Level = 0.95,
    scheme: o.Scheme = "ordinary",
    strata: o.Strata = None,
    m: o.M = None,
    sweep: Annotated[
        list[str] | None, Option(metavar="p=0.1,0.5,0.9", help="Verify at each value; repeat for a grid.")
    ] = None,
    csv: o.Csv = None,
    over: o.Over = None,
    at: o.At = None,
    values: o.Set = None,
    weights: o.Weights = None,
    steps: o.Steps = False,
    scheduler: o.Scheduler = None,
    report: o.Report = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
) -> None:
    """Verify a limit theorem three ways: symbolically, by autodiff, and by Monte Carlo and the bootstrap."""
    if law is None:
        raise InputError('verify needs a law to simulate from, such as --law "X ~ normal(0, 1)".')
    require_writable(report, csv)
    with o.cluster(scheduler) as executor, working() as progress:
        settings: dict[str, Any] = {
            "n": None if n is None else o.numbers("--n", n),
            "replicates": replicates,
            "datasets": datasets,
            "resamples": resamples,
            "tolerance": tolerance,
            "coverage": o.listed(interval) or coverage,
            "level": level,
            "scheme": scheme,
            "strata": o.listed(strata),
            "m": m,
            "at": o.assignments("--at", at),
            "parameters": o.assignments("--set", values),
            "weights": weights,
            "rng": seed,
            "executor": executor,
            "progress": progress,
        }
        settings |= {"over": o.index(over)} if over else {}
        result = tc.sweep(formula, law, o.grid(sweep), **settings) if sweep else tc.verify(formula, law, **settings)
    emit(result, as_json, report, steps, files=[(csv, result.to_csv)])


def check(
    formula: o.Functional,
    influence: Annotated[str | None, Option(metavar="CLAIM", help="A claimed influence function.")] = None,
    variance: Annotated[str | None, Option(metavar="CLAIM", help="A claimed asymptotic variance.")] = None,
    law: o.Law = None,
    at: o.At = None,
    values: o.Set = None,
    weights: o.Weights = None,
    over: o.Over = None,
    assume: o.Assume = None,
    steps: o.Steps = False,
    report: o.Report = None,
    seed: Annotated[int, Option(help="Chooses the values tried for parameters that have none.")] = 0,
    as_json: o.Json = False,
) -> None:
    """Check someone's influence function or variance. If it is wrong, give a counterexample and the likely slip."""
    require_writable(report)
    with working() as progress:
        result = tc.check(
            formula,
            influence=influence,
            variance=variance,
            law=law,
            at=o.assignments("--at", at),
            parameters=o.assignments("--set", values),
            rng=seed,
            progress=progress,
            weights=weights,
            over=o.index(over),
            assume=assume,
        )
    emit(result, as_json, report, steps)


def estimate(
    formula: o.Functional,
    data: Annotated[
        str, Option(metavar="FILE", help='CSV, Excel, Parquet, Stata, SPSS, SAS or R; "-" for standard input; or pima.')
    ],
    where: o.Where = None,
    interval: Annotated[str, Option(help="wald, percentile, basic, bca or studentized.")] = "percentile",
    level: o.Level = 0.95,
    resamples: o.Resamples = None,
    scheme: o.Scheme = "ordinary",
    strata: o.Strata = None,
    m: o.M = None,
    counts: Annotated[str | None, Option(metavar="COLUMN", help="A row stands for this many equal rows.")] = None,
    weights: o.Weights = None,
    cluster: o.Cluster = None,
    fpc: Annotated[str | None, Option(metavar="COLUMN", help="The size of each stratum's population.")] = None,
    series: Annotated[bool, Option("--series", help="The rows are in time order.")] = False,
    lags: Annotated[int | None, Option(help="Lags of the Newey–West variance. [default: from the data]")] = None,
    unpaired: Annotated[bool, Option("--unpaired", help="Each column is a sample of its own.")] = False,
    over: o.Over = None,
    band: Annotated[str | None, Option(help="For a curve: plain or studentized. [default: plain]")] = None,
    csv: o.Csv = None,
    quantile_method: o.QuantileMethod = "inverted_cdf",
    values: o.Set = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    delimiter: o.Delimiter = None,
    decimal: o.Decimal = None,
    scheduler: o.Scheduler = None,
    report: o.Report = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
) -> None:
    """Estimate a functional on data, with delta-method and bootstrap standard errors and an interval."""
    from theorycheck.commands import amended

    require_writable(report, csv, inputs=[data])
    reading = {"sheet": sheet, "encoding": encoding, "delimiter": delimiter, "decimal": decimal}
    table = tc.read_table(data, **reading)
    with o.cluster(scheduler) as executor, working() as progress:
        result = tc.estimate(
            formula,
            table,
            interval=interval,
            level=level,
            resamples=resamples,
            rng=seed,
            scheme=scheme,
            strata=o.listed(strata),
            m=m,
            where=where,
            parameters=o.assignments("--set", values),
            quantile_method=quantile_method,
            executor=executor,
            progress=progress,
            counts=counts,
            weights=weights,
            cluster=cluster,
            fpc=fpc,
            series=series,
            lags=lags,
            unpaired=unpaired,
            over=o.index(over),
            band=band,
        )
    result = replace(result, command=amended(result.command, data=data, **reading))
    emit(result, as_json, report, files=[(csv, result.to_csv)])


def catalogue(
    word: Annotated[
        str | None, Argument(metavar="[WORD]", help="Show the formulas of the entries that mention this.")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """List the named statistics that formulas can call."""
    from dataclasses import asdict

    from rich.console import Console

    from theorycheck.language.catalogue import CATALOGUE
    from theorycheck.report import blocks, terminal

    entries = [
        e for e in CATALOGUE.values() if (word or "").casefold() in f"{e.name} {e.topic} {e.description}".casefold()
    ]
    if not entries:
        raise InputError(
            f"No statistic mentions {word}.{suggestion(word or '', CATALOGUE)} Leave the word out to list them all."
        )
    if as_json:
        print_json(
            {
                "statistics": {
                    e.name: {k: v for k, v in asdict(e).items() if k not in ("is_reserved", "terms")} for e in entries
                }
            }
        )
        return
    shown: list[blocks.Block] = []
    for topic in dict.fromkeys(entry.topic for entry in entries):
        rows = [[e.signature, e.description, *[e.formula] * bool(word)] for e in entries if e.topic == topic]
        shown.append(blocks.Table([topic, "", *["formula"] * bool(word)], rows, 3))
    terminal.write(shown, Console())


def differential(
    function: Annotated[str, Argument(metavar="FUNCTION", help='sqrtm and inv of a matrix, such as "inv(sqrtm(A))".')],
    as_json: o.Json = False,
) -> None:
    """Give the differential of a matrix root or inverse, for a matrix of any size."""
    from theorycheck.symbolic.matrix_rules import written

    jacobian = written(tc.differential(function))
    if as_json:
        print_json({"function": function, "jacobian": {"text": jacobian.text, "latex": jacobian.latex}})
    else:
        print(f"vec d({function}) = J vec d({function.rpartition('(')[2].strip(') ')}), where J = {jacobian}")
