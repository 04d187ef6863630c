"""The simulation of a curve: its kernel, the law of its supremum, and the remainder in the supremum norm.

The limit, Monte Carlo and the bootstrap are compared on one grid. That is evidence for tightness, not a proof.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from theorycheck.exact.curves import Band
from theorycheck.report import canvas, curves
from theorycheck.report.blocks import Block, Heading, Paragraph, Table, figure, percent, with_error
from theorycheck.report.canvas import BLUE, INK, VERMILION, Picture, finish, short
from theorycheck.results import Check
from theorycheck.simulation import equivalence
from theorycheck.simulation.equivalence import KOLMOGOROV_NOISE, Judgement
from theorycheck.simulation.ladder import Figure, Rung, Size, Suprema, finite_rows, kolmogorov, mean_of
from theorycheck.simulation.schedule import Simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from theorycheck.simulation.outcome import Verification


class CurveSimulation(Simulation):
    """Without a `band` there is no limit to judge, and the ladder only describes the supremum."""

    def __init__(self, *arguments: Any, band: Band | None, level: float) -> None:
        super().__init__(*arguments)
        self.band, self.level = band, level

    def sizes(self, rungs: Sequence[Rung] | None = None) -> list[Size]:
        found = ((rung, rung.summary(self.value, self.covariance)) for rung in (self.rungs if rungs is None else rungs))
        return [self._with_suprema(rung, size) for rung, size in found if size is not None]

    def _with_suprema(self, rung: Rung, size: Size) -> Size:
        if self.value is None:
            return size
        root = np.sqrt(rung.n)
        true = root * abs(rung.values() - self.value).max(axis=1)
        each = (
            np.sqrt(one.draws) * abs(finite_rows(one.replicates.values) - one.estimate).max(axis=1)
            for one in rung.datasets
        )
        resampled = np.concatenate([np.zeros(0), *each])
        remainder = None
        if self.band is not None and (
            followed := [c.values - c.linear - self.value for c in rung.draws if len(c.linear)]
        ):
            left = root * abs(finite_rows(np.concatenate(followed))).max(axis=1, keepdims=True)
            remainder = mean_of(left**2 / np.mean(self.band.suprema**2)) if len(left) >= 10 else None
        simulated, bootstrapped = (float(np.quantile(x, self.level)) if len(x) else np.nan for x in (true, resampled))
        suprema = Suprema(simulated, bootstrapped, remainder, true, resampled)
        return replace(
            size, supremum=suprema, band_coverage=float(np.mean(true <= self.band.on_grid)) if self.band else None
        )

    def _law_of_supremum(self, sizes: Sequence[Size], of_bootstrap: bool) -> Judgement:
        assert self.band is not None
        found = [size.supremum for size in sizes if size.supremum is not None]
        samples = [one.resampled if of_bootstrap else one.simulated for one in found]
        if of_bootstrap and not all(map(len, samples)):
            missing = Check("bootstrap supremum", "inconclusive", "At some n no resample gave a curve.", "bootstrap")
            return Judgement(missing, decisive=False, rests_on="datasets")
        gaps = np.array([[kolmogorov(sample, self.band.suprema)] for sample in samples])
        margins = np.array([[KOLMOGOROV_NOISE / np.sqrt(len(sample))] for sample in samples])
        whose = "the bootstrap's supremum" if of_bootstrap else "sup √n·|Tₙ − T|"
        name, what = (
            "bootstrap supremum" if of_bootstrap else "supremum",
            f"The Kolmogorov distance from {whose} to sup |G|{{}}",
        )
        judged = equivalence.towards_zero(
            name, what, [size.n for size in sizes], gaps, margins, ["T"], self.plan.tolerance
        )
        if not of_bootstrap:
            return judged
        # As for a quantile's variance, the bootstrap's error fades slowly. Consistency is about where it is heading.
        far, fall = (gaps + margins)[-1, 0], gaps[0, 0] - gaps[-1, 0]
        if (
            judged.verdict == "inconclusive"
            and far <= 2 * self.plan.tolerance
            and fall > np.hypot(*margins[[0, -1], 0])
        ):
            heading = far - fall / (np.sqrt(sizes[-1].n / sizes[0].n) - 1)
            if heading <= self.plan.tolerance:
                figures = judged.check.evidence.partition(" (±")[0]
                evidence = f"{figures}. It is closing along the ladder, to within {self.plan.tolerance:g}."
                judged = Judgement(Check(name, "confirmed", evidence))
        return replace(judged, check=replace(judged.check, about="bootstrap"), decisive=False, rests_on="datasets")

    def judgements(self, with_bootstrap: bool) -> list[Judgement]:
        assert self.covariance is not None and self.band is not None
        sizes, tolerance = self.sizes(), self.plan.tolerance
        if not sizes or sizes[-1].n != self.rungs[-1].n:
            return super().judgements(with_bootstrap)
        trend = self.sizes(self.lower) + sizes
        found = [
            equivalence.variance(sizes, self.covariance, self.labels, tolerance, boot, True) for boot in (False, True)
        ]
        found += [self._law_of_supremum(trend, False), self._law_of_supremum(sizes, True)]
        largest = [int(np.argmax(np.diag(self.covariance)))]
        as_one = [
            replace(
                size,
                remainder=size.supremum.remainder if size.supremum else None,
                kurtosis=size.kurtosis[largest],
                bias=None,
                monte_carlo=replace(size.monte_carlo, variance=size.monte_carlo.variance[largest]),
            )
            for size in trend
        ]
        return [*found, equivalence.remainder(as_one, ["T"], tolerance, "the square of the limit's supremum")]


def tables(result: Verification) -> list[Block]:
    assert result.derivation is not None
    band, sizes = result.derivation.band, [size for size in result.sizes if size.supremum]
    if not sizes:
        return []
    rows = []
    for size in sizes:
        found, share = size.supremum, size.band_coverage
        assert found is not None
        rows.append([
            str(size.n), figure(band and band.on_grid, 4), figure(found.monte_carlo, 4), figure(found.bootstrap, 4),
            "–" if share is None else percent(share, np.sqrt(share * (1 - share) / size.monte_carlo.count)),
            percent(found.remainder.value[0], found.remainder.se[0]) if found.remainder else "–",
        ])  # fmt: skip
    last, kernel = sizes[-1], []
    for j in curves.some_points(len(result.labels), False):
        boot = last.bootstrap
        kernel.append([
            result.labels[j], "–" if result.covariance is None else figure(result.covariance[j, j], 5),
            with_error(last.monte_carlo.variance[j], last.monte_carlo.se[j]),
            with_error(boot.variance[j], boot.se[j]) if boot else "–",
        ])  # fmt: skip
    level = f"{100 * band.level:.6g}%" if band else "Upper"
    return [
        Heading(f"n × variance of the estimator at n = {last.n} (± Monte Carlo standard error)"),
        Table(("", "delta method", "Monte Carlo", "bootstrap"), kernel),
        Heading(f"{level} point of sup √n·|Tₙ − T| over the grid"),
        Table(("n", "limit", "Monte Carlo", "bootstrap", "band coverage", "remainder"), rows, 0),
        Paragraph(
            ("The remainder is in the supremum norm, squared. Its fall is evidence for tightness, not a proof.",)
        ),
    ]


def _supremum(result: Verification, ax: Axes) -> None:
    found, band = result.sizes[-1].supremum, result.derivation and result.derivation.band
    assert found is not None
    # Distribution functions, since a supremum of counts lies on a lattice, which combs a histogram.
    levels = np.linspace(0.001, 0.999, 500)
    for draws, colour, label in (
        (found.simulated, BLUE, "Monte Carlo"),
        (found.resampled, VERMILION, "bootstrap"),
        (band.suprema if band else (), INK, "limit"),
    ):
        if len(draws):
            ax.plot(np.quantile(draws, levels), levels, color=colour, linewidth=1.2, label=label)
    finish(ax, f"Supremum over the grid, n = {result.sizes[-1].n:,}", "sup √n·|Tₙ − T|", "probability below")


def _errors(result: Verification, ax: Axes) -> None:
    derived, size = result.derivation, result.sizes[-1]
    assert derived is not None and derived.grid is not None
    rows = np.sqrt(size.n) * (size.estimates[: curves.PATHS_SHOWN] - result.value)
    curves.paths(ax, derived.grid, rows, derived.band.critical if derived.band else None)
    finish(ax, f"Simulated paths, n = {size.n:,}", short(derived.index), "√n·(Tₙ − T)")


def _variances(result: Verification, ax: Axes) -> None:
    derived, size = result.derivation, result.sizes[-1]
    assert derived is not None and derived.grid is not None
    order = np.argsort(derived.grid)
    if result.covariance is not None:
        ax.plot(derived.grid[order], np.diag(result.covariance)[order], color=INK, label="delta method")
    for spread, colour, marker, label in (
        (size.monte_carlo, BLUE, "o", "Monte Carlo"),
        (size.bootstrap, VERMILION, "s", "bootstrap"),
    ):
        if spread is not None:
            ax.plot(derived.grid, spread.variance, marker, color=colour, markersize=2.5, label=label)
    canvas.headroom(ax, 0.25)
    finish(ax, f"Variance along the curve, n = {size.n:,}", short(derived.index), "n × variance")


def _remainder(rows: Sequence[tuple[int, Figure]], ax: Axes) -> None:
    ns, shares = [n for n, _ in rows], np.array([100 * share.value[0] for _, share in rows])
    ax.errorbar(
        ns, shares, [200 * share.se[0] for _, share in rows], marker="o", color=BLUE, capsize=2.5, clip_on=False
    )
    canvas.size_axis(ax, ns)
    ax.set_ylim(0, max(1.2 * shares.max(), 0.1))
    finish(ax, "Remainder in the supremum norm", "sample size n", "% of E sup G²")


def pictures(result: Verification) -> Iterator[Picture]:
    if not result.sizes or result.sizes[-1].supremum is None:
        return
    yield Picture("supremum", "The largest error over the grid, by each route.", partial(_supremum, result))
    yield Picture("errors", "The scaled errors of a few samples.", partial(_errors, result))
    yield Picture("variance", "The diagonal of the kernel, by each route.", partial(_variances, result))
    if rows := [
        (size.n, size.supremum.remainder) for size in result.sizes if size.supremum and size.supremum.remainder
    ]:
        caption = "What the influence function leaves unexplained, at its largest along the curve. It must tend to 0."
        yield Picture("remainder", caption, partial(_remainder, rows))
