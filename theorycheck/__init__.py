"""Derive and verify limit theorems for statistical functionals.

What this module exports is the public API. Names are imported when first used, so that the command starts quickly.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from theorycheck.errors import DegenerateDataWarning, InputError

__version__ = "0.1.0"

_HOMES = {
    "derive": "exact.derivation",
    "verify": "simulation.verification",
    "sweep": "simulation.sweeps",
    "check": "claims.checking",
    "estimate": "estimation.estimates",
    "bootstrap": "estimation.bootstrapping",
    "differential": "symbolic.matrix_rules",
    "read_table": "data",
    **dict.fromkeys(("variables", "equal", "indicator", "function", "define"), "language.expressions"),
}
_PACKAGES = ("studies", "thresholds")
_LANGUAGE = (
    "E", "P", "mean", "var", "sd", "cov", "corr", "quantile", "median", "share", "cdf", "density", "copy", "solve",
    "lag", "project", "integral", "sup", "inf", "product_integral", "argmin", "argmax",
    "lgamma", "digamma", "trigamma", "erf", "log1p", "expm1", "atan", "asin",
    "sqrtm", "inv", "det", "trace", "diag", "vec", "kron", "chol", "eigvals", "eigvecs",
    "exp", "log", "sqrt", "abs", "sign", "min", "max", "clip", "expit", "logit", "sin", "cos", "tanh", "atanh",
    "normal_cdf", "normal_quantile",
)  # fmt: skip

__all__ = [
    "DegenerateDataWarning",
    "InputError",
    *_HOMES,
    *_PACKAGES,
    *(name for name in _LANGUAGE if name not in ("abs", "min", "max")),
]

if TYPE_CHECKING:
    from theorycheck.claims.checking import check as check
    from theorycheck.estimation.bootstrapping import bootstrap as bootstrap
    from theorycheck.estimation.estimates import estimate as estimate
    from theorycheck.exact.derivation import derive as derive
    from theorycheck.simulation.sweeps import sweep as sweep
    from theorycheck.simulation.verification import verify as verify


def __getattr__(name: str) -> Any:
    if name in _LANGUAGE:
        return import_module("theorycheck.language.expressions").function(name)
    if name in _PACKAGES:
        return import_module(f"theorycheck.{name}")
    if name in _HOMES:
        return getattr(import_module(f"theorycheck.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'theorycheck' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_LANGUAGE})
