"""The minimum of an objective, for a batch of distributions.

A descent on the objective (Nocedal and Wright 2006, chapter 6) comes near a minimum from any start, and never ends at a
saddle. The root of the gradient is then found as any root is. Several starts tell one local minimum from another.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.solvers.equations import Equations, Solution, moving_operators

UNDEFINED, UNBOUNDED, FLAT, UNFOUND = "undefined", "unbounded", "flat", "unfound"
REASONS = {
    UNDEFINED: "is undefined at every start tried. Check that the data lie in the model's range, or give start=",
    UNBOUNDED: "has no optimum: it keeps improving as an unknown runs off, or runs to the edge of its range",
    FLAT: "is flat in some direction at its optimum, so it does not determine its unknowns. Leave one out",
    UNFOUND: "has a kink at which the search came to rest, without finding an optimum. Give start= near one",
}
# Values of the objective that differ by less than this share of its size are equal.
_TIED = 1e-9
# Minima further apart than this share of one observation's reach are different ones.
_APART = 0.03


@dataclass(frozen=True)
class Optimum:
    """`fault` is a key of REASONS if there is no solution. `rival` is another minimum that is just as low."""

    solution: Solution
    fault: str = ""
    rival: Array | None = None


class Search:
    def __init__(self, equations: Equations) -> None:
        assert isinstance(equations.root, graph.Optimum)
        self.equations, self.node = equations, equations.root
        self.size = self.node.size - self.node.inner

    def heights(self, rows: Array, theta: Array) -> Array:
        """The objective, and +∞ where it is undefined."""
        values = dict(zip(self.node.unknowns, theta.T))
        for body, name in zip(self.node.objective, self.node.means):
            values[name] = self.equations.average([body], rows, values)[:, 0]
        return np.where(np.isnan(found := values[self.node.means[-1]]), np.inf, found)

    def gradient(self, rows: Array, theta: Array) -> Array:
        full = self.equations.completed(rows, theta)
        return -self.equations.means(self.node.equations[: self.size], rows, full)

    def descend(self, rows: Array, start: Array, steps: int = 120) -> tuple[Array, Array, Array]:
        """BFGS. Returns where each descent ends, the objective there, and whether it was still falling."""
        theta, heights = start.copy(), self.heights(rows, start)
        live, unit = np.flatnonzero(np.isfinite(heights)), np.eye(self.size)
        slope, inverse = np.zeros_like(theta), np.tile(unit, (len(theta), 1, 1))
        if live.size:
            slope[live] = self.gradient(rows[live], theta[live])
            inverse *= (0.3 * np.maximum(abs(theta).max(axis=1), 0.1) / (abs(slope).max(axis=1) + 1e-300))[
                :, None, None
            ]
        for _ in range(steps):
            if not live.size:
                break
            direction = -np.einsum("bij,bj->bi", inverse[live], slope[live])
            length, lower = self._line_search(rows[live], theta[live], heights[live], direction)
            gain, heights[live] = heights[live] - lower, lower
            step = length[:, None] * direction
            theta[live] += step
            going = (gain > 1e-13 * abs(lower)) & np.isfinite(lower) & (abs(theta[live]).max(axis=1) < 1e100)
            live, step = live[going], step[going]
            if live.size:
                change = (new := self.gradient(rows[live], theta[live])) - slope[live]
                slope[live], curvature = new, np.einsum("bi,bi->b", step, change)[:, None, None]
                left = unit - step[:, :, None] * change[:, None] / curvature
                updated = left @ inverse[live] @ left.transpose(0, 2, 1) + step[:, :, None] * step[:, None] / curvature
                inverse[live] = np.where(
                    (curvature > 0) & np.isfinite(updated).all((1, 2), keepdims=True), updated, inverse[live]
                )
        falling = np.isin(np.arange(len(theta)), live) | (heights == -np.inf) | (abs(theta).max(axis=1) >= 1e100)
        return theta, heights, falling

    def _line_search(self, rows: Array, theta: Array, heights: Array, direction: Array) -> tuple[Array, Array]:
        """Lengthen a step while that helps, or shorten it until it does."""
        length, best, trial = np.zeros(len(theta)), heights.copy(), np.ones(len(theta))
        pending = np.flatnonzero(np.isfinite(direction).all(axis=1))
        for _ in range(24):
            if not pending.size:
                break
            found = self.heights(rows[pending], theta[pending] + trial[pending, None] * direction[pending])
            better = found < best[pending]
            length[pending[better]], best[pending[better]] = trial[pending[better]], found[better]
            growing = better & (trial[pending] >= 1)
            trial[pending] *= np.where(growing, 4.0, 0.25)
            pending = pending[growing | (length[pending] == 0)]
        return length, best

    def _quantiles(self, variable: sp.Expr) -> Array:
        """Roughly the odd deciles, by bisection within four standard deviations of the mean."""
        levels, rows, unknowns = np.arange(0.1, 1, 0.2), np.zeros(5, dtype=int), self.node.unknowns
        mean, square = self.equations.average([variable, variable**2], rows[:1], {u: np.ones(1) for u in unknowns})[0]
        points, step = np.full(5, mean), 2 * np.sqrt(abs(square - mean**2))
        for _ in range(16):
            below = self.equations.average([op.Step(variable, unknowns[0])], rows, dict.fromkeys(unknowns, points))
            points, step = points + np.where(below[:, 0] < levels, step, -step), step / 2
        return points

    def _starts(self, start: Array | None) -> Array:
        """The given start, round numbers, and the places and sizes of the variables."""
        places = [0.0, 1.0, 0.5, 0.1, -1.0]
        variables = graph.by_name(
            v for e in self.node.objective for v in graph.leaves(e) if isinstance(v, graph.Variable)
        )
        for variable in variables[: 2 if self.size == 1 else 1]:
            lower, _, middle, _, upper = found = self._quantiles(variable)
            places += [(upper - lower) / 2.5, *(found if self.size <= 3 else [middle])]
        starts = [np.full(self.size, place) for place in places]
        if self.size > 1:
            starts += [np.eye(self.size)[-1], *np.random.default_rng(0).choice(places, (4, self.size))]
        return np.array([*([] if start is None else start), *starts])

    def _polished(self, rows: Array, theta: Array, heights: Array, finest: float) -> Solution:
        """The root next to each point, unless the objective is higher there."""
        near = Equations(self.node, lambda exprs, among, values: self.equations.average(exprs, rows[among], values))
        start = np.hstack([theta, np.zeros((len(theta), self.node.inner))])

        def no_higher(found: Solution) -> Solution:
            after = self.heights(rows, np.nan_to_num(found.theta[:, : self.size]))
            found.theta[~(after <= heights + 1e-6 * (1 + abs(heights)))] = np.nan
            return found

        found = no_higher(near.solve(start, finest=finest, persist=False))
        if self.node.size == 1 and moving_operators(self.node, op.JUMPS):
            # A gradient with jumps may have many roots close together, so a short first step finds the nearest.
            reach = self._reach(rows[0], theta[0, 0])
            if (lost := np.isnan(found.theta[:, 0])).any():
                found.adopt(no_higher(near.solve(start, np.full_like(start, 1e-5 * reach))), lost)
            found.scale[:] = reach
        elif self.size > 1 and moving_operators(self.node, op.JUMPS) and (lost := np.isnan(found.theta[:, 0])).any():
            # A kink in the model leaves a ripple at each observation, so the gradient may have no root to converge
            # to. If the objective curves between the ripples, the descent has found its minimum all the same.
            resting = near.completed(np.arange(len(rows)), self._settled(rows, theta) if len(rows) == 1 else theta)
            scale = near.scale_at(resting)
            is_curved = np.isfinite(scale).all(axis=1)
            found.adopt(Solution(resting, scale, np.zeros(len(rows), dtype=bool)), lost & is_curved)
        return found

    def _settled(self, rows: Array, theta: Array) -> Array:
        """A descent can stall on a ridge, which a search without gradients follows to its end."""
        from scipy import optimize

        unit = abs(theta[0]) + 1e-3 * abs(theta).max() + 1e-300
        simplex = np.vstack([np.zeros(self.size), 1e-3 * np.eye(self.size)])
        options = {"initial_simplex": simplex, "xatol": 1e-9, "fatol": np.inf}
        best = optimize.minimize(
            lambda step: self.heights(rows, theta + step * unit)[0], simplex[0], method="Nelder-Mead", options=options
        )
        return np.asarray(theta + best.x * unit)

    def _reach(self, row: int, theta: float) -> float:
        """sd(ψ)/|A| for one unknown, with the slope A taken from the shortest chord that rises by sd(ψ)/4."""
        steps = np.append(0, 2.0 ** np.arange(-40, 40) * max(abs(theta), 1e-3))
        psi = self.node.equations[0]
        means, squares = self.equations.means([psi, psi**2], np.full(len(steps), row), theta + steps[:, None]).T
        return float(4 * steps[np.argmax(abs(means - means[0]) >= np.sqrt(squares[0]) / 4)] or abs(theta) or 1)

    @np.errstate(all="ignore")
    def lowest(self, start: Array | None, finest: float) -> Optimum:
        """For the first problem of the batch. A given start decides between minima that are equally low."""
        starts = self._starts(start)
        rows = np.zeros(len(starts), dtype=int)
        theta, heights, falling = self.descend(rows, starts)
        nowhere = np.full((1, self.node.size), np.nan)
        lost = Solution(nowhere, nowhere.copy(), np.zeros(1, dtype=bool))
        if not (heights < np.inf).any():
            return Optimum(lost, UNDEFINED)
        slack = _TIED * abs(heights[np.isfinite(heights)].min(initial=np.finfo(float).max))
        lowest = np.flatnonzero(heights <= heights.min() + slack + 1e-13)
        # A likelihood such as a mixture's is unbounded, and then a start says which local optimum is meant.
        for best in dict.fromkeys([lowest[0], *([0] if start is not None and falling[lowest[0]] else [])]):
            found = self._polished(rows[:1], theta[best : best + 1], heights[best : best + 1], finest)
            if np.isfinite(found.theta).all() and self._is_minimum(found):
                reach = np.maximum(found.scale[0], 1e-6 * abs(found.theta[0]))[: self.size]
                # Two minima have higher ground between them.
                ridge = self.heights(rows[lowest], 0.6 * theta[lowest] + 0.4 * found.theta[0, : self.size])
                far = np.max(abs(theta[lowest] - found.theta[0, : self.size]) / reach, axis=1) > _APART
                apart = list(lowest[far & (ridge > heights[best] + 10 * slack + 1e-12)])
                is_tied = apart and not found.flat[0] and not (start is not None and best == 0)
                return Optimum(found, rival=theta[apart[0]] if is_tied else None)
        first = lowest[0]
        further = self.heights(rows[:1], theta[first : first + 1] + (theta - starts)[first : first + 1])[0]
        runs_off = falling[first] or abs(self.gradient(rows[:1], theta[first : first + 1])).max() > 1e-3
        is_far = abs(theta[first]).max() > 10 * abs(starts).max()
        if runs_off and not (falling[first] or is_far) and moving_operators(self.node, op.JUMPS):
            return Optimum(lost, UNFOUND)  # At a kink the gradient need not be small, so it shows nothing.
        return Optimum(lost, UNBOUNDED if runs_off or (is_far and further <= heights[first]) else FLAT)

    def _is_minimum(self, found: Solution) -> bool:
        """Whether the objective is no lower a little way off, along the axes and the diagonals."""
        theta, unit = found.theta[0, : self.size], np.eye(self.size)
        directions = np.vstack(
            [unit, *(unit[i] + sign * unit[j] for i in range(self.size) for j in range(i) for sign in (1, -1))]
        )
        steps = np.vstack([np.zeros(self.size), directions, -directions]) * 0.01 * found.scale[0, : self.size]
        heights = self.heights(np.zeros(len(steps), dtype=int), theta + steps)
        return bool((heights[1:] >= heights[0] - 1e-8 * abs(heights[0])).all())

    @np.errstate(all="ignore")
    def near(self, first: Solution, count: int, finest: float) -> Solution:
        """For samples from one law: Newton's steps from the first one's minimum, and a descent if they fail."""
        rows, start = np.arange(count), np.repeat(first.theta, count, axis=0)
        found = self.equations.solve(start, np.repeat(first.scale, count, axis=0), finest)
        before, after = (self.heights(rows, np.nan_to_num(x[:, : self.size])) for x in (start, found.theta))
        if (lost := np.flatnonzero(np.isnan(found.theta[:, 0]) | ~(after <= before + 1e-6 * abs(before)))).size:
            theta, heights, _ = self.descend(lost, start[lost, : self.size], 40)
            again = self._polished(lost, theta, heights, finest)
            found.theta[lost], found.scale[lost], found.flat[lost] = again.theta, again.scale, again.flat
        return found
