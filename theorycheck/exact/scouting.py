"""Rough values under many candidate laws at once, to tell which of them are worth an exact calculation.

Each law is replaced by a few hundred evenly spread points. No verdict rests on these values.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.exact.candidates import NEUTRAL, Candidate, Drawing, Role
from theorycheck.language import conditions, graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import exact
from theorycheck.laws.designed import row_law
from theorycheck.quadrature.classes import specialise
from theorycheck.quadrature.conditioning import continuous_keys
from theorycheck.symbolic.boundary import Evaluator

# How many candidates are drawn at first, and the points of each. Pairs, series and integrals are slower.
_CANDIDATES, _POINTS = 96, 256
_FEWER_CANDIDATES, _FEWER_POINTS = 32, 64
# A climb makes so many rounds, each from a few of the best candidates so far.
_ROUNDS, _PARENTS = 5, 3
# Newton's method has found a zero when a relative change of this size in the numbers would make up the rest.
_NEWTON_STEPS, _SOLVED = 14, 1e-12


@dataclass(frozen=True)
class Sighting:
    """A candidate in the functional's domain, with the value of each watched expression at each of its points."""

    candidate: Candidate
    values: dict[sp.Expr, Array]
    # 0 if it seems to meet the assumptions, and more the further it is from that.
    violation: float


class Scout:
    """`sightings` grows with every look."""

    def __init__(self, drawing: Drawing, watched: Sequence[sp.Expr] = (), variables: Sequence[sp.Symbol] = ()) -> None:
        self.drawing, self.problem = drawing, drawing.problem
        assumptions = self.problem.assumptions
        self._bounds = conditions.compared(assumptions, ">", ">=")
        self._either = [one.condition for one in assumptions if not list(one.comparisons()) and one.condition != 1]
        wanted = dict.fromkeys([*self.problem.formula.outputs, *self._bounds, *self._either, *watched])
        self.variables = graph.by_name([*graph.symbols_of(graph.Variable, *wanted), *variables])
        self.watched = [expr for expr in wanted if self._has_plug_in(expr)]
        is_slow = graph.has_pairs(*self.watched) or any(node.free for node in graph.nodes(*self.watched))
        self.count = _FEWER_CANDIDATES if is_slow or drawing.families[0].law.design == "series" else _CANDIDATES
        self.points = _FEWER_POINTS if is_slow else _POINTS
        self.sightings: list[Sighting] = []
        self._drawn: list[Candidate] = []
        self.look([*drawing.plain(), *(drawing.draw() for _ in range(self.count))])
        if assumptions and sum(not one.violation for one in self.sightings) < self.count / 8:
            self.climb(lambda one: -one.violation, aim=0, enough=self.count // 8)

    def _has_plug_in(self, expr: sp.Expr) -> bool:
        if graph.has_copy(expr) or any(held.has(op.OverRows) for held in graph.all_expressions(expr)):
            return False
        return not continuous_keys((expr,), self.drawing.families[0].law)

    def _columns(self, candidate: Candidate) -> dict[sp.Symbol, Array] | None:
        with contextlib.suppress(InputError), np.errstate(all="ignore"):
            if not (law := row_law(candidate.law, self.variables)).failure:
                drawn = law.spread(self.points)
                if all(np.isfinite(drawn[variable]).all() for variable in self.variables):
                    return drawn
        return None

    def look(self, candidates: Sequence[Candidate]) -> None:
        self._drawn += candidates
        groups: dict[tuple[tuple[sp.Symbol, Any], ...], list[tuple[Candidate, dict[sp.Symbol, Array]]]] = {}
        chosen = [symbol for symbol in self.problem.free if symbol not in self.drawing.numbers]
        for candidate in candidates:
            if (columns := self._columns(candidate)) is not None:
                key = tuple((symbol, candidate.parameters[symbol.name]) for symbol in chosen)
                groups.setdefault(key, []).append((candidate, columns))
        for key, members in groups.items():
            exprs = graph.transform(self.watched, {symbol: exact(symbol.name, x) for symbol, x in key})
            for (candidate, _), table in zip(members, self._values(exprs, members)):
                values = dict(zip(self.watched, table.T))
                if all(np.isfinite(values.get(output, 0.0)).all() for output in self.problem.formula.outputs):
                    self.sightings.append(Sighting(candidate, values, self._violation(values)))

    def _values(self, exprs: Sequence[sp.Expr], members: Sequence[tuple[Candidate, dict[sp.Symbol, Array]]]) -> Array:
        """As [candidate, point, expression]."""
        from theorycheck.sampling import plug_in, smoothing  # They bring in Numba.
        from theorycheck.sampling.batch import Batch

        if not exprs:
            return np.zeros((len(members), self.points, 0))
        batch = Batch({v: np.array([columns[v] for _, columns in members]) for v in self.variables})
        batch.values[smoothing.SIZE] = np.array([[float(self.points)]])
        for symbol in self.drawing.numbers:
            batch.values[symbol] = np.array([[float(one.parameters[symbol.name])] for one, _ in members])
        with np.errstate(all="ignore"):
            return plug_in.at_observations(batch, smoothing.smooth(tuple(exprs))[0])

    def _violation(self, values: dict[sp.Expr, Array]) -> float:
        lowest = [np.nan_to_num(values[gap].min(), nan=-1e300) for gap in self._bounds if gap in values]
        lowest += [values[condition].min() - 1 for condition in self._either if condition in values]
        return float(sum(1 + np.log1p(-x) for x in lowest if x < 0))

    def inside(self) -> list[Sighting]:
        """Those that seem to meet the assumptions, the mildest first."""
        return sorted((one for one in self.sightings if not one.violation), key=lambda one: one.candidate.strain)

    def climb(self, score: Callable[[Sighting], float], aim: float, enough: int = 2) -> None:
        """Look near the candidates with the highest score, until enough reach the aim."""
        for _ in range(_ROUNDS):
            ranked = sorted(self.sightings, key=lambda one: -np.nan_to_num(score(one), nan=-np.inf))
            if sum(score(one) >= aim for one in ranked) >= enough:
                return
            parents = [one.candidate for one in ranked[:_PARENTS]] or self._drawn[-_PARENTS:]
            self.look([self.drawing.near(parents[k % len(parents)]) for k in range(self.count // 4)])

    def on_equalities(self, candidate: Candidate) -> Candidate | None:
        """The candidate with its numbers moved until what is assumed to be equal is so. None if that fails."""
        gaps = [gap for gap in conditions.compared(self.problem.assumptions, "==") if graph.parts_in(gap)]
        if not gaps:
            return candidate
        # The shape and the dependence are changed only if location and scale are not enough.
        choices: list[Sequence[Role]] = [("location", "scale"), ("location", "slope", "bend"), get_args(Role)]
        attempts = (self._solved(candidate, gaps, roles) for roles in choices)
        return next(filter(None, attempts), None)

    def _solved(self, candidate: Candidate, gaps: Sequence[sp.Expr], roles: Sequence[Role]) -> Candidate | None:
        knobs = [(one.symbol(role), role) for one in candidate.family.knobs for role in one.roles if role in roles]
        start = {symbol: candidate.settings.get(symbol, NEUTRAL[role]) for symbol, role in knobs}
        start |= {symbol: float(candidate.parameters[symbol.name]) for symbol in self.drawing.numbers}

        def moved(numbers: Array) -> Candidate:
            new = dict(zip(start, numbers.tolist()))
            parameters = {symbol.name: new[symbol] for symbol in self.drawing.numbers}
            settings = {symbol: new[symbol] for symbol, _ in knobs}
            return Candidate(
                candidate.family, {**candidate.settings, **settings}, {**candidate.parameters, **parameters}
            )

        def excess(numbers: Array) -> Array:
            one = moved(numbers)
            law = row_law(one.law, self.variables)
            values = {sp.Symbol(name): exact(name, x) for name, x in one.parameters.items()}
            return np.array(list(map(Evaluator(law, 1).value, specialise(graph.transform(gaps, values), law))))

        with contextlib.suppress(InputError, ValueError), np.errstate(all="ignore"):
            if start and (zero := _newton(excess, np.array(list(start.values())))) is not None:
                # A variable that has shrunk to a point meets most equalities, and tests nothing.
                scales = [k for k, (_, role) in enumerate(knobs) if role == "scale"]
                is_shrunk = (abs(zero[scales]) < 1e-4 * abs(np.array(list(start.values()))[scales])).any()
                return None if is_shrunk else moved(zero)
        return None

    def cases(self) -> Iterator[Candidate]:
        """Candidates that seem to lie in the domain and to meet the assumptions."""
        return filter(None, (self.on_equalities(one.candidate) for one in self.inside()))


def _newton(function: Callable[[Array], Array], start: Array) -> Array | None:
    """A zero near the start, by the shortest steps, since there are more numbers than equations."""
    from scipy import optimize

    point = start
    for _ in range(_NEWTON_STEPS):
        sizes = abs(point) + 0.1
        slopes = np.atleast_2d(optimize.approx_fprime(point, function, 1e-7 * sizes)) * sizes
        step = np.linalg.lstsq(slopes, -(excess := function(point)))[0]
        point = point + sizes * step / max(1.0, 1.5 * abs(step).max())
        if (abs(excess) <= _SOLVED * abs(slopes).sum(axis=1)).all():
            return point
    return None
