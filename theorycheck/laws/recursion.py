"""Run any law with lags forward in time, and measure how soon it forgets where it started."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import arithmetic, graph, lags
from theorycheck.language.arithmetic import Array
from theorycheck.laws.law import Columns, Draw, Law
from theorycheck.laws.linear import NotStationary
from theorycheck.laws.starts import HUGE, MET, MOST_STEPS, STRETCH, steps_to_forget

# So many pairs of paths with different pasts are fed the same noise.
_PAIRS = 512
# Dependence is taken to have ended where their mean distance is below this.
_FORGOTTEN = 2e-3


@dataclass(frozen=True)
class Memory:
    """The value at which paths start, the steps after which that is lost, and the lags that carry the dependence."""

    start: float
    burn_in: int
    reach: int


@dataclass(frozen=True)
class Recursion:
    law: Law

    @cached_property
    def inputs(self) -> dict[sp.Symbol, tuple[sp.Symbol, int]]:
        found = graph.symbols_of(graph.Variable, *(item for line in self.law.lines for item in line.arguments))
        return {variable: lags.origin(variable) for variable in found if lags.origin(variable)[1]}

    @cached_property
    def order(self) -> int:
        return max((steps for _, steps in self.inputs.values()), default=1)

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> dict[sp.Symbol, Array]:
        """For each draw, the randomness that does not depend on the past."""
        found = {}
        for line in (*self.law.continuous, *self.law.discrete):
            fixed = line.standardised[2:] if line.continuous else line.arguments
            if any(map(graph.is_random, fixed)):
                found[line.variable] = rng.standard_normal(shape)
            else:
                found[line.variable] = line.family.draw(rng, shape, *map(arithmetic.constant, fixed)).astype(float)
        return found

    def draw(self, line: Draw, now: Columns, noise: Array) -> Array:
        """The line's value on each path, from its noise and the values so far."""
        if any(map(graph.is_random, line.standardised[2:] if line.continuous else line.arguments)):
            return line.at_score(now, noise)
        if line.continuous:
            location, scale = (arithmetic.at(item, now) for item in line.standardised[:2])
            return location + scale * noise
        return noise

    def run(
        self,
        past: Columns,
        noise: Callable[[sp.Symbol, int], Array],
        steps: int,
        draw: Callable[[Draw, Columns, Array], Array] | None = None,
    ) -> Columns:
        """Paths [time, path] that begin with the last times of `past`."""
        order = self.order
        paths = {v: np.concatenate([old[-order:], np.empty((steps, old.shape[1]))]) for v, old in past.items()}
        with np.errstate(all="ignore"):
            for t in range(order, order + steps):
                now = {variable: paths[series][t - back] for variable, (series, back) in self.inputs.items()}
                for line in self.law.lines:
                    if isinstance(line, Draw):
                        value = (draw or self.draw)(line, now, noise(line.variable, t - order))
                    else:
                        value = arithmetic.at(line.arguments[0], now)
                    paths[line.variable][t] = value
                    now[line.variable] = paths[line.variable][t]
        return paths

    def _at(self, start: float, count: int) -> Columns:
        return {line.variable: np.full((self.order, count), start) for line in self.law.lines}

    def _steps(self, past: Columns, rng: np.random.Generator, steps: int, copies: int) -> Columns:
        drawn = self.noise(rng, (steps, 2 * _PAIRS // copies))
        return self.run(past, lambda variable, t: np.tile(drawn[variable][t], copies), steps)

    def _first_steps(self, rng: np.random.Generator) -> tuple[float, Columns]:
        for start in (1.0, 0.0, 0.5):
            try:
                paths = self._steps(self._at(start, 2 * _PAIRS), rng, 3 * self.order, 1)
            except InputError:
                continue
            if all(np.isfinite(path).all() for path in paths.values()):
                return start, paths
        raise InputError("The series is undefined within its first steps, whether it starts at 1, 0 or 0.5.")

    @cached_property
    def memory(self) -> Memory:
        rng = np.random.default_rng(0)
        start, paths = self._first_steps(rng)
        distances, spreads = list[Array](), list[float]()
        while len(distances) < MOST_STEPS:
            try:
                paths = self._steps(paths, rng, STRETCH, 2 if spreads else 1)
            except InputError:
                raise NotStationary("Its paths grow without bound, or leave the range of its families.") from None
            stacked = np.array([path[-STRETCH:] for path in paths.values()])
            if np.isnan(stacked).any() and not (abs(stacked) > HUGE).any():
                raise InputError("The law is undefined for some values that the series takes. Check its functions.")
            if not (abs(stacked) < HUGE).all():
                raise NotStationary("Its paths grow without bound.")
            scale = np.mean(abs(stacked - np.median(stacked, axis=2, keepdims=True)), axis=(1, 2), keepdims=True)
            if spreads:
                gaps = abs(stacked[..., :_PAIRS] - stacked[..., _PAIRS:]) / (
                    scale + 1e-9 * abs(stacked).mean() + 1e-300
                )
                distances += list(np.minimum(gaps.max(axis=0), 1))
                if max(one.max() for one in distances[-self.order :]) < MET:
                    apart = np.array(distances)
                    last, reach = (
                        np.flatnonzero([True, *far])[-1]
                        for far in (apart.max(axis=1) >= MET, apart.mean(axis=1) > _FORGOTTEN)
                    )
                    last = max(last, steps_to_forget(self, paths, rng))
                    return Memory(start, 2 * int(last + self.order), int(reach + self.order))
            spreads.append(float(np.median(abs(stacked), axis=(1, 2)).max()))
        if spreads[-1] > 1.5 * spreads[len(spreads) // 4]:
            raise NotStationary(f"Its paths are still spreading after {MOST_STEPS} steps.")
        raise InputError(
            f"This series does not forget its past: two paths with the same noise differ after {MOST_STEPS} steps. "
            "So it cannot be started in its stationary law, if it has one. Use a law with a shorter memory."
        )

    def paths(self, rng: np.random.Generator, count: int, n: int) -> Columns:
        """A path is run in stretches, side by side. Each burns in on the noise of the one before, so the two join."""
        burn = self.memory.burn_in
        length = min(n, 4 * burn)
        pieces = -(-n // length)
        drawn = self.noise(rng, (burn + pieces * length, count))
        found = self.run(
            self._at(self.memory.start, pieces * count),
            lambda variable, t: drawn[variable][t::length][:pieces].ravel(),
            burn + length,
        )
        return {
            variable: path[-length:].reshape(length, pieces, count).T.reshape(count, -1)[:, :n]
            for variable, path in found.items()
        }
