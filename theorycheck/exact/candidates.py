"""Many concrete cases of an open problem: its laws moved and stretched, and its parameters of every size.

The sizes are led by the constants of the formulas, so that the edge X = 140 gets laws that lie around 140.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import sympy as sp

from theorycheck.exact.guesses import numbers_among, parameter_values, within_bounds
from theorycheck.exact.problem import Problem
from theorycheck.language import abstract, arithmetic, graph
from theorycheck.language import operators as op
from theorycheck.language.formula import exact
from theorycheck.laws import Definition, Draw, Law
from theorycheck.laws.unspecified import STAND_INS

# Sizes are drawn evenly on a logarithmic scale, between these powers of ten.
_SMALLEST, _LARGEST = -3.0, 4.0
# The functions that change from one level to another where their argument is near 0.
SMOOTH_STEPS = (op.Expit, op.NormalCdf, op.NormalDensity, op.Softplus, sp.tanh, sp.atan, sp.erf)

Role = Literal["location", "scale", "slope", "bend"]
NEUTRAL = {"location": 0.0, "scale": 1.0, "slope": 0.0, "bend": 0.0}


@dataclass(frozen=True)
class Knobs:
    """The numbers by which one variable is changed: X = location + scale·(x + slope·(the x before) + bend·√(1 + x²)).

    `middle` is about the median of x. A variable that `is_positive` must stay so, and an sd `is_signed` not at all.
    """

    variable: sp.Symbol
    roles: tuple[Role, ...]
    middle: float = 0.0
    is_positive: bool = False
    is_signed: bool = True

    def symbol(self, role: Role) -> sp.Symbol:
        return sp.Symbol(f"{role}#{self.variable.name}")


@dataclass(frozen=True)
class Family:
    """A stated law with knobs in it. `helpers` are the variables that only serve to build the others."""

    law: Law
    knobs: tuple[Knobs, ...] = ()
    helpers: frozenset[sp.Symbol] = frozenset()


@dataclass(frozen=True)
class Candidate:
    """`settings` has the knobs that are turned, and `parameters` a value for each free parameter of the problem."""

    family: Family
    settings: Mapping[sp.Symbol, float]
    parameters: Mapping[str, Any]

    @property
    def law(self) -> Law:
        """As it would be stated, with every number filled in."""
        knobs = {one.symbol(role): NEUTRAL[role] for one in self.family.knobs for role in one.roles}
        values = {symbol: exact(symbol.name, x) for symbol, x in (knobs | dict(self.settings)).items()}
        values |= {symbol: exact(symbol.name, self.parameters[symbol.name]) for symbol in self._of_law}
        law = self.family.law.substituted(values)
        # A line that only renames a helper is left out.
        for position in reversed(range(len(law.lines))):
            if isinstance(line := law.lines[position], Definition) and line.arguments[0] in self.family.helpers:
                rest = Law(law.lines[:position] + law.lines[position + 1 :])
                law = rest.substituted({line.arguments[0]: line.variable})
        return replace(law, in_time=self.family.law.in_time)

    @property
    def _of_law(self) -> list[sp.Symbol]:
        return [symbol for symbol in self.family.law.parameters if symbol.name in self.parameters]

    @property
    def strain(self) -> float:
        """How many powers of ten its numbers lie from 1. The milder of two cases is computed more accurately."""
        numbers = [
            *self.settings.values(),
            *(x for name, x in self.parameters.items() if not abstract.is_function(name)),
        ]
        return sum(abs(math.log10(abs(float(x)))) for x in numbers if x)


def opened(law: Law) -> list[Family]:
    """For each choice of stand-ins, the law with a knob for every mean and sd that it leaves open."""
    lines: list[Any] = []
    knobs = []
    for line in law.lines:
        if line not in law.unspecified:
            lines.append(line)
        elif line.name == "positive":
            one = Knobs(line.variable, ("location", "scale"), middle=2.0, is_positive=True)
            source = graph.Variable(next(n for k in range(99) if (n := f"{line.variable}_{k}") not in law.names))
            moved = Definition(line.variable, (one.symbol("location") + one.symbol("scale") * source,))
            lines += [replace(line, variable=source), moved]
            knobs.append(one)
        else:
            stated: dict[Role, sp.Expr | None] = {"location": line.centre, "scale": line.spread}
            one = Knobs(line.variable, tuple(role for role, x in stated.items() if x is None), is_signed=False)
            arguments = tuple(one.symbol(role) if x is None else x for role, x in stated.items())
            keywords = ("mean" if line.name == "any" else "centre", "sd")
            lines.append(Draw(line.variable, line.name, arguments, keywords, line.shared))
            knobs.append(one)
    whole = replace(law, lines=tuple(lines))
    return [Family(whole.concrete(turn), tuple(knobs)) for turn in range(STAND_INS if law.unspecified else 1)]


def landmarks(exprs: Sequence[sp.Expr]) -> dict[sp.Symbol | None, list[float]]:
    """For each symbol, the zeros of the edges and smooth steps in it. Under None are all, and the extreme constants."""
    held = sp.Tuple(*graph.all_expressions(*exprs))
    gaps = [op.edge(item) for item in graph.operators_in(held, (*op.JUMPS, *op.KINKS, *SMOOTH_STEPS, sp.log))]
    gaps += [item.base for item in graph.operators_in(held, (sp.Pow,)) if item.base.is_Add]
    sizes = np.logspace(-9, 12, 4201)
    grid, places = np.concatenate([-sizes[::-1], sizes]), defaultdict[sp.Symbol | None, set[float]](set)
    for gap in (gap for gap in dict.fromkeys(gaps) if len(graph.leaves(gap)) == 1):
        (leaf,) = graph.leaves(gap)
        if gap.is_polynomial(leaf) and sp.degree(gap, leaf) == 1:
            places[leaf].add(arithmetic.constant(-gap.subs(leaf, 0) / gap.diff(leaf)))
        else:
            signs = np.sign(np.broadcast_to(arithmetic.at(gap, {leaf: grid}), grid.shape))
            places[leaf].update(grid[np.flatnonzero(signs[1:] * signs[:-1] < 0)[:4]].tolist())
    constants = (abs(arithmetic.constant(number)) for number in held.atoms(sp.Rational))
    places[None] = {x for x in constants if x > 6 or x < 0.05}.union(*places.values())
    return {leaf: sorted(x for x in own if 2 * sizes[0] < abs(x) < np.inf) for leaf, own in places.items()}


def _rounded(x: float, beside: float | None = None) -> float:
    """To two digits, or to a tenth of a spread that stands beside it."""
    digits = 2 if not (beside and x) else max(2, math.ceil(math.log10(abs(x / beside))) + 2)
    return float(f"{x:.{digits}g}")


class Drawing:
    """Draws candidates for one problem. `exprs` are the formulas whose constants lead it."""

    def __init__(
        self, problem: Problem, families: Sequence[Family], exprs: Sequence[sp.Expr], rng: np.random.Generator
    ) -> None:
        self.problem, self.families, self.rng = problem, families, rng
        self.landmarks = landmarks([*exprs, *(one.condition for one in problem.assumptions)])
        self.numbers = numbers_among(problem.free, problem.formula.outputs)
        classes = 3 if problem.law is None else 6
        self._ordinary = [parameter_values(problem, rng, turn, classes) for turn in range(6)]
        # Each choice of labels and functions is evaluated apart, so there are only a few.
        self._choices = [next(guesses) for guesses in self._ordinary[:4]]

    def _size(self) -> float:
        return float(10 ** (self.rng.uniform(_SMALLEST, _LARGEST) if self.rng.random() < 0.6 else self.rng.normal()))

    def _sign(self) -> int:
        return 1 if self.rng.random() < 0.6 else -1

    def _place(self, symbol: sp.Symbol | None = None) -> tuple[float, float]:
        """A centre and a spread, often at one of the symbol's own landmarks."""
        rng = self.rng
        own = self.landmarks.get(symbol) if rng.random() < 0.8 else None
        if not (marks := own or self.landmarks[None]) or rng.random() < 0.35:
            return (centre := self._sign() * self._size()), abs(centre) * 10 ** rng.uniform(-1.7, 0.7)
        mark = float(rng.choice(marks))
        nearest = min((abs(other - mark) for other in marks if other != mark), default=abs(mark))
        spread = (abs(mark) if rng.random() < 0.6 else min(nearest, abs(mark))) * 10 ** rng.uniform(-1.5, 0.4)
        return (mark if rng.random() < 0.85 else -mark) + spread * rng.normal(), spread

    def _turned(self, knobs: Knobs, centre: float, spread: float) -> dict[sp.Symbol, float]:
        rng, sign = self.rng, self._sign() if knobs.is_signed and not knobs.is_positive else 1
        scale = _rounded(sign * spread)
        values: dict[Role, float] = {"scale": scale, "location": _rounded(centre - scale * knobs.middle, scale)}
        if knobs.is_positive and centre > 0 and rng.random() < 0.4:
            # It begins at the place, which may be the edge of a domain.
            values["location"] = _rounded(centre, scale)
        elif knobs.middle and (rng.random() < 0.35 or (knobs.is_positive and values["location"] < 0)):
            # Only stretched, so that it keeps to its side of 0.
            values = {"scale": _rounded((abs(centre) if knobs.is_positive else centre) / abs(knobs.middle))}
        if rng.random() < 0.4:
            values["slope"] = _rounded(self._sign() * 10 ** rng.uniform(-0.3, 1))
        return {knobs.symbol(role): x for role, x in values.items() if role in knobs.roles}

    def _far_value(self, symbol: sp.Symbol) -> float:
        if self.rng.random() < 0.15:
            return float(f"{1 - 10 ** self.rng.uniform(-3, -1):.4g}")
        centre, spread = self._place(symbol)
        return _rounded(centre, spread)

    def draw(self) -> Candidate:
        rng, family = self.rng, self.families[int(self.rng.integers(len(self.families)))]
        # Variables that are compared with one another must at times lie together.
        shared = self._place() if rng.random() < 0.3 else None
        settings: dict[sp.Symbol, float] = {}
        for knobs in (knobs for knobs in family.knobs if shared or not knobs.middle or rng.random() < 0.8):
            settings |= self._turned(knobs, *(shared or self._place(knobs.variable)))
        ordinary = next(self._ordinary[rng.integers(len(self._ordinary))])
        numbers = {s.name: self._far_value(s) if rng.random() < 0.4 else ordinary[s.name] for s in self.numbers}
        parameters = self._choices[rng.integers(len(self._choices))] | numbers
        return Candidate(family, settings, within_bounds(parameters, self.problem, rng))

    def near(self, candidate: Candidate) -> Candidate:
        """The same with a few of its numbers changed, by a little or by a lot."""
        rng = self.rng

        def changed(x: Any) -> float:
            factor = 10 ** (rng.normal() * rng.choice([0.1, 0.5, 2])) * (-1 if rng.random() < 0.1 else 1)
            return float(f"{float(x or 1) * factor:.3g}")

        knobs = [(one.symbol(role), role, one) for one in candidate.family.knobs for role in one.roles[:3]]
        settings = dict(candidate.settings)
        for symbol, role, one in (knob for knob in knobs if rng.random() < 0.5):
            new = changed(settings.get(symbol, NEUTRAL[role]))
            settings[symbol] = abs(new) if one.is_positive or (role == "scale" and not one.is_signed) else new
        numbers = {s.name: changed(candidate.parameters[s.name]) for s in self.numbers if rng.random() < 0.5}
        parameters = within_bounds({**candidate.parameters, **numbers}, self.problem, rng)
        return Candidate(candidate.family, settings, parameters)

    def plain(self) -> Iterator[Candidate]:
        """Each family as it stands, at ordinary values of the parameters."""
        for turn, family in enumerate(self.families):
            # An open mean that was left at 0 would make the law special.
            centred = [knobs for knobs in family.knobs if not knobs.middle and "location" in knobs.roles]
            means = {knobs.symbol("location"): _rounded(self.rng.normal()) for knobs in centred}
            yield Candidate(family, means, next(self._ordinary[turn % len(self._ordinary)]))
