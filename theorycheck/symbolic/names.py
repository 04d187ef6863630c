"""Give the parts of a derivation the names that a paper would: μ, σ, q, p, Σ."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy as sp

from theorycheck.language import graph, spelling, typesetting
from theorycheck.language import operators as op
from theorycheck.language.typesetting import Math
from theorycheck.symbolic import matrix_rules

_MATRICES = {"sqrtm": "R", "inv": "B", "chol": "L", "det": "d", "eigvals": "lambda", "eigvecs": "V"}
_SHORT = 22


def is_density(node: Any) -> bool:
    return isinstance(node, graph.Expectation) and isinstance(node.body, op.Dirac)


def _level(key: Any) -> float:
    level = getattr(getattr(key, "node", None), "level", sp.S.One)
    return float(level) if level.is_Rational else 1.0


class Names:
    """`of` maps a part, a matrix node, a matrix's entries or a random quantity to its name. The rest is written out."""

    def __init__(self, functional: Sequence[sp.Expr], derived: Sequence[sp.Expr], given: Mapping[sp.Expr, str]) -> None:
        everything = (*functional, *derived)
        self.own = set(graph.nodes(*functional))
        self.variables = graph.symbols_of(graph.Variable, *everything)
        symbols = (*self.variables, *graph.symbols_of(sp.Symbol, *everything))
        self.taken = {typesetting.name(symbol.name).text for symbol in symbols} | {"T", "E", "P", "f", "F", "I", "Δ"}
        self.of: dict[Any, Math] = {}
        self.kronecker: dict[graph.Node, graph.Node] = {}
        for expr, word in given.items():
            self._adopt(expr, typesetting.name(word), word)
        self.taken |= {variable.name.lower() for variable in self.variables if len(variable.name) == 1}
        # A root keeps the names of its unknowns if it can, so it chooses first.
        self._name(node for node in graph.nodes(*everything) if isinstance(node, graph.Root))
        self._name(graph.nodes(*everything))

    def _name(self, nodes: Iterable[graph.Node]) -> None:
        wishes: dict[str, dict[Any, str]] = defaultdict(dict)
        for node in nodes:
            for key, stem, hint in self._wishes(node):
                if key not in self.of and not any(key in group for group in wishes.values()):
                    wishes[stem][key] = hint
        for stem, group in wishes.items():
            self._grant(stem, group)

    def _adopt(self, expr: sp.Expr, name: Math, word: str) -> None:
        node = getattr(expr, "node", None)
        if isinstance(node, graph.MatrixMap):
            key, name = node, typesetting.name(word.split("[")[0])
            if node.size > 1 and "[" not in word:
                return
        elif expr.is_Pow and expr.exp == sp.S.Half and spelling.is_variance(expr.base):
            key = expr.base
        elif (node is not None and not spelling.is_variance(expr)) or (
            graph.scope(expr) is None and not op.is_condition(expr)
        ):
            key = expr
        else:
            return
        if (
            name.text not in self.taken
            and key not in self.of
            and not isinstance(node, graph.Projection)
            and not is_density(node)
        ):
            self.of[key] = name
            self.taken.add(name.text)

    def _wishes(self, node: Any) -> list[tuple[Any, str, str]]:
        """What to name, with which letter, and a subscript to prefer to a number."""
        part = node.outputs[0]

        def hint(*items: sp.Expr) -> str:
            simple = all(isinstance(item, graph.Variable) for item in items) and node.given == 1
            return "".join(item.name for item in items) if simple else ""

        def quantity(expr: sp.Expr) -> list[tuple[Any, str, str]]:
            compound = not expr.is_Atom and graph.scope(expr) is None and not graph.has_copy(expr)
            return [(expr, "W", "")] if compound else []

        match node:
            case graph.Expectation():
                kind, arguments = spelling.recognise(node)
                boundary = [w for d in graph.operators_in(node.body, (op.Dirac,)) for w in quantity(d.args[0])]
                if kind in ("var", "cov"):
                    return [(part, "sigma", hint(*arguments))]
                if kind == "mean" and isinstance(node.body, graph.Variable):
                    return [(part, "mu", hint(node.body))]
                if node in self.own:
                    return [(part, "p" if kind == "P" else "theta", "")]
                long = sum(1 for _ in sp.preorder_traversal(node.body)) > _SHORT
                return boundary + ([(part, "a", "")] if long and kind != "density" and not boundary else [])
            case graph.Quantile():
                level = [(node.level, "s", "")] if isinstance(getattr(node.level, "node", None), graph.Map) else []
                return [*quantity(node.body), *level, (part, "m" if node.level == sp.S.Half else "q", hint(node.body))]
            case graph.Share():
                return [(part, "pi", "")]
            case graph.Root():
                stems = [unknown.name.split("#")[0] for unknown in node.unknowns]
                return [
                    (p, s.rstrip("0123456789") or "theta", s[len(s.rstrip("0123456789")) :])
                    for p, s in zip(node.outputs, stems)
                ]
            case graph.Map():
                is_level = any(isinstance(other, graph.Quantile) and other.level == part for other in self.own)
                return [(part, "s" if is_level else "a", "")]
            case graph.MatrixMap():
                if node.kind == "sqrtm":
                    root = sp.Matrix(node.order, node.order, node.outputs)
                    self.kronecker[matrix_rules.kronecker_sum_inverse(root)[0].node] = node
                if node in self.kronecker:
                    return [(node, "K", "")]
                first = getattr(node.entries[0], "node", None)
                if isinstance(first, graph.MatrixMap) and first.outputs == node.entries:
                    return [(node, _MATRICES[node.kind], "")]
                stem = "Sigma" if spelling.covariance_of(node.entries) else "A" if node in self.own else "J"
                return [(node.entries, stem, ""), (node, _MATRICES[node.kind], "")]
        return []

    def _grant(self, stem: str, group: dict[Any, str]) -> None:
        hints, number = list(group.values()), 0
        # Quantiles are numbered from the lowest level up.
        for key, hint in sorted(group.items(), key=lambda item: _level(item[0])):
            choices = [typesetting.name(stem)] if len(group) == 1 and not hint.isdigit() else []
            choices += [typesetting.name(stem, hint)] if hint and hints.count(hint) == 1 else []
            chosen = next((choice for choice in choices if choice.text not in self.taken), None)
            while chosen is None or chosen.text in self.taken:
                number += 1
                chosen = typesetting.name(stem, str(number))
            self.of[key] = chosen
            self.taken.add(chosen.text)
