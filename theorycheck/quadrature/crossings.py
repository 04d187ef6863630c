"""Where an integrand's edges cross lines through the space of scores."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from theorycheck.language.arithmetic import Array
from theorycheck.quadrature.points import Direction, Points
from theorycheck.solvers.brackets import refine


@dataclass(frozen=True)
class Edge:
    """The integrand jumps or kinks where `gap` is zero. `nested` if gap has edges of its own.

    That is where `function` equals the constant `level`. The edges of one function are searched for together.
    """

    gap: sp.Expr
    nested: bool = False
    function: sp.Expr | None = None
    level: sp.Expr = sp.S.Zero


@dataclass(frozen=True)
class Crossings:
    """Flat lists. `edge` is the position of the edge that is zero there, or −1 if it only jumps over zero."""

    row: Array
    place: Array
    edge: Array

    @staticmethod
    def joined(found: Sequence[Crossings]) -> Crossings:
        empty = Crossings(np.zeros(0, int), np.zeros(0), np.zeros(0, int))
        return Crossings(
            *(np.concatenate([getattr(c, name) for c in (empty, *found)]) for name in ("row", "place", "edge"))
        )

    def table(self, rows: int) -> Array:
        """The places as one sorted row for each line, padded with NaN."""
        order = np.lexsort((self.place, self.row))
        row = self.row[order]
        column = np.arange(len(row)) - np.searchsorted(row, row)
        result = np.full((rows, column.max(initial=-1) + 1), np.nan)
        result[row, column] = self.place[order]
        return result


Along = Callable[[Array, Array], Array]
_GRADING = np.array([-0.3, -0.04, -0.004, 0.004, 0.04, 0.3])


def _dips(f: Along, grid: Array, values: Array) -> tuple[Array, ...]:
    """Brackets on both sides of a narrow dip through zero that falls between grid points."""
    before, here, after = abs(values[:, :-2]), abs(values[:, 1:-1]), abs(values[:, 2:])
    one_sign = (values[:, :-2] * values[:, 1:-1] > 0) & (values[:, 2:] * values[:, 1:-1] > 0)
    row, at = np.nonzero(one_sign & (here < before) & (here <= after) & (here < 2 * (np.maximum(before, after) - here)))
    low, high, sign = grid[row, at], grid[row, at + 2], np.sign(values[row, at])
    bottom, depth, live = low.copy(), np.ones(len(row)), np.arange(len(row))
    for _ in range(9):
        if not live.size:
            break
        trial = low[live, None] + (high - low)[live, None] * np.linspace(0, 1, 13)
        heights = np.nan_to_num(f(row[live, None], trial) * sign[live, None], nan=np.inf)
        best, index = np.clip(np.argmin(heights, axis=1), 1, 11), np.arange(len(live))
        bottom[live], depth[live] = trial[index, best], heights[index, best]
        low[live], high[live] = trial[index, best - 1], trial[index, best + 1]
        rise = np.maximum(heights[index, best - 1], heights[index, best + 1]) - depth[live]
        live = live[(depth[live] >= 0) & (depth[live] < 2 * rise)]
    dips = depth < 0
    row, at, bottom, depth = row[dips], at[dips], bottom[dips], (depth * sign)[dips]
    ends = np.concatenate([at, at + 2])
    row = np.tile(row, 2)
    return row, grid[row, ends], np.tile(bottom, 2), values[row, ends], np.tile(depth, 2)


def sign_changes(f: Along, grid: Array, values: Array, tolerance: float = 1e-15) -> Crossings:
    """Every zero of f(row, ·) that its values on the grid reveal.

    `edge` is 0 for a true zero, and −1 for a jump or a plateau.
    """
    grid = np.broadcast_to(grid, values.shape)
    below, above = values <= 0, values > 0
    row, at = np.nonzero((below[:, :-1] & above[:, 1:]) | (above[:, :-1] & below[:, 1:]))
    brackets = (row, grid[row, at], grid[row, at + 1], values[row, at], values[row, at + 1])
    row, a, b, fa, fb = map(np.concatenate, zip(brackets, _dips(f, grid, values)))
    place, residual = refine(lambda live, x: np.broadcast_to(f(row[live], x), x.shape), a, b, fa, fb, tolerance)
    true_zero = (abs(residual) <= 1e-3 * abs(fa - fb)) & (fa != 0) & (fb != 0)
    if (doubtful := np.flatnonzero(true_zero & (abs(residual) > 1e-10 * abs(fa - fb)))).size:
        # A jump that happens to end near zero keeps its height however closely one looks.
        beside = place[doubtful, None] + 1e-4 * (b - a)[doubtful, None] * np.array([-1, 1])
        sides = np.broadcast_to(f(row[doubtful, None], beside), beside.shape)
        true_zero[doubtful] = ~(abs(sides[:, 1] - sides[:, 0]) > 0.3 * abs(fa - fb)[doubtful])
    return Crossings(row, place, np.where(true_zero, 0, -1))


def along(points: Points, rows: int, direction: Direction, edges: Sequence[Edge], grid: Array) -> list[Crossings]:
    """The crossings of each edge with the line through each row."""
    found: dict[int, Crossings] = {}
    for numbers in _families(edges):
        first, scan, count = edges[numbers[0]], np.atleast_2d(grid), len(numbers)
        if first.nested and found:
            # |X − m| ≤ d can hold on a stretch far shorter than the grid's step, but that stretch contains m.
            inner = np.nan_to_num(Crossings.joined(list(found.values())).table(rows), nan=grid[-1])
            scan = np.sort(np.hstack([np.tile(grid, (rows, 1)), inner - 1.3e-6, inner + 1.1e-6]), axis=1)
        function = first.function if count > 1 else first.gap
        levels = np.array([points.value(edges[k].level) for k in numbers], dtype=float) if count > 1 else np.zeros(1)

        # Line i of the search is row i // count, for the level i % count.
        def gap(line: Array, distance: Array, function: sp.Expr = function, levels: Array = levels) -> Array:
            return points.moved(line // len(levels), direction, distance).value(function) - levels[line % len(levels)]

        values = points.moved(np.arange(rows)[:, None], direction, scan).value(function)
        values = np.broadcast_to(values, (rows, scan.shape[1]))[:, None] - levels[:, None]
        scan = scan if len(scan) == 1 else np.repeat(scan, count, axis=0)
        zeros = sign_changes(gap, scan, values.reshape(rows * count, -1))
        for k, number in enumerate(numbers):
            own = zeros.row % count == k
            found[number] = Crossings(
                zeros.row[own] // count, zeros.place[own], np.where(zeros.edge[own] == 0, number, -1)
            )
    return [found[number] for number in range(len(edges))]


def _families(edges: Sequence[Edge]) -> list[list[int]]:
    """The positions of the edges. Those of one function come together if they are many."""
    groups: dict[sp.Expr, list[int]] = {}
    for number, edge in enumerate(edges):
        groups.setdefault(edge.gap if edge.function is None else edge.function, []).append(number)
    return sorted(own for group in groups.values() for own in ([group] if len(group) > 3 else [[k] for k in group]))


def corners(
    points: Points, rows: int, outer: Direction, inner: Direction, edges: Sequence[Edge], grid: Array, inner_grid: Array
) -> tuple[Crossings, bool]:
    """Where, along `outer`, the integral along `inner` is not smooth: two edges meet, or one turns back.

    Also says whether any edge turns back, since the inner integral then behaves like a square root.
    """

    def tables(row: Array, distance: Array, width: int = 0) -> list[Array]:
        found = along(points.moved(row, outer, distance), len(row), inner, edges, inner_grid)
        # Where an edge only jumps over zero, an inner edge has a true zero that stands for it.
        zeros = [Crossings(c.row[c.edge >= 0], c.place[c.edge >= 0], c.edge[c.edge >= 0]) for c in found]
        plain = [crossings.table(len(row)) for crossings in zeros]
        return [np.pad(t, ((0, 0), (0, max(0, width - t.shape[1]))), constant_values=np.nan) for t in plain]

    scanned = [
        t.reshape(rows, len(grid), -1) for t in tables(np.repeat(np.arange(rows), len(grid)), np.tile(grid, rows))
    ]
    columns = [(i, j) for i, table in enumerate(scanned) for j in range(min(table.shape[2], 4))]
    family = {number: numbers[0] for numbers in _families(edges) for number in numbers}
    meetings = [(a, b) for a, b in itertools.combinations(columns, 2) if family[a[0]] != family[b[0]]]
    turns = [((i, j), (i, j)) for i, j in columns if j % 2]
    tests = meetings + turns

    def signs(found: list[Array]) -> Array:
        gaps = [found[i][..., j] - found[k][..., m] for (i, j), (k, m) in meetings]
        # Edges that coincide along a whole stretch differ by rounding only.
        gaps = [np.where(abs(gap) < 1e-10, 0.0, gap) for gap in gaps]
        return np.stack(gaps + [np.where(np.isnan(found[i][..., j]), -1.0, 1.0) for (i, j), _ in turns])

    if not tests:
        return Crossings.joined([]), False
    values = signs(scanned)
    test, row, at = np.nonzero(values[..., :-1] * values[..., 1:] < 0)
    place, _ = refine(
        lambda live, x: signs(tables(row[live], x, 4))[test[live], np.arange(len(live))],
        grid[at], grid[at + 1], values[test, row, at], values[test, row, at + 1], 1e-10,
    )  # fmt: skip
    # A square root is felt well beyond the panel that it ends, so the panels near a turn are graded.
    turn = test >= len(meetings)
    row = np.concatenate([row, np.repeat(row[turn], len(_GRADING))])
    place = np.concatenate([place, (place[turn, None] + _GRADING).ravel()])
    return Crossings(row, place, np.full(len(row), -1)), bool(turn.any())
