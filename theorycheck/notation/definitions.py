"""The notation of one derivation: it writes formulas, and then defines the names that they used."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import sympy as sp

from theorycheck.language import functionals, graph, spelling, typesetting
from theorycheck.language import operators as op
from theorycheck.language.functionals import Within
from theorycheck.language.graph import Part
from theorycheck.language.typesetting import Math
from theorycheck.notation import counting, matrices
from theorycheck.notation.names import Names, conditional_parts
from theorycheck.notation.writer import Writer
from theorycheck.simplification.arrays import unmarked, vector
from theorycheck.simplification.counting import Notated
from theorycheck.simplification.marks import Conditional, Equation, Essential, Mark, Standardised

_MATRIX_FORMS = {
    "sqrtm": ("{}^½", "{{{}}}^{{1/2}}"),
    "inv": ("{}⁻¹", "{{{}}}^{{-1}}"),
    "chol": ("the lower Cholesky factor of {}", r"\text{{the lower Cholesky factor of }} {}"),
    "det": ("det {}", r"\det {}"),
    "eigvals": ("the eigenvalues of {}, descending", r"\text{{the eigenvalues of }} {} \text{{, descending}}"),
    "eigvecs": ("the eigenvectors of {}, in columns", r"\text{{the eigenvectors of }} {} \text{{, in columns}}"),
}


@lru_cache(maxsize=10_000)
def _depth(key: Any) -> int:
    """More than the depth of every name that this one's definition uses."""
    node = getattr(graph.uncopied(key), "node", key)
    held = key if isinstance(key, tuple) else node.expressions() if isinstance(node, graph.Node) else key.args
    return 1 + isinstance(node, graph.MatrixMap) + max(map(_depth, held), default=0)


def _moment(write: Writer, stem: str, atoms: Sequence[sp.Expr]) -> str:
    """mⱼₖ = E[Uʲ·Wᵏ]"""
    name, count = typesetting.name(stem), len(atoms)
    raised = [write.show(atom, 4) + write.either(up, f"^{{{letter}}}") for atom, up, letter in zip(atoms, "ʲᵏ", "jk")]
    left = write.either(name.text + "ⱼₖ"[:count], f"{name.latex}_{{{'jk'[:count]}}}")
    return f"{left} = {write.letter('E')}{write.enclosed(write.times(raised), '[', ']')}"


def _correlated(node: graph.Expectation) -> tuple[sp.Symbol, ...] | None:
    """X and Y, if the node is E[U·W] and these are (X − E[X])/sd(X) and (Y − E[Y])/sd(Y) in the node's population."""
    if not node.body.is_Mul or [type(factor) for factor in node.body.args] != [Standardised] * 2:
        return None
    within, pair = Within(node.given, node.by), []
    for score in map(unmarked, node.body.args):
        for variable in (leaf for leaf in graph.leaves(score) if isinstance(leaf, graph.Variable)):
            spread = sp.sqrt(functionals.covariance(variable, variable, within))
            if score == (variable - functionals.expectation(variable, within)) / spread:
                pair.append(variable)
    return graph.by_name(pair) if len(pair) == 2 else None


def _of_node(write: Writer, key: Any, node: Any) -> str:
    match node:
        case graph.Quantile() if isinstance(node.body, op.Magnitude) and node.level == sp.S.Half:
            return write.starred(write.word("median"), node) + write.brackets(
                write.conditioned(write.bound.show(node.body), node)
            )
        case graph.Quantile():
            inverse = write.subscripted("F", node.body)
            inverse = f"F⁻¹{inverse[1:]}" if not write.tex else f"{inverse}^{{-1}}"
            inverse = inverse.replace("F", write.starred("F", node), 1)
            return f"{inverse}({write.conditioned(write.show(node.level), node)})"
        case graph.Share():
            point = write.at_point
            return write.letter("P") + write.brackets(", ".join(f"{write.show(c)} = {point.show(c)}" for c in node.by))
        case graph.Map():
            return write.show(node.body)
        case graph.Supremum():
            return write.supremum("argmax", node)
        case graph.Integral():
            return write.unnamed(key)
    if (pair := _correlated(node)) is not None:
        inside = write.conditioned(", ".join(map(write.show, pair)), node)
        return write.starred(write.word("Corr"), node) + write.brackets(inside)
    return write.expectation(node)[0]


def _over_copy(write: Writer, kernel: sp.Expr, given: sp.Expr) -> str:
    """The mean over the copy, at the point x."""
    condition = write.either(" | ", r" \mid ") + write.event(graph.swap(given)) if given != 1 else ""
    if op.is_condition(kernel):
        return write.letter("P") + write.brackets(write.at_point.event(kernel) + condition)
    return write.letter("E") + write.enclosed(write.at_point.show(kernel) + condition, "[", "]")


def _of_mark(write: Writer, key: sp.Expr) -> str:
    point = write.at_point
    if isinstance(key, Conditional):
        return f"{point.show(key)} = {_over_copy(write, *conditional_parts(key))}"
    if isinstance(key, Essential):
        return f"{point.show(key)} = {point.show(key.body)}"
    return f"{write.show(key)} = {write.show(key.body) if isinstance(key, Mark) else write.unnamed(key)}"


def _of_matrix(write: Writer, key: Any) -> str:
    if isinstance(key, tuple):
        if (found := spelling.covariance_of(key)) is not None:
            inside = write.conditioned(", ".join(map(write.show, found[0])), found[1])
            word = write.starred(write.word("Cov"), found[1])
            return f"{write.named(key)}{write.argument(found[1])} = {word}{write.brackets(inside)}"
        order = round(len(key) ** 0.5)
        rows = [list(key[i : i + order]) for i in range(0, len(key), order)]
        return f"{write.named(key)} = {matrices.table(write, rows)}"
    if key in write.names.kronecker:
        form = write.either("(I ⊗ {0} + {0}ᵀ ⊗ I)⁻¹", r"\left(I \otimes {0} + {{{0}}}^{{\top}} \otimes I\right)^{{-1}}")
        right = form.format(write.named(write.names.kronecker[key]))
    else:
        right = write.either(*_MATRIX_FORMS[key.kind]).format(matrices.argument(write, key))
    return f"{write.named(key)}{write.argument(key)} = {right}"


class Notation:
    """`equations` has a simplified ψ for a root, to define it by."""

    def __init__(
        self,
        exprs: Sequence[sp.Expr],
        words: Mapping[sp.Expr, str] = {},
        equations: Mapping[graph.Node, sp.Expr] = {},
        reserved: Sequence[str] = (),
        twin: Sequence[sp.Symbol] = (),
    ) -> None:
        self.names, self.equations = Names([*exprs, *equations.values()], words, reserved, twin), equations
        self.symbols = [
            typesetting.name(s.name)
            for s in (
                *self.names.variables,
                *graph.symbols_of(sp.Symbol, *exprs),
                *graph.symbols_of(graph.Index, *exprs),
            )
        ]
        # The variable that labels a design's clusters or fixed classes.
        self.group: sp.Symbol = graph.Variable("G")
        self.used: dict[Any, None] = {}
        self._defined: set[Any] = set()
        self._texts: dict[sp.Expr, str] = {}

    def text_of(self, expr: sp.Expr) -> str:
        if expr not in self._texts:
            self._texts[expr] = Writer(self, False, False).show(expr)
        return self._texts[expr]

    def arguments_of(self, expr: sp.Expr) -> tuple[sp.Symbol, ...]:
        """The variables that a function of the observation depends on."""
        found: list[sp.Symbol] = []
        for leaf in graph.leaves(expr):
            node = getattr(leaf, "node", None)
            if isinstance(node, Notated):
                held = node.varies_with
            elif isinstance(node, graph.Projection | graph.Integral):
                held = (node.body,)
            else:
                held = getattr(node, "scope", None) or ()
            found += [leaf] if isinstance(leaf, graph.Variable) else [v for e in held for v in self.arguments_of(e)]
        return graph.by_name(found)

    def means_something(self, shown: str) -> bool:
        return any(shown in (name.text, name.latex) for name in (*self.symbols, *self.names.of.values()))

    def both(self, method: Any, *arguments: Any, point: bool = False, generic: sp.Expr | None = None) -> Math:
        """The result of a function of a writer, in Unicode and in LaTeX."""
        return Math(*(method(Writer(self, tex, point, generic), *arguments) for tex in (False, True)))

    def __call__(self, expr: sp.Expr, point: bool = False) -> Math:
        return self.both(Writer.show, expr, point=point)

    def mark_defined(self, key: Any) -> None:
        self._defined.add(key)

    def _definition(self, write: Writer, key: Any) -> str:
        node = key.node if isinstance(key, Part) else key
        if isinstance(node, tuple | graph.MatrixMap):
            return _of_matrix(write, node)
        if isinstance(node, Notated):
            return counting.definition(write, node)
        if isinstance(node, graph.Root):
            psis = [self.equations[node]] if node in self.equations else node.solved
            left = write.named(node) + write.argument(node) if node.size > 1 else write.show(node.outputs[0])
            if node.size > 1 and node.outputs[0] in self.names.of:
                left += " = " + write.show(vector(node.outputs))
            equations = write.either(", ", r",\ ").join(
                " = ".join(map(write.show, psi.args)) if isinstance(psi, Equation) else f"{write.mean(psi, node)} = 0"
                for psi in psis
            )
            return left + write.either(": ", r"\colon\ ") + equations
        if not isinstance(key, Part):
            return _of_mark(write, key)
        if isinstance(node, graph.Projection):
            return f"{write.at_point.show(key)} = {_over_copy(write, node.body, graph.ONE)}"
        left = (write.at_point if isinstance(node, graph.Share) else write).show(key)
        return f"{left} = {_of_node(write, key, node)}"

    def where(self) -> list[Math]:
        """The definitions of the names used since the last call, each before those that it uses in turn."""
        found: dict[Any, Math] = {}
        while missing := [key for key in self.used if key not in found and key not in self._defined]:
            found.update({key: self.both(self._definition, key) for key in missing})
        self._defined.update(found)
        # A pattern that repeats is written once, with an index.
        general = {key: self.both(_moment, *self.names.moments[key]) for key in found if key in self.names.moments}
        for key in found.keys() & self.names.families.keys():
            general[key] = self.both(self._definition, key, generic=self.names.families[key][1])
        counts = Counter(general.values())
        repeated = {key: line for key, line in general.items() if counts[line] > 1}
        ordered = sorted(found, key=lambda key: (-_depth(key), found[key].text))
        return list(dict.fromkeys(repeated.get(key, found[key]) for key in ordered))
