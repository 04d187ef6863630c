"""What every way of writing an expression shares: the order of terms, fractions and brackets."""

from __future__ import annotations

from decimal import Decimal
from typing import Any

import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.abstract import Abstract

SUM, PRODUCT, POWER, ATOM = range(1, 5)

FUNCTION_NAMES: dict[type, str] = {
    sp.exp: "exp",
    sp.log: "log",
    sp.sin: "sin",
    sp.cos: "cos",
    sp.tanh: "tanh",
    sp.atanh: "atanh",
    op.Sign: "sign",
    op.Magnitude: "abs",
    op.Larger: "max",
    op.Smaller: "min",
    op.Expit: "expit",
    op.NormalCdf: "normal_cdf",
    op.NormalDensity: "normal_density",
    op.NormalQuantile: "normal_quantile",
    sp.atan: "atan",
    sp.asin: "asin",
    sp.erf: "erf",
    op.Log1p: "log1p",
    op.Expm1: "expm1",
    op.Softplus: "softplus",
    op.Polygamma: "polygamma",
    op.LogRatio: "log_ratio",
    op.LogRatioSlope: "log_ratio_slope",
    op.Durrmeyer: "durrmeyer_kernel",
    op.DurrmeyerSlope: "durrmeyer_slope",
    op.Dirac: "dirac",
}
GAMMAS = ("lgamma", "digamma", "trigamma")
_MIRRORED = {"<=": ">=", ">": "<", "==": "==", "!=": "!="}


def decimal_text(number: sp.Rational) -> str | None:
    """0.9 for 9/10. None where a fraction reads better (halves, 1/4) or is the only exact form."""
    if number.q == 2 or (number.q == 4 and abs(number.p) == 1) or 10**24 % number.q or abs(number.p) > 10**24:
        return None
    return format(Decimal(number.p) / Decimal(number.q), "f")


def relation_of(expr: sp.Expr) -> tuple[sp.Expr, str, sp.Expr] | None:
    """Read a comparison or its complement as (left, relation, right), with the random side first."""
    inner = 1 - expr if expr.is_Add and len(expr.args) == 2 else expr
    if not isinstance(inner, op.Step | op.Equal):
        return None
    left, right = inner.args
    relation = (("<=", ">") if isinstance(inner, op.Step) else ("==", "!="))[inner is not expr]
    mirrored = graph.scope(left) is not None and graph.scope(right) is None
    return (right, _MIRRORED[relation], left) if mirrored else (left, relation, right)


class Printer:
    """Writes the formula language. Other notations override the small methods."""

    minus = "-"

    def alias(self, expr: sp.Expr) -> str | None:
        """A name to write in place of expr."""
        return None

    def symbol(self, symbol: sp.Expr) -> tuple[str, int]:
        raise NotImplementedError

    def decimal(self, number: sp.Rational) -> str | None:
        return decimal_text(number)

    def brackets(self, text: str) -> str:
        return f"({text})"

    def times(self, factors: list[str]) -> str:
        return "*".join(factors)

    def fraction(self, above: list[sp.Expr], below: list[sp.Expr]) -> str:
        bottom = self.show(below[0], POWER) if len(below) == 1 else self.brackets(self.product(below))
        return f"{self.product(above)}/{bottom}"

    def power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[str, int]:
        if exponent == sp.S.Half:
            return f"sqrt({self.show(base)})", ATOM
        return f"{self.show(base, ATOM)}^{self.show(exponent, ATOM)}", POWER

    def function(self, name: str, arguments: tuple[sp.Expr, ...]) -> str:
        return f"{name}({', '.join(map(self.show, arguments))})"

    def abstract(self, call: Abstract) -> str:
        *first, last = call.orders
        shown = ", ".join(map(self.show, call.args[1:]))
        text = (
            f"{call.word}({shown}, orders={list(call.orders)})"
            if any(first)
            else f"{call.word}{chr(39) * last}({shown})"
        )
        return text if call.entry is None else f"{text}[{call.entry}]"

    def comparison(self, left: sp.Expr, relation: str, right: sp.Expr) -> tuple[str, int]:
        return f"{self.show(left, SUM)} {relation} {self.show(right, SUM)}", 0

    def infinity(self) -> str:
        return "inf"

    def product(self, factors: list[sp.Expr]) -> str:
        return self.times([self.show(factor, PRODUCT) for factor in factors]) if factors else "1"

    def show(self, expr: sp.Expr, level: int = 0) -> str:
        """expr, in brackets if it binds less tightly than `level`."""
        text, binding = self.written(expr)
        return self.brackets(text) if binding < level else text

    def written(self, expr: sp.Expr) -> tuple[str, int]:
        if (name := self.alias(expr) if isinstance(expr, sp.Expr) else str(expr)) is not None:
            return name, ATOM
        if (relation := relation_of(expr)) is not None:
            return self.comparison(*relation)
        if expr.is_Add:
            return self.sum(list(expr.args)), SUM
        if expr.as_coeff_Mul()[0] < 0:
            return self.minus + self.show(-expr, PRODUCT), SUM
        if expr is sp.oo:
            return self.infinity(), ATOM
        if expr.is_Integer:
            return str(expr.p), ATOM
        if expr.is_Float:
            return f"{float(expr):.6g}", ATOM
        if expr.is_Rational and (decimal := self.decimal(expr)):
            return decimal, ATOM
        if expr.is_Rational or expr.is_Mul or (expr.is_Pow and expr.exp.as_coeff_Mul()[0] < 0):
            above, below = self.numerator_and_denominator(expr)
            return (self.fraction(above, below) if below else self.product(above)), PRODUCT
        if expr.is_Pow:
            return self.power(*expr.args)
        if expr is sp.E:
            return self.function("exp", (sp.S.One,)), ATOM
        if not expr.args:
            return self.symbol(expr)
        if isinstance(expr, Abstract):
            return self.abstract(expr), ATOM
        if isinstance(expr, op.Polygamma) and expr.args[0] < 2:
            return self.function(GAMMAS[expr.args[0] + 1], expr.args[1:]), ATOM
        return self.function(FUNCTION_NAMES.get(type(expr), type(expr).__name__), expr.args), ATOM

    def rank(self, term: sp.Expr) -> tuple[Any, ...]:
        """The place of a term in a sum."""
        return graph.scope(term) is not None, bool(term.as_coeff_Mul()[0] < 0), bool(term.is_number)

    def sum(self, terms: list[sp.Expr]) -> str:
        terms = sorted(terms, key=self.rank)
        first = next((term for term in terms if term.as_coeff_Mul()[0] > 0), terms[0])
        terms.remove(first)
        return self.series(first, *terms)

    def series(self, first: sp.Expr, *terms: sp.Expr) -> str:
        """A sum in the order given."""
        signed = [(term.as_coeff_Mul()[0] < 0, term) for term in terms]
        rest = [
            f" {self.minus} {self.show(-t, PRODUCT)}" if negative else f" + {self.show(t, PRODUCT)}"
            for negative, t in signed
        ]
        return self.show(first, SUM) + "".join(rest)

    def numerator_and_denominator(self, expr: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
        above, below = [], []
        for factor in sorted(
            sp.Mul.make_args(expr), key=lambda f: (not f.is_Rational, graph.scope(f) is None, op.is_condition(f))
        ):
            if factor.is_Rational and not self.decimal(factor):
                above += [sp.Integer(factor.p)] * (factor.p != 1)
                below += [sp.Integer(factor.q)] * (factor.q != 1)
            elif factor.is_Pow and factor.exp.as_coeff_Mul()[0] < 0:
                below.append(factor.base**-factor.exp)
            else:
                above.append(factor)
        return above, below
