"""The thresholds over each class's values."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from theorycheck.report import canvas
from theorycheck.report.canvas import BLUE, INK, SKY, VERMILION, Picture, finish, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from theorycheck.thresholds import Thresholds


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
