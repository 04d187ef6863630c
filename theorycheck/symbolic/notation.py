"""Write expressions as a paper does, in Unicode and in LaTeX, and collect the list of the names they use."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from theorycheck.language import graph, spelling, typesetting
from theorycheck.language import operators as op
from theorycheck.language.graph import Part
from theorycheck.language.printing import ATOM, POWER, PRODUCT, SUM, Printer, relation_of
from theorycheck.language.typesetting import SUBSCRIPTS, SUPERSCRIPTS, Math, is_wide
from theorycheck.symbolic.forms import Against, Change
from theorycheck.symbolic.names import Names, is_density

_RELATIONS = {"<=": ("≤", r"\le"), ">=": ("≥", r"\ge"), "==": ("=", "="), "!=": ("≠", r"\ne"), "<": "<<", ">": ">>"}
_FUNCTIONS = {
    "normal_cdf": ("Φ", r"\Phi"),
    "normal_density": ("φ", r"\varphi"),
    "normal_quantile": ("Φ⁻¹", r"\Phi^{-1}"),
}
_MATRIX_FORMS = {
    "sqrtm": ("{}^½", "{{{}}}^{{1/2}}"),
    "inv": ("{}⁻¹", "{{{}}}^{{-1}}"),
    "chol": ("the lower Cholesky factor of {}", r"\text{{the lower Cholesky factor of }} {}"),
    "det": ("det {}", r"\det {}"),
    "eigvals": ("the eigenvalues of {}, descending", r"\text{{the eigenvalues of }} {} \text{{, descending}}"),
    "eigvecs": ("the eigenvectors of {}, in columns", r"\text{{the eigenvectors of }} {} \text{{, in columns}}"),
}


class _Writer(Printer):
    """With `point`, variables are written in lower case, as the argument of an influence function."""

    def __init__(self, notation: Notation, tex: bool, point: bool, skip: Any = None) -> None:
        self.notation, self.names, self.tex, self.point, self.skip = notation, notation.names, tex, point, skip
        self.minus = "-" if tex else "−"
        self.bound = _Writer(notation, tex, False) if point or skip is not None else self

    def either(self, text: str, latex: str) -> str:
        return latex if self.tex else text

    def named(self, key: Any) -> str:
        self.notation.used.setdefault(key)
        return self.either(self.names.of[key].text, self.names.of[key].latex)

    def lowered(self, word: str) -> str:
        """x for X, unless x already means something else."""
        small = word[0].lower() + word[1:]
        single = word[0].isascii() and word[0].isupper() and not word[1:2].isalpha()
        clash = small in self.notation.meaningful
        return small if self.point and single and not clash else word

    def enclosed(self, text: str, left: str = "(", right: str = ")") -> str:
        if not self.tex:
            return left + text + right
        return rf"\Bigl{left}{text}\Bigr{right}" if is_wide(text) else rf"\left{left}{text}\right{right}"

    def brackets(self, text: str) -> str:
        return self.enclosed(text)

    def times(self, factors: list[str]) -> str:
        return self.either(" ", r"\,\allowbreak " if is_wide("".join(factors)) else r"\,").join(factors)

    def fraction(self, above: list[sp.Expr], below: list[sp.Expr]) -> str:
        if not self.tex:
            return "½" if (above, below) == ([], [2]) else super().fraction(above, below)
        top, bottom = (self.show(side[0]) if len(side) == 1 else self.product(side) for side in (above, below))
        if is_wide(top) or is_wide(bottom):
            return super().fraction(above, below).replace("/", r"/\allowbreak ")
        return rf"\frac{{{top}}}{{{bottom}}}"

    def written(self, expr: sp.Expr) -> tuple[str, int]:
        coefficient, integral = graph.independent_factor(expr, lambda factor: isinstance(factor, Against))
        if not isinstance(integral, Against) or expr.as_coeff_Mul()[0] < 0 or coefficient == 1:
            return super().written(expr)
        shown = self.show(integral)
        if not shown.startswith(("∫", r"\int")):
            return super().written(expr)
        # Nothing may follow dΔ, or it would seem to be inside the integral.
        fraction = not self.tex and self.numerator_and_denominator(coefficient)[1]
        return self.times([self.show(coefficient, POWER if fraction else PRODUCT), shown]), PRODUCT

    def raised(self, base: str, exponent: sp.Expr) -> tuple[str, int]:
        if exponent == 1:
            return base, ATOM
        if self.tex:
            halves = exponent.is_Rational and exponent.q == 2
            if is_wide(script := str(exponent) if halves else self.show(exponent)):
                return rf"{base}\mathbin{{\uparrow}}{self.brackets(script)}", POWER
            return (f"{base}{{}}^{{{script}}}" if is_wide(base) else f"{{{base}}}^{{{script}}}"), POWER
        return base + (
            str(exponent).translate(SUPERSCRIPTS) if exponent.is_Integer else f"^{self.show(exponent, ATOM)}"
        ), POWER

    def power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[str, int]:
        if spelling.is_variance(base):
            return self.raised(self.named(base) + self.argument(base.node), 2 * exponent)
        if exponent == sp.S.Half and not (self.tex and is_wide(self.show(base))):
            return self.either(f"√{self.show(base, ATOM)}", rf"\sqrt{{{self.show(base)}}}"), POWER
        return self.raised(self.show(base, ATOM), exponent)

    def relation(self, left: sp.Expr, relation: str, right: sp.Expr) -> str:
        return f"{self.show(left, SUM)} {self.either(*_RELATIONS[relation])} {self.show(right, SUM)}"

    def comparison(self, left: sp.Expr, relation: str, right: sp.Expr) -> tuple[str, int]:
        return self.either("1{%s}", r"\mathbf{1}\{%s\}") % self.relation(left, relation, right), ATOM

    def event(self, condition: sp.Expr) -> str:
        found = [(factor, relation_of(factor)) for factor in sp.Mul.make_args(condition)]
        return self.either(", ", r",\ ").join(self.relation(*(r or (factor, "==", graph.ONE))) for factor, r in found)

    def function(self, name: str, arguments: tuple[sp.Expr, ...]) -> str:
        first = arguments[0]
        if name == Against.__name__:
            if isinstance(first, op.Step) and graph.scope(first.args[1]) == ():
                return (
                    self.bound.subscripted(self.either("Δ", r"\Delta"), first.args[0])
                    + f"({self.bound.show(first.args[1])})"
                )
            if op.is_condition(first):
                return self.either("Δ{%s}", r"\Delta\{%s\}") % self.bound.event(first)
            return self.either("∫ %s dΔ", r"\int %s\,d\Delta") % self.show(first, PRODUCT)
        if name == Change.__name__:
            return f"d{self.show(first, ATOM)}"
        if name == "abs":
            return self.enclosed(self.show(first), "|", "|")
        if name == "dirac":
            return self.either("δ", r"\delta") + self.brackets(
                f"{self.show(first, SUM)} {self.minus} {self.show(arguments[1], PRODUCT)}"
            )
        head = self.either(*_FUNCTIONS.get(name, (name, rf"\operatorname{{{name}}}")))
        return head + self.brackets(", ".join(map(self.show, arguments)))

    def subscripted(self, letter: str, quantity: sp.Expr) -> str:
        """f for the density of the only variable, else f_U."""
        if (quantity,) == self.names.variables:
            return letter
        shown = self.bound.show(quantity)
        if self.tex and is_wide(shown):
            return letter + self.enclosed(shown, "[", "]")
        return f"{letter}_{{{shown}}}" if self.tex or " " in shown else f"{letter}_{shown}"

    def argument(self, node: Any) -> str:
        return f"({', '.join(map(self.show, node.scope))})" if node.scope else ""

    def alias(self, expr: sp.Expr) -> str | None:
        if expr in self.names.of and not isinstance(expr, Part) and expr != self.skip:
            return self.lowered(self.named(expr))
        return None

    def symbol(self, symbol: sp.Expr) -> tuple[str, int]:
        if isinstance(symbol, graph.Copy):
            original = symbol.original
            if isinstance(original, Part) and isinstance(original.node, graph.Projection):
                body = original.node.body
                if self.is_distribution(body):
                    return self.bound.distribution(body, graph.swap(body.args[1])), ATOM
                return self.bound.brackets(self.bound.show(original)) + self.either("′", "'"), ATOM
            return self.of_copy(original), ATOM
        if isinstance(symbol, graph.Label):
            return self.either(f'"{symbol.name}"', rf"\text{{``{typesetting.escape_latex(symbol.name)}''}}"), ATOM
        if not isinstance(symbol, Part):
            name = typesetting.name(str(symbol))
            shown = self.either(name.text, name.latex)
            return (self.lowered(shown) if isinstance(symbol, graph.Variable) else shown), ATOM
        node = symbol.node
        if spelling.is_variance(symbol):
            return self.power(symbol, graph.ONE)
        if symbol in self.names.of:
            return self.named(symbol) + self.argument(node), ATOM
        if isinstance(node, graph.MatrixMap):
            position = {"det": (), "eigvals": (symbol.index,)}.get(node.kind, divmod(symbol.index, node.order))
            index = ("," if node.order > 10 else "").join(map(str, position))
            stem = self.named(node)
            stem = self.brackets(stem) if index and self.names.of[node].text[-1] in "₀₁₂₃₄₅₆₇₈₉" else stem
            return stem + self.either(index.translate(SUBSCRIPTS), f"_{{{index}}}" * bool(index)) + self.argument(
                node
            ), ATOM
        return self.projection(node) if isinstance(node, graph.Projection) else self.expectation(node)

    def of_copy(self, original: sp.Symbol) -> str:
        """X′, or θ(A′, W′) for a class-wise part: every class variable belongs to the copy."""
        shown = self.bound.show(original)
        if not isinstance(original, Part):
            return shown + self.either("′", "'")
        classes = ", ".join(self.bound.show(graph.swap(column)) for column in original.node.scope)
        if self.bound.argument(original.node) in shown and not shown.startswith(("E[", "P(", r"\mathrm", "f")):
            return shown.replace(self.bound.argument(original.node), f"({classes})")
        return self.bound.brackets(shown) + self.either("′", "'")

    def is_distribution(self, body: sp.Expr) -> bool:
        return (
            isinstance(body, op.Step) and not graph.has_observation(body.args[0]) and not graph.has_copy(body.args[1])
        )

    def distribution(self, body: sp.Expr, place: sp.Expr) -> str:
        return f"{self.subscripted('F', graph.swap(body.args[0]))}({self.show(place)})"

    def projection(self, node: graph.Projection) -> tuple[str, int]:
        body = node.body
        if self.is_distribution(body):
            return self.distribution(body, body.args[1]), ATOM
        return self.either("E′", r"\mathrm{E}'") + self.enclosed(self.show(body), "[", "]"), ATOM

    def conditioned(self, text: str, node: Any, extra: str = "") -> str:
        conditions = [extra] * bool(extra) + ([self.bound.event(node.given)] if node.given != 1 else [])
        for column in node.by:
            here, inside = self.show(column), self.bound.show(column)
            conditions.append(inside if here == inside else f"{inside} = {here}")
        return text + (self.either(" | ", r" \mid ") + self.either(", ", r",\ ").join(conditions) if conditions else "")

    def mean(self, body: sp.Expr, node: Any, extra: str = "") -> str:
        if op.is_condition(body):
            return self.either("P", r"\mathrm{P}") + self.brackets(
                self.conditioned(self.bound.event(body), node, extra)
            )
        inside = self.conditioned(self.bound.show(body), node, extra)
        return self.either("E", r"\mathrm{E}") + self.enclosed(inside, "[", "]")

    def expectation(self, node: graph.Expectation) -> tuple[str, int]:
        rest, diracs = graph.independent_factor(node.body, lambda factor: isinstance(factor, op.Dirac))
        if not isinstance(diracs, op.Dirac) or graph.scope(diracs.args[1]) not in ((), node.by):
            return self.mean(node.body, node), ATOM
        quantity, place = diracs.args
        density = f"{self.subscripted('f', quantity)}({self.conditioned(self.show(place), node)})"
        if is_density(node):
            return density, ATOM
        return self.times([density, self.mean(rest, node, self.bound.relation(quantity, "==", place))]), PRODUCT

    def matrix(self, entries: Sequence[sp.Expr]) -> str:
        order = round(len(entries) ** 0.5)
        rows = [[self.show(entry) for entry in entries[i * order : (i + 1) * order]] for i in range(order)]
        if self.tex and not is_wide("".join(max(column, key=len) + "..." for column in zip(*rows))):
            return r"\begin{pmatrix}" + r" \\ ".join(" & ".join(row) for row in rows) + r"\end{pmatrix}"
        after = self.either(" ", r"\ \allowbreak ")
        return self.enclosed(f";{after}".join(f",{after}".join(row) for row in rows), "[", "]")

    def definition(self, key: Any) -> str:
        node = key.node if isinstance(key, Part) else key
        if isinstance(key, tuple):
            return f"{self.named(key)} = {self.matrix(key)}"
        if node in self.names.kronecker:
            form = self.either(
                "(I ⊗ {0} + {0}ᵀ ⊗ I)⁻¹", r"\left(I \otimes {0} + {{{0}}}^{{\top}} \otimes I\right)^{{-1}}"
            )
            return f"{self.named(node)}{self.argument(node)} = {form.format(self.named(self.names.kronecker[node]))}"
        if isinstance(node, graph.MatrixMap):
            inner = self.named(node.entries if node.entries in self.names.of else node.entries[0].node)
            return f"{self.named(node)}{self.argument(node)} = {self.either(*_MATRIX_FORMS[node.kind]).format(inner)}"
        if isinstance(node, graph.Root):
            equations = self.either(", ", r",\ ").join(f"{self.mean(psi, node)} = 0" for psi in node.solved)
            return ", ".join(map(self.show, node.outputs)) + self.either(": ", r"\colon\ ") + equations
        return f"{self.show(key)} = {self.meaning(key, node)}"

    def meaning(self, key: sp.Expr, node: Any) -> str:
        match node:
            case graph.Quantile():
                inverse = self.subscripted("F", node.body)
                inverse = f"F⁻¹{inverse[1:]}" if not self.tex else f"{inverse}^{{-1}}"
                return f"{inverse}({self.conditioned(self.show(node.level), node)})"
            case graph.Share():
                return self.either(
                    "the probability of the class ", r"\text{the probability of the class }"
                ) + ", ".join(map(self.show, node.by))
            case graph.Map():
                return self.show(node.body)
            case graph.Expectation():
                kind, arguments = spelling.recognise(node)
                if kind not in ("var", "cov"):
                    return self.expectation(node)[0]
                head = self.either(kind.title(), rf"\operatorname{{{kind.title()}}}")
                return head + self.brackets(self.conditioned(", ".join(map(self.show, arguments)), node))
        return _Writer(self.notation, self.tex, False, skip=key).show(key)


class Notation:
    def __init__(self, functional: Sequence[sp.Expr], derived: Sequence[sp.Expr], given: Mapping[sp.Expr, str]) -> None:
        self.names = Names(functional, derived, given)
        symbols = (*self.names.variables, *graph.symbols_of(sp.Symbol, *functional, *derived))
        written = [*(typesetting.name(symbol.name) for symbol in symbols), *self.names.of.values()]
        self.meaningful = {form for name in written for form in (name.text, name.latex)}
        self.used: dict[Any, None] = {}

    def both(self, method: str, *arguments: Any, point: bool = False) -> Math:
        return Math(*(getattr(_Writer(self, tex, point), method)(*arguments) for tex in (False, True)))

    def __call__(self, expr: sp.Expr, point: bool = False) -> Math:
        return self.both("show", expr, point=point)

    def where(self) -> list[Math]:
        """The definitions of the names used so far, and of the names that those use."""
        defined: dict[Any, Math] = {}
        while missing := [key for key in self.used if key not in defined]:
            defined.update({key: self.both("definition", key) for key in missing})
        return list(dict.fromkeys(defined.values()))
