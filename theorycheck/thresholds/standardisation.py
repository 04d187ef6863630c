"""How a measurement X becomes U = (X − μ)/σ, and a standardised threshold c becomes μ + σ·c again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from theorycheck.errors import InputError, choice
from theorycheck.language.arithmetic import Array
from theorycheck.limits import whole
from theorycheck.thresholds import arguments as a
from theorycheck.thresholds.classes import Rows

KINDS = ("classwise", "marginal", "none")


@dataclass(frozen=True)
class Standardisation:
    """With `truncate` = τ, μ and σ are those of X·1{|X| ≤ τ}. The variance has divisor n − `ddof`."""

    kind: str
    ddof: int
    truncate: float | None

    @staticmethod
    def checked(kind: Any, ddof: Any, truncate: Any) -> Standardisation:
        kind = choice("standardisation", "classwise" if kind == "class-wise" else kind, KINDS)
        if kind == "none" and (ddof or truncate is not None):
            raise InputError("ddof and truncate affect the mean and sd, which --standardise none does not use.")
        tau = None if truncate is None else a.number("truncate", truncate, 0)
        return Standardisation(kind, whole("ddof", ddof, 0, 1), tau)

    def moments(self, rows: Rows, labels: Sequence[str], name: str) -> tuple[Array, Array]:
        """μ and σ for each class."""
        if self.kind == "none":
            return np.zeros(len(labels)), np.ones(len(labels))
        if self.kind == "marginal":
            mean, sd = self._of(rows, slice(None), name, "the learning sample", "Check the column")
            return np.full(len(labels), mean), np.full(len(labels), sd)
        remedy = "Merge it with another class, leave it out with --where, or use --standardise marginal"
        found = [self._of(rows, rows.classes == k, name, f'class "{x}"', remedy) for k, x in enumerate(labels)]
        return np.array([mean for mean, _ in found]), np.array([sd for _, sd in found])

    def _of(self, rows: Rows, chosen: Any, name: str, place: str, remedy: str) -> tuple[float, float]:
        values = rows.values[chosen]
        if len(values) == 1:
            raise InputError(f"There is only one row in {place}, so its sd cannot be estimated. {remedy}.")
        if np.ptp(values) == 0:
            raise InputError(
                f"{name} has no spread in {place}: all {len(values)} values are {values[0]:g}, so they cannot be "
                f"standardised. {remedy}."
            )
        kept = values if self.truncate is None else values * (abs(values) <= self.truncate)
        if np.ptp(kept) == 0:
            raise InputError(
                f"Truncation at {self.truncate:g} leaves no spread in {place}, where |{name}| runs from "
                f"{abs(values).min():g} to {abs(values).max():g}. The limit applies to the raw values: raise it."
            )
        if rows.weights is not None:
            mean = np.average(kept, weights=rows.weights[chosen])
            return float(mean), float(np.sqrt(np.average((kept - mean) ** 2, weights=rows.weights[chosen])))
        return float(kept.mean()), float(kept.std(ddof=self.ddof))


def without_rounding(threshold: float, mean: float, sd: float, values: Array) -> float:
    """The data value, or else the short decimal, from which μ + σ·c differs only by rounding.

    c is often (x − μ)/σ for a data value x. If μ + σ·c came out just under x, every tie with x would alarm.
    """
    size = abs(mean) + abs(threshold - mean)
    error = 4 * np.finfo(float).eps * size + min(1e-13 * size, 1e-9 * sd)
    nearest = values[np.argmin(abs(values - threshold))]
    candidates = [float(nearest), *(float(f"{threshold:.{digits}g}") for digits in range(1, 11))]
    return next((x for x in candidates if abs(x - threshold) <= error), threshold)
