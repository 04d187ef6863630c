"""Check the sizes and counts that users ask for."""

from __future__ import annotations

from numbers import Real
from typing import Any

from theorycheck import limits
from theorycheck.errors import InputError


def whole(name: str, value: Any, least: int, most: int = limits.REPLICATES) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most or value % 1:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, but it is {value}.")
    return int(float(value))


def require_affordable(observations: float) -> None:
    if observations > limits.SIMULATED_OBSERVATIONS:
        raise InputError(
            f"This would process {observations:.1g} observations; the limit is {limits.SIMULATED_OBSERVATIONS:.0e}. "
            "Use a smaller n, or fewer replicates or resamples."
        )
