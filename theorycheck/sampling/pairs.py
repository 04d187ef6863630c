"""Sums and order statistics over all pairs of rows: by sorting where the structure allows, else in bounded blocks."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.language import arithmetic, graph
from theorycheck.language.arithmetic import Array
from theorycheck.language.graph import Key
from theorycheck.language.operators import is_gate
from theorycheck.sampling import kernels, pair_kernels
from theorycheck.sampling.batch import BLOCK, Batch, filled, rows_of
from theorycheck.sampling.factoring import Comparison, Term, pair_sum, pair_terms

_PAIRS_HELD = 2**21
# The most pairs that are summed one by one when sorting loses too many digits: for a lone sample, and for one of many.
_PAIRS_REDONE = (10**9, 10**7)
CANCELLED = "values of such different sizes that a sum over pairs loses its digits"


def _home(batch: Batch, *exprs: sp.Expr) -> Batch:
    """Where to keep what is computed from these expressions: with the original sample if no resample changes them."""
    return batch if graph.parts_in(*exprs) or graph.free(*exprs) else batch.source


def in_order(batch: Batch, expr: sp.Expr) -> tuple[Array, Array]:
    """The order of the rows by expr, and its values in that order."""

    def compute() -> tuple[Array, Array]:
        values = batch.dense(expr)
        order = np.argsort(values, axis=1)
        return order, np.take_along_axis(values, order, axis=1)

    return _home(batch, expr).cached(("sorted", expr), compute)


def _compare(batch: Batch, comparison: Comparison) -> tuple[Array, Array, Array | None]:
    """The copies in order, how many of them each observation's comparison holds for, and where it is undefined."""
    inner = batch.copies
    order, values = in_order(inner, comparison.inner)

    def compute() -> tuple[Array, Array]:
        outer, limit = batch.dense(comparison.outer), filled(batch.compact(comparison.limit), 1)
        return pair_kernels.count_below(outer, values, limit), np.isnan(outer + limit)

    home = batch if batch.reference else _home(batch, *comparison)
    counts, undefined = home.cached(("counts", comparison), compute)
    return order, counts, undefined if undefined.any() or np.isnan(values[:, -1]).any() else None


def project(batch: Batch, body: sp.Expr) -> Array:
    """The mean of body over the copy, at every observation."""
    result, start, terms = np.empty((batch.replicates, batch.n)), 0, pair_terms(body)
    weights = batch.copies.weights
    if (
        terms
        and len(terms) == 1
        and terms[0][:2] == (1, 1)
        and len(terms[0].comparisons) == 1
        and weights.itemsize == 1
    ):
        order, counts, undefined = _compare(batch, *terms[0].comparisons)
        if undefined is None:
            pair_kernels.ranks(result, weights, order, counts)
            return result
    result[:] = 0
    for block in batch.blocks():
        out, start = result[start : start + block.replicates], start + block.replicates
        for term in terms or ():
            _add_term(out, block, term)
        for replicate in range(block.replicates) if terms is None else _to_redo(out, block, terms):
            for rows, (values,), masses in _pair_blocks(block, replicate, [body]):
                out[replicate, rows] = np.einsum("ij,j->i", values, masses)
        out /= block.copies.mass()
    return result


def _size_of_terms(batch: Batch, terms: list[Term]) -> Array | None:
    """What rounding in the sum over all pairs is relative to. None if the terms are counts, or cannot cancel."""
    sides = [side.as_coeff_Mul()[1] for term in terms for side in term[:2]]
    if len(terms) < 2 or all(map(is_gate, sides)):
        return None

    def size(source: Batch, expr: sp.Expr) -> Array:
        return source.mass() if expr == 1 else source.sums(abs(source.dense(expr)), ())

    return sum((size(batch, t.left) * size(batch.copies, t.right) for t in terms), np.zeros((1, 1)))


def _whole_numbers(batch: Batch, terms: list[Term]) -> bool:
    inner = batch.copies
    sides = (values for term in terms for values in (batch.dense(term.left), inner.dense(term.right), inner.weights))
    return all((values % 1 == 0).all() for values in sides)


def _to_redo(sums: Array, batch: Batch, terms: list[Term]) -> Array:
    """The replicates whose terms cancel to under eight digits. Where that would take hours, under four is a failure."""
    if (size := _size_of_terms(batch, terms)) is None:
        return np.zeros(0, dtype=int)
    kept = (batch.sums(abs(sums), ()) / size)[:, 0]
    if (kept < 1e-8).any() and (size < 2**50).all() and _whole_numbers(batch, terms):
        return np.zeros(0, dtype=int)
    if batch.n * batch.copies.n <= _PAIRS_REDONE[not batch.scrutinised]:
        return np.flatnonzero(kept < 1e-8)
    sums[kept < 1e-12] = np.nan
    if (kept < 1e-12).any():
        batch.failures.append((CANCELLED, np.True_))
    return np.zeros(0, dtype=int)


def total(batch: Batch, body: sp.Expr, key: Key) -> Array:
    """The weighted sum of that projection within each class."""
    if not key and (found := _total_over_fixed_pairs(batch, body)) is not None:
        return found
    return np.concatenate([block.sums(project(block, body), key) for block in batch.blocks()])


def _total_over_fixed_pairs(batch: Batch, body: sp.Expr) -> Array | None:
    """If resampling changes only the weights of the pairs, no value need be stored for each row."""
    terms, original = pair_terms(body), batch.original
    if not terms or original is None or graph.parts_in(body) or any(len(term.comparisons) > 1 for term in terms):
        return None
    result = np.zeros((batch.replicates, 1))
    for term in terms:
        left, right = original.feature(term.left), original.feature(term.right)
        if not term.comparisons:
            result += batch.sums(left, ()) * batch.sums(right, ())
            continue
        order, counts, undefined = _compare(batch, *term.comparisons)
        if undefined is not None:
            return None
        result += pair_kernels.sum_below(left[0], right[0], batch.weights, order[0], counts[0])
    size = original.cached(("size", body), lambda: _size_of_terms(original, terms))
    if size is not None:
        scale = batch.mass() / original.mass()
        if (doubtful := np.flatnonzero(abs(result) < 1e-8 * size * scale**2)).size:
            some = batch.view(doubtful)
            result[doubtful] = some.sums(project(some, body), ()) * some.mass()
    return result / batch.mass()


@lru_cache(maxsize=4096)
def _listed(comparisons: frozenset[Comparison]) -> list[Comparison]:
    return sorted(comparisons, key=sp.default_sort_key)


def _add_term(out: Array, batch: Batch, term: Term) -> None:
    inner, comparisons = batch.copies, _listed(term.comparisons)
    left, right = batch.dense(term.left), inner.dense(term.right)
    found = [_compare(batch, comparison) for comparison in comparisons]
    for comparison, (_, _, undefined) in zip(comparisons, found):
        if undefined is not None:
            spoiled = inner.sums(filled(np.isnan(inner.dense(comparison.inner)) & (right != 0), inner.n), ())
            left = np.where((undefined & (left != 0)) | (spoiled > 0), np.nan, left)
    if not found:
        pair_kernels.add_scaled(out, left, inner.mass() if term.right == 1 else inner.sums(right, ()))
    elif len(found) == 1:
        pair_kernels.add_below(out, left, right, inner.weights, *found[0][:2])
    else:
        home = batch if batch.reference else _home(batch, *comparisons[0])
        sweep = home.cached(("sweep", comparisons[0]), lambda: np.argsort(found[0][1], axis=1))
        pair_kernels.add_below_both(out, left, right, inner.weights, *found[0][:2], sweep, *found[1][:2])


def _pair_blocks(batch: Batch, replicate: int, exprs: list[sp.Expr]) -> Iterator[tuple[slice, list[Array], Array]]:
    """The expressions on (some rows) × (every copy with weight), and those copies' weights."""
    one = batch.view(slice(replicate, replicate + 1))
    inner = one.copies
    present = np.flatnonzero(inner.weights[0])
    sides: dict[Any, Array] = {}
    for leaf in set().union(*map(graph.leaves, exprs)):
        sides[leaf] = inner.dense(leaf.original)[0, present] if isinstance(leaf, graph.Copy) else one.dense(leaf).T
    step = max(1, 2 * BLOCK // len(present))
    for start in range(0, batch.n, step):
        rows = slice(start, min(start + step, batch.n))
        here = {leaf: side[rows] if side.ndim == 2 else side for leaf, side in sides.items()}
        values = [arithmetic.evaluate(expr, here.__getitem__, here) for expr in exprs]
        shape = (rows.stop - start, len(present))
        yield rows, [np.broadcast_to(item, shape) for item in values], inner.weights[0, present].astype(float)


def order_statistics(batch: Batch, body: sp.Expr, given: sp.Expr, targets: Array) -> Array:
    """The least value of body at which the weight of the pairs that satisfy `given` reaches each target."""
    if (found := pair_sum(body, given)) is None:
        return np.array([[_by_narrowing(batch, i, body, given, t) for t in row] for i, row in enumerate(targets)])
    (outer, inner, limit), folded, weights = found
    results, start = [], 0
    for block in batch.blocks():
        sides = []
        for expr, weight in ((outer, weights.left), (inner, weights.right)):
            order, values = in_order(block, expr)
            masses = block.weights * block.dense(weight)
            sides += [values, filled(np.take_along_axis(masses, order, axis=1), block.n)]
        results.append(pair_kernels.select_pair(*sides, folded, targets[start : start + block.replicates]))
        start += block.replicates
    return np.concatenate(results) - batch.compact(limit)


def _by_narrowing(batch: Batch, replicate: int, body: sp.Expr, given: sp.Expr, target: float) -> float:
    """Narrow an open interval around the answer until the pairs inside it fit in memory."""
    own, low, high = rows_of(batch.weights, slice(replicate, replicate + 1))[0], -np.inf, np.inf

    def inside() -> Iterator[tuple[Array, Array]]:
        for rows, (values, condition), weights in _pair_blocks(batch, replicate, [body, given]):
            masses = condition * weights * own[rows, None]
            kept = (masses != 0) & ~(((values <= low) | (values >= high)) & np.isfinite(values))
            yield values[kept], masses[kept]

    while np.isfinite(target):
        held, stride, count = [], 1, 0
        for values, masses in inside():
            if not np.isfinite(values.sum() + masses.sum()):
                return np.nan
            held.append((values[::stride], masses[::stride]))
            count += len(held[-1][0])
            if count > _PAIRS_HELD:
                held, stride, count = [(v[::2].copy(), m[::2].copy()) for v, m in held], 2 * stride, count // 2
        values, masses = map(np.concatenate, zip(*held))
        if stride == 1:
            return float(kernels.select(values[None], masses[None], np.array([[target]]))[0, 0])
        pivots = np.unique(values[:: max(1, len(values) // 4096)])
        # Odd bins are the pivots themselves, so a heavily tied value ends the search.
        bins = np.zeros(2 * len(pivots) + 1)
        for values, masses in inside():
            place = np.searchsorted(pivots, values)
            bins += np.bincount(2 * place + (pivots[np.minimum(place, len(pivots) - 1)] == values), masses, len(bins))
        at = min(int(np.searchsorted(np.cumsum(bins), target)), len(bins) - 1)
        if at % 2:
            return float(pivots[at // 2])
        ends = [low, *pivots, high]
        low, high, target = ends[at // 2], ends[at // 2 + 1], target - bins[:at].sum()
    return np.nan
