"""The least of independent times, and which one it was, as an integral in one dimension.

If only the winner of S and C matters, as in T = min(S, C) and D = 1{S ≤ C}, then

    E[h] = E[h(S wins at S)·P(C > S | S)] + E[h(C wins at C)·P(S > C | C)].

So the law gets a line for the winner, one for its time, and one whose only value has the other's tail as its mass. Such
a law is right on average but not draw by draw, so it serves for rules alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.laws import Definition, Draw, Law
from theorycheck.laws.families import CONTINUOUS, Continuous, Discrete

# The time of a loser.
_NEVER = 1e300


def _own(values: tuple[Any, ...], names: tuple[str, ...], extra: int) -> list[tuple[Any, ...]]:
    """The values that belong to each family: its shapes, after `extra` others."""
    counts = [extra + CONTINUOUS[name].shapes for name in names]
    return [values[end - count : end] for count, end in zip(counts, np.cumsum(counts))]


@cache
def _winner(names: tuple[str, ...]) -> Continuous:
    """The family of whichever time its first shape numbers, from 1."""

    def chosen(method: str) -> Any:
        def apply(x: Array, number: Array, *shapes: Array) -> Array:
            each = (getattr(CONTINUOUS[name], method)(x, *own) for name, own in zip(names, _own(shapes, names, 0)))
            return np.select([np.round(number) == k + 1 for k in range(len(names))], list(each))

        return apply

    heavy = any(CONTINUOUS[name].heavy_tailed for name in names)
    variate, density = chosen("variate"), chosen("density_at")
    return Continuous(
        (),
        "",
        lambda *_: True,
        lambda *given: given,
        variate,
        variate,
        sp.S,
        (-sp.oo, sp.oo),
        None,
        heavy,
        False,
        density,
    )


@cache
def _losers(names: tuple[str, ...]) -> Discrete:
    def mass(xp: Any, sf: Any, one: Any, winner: Any, time: Any, kinks: Any, *standardised: Any) -> Any:
        found = 1.0 * len(names)
        for k, (name, (location, scale, *shapes)) in enumerate(zip(names, _own(standardised, names, 2))):
            found = found * xp.where(
                winner == k, 1.0, CONTINUOUS[name].tail(xp, sf, (time - location) / scale, *shapes)
            )
        return found

    return Discrete((), "", lambda *_: True, mass, lambda *_: np.ones(1), lambda *_: np.ones(1))


@dataclass(frozen=True)
class _OfRace(Draw):
    names: tuple[str, ...] = ()

    @property
    def family(self) -> Any:
        return (_winner if self.continuous else _losers)(self.names)

    @property
    def continuous(self) -> bool:
        return self.name == "winner"

    def at_score(self, columns: Any, score: Array) -> Array:
        return super().at_score(columns, score) if self.continuous else np.ones(len(score))


def _runners(law: Law, expr: sp.Expr) -> set[sp.Symbol] | None:
    """The continuous draws of which expr is the least, or which it compares; None if it is anything else."""
    if isinstance(expr, op.Smaller | op.Step):
        sides = [_runners(law, side) for side in expr.args]
        return None if None in sides else set().union(*filter(None, sides))
    if expr in (line.variable for line in law.continuous):
        return {expr}
    return None if law.marginal(graph.leaves(expr), through_discrete=False).continuous else set()


def _only_winner_matters(law: Law, runners: list[Draw], needed: frozenset[sp.Symbol]) -> bool:
    times = [line.variable for line in runners]
    later = [
        line for line in law.lines if set(times) & set(law.marginal(graph.leaves(sp.Tuple(*line.arguments))).variables)
    ]
    if needed & set(times) or not all(isinstance(line, Definition) for line in later):
        return False
    if any(line.family.cusp or line.family.tail is None for line in runners):
        return False
    drawn = law.spread(2048, width=1.7)
    least = np.min([drawn[time] for time in times], axis=0)
    given = {line.variable: drawn[line.variable] for line in law.lines if line not in later}
    given |= {time: np.where(drawn[time] == least, least, _NEVER) for time in times}
    again = law.sample(np.random.default_rng(0), least.shape, given)
    return all(np.array_equal(again[variable], drawn[variable]) for variable in needed & drawn.keys())


@lru_cache(maxsize=1024)
def raced(law: Law, needed: frozenset[sp.Symbol]) -> Law:
    """A law for integrals of the `needed` variables, with one dimension for each race."""
    written = (law.written_out(line.variable) for line in law.lines if isinstance(line, Definition))
    contests = [item for expr in written for item in graph.operators_in(expr, (op.Smaller, op.Step))]
    fields = [field for item in contests if len(field := _runners(law, item) or ()) > 1]
    for field in sorted(fields, key=lambda one: (-len(one), graph.by_name(one)[0].name)):
        runners = [line for line in law.continuous if line.variable in field]
        if not any(isinstance(line, _OfRace) for line in runners) and _only_winner_matters(law, runners, needed):
            return raced(_with_race(law, runners), needed)
    return law


def _with_race(law: Law, runners: list[Draw]) -> Law:
    names, first = tuple(line.name for line in runners), runners[0].variable
    winner, time, one = (graph.Variable(f"{word}#{first.name}") for word in ("winner", "time", "losers"))
    wins = [op.Equal(winner, k) for k in range(len(runners))]
    location, scale = (sp.Add(*(win * line.standardised[i] for win, line in zip(wins, runners))) for i in (0, 1))
    shapes = [shape for line in runners for shape in line.standardised[2:]]
    ends = [(line, sp.S(end)) for line in runners for end in line.family.support]
    bounds = {line.standardised[0] + line.standardised[1] * end for line, end in ends if end.is_finite}
    kinks = sp.Add(*(op.Magnitude(time - bound) for bound in bounds if len(bounds) > 1))
    race = [
        Draw(winner, "categorical", (sp.Rational(1, len(runners)),) * len(runners)),
        _OfRace(time, "winner", (location, scale, winner + 1, *shapes), names=names),
        _OfRace(one, "losers", (winner, time, kinks, *(x for line in runners for x in line.standardised)), names=names),
        *(Definition(r.variable, (win * time * one + (1 - win) * sp.Float(_NEVER),)) for win, r in zip(wins, runners)),
    ]
    times = {line.variable for line in runners}
    later = [line for line in law.lines if times & set(law.marginal([line.variable]).variables)]
    return Law(
        (*(line for line in law.lines if line not in later), *race, *(line for line in later if line not in runners))
    )
