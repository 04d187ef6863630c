"""Split the variance by where it comes from, which shows what estimating a nuisance costs."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.simplification import sums, variances
from theorycheck.simplification.forms import Forms
from theorycheck.simplification.sums import ONE
from theorycheck.symbolic.budget import Beyond

_KINDS = {
    graph.Quantile: "quantile",
    graph.Root: "root",
    graph.Optimum: "optimum",
    graph.Projection: "ranks",
    graph.Share: "class shares",
}


@dataclass(frozen=True)
class Source:
    """One term of V: the variance due to one source, or twice the covariance of two.

    `functions` are the two sources' terms of the influence function, before any simplification.
    """

    name: str
    variance: sp.Expr
    functions: tuple[sp.Expr, sp.Expr]
    multiple: int


def _kind(node: Any, inner: bool) -> str:
    if isinstance(node, graph.Expectation):
        is_class = isinstance(node.body, op.Equal) or isinstance(1 - node.body, op.Equal)
        return "the class shares" if inner and is_class else "the estimated moments" if inner else "the averages"
    kind = _KINDS.get(type(node), "curve")
    return f"the estimated {kind}" if inner and kind in ("quantile", "root", "optimum") else f"the {kind}"


def sources(forms: Forms) -> list[Source]:
    """The terms of V, if T is one number and its influence function has several sources."""
    algebra = forms.algebra
    if algebra is None or not forms.has_sources or len(forms.linearisations) != 1 or forms.linearisations[0].held:
        return []
    steps = [step for step in forms.linearisations[0].steps if step.term != 0]
    inner = {node for step in steps for node in graph.nodes(*step.node.expressions())}
    algebra.products, functions = 0, dict[str, sp.Expr]()
    try:
        flats: dict[str, sp.Expr] = {}
        for step in steps:
            if (flat := algebra.expand(step.term)) != 0:
                kind = _kind(step.node, step.node in inner)
                functions[kind], flats[kind] = functions.get(kind, 0) + step.term, flats.get(kind, 0) + flat
        found = []
        for a, b in [*zip(flats, flats), *itertools.combinations(flats, 2)] if len(flats) > 1 else ():
            left, right = ({ONE: sums.cancelled(flats[kind])} for kind in (a, b))
            options = [
                variances.of_essentials(algebra, *({ONE: variances.split(algebra, s[ONE], ONE)} for s in (left, right)))
            ]
            if variances.is_worth_multiplying(algebra, left) and variances.is_worth_multiplying(algebra, right):
                options.insert(0, sums.compact(variances.multiplied_out(algebra, left, right)))
            shortest = min(options, key=lambda e: sums.length(e) * (1 if e is options[0] else variances.FOR_MOMENTS))
            name = a if a == b else f"{a} with {b}"
            found.append(
                Source(
                    name,
                    forms.rename(shortest if a == b else sums.product(sp.S(2), shortest)),
                    (functions[a], functions[b]),
                    1 + (a != b),
                )
            )
    except Beyond:
        return []
    return found
