"""Beyond the paper: the thresholds when the class sizes are fixed, and when the learning sample is a series."""

import math
from statistics import NormalDist
from typing import Any

from theorycheck.derivations.adaptive_thresholds.thresholds import ALPHA, BLOCKS, KNOWN, LEVELS, NAMES

from theorycheck.studies import CLT, ClaimResult, Study, Variance

FIXED = KNOWN[1].replace("categorical", "fixed")
# Standard normal measurements, each with correlation 0.6 to the one before. The classes are drawn independently.
SERIAL = "Z ~ categorical(0.2, 0.8); U ~ normal(0.6*lag(U), 0.8)"
BEYOND = "not in the paper"


def against_independent_rows(*claims: ClaimResult) -> list[list[Any]]:
    rows: list[list[Any]] = [["design", "threshold", "variance", "Monte Carlo", "by Theorem 4.2", "coverage of 95%"]]
    normal = NormalDist()
    for name, claim in zip(("fixed class sizes", "serial dependence"), claims, strict=True):
        result = claim.findings[-1].result
        for i, entry in enumerate(NAMES[:2]):
            true, assumed = result.covariance[i, i], result.derivation.independent_covariance[i, i]
            coverage = 2 * normal.cdf(normal.inv_cdf(0.975) * math.sqrt(assumed / true)) - 1
            rows.append([name, entry, true, result.sizes[-1].monte_carlo.variance[i], assumed, coverage])
    return rows


def add_to(study: Study) -> None:
    thresholds = f"{LEVELS}; c = quantile(U, s); c"
    study.claim(
        "fixed-sizes",
        "With fixed class sizes the levels are known, and the covariance is B alone.",
        Variance(thresholds, BLOCKS + "B", FIXED, parameters=ALPHA),
        CLT(thresholds, FIXED, parameters=ALPHA),
        source=BEYOND,
    )
    study.claim(
        "serial-dependence",
        "In a stationary series, B becomes the long-run covariance of the indicators, and L stays.",
        Variance(thresholds, BLOCKS + "long_run_cov((U <= c)/psi) + L", SERIAL, parameters=ALPHA),
        CLT(thresholds, SERIAL, parameters=ALPHA),
        source=BEYOND,
    )
    study.claim(
        "ignoring-dependence",
        "A use that the paper does not claim: the covariance B + L also serves for a serially dependent sample.",
        Variance(thresholds, BLOCKS + "B + L", SERIAL, parameters=ALPHA),
        source=BEYOND,
        expect="refuted",
    )
    study.table(
        "designs",
        "n × variance of the standardised thresholds under other designs, with known moments",
        against_independent_rows,
        claims=["fixed-sizes", "serial-dependence"],
    )
