"""Laws as papers assume them: any(), symmetric() and positive(), and the concrete laws that stand in for them.

A stand-in on the whole line is z + a·z² + b·z³ for a standard normal z (Fleishman 1978). With a² < 3b it is increasing,
so its density is smooth and positive. Its mean is a, and its variance 1 + 2a² + 6b + 15b².
"""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp


@dataclass(frozen=True)
class Unspecified:
    parameters: tuple[str, ...]
    example: str


UNSPECIFIED = {
    "any": Unspecified(("mean", "sd"), "gamma(3, 1)"),
    "symmetric": Unspecified(("centre", "sd"), "logistic(0, 1)"),
    "positive": Unspecified((), "gamma(3, 1)"),
}

# (a, b), skewed both ways. A mean or a scale that the line leaves out takes the values beside them: never 0 or 1.
_SHAPES = (
    ("0.18", "0.03", "1.3", "0.7"),
    ("-0.25", "0.05", "-0.8", "1.6"),
    ("0.3", "0.08", "2.9", "0.4"),
    ("-0.12", "0.02", "0.6", "1.2"),
    ("0.08", "0.11", "-2.1", "0.9"),
    ("-0.33", "0.07", "4.2", "1.4"),
    ("0.21", "0.04", "-0.4", "0.6"),
    ("0.75", "0.21", "1.7", "0.8"),
    ("-0.6", "0.35", "0.9", "1.1"),
)
STAND_INS = len(_SHAPES)
_POSITIVE = (
    ("gamma", "4.6", "0.7"),
    ("lognormal", "0.7", "0.45"),
    ("weibull", "4.7", "0.6"),
    ("gamma", "6.2", "1.9"),
    ("lognormal", "-0.9", "0.3"),
    ("weibull", "3.1", "2.4"),
    ("gamma", "3.4", "0.2"),
    ("lognormal", "0.3", "1.1"),
    ("weibull", "1.2", "1.7"),
)


def stand_in(
    name: str, source: sp.Symbol, centre: sp.Expr | None, spread: sp.Expr | None, number: int
) -> tuple[str, tuple[sp.Expr, ...], sp.Expr]:
    """The family and the arguments to draw `source` from, and the variable as a function of it."""
    if name == "positive":
        family, *arguments = _POSITIVE[number % len(_POSITIVE)]
        return family, tuple(map(sp.Rational, arguments)), source
    a, b, location, scale = map(sp.Rational, _SHAPES[number % len(_SHAPES)])
    if name == "symmetric":
        a = sp.S.Zero
    if spread is not None:
        scale = spread / sp.sqrt(1 + 2 * a**2 + 6 * b + 15 * b**2)
    shape = source + a * source**2 + b * source**3 - a
    return "normal", (sp.S.Zero, sp.S.One), (location if centre is None else centre) + scale * shape
