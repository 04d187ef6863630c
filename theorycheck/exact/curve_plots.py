"""Plots of a curve: with its band, paths of its limit, and its kernel."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from theorycheck.report import curves
from theorycheck.report.canvas import BLUE, Picture, finish, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from theorycheck.exact.derivation import Derivation

# A band shrinks like 1/√n, so it is drawn for one size.
_SIZE = 200


def _curve(result: Derivation, ax: Axes) -> None:
    assert result.grid is not None and result.value is not None
    order = np.argsort(result.grid)
    if result.band is not None:
        half = result.band.critical / np.sqrt(_SIZE)
        label = f"holds {100 * result.band.level:.6g}% of estimates at n = {_SIZE}"
        curves.shade(ax, result.grid, np.column_stack([result.value - half, result.value + half]), label)
    ax.plot(
        result.grid[order], result.value[order], ".-" if len(order) < 20 else "-", color=BLUE, label="under the law"
    )
    finish(ax, "The curve", short(result.index), "T")


def of_limit(result: Derivation) -> Iterator[Picture]:
    if result.value is None or result.grid is None:
        return
    name = str(result.index)
    yield Picture(
        "curve", "The functional along its index, and the band that the limit gives.", partial(_curve, result)
    )
    if result.band is not None and result.covariance is not None:
        caption = "Paths of the Gaussian limit G of √n·(Tₙ − T), with the critical value of its supremum."
        yield Picture(
            "paths", caption, partial(curves.limit_paths, name, result.grid, result.covariance, result.band.critical)
        )
        yield Picture(
            "kernel",
            "The covariance of the limit at two points.",
            partial(curves.kernel, name, result.grid, result.covariance),
        )
