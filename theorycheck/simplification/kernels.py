"""The covariance kernel of a curve, from the covariance of two of its points s ≤ t."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.simplification.counting import Notated
from theorycheck.simplification.forms import Forms
from theorycheck.simplification.marks import Bracket, everywhere
from theorycheck.simplification.sums import compact, length


def symmetric(kernel: sp.Expr, s: sp.Symbol, t: sp.Symbol) -> sp.Expr:
    """A form for either order of s and t. Only what is not symmetric already gets s ∧ t and s ∨ t."""

    def put(expr: sp.Expr, first: sp.Expr, second: sp.Expr) -> sp.Expr:
        return graph.transform([expr], {s: first, t: second})[0]

    def is_symmetric(expr: sp.Expr) -> bool:
        plain = everywhere(
            lambda e: e.func(*sorted(e.args, key=sp.default_sort_key)) if isinstance(e, op.Smaller) else e
        )
        return bool(plain(put(expr, t, s)) == plain(expr))

    def ordered(expr: sp.Expr) -> sp.Expr:
        return put(expr, op.Smaller(s, t), op.Larger(s, t))

    def product(term: sp.Expr) -> sp.Expr:
        factors = sp.Mul.make_args(term)
        paired = [f for f in factors if is_symmetric(f) or put(f, t, s) in factors]
        rest = sp.Mul(*(f for f in factors if f not in paired))
        return sp.Mul(*paired, total(rest) if rest.is_Add else ordered(rest))

    def total(expr: sp.Expr) -> sp.Expr:
        terms = sp.Add.make_args(expr)
        return sp.Add(*(term if put(term, t, s) in terms else product(term) for term in terms))

    # Formulas in counting processes are derived without regard to the order of s and t.
    if is_symmetric(kernel) or any(isinstance(node, Notated) for node in graph.nodes(kernel)):
        return kernel
    loose = kernel.replace(Bracket, lambda body: body)
    flat = sp.Add(
        *(
            top / bottom
            for term in sp.Add.make_args(loose)
            for above, bottom in [term.as_numer_denom()]
            for top in sp.Add.make_args(sp.expand_mul(above))
        )
    )
    options = [total(flat), compact(total(flat)), total(loose)]
    return min(options, key=lambda e: length(e) + 30 * any(held.has(op.Larger) for held in graph.all_expressions(e)))


def of_curve(pair: Forms, s: sp.Symbol, t: sp.Symbol) -> Forms:
    """The forms of the curve at t and at s, with a kernel that holds for either order."""
    return replace(pair, variances={(0, 1): symmetric(pair.variances[0, 1], s, t)}, has_sources=False)
