"""Where the variables of a statement range, and how points are drawn there. Every coordinate is an exact fraction.

A point is drawn on a grid. Coarse grids come first: they give counterexamples that can be checked by hand, and they
hit the coincidences (equal entries, a singular matrix) that continuous draws never do.
"""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from theorycheck.errors import InputError

Generator = np.random.Generator
_NEAR = 10**9


def fraction(number: Any) -> Fraction:
    """0.1 is 1/10, as it is in formulas."""
    try:
        if isinstance(number, Real | str):
            return Fraction(str(number).strip().replace("−", "-"))
    except (ValueError, ZeroDivisionError):
        pass
    raise InputError(f"Expected a finite number such as 0.1 or '1/3', but got {number!r}.")


def fractions(numbers: Any) -> Any:
    return np.vectorize(fraction, otypes=[object])(np.array(numbers, dtype=object))


class Domain(ABC):
    def shape(self, size: int) -> tuple[int, ...]:
        return ()

    @abstractmethod
    def draw(self, rng: Generator, size: int, grid: int) -> Any:
        """A fraction or an array of them, mostly multiples of 1/grid."""

    @abstractmethod
    def contains(self, value: Any) -> bool: ...

    @abstractmethod
    def landmarks(self, size: int) -> list[Any]:
        """The values that anyone would try by hand."""


@dataclass(frozen=True)
class Interval(Domain):
    """An end that is None is infinite."""

    low: Fraction | None
    high: Fraction | None
    closed: tuple[bool, bool]

    @classmethod
    def read(cls, text: str) -> Interval:
        found = re.fullmatch(r"\s*([(\[])([^,]+),([^,]+)([)\]])\s*", text.replace("∞", "inf").replace("−", "-"))
        if not found:
            raise InputError(f'Cannot read the interval {text!r}. Write, for example, "(0, 1]" or "[0, inf)".')
        low = None if found[2].strip() == "-inf" else fraction(found[2])
        high = None if found[3].strip() in ("inf", "+inf") else fraction(found[3])
        if low is not None and high is not None and low >= high:
            raise InputError(
                f"The interval {text} has no inside. Put the lower end first; for one value, give it alone."
            )
        return cls(low, high, (found[1] == "[" and low is not None, found[4] == "]" and high is not None))

    def contains(self, value: Any) -> bool:
        above = self.low is None or value > self.low or (self.closed[0] and value == self.low)
        return bool(above and (self.high is None or value < self.high or (self.closed[1] and value == self.high)))

    def landmarks(self, size: int) -> list[Any]:
        usual = (*map(Fraction, ("0", "1", "-1", "1/2", "-1/2", "2")), self.low, self.high)
        return [x for x in dict.fromkeys(usual) if x is not None and self.contains(x)]

    def draw(self, rng: Generator, size: int, grid: int) -> Fraction:
        ends = [
            (end, sign, on) for end, sign, on in zip((self.low, self.high), (1, -1), self.closed) if end is not None
        ]
        width = self.high - self.low if self.high is not None and self.low is not None else None
        if ends and rng.random() < 0.2:
            end, sign, on = ends[rng.integers(len(ends))]
            if on and rng.random() < 0.7:
                return end
            if grid > 100:
                return end + sign * (width or Fraction(1)) / 10 ** int(rng.integers(2, 10))
        if width is not None:
            return ends[0][0] + width * Fraction(int(rng.integers(1, grid)), grid)
        scale = Fraction(10) ** int(rng.integers(-3, 7)) if grid > 100 and rng.random() < 0.5 else 1
        if ends:
            return ends[0][0] + ends[0][1] * scale * Fraction(int(rng.integers(1, 4 * grid + 1)), grid)
        return scale * Fraction(int(rng.integers(-3 * grid, 3 * grid + 1)), grid)


@dataclass(frozen=True)
class Choice(Domain):
    """Finitely many values, or just one, which may be a vector or a matrix."""

    values: tuple[Any, ...]

    def shape(self, size: int) -> tuple[int, ...]:
        return np.shape(self.values[0])

    def draw(self, rng: Generator, size: int, grid: int) -> Any:
        return self.values[rng.integers(len(self.values))]

    def contains(self, value: Any) -> bool:
        return any(np.array_equal(value, one) for one in self.values)

    def landmarks(self, size: int) -> list[Any]:
        if len(self.values) <= 12:
            return list(self.values)
        return [*sorted(self.values, key=abs)[:10], self.values[0], self.values[-1]]


@dataclass(frozen=True)
class Vector(Domain):
    """A vector whose entries lie in an interval, such as "(0, 1)". Its length is each of the claim's `sizes`."""

    entries: str = "(-inf, inf)"

    @property
    def interval(self) -> Interval:
        return Interval.read(self.entries)

    def shape(self, size: int) -> tuple[int, ...]:
        return (size,)

    def draw(self, rng: Generator, size: int, grid: int) -> Any:
        interval = self.interval
        # Independent entries would rarely be extreme together.
        if rng.random() < 0.1:
            return [interval.draw(rng, size, grid)] * size
        return [interval.draw(rng, size, grid) for _ in range(size)]

    def contains(self, value: Any) -> bool:
        return all(map(self.interval.contains, value))

    def landmarks(self, size: int) -> list[Any]:
        return [[x] * size for x in self.interval.landmarks(size)]


@dataclass(frozen=True)
class Simplex(Domain):
    """Probabilities that sum to 1: positive unless `closed`, and in rising order if `ascending`."""

    ascending: bool = False
    closed: bool = False

    def shape(self, size: int) -> tuple[int, ...]:
        return (size,)

    def draw(self, rng: Generator, size: int, grid: int) -> Any:
        total = _NEAR if grid > 100 and rng.random() < 0.3 else grid * math.ceil(size / grid)
        floor = int(not self.closed)
        weights = rng.dirichlet(np.full(size, rng.choice([0.1, 1.0, 1.0, 10.0])))
        shares = [Fraction(int(count) + floor, total) for count in rng.multinomial(total - floor * size, weights)]
        return sorted(shares) if self.ascending else shares

    def contains(self, value: Any) -> bool:
        ordered = not self.ascending or list(value) == sorted(value)
        return bool(ordered and sum(value) == 1 and (min(value) >= 0 if self.closed else min(value) > 0))

    def landmarks(self, size: int) -> list[Any]:
        return [[Fraction(1, size)] * size, *[[Fraction(0)] * (size - 1) + [Fraction(1)]] * self.closed]


@dataclass(frozen=True)
class Matrix(Domain):
    """A square matrix that is "general", "symmetric" or "positive definite"."""

    kind: str = "general"

    def shape(self, size: int) -> tuple[int, ...]:
        if self.kind not in ("general", "symmetric", "positive definite"):
            raise InputError(f'A matrix is "general", "symmetric" or "positive definite", not {self.kind!r}.')
        return (size, size)

    def draw(self, rng: Generator, size: int, grid: int) -> Any:
        entries = rng.integers(-grid, grid + 1, self.shape(size)).astype(object) * Fraction(2, grid)
        if self.kind == "general":
            return entries
        if self.kind == "symmetric":
            return np.triu(entries) + np.triu(entries, 1).T
        return entries @ entries.T + np.eye(size, dtype=object) * Fraction(2, grid)

    def contains(self, value: Any) -> bool:
        if self.kind == "general" or not np.array_equal(value, value.T):
            return self.kind == "general"
        return self.kind == "symmetric" or bool(np.linalg.eigvalsh(value.astype(float))[0] > 0)

    def landmarks(self, size: int) -> list[Any]:
        usual = (np.eye(size, dtype=int), np.diag(np.arange(1, size + 1)), np.zeros((size, size), dtype=int))
        return [matrix for matrix in map(fractions, usual) if self.contains(matrix)]


def domain(name: str, given: Any) -> Domain:
    """Text with a comma is an interval, a set or range is a choice, and a number or list is one fixed value."""
    if isinstance(given, Domain):
        return given
    if isinstance(given, str) and "," in given:
        return Interval.read(given)
    if isinstance(given, set | frozenset | range):
        if not given:
            raise InputError(f"{name} ranges over nothing. Give it at least one value.")
        return Choice(tuple(sorted(map(fraction, given))))
    if isinstance(given, tuple):
        raise InputError(
            f'{name} is given as a tuple. Write an interval as text, "(0, 1)", or a fixed vector as a list.'
        )
    return Choice((fractions(given),))


def spelled(value: Any) -> str:
    """A fraction or an array of them, exactly: as a decimal where that is short."""
    if np.ndim(value):
        return f"[{', '.join(map(spelled, value))}]"
    number = np.asarray(value, dtype=object).item()
    if number.denominator == 1 or abs(number) > 1e15:
        return str(number)
    return repr(float(number)) if Fraction(repr(float(number))) == number else str(number)
