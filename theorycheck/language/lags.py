"""Lagged variables. lag(X, k) is a variable of its own, whose name says where it comes from."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from theorycheck.language import graph
from theorycheck.language.graph import Variable

# It keeps lag(X) apart from a column that is called so.
_MARK = "\N{INVISIBLE SEPARATOR}"


def read_name(name: str) -> tuple[str, int]:
    """The name of the series, and how far back this variable looks."""
    found = re.fullmatch(rf"lag\((.*?)(?:{_MARK}, (\d+))?\){_MARK}", name, re.DOTALL)
    return (found[1], int(found[2] or 1)) if found else (name, 0)


def typed(name: str) -> str:
    return name.replace(_MARK, "")


def origin(variable: sp.Symbol) -> tuple[Variable, int]:
    name, steps = read_name(variable.name)
    return Variable(name), steps


def lagged(variable: sp.Symbol, steps: int) -> Variable:
    name, before = read_name(variable.name)
    total = before + steps
    return Variable(name if not total else f"lag({name}{f'{_MARK}, {total}' if total > 1 else ''}){_MARK}")


def has_lags(*exprs: sp.Expr) -> bool:
    return any(origin(variable)[1] for variable in graph.symbols_of(Variable, *exprs))


def _has_own_row(leaf: sp.Symbol) -> bool:
    """Whether the leaf is a rank, or an integral over an index, that varies with the observation."""
    return isinstance(getattr(leaf, "node", None), graph.Projection | graph.Integral) and leaf.node.scope is None


def observed(expr: sp.Expr) -> set[sp.Symbol]:
    """The variables of the first observation that expr varies with, in ranks and integrals too."""
    found = set()
    for leaf in graph.leaves(expr):
        if isinstance(leaf, Variable):
            found.add(leaf)
        elif _has_own_row(leaf):
            found |= observed(leaf.node.body)
    return found


def at_other_row(expr: sp.Expr, variables: Mapping[sp.Symbol, sp.Symbol]) -> sp.Expr:
    """A function of the observation, without class-wise parts, at another row. Its constants stay as they are."""
    parts = filter(_has_own_row, graph.leaves(expr))
    moved = {part: replace(part.node, body=at_other_row(part.node.body, variables)).outputs[0] for part in parts}
    return expr.xreplace({**variables, **moved})
