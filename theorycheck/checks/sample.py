"""Bind a formula to data: find its columns, select the rows, and turn text labels into codes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.data import Selection, Table, as_table
from theorycheck.errors import InputError, suggestion
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.catalogue import CATALOGUE
from theorycheck.language.formula import Formula, Parameters, Setting, read, read_functional, require_values
from theorycheck.language.graph import Label, Variable
from theorycheck.sampling import rules
from theorycheck.sampling.batch import Batch


@dataclass(frozen=True)
class Sample:
    """`outputs` are the formula's, with codes for its text labels. `rows` are the positions of the rows used."""

    formula: Formula
    outputs: tuple[sp.Expr, ...]
    columns: dict[sp.Symbol, Array]
    measured: tuple[sp.Symbol, ...]
    rows: Array
    dropped: int
    notes: tuple[str, ...]


@lru_cache(maxsize=256)
def measured_variables(outputs: tuple[sp.Expr, ...]) -> tuple[Variable, ...]:
    """The variables that are used as numbers. The others serve only as classes, so they may hold text."""

    def used(expr: sp.Expr) -> set[sp.Symbol]:
        if isinstance(expr, op.Equal) and all(side.is_Atom and not isinstance(side, graph.Part) for side in expr.args):
            return set()
        return set().union(*map(used, expr.args)) if expr.args else {graph.uncopied(expr)}

    held = list(outputs)
    for node in graph.nodes(*outputs):
        expressions = node.expressions()
        for key in getattr(node, "by", ()):
            if isinstance(key, Variable):
                expressions.remove(key)
        held += expressions
    return graph.by_name(leaf for expr in held for leaf in used(expr) if isinstance(leaf, Variable))


def _coded(outputs: tuple[sp.Expr, ...], selection: Selection) -> tuple[sp.Expr, ...]:
    """Replace each label by its code, after checking that it is compared with a column that has it."""
    if not selection.text_columns and not graph.symbols_of(Label, *outputs):
        return outputs
    changes = {}
    for test in (item for expr in graph.all_expressions(*outputs) for item in graph.operators_in(expr, (op.Equal,))):
        column, other = map(graph.uncopied, test.args)
        is_text = isinstance(column, Variable) and column.name in selection.text_columns
        if isinstance(other, Variable) and is_text != (other.name in selection.text_columns):
            raise InputError(f"{column} and {other} cannot be compared: one holds text and the other numbers.")
        if isinstance(other, Variable) or not (is_text or isinstance(other, Label)):
            continue
        if not is_text:
            raise InputError(
                f'{column} holds numbers, so it never equals the text "{other.name}". Write the number without quotes.'
            )
        present = [selection.texts[int(code)] for code in np.unique(selection.columns[column.name])]
        word = other.name.strip() if isinstance(other, Label) else str(other)
        if word not in present:
            notes = "".join(f" {note}" for note in selection.notes)
            listed = ", ".join(f'"{text}"' for text in present[:10])
            raise InputError(
                f'No row has {column} equal to "{word}".{suggestion(word, present)} Its classes are {listed}.{notes}'
            )
        changes[test] = op.Equal(test.args[0], selection.texts.index(word))

    def recode(expr: sp.Expr) -> sp.Expr:
        return expr.xreplace(changes)

    return tuple(map(recode, graph.transform(outputs, rebuild=lambda node: node.rewritten(recode).outputs)))


def select_columns(
    table: Table, outputs: tuple[sp.Expr, ...], extra: Sequence[str] = ()
) -> tuple[Selection, tuple[sp.Expr, ...]]:
    numbers = [variable.name for variable in measured_variables(outputs)]
    names = dict.fromkeys([*(variable.name for variable in graph.symbols_of(Variable, *outputs)), *extra])
    selection = table.select(numbers, [name for name in names if name not in numbers])
    return selection, _coded(outputs, selection)


def setting_for(table: Table, parameters: Parameters | None) -> Setting:
    return Setting(dict(parameters or {}), table.names, "data", table.find)


def rows_where(table: Table, where: Any, setting: Setting) -> tuple[Array, int]:
    """The rows that satisfy a condition, and how many rows lack a value that it needs."""
    if not isinstance(where, str | sp.Basic):
        raise InputError('where= takes a condition such as "x > 2", not a mask. With a mask, select the rows first.')
    condition = read(where, setting, what="condition")
    if condition.shape or not op.is_condition(condition.outputs[0]) or not condition.variables:
        raise InputError('--where takes one condition on the columns, such as "(glucose > 0) & (bmi > 0)".')
    require_values(condition.parameters, table.names)
    selection, outputs = select_columns(table, condition.outputs)
    batch = Batch({Variable(name): column[None] for name, column in selection.columns.items()})
    holds = rules.at_observations(batch, outputs)[0, :, 0]
    if np.isnan(holds).any():
        raise InputError(
            f"The condition {condition.text} is undefined {table.locate(selection.rows[np.argmax(np.isnan(holds))])}."
        )
    if not holds.any():
        raise InputError(f"No row satisfies {condition.text}. Loosen the condition.")
    return selection.rows[holds == 1], selection.dropped


_READ: dict[Any, tuple[Formula, set[str]]] = {}


def _read(source: Any, setting: Setting) -> Formula:
    """Reading takes as long as a few thousand resamples, so a formula that is used again is remembered."""
    if not isinstance(source, str):
        return read_functional(source, setting)
    defined = tuple(entry for entry in CATALOGUE.values() if entry.topic == "user")
    key = (source, tuple(setting.variables), repr(setting.parameters), defined)
    if (found := _READ.get(key)) is None:
        if len(_READ) > 256:
            _READ.clear()
        found = _READ[key] = read_functional(source, setting), set(setting.used)
    setting.used.update(found[1])
    return found[0]


def bind(
    source: Any, data: Any, where: Any = None, parameters: Parameters | None = None, strata: Sequence[str] = ()
) -> Sample:
    if not isinstance(parameters, Mapping | None):
        raise InputError('parameters= takes a mapping, such as {"alpha": 0.1}.')
    table = as_table(data)
    setting = setting_for(table, parameters)
    formula = _read(source, setting)
    require_values(formula.parameters, table.names)
    rows, dropped = (None, 0) if where is None else rows_where(table, where, setting)
    setting.refuse_unused()
    selection, outputs = select_columns(table if rows is None else table.take(rows), formula.outputs, strata)
    columns = {Variable(name): column for name, column in selection.columns.items()}
    kept = selection.rows if rows is None else rows[selection.rows]
    return Sample(
        formula,
        outputs,
        columns,
        measured_variables(formula.outputs),
        kept,
        dropped + selection.dropped,
        selection.notes,
    )
