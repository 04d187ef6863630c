"""The design that a law states: how to draw a sample from it, and the design of that sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import sympy as sp

from theorycheck.designs.independent import UNIT, WEIGHT, Columns, Design, Stratified
from theorycheck.designs.serial import Serial
from theorycheck.designs.survey import Survey
from theorycheck.language.arithmetic import Array
from theorycheck.laws import Law, rows
from theorycheck.laws.series import series_of


@dataclass(frozen=True)
class Simulated(Design):
    """`law` is that of one row, and holds the source that it came from. `variables` are those to be drawn."""

    law: Law = Law(())
    variables: tuple[sp.Symbol, ...] = ()
    weights: sp.Symbol | None = None

    is_plain = False

    @property
    def name(self) -> str:
        return self.law.design or "survey"

    @property
    def refused(self) -> tuple[str, ...]:  # type: ignore[override]
        is_stratified = self.law.design == "fixed" and self.weights is None
        return () if is_stratified else Serial.refused if self.law.design == "series" else Survey.refused

    def draw(self, law: Law, rng: np.random.Generator, shape: tuple[int, ...]) -> dict[sp.Symbol, Array]:
        source, (*count, n) = self.law.source or self.law, shape
        if self.law.design == "series":
            drawn = series_of(source).paths(rng, count[0] if count else 1, n, self.variables)
        elif self.law.design == "clusters":
            drawn, labels = rows.clustered_sample(source, rng, (count[0] if count else 1, n))
            drawn[UNIT] = labels
        elif self.law.design == "fixed":
            drawn = rows.fixed_sample(source, rng, shape)
        else:
            drawn = source.sample(rng, shape)
        drawn |= {WEIGHT: drawn[self.weights]} if self.weights else {}
        return {
            name: drawn[name].reshape(shape) for name in (*self.variables, *self.key, UNIT, WEIGHT) if name in drawn
        }

    def of_sample(self, columns: Columns, as_independent: bool = False) -> tuple[Design, Columns]:
        n = len(next(iter(columns.values())))
        if as_independent and self.weights is None:
            return Design(), {name: column for name, column in columns.items() if name != UNIT}
        if as_independent:
            return Survey((), np.array([n]), np.zeros(1)), {**columns, UNIT: np.arange(float(n))}
        if self.law.design == "fixed" and self.weights is None:
            return Stratified(self.key), columns
        columns = {UNIT: np.arange(float(n)), **columns}
        if self.law.design == "series":
            return Serial(length=n), columns
        # A sample of fixed sizes is drawn class by class, so its rows are in the order of the strata.
        units = (
            np.unique(columns[self.key[0]], return_counts=True)[1]
            if self.key
            else np.array([int(columns[UNIT][-1]) + 1])
        )
        return Survey((), units, np.zeros(len(units)), self.law.design == "clusters"), columns


def design_of(law: Law, variables: tuple[sp.Symbol, ...], weights: sp.Symbol | None) -> Simulated:
    key = tuple(line.variable for line in law.discrete if line.name == "fixed")
    return Simulated(key, law, variables, weights)
