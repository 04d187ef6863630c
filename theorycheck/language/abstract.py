"""Functions that are left abstract, as in "for any smooth g", and the concrete ones that they are tried with.

An abstract function is a parameter: the first argument of each of its calls is a symbol. Giving that symbol a number
chooses a stand-in, so whatever tries several values of a parameter tries several functions too.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.language import graph

# Stand-ins are numbered. The remainder by this gives the shape: rising, falling, convex or concave.
_SHAPES = 4
RISING, FALLING, CONVEX, CONCAVE = range(_SHAPES)


class Turning(sp.Function):
    """In place of a stand-in's number: that stand-in, made to fall and then rise in one of its arguments.

    The arguments are the number, the position of that argument, and the centre and the width of the turn.
    """


class Abstract(sp.Function):
    """One entry of a function's value, differentiated `orders` times in each argument. `entry` is None for a scalar."""

    orders: tuple[int, ...] = ()
    entry: int | None = None

    @classmethod
    def eval(cls, *arguments: sp.Expr) -> sp.Expr | None:
        if not (arguments[0].is_Number or isinstance(arguments[0], Turning)):
            return None
        places = [sp.Dummy() for _ in cls.orders]
        function = stand_in(arguments[0], places, cls.entry)
        return sp.diff(function, *zip(places, cls.orders)).xreplace(dict(zip(places, arguments[1:])))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return kind(tuple(order + (i == argindex - 2) for i, order in enumerate(self.orders)), self.entry)(*self.args)

    @property
    def word(self) -> str:
        return str(self.args[0].name).removesuffix("()")


@cache
def kind(orders: tuple[int, ...], entry: int | None = None) -> type[Abstract]:
    return type(f"Abstract_{'_'.join(map(str, orders))}_{entry}", (Abstract,), {"orders": orders, "entry": entry})


def symbol_for(name: str) -> sp.Symbol:
    return sp.Symbol(f"{name}()")


def is_function(name: str) -> bool:
    return name.endswith("()")


def calls(*exprs: sp.Expr) -> list[Any]:
    return list(graph.operators_in(sp.Tuple(*graph.all_expressions(*exprs)), (Abstract,)))


def stand_in(choice: Any, arguments: Sequence[sp.Expr], entry: int | None) -> sp.Expr:
    """A smooth function with no symmetry, and no identity between its derivatives.

    A monotone one gives an estimating equation one root, and a convex one a loss one minimum. Entry j of a vector
    leans on the j-th of the last arguments, which are the unknowns.
    """
    if isinstance(choice, Turning):
        plain, position, centre, width = choice.args
        shifted = (arguments[position] - centre) / width
        bowl = centre + width * (sp.sqrt(1 + shifted**2) + shifted / 4)
        return stand_in(plain, [bowl if i == position else u for i, u in enumerate(arguments)], entry)
    number = int(choice)
    rng, shape, total = np.random.default_rng([number, entry or 0]), number % _SHAPES, sp.S.Zero

    def between(low: int, high: int) -> sp.Rational:
        return sp.Rational(int(rng.integers(low, high + 1)), 10)

    last = len(arguments) - 1 - (entry or 0)
    mixed = sp.Add(*(between(3, 9) * (1 if i == last else -1) * u for i, u in enumerate(arguments))) + between(1, 9)
    for i, u in enumerate([*arguments, mixed] if len(arguments) > 1 else arguments):
        size = between(9, 15) if i == last % len(arguments) else between(2, 4)
        shifted = between(3, 8) * u + between(1, 9)
        bowl = sp.sqrt(1 + shifted**2)
        if shape >= CONVEX:
            total += size * (bowl + (shifted / 2 if number // _SHAPES % 2 else u**2 / 8) + between(1, 5))
        else:
            total += size * (u + (sp.sin(shifted), sp.tanh(shifted), bowl)[number // _SHAPES % 3] * between(4, 8))
    # Otherwise its sign would follow its direction. A ψ in several arguments has to keep a root.
    total += between(-90, 90) if len(arguments) == 1 else 0
    return -total if shape in (FALLING, CONCAVE) else total


def numbers_for(symbol: sp.Symbol, outputs: Sequence[sp.Expr], turn: int) -> Iterator[float]:
    """Endless stand-ins to try, each turn with its own, and first those of the shape that its use calls for."""
    objectives = [item for node in graph.nodes(*outputs) for item in getattr(node, "objective", ())]
    is_loss = any(call.args[0] == symbol for call in calls(*objectives))
    # Each function turns from rising to falling at its own pace, so that their directions meet in every way.
    names = sorted({symbol.name, *(call.args[0].name for call in calls(*outputs))})
    way = (turn, turn // 2, turn + turn // 2)[names.index(symbol.name) % 3] % 2
    shapes = (CONVEX, CONCAVE) if is_loss else (way, CONVEX, 1 - way, CONCAVE)
    offset = sum(map(ord, symbol.name)) * 1000 + turn * 41
    for attempt in range(10**6):
        yield float(_SHAPES * (offset + attempt // len(shapes) * 6) + shapes[attempt % len(shapes)])


def definitions(values: Mapping[str, Any], *exprs: sp.Expr) -> dict[str, tuple[list[sp.Symbol], list[sp.Expr]]]:
    """For each abstract function that has a number in `values`: its arguments, and its stand-in's entries."""
    found = {}
    for call in calls(*exprs):
        if (number := values.get(call.args[0].name)) is not None and call.word not in found:
            count = len(call.orders)
            places = list(sp.symbols(f"u1:{count + 1}")) if count > 1 else [sp.Symbol("u")]
            entries = {other.entry for other in calls(*exprs) if other.args[0] == call.args[0]}
            listed = [None] if entries == {None} else range(max(filter(None, entries), default=0) + 1)
            found[call.word] = places, [stand_in(number, places, entry) for entry in listed]
    return found
