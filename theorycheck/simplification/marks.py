"""Marks on an expression: they keep it whole, or ask for a name, and never change its value."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import sympy as sp
from sympy.core.symbol import Str

from theorycheck.language import graph
from theorycheck.language import operators as op


class Mark(sp.Function):
    """Equal to its first argument. With a `stem`, it is printed as that letter and defined once."""

    stem = ""
    is_commutative = True

    @property
    def body(self) -> sp.Expr:
        return self.args[0]


class Bracket(Mark):
    """Keeps SymPy from multiplying 2·(a + b) out."""


class AsWritten(Mark):
    """A quantity that is not multiplied out."""


class Centred(Mark):
    """g − E[g]."""


class Sd(Mark):
    """The square root of a variance."""


class Standardised(Mark):
    stem = "U"


class Residual(Mark):
    stem = "epsilon"


class Essential(Mark):
    """The part of an influence function that varies, without its constant factor."""

    stem = "h"


class Conditional(Mark):
    """E′[k(x, X′) | G], held as a projection over the probability of G."""

    stem = "g"


class Coefficient(Mark):
    stem = "c"


class Level(Mark):
    stem = "s"


class Value(Mark):
    """The functional's own value."""

    stem = "theta"


class Named(Mark):
    """Anything else that is worth a letter, which is its second argument."""

    @property
    def stem(self) -> str:  # type: ignore[override]
        return str(self.args[1])


def named(body: sp.Expr, stem: str) -> sp.Expr:
    return Named(body, Str(stem))


class Equation(sp.Function):
    """left = right, which defines a root. Both sides are constants."""

    nargs = 2
    is_commutative = True


class Not(op.Condition):
    """1 − condition, kept whole: where it is false, the factors beside it need not be defined."""

    nargs = 1


def everywhere(rewrite: Callable[[sp.Expr], sp.Expr]) -> Callable[[sp.Expr], sp.Expr]:
    """A rewriting of subexpressions, from the leaves up, that reaches inside parts too."""

    @lru_cache(maxsize=50_000)
    def apply(expr: Any) -> sp.Expr:
        if isinstance(expr, graph.Copy):
            return graph.swap(apply(expr.original))
        if isinstance(expr, graph.Part):
            return rewrite(expr.node.rewritten(apply).outputs[expr.index])
        arguments = tuple(map(apply, expr.args))
        return rewrite(expr if arguments == expr.args else expr.func(*arguments))

    return apply


def _as_printed(expr: sp.Expr) -> sp.Expr:
    node = getattr(expr, "node", None)
    if isinstance(node, graph.Expectation) and [type(f) for f in sp.Mul.make_args(node.body)] == [Centred] * 2:
        # Without its marks it is seen to be a covariance.
        return replace(node, body=sp.Mul(*(factor.body for factor in node.body.args))).outputs[0]
    return 1 - expr.args[0] if isinstance(expr, Not) else expr.body if isinstance(expr, Sd) else expr


as_printed = everywhere(_as_printed)
