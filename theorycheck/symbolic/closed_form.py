"""Closed forms such as π/2 or (1 − ρ²)², attempted within a budget. The caller must compare them with quadrature."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import cache
from typing import Any

import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.laws import Draw, Law
from theorycheck.symbolic.budget import Beyond, attempt

_LONGEST = 45
_MOMENTS: dict[str, Any] = {
    "normal": lambda k: sp.factorial2(k - 1) * (1 - k % 2),
    "exponential": sp.factorial,
    "uniform": lambda k: sp.Rational(1, k + 1),
    "laplace": lambda k: sp.factorial(k) * (1 - k % 2),
    "logistic": lambda k: (2**k - 2) * abs(sp.bernoulli(k)) * sp.pi**k * (1 - k % 2),
    "gamma": lambda k, shape: sp.prod(shape + i for i in range(k)),
    "chi2": lambda k, shape: sp.prod(shape + i for i in range(k)),
    "beta": lambda k, a, b: sp.prod((a + i) / (a + b + i) for i in range(k)),
    "lognormal": lambda k, sigma: sp.exp(k**2 * sigma**2 / 2),
    "weibull": lambda k, shape: sp.gamma(1 + k / shape),
    "pareto": lambda k, shape: shape / (shape - k),
    "student_t": lambda k, df: (1 - k % 2) * sp.prod(df * (2 * i - 1) / (df - 2 * i) for i in range(1, k // 2 + 1)),
}
_QUANTILES: dict[str, Any] = {
    "normal": lambda p: sp.sqrt(2) * sp.erfinv(2 * p - 1),
    "lognormal": lambda p, sigma: sp.exp(sigma * sp.sqrt(2) * sp.erfinv(2 * p - 1)),
    "exponential": lambda p: -sp.log(1 - p),
    "uniform": lambda p: p,
    "logistic": lambda p: sp.log(p / (1 - p)),
    "laplace": lambda p: sp.Piecewise((sp.log(2 * p), p <= sp.S.Half), (-sp.log(2 - 2 * p), True)),
    "weibull": lambda p, shape: (-sp.log(1 - p)) ** (1 / shape),
    "pareto": lambda p, shape: (1 - p) ** (-1 / shape),
    "student_t": lambda p, df: sp.S.Zero,
}


class _Exact:
    """Raises `Beyond` whenever something is beyond it. `values` orders the edges when the law has free parameters."""

    def __init__(self, law: Law, values: Mapping[sp.Symbol, sp.Expr]) -> None:
        self.law, self.values = law, values
        self.part = cache(self._part)

    def number(self, expr: sp.Expr) -> float:
        return float(expr.xreplace(self.values))

    def written(self, expr: sp.Expr) -> sp.Expr:
        """expr in the standardised variables, each of which keeps the symbol of its draw."""
        expr = expr.xreplace({part: self.part(part) for part in graph.parts_in(expr)})
        for line in reversed(self.law.lines):
            if not isinstance(line, Draw):
                expr = expr.xreplace({line.variable: line.arguments[0]})
            elif line.continuous:
                expr = expr.xreplace({line.variable: line.standardised[0] + line.standardised[1] * line.variable})
        return expr

    def _part(self, part: graph.Part) -> sp.Expr:
        node = part.node
        if isinstance(node, graph.Map):
            return self.written(node.body)
        if isinstance(node, graph.Expectation) and not node.by and not graph.has_copy(node.body, node.given):
            return sp.factor(self.mean(self.written(node.given * node.body)) / self.mean(self.written(node.given)))
        if not isinstance(node, graph.Quantile):
            raise Beyond
        body, level = self.written(node.body), self.written(node.level)
        lines = [line for line in self.law.continuous if line.variable in body.free_symbols]
        if (
            len(lines) != 1
            or (line := lines[0]).name not in _QUANTILES
            or (line.name == "student_t" and level != sp.S.Half)
        ):
            raise Beyond
        shift, slope = self.linear(body, line.variable)
        if node.given != 1 or node.by or graph.is_random(shift + slope) or self.number(slope) <= 0:
            raise Beyond
        return shift + slope * _QUANTILES[line.name](level, *line.standardised[2:])

    def linear(self, expr: sp.Expr, variable: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
        if (polynomial := sp.Poly(expr, variable)).degree() != 1:
            raise Beyond
        slope, shift = polynomial.all_coeffs()
        return shift, slope

    def mean(self, expr: sp.Expr) -> sp.Expr:
        for line in self.law.discrete[::-1]:
            if line.variable in expr.free_symbols:
                if line.name not in ("bernoulli", "categorical"):
                    raise Beyond
                first = line.arguments[0]
                masses = {"bernoulli": (1 - first, first), "categorical": line.arguments}[line.name]
                expr = sp.Add(
                    *(self.written(p) * expr.xreplace({line.variable: sp.Integer(k)}) for k, p in enumerate(masses))
                )
        for line in self.law.continuous[::-1]:
            if line.variable in expr.free_symbols:
                if graph.is_random(sp.Add(*line.standardised[2:])):
                    raise Beyond
                expr = self.integral(expr, line)
        return expr

    def integral(self, expr: sp.Expr, line: Draw) -> sp.Expr:
        s, shapes = line.variable, line.standardised[2:]
        if expr.is_polynomial(s):
            return sp.Add(*(c * _MOMENTS[line.name](k, *shapes) for (k,), c in sp.Poly(expr, s).terms()))
        density, total = line.family.density(s, *shapes), sp.S.Zero
        low, high = map(sp.S, line.family.support)
        for dirac in graph.operators_in(expr, (op.Dirac,)):
            shift, slope = self.linear(op.edge(dirac), s)
            if self.number(low) < self.number(-shift / slope) < self.number(high):
                total += (
                    (expr.coeff(dirac) * density).subs(s, -shift / slope) / slope * sp.sign(slope.xreplace(self.values))
                )
            expr = expr.xreplace({dirac: sp.S.Zero})
        switches = graph.operators_in(expr, op.JUMPS + op.KINKS)
        zeros = {-shift / slope for shift, slope in (self.linear(op.edge(switch), s) for switch in switches)}
        ends = sorted({z for z in zeros if self.number(low) < self.number(z) < self.number(high)}, key=self.number)
        for a, b in itertools.pairwise([low, *ends, high]) if expr != 0 else ():
            left, right = self.number(a), self.number(b)
            inside = max(left, min(right - 1, 0.5)) / 2 + min(right, max(left + 1, 0.5)) / 2
            piece = expr.xreplace({switch: self.branch(switch, s, inside) for switch in switches})
            real = sp.Dummy(real=True)
            total += sp.integrate(sp.expand((piece * density).xreplace({s: real})), (real, a, b))
        return total

    def branch(self, switch: Any, s: sp.Symbol, inside: float) -> sp.Expr:
        sign = 1 if self.number(op.edge(switch).subs(s, inside)) > 0 else -1
        forms = {op.Step: sp.Integer(sign < 0), op.Sign: sp.Integer(sign), op.Magnitude: sign * switch.args[0]}
        return forms.get(
            type(switch), switch.args[0] if (sign > 0) == isinstance(switch, op.Larger) else switch.args[-1]
        )


def closed_form(expr: sp.Expr, law: Law, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr | None:
    """A short exact form of a constant under a law. Parameters in `values` stay symbols, assumed to keep their sign."""

    def work() -> sp.Expr:
        signed = {s: sp.Dummy(s.name, **{"positive" if v.is_positive else "real": True}) for s, v in values.items()}
        (target,) = graph.transform([expr], signed)
        exact = _Exact(law.substituted(signed), {signed[symbol]: value for symbol, value in values.items()})
        result = sp.factor(sp.simplify(exact.written(target)))
        shorter = min(_squares_kept(result), result, key=sp.count_ops)
        return shorter.xreplace({dummy: symbol for symbol, dummy in signed.items()})

    found = attempt(work)
    plain = found is not None and not found.atoms(sp.Function) - found.atoms(sp.exp, sp.log)
    return found if plain and len(str(found)) <= _LONGEST and found.free_symbols <= set(values) else None  # type: ignore[union-attr]


def _squares_kept(product: sp.Expr) -> sp.Expr:
    """(ρ − 1)²(ρ + 1)² as (1 − ρ²)²: factors with one exponent, multiplied back together."""
    by_exponent: dict[sp.Expr, sp.Expr] = {}
    others = sp.S.One
    for base, exponent in (factor.as_base_exp() for factor in sp.Mul.make_args(product)):
        if base.is_Add:
            by_exponent[exponent] = sp.expand(by_exponent.get(exponent, 1) * base)
        else:
            others *= base**exponent
    flips = {e: -1 if e.is_Integer and base.as_coeff_Add()[0] < 0 else 1 for e, base in by_exponent.items()}
    return sp.Mul(
        others, *(factor for e, base in by_exponent.items() for factor in (flips[e] ** e, (flips[e] * base) ** e))
    )
