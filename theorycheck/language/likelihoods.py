"""The log density or mass of each family of laws. Outside the range of x or of a parameter it is undefined."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import arithmetic
from theorycheck.language import operators as op

_LARGEST_NORMAL_VECTOR = 4
_lgamma = partial(op.Polygamma, -1)


def _log(x: sp.Expr) -> sp.Expr:
    """With the links undone, so that no digits are lost in a tail."""
    if isinstance(x, sp.exp):
        return x.args[0]
    if isinstance(1 - x, op.NormalCdf | op.Expit):
        x = (1 - x).func(-(1 - x).args[0])
    if isinstance(x, op.Expit):
        return -op.Softplus(-x.args[0])
    return sp.log(x)


def _from(low: sp.Expr, x: sp.Expr) -> sp.Expr:
    """0 where low ≤ x, and −∞ elsewhere."""
    return sp.log(op.Step(low, x))


def _gamma(x: sp.Expr, shape: sp.Expr, scale: sp.Expr) -> sp.Expr:
    return (shape - 1) * sp.log(x) - x / scale - shape * _log(scale) - _lgamma(shape)


def _bernoulli(x: sp.Expr, p: sp.Expr, n: sp.Expr = sp.S.One) -> sp.Expr:
    if isinstance(p, op.Expit):
        return x * p.args[0] - n * op.Softplus(p.args[0]) + _from(0, x) + _from(x, n)
    return x * _log(p) + (n - x) * _log(1 - p) + _from(0, x) + _from(x, n)


def _student(x: sp.Expr, df: sp.Expr) -> sp.Expr:
    return _lgamma((df + 1) / 2) - _lgamma(df / 2) - sp.log(sp.pi * df) / 2 - (df + 1) / 2 * op.Log1p(x**2 / df)


def _normal(x: sp.Expr, mean: sp.Expr, sd: sp.Expr) -> sp.Expr:
    return -((x - mean) ** 2) / (2 * sd**2) - _log(sd) - sp.log(2 * sp.pi) / 2


def _negative_binomial(x: sp.Expr, n: sp.Expr, p: sp.Expr) -> sp.Expr:
    return _lgamma(x + n) - _lgamma(n) - _lgamma(x + 1) + n * _log(p) + x * _log(1 - p) + _from(0, x)


# The names of the arguments are those of the laws.
LOG_DENSITIES: dict[str, Callable[..., sp.Expr]] = {
    "normal": _normal,
    "lognormal": lambda x, mu, sigma: _normal(sp.log(x), mu, sigma) - sp.log(x),
    "exponential": lambda x, scale: -x / scale - _log(scale) + _from(0, x),
    "gamma": _gamma,
    "chi2": lambda x, df: _gamma(x, df / 2, sp.Integer(2)),
    "weibull": lambda x, shape, scale: (
        _log(shape) - sp.log(x) + shape * (z := sp.log(x) - _log(scale)) - sp.exp(shape * z)
    ),
    "pareto": lambda x, shape, scale: _log(shape) + shape * _log(scale) - (shape + 1) * sp.log(x) + _from(scale, x),
    "uniform": lambda x, low, high: -sp.log(high - low) + _from(low, x) + _from(x, high),
    "beta": lambda x, a, b: (a - 1) * sp.log(x) + (b - 1) * op.Log1p(-x) + _lgamma(a + b) - _lgamma(a) - _lgamma(b),
    "logistic": lambda x, loc, scale: (x - loc) / scale - 2 * op.Softplus((x - loc) / scale) - _log(scale),
    "laplace": lambda x, loc, scale: -op.Magnitude(x - loc) / scale - _log(scale) - sp.log(2),
    "student_t": _student,
    "cauchy": lambda x, loc, scale: -op.Log1p(((x - loc) / scale) ** 2) - _log(scale) - sp.log(sp.pi),
    "gumbel": lambda x, loc, scale: -(x - loc) / scale - sp.exp(-(x - loc) / scale) - _log(scale),
    "bernoulli": lambda x, p: _bernoulli(x, p),
    "binomial": lambda x, n, p: _bernoulli(x, p, n) + _lgamma(n + 1) - _lgamma(x + 1) - _lgamma(n - x + 1),
    "poisson": lambda x, rate: x * _log(rate) - rate - _lgamma(x + 1) + _from(0, x),
    "geometric": lambda x, p: _log(p) + (x - 1) * _log(1 - p) + _from(1, x),
    "negative_binomial": _negative_binomial,
}


def categorical(x: sp.Expr, probabilities: Sequence[sp.Expr]) -> sp.Expr:
    if sp.simplify(sp.Add(*probabilities) - 1) != 0:
        raise InputError("The probabilities of a categorical law must add up to 1, as in categorical(p, q, 1 - p - q).")
    inside = sp.Add(*(op.Equal(x, k) for k in range(len(probabilities))))
    return sp.Add(*(op.Equal(x, k) * _log(p) for k, p in enumerate(probabilities))) + sp.log(inside)


def regressions(cov: sp.Matrix) -> tuple[sp.Matrix, list[sp.Expr]]:
    """B and v, where Σⱼ Bᵢⱼ·(xⱼ − mean) is what the earlier entries leave of entry i, and vᵢ is its variance."""
    if cov != cov.T:
        raise InputError("cov= must be symmetric. Write the same entry on both sides of the diagonal.")
    lower, variances = sp.eye(cov.rows), list[sp.Expr]()
    for i in range(cov.rows):
        for j in range(i):
            lower[i, j] = (
                cov[i, j] - sp.Add(*(lower[i, k] * lower[j, k] * variances[k] for k in range(j)))
            ) / variances[j]
        variances.append(cov[i, i] - sp.Add(*(lower[i, k] ** 2 * variances[k] for k in range(i))))
        if variances[i].is_number and not arithmetic.constant(variances[i]) > 0:
            raise InputError(
                "cov= must be positive definite. For a variable that the others determine, write a line with =."
            )
    return lower.lower_triangular_solve(sp.eye(cov.rows)), variances


def normal_vector(x: sp.Matrix, mean: sp.Matrix, cov: sp.Matrix) -> sp.Expr:
    if cov.rows > _LARGEST_NORMAL_VECTOR:
        raise InputError(f"loglik takes a normal vector of up to {_LARGEST_NORMAL_VECTOR} entries. Use mean and cov.")
    rests, variances = regressions(cov)
    return -sp.Add(*(r**2 / v + sp.log(v) + sp.log(2 * sp.pi) for r, v in zip(rests * (x - mean), variances))) / 2
