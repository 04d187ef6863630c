"""A simultaneous band for a curve on data, and what is shown of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from theorycheck import gaussian
from theorycheck.errors import InputError, choice
from theorycheck.language.arithmetic import Array
from theorycheck.report import curves
from theorycheck.report.canvas import BLUE, Picture, finish, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from theorycheck.estimation.estimates import Estimate

KINDS = ("plain", "studentized")
# A point does not vary, and has no part in a studentised band, if its standard error is below this share both of the
# largest one and of its own value.
_CONSTANT = 1e-9


@dataclass(frozen=True)
class Band:
    """`limits` has [low, high] for each point of the grid, and they hold at all points at once.

    A plain band is the estimate ± critical/√n. A studentised one is the estimate ± critical × its standard error.
    """

    kind: str
    level: float
    critical: float
    limits: Array


def require(kind: str) -> str:
    return choice("band called", str(kind).lower().replace("studentised", "studentized"), KINDS)


def band_of(result: Estimate, kind: str, shrink: float) -> Band:
    """From the resamples, or without them from the Gaussian process with the estimated covariance."""
    if len(result.replicates) > 1:
        errors, se = shrink * (result.replicates - result.value), result.se.bootstrap
    elif np.isfinite(result.covariance).all():
        # Drawn from the correlations, since the variances along a curve may differ by more digits than a float has.
        se = np.sqrt(np.maximum(np.diag(result.covariance), 0))
        scale = np.where(se > 0, se, 1.0)
        errors = gaussian.paths(result.covariance / np.outer(scale, scale), seed=result.seed) * se
    else:
        raise InputError("The delta method gives no standard error at some point, so the band needs resamples.")
    varies = se > _CONSTANT * np.minimum(np.max(se), np.maximum(abs(result.value), _CONSTANT * np.max(se)))
    unit = np.where(varies, se, 0.0) if kind == "studentized" else np.full(len(se), 1 / np.sqrt(result.n))
    suprema = (abs(errors[:, unit > 0]) / unit[unit > 0]).max(axis=1, initial=0.0)
    critical = float(np.quantile(suprema, result.level, method="higher"))
    if result.design and (freedom := result.design.degrees_of_freedom):
        # As Student's t widens an interval when there are few clusters.
        critical *= special.stdtrit(freedom, (1 + result.level) / 2) / special.ndtri((1 + result.level) / 2)
    return Band(kind, result.level, critical, result.value[:, None] + critical * np.outer(unit, [-1, 1]))


def _curve(result: Estimate, ax: Axes) -> None:
    assert result.grid is not None and result.band is not None
    order, level = np.argsort(result.grid), f"{100 * result.level:.6g}%"
    curves.shade(ax, result.grid, result.band.limits, f"{level} band for the whole curve")
    curves.shade(ax, result.grid, result.interval, f"{level} interval at each point", 0.65)
    ax.plot(result.grid[order], result.value[order], ".-" if len(order) < 20 else "-", color=BLUE, label="estimate")
    finish(ax, "The curve and its band", short(result.index), "estimate")


def _resampled(result: Estimate, ax: Axes) -> None:
    assert result.grid is not None
    curves.paths(ax, result.grid, result.replicates[: curves.PATHS_SHOWN] - result.value, None)
    finish(ax, "Resampled curves", short(result.index), "resample − estimate")


def pictures(result: Estimate) -> Iterator[Picture]:
    assert result.grid is not None
    yield Picture("curve", "The estimate at the points of the grid, joined by lines.", partial(_curve, result))
    if len(result.replicates):
        yield Picture("paths", "How a few resamples differ from the estimate.", partial(_resampled, result))
    if np.isfinite(result.covariance).all():
        caption = "The delta-method covariance of the estimates at two points."
        yield Picture("kernel", caption, partial(curves.kernel, str(result.index), result.grid, result.covariance))
