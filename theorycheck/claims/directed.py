"""Look for a counterexample on purpose.

Many laws and values are scouted roughly. Those are then compared exactly under which the claim looks furthest off,
and those that reach a branch or a sign that no case has reached.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from theorycheck.claims import general_laws, regions
from theorycheck.claims.comparison import Comparison
from theorycheck.claims.regions import Region
from theorycheck.exact.candidates import Candidate, Drawing, opened
from theorycheck.exact.scouting import Scout, Sighting
from theorycheck.language import abstract, graph
from theorycheck.symbolic.derivatives import linearise

if TYPE_CHECKING:
    from theorycheck.claims.search import Search

# So many exact comparisons are made where the claim looks worst, for each branch, and for all the signs together.
_SUSPECTS, _FOR_A_BRANCH, _FOR_SIGNS = 2, 3, 3
# And so many to find the cases that a verdict needs, if the usual laws are outside the domain.
_FOR_THE_DOMAIN = 8
# A function is made to turn at these quantiles of its argument.
_TURNS = (0.35, 0.8)


class Directed:
    def __init__(self, search: Search) -> None:
        self.search, problem = search, search.problem
        exprs = [*problem.formula.outputs, *search.claim.outputs]
        self.signs, self.transitions = regions.signs(exprs), regions.transitions(exprs)
        self.influences = [linearise(output).influence for output in problem.formula.outputs]
        # A sample of rows says nothing of a variance that has the covariances between them.
        is_comparable = search.question.kind == "influence" or not (problem.law and problem.law.design)
        compared = [*search.claim.outputs, *self.influences] if is_comparable else []
        gaps = [gap for region in (*search.branches, *self.transitions, *self.signs) for gap in region.gaps]
        families = opened(problem.law) if problem.law else general_laws.families(search.layout(), exprs)
        self.scout = Scout(Drawing(problem, families, exprs, search.rng), [*compared, *gaps], search.claim.variables)
        self._tried: list[Candidate] = []

    def _compared(self, sightings: Sequence[Sighting], most: int) -> Iterator[Comparison]:
        fresh = (one.candidate for one in sightings if all(one.candidate is not old for old in self._tried))
        # One that only seemed to meet the assumptions is passed over.
        return itertools.islice(filter(None, map(self._posed, itertools.islice(fresh, 4 * most))), most)

    def _posed(self, candidate: Candidate) -> Comparison | None:
        self._tried.append(candidate)
        moved = self.scout.on_equalities(candidate)
        case = None if moved is None else self.search.under(str(moved.law), moved.parameters)
        return case and replace(case, is_directed=True)

    def in_the_domain(self) -> Iterator[Comparison]:
        return self._compared(self.scout.inside(), _FOR_THE_DOMAIN)

    def _discrepancy(self, one: Sighting) -> float:
        """From 0, where the claim and the truth seem equal, to 1."""
        claims, cells, values = self.search.claim.outputs, self.search.cells, one.values
        if not all(expr in values for expr in (*claims, *self.influences)):
            return 0.0
        shares = []
        for claim, (i, j) in zip(claims, cells):
            claimed, first, second = values[claim], values[self.influences[i]], values[self.influences[j]]
            true, size = first, abs(first).mean()
            if self.search.question.kind == "variance":
                true, size = np.mean(first * second), np.sqrt(np.mean(first**2) * np.mean(second**2))
            # Where the truth is defined and the claim is not, the claim is as far off as can be.
            is_lost = np.isfinite(size) and not np.isfinite(claimed).all()
            shares.append(1.0 if is_lost else abs(claimed - true).mean() / (size + abs(claimed).mean()))
        return float(np.nan_to_num(shares).max()) if size > 0 or self.search.has_kinks else 0.0

    def suspects(self) -> Iterator[Comparison]:
        """The mildest of the cases that look about as bad as the worst, and then the worst."""
        with np.errstate(all="ignore"):
            scored = [(self._discrepancy(one), one) for one in self.scout.inside()]
        worst = max((score for score, _ in scored), default=0.0)
        yield from self._compared([one for score, one in scored if score >= 0.6 * worst > 0], 1)
        ranked = sorted(scored, key=lambda pair: (-pair[0], -pair[1].candidate.strain))
        yield from self._compared([one for _, one in ranked], _SUSPECTS - 1)

    def _share(self, region: Region, one: Sighting) -> float:
        return float(region.holds(one.values).mean()) if all(gap in one.values for gap in region.gaps) else 0.0

    def has_sighted(self, region: Region) -> bool:
        return any(self._share(region, one) for one in self.scout.inside())

    def into(self, region: Region) -> Iterator[Comparison]:
        """Cases that reach the region: first those with a fair share of their mass on each side of its edge."""

        def depth(one: Sighting) -> float:
            return -np.inf if one.violation else region.depth(one.values)

        if all(gap in self.scout.watched for gap in region.gaps):
            with np.errstate(all="ignore"):
                self.scout.climb(depth, aim=1e-300)
            shares = [(self._share(region, one), one) for one in self.scout.inside()]
            reaching = sorted((pair for pair in shares if pair[0]), key=lambda pair: not 0.05 < pair[0] < 0.95)
            # The points of a scout miss the far tails, which an exact comparison has.
            nearest = [] if reaching or not any(map(graph.is_random, region.gaps)) else self.scout.inside()
            ranked = [one for _, one in reaching] or sorted(nearest, key=lambda one: -depth(one))[:1]
            yield from self._compared(ranked, _FOR_A_BRANCH)

    def other_signs(self, done: Sequence[Comparison]) -> Iterator[Comparison]:
        """Each case covers as many as it can of the signs that none has had."""
        left = [region for region in self.signs if self.has_sighted(region)]
        for _ in range(_FOR_SIGNS):
            left = [region for region in left if not self.search.is_reached(region, done)]
            if left:
                covered = [
                    (sum(self._share(region, one) > 0.05 for region in left), one) for one in self.scout.inside()
                ]
                yield from self._compared([one for count, one in sorted(covered, key=lambda p: -p[0]) if count], 1)


def with_turning_functions(search: Search, case: Comparison) -> Iterator[Comparison]:
    """The same case, with each abstract function in turn falling and then rising where its argument has mass."""
    held = sp.Tuple(*graph.all_solved(*search.problem.formula.outputs, *search.claim.outputs))
    calls = graph.operators_in(held, (abstract.Abstract,))
    arguments = {(call.args[0], k): u for call in calls for k, u in enumerate(call.args[1:]) if graph.is_random(u)}
    for ((symbol, position), argument), level in itertools.product(arguments.items(), _TURNS):
        centre, low, high = np.quantile(case.values_of([argument])[argument], [level, 0.2, 0.8])
        if high > low:
            place = (sp.Rational(f"{centre:.4g}"), sp.Rational(f"{(high - low) / 2:.2g}"))
            turning = abstract.Turning(int(case.parameters[symbol.name]), position, *place)
            guesses = {s.name: case.parameters[s.name] for s in search.problem.free} | {symbol.name: turning}
            if (other := search.under(str(case.law), guesses)) is not None:
                yield replace(other, is_directed=True)
