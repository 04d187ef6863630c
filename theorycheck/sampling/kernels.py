"""The compiled loops. They know nothing of formulas, so a new formula compiles nothing.

Arrays have one row for each replicate, or a single row that all replicates share.
"""

from __future__ import annotations

import numpy as np

from theorycheck.compiled import exact_kernel, high_word, kernel
from theorycheck.language.arithmetic import Array


@kernel
def row_of(array: Array, replicate: int) -> Array:
    return array[replicate if array.shape[0] > 1 else 0]


@kernel
def moments(weights: Array, features: Array, bounds: Array) -> Array:
    """weights @ featuresᵀ within each run of rows: [feature, replicate, class]. Features must be finite.

    Loads are what takes the time, so each strip serves four replicates and two features at once. Where these run out,
    the last is repeated into spare entries of the result.
    """
    count, width = weights.shape[0], features.shape[0]
    result, strips = np.zeros((width + 1, count + 3, len(bounds) - 1)), np.empty((4, 512))
    a, b, c, d = strips[0], strips[1], strips[2], strips[3]
    for first in range(0, count, 4):
        for k in range(len(bounds) - 1):
            for start in range(bounds[k], bounds[k + 1], 512):
                size, at = min(512, bounds[k + 1] - start), np.uint64(start)
                for r in range(4):
                    replicate = min(first + r, count - 1)
                    for i in range(size):
                        strips[r, i] = weights[replicate, at + np.uint64(i)]
                for j in range(0, width, 2):
                    other = min(j + 1, width - 1)
                    fa = fb = fc = fd = ga = gb = gc = gd = 0.0
                    for i in range(size):
                        f, g = features[j, at + np.uint64(i)], features[other, at + np.uint64(i)]
                        fa, fb, fc, fd = fa + a[i] * f, fb + b[i] * f, fc + c[i] * f, fd + d[i] * f
                        ga, gb, gc, gd = ga + a[i] * g, gb + b[i] * g, gc + c[i] * g, gd + d[i] * g
                    for r, (of_f, of_g) in enumerate(((fa, ga), (fb, gb), (fc, gc), (fd, gd))):
                        result[j, first + r, k] += of_f
                        result[j + 1, first + r, k] += of_g
    return result[:width, :count].copy()


@kernel
def add_by_class(totals: Array, value: Array, weight: Array, code: Array) -> None:
    """Add Σ weight·value to each class's total. A value of no weight counts for nothing, even if it is undefined."""
    if len(totals) == 1:
        total = 0.0
        for i in range(len(value)):
            total += weight[i] * value[i] if weight[i] != 0 else 0.0
        totals[0] += total
    elif len(totals) <= 4:
        for k in range(len(totals)):
            total = 0.0
            for i in range(len(value)):
                total += weight[i] * value[i] if (weight[i] != 0) & (code[i] == k) else 0.0
            totals[k] += total
    else:
        for i in range(len(value)):
            totals[code[i]] += weight[i] * value[i] if weight[i] != 0 else 0.0


@kernel
def class_sums(values: Array, weights: Array, codes: Array, classes: int, replicates: int) -> Array:
    result = np.zeros((replicates, classes))
    for replicate in range(replicates):
        add_by_class(result[replicate], row_of(values, replicate), row_of(weights, replicate), row_of(codes, replicate))
    return result


@kernel
def small_codes(values: Array, codes: Array) -> int:
    """Copy whole numbers from 0 to 7 as codes, and give the largest. Any other value makes the result 8."""
    top = np.int32(0)
    for i in range(len(values)):
        code = np.int32(values[i] if (values[i] >= 0) & (values[i] <= 7) else 8.0)
        codes[i] = code
        top = max(top, code if code == values[i] else np.int32(8))
    return int(top)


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
def sum_between(values: Array, start: int, stop: int) -> float:
    total, whole = 0.0, np.uint32(0)
    if values.itemsize == 1:
        for i in range(np.uint64(start), np.uint64(stop)):
            whole = np.uint32(whole + np.uint32(values[i]))
        return float(whole)
    for i in range(np.uint64(start), np.uint64(stop)):
        total += values[i]
    return total


@kernel
def run_totals(weights: Array, bounds: Array) -> Array:
    """The weight of each run of rows."""
    result = np.empty((weights.shape[0], len(bounds) - 1))
    for replicate in range(weights.shape[0]):
        for k in range(len(bounds) - 1):
            result[replicate, k] = sum_between(weights[replicate], bounds[k], bounds[k + 1])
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
            target, below, above, found = targets[replicate, t], 0.0, float(len(weight)), 0
            for k in range(classes):
                low[k], high[k] = bounds[k], bounds[k + 1]
            while True:
                widest = 0
                for k in range(classes):
                    if high[k] - low[k] > high[widest] - low[widest]:
                        widest = k
                if high[widest] == low[widest]:
                    break
                # Counts are spread evenly, so interpolation comes near at once.
                share = (target - below) / (above - below)
                share = min(max(share, 0.04), 0.96) if 0 <= share <= 1 else 0.5
                pivot = low[widest] + int(share * (high[widest] - low[widest]))
                level, reached = slope[widest] * values[pivot] + shift[widest], below
                for k in range(classes):
                    first, size = (pivot + 1, 0) if k == widest else (low[k], high[k] - low[k])
                    while size > 0:
                        half = size >> 1
                        first += (size - half) * (slope[k] * values[np.uint64(first + half)] + shift[k] <= level)
                        size = half
                    cut[k] = first
                    reached += sum_between(weight, low[k], first)
                if reached >= target:
                    found, cut[widest], above = pivot, pivot, reached
                    for k in range(classes):
                        high[k] = cut[k]
                else:
                    below = reached
                    for k in range(classes):
                        low[k] = cut[k]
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
                a, b, c = kept[0], kept[high_word(turn, np.uint64(size))], kept[size - 1]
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
