"""Use what is assumed of signs before differentiating: |mean(X)| is mean(X) if mean(X) > 0.

Only a strict sign is used. It then holds for all laws near this one, so the derivative is unchanged too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.formula import Formula
from theorycheck.simplification.marks import everywhere


def linear_in(expr: sp.Expr, quantity: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """The numbers k ≠ 0 and c with expr = k·quantity + c, if there are such."""
    lead = next((term for term in sp.Add.make_args(quantity) if not term.is_Rational), None)
    if lead is None:
        return None
    number, symbols = lead.as_coeff_Mul()
    k = expr.as_coefficients_dict().get(symbols, sp.S.Zero) / number
    c = expr - sp.Add(*(k * term for term in sp.Add.make_args(quantity)))
    return (k, c) if k != 0 and c.is_Rational else None


def _sign(expr: sp.Expr, positive: Sequence[sp.Expr], never_negative: Sequence[sp.Expr]) -> int:
    """1 or −1 if expr is known to be above or below 0. Otherwise 0, which says nothing."""
    if expr.is_Rational:
        return int(sp.sign(expr))
    for quantity in (*positive, *never_negative):
        k, c = linear_in(expr, quantity) or (0, 0)
        if k * c > 0 or (k != 0 and c == 0 and quantity in positive):
            return int(sp.sign(k))
    if isinstance(expr, sp.exp):
        return 1
    if expr.is_Pow:
        base = _sign(expr.base, positive, never_negative)
        return base ** int(expr.exp % 2) if base and expr.exp.is_Integer else max(base, 0)
    if not (expr.is_Add or expr.is_Mul):
        return 0
    signs = [_sign(item, positive, never_negative) for item in expr.args]
    return int(sp.Mul(*signs)) if expr.is_Mul else signs[0] if len(set(signs)) == 1 else 0


def with_assumed_signs(formula: Formula) -> Formula:
    """The formula without the absolute values, signs, maxima and comparisons that its assumptions decide."""
    if not formula.required and not formula.never_negative:
        return formula

    def decided(expr: sp.Expr) -> sp.Expr:
        if not isinstance(expr, (*op.JUMPS, *op.KINKS)) or graph.is_random(expr):
            return expr
        if not (sign := _sign(op.edge(expr), formula.required, formula.never_negative)):
            return expr
        if isinstance(expr, op.JUMPS):
            return sp.Integer(sign if isinstance(expr, op.Sign) else sign < 0)
        if isinstance(expr, op.Magnitude):
            return sign * expr.args[0]
        return expr.args[0 if (sign > 0) == isinstance(expr, op.Larger) else 1]

    rewrite = everywhere(decided)
    names = {rewrite(expr): word for expr, word in formula.names.items()}
    return replace(formula, outputs=tuple(map(rewrite, formula.outputs)), names=names)
