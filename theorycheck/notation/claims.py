"""The printed formulas as text in the formula language, to be pasted into `check`."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.language import graph, vocabulary
from theorycheck.language.printing import ATOM, PRODUCT
from theorycheck.language.spelling import Speller
from theorycheck.simplification.arrays import Call, explicit
from theorycheck.simplification.counting import Notated
from theorycheck.simplification.marks import Mark

# The operations on arrays that the formula language has no word for.
_SPELT = ("applied", "slope")


class _Claim(Speller):
    """Each mark that has a letter becomes a definition."""

    def __init__(self, taken: Collection[str]) -> None:
        super().__init__({}, {*taken, "pi", *vocabulary.STATISTICAL, *vocabulary.POINTWISE})

    def define(self, stem: str, text: str) -> str:
        assert self.taken is not None
        stem = stem if stem.isidentifier() else "c"
        name = next(
            n for n in itertools.chain([stem], (f"{stem}{i}" for i in itertools.count(1))) if n not in self.taken
        )
        self.taken.add(name)
        self.definitions.append(f"{name} = {text}")
        return name

    def written(self, expr: sp.Expr) -> tuple[str, int]:
        if isinstance(expr, Mark) and expr not in self.names:
            if not expr.stem or graph.has_copy(expr):
                return self.written(expr.body)
            self.names[expr] = self.define(expr.stem, self.show(expr.body))
        if (
            isinstance(getattr(expr, "node", None), Notated)
            or getattr(expr, "func", None) is Call
            and expr.name in _SPELT
        ):
            return self.meaning(expr)
        return self.array(expr) if isinstance(expr, Call) else super().written(expr)

    def meaning(self, expr: sp.Expr) -> tuple[str, int]:
        """Notation that the formula language lacks is written as the entries that it is evaluated by."""
        entries = explicit(expr)
        return (self.listing(entries), ATOM) if entries.ndim else self.written(entries.item())

    def is_scalar(self, expr: sp.Expr) -> bool:
        return not explicit(expr).ndim

    def node(self, node: Any) -> tuple[str, int]:
        body = getattr(node, "body", None)
        if isinstance(body, Call) and body.name == "spread":
            return self.call("cov", body.operands, node), ATOM
        text, binding = super().node(node)
        return (self.define("solution", text), ATOM) if isinstance(node, graph.Root) else (text, binding)

    def array(self, expr: Call) -> tuple[str, int]:
        name, operands = expr.name, expr.operands
        if name == "list":
            return self.listing(operands), ATOM
        if name == "@":
            return " @ ".join(self.show(item, ATOM) for item in operands), PRODUCT - 1
        if name == "whole":
            self.show(operands[0])
            return self.spelled[operands[0].node]
        if name == "argument":
            return self.argument(operands[0].node), ATOM
        first = self.show(operands[0], ATOM)
        if name == "low":
            order = len(explicit(operands[0]))
            weights = np.tril(np.full((order, order), sp.S.One)) - np.eye(order, dtype=int) * sp.S.Half
            return f"({self.listing(weights)}*{first})", ATOM
        forms = {"transposed": "{0}.T", "entry": "{0}[{1}]", "column": "{0}.T[{1}]"}
        if name in forms:
            return forms[name].format(first, ", ".join(map(str, operands[1:]))), ATOM
        return self.function(name, operands), ATOM


def claim(entries: Any, taken: Collection[str]) -> str:
    """Text for an expression or a nested list of them. It defines no name that is `taken`."""
    writer = _Claim(taken)
    last = writer.listing(entries)
    return "; ".join([*writer.definitions, last])
