"""Solve E[ψ(X, θ)] = 0 for a batch of distributions, given only a way to average expressions over each.

One unknown is bracketed. Several are found by damped Newton steps; if ψ has jumps or kinks, they are first rounded off
over a width that is then shrunk to nothing, which for quantile regression is the interior-point path to the vertex.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import sympy as sp

from theorycheck.language import graph, matrices
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.functionals import derivative
from theorycheck.language.graph import Root, Unknown
from theorycheck.solvers.brackets import EPSILON, Functions, enclose, first_crossing, refine

# average(expressions, problems, values of the unknowns for those problems) -> one column for each expression
Average = Callable[[Sequence[sp.Expr], Array, Mapping[sp.Symbol, Array]], Array]
# Slopes with a larger condition number do not determine the unknowns.
_ILL_CONDITIONED = 1e7


@dataclass(frozen=True)
class Solution:
    """`theta` is NaN where no root was found. `scale` is roughly how far one observation can move each unknown."""

    theta: Array
    scale: Array
    flat: Array

    def adopt(self, other: Solution, rows: Array) -> None:
        self.theta[rows], self.scale[rows], self.flat[rows] = other.theta[rows], other.scale[rows], other.flat[rows]


@dataclass(frozen=True)
class _System:
    equations: tuple[sp.Expr, ...]
    jacobian: tuple[sp.Expr, ...]
    squares: tuple[sp.Expr, ...]
    edges: tuple[sp.Expr, ...]
    widths: tuple[Unknown, ...]


def moving_operators(root: Root, kinds: tuple[type, ...]) -> list[sp.Expr]:
    found = (item for equation in root.equations for item in graph.operators_in(equation, kinds))
    return [item for item in dict.fromkeys(found) if graph.leaves(item) & set(root.unknowns)]


def squared_change(equation: sp.Expr) -> sp.Expr:
    """How far a row moves an equation, squared. It also does so through ranks, even if ψ is 0 as in a perfect fit."""
    ranks = [p for p in graph.parts_in(equation) if isinstance(p.node, graph.Projection) and not p.node.free]
    return sp.Add(equation**2, *((rank * equation.diff(rank)) ** 2 for rank in ranks))


@cache
def _system(root: Root, rounded: bool) -> _System:
    operators = moving_operators(root, op.JUMPS + op.KINKS) if rounded else []
    widths = tuple(Unknown(f"width#{i}") for i in range(len(operators)))
    width_of = dict(zip(operators, widths))

    def soften(expr: sp.Expr) -> sp.Expr:
        arguments = [soften(argument) for argument in expr.args]
        if expr not in width_of:
            return expr.func(*arguments) if arguments else expr
        gap = arguments[0] - arguments[1] if len(arguments) == 2 else arguments[0]
        size = sp.sqrt(gap**2 + width_of[expr] ** 2)
        total = sp.Add(*arguments)
        forms = {op.Sign: gap / size, op.Step: (1 - gap / size) / 2, op.Magnitude: size}
        return {**forms, op.Larger: (total + size) / 2, op.Smaller: (total - size) / 2}[type(expr)]

    equations = tuple(map(soften, root.equations))
    # Factoring turns 1/s − a²/s³ into width²/s³, which does not cancel when the width is tiny.
    tidy = (lambda entry: sp.factor_terms(sp.together(entry))) if moving_operators(root, op.JUMPS) and rounded else sp.S
    jacobian = tuple(tidy(derivative(equation, unknown)) for equation in equations for unknown in root.unknowns)
    edges = tuple(op.Smaller(op.Magnitude(op.edge(operator)), 4 * width_of[operator]) for operator in operators)
    return _System(equations, jacobian, tuple(map(squared_change, equations)), edges, widths)


@cache
def _unclipped(root: Root) -> Root:
    def opened(expr: sp.Expr) -> sp.Expr:
        moving = [argument for argument in expr.args if graph.leaves(argument) & set(root.unknowns)]
        if isinstance(expr, op.Larger | op.Smaller) and len(moving) == 1:
            return opened(moving[0])
        return expr.func(*map(opened, expr.args)) if moving else expr

    return replace(root, equations=tuple(map(opened, root.equations)))


@dataclass(frozen=True)
class Equations:
    root: Root
    average: Average

    def means(
        self, exprs: Sequence[sp.Expr], rows: Array, theta: Array, extra: Mapping[sp.Symbol, Array] = {}
    ) -> Array:
        values = {**dict(zip(self.root.unknowns, theta.T)), **{name: item[rows] for name, item in extra.items()}}
        return self.average(exprs, rows, values)

    def completed(self, rows: Array, theta: Array) -> Array:
        """The outer unknowns, followed by the inner expectations that they give."""
        full = np.hstack([theta, np.zeros((len(theta), self.root.inner))])
        for k in range(theta.shape[1], self.root.size):
            equation = self.root.equations[k]
            total, slope = self.means([equation, derivative(equation, self.root.unknowns[k])], rows, full).T
            full[:, k] = -total / slope
        return full

    def _outer(self) -> Equations | None:
        """With one outer unknown, the same problem in that unknown alone, which can be bracketed."""
        if not self.root.inner or self.root.size > self.root.inner + 1:
            return None
        first = self.root.unknowns[0]

        def average(exprs: Sequence[sp.Expr], rows: Array, values: Mapping[sp.Symbol, Array]) -> Array:
            return self.means(exprs, rows, self.completed(rows, values[first][:, None]))

        return Equations(replace(self.root, equations=self.root.equations[:1], unknowns=(first,), inner=0), average)

    def solve(self, start: Array, scale: Array | None = None, finest: float = 1e-11, persist: bool = True) -> Solution:
        """Search from `start`, one row for each problem. A known `scale` says that the start is near the root."""
        with np.errstate(all="ignore"):
            if (outer := self._outer()) is not None:
                return self._through_inner(outer, start, scale)
            if self.root.inner:
                start = self.completed(np.arange(len(start)), start[:, : -self.root.inner])
            if self.root.size == 1:
                return self._bracketed(start[:, 0], None if scale is None else scale[:, 0])
            if moving_operators(self.root, op.JUMPS):
                return self._by_rounding(start, finest, near=scale is not None)
            # Near the root Newton's error squares at each step, so a last step of 3e-6 leaves about 1e-11.
            accuracy = 1e-9 if scale is None else 3e-6
            theta, found_scale = self._newton(_system(self.root, False), start, {}, scale, accuracy)
            lost = np.isnan(theta[:, 0])
            if lost.any() and moving_operators(self.root, op.KINKS):
                # Far from the root a clipped equation is flat. Without its clips it points the way.
                rough = self._newton(
                    _system(_unclipped(self.root), False), np.where(lost[:, None], start, np.nan), {}, None
                )[0]
                second = self._by_rounding(np.where(lost[:, None] & np.isnan(rough), start, rough), finest, near=False)
                plain = self._newton(
                    _system(self.root, False), np.where(np.isnan(second.theta), rough, second.theta), {}, None
                )
                theta[lost], found_scale[lost] = plain[0][lost], plain[1][lost]
            if persist and scale is None and (lost := np.isnan(theta[:, 0]) & np.isfinite(start).all(axis=1)).any():
                swept = self._by_sweeps(np.where(lost[:, None], start, np.nan))
                theta[lost], found_scale[lost] = swept[0][lost], swept[1][lost]
            return Solution(theta, found_scale, np.zeros(len(start), dtype=bool))

    def _through_inner(self, outer: Equations, start: Array, scale: Array | None) -> Solution:
        """Bracket the one outer unknown, with the inner means following it."""
        rows, system = np.arange(len(start)), _system(self.root, False)
        # A gradient may be a function of the inner means alone. Then only the whole system gives its scale.
        if scale is None and isinstance(self.root, graph.Optimum) and not moving_operators(self.root, op.JUMPS):
            scale = self._reach(self.means(system.jacobian + system.squares, rows, self.completed(rows, start[:, :1])))
        found = outer.solve(start[:, :1], None if scale is None else scale[:, :1])
        theta = self.completed(rows, found.theta)
        inner = np.sqrt(self.means(system.squares[1:], rows, theta)) if scale is None else scale[:, 1:]
        return Solution(theta, np.hstack([found.scale, inner]), found.flat)

    def _by_sweeps(self, start: Array) -> tuple[Array, Array]:
        """Where Newton's method fails, come nearer by solving each equation in turn for its own unknown."""
        theta, system = start.copy(), _system(self.root, False)
        for _ in range(5):
            for k, (equation, unknown) in enumerate(zip(self.root.equations, self.root.unknowns)):

                def average(exprs: Sequence[sp.Expr], rows: Array, values: Mapping[sp.Symbol, Array]) -> Array:
                    return self.average(exprs, rows, {**dict(zip(self.root.unknowns, theta[rows].T)), **values})

                alone = Equations(Root((equation,), (unknown,)), average)
                moved = alone._bracketed(theta[:, k].copy(), None).theta[:, 0]
                theta[:, k] = np.where(np.isnan(moved), theta[:, k], moved)
        # A root that runs away to infinity, as under separation, never lets the Jacobian settle.
        first, before = self._newton(system, self._newton(system, theta, {}, None)[0], {}, None)
        second, after = self._newton(system, first, {}, None)
        return np.where((abs(after - before) <= 0.01 * before).all(axis=1, keepdims=True), second, np.nan), after

    def solve_cold(self, count: int, finest: float = 1e-11) -> Solution:
        """With no start given, try zeros, and then ones where that fails (an unknown may be a divisor)."""
        first = self.solve(np.zeros((count, self.root.size)), finest=finest, persist=False)
        if (lost := np.isnan(first.theta[:, 0])).any():
            second = self.solve(np.where(lost[:, None], np.ones_like(first.theta), np.nan), finest=finest)
            first.adopt(second, lost)
        return first

    def _bracketed(self, start: Array, scale: Array | None, poles: Array | None = None) -> Solution:
        """Nothing is sought beyond `poles`, where an earlier search ended."""
        system, everyone = _system(self.root, False), np.flatnonzero(np.isfinite(start))
        result = Solution(
            np.full((len(start), 1), np.nan), np.full((len(start), 1), np.nan), np.zeros(len(start), bool)
        )
        jumpy = bool(moving_operators(self.root, op.JUMPS))

        # A step function that is zero along a stretch must be exactly zero there, whatever the order of summation.
        noise = np.zeros(len(start))
        if jumpy and everyone.size:
            noise[everyone] = 1e-13 * np.sqrt(self.means(system.squares, everyone, start[everyone, None])[:, 0])

        def psi(among: Array) -> Functions:
            def at(rows: Array, x: Array) -> Array:
                values = self.means(system.equations, among[rows], x[:, None])[:, 0]
                if poles is not None:
                    values[(x - poles[among[rows]]) * (start - poles)[among[rows]] <= 0] = np.nan
                return np.where(abs(values) <= noise[among[rows]], 0.0, values)

            return at

        def reach(rows: Array, x: Array) -> Array:
            slope, square = self.means(system.jacobian + system.squares, rows, x[:, None]).T
            return np.sqrt(square) / abs(slope)

        step = reach(everyone, start[everyone]) if scale is None else scale[everyone]
        fallback = np.where(start[everyone] == 0, 1e-3, 1e-6 * abs(start[everyone]))
        step = np.where((step > 0) & np.isfinite(step), step / 16, fallback)
        low, high, f_low, f_high = enclose(psi(everyone), start[everyone], step)
        found = np.isfinite(low)
        rows, low, high, f_low, f_high = (item[found] for item in (everyone, low, high, f_low, f_high))
        if not rows.size:
            return result
        if jumpy:
            theta = first_crossing(psi(rows), low, high, f_low)
            residual = psi(rows)(np.arange(len(rows)), theta)
        else:
            theta, residual = refine(
                psi(rows), low, high, f_low, f_high, 1e-15 * np.minimum(high - low, step[found] * 16)
            )
        # A pole changes sign too, but there ψ is far larger than a little way off.
        stopped = ~(abs(residual) <= 1e-6 * np.minimum(abs(f_low), abs(f_high)))
        if (doubtful := np.flatnonzero(stopped)).size:
            off = (1e-3 * (high - low) + 1e-12 * abs(theta))[doubtful]
            around = np.fmax(*(abs(psi(rows)(doubtful, theta[doubtful] + sign * off)) for sign in (-1, 1)))
            stopped[doubtful] = ~(abs(residual[doubtful]) <= 2 * around)
        result.theta[rows, 0] = np.where(stopped, np.nan, theta)
        spread = reach(rows, theta) if scale is None else scale[rows]
        result.scale[rows, 0] = np.where((spread > 0) & np.isfinite(spread), spread, high - low)
        if scale is None:
            nudge = 1e-7 * result.scale[rows, 0] + 16 * EPSILON * abs(theta)
            sides = [abs(psi(rows)(np.arange(len(rows)), theta + sign * nudge)) for sign in (-1, 1)]
            result.flat[rows] = np.minimum(*sides) == 0
        if poles is None and stopped.any():
            again, poles = np.full_like(start, np.nan), np.zeros_like(start)
            again[rows[stopped]], poles[rows] = start[rows[stopped]], theta
            result.adopt(self._bracketed(again, scale, poles), np.isfinite(again))
        return result

    def _newton(
        self,
        system: _System,
        start: Array,
        extra: Mapping[sp.Symbol, Array],
        known: Array | None,
        accuracy: float = 1e-9,
    ) -> tuple[Array, Array]:
        theta, size = start.copy(), self.root.size
        result = np.full_like(theta, np.nan)
        scale = np.full_like(theta, np.inf) if known is None else np.broadcast_to(known, theta.shape).copy()
        first = scale.copy()
        live = np.flatnonzero(np.isfinite(start).all(axis=1))
        wanted = system.equations + system.jacobian + (system.squares if known is None else ())
        state = self.means(wanted, live, theta[live], extra) if live.size else theta[:0]
        for iteration in range(60):
            if not live.size:
                break
            inverse = matrices.inverse(state[:, size : size + size * size].reshape(-1, size, size))
            if known is None:
                # The least so far: under separation in a logistic fit this grows as fast as θ runs away.
                current = self._reach(state[:, size:])
                scale[live] = np.fmin(scale[live], current)
                first[live] = first[live] if iteration else current
            step = -np.einsum("bij,bj->bi", inverse, state[:, :size])
            unit = scale[live] + 1e-6 * abs(theta[live]) + 1e-300
            length = np.max(abs(step) / unit, axis=1)
            done = length <= accuracy
            result[live[done]] = theta[live[done]] + step[done]
            pending, moved = np.flatnonzero(length > accuracy), np.zeros(len(live), dtype=bool)
            for damping in 0.5 ** np.arange(40):
                if not pending.size:
                    break
                trial = theta[live[pending]] + damping * step[pending]
                tried = self.means(wanted, live[pending], trial, extra)
                # Deuflhard's test: the step that the old Jacobian would take next must be shorter.
                following = np.einsum("bij,bj->bi", inverse[pending], tried[:, :size]) / unit[pending]
                before = np.linalg.norm(step[pending] / unit[pending], axis=1)
                better = np.linalg.norm(following, axis=1) <= (1 - damping / 4) * before
                better &= np.isfinite(tried).all(axis=1)
                accepted = pending[better]
                theta[live[accepted]], state[accepted], moved[accepted] = trial[better], tried[better], True
                # So near the root that only rounding is left, no step can improve on it.
                rounding = np.all(abs(step[pending]) <= 1e-6 * unit[pending] + 1e-13 * first[live[pending]], axis=1)
                settled = pending[~better & rounding]
                result[live[settled]] = theta[live[settled]]
                pending = pending[~better & ~rounding]
            live, state = live[moved], state[moved]
        return result, scale

    def _typical_gaps(self, system: _System, theta: Array) -> Array:
        """The mean distance from each edge. Where outliers make most of it, each distance is capped at four means."""
        everyone = np.arange(len(theta))

        def capped(width: Array) -> Array:
            return self.means(system.edges, everyone, theta, dict(zip(system.widths, width.T)))

        plain = width = capped(np.full((len(theta), len(system.widths)), np.inf))
        for _ in range(40):
            following = capped(width)
            if not (shrinking := following < 0.7 * width).any():
                break
            width = np.where(shrinking, following, width)
        # It shrinks without end when most observations lie on the edge.
        return np.where(plain > 0, np.where(shrinking, plain, width), 1.0)

    def _by_rounding(self, start: Array, finest: float, near: bool) -> Solution:
        system, everyone = _system(self.root, True), np.arange(len(start))
        theta, scale, width = start, None, np.zeros((len(start), 0))
        for _ in range(1 if near else 2):
            width = self._typical_gaps(system, np.nan_to_num(theta))
            theta, scale = self._newton(system, theta, dict(zip(system.widths, width.T)), None, 1e-4)
        assert scale is not None
        best, reached, velocity, ratio = theta.copy(), np.ones(len(start)), np.zeros_like(theta), 1.0
        while ratio > finest:
            factor = 0.25 if ratio > 1e-4 else 0.1
            widths = dict(zip(system.widths, ratio * factor * width.T))
            # Along the path θ is nearly linear in the width.
            guess = theta + velocity * ratio * (factor - 1)
            following, _ = self._newton(system, guess, widths, scale, max(1e-3 * ratio * factor, 1e-14))
            velocity, theta, ratio = (following - theta) / (ratio * (factor - 1)), following, ratio * factor
            alive = np.isfinite(theta[:, 0])
            best[alive], reached[alive] = theta[alive], ratio
        # The path may end early where the roots form a segment.
        best[reached > max(1e-3, 4 * finest)] = np.nan
        # At a vertex the Jacobian grows like 1/width in every direction; along a segment of roots it vanishes.
        # For an unknown in which ψ is smooth, it stays much as it was.
        final = dict(zip(system.widths, reached * width.T))
        state = self.means(system.jacobian + system.squares, everyone, np.nan_to_num(best), final)
        return Solution(best, scale, np.asarray(~(self._reach(state) < 3 * scale).all(axis=1)))

    def scale_at(self, theta: Array) -> Array:
        """How far one observation moves each unknown, by the slopes away from any edge. NaN if those are singular."""
        system = _system(self.root, False)
        state = self.means(system.jacobian + system.squares, np.arange(len(theta)), theta)
        slopes = (np.nan_to_num(row[: len(system.jacobian), None]) for row in state)
        is_regular = np.array([matrices.condition(list(entries)) < _ILL_CONDITIONED for entries in slopes])
        return np.where(is_regular[:, None], self._reach(state), np.nan)

    def _reach(self, state: Array) -> Array:
        """|J⁻¹|·√E[ψ²], from the means of the Jacobian's entries and of the squares."""
        size = self.root.size
        inverse = matrices.inverse(state[:, : size * size].reshape(-1, size, size))
        changes = np.sqrt(abs(state[:, -size:]))
        # An inner mean that the outer equations hold at 0 has no reach, but it has the size of what it averages.
        own = changes * (np.arange(size) >= size - self.root.inner)
        return np.maximum(np.einsum("bij,bj->bi", abs(inverse), changes), own)

    def other_root(self, found: Solution, finest: float = 1e-11) -> Array | None:
        """For one problem, a root other than the one found, if a search finds any."""
        if (outer := self._outer()) is not None:
            return outer.other_root(Solution(found.theta[:, :1], found.scale[:, :1], found.flat))
        theta, scale = found.theta[0], found.scale[0]
        reach = np.maximum(scale, abs(theta) * 1e-6)
        with np.errstate(all="ignore"):
            if self.root.size == 1:
                offsets = reach * 2.0 ** np.arange(-4, 14, 0.5)
                grid = np.sort(
                    np.concatenate([theta - offsets, theta + offsets, -theta * [0.9, 1.1], theta * [1e-3, 0.1]])
                )
                values = self.means(self.root.equations, np.zeros(len(grid), dtype=int), grid[:, None])[:, 0]
                keep = np.isfinite(values) & (values != 0)
                grid, values = grid[keep], values[keep]
                at = np.flatnonzero(
                    (np.sign(values[1:]) != np.sign(values[:-1])) & ((grid[1:] < theta) | (grid[:-1] > theta))
                )
                roots, residual = refine(
                    lambda rows, x: self.means(self.root.equations, 0 * rows, x[:, None])[:, 0],
                    grid[at], grid[at + 1], values[at], values[at + 1], 1e-9 * reach,
                )  # fmt: skip
                others = roots[abs(residual) <= np.minimum(abs(values[at]), abs(values[at + 1])), None]
            else:
                signs = np.random.default_rng(0).choice([-1.0, 1.0], (4, len(theta)))
                starts = np.concatenate([theta + signs * reach * [[1], [1], [4], [4]], theta * signs, [-theta]])
                alone = Equations(self.root, lambda exprs, rows, values: self.average(exprs, 0 * rows, values))
                others = alone.solve(starts, finest=max(finest, 1e-3), persist=False).theta
        apart = np.flatnonzero(np.max(abs(others - theta) / reach, axis=1) > 0.03)
        return others[apart[0]] if apart.size else None
