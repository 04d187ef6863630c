"""The compiled loops. They know nothing of formulas, so a new formula compiles nothing.

Arrays have one row for each replicate, or a single row that all replicates share.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from theorycheck.language.arithmetic import Array


def kernel(function: Callable[..., Any]) -> Any:
    # Reassociation lets sums use vector instructions. NaN keeps its meaning.
    return numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc"})(function)


def exact_kernel(function: Callable[..., Any]) -> Any:
    """For loops whose comparisons must round exactly as NumPy's do."""
    return numba.njit(cache=True, nogil=True, error_model="numpy")(function)


def _high_word_definition(context: Any, first: Any, second: Any) -> Any:
    """The upper 64 bits of a 128-bit product."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return numba.uint64(numba.uint64, numba.uint64), generate


_high_word: Any = intrinsic(_high_word_definition)


@kernel
def row_of(array: Array, replicate: int) -> Array:
    return array[replicate if array.shape[0] > 1 else 0]


@kernel
def draw_counts(state: Array, bounds: Array, draws: Array, counts: Array) -> None:
    """Fill each row with how often each observation is drawn: `draws[s]` times from those in stratum s.

    The stream is NumPy's SFC64. One word gives four indices (two past 2¹⁴ rows) as its leading digits in base n, and
    words that would favour some digits are rejected, as in Lemire's method.
    """
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for replicate in range(counts.shape[0]):
        counts[replicate] = 0
        for stratum in range(len(draws)):
            row = counts[replicate, bounds[stratum] : bounds[stratum + 1]]
            n, left = np.uint64(len(row)), draws[stratum]
            digits = 4 if len(row) <= 2**14 else 2
            span = n * n * n * n if digits == 4 else n * n
            unfair = (np.uint64(0) - span) % span
            while left > 0:
                word = a + b + counter
                counter += np.uint64(1)
                a, b = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
                c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
                if word * span < unfair:
                    continue
                if digits == 4 and left >= 4:
                    for _ in range(4):
                        row[_high_word(word, n)] += 1
                        word *= n
                    left -= 4
                else:
                    for _ in range(min(digits, left)):
                        row[_high_word(word, n)] += 1
                        word *= n
                    left -= digits


@kernel
def moments(weights: Array, features: Array, bounds: Array) -> Array:
    """weights @ featuresᵀ within each run of rows: [feature, replicate, class]. Features must be finite."""
    result = np.empty((features.shape[0], weights.shape[0], len(bounds) - 1))
    buffer = np.empty(2048)
    result[:] = 0.0
    for replicate in range(weights.shape[0]):
        for k in range(len(bounds) - 1):
            for start in range(bounds[k], bounds[k + 1], len(buffer)):
                row = weights[replicate, start : min(start + len(buffer), bounds[k + 1])]
                for i in range(len(row)):
                    buffer[i] = row[i]
                for j in range(features.shape[0]):
                    feature, total = features[j, start : start + len(row)], 0.0
                    for i in range(len(row)):
                        total += buffer[i] * feature[i]
                    result[j, replicate, k] += total
    return result


@kernel
def class_sums(values: Array, weights: Array, codes: Array, classes: int, replicates: int) -> Array:
    """Σ weight·value in each class. A value of no weight counts for nothing, even if it is undefined."""
    result = np.zeros((replicates, classes))
    for replicate in range(replicates):
        value, weight, code = row_of(values, replicate), row_of(weights, replicate), row_of(codes, replicate)
        if classes == 1:
            total = 0.0
            for i in range(len(value)):
                total += weight[i] * value[i] if weight[i] != 0 else 0.0
            result[replicate, 0] = total
        elif classes <= 4:
            for k in range(classes):
                total = 0.0
                for i in range(len(value)):
                    total += weight[i] * value[i] if (weight[i] != 0) & (code[i] == k) else 0.0
                result[replicate, k] = total
        else:
            for i in range(len(value)):
                result[replicate, code[i]] += weight[i] * value[i] if weight[i] != 0 else 0.0
    return result


@kernel
def by_class(values: Array, codes: Array) -> Array:
    """Each observation's own class's value."""
    result = np.empty((max(values.shape[0], codes.shape[0]), codes.shape[1]))
    for replicate in range(result.shape[0]):
        value, code, out = row_of(values, replicate), row_of(codes, replicate), result[replicate]
        for i in range(len(code)):
            out[i] = value[np.uint32(code[i])]
    return result


@kernel
def _reach(weight: Array, start: int, target: float) -> int:
    """The first index from start at which the cumulated weight reaches the target."""
    total, i = 0.0, start
    while i + 64 < len(weight):
        block, part = 0.0, weight[i : i + 64]
        for j in range(64):
            block += part[j]
        if total + block >= target:
            break
        total, i = total + block, i + 64
    while i < len(weight) - 1 and total + weight[i] < target:
        total, i = total + weight[i], i + 1
    return i


@kernel
def select_sorted(weights: Array, targets: Array) -> Array:
    """For weights in the order of their values, where each cumulated-weight target is reached."""
    result = np.empty(targets.shape, dtype=np.int64)
    for replicate in range(targets.shape[0]):
        for t in range(targets.shape[1]):
            result[replicate, t] = _reach(row_of(weights, replicate), 0, targets[replicate, t])
    return result


@kernel
def _weight_between(weight: Array, start: int, stop: int) -> float:
    total, part = 0.0, weight[start:stop]
    for i in range(len(part)):
        total += part[i]
    return total


@kernel
def run_totals(weights: Array, bounds: Array) -> Array:
    """The weight of each run of rows."""
    result = np.empty((weights.shape[0], len(bounds) - 1))
    for replicate in range(weights.shape[0]):
        for k in range(len(bounds) - 1):
            result[replicate, k] = _weight_between(weights[replicate], bounds[k], bounds[k + 1])
    return result


@exact_kernel
def select_across_classes(
    weights: Array, values: Array, bounds: Array, slopes: Array, shifts: Array, targets: Array
) -> Array:
    """The same for slope·value + shift, with positive slopes and values sorted within each class."""
    result, classes = np.empty(targets.shape, dtype=np.int64), len(bounds) - 1
    low, high, cut = np.empty(classes, np.int64), np.empty(classes, np.int64), np.empty(classes, np.int64)
    for replicate in range(targets.shape[0]):
        weight, slope, shift = row_of(weights, replicate), row_of(slopes, replicate), row_of(shifts, replicate)
        for t in range(targets.shape[1]):
            low[:], high[:], below, found = bounds[:-1], bounds[1:], 0.0, 0
            while True:
                widest = 0
                for k in range(classes):
                    if high[k] - low[k] > high[widest] - low[widest]:
                        widest = k
                if high[widest] == low[widest]:
                    break
                pivot = (low[widest] + high[widest]) // 2
                level, reached = slope[widest] * values[pivot] + shift[widest], below
                for k in range(classes):
                    first, last = (pivot + 1, pivot + 1) if k == widest else (low[k], high[k])
                    while first < last:
                        middle = (first + last) // 2
                        if slope[k] * values[middle] + shift[k] <= level:
                            first = middle + 1
                        else:
                            last = middle
                    cut[k] = first
                    reached += _weight_between(weight, low[k], first)
                if reached >= targets[replicate, t]:
                    found, cut[widest] = pivot, pivot
                    high[:] = cut
                else:
                    low[:], below = cut, reached
            result[replicate, t] = found
    return result


@kernel
def _weights_around(value: Array, weight: Array, low: float, high: float) -> tuple[float, float]:
    """The weight below low, and up to high. Both are NaN if a value that has weight is not finite."""
    below, through, check = 0.0, 0.0, 0.0
    for i in range(len(value)):
        mass = np.float64(weight[i])
        below += mass if value[i] < low else 0.0
        through += mass if value[i] <= high else 0.0
        check += mass if abs(value[i]) < np.inf else np.inf if mass != 0 else 0.0
    return (below, through) if check < np.inf else (np.nan, np.nan)


@kernel
def _keep(value: Array, weight: Array, low: float, high: float, kept: Array, mass: Array) -> int:
    """Copy the values in [low, high] that have weight, and count them."""
    count = np.uint64(0)
    for i in range(len(value)):
        kept[count], mass[count] = value[i], weight[i]
        count += np.uint64((value[i] >= low) & (value[i] <= high) & (weight[i] != 0))
    return int(count)


@kernel
def select(values: Array, weights: Array, targets: Array) -> Array:
    """The least value at which the cumulated weight reaches each target; NaN if a value with weight is not finite.

    Replicates resemble one another, so the search begins in a window around the answers found so far.
    """
    result, buffers = np.full(targets.shape, np.nan), np.empty((4, values.shape[1] + 1))
    for t in range(targets.shape[1]):
        least, most, turn = np.inf, -np.inf, np.uint64(0)
        for replicate in range(targets.shape[0]):
            value, weight, target = row_of(values, replicate), row_of(weights, replicate), targets[replicate, t]
            below, through = _weights_around(value, weight, least, most)
            if not (below >= 0 and target > 0):
                continue
            if least > most:
                low, high = -np.inf, np.inf
            elif target <= below:
                low, high = -np.inf, least
            else:
                low, high, target = least, most if target <= through else np.inf, target - below
            size, side = _keep(value, weight, low, high, buffers[0], buffers[1]), 0
            while size > 0:
                kept, mass = buffers[side, :size], buffers[side + 1, :size]
                turn = turn * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                a, b, c = kept[0], kept[_high_word(turn, np.uint64(size))], kept[size - 1]
                pivot = result[replicate, t] = max(min(a, b), min(max(a, b), c))
                below, through = _weights_around(kept, mass, pivot, pivot)
                if below < target <= through:
                    break
                if target > through:
                    low, target = np.nextafter(pivot, np.inf), target - through
                else:
                    high = np.nextafter(pivot, -np.inf)
                side = 2 - side
                size = _keep(kept, mass, low, high, buffers[side], buffers[side + 1])
            if result[replicate, t] == result[replicate, t]:
                least, most = min(least, result[replicate, t]), max(most, result[replicate, t])
    return result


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
def add_below(out: Array, left: Array, right: Array, weights: Array, order: Array, counts: Array) -> None:
    """out[i] += left[i]·Σ weight[j]·right[j], over the first counts[i] of the j in `order`."""
    running, finite = np.zeros(order.shape[1] + 1), np.isfinite(right).all()
    counting = weights.itemsize == 1 and (right == 1).all()
    for replicate in range(out.shape[0]):
        value, weight, sequence = row_of(right, replicate), row_of(weights, replicate), row_of(order, replicate)
        total, whole = 0.0, np.int64(0)
        if counting:
            # Each sum waits for the one before, and whole numbers add four times as fast.
            for place in range(len(sequence)):
                whole += np.int64(weight[np.uint64(sequence[place])])
                running[place + 1] = whole
        else:
            for place in range(len(sequence)):
                j = np.uint64(sequence[place])
                total += weight[j] * (value[j] if finite or weight[j] != 0 else 0.0)
                running[place + 1] = total
        factor, count, row = row_of(left, replicate), row_of(counts, replicate), out[replicate]
        for i in range(len(row)):
            row[i] += factor[i] * running[np.uint64(count[i])]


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
