"""Bind a formula to data: find its columns, select the rows, and turn text labels into codes."""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.data import Selection, Table, as_table
from theorycheck.data.columns import trimmed
from theorycheck.data.dates import has_zone, iso_date
from theorycheck.data.spelling import read_number
from theorycheck.errors import InputError, suggestion
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.catalogue import CATALOGUE
from theorycheck.language.formula import Formula, Parameters, Setting, read, read_functional, require_values
from theorycheck.language.graph import Label, Variable
from theorycheck.language.lowering import number
from theorycheck.language.roles import measured_variables
from theorycheck.language.spelling import describe
from theorycheck.language.syntax import TRUTH_VALUES
from theorycheck.sampling import plug_in
from theorycheck.sampling.batch import Batch


@dataclass(frozen=True)
class Sample:
    """`outputs` are the formula's, with codes for its text labels. `rows` are the positions of the rows used.

    The formula's warnings include those about how its columns were read.
    """

    formula: Formula
    outputs: tuple[sp.Expr, ...]
    columns: dict[sp.Symbol, Array]
    measured: tuple[sp.Symbol, ...]
    rows: Array
    dropped: int
    notes: tuple[str, ...]


def _sides(test: sp.Expr) -> list[sp.Expr]:
    return [graph.uncopied(side) for side in test.args]


def _comparisons(outputs: tuple[sp.Expr, ...], kind: type) -> list[sp.Expr]:
    return [test for expr in graph.all_expressions(*outputs) for test in graph.operators_in(expr, (kind,))]


def _date_columns(table: Table, outputs: tuple[sp.Expr, ...]) -> list[str]:
    """The columns that are put in order with a date in quotes, or with a column of dates."""
    names = []
    for sides in map(_sides, _comparisons(outputs, op.Step)):
        columns = [side.name for side in sides if isinstance(side, Variable)]
        if any(isinstance(side, Label) for side in sides) or (
            len(columns) == 2 and all(map(table.holds_dates, columns))
        ):
            names += columns
    return names


def _coded_equality(test: sp.Expr, selection: Selection) -> sp.Expr:
    """Replace a label by its code, after checking that it is compared with a column that has it."""
    column, other = _sides(test)
    is_text = isinstance(column, Variable) and column.name in selection.text_columns
    if isinstance(other, Variable) and is_text != (other.name in selection.text_columns):
        first, second = describe(column), describe(other)
        raise InputError(f"{first} and {second} cannot be compared: one holds text and the other numbers.")
    if isinstance(other, Variable) or not (is_text or isinstance(other, Label)):
        return test
    word = trimmed(other.name) if isinstance(other, Label) else describe(other)
    value_labels = selection.value_labels[column.name]
    if not is_text:
        return op.Equal(test.args[0], _labelled_number(column.name, word, value_labels))

    present = [selection.texts[int(code)] for code in np.unique(selection.columns[column.name])]
    if column.name in selection.date_columns and not has_zone(word):
        word = iso_date(word) or word
    if word in present:
        matches = [word]
    elif other in (0, 1):  # TRUE or FALSE, in a column that has other words too
        matches = [text for text in present if text.isalpha() and read_number(text, ".") == int(other)]
    else:
        matches = [text for text in present if value_labels.get(text) == word]
    if len(matches) != 1:
        notes = "".join(f" {note}" for note in selection.notes)
        listed = ", ".join(f'"{text}"' for text in (matches or present)[:10])
        if matches:
            raise InputError(f'In {column}, "{word}" may mean any of {listed}. Write the one that is meant.')
        raise InputError(
            f'No row has {column} equal to "{word}".{suggestion(word, present)} Its classes are {listed}.{notes}'
        )
    return op.Equal(test.args[0], selection.texts.index(matches[0]))


def _labelled_number(column: str, word: str, value_labels: Mapping[str, str]) -> sp.Expr:
    """The number that has this value label, as 2 may have "female" in a file of Stata or SPSS."""
    numbers = {code: label for code, label in value_labels.items() if re.fullmatch(r"-?\d+(\.\d+)?(e[+-]\d+)?", code)}
    codes = [code for code, label in numbers.items() if label == word]
    if len(codes) == 1:
        return number(codes[0])
    if codes:
        raise InputError(f'In {column}, the values {" and ".join(codes)} share the label "{word}". Use the numbers.')
    if numbers:
        listed = ", ".join(f'{code} "{label}"' for code, label in list(numbers.items())[:10])
        hint = suggestion(word, numbers.values())
        raise InputError(f'No value of {column} has the label "{word}".{hint} Its labels are {listed}.')
    remedy = word if word in TRUTH_VALUES else "the number"
    raise InputError(f'{column} holds numbers, so it never equals the text "{word}". Write {remedy} without quotes.')


def _coded_order(test: sp.Expr, selection: Selection) -> sp.Expr:
    """Replace a date by a number that parts the codes of the earlier dates from those of the later ones."""
    left, right = test.args
    if isinstance(left, Label):  # date ≤ column
        return op.Step(bisect_left(selection.texts, iso_date(left.name.strip()) or "") - sp.S.Half, right)
    if isinstance(right, Label):  # column ≤ date
        return op.Step(left, bisect_right(selection.texts, iso_date(right.name.strip()) or "") - sp.S.Half)
    return test


def _midnight_notes(outputs: tuple[sp.Expr, ...], selection: Selection) -> Iterator[str]:
    """Tell where time <= "2020-01-31" or time == "2020-01-31" leaves out rows that are later on that day."""
    for column, date in map(_sides, _comparisons(outputs, op.Step) + _comparisons(outputs, op.Equal)):
        if isinstance(date, Label) and column.name in selection.date_columns:
            times = (selection.texts[int(code)] for code in np.unique(selection.columns[column.name]))
            if any(time.startswith(f"{date.name.strip()} ") for time in times):
                yield f'Column {column} has times of day, and "{date.name}" means the midnight that starts that day.'


def _coded(outputs: tuple[sp.Expr, ...], selection: Selection) -> tuple[sp.Expr, ...]:
    if not selection.text_columns and not graph.symbols_of(Label, *outputs):
        return outputs

    changes = {test: _coded_equality(test, selection) for test in _comparisons(outputs, op.Equal)}
    changes |= {test: _coded_order(test, selection) for test in _comparisons(outputs, op.Step)}
    changes = {test: coded for test, coded in changes.items() if coded != test}

    def recode(expr: sp.Expr) -> sp.Expr:
        return expr.xreplace(changes)

    return tuple(map(recode, graph.transform(outputs, rebuild=lambda node: node.rewritten(recode).outputs)))


def select_columns(
    table: Table, outputs: tuple[sp.Expr, ...], extra: Sequence[str] = ()
) -> tuple[Selection, tuple[sp.Expr, ...]]:
    dates = _date_columns(table, outputs)
    numbers = [variable.name for variable in measured_variables(outputs, frozenset(dates))]
    keys = [key for node in graph.nodes(*outputs) for key in getattr(node, "by", ())]
    keys += [side for test in _comparisons(outputs, op.Equal) for side in _sides(test)]
    classes = [variable.name for variable in graph.by_name(key for key in keys if isinstance(key, Variable))]
    selection = table.select(numbers, [*classes, *extra], dates)
    notes = tuple(dict.fromkeys([*selection.notes, *_midnight_notes(outputs, selection)]))
    return replace(selection, notes=notes), _coded(outputs, selection)


def setting_for(table: Table, parameters: Parameters | None) -> Setting:
    return Setting(dict(parameters or {}), table.names, "data", table.find)


def rows_where(table: Table, where: Any, setting: Setting) -> tuple[Array, int]:
    """The rows that satisfy a condition, and how many rows lack a value that it needs."""
    rows, selection = _filtered(table, where, setting)
    return rows, selection.dropped


def _filtered(table: Table, where: Any, setting: Setting) -> tuple[Array, Selection]:
    if not isinstance(where, str | sp.Basic):
        raise InputError('where= takes a condition such as "x > 2", not a mask. With a mask, select the rows first.')
    condition = read(where, setting, what="condition")
    if condition.shape or not op.is_condition(condition.outputs[0]) or not condition.variables:
        raise InputError('--where takes one condition on the columns, such as "(glucose > 0) & (bmi > 0)".')
    require_values(condition.parameters, table.names)
    selection, outputs = select_columns(table, condition.outputs)
    batch = Batch({Variable(name): column[None] for name, column in selection.columns.items()})
    holds = plug_in.at_observations(batch, outputs)[0, :, 0]
    if np.isnan(holds).any():
        raise InputError(
            f"The condition {condition.text} is undefined {table.locate(selection.rows[np.argmax(np.isnan(holds))])}."
        )
    if not holds.any():
        raise InputError(f"No row satisfies {condition.text}. Loosen the condition.")
    return selection.rows[holds == 1], selection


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
    rows, filtering = (None, None) if where is None else _filtered(table, where, setting)
    setting.refuse_unused()
    selection, outputs = select_columns(table if rows is None else table.take(rows), formula.outputs, strata)
    columns = {Variable(name): column for name, column in selection.columns.items()}
    kept = selection.rows if rows is None else rows[selection.rows]
    selections = [filtering, selection] if filtering else [selection]
    warnings = dict.fromkeys(warning for one in selections for warning in one.warnings)
    notes = dict.fromkeys(note for one in selections for note in one.notes)
    return Sample(
        replace(formula, warnings=(*formula.warnings, *warnings)) if warnings else formula,
        outputs,
        columns,
        measured_variables(formula.outputs, selection.date_columns),
        kept,
        sum(one.dropped for one in selections),
        tuple(note for note in notes if note not in warnings),
    )
