"""What is shown of a verification and of a sweep."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

from theorycheck.exact.display import banner, formulas, numbers, subject, table_of, weighting
from theorycheck.report.blocks import (
    Banner,
    Block,
    Caution,
    Facts,
    Heading,
    Paragraph,
    Table,
    figure,
    percent,
    with_error,
)
from theorycheck.simulation import curves

if TYPE_CHECKING:
    from theorycheck.simulation.outcome import Verification
    from theorycheck.simulation.sweeps import Sweep

_TRUE_V = (
    "That coverage is of Tₙ ± 1.96·√(V/n). An interval that estimates V from the sample can cover much less: "
    "--coverage simulates those."
)


def _failures(kind: str, counts: Any) -> list[Block]:
    listed = "; ".join(f"{count} from {cause}" for cause, count in counts.items())
    return [Caution(f"Failed {kind}, left out: {listed}.")] if counts else []


def _ignoring_design(result: Verification) -> list[Block]:
    formula, boot = result.derivation.independent_covariance if result.derivation else None, result.ordinary_bootstrap
    if formula is None or boot is None or result.covariance is None:
        return []
    rows = [
        [label, figure(result.covariance[i, i], 5), figure(formula[i, i], 5), with_error(boot.variance[i], boot.se[i])]
        for i, label in enumerate(result.labels)
    ]
    return [Table(("", "this design", "i.i.d. formula", f"ordinary bootstrap, n = {result.sizes[-1].n}"), rows)]


def _simulation(result: Verification) -> list[Block]:
    if not result.sizes and (result.cause or result.partial):
        return []
    if result.derivation is not None and result.derivation.index is not None:
        return [*curves.tables(result), *_all_failures(result)]
    several = len(result.labels) > 1
    first, second = [], []
    for i, label in enumerate(result.labels):
        sd = 0.0 if result.covariance is None else result.covariance[i, i] ** 0.5
        for size in result.sizes:
            lead, boot = [label] * several + [str(size.n)], size.bootstrap
            first.append([
                *lead, "–" if result.covariance is None else figure(result.covariance[i, i], 5),
                with_error(size.monte_carlo.variance[i], size.monte_carlo.se[i]),
                with_error(boot.variance[i], boot.se[i]) if boot else "–",
                with_error(size.robust_variance.value[i], size.robust_variance.se[i]),
            ])  # fmt: skip
            if size.normal_distance:
                covered = [percent(one.value[i], one.se[i]) for one in filter(None, [size.wald_coverage])]
                second.append([
                    *lead, *covered,
                    with_error(size.bias.value[i] / sd, size.bias.se[i] / sd) if size.bias and sd else "–",
                    with_error(size.normal_distance.value[i], size.normal_distance.se[i]),
                    percent(size.remainder.value[i], size.remainder.se[i]) if size.remainder else "–",
                    f"{size.monte_carlo.count:,}",
                ])  # fmt: skip
    lead = [""] * several + ["n"]
    blocks: list[Block] = [Heading("n × variance of the estimator (± Monte Carlo standard error)")]
    blocks.append(
        Table(
            [*lead, "delta method" if result.derivation else "claimed", "Monte Carlo", "bootstrap", "from quartiles"],
            first,
            several,
        )
    )
    blocks += _ignoring_design(result)
    if second:
        has_truth = result.sizes[0].wald_coverage is not None
        headers = ["bias ÷ sd", "distance to normal", "remainder", "replicates"]
        blocks.append(
            Table([*lead, *(["95% coverage with the true V"] if has_truth else []), *headers], second, several)
        )
        blocks += [Paragraph((_TRUE_V,))] if has_truth and not result.coverage else []
    if several and result.sizes and len(result.labels) <= 9:
        last = result.sizes[-1].monte_carlo
        rows = [
            [label, *map(with_error, last.covariance[i], last.covariance_se[i])]
            for i, label in enumerate(result.labels)
        ]
        blocks += [Heading(f"Monte Carlo covariance at n = {result.sizes[-1].n}"), Table(("", *result.labels), rows)]
    if result.rate is not None:
        rates = [
            "none (the quartiles coincide)" if exponent != exponent else f"n^−({with_error(exponent, se)})"
            for exponent, se in zip(result.rate.exponent, result.rate.se)
        ]
        blocks.append(
            Paragraph((f"Observed rate of convergence: {', '.join(rates)}. A regular functional has n^−0.5.",))
        )
    return blocks + _all_failures(result)


def _all_failures(result: Verification) -> list[Block]:
    blocks: list[Block] = []
    for size in result.sizes:
        blocks += _failures(f"replicates at n = {size.n}", size.monte_carlo.failures)
        blocks += _failures(f"resamples at n = {size.n}", size.bootstrap.failures if size.bootstrap else {})
    return blocks


def _coverage(result: Verification) -> list[Block]:
    several = len(result.labels) > 1
    rows = [
        [*[label] * several, one.interval, str(one.n), percent(one.coverage[i], one.coverage_se[i]),
         with_error(one.length[i], one.length_se[i]),
         f"{one.datasets} × {one.resamples}" if one.resamples else str(one.datasets),
         str(one.failed + one.fallbacks)]
        for i, label in enumerate(result.labels) for one in result.coverage
    ]  # fmt: skip
    headers = [""] * several + [
        "interval",
        "n",
        "coverage",
        "mean length",
        "data sets × resamples",
        "failed or replaced",
    ]
    return (
        [Heading(f"Coverage of {100 * result.coverage[0].level:.4g}% intervals"), Table(headers, rows, 1 + several)]
        if rows
        else []
    )


def verification(result: Verification, full: bool) -> list[Block]:
    blocks: list[Block] = [
        banner(result.verdict, result.cause, result.explanation),
        subject(
            result.formula,
            result.law,
            *weighting(result.derivation),
            ("Routes", ", ".join(result.routes)),
            ("Seed", str(result.seed)),
        ),
    ]
    if result.partial:
        blocks.append(Caution("Partial result: the run was stopped before it finished."))
    if result.derivation is not None:
        blocks += [*formulas(result.derivation, full), *numbers(result.derivation, full)]
    return [*blocks, *_simulation(result), *_coverage(result), *table_of(result.checks)]


def sweep(result: Sweep, full: bool) -> list[Block]:
    counts = ", ".join(
        f"{count} {verdict}" for verdict, count in Counter(one.verdict for one in result.results).items()
    )
    names, rows = list(result.points[0]), []
    for point, one in zip(result.points, result.results):
        for row in one.rows[-len(one.labels) :]:
            simulated = [
                "–" if row[f"{name}_variance"] is None else with_error(row[f"{name}_variance"], row[f"{name}_se"] or 0)
                for name in ("monte_carlo", "bootstrap")
            ]
            rows.append(
                [
                    *map(str, point.values()),
                    row["entry"],
                    one.cause or one.verdict,
                    str(row["n"]),
                    figure(row["delta_variance"], 5),
                    *simulated,
                ]
            )
    return [
        Banner(
            result.verdict,
            f"Of {len(result.results)} points: {counts}." + " The run was stopped early." * result.partial,
        ),
        Facts([("Functional", result.results[0].formula), ("Seed", str(result.seed))], ("Functional",)),
        Table([*names, "", "verdict", "n", "delta method", "Monte Carlo", "bootstrap"], rows, len(names) + 2),
    ]
