"""What is shown of an estimate and of a bootstrap."""

from __future__ import annotations

from typing import TYPE_CHECKING

from theorycheck.report.blocks import (
    Block,
    Caution,
    Facts,
    Paragraph,
    Table,
    figure,
)
from theorycheck.report.curves import some_points

if TYPE_CHECKING:
    from theorycheck.estimation.bootstrapping import Bootstrap
    from theorycheck.estimation.estimates import Estimate


def _sample(result: Estimate | Bootstrap) -> list[Block]:
    rows = f"{result.n:,}" + (f" ({result.dropped:,} dropped for missing values)" if result.dropped else "")
    resampling = [("Bootstrap", f"{result.resamples:,} {result.scheme} resamples, seed {result.seed}")] * bool(
        result.resamples
    )
    partial = [
        Caution("Partial result: the run was stopped, and only the resamples finished so far are used.")
    ] * result.partial
    design = [("Design", str(found))] if (found := getattr(result, "design", None)) else []
    return [Facts([("Functional", result.formula), ("Rows", rows), *design, *resampling], ("Functional",)), *partial]


def estimate(result: Estimate, full: bool) -> list[Block]:
    columns = zip(result.labels, result.value, result.se.delta, result.se.bootstrap, result.interval)
    long, short = (5, 4) if result.band else (8, 6)
    rows = [
        [
            label,
            figure(value, long),
            figure(delta, 4),
            figure(boot, 4),
            f"{figure(low, short)} to {figure(high, short)}",
        ]
        for label, value, delta, boot, (low, high) in columns
    ]
    headers: tuple[str, ...] = (
        "",
        "estimate",
        "se (delta)",
        "se (bootstrap)",
        f"{100 * result.level:.6g}% {result.interval_kind} interval",
    )
    if result.design and result.design.kind != "counts":
        headers += ("design effect",)
        rows = [[*row, figure(effect, 3)] for row, effect in zip(rows, result.design.effect)]
    notes = list(result.notes)
    if (band := result.band) is not None:
        headers += (f"{100 * band.level:.6g}% {band.kind} band",)
        rows = [[*rows[j], " to ".join(figure(x, 4) for x in band.limits[j])] for j in some_points(len(rows), full)]
        notes.append(f"The band holds at all {len(result.labels)} points of the grid at once.")
        notes.append("It is not cut off at natural limits of the curve, such as 0 and 1.")
        notes += ["--csv and --json give every point."] * (len(rows) < len(result.labels))
    if result.quantile_method:
        default = result.quantile_method == "inverted_cdf"
        how = "the left-continuous inverse" if default else f"by NumPy's method {result.quantile_method}"
        notes.append(f"Sample quantiles are {how}." + " --quantile-method offers NumPy's other definitions." * default)
    for one in result.bandwidths[: 2 if result.band else None]:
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
    return [
        *_sample(result),
        Table(("", "estimate", "se"), rows),
        *(Paragraph((note,)) for note in result.notes),
        *map(Caution, result.warnings),
    ]
