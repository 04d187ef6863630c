"""Structure that makes evaluation cheap, recognised in the expressions and never by a statistic's name."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.graph import ONE

ZERO = sp.S.Zero
_MOST_TERMS = 80


class Drift(sp.Function):
    """An expression in parts, less its value on the original sample."""


class Centre(sp.Function):
    """A typical value of an expression. It is subtracted on one side of a pair and added on the other."""


class Comparison(NamedTuple):
    """outer(X) + inner(X′) ≤ limit, with `inner` written in terms of X."""

    outer: sp.Expr
    inner: sp.Expr
    limit: sp.Expr


class Term(NamedTuple):
    left: sp.Expr
    right: sp.Expr
    comparisons: frozenset[Comparison] = frozenset()


class _Entangled(Exception):
    """The expression is not a short sum of products."""


def _merged(terms: list[Term]) -> list[Term]:
    lefts: dict[Any, sp.Expr] = {}
    for term in terms:
        number, right = term.right.as_coeff_Mul()
        lefts[right, term.comparisons] = lefts.get((right, term.comparisons), 0) + number * term.left
    if len(lefts) > _MOST_TERMS:
        raise _Entangled
    return [Term(left, *key) for key, left in lefts.items() if left != 0]


def _product(first: list[Term], second: list[Term]) -> list[Term]:
    return _merged(
        [Term(a.left * b.left, a.right * b.right, a.comparisons | b.comparisons) for a in first for b in second]
    )


def _polynomial(expr: sp.Expr, split: Callable[[sp.Expr], list[Term]]) -> list[Term]:
    if expr.is_Mul:
        return reduce(_product, map(split, expr.args))
    if expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= 8:
        return reduce(_product, [split(expr.base)] * int(expr.exp))
    raise _Entangled


def _around_estimate(expr: sp.Expr) -> list[Term]:
    if all(isinstance(leaf, graph.Variable) for leaf in graph.leaves(expr)):
        return [Term(ONE, expr)]
    if graph.scope(expr) is not None:
        return [Term(expr, ONE)]
    if not expr.is_Add:
        return _polynomial(expr, _around_estimate)
    # Expanding about the original sample's values, not about zero, keeps the moments centred.
    moving = [term for argument in expr.args for term in _around_estimate(argument) if graph.parts_in(term.left)]
    return _merged([Term(ONE, expr), *(Term(Drift(term.left), term.right) for term in moving)])


@lru_cache(maxsize=4096)
def coefficients_and_features(expr: sp.Expr) -> tuple[list[Term], graph.Key] | None:
    """expr as Σ left·right, and the classes that the lefts vary with.

    A left depends on the resample only through parts. A right is evaluated once, on the original sample.
    """
    try:
        terms = _merged(_around_estimate(expr))
    except _Entangled:
        return None
    key = graph.scope(*(term.left for term in terms))
    return None if key is None else (terms, key)


def _sides(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr, list[sp.Expr]]:
    """The terms of a sum that involve only the observation, only the copy, neither, and both."""
    groups: dict[tuple[bool, bool], list[sp.Expr]] = {}
    pending = list(sp.Add.make_args(expr))
    while pending:
        term = pending.pop()
        kind = (graph.has_observation(term), graph.has_copy(term))
        factor, rest = graph.independent_factor(term, graph.is_random)
        if all(kind) and rest.is_Add:
            pending += [factor * inner for inner in rest.args]
        else:
            groups.setdefault(kind, []).append(term)
    outer, inner, fixed = (sp.Add(*groups.get(kind, [])) for kind in ((True, False), (False, True), (False, False)))
    return outer, graph.swap(inner), fixed, groups.get((True, True), [])


def additive(expr: sp.Expr) -> Comparison | None:
    """expr ≤ 0 as a comparison, if expr is a function of the observation plus a function of the copy."""
    outer, inner, fixed, mixed = _sides(expr)
    return None if mixed else Comparison(outer, inner, -fixed)


def _at_most_zero(gap: sp.Expr) -> list[Term]:
    if (comparison := additive(gap)) is not None:
        return [Term(ONE, ONE, frozenset([comparison]))]
    outer, inner, fixed, mixed = _sides(gap)
    factor, size = mixed[0].as_coeff_Mul()
    if len(mixed) > 1 or outer != 0 or inner != 0 or not isinstance(size, op.Magnitude):
        raise _Entangled
    # |s| ≤ c is s ≤ c and −s ≤ c; |s| ≥ c is c ≤ s or c ≤ −s. For c ≥ 0 and c > 0 these are linear in the indicators.
    s, c = size.args[0], -fixed / factor
    if factor > 0:
        return _pairwise(op.Step(0, c) * (op.Step(s, c) + op.Step(-s, c) - 1))
    return _pairwise(op.Step(c, 0) + (1 - op.Step(c, 0)) * (op.Step(c, s) + op.Step(c, -s)))


def _pairwise(expr: sp.Expr) -> list[Term]:
    if not graph.has_copy(expr):
        return [Term(expr, ONE)]
    if not graph.has_observation(expr):
        return [Term(ONE, graph.swap(expr))]
    if expr.is_Add:
        outer, inner, fixed, mixed = _sides(expr)
        centre = Centre(inner) if outer != 0 and inner != 0 else 0
        pure = [Term(outer + fixed + centre, ONE), Term(ONE, inner - centre)]
        return _merged(
            [term for term in pure if term.right != 0] + [term for item in mixed for term in _pairwise(item)]
        )
    if isinstance(expr, op.Step):
        return _at_most_zero(op.edge(expr))
    if isinstance(expr, (op.Sign, op.Equal, *op.KINKS)):
        gap = op.edge(expr)
        below, above = op.Step(gap, 0), op.Step(-gap, 0)
        if isinstance(expr, op.Sign | op.Equal):
            return _pairwise(above - below if isinstance(expr, op.Sign) else below + above - 1)
        if isinstance(expr, op.Magnitude):
            return _product(_pairwise(gap), _pairwise(1 - 2 * below))
        first, second = expr.args if isinstance(expr, op.Smaller) else expr.args[::-1]
        # The copy's own term is centred here as it is in a sum, or its square would cancel far from zero.
        centre = ZERO if graph.has_observation(second) or not graph.has_copy(second) else Centre(graph.swap(second))
        alone = [Term(centre, ONE), Term(ONE, graph.swap(second) - centre)] if centre != 0 else _pairwise(second)
        return _merged(alone + _product(_pairwise(first - second), _pairwise(below)))
    return _polynomial(expr, _pairwise)


@lru_cache(maxsize=4096)
def pair_terms(expr: sp.Expr) -> list[Term] | None:
    """A function of a pair as Σ left(X)·right(X′)·(at most two comparisons), which sorting can sum."""
    try:
        terms = _pairwise(expr)
    except _Entangled:
        return None
    return terms if all(len(term.comparisons) <= 2 for term in terms) else None


@lru_cache(maxsize=1024)
def pair_sum(body: sp.Expr, given: sp.Expr) -> tuple[Comparison, bool, Term] | None:
    """For a quantile of u(X) + v(X′) − limit, or of its absolute value: those pieces, which case, and the weights."""
    folded = isinstance(body, op.Magnitude)
    pieces, weights = additive(body.args[0] if folded else body), pair_terms(given)
    if (
        pieces is None
        or weights is None
        or len(weights) != 1
        or weights[0].comparisons
        or (folded and pieces.limit != 0)
    ):
        return None
    return pieces, folded, weights[0]
