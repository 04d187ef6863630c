"""Values for the parameters that were left free."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import sympy as sp

from theorycheck.language import abstract, graph
from theorycheck.language import operators as op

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


def parameter_values(
    symbols: Sequence[sp.Symbol], outputs: Sequence[sp.Expr], rng: np.random.Generator, turn: int, classes: int
) -> Iterator[dict[str, float]]:
    """Endless guesses, of which the caller takes the first that lies in the domain.

    Each turn has its own kind of value (small, large, negative, whole), and gives it to as many parameters as the
    domain allows. So over six turns, every parameter that can be negative is.
    """
    numbers = numbers_among(symbols, outputs)
    functions = {s: abstract.numbers_for(s, outputs, turn) for s in symbols if abstract.is_function(s.name)}
    labels = [symbol for symbol in symbols if symbol not in numbers and symbol not in functions]
    groups = (group for size in range(len(numbers), 0, -1) for group in itertools.combinations(numbers, size))
    favoured = itertools.chain(itertools.islice((g for g in groups for _ in range(5)), 35), itertools.repeat(()))
    # Labels run through the classes, equal in some turns and different in others, wrapping round ever sooner.
    wraps = itertools.cycle(range(classes, 1, -1))
    for group, wrap in zip(favoured, wraps):
        kinds = {s: turn % len(_KINDS) if s in group else rng.choice([0, 0, 0, 1, 3, 5]) for s in numbers}
        chosen = {s: float((turn + i * ((turn + 1) % 4)) % wrap) for i, s in enumerate(labels)}
        chosen |= {s: next(stand_ins) for s, stand_ins in functions.items()}
        yield {s.name: chosen[s] if s in chosen else _KINDS[kinds[s]](rng) for s in symbols}


def numbers_among(symbols: Sequence[sp.Symbol], outputs: Sequence[sp.Expr]) -> list[sp.Symbol]:
    """The parameters that are neither class labels nor functions."""
    labels = {test.args[1] for test in equality_tests(outputs)}
    return [symbol for symbol in symbols if symbol not in labels and not abstract.is_function(symbol.name)]
