"""Ψ, the law of a standardised measurement: a known one, or the empirical one of the residuals."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from theorycheck.errors import InputError, choice
from theorycheck.language import functionals
from theorycheck.language.arithmetic import Array
from theorycheck.language.graph import Variable
from theorycheck.sampling import plug_in
from theorycheck.sampling.batch import Batch


@dataclass(frozen=True)
class Psi:
    """Ψ and Ψ⁻¹ on arrays, and as formula text with {0} for the argument. `tail` is 1 − Ψ, with its digits kept."""

    cdf: Callable[[Array], Array]
    quantile: Callable[[Array], Array]
    cdf_text: str
    quantile_text: str
    tail: Callable[[Array], Array]


_LOGISTIC, _LAPLACE = math.sqrt(3) / math.pi, math.sqrt(0.5)

# Each has mean 0 and variance 1, and no upper end: a level of 1 or more has no finite threshold.
KNOWN = {
    "normal": Psi(special.ndtr, special.ndtri, "normal_cdf({0})", "normal_quantile({0})", lambda c: special.ndtr(-c)),
    "logistic": Psi(
        lambda c: special.expit(c / _LOGISTIC),
        lambda s: _LOGISTIC * special.logit(s),
        "expit(pi*{0}/sqrt(3))",
        "sqrt(3)*logit({0})/pi",
        lambda c: special.expit(-c / _LOGISTIC),
    ),
    "laplace": Psi(
        lambda c: 0.5 - 0.5 * np.sign(c) * np.expm1(-abs(c) / _LAPLACE),
        lambda s: _LAPLACE * np.log(np.minimum(2 * s, 1) / np.minimum(2 - 2 * s, 1)),
        "(1 + exp(sqrt(2)*min({0}, 0)) - exp(-sqrt(2)*max({0}, 0)))/2",
        "(log(min(2*{0}, 1)) - log(min(2 - 2*{0}, 1)))/sqrt(2)",
        lambda c: (c < 0) + np.where(c < 0, -0.5, 0.5) * np.exp(-abs(c) / _LAPLACE),
    ),
    "exponential": Psi(
        lambda c: -np.expm1(-np.maximum(c + 1, 0)),
        lambda s: -np.log1p(-s) - 1,
        "(1 - exp(-max({0} + 1, 0)))",
        "(-log(1 - {0}) - 1)",
        lambda c: np.exp(-np.maximum(c + 1, 0)),
    ),
}


def empirical(residuals: Array, method: str = "inverted_cdf", weights: Array | None = None) -> Psi:
    order, u = np.argsort(residuals), Variable("U")
    ordered, masses = residuals[order], None if weights is None else weights[order][None]
    reached = np.r_[0, np.cumsum(np.ones(len(order)) if masses is None else masses)]

    def cdf(c: Array) -> Array:
        return reached[np.searchsorted(ordered, c, side="right")] / reached[-1]

    def quantile(levels: Array) -> Array:
        wanted = [functionals.quantile(u, sp.Rational(repr(float(level)))) for level in levels]
        return plug_in.evaluate(Batch({u: ordered[None]}, masses, method=method), wanted)[0]

    return Psi(cdf, quantile, "cdf(U, at={0})", "quantile(U, {0})", lambda c: 1 - cdf(c))


def as_psi(given: Any) -> Psi:
    """From a name, a frozen SciPy distribution, or an array of standardised measurements."""
    if isinstance(given, Psi):
        return given
    if isinstance(given, str):
        return KNOWN[choice("known psi", given, KNOWN)]
    if hasattr(given, "cdf") and hasattr(given, "ppf"):
        return Psi(given.cdf, given.ppf, "", "", getattr(given, "sf", lambda c: 1 - given.cdf(c)))
    values = np.asarray(given)
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not len(values) or not np.isfinite(values).all():
        raise InputError('psi takes a name such as "normal", a frozen SciPy distribution, or an array of residuals.')
    return empirical(values.astype(float))
