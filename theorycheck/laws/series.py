"""A law with lags: its paths, and the law of one row, which may hold several times."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import graph, lags
from theorycheck.language.graph import Variable
from theorycheck.language.operators import Equal
from theorycheck.laws.law import Columns, Definition, Draw, Law, Line
from theorycheck.laws.linear import Linear, NotStationary, ancestors, linear
from theorycheck.laws.recursion import Recursion

# A Gaussian variable with less than this share of its variance left over is a function of the earlier ones.
_DETERMINED = 1e-12
# With more draws than this in a row, quadrature is no better than a long path.
_MOST_DRAWS = 6
# The pasts in the law that stands in for a stationary law with no explicit form.
_PASTS = 7
PAST = Variable("past")


def _number(x: float) -> sp.Expr:
    return sp.Integer(round(x)) if abs(x - round(x)) < 1e-15 else sp.Float(x, 17)


def _gaussian_lines(form: Linear, variables: Sequence[sp.Symbol]) -> list[Line]:
    """Each variable given the earlier ones."""
    factor, means = form.factor(variables), np.array(list(map(form.offset_of, variables)))
    lines: list[Line] = []
    free: list[int] = []
    for i, variable in enumerate(variables):
        slopes = np.linalg.lstsq(factor[free].T, factor[i])[0]
        left = np.sum((factor[i] - slopes @ factor[free]) ** 2)
        mean = _number(means[i] - slopes @ means[free]) + sum(_number(b) * variables[j] for b, j in zip(slopes, free))
        if left > _DETERMINED * np.sum(factor[i] ** 2):
            lines.append(Draw(variable, "normal", (mean, _number(np.sqrt(left)))))
            free.append(i)
        else:
            lines.append(Definition(variable, (mean,)))
    return lines


@dataclass(frozen=True)
class Window:
    """The exact law of some variables at some times. The first lines are the `core`, which is jointly Gaussian."""

    law: Law
    core: tuple[sp.Symbol, ...]
    form: Linear | None

    @property
    def reach(self) -> int:
        """Beyond this lag, two such windows depend on each other only through their cores."""
        return max(lags.origin(line.variable)[1] for line in self.law.lines)


@dataclass(frozen=True)
class Series:
    law: Law

    @cached_property
    def _lines(self) -> dict[sp.Symbol, Line]:
        return {line.variable: line for line in self.law.lines}

    def _at(self, variable: sp.Symbol) -> Line:
        """The line of a variable that may be lagged."""
        series, steps = lags.origin(variable)
        line = self._lines[series]
        earlier = {leaf: lags.lagged(leaf, steps) for leaf in (series, *graph.symbols_of(Variable, *line.arguments))}
        return Law((line,)).substituted(earlier).lines[0]

    def linear(self, variables: Iterable[sp.Symbol]) -> Linear | None:
        return linear(self.law, frozenset(lags.origin(variable)[0] for variable in variables))

    def recursion(self, variables: Iterable[sp.Symbol]) -> Recursion:
        needed = ancestors(self.law, variables)
        return _recursion(Law(tuple(line for line in self.law.lines if line.variable in needed)))

    def window(self, variables: Iterable[sp.Symbol]) -> Window | None:
        """None if a variable that is not Gaussian depends on its own past."""
        core: dict[sp.Symbol, None] = {}
        rest: dict[sp.Symbol, Line] = {}

        def visit(variable: sp.Symbol) -> bool:
            if variable in core or variable in rest:
                return True
            if (form := self.linear([variable])) is not None and form.is_gaussian:
                core[variable] = None
                return True
            inputs = graph.symbols_of(Variable, *(line := self._at(variable)).arguments)
            if lags.origin(variable)[0] in ancestors(self.law, inputs) or not all(map(visit, inputs)):
                return False
            rest[variable] = line
            return True

        if not all(map(visit, variables)):
            return None
        form = self.linear(core) if core else None
        first = _gaussian_lines(form, list(core)) if form else []
        return Window(
            Law((*first, *rest.values())), tuple(line.variable for line in first if isinstance(line, Draw)), form
        )

    def paths(self, rng: np.random.Generator, count: int, n: int, variables: Sequence[sp.Symbol]) -> Columns:
        """[path, time] for variables that may be lagged."""
        back = max(lags.origin(variable)[1] for variable in variables)
        whole = (self.linear(variables) or self.recursion(variables)).paths(rng, count, back + n)
        found = zip(variables, map(lags.origin, variables))
        return {v: np.ascontiguousarray(whole[series][:, back - steps :][:, :n]) for v, (series, steps) in found}

    def _given_past(self, variables: Sequence[sp.Symbol], is_stationary: bool = True) -> Law:
        """The row given its past, which is one of a few that a path went through."""
        times = sorted({lags.origin(variable)[1] for variable in variables}, reverse=True)
        lines = [self._at(lags.lagged(line.variable, steps)) for steps in times for line in self.law.lines]
        lines = list(Law(tuple(lines)).marginal(variables).lines)
        inputs = graph.symbols_of(Variable, *(item for line in lines for item in line.arguments))
        earlier = [variable for variable in inputs if variable not in (line.variable for line in lines)]
        if not is_stationary or not earlier:
            return Law((*(Definition(variable, (sp.S.One,)) for variable in earlier), *lines))
        drawn = self.paths(np.random.default_rng(0), 1, 20_000, earlier)
        chosen = np.argsort(drawn[earlier[0]][0], kind="stable")[np.linspace(900, 18_700, _PASTS).astype(int)]
        past = PAST if PAST.name not in self.law.names else Variable("past#")
        values = {v: [sp.Rational(f"{x:.6g}") for x in drawn[v][0, chosen]] for v in earlier}
        states = (Definition(v, (sp.Add(*(x * Equal(past, k) for k, x in enumerate(values[v]))),)) for v in earlier)
        return Law((Draw(past, "categorical", (sp.Rational(1, _PASTS),) * _PASTS), *states, *lines))

    def row(self, variables: Sequence[sp.Symbol]) -> Law:
        """The law of these variables at one time."""
        for line in self.law.continuous + self.law.discrete:
            if graph.scope(*line.arguments) == ():
                line.check({})
        try:
            # Any line without a stationary solution counts, whether or not the formula uses it.
            everything = [line.variable for line in self.law.lines]
            if (form := self.linear(everything)) is not None:
                _ = form.weights
            elif self.window(everything) is None:
                _ = self.recursion(everything).memory
            exact = self.window(variables)
            if exact is not None and (
                len(exact.law.continuous) <= _MOST_DRAWS or len(exact.law.lines) == len(variables)
            ):
                return replace(exact.law.validated(), source=self.law)
            return replace(self._given_past(variables).validated(), source=self.law, is_stand_in=True)
        except NotStationary as cause:
            failure = (
                f"The law has no stationary solution, or more than one. {cause} A limit at rate √n needs just one."
            )
            return replace(self._given_past(variables, False), source=self.law, failure=failure)
        except InputError as error:
            raise InputError(lags.typed(str(error))) from None


_recursion = lru_cache(maxsize=64)(Recursion)
series_of = lru_cache(maxsize=64)(Series)
