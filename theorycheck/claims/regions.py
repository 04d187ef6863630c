"""The branches of a formula, and the signs of its subexpressions: what the cases tried must cover between them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from theorycheck.claims import general_laws
from theorycheck.exact.candidates import SMOOTH_STEPS
from theorycheck.language import abstract, graph, spelling
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array

# Of the estimated constants, so many get a case of each sign.
_MOST_SIGNS = 12
# And so many smooth steps get a case that lies on their slope.
_MOST_TRANSITIONS = 4


@dataclass(frozen=True)
class Region:
    """Where each of these quantities has its sign, 1 or −1."""

    signs: tuple[tuple[sp.Expr, int], ...]

    @property
    def gaps(self) -> list[sp.Expr]:
        return [gap for gap, _ in self.signs]

    @property
    def event(self) -> sp.Expr:
        return sp.Mul(*(1 - (op.Step(gap, 0) if sign > 0 else op.Step(0, gap)) for gap, sign in self.signs))

    def holds(self, values: Mapping[sp.Expr, Array]) -> Array:
        return np.all([sign * values[gap] > 0 for gap, sign in self.signs], axis=0)

    def depth(self, values: Mapping[sp.Expr, Array]) -> float:
        """How far inside it the deepest of these points lies, in standard deviations. Below 0, all are outside."""
        each = [sign * values[gap] / (np.std(values[gap]) if graph.is_random(gap) else 1) for gap, sign in self.signs]
        return float(np.nan_to_num(np.min(each, axis=0), nan=-np.inf).max())

    def words(self, names: Mapping[sp.Expr, str] = {}, joint: str = " and ", closed: bool = False) -> str:
        """As comparisons that read back. With `closed`, one that varies with the observation includes its edge."""

        def comparison(gap: sp.Expr, sign: int) -> str:
            right = sp.Add(
                *(-term for term in sp.Add.make_args(gap) if term.could_extract_minus_sign() or term.is_number)
            )
            relation = (">" if sign > 0 else "<") + ("=" if closed and graph.is_random(gap) else "")
            return f"{spelling.describe(gap + right, dict(names))} {relation} {spelling.describe(right, dict(names))}"

        return joint.join(comparison(*pair) for pair in self.signs)


def _side(gap: sp.Expr, sign: int) -> tuple[sp.Expr, int]:
    """The same side of the same edge, written so that what varies most has a plus: X − 100, not 100 − X."""
    canonical, turn = op.oriented(gap)
    terms = sp.Add.make_args(canonical)
    varying = [term for term in terms if graph.is_random(term)] or [term for term in terms if graph.leaves(term)]
    flip = -1 if all(term.could_extract_minus_sign() for term in varying) else 1
    size = min(abs(term.as_coeff_Mul()[0]) for term in varying)
    return flip * canonical / size, flip * turn * sign


def both_sides(gaps: Sequence[sp.Expr]) -> list[Region]:
    return list(dict.fromkeys(Region((_side(gap, sign),)) for gap in gaps if graph.leaves(gap) for sign in (1, -1)))


def _conjunctions(exprs: Sequence[sp.Expr]) -> Iterator[Region]:
    """Where several conditions of one product hold at once, as in a window a < X < b."""
    for product in graph.operators_in(sp.Tuple(*graph.all_solved(*exprs)), (sp.Mul,)):
        steps = [(f, -1) if isinstance(f, op.Step) else (1 - f, 1) for f in product.args if op.is_condition(f)]
        signs = [_side(op.edge(step), sign) for step, sign in steps if isinstance(step, op.Step)]
        if len(signs) > 1:
            yield Region(tuple(signs))


def branches(exprs: Sequence[sp.Expr], edges: Sequence[sp.Expr]) -> list[Region]:
    """Each side of these edges, and the conjunctions in the formulas. A claim may change its form in any of them."""
    return list(dict.fromkeys([*both_sides(edges), *_conjunctions(exprs)]))


def sensitive(exprs: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The quantities on whose sign a formula can turn: its edges, what stands under a root, and a function's slope."""
    held = sp.Tuple(*graph.all_solved(*exprs))
    roots = [item.base for item in graph.operators_in(held, (sp.Pow,)) if not item.exp.is_Integer]
    roots += [item.args[0] for item in graph.operators_in(held, (sp.log,))]
    factors = [factor.as_base_exp()[0] for root in roots for factor in sp.Mul.make_args(root)]
    calls = [call for call in graph.operators_in(held, (abstract.Abstract,)) if not any(call.orders)]
    slopes = [call.fdiff(k + 1) for call in calls for k in range(1, len(call.args))]
    quantities = [*general_laws.edges(exprs), *slopes, *(one for one in factors if not spelling.is_variance(one))]
    return [one for one in dict.fromkeys(quantities) if graph.leaves(one) and not graph.has_copy(one)]


def transitions(exprs: Sequence[sp.Expr]) -> list[Region]:
    """Where a smooth step or bump changes: its argument lies between −2 and 2."""
    steps = graph.operators_in(sp.Tuple(*graph.all_solved(*exprs)), (*SMOOTH_STEPS, sp.exp))
    arguments = dict.fromkeys(step.args[0] for step in steps if not graph.has_copy(step) and graph.leaves(step))
    return [Region(((argument + 2, 1), (argument - 2, -1))) for argument in list(arguments)[:_MOST_TRANSITIONS]]


def signs(exprs: Sequence[sp.Expr]) -> list[Region]:
    """Each sign of what a formula is made of. A case of each is sought, but some may well not exist."""
    held = sp.Tuple(*graph.all_solved(*exprs))
    steps = [item.args[0] for item in graph.operators_in(held, SMOOTH_STEPS)]
    divisors = [item.base for item in graph.operators_in(held, (sp.Pow,)) if item.exp.is_negative]
    constants = [part for part in graph.parts_in(held) if not graph.is_random(part) and not spelling.is_variance(part)]
    numbers = [symbol for symbol in graph.symbols_of(sp.Symbol, *exprs) if not abstract.is_function(symbol.name)]
    quantities = [*sensitive(exprs), *steps, *divisors, *constants[:_MOST_SIGNS], *numbers]
    return both_sides([one for one in quantities if not graph.has_copy(one) and not graph.free(one)])
