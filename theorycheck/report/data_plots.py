"""Plots of results on data: the bootstrap distribution, and thresholds over each class's values."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from theorycheck.report import canvas
from theorycheck.report.canvas import BLUE, INK, SKY, VERMILION, Picture, entries, finish, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from theorycheck.checks.bootstrapping import Bootstrap
    from theorycheck.checks.estimation import Estimate
    from theorycheck.thresholds import Thresholds


def _replicates(result: Any, i: int, suffix: str, ax: Axes) -> None:
    value = result.value[i]
    edges = canvas.histogram(ax, result.replicates[:, i], "resamples")
    ax.axvline(value, ymax=0.68, color=VERMILION, label=f"estimate {value:.5g}")
    if hasattr(result, "interval"):
        # Resamples of size m spread more widely than the estimator, so its normal law is not theirs.
        if 0 < result.se.delta[i] < np.inf and result.scheme != "m-out-of-n":
            canvas.normal_curve(ax, edges, value, result.se.delta[i], "delta method")
        if np.isfinite(result.interval[i]).all():
            label = f"{100 * result.level:.6g}% {result.interval_kind} interval"
            ax.plot(result.interval[i], [0, 0], "|-", color=BLUE, lw=4, ms=14, mew=2, clip_on=False, label=label)
    ax.locator_params(axis="x", nbins=6)
    canvas.headroom(ax, 0.4)
    finish(ax, f"Bootstrap distribution{suffix and ' of' + suffix}", "estimate in a resample", "density")


def _influence_values(result: Estimate, i: int, suffix: str, ax: Axes) -> None:
    ax.plot(result.rows + 1, result.influence[:, i], ".", color=BLUE, markersize=3, rasterized=result.n > 1000)
    finish(ax, f"Influence of each row{suffix and ' on' + suffix}", "row of the data", "estimated IF")


def bootstrap(result: Estimate | Bootstrap) -> Iterator[Picture]:
    caption = f"The functional on {len(result.replicates):,} {result.scheme} resamples."
    if result.scheme == "m-out-of-n":
        caption += " They are smaller than the sample, so they spread more widely than the standard error."
    for i, suffix, in_page in entries(result.labels):
        if len(result.replicates) > 1 and np.isfinite(result.replicates[:, i]).all():
            yield Picture(f"bootstrap{suffix}", caption, partial(_replicates, result, i, suffix), in_page)


def influence_values(result: Estimate) -> Iterator[Picture]:
    caption = "A row moves the estimate by about its influence value divided by n. A few large ones make it fragile."
    for i, suffix, in_page in entries(result.labels):
        if np.isfinite(result.influence[:, i]).any():
            yield Picture(f"influence{suffix}", caption, partial(_influence_values, result, i, suffix), in_page)


def _thresholds(result: Thresholds, ax: Axes) -> None:
    """One histogram for each class, stacked on a common axis and scaled to the same height."""
    ticks = []
    for k, (label, fitted) in enumerate(result.classes.items()):
        values, base = np.asarray(result.values_by_class[label]), -float(k)
        edges = canvas.bin_edges(values)
        heights = canvas.density(np.clip(values, edges[0], edges[-1]), edges)
        tops = base + 0.62 * heights / heights.max()
        # The bin that holds the threshold is cut there, so that the colours divide exactly at it.
        for cut, colour, name in (
            (np.minimum(edges, fitted.threshold), SKY, "no alarm"),
            (np.maximum(edges, fitted.threshold), VERMILION, "alarm"),
        ):
            if np.isfinite(cut).all():
                ax.stairs(tops, cut, baseline=base, fill=True, color=colour, alpha=0.65, label=None if k else name)
        if np.isfinite(fitted.threshold):
            ax.plot([fitted.threshold] * 2, [base, base + 0.7], color=INK, label=None if k else "threshold")
            ax.text(fitted.threshold, base + 0.72, f"{fitted.threshold:.5g}", ha="center", va="bottom", fontsize=9)
        if np.isfinite(fitted.interval).all():
            ax.plot(fitted.interval, [base + 0.67] * 2, color=BLUE, linewidth=3, label=None if k else "95% interval")
        ticks.append(f"class {short(label, 14)}\nn = {len(values):,}")
    ax.set_yticks(0.3 - np.arange(len(ticks)), ticks, **canvas.PLAIN)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(0.95 - len(ticks), 1.2 + 0.05 * min(len(ticks), 8))
    finish(ax, "Thresholds over each class's data", short(result.value_name, 40), "", legend=False)
    ax.legend(loc="upper center", ncols=2, fontsize=8.5, frameon=False, borderaxespad=0)


def thresholds(result: Thresholds) -> Iterator[Picture]:
    caption = (
        "Each class's values, scaled to the same height, with far outliers counted in the end bars. "
        "A value above its class's threshold raises an alarm."
    )
    size = (4.8, max(3.5, 1.2 + 0.6 * len(result.classes)))
    yield Picture("thresholds", caption, partial(_thresholds, result), size=size)
