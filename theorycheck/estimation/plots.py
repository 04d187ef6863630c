"""Plots of results on data: the bootstrap distribution, and each row's influence."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from theorycheck.report import canvas
from theorycheck.report.canvas import BLUE, VERMILION, Picture, entries, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from theorycheck.estimation.bootstrapping import Bootstrap
    from theorycheck.estimation.estimates import Estimate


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
