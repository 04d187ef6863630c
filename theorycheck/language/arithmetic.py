"""Evaluate an expression on arrays by walking it. No code is generated, so no name is ever executed."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op

Array = np.ndarray[Any, np.dtype[Any]]
Table = Mapping[type, Callable[..., Any]]


def _special(name: str) -> Callable[[Any], Any]:
    def call(x: Any) -> Any:
        import scipy.special  # Slow to import, and a derivation without a law rarely needs it.

        return getattr(scipy.special, name)(x)

    return call


def _polygamma(order: Any, x: Any) -> Any:
    import scipy.special

    k, x = int(np.max(order)), np.where(x > 0, x, np.nan)
    return scipy.special.gammaln(x) if k < 0 else scipy.special.polygamma(k, x) if k else scipy.special.digamma(x)


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def call(left: Any, right: Any) -> Any:
        result = np.asarray(compare(left, right), dtype=float)
        # A comparison with an undefined value is undefined, not false.
        if math.isnan(np.add.reduce(left, axis=None) + np.add.reduce(right, axis=None)):
            return np.where(np.isnan(left) | np.isnan(right), np.nan, result)
        return result

    return call


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, float) and exponent.is_integer() and 1 <= abs(exponent) <= 8:
        half = _power(base, abs(exponent) // 2) if abs(exponent) > 1 else None
        result = base if half is None else half * half * base if exponent % 2 else half * half
        return np.divide(1.0, result) if exponent < 0 else result
    return np.sqrt(base) if isinstance(exponent, float) and exponent == 0.5 else np.power(base, exponent)


def _expit(x: Any) -> Any:
    """In place, and through NumPy's vectorised exp: five times as fast as SciPy's."""
    result = np.negative(x, out=np.empty(np.shape(x)))
    np.exp(result, out=result)
    result += 1
    return np.reciprocal(result, out=result)


# A jump of a cumulative hazard this near to 1 is 1 but for rounding.
WHOLE_JUMP = 1 - 1e-9


def log_ratio(a: Any, xp: Any = np) -> Any:
    small, whole = abs(a) < 1e-8, a > WHOLE_JUMP
    safe = xp.where(small | whole, 0.5, a)
    return xp.where(whole, 800.0, xp.where(small, 1 + a / 2, -xp.log1p(-safe) / safe))


def _log_ratio_slope(a: Any) -> Any:
    series = 1 / 2 + a * (2 / 3 + a * (3 / 4 + a * 4 / 5))
    return np.where(a > WHOLE_JUMP, 0.0, np.where(abs(a) < 1e-3, series, (1 / (1 - a) - log_ratio(a)) / a))


def durrmeyer(u: Any, p: Any, degree: Any, slope: bool = False) -> Any:
    """By Legendre's expansion Σₖ (2k + 1)·λₖ·Pₖ(2u − 1)·Pₖ(2p − 1), whose λₖ fall like exp(−k²/N) (Derriennic 1981)."""
    n = float(np.max(degree))
    if n < 0 or n % 1:
        return np.nan * u * p
    # The power makes it undefined for p outside [0, 1].
    x, y, total, factor = 2 * u - 1, 2 * p - 1, 0.0 * u * (p * (1 - p)) ** 1.5 + (not slope), 1.0
    (x0, x1), (y0, y1), (d0, d1) = (1.0, x), (1.0, y), (0.0, 2.0)
    for k in range(1, int(min(n, 7 * math.sqrt(n) + 5)) + 1):
        factor *= (n - k + 1) / (n + k + 1)
        total = total + (2 * k + 1) * factor * x1 * (d1 if slope else y1)
        d0, d1 = d1, d0 + 2 * (2 * k + 1) * y1
        x0, x1 = x1, ((2 * k + 1) * x * x1 - k * x0) / (k + 1)
        y0, y1 = y1, ((2 * k + 1) * y * y1 - k * y0) / (k + 1)
    return total


def just_below(x: Any) -> Any:
    return x - (4e-16 * abs(x) + 1e-300)


def _masked(conditions: list[Any], product: Any) -> Any:
    """A false condition gives 0 even where the other factors are undefined, as in (X > 0)*log(X)."""
    if math.isfinite(np.add.reduce(product, axis=None)):
        return product
    return np.where(reduce(np.logical_or, [condition == 0 for condition in conditions]), 0.0, product)


class Masked:
    """The key, in a table, of the function that applies the conditions in a product."""


NUMPY: Table = {
    sp.Pow: _power,
    sp.exp: np.exp,
    sp.log: np.log,
    sp.sin: np.sin,
    sp.cos: np.cos,
    sp.tanh: np.tanh,
    sp.atanh: np.arctanh,
    op.Step: _comparison(np.less_equal),
    op.Equal: _comparison(np.equal),
    op.Sign: np.sign,
    op.Magnitude: np.abs,
    op.Larger: np.maximum,
    op.Smaller: np.minimum,
    op.Expit: _expit,
    op.NormalCdf: _special("ndtr"),
    op.NormalQuantile: _special("ndtri"),
    op.NormalDensity: lambda x: np.exp(-0.5 * x * x) / math.sqrt(2 * math.pi),
    sp.atan: np.arctan,
    sp.asin: np.arcsin,
    sp.erf: _special("erf"),
    op.Log1p: np.log1p,
    op.Expm1: np.expm1,
    op.Softplus: lambda x: np.logaddexp(0.0, x),
    op.Polygamma: _polygamma,
    op.LogRatio: log_ratio,
    op.LogRatioSlope: _log_ratio_slope,
    op.Durrmeyer: durrmeyer,
    op.DurrmeyerSlope: lambda u, p, degree: durrmeyer(u, p, degree, slope=True),
    op.JustBelow: just_below,
    Masked: _masked,
}


@lru_cache(maxsize=100_000)
def constant(expr: sp.Expr) -> float:
    """The value of an expression with no symbols; NaN when it is not a real number."""
    if expr.is_Rational:
        return expr.p / expr.q if abs(expr.p) < expr.q * 10**308 else math.inf
    if not expr.args:
        return float(expr) if expr.is_extended_real else math.nan
    if type(expr) not in NUMPY and not (expr.is_Add or expr.is_Mul):
        return math.nan
    with np.errstate(all="ignore"):
        return float(evaluate(expr, {}.__getitem__))


@lru_cache(maxsize=100_000)
def _in_order(expr: sp.Expr) -> list[sp.Expr]:
    """Constants first, which is cheaper; and a fixed order, so that every evaluation rounds alike."""
    return sorted(expr.args, key=lambda argument: graph.scope(argument) is None)


@lru_cache(maxsize=100_000)
def _factors(product: sp.Expr) -> tuple[tuple[sp.Expr, ...], tuple[sp.Expr, ...], tuple[sp.Expr, ...]]:
    """Numerators, denominators and conditions. Dividing, not multiplying by 1/b, keeps 6/3 ≤ 2 true."""
    above, below = [], []
    for factor in _in_order(product):
        if factor.is_Rational and factor.q != 1 and max(abs(factor.p), factor.q) < 2**53:
            above += [sp.Integer(factor.p)] * (factor.p != 1)
            below.append(sp.Integer(factor.q))
        elif factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
            below.append(factor.base**-factor.exp)
        else:
            above.append(factor)
    return tuple(above), tuple(below), tuple(filter(op.is_gate, product.args))


def evaluate(
    expr: sp.Expr, leaf: Callable[[Any], Any], memo: dict[sp.Expr, Any] | None = None, table: Table = NUMPY
) -> Any:
    """The value of expr, where `leaf` gives the value of a symbol and `memo` holds the values known so far."""
    known = {} if memo is None else memo

    def walk(item: sp.Expr) -> Any:
        result = known.get(item)
        if result is not None:
            return result
        if item.is_Number or item.is_NumberSymbol:
            return np.float64(constant(item))
        if item.is_Add:
            result = reduce(lambda a, b: a + b, map(walk, _in_order(item)))
        elif item.is_Mul:
            above, below, conditions = _factors(item)
            result = _product(map(walk, above))
            if below:
                result = result / _product(map(walk, below))
            if conditions:
                result = table[Masked]([walk(condition) for condition in conditions], result)
        elif type(item) in table:
            result = table[type(item)](*map(walk, item.args))
        else:
            result = leaf(item) if item.args or item.is_Symbol else np.float64("nan")
        known[item] = result
        return result

    try:
        return walk(expr)
    finally:
        # The closure refers to itself; breaking that cycle frees large arrays now, not at the next collection.
        walk = None  # type: ignore[assignment]


def _product(factors: Any) -> Any:
    ordered = list(factors)
    return reduce(lambda a, b: a * b, ordered) if ordered else np.float64(1)


def at(expr: sp.Expr, values: Mapping[Any, Any], memo: dict[sp.Expr, Any] | None = None) -> Any:
    """The value of expr at given values of its symbols; NaN or infinite where it is undefined."""
    with np.errstate(all="ignore"):
        return evaluate(expr, lambda symbol: np.asarray(values[symbol], dtype=float), memo)
