"""Closed forms such as π/2 or (1 − ρ²)², attempted within a budget. The caller must compare them with quadrature."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import sympy as sp

from theorycheck.language import abstract, graph
from theorycheck.language import operators as op
from theorycheck.laws import Draw, Law
from theorycheck.symbolic.budget import Beyond, attempt

_LONGEST = 130
_HIGHEST_DEGREE = 40
# An edge that moves with another variable is placed as it would be at this standardised value of that variable.
_TYPICAL = sp.Rational(37, 100)
MOMENTS: dict[str, Any] = {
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
    "gumbel": lambda p: -sp.log(-sp.log(p)),
    "cauchy": lambda p: sp.tan(sp.pi * (p - sp.S.Half)),
}


def _is_tame(expr: sp.Expr) -> bool:
    """Whether SymPy can factor and simplify it within minutes.

    It reads exp(177/200) as a polynomial of degree 177 in exp(1/200), and 10⁹·log 2 as the logarithm of a power.
    """
    exponents = [item.as_base_exp()[1] for item in expr.atoms(sp.exp, sp.Pow)]
    exponents += [product for product in expr.atoms(sp.Mul) if any(isinstance(f, sp.log) for f in product.args)]
    numbers = (term.as_coeff_Mul()[0] for exponent in exponents for term in sp.Add.make_args(sp.expand_mul(exponent)))
    return all(abs(number.p) <= _HIGHEST_DEGREE for number in numbers if number.is_Rational)


def _factored(expr: sp.Expr) -> sp.Expr:
    return sp.factor(expr) if _is_tame(expr) else sp.factor_terms(expr)


def _by_powers(polynomial: sp.Expr, variable: sp.Symbol) -> list[tuple[sp.Expr, int]]:
    """Each coefficient with its exponent. SymPy's Poly would make a polynomial of the coefficients too."""
    if _is_tame(polynomial):
        return [(coefficient, k) for (k,), coefficient in sp.Poly(polynomial, variable).terms()]
    terms = (term.as_coeff_exponent(variable) for term in sp.Add.make_args(sp.expand(polynomial)))
    return [(coefficient, int(k)) for coefficient, k in terms]


def _is_linear(psi: sp.Expr, node: graph.Root) -> bool:
    return bool(psi.is_polynomial(*node.unknowns) and sp.Poly(psi, *node.unknowns).total_degree() == 1)


def _normal_moment(k: int, a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """∫ sᵏ·φ(s) ds from a to b, by parts."""
    if k == 0:
        return (sp.erf(b / sp.sqrt(2)) - sp.erf(a / sp.sqrt(2))) / 2
    low, high = (
        s ** (k - 1) * sp.exp(-(s**2) / 2) / sp.sqrt(2 * sp.pi) if s.is_infinite is not True else 0 for s in (a, b)
    )
    return low - high + ((k - 1) * _normal_moment(k - 2, a, b) if k > 1 else 0)


class _Exact:
    """Raises `Beyond` whenever something is beyond it. `values` orders the edges when the law has free parameters."""

    def __init__(self, law: Law, values: Mapping[sp.Symbol, sp.Expr]) -> None:
        self.law = law.doubled()
        self.values = {**dict.fromkeys((line.variable for line in self.law.continuous), _TYPICAL), **values}
        self.part = cache(self._part)

    def number(self, expr: sp.Expr) -> float:
        return float(expr.xreplace(self.values))

    def written(self, expr: sp.Expr) -> sp.Expr:
        """expr in the standardised variables, each of which keeps the symbol of its draw."""
        known = {part: self.part(part) for part in graph.parts_in(expr)}
        known |= {graph.Copy(part): graph.swap(value) for part, value in known.items()}
        for line in reversed(self.law.lines):
            if not isinstance(line, Draw):
                expr = expr.xreplace({line.variable: line.arguments[0]})
            elif line.continuous and line.variable in graph.leaves(expr):
                if line.unspecified:
                    raise Beyond
                expr = expr.xreplace({line.variable: line.standardised[0] + line.standardised[1] * line.variable})
        return expr.xreplace(known)

    def _part(self, part: graph.Part) -> sp.Expr:
        node = part.node
        if isinstance(node, graph.Map):
            return self.written(node.body)
        if isinstance(node, graph.Projection):
            return self.mean(self.written(node.body), of_copy=True)
        if isinstance(node, graph.MatrixMap) and node.kind == "inv" and node.order <= 3:
            return sp.Matrix(node.order, node.order, list(map(self.written, node.entries))).inv()[part.index]
        if isinstance(node, graph.Root) and node.given == 1 and not node.by:
            equations = [self.mean(sp.expand(self.written(psi))) for psi in node.equations if _is_linear(psi, node)]
            solutions = list(sp.linsolve(equations, *node.unknowns)) if len(equations) == node.size else []
            if solutions:
                return solutions[0][part.index]
        if isinstance(node, graph.Expectation) and not node.by:
            return _factored(self.mean(self.written(node.given * node.body)) / self.mean(self.written(node.given)))
        if not isinstance(node, graph.Quantile):
            raise Beyond
        body, level = self.written(node.body), self.written(node.level)
        lines = [line for line in self.law.continuous if line.variable in body.free_symbols]
        slopes = [body.diff(line.variable) for line in lines]
        if len(lines) > 1 and {line.name for line in lines} == {"normal"} and not graph.is_random(sp.Add(*slopes)):
            # A sum of independent normal variables is normal.
            centre = body.xreplace({line.variable: sp.S.Zero for line in lines})
            if node.given == 1 and not graph.is_random(centre):
                return centre + sp.sqrt(sp.Add(*(slope**2 for slope in slopes))) * _QUANTILES["normal"](level)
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

    def mean(self, expr: sp.Expr, of_copy: bool = False) -> sp.Expr:
        def is_averaged(line: Draw) -> bool:
            return line.variable in expr.free_symbols and (isinstance(line.variable, graph.Copy) or not of_copy)

        for line in self.law.discrete[::-1]:
            if is_averaged(line):
                if not line.masses:
                    raise Beyond
                values = (expr.xreplace({line.variable: sp.Integer(k)}) for k in range(len(line.masses)))
                expr = sp.Add(*(self.written(p) * value for p, value in zip(line.masses, values)))
        for line in self.law.continuous[::-1]:
            if is_averaged(line):
                if graph.is_random(sp.Add(*line.standardised[2:])):
                    raise Beyond
                expr = self.integral(expr, line)
        return expr

    def integral(self, expr: sp.Expr, line: Draw) -> sp.Expr:
        s, shapes = line.variable, line.standardised[2:]
        if expr.is_polynomial(s) and line.name not in MOMENTS:
            raise Beyond
        if expr.is_polynomial(s):
            return sp.Add(*(c * MOMENTS[line.name](k, *shapes) for c, k in _by_powers(expr, s)))
        density, total = line.family.density(s, *shapes), sp.S.Zero
        low, high = map(sp.S, line.family.support)
        for dirac in (item for item in graph.operators_in(expr, (op.Dirac,)) if s in item.free_symbols):
            shift, slope = self.linear(op.edge(dirac), s)
            if self.number(low) < self.number(-shift / slope) < self.number(high):
                weight = expr.xreplace({dirac: sp.S.One}) - expr.xreplace({dirac: sp.S.Zero})
                total += (weight * density).subs(s, -shift / slope) / slope * sp.sign(slope.xreplace(self.values))
            expr = expr.xreplace({dirac: sp.S.Zero})
        switches = [item for item in graph.operators_in(expr, op.JUMPS + op.KINKS) if s in item.free_symbols]
        zeros = {-shift / slope for shift, slope in (self.linear(op.edge(switch), s) for switch in switches)}
        ends = sorted({z for z in zeros if self.number(low) < self.number(z) < self.number(high)}, key=self.number)
        for a, b in itertools.pairwise([low, *ends, high]) if expr != 0 else ():
            left, right = self.number(a), self.number(b)
            inside = max(left, min(right - 1, 0.5)) / 2 + min(right, max(left + 1, 0.5)) / 2
            piece = expr.xreplace({switch: self.branch(switch, s, inside) for switch in switches})
            if line.name == "normal" and piece.is_polynomial(s):
                total += sp.Add(*(c * _normal_moment(k, a, b) for c, k in _by_powers(piece, s)))
                continue
            real = {
                symbol: sp.Dummy(real=True)
                for symbol in graph.leaves(sp.Tuple(s, piece, a, b))
                if graph.is_random(symbol)
            }
            integrand, *limits = (item.xreplace(real) for item in (piece * density, s, a, b))
            total += sp.integrate(sp.expand(integrand), limits).xreplace({new: old for old, new in real.items()})
        return total

    def branch(self, switch: Any, s: sp.Symbol, inside: float) -> sp.Expr:
        sign = 1 if self.number(op.edge(switch).subs(s, inside)) > 0 else -1
        forms = {op.Step: sp.Integer(sign < 0), op.Sign: sp.Integer(sign), op.Magnitude: sign * switch.args[0]}
        return forms.get(
            type(switch), switch.args[0] if (sign > 0) == isinstance(switch, op.Larger) else switch.args[-1]
        )


def closed_form(expr: sp.Expr, law: Law, cases: Sequence[Mapping[sp.Symbol, sp.Expr]]) -> sp.Expr | None:
    """A short exact form of a constant under a law, in SymPy's own functions.

    The parameters stay symbols. `cases` are values for them: one that is positive in every case is taken to be.
    """

    def work() -> sp.Expr:
        signs = {s: "positive" if all(case[s].is_positive for case in cases) else "real" for s in cases[0]}
        signed = {s: sp.Dummy(s.name, **{sign: True}) for s, sign in signs.items()}
        if abstract.calls(expr):
            raise Beyond
        (target,) = graph.transform([expr], signed)
        exact = _Exact(law.substituted(signed), {signed[symbol]: value for symbol, value in cases[0].items()})
        expanded = sp.expand(in_sympy(exact.written(target)))
        # simplify takes a fifth of a second to load, and leaves a single product of powers as it is.
        is_simple = not expanded.atoms(sp.Add, sp.Function)
        factored = sp.factor(sp.simplify(expanded)) if _is_tame(expanded) and not is_simple else expanded
        options = (_squares_kept(factored), factored, sp.collect(expanded, list(expanded.atoms(sp.exp)), _factored))
        return min(options, key=sp.count_ops).xreplace({dummy: symbol for symbol, dummy in signed.items()})

    found = attempt(work)
    if found is None or found.has(sp.Integral, sp.nan, sp.zoo, sp.oo) or not found.free_symbols <= set(cases[0]):
        return None
    plain = found.atoms(sp.Function) <= found.atoms(sp.exp, sp.log, sp.erf, sp.erfinv)
    return found if plain and len(str(found)) <= _LONGEST else None


def closed_kernel(expr: sp.Expr, law: Law, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr | None:
    """A kernel in the functions of the language, term by term. `values` are two places inside the law's range."""

    def work() -> sp.Expr:
        joint = {item: sp.Dummy() for item in (op.Smaller(*values), op.Larger(*values))}
        (hidden,) = graph.transform([expr], rebuild=lambda node: node.rewritten(lambda e: e.xreplace(joint)).outputs)
        exact = _Exact(law, {**values, **{dummy: item.xreplace(values) for item, dummy in joint.items()}})
        form = sp.expand(in_sympy(exact.written(hidden.xreplace(joint))))
        form = with_normal_functions(form, (*values, *joint.values()))
        return sp.expand(form).xreplace({dummy: item for item, dummy in joint.items()})

    found = attempt(work)
    known = (sp.exp, sp.log, op.Smaller, op.Larger, op.NormalCdf, op.NormalDensity, op.NormalQuantile)
    is_plain = found is not None and found.atoms(sp.Function) <= found.atoms(*known) and not found.has(sp.Integral)
    return found if is_plain and len(sp.Add.make_args(found)) <= 6 else None


def in_sympy(expr: sp.Expr) -> sp.Expr:
    expr = expr if graph.is_random(expr) else expr.replace(op.Smaller, sp.Min).replace(op.Larger, sp.Max)
    expr = expr.replace(op.NormalQuantile, _QUANTILES["normal"]).replace(
        op.NormalCdf, lambda z: _normal_moment(0, -sp.oo, z)
    )
    return expr.replace(op.NormalDensity, lambda z: sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi))


def with_normal_functions(form: sp.Expr, places: Sequence[sp.Symbol] = ()) -> sp.Expr:
    """A closed form with Φ, Φ⁻¹ and φ, as a statistician writes it."""
    form = form.replace(sp.erfinv, lambda x: op.NormalQuantile((x + 1) / 2) / sp.sqrt(2))
    form = form.replace(sp.erf, lambda x: 2 * op.NormalCdf(sp.sqrt(2) * x) - 1)

    def density(exponent: sp.Expr) -> sp.Expr:
        number, rest = exponent.as_coeff_Mul()
        is_square = rest.is_Pow and rest.exp == 2 and (isinstance(rest.base, op.NormalQuantile) or rest.base in places)
        return (sp.sqrt(2 * sp.pi) * op.NormalDensity(rest.base)) ** (-2 * number) if is_square else sp.exp(exponent)

    return form.replace(sp.exp, density)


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
