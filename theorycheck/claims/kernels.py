"""A claim about a curve is one about the vector of its values at a few points, and then about its whole grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from theorycheck.claims.comparison import Comparison
from theorycheck.errors import InputError
from theorycheck.exact.problem import Problem
from theorycheck.exact.processes import Process
from theorycheck.language import arithmetic, graph
from theorycheck.language import operators as op
from theorycheck.language.curves import Grid
from theorycheck.language.formula import Formula
from theorycheck.quadrature import indices
from theorycheck.quadrature.classes import specialise

# The whole grid is screened for a difference above this share of the variance. The claim is then tried there.
_SCREEN = 1e-5
# A variance counts as at least these shares of the largest, in turn, so that rounding cannot hide an error elsewhere.
_FLOORS = (1.0, 1e-6, 1e-12, 1e-30)
# Of a kernel, the diagonal is screened and about so many of its rows.
_ROWS = 20


def first_points(grid: Grid) -> tuple[sp.Expr, ...]:
    count = len(grid.points)
    return grid.points if count <= 3 else tuple(grid.points[round(share * (count - 1))] for share in (0.27, 0.47, 0.71))


def central_points(grid: Grid) -> tuple[sp.Expr, ...]:
    """Those nearest the stretch on which all the general laws have mass."""
    return tuple(grid.points[k] for k in sorted({int(np.argmin(abs(grid.values - x))) for x in (0.3, 0.5, 0.8)}))


def other_index(problem: Problem, claim: Formula) -> sp.Symbol | None:
    """The one parameter of a claimed kernel that the functional and the law do not have."""
    assert problem.grid is not None
    others = [s for s in claim.parameters if s not in (*problem.free, problem.grid.symbol)]
    return others[0] if len(others) == 1 and others[0].name != "n" else None


def at_points(problem: Problem, claim: Formula, kind: str, points: Sequence[sp.Expr]) -> tuple[Problem, Formula]:
    grid = problem.grid
    assert grid is not None
    if len(claim.outputs) > 1:
        raise InputError(f"A claim about a curve is one formula in {grid.name}, or for a kernel in s and {grid.name}.")
    other = other_index(problem, claim) if kind == "variance" else None
    cells = [{grid.symbol: t} | ({other: s} if other else {}) for s in (points if other else [None]) for t in points]
    entries = tuple(graph.transform(claim.outputs, values)[0] for values in cells)
    shape = (len(points),) * (2 if other else 1)
    return replace(problem, formula=grid.pointwise(problem.formula, points)), replace(
        claim, outputs=entries, shape=shape
    )


@np.errstate(all="ignore")
def worst_points(problem: Problem, claim: Formula, case: Comparison) -> list[tuple[sp.Expr, ...]]:
    """For each of the floors, the points of the grid at which the claim is furthest off, if it seems to be off."""
    grid, fine = problem.grid, case.calculation.fine
    assert grid is not None
    process = Process(case.calculation, grid.open(problem.formula.outputs[0]), grid.index, grid.values)
    variances = process.variances(process.grid) + 0 * process.values(fine)
    chosen = np.flatnonzero(np.isfinite(variances))
    is_flat = variances[chosen] <= 1e-6 * np.nanmax(variances)
    places = process.grid = grid.values[chosen]
    (claimed,) = specialise([grid.open(claim.outputs[0])], case.law)
    if case.kind == "influence":
        gap = (claimed - process.influence) ** 2
        gaps = np.diag(np.sqrt(fine.integrate([gap], indices.along(fine, [gap], {grid.index: places}))[:, 0]))
    elif (other := other_index(problem, claim)) is None:
        gaps = np.diag(
            indices.values_along(fine, [claimed], {grid.index: places})[:, 0] - np.diag(process.covariance(fine))
        )
    else:
        second, screened = graph.Index(other.name), np.eye(len(places), dtype=bool)
        screened[:: max(1, len(places) // _ROWS)] = True
        rows, columns = np.nonzero(screened)
        at = {grid.index: places[columns], second: places[rows]}
        gaps = np.zeros(screened.shape)
        found = indices.values_along(fine, graph.transform([claimed], {other: second}), at)[:, 0]
        gaps[screened] = found - process.covariance(fine)[screened]
    # Where the curve hardly varies, a right claim may well be 0/0.
    gaps = np.where(np.isnan(gaps), np.where(is_flat | is_flat[:, None], 0.0, np.inf), abs(gaps))
    suspects = []
    for floor in _FLOORS:
        sd = np.sqrt(np.maximum(variances[chosen], floor * np.nanmax(variances)))
        relative = gaps / (sd if case.kind == "influence" else np.outer(sd, sd))
        worst = np.unravel_index(np.argmax(relative), gaps.shape) if relative.max() > _SCREEN else ()
        suspects.append(tuple(grid.points[j] for j in sorted({chosen[k] for k in worst})))
    return suspects


def beyond_edges(claim: Formula, grid: Grid, tried: Sequence[sp.Expr]) -> list[tuple[sp.Expr, ...]]:
    """A point from each stretch of the grid that the claim marks off, as by t > 2, and that was not tried."""
    switches = graph.operators_in(sp.Tuple(*graph.all_expressions(*claim.outputs)), (op.Equal, *op.JUMPS, *op.KINKS))
    gaps = [gap for gap in map(op.edge, switches) if graph.leaves(gap) == {grid.symbol}]
    sides = np.reshape([arithmetic.at(gap, {grid.symbol: grid.values}) > 0 for gap in gaps], (-1, len(grid.points)))
    stretches: dict[bytes, list[sp.Expr]] = {}
    for point, side in zip(grid.points, sides.T):
        stretches.setdefault(side.tobytes(), []).append(point)
    return [(own[len(own) // 2],) for own in stretches.values() if not set(own) & set(tried)]
