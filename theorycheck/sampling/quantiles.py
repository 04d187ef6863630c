"""Sample quantiles from cumulated weights."""

from __future__ import annotations

import numpy as np
import sympy as sp

from theorycheck.errors import choice
from theorycheck.language import arithmetic, graph
from theorycheck.language.arithmetic import Array
from theorycheck.sampling import kernels, pair_kernels, pairs
from theorycheck.sampling.batch import Batch, filled, rows_of
from theorycheck.sampling.factoring import coefficients_and_features

# Hyndman and Fan's (a, b): the quantile lies at rank p·(n + 1 − a − b) + a.
_INTERPOLATED = {
    "interpolated_inverted_cdf": (0, 1),
    "hazen": (1 / 2, 1 / 2),
    "weibull": (0, 0),
    "linear": (1, 1),
    "median_unbiased": (1 / 3, 1 / 3),
    "normal_unbiased": (3 / 8, 3 / 8),
}
METHODS = (
    "inverted_cdf", "averaged_inverted_cdf", "closest_observation", *_INTERPOLATED,
    "lower", "higher", "midpoint", "nearest",
)  # fmt: skip


def require_method(method: str) -> None:
    choice("quantile method", method, METHODS)


def _ranks(method: str, level: Array, n: Array) -> tuple[Array, Array | None]:
    """The cumulated weights at which to read order statistics, and the share of the second if there are two."""
    if method == "inverted_cdf":
        # 0.07·100 exceeds 7 in floating point; the rank must still be 7.
        return level * n * (1 - 4e-15), None
    a, b = _INTERPOLATED.get(method, (0, 1) if method in METHODS[:3] else (1, 1))
    rank = level * (n + 1 - a - b) + a - (method == "closest_observation") / 2
    nearest_half = np.round(2 * rank) / 2
    rank = np.where(abs(rank - nearest_half) <= 4e-15 * n, nearest_half, rank)
    low = np.floor(rank)
    beyond = rank - low
    share = {
        "averaged_inverted_cdf": np.where(beyond > 0, 1.0, 0.5),
        "closest_observation": np.where((beyond == 0) & (low % 2 == 0), 0.0, 1.0),
        "lower": 0 * beyond,
        "higher": np.ceil(beyond),
        "midpoint": np.ceil(beyond) / 2,
        "nearest": np.round(rank - 1) + 1 - low,
    }.get(method, beyond)
    return np.clip(np.hstack([low, low + 1]), 1, n) - 0.5, share


def quantile(batch: Batch, body: sp.Expr, given: sp.Expr, level: Array, weight: Array) -> Array:
    """`weight` is the total weight of the rows, or pairs, that satisfy `given`."""
    usable = np.broadcast_to((level > 0) & (level < 1) & (weight > 0), (batch.replicates, 1))
    targets, share = _ranks(batch.method, np.where(usable, level, np.nan), weight)
    if graph.has_copy(body, given):
        found = pairs.order_statistics(batch, body, given, targets)
    elif (found := _presorted(batch, body, given, targets)) is None:  # type: ignore[assignment]
        found = _unsorted(batch, body, given, targets)
    if share is not None:
        found = np.where(share == 1, found[:, 1:], found[:, :1] + share * (found[:, 1:] - found[:, :1]))
    return np.where(usable, found, np.nan)


def at_levels(batch: Batch, body: sp.Expr, given: sp.Expr, levels: Array) -> Array:
    """The quantiles at many levels [replicate, level], from one sort."""
    order, values = pairs.in_order(batch, body)
    masses = np.where(batch.weights != 0, batch.weights * batch.dense(given), 0.0)
    reached = np.cumsum(masses[:, order[0]] if len(order) == 1 else np.take_along_axis(masses, order, axis=1), axis=1)
    usable = (levels > 0) & (levels < 1) & (reached[:, -1:] > 0)
    targets, share = _ranks(batch.method, np.where(usable, levels, 0.5), reached[:, -1:])
    rows = pair_kernels.count_below(-targets, reached, np.array([[-1e-300]]))
    found = np.take_along_axis(values, np.minimum(rows, batch.n - 1), axis=1)
    if share is not None:
        first, second = np.hsplit(found, 2)
        found = np.where(share == 1, second, first + share * (second - first))
    undefined = (np.isnan(batch.dense(body)) & (masses != 0)).any(axis=1, keepdims=True)
    return np.where(usable & ~undefined, found, np.nan)


def _unsorted(batch: Batch, body: sp.Expr, given: sp.Expr, targets: Array) -> Array:
    found, start = [], 0
    for block in batch.blocks():
        weights = block.weights if given == 1 else np.where(block.weights != 0, block.weights * block.dense(given), 0.0)
        found.append(kernels.select(block.fused(body), weights, targets[start : start + block.replicates]))
        start += block.replicates
    return np.concatenate(found)


def _presorted(batch: Batch, body: sp.Expr, given: sp.Expr, targets: Array) -> Array | None:
    """If body is a class-wise increasing affine function of one fixed column, that column's order serves every
    resample.
    """
    original = batch.original
    separated = None if original is None or graph.parts_in(given) else coefficients_and_features(body)
    if original is None or separated is None:
        return None
    terms, key = separated
    varying = [term for term in terms if term.right != 1]
    if len(varying) != 1:
        return None
    # The term's numerical factor may be negative; it belongs with the column.
    number, slope_expr = varying[0].left.as_coeff_Mul()
    feature, (codes, classes) = number * varying[0].right, original.codes(key)

    def arrange() -> tuple[Array, Array, Array, bool] | None:
        values, condition = original.feature(feature)[0], original.feature(given)[0]
        chosen, row_class = np.flatnonzero(condition), np.broadcast_to(codes[0], original.n)
        if not (chosen.size and np.isfinite(values[chosen]).all() and np.isfinite(condition).all()):
            return None
        order = chosen[np.lexsort((values[chosen], row_class[chosen]))]
        bounds = np.searchsorted(row_class[order], np.arange(classes + 1))
        return order, values[order], bounds, np.array_equal(order, np.arange(original.n))

    if (arranged := original.cached(("arranged", feature, given, key), arrange)) is None:
        return None
    order, values, bounds, in_place = arranged
    weights = batch.weights if in_place else np.take(batch.weights, order, axis=1)
    slopes = filled(batch.compact(slope_expr), classes)
    shifts = filled(batch.compact(sp.Add(*(term.left for term in terms if term.right == 1))), classes)
    ordinary = (slopes > 0) & np.isfinite(slopes + shifts)
    if key:
        slopes, shifts = np.where(ordinary, slopes, 1.0), np.where(ordinary, shifts, 0.0)
        rows = order[kernels.select_across_classes(weights, values, bounds, slopes, shifts, targets)]
    else:
        rows = order[kernels.select_sorted(weights, targets)]

    # Read the value off the chosen row by the usual arithmetic, so that 1{body ≤ quantile} holds there exactly.
    def leaf(symbol: sp.Symbol) -> Array:
        if isinstance(symbol, graph.Variable):
            return batch.columns[symbol][0, rows]
        own = graph.leaf_scope(symbol)
        return (
            np.take_along_axis(batch.part(symbol), original.codes(own)[0][0, rows], axis=1)
            if own
            else batch.part(symbol)
        )

    found = np.array(np.broadcast_to(arithmetic.evaluate(body, leaf), targets.shape))
    if not ordinary.all() and (odd := np.flatnonzero((~ordinary & (batch.mass(key) > 0)).any(axis=1))).size:
        found[odd] = _unsorted(batch.view(odd), body, given, rows_of(targets, odd))
    return found
