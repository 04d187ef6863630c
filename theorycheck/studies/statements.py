"""Identities, inequalities and implications over a region of parameters."""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from theorycheck.errors import InputError, suggestion
from theorycheck.studies.kinds import Context, Kind, require_sizes
from theorycheck.studies.outcomes import Finding
from theorycheck.studies.regions import Domain, domain

if TYPE_CHECKING:
    from theorycheck.studies.search import Statement, Tally

Conditions = str | Sequence[str]
_FEWEST_POINTS = 30


def _listed(conditions: Conditions) -> list[str]:
    return [conditions] if isinstance(conditions, str) else list(conditions)


@dataclass(frozen=True, kw_only=True)
class _OverRegion(Kind):
    """`over` gives each variable's range, `where` defines names, and `given` narrows the region.

    Vectors and matrices are tried at each of `sizes`, with up to `points` points. `first` is a point to try first.
    """

    over: Mapping[str, Any] | Callable[[], Mapping[str, Any]]
    given: Conditions = ()
    where: str = ""
    sizes: Sequence[int] = (2, 3, 4)
    first: Mapping[str, Any] | None = None
    points: int = 1000

    def premises(self) -> list[str]:
        return _listed(self.given)

    @abstractmethod
    def conclusions(self) -> list[str]: ...

    def lowered(self, lower: Callable[[str], Any]) -> list[Any]:
        return list(map(lower, self.conclusions()))

    @property
    def subject(self) -> str:
        premises = " and ".join(map(str, self.premises()))
        text = f"if {premises}, then " * bool(premises) + " and ".join(map(str, self.conclusions()))
        return text + f", where {self.where.strip()}" * bool(self.where)

    def _statement(self, domains: Mapping[str, Domain], size: int) -> Statement:
        from theorycheck.language.lowering import Lowering
        from theorycheck.language.vocabulary import condition
        from theorycheck.studies.search import Statement, symbols

        def resolve(name: str) -> Any:
            if name == "pi":
                return None
            raise InputError(
                f"{name} has no range.{suggestion(name, domains)} Add it to over=, or define it in where=."
            )

        variables = {name: symbols(name, one.shape(size)) for name, one in domains.items()}
        lowering = Lowering(resolve, definitions=variables)
        if self.where:
            lowering.run(self.where)
        premises, conclusions = (
            tuple(condition(entry) for array in arrays for entry in array.flat)
            for arrays in (list(map(lowering.run, self.premises())), self.lowered(lowering.run))
        )
        if not conclusions:
            raise InputError("There is no conclusion to check. Give one, such as 'x < 1'.")
        return Statement(domains, size, premises, conclusions)

    def examine(self, context: Context) -> Finding:
        over = self.over() if callable(self.over) else self.over
        if not isinstance(over, Mapping):
            raise InputError('over= takes a mapping, such as {"alpha": "(0, 1)"}.')
        if not isinstance(self.points, int) or not 1 <= self.points <= 10**6:
            raise InputError(f"points= takes a whole number from 1 to 1,000,000, but got {self.points!r}.")
        domains = {name: domain(name, given) for name, given in over.items()}
        sized = any(one.shape(2) != one.shape(3) for one in domains.values())
        sizes = require_sizes(self.sizes) if sized else [1]
        statements = [self._statement(domains, size) for size in sizes]
        firsts = [statement.suggested(self.first) if self.first else None for statement in statements]
        if self.first and not any(firsts):
            raise InputError("The point in first= has none of the sizes tried. Change it, or sizes=.")
        tallies = []
        for statement, first in zip(statements, firsts):
            finite = statement.finite(self.points)
            points = finite or statement.drawn(np.random.default_rng([context.seed, statement.size]), self.points)
            # The search runs even where algebra succeeds, since algebra does not see where a side is undefined.
            tallies.append(tally := statement.search(itertools.chain([first] if first else [], points)))
            if tally.counterexample is not None:
                evidence = f"At {_place(tally.counterexample)}: {tally.failure}."
                return self.found("refuted", "search", evidence, counterexample=tally.counterexample)
        scope = f" at size{'s' * (len(sizes) > 1)} {', '.join(map(str, sizes))}" * sized
        if not finite and all(tally.inside for tally in tallies) and all(one.proved() for one in statements):
            return self.found("confirmed", "algebra", f"It holds by algebra{scope}, and a search agrees.")
        return self._searched(tallies, scope, bool(finite))

    def _searched(self, tallies: Sequence[Tally], scope: str, exhaustive: bool) -> Finding:
        for tally in tallies:
            if tally.undecided is not None:
                evidence = f"At {_place(tally.undecided)}, it turns on two values that agree to 200 digits."
                return self.found("inconclusive", "search", evidence)
        if (fewest := min(tally.inside for tally in tallies)) < (1 if exhaustive else _FEWEST_POINTS):
            evidence = f"Only {fewest} of the points tried satisfy the premise. Narrow over=, or raise points=."
            return self.found("inconclusive", "search", evidence)
        inside, boundary = sum(tally.inside for tally in tallies), sum(tally.boundary for tally in tallies)
        precision = "in exact arithmetic" if all(tally.exact for tally in tallies) else "to 40 digits"
        if too_large := sum(tally.too_large for tally in tallies):
            evidence = f"At {too_large:,} of the points tried, a value is too large to compute. Narrow over=."
            return self.found("inconclusive", "search", evidence)
        if exhaustive:
            return self.found("confirmed", "enumeration", f"It holds at every point ({inside} in all), {precision}.")
        edge = f", {boundary:,} of them on the boundary" * bool(boundary)
        evidence = f"No counterexample among {inside:,} points of the region{scope}{edge}, {precision}."
        return self.found("confirmed", "search", evidence)


def _place(point: Mapping[str, str]) -> str:
    return ", ".join(f"{name} = {text}" for name, text in point.items()) or "the only point"


@dataclass(frozen=True)
class Identity(_OverRegion):
    """`left` equals `right`, entry by entry."""

    left: str
    right: str

    def conclusions(self) -> list[str]:
        return [f"{self.left} == {self.right}"]

    def lowered(self, lower: Callable[[str], Any]) -> list[Any]:
        from theorycheck.language.operators import Equal
        from theorycheck.language.vocabulary import each, shape_name

        left, right = lower(str(self.left)), lower(str(self.right))
        if left.shape != right.shape and right.ndim:
            raise InputError(f"The left side is {shape_name(left)} and the right is {shape_name(right)}.")
        return [each(Equal, left, right)]


@dataclass(frozen=True)
class Inequality(_OverRegion):
    """Every entry of `claim`, a comparison or a list of them, is true."""

    claim: Conditions

    def conclusions(self) -> list[str]:
        return _listed(self.claim)


@dataclass(frozen=True)
class Implication(_OverRegion):
    """Where every entry of `premise` is true, every entry of `conclusion` is."""

    premise: Conditions
    conclusion: Conditions

    def premises(self) -> list[str]:
        return [*_listed(self.given), *_listed(self.premise)]

    def conclusions(self) -> list[str]:
        return _listed(self.conclusion)
