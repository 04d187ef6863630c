"""A functional and a law, read together so that they share names and parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.errors import InputError, suggestion
from theorycheck.language import arithmetic, graph
from theorycheck.language.formula import Formula, Parameters, Setting, exact, read_functional, require_values
from theorycheck.laws import Definition, Law, read_law


@dataclass(frozen=True)
class Problem:
    """`source` is the formula and the law as they were given."""

    formula: Formula
    law: Law | None
    setting: Setting
    source: tuple[Any, str | None]

    @property
    def free(self) -> tuple[sp.Symbol, ...]:
        """The parameters that have no value."""
        return graph.by_name([*self.formula.parameters, *(self.law.parameters if self.law else ())])

    @property
    def is_general(self) -> bool:
        """Whether it stands for many problems, because a parameter or a distribution is left open."""
        return bool(self.free or (self.law and self.law.unspecified))

    def fixed(self) -> Problem:
        """Require that everything needed for a number is there."""
        self.setting.refuse_unused()
        if self.law is None:
            return self
        if not self.law.unspecified:
            require_values(self.free, [*self.law.names, *self.setting.parameters])
        return replace(self, law=self.law.validated())


def pose(formula: Any, law: str | None, parameters: Parameters | None) -> Problem:
    if not isinstance(parameters, Mapping | None):
        raise InputError('parameters= takes a mapping, such as {"alpha": 0.1}.')
    setting = Setting({str(name): value for name, value in (parameters or {}).items()})
    parsed = None if law is None else read_law(law, setting)
    if parsed is not None:
        setting = replace(setting, variables=parsed.names, source="law")
    return Problem(read_functional(formula, setting), parsed, setting, (formula, law))


def point(at: Mapping[Any, Any], law: Law, needed: tuple[sp.Symbol, ...]) -> dict[sp.Symbol, float]:
    """The observation that `at` describes. Variables that the law computes from others may be left out."""
    if not isinstance(at, Mapping):
        raise InputError('at= takes a mapping, such as {"X": 1.3}.')
    values = {}
    for name, given in at.items():
        if str(name) not in law.names:
            raise InputError(f"--at names {name}, which the law does not define.{suggestion(str(name), law.names)}")
        values[graph.Variable(str(name))] = arithmetic.constant(exact(str(name), given))
        if not np.isfinite(values[graph.Variable(str(name))]):
            raise InputError(f"--at needs a number for {name}.")
    for line in law.lines:
        if (
            isinstance(line, Definition)
            and line.variable not in values
            and graph.leaves(line.arguments[0]) <= values.keys()
        ):
            values[line.variable] = float(arithmetic.at(line.arguments[0], values))
    if missing := [variable.name for variable in needed if variable not in values]:
        raise InputError(
            f"--at needs a value for {', '.join(missing)} too, as in --at {','.join(f'{v}=1' for v in needed)}."
        )
    return {variable: values[variable] for variable in needed}
