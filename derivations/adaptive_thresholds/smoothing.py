"""Section 4's remark: Bernstein–Durrmeyer quantiles may replace the sample quantiles.

Smoothing with degree N moves the target by O(1/N), and lowers the variance by O(1/√N). So the limit is that of
Theorem 4.2 if N/√n → ∞. The degree changes with n, so this is no single functional, and it is simulated directly.
"""

from functools import cache
from typing import Any

import numpy as np
from theorycheck.derivations.adaptive_thresholds.thresholds import ALPHA, KNOWN, LEVELS

from theorycheck.studies import Published, Regular, Simulated, Study

REPLICATES, N = 4000, 2000
DEGREES = {"10": lambda n: 10, "√n": lambda n: round(n**0.5), "n^¾": lambda n: round(n**0.75), "n": lambda n: n}


@cache
def scaled_errors(n: int, degree: int, seed: int) -> Any:
    """√n·(ĉ − c) in units of Theorem 4.2's standard deviation, with a column for each class."""
    from scipy import special

    from theorycheck.exact.derivation import derive

    limit: Any = derive(*KNOWN, parameters=ALPHA)
    rng = np.random.default_rng(seed)

    def bernstein(order: int, u: Any) -> Any:
        k = np.arange(order + 1)
        ways = special.gammaln(order + 1) - special.gammaln(k + 1) - special.gammaln(order - k + 1)
        return np.exp(ways + special.xlogy(k, u[:, None]) + special.xlog1py(order - k, -u[:, None]))

    # (N + 1)·∫ Bᵢ over the levels from 0 to u is the chance that binomial(N + 1, u) exceeds i.
    cells = -np.diff(bernstein(degree + 1, np.arange(n + 1) / n).cumsum(axis=1)[:, :-1], axis=0)
    coefficients = np.sort(rng.gamma(4, size=(REPLICATES, n)) / 2 - 2) @ cells
    rare = rng.binomial(n, 0.2, REPLICATES) / n
    levels = ((1 - ALPHA["alpha"]) * share / (rare**2 + (1 - rare) ** 2) for share in (rare, 1 - rare))
    found = np.column_stack([np.vecdot(coefficients, bernstein(degree, s)) for s in levels])
    return np.sqrt(n / np.diag(limit.covariance)) * (found - limit.value)


def as_in_the_theorem(degree: int) -> Published:
    def mean_squares(rng: int) -> list[Simulated]:
        squares = scaled_errors(N, degree, rng) ** 2
        return list(map(Simulated, squares.mean(axis=0), squares.std(axis=0) / np.sqrt(REPLICATES)))

    return Published({f"n × mean square error of {c} ÷ its limit": "1.0" for c in ("c₁", "c₂")}, mean_squares)


def by_degree() -> list[list[Any]]:
    rows: list[list[Any]] = [["degree", "n", "bias of c₁ ÷ sd", "of c₂", "variance of c₁ ÷ its limit", "of c₂"]]
    for name, degree in DEGREES.items():
        for n in (N // 4, N):
            errors = scaled_errors(n, degree(n), 0)
            rows.append([name, n, *errors.mean(axis=0).round(2), *errors.var(axis=0).round(2)])
    return rows


def add_to(study: Study) -> None:
    study.claim(
        "durrmeyer-derivative",
        "Thresholds from Bernstein–Durrmeyer quantiles of a fixed degree are differentiable functionals.",
        Regular(f"{LEVELS}; durrmeyer_quantile(U, s[0], 20)", KNOWN[1], parameters=ALPHA),
        source="Section 4",
    )
    study.claim(
        "durrmeyer-growing-degree",
        "With the degree N = n, they have the mean square error of Theorem 4.2.",
        as_in_the_theorem(N),
        source="Section 4",
    )
    study.claim(
        "durrmeyer-slow-degree",
        "The degree N = √n is enough for that. The paper asks for conditions, and does not claim this.",
        as_in_the_theorem(DEGREES["√n"](N)),
        source="not in the paper",
        expect="refuted",
    )
    study.table("durrmeyer", "Smoothed thresholds against the limit of Theorem 4.2", by_degree)
