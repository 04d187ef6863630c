"""Evaluate an expression at a rational point: exactly where it is rational, and else to many digits.

On a boundary, floats cannot tell < from ≤. So each inexact value carries a bound on its error, and one that lies within
it is taken as zero. No counterexample may rest on that.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import cache, partial
from typing import Any

import mpmath
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import graph
from theorycheck.language import operators as op

_HALF = Fraction(1, 2)
_LARGEST_ARGUMENT = 10**15

# Each with the one rational argument at which its value is rational, and that value.
_FUNCTIONS: dict[type, tuple[Callable[[Any, Any], Any], tuple[Any, Any] | None]] = {
    sp.exp: (lambda mp, x: mp.exp(x), (0, 1)),
    sp.log: (lambda mp, x: mp.log(x), (1, 0)),
    sp.sin: (lambda mp, x: mp.sin(x), (0, 0)),
    sp.cos: (lambda mp, x: mp.cos(x), (0, 1)),
    sp.tanh: (lambda mp, x: mp.tanh(x), (0, 0)),
    sp.atanh: (lambda mp, x: mp.atanh(x), (0, 0)),
    sp.atan: (lambda mp, x: mp.atan(x), (0, 0)),
    sp.asin: (lambda mp, x: mp.asin(x), (0, 0)),
    sp.erf: (lambda mp, x: mp.erf(x), (0, 0)),
    op.Log1p: (lambda mp, x: mp.log1p(x), (0, 0)),
    op.Expm1: (lambda mp, x: mp.expm1(x), (0, 0)),
    op.Softplus: (lambda mp, x: mp.log1p(mp.exp(x)), None),
    op.Expit: (lambda mp, x: 1 / (1 + mp.exp(-x)), (0, _HALF)),
    op.NormalCdf: (lambda mp, x: mp.ncdf(x), (0, _HALF)),
    op.NormalDensity: (lambda mp, x: mp.npdf(x), None),
    op.NormalQuantile: (lambda mp, x: mp.sqrt(2) * mp.erfinv(2 * x - 1) if 0 < x < 1 else mp.nan, (_HALF, 0)),
}


class Undefined(Exception):
    """The expression has no real value here. The message says why."""


class OutOfReach(Exception):
    """The value exists, but is too large to compute."""


@cache
def _context(digits: int) -> Any:
    context = mpmath.mp.clone()
    context.dps = digits
    return context


class Evaluation:
    """Values at one point. Each is a Fraction if it is exact or taken as zero, and an mpmath number if not.

    `tied` says that a difference was taken as zero, `vanished` that a value was, and `blurred` that two sides were
    taken as equal although their errors leave them under 15 digits.
    """

    def __init__(self, point: Mapping[sp.Symbol, Fraction], digits: int = 60) -> None:
        self.known: dict[sp.Expr, Any] = dict(point)
        self.mp = _context(digits)
        self.negligible = self.mp.mpf(10) ** (-2 * digits // 3)
        self.errors: dict[sp.Expr, Any] = {}
        self.inexact = self.tied = self.vanished = self.blurred = False

    def __call__(self, expr: sp.Expr) -> Any:
        if expr not in self.known:
            value = self._value(expr)
            if self.inexact and (error := self._error(expr, value)):
                self.errors[expr] = error
                if abs(self.real(value)) <= error:
                    value, self.tied, self.vanished = Fraction(0), True, True
            self.known[expr] = value
        return self.known[expr]

    def _error(self, expr: sp.Expr, value: Any) -> Any:
        """What the arguments' errors can do to the value, plus a margin of a third of the digits for its rounding."""
        if isinstance(expr, graph.Part):
            return self.errors.get(getattr(expr.node, "body", None), 0)
        if isinstance(expr, op.Step | op.Equal | op.Sign) or not all(arg in self.known for arg in expr.args):
            return 0
        values, errors = [self.known[arg] for arg in expr.args], [self.errors.get(arg, 0) for arg in expr.args]
        if not any(errors) and all(isinstance(item, Fraction) for item in (value, *values)):
            return 0
        sizes, rounding = [abs(self.real(item)) for item in values], self.negligible * abs(self.real(value))
        if expr.is_Add:
            return sum(errors) + self.negligible * max(sizes)
        if expr.is_Mul:
            return rounding + math.prod(size + error for size, error in zip(sizes, errors)) - math.prod(sizes)
        if not any(errors) or isinstance(expr, op.KINKS):
            return rounding + max(errors, default=0)
        function = self.mp.power if expr.is_Pow else partial(_FUNCTIONS[type(expr)][0], self.mp)
        moved = function(*(self.real(item) + error for item, error in zip(values, errors)))
        return rounding + 2 * abs(moved - self.real(value)) if self.mp.isfinite(moved) else self.mp.inf

    def _gap(self, expr: sp.Expr) -> Any:
        """The first argument less the second, or zero if their errors could make up the difference."""
        left, right = map(self, expr.args)
        gap, error = self.sum([left, -right]), sum(self.errors.get(side, 0) for side in expr.args)
        if not error or abs(self.real(gap)) > error:
            return gap
        self.tied = True
        self.blurred |= 0 < max(abs(self.real(left)), abs(self.real(right))) < 10**15 * error
        return Fraction(0)

    def real(self, number: Any) -> Any:
        self.inexact = True
        return self.mp.mpf(number.numerator) / number.denominator if isinstance(number, Fraction) else number

    def sum(self, terms: Iterable[Any]) -> Any:
        terms = [term for term in terms if term]
        if all(isinstance(term, Fraction) for term in terms):
            return sum(terms, Fraction(0))
        reals = list(map(self.real, terms))
        total = self.mp.fsum(reals)
        if abs(total) > self.negligible * max(map(abs, reals)):
            return total
        self.tied = True
        return Fraction(0)

    def product(self, *factors: Any) -> Any:
        if not all(factors):
            return Fraction(0)
        return math.prod(factors if all(isinstance(f, Fraction) for f in factors) else map(self.real, factors))

    def _checked(self, number: Any, name: str) -> Any:
        if not isinstance(number, self.mp.mpf) or not self.mp.isfinite(number):
            raise Undefined(f"{name} is taken outside its domain")
        return number

    def _power(self, base: Any, exponent: Any) -> Any:
        if not base and exponent < 0:
            raise Undefined("it divides by zero")
        if not exponent or not base or (isinstance(base, Fraction) and base == 1):
            return Fraction(int(bool(base) or not exponent))
        if isinstance(base, Fraction) and isinstance(exponent, Fraction) and abs(exponent.numerator) <= 1000:
            if exponent.denominator == 1:
                return base**exponent.numerator
            if base > 0 and exponent.denominator <= 12:
                roots = [sp.integer_nthroot(part, exponent.denominator) for part in base.as_integer_ratio()]
                if all(exact for _, exact in roots):
                    return Fraction(roots[0][0], roots[1][0]) ** exponent.numerator
        if abs(exponent) > _LARGEST_ARGUMENT:
            raise OutOfReach
        return self._checked(self.real(base) ** self.real(exponent), "a power")

    def _value(self, expr: sp.Expr) -> Any:
        if expr.is_Rational:
            return Fraction(expr.p, expr.q)
        if expr.is_NumberSymbol:
            return self.real(self.mp.mpf(expr.evalf(self.mp.dps + 5)._mpf_))
        if isinstance(expr, graph.Part):
            return self._part(expr)
        if expr.is_Mul:
            # A false condition gives 0 even where the other factors are undefined, as in (x > 0)*log(x).
            if any(not self(factor) for factor in expr.args if op.is_gate(factor)):
                return Fraction(0)
            return self.product(*map(self, expr.args))
        values, kind = list(map(self, expr.args)), type(expr)
        if expr.is_Add:
            return self.sum(values)
        if expr.is_Pow:
            return self._power(*values)
        if kind in (op.Step, op.Equal, op.Larger, op.Smaller):
            gap = self._gap(expr)
            if kind in (op.Step, op.Equal):
                return Fraction(int(gap <= 0 if kind is op.Step else not gap))
            return values[(gap < 0) == (kind is op.Larger)]
        if kind is op.Magnitude:
            return abs(values[0])
        if kind is op.Sign:
            return Fraction((values[0] > 0) - (values[0] < 0))
        if kind is op.Polygamma:
            order, x = int(values[0]), self.real(values[1])
            found = self.mp.nan if x <= 0 else self.mp.loggamma(x) if order < 0 else self.mp.psi(order, x)
            return self._checked(found, kind.__name__)
        if kind not in _FUNCTIONS:
            raise InputError(f"{expr} cannot be part of an identity or inequality. For a functional, use Value.")
        function, rational = _FUNCTIONS[kind]
        if rational and isinstance(values[0], Fraction) and values[0] == rational[0]:
            return Fraction(rational[1])
        if kind is not sp.log and abs(values[0]) > _LARGEST_ARGUMENT:
            raise OutOfReach
        return self._checked(function(self.mp, self.real(values[0])), kind.__name__)

    def _part(self, part: graph.Part) -> Any:
        node = part.node
        if isinstance(node, graph.Map):
            return self(node.body)
        if not isinstance(node, graph.MatrixMap) or node.kind == "eigvecs":
            raise InputError("Expectations and eigvecs cannot be part of an identity. For a functional, use Value.")
        entries = list(map(self, node.entries))
        rows = [entries[start : start + node.order] for start in range(0, len(entries), node.order)]
        found = self._eliminate(rows, node.kind) if node.kind in ("inv", "det") else self._decompose(rows, node.kind)
        self.known.update(zip(node.outputs, found))
        return self.known[part]

    def _eliminate(self, matrix: list[list[Any]], kind: str) -> list[Any]:
        """Gauss–Jordan on [A | I], in the same arithmetic, so that a rational matrix is singular or not exactly."""
        order, determinant = len(matrix), Fraction(1)
        rows = [[*row, *(Fraction(int(i == j)) for j in range(order))] for i, row in enumerate(matrix)]
        for j in range(order):
            i = next((i for i in range(j, order) if rows[i][j]), None)
            if i is None:
                if kind == "det":
                    return [Fraction(0)]
                raise Undefined("it inverts a singular matrix")
            rows[i], rows[j] = rows[j], rows[i]
            determinant = self.product(determinant, rows[j][j], Fraction(1 if i == j else -1))
            rows[j] = pivot = [self.product(entry, 1 / rows[j][j]) for entry in rows[j]]
            for i, row in enumerate(rows):
                if i != j and row[j]:
                    rows[i] = [self.sum([a, -self.product(row[j], b)]) if b else a for a, b in zip(row, pivot)]
        return [determinant] if kind == "det" else [entry for row in rows for entry in row[order:]]

    def _decompose(self, rows: list[list[Any]], kind: str) -> list[Any]:
        mp, order = self.mp, len(rows)
        if any(self.sum([rows[i][j], -rows[j][i]]) for i in range(order) for j in range(i)):
            raise InputError(f'{kind} needs a symmetric matrix here. Use Matrix("symmetric") or "positive definite".')
        matrix = mp.matrix([list(map(self.real, row)) for row in rows])

        def cleaned(numbers: Any) -> list[Any]:
            floor = self.negligible * max(map(abs, numbers))
            self.tied |= any(abs(number) <= floor for number in numbers)
            return [number if abs(number) > floor else Fraction(0) for number in numbers]

        values, vectors = mp.eigsy(matrix)
        values = cleaned(list(values))
        if kind == "eigvals":
            return values[::-1]
        if values[0] < 0 or (kind == "chol" and not values[0]):
            raise Undefined(f"{kind} is taken of a matrix that is not positive definite")
        if kind == "chol":
            return cleaned(list(mp.cholesky(matrix)))
        return cleaned(list(vectors * mp.diag([mp.sqrt(self.real(value)) for value in values]) * vectors.T))
