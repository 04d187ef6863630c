"""The exact root of equations that are step functions of linear predictors, as in quantile regression.

Row i switches where its gap aᵢ + Dᵢ·θ is 0, and a root lies where such planes meet. The solver rounds the steps off,
so it stops just short of that vertex. Here the rows that it has nearly reached are fitted exactly.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.functionals import derivative
from theorycheck.sampling.batch import Batch
from theorycheck.solvers.brackets import EPSILON
from theorycheck.solvers.equations import Solution, moving_operators

# Distances are in units of how far one observation can move the fit. The solver comes within about 1e-6 of a vertex,
# or 1e-4 of a degenerate one. No row further off than this is fitted, and no larger correction is made.
_REACHED = 1e-3
# A row with less than this share of its length outside the span of the rows already fitted adds nothing to them.
_INDEPENDENT = 1e-7
# What solving a small linear system leaves of a coefficient that is 0, in the same units.
_ROUNDING = 1e-11


@lru_cache(maxsize=256)
def steps_of(root: graph.Root) -> tuple[sp.Expr, ...]:
    """The comparisons that move with the unknowns, if the equations depend on the unknowns in no other way."""
    if graph.has_copy(*root.equations, root.given):
        return ()
    flat = all(derivative(equation, unknown) == 0 for equation in root.equations for unknown in root.unknowns)
    return tuple(moving_operators(root, op.JUMPS)) if flat else ()


@lru_cache(maxsize=256)
def planes_of(root: graph.Root) -> tuple[tuple[sp.Expr, ...], ...]:
    """(a, D₁, D₂, …) for each step. Nothing if a gap is not linear, or for one unknown, which bisection finds."""
    origin, planes = dict.fromkeys(root.unknowns, sp.S.Zero), []
    for gap in map(op.edge, steps_of(root) if root.size > 1 else ()):
        slopes = [gap.diff(unknown) for unknown in root.unknowns]
        switches = graph.operators_in(gap, op.JUMPS)
        if any(graph.leaves(item) & origin.keys() for item in (*slopes, *switches)):
            return ()
        planes.append((gap.xreplace(origin), *slopes))
    return tuple(planes)


def settle(root: graph.Root, batch: Batch, given: sp.Expr, found: Solution) -> None:
    """Move each replicate's root onto its vertex or, where the roots form a face, onto that face."""
    if not (planes := planes_of(root)):
        return
    start = 0
    for block in batch.blocks():
        rows, shape = slice(start, start + block.replicates), (block.replicates, block.n)
        table = np.hstack([np.stack([np.broadcast_to(block.dense(e), shape) for e in plane], 2) for plane in planes])
        present = np.tile(np.broadcast_to((block.weights > 0) & (block.dense(given) > 0), shape), len(planes))
        usable = np.isfinite(found.theta[rows] + found.scale[rows]).all(axis=1, keepdims=True)
        table = np.where((present & usable & np.isfinite(table).all(axis=2))[..., None], table, 0.0)
        scale = np.where(usable & (found.scale[rows] > 0), found.scale[rows], 1.0)
        near = np.where(usable, found.theta[rows], 0.0)
        exact = _fitted(*_basis(table[..., 0], table[..., 1:], near, scale), near, scale)
        close = (abs(exact - near) <= _REACHED * scale).all(axis=1, keepdims=True)
        found.theta[rows] = np.where(usable & close, exact, found.theta[rows])
        start += block.replicates


def _basis(offsets: Array, design: Array, theta: Array, scale: Array) -> tuple[Array, Array]:
    """a and D of the nearest rows that are linearly independent, by Gram–Schmidt. Zeros stand for any that lack."""
    everyone, size = np.arange(len(theta)), theta.shape[1]
    remainder = design * scale[:, None]
    length = np.sqrt(np.einsum("bnk,bnk->bn", remainder, remainder))
    distance = abs(offsets + np.einsum("bnk,bk->bn", design, theta)) / length
    chosen_offsets, chosen_design = np.zeros_like(theta), np.zeros((len(theta), size, size))
    for k in range(size):
        left = np.sqrt(np.einsum("bnk,bnk->bn", remainder, remainder))
        eligible = (distance <= _REACHED) & (left > _INDEPENDENT * length)
        row, exists = np.where(eligible, distance, np.inf).argmin(axis=1), eligible.any(axis=1)
        chosen_offsets[:, k] = offsets[everyone, row] * exists
        chosen_design[:, k] = design[everyone, row] * exists[:, None]
        direction = remainder[everyone, row] / np.where(exists, left[everyone, row], np.inf)[:, None]
        remainder -= np.einsum("bnk,bk->bn", remainder, direction)[..., None] * direction[:, None]
    return chosen_offsets, chosen_design


def _fitted(offsets: Array, design: Array, theta: Array, scale: Array) -> Array:
    """The point nearest θ at which a + D·θ = 0, with exact zeros where a coefficient is 0 up to rounding."""

    def corrected(theta: Array, free: Array, margin: Array | float = 0.0) -> Array:
        gaps = offsets + np.einsum("bik,bk->bi", design, theta) + margin
        return theta - free * scale * np.einsum("bki,bi->bk", np.linalg.pinv(design * (free * scale)[:, None]), gaps)

    for _ in range(2):
        theta = corrected(theta, np.ones_like(theta))
    size = abs(theta / scale)
    free = size > _ROUNDING + 4 * EPSILON * size.max(axis=1, keepdims=True)
    theta = corrected(np.where(free, theta, 0.0), free)
    # A sum of several terms is rounded. A margin of a few last bits keeps "y ≤ fit" true in the rows that are fitted.
    terms = abs(offsets) + np.einsum("bik,bk->bi", abs(design), abs(theta))
    several = free.sum(axis=1, keepdims=True) > 1
    return corrected(theta, free, 8 * EPSILON * several * terms.max(axis=1, keepdims=True))


def combined(batch: Batch, expr: sp.Expr) -> Array:
    """A function of parts. A sum of a vertex's coordinates that cancels, as an intercept of 0 does, is exactly 0."""
    value = batch.compact(expr)
    if expr.is_Add and any(isinstance(p.node, graph.Root) and planes_of(p.node) for p in graph.parts_in(expr)):
        size = sum(abs(batch.compact(term)) for term in expr.args)
        return np.where(abs(value) < 1e3 * EPSILON * size, 0.0, value)
    return value
