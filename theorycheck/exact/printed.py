"""Evaluate the formulas that are shown, and hold them against the numbers that were checked."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from theorycheck.exact.calculation import Calculation
from theorycheck.quadrature.classes import specialise
from theorycheck.results import Check, Verdict
from theorycheck.symbolic.forms import Against
from theorycheck.symbolic.presentation import Presentation

# Relative to the influence function's spread: what two orders of summation may differ by.
_FLOOR = 1e-8
# A comparison less sharp than this confirms nothing. It is three times the worst error that autodiff's check allows.
_BLUNTEST = 3e-3
# A difference refutes only if it is this many times its tolerance.
_CLEARLY = 10


def _differences(calculation: Calculation, shown: Presentation) -> Iterator[tuple[str, float, float]]:
    """Each formula's name, its relative difference from the checked number, and the error of that difference."""
    law, sd, labels = calculation.law, calculation.sd, calculation.formula.labels
    for (i, j), variance in shown.variances.items():
        (fixed,), unit = specialise([variance], law), sd[i] * sd[j]
        difference = abs(calculation.fine.value(fixed) - calculation.covariance[i, j]) / unit
        name = f"variance of {labels[i]}" if i == j else f"covariance of {labels[i]} and {labels[j]}"
        yield name, difference, calculation.noise(fixed) / unit + 3 * calculation.covariance_error
    true = calculation.fine.at(calculation.influence, calculation.points)
    integrands = [derivative.replace(Against, lambda g: g) for derivative in shown.derivatives]
    # A direction Δ has no total mass, so ∫ g dΔ fixes g only up to a constant.
    for name, exprs, free in (("influence function", shown.influences, 0), ("derivative", integrands, 1)):
        if (fixed := specialise(exprs, law)) != calculation.influence:
            gaps = calculation.fine.at(fixed, calculation.points) - true
            gaps = abs(gaps - free * np.median(gaps, axis=0)) / (sd + abs(true))
            errors = (calculation.error_at(side, calculation.points) for side in (fixed, calculation.influence))
            yield name, float(gaps.max()), 3 * sum(errors)


def printed_check(calculation: Calculation, shown: Presentation) -> Check:
    verdict: Verdict = "confirmed"
    with np.errstate(all="ignore"):
        while True:
            found = [(name, gap, error + _FLOOR) for name, gap, error in _differences(calculation, shown)]
            failed = [(name, gap, limit) for name, gap, limit in found if not gap <= limit <= _BLUNTEST]
            if not failed or not calculation.refine():
                break
    if not failed:
        worst = max((gap for _, gap, _ in found), default=0.0)
        return Check("formulas", verdict, f"The formulas shown give the checked numbers, to {worst:.1g} (relative).")
    name, gap, limit = max(failed, key=lambda item: np.nan_to_num(item[1] / item[2]))
    if gap > _CLEARLY * limit:
        evidence = f"The formula shown for the {name} is off by {gap:.2g} (relative) from the checked number."
        return Check("formulas", "refuted", f"{evidence} Do not use it: theorycheck has a fault.")
    evidence = f"The formula shown for the {name} cannot be evaluated accurately enough under this law to check it."
    return Check("formulas", "inconclusive", f"{evidence} The numbers were checked by autodiff.")
