"""One statement for each node of a graph. A class-wise part is held at every row, so all arithmetic is elementwise."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import singledispatchmethod
from typing import Any

import sympy as sp

from theorycheck.designs import WEIGHT
from theorycheck.errors import InputError
from theorycheck.export.arithmetic import Code
from theorycheck.export.dialects import Dialect, words_in
from theorycheck.export.identifiers import Identifiers, usual_name
from theorycheck.language import graph, spelling
from theorycheck.language import operators as op
from theorycheck.language.printing import POWER
from theorycheck.solvers.equations import moving_operators


@dataclass(frozen=True)
class Statement:
    """With `arguments`, it defines a function."""

    name: str
    code: str
    arguments: str = ""


def needed(statements: Sequence[Statement], wanted: set[str]) -> list[Statement]:
    kept, wanted = [], set(wanted)
    for statement in reversed(statements):
        if statement.name in wanted:
            kept.append(statement)
            wanted |= words_in(statement.code)
    return kept[::-1]


class Statements:
    """`known` holds the inputs' identifiers. An expression in `preferred` gets a statement when it is first used."""

    def __init__(
        self,
        dialect: Dialect,
        identifiers: Identifiers,
        known: Mapping[sp.Expr, str],
        classes: Collection[sp.Symbol],
        preferred: Mapping[sp.Expr, str],
        bandwidths: Collection[sp.Expr],
    ) -> None:
        self.dialect, self.identifiers, self.bandwidths = dialect, identifiers, bandwidths
        self.known, self.preferred = dict(known), dict(preferred)
        self.measured = {name for name in known if isinstance(name, graph.Variable)} - {*classes, WEIGHT}
        self.code = Code(dialect, self._named, classes)
        self.at_class = replace(self.code, one_class=True)
        self.written: list[Statement] = []
        self._done: set[graph.Node] = set()
        self._keys: dict[graph.Key, str] = {}

    def assign(self, stem: str, code: str, arguments: str = "") -> str:
        self.written.append(Statement(self.identifiers.fresh(stem), code, arguments))
        return self.written[-1].name

    def _named(self, expr: sp.Expr) -> str | None:
        if expr not in self.known and (stem := self.preferred.pop(expr, None)) is not None:
            self.known[expr] = self.assign(stem, self.code.show(expr))
        return self.known.get(expr)

    def add(self, exprs: Iterable[sp.Expr]) -> None:
        """Compute every part beneath these expressions."""
        for node in graph.nodes(*exprs):
            if node not in self._done:
                self._done.add(node)
                self.rule(node)

    def _classes(self, key: graph.Key) -> str:
        if key not in self._keys:
            self._keys[key] = self.assign("classes", self.code.call("class_codes", *map(self.code.show, key)))
        return self._keys[key]

    def _given(self, node: Any) -> list[str]:
        factors = [self.code.show(node.given, POWER if node.by else 0)] * (node.given != 1)
        factors += ["members"] * bool(node.by)
        return [f"given={'*'.join(factors)}"] if factors else []

    def _define(self, node: Any, code: str, name: str | None = None) -> None:
        """Name the outputs of a node. For a class-wise node, `code` is for the class that `members` marks."""
        if node.scope:
            code = self.code.call(
                "by_class", self._classes(node.scope), self.dialect.closure.format("members, i", code)
            )
        part = node.outputs[0]
        own = self.preferred.get(part, "") if node.size == 1 else ""
        name = name or self.identifiers.fresh(own or usual_name(node, self.known))
        self.written.append(Statement(name, code))
        is_matrix = isinstance(node, graph.MatrixMap) and node.kind != "eigvals"
        for part in node.outputs:
            position = divmod(part.index, node.order) if is_matrix else (part.index,)
            indices = [self.dialect.every_row] * bool(node.scope) + [str(i + self.dialect.origin) for i in position]
            self.known[part] = name if node.size == 1 else f"{name}[{', '.join(indices)}]"

    @singledispatchmethod
    def rule(self, node: graph.Node) -> None:
        raise InputError(f"Cannot export a {type(node).__name__} node. Use estimate for this functional.")

    @rule.register
    def expectation(self, node: graph.Expectation) -> None:
        for kernel in graph.operators_in(node.body, (op.NormalDensity,)):
            if kernel not in self.known and graph.leaves(kernel) & set(self.bandwidths):
                self.preferred[kernel] = "kernel"
        kind, arguments = spelling.recognise(node)
        if kind == "var":
            self._define(node, self.code.call("variance", self.code.show(arguments[0]), *self._given(node)))
            self.preferred.setdefault(sp.sqrt(node.outputs[0]), "sd" + usual_name(node, self.known).removeprefix("var"))
            return
        sorted_pairs = None if node.given != 1 else self._by_sorting(node.body)
        self._define(node, self.code.call("average", sorted_pairs or self.code.show(node.body), *self._given(node)))

    @rule.register
    def share(self, node: graph.Share) -> None:
        self._define(node, self.code.call("average", "members"))

    @rule.register
    def projection(self, node: graph.Projection) -> None:
        self._define(node, self._by_sorting(node.body) or self.code.call("over_second", self.code.show(node.body)))

    def _by_sorting(self, body: sp.Expr) -> str | None:
        """The mean over the copy, if one comparison or one distance is all that joins the pair."""

        def at_copy(expr: sp.Expr) -> bool:
            return graph.has_copy(expr) and not graph.has_observation(expr)

        def show(*exprs: sp.Expr) -> list[str]:
            return [self.code.show(graph.swap(expr) if at_copy(expr) else expr) for expr in exprs]

        if not graph.has_copy(body):
            return None
        weights, joint = graph.independent_factor(body, graph.has_observation)
        if isinstance(joint, op.Step):
            for sign, (values, limits) in ((1, joint.args), (-1, joint.args[::-1])):
                if at_copy(values) and not graph.has_copy(limits):
                    return self.code.call(
                        "mean_below", *show(sign * values, sign * limits, *[weights] * (weights != 1))
                    )
        if isinstance(body, op.Magnitude):
            values = sp.Add(*filter(at_copy, sp.Add.make_args(body.args[0])))
            points = body.args[0] - values
            if graph.has_observation(points) and not graph.has_copy(points):
                sign = -1 if values.could_extract_minus_sign() else 1
                return self.code.call("mean_distance", *show(sign * values, -sign * points))
        return None

    @rule.register
    def quantile(self, node: graph.Quantile) -> None:
        if node.body.args and node.body not in self.known and not graph.has_copy(node.body):
            self.preferred.setdefault(node.body, "quantity")
        arguments = self.code.show(node.body), self.at_class.show(node.level), *self._given(node)
        self._define(node, self.code.call("lower_quantile", *arguments))

    @rule.register
    def root(self, node: graph.Root) -> None:
        jumps, name = moving_operators(node, op.JUMPS), self.identifiers.fresh(usual_name(node, self.known))
        starts = [self.at_class.show(value) for value in node.start]
        if node.size == 1:
            self.known[node.unknowns[0]] = name
            equation = self.code.show(node.equations[0])
            options = [f"start={start}" for start in starts] + [f"jumps={self.dialect.true}"] * bool(jumps)
            if isinstance(node, graph.Optimum):
                arguments = [self._objective(node, name), self.assign("equation", equation, name), self._columns(node)]
                self._define(node, self.code.call("minimise", *arguments, *options, *self._given(node)), name)
                return
            mean = self.code.call("average", equation, *self._given(node))
            self._define(node, self.code.call("find_root", self.dialect.closure.format(name, mean), *options), name)
            return
        if jumps:
            raise InputError(
                f"Cannot export {spelling.describe(node.outputs[0]).removesuffix('[0]')}: it solves several equations "
                "with jumps, as quantile regression does, and that needs theorycheck's own solver. "
                "Use estimate, or --format latex."
            )
        kinked = bool(moving_operators(node, op.KINKS))
        self.known.update({unknown: f"{name}[{i}]" for i, unknown in enumerate(node.unknowns, self.dialect.origin)})
        code = replace(self.code, rounded=node.unknowns if kinked else ())
        jacobian = [equation.diff(unknown) for equation in node.equations for unknown in node.unknowns]
        functions = [
            self.assign(stem, self.dialect.listing.format(", ".join(map(code.show, exprs))), name + ", width" * kinked)
            for stem, exprs in (("equations", node.equations), ("jacobian", jacobian))
        ]
        options = [f"start={self.dialect.vector.format(', '.join(starts))}"] * bool(starts) + self._given(node)
        options += ["method=newton_with_kinks"] * kinked
        if isinstance(node, graph.Optimum):
            if node.inner:
                options.append(f"inner={node.inner}")
            arguments = [self._objective(node, name), *functions, str(node.size), self._columns(node)]
            self._define(node, self.code.call("minimise_system", *arguments, *options), name)
            return
        self._define(node, self.code.call("solve_system", *functions, str(node.size), *options), name)

    def _objective(self, node: graph.Optimum, unknown: str) -> str:
        """Define the objective as a function of the unknowns and of the rows' weights, and return its name."""
        self.add(node.objective)
        given = self.identifiers.fresh("given")
        for body, mean in zip(node.objective, node.means):
            self.known[mean] = self.code.call("average", self.code.show(body), given)
        return self.assign("objective", self.known[node.means[-1]], f"{unknown}, {given}")

    def _columns(self, node: graph.Optimum) -> str:
        """The columns whose places and spreads are tried as starts: as many as `estimate` tries."""
        leaves = frozenset().union(*map(graph.leaves, node.objective))
        measured = graph.by_name(leaf for leaf in leaves if leaf in self.measured)
        count = 2 if node.size - node.inner == 1 else 1
        return self.dialect.listing.format(", ".join(self.known[variable] for variable in measured[:count]))

    @rule.register
    def smooth_map(self, node: graph.Map) -> None:
        part = node.outputs[0]
        if part in self.bandwidths:
            for robust in (item.args[1] for item in graph.operators_in(node.body, (op.Smaller,))):
                if robust not in self.known and robust.is_Add:
                    factor, spread = robust.as_content_primitive()
                    self.known[robust] = self.assign(
                        "robust_sd", f"{self.code.show(spread, POWER)}/{self.code.show(1 / factor)}"
                    )
        code = replace(self.code, bandwidth=part in self.bandwidths).show(node.body)
        self.known[part] = self.assign(
            "bandwidth" if part in self.bandwidths else self.preferred.get(part, "weight"), code
        )

    @rule.register
    def matrix_map(self, node: graph.MatrixMap) -> None:
        entries = [self.at_class.show(entry) for entry in node.entries]
        rows = [", ".join(entries[i : i + node.order]) for i in range(0, len(entries), node.order)]
        matrix = self.dialect.matrix.format(", ".join(map(self.dialect.vector.format, rows)))
        source = getattr(node.entries[0], "node", None)
        if isinstance(source, graph.MatrixMap) and source.outputs == node.entries and source.kind != "eigvals":
            matrix = matrix if node.scope or node.order == 1 else entries[0].partition("[")[0]
        code = self.code.call(node.kind, matrix)
        self._define(node, self.dialect.only_entry.format(code) if node.order == 1 else code)
