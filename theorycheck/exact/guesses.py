"""Values for the parameters that were left free."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.exact.problem import Problem
from theorycheck.language import abstract, arithmetic, conditions, graph
from theorycheck.language import operators as op
from theorycheck.language.formula import exact

# A general statement needs this many cases within the domain, since in one or two an error may cancel by chance.
ENOUGH_LAWS = 3
# One set of values for each kind: small, large, negative and whole.
PARAMETER_SETS = 6


def _unguarded(product: sp.Expr) -> sp.Expr:
    """Without a guard such as the first factor of (X != 0)·X·log(X), which does not make X a class."""
    numbers = {leaf for factor in product.args if not factor.has(op.Equal) for leaf in graph.leaves(factor)}
    guards = {1 - op.Equal(leaf, 0) for leaf in numbers}
    return sp.Mul(*(factor for factor in product.args if factor not in guards))


def equality_tests(exprs: Sequence[sp.Expr]) -> list[sp.Expr]:
    held = (expr.replace(lambda item: item.is_Mul, _unguarded) for expr in graph.all_expressions(*exprs))
    return [item for expr in held for item in graph.operators_in(expr, (op.Equal,))]


_KINDS: tuple[Callable[[np.random.Generator], float], ...] = (
    lambda rng: round(rng.uniform(0.12, 0.88), 2),
    lambda rng: round(rng.uniform(1.2, 3.8), 2),
    lambda rng: -round(rng.uniform(0.15, 0.85), 2),
    lambda rng: round(rng.uniform(4.5, 14), 1),
    lambda rng: -round(rng.uniform(1.2, 3.8), 2),
    lambda rng: float(rng.integers(2, 9)),
)


def _bounds(problem: Problem) -> dict[sp.Symbol, tuple[float, float]]:
    """The interval in which each parameter must lie, as far as a condition on it alone says so."""
    levels = [node.level for node in graph.nodes(*problem.formula.outputs) if isinstance(node, graph.Quantile)]
    positive = [*problem.formula.required, *levels, *(1 - level for level in levels)]
    positive += [*conditions.compared(problem.assumptions, ">="), *(problem.law.positive if problem.law else ())]
    bounds: dict[sp.Symbol, tuple[float, float]] = {}
    for gap in (gap for gap in positive if len(graph.leaves(gap)) == 1):
        (symbol,) = graph.leaves(gap)
        if symbol in problem.free and (slope := gap.diff(symbol)).is_number and slope != 0:
            (low, high), end = bounds.get(symbol, (-np.inf, np.inf)), arithmetic.constant(-gap.subs(symbol, 0) / slope)
            bounds[symbol] = (max(low, end), high) if arithmetic.constant(slope) > 0 else (low, min(high, end))
    return bounds


def within_bounds(guesses: Mapping[str, Any], problem: Problem, rng: np.random.Generator) -> dict[str, Any]:
    """With each value that is out of its range brought into it, and each that is assumed to equal others set."""
    values = dict(guesses)
    for symbol, (low, high) in _bounds(problem).items():
        if low < high and not low < (guess := float(values[symbol.name])) < high:
            end, inwards = (low, 1) if np.isfinite(low) else (high, -1)
            room = (high - low) * rng.uniform(0.05, 0.95) if np.isfinite(high - low) else abs(guess) + abs(end) / 8
            values[symbol.name] = float(f"{end + inwards * float(f'{room:.2g}'):.12g}")
    for symbol, value in conditions.settled(problem.assumptions).items():
        if symbol in problem.free:
            values[symbol.name] = value.xreplace({one: exact(one.name, values[one.name]) for one in value.free_symbols})
    return values


def parameter_values(problem: Problem, rng: np.random.Generator, turn: int, classes: int) -> Iterator[dict[str, Any]]:
    """Endless guesses, of which the caller takes the first that lies in the domain.

    Each turn has its own kind of value (small, large, negative, whole), and gives it to as many parameters as the
    domain allows. So over six turns, every parameter that can be negative is.
    """
    symbols, outputs = problem.free, problem.formula.outputs
    numbers = numbers_among(symbols, outputs)
    functions = {s: abstract.numbers_for(s, outputs, turn) for s in symbols if abstract.is_function(s.name)}
    labels = [symbol for symbol in symbols if symbol not in numbers and symbol not in functions]
    groups = (group for size in range(len(numbers), 0, -1) for group in itertools.combinations(numbers, size))
    favoured = itertools.chain(itertools.islice((g for g in groups for _ in range(5)), 35), itertools.repeat(()))
    # Labels run through the classes, equal in some turns and different in others, wrapping round ever sooner.
    wraps = itertools.cycle(range(classes, 1, -1))
    # Large values are hard to compute with, so the other parameters get them only when small ones have failed.
    others = itertools.cycle([[0, 0, 1], [0, 0, 1], [0, 0, 0, 1, 3, 5], [0, 0, 1, 3, 5], [0, 1, 3, 5]])
    for group, wrap, usual in zip(favoured, wraps, others):
        kinds = {s: turn % len(_KINDS) if s in group else rng.choice(usual) for s in numbers}
        chosen = {s: float((turn + i * ((turn + 1) % 4)) % wrap) for i, s in enumerate(labels)}
        chosen |= {s: next(stand_ins) for s, stand_ins in functions.items()}
        guesses = {s.name: chosen[s] if s in chosen else _KINDS[kinds[s]](rng) for s in symbols}
        yield within_bounds(guesses, problem, rng)


def numbers_among(symbols: Sequence[sp.Symbol], outputs: Sequence[sp.Expr]) -> list[sp.Symbol]:
    """The parameters that are neither class labels nor functions."""
    labels = {test.args[1] for test in equality_tests(outputs)}
    return [symbol for symbol in symbols if symbol not in labels and not abstract.is_function(symbol.name)]
