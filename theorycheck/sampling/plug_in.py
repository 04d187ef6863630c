"""One evaluation rule for each node, on a batch of weighted samples.

Below, wᵢ is the weight of row i, and G a condition.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, singledispatch
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.language import arithmetic, graph, matrices, spelling
from theorycheck.language.arithmetic import Array
from theorycheck.language.graph import Key
from theorycheck.language.operators import JUMPS, Equal, is_condition
from theorycheck.sampling import along, pairs, quantiles, vertices
from theorycheck.sampling.batch import Batch, filled
from theorycheck.solvers import optima
from theorycheck.solvers.equations import Equations, Solution, moving_operators

EMPTY = "an empty class or condition"
LEVEL = "a quantile level outside (0, 1)"
NO_ROOT = "no root found"
SINGULAR = "a singular or indefinite matrix"
NO_SPREAD = "a variance of zero"
UNDEFINED = "an undefined value (a division by zero, or a logarithm or root out of range)"

# The weight of a row in the class that a class-wise root is being found for.
_IN_CLASS = graph.Variable("class#")


@lru_cache(maxsize=4096)
def _times(given: sp.Expr, body: sp.Expr) -> sp.Expr:
    return given * body


def _totals(batch: Batch, exprs: Sequence[sp.Expr], key: Key, careful: bool = False) -> list[Array]:
    if not graph.has_copy(*exprs):
        return batch.totals(exprs, key, careful)
    return [pairs.total(batch, expr, key) for expr in exprs]


def _weight(batch: Batch, given: sp.Expr, key: Key = ()) -> Array:
    if given == 1:
        return batch.mass(key)
    weight = batch.cached(("weight", given, key), lambda: _totals(batch, [given], key)[0])
    if not key:
        batch.failures.append((EMPTY, weight[:, 0] == 0))
    return weight


@singledispatch
def rule(node: graph.Node, batch: Batch) -> list[Array]:
    raise NotImplementedError(f"The sampling route has no rule for {type(node).__name__}.")


@lru_cache(maxsize=4096)
def _mean_behind_variance(node: graph.Expectation) -> sp.Expr | None:
    name, arguments = spelling.recognise(node)
    return arguments[0] - node.body.base if name == "var" else None


@rule.register
def _expectation(node: graph.Expectation, batch: Batch) -> list[Array]:
    # θ = Σ wᵢ·Gᵢ·gᵢ / Σ wᵢ·Gᵢ. With a copy, both sums run over all pairs.
    weight = _weight(batch, node.given, node.by)
    value = _totals(batch, [_times(node.given, node.body)], node.by, careful=True)[0] / weight
    exactly = batch.scrutinised or batch.exact_means or node.outputs[0] in batch.compared
    if exactly and not (graph.has_copy(node.body, node.given) or is_condition(node.body)):
        # A second pass makes the mean of equal values that very value, so that X > mean(X) is false for them.
        batch.values[node.outputs[0]] = value
        value = value + batch.row_by_row([node.given * (node.body - node.outputs[0])], node.by)[0] / weight
    if (mean := _mean_behind_variance(node)) is not None:
        # Equal values differ from their computed mean by rounding; dividing by that "spread" would give nonsense.
        constant = value <= (2e-15 * batch.compact(mean)) ** 2
        value = np.where(constant, 0.0, value)
        batch.failures.append((NO_SPREAD, constant.any(axis=1)))
    return [value]


@rule.register
def _share(node: graph.Share, batch: Batch) -> list[Array]:
    # pₖ = Σ wᵢ·1{row i in class k} / Σ wᵢ.
    return [batch.mass(node.by) / batch.mass()]


@rule.register
def _projection(node: graph.Projection, batch: Batch) -> list[Array]:
    # rᵢ = Σⱼ wⱼ·k(xᵢ, xⱼ) / Σ wⱼ.
    return [pairs.project(batch, node.body)]


@rule.register
def _map(node: graph.Map, batch: Batch) -> list[Array]:
    return [vertices.combined(batch, node.body)]


@rule.register
def _matrix_map(node: graph.MatrixMap, batch: Batch) -> list[Array]:
    entries = [batch.compact(entry) for entry in node.entries]
    results = matrices.apply(node.kind, entries)
    if batch.scrutinised and node.kind == "inv" and matrices.condition(entries) > 1e10:
        batch.cautions.append(
            "A matrix that is inverted is nearly singular, so the results have few correct digits. "
            "Centre the variables, or leave out one that the others determine."
        )
    batch.failures.append((SINGULAR, (np.isnan(results[0]) & np.isfinite(sum(entries))).any(axis=1)))
    return results


@rule.register
def _integral(node: graph.Integral, batch: Batch) -> list[Array]:
    return [np.concatenate([along.integral(block, node, prepare) for block in batch.blocks()])]


@rule.register
def _supremum(node: graph.Supremum, batch: Batch) -> list[Array]:
    return list(map(np.concatenate, zip(*(along.supremum(block, node, prepare) for block in batch.blocks()))))


@rule.register
def _curve(node: graph.Curve, batch: Batch) -> list[Array]:
    places = np.array([list(map(arithmetic.constant, node.places))])
    return list(np.concatenate([along.curve(block, node, places, prepare) for block in batch.blocks()]).T[:, :, None])


def _class_by_class(batch: Batch, key: Key, evaluate: Callable[[Batch, int], list[Array]]) -> list[Array]:
    """Evaluate with all the weight outside one class removed from the first observation, for each class in turn."""
    codes, count = batch.codes(key)
    found = []
    for k in range(count):
        within = batch.view(slice(None))
        within.columns, within.original = {**batch.columns, _IN_CLASS: (codes == k).astype(float)}, None
        within.failures = []
        found.append(evaluate(within, k))
    return [np.hstack(column) for column in zip(*found)]


def _of_class(values: Array, k: int) -> Array:
    return values[:, k : k + 1] if values.shape[1] > 1 else values


@rule.register
def _quantile(node: graph.Quantile, batch: Batch) -> list[Array]:
    # The least q with Σ wᵢ·Gᵢ·1{gᵢ ≤ q} ≥ p·Σ wᵢ·Gᵢ.
    level, weight = batch.compact(node.level), _weight(batch, node.given, node.by)
    batch.failures.append((LEVEL, ((level <= 0) | (level >= 1)).any(axis=1)))
    if graph.has_copy(node.body, node.given):
        weight = weight * batch.mass()
        # A count of pairs was divided and multiplied again on the way here.
        weight = np.where(abs(weight - np.round(weight)) <= 1e-13 * weight, np.round(weight), weight)
    if not node.by:
        return [quantiles.quantile(batch, node.body, node.given, level, weight)]
    given = _times(node.given, _IN_CLASS)
    return _class_by_class(
        batch,
        node.by,
        lambda one, k: [quantiles.quantile(one, node.body, given, _of_class(level, k), _of_class(weight, k))],
    )


@lru_cache(maxsize=4096)
def _at_parts(node: graph.Root, given: sp.Expr, expr: sp.Expr) -> sp.Expr:
    """With parts for the unknowns, the moments of a linear equation can be taken about the original sample's root."""
    return given * (expr if node.by else graph.at(expr, dict(zip(node.unknowns, node.outputs))))


def _equations(node: graph.Root, batch: Batch, given: sp.Expr) -> Equations:
    weight = _weight(batch, given)
    has_projections = bool(graph.inner_nodes(node))
    parts = {} if node.by else dict(zip(node.unknowns, node.outputs))

    def average(exprs: Sequence[sp.Expr], rows: Array, values: Mapping[sp.Symbol, Array]) -> Array:
        everyone = len(rows) == batch.replicates > 1
        trial = batch.view(slice(None) if everyone else rows, {parts.get(s, s): v[:, None] for s, v in values.items()})
        summands = [_at_parts(node, given, expr) for expr in exprs]
        if has_projections:
            _evaluate(trial, _still_needed(trial, summands))
        return np.hstack(_totals(trial, summands, ())) / weight[rows]

    return Equations(node, average)


def _optimum(node: graph.Optimum, batch: Batch, given: sp.Expr, start: Array | None) -> Solution:
    """The first sample is searched from many starts, and the others from its optimum."""
    own = batch.view(slice(None))
    own.original = None
    search, finest = optima.Search(_equations(node, own, given)), 1e-11 if batch.replicates == 1 else 1e-6
    # A view of one sample, so that every start of the search reads the same rows.
    first = optima.Search(_equations(node, own.view(slice(0, 1)), given))
    best = first.lowest(None if start is None else start[:1, : first.size], finest)
    name = spelling.describe(node.outputs[0]).removesuffix("[0]")
    if batch.scrutinised and best.fault:
        batch.faults.append(f"On these data the objective of {name} {optima.REASONS[best.fault]}.")
    if batch.scrutinised and best.rival is not None:
        batch.rival_roots.append((name, best.solution.theta[0], best.rival))
    if batch.replicates == 1:
        return best.solution
    if not best.fault:
        return search.near(best.solution, batch.replicates, finest)
    # The first sample has no optimum, so the others get a plain search for a root of the gradient that is no higher.
    ones = np.ones((1, node.size))
    return search.near(
        Solution(ones if start is None else start[:1], ones, np.zeros(1, bool)), batch.replicates, finest
    )


def _solve(node: graph.Root, batch: Batch, given: sp.Expr, k: int = 0) -> list[Array]:
    weight, original = _weight(batch, given), batch.original
    equations, shape = _equations(node, batch, given), (batch.replicates, node.size)
    # A resample's root is sought next to the original sample's.
    near = None if original is None else original.roots.get(node)
    finest = 1e-11 if batch.replicates == 1 else 1e-6
    starts = [np.broadcast_to(_of_class(batch.compact(item), k), (shape[0], 1)) for item in node.start]
    start = np.hstack(starts) if starts else None
    if near is not None and isinstance(node, graph.Optimum) and node.size > 1 and moving_operators(node, JUMPS):
        found = optima.Search(equations).near(near, shape[0], finest)
    elif near is not None:
        found = equations.solve(
            np.repeat(near.theta, shape[0], axis=0), np.repeat(near.scale, shape[0], axis=0), finest
        )
    elif isinstance(node, graph.Optimum):
        found = _optimum(node, batch, given, start)
    elif start is not None:
        found = equations.solve(start, finest=finest)
    else:
        found = equations.solve_cold(shape[0], finest)
    vertices.settle(node, batch, given, found)
    batch.failures.append((NO_ROOT, np.isnan(found.theta[:, 0]) & (weight[:, 0] > 0)))
    batch.roots[node] = found
    if batch.scrutinised and np.isfinite(found.theta).all():
        name = spelling.describe(node.outputs[0])
        if found.flat[0]:
            which = "its lower end" if node.size == 1 else "a point inside it"
            batch.cautions.append(f"The equations of {name} hold on a whole stretch; the estimate is {which}.")
        elif (
            other := None if node.start or isinstance(node, graph.Optimum) else equations.other_root(found)
        ) is not None:
            batch.rival_roots.append((name, found.theta[0], other))
    return list(found.theta.T[:, :, None])


@rule.register
def _root(node: graph.Root, batch: Batch) -> list[Array]:
    # Σ wᵢ·Gᵢ·ψ(xᵢ, θ) = 0.
    if not node.by:
        return _solve(node, batch, node.given)
    found = _class_by_class(batch, node.by, lambda one, k: _solve(node, one, _times(node.given, _IN_CLASS), k))
    batch.failures.append((NO_ROOT, (np.isnan(found[0]) & (batch.mass(node.by) > 0)).any(axis=1)))
    return found


@lru_cache(maxsize=256)
def _sums_needed(exprs: tuple[sp.Expr, ...]) -> tuple[list[sp.Expr], list[Key]]:
    found = [node for node in graph.closed_nodes(*exprs) if isinstance(node, graph.Expectation)]
    bodies = [_times(node.given, node.body) for node in found]
    return [node.given for node in found] + bodies, [node.by for node in found] * 2


@lru_cache(maxsize=256)
def _compared(exprs: tuple[sp.Expr, ...]) -> frozenset[graph.Part]:
    """The parts on which the outcome of a comparison rests."""
    tests = graph.operators_in(sp.Tuple(*graph.all_expressions(*exprs)), (Equal, *JUMPS))
    found = set(graph.parts_in(*tests))
    for node in reversed(graph.nodes(*tests)):
        if isinstance(node, graph.Map) and node.outputs[0] in found:
            found.update(node.inputs)
    return frozenset(found)


def _still_needed(batch: Batch, exprs: Sequence[sp.Expr]) -> list[graph.Node]:
    """The nodes beneath the expressions, less those that only lie beneath parts whose values are given."""
    wanted, needed = {part.node.digest for part in graph.parts_in(*exprs)}, []
    for node in reversed(graph.nodes(*exprs)):
        if node.digest in wanted and not batch.has(node.outputs[0]):
            needed += [node] if all(map(batch.has, node.free)) else []
            # The law's parts beneath an integral whose rule is given have their values already.
            wanted.update(
                part.node.digest for part in node.inputs if not (part.node.free and node in batch.given_nodes)
            )
    return needed[::-1]


def prepare(batch: Batch, exprs: Sequence[sp.Expr]) -> None:
    """Give every part beneath the expressions its value."""
    with np.errstate(all="ignore"):
        batch.compared = _compared(tuple(exprs))
        batch.prefetch(*_sums_needed(tuple(exprs)))
        _evaluate(batch, _still_needed(batch, exprs))


def _evaluate(batch: Batch, needed: Sequence[Any]) -> None:
    plain = [n for n in needed if isinstance(n, graph.Expectation) and not n.by and not graph.has_copy(n.body, n.given)]
    for node in needed:
        if plain and node is plain[0]:
            ready = [other for other in plain if all(map(batch.has, other.inputs))]
            batch.sum_together([_times(other.given, other.body) for other in ready])
            plain = [other for other in plain if other not in ready]
        for part, value in zip(node.outputs, rule(node, batch)):
            batch.values[part] = value if node.scope is None else np.where(np.isinf(value), np.nan, value)


def unchecked(batch: Batch, outputs: Sequence[sp.Expr]) -> Array:
    """One row for each replicate, with every entry as the arithmetic leaves it."""
    prepare(batch, outputs)
    with np.errstate(all="ignore"):
        columns = [filled(vertices.combined(batch, expr), 1) for expr in outputs]
    return np.hstack([np.broadcast_to(column, (batch.replicates, 1)) for column in columns])


def evaluate(batch: Batch, outputs: Sequence[sp.Expr]) -> Array:
    """One row for each replicate. A replicate that fails is NaN throughout."""
    values = unchecked(batch, outputs)
    values[~np.isfinite(values).all(axis=1)] = np.nan
    return values


def at_observations(batch: Batch, exprs: Sequence[sp.Expr]) -> Array:
    """Functions of the observation, as [replicate, row, expression]."""
    prepare(batch, exprs)
    with np.errstate(all="ignore"):
        return np.stack([np.broadcast_to(batch.dense(expr), (batch.replicates, batch.n)) for expr in exprs], axis=2)


def failures(batch: Batch, values: Array) -> Counter[str]:
    """The failed replicates, each under the first cause that it met."""
    left, counts = np.isnan(values[:, 0]), Counter[str]()
    if left.any():
        for cause, affected in [*batch.failures, (UNDEFINED, left.copy())]:
            counts[cause] += int((left & affected).sum())
            left &= ~affected
    return +counts
