"""Whether a series forgets its start, however far away that is.

Paths from one start agree inside one basin, as those of X = 2·tanh(lag(X)) + e do around +1.9. So paths are also
started on both sides of it, at every order of size, and each gets the noise of a partner that has long been running.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import arithmetic, graph, lags
from theorycheck.language.arithmetic import Array
from theorycheck.laws.law import Columns, Draw, Law
from theorycheck.laws.linear import NotStationary, ancestors

if TYPE_CHECKING:
    from theorycheck.laws.recursion import Recursion

# Paths are run this many steps at a time, and for at most this many in all.
STRETCH, MOST_STEPS = 64, 4096
# Two paths have met when they differ by less than this share of the series' spread.
MET = 1e-7
# A path that passes this size has exploded.
HUGE = 1e100
# Starts lie at these multiples of the series' spread from its centre, and at these sizes whatever its units.
_SPREADS, _SIZES = 3.0 ** np.arange(14), 10.0 ** np.arange(-4, 7)
# The burn-in covers the starts within this many spreads. The stationary law hardly reaches the others.
_NEAR = 30
# A count is drawn by listing its values. So it starts at no more than the first of these, or a few times its usual
# size, and a path is given up where it would pass the second times its farthest start.
_LARGEST_START, _GROWTH = 2000, 8


def _with_memory(law: Law) -> list[sp.Symbol]:
    """The series that depend on their own past. The others forget their start after a few steps."""
    inputs = {line.variable: graph.symbols_of(graph.Variable, *line.arguments) for line in law.lines}
    return [variable for variable, own in inputs.items() if variable in ancestors(law, own)]


def _spread(values: Array) -> float:
    return float(np.mean(abs(values - np.median(values))) + 1e-9 * abs(values).mean()) or 1.0


def _sizes_in(law: Law) -> list[float]:
    """Twice the size of each number in the law, which is beyond any threshold that it sets."""
    numbers = sp.Tuple(*(item for line in law.lines for item in line.arguments)).atoms(sp.Number)
    return [2 * abs(float(number)) for number in numbers if number]


def _farthest_count(law: Law, usual: Array) -> float:
    return np.ceil(max(5 * (1 + usual.max()), min(max(_sizes_in(law), default=0), _LARGEST_START)))


def _starts(law: Law, variable: sp.Symbol, usual: Array) -> Array:
    """Values on both sides of the usual ones, and of each number in the law. A count starts only at counts."""
    sizes = np.array([*_SIZES, abs(usual).max(), *_sizes_in(law)])
    steps = _spread(usual) * _SPREADS
    values = np.concatenate([np.median(usual) + steps, np.median(usual) - steps, sizes, -sizes])
    line = next(line for line in law.lines if line.variable == variable)
    if line in law.discrete and line.masses:
        return np.arange(float(len(line.masses)))
    if line in law.discrete:
        return np.unique(np.clip(np.round(values), 0, _farthest_count(law, usual)))
    return np.unique(np.append(np.round(values), 0) if (usual % 1 == 0).all() else values)


def _far_pasts(recursion: Recursion, usual: Columns, count: int, rng: np.random.Generator) -> Columns:
    """Half of the pasts have all their values on one side, and the others mix the sides across series and lags."""
    order = recursion.order
    past = {variable: path[-order:, :count].copy() for variable, path in usual.items()}
    for variable in _with_memory(recursion.law):
        values = _starts(recursion.law, variable, usual[variable])
        shares = np.where(np.arange(count) % 2, rng.random((order, count)), np.arange(count) / count)
        past[variable] = values[(shares * len(values)).astype(int)]
    return past


def _tolerant_draw(recursion: Recursion, largest: float, line: Draw, now: Columns, noise: Array) -> Array:
    """The draw, but undefined on the paths where it has no distribution, and infinite where a count is too large."""
    arguments = np.broadcast_arrays(noise, *(arithmetic.at(item, now) for item in line.arguments))[1:]
    valid = line.family.valid(*arguments) & np.isfinite(arguments).all(axis=0)
    if line.continuous:
        return np.where(valid, recursion.draw(line, now, noise), np.nan)
    size = np.max(arguments, axis=0)
    if line.name in ("geometric", "negative_binomial"):
        size = np.maximum(size, 1) / arguments[-1]
    result, rows = np.where(size > largest, np.inf, np.nan), valid & (size <= largest)
    if rows.any():
        own = {name: column[rows] for name, column in now.items()}
        result[rows] = recursion.draw(line, own, noise[rows])
    return result


def _exploded(paths: Array, usual: Array) -> Array:
    """For each path of one series, whether it grew step by step past all bounds, on a side that the series visits.

    A start that overflows at once, or runs off below 0 although the series is positive, is not one of its states.
    """
    inside = np.cumprod(abs(paths) < HUGE, axis=0).sum(axis=0)
    last = np.take_along_axis(paths, np.maximum(inside - np.arange(3, 0, -1)[:, None], 0), axis=0)
    after = np.take_along_axis(paths, np.minimum(inside, len(paths) - 1)[None], axis=0)[0]
    growing = (np.diff(abs(last), axis=0) > 0).all(axis=0) & (abs(after) >= HUGE)
    visited = np.where(last > 0, usual.max() > 0, usual.min() < 0).all(axis=0)
    return growing & visited & ~(abs(paths[-1]) < HUGE)


def _is_needed(distances: Array) -> Array:
    """A few of the paths at each distance. The others are in the same basin, and would only cost time."""
    levels = np.round(np.log(np.maximum(distances, MET)) / np.log(1.1))
    return np.triu(levels[:, None] == levels, 1).sum(axis=0) < 4


def _is_stuck(recursion: Recursion, past: Columns, series: list[sp.Symbol]) -> bool:
    """Whether these paths are in states that no noise can move them from."""
    if not all(
        line in recursion.law.discrete and line.masses for line in recursion.law.lines if line.variable in series
    ):
        return False
    lines = [line for line in recursion.law.discrete if line.variable in series]
    if any(lags.origin(leaf)[0] not in series for line in lines for leaf in graph.leaves(sp.Tuple(*line.arguments))):
        return False
    now = {variable: past[series][-back] for variable, (series, back) in recursion.inputs.items()}
    now |= {variable: past[variable][-1] for variable in series}
    stays = (
        line.family.mass(np, None, now[line.variable], *(arithmetic.at(item, now) for item in line.arguments)) == 1
        for line in lines
    )
    return all(np.ptp(past[v][-recursion.order :], axis=0).max() == 0 for v in series) and all(map(np.all, stays))


@np.errstate(all="ignore")
def steps_to_forget(recursion: Recursion, usual: Columns, rng: np.random.Generator) -> int:
    """The steps after which paths from nearby starts have joined the `usual` ones. Raises if some start is kept.

    A path from very far away may need longer than it is given, as a long queue does. It must be on its way back.
    """
    series, order = _with_memory(recursion.law), recursion.order
    if not series:
        return 0
    count = next(iter(usual.values())).shape[1] // 2
    far, spreads = _far_pasts(recursion, usual, count, rng), {v: _spread(usual[v]) for v in series}
    paths = {v: np.hstack([far[v], usual[v][-order:, :count]]) for v in usual}
    counts = (_farthest_count(recursion.law, usual[line.variable]) for line in recursion.law.discrete)
    largest = _GROWTH * max(counts, default=1)

    def distances() -> Array:
        """[time, pair], in spreads of the series."""
        return np.max([abs(np.subtract(*np.hsplit(paths[v], 2))) / spreads[v] for v in series], axis=0)

    def words(pair: int) -> str:
        return ", ".join(f"{v} = {far[v][-1, pair]:.4g}" for v in series)

    live, is_near, early, steps = np.arange(count), distances().max(axis=0) <= _NEAR, np.zeros(count), 0
    for done in range(0, MOST_STEPS, STRETCH):
        noise = recursion.noise(rng, (STRETCH, len(live)))
        paths = recursion.run(
            paths,
            lambda variable, t, noise=noise: np.tile(noise[variable][t], 2),  # type: ignore[misc]
            STRETCH,
            lambda *arguments: _tolerant_draw(recursion, largest, *arguments),
        )
        apart = distances()
        is_state = np.isfinite(apart[-1])
        for variable in series:
            own = paths[variable][:, : len(live)]
            if (exploded := _exploded(own, usual[variable])).any():
                start = words(live[np.argmax(exploded)])
                raise InputError(
                    f"Started at {start}, this series grows without bound, so it does not forget where it started. "
                    "Use a recursion that pulls it back from everywhere."
                )
            if usual[variable].all() and (usual[variable] % 1).any():
                # A positive series that is multiplied at each step reaches 0 only by underflow.
                is_state &= abs(own[-order:]).min(axis=0) > spreads[variable] / HUGE**0.25
        unmet = is_state & (apart[-order:].max(axis=0) >= MET)
        joined = np.flatnonzero((apart[:, is_state & ~unmet & is_near[live]] >= MET).any(axis=1))
        steps = done + int(joined[-1]) if joined.size else steps
        latest = np.median(apart, axis=0)
        if done == STRETCH:
            unmet &= is_near[live] | _is_needed(np.where(unmet, latest, MET))
        latest = latest[unmet]
        live, paths = live[unmet], {v: path[:, np.tile(unmet, 2)] for v, path in paths.items()}
        if not live.size:
            return steps
        if done == MOST_STEPS // 8:
            early[live] = latest
    kept = np.flatnonzero(latest > early[live] - np.minimum(1, early[live] / 2))
    if not kept.size:
        return steps
    pair = kept[np.argmin(latest[kept])]
    start = words(live[pair])
    if _is_stuck(recursion, {v: path[:, [pair, pair + len(live)]] for v, path in paths.items()}, series):
        raise NotStationary(f"Started at {start}, it ends in a state that it never leaves, and elsewhere in another.")
    raise InputError(
        f"This series does not forget where it started: after {MOST_STEPS} steps with the same noise, a path from "
        f"{start} still differs from the others. So no path of a usable length shows its stationary law, if it has "
        "just one. Use a law with a shorter memory, such as one with more noise."
    )
