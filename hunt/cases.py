"""What every trial starts from: a random stream, the product, and a functional drawn for a law or a data set."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from hunt import oracle
from hunt.drawing import Draw, pick
from hunt.forms import FORMS
from hunt.laws import LAWS, Law, Rng
from hunt.nodes import in_sample
from hunt.outcomes import Finding, Outcome
from hunt.rows import Array, Rows, Undefined
from hunt.samples import SAMPLES, Sample
from hunt.terms import Term

if TYPE_CHECKING:
    from hunt.product import Product

T = TypeVar("T")
PROBES = 6


@dataclass
class Case:
    rng: Rng
    product: Product

    def pick(self, options: Sequence[T]) -> T:
        return pick(self.rng, options)

    def kind(self, table: Mapping[Callable[[Rng], T], float], among: Sequence[Callable[[Rng], T]] = ()) -> T:
        kinds = list(among or table)
        return pick(self.rng, kinds, [table[kind] for kind in kinds])(self.rng)

    def law(self, *among: Callable[[Rng], Law]) -> Law:
        return self.kind(LAWS, among)

    def sample(self, *among: Callable[[Rng], Sample]) -> Sample:
        return self.kind(SAMPLES, among)

    def draw(self, source: Law | Sample, depth: int = 2, without: Sequence[str] = ()) -> Draw:
        pilot = source.pilot() if isinstance(source, Law) else source.rows
        return Draw(self.rng, pilot, source.allowed - set(without), FORMS, depth, second=source.second)

    def seed(self) -> int:
        return int(self.rng.integers(1000))


def functional(draw: Draw) -> Term:
    """A composition. Of several samples it is a contrast, and under censoring it has a survival form."""
    if "sample" in draw.pilot.columns:
        first = in_sample(draw.functional(), 0)
        draw.first = "Y"
        return first - in_sample(draw.functional(), 1)
    is_censored = "censoring" in draw.allowed and "edges" not in draw.allowed and bool(draw.pilot.continuous)
    return draw.functional("censoring" if is_censored else None)


def entries_of(draw: Draw) -> list[Term]:
    """One functional, or now and then a vector of two."""
    entries = [functional(draw)]
    if draw.rng.random() < 0.15 and "sample" not in draw.pilot.columns:
        entries.append(draw.inner())
    return entries


def text_of(entries: Sequence[Term]) -> str:
    return str(entries[0]) if len(entries) == 1 else f"[{', '.join(map(str, entries))}]"


def require_verdict(result: Any, expected: str) -> None:
    if result.verdict == "inconclusive":
        raise Finding(Outcome.INCONCLUSIVE, result.explanation)
    if result.verdict != expected:
        raise Finding(Outcome.WRONG_VERDICT, f"{result.verdict}, and should be {expected}: {result.explanation}")


@dataclass
class Truth:
    """What the oracle knows of a functional under a law. Making it gives up a draw that is not regular."""

    entries: Sequence[Term]
    law: Law
    draw: Draw
    grids: list[Rows] = field(init=False)
    value: oracle.Approximate = field(init=False)
    places: Array = field(init=False)
    influence: oracle.Approximate = field(init=False)

    def __post_init__(self) -> None:
        self.grids = self.law.grids("pairs" in self.draw.used)
        self.value = oracle.extrapolated([oracle.evaluate(self.entries, rows) for rows in self.grids])
        coarse = self.grids[-1]
        # The root of the mass favours the tails, where few of the product's own points lie.
        odds = np.sqrt(coarse.mass) * (coarse.mass > 1e-4 * coarse.mass.max())
        chosen = self.draw.rng.choice(len(odds), PROBES, p=odds / odds.sum())
        places = [self._on(rows, chosen) for rows in self.grids]
        slopes = [oracle.influence(self.entries, rows, at) for rows, at in zip(self.grids, places)]
        oracle.require_regular(slopes[0])
        limit = oracle.extrapolated([each.value for each in slopes])
        self.places = places[0]
        # Along an index the grids err unevenly, and at one probe they may agree by chance. The worst probe counts.
        error = limit.error.max(axis=0) if "index" in self.draw.used else limit.error
        self.influence = oracle.Approximate(limit.value, error + slopes[0].error)

    def require_variance(self) -> None:
        """Gives up a draw whose influence values cancel under the design, as the share of a fixed class does."""
        rows = self.grids[-1]
        values = oracle.influence(self.entries, rows, range(len(rows.mass))).value
        if (np.diag(self.law.variance(rows, values)) < oracle.FLAT**2).any():
            raise Undefined

    def _on(self, rows: Rows, chosen: Array) -> Array:
        """Where rows of the coarsest grid lie in a finer one."""
        coarse = self.grids[-1]
        index = list(np.unravel_index(chosen, coarse.shape))
        for axis in range(len(index) - rows.continuous, len(index)):
            index[axis] = rows.shape[axis] // 2 + rows.fineness * (index[axis] - coarse.shape[axis] // 2)
        return np.ravel_multi_index(tuple(index), rows.shape)

    @property
    def options(self) -> dict[str, Any]:
        return {"law": self.law.text, "weights": self.law.weights}
