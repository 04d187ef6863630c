"""A curve under a law: its values and its covariance kernel on a grid, and whether its limit can be tight."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.exact.calculation import Calculation, moments_of
from theorycheck.exact.irregularity import UNDECIDED
from theorycheck.language import graph
from theorycheck.language.arithmetic import Array
from theorycheck.quadrature import dependence, indices
from theorycheck.quadrature.classes import specialise
from theorycheck.solvers.spans import Span
from theorycheck.symbolic.assumptions import conditions
from theorycheck.symbolic.boundary import Evaluator
from theorycheck.symbolic.derivatives import linearise

# The quadratic variation between two points is read off an increment this much shorter than their distance.
_SHORT = 1e-3
# It is read off at least once in each such share of a scan of the range.
_WIDEST = 1 / 40
# An increment with less than this share of the largest variance is no obstacle to a tight limit.
_NEGLIGIBLE = 1e-4
# Increments that keep this share of their variance as the step shrinks do not tend to 0. Below the second they do.
_STAYING, _FADING = 0.97, 0.6


def covariance_of(evaluator: Evaluator, functions: Sequence[sp.Expr]) -> Array:
    """The covariance matrix of the limit of √n times the functions' sample means, which have mean 0."""
    if evaluator.law.design is None:
        return moments_of(evaluator, functions)[1]
    return dependence.long_run(evaluator, functions)


class Process:
    """`curve` has the free `index`. The `calculation` lends its law and its evaluators, and `span` is the range."""

    def __init__(
        self, calculation: Calculation, curve: sp.Expr, index: graph.Index, grid: Array, span: Span | None = None
    ) -> None:
        self.calculation, self.index, self.grid, self.span = calculation, index, grid, span
        (self.curve,) = specialise([curve], calculation.law)
        self.linearisation = linearise(self.curve, split=calculation.split)
        (self.influence,) = specialise([self.linearisation.influence], calculation.law)
        self._functions: dict[int, list[sp.Expr]] = {}
        self._covariances: dict[int, Array] = {}

    def on(self, grid: Array) -> Process:
        """The same process on other points."""
        other = copy.copy(self)
        other.grid, other._functions, other._covariances = grid, {}, {}
        vars(other).pop("roughness", None)
        return other

    def _between(self, low: Any, high: Any, count: int) -> Array:
        """So many places from low to high, along the last axis, spaced as a scan of the range is."""
        assert self.span is not None
        places = self.span.at(np.linspace(self.span.share_of(low), self.span.share_of(high), count, axis=-1))
        places[..., 0], places[..., -1] = low, high
        return places

    def spread_out(self, count: int, first: float, last: float) -> Array:
        """About so many places from first to last, between which the limit has increments of about equal variance."""
        assert self.span is not None
        places = self._between(first, last, 2 * count)
        for _ in range(2):
            # Variances add up along a rough path and their roots along a smooth one. A power between suits both.
            sizes = np.nan_to_num(self.increments(places[:-1], places[1:]), posinf=0.0).clip(0) ** 0.75
            reached = np.append(0, np.cumsum(sizes + 1e-4 * sizes.mean() + 1e-300))
            shares = np.interp(np.linspace(0, reached[-1], count)[1:-1], reached, self.span.share_of(places))
            places = np.unique(np.concatenate([[first, last], self.span.at(shares).clip(first, last)]))
        return places

    @property
    def is_delicate(self) -> bool:
        """Whether it has an edge that moves with a part, or a kink in its parts, and so may fail at single places."""
        found = (condition for held in graph.all_expressions(self.curve) for condition in conditions(held))
        kinks = (one for one in found if one.kind in ("kink", "jump") and graph.free(one.quantity))
        return bool(self.linearisation.crossings) or any(True for _ in kinks)

    def values(self, evaluator: Evaluator, places: Array | None = None) -> Array:
        return indices.values_along(evaluator, [self.curve], {self.index: self.grid if places is None else places})[
            :, 0
        ]

    def variances(self, places: Array) -> Array:
        """E[IF²] at each place."""
        fine = self.calculation.fine
        known = indices.along(fine, [self.influence], {self.index: places})
        return fine.integrate([self.influence**2], known)[:, 0]

    def functions(self, evaluator: Evaluator) -> list[sp.Expr]:
        """The influence function at each point of the grid."""
        if evaluator.refinement not in self._functions:
            known = indices.along(evaluator, [self.influence], {self.index: self.grid})
            self._functions[evaluator.refinement] = [
                indices.constant_at(self.influence, known, j) for j in range(len(self.grid))
            ]
        return self._functions[evaluator.refinement]

    def covariance(self, evaluator: Evaluator) -> Array:
        if evaluator.refinement not in self._covariances:
            self._covariances[evaluator.refinement] = covariance_of(evaluator, self.functions(evaluator))
        return self._covariances[evaluator.refinement]

    def increments(self, first: Array, second: Array) -> Array:
        """Var(IF at one place − IF at another), for each pair of places."""
        other, fine = graph.Index(f"{self.index.name}′"), self.calculation.fine
        gap = self.influence - graph.at(self.influence, {self.index: other})
        return fine.integrate([gap**2], indices.along(fine, [gap], {self.index: first, other: second}))[:, 0]

    @cached_property
    def roughness(self) -> Array:
        """The limit's quadratic variation between neighbouring points of the grid."""
        assert self.span is not None
        counts = np.ceil(np.diff(self.span.share_of(self.grid)) / _WIDEST).clip(1).astype(int)
        starts = [self._between(a, b, k + 1)[:-1] for a, b, k in zip(self.grid, self.grid[1:], counts)]
        ends = np.concatenate([*starts, self.grid[-1:]])
        # Off the middle, where a round number might put an atom.
        places = ends[:-1] + 0.4871 * np.diff(ends)
        found = np.nan_to_num(self.increments(places, places + _SHORT * np.diff(ends))) / _SHORT
        found = np.add.reduceat(found, np.cumsum(counts) - counts)
        if self.calculation.law.design is None:
            return found
        # Rows that share the quantity itself jump together. Second differences show by how much.
        fine, second = self.calculation.fine, np.diff(np.eye(len(self.grid)), 2, axis=0)
        own, plain = (
            np.trace(second @ k @ second.T) for k in (self.covariance(fine), moments_of(fine, self.functions(fine))[1])
        )
        return found * own / plain if plain > 0 else found

    def towards_end(self, end: float, inwards: float) -> tuple[str, str] | None:
        """Why the limit is not tight near an open end, finite or not: a cause and a reason.

        A tight Gaussian limit is uniformly continuous in mean square, so its values must settle on the way to the end.
        """
        places = end + inwards * 10.0 ** -np.arange(5.0)
        if np.isinf(end):
            assert self.span is not None
            places = self.span.centre + (self.span.ends[int(end > 0)] - self.span.centre) * 10.0 ** np.arange(-4.0, 1)
        *_, before, last = self.increments(places[:-1], places[1:])
        variances = self.variances(places)
        if (
            last <= _NEGLIGIBLE * np.nanmax([*variances, *self.variances(self.grid[1:-1:8])])
            or last <= _FADING * before
        ):
            return None
        near = f"As {self.index.name} tends to {end:g}"
        if not last >= _STAYING * before:
            return UNDECIDED, f"{near} the limit settles too slowly to tell whether it is tight. Narrow the range."
        growth = f"{variances[0]:.3g} to {variances[-1]:.3g} at {self.index.name} = {places[-1]:.9g}"
        how = (
            f"the variance grows without bound, from {growth}"
            if variances[-1] > 1.5 * variances[-3]
            else "it never settles"
        )
        return "not-tight", (
            f"The curve converges at each point, but not uniformly. {near} {how}, so the supremum of the limit is "
            "infinite. Keep the range away from that end."
        )

    def within(self, has_moving_edges: bool) -> tuple[str, str] | None:
        """The same inside the range: follow the largest increments down to a point, and see whether they fade."""
        scale = np.nanmax(np.diag(self.covariance(self.calculation.fine)))
        excess = np.nan_to_num(self.increments(self.grid[:-1], self.grid[1:]), nan=np.inf) - self.roughness
        chosen = np.argsort(-abs(excess), kind="stable")[:2]
        low, high, sizes = self.grid[chosen], self.grid[chosen + 1], []
        for _ in range(6):
            ends = self._between(low, high, 8)
            found = self.increments(ends[:, :-1].ravel(), ends[:, 1:].ravel()).reshape(len(low), -1)
            found = np.nan_to_num(found, nan=np.inf)
            low, high = (ends[np.arange(len(low)), found.argmax(axis=1) + side] for side in (0, 1))
            sizes.append(found.max(axis=1))
            if (sizes[-1] <= _NEGLIGIBLE * scale).all():
                return None
        place = f"{self.index.name} = {low[k := int(np.argmax(sizes[-1]))]:.4g}"
        if sizes[-1][k] <= _FADING * sizes[-2][k]:
            return None
        if not sizes[-1][k] <= 1.2 * sizes[-2][k] < np.inf:
            return (
                "not-tight",
                f"Near {place} the curve is undefined or its variance unbounded. Keep the range away from it.",
            )
        if not has_moving_edges:
            return None  # The law has an atom there, and the limit a jump.
        return "not-differentiable", (
            f"At {place} the curve has a kink in its parts, or an edge that moves meets an atom or a jump of the "
            "density. It has no derivative there, and does not converge uniformly around it. "
            "Keep the range away from it."
        )
