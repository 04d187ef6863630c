"""The formulas that are shown for a functional, in whatever form was chosen."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from theorycheck.language import functionals, graph
from theorycheck.language import operators as op
from theorycheck.language.abstract import Abstract
from theorycheck.simplification import arrays, sums
from theorycheck.simplification.arrays import Call, vector
from theorycheck.simplification.marks import AsWritten, Coefficient, Essential, Mark, Value, everywhere, named
from theorycheck.simplification.parts import Algebra
from theorycheck.simplification.sums import ZERO, length, size
from theorycheck.symbolic.budget import Beyond
from theorycheck.symbolic.derivatives import Linearisation

# Up to this many entries, every covariance gets a line of its own.
MOST_ENTRIES = 4

Cell = tuple[int, int]


@dataclass(frozen=True)
class Forms:
    """T and its influence function: one scalar for each entry, or one array for them all.

    `variances` has the covariances that are shown: by cell, or under None as a whole matrix. `equations` has each
    root's ψ as a vector, or its `Equation`, and `words` the user's names for what is in the formulas.
    """

    values: tuple[sp.Expr, ...]
    influences: tuple[sp.Expr, ...]
    variances: Mapping[Cell | None, sp.Expr]
    # The functional as it was rewritten, and its derivation.
    outputs: tuple[sp.Expr, ...] = ()
    linearisations: tuple[Linearisation, ...] = ()
    algebra: Algebra | None = None
    equations: Mapping[graph.Node, sp.Expr] = field(default_factory=dict)
    words: Mapping[sp.Expr, str] = field(default_factory=dict)
    # Gives the same names to what is simplified later.
    rename: Callable[[sp.Expr], sp.Expr] = sp.S
    # The quantities that the law says have no ties, where the formulas rely on that.
    untied: tuple[sp.Expr, ...] = ()
    # Whether V is E[IF²], and so can be split by source.
    has_sources: bool = True
    # Under a law: whether what is simplified later still has the value of the expression that it came from.
    agrees: Callable[[sp.Expr, sp.Expr], bool] | None = None

    def simple(self, expr: sp.Expr) -> sp.Expr:
        """Another expression in the functional's parts, simplified in the same terms if the budget allows."""
        if self.algebra is not None:
            self.algebra.products = 0
            with contextlib.suppress(Beyond):
                tidy = self.algebra.tidy(expr)
                expr = tidy if self.agrees is None or self.agrees(expr, tidy) else expr
        return self.rename(expr)

    @property
    def shown(self) -> tuple[sp.Expr, ...]:
        return (*self.values, *self.influences, *self.variances.values())

    @property
    def length(self) -> int:
        # The definition of T's own name is printed anyway.
        return length(*self.shown) - 9 * isinstance(self.values[0], Value)

    def mapped(self, rewrite: Callable[[sp.Expr], sp.Expr]) -> Forms:
        return replace(
            self,
            values=tuple(map(rewrite, self.values)),
            influences=tuple(map(rewrite, self.influences)),
            variances={cell: rewrite(expr) for cell, expr in self.variances.items()},
            equations={rewrite(node.outputs[0]).node: rewrite(psi) for node, psi in self.equations.items()},
            words={rewrite(expr): word for expr, word in self.words.items()},
            rename=lambda expr: rewrite(self.rename(expr)),
        )


def cells_of(count: int) -> list[Cell]:
    return [(i, i) for i in range(count)] + [(i, j) for j in range(count) for i in range(j)]


def unsimplified(outputs: Sequence[sp.Expr], found: Sequence[Linearisation]) -> Forms:
    """The formulas as the rules gave them: right, whatever their length."""
    essentials = [Essential(one.influence) if graph.is_random(one.influence) else ZERO for one in found]
    cells: dict[Cell | None, sp.Expr] = {None: arrays.covariance(vector(essentials))}
    if len(found) <= MOST_ENTRIES:
        cells = {(i, j): functionals.expectation(essentials[i] * essentials[j]) for i, j in cells_of(len(found))}
    return Forms(tuple(outputs), tuple(essentials), cells, tuple(outputs), tuple(found))


def with_repeats_named(forms: Forms) -> Forms:
    """Name each long function or sum that is used several times."""
    uses: Counter[sp.Expr] = Counter()

    def count(expr: Any) -> None:
        uses[expr] += 1
        if uses[expr] == 1 or not (sums.is_named(expr) or _is_nameable(expr)):
            for item in (
                expr.node.expressions()
                if isinstance(expr, graph.Part) and not isinstance(expr.node, graph.Root)
                else expr.args
            ):
                count(item)

    for expr in (*forms.shown, *forms.equations.values()):
        count(expr)
    bodies = {expr.body for expr in uses if isinstance(expr, Mark) and expr.stem}
    chosen = [e for e, n in uses.items() if _is_nameable(e) and e not in bodies and (n - 1) * (size(e) - 2) > 8 + n]
    targets: set[sp.Expr] = set()

    def rewrite(expr: sp.Expr) -> sp.Expr:
        return (named(expr, "W") if graph.is_random(expr) else Coefficient(expr)) if expr in targets else expr

    for expr in sorted(chosen, key=length):
        targets.add(everywhere(rewrite)(expr))
    return forms.mapped(everywhere(rewrite))


def _is_nameable(expr: Any) -> bool:
    if (
        not isinstance(expr, sp.Expr)
        or graph.has_copy(expr)
        or op.is_condition(expr)
        or isinstance(expr, Call | Abstract)
        or expr.has(op.Dirac)
    ):
        return False
    if isinstance(expr, op.Magnitude):
        return size(expr) > 14
    function = isinstance(expr, sp.Function) and (not isinstance(expr, Mark) or isinstance(expr, AsWritten))
    return bool(function or (expr.is_Add and not graph.is_random(expr)))
