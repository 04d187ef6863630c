"""Functionals of a curve, and the product integral. Arguments and results here are scalars."""

from __future__ import annotations

import itertools

import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import arithmetic, functionals, graph
from theorycheck.language import operators as op
from theorycheck.language.functionals import EVERYONE, Within
from theorycheck.language.graph import Index, Integral, Supremum, swap
from theorycheck.language.spelling import describe


def _unused(word: str, symbol: sp.Symbol, *exprs: sp.Expr) -> str:
    """The word, unless a parameter or an outer index is called so too. That would later be taken for this index."""
    taken = {other.name.split("#")[0] for other in graph.symbols_of(sp.Symbol, *exprs) if other != symbol}
    if word not in taken:
        return word
    taken |= {other.name for other in graph.symbols_of(Index, *exprs)}
    return next(name for name in itertools.chain("vw", (f"v{k}" for k in itertools.count(1))) if name not in taken)


def _bound(name: str, body: sp.Expr, symbol: sp.Expr, low: sp.Expr, high: sp.Expr) -> tuple[sp.Expr, Index]:
    """The body in terms of an index of its own."""
    usage = f"{name}(cdf(X, at=t) - t, t, 0, 1)"
    if type(symbol) is not sp.Symbol:
        raise InputError(f"The second argument of {name} is the name of its index, as in {usage}.")
    word = symbol.name.split("#")[0]
    if graph.is_random(sp.Tuple(low, high)) or symbol in graph.symbols_of(sp.Symbol, low, high):
        raise InputError(f"The ends of {name} must be numbers or functionals that do not hold {word}, as in {usage}.")
    if sp.Symbol("inf") in graph.leaves(sp.Tuple(low, high)):
        raise InputError(f"As an end of {name}, write inf or -inf by itself. To make inf a parameter, give it a value.")
    if low == sp.oo or high == -sp.oo or ((high - low).is_number and not arithmetic.constant(high - low) > 0):
        raise InputError(f"The range of {name} runs from {describe(low)} to {describe(high)}. Put the lower end first.")
    if symbol not in graph.symbols_of(sp.Symbol, body):
        raise InputError(f"The index {word} does not appear in the first argument of {name}.")
    if graph.has_copy(body) or (name != "integral" and graph.is_random(body)):
        raise InputError(
            f"The first argument of {name} must be a functional at each {word}, as in {usage}. "
            "For one class write given=Z == k."
        )
    index = Index(_unused(word, symbol, body, low, high))
    return graph.transform([body], {symbol: index})[0], index


def integrated(body: sp.Expr, index: Index, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """∫ body d(index), with the factors that do not depend on the index in front."""
    if body == 0:
        return body
    fixed, varying = graph.independent_factor(body, lambda factor: index in graph.free(factor))
    is_length = varying == 1 and not (low.is_infinite or high.is_infinite)
    return fixed * (high - low if is_length else Integral(varying, index, low, high).outputs[0])


def integral(body: sp.Expr, symbol: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    return integrated(*_bound("integral", body, symbol, low, high), low, high)


def supremum(body: sp.Expr, symbol: sp.Expr, low: sp.Expr, high: sp.Expr, name: str = "sup") -> sp.Expr:
    if graph.parts_in(low, high):
        raise InputError(
            f"The ends of {name} must be numbers. For ends a and b that are functionals, write the index as "
            "a + (b - a)*u, and let u run from 0 to 1."
        )
    return Supremum(*_bound(name, body, symbol, low, high), low, high).outputs[0]


def maximiser(body: sp.Expr, symbol: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    return supremum(body, symbol, low, high, "argsup").node.outputs[1]


def infimum(body: sp.Expr, symbol: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    return -supremum(-body, symbol, low, high, "inf")


def product_integral(hazard: sp.Expr, time: sp.Expr, at: sp.Expr | None, within: Within = EVERYONE) -> sp.Expr:
    """Π (1 − dA(u)) over u ≤ at, where A(u) = E[hazard·1{time ≤ u}]. Without `at`, over u below the own time.

    A jump a of A adds −log(1 − a) = a·ℓ(a) to the exponent, and ℓ(0) = 1 covers the continuous part.
    """
    if at is not None and graph.is_random(at):
        raise InputError("The time t is read as a variable here. Give a number, or make it an index with --over t=0:1.")
    if not graph.is_random(time) or graph.has_copy(hazard, time):
        raise InputError("Write product_integral(h, time, at=t), with a random time, a fixed t, and no copy().")
    jump = functionals.over_copy(swap(hazard) * op.Equal(swap(time), time), within)
    logged = hazard * op.LogRatio(jump)
    if at is None:
        return sp.exp(-functionals.over_copy(swap(logged) * (1 - op.Step(time, swap(time))), within))
    return sp.exp(-functionals.expectation(logged * op.Step(time, at), within))
