"""Write an expression as a paper does, in Unicode or in LaTeX."""

from __future__ import annotations

import re
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from theorycheck.language import graph, spelling, typesetting
from theorycheck.language import operators as op
from theorycheck.language.abstract import Abstract
from theorycheck.language.graph import Part
from theorycheck.language.printing import ATOM, POWER, PRODUCT, SUM, relation_of
from theorycheck.language.typesetting import SUBSCRIPTS, is_wide
from theorycheck.language.weighting import weight_in
from theorycheck.notation import counting, matrices
from theorycheck.notation.names import is_distribution, is_rank
from theorycheck.notation.typesetter import Typesetter
from theorycheck.simplification.arrays import Call
from theorycheck.simplification.counting import Notated, OverTime, Time
from theorycheck.simplification.marks import Bracket, Conditional, Essential, Mark
from theorycheck.symbolic.forms import Against, Change

if TYPE_CHECKING:
    from theorycheck.notation.definitions import Notation

_RELATIONS = {"<=": ("≤", r"\le"), ">=": ("≥", r"\ge"), "==": ("=", "="), "!=": ("≠", r"\ne"), "<": "<<", ">": ">>"}
# A subscript that is more than one name gets braces.
_ONE_NAME = re.compile(r"[^\W_²³⁴-⁹]+|`[^`]*`")
_TURNED = {"<=": ">=", ">=": "<=", "<": ">", ">": "<", "==": "==", "!=": "!="}
_FUNCTIONS = {
    "normal_cdf": ("Φ", r"\Phi"),
    "normal_density": ("φ", r"\varphi"),
    "normal_quantile": ("Φ⁻¹", r"\Phi^{-1}"),
    "lgamma": ("log Γ", r"\log\Gamma"),
    "log_ratio": ("ℓ", r"\ell"),
    "log_ratio_slope": ("ℓ′", r"\ell'"),
    "durrmeyer_kernel": ("K_BD", r"K_{\mathrm{BD}}"),
    "durrmeyer_slope": ("∂₂K_BD", r"\partial_2 K_{\mathrm{BD}}"),
}


def _is_negated(expr: sp.Expr) -> bool:
    return bool(expr.as_coeff_Mul()[0] < 0)


class Writer(Typesetter):
    """With `point`, variables are written in lower case, as the argument of an influence function.

    With a `generic` class, such as D = 1, that class and the names that belong to it get the index j.
    """

    def __init__(self, notation: Notation, tex: bool, point: bool, generic: sp.Expr | None = None) -> None:
        self.notation, self.names, self.tex, self.point, self.generic = notation, notation.names, tex, point, generic
        # How many integrals are being written around the present expression.
        self.depth = 0
        self.minus = "-" if tex else "−"
        self.bound = Writer(notation, tex, False, generic) if point else self

    @cached_property
    def at_point(self) -> Writer:
        return Writer(self.notation, self.tex, True, self.generic)

    def named(self, key: Any) -> str:
        self.notation.used.setdefault(self.names.at_first(key))
        general, group = self.names.families.get(self.names.at_first(key), (None, None))
        name = general if general and group == self.generic else self.names.of[key]
        shown, places = self.either(name.text, name.latex), self.names.places(key) if isinstance(key, sp.Expr) else []
        if not places:
            return shown
        listed = ", ".join(map(self.show, places))
        # A function of the observation has its variables in the brackets, so the index goes below.
        below = self.either(
            f"{shown}_{listed}" if len(listed) == 1 else f"{shown}_({listed})", f"{{{shown}}}_{{{listed}}}"
        )
        return below if graph.is_random(key) or spelling.is_variance(key) else f"{shown}({listed})"

    def integral(
        self, low: sp.Expr, high: sp.Expr, integrand: sp.Expr, measure: str, is_open: bool = False
    ) -> tuple[str, int]:
        """One that `is_open` leaves its lower end out. One over the whole line needs no limits."""
        divisors, top = graph.independent_factor(integrand, lambda f: not (f.is_Pow and f.exp.is_negative))
        bottom = sp.Mul(*(1 / factor for factor in sp.Mul.make_args(divisors)))
        start, end = f"{self.show(low, ATOM)}+" if is_open else self.show(low), self.show(high)
        sign = self.either(f"∫[{start}, {end}]", rf"\int_{{{start}}}^{{{end}}}")
        if (low, high) == (-sp.oo, sp.oo):
            sign = self.either("∫", r"\int")
        self.depth += 1
        if top != 1:
            inside = self.show(integrand, PRODUCT) + self.either(" ", r"\,") + measure
        elif bottom == 1:
            inside = measure
        elif self.tex and not is_wide(below := self.show(bottom)):
            inside = rf"\frac{{{measure}}}{{{below}}}"
        else:
            inside = f"{measure}/{self.show(bottom, POWER)}"
        self.depth -= 1
        return f"{sign} {inside}", PRODUCT

    def lowered(self, word: str) -> str:
        """x for X, unless x already means something else."""
        # In LaTeX, a lagged variable begins with a brace.
        brace, rest = ("{", word[1:]) if word.startswith("{") else ("", word)
        small = brace + rest[0].lower() + rest[1:]
        single = rest[0].isascii() and rest[0].isupper() and not rest[1:2].isalpha()
        return small if self.point and single and not self.notation.means_something(small) else word

    def rank(self, term: sp.Expr) -> tuple[Any, ...]:
        """What varies comes first, and then the shorter terms."""
        text = self.plain(term).lstrip("−")
        return graph.scope(term) is not None, len(text) // 3, text

    def plain(self, expr: sp.Expr) -> str:
        """The text, to order by: it is the same in LaTeX and at a point."""
        return self.notation.text_of(expr)

    def numerator_and_denominator(self, expr: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
        def place(factor: sp.Expr) -> tuple[Any, ...]:
            base = factor.base if factor.is_Pow else factor
            is_array = isinstance(base, Call) and base.name in ("outer", "inv", "kron")
            is_class = isinstance(base, op.Equal) or isinstance(1 - base, op.Equal)
            random = graph.scope(base) is None
            leads = isinstance(base, Call) and not is_array
            text = self.plain(base)
            is_array = is_array or text.startswith("sup")
            kind = (not base.is_Rational, not base.is_number, is_array, random, not is_class, not leads)
            return *kind, op.is_condition(base), len(text) // 4, text

        number, rest = expr.as_coeff_Mul()
        above, below = super().numerator_and_denominator(expr)
        if (
            number.is_Rational
            and rest != 1
            and min(number.p, number.q) > 20
            and not self.decimal(number)
            and self.decimal(1 / number)
        ):
            # The user divided by 4.685, and would not know 200/937.
            above, below = super().numerator_and_denominator(rest)
            above, below = [item for item in above if item != 1], [1 / number, *below]
        return sorted(above, key=place), sorted(below, key=place)

    def unnamed(self, expr: sp.Expr) -> str:
        """expr itself written out, although it has a name."""
        name = self.names.of.pop(expr)
        try:
            return self.show(expr)
        finally:
            self.names.of[expr] = name

    def applied(self, key: sp.Expr, of_copy: bool = False) -> str:
        """A named function of the observation, with its variables."""
        variables = [graph.swap(v) if of_copy else v for v in self.notation.arguments_of(key)]
        return f"{self.named(key)}({', '.join(map(self.show, variables))})"

    def marked(self, mark: Mark) -> tuple[str, int]:
        of_copy = graph.has_copy(mark) and not graph.has_observation(mark)
        key = graph.swap(mark) if of_copy else mark
        if key not in self.names.of:
            return self.written(mark.body)
        if isinstance(mark, Essential | Conditional):
            return self.applied(key, of_copy), ATOM
        if of_copy:
            return self.named(key) + self.either("′", "'"), ATOM
        return (self.lowered(self.named(key)) if graph.is_random(key) else self.named(key)), ATOM

    def written(self, expr: sp.Expr) -> tuple[str, int]:
        if self.depth and self.is_integral(expr):
            return self.nested(expr)
        if isinstance(expr, op.Smaller | op.Larger) and self.names.twin and set(expr.args) == set(self.names.twin):
            sign = self.either(" ∧ ", r" \wedge ") if isinstance(expr, op.Smaller) else self.either(" ∨ ", r" \vee ")
            return sign.join(map(self.show, self.names.twin)), SUM - 1
        if isinstance(expr, Mark):
            return self.marked(expr)
        if isinstance(expr, Call):
            return matrices.written(self, expr)
        coefficient, integral = graph.independent_factor(expr, self.is_integral)
        if self.is_integral(integral) and self.depth:
            return self.nested(expr)
        if self.is_integral(integral) and coefficient != 1 and expr.as_coeff_Mul()[0] > 0:
            return self.before_integral(coefficient, self.show(integral))
        coefficient, integral = graph.independent_factor(expr, lambda factor: isinstance(factor, Against))
        if not isinstance(integral, Against) or expr.as_coeff_Mul()[0] < 0 or coefficient == 1:
            return super().written(expr)
        shown = self.show(integral)
        if not shown.startswith(("∫", r"\int")):
            return super().written(expr)
        return self.before_integral(coefficient, shown)

    def is_integral(self, expr: sp.Expr) -> bool:
        return isinstance(getattr(expr, "node", None), graph.Integral | OverTime) and expr not in self.names.of

    def nested(self, expr: sp.Expr) -> tuple[str, int]:
        """Inside another integral, an integral gets brackets."""
        if expr.is_Mul:
            return super().written(expr)
        self.depth, depth = 0, self.depth
        shown, self.depth = self.show(expr), depth
        return self.brackets(shown), ATOM

    def before_integral(self, coefficient: sp.Expr, shown: str) -> tuple[str, int]:
        # Nothing may follow the measure, or it would seem to be inside the integral.
        fraction = not self.tex and self.numerator_and_denominator(coefficient)[1]
        return self.times([self.show(coefficient, POWER if fraction else PRODUCT), shown]), PRODUCT

    def power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[str, int]:
        if spelling.is_variance(base) and base in self.names.of:
            return self.raised(self.named(base) + self.argument(base.node), 2 * exponent)
        if exponent == sp.S.Half and not (self.tex and is_wide(self.show(base))):
            return self.either(f"√{self.show(base, ATOM)}", rf"\sqrt{{{self.show(base)}}}"), POWER
        return self.raised(self.show(base, ATOM), exponent)

    def relation(self, left: sp.Expr, relation: str, right: sp.Expr) -> str:
        if _is_negated(left) and (_is_negated(right) or right == 0):
            left, relation, right = -left, _TURNED[relation], -right
        is_generic = (
            relation == "==" and self.generic is not None and self.generic.args == (graph.uncopied(left), right)
        )
        shown = "j" if is_generic else self.show(right, SUM)
        return f"{self.show(left, SUM)} {self.either(*_RELATIONS[relation])} {shown}"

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
        if name in ("log1p", "softplus"):
            return self.function("log", (Bracket(1 + (first if name == "log1p" else sp.exp(first))),))
        if name == "abs":
            return self.enclosed(self.show(first), "|", "|")
        if name == "dirac":
            return self.either("δ", r"\delta") + self.brackets(
                f"{self.show(first, SUM)} {self.minus} {self.show(arguments[1], PRODUCT)}"
            )
        head = self.either(*_FUNCTIONS.get(name, (name, rf"\operatorname{{{name}}}")))
        return head + self.brackets(", ".join(map(self.show, arguments)))

    def abstract(self, call: Abstract) -> str:
        """g′(x) for one argument, and ∂₂ψ(x, t) for several."""
        name = typesetting.name(call.word, "" if call.entry is None else str(call.entry))
        head = self.either(name.text, name.latex)
        if len(call.orders) == 1:
            head = self.either(head + "′" * call.orders[0], f"{{{head}}}" + "'" * call.orders[0]).replace("′′", "″")
        else:
            places = [str(k + 1) for k, order in enumerate(call.orders) for _ in range(order)]
            head = "".join(self.either("∂" + k.translate(SUBSCRIPTS), rf"\partial_{{{k}}}") for k in places) + head
        return head + self.brackets(", ".join(map(self.show, call.args[1:])))

    def subscripted(self, letter: str, quantity: sp.Expr) -> str:
        """f for the density of the only variable, else f_U."""
        if (quantity,) == self.names.variables:
            return letter
        shown = self.bound.show(quantity)
        if self.tex and is_wide(shown):
            return letter + self.enclosed(shown, "[", "]")
        return f"{letter}_{{{shown}}}" if self.tex or not _ONE_NAME.fullmatch(shown) else f"{letter}_{shown}"

    def argument(self, node: Any) -> str:
        return f"({', '.join(map(self.show, node.scope))})" if node.scope else ""

    def alias(self, expr: sp.Expr) -> str | None:
        if expr in self.names.of and not isinstance(expr, Part):
            return self.lowered(self.named(expr))
        return None

    def symbol(self, symbol: sp.Expr) -> tuple[str, int]:
        if isinstance(symbol, graph.Copy):
            original = symbol.original
            if isinstance(original, Part) and isinstance(original.node, graph.Projection):
                body = original.node.body
                if original in self.names.of:
                    return self.applied(original, of_copy=True), ATOM
                if is_rank(body):
                    return self.bound.distribution(body, graph.swap(body.args[1])), ATOM
                return self.bound.brackets(self.bound.show(original)) + self.either("′", "'"), ATOM
            return self.of_copy(original), ATOM
        if isinstance(symbol, graph.Label):
            return self.either(f'"{symbol.name}"', rf"\text{{``{typesetting.escape_latex(symbol.name)}''}}"), ATOM
        if isinstance(symbol, Time):
            return counting.time_letter(self, symbol), ATOM
        if symbol is sp.oo:
            return self.either("∞", r"\infty"), ATOM
        if not isinstance(symbol, Part):
            name = typesetting.name(str(symbol))
            shown = self.either(name.text, name.latex)
            return (self.lowered(shown) if isinstance(symbol, graph.Variable) else shown), ATOM
        node = symbol.node
        if isinstance(node, Notated):
            return counting.written(self, node)
        if symbol in self.names.of and isinstance(node, graph.Projection):
            return self.applied(symbol), ATOM
        if symbol in self.names.of:
            squared = spelling.is_variance(symbol)
            return self.power(symbol, graph.ONE) if squared else (self.named(symbol) + self.argument(node), ATOM)
        if isinstance(node, graph.Integral):
            return self.integral(node.low, node.high, node.body, f"d{self.show(node.index)}")
        if isinstance(node, graph.Supremum):
            return self.supremum("sup", node), PRODUCT
        if isinstance(node, graph.Root):
            return matrices.indexed(self, self.named(node), (symbol.index,)) + self.argument(node), ATOM
        if isinstance(node, graph.MatrixMap):
            position = {"det": (), "eigvals": (symbol.index,)}.get(node.kind, divmod(symbol.index, node.order))
            return matrices.indexed(self, self.named(node), position) + self.argument(node), ATOM
        if isinstance(node, graph.Expectation):
            return self.expectation(node)
        assert isinstance(node, graph.Projection), f"A {type(node).__name__} can be printed only by its name."
        return self.projection(node)

    def supremum(self, word: str, node: graph.Supremum) -> str:
        low, index, high, body = (
            self.bound.show(item, level)
            for item, level in ((node.low, 0), (node.index, 0), (node.high, 0), (node.body, PRODUCT))
        )
        return self.either(
            f"{word}[{low} ≤ {index} ≤ {high}] {body}",
            rf"\operatorname*{{{word}}}_{{{low} \le {index} \le {high}}} {body}",
        )

    def of_copy(self, original: sp.Symbol) -> str:
        """X′, or θ(A′, W′) for a class-wise part: every class variable belongs to the copy."""
        shown = self.bound.show(original)
        if not isinstance(original, Part):
            return shown + self.either("′", "'")
        if original.node.scope is None:
            return self.bound.brackets(shown) + self.either("′", "'")
        classes = ", ".join(self.bound.show(graph.swap(column)) for column in original.node.scope)
        if self.bound.argument(original.node) in shown and not shown.startswith(("E[", "P(", r"\mathrm", "f")):
            return shown.replace(self.bound.argument(original.node), f"({classes})")
        return self.bound.brackets(shown) + self.either("′", "'")

    def distribution(self, body: sp.Expr, place: sp.Expr) -> str:
        return f"{self.subscripted('F', graph.swap(body.args[0]))}({self.show(place)})"

    def projection(self, node: graph.Projection) -> tuple[str, int]:
        body = node.body
        if is_rank(body):
            return self.distribution(body, body.args[1]), ATOM
        if op.is_condition(body):
            return self.either("P′", r"\mathrm{P}'") + self.brackets(self.event(body)), ATOM
        return self.either("E′", r"\mathrm{E}'") + self.enclosed(self.show(body), "[", "]"), ATOM

    def conditioned(self, text: str, node: Any, extra: str = "") -> str:
        given = weight_in(node.given)[1]
        conditions = [extra] * bool(extra) + ([self.bound.event(given)] if given != 1 else [])
        for column in getattr(node, "by", ()):
            here, inside = self.show(column), self.bound.show(column)
            conditions.append(inside if here == inside else f"{inside} = {here}")
        return text + (self.either(" | ", r" \mid ") + self.either(", ", r",\ ").join(conditions) if conditions else "")

    def starred(self, letter: str, node: Any) -> str:
        """A star marks what is taken under the reweighted law."""
        return letter if weight_in(node.given)[0] == 1 else self.either(f"{letter}*", f"{{{letter}^{{*}}}}")

    def over_rows(self, body: op.OverRows) -> tuple[str, int]:
        a, b = (self.bound.show(item, PRODUCT) for item in body.args)
        if isinstance(body, op.LongRun):
            # A function's arguments are left out, since it gets the time instead.
            a, b = (
                self.named(e) if isinstance(e, Mark) and e in self.names.of else self.bound.show(e, ATOM)
                for e in body.args
            )
            form = self.either(
                "Σₖ Cov({0}ₜ, {1}ₜ₊ₖ)", r"\sum_k \operatorname{{Cov}}\left({{{0}}}_t, {{{1}}}_{{t+k}}\right)"
            )
            return form.format(a, b), PRODUCT
        given = self.either(" | ", r" \mid ") + self.bound.show(self.notation.group)
        word, both = self.word("Var" if a == b else "Cov"), dict.fromkeys((a, b))
        if isinstance(body, op.WithinGroups):
            return self.letter("E") + self.enclosed(word + self.brackets(", ".join(both) + given), "[", "]"), ATOM
        return word + self.brackets(
            ", ".join(self.letter("E") + self.enclosed(one + given, "[", "]") for one in both)
        ), ATOM

    def mean(self, body: sp.Expr, node: Any, extra: str = "") -> str:
        if op.is_condition(body):
            return self.starred(self.letter("P"), node) + self.brackets(
                self.conditioned(self.bound.event(body), node, extra)
            )
        inside = self.conditioned(self.bound.show(body), node, extra)
        return self.starred(self.letter("E"), node) + self.enclosed(inside, "[", "]")

    def expectation(self, node: graph.Expectation) -> tuple[str, int]:
        if isinstance(node.body, op.OverRows):
            return self.over_rows(node.body)
        kind, arguments = spelling.recognise(node)
        if isinstance(node.body, Call) and node.body.name == "spread":
            kind, arguments = "cov", node.body.operands
        if kind in ("var", "cov"):
            inside = ", ".join(sorted(map(self.bound.show, arguments), key=len))
            return self.starred(self.word(kind.title()), node) + self.brackets(self.conditioned(inside, node)), ATOM
        if is_distribution(node):
            return f"{self.subscripted('F', node.body.args[0])}({self.show(node.body.args[1])})", ATOM
        rest, diracs = graph.independent_factor(node.body, lambda factor: isinstance(factor, op.Dirac))
        if not isinstance(diracs, op.Dirac) or graph.scope(diracs.args[1]) not in ((), node.by):
            return self.mean(node.body, node), ATOM
        quantity, place = diracs.args
        density = f"{self.subscripted(self.starred('f', node), quantity)}({self.conditioned(self.show(place), node)})"
        if spelling.is_density(node):
            return density, ATOM
        return self.times([density, self.mean(rest, node, self.bound.relation(quantity, "==", place))]), PRODUCT
