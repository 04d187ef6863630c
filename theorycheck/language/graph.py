"""The graph of a functional.

A functional is a SymPy expression whose leaves are variables, parameters and *parts*. A part is a symbol that stands
for one output of a node (an expectation, a root or a smooth map), and the node holds further such expressions. SymPy
sees a part as an opaque symbol, so nesting never expands, and equal nodes are one part however they were written.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import sympy as sp

from theorycheck.language.nodes import (
    NODES,
    ONE,
    Copy,
    Curve,
    Expectation,
    Index,
    Integral,
    Key,
    Label,
    Map,
    MatrixMap,
    Node,
    Optimum,
    OverIndex,
    Part,
    Projection,
    Quantile,
    Root,
    Scope,
    Share,
    Supremum,
    Unknown,
    Variable,
    at,
    by_name,
    free,
    leaf_scope,
    leaves,
    parts_in,
    scope,
    swap,
    uncopied,
)

# The rest of the package reaches the nodes through this module.
__all__ = [
    "ONE", "Key", "Scope", "Variable", "Label", "Unknown", "Index", "Node", "Expectation", "Share", "Projection",
    "Quantile", "Root", "Optimum", "Map", "MatrixMap", "OverIndex", "Integral", "Supremum", "Curve", "NODES", "Part",
    "Copy", "leaves", "by_name", "uncopied", "parts_in", "leaf_scope", "scope", "free", "at", "swap",
]  # fmt: skip


def is_random(expr: sp.Expr) -> bool:
    return scope(expr) != ()


@lru_cache(maxsize=100_000)
def has_copy(*exprs: sp.Expr) -> bool:
    return any(isinstance(leaf, Copy) for expr in exprs for leaf in leaves(expr))


def has_observation(expr: sp.Expr) -> bool:
    """Whether expr varies with the first observation."""
    return any(leaf_scope(leaf) != () and not isinstance(leaf, Copy) for leaf in leaves(expr))


@lru_cache(maxsize=10_000)
def nodes(*exprs: sp.Expr) -> tuple[Any, ...]:
    """Every node that the expressions depend on, each after its inputs."""
    ordered: dict[str, Node] = {}
    stack = [(part.node, False) for part in reversed(parts_in(*exprs))]
    while stack:
        node, ready = stack.pop()
        if ready:
            ordered.setdefault(node.digest, node)
        elif node.digest not in ordered:
            stack.append((node, True))
            stack.extend((part.node, False) for part in reversed(node.inputs))
    return tuple(ordered.values())


@lru_cache(maxsize=10_000)
def closed_nodes(*exprs: sp.Expr) -> tuple[Any, ...]:
    """The nodes that have a value by themselves."""
    return tuple(node for node in nodes(*exprs) if not node.free)


def open_nodes(*exprs: sp.Expr) -> list[Any]:
    """The nodes that vary with what the expressions leave free, each after its inputs."""
    found = (inner for part in parts_in(*exprs) if part.node.free for inner in _open_beneath(part.node))
    return list(dict.fromkeys(found))


def _open_beneath(node: Node) -> list[Node]:
    return [*(inner for inner in open_nodes(*node.expressions()) if not inner.free & set(node.binds)), node]


def inner_nodes(node: Root | Supremum) -> list[Any]:
    """The nodes of its `solved` form that exist only once it is solved, each after its inputs."""
    return [inner for inner in nodes(*node.solved) if node in nodes(*inner.expressions())]


def all_expressions(*exprs: sp.Expr) -> list[sp.Expr]:
    """The expressions, and every expression held by a node beneath them."""
    return [*exprs, *(held for node in nodes(*exprs) for held in node.expressions())]


def has_pairs(*exprs: sp.Expr) -> bool:
    """Whether any node beneath the expressions mentions the copy."""
    return any(has_copy(*node.expressions()) for node in nodes(*exprs))


def all_solved(*exprs: sp.Expr) -> list[sp.Expr]:
    """Those that have a value: a root's equations are taken at the root, and a supremum's body at its place."""
    found = list(exprs)
    for node in closed_nodes(*exprs):
        if isinstance(node, Root | Supremum):
            found += [*node.solved, getattr(node, "given", ONE)]
            found += [held for inner in inner_nodes(node) if not inner.free for held in inner.expressions()]
        else:
            found += [held for held in node.expressions() if not free(held)]
    return found


def symbols_of(kind: type, *exprs: sp.Expr) -> tuple[Any, ...]:
    """The symbols of exactly this class at any depth. Parameters are plain `sympy.Symbol`."""
    found = (uncopied(leaf) for expr in all_expressions(*exprs) for leaf in leaves(expr))
    return by_name(leaf for leaf in found if type(leaf) is kind)


def transform(
    exprs: Iterable[sp.Expr],
    values: Mapping[sp.Expr, sp.Expr] | None = None,
    rebuild: Callable[[Any], Iterable[sp.Expr]] = lambda node: node.outputs,
) -> tuple[sp.Expr, ...]:
    """Rebuild the graph from the leaves up, with `values` substituted and each node replaced by `rebuild(node)`."""
    exprs = tuple(exprs)
    table = dict(values or {})

    def rewrite(expr: sp.Expr) -> sp.Expr:
        present = {leaf: table[uncopied(leaf)] for leaf in leaves(expr) if uncopied(leaf) in table}
        changed = {leaf: swap(new) if isinstance(leaf, Copy) else new for leaf, new in present.items()}
        return expr.xreplace(changed) if changed else expr

    for node in nodes(*exprs):
        for part, new in zip(node.outputs, rebuild(node.rewritten(rewrite))):
            if new != part:
                table.setdefault(part, new)
    return tuple(map(rewrite, exprs))


@lru_cache(maxsize=100_000)
def operators_in(expr: sp.Expr, kinds: tuple[type, ...]) -> tuple[sp.Expr, ...]:
    """The subexpressions of these classes, inner ones first, not looking inside parts."""
    found = [operator for argument in expr.args for operator in operators_in(argument, kinds)]
    return tuple(dict.fromkeys([*found, expr] if isinstance(expr, kinds) else found))


def independent_factor(expr: sp.Expr, varies: Callable[[sp.Expr], bool]) -> tuple[sp.Expr, sp.Expr]:
    """Split a product into the factors that do not vary and those that do."""
    factors = sp.Mul.make_args(expr)
    return sp.Mul(*(f for f in factors if not varies(f))), sp.Mul(*(f for f in factors if varies(f)))
