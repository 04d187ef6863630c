"""Once a law says what the classes are, each class-wise part becomes one ordinary part for each class."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from theorycheck import limits
from theorycheck.errors import InputError
from theorycheck.language import functionals, graph
from theorycheck.language.graph import Key
from theorycheck.language.operators import Equal
from theorycheck.laws import Law
from theorycheck.quadrature import conditioning, ranks
from theorycheck.quadrature.population import Population

Classes = Callable[[Key], Sequence[tuple[sp.Rational, ...]] | None]


@lru_cache(maxsize=256)
def classes_of(key: Key, law: Law) -> list[tuple[sp.Rational, ...]]:
    rule = Population(law, 0).rule(key)
    with np.errstate(all="ignore"):
        columns = np.stack([np.broadcast_to(rule.points.value(item), rule.weights.shape) for item in key], axis=1)
    distinct, which = np.unique(columns, axis=0, return_inverse=True)
    present = distinct[np.bincount(which.ravel(), rule.weights) > 1e-14]
    if len(present) > limits.LAW_CLASSES or not np.isfinite(present).all():
        raise InputError(
            f"Under this law {', '.join(map(str, key))} takes more than {limits.LAW_CLASSES} values, so it cannot "
            "define classes. Use a discrete variable, or a condition such as by=X > 0."
        )
    return [tuple(map(sp.Rational, row)) for row in present.tolist()]


@lru_cache(maxsize=256)
def _atoms_of(key: Key, law: Law) -> list[tuple[sp.Rational, ...]]:
    found = ranks.atoms(Population(law, 0), key)
    if len(found) > limits.LAW_CLASSES:
        raise InputError(
            f"Under this law {', '.join(map(str, key))} has more than {limits.LAW_CLASSES} atoms, too many to follow "
            "its ties. Use a law with fewer, or a continuous one."
        )
    return [tuple(map(sp.Rational, row)) for row in found.tolist()]


def _in_class(expr: sp.Expr, key: Key, values: Key) -> sp.Expr:
    """expr for an observation of this class. The key 1 − 1{X ≤ 0} also decides 1{X ≤ 0}."""
    known = dict(zip(key, values)) | {1 - column: 1 - value for column, value in zip(key, values)}
    return sp.S(expr.xreplace(known))


def specialise(exprs: Iterable[sp.Expr], law: Law) -> tuple[sp.Expr, ...]:
    """Parts that are class-wise in a continuous variable stay as they are."""
    exprs = tuple(exprs)
    if all(
        node.scope == () and not graph.has_copy(*node.expressions()) for node in graph.nodes(*exprs)
    ) and not graph.has_copy(*exprs):
        return exprs
    kept = conditioning.continuous_keys(exprs, law)
    for node in (node for node in graph.nodes(*exprs) if node.scope in kept):
        conditioning.require_supported(node, law)

    def ties(key: Key) -> list[tuple[sp.Rational, ...]]:
        is_discrete = not law.marginal(graph.symbols_of(graph.Variable, *key), False).continuous
        return (classes_of if is_discrete else _atoms_of)(key, law)

    return class_by_class(exprs, lambda key: None if key in kept else classes_of(key, law), ties)


def class_by_class(exprs: Sequence[sp.Expr], classes: Classes, ties: Classes) -> tuple[sp.Expr, ...]:
    """`classes` lists a key's values, and `ties` those on which two rows can agree. None leaves that key alone."""
    table: dict[sp.Symbol, sp.Expr] = {}
    by_class: dict[sp.Symbol, list[sp.Expr]] = {}

    def indicators(key: Key) -> list[sp.Expr]:
        return [sp.Mul(*map(Equal, key, values)) for values in classes(key) or ()]

    def gated(product: sp.Expr) -> sp.Expr:
        """A factor that is 0 in a class by construction rules that class out, as a false condition would.

        In E[1{Z = 1} | Z]/μ(Z), the value of μ in class 0 then does not matter, even if it is 0.
        """
        gates = []
        for factor in product.args:
            if (key := graph.scope(factor)) and any(0 in by_class.get(leaf, ()) for leaf in graph.leaves(factor)):
                gates += [1 - one for i, one in enumerate(indicators(key)) if rewrite(factor, key, i) == 0]
        return sp.Mul(*gates, product)

    def rewrite(expr: sp.Expr, key: graph.Scope = (), number: int = 0) -> sp.Expr:
        if not key and any(0 in values for values in by_class.values()):
            expr = expr.replace(lambda item: item.is_Mul, gated)
        changes = {}
        for leaf in graph.leaves(expr):
            if leaf in by_class and leaf.node.scope == key:
                changes[leaf] = by_class[leaf][number]
            elif graph.uncopied(leaf) in table:
                new = table[graph.uncopied(leaf)]
                changes[leaf] = graph.swap(new) if isinstance(leaf, graph.Copy) else new
        return expr.xreplace(changes)

    def within_class(node: graph.Node, indicator: sp.Expr, values: Key) -> tuple[sp.Expr, ...]:
        if isinstance(node, graph.Share):
            return graph.Expectation(indicator).outputs
        if isinstance(node, graph.Expectation) and _in_class(node.body, node.by, values) == 0:
            return (sp.S.Zero,)
        if isinstance(node, graph.Expectation | graph.Quantile | graph.Root):
            return replace(node, given=node.given * indicator, by=()).outputs
        return node.outputs

    for node in graph.nodes(*exprs):
        if node.scope and (listed := classes(node.scope)) is not None:
            found = indicators(node.scope)
            versions = [
                within_class(node.rewritten(lambda e, k=node.scope, i=i: rewrite(e, k, i)), indicator, values)
                for i, (indicator, values) in enumerate(zip(found, listed))
            ]
            for part, values in zip(node.outputs, zip(*versions)):
                by_class[part] = list(values)
                table[part] = sp.Add(*(indicator * value for indicator, value in zip(found, values)))
        elif isinstance(node, graph.Projection):
            body = rewrite(node.body)
            matches = [f for f in sp.Mul.make_args(body) if isinstance(f, Equal) and f.args[0] == graph.swap(f.args[1])]
            key = functionals.class_key([side for f in matches for side in f.args if not graph.has_copy(side)])
            rest = body.xreplace(dict.fromkeys(matches, graph.ONE))
            if key and not graph.parts_in(*key) and (atoms := ties(key)) is not None:
                tied = [sp.Mul(*map(Equal, key, values)) for values in atoms]
                table[node.outputs[0]] = sp.Add(*(tie * functionals.projection(rest * graph.swap(tie)) for tie in tied))
            else:
                table[node.outputs[0]] = functionals.projection(body)
        else:
            table.update(zip(node.outputs, node.rewritten(rewrite).outputs))
    return tuple(map(rewrite, exprs))
