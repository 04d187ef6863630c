"""A derivation as it would be printed: formulas, the names they use, the steps taken and the assumptions made."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from theorycheck.language import graph, typesetting
from theorycheck.language import operators as op
from theorycheck.language.formula import Formula
from theorycheck.language.typesetting import Math, Sentence
from theorycheck.notation import steps
from theorycheck.notation.claims import claim
from theorycheck.notation.definitions import Notation
from theorycheck.notation.steps import listed
from theorycheck.simplification.arrays import call, explicit
from theorycheck.simplification.forms import Forms
from theorycheck.simplification.marks import Bracket, Value
from theorycheck.simplification.sources import Source, sources
from theorycheck.symbolic.forms import Against, hadamard

if TYPE_CHECKING:
    from theorycheck.laws import Law

_EQUALS = Math(" = ", " = ")


@dataclass(frozen=True)
class Detail:
    """What only `--steps` and the reports show. Each list of sentences ends with the names that only it uses."""

    steps: tuple[Sentence, ...]
    sources: tuple[tuple[str, Math], ...]
    source_names: tuple[Math, ...]
    assumptions: tuple[Sentence, ...]


def _index(*numbers: int) -> Math:
    return typesetting.name("V", ("," if max(numbers) > 9 else "").join(map(str, numbers)))


def _operators(everything: str) -> Iterable[Math]:
    if "ℓ" in everything:
        yield Math("ℓ(a) = −log(1 − a)/a", r"\ell(a) = -\log(1 - a)/a")
    if "K_BD" in everything:
        yield Math(
            "K_BD(u, p, N) = (N + 1) Σᵢ Bᵢ(u) Bᵢ(p), with the Bernstein polynomials Bᵢ of degree N",
            r"K_{\mathrm{BD}}(u, p, N) = (N + 1) \sum_{i=0}^{N} \binom{N}{i}^2 (up)^i \{(1 - u)(1 - p)\}^{N - i}",
        )


def closed(form: sp.Expr, twin: Sequence[sp.Symbol] = ()) -> Math:
    """A closed form as it is printed."""
    from theorycheck.symbolic.closed_form import with_normal_functions  # It brings in the laws, and so SciPy.

    form, indices = with_normal_functions(sp.S(form), twin), {symbol: graph.Index(symbol.name) for symbol in twin}
    form = (
        sp.expand(form.replace(sp.Min, lambda *_: op.Smaller(*twin)).replace(sp.Max, lambda *_: op.Larger(*twin)))
        if twin
        else form
    )
    return Notation([form := form.xreplace(indices)], twin=list(indices.values()))(form)


class Presentation:
    """`definition`, `derivative` and `influence` hold one equation for each entry of T, or one in matrix notation.

    `variance` has the variances and then the covariances. The `law` keeps its names, and gives the design.
    """

    def __init__(
        self,
        formula: Formula,
        forms: Forms,
        law: Law | None = None,
        directional: Sequence[sp.Expr] = (),
        twin: Sequence[sp.Symbol] = (),
    ) -> None:
        # For a curve, `twin` holds the kernel's two indices, and the forms are those of its value at the second.
        self.twin, indices = twin, {symbol: graph.Index(symbol.name) for symbol in twin}
        self.unindexed, self._indexed = forms, lambda expr: graph.transform([expr], indices)[0]
        forms = forms.mapped(self._indexed) if twin else forms
        reserved = [*(law.source or law).names, *map(str, law.parameters)] if law else []
        self.formula, self.forms, self._reserved, self.design = formula, forms, reserved, law.design if law else None
        self._write = write = Notation(
            [*forms.shown, *directional],
            forms.words,
            forms.equations,
            reserved,
            list(indices.values()),
        )
        if law is not None and self.design in ("fixed", "clusters"):
            write.group = law.group.variable
        self.is_whole = len(forms.influences) < len(formula.outputs)
        self._targets = [
            typesetting.name(label) for label in (["T"] if self.is_whole else replace(formula, entries=()).labels)
        ]
        if twin:
            letter = write(indices[twin[1]])
            self._targets = [Math(f"T_{letter.text}", f"T_{{{letter.latex}}}")]
        marks = [Math(target.text[1:], target.latex[1:]) for target in self._targets]
        stacked = self.is_whole and explicit(forms.influences[0]).ndim < explicit(forms.values[0]).ndim
        vec = Math("vec ", r"\operatorname{vec} ") if stacked else Math("", "")
        point = Math("(", "(") + listed([write(v, True) for v in formula.variables]) + Math(")", ")")
        self.derivatives = tuple(
            Against(one) if self.is_whole else hadamard(one, lambda e: e.body if isinstance(e, Bracket) else e)
            for one in forms.influences
        )
        self.definition = tuple(map(self._definition, self._targets, forms.values))
        self.derivative = tuple(
            vec + Math("T′", "T'") + mark + Math("(Δ) = ", r"(\Delta) = ") + write(expr, True)
            for mark, expr in zip(marks, self.derivatives)
        )
        self.influence = tuple(
            vec + Math("IF", r"\mathrm{IF}") + mark + point + _EQUALS + write(expr, True)
            for mark, expr in zip(marks, forms.influences)
        )
        self.variance = tuple(
            self._variance_name(cell) + _EQUALS + write(expr) for cell, expr in forms.variances.items()
        )
        self.directional = tuple(Math("T′(Δ) = ", r"T'(\Delta) = ") + write(item) for item in directional)
        names = write.where()
        everything = "".join(line.text for line in (*self.definition, *self.influence, *self.variance, *names))
        self.where = (*names, *_operators(everything))

    @property
    def legend(self) -> list[Sentence]:
        """What the notation of a design or of weights means."""
        found: list[Sentence] = []
        if self.design == "series":
            found.append(("The subscript t is the time, and k runs over all whole numbers.",))
        if self.design == "clusters":
            found.append(("The first term is the variation within clusters, and the second that between them.",))
        if self.formula.weights is not None:
            w = self._write(self.formula.weights)
            density = w + Math("/E[", r"/\mathrm{E}[") + w + Math("]", "]")
            found.append(("A star marks the reweighted law, which has the density ", density, " with respect to F."))
        return found

    def _sampling(self) -> Sentence:
        group = self._write(self._write.group)
        return {
            None: ("The observations are independent and identically distributed.",),
            "fixed": ("The classes of ", group, " have fixed shares of the sample, and the rows are independent."),
            "clusters": ("The clusters ", group, " are independent and identically distributed, and n counts rows."),
            "series": ("The series is stationary, and mixes fast enough for a central limit theorem.",),
        }[self.design]

    def _definition(self, target: Math, value: sp.Expr) -> Math:
        left = target + Math("(F) = ", "(F) = ") + self._write(value)
        if not isinstance(value, Value):
            return left
        self._write.mark_defined(value)
        return left + _EQUALS + self._write(value.body)

    def _variance_name(self, cell: tuple[int, int] | None) -> Math:
        if self.twin:
            return Math("K(", "K(") + listed([self._write(self._indexed(s)) for s in self.twin]) + Math(")", ")")
        return Math("V", "V") if cell is None or not self.formula.shape else _index(*cell)

    @cached_property
    def sources(self) -> list[Source]:
        return sources(self.forms)

    def _with_names(self, sentences: Iterable[Sentence]) -> tuple[Sentence, ...]:
        found = tuple(dict.fromkeys(sentences))
        new = self._write.where()
        text = "".join(str(piece) for pieces in (*found, new) for piece in pieces)
        new += [operator for operator in _operators(text) if operator not in self.where]
        names = [piece for name in new for piece in ("; ", name)][1:]
        return (*found, ("Here ", *names, ".")) if names else found

    @cached_property
    def detail(self) -> Detail:
        write, independent = self._write, self._sampling()
        # An assumption may be about functionals that the formulas do not hold, and that have no names yet.
        positive = [self.forms.simple(item) if graph.parts_in(item) else item for item in self.formula.required]
        write.names.extend(positive)
        required = [(write(item) + Math(" > 0", " > 0"), ".") for item in positive]
        assumed = [(f"{text} holds.",) for text in self.formula.assumed]
        made = self._with_names([independent, *required, *assumed, *steps.assumptions(write, self.forms)])
        taken = self._with_names(steps.steps(write, self.forms, self._targets))
        write.names.extend([source.variance for source in self.sources])
        split = tuple((source.name, write(source.variance)) for source in self.sources)
        return Detail(taken, split, tuple(write.where()), made)

    def claim(self, kind: str, shape: tuple[int, ...] | None = None) -> str:
        """The "influence" or the "variance" as text for `check`. A `shape` of one axis asks for the variances alone."""
        forms, size = self.unindexed, len(self.formula.outputs)
        entries: Any
        if kind == "influence" and self.is_whole:
            is_flat = explicit(forms.influences[0]).ndim < len(self.formula.shape)
            entries = call("unvec", forms.influences[0]) if is_flat else forms.influences[0]
        elif kind == "influence":
            entries = (
                np.array(forms.influences, dtype=object).reshape(self.formula.shape)
                if size > 1
                else forms.influences[0]
            )
        elif self.twin:
            entries = forms.variances[0, 1]
        elif None in forms.variances:
            entries = forms.variances[None] if shape in (None, (size, size)) else call("diag", forms.variances[None])
        elif size == 1 or shape not in (None, (size, size)):
            entries = [forms.variances[i, i] for i in range(size)] if size > 1 else forms.variances[0, 0]
        else:
            entries = [[forms.variances[min(i, j), max(i, j)] for j in range(size)] for i in range(size)]
        symbols = (*graph.symbols_of(graph.Variable, *forms.shown), *graph.symbols_of(sp.Symbol, *forms.shown))
        return claim(
            entries,
            {
                *self._reserved,
                *(symbol.name for symbol in (*symbols, *self.formula.variables, *self.formula.parameters)),
            },
        )
