"""A functional and a law, read together so that they share names and parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.errors import InputError, suggestion
from theorycheck.exact.assumed import require_assumptions
from theorycheck.language import arithmetic, conditions, graph, lags
from theorycheck.language.conditions import Assumption
from theorycheck.language.curves import Grid
from theorycheck.language.formula import (
    Formula,
    Parameters,
    Setting,
    exact,
    parameters_from,
    read_functional,
    require_values,
)
from theorycheck.laws import Definition, Law, read_law
from theorycheck.laws.designed import require_one_design, row_law
from theorycheck.quadrature.classes import classes_of


@dataclass(frozen=True)
class Problem:
    """`source` is the formula and the law as they were given."""

    formula: Formula
    law: Law | None
    setting: Setting
    source: tuple[Any, str | None]
    grid: Grid | None = None
    # Whether `law` is already that of one row.
    is_fixed: bool = False
    # What the author assumes, as it was given and as it was read.
    assume: str | None = None
    assumptions: tuple[Assumption, ...] = ()

    @property
    def free(self) -> tuple[sp.Symbol, ...]:
        """The parameters that have no value, other than a curve's index."""
        found = graph.by_name([*self.formula.parameters, *(self.law.parameters if self.law else ())])
        return tuple(symbol for symbol in found if symbol.name != self.setting.index)

    @property
    def is_general(self) -> bool:
        """Whether it stands for many problems, because a parameter or a distribution is left open."""
        return bool(self.free or (self.law and self.law.unspecified))

    def posed_again(self, parameters: Parameters) -> Problem:
        weights = self.formula.weights and self.formula.weights.name
        return pose(*self.source, parameters, weights, self.grid, self.assume)

    def row(self, turn: int | None = None, more: Sequence[sp.Symbol] = ()) -> Law:
        """The law of one row, with `more` variables than the formula's. A `turn` chooses stand-ins for open lines."""
        assert self.law is not None
        assumed = graph.symbols_of(
            graph.Variable, *(expr for one in self.assumptions for expr in (one.condition, *one.finite))
        )
        variables = graph.by_name([*self.formula.variables, *assumed, *more])
        found = row_law(self.law if turn is None else self.law.concrete(turn), variables)
        if (weight := self.formula.weights) is not None and not found.failure:
            drawn = found.spread(1024, width=1.7)[weight]
            if (drawn < 0).any() or not drawn.any():
                raise InputError(
                    f"Weights cannot be negative or all 0, but under this law {weight} reaches {drawn.min():.3g}."
                )
        if self.assumptions and not found.failure:
            require_assumptions(self.assumptions, self.formula, found)
        return found

    def fixed(self, more: Sequence[sp.Symbol] = ()) -> Problem:
        """Require that everything needed for a number is there. The law becomes that of one row."""
        self.setting.refuse_unused()
        if self.law is None or self.is_fixed:
            return self
        if not self.law.unspecified:
            require_values(self.free, [*self.law.names, *self.setting.parameters])
        return replace(self, law=self.row(more=more), is_fixed=True)


def _classes(law: Law, variable: graph.Variable) -> list[sp.Expr]:
    masses = next((line.masses for line in law.discrete if line.variable == variable), ())
    if masses:
        return [sp.Integer(k) for k, mass in enumerate(masses) if mass != 0]
    return [value for (value,) in classes_of((variable,), row_law(law, [variable]))]


def pose(
    formula: Any,
    law: str | None,
    parameters: Parameters | None,
    weights: str | None = None,
    grid: Grid | None = None,
    assume: str | None = None,
) -> Problem:
    setting = Setting(parameters_from(parameters))
    parsed = None if law is None else read_law(law, setting)
    if parsed is not None:
        setting = replace(setting, variables=parsed.names, source="law", classes=partial(_classes, parsed))
    setting = replace(setting, index=grid.name if grid else None)
    read = read_functional(formula, setting).under_weights(weights, setting)
    if grid is not None:
        grid.require_in(read, setting)
        if parsed is not None and grid.symbol in parsed.parameters:
            raise InputError(f"A curve has one law, so its index {grid.name} cannot be in the law. Use verify --sweep.")
    if parsed is not None:
        require_one_design(parsed, read.variables)
        parsed = replace(parsed, in_time=True) if lags.has_lags(*read.variables) else parsed
    stated = [*parsed.variables, *parsed.parameters] if parsed else []
    read, assumptions = conditions.assuming(read, assume, setting, stated)
    return Problem(read, parsed, setting, (formula, law), grid, assume=assume, assumptions=assumptions)


def point(at: Mapping[Any, Any], law: Law, needed: tuple[sp.Symbol, ...]) -> dict[sp.Symbol, float]:
    """The observation that `at` describes. Variables that the law computes from others may be left out."""
    if not isinstance(at, Mapping):
        raise InputError('at= takes a mapping, such as {"X": 1.3}.')
    values, known = {}, {line.variable.name: line.variable for line in (*(law.source or law).lines, *law.lines)}
    known |= {variable.name: variable for variable in needed}
    known |= {
        lags.typed(name).replace(" ", ""): variable for name, variable in known.items() if lags.read_name(name)[1]
    }
    for name, given in at.items():
        if (variable := known.get(str(name).replace(" ", "")) or known.get(str(name))) is None:
            raise InputError(f"--at names {name}, which the law does not define.{suggestion(str(name), list(known))}")
        values[variable] = arithmetic.constant(exact(str(name), given))
        if not np.isfinite(values[variable]):
            raise InputError(f"--at needs a number for {name}.")
    for line in law.lines:
        if (
            isinstance(line, Definition)
            and line.variable not in values
            and graph.leaves(line.arguments[0]) <= values.keys()
        ):
            values[line.variable] = float(arithmetic.at(line.arguments[0], values))
    if missing := [lags.typed(variable.name) for variable in needed if variable not in values]:
        example = ",".join(f"{lags.typed(variable.name)}=1" for variable in needed)
        raise InputError(f"--at needs a value for {', '.join(missing)} too, as in --at {example}.")
    return {variable: values[variable] for variable in needed}
