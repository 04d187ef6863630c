"""Pointwise operators that SymPy lacks, or has with conventions that would be wrong here.

SymPy's Heaviside is ½ at 0, its Piecewise hides the edge from `diff`, and its Abs and Max bring in complex parts.
`fdiff` below is the derivative away from an edge; what happens on the edge is the symbolic route's boundary rule.
"""

from __future__ import annotations

import sympy as sp

from theorycheck.errors import InputError


class _Flat(sp.Function):
    """Constant on each side of its edge."""

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


class Condition(_Flat):
    nargs = 2

    def _eval_power(self, exponent: sp.Expr) -> sp.Expr | None:
        return self if exponent.is_Rational and exponent > 0 else None


class Step(Condition):
    """1{left ≤ right}."""

    @classmethod
    def eval(cls, left: sp.Expr, right: sp.Expr) -> sp.Expr | None:
        if left.is_Pow and right.is_Pow and left.exp == right.exp == 2 and left != right:
            # The absolute values show quadrature the kinks that the squares hide.
            return cls(Magnitude(left.base), Magnitude(right.base))
        gap = left - right
        return sp.Integer(bool(gap <= 0)) if gap.is_Rational else None


class Equal(Condition):
    """1{left = right}."""

    @classmethod
    def eval(cls, left: sp.Expr, right: sp.Expr) -> sp.Expr | None:
        gap = left - right
        return sp.Integer(gap == 0) if gap.is_Rational else None


class Sign(_Flat):
    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        return sp.sign(value) if value.is_Rational else None


class Dirac(_Flat):
    """δ(left − right). Under an expectation, E[h δ(g − c)] is the density of g at c times E[h | g = c]."""

    nargs = 2


class OverRows(sp.Function):
    """A covariance of two functions that depends on the design. It occurs only as the body of an expectation."""

    is_commutative = True


class LongRun(OverRows):
    """The limit of n·Cov(mean a, mean b)."""


class BetweenGroups(OverRows):
    """Cov(E[a | G], E[b | G]), for the law's clusters or fixed classes G."""


class WithinGroups(OverRows):
    """E[Cov(a, b | G)]."""


class Magnitude(sp.Function):
    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        if value.is_Rational:
            return abs(value)
        return value if isinstance(value, Magnitude) else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Sign(self.args[0])

    def _eval_power(self, exponent: sp.Expr) -> sp.Expr | None:
        return self.args[0] ** exponent if exponent.is_Integer and exponent.is_even else None


class Larger(sp.Function):
    @classmethod
    def eval(cls, left: sp.Expr, right: sp.Expr) -> sp.Expr | None:
        return (left if left - right > 0 else right) if (left - right).is_Rational else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 - Step(*self.args) if argindex == 1 else Step(*self.args)


class Smaller(sp.Function):
    @classmethod
    def eval(cls, left: sp.Expr, right: sp.Expr) -> sp.Expr | None:
        return (left if left - right < 0 else right) if (left - right).is_Rational else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Step(*self.args) if argindex == 1 else 1 - Step(*self.args)


class Expit(sp.Function):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self * (1 - self)


class NormalDensity(sp.Function):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -self.args[0] * self


class NormalCdf(sp.Function):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return NormalDensity(self.args[0])


class NormalQuantile(sp.Function):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 / NormalDensity(self)


class Log1p(sp.Function):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 / (1 + self.args[0])


class Expm1(sp.Function):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(self.args[0])


class Softplus(sp.Function):
    """log(1 + exp(x)), which does not overflow."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Expit(self.args[0])


class Polygamma(sp.Function):
    """The derivative of order k + 1 of log Γ, at a positive number. Its arguments are k and that number."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Polygamma(self.args[0] + 1, self.args[1])


class LogRatio(sp.Function):
    """ℓ(a) = −log(1 − a)/a, with ℓ(0) = 1. At a = 1 it is just so large that exp(−ℓ) is 0."""

    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        return sp.S.One if value == 0 else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return LogRatioSlope(self.args[0])


class LogRatioSlope(sp.Function):
    """ℓ′(a), and 0 at a = 1, where a product that has reached 0 stays there."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return (1 / (1 - self.args[0]) ** 2 - 2 * self) / self.args[0]


class Durrmeyer(sp.Function):
    """(N + 1)·Σᵢ Bᵢ(u)·Bᵢ(p), with Bᵢ the Bernstein polynomials of degree N. It is a density in u."""

    nargs = 3

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        if argindex == 3:
            raise InputError("The degree of a Bernstein–Durrmeyer quantile must be a fixed whole number.")
        u, p, degree = self.args
        return DurrmeyerSlope(u, p, degree) if argindex == 2 else DurrmeyerSlope(p, u, degree)


class DurrmeyerSlope(sp.Function):
    """Its derivative in p."""

    nargs = 3

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        raise InputError("A Bernstein–Durrmeyer quantile has no second derivative here. Use a fixed level.")


class JustBelow(sp.Function):
    """Its argument, less a rounding error: a distribution function there is its limit from the left."""


def landmarks(expr: sp.Expr, index: sp.Symbol) -> list[sp.Expr]:
    """Values of the index that mark off a narrow kernel in it, so that no rule steps over that."""
    kernels = [item.args for item in expr.atoms(Durrmeyer, DurrmeyerSlope) if item.args[0] == index]
    spreads = [(p, sp.sqrt((2 * p * (1 - p) + 2 / (n + 1)) / (n + 1))) for _, p, n in kernels]
    return [p + k * spread for p, spread in spreads for k in (-9, -6, -4, -2, -1, 0, 1, 2, 4, 6, 9)]


JUMPS = (Step, Sign)
KINKS = (Magnitude, Larger, Smaller)


def edge(operator: sp.Expr) -> sp.Expr:
    """The expression whose zeros are where a comparison, sign, absolute value, maximum or minimum switches."""
    return operator.args[0] - operator.args[1] if len(operator.args) == 2 else operator.args[0]


def oriented(gap: sp.Expr) -> tuple[sp.Expr, int]:
    """Write gap as a positive multiple of sign × canonical, so that X − q and 2q − 2X count as one edge."""
    primitive = gap.as_content_primitive()[1] if gap.is_Add else gap.as_coeff_Mul()[1] * sp.sign(gap.as_coeff_Mul()[0])
    return (-primitive, -1) if primitive.could_extract_minus_sign() else (primitive, 1)


def is_condition(expr: sp.Expr) -> bool:
    """Whether expr is built from comparisons by and, or and not, so that it is 0 or 1."""
    if isinstance(expr, Condition) or expr in (0, 1):
        return True
    if expr.is_Mul:
        return all(is_condition(factor) for factor in expr.args)
    if expr.is_Pow:
        return bool(expr.exp.is_Integer and expr.exp > 0 and is_condition(expr.base))
    return bool(expr.is_Add and not (1 - expr).is_Add and is_condition(1 - expr))


def multiplied_in(factor: sp.Expr) -> sp.Expr:
    """The number that SymPy would have multiplied into a negated condition: 2·(1 − s) becomes 2 − 2s."""
    return (factor.as_coeff_Add()[0] if factor.is_Add else None) or sp.S.One


def is_gate(factor: sp.Expr) -> bool:
    """Whether a factor is a condition times a number."""
    return is_condition(factor / multiplied_in(factor))
