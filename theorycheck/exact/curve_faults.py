"""What fails somewhere along a curve, although it holds at the few points that are tested in full."""

from __future__ import annotations

import numpy as np
import sympy as sp

from theorycheck.exact import repairs
from theorycheck.exact.irregularity import UNDECIDED
from theorycheck.exact.problem import Problem
from theorycheck.exact.processes import Process
from theorycheck.language import graph, spelling
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.curves import Grid
from theorycheck.quadrature import indices
from theorycheck.quadrature.integrand import analyse
from theorycheck.quadrature.tails import diverges
from theorycheck.solvers.equations import moving_operators

Fault = tuple[str, str]

# Equal steps whose rises differ from a steady trend by less than this share lie on a smooth stretch.
_UNEVEN = 0.02
# A rise below this share of the usual one is a flat. A jump keeps the second share of its height as its step shrinks.
_FLAT, _STAYING = 1e-7, 0.9
# So many uneven stretches are followed, through so many rounds of cutting them in six.
_FOLLOWED, _ROUNDS = 6, 8


def heavy_point(process: Process) -> int | None:
    """The position of a point at which the influence function has no finite variance. The ends are tried first."""
    fine, last = process.calculation.fine, len(process.grid) - 1
    if analyse((process.influence,), fine.law).bounded:
        return None
    functions = process.functions(fine)
    return next((j for j in dict.fromkeys([0, last, *range(last)]) if diverges(fine, functions[j], power=2)), None)


def _at_point(problem: Problem, grid: Grid, point: sp.Expr) -> Fault | None:
    assert problem.law is not None
    assessed = repairs.assessed(grid.pointwise(problem.formula, [point]), problem.law)
    found, where = assessed.irregularity, f"At {grid.name} = {float(point):g}"
    if found is not None and not found.degenerate:
        return found.cause, f"{where}: {found.explanation}"
    return (UNDECIDED, f"{where}: {assessed.stuck[0]} A curve's formulas do not.") if assessed.stuck else None


def _jump_or_flat(problem: Problem, process: Process, grid: Grid, part: graph.Part) -> Fault | None:
    """A quantile jumps across a gap of the law, and is flat on an atom. Its influence function shows neither."""

    def rises(ends: Array) -> Array:
        values = indices.values_along(process.calculation.fine, [part], {process.index: ends.ravel()})
        return np.nan_to_num(abs(np.diff(values.reshape(ends.shape), axis=1)))

    ends = np.linspace(process.grid[:-1], process.grid[1:], 4, axis=1)
    found = rises(ends)
    slope, height, largest = np.median(found / np.diff(ends, axis=1)), found.sum(), found.max(axis=1)
    for _ in range(_ROUNDS):
        flats = np.argwhere(found <= _FLAT * slope * np.diff(ends, axis=1))
        for row, step in flats[len(flats) // 2 :][:1]:
            middle = sp.Rational(f"{ends[row, step : step + 2].mean():.12g}")
            if fault := _at_point(problem, grid, middle):
                return fault
        uneven = abs(np.diff(found, 2, axis=1)).max(axis=1) / (found.mean(axis=1) + 1e-7 * height + 1e-300)
        rows = np.argsort(-uneven, kind="stable")[: min(_FOLLOWED, (uneven > _UNEVEN).sum())]
        if not rows.size:
            return None
        step = abs(found - np.median(found, axis=1, keepdims=True)).argmax(axis=1)[rows]
        largest = found[rows, step]
        ends = np.linspace(ends[rows, step], ends[rows, step + 1], 7, axis=1)
        found = rises(ends)
    assert process.span is not None
    for row in np.flatnonzero((found.max(axis=1) > _STAYING * largest) & (largest > 1e-6 * height)):
        # On an edge of the formula itself, the jump is at a known place and does no harm.
        if not (abs(process.span.landmarks - ends[row, 3]) <= np.ptp(ends[row])).any():
            return "zero-density", (
                f"At {grid.name} = {ends[row, 3]:.5g}, {spelling.describe(part)} jumps by {found[row].max():.3g}, "
                "across a gap in the law. There its estimate falls on either side however large n is, so the curve "
                "does not converge uniformly. Keep the range away from it."
            )
    return None


def fault_along(problem: Problem, process: Process, grid: Grid, probes: list[int]) -> Fault | None:
    """What fails away from the probes: a cause, and the reason."""
    if grid.ends is None:
        others = [point for j, point in enumerate(grid.points) if j not in probes and process.is_delicate]
        return next(filter(None, (_at_point(problem, grid, point) for point in others)), None)
    for end, (place, neighbour) in zip(grid.ends, (process.grid[:2], process.grid[:-3:-1])):
        if end != place and (fault := process.towards_end(end, neighbour - place)):
            return fault
    for node in graph.open_nodes(process.curve):
        is_inverse = isinstance(node, graph.Quantile) or (
            isinstance(node, graph.Root) and moving_operators(node, op.JUMPS)
        )
        if is_inverse and node.scope == () and (fault := _jump_or_flat(problem, process, grid, node.outputs[0])):
            return fault
    return process.within(process.is_delicate)
