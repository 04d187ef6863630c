"""From an expression of the formula language to its polynomial: numbers, variables and elementwise functions."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.proof.independence import Independence
from theorycheck.proof.indicators import INFINITY, PARAMETER
from theorycheck.proof.polynomials import Atom, Polynomial
from theorycheck.symbolic.budget import Beyond

# Functions that are written with others.
_DEFINED: dict[type, Callable[[sp.Expr], sp.Expr]] = {
    op.Expit: lambda x: 1 / (1 + sp.exp(-x)),
    sp.tanh: lambda x: 2 / (1 + sp.exp(-2 * x)) - 1,
    sp.atanh: lambda x: (sp.log(1 + x) - sp.log(1 - x)) / 2,
    op.Log1p: lambda x: sp.log(1 + x),
    op.Expm1: lambda x: sp.exp(x) - 1,
    op.Softplus: lambda x: sp.log(1 + sp.exp(x)),
    op.NormalDensity: lambda x: sp.exp(-(x**2) / 2) / sp.sqrt(2 * sp.pi),
    sp.erf: lambda x: 2 * op.NormalCdf(sp.sqrt(2) * x) - 1,
}
# (a, b, s) for a function with f(a − x) = b + s·f(x).
_SYMMETRIES: dict[type, tuple[int, int, int]] = {
    sp.sin: (0, 0, -1),
    sp.atan: (0, 0, -1),
    sp.asin: (0, 0, -1),
    sp.cos: (0, 0, 1),
    op.NormalCdf: (0, 1, -1),
    op.NormalQuantile: (1, 0, -1),
}
_INVERSES: dict[type, type] = {op.NormalCdf: op.NormalQuantile, op.NormalQuantile: op.NormalCdf}


def is_nonnegative(expr: sp.Expr) -> bool:
    """Whether its form shows it: a square, a condition, a density, or a sum or product of those."""
    if op.is_condition(expr) or isinstance(expr, op.Magnitude | op.Dirac | sp.exp | op.Expit):
        return True
    if isinstance(expr, op.Larger):
        return any(map(is_nonnegative, expr.args))
    if expr.is_Pow:
        return bool(expr.exp.is_even) or is_nonnegative(expr.base)
    return all(map(is_nonnegative, expr.args)) if expr.is_Add or expr.is_Mul else bool(expr.is_Number and expr >= 0)


class Functions(Independence):
    def part(self, part: graph.Part) -> Polynomial:
        raise NotImplementedError

    def read(self, expr: sp.Expr) -> Polynomial:
        if expr not in self.values:
            self.values[expr] = self._read(expr)
        return self.values[expr]

    def _positive(self, kind: str) -> Polynomial:
        atom = self.atom(kind)
        atom.sign = 1
        return self.of(atom)

    def _of_symbol(self, symbol: sp.Symbol) -> Polynomial:
        if isinstance(symbol, graph.Copy):
            return self.swapped(self.read(symbol.original))
        if isinstance(symbol, graph.Part):
            return self.part(symbol)
        if isinstance(symbol, graph.Variable):
            return self.of(self.variable(symbol))
        is_bound = isinstance(symbol, graph.Index | graph.Unknown)
        return self.of(self.leaf(symbol) if is_bound else self.atom((PARAMETER, symbol)))

    def _read(self, expr: Any) -> Polynomial:
        if expr.is_Rational:
            return self.number(Fraction(expr.p, expr.q) if expr.q > 1 else expr.p)
        if expr.is_Symbol:
            return self._of_symbol(expr)
        if expr in (sp.oo, -sp.oo):
            return self._positive(INFINITY) * (1 if expr > 0 else -1)
        if expr in (sp.pi, sp.E):
            return self._positive("pi") if expr == sp.pi else self.exp(self.number(1))
        if expr.is_Float:
            return self._positive(repr(abs(expr))) * (1 if expr > 0 else -1)  # Its digits are not exact.
        if not expr.args:
            raise Beyond
        if isinstance(expr, op.Sign) and expr.args[0].is_Mul:
            return math.prod((self.read(expr.func(factor)) for factor in expr.args[0].args), start=self.number(1))
        if expr.is_Pow and expr.exp.is_Integer and expr.exp < 0 and expr.base.is_Mul:
            return math.prod((self.read(factor**expr.exp) for factor in expr.base.args), start=self.number(1))
        return self._function(type(expr), *map(self.read, expr.args))

    def _function(self, kind: type, *arguments: Polynomial) -> Polynomial:
        rules: dict[type, Callable[..., Polynomial]] = {
            sp.Add: lambda *terms: self.total(terms),
            sp.Mul: lambda *factors: math.prod(sorted(factors, key=lambda one: len(one.terms)), start=self.number(1)),
            sp.Pow: self._raised,
            sp.exp: self.exp,
            sp.log: self.log,
            op.Sign: self.signum,
            op.Magnitude: self.magnitude,
            op.Larger: self.larger,
            op.Smaller: self.smaller,
        }
        of_gap: dict[type, Callable[..., Polynomial]] = {op.Step: self.step, op.Equal: self.equal, op.Dirac: self.dirac}
        if kind in of_gap:
            return of_gap[kind](arguments[0] - arguments[1])
        if kind in rules:
            return rules[kind](*arguments)
        if kind in _DEFINED:
            return self.applied(_DEFINED[kind], *arguments)
        return self.by_cases(lambda *plain: self._opaque(kind, *plain), *arguments)

    def _raised(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        def of_one_case(plain: Polynomial, power: Polynomial) -> Polynomial:
            whole = power.terms.get((), 0)
            if power.as_number is not None:
                return plain**whole
            return plain**whole * self.exp((power - whole) * self.log(plain)) if plain.terms else self.equal(power)

        return (
            base**exponent.as_number if exponent.as_number is not None else self.by_cases(of_one_case, base, exponent)
        )

    def _opaque(self, kind: type, *arguments: Polynomial) -> Polynomial:
        first = arguments[0]
        if (inner := first.as_atom) is not None and kind in _INVERSES and inner.kind is _INVERSES[kind]:
            return inner.arguments[0]
        if kind in _SYMMETRIES:
            centre, shift, sign = _SYMMETRIES[kind]
            side = 2 * first - centre
            if not side.terms:
                return self.number(Fraction(shift, 2) if sign < 0 else 1)
            if side.terms[max(side.terms, key=lambda monomial: [(a.serial, k) for a, k in monomial])] < 0:
                return shift + sign * self._opaque(kind, centre - first)
        atom: Atom = self.atom(kind, *arguments, rebuild=lambda *new: self._function(kind, *new))
        if kind is op.NormalCdf and not atom.sign:
            atom.sign = 1
            self.learn_nonnegative(1 - self.of(atom))
        return self.of(atom)
