"""From the graph back to formula text that reads as the same graph."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.language import abstract, graph, lags
from theorycheck.language import operators as op
from theorycheck.language.graph import Expectation, Part
from theorycheck.language.printing import ATOM, Printer
from theorycheck.language.syntax import quoted
from theorycheck.language.weighting import weight_in

_INLINE = 70
# What is solved for carries a serial number, as in t#0, which keeps it apart from other names. A reader needs none.
_SERIAL = re.compile(r"#\w+$")
_SOLVED_FOR = (graph.Unknown, sp.Symbol)


def centred(factor: sp.Expr, node: Expectation) -> sp.Expr | None:
    """g, if factor is g − E[g] over the same population as node."""
    for part in graph.parts_in(factor):
        mean = part.node
        if (
            isinstance(mean, Expectation)
            and (mean.given, mean.by) == (node.given, node.by)
            and factor == mean.body - part
        ):
            return mean.body
    return None


def recognise(node: Expectation) -> tuple[str, tuple[sp.Expr, ...]]:
    """The usual name of an expectation (var, cov, P, density or mean), and its arguments."""
    body = node.body
    if isinstance(body, op.Dirac):
        return "density", body.args
    if body.is_Pow and body.exp == 2 and (inner := centred(body.base, node)) is not None:
        return "var", (inner,)
    if body.is_Mul and len(body.args) == 2 and None not in (pair := tuple(centred(f, node) for f in body.args)):
        return "cov", tuple(sorted(pair, key=sp.default_sort_key))
    return "P" if op.is_condition(body) else "mean", (body,)


def is_variance(expr: sp.Expr) -> bool:
    return isinstance(expr, Part) and isinstance(expr.node, Expectation) and recognise(expr.node)[0] == "var"


def is_density(node: Any) -> bool:
    return isinstance(node, Expectation) and isinstance(node.body, op.Dirac)


def covariance_of(entries: tuple[sp.Expr, ...]) -> tuple[list[sp.Expr], Expectation] | None:
    """The vector, and one entry's node, if these are the entries of a covariance matrix."""
    order = round(len(entries) ** 0.5)
    diagonal = entries[:: order + 1]
    if (
        order**2 != len(entries)
        or not all(map(is_variance, diagonal))
        or not all(isinstance(entry, Part) for entry in entries)
    ):
        return None
    sides, first = [entry.node.body.base for entry in diagonal], diagonal[0].node
    if [entry.node for entry in entries] != [Expectation(a * b, first.given, first.by) for a in sides for b in sides]:
        return None
    return [recognise(entry.node)[1][0] for entry in diagonal], first


class Speller(Printer):
    """Long parts become definitions when `taken` holds the names to avoid; otherwise they are cut short."""

    def __init__(self, names: dict[sp.Expr, str] | None = None, taken: set[str] | None = None) -> None:
        self.names, self.taken = names or {}, taken
        self.definitions: list[str] = []
        self.spelled: dict[Any, tuple[str, int]] = {}

    def is_scalar(self, expr: sp.Expr) -> bool:
        return True

    def alias(self, expr: sp.Expr) -> str | None:
        return self.names.get(expr)

    def power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[str, int]:
        if is_variance(base) and exponent.is_Rational and exponent.q == 2:
            text = self.alias(sp.sqrt(base)) or self.call("sd", recognise(base.node)[1], base.node)
            return (text, ATOM) if exponent.p == 1 else (f"{text}^{exponent.p}", ATOM - 1)
        return super().power(base, exponent)

    def symbol(self, symbol: sp.Expr) -> tuple[str, int]:
        if isinstance(symbol, graph.Copy):
            return f"copy({self.show(symbol.original)})", ATOM
        if isinstance(symbol, graph.Label):
            return (f"'{symbol.name}'" if '"' in symbol.name else f'"{symbol.name}"'), ATOM
        if isinstance(symbol, graph.Variable) and (found := lags.read_name(symbol.name))[1]:
            return f"lag({quoted(found[0])}{f', {found[1]}' * (found[1] > 1)})", ATOM
        if self.taken is None and (stem := _SERIAL.sub("", str(symbol) if type(symbol) in _SOLVED_FOR else "")):
            return quoted(stem), ATOM
        if isinstance(symbol, graph.Index):
            return quoted(symbol.name), ATOM
        if isinstance(symbol, graph.Unknown):
            return quoted(symbol.name.replace("#", "_")), ATOM
        if not isinstance(symbol, Part):
            return ("pi" if symbol is sp.pi else quoted(str(symbol))), ATOM
        node = symbol.node
        if isinstance(node, graph.Supremum) and symbol.index:
            if symbol not in self.spelled:
                arguments = node.body, node.index, node.low, node.high
                self.spelled[symbol] = self.shortened(self.function("argsup", arguments), ATOM)
            return self.spelled[symbol]
        if node not in self.spelled:
            # A definition ahead of a solve() or an integral may use its letter, so open parts are shortened too.
            self.spelled[node] = self.shortened(*self.node(node))
        text, binding = self.spelled[node]
        if isinstance(node, graph.Supremum):
            return text, binding
        if isinstance(node, graph.MatrixMap) and node.kind not in ("det", "eigvals"):
            return f"{text}[{symbol.index // node.order}, {symbol.index % node.order}]", ATOM
        indexed = node.size > 1 or getattr(node, "kind", "") == "eigvals"
        return (f"{text}[{symbol.index}]", ATOM) if indexed else (text, binding)

    def shortened(self, text: str, binding: int) -> tuple[str, int]:
        if len(text) <= _INLINE:
            return text, binding
        if self.taken is None:
            return f"{text[:_INLINE]}…", binding
        name = next(name for i in range(1, len(self.taken) + 2) if (name := f"a{i}") not in self.taken)
        self.taken.add(name)
        self.definitions.append(f"{name} = {text}")
        return name, ATOM

    def listing(self, items: Any) -> str:
        if isinstance(items, sp.Expr):
            return self.show(items)
        return f"[{', '.join(map(self.listing, items))}]"

    def one_or_list(self, items: tuple[sp.Expr, ...]) -> str:
        return self.listing(items[0] if len(items) == 1 else items)

    def call(self, name: str, arguments: Any, node: Any) -> str:
        shown = [item if isinstance(item, str) else self.listing(item) for item in arguments]
        weight, given = weight_in(node.given)
        shown += [f"given={self.show(given)}"] if given != 1 else []
        shown += [f"weights={self.show(weight)}"] if weight != 1 else []
        shown += [f"by={self.one_or_list(node.by)}"] if node.by else []
        return f"{name}({', '.join(shown)})"

    def argument(self, node: graph.MatrixMap) -> str:
        inner = getattr(node.entries[0], "node", None)
        if isinstance(inner, graph.MatrixMap) and inner.outputs == node.entries:
            self.show(node.entries[0])
            return self.spelled[inner][0]
        if (found := covariance_of(node.entries)) is not None:
            return self.call("cov", [found[0]], found[1])
        return self.listing(np.array(node.entries, dtype=object).reshape(node.order, -1))

    def node(self, node: Any) -> tuple[str, int]:
        match node:
            case Expectation(body=op.OverRows() as body):
                (a, b), name = map(self.listing, body.args), "long_run" if isinstance(body, op.LongRun) else "between"
                text = f"{name}_var({a})" if a == b and self.is_scalar(body.args[0]) else f"{name}_cov({a}, {b})"
                return (f"(cov({a}, {b}) - {text})" if isinstance(body, op.WithinGroups) else text), ATOM
            case Expectation():
                name, arguments = recognise(node)
                if name == "density":
                    return self.call(name, [arguments[0], f"at={self.show(arguments[1])}"], node), ATOM
                return self.call("E" if name == "mean" and arguments[0].args else name, arguments, node), ATOM
            case graph.Quantile() if node.level == sp.S.Half:
                return self.call("median", [node.body], node), ATOM
            case graph.Quantile():
                return self.call("quantile", [node.body, node.level], node), ATOM
            case graph.Share():
                return f"share({self.one_or_list(node.by)})", ATOM
            case graph.Projection(body=body) if isinstance(body, op.Step) and body.args[0] == graph.swap(body.args[1]):
                inner = body.args[1]
                return (f"project({self.show(body)})" if graph.has_copy(inner) else f"cdf({self.show(inner)})"), ATOM
            case graph.Projection():
                return f"project({self.show(node.body)})", ATOM
            case graph.Optimum(objective=(loss,), inner=0):
                start = [f"start={self.one_or_list(node.start)}"] if node.start else []
                mean = self.call("E", [loss if node.word == "argmin" else -loss], node)
                return f"{node.word}({', '.join([mean, self.one_or_list(node.unknowns), *start])})", ATOM
            case graph.Root():
                start = [f"start={self.one_or_list(node.start)}"] if node.start else []
                return self.call(
                    "solve", [self.one_or_list(node.equations), self.one_or_list(node.unknowns), *start], node
                ), ATOM
            case graph.Integral() | graph.Supremum():
                name = "integral" if isinstance(node, graph.Integral) else "sup"
                return self.function(name, (node.body, node.index, node.low, node.high)), ATOM
            case graph.MatrixMap():
                return f"{node.kind}({self.argument(node)})", ATOM
            case graph.Map():
                return self.written(node.body)
        # A node that exists only in printed formulas has no word in the language. SymPy still sorts it by its text.
        return self.function(type(node).__name__, tuple(node.expressions())), ATOM


def describe(expr: sp.Expr, names: dict[sp.Expr, str] | None = None) -> str:
    """expr as a user would type it, cut short if it is long. `names` are used for what is inside it."""
    return Speller({key: name for key, name in (names or {}).items() if key != expr}).show(expr)


def formula_text(outputs: tuple[sp.Expr, ...], shape: tuple[int, ...] = (), names: Mapping[sp.Expr, str] = {}) -> str:
    """Text for the graph. It may use `names`, which are taken to be defined already."""
    taken = {symbol.name for kind in (sp.Symbol, graph.Variable) for symbol in graph.symbols_of(kind, *outputs)}
    speller = Speller(dict(names), taken | set(names.values()))
    entries = np.array(outputs, dtype=object).reshape(shape)
    last = speller.listing(entries if shape else outputs[0])
    return "; ".join([*speller.definitions, last])


def stand_ins(values: Mapping[str, Any], outputs: tuple[sp.Expr, ...]) -> dict[str, str]:
    """The definition of each function that `values` choose for an abstract one, by its name."""
    speller, found = Speller(taken=set()), abstract.definitions(values, *outputs)
    return {
        word: f"{word}({', '.join(map(str, places))}) = {speller.one_or_list(tuple(entries))}"
        for word, (places, entries) in found.items()
    }
