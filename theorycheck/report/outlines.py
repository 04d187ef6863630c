"""What is shown of each result of the engine."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import sympy as sp

from theorycheck.language.typesetting import Math
from theorycheck.report.blocks import (
    Banner,
    Block,
    Caution,
    Equations,
    Facts,
    Heading,
    Items,
    Paragraph,
    Table,
    figure,
    percent,
    with_error,
)
from theorycheck.symbolic.notation import Notation

if TYPE_CHECKING:
    from theorycheck.checks.bootstrapping import Bootstrap
    from theorycheck.checks.claims import ClaimCheck
    from theorycheck.checks.derivation import Derivation
    from theorycheck.checks.estimation import Estimate
    from theorycheck.checks.sweeps import Sweep
    from theorycheck.checks.verification import Verification
    from theorycheck.results import Check


def _banner(result: Any) -> Banner:
    return Banner(
        f"{result.verdict} ({result.cause})" if result.cause else result.verdict or "derived", result.explanation
    )


def _subject(formula: str, law: str | None, *more: tuple[str, str]) -> Facts:
    return Facts([("Functional", formula), *([("Law", law)] if law else []), *more], ("Functional", "Law", "Claim"))


def _checks(checks: Sequence[Check]) -> list[Block]:
    return [
        Heading("Checks"),
        Table(("check", "verdict", "evidence"), [(c.name, c.verdict, c.evidence) for c in checks], 3),
    ]


def formulas(result: Derivation, full: bool) -> list[Block]:
    shown = result._presentation
    blocks: list[Block] = [*map(Caution, result._formula.warnings), Heading("Definition"), Equations(shown.definition)]
    if result.cause:
        blocks.append(
            Paragraph(("The formulas below hold where the functional is regular, which it is not under this law.",))
        )
    blocks += [
        Heading("Hadamard derivative"),
        Equations(shown.derivative),
        Heading("Influence function"),
        Equations(shown.influence),
    ]
    blocks += [Heading("Asymptotic variance"), Equations(shown.variance)]
    if shown.directional:
        blocks += [
            Heading("Directional derivative under this law (dθ is the derivative of θ along Δ)"),
            Equations(shown.directional),
        ]
    blocks += [Heading("where"), Equations(shown.where)]
    if full:
        blocks += [
            Heading("Steps"),
            Items(shown.steps, numbered=True),
            Heading("Assumptions"),
            Items(shown.assumptions),
        ]
    return blocks


def _numbers(result: Derivation) -> list[Block]:
    if result.value is None:
        return []
    labels, blocks = result.labels, list[Block]([Heading("Under this law")])
    # No more digits than the error estimate supports. A non-regular case has none, and gets few.
    error = 1e-5 if result.error is None else result.error
    digits = int(min(10, max(3, -math.log10(error + 1e-16)))) if math.isfinite(error) else 3
    # The error is relative to the spread, so a value far from zero has that many more digits.
    spreads = result.value if result.covariance is None else result.covariance.diagonal() ** 0.5
    extra = [
        int(math.log10(abs(x / sd))) if sd and 1 < abs(x / sd) < math.inf else 0 for x, sd in zip(result.value, spreads)
    ]
    headers, columns = (
        ["", "value"],
        [labels, [figure(x, min(15, digits + more)) for x, more in zip(result.value, extra)]],
    )
    if result.covariance is not None:
        headers.append("asymptotic variance")
        columns.append([figure(x, digits) for x in result.covariance.diagonal()])
    if (at := result.influence_at) is not None:
        place = ", ".join(f"{name} = {value:g}" for name, value in at.point.items())
        headers += [f"IF at {place}", "by autodiff"]
        columns += [[figure(x, digits) for x in at.symbolic], [figure(x, digits) for x in at.autodiff]]
    blocks.append(Table(headers, list(zip(*columns))))
    for label, form in zip(labels, result.closed_form):
        if form is not None and not (form.is_Integer or (form.is_Rational and form.q > 1000)):
            name = Math(f"V{label[1:]} = ", f"V{label[1:]} = ")
            blocks.append(Paragraph(("In closed form, ", name + Notation([], [sp.S(form)], {})(form), ".")))
    if result.covariance is not None and 1 < len(labels) <= 9:
        rows = [[label, *(figure(x, 5) for x in row)] for label, row in zip(labels, result.covariance)]
        blocks += [Heading("Asymptotic covariance"), Table(("", *labels), rows)]
    if result.limit is not None:
        blocks.append(
            Paragraph((f"Second-order delta method: n·(Tₙ − T) converges to {result.limit}, at rate n, not √n.",))
        )
    return blocks + [Paragraph((note,)) for note in result.notes]


def derivation(result: Derivation, full: bool) -> list[Block]:
    blocks = [_banner(result), _subject(result.formula, result.law), *formulas(result, full), *_numbers(result)]
    return blocks + (_checks(result.checks) if full and result.checks else [])


def _failures(kind: str, counts: Any) -> list[Block]:
    listed = "; ".join(f"{count} from {cause}" for cause, count in counts.items())
    return [Caution(f"Failed {kind}, left out: {listed}.")] if counts else []


def _simulation(result: Verification) -> list[Block]:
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
            if size.wald_coverage and size.normal_distance:
                second.append([
                    *lead, percent(size.wald_coverage.value[i], size.wald_coverage.se[i]),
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
    if second:
        blocks.append(
            Table(
                [*lead, "95% Wald coverage", "bias ÷ sd", "distance to normal", "remainder", "replicates"],
                second,
                several,
            )
        )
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
        _banner(result),
        _subject(result.formula, result.law, ("Routes", ", ".join(result.routes)), ("Seed", str(result.seed))),
    ]
    if result.partial:
        blocks.append(Caution("Partial result: the run was stopped before it finished."))
    if result.derivation is not None:
        blocks += [*formulas(result.derivation, full), *_numbers(result.derivation)]
    return [*blocks, *_simulation(result), *_coverage(result), *_checks(result.checks)]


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


def claim_check(result: ClaimCheck, full: bool) -> list[Block]:
    blocks: list[Block] = [
        _banner(result),
        _subject(result.formula, None, ("Claim", f"{result.kind} = {result.claim}")),
    ]
    blocks += map(Caution, result.warnings)
    if (example := result.counterexample) is not None:
        pairs = [("Law", example.law), ("Parameters", ", ".join(f"{k} = {v}" for k, v in example.parameters.items()))]
        pairs += [("Entry", example.entry * (example.entry != "T"))]
        pairs += [("Point", ", ".join(f"{name} = {value:.12g}" for name, value in (example.point or {}).items()))]
        automatic = "" if example.autodiff is None else f" (autodiff: {figure(example.autodiff, 8)})"
        pairs += [
            ("Claimed", figure(example.claimed, 8)),
            ("True", figure(example.true, 8) + automatic),
            ("Reproduce", example.command),
        ]
        blocks += [
            Heading("Diagnosis"),
            Paragraph((f"{(result.diagnosis or '')[:1].upper()}{(result.diagnosis or '')[1:]}.",)),
        ]
        blocks += [Heading("Counterexample"), Facts([pair for pair in pairs if pair[1]], ("Law", "Reproduce"))]
    if result.verdict != "confirmed" or full:
        blocks += formulas(result.derivation, full)
        blocks.append(Facts([("As a claim", result.correct)], ("As a claim",)))
    else:
        blocks += map(Caution, result.derivation._formula.warnings)
    if full or (result.verdict != "refuted" and len(result.trials) > 1):
        rows = [
            [trial.law + "".join(f"; {k} = {v}" for k, v in trial.parameters.items()),
             "outside the domain" if trial.verdict == "non-regular" else trial.verdict, figure(trial.difference, 1)]
            for trial in result.trials
        ]  # fmt: skip
        blocks += [Heading("Laws tried"), Table(("law", "verdict", "difference"), rows, 2)]
    return blocks


def _sample(result: Estimate | Bootstrap) -> list[Block]:
    rows = f"{result.n:,}" + (f" ({result.dropped:,} dropped for missing values)" if result.dropped else "")
    resampling = [("Bootstrap", f"{result.resamples:,} {result.scheme} resamples, seed {result.seed}")] * bool(
        result.resamples
    )
    partial = [
        Caution("Partial result: the run was stopped, and only the resamples finished so far are used.")
    ] * result.partial
    return [Facts([("Functional", result.formula), ("Rows", rows), *resampling], ("Functional",)), *partial]


def estimate(result: Estimate, full: bool) -> list[Block]:
    columns = zip(result.labels, result.value, result.se.delta, result.se.bootstrap, result.interval)
    rows = [
        [label, figure(value, 8), figure(delta, 4), figure(boot, 4), f"{figure(low)} to {figure(high)}"]
        for label, value, delta, boot, (low, high) in columns
    ]
    headers = (
        "",
        "estimate",
        "se (delta)",
        "se (bootstrap)",
        f"{100 * result.level:.6g}% {result.interval_kind} interval",
    )
    notes = list(result.notes)
    if result.quantile_method:
        default = result.quantile_method == "inverted_cdf"
        how = "the left-continuous inverse" if default else f"by NumPy's method {result.quantile_method}"
        notes.append(f"Sample quantiles are {how}." + " --quantile-method offers NumPy's other definitions." * default)
    for one in result.bandwidths:
        widths = ", ".join(figure(width, 3) for width in one.width[:6])
        notes.append(
            f"The density of {one.quantity} at {one.place} is a {one.kernel} kernel estimate with bandwidth {widths}."
        )
    return [
        *_sample(result),
        Table(headers, rows),
        *(Paragraph((note,)) for note in notes),
        *map(Caution, result.warnings),
    ]


def bootstrap(result: Bootstrap, full: bool) -> list[Block]:
    rows = [
        [label, figure(value, 8), figure(se, 4)] for label, value, se in zip(result.labels, result.value, result.se)
    ]
    return [*_sample(result), Table(("", "estimate", "se"), rows), *map(Caution, result.warnings)]
