"""Terms: the text of a formula together with its naive plug-in, and arithmetic on both at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from hunt.rows import Rows

Bound = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Term:
    """A formula and how to compute it. `free` holds the unknowns and indices that still need a value."""

    text: str
    compute: Callable[[Rows, Bound], Any]
    free: frozenset[str] = frozenset()

    def __call__(self, rows: Rows, bound: Bound = {}) -> Any:
        if self.free:
            return self.compute(rows, bound)
        if self not in rows.known:
            rows.known[self] = self.compute(rows, bound)
        return rows.known[self]

    def __str__(self) -> str:
        return self.text

    def spelt(self, text: str) -> Term:
        """The same plug-in under another text, such as the name of a catalogue entry."""
        return replace(self, text=text)

    def at(self, **values: float) -> Term:
        return Term(self.text, lambda rows, bound: self(rows, {**bound, **values}), self.free - set(values))

    def __add__(self, other: Term | float) -> Term:
        return pointwise("({} + {})", np.add, self, other)

    def __radd__(self, other: float) -> Term:
        return term(other) + self

    def __sub__(self, other: Term | float) -> Term:
        return pointwise("({} - {})", np.subtract, self, other)

    def __rsub__(self, other: float) -> Term:
        return term(other) - self

    def __mul__(self, other: Term | float) -> Term:
        return pointwise("({}*{})", np.multiply, self, other)

    def __rmul__(self, other: float) -> Term:
        return term(other) * self

    def __truediv__(self, other: Term | float) -> Term:
        return pointwise("({}/{})", np.divide, self, other)

    def __pow__(self, power: int) -> Term:
        return pointwise("({}^{})", np.power, self, power)

    def __neg__(self) -> Term:
        return pointwise("(-{})", np.negative, self)

    def __and__(self, other: Term) -> Term:
        return pointwise("({} & {})", np.multiply, self, other)

    def __or__(self, other: Term) -> Term:
        return pointwise("({} | {})", lambda a, b: a + b - a * b, self, other)

    def __gt__(self, other: Term | float) -> Term:
        return node("({} > {})", lambda rows, a, b: rows.step(a - b, strict=True), self, other)

    def __ge__(self, other: Term | float) -> Term:
        return node("({} >= {})", lambda rows, a, b: rows.step(a - b, strict=False), self, other)

    def __lt__(self, other: Term | float) -> Term:
        return node("({} < {})", lambda rows, a, b: rows.step(b - a, strict=True), self, other)

    def __le__(self, other: Term | float) -> Term:
        return node("({} <= {})", lambda rows, a, b: rows.step(b - a, strict=False), self, other)

    def equals(self, label: int) -> Term:
        return pointwise("({} == {})", lambda a, b: (a == b).astype(float), self, label)


def term(value: Term | float) -> Term:
    if isinstance(value, Term):
        return value
    text = f"{value:.12g}"
    return Term(f"({text})" if value < 0 else text, lambda rows, bound: np.float64(text))


def column(name: str) -> Term:
    return Term(name, lambda rows, bound: rows.columns[name])


def unknown(name: str) -> Term:
    return Term(name, lambda rows, bound: np.float64(bound[name]), frozenset([name]))


def node(pattern: str, function: Callable[..., Any], *arguments: Term | float) -> Term:
    """A term whose function takes the rows, and then the values of its arguments."""
    terms = [term(argument) for argument in arguments]
    free = frozenset[str]().union(*(each.free for each in terms))
    return Term(pattern.format(*terms), lambda rows, bound: function(rows, *(t(rows, bound) for t in terms)), free)


def pointwise(pattern: str, function: Callable[..., Any], *arguments: Term | float) -> Term:
    return node(pattern, lambda rows, *values: function(*values), *arguments)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "atan": np.arctan,
    "log1p": np.log1p,
    "expit": special.expit,
    "erf": special.erf,
    "lgamma": special.gammaln,
    "digamma": special.digamma,
    "normal_cdf": special.ndtr,
    "softplus": lambda x: np.logaddexp(0, x),
}


def call(name: str, argument: Term) -> Term:
    return pointwise(name + "({})", FUNCTIONS[name], argument)


def maximum(a: Term, b: Term | float) -> Term:
    """The larger of two. Its kink is rounded off on a grid, as a step is."""

    def larger(rows: Rows, x: Any, y: Any) -> Any:
        above = rows.step(x - y, strict=True)
        return above * x + (1 - above) * y

    return node("max({}, {})", larger, a, b)


def minimum(a: Term, b: Term | float) -> Term:
    return (-maximum(-a, -term(b))).spelt(f"min({a}, {term(b)})")


def absolute(a: Term) -> Term:
    return maximum(a, -a).spelt(f"abs({a})")


def sign(a: Term) -> Term:
    return ((a > 0) - (a < 0)).spelt(f"sign({a})")


def clip(a: Term, low: Term | float, high: Term | float) -> Term:
    return minimum(maximum(a, low), high).spelt(f"clip({a}, {term(low)}, {term(high)})")


def copy(a: Term) -> Term:
    return pointwise("copy({})", lambda values: values[:, None], a)
