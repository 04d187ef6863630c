"""Tell a resample whose value is +∞ or −∞, and so belongs to a tail, from one that has no value.

Floating point cannot: the sign of 1/0 is an accident of how the 0 was written, 0/0 may be rounded to 1e-17/0, and a
root that runs away is merely not found. So the rows that the resample left out get a weight ε, and its value is the
limit of T(F* + ε·Fₙ) as ε → 0. A finite limit does not count, since it would be borrowed from those rows.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from theorycheck.language import graph
from theorycheck.language.arithmetic import Array
from theorycheck.sampling import plug_in
from theorycheck.sampling.batch import Batch, rows_of

_WEIGHTS = (1e-3, 1e-5, 1e-7)
# The second step of T over the first is 0.01 for a limit approached like ε, and 0.1 like √ε. It is 1 for log ε, and 0.8
# for the slowest divergence in use, a probit's √(−log ε).
_DIVERGING = 0.5
# A step below this share of the distance from the estimate may be the error of a solver.
_NEGLIGIBLE = 1e-3


def _mixed(batch: Batch, rows: Array, sample: Batch, weight: float) -> Batch:
    """Some of the resamples, with a small weight added to every row of the sample."""
    if batch.original is not None:
        return Batch(batch.columns, batch.weights[rows] + weight * batch.original.weights, batch.original, batch.method)
    shape = (len(rows), sample.n)
    columns = {
        name: np.hstack([rows_of(column, rows), np.broadcast_to(sample.columns[name], shape)])
        for name, column in batch.columns.items()
    }
    return Batch(columns, np.hstack([np.ones(shape), np.full(shape, weight)]), method=batch.method)


def restore(batch: Batch, sample: Batch, outputs: Sequence[sp.Expr], values: Array) -> None:
    """Replace the NaN rows of `values` that stand for an infinite value of some entry."""

    def met(*causes: str) -> Array:
        masks = [affected for cause, affected in batch.failures if cause in causes]
        return np.any([np.broadcast_to(mask, len(values)) for mask in (False, *masks)], axis=0)

    rows = np.flatnonzero(np.isnan(values[:, 0]) & ~met(plug_in.EMPTY, plug_in.LEVEL))
    if not rows.size:
        return
    no_root, no_spread = met(plug_in.NO_ROOT)[rows, None], met(plug_in.NO_SPREAD)[rows, None]
    plain = plug_in.unchecked(batch, outputs)[rows]
    if no_spread.any():
        # With exact means, the deviations of equal values are exactly 0: a skewness is 0/0, and a Sharpe ratio is not.
        again = _mixed(batch, rows, sample, 0.0)
        again.exact_means = True
        plain = np.where(no_spread, plug_in.unchecked(again, outputs), plain)
    first, second, third = (plug_in.unchecked(_mixed(batch, rows, sample, weight), outputs) for weight in _WEIGHTS)
    with np.errstate(all="ignore"):
        step, distance = third - second, abs(third - plug_in.unchecked(sample, outputs))
        diverges = (step / (second - first) > _DIVERGING) & (abs(step) > _NEGLIGIBLE * distance + 1e-9 * abs(third))
        diverges &= ~(no_spread & np.isnan(plain))
        # Small weights do not move a quantile off 0, or else make it jump, so there the division itself must decide.
        divided = np.isinf(plain) & any(isinstance(node, graph.Quantile) for node in graph.nodes(*outputs))
        # When one coefficient runs away, the others have limits of their own.
        others = np.where(divided, plain, np.where(no_root, third, np.nan))
        found = np.where(np.isfinite(plain), plain, np.where(diverges, np.inf * step, others))
    infinite = np.isinf(found).any(axis=1) & ~np.isnan(found).any(axis=1)
    values[rows[infinite]] = found[infinite]
