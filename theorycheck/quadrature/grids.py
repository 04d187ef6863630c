"""Quadrature rules that are split at the integrand's edges, so that every piece is smooth.

Discrete variables are enumerated. Continuous ones are integrated one normal score at a time, by Gauss–Legendre panels
that end on the edges, or by Gauss–Hermite where there is none. If an edge runs nearly parallel to its axis, the
scores are rotated, which leaves their distribution unchanged. In many dimensions the outer ones use Sobol points.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy as sp
from scipy import special

from theorycheck.language import arithmetic, graph
from theorycheck.language.arithmetic import Array
from theorycheck.laws import Draw, Law
from theorycheck.laws.law import normal_scores, refuse_many_states
from theorycheck.quadrature import crossings
from theorycheck.quadrature.crossings import Crossings, Edge
from theorycheck.quadrature.points import Direction, Points

REFINEMENTS = 3
# Nodes that weigh less may be dropped where the integrand overflows.
NEGLIGIBLE = 1e-13
# The most probability that may be cut from a tail in which a variable rounds to the end of its range.
_ROUNDED_TAIL = 1e-5
# The score at which tails that are to be cut end. Refining moves it, so the error estimate shows what the cut costs.
_CUT = (9.5, 10.7, 12.0)
_HERMITE = {3: (16, 24, 36), 4: (12, 18, 26), 5: (8, 11, 15), 6: (6, 8, 10), 7: (5, 6, 7)}


@dataclass(frozen=True)
class Resolution:
    ends: tuple[float, ...]
    order: int
    hermite: int
    scan: int


def resolution(dimension: int, refinement: int) -> Resolution:
    """The difference between two refinements estimates the error, the cut tails included."""
    if dimension <= 1:
        # A tail may fall as slowly as a power of the score, so the cuts lie well apart.
        ends = (0.8, 1.6, 2.4, 3.2, 4, 5, 6.5, 8, 10, 13, 17, 22, 26, 31, 37)[: 13 + refinement]
        return Resolution(ends, (9, 14, 24)[refinement], 0, (101, 163, 401)[refinement])
    if dimension == 2:
        return Resolution(
            (1.2, 2.5, 4.2, 6.5, (9, 10, 11)[refinement]), (6, 8, 14)[refinement], 0, (26, 34, 70)[refinement]
        )
    order = {3: (5, 7, 10), 4: (4, 6, 8)}.get(dimension, (4, 5, 6))
    hermite = _HERMITE.get(dimension, (4, 5, 6))
    return Resolution(
        (2, 4.2, (7, 7.8, 8.6)[refinement]), order[refinement], hermite[refinement], (12, 14, 18)[refinement]
    )


@dataclass(frozen=True)
class Panels:
    """The innermost panels, for boundary terms and moving ends. An end's entry is its crossing, or −1 if fixed."""

    direction: Direction
    crossings: Crossings
    on_edges: Points
    low: Array
    high: Array
    low_crossing: Array
    high_crossing: Array
    fractions: Array
    # The lines that the panels cut: their weights, their integrals, and the draws whose mass is not in those weights.
    row_weights: Array
    row_owner: Array
    deferred: list[Draw]


@dataclass(frozen=True)
class Rule:
    """Nodes and weights for a batch of integrals. `owner` says which integral a node belongs to."""

    points: Points
    weights: Array
    masses: Array
    owner: Array
    count: int
    panels: Panels | None
    refinement: int
    # Whether some weights are negative, so that only the integrands it was made for have a meaningful sum.
    is_signed: bool = False

    def size(self, values: Array) -> Array:
        """The mean of |values|, or with negative weights a number of that order."""
        if self.is_signed:
            return np.atleast_1d(
                np.average(np.broadcast_to(abs(values), self.weights.shape), weights=abs(self.weights))
            )
        return self.sum(abs(values))

    def sum(self, values: Array) -> Array:
        terms = self.weights * values
        if not np.isfinite(terms.sum()):
            terms = np.where(self.kept(terms), terms, 0.0)
        return terms.sum(keepdims=True) if self.count == 1 else np.bincount(self.owner, terms, self.count)

    def ends(self) -> Iterator[tuple[Array, Array, Array]]:
        """For each finite end of a variable's range: which nodes round to it, their distances, and their scores."""
        for variable, score in self.points.scores.items():
            line = self.points.lines[variable]
            assert isinstance(line, Draw)
            for side, end in zip((-1, 1), line.family.support):
                if sp.S(end).is_finite:
                    location, scale = map(self.points.value, line.standardised[:2])
                    gap = abs(self.points.value(variable) - location - scale * float(end))
                    gap, towards, _ = np.broadcast_arrays(gap, side * score, self.weights)
                    yield gap <= 1e-14 * (abs(location) + scale), gap, towards

    def kept(self, values: Array) -> Array:
        """The nodes that count.

        log(1 − X) is infinite where X rounds to 1, so that tail is cut. Coarser grids cut more of it, which makes the
        error estimate show what the cut costs.
        """
        broken = np.broadcast_to(~np.isfinite(values), self.weights.shape)
        kept = ~broken | (abs(self.weights) > NEGLIGIBLE)
        for at_end, gap, score in self.ends() if broken.any() else ():
            first = score[broken & at_end].min(initial=np.inf)
            if first < np.inf and special.ndtr(-first) <= _ROUNDED_TAIL:
                nearest = gap.min(initial=np.inf, where=(score < first) & (gap > 1e-300))
                kept &= (score < first) & (gap >= nearest * 30.0 ** (REFINEMENTS - 1 - self.refinement))
        return kept


@cache
def gauss(order: int, clustered: bool = False) -> tuple[Array, Array]:
    nodes, weights = special.roots_legendre(2 * order if clustered else order)
    t, weights = (nodes + 1) / 2, weights / 2
    if clustered:
        # This substitution is flat at both ends, which smooths a square-root singularity there.
        return t**2 * (3 - 2 * t), weights * 6 * t * (1 - t)
    return t, weights


def _bell(score: Array) -> Array:
    return np.exp(-0.5 * score * score) / np.sqrt(2 * np.pi)


def states(law: Law, points: Points, count: int, refinement: int) -> tuple[Points, Array, Array, list[Draw]]:
    """Enumerate the discrete variables. Also returns those whose probabilities depend on continuous ones."""
    owner, weights, deferred = np.arange(count), np.ones(count), []
    # Refining cuts counts further out, so the error estimate sees an integrand that outgrows their tail.
    reach = (11, 15, 24)[refinement]
    for line in law.discrete:
        parents = law.marginal(set().union(*map(graph.leaves, line.arguments)))
        if parents.continuous:
            deferred.append(line)
            unit = normal_scores(len(parents.continuous + parents.discrete), 64, 0)
            unit /= np.linalg.norm(unit, axis=1, keepdims=True)
            # Within a regression function, the covariates are given and not drawn.
            mentioned = graph.leaves(sp.Tuple(*(item for own in (line, *parents.lines) for item in own.arguments)))
            covariates = graph.by_name(mentioned - set(parents.variables))
            given = {name: np.broadcast_to(points.value(name), len(owner)) for name in covariates}
            if given:
                extremes = np.unique([pick(column) for column in given.values() for pick in (np.argmin, np.argmax)])
                given = {name: np.tile(np.repeat(column[extremes], len(unit)), 2) for name, column in given.items()}
                unit = np.tile(unit, (len(extremes), 1))
            for radius in np.arange(7.5 + refinement / 2, 0, -0.25):
                columns = parents.at_scores(np.vstack([radius * unit, unit]), given)
                values = line.family.values(8 + refinement, *(arithmetic.at(item, columns) for item in line.arguments))
                if len(values) <= (600, 1500, 4000)[refinement]:
                    break
        else:
            values = line.family.values(reach, *map(points.value, line.arguments))
        refuse_many_states(len(values) * len(owner) // count)
        rows = np.repeat(np.arange(len(owner)), len(values))
        points = points.moved(rows, {})
        points.known[line.variable] = np.tile(values, len(owner))
        owner, weights = owner[rows], weights[rows]
        if line not in deferred:
            weights = weights * mass(line, points)
            rows = np.flatnonzero(weights > np.exp(-(reach**2) / 2))
            points, owner, weights = points.moved(rows, {}), owner[rows], weights[rows]
    return points, owner, weights, deferred


def mass(line: Draw, points: Points) -> Array:
    return line.family.mass(np, special, points.value(line.variable), *map(points.value, line.arguments))


def _directions(
    law: Law, points: Points, rows: int, edges: Sequence[Edge], stages: list[int], innermost: Sequence[int]
) -> Array | None:
    """A rotation whose last column crosses every edge squarely, or None if the axes will do."""
    size = len(law.continuous)
    if size < 2 or not edges:
        return None
    rng, variables = np.random.default_rng(0), [line.variable for line in law.continuous]
    probes = points.moved(rng.integers(rows, size=256), {})
    probes.scores = dict(zip(variables, 1.2 * rng.standard_normal((size, 256))))
    shifted = [probes.moved(np.arange(256), {variable: 1.0}, 1e-3) for variable in variables]
    candidates = np.vstack([np.eye(size), np.ones(size), rng.standard_normal((40 * size, size))])
    candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)
    squareness = []
    for edge in edges:
        gap = np.broadcast_to(probes.value(edge.gap), 256)
        gradient = np.stack([np.broadcast_to(other.value(edge.gap), 256) - gap for other in shifted], axis=1)
        length = np.linalg.norm(gradient, axis=1)
        usable = np.flatnonzero(np.isfinite(length) & (length > 0))
        nearest = usable[np.argsort(abs(gap[usable]) / length[usable])]
        if not usable.size:
            squareness.append(np.ones(len(candidates)))
            continue
        cosines = abs(gradient[nearest] @ candidates.T) / length[nearest, None]
        # A piece of edge that is exactly parallel to a direction is invisible along it, however small the piece.
        squareness.append(np.quantile(cosines[:64], 0.15, axis=0) * (cosines.min(axis=0) > 0))
    on_axes = min(scores[stage] for scores, stage in zip(squareness, stages))
    if any(stages[number] < size - 1 for number in innermost):
        on_axes = -1.0
    worst = np.min(squareness, axis=0)
    if on_axes >= 0.3 or on_axes > 0.7 * worst.max():
        return None
    basis = np.linalg.qr(np.column_stack([candidates[np.argmax(worst)], np.eye(size)]))[0]
    return basis[:, ::-1]


def _cut(rows: int, ends: Array, found: Crossings, preferred: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Panels from the fixed ends and the crossings: row, low, high, and the crossing at each end."""
    row = np.concatenate([np.repeat(np.arange(rows), len(ends)), found.row])
    place = np.concatenate([np.tile(ends, rows), found.place])
    crossing = np.concatenate([np.full(rows * len(ends), -1), np.where(preferred, np.arange(len(found.row)), -1)])
    order = np.lexsort((place, row))
    row, place, crossing, fixed = row[order], place[order], crossing[order], order < rows * len(ends)
    # Of ends that coincide, keep one: a crossing that can move, else any crossing.
    group = np.cumsum(np.concatenate([[True], (np.diff(row) != 0) | (np.diff(place) > 1e-9)]))
    order = np.lexsort((fixed, crossing < 0, group))
    kept = order[np.concatenate([[True], np.diff(group[order]) != 0])]
    row, place, crossing, fixed = row[kept], place[kept], crossing[kept], fixed[kept]
    # A sliver between a crossing and a fixed end would put nodes within rounding of the edge.
    close = (np.diff(row) == 0) & (np.diff(place) < 1e-3)
    kept = ~(fixed & (np.append(close, False) | np.append(False, close)) & (abs(place) < ends[-1]))
    row, place, crossing = row[kept], place[kept], crossing[kept]
    first = np.flatnonzero(np.diff(row) == 0)
    return row[first], place[first], place[first + 1], crossing[first], crossing[first + 1]


def _grid(ends: Array, scan: int) -> Array:
    # The offset keeps round numbers, where edges like to lie, off the grid.
    middle = np.sinh(np.linspace(-1.5, 1.5, scan) + 0.0123) / np.sinh(1.52) * min(ends[-1], 8)
    return np.unique(np.concatenate([middle, ends[abs(ends) > 8] * 0.9999, ends[[0, -1]] * 0.9999]))


def build(
    law: Law,
    start: Points,
    count: int,
    edges: Sequence[Edge],
    supports: Sequence[set[sp.Symbol]],
    refinement: int,
    dimension: int,
    moving: Sequence[int] = (),
    singular: bool = False,
    bounded: bool = False,
) -> Rule:
    """A rule for each of `count` rows of `start`.

    `supports` lists the continuous draws that each edge depends on, `dimension` counts those of nested integrals too,
    and the edges listed in `moving` must be crossed by the innermost direction. A `bounded`
    integrand needs no extra panels in heavy tails.
    """
    points, owner, weights, deferred = states(law, start, count, refinement)
    if not len(owner):
        return Rule(points, weights, np.ones(()), owner, count, None, refinement)  # The law has no mass at these rows.
    variables, fine = [line.variable for line in law.continuous], resolution(dimension, refinement)
    stages = [max(map(variables.index, support)) for support in supports]
    last, sobol = len(variables) - 1, len(variables) > (8, 6, 4)[min(2, len(set(stages)))]
    rotation = _directions(law, points, len(owner), edges, stages, range(len(edges)) if sobol else moving)
    basis = np.eye(len(variables)) if rotation is None else rotation
    directions = [{v: float(c) for v, c in zip(variables, column) if c} for column in basis.T]
    if rotation is not None:
        stages, supports = [last] * len(edges), [set(variables)] * len(edges)
    heavy_tailed = {line.variable for line in law.continuous if line.family.heavy_tailed and not bounded}
    panels = None
    if sobol:
        scores = normal_scores(last, 2 ** ((12 if edges else 15) + 2 * refinement), refinement) @ basis[:, :last].T
        rows = np.repeat(np.arange(len(owner)), len(scores))
        points = points.moved(rows, {})
        points.scores = {v: np.tile(column, len(owner)) for v, column in zip(variables, scores.T)}
        owner, weights = owner[rows], weights[rows]

    def ends_of(stage: int) -> Array:
        heavy = heavy_tailed & directions[stage].keys()
        far = (13, 18, (22, 26, 30)[refinement]) if heavy and dimension > 1 else ()
        positive = np.array([*fine.ends, *far])
        if law.has_tails_cut and positive[-1] > (last_end := _CUT[refinement]):
            positive = np.append(positive[positive < last_end - 0.5], last_end)
        return np.concatenate([-positive[::-1], [0], positive])

    for stage in range(last if sobol else 0, last + 1):
        direction, ends, rows_now = directions[stage], ends_of(stage), len(owner)
        grid = _grid(ends, fine.scan)
        here = [number for number in range(len(edges)) if stages[number] == stage]
        found = crossings.along(points, rows_now, direction, [edges[number] for number in here], grid)
        clustered = singular and dimension == 1
        for deeper in range(stage + 1, last + 1):
            skipped = set(variables[stage + 1 : deeper])
            below = [i for i in range(len(edges)) if stages[i] == deeper]
            if not any(variables[stage] in supports[i] for i in below):
                continue
            visible = [edges[i] for i in below if not supports[i] & skipped]
            inner_grid = _grid(ends_of(deeper), fine.scan)
            if visible:
                bends, turning = crossings.corners(
                    points, rows_now, direction, directions[deeper], visible, grid, inner_grid
                )
                found, clustered = [*found, bends], clustered or turning
            for end, score in zip(law.continuous[deeper].family.support, inner_grid[[0, -1]]):
                if rotation is None and sp.S(end).is_finite:
                    # The inner integral kinks where an edge leaves the inner variable's range.
                    at_end = points.moved(np.arange(rows_now), directions[deeper], score)
                    exits = Crossings.joined(crossings.along(at_end, rows_now, direction, visible, grid))
                    found.append(Crossings(exits.row, exits.place, np.full(len(exits.row), -1)))
        cuts = Crossings.joined(found)
        if fine.hermite and not here and not cuts.row.size and (not heavy_tailed & direction.keys() or dimension > 4):
            nodes, node_weights = special.roots_hermitenorm(fine.hermite)
            rows, distance = np.repeat(np.arange(rows_now), len(nodes)), np.tile(nodes, rows_now)
            factor = np.tile(node_weights, rows_now)
        else:
            cuts = Crossings(cuts.row, cuts.place, np.array([*here, -1], dtype=int)[cuts.edge])
            row, low, high, low_crossing, high_crossing = _cut(rows_now, ends, cuts, np.isin(cuts.edge, moving))
            fractions, unit_weights = gauss(fine.order, clustered)
            distance = (low[:, None] + (high - low)[:, None] * fractions).ravel()
            factor = ((high - low)[:, None] * unit_weights).ravel() * _bell(distance)
            rows = np.repeat(row, len(fractions))
            if stage == last:
                on_edges = points.moved(cuts.row, direction, cuts.place)
                panels = Panels(
                    direction,
                    cuts,
                    on_edges,
                    low,
                    high,
                    low_crossing,
                    high_crossing,
                    fractions,
                    weights,
                    owner,
                    deferred,
                )
        if stage < last and not heavy_tailed:
            # The far corners of a product rule weigh nothing, and in four dimensions they are most of it.
            kept = weights[rows] * factor > (1e-17, 1e-20, 1e-23)[refinement] * weights.max()
            rows, distance, factor = rows[kept], distance[kept], factor[kept]
        points, owner, weights = points.moved(rows, direction, distance), owner[rows], weights[rows] * factor
        if rotation is None and not sobol and stage < last:
            points.known[variables[stage]] = points.value(variables[stage])
    masses = np.ones(())
    for line in deferred:
        masses = masses * np.nan_to_num(mass(line, points))
    weights = weights * masses
    total = weights.sum(keepdims=True) if count == 1 else np.bincount(owner, weights, count)
    return Rule(points, weights / total[owner], masses, owner, count, panels, refinement)
