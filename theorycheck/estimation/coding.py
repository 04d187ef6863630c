"""Replace the text labels and the dates in a formula by the codes that they have in the data."""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping

import numpy as np
import sympy as sp

from theorycheck.data import Selection, Table
from theorycheck.data.columns import trimmed
from theorycheck.data.dates import has_zone, iso_date
from theorycheck.data.spelling import read_number
from theorycheck.errors import InputError, suggestion
from theorycheck.language import graph, lags
from theorycheck.language import operators as op
from theorycheck.language.graph import Label, Variable
from theorycheck.language.lowering import number
from theorycheck.language.spelling import describe
from theorycheck.language.syntax import TRUTH_VALUES


def sides_of(test: sp.Expr) -> list[sp.Expr]:
    return [graph.uncopied(side) for side in test.args]


def comparisons(outputs: tuple[sp.Expr, ...], kind: type) -> list[sp.Expr]:
    return [test for expr in graph.all_expressions(*outputs) for test in graph.operators_in(expr, (kind,))]


def date_columns_in(table: Table, outputs: tuple[sp.Expr, ...]) -> list[str]:
    """The columns that are put in order with a date in quotes, or with a column of dates."""
    names = []
    for sides in map(sides_of, comparisons(outputs, op.Step)):
        columns = [side.name for side in sides if isinstance(side, Variable)]
        if any(isinstance(side, Label) for side in sides) or (
            len(columns) == 2 and all(table.holds_dates(lags.read_name(name)[0]) for name in columns)
        ):
            names += columns
    return names


def _coded_equality(test: sp.Expr, selection: Selection) -> sp.Expr:
    """Replace a label by its code, after checking that it is compared with a column that has it."""
    column, other = sides_of(test)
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


def midnight_notes(outputs: tuple[sp.Expr, ...], selection: Selection) -> Iterator[str]:
    """Tell where time <= "2020-01-31" or time == "2020-01-31" leaves out rows that are later on that day."""
    for column, date in map(sides_of, comparisons(outputs, op.Step) + comparisons(outputs, op.Equal)):
        if isinstance(date, Label) and column.name in selection.date_columns:
            times = (selection.texts[int(code)] for code in np.unique(selection.columns[column.name]))
            if any(time.startswith(f"{date.name.strip()} ") for time in times):
                yield f'Column {column} has times of day, and "{date.name}" means the midnight that starts that day.'


def with_codes(outputs: tuple[sp.Expr, ...], selection: Selection) -> tuple[sp.Expr, ...]:
    if not selection.text_columns and not graph.symbols_of(Label, *outputs):
        return outputs

    changes = {test: _coded_equality(test, selection) for test in comparisons(outputs, op.Equal)}
    changes |= {test: _coded_order(test, selection) for test in comparisons(outputs, op.Step)}
    changes = {test: coded for test, coded in changes.items() if coded != test}

    def recode(expr: sp.Expr) -> sp.Expr:
        return expr.xreplace(changes)

    return tuple(map(recode, graph.transform(outputs, rebuild=lambda node: node.rewritten(recode).outputs)))
