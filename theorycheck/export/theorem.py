"""What the exporters are given."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Formula
from theorycheck.notation.presentation import Presentation


@dataclass(frozen=True)
class Theorem:
    """A functional's formulas, and what was found under a law if one was given.

    `chi_square` is a second-order limit: the position of the entry, and the weights of its χ² variables.
    """

    formula: Formula
    shown: Presentation
    law: str | None
    verdict: str | None
    cause: str | None
    explanation: str
    notes: Sequence[str]
    value: Array | None
    covariance: Array | None
    error: float | None
    closed_form: Sequence[sp.Expr | None]
    chi_square: tuple[int, Array] | None
    # Any other limit in words; and for a curve, the level and the critical value of its supremum.
    other_limit: str | None = None
    band: tuple[float, float] | None = None
