"""A part that is class-wise in continuous variables is a function of them, such as a regression function.

It is computed where it is needed, under the law of the other variables given those. Where a variable of the key has
parents, its density given them weights that law, by Bayes's rule.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from theorycheck import limits
from theorycheck.errors import InputError
from theorycheck.language import graph, matrices, spelling
from theorycheck.language.arithmetic import Array
from theorycheck.language.graph import Key
from theorycheck.laws import Definition, Draw, Law
from theorycheck.laws.families import CONTINUOUS, FAMILIES, Discrete
from theorycheck.quadrature import indices
from theorycheck.quadrature.points import Points

if TYPE_CHECKING:
    from theorycheck.quadrature.population import Population


@lru_cache(maxsize=1024)
def is_continuous(key: Key, law: Law) -> bool:
    """Whether some column of the key takes a new value in nearly every row."""
    variables = graph.symbols_of(graph.Variable, *key)
    if graph.parts_in(*key) or not law.marginal(variables, through_discrete=False).continuous:
        return False
    drawn = Points({}, lambda *_: np.zeros(()), law.marginal(variables).spread(256))
    with np.errstate(all="ignore"):
        return any(len(np.unique(drawn.value(column))) > 2 * limits.LAW_CLASSES for column in key)


def continuous_keys(exprs: Any, law: Law) -> list[Key]:
    keys = (node.scope for node in graph.nodes(*exprs) if node.scope)
    return [key for key in dict.fromkeys(keys) if is_continuous(key, law)]


def require_supported(node: Any, law: Law) -> None:
    key, name = node.scope, spelling.describe(node.outputs[0])
    listed = ", ".join(map(str, key))
    if not isinstance(node, graph.Expectation | graph.Quantile | graph.Map | graph.MatrixMap) or graph.has_copy(
        *node.expressions()
    ):
        raise InputError(
            f"Under this law {listed} is continuous, so only means, quantiles and functions of them can be taken by "
            f"it, and {name} is none. Use a discrete variable, or a condition such as by=X > 0."
        )
    if not all(isinstance(column, graph.Variable) for column in key):
        raise InputError(f"To condition on {listed}, give it a line of the law, as in W = X^2, and write by=W.")
    if len(law.marginal(key, through_discrete=False).continuous) > limits.COVARIATES:
        raise InputError(f"by= takes up to {limits.COVARIATES} continuous variables under a law. Leave some out.")
    if law.design in ("clusters", "series"):
        raise InputError(f"by= with the continuous {listed} needs independent rows, not clusters or a series.")


@cache
def _likelihood(name: str) -> Discrete:
    def mass(xp: Any, sf: Any, one: Any, x: Array, *arguments: Array) -> Array:
        if name not in CONTINUOUS:
            return FAMILIES[name].mass(xp, sf, x, *arguments)
        standard, (low, high) = (x - arguments[0]) / arguments[1], map(float, CONTINUOUS[name].support)
        density = CONTINUOUS[name].density_at(standard, *arguments[2:]) / arguments[1]
        return np.where((standard >= low) & (standard <= high), density, 0.0)

    return Discrete((), "", lambda *_: True, mass, lambda *_: np.ones(1), lambda *_: np.ones(1))


@dataclass(frozen=True)
class _Observed(Draw):
    """A line with one value, whose mass is the likelihood of a variable of the key."""

    @property
    def family(self) -> Any:
        return _likelihood(self.name)

    @property
    def continuous(self) -> bool:
        return False

    def at_score(self, columns: Any, score: Array) -> Array:
        return np.ones(len(score))


@lru_cache(maxsize=1024)
def _given(law: Law, key: Key, needed: frozenset[sp.Symbol]) -> tuple[Law, sp.Expr]:
    """The law of the other variables, and a factor of 1 that brings the key's likelihood into an integrand."""
    others = Law(tuple(line for line in law.lines if line.variable not in key))
    lines, ones, drawn = list(others.lines), [], set(others.marginal(needed).variables)
    pending = [line for line in law.lines if line.variable in key]
    while informative := [
        line for line in pending if drawn & set(others.marginal(graph.leaves(sp.Tuple(*line.arguments))).variables)
    ]:
        line = informative[0]
        if isinstance(line, Definition):
            raise InputError(
                f"{line.variable} is computed from variables that the functional also depends on in other ways, so the "
                f"law given {line.variable} is not known. Draw it with ~, as in {line.variable} ~ normal(U, 1)."
            )
        ones.append(graph.Variable(f"observed#{line.variable.name}"))
        lines.append(
            _Observed(ones[-1], line.name, (line.variable, *(line.standardised if line.continuous else line.arguments)))
        )
        drawn |= set(others.marginal(graph.leaves(sp.Tuple(*line.arguments))).variables)
        pending.remove(line)
    return Law(tuple(lines)), sp.Mul(*ones)


def _at(population: Population, node: Any, context: dict[sp.Symbol, Array]) -> list[Array]:
    """The node's outputs, for each row of values of its key."""
    own = [part for part in node.inputs if part.node.scope and set(part.node.scope) <= set(node.scope)]
    context = {**context, **dict(zip(own, population.at(own, context).T if own else ()))}
    defined: Array = np.all([np.isfinite(column) for column in context.values()], axis=0)
    if not defined.any():
        return [np.full(len(defined), np.nan)] * node.size  # As a conditional quantile is, far out in a tail.
    if isinstance(node, graph.Map):
        return list(population.at([node.body], context).T)
    if isinstance(node, graph.MatrixMap):
        return matrices.apply(node.kind, list(population.at(node.entries, context).T))
    needed = frozenset(
        graph.symbols_of(
            graph.Variable, *(e.xreplace(dict.fromkeys(node.inputs, graph.ONE)) for e in node.expressions())
        )
    )
    needed |= {
        v
        for part in node.inputs
        if part not in own and part.node.scope != ()
        for v in graph.symbols_of(graph.Variable, part)
    }
    law, one = _given(population.law, node.scope, needed)
    given = copy.copy(population)
    given.law, given.outside = law, population.outside  # type: ignore[method-assign]
    given.forget_rules()
    nested = len(population.law.marginal(node.scope, through_discrete=False).continuous)
    total, mass = given.integrate([one * node.given * node.body, one * node.given], context, nested).T
    if isinstance(node, graph.Expectation):
        return [total / mass]
    return [indices.quantile(given, graph.Quantile(node.body, node.level, one * node.given), context, mass)]


def at_observations(population: Population, points: Points, leaf: sp.Symbol) -> Array:
    part = graph.uncopied(leaf)
    node, side = part.node, graph.swap if isinstance(leaf, graph.Copy) else sp.S
    # On a curve it is a function of the index too, and of the constants that vary with that.
    varying = [p for inner in graph.open_nodes(part) if inner.scope == () for p in inner.outputs if p in points.known]
    along = graph.by_name([*node.free, *varying])
    columns = np.broadcast_arrays(*map(points.value, [*map(side, node.scope), *along]))
    distinct, back = np.unique(np.stack([column.ravel() for column in columns], axis=1), axis=0, return_inverse=True)
    key = (node, *along, hash(distinct.tobytes()))
    if key not in population.regressions:
        if len(population.regressions) > 200:
            population.regressions.clear()
        population.regressions[key] = _at(population, node, dict(zip([*node.scope, *along], distinct.T)))
    return population.regressions[key][part.index][back.ravel()].reshape(columns[0].shape)
