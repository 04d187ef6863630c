"""Write an expression as vectorised code.

Comparisons on tied data depend on rounding, so sums and quotients are formed as `language.arithmetic` forms them.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from theorycheck.errors import InputError
from theorycheck.export.dialects import Dialect, string
from theorycheck.language import arithmetic, graph
from theorycheck.language import operators as op
from theorycheck.language.printing import ATOM, FUNCTION_NAMES, GAMMAS, POWER, PRODUCT, SUM, Printer, decimal_text
from theorycheck.simplification.marks import Mark

_ALWAYS_DEFINED = (sp.Add, sp.Mul, op.Step, op.Equal, op.Sign, op.NormalDensity, op.NormalCdf, op.Expit, *op.KINKS)
_SOFT = {op.Magnitude: "soft_abs", op.Larger: "soft_max", op.Smaller: "soft_min", op.Sign: "soft_sign"}


@lru_cache(maxsize=10_000)
def always_defined(expr: sp.Expr) -> bool:
    """Whether expr is finite on all finite data. False where that is not evident."""
    if isinstance(part := graph.uncopied(expr), graph.Part):
        node = part.node
        plain = isinstance(node, graph.Expectation | graph.Share | graph.Projection) or (
            isinstance(node, graph.Quantile) and node.level.is_number
        )
        held = node.expressions()
        simple = all(isinstance(p.node, graph.Share) or not p.node.inputs for p in node.inputs)
        return plain and simple and getattr(node, "given", 1) == 1 and all(map(always_defined, held))
    if isinstance(expr, Mark):
        return always_defined(expr.body)
    if expr.is_Pow:
        return bool(expr.exp.is_Integer and expr.exp > 0) and always_defined(expr.base)
    return not expr.args or (isinstance(expr, _ALWAYS_DEFINED) and all(map(always_defined, expr.args)))


@dataclass
class Code(Printer):
    """`named` gives the identifier of an expression, if it has one.

    With `one_class`, class-wise values are read at row i. With `rounded`, kinks in those unknowns are rounded off.
    In a `bandwidth` rounding does not matter, so 9*x/10 is written as 0.9*x, and no factor needs masking.
    """

    dialect: Dialect
    named: Callable[[sp.Expr], str | None]
    classes: Collection[sp.Symbol]
    one_class: bool = False
    rounded: Collection[sp.Symbol] = ()
    bandwidth: bool = False

    def call(self, name: str, *arguments: str) -> str:
        return f"{self.dialect.functions.get(name, name)}({', '.join(arguments)})"

    def alias(self, expr: sp.Expr) -> str | None:
        if graph.has_copy(expr):
            return None if graph.has_observation(expr) else self.call("second", self.show(graph.swap(expr)))
        name = self.named(expr)
        if name is None or not (self.one_class and graph.is_random(expr)):
            return name
        return name.replace(f"[{self.dialect.every_row},", "[i,") if "[" in name else f"{name}[i]"

    def symbol(self, symbol: sp.Expr) -> tuple[str, int]:
        if isinstance(symbol, graph.Label):
            return string(symbol.name), ATOM
        if symbol is not sp.pi:
            raise InputError(f"Cannot export the quantity {symbol}: it is not a real number. Check the formula.")
        return self.dialect.pi, ATOM

    def power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[str, int]:
        if exponent == sp.S.Half:
            return self.call("sqrt", self.show(base)), ATOM
        if exponent.is_Rational and exponent.q == 2 and self.named(sp.sqrt(base)):
            base, exponent = sp.sqrt(base), 2 * exponent
        return f"{self.show(base, ATOM)}{self.dialect.power}{self.show(exponent, ATOM)}", POWER

    def function(self, name: str, arguments: tuple[sp.Expr, ...]) -> str:
        if name not in (*FUNCTION_NAMES.values(), *GAMMAS) or name == "dirac" or name.startswith("durrmeyer"):
            raise InputError(f"Cannot export the function {name}. Use estimate for this functional.")
        return self.call(name, *map(self.show, arguments))

    def comparison(self, left: sp.Expr, relation: str, right: sp.Expr) -> tuple[str, int]:
        for side in (left, right):
            if isinstance(side, graph.Label) and relation not in ("==", "!="):
                raise InputError(
                    f'Cannot export the comparison with the date "{side.name}". Put its result in a 0/1 column of the '
                    "data, and use that column in the formula."
                )
        if relation in ("==", "!="):
            for column, label in ((left, right), (right, left)):
                if graph.uncopied(column) in self.classes and not graph.is_random(label):
                    is_long = label.is_Integer and abs(label) >= 2**53  # such labels are read as text
                    test = self.call("is_class", self.show(column), string(str(label)) if is_long else self.show(label))
                    return (test, ATOM) if relation == "==" else (f"1 - {test}", SUM)
            columns = set(map(graph.uncopied, (left, right)))
            if len(columns) == 2 and columns <= set(self.classes):
                test = self.call("same_class", self.show(left), self.show(right))
                return (test, ATOM) if relation == "==" else (f"1 - {test}", SUM)
        template = self.dialect.comparisons[relation]
        if template.startswith("{"):
            return template.format(self.show(left, SUM), self.show(right, SUM)), 0
        return template.format(self.show(left), self.show(right)), SUM if template.startswith("1") else ATOM

    def written(self, expr: sp.Expr) -> tuple[str, int]:
        if (name := self.alias(expr)) is not None:
            return name, ATOM
        if isinstance(expr, Mark):
            return self.written(expr.body)
        if expr.is_Float or (expr.is_Rational and max(abs(expr.p), expr.q) >= 2**53):
            return repr(arithmetic.constant(expr)).replace("inf", "1e999"), SUM if expr < 0 else ATOM
        if graph.leaves(expr) & set(self.rounded):
            if expr.is_Add:
                return self.sum(list(expr.args)), SUM
            if soft := {**_SOFT, op.Step: "soft_step"}.get(type(expr)):
                return self.call(soft, *map(self.show, expr.args), "width"), ATOM
        if expr.is_Mul and expr.as_coeff_Mul()[0] > 0 and not self.bandwidth and not always_defined(expr):
            conditions = [f for f in expr.args if op.is_gate(f) and not graph.leaves(f) & set(self.rounded)]
            if conditions:
                numbers = list(map(op.multiplied_in, conditions))
                rest = sp.Mul(*numbers, *(factor for factor in expr.args if factor not in conditions))
                conditions = [factor / number for factor, number in zip(conditions, numbers)]
                return self.call("only_if", *map(self.show, [rest, *conditions])), ATOM
        return super().written(expr)

    def sum(self, terms: list[sp.Expr]) -> str:
        if len(terms) == 2 or self.bandwidth:
            return super().sum(terms)
        if terms[0].as_coeff_Mul()[0] < 0:
            terms[:2] = terms[1], terms[0]
        rest = (
            f" - {self.show(-term, PRODUCT)}" if term.as_coeff_Mul()[0] < 0 else f" + {self.show(term, PRODUCT)}"
            for term in terms[1:]
        )
        return self.show(terms[0], SUM) + "".join(rest)

    def numerator_and_denominator(self, expr: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
        number, rest = expr.as_coeff_Mul()
        above, below = super().numerator_and_denominator(rest) if rest != 1 else ([], [])
        if number.is_Rational and max(number.p, number.q) < 2**53 and not (self.bandwidth and decimal_text(number)):
            return [sp.Integer(number.p)] * (number.p != 1) + above, [sp.Integer(number.q)] * (number.q != 1) + below
        return [number] * (number != 1) + above, below
