"""What the plots of curves share: a band, paths, and a kernel. A list's points need not be in order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from theorycheck import gaussian
from theorycheck.language.arithmetic import Array
from theorycheck.report.canvas import COLOURS, INK, SKY, finish, headroom, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PATHS_SHOWN = 12
# A table shows this many points of a curve, unless every one is asked for.
_ROWS = 11


def some_points(count: int, every: bool) -> Sequence[int]:
    return range(count) if every or count <= _ROWS + 4 else [round(j) for j in np.linspace(0, count - 1, _ROWS)]


def shade(ax: Axes, grid: Array, limits: Array, label: str, alpha: float = 0.3) -> None:
    order = np.argsort(grid)
    ax.fill_between(grid[order], *limits[order].T, color=SKY, alpha=alpha, linewidth=0, label=label)


def paths(ax: Axes, grid: Array, rows: Array, critical: float | None) -> None:
    order = np.argsort(grid)
    for k, row in enumerate(rows[:PATHS_SHOWN]):
        ax.plot(grid[order], row[order], color=COLOURS[k % len(COLOURS)], linewidth=0.8, alpha=0.8)
    if critical is not None:
        ax.axhline(critical, color=INK, linestyle="--", linewidth=1, label=f"critical value ± {critical:.3g}")
        ax.axhline(-critical, color=INK, linestyle="--", linewidth=1)
        headroom(ax, 0.12)


def limit_paths(name: str, grid: Array, covariance: Array, critical: float, ax: Axes) -> None:
    paths(ax, grid, gaussian.paths(covariance, PATHS_SHOWN), critical)
    finish(ax, "Paths of the limit", short(name), "G")


def kernel(name: str, grid: Array, covariance: Array, ax: Axes) -> None:
    order, reach = np.argsort(grid), float(np.nanmax(abs(covariance))) or 1.0
    image = ax.pcolormesh(
        grid[order], grid[order], covariance[np.ix_(order, order)], shading="nearest", cmap="RdBu_r", vmin=-reach,
        vmax=reach, rasterized=True,
    )  # fmt: skip
    ax.figure.colorbar(image, ax=ax, label="covariance")
    finish(ax, "Covariance kernel", short(name), short(name))
