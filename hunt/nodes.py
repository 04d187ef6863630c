"""The naive plug-in of each node of the language, straight from its definition in the manual."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import optimize

from hunt.rows import Array, Rows, Undefined
from hunt.terms import Bound, Term, column, copy, node, term

ROUNDING = 1e-12
REACHED = 1e-9  # a sum of weights that is this close to a level has reached it
LEAST_SHARE = 0.02  # a condition that is rarer leaves too few rows, or cells, to compute on
TIED_PEAKS = 1e-3  # two maxima this close, relative to the curve's range, may be one non-regular tie


def _statistic(name: str, function: Callable[..., Any], *arguments: Term | float, **keywords: Term | None) -> Term:
    """A function of (rows, weights, values…), with the language's keywords given= and by=."""
    given = keywords.get("given")
    by = keywords.get("by")

    def within(rows: Rows, inside: Any, values: Sequence[Any]) -> Any:
        weights = rows.weights
        if any(np.ndim(value) == 2 for value in values):
            weights = np.outer(weights, weights)
        weights = weights * inside
        if weights.sum() < LEAST_SHARE:
            raise Undefined
        return function(rows, weights / weights.sum(), *values)

    def compute(rows: Rows, inside: Any, classes: Any, *values: Any) -> Any:
        if by is None:
            return within(rows, inside, values)
        return sum((classes == k) * within(rows, inside * (classes == k), values) for k in np.unique(classes))

    shown = [str(term(argument)) for argument in arguments]
    shown += [f"{word}={value}" for word, value in keywords.items() if value is not None]
    return node("", compute, given or 1, by or 0, *arguments).spelt(f"{name}({', '.join(shown)})")


def _covariance(rows: Rows, weights: Array, x: Array, y: Array) -> Any:
    return np.sum(weights * (x - np.sum(weights * x)) * (y - np.sum(weights * y)))


def mean(g: Term, name: str = "mean", **keywords: Term | None) -> Term:
    return _statistic(name, lambda rows, weights, x: np.sum(weights * x), g, **keywords)


def probability(condition: Term, **keywords: Term | None) -> Term:
    return mean(condition, "P", **keywords)


def cov(g: Term, h: Term, **keywords: Term | None) -> Term:
    return _statistic("cov", _covariance, g, h, **keywords)


def var(g: Term, **keywords: Term | None) -> Term:
    return _statistic("var", lambda rows, weights, x: _covariance(rows, weights, x, x), g, **keywords)


def sd(g: Term, **keywords: Term | None) -> Term:
    def deviation(rows: Rows, weights: Array, x: Array) -> Any:
        variance = _covariance(rows, weights, x, x)
        if variance <= ROUNDING * np.sum(weights * x * x):
            raise Undefined
        return np.sqrt(variance)

    return _statistic("sd", deviation, g, **keywords)


def corr(g: Term, h: Term) -> Term:
    return (cov(g, h) / (sd(g) * sd(h))).spelt(f"corr({g}, {h})")


def share(classes: Term) -> Term:
    def own(rows: Rows, labels: Array) -> Array:
        return np.bincount(labels.astype(int), rows.weights)[labels.astype(int)]

    return node("share({})", own, classes)


def _quantile(rows: Rows, weights: Array, values: Array, level: float) -> float:
    if not LEAST_SHARE < level < 1 - LEAST_SHARE:
        raise Undefined
    if not rows.continuous:
        order = np.argsort(values, axis=None)
        reached = np.cumsum(weights.ravel()[order]) >= level - REACHED
        return values.ravel()[order][np.argmax(reached)]
    width = rows.width(values)
    centre = np.sum(weights * values)
    reach = np.sum(weights * abs(values - centre)) / min(level, 1 - level)  # by Markov's inequality

    def excess(q: float) -> float:
        return np.sum(weights * rows.step(q - values, strict=False, width=width)) - level

    return _root(excess, centre - reach, centre + reach)


def quantile(g: Term, level: Term | float, **keywords: Term | None) -> Term:
    return _statistic("quantile", _quantile, g, level, **keywords)


def median(g: Term, **keywords: Term | None) -> Term:
    return _statistic("median", lambda rows, weights, x: _quantile(rows, weights, x, 0.5), g, **keywords)


def project(pair: Term) -> Term:
    return node("project({})", lambda rows, values: rows.weights @ values, pair)


def cdf(g: Term) -> Term:
    return project(copy(g) <= g).spelt(f"cdf({g})")


def product_integral(h: Term, time: Term, at: Term | None = None) -> Term:
    """Π (1 − dA(u)), with A(u) = E[h·1{time ≤ u}]. A continuous stretch gives exp(−A), and an atom its own factor."""

    def product(rows: Rows, heights: Array, times: Array, reached: Array) -> Any:
        rises = rows.weights * heights
        labels = np.unique(times, return_inverse=True)[1]
        jumps = np.where(rows.width(times) > 0, 0, np.bincount(labels, rises)[labels])
        jumps = np.minimum(jumps, 1 - 1e-16)
        logarithms = rises * np.where(jumps == 0, -1, np.log1p(-jumps) / jumps)
        return np.exp(logarithms @ reached)

    if at is None:
        return node("product_integral({}, {})", product, h, time, copy(time) < time)
    return node("", product, h, time, time <= at).spelt(f"product_integral({h}, {time}, at={at})")


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    if not function(low) * function(high) < 0:
        raise Undefined
    root = optimize.brentq(function, low, high, xtol=1e-15 * (high - low), rtol=1e-15, disp=False)
    if abs(function(root)) > 1e-9:
        raise Undefined  # the function jumps over 0, at an atom
    return root


def solve(psi: Term, name: str, low: float, high: float) -> Term:
    """The root of E[psi], which must be monotone, and must not be flat there."""
    equation = mean(psi)

    def compute(rows: Rows, bound: Bound) -> float:
        def function(value: float) -> float:
            return equation(rows, {**bound, name: value})

        root = _root(function, low, high)
        nudge = 1e-6 * (high - low)
        if min(abs(function(root - nudge)), abs(function(root + nudge))) < ROUNDING:
            raise Undefined
        return root

    return Term(f"solve({psi}, {name})", compute, psi.free - {name})


def solve_system(psis: Sequence[Term], names: Sequence[str], entry: int) -> Term:
    """One entry of the root of several equations, which must be the gradient of a convex function."""
    equations = [mean(psi) for psi in psis]

    def compute(rows: Rows, bound: Bound) -> float:
        def function(values: Array) -> list[float]:
            return [equation(rows, {**bound, **dict(zip(names, values))}) for equation in equations]

        root = optimize.root(function, np.zeros(len(names)), tol=1e-14).x
        slopes = optimize.approx_fprime(root, function)
        if not np.abs(function(root)).max() < ROUNDING or np.linalg.svd(slopes)[1][-1] < 1e-3:
            raise Undefined
        return root[entry]

    text = f"solve([{', '.join(map(str, psis))}], [{', '.join(names)}])[{entry}]"
    return Term(text, compute, psis[0].free - set(names))


def _breaks(rows: Rows, values: Array, low: float, high: float) -> Array:
    """Points of [low, high] between which a curve in 1{values ≤ t} is smooth: the atoms, and more on a finer grid."""
    ordered = np.sort(values[rows.mass > 1e-14])
    spread = ordered[np.linspace(0, len(ordered) - 1, 8 + 4 * rows.fineness).astype(int)]
    even = np.linspace(ordered[0], ordered[-1], 2 + rows.fineness)
    atoms = values[(rows.width(values) == 0) & (rows.mass > 1e-9)]
    return np.unique(np.clip(np.concatenate([spread, even, atoms, [low, high]]), low, high))


def integral(curve: Term, index: str, low: float, high: float, along: Term) -> Term:
    """The integral of a curve that steps at the values of `along`, and is 0 outside their range and 0."""

    def compute(rows: Rows, bound: Bound) -> float:
        values = along(rows, bound)
        ends = _breaks(rows, values, max(low, min(values.min(), 0)), min(high, max(values.max(), 0)))
        nodes, weights = np.polynomial.legendre.leggauss(3)
        halves = np.diff(ends)[:, None] / 2
        points = ends[:-1, None] + halves * (1 + nodes)
        return np.dot((halves * weights).ravel(), [curve(rows, {**bound, index: t}) for t in points.ravel()])

    return Term(f"integral({curve}, {index}, {low:.12g}, {high:.12g})", compute, curve.free - {index})


def supremum(curve: Term, index: str, low: float, high: float, along: Term) -> Term:
    """The maximum of a curve that has a single highest peak, which lies within the range of `along`."""

    def compute(rows: Rows, bound: Bound) -> float:
        def height(t: float) -> float:
            return curve(rows, {**bound, index: t})

        values = along(rows, bound)
        ends = _breaks(rows, values, max(low, values.min()), min(high, values.max()))
        points = np.sort(np.concatenate([ends, (ends[1:] + ends[:-1]) / 2]))
        heights = np.array([-np.inf, *map(height, points), -np.inf])
        peaks = [-np.inf]
        for i in np.flatnonzero((heights[1:-1] >= heights[2:]) & (heights[1:-1] >= heights[:-2])).tolist():
            if heights[i + 1] > heights.max() / 2:
                around = points[max(i - 1, 0)], points[min(i + 1, len(points) - 1)]
                best = optimize.minimize_scalar(lambda t: -height(t), bounds=around, options={"xatol": 1e-10})
                peaks.append(max(heights[i + 1], -best.fun))
        peaks.sort()
        if len(peaks) < 2 or peaks[-1] - peaks[-2] < TIED_PEAKS * peaks[-1]:
            raise Undefined
        return peaks[-1]

    return Term(f"sup({curve}, {index}, {low:.12g}, {high:.12g})", compute, curve.free - {index})


def in_sample(functional: Term, label: int) -> Term:
    """A functional of one among several samples, whose rows are stacked and labelled by the column `sample`."""
    labels = column("sample")
    return Term(functional.text, lambda rows, bound: functional(rows.with_mass(rows.mass * (labels(rows) == label))))
