"""The compiled loops for ranks and for sums over pairs. Their arrays are laid out as in `kernels`."""

from __future__ import annotations

import numpy as np

from theorycheck.compiled import exact_kernel, kernel
from theorycheck.language.arithmetic import Array
from theorycheck.sampling.kernels import row_of, sum_between


@kernel
def add_scaled(out: Array, values: Array, factors: Array) -> None:
    for replicate in range(out.shape[0]):
        row, value, factor = out[replicate], row_of(values, replicate), row_of(factors, replicate)[0]
        for i in range(len(row)):
            row[i] += value[i] * factor


@exact_kernel
def count_below(outer: Array, inner: Array, limit: Array) -> Array:
    """How many of the sorted inner values have outer + inner ≤ limit."""
    result = np.empty((max(outer.shape[0], inner.shape[0], limit.shape[0]), outer.shape[1]), dtype=np.int64)
    for replicate in range(result.shape[0]):
        u, v, c = row_of(outer, replicate), row_of(inner, replicate), row_of(limit, replicate)[0]
        for i in range(len(u)):
            first, size = 0, len(v)
            while size > 1:
                half = size // 2
                first += half * (u[i] + v[np.uint64(first + half - 1)] <= c)
                size -= half
            result[replicate, i] = first + (u[i] + v[first] <= c)
    return result


@exact_kernel
def ranks(out: Array, weights: Array, order: Array, counts: Array) -> None:
    """out[i] = the share of the weight that the first counts[i] of `order` hold. The weights are whole numbers."""
    running = np.zeros(order.shape[1] + 1, dtype=np.int32)
    for replicate in range(out.shape[0]):
        weight, sequence, total = row_of(weights, replicate), row_of(order, replicate), 0
        for place in range(len(sequence)):
            total += weight[np.uint64(sequence[place])]
            running[place + 1] = total
        count, row = row_of(counts, replicate), out[replicate]
        for i in range(len(row)):
            row[i] = running[np.uint64(count[i])]
        for i in range(len(row)):
            row[i] /= total


@exact_kernel
def _cumulate(running: Array, value: Array, weight: Array, sequence: Array) -> None:
    total, finite = 0.0, np.isfinite(sum_between(value, 0, len(value)))
    for place in range(len(sequence)):
        j = np.uint64(sequence[place])
        total += weight[j] * (value[j] if finite or weight[j] != 0 else 0.0)
        running[place + 1] = total


@exact_kernel
def add_below(out: Array, left: Array, right: Array, weights: Array, order: Array, counts: Array) -> None:
    """out[i] += left[i]·Σ weight[j]·right[j], over the first counts[i] of the j in `order`."""
    running = np.zeros(order.shape[1] + 1)
    for replicate in range(out.shape[0]):
        _cumulate(running, row_of(right, replicate), row_of(weights, replicate), row_of(order, replicate))
        factor, count, row = row_of(left, replicate), row_of(counts, replicate), out[replicate]
        for i in range(len(row)):
            row[i] += factor[i] * running[np.uint64(count[i])]


@kernel
def sum_below(left: Array, right: Array, weights: Array, order: Array, counts: Array) -> Array:
    """The weighted sum over i of the same, for each resample of one sample."""
    result, running = np.empty((weights.shape[0], 1)), np.zeros(len(order) + 1)
    for replicate in range(weights.shape[0]):
        weight, total = weights[replicate], 0.0
        _cumulate(running, right, weight, order)
        for i in range(len(weight)):
            term = weight[i] * left[i] * running[np.uint64(counts[i])]
            total += term if weight[i] != 0 else 0.0
        result[replicate, 0] = total
    return result


@exact_kernel
def add_below_both(
    out: Array, left: Array, right: Array, weights: Array, order: Array, counts: Array, sweep: Array,
    second_order: Array, second_counts: Array,
) -> None:  # fmt: skip
    """The same over the j that are early in two orders at once, by a Fenwick tree. `sweep` sorts `counts`."""
    m = order.shape[1]
    tree, rank = np.empty(m + 1), np.empty(m, dtype=np.int64)
    for replicate in range(out.shape[0]):
        value, weight, sequence = row_of(right, replicate), row_of(weights, replicate), row_of(order, replicate)
        factor, count, second = row_of(left, replicate), row_of(counts, replicate), row_of(second_counts, replicate)
        if replicate < second_order.shape[0]:
            rank[second_order[replicate]] = np.arange(1, m + 1)
        tree[:], entered = 0.0, 0
        for i in row_of(sweep, replicate):
            while entered < count[i]:
                j = sequence[entered]
                node = rank[j] if weight[j] != 0 else m + 1
                while node <= m:
                    tree[np.uint64(node)] += weight[j] * value[j]
                    node += node & -node
                entered += 1
            node, total = second[i], 0.0
            while node > 0:
                total += tree[np.uint64(node)]
                node &= node - 1
            out[replicate, i] += factor[i] * total


@exact_kernel
def _pairs_up_to(u: Array, a: Array, v: Array, running: Array, limit: float) -> tuple[float, float, float]:
    """The weight of the pairs with u + v ≤ limit, the largest such sum, and the smallest sum beyond."""
    total, largest, smallest, i, j = 0.0, -np.inf, np.inf, 0, len(v) - 1
    while i < len(u) and j >= 0:
        pair = u[np.uint64(i)] + v[np.uint64(j)]
        inside = pair <= limit
        total += a[np.uint64(i)] * running[np.uint64(j + 1)] * inside
        largest, smallest = max(largest, pair if inside else -np.inf), min(smallest, np.inf if inside else pair)
        i, j = i + inside, j - 1 + inside
    return total, largest, smallest


@exact_kernel
def select_pair(
    outer: Array, outer_weights: Array, inner: Array, inner_weights: Array, folded: bool, targets: Array
) -> Array:
    """Order statistics of u + v, or of |u + v| if folded, over all pairs. Both sides come sorted."""
    result = np.full(targets.shape, np.nan)
    for replicate in range(targets.shape[0]):
        a, b = row_of(outer_weights, replicate), row_of(inner_weights, replicate)
        u, v = row_of(outer, replicate)[a != 0], row_of(inner, replicate)[b != 0]
        a, running = a[a != 0], np.zeros(len(v) + 1)
        running[1:] = np.cumsum(b[b != 0])
        if not (len(u) and len(v) and np.isfinite(u.sum() + v.sum() + a.sum() + running[-1])):
            continue
        for t in range(targets.shape[1]):
            low, high = u[0] + v[0], u[-1] + v[-1]
            if folded:
                low, high = 0.0, max(-low, high)
            target, under, over, last, turn = targets[replicate, t], 0.0, a.sum() * running[-1], 0, 0
            # The answer lies in [low, high]; each pass moves one end onto a sum that occurs.
            while low < high and target == target:
                share = (target - under) / (over - under) if turn < 2 else 0.5
                limit = low + (high - low) * min(max(share, 0.01), 0.99)
                limit = limit if limit < high else low
                total, largest, smallest = _pairs_up_to(u, a, v, running, limit)
                if folded:
                    cut, before, after = _pairs_up_to(u, a, v, running, np.nextafter(-limit, -np.inf))
                    total, largest, smallest = total - cut, max(largest, -after), min(smallest, -before)
                side = 1 if total >= target else -1
                if side > 0:
                    high, over = largest, total
                else:
                    low, under = smallest, total
                turn, last = turn + 1 if side == last else 0, side
            result[replicate, t] = high if target == target else np.nan
    return result
