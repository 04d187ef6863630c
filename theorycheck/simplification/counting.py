"""The notation of counting processes, as nodes of a printed formula (Andersen and others 1993, chapter IV).

    R(u) = E[exposure·1{T ≥ u}]                          S(t) = ∏ (1 − dΛ(u)) over u ≤ t
    dΛ(u) = dP(event, T ≤ u)/R(u)                        ∫ g dΛ = E[event·g(T)/R(T)]
    dM(u) = d1{event, T ≤ u} − exposure·1{T ≥ u} dΛ(u)   ∫ g dM = event·g(T) − exposure·∫ g(u)·1{u ≤ T} dΛ(u)

A node holds what is printed and nothing else. Its `meaning` is made from those same fields, and that is what is
evaluated. notation/counting.py has the printing rules.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from theorycheck.language import functionals, graph
from theorycheck.language import operators as op
from theorycheck.language.functionals import Within
from theorycheck.language.graph import ONE, Part, swap


class Time(graph.Index):
    """The time under an integral, or the argument of a definition."""


# The time under an integral, that under an integral inside it, and the argument in the definition of a function.
U, V, ARGUMENT = Time("time#outer"), Time("time#inner"), Time("time#argument")


def has_time(*exprs: sp.Expr) -> bool:
    return any(isinstance(symbol, Time) for symbol in graph.free(*exprs))


def _products(expr: sp.Expr, time: Time) -> list[sp.Expr]:
    """The terms of expr, multiplied out until no sum varies with both the time and the observation."""
    if op.is_condition(expr) or not (graph.is_random(expr) and time in graph.free(expr)):
        return [expr]
    if expr.is_Add:
        return [product for term in expr.args for product in _products(term, time)]
    is_whole_power = expr.is_Pow and expr.exp.is_Integer and expr.exp > 0
    if not (expr.is_Mul or is_whole_power):
        return [expr]
    factors = expr.args if expr.is_Mul else [expr.base] * int(expr.exp)
    return [sp.Mul(*choice) for choice in itertools.product(*(_products(factor, time) for factor in factors))]


def _separated(expr: sp.Expr, time: Time) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """expr as a sum of (a function of the time alone) × (a function of the observation)."""
    return (graph.independent_factor(product, graph.is_random) for product in _products(expr, time))


def at_time(expr: sp.Expr, time: Time, when: sp.Expr) -> sp.Expr:
    """expr at a given time, which may be the row's own. A mean over the rows is then one over the copy."""
    values = {time: when}
    for part in (part for part in graph.parts_in(expr) if time in part.node.free):
        node = part.node
        if isinstance(node, graph.Expectation) and graph.is_random(when):
            values[part] = sp.Add(
                *(
                    at_time(of_time, time, when) * _over_others(at_time(swap(of_row), time, when), node.given)
                    for of_time, of_row in _separated(node.body, time)
                )
            )
        else:
            values[part] = node.rewritten(lambda held: at_time(held, time, when)).outputs[0]
    return expr.xreplace(values)


def _over_others(body: sp.Expr, given: sp.Expr) -> sp.Expr:
    """1{T ≤ T′} is written as cdf(−T) writes it, so that the two share one table."""
    steps = (step for step in graph.operators_in(body, (op.Step,)) if graph.has_copy(step.args[1]))
    turned = {step: op.Step(-step.args[1], -step.args[0]) for step in steps}
    return functionals.over_copy(body.xreplace(turned), Within(given))


@dataclass(frozen=True)
class Hazard(graph.Node):
    """The measure dΛ. `risk` is R(u), and `given` is the weight of a reweighted law. It has no value by itself."""

    time: sp.Expr
    event: sp.Expr
    exposure: sp.Expr
    risk: sp.Expr
    given: sp.Expr = ONE

    @property
    def binds(self) -> tuple[sp.Symbol, ...]:
        return (U,)

    @cached_property
    def step(self) -> sp.Expr:
        """What a row adds to Λ at its own time."""
        return self.event / at_time(self.risk, U, self.time)

    def total(self, own: sp.Expr, low: sp.Expr, high: sp.Expr, ends: str = "[]") -> sp.Expr:
        """∫ g dΛ from low to high, where `own` is g(T). A round bracket among the `ends` leaves that end out."""
        own_time, other_time = self.time, swap(self.time)
        bounds = _between(low, other_time if graph.is_random(low) else own_time, sp.oo, ends)
        bounds *= _between(-sp.oo, other_time if graph.is_random(high) else own_time, high, ends)
        fixed, moving = graph.independent_factor(bounds, graph.has_copy)
        body = own * self.step * fixed
        if moving == 1:
            return functionals.expectation(body, Within(self.given))
        return functionals.over_copy(swap(body) * moving, Within(self.given))

    def jump(self, at: sp.Expr) -> sp.Expr:
        if graph.is_random(at):
            return functionals.over_copy(swap(self.step) * op.Equal(swap(self.time), at), Within(self.given))
        return functionals.expectation(self.step * op.Equal(self.time, at), Within(self.given))

    def product(self, at: sp.Expr, ends: str) -> sp.Expr:
        """∏ (1 − dΛ) = exp(−∫ ℓ(ΔΛ) dΛ), with ℓ(a) = −log(1 − a)/a."""
        return sp.exp(-self.total(op.LogRatio(self.jump(self.time)), -sp.oo, at, ends))


def _between(low: sp.Expr, time: sp.Expr, high: sp.Expr, ends: str) -> sp.Expr:
    above = ONE if low.is_infinite else op.Step(low, time) if ends[0] == "[" else 1 - op.Step(time, low)
    below = ONE if high.is_infinite else op.Step(time, high) if ends[1] == "]" else 1 - op.Step(high, time)
    return above * below


@dataclass(frozen=True)
class Notated(graph.Node):
    """A node that exists only in printed formulas. It has a meaning once no time in it is free."""

    def meaning(self) -> sp.Expr:
        raise NotImplementedError

    @property
    def varies_with(self) -> tuple[sp.Expr, ...]:
        """What ties it to the observation."""
        raise NotImplementedError

    @cached_property
    def scope(self) -> graph.Scope:
        return None if any(map(graph.is_random, self.varies_with)) else ()


@dataclass(frozen=True)
class OfTime(Notated):
    """f(at), for the function f that `body` defines, such as R. It is printed with the letter `stem`."""

    stem: str
    body: sp.Expr
    at: sp.Expr

    @property
    def binds(self) -> tuple[sp.Symbol, ...]:
        return (ARGUMENT,)

    @property
    def varies_with(self) -> tuple[sp.Expr, ...]:
        return (self.at,)

    def meaning(self) -> sp.Expr:
        return at_time(self.body, ARGUMENT, self.at)


@dataclass(frozen=True)
class OfHazard(Notated):
    """By its `kind`: Λ, ΔΛ, Λ′, S, S′, or S− just before `at`. The kinds dΛ and dM are the measures of integrals."""

    kind: str
    hazard: Part
    at: sp.Expr

    @property
    def varies_with(self) -> tuple[sp.Expr, ...]:
        return (self.at,)

    def meaning(self) -> sp.Expr:
        hazard = self.hazard.node
        match self.kind:
            case "Λ":
                return hazard.total(ONE, -sp.oo, self.at)
            case "ΔΛ":
                return hazard.jump(self.at)
            case "Λ′":
                return hazard.total(op.Dirac(hazard.time, self.at), -sp.oo, sp.oo)
            case "S":
                return hazard.product(self.at, "[]")
            case "S−":
                return hazard.product(self.at, "[)")
            case "S′":
                # dS(u) = −S(u−) dΛ(u)
                return -hazard.total(hazard.product(hazard.time, "[)") * op.Dirac(hazard.time, self.at), -sp.oo, sp.oo)
        raise NotImplementedError(f"{self.kind} has no value outside an integral.")


@dataclass(frozen=True)
class OverTime(Notated):
    """An integral of `body` as `index` runs from `low` to `high`."""

    body: sp.Expr
    index: Time
    low: sp.Expr
    high: sp.Expr

    @property
    def binds(self) -> tuple[sp.Symbol, ...]:
        return (self.index,)

    @property
    def varies_with(self) -> tuple[sp.Expr, ...]:
        return self.body, self.low, self.high


@dataclass(frozen=True)
class Stieltjes(OverTime):
    """∫ body dΛ or ∫ body dM, as the `measure` says. With `ends` = "(]" it leaves out a jump at `low`."""

    measure: Part
    ends: str = "[]"

    @property
    def varies_with(self) -> tuple[sp.Expr, ...]:
        hazard = self.measure.node.hazard.node
        of_row = (hazard.time, hazard.event, hazard.exposure) if self.measure.node.kind == "dM" else ()
        return *super().varies_with, *of_row

    def meaning(self) -> sp.Expr:
        hazard = self.measure.node.hazard.node
        pieces = [(at_time(g, self.index, hazard.time), of_row) for g, of_row in _separated(self.body, self.index)]
        if self.measure.node.kind == "dΛ":
            return sp.Add(*(of_row * hazard.total(g, self.low, self.high, self.ends) for g, of_row in pieces))
        inside = _between(self.low, hazard.time, self.high, self.ends)
        past = sp.Add(*(of_row * hazard.total(g * inside, -sp.oo, hazard.time) for g, of_row in pieces))
        return hazard.event * inside * at_time(self.body, self.index, hazard.time) - hazard.exposure * past


@dataclass(frozen=True)
class Area(OverTime):
    """∫ p(v)·S(v) dv for a polynomial p, and low ≤ high.

    With P(v) = ∫ p from v to `high`, integration by parts makes it P(low)·S(low) − ∫ P(v)·S(v−) dΛ(v) over (low, high].
    """

    def meaning(self) -> sp.Expr:
        (survival,) = (part for part in graph.parts_in(self.body) if self.index in part.node.free)
        hazard, rising = survival.node.hazard.node, sp.Poly(self.body / survival, self.index).integrate().as_expr()
        remaining = rising.xreplace({self.index: self.high}) - rising
        later = at_time(remaining * replace(survival.node, kind="S−").outputs[0], self.index, hazard.time)
        return at_time(remaining * survival, self.index, self.low) - hazard.total(later, self.low, self.high, "(]")


def of_time(stem: str, body: sp.Expr) -> sp.Expr:
    """A function with a letter of its own, at the time u in which its body is written."""
    return OfTime(stem, at_time(body, U, ARGUMENT), U).outputs[0]


def hazard_of(time: sp.Expr, event: sp.Expr, exposure: sp.Expr) -> Part:
    return Hazard(time, event, exposure, of_time("R", functionals.expectation(exposure * op.Step(U, time)))).outputs[0]


def of_hazard(kind: str, hazard: Part, at: sp.Expr = U) -> Part:
    return OfHazard(kind, hazard, at).outputs[0]


def integral(body: sp.Expr, measure: Part, low: sp.Expr, high: sp.Expr, ends: str = "[]") -> sp.Expr:
    """∫ body d(measure) over the measure's time, with the constant factors in front."""
    index = measure.node.at
    fixed, varying = graph.independent_factor(body, lambda f: index in graph.free(f) or graph.is_random(f))
    return fixed * Stieltjes(varying, index, low, high, measure, ends).outputs[0]
