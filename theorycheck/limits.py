"""Limits on input, all far above real use. Past one, the answer is a quick refusal instead of a hang."""

from __future__ import annotations

from numbers import Real
from typing import Any

from theorycheck.errors import InputError

FORMULA_LENGTH = 20_000
BRACKET_DEPTH = 50
EXPRESSION_DEPTH = 80
EXPRESSION_SIZE = 20_000
PARTS = 2_000
ARRAY_ENTRIES = 400
NUMBER_DIGITS = 300
EXPONENT = 1_000

LAG = 1000
DEGREE = 10_000
FUNCTION_DEPTH = 12
FUNCTION_CALLS = 5_000
COVARIATES = 3
GRID_POINTS = 401
# Rows times points of a curve: the influence values of an estimate are held for each.
CURVE_CELLS = 10**8
LAW_LINES = 100
LAW_CLASSES = 60
DISCRETE_STATES = 200_000

SAMPLE_SIZE = 10_000_000
REPLICATES = 10_000_000
SIMULATED_OBSERVATIONS = 10**12
SWEEP_POINTS = 1_000


def whole(name: str, value: Any, least: int, most: int = REPLICATES) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most or value % 1:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, but it is {value}.")
    return int(float(value))


def level(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"The level must lie strictly between 0 and 1, such as 0.95, but it is {value}.")
    return float(value)


def require_affordable(observations: float) -> None:
    if observations > SIMULATED_OBSERVATIONS:
        raise InputError(
            f"This would process {observations:.1g} observations; the limit is {SIMULATED_OBSERVATIONS:.0e}. "
            "Use a smaller n, or fewer replicates or resamples."
        )
