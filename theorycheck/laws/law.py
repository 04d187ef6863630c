"""A law is a list of lines, each a draw from a family or a function of earlier lines."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from lark import Tree
from scipy import special

from theorycheck import limits
from theorycheck.errors import InputError, suggestion
from theorycheck.language import arithmetic, graph, syntax
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Setting, require_values
from theorycheck.language.graph import Variable
from theorycheck.language.lowering import Lowering
from theorycheck.language.spelling import Speller
from theorycheck.language.vocabulary import refuse_labels
from theorycheck.laws.families import CONTINUOUS, FAMILIES

Columns = dict[Any, Array]


@dataclass(frozen=True)
class Draw:
    variable: Variable
    name: str
    arguments: tuple[sp.Expr, ...]

    @property
    def family(self) -> Any:
        return FAMILIES[self.name]

    @property
    def continuous(self) -> bool:
        return self.name in CONTINUOUS

    @cached_property
    def standardised(self) -> tuple[sp.Expr, ...]:
        """Location, scale and shapes."""
        return tuple(map(sp.S, self.family.standardise(*self.arguments)))

    def __str__(self) -> str:
        names = self.family.parameters or [f"p{i}" for i in range(len(self.arguments))]
        shown = ", ".join(f"{name}={_show(argument)}" for name, argument in zip(names, self.arguments))
        return f"{syntax.quoted(self.variable.name)} ~ {self.name}({shown})"


@dataclass(frozen=True)
class Definition:
    variable: Variable
    arguments: tuple[sp.Expr]

    def __str__(self) -> str:
        return f"{syntax.quoted(self.variable.name)} = {_show(self.arguments[0])}"


def _show(expr: sp.Expr) -> str:
    return "0.5" if expr == sp.S.Half else Speller().show(expr)


@dataclass(frozen=True)
class Law:
    lines: tuple[Draw | Definition, ...]

    def __str__(self) -> str:
        return "; ".join(map(str, self.lines))

    @property
    def names(self) -> list[str]:
        return [line.variable.name for line in self.lines]

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return graph.symbols_of(sp.Symbol, *(argument for line in self.lines for argument in line.arguments))

    @cached_property
    def continuous(self) -> tuple[Draw, ...]:
        return tuple(line for line in self.lines if isinstance(line, Draw) and line.continuous)

    @cached_property
    def discrete(self) -> tuple[Draw, ...]:
        return tuple(line for line in self.lines if isinstance(line, Draw) and not line.continuous)

    def substituted(self, values: Mapping[Any, sp.Expr]) -> Law:
        def rewrite(line: Draw | Definition) -> Draw | Definition:
            variable, *arguments = (sp.S(item.xreplace(values)) for item in (line.variable, *line.arguments))
            if isinstance(line, Draw):
                return Draw(variable, line.name, tuple(arguments))
            return Definition(variable, (arguments[0],))

        return Law(tuple(map(rewrite, self.lines)))

    def doubled(self) -> Law:
        """The law of an observation and an independent copy."""
        copies = {line.variable: graph.Copy(line.variable) for line in self.lines}
        return Law(self.lines + self.substituted(copies).lines)

    def marginal(self, variables: Iterable[sp.Symbol], through_discrete: bool = True) -> Law:
        """The lines that these variables depend on."""
        needed, kept = set(variables), []
        for line in reversed(self.lines):
            if line.variable in needed:
                kept.append(line)
                if through_discrete or line not in self.discrete:
                    needed.update(*map(graph.leaves, line.arguments))
        return Law(tuple(reversed(kept)))

    def written_out(self, expr: sp.Expr) -> sp.Expr:
        """expr in terms of drawn variables alone."""
        for line in reversed(self.lines):
            if isinstance(line, Definition):
                expr = expr.xreplace({line.variable: line.arguments[0]})
        return expr

    def _check(self, line: Draw, columns: Columns, memo: Columns | None = None) -> None:
        values = [arithmetic.at(argument, columns, memo) for argument in line.arguments]
        with np.errstate(all="ignore"):
            valid = np.all(line.family.valid(*values)) and all(np.isfinite(value).all() for value in values)
        if not valid:
            when = " for every value of the earlier variables" if graph.scope(*line.arguments) is None else ""
            raise InputError(
                f"In the law, {line} is not a distribution: {line.name} needs {line.family.requirement}{when}."
            )

    def sample(self, rng: np.random.Generator, size: tuple[int, ...]) -> Columns:
        columns: Columns = {}
        for line in self.lines:
            if isinstance(line, Definition):
                drawn = arithmetic.at(line.arguments[0], columns)
            else:
                known: Columns = {}
                self._check(line, columns, known)
                if line.continuous:
                    location, scale, *shapes = (arithmetic.at(item, columns, known) for item in line.standardised)
                    drawn = line.family.draw(rng, size, *shapes)
                    if line.standardised[1] != 1:
                        drawn *= scale
                    if line.standardised[0] != 0:
                        drawn += location
                else:
                    drawn = line.family.draw(
                        rng, size, *(arithmetic.at(item, columns, known) for item in line.arguments)
                    )
            drawn = np.asarray(drawn, dtype=float)
            columns[line.variable] = drawn if drawn.shape == size else np.broadcast_to(drawn, size)
        return columns

    def at_scores(self, scores: Array) -> Columns:
        """The observations whose draws have these normal scores: one column of `scores` for each draw, in order."""
        columns: Columns = {}
        remaining = iter(scores.T)
        for line in self.lines:
            with np.errstate(all="ignore"):
                if isinstance(line, Definition):
                    drawn = arithmetic.at(line.arguments[0], columns)
                elif line.continuous:
                    location, scale, *shapes = (arithmetic.at(item, columns) for item in line.standardised)
                    drawn = location + scale * line.family.variate(next(remaining), *shapes)
                else:
                    self._check(line, columns)
                    arguments = [arithmetic.at(item, columns) for item in line.arguments]
                    values, level = line.family.values(9, *arguments), special.ndtr(next(remaining))
                    refuse_many_states(len(values))
                    mass = line.family.mass(np, special, values[:, None], *arguments)
                    if mass.shape[1] == 1:
                        position = np.searchsorted(np.cumsum(mass), level * mass.sum())
                    else:
                        position = (np.cumsum(mass, axis=0) < level * mass.sum(axis=0)).sum(axis=0)
                    drawn = values[np.minimum(position, len(values) - 1)]
            columns[line.variable] = np.broadcast_to(drawn, len(scores)).astype(float)
        return columns

    def spread(self, count: int, width: float = 1.0, seed: int = 0) -> Columns:
        """Evenly spread observations (count is a power of 2). With width > 1 they reach further into the tails."""
        return self.at_scores(width * normal_scores(len(self.continuous) + len(self.discrete), count, seed))

    def validated(self) -> Law:
        """Refuse a law that lacks a parameter's value, or whose parameters leave their range."""
        require_values(self.parameters, self.names)
        for line in self.continuous + self.discrete:
            if graph.scope(*line.arguments) == ():
                self._check(line, {})
        columns = self.spread(256, width=1.7)
        for line in self.continuous:
            self._check(line, columns)
        for any_line in self.lines:
            if np.isnan(columns[any_line.variable]).any():
                raise InputError(f"In the law, {any_line} is undefined for some values of the earlier variables.")
        return self


def refuse_many_states(count: int) -> None:
    if count > limits.DISCRETE_STATES:
        raise InputError(
            f"The discrete variables of the law take more than {limits.DISCRETE_STATES:,} joint values. "
            "Use fewer of them, or smaller or bounded rates."
        )


def normal_scores(dimension: int, count: int, seed: int) -> Array:
    """Scrambled Sobol points, as normal scores."""
    from scipy.stats import qmc

    points = qmc.Sobol(max(dimension, 1), rng=np.random.default_rng(seed)).random(count)
    return special.ndtri(points[:, :dimension] + 2.0**-31)


def _family_call(lowering: Lowering, call: syntax.Syntax) -> tuple[str, tuple[sp.Expr, ...]]:
    name = str(call.children[0]) if call.data == "call" else ""
    if name not in FAMILIES:
        hint = suggestion({"t": "student_t", "N": "normal"}.get(name, name), FAMILIES)
        message = f"After ~ comes a family with its arguments, such as normal(0, 1).{hint} The families are"
        raise lowering.located(f"{message} {', '.join(FAMILIES)}.", call)
    items = [item for item in call.children[1:] if isinstance(item, Tree)]
    expected = FAMILIES[name].parameters or tuple(f"p{i}" for i in range(max(1, len(items))))
    given = {}
    for position, item in zip([*expected, *[""] * len(items)], items):
        key, body = (syntax.name_of(item.children[0]), item.children[1]) if item.data == "keyword" else (position, item)
        given[key] = _scalar(lowering, body)  # type: ignore[arg-type]
    rate = " The scale is 1/rate." * ("scale" in expected and bool({"rate", "lambda"} & given.keys()))
    if len(items) != len(expected) or given.keys() != set(expected):
        raise lowering.located(f"Write {name}({', '.join(FAMILIES[name].parameters) or 'p0, p1, …'}).{rate}", call)
    return name, tuple(given[key] for key in expected)


def _scalar(lowering: Lowering, tree: syntax.Syntax) -> sp.Expr:
    result = lowering.lower(tree)
    refuse_labels(result)
    expr = result.item() if result.ndim == 0 else None
    if expr is None or graph.parts_in(expr) or graph.has_copy(expr) or graph.symbols_of(graph.Label, expr):
        raise lowering.located(
            "A law holds only scalar arithmetic on earlier lines: no vectors, text or functionals.", tree
        )
    return expr


def read_law(text: str, setting: Setting | None = None) -> Law:
    """Read a law. Parameters that `setting` has no value for stay free."""
    if not isinstance(text, str):
        raise InputError(f'A law is text such as "X ~ normal(0, 1)", but this is {type(text).__name__}.')
    text, statements = syntax.parse(text, "law")
    if len(statements) > limits.LAW_LINES:
        raise InputError(f"A law may have {limits.LAW_LINES} lines; this has {len(statements)}.")
    lines: list[Draw | Definition] = []
    setting = setting or Setting()
    targets = [syntax.name_of(s.children[0]) for s in statements if s.data in ("draw", "definition")]

    def resolve(name: str) -> sp.Expr:
        if name in targets[len(lines) :]:
            raise InputError(f"{name} is used before its own line. A line may use only earlier lines.")
        return Setting(setting.parameters, targets[: len(lines)], "law", used=setting.used).resolve(name)

    lowering = Lowering(resolve, text=text)
    for statement in statements:
        if statement.data not in ("draw", "definition"):
            raise lowering.located("Each line of a law names a variable: X ~ normal(0, 1), or Y = 2*X.", statement)
        name, body = targets[len(lines)], statement.children[1]
        assert isinstance(body, Tree)
        if name in targets[: len(lines)]:
            raise lowering.located(f"The law defines {name} twice. Give each variable its own name.", statement)
        if statement.data == "draw":
            lines.append(Draw(Variable(name), *_family_call(lowering, body)))
        elif body.data == "call" and body.children[0] in FAMILIES:
            raise lowering.located(f"To draw from a family write ~, as in {name} ~ {body.children[0]}(…).", statement)
        else:
            lines.append(Definition(Variable(name), (_scalar(lowering, body),)))
    return Law(tuple(lines))
