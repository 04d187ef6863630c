"""The kinds of node and of symbol in a functional's graph, and what each varies with. See graph.py."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import sympy as sp

ONE = sp.S.One

Key = tuple[sp.Expr, ...]

# What an expression varies with: nothing (), the observation's class (its key), or the whole observation (None).
Scope = Key | None


class Variable(sp.Symbol):
    """A coordinate of the observation."""


class Label(sp.Symbol):
    """A class label written as text."""


class Unknown(sp.Symbol):
    """What a root solves for. It occurs only in that root's equations."""


class Index(sp.Symbol):
    """What a curve is a function of, and what an integral or a supremum runs over."""


@dataclass(frozen=True)
class Node:
    def expressions(self) -> list[sp.Expr]:
        held = [getattr(self, field.name) for field in fields(self)]
        flat = [item for value in held for item in (value if isinstance(value, tuple) else (value,))]
        return [item for item in flat if isinstance(item, sp.Expr)]

    def rewritten(self, rewrite: Callable[[sp.Expr], sp.Expr]) -> Node:
        def apply(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(apply, value))
            return rewrite(value) if isinstance(value, sp.Expr) else value

        return replace(self, **{field.name: apply(getattr(self, field.name)) for field in fields(self)})

    @cached_property
    def digest(self) -> str:
        # Names order the terms of every sum, so they must not depend on the process or on what was built before.
        held = [_spelling(getattr(self, field.name)) for field in fields(self)]
        return hashlib.sha1(repr([type(self).__name__, held]).encode()).hexdigest()[:20]

    @property
    def size(self) -> int:
        return 1

    @cached_property
    def scope(self) -> Scope:
        return getattr(self, "by", ())

    @cached_property
    def outputs(self) -> tuple[Part, ...]:
        return tuple(Part(self, index) for index in range(self.size))

    @cached_property
    def inputs(self) -> tuple[Part, ...]:
        return parts_in(*self.expressions())

    @property
    def binds(self) -> tuple[sp.Symbol, ...]:
        return ()

    @cached_property
    def free(self) -> frozenset[sp.Symbol]:
        """The indices and unknowns that it varies with. A node that has any is *open*, and has no value by itself."""
        return free(*self.expressions()) - set(self.binds)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True)
class Expectation(Node):
    """E[body | given], within the observation's own class of `by`. With copies in it, a V-statistic."""

    body: sp.Expr
    given: sp.Expr = ONE
    by: Key = ()


@dataclass(frozen=True)
class Share(Node):
    """The probability of the observation's own class."""

    by: Key


@dataclass(frozen=True)
class Projection(Node):
    """The expectation over the copy alone, a function of the observation. `cdf(g)` is the projection of 1{g′ ≤ g}."""

    body: sp.Expr

    @cached_property
    def scope(self) -> Scope:
        return None


@dataclass(frozen=True)
class Quantile(Node):
    """The least q with P(body ≤ q | given) ≥ level."""

    body: sp.Expr
    level: sp.Expr
    given: sp.Expr = ONE
    by: Key = ()


@dataclass(frozen=True)
class Root(Node):
    """The values of the unknowns at which E[equations | given] = 0.

    The last `inner` unknowns stand for expectations, each given explicitly by its equation and the earlier unknowns.
    """

    equations: tuple[sp.Expr, ...]
    unknowns: tuple[Unknown, ...]
    start: tuple[sp.Expr, ...] = ()
    given: sp.Expr = ONE
    by: Key = ()
    inner: int = 0

    @property
    def size(self) -> int:
        return len(self.unknowns)

    @property
    def binds(self) -> tuple[sp.Symbol, ...]:
        return self.unknowns

    @cached_property
    def solved(self) -> tuple[sp.Expr, ...]:
        """The equations with the root's own parts in place of the unknowns."""
        return tuple(at(equation, dict(zip(self.unknowns, self.outputs))) for equation in self.equations)


@dataclass(frozen=True)
class Optimum(Root):
    """The root of a gradient at which an objective is least.

    The entries of `objective` are averaged in turn, and `means` names their means. The last is the objective's value.
    `word` is argmin or argmax, whose objective is negated.
    """

    objective: tuple[sp.Expr, ...] = ()
    means: tuple[Unknown, ...] = ()
    is_likelihood: bool = False
    word: str = "argmin"

    @property
    def binds(self) -> tuple[sp.Symbol, ...]:
        return *self.unknowns, *self.means


@dataclass(frozen=True)
class Map(Node):
    """A function of other parts that is worth a name."""

    body: sp.Expr

    @cached_property
    def scope(self) -> Scope:
        return scope(self.body)


@dataclass(frozen=True)
class MatrixMap(Node):
    """sqrtm, inv, chol, det, eigvals or eigvecs of a square matrix. Entries and outputs are listed by rows."""

    kind: str
    entries: tuple[sp.Expr, ...]

    @property
    def order(self) -> int:
        return round(len(self.entries) ** 0.5)

    @property
    def size(self) -> int:
        return {"det": 1, "eigvals": self.order}.get(self.kind, len(self.entries))

    @cached_property
    def scope(self) -> Scope:
        return scope(*self.entries)


@dataclass(frozen=True)
class OverIndex(Node):
    """Something made of the values that `body` takes as the index runs."""

    body: sp.Expr
    index: Index

    @property
    def binds(self) -> tuple[sp.Symbol, ...]:
        return (self.index,)


@dataclass(frozen=True)
class Integral(OverIndex):
    """∫ body d(index). In an influence function the body varies with the observation."""

    low: sp.Expr
    high: sp.Expr

    @cached_property
    def scope(self) -> Scope:
        return scope(self.body)


@dataclass(frozen=True)
class Supremum(OverIndex):
    """The largest value of the body, and the place where it is reached."""

    low: sp.Expr
    high: sp.Expr

    @property
    def size(self) -> int:
        return 2

    @cached_property
    def solved(self) -> tuple[sp.Expr]:
        """The body at that place."""
        return (at(self.body, {self.index: self.outputs[1]}),)


@dataclass(frozen=True)
class Curve(OverIndex):
    """The body at each of the places. It only lets samples be evaluated at all of them in one pass."""

    places: tuple[sp.Expr, ...]

    @property
    def size(self) -> int:
        return len(self.places)


NODES = (Expectation, Share, Projection, Quantile, Root, Map, MatrixMap, Integral, Supremum)


class Part(sp.Symbol):
    """One output of a node."""

    node: Any
    index: int

    def __new__(cls, node: Node, index: int = 0) -> Part:
        part = sp.Symbol.__xnew__(cls, f"{node.digest}_{index}")
        part.node, part.index = node, index
        return part

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Part, (self.node, self.index)

    # The printers import this module, so a part can reach them only when it is asked to print.
    def _sympystr(self, printer: Any) -> str:
        from theorycheck.language.spelling import describe

        return describe(self)

    def _latex(self, printer: Any) -> str:
        from theorycheck.language.typesetting import escape_latex

        return rf"\texttt{{{escape_latex(str(self))}}}"


class Copy(sp.Symbol):
    """A variable, or a part that varies with the observation, at the second observation."""

    original: sp.Symbol

    def __new__(cls, original: sp.Symbol) -> Copy:
        copied = sp.Symbol.__xnew__(cls, f"{type(original).__name__}:{original.name}'")
        copied.original = original
        return copied

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Copy, (self.original,)

    def _sympystr(self, printer: Any) -> str:
        return f"copy({printer._print(self.original)})"


def _spelling(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_spelling(item) for item in value]
    if isinstance(value, sp.Symbol):
        return type(value).__name__, value.name
    if isinstance(value, sp.Basic) and value.args:
        return type(value).__name__, _spelling(value.args)
    return (value.p, value.q) if isinstance(value, sp.Rational) else str(value)


@lru_cache(maxsize=100_000)
def leaves(expr: sp.Expr) -> frozenset[sp.Symbol]:
    """The symbols in expr, not looking inside parts."""
    if isinstance(expr, sp.Symbol):
        return frozenset([expr])
    return frozenset().union(*map(leaves, expr.args))


def by_name(symbols: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(sorted(set(symbols), key=lambda symbol: (symbol.name, type(symbol).__name__)))


def uncopied(leaf: sp.Symbol) -> sp.Symbol:
    return leaf.original if isinstance(leaf, Copy) else leaf


@lru_cache(maxsize=100_000)
def parts_in(*exprs: sp.Expr) -> tuple[Part, ...]:
    found = (uncopied(leaf) for expr in exprs for leaf in leaves(expr))
    return by_name(leaf for leaf in found if isinstance(leaf, Part))


def leaf_scope(leaf: sp.Symbol) -> Scope:
    if isinstance(leaf, Part):
        return leaf.node.scope
    return None if isinstance(leaf, Variable | Copy) else ()


@lru_cache(maxsize=100_000)
def scope(*exprs: sp.Expr) -> Scope:
    scopes = {leaf_scope(leaf) for expr in exprs for leaf in leaves(expr)} - {()}
    return () if not scopes else scopes.pop() if len(scopes) == 1 else None


@lru_cache(maxsize=100_000)
def free(*exprs: sp.Expr) -> frozenset[sp.Symbol]:
    """The indices and unknowns that the expressions vary with, at any depth."""
    own = (leaf for expr in exprs for leaf in leaves(expr) if isinstance(leaf, Index | Unknown))
    return frozenset(own).union(*(part.node.free for part in parts_in(*exprs)))


@lru_cache(maxsize=100_000)
def swap(expr: sp.Expr) -> sp.Expr:
    """Exchange the observation and its copy."""
    varying = (leaf for leaf in leaves(expr) if leaf_scope(leaf) != ())
    return expr.xreplace({leaf: leaf.original if isinstance(leaf, Copy) else Copy(leaf) for leaf in varying})


def at(expr: sp.Expr, values: Mapping[Any, sp.Expr]) -> sp.Expr:
    """expr with values for free indices and unknowns, and for any parts that are listed."""
    known = dict(values)

    def rewrite(item: sp.Expr) -> sp.Expr:
        for part in parts_in(item):
            node = part.node
            if part not in known and not node.free.isdisjoint(values):
                outer = {name: value for name, value in values.items() if not free(name) & set(node.binds)}
                new = node.rewritten(rewrite if len(outer) == len(values) else partial(at, values=outer))
                known.update({old: value for old, value in zip(node.outputs, new.outputs) if old not in known})
        present = (leaf for leaf in leaves(item) if uncopied(leaf) in known)
        changed = {leaf: swap(known[leaf.original]) if isinstance(leaf, Copy) else known[leaf] for leaf in present}
        return item.xreplace(changed) if changed else item

    return rewrite(expr)
