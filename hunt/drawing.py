"""The choices from which a form is filled in: quantities, constants that suit the law, and inner functionals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from hunt.nodes import mean, median, sd
from hunt.rows import Rows, Undefined
from hunt.terms import Term, call, column, term

T = TypeVar("T")


def pick(rng: np.random.Generator, options: Sequence[T], weights: Sequence[float] | None = None) -> T:
    return options[rng.choice(len(options), p=None if weights is None else np.divide(weights, sum(weights)))]


def between(rng: np.random.Generator, low: float, high: float) -> float:
    return round(float(rng.uniform(low, high)), 2)


@dataclass(frozen=True)
class Form:
    """One way to build a functional, and what it needs of the rows.

    The needs are columns (`Z` has classes, `D` is 0 or 1, `Y` is a second measurement), `pairs` of rows,
    `edges` that move with an estimate, and an `index` to integrate or maximise over.
    """

    build: Callable[[Draw], Term]
    needs: frozenset[str]
    weight: float


@dataclass
class Draw:
    """The state of one random composition. `pilot` is the data or a coarse grid, on which constants are placed."""

    rng: np.random.Generator
    pilot: Rows
    allowed: frozenset[str]
    forms: Sequence[Form]
    depth: int = 2
    first: str = "X"
    second: str = "Y"
    reach: float | None = None
    used: set[str] = field(default_factory=set)
    names: int = 0

    def functional(self, needing: str | None = None) -> Term:
        forms = [form for form in self.forms if form.needs <= self.allowed and needing in {None, *form.needs}]
        if not forms:
            raise Undefined
        form = self.pick(forms, [form.weight for form in forms])
        self.used |= form.needs
        # Two of these in one formula take the product many seconds.
        self.allowed -= {"pairs", "index"} if form.needs & {"pairs", "index"} else set()
        self.depth -= 1
        functional = form.build(self)
        self.depth += 1
        return functional

    def pick(self, options: Sequence[T], weights: Sequence[float] | None = None) -> T:
        return pick(self.rng, options, weights)

    def between(self, low: float, high: float) -> float:
        return between(self.rng, low, high)

    def level(self) -> float:
        return self.pick([0.5, 0.25, 0.9, self.between(0.15, 0.85), self.between(0.15, 0.85)])

    def name(self, letter: str) -> str:
        self.names += 1
        return f"{letter}{self.names}"

    def far(self) -> float:
        """A limit of an index beyond all of the law or the data."""
        drawn = self.pick([1e3, 1e3, 1e6, np.inf])
        return self.reach or drawn

    def quantity(self) -> Term:
        """A function of the observation with no flat stretch, and with every moment that X has."""
        x = column(self.first)
        options = [x, x, x, x, 2 - x, 0.5 * x + 1, x + call("sin", x) / 2, call("softplus", x), call("atan", x / 3)]
        if "Z" in self.allowed:
            options.append(x + column("Z") / 2)
        if "Y" in self.allowed:
            options += [x + column(self.second) / 4, x - column(self.second)]
        return self.pick(options)

    def other(self) -> Term:
        """A second quantity, which is no linear function of the first."""
        x = column(self.first)
        if "Y" in self.allowed and self.rng.random() < 0.8:
            return column(self.second)
        return self.pick([call("cos", x), call("log1p", x**2), call("tanh", x - self.place(x))])

    def spread(self, g: Term) -> float:
        return float(f"{sd(g)(self.pilot):.2g}")

    def place(self, g: Term, low: float = 0.25, high: float = 0.75) -> float:
        """A constant in the body of g's law. Its last digit keeps it off the atoms and the recorded values."""
        values = g(self.pilot)
        order = np.argsort(values)
        reached = np.cumsum(self.pilot.weights[order]) >= self.rng.uniform(low, high)
        return round(round(float(values[order][np.argmax(reached)]), 3) + 0.0007, 4)

    def inner(self) -> Term:
        if self.depth > 0 and self.rng.random() < 0.7:
            return self.functional()
        g = self.quantity()
        return self.pick([mean(g), sd(g)])

    def near(self, target: float) -> Term:
        """An inner functional, shifted and if need be shrunk so that its value is about the target."""
        inner = self.inner()
        value = float(inner(self.pilot))
        if not np.isfinite(value):
            raise Undefined
        if abs(value) > 3:
            inner = inner / round(abs(value))
        return inner + round(target - float(inner(self.pilot)) + 0.00003, 5)

    def centre(self, g: Term) -> Term:
        """An estimated place in the body of g's law."""
        choice = self.rng.random()
        if choice < 0.15 and "edges" in self.allowed:
            self.used.add("edges")
            return median(g)
        return mean(g) if choice < 0.45 else self.near(self.place(g))

    def edge(self, g: Term) -> Term:
        """A place at which to cut g: estimated where that is allowed, and otherwise fixed."""
        if "edges" in self.allowed and self.rng.random() < 0.6:
            self.used.add("edges")
            return self.centre(g)
        return term(self.place(g))

    def condition(self) -> Term:
        g = self.quantity()
        labelled = [column(name).equals(self.pick([0, 1])) for name in "ZD" if name in self.allowed]
        if labelled and self.rng.random() < 0.4:
            return self.pick(labelled)
        edge = self.edge(g)
        options = [g > edge, g <= edge, g >= edge, g < edge, (g > self.place(g, 0.03, 0.1)) & (g <= edge)]
        return self.pick(options + [label | (g > edge) for label in labelled])

    def perhaps_given(self) -> Term | None:
        return self.condition() if self.rng.random() < 0.3 else None
