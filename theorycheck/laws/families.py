"""The families of distributions.

A continuous variable is location + scale·S(z; shapes), where z is a standard normal score. In z every density is the
same smooth bell and even Pareto tails decay, so one quadrature rule serves all families.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from theorycheck.language.arithmetic import Array


@dataclass(frozen=True)
class Continuous:
    parameters: tuple[str, ...]
    requirement: str
    valid: Callable[..., Any]
    # The parameters as (location, scale, *shapes).
    standardise: Callable[..., tuple[Any, ...]]
    variate: Callable[..., Array]
    draw: Callable[..., Array]
    # The density of S at s, as a SymPy expression, and its support.
    density: Callable[..., sp.Expr]
    support: tuple[Any, Any]
    # P(S > s), with `xp` either NumPy or jax.numpy and `sf` its special functions. Times of events need it.
    tail: Any = None
    heavy_tailed: bool = False
    cusp: bool = False
    # In place of `density`, where that has no formula.
    numeric_density: Any = None

    @cached_property
    def shapes(self) -> int:
        return len(self.standardise(*map(sp.Symbol, self.parameters))) - 2

    @cached_property
    def density_at(self) -> Callable[..., Array]:
        """The density of S on arrays, by way of its logarithm, in which large shapes do not overflow."""
        if self.numeric_density is not None:
            return self.numeric_density
        s, *symbols = sp.symbols(f"s shape:{self.shapes}", real=True, seq=True)
        logarithm = sp.expand_log(sp.log(self.density(s, *symbols)), force=True)
        logarithm = logarithm.replace(
            lambda e: isinstance(e, sp.log) and e.args[0].func is sp.gamma, lambda e: sp.loggamma(*e.args[0].args)
        )
        function = sp.lambdify([s, *symbols], logarithm, modules=["scipy", "numpy"])
        return lambda *values: np.exp(function(*values))


@dataclass(frozen=True)
class Discrete:
    parameters: tuple[str, ...]
    requirement: str
    valid: Callable[..., Any]
    # The probability of k, with `xp` either NumPy or jax.numpy and `sf` its special functions.
    mass: Callable[..., Any]
    draw: Callable[..., Array]
    # The values within `reach` normal scores of the centre, over the whole range of the parameters.
    values: Callable[..., Array]


def _by_tail(lower: Callable[..., Array], upper: Callable[..., Array]) -> Callable[..., Array]:
    """Invert each tail from its own side, since Φ(z) rounds to 1 beyond z = 8."""

    def variate(z: Array, *shapes: Array) -> Array:
        z, *spread = np.broadcast_arrays(z, *shapes)
        tail, right, result = special.ndtr(-np.abs(z)), z > 0, np.empty(z.shape)
        for side, invert in ((~right, lower), (right, upper)):
            result[side] = invert(*(shape[side] for shape in spread), tail[side])
        return result

    return variate


def _student(z: Array, df: Array) -> Array:
    z, df = np.broadcast_arrays(z, df)
    tail = special.ndtr(-np.abs(z))
    # Far out, stdtrit loses accuracy, while the leading term of the tail becomes exact.
    constant = special.gammaln((df + 1) / 2) - special.gammaln(df / 2) - 0.5 * np.log(np.pi) + (df / 2 - 1) * np.log(df)
    far = np.exp((constant - special.log_ndtr(-np.abs(z))) / df)
    middle = np.sqrt(df / (1 / special.betaincinv(0.5, df / 2, special.erf(np.abs(z) / np.sqrt(2))) - 1))
    size = np.where(far > 1e8 * df, far, np.where(np.abs(z) < 0.01, middle, -special.stdtrit(df, tail)))
    return np.sign(z) * size


def _beta(z: Array, a: Array, b: Array) -> Array:
    # Within 1e-8 of an end, two terms of the tail's series are exact, and betaincinv is slow and may fail.
    z, a, b = np.broadcast_arrays(z, a, b)
    near, far = np.where(z > 0, b, a), np.where(z > 0, a, b)
    gap = np.exp(np.minimum((special.log_ndtr(-abs(z)) + np.log(near) + special.betaln(a, b)) / near, 0))
    inside, gap = ~(gap * (1 + far) < 1e-8), gap * (1 + gap * (far - 1) / (near + 1))
    found = np.where(z > 0, 1 - gap, gap)
    found[inside] = _by_tail(special.betaincinv, special.betainccinv)(z[inside], a[inside], b[inside])
    return found


def _exponential(z: Array) -> Array:
    return -special.log_ndtr(-z)


_gamma = _by_tail(special.gammaincinv, special.gammainccinv)
_LINE, _HALF_LINE = (-sp.oo, sp.oo), (0, sp.oo)


def _gamma_density(s: sp.Expr, shape: sp.Expr) -> sp.Expr:
    return s ** (shape - 1) * sp.exp(-s) / sp.gamma(shape)


def _gamma_tail(xp: Any, sf: Any, s: Any, shape: Any) -> Any:
    return sf.gammaincc(shape, xp.maximum(s, 1e-300))


def _second_positive(first: Array, second: Array) -> Array:
    return second > 0


def _both_positive(first: Array, second: Array) -> Array:
    return (first > 0) & (second > 0)


CONTINUOUS = {
    "normal": Continuous(
        ("mean", "sd"), "sd > 0", _second_positive,
        standardise=lambda mean, sd: (mean, sd),
        variate=lambda z: z,
        draw=lambda rng, size: rng.standard_normal(size),
        density=lambda s: sp.exp(-(s**2) / 2) / sp.sqrt(2 * sp.pi), support=_LINE,
        tail=lambda xp, sf, s: sf.ndtr(-s),
    ),
    "lognormal": Continuous(
        ("mu", "sigma"), "sigma > 0", _second_positive,
        standardise=lambda mu, sigma: (0, sp.exp(mu), sigma),
        variate=lambda z, sigma: np.exp(sigma * z),
        draw=lambda rng, size, sigma: np.exp(sigma * rng.standard_normal(size)),
        density=lambda s, sigma: sp.exp(-sp.log(s) ** 2 / (2 * sigma**2)) / (s * sigma * sp.sqrt(2 * sp.pi)),
        support=_HALF_LINE, heavy_tailed=True,
        tail=lambda xp, sf, s, sigma: sf.ndtr(-xp.log(xp.maximum(s, 1e-300)) / sigma),
    ),
    "exponential": Continuous(
        ("scale",), "scale > 0", lambda scale: scale > 0,
        standardise=lambda scale: (0, scale),
        variate=_exponential,
        draw=lambda rng, size: rng.standard_exponential(size),
        density=lambda s: sp.exp(-s), support=_HALF_LINE,
        tail=lambda xp, sf, s: xp.exp(-xp.maximum(s, 0)),
    ),
    "gamma": Continuous(
        ("shape", "scale"), "shape > 0 and scale > 0", _both_positive,
        standardise=lambda shape, scale: (0, scale, shape),
        variate=_gamma,
        draw=lambda rng, size, shape: rng.standard_gamma(shape, size),
        density=_gamma_density, support=_HALF_LINE, tail=_gamma_tail,
    ),
    "chi2": Continuous(
        ("df",), "df > 0", lambda df: df > 0,
        standardise=lambda df: (0, 2, df / 2),
        variate=_gamma,
        draw=lambda rng, size, shape: rng.standard_gamma(shape, size),
        density=_gamma_density, support=_HALF_LINE, tail=_gamma_tail,
    ),
    "weibull": Continuous(
        ("shape", "scale"), "shape > 0 and scale > 0", _both_positive,
        standardise=lambda shape, scale: (0, scale, shape),
        variate=lambda z, shape: _exponential(z) ** (1 / shape),
        draw=lambda rng, size, shape: rng.weibull(shape, size),
        density=lambda s, shape: shape * s ** (shape - 1) * sp.exp(-(s**shape)), support=_HALF_LINE,
        tail=lambda xp, sf, s, shape: xp.exp(-(xp.maximum(s, 1e-300) ** shape)),
    ),
    "pareto": Continuous(
        ("shape", "scale"), "shape > 0 and scale > 0", _both_positive,
        standardise=lambda shape, scale: (0, scale, shape),
        variate=lambda z, shape: np.exp(_exponential(z) / shape),
        draw=lambda rng, size, shape: 1 + rng.pareto(shape, size),
        density=lambda s, shape: shape * s ** (-shape - 1), support=(1, sp.oo), heavy_tailed=True,
        tail=lambda xp, sf, s, shape: xp.maximum(s, 1) ** -shape,
    ),
    "uniform": Continuous(
        ("low", "high"), "low < high", lambda low, high: low < high,
        standardise=lambda low, high: (low, high - low),
        variate=special.ndtr,
        draw=lambda rng, size: rng.random(size),
        density=lambda s: sp.S.One, support=(0, 1),
        tail=lambda xp, sf, s: xp.clip(1 - s, 0, 1),
    ),
    "beta": Continuous(
        ("a", "b"), "a > 0 and b > 0", _both_positive,
        standardise=lambda a, b: (0, 1, a, b),
        variate=_beta,
        draw=lambda rng, size, a, b: rng.beta(a, b, size),
        density=lambda s, a, b: s ** (a - 1) * (1 - s) ** (b - 1) * sp.gamma(a + b) / (sp.gamma(a) * sp.gamma(b)),
        support=(0, 1),
    ),
    "logistic": Continuous(
        ("loc", "scale"), "scale > 0", _second_positive,
        standardise=lambda loc, scale: (loc, scale),
        variate=lambda z: special.log_ndtr(z) - special.log_ndtr(-z),
        draw=lambda rng, size: rng.logistic(size=size),
        density=lambda s: sp.exp(-s) / (1 + sp.exp(-s)) ** 2, support=_LINE,
        tail=lambda xp, sf, s: sf.expit(-s),
    ),
    "laplace": Continuous(
        ("loc", "scale"), "scale > 0", _second_positive,
        standardise=lambda loc, scale: (loc, scale),
        variate=lambda z: np.sign(z) * (_exponential(np.abs(z)) - np.log(2)),
        draw=lambda rng, size: rng.laplace(size=size),
        density=lambda s: sp.exp(-sp.Abs(s)) / 2, support=_LINE, cusp=True,
    ),
    "cauchy": Continuous(
        ("loc", "scale"), "scale > 0", _second_positive,
        standardise=lambda loc, scale: (loc, scale),
        variate=lambda z: np.where(
            abs(z) < 1, np.tan(np.pi / 2 * special.erf(z / 2**0.5)), np.sign(z) / np.tan(np.pi * special.ndtr(-abs(z)))
        ),
        draw=lambda rng, size: rng.standard_cauchy(size),
        density=lambda s: 1 / (sp.pi * (1 + s**2)), support=_LINE, heavy_tailed=True,
    ),
    "gumbel": Continuous(
        ("loc", "scale"), "scale > 0", _second_positive,
        standardise=lambda loc, scale: (loc, scale),
        variate=lambda z: -np.log(_exponential(-z)),
        draw=lambda rng, size: rng.gumbel(size=size),
        density=lambda s: sp.exp(-s - sp.exp(-s)), support=_LINE,
    ),
    "student_t": Continuous(
        ("df",), "df > 0", lambda df: df > 0,
        standardise=lambda df: (0, 1, df),
        variate=_student,
        draw=lambda rng, size, df: rng.standard_t(df, size),
        density=lambda s, df: (
            sp.gamma((df + 1) / 2) / (sp.sqrt(df * sp.pi) * sp.gamma(df / 2)) * (1 + s**2 / df) ** (-(df + 1) / 2)
        ),
        support=_LINE, heavy_tailed=True,
    ),
}  # fmt: skip


def _probability(p: Array) -> Array:
    return (p >= 0) & (p <= 1)


def _binomial_mass(xp: Any, sf: Any, k: Array, n: Array, p: Array) -> Array:
    rest = xp.maximum(n - k, 0)
    ways = sf.gammaln(n + 1) - sf.gammaln(k + 1) - sf.gammaln(rest + 1)
    return xp.where(k <= n, xp.exp(ways + sf.xlogy(k, p) + sf.xlog1py(rest, -p)), 0.0)


def _counts_around(reach: float, mean: Array, top: float = np.inf) -> Array:
    """By Bernstein's inequality, the counts left out have probability below exp(−reach²/2)."""
    low, high = np.min(mean), np.max(mean)
    first, last = (
        max(0, np.floor(low - reach * np.sqrt(low))),
        min(top, np.ceil(high + reach * np.sqrt(high) + reach**2 / 3)),
    )
    return np.arange(first, min(last, first + 1e6) + 1)


def _failures(reach: float, n: Array, p: Array) -> Array:
    """Those before the n-th success. They are Poisson with a gamma rate, whose upper end bounds them."""
    rate = np.max((n + reach * np.sqrt(n) + reach**2 / 2) * (1 - p) / p)
    return np.arange(min(np.ceil(rate + reach * np.sqrt(rate) + reach**2 / 3), 1e6) + 1)


def _categorical_draw(rng: np.random.Generator, size: Any, *p: Array) -> Array:
    uniform, result = rng.random(size), np.zeros(size, dtype=np.int16)
    reached: Any = 0.0
    for probability in p[:-1]:
        reached = reached + probability
        result += uniform >= reached
    return result


DISCRETE = {
    "bernoulli": Discrete(
        ("p",), "0 <= p <= 1", _probability,
        mass=lambda xp, sf, k, p: xp.where(k == 1, p, 1 - p),
        draw=lambda rng, size, p: rng.random(size) < p,
        values=lambda reach, p: np.arange(2.0),
    ),
    "binomial": Discrete(
        ("n", "p"), "a whole n >= 0 and 0 <= p <= 1",
        lambda n, p: (n >= 0) & (n % 1 == 0) & (n < 2**53) & _probability(p),
        mass=_binomial_mass,
        draw=lambda rng, size, n, p: rng.binomial(np.asarray(n, dtype=np.int64), p, size),
        values=lambda reach, n, p: _counts_around(reach, n * p, np.max(n)),
    ),
    "poisson": Discrete(
        ("rate",), "rate >= 0", lambda rate: (rate >= 0) & (rate < 1e18),
        mass=lambda xp, sf, k, rate: xp.exp(sf.xlogy(k, rate) - rate - sf.gammaln(k + 1)),
        draw=lambda rng, size, rate: rng.poisson(rate, size),
        values=_counts_around,
    ),
    "geometric": Discrete(
        ("p",), "0 < p <= 1", lambda p: (p > 0) & (p <= 1),
        mass=lambda xp, sf, k, p: (k >= 1) * p * xp.exp(sf.xlog1py(xp.maximum(k - 1, 0), -p)),
        draw=lambda rng, size, p: rng.geometric(p, size),
        values=lambda reach, p: 1 + _failures(reach, np.ones(()), p),
    ),
    "negative_binomial": Discrete(
        ("n", "p"), "n > 0 and 0 < p <= 1", lambda n, p: (n > 0) & (p > 0) & (p <= 1),
        mass=lambda xp, sf, k, n, p: xp.exp(
            sf.gammaln(k + n) - sf.gammaln(n) - sf.gammaln(k + 1) + n * xp.log(p) + sf.xlog1py(k, -p)
        ),
        draw=lambda rng, size, n, p: rng.negative_binomial(n, p, size),
        values=_failures,
    ),
    "categorical": Discrete(
        (), "probabilities that are at least 0 and add up to 1",
        lambda *p: (np.abs(sum(p) - 1) < 1e-9) & np.all(np.broadcast_arrays(*map(_probability, p)), axis=0),
        mass=lambda xp, sf, k, *p: sum(xp.where(k == i, share, 0.0) for i, share in enumerate(p)),
        draw=_categorical_draw,
        values=lambda reach, *p: np.arange(float(len(p))),
    ),
}  # fmt: skip

# One row of classes of fixed sizes falls in them as a categorical draw does.
DISCRETE["fixed"] = DISCRETE["categorical"]

FAMILIES: dict[str, Any] = {**CONTINUOUS, **DISCRETE}
