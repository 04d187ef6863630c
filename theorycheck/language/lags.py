"""Lagged variables. lag(X, k) is a variable of its own, whose name says where it comes from."""

from __future__ import annotations

import re
from collections.abc import Mapping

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


def observed(expr: sp.Expr) -> set[sp.Symbol]:
    """The variables of the first observation that expr varies with, ranks included."""
    found = set()
    for leaf in graph.leaves(expr):
        if isinstance(leaf, Variable):
            found.add(leaf)
        elif isinstance(leaf, graph.Part) and isinstance(leaf.node, graph.Projection):
            found |= observed(leaf.node.body)
    return found


def at_other_row(expr: sp.Expr, variables: Mapping[sp.Symbol, sp.Symbol]) -> sp.Expr:
    """A function of the observation, without class-wise parts, at another row. Its constants stay as they are."""
    ranks = (leaf for leaf in graph.leaves(expr) if isinstance(getattr(leaf, "node", None), graph.Projection))
    moved = {rank: graph.Projection(at_other_row(rank.node.body, variables)).outputs[0] for rank in ranks}
    return expr.xreplace({**variables, **moved})
