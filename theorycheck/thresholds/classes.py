"""From a table to measurements and classes: in the learning sample, and in new rows by what was learnt there."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from theorycheck import limits
from theorycheck.data import Selection, Table
from theorycheck.data.columns import nearest_decimals
from theorycheck.errors import InputError
from theorycheck.estimation.binding import select_columns
from theorycheck.estimation.designing import exactly_summable
from theorycheck.language import graph, spelling
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Setting, read, require_values
from theorycheck.language.graph import Variable
from theorycheck.language.roles import measured_variables
from theorycheck.sampling import plug_in
from theorycheck.sampling.batch import Batch
from theorycheck.thresholds.arguments import label_of, listing

Index = NDArray[np.intp]
UNSEEN = -1


@dataclass(frozen=True)
class Term:
    """A column, or a function of the row such as a condition, and the text that gave it."""

    text: str
    expr: sp.Expr


def _split(text: str) -> list[str]:
    """Split at the commas that are outside quotes and brackets."""
    pieces, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|`[^`]*`|.""", text, re.DOTALL):
        depth += (token in ("(", "[")) - (token in (")", "]"))
        if token == "," and not depth:
            pieces.append("")
        else:
            pieces[-1] += token
    return [piece.strip() for piece in pieces]


def read_term(source: Any, table: Table, setting: Setting, option: str) -> Term:
    if isinstance(source, str):
        if (name := table.find(source)) is not None:
            return Term(source, Variable(name))
        if re.fullmatch(r"[\w .]+", source):
            table.select([], [source])  # raises, with the nearest column's name
    formula = read(source, setting, what="condition")
    require_values(formula.parameters, table.names)
    if formula.shape or not graph.is_random(formula.outputs[0]):
        raise InputError(f"{option} takes a column, or a condition that varies with the row, such as bmi > 30.")
    return Term(formula.text, formula.outputs[0])


def read_terms(by: Any, table: Table, setting: Setting) -> tuple[Term, ...]:
    sources = [
        piece
        for item in (by if isinstance(by, list | tuple) else [by])
        for piece in (_split(item) if isinstance(item, str) and table.find(item) is None else [item])
    ]
    if not sources or any(source is None or source == "" for source in sources):
        raise InputError("--by needs a column or a condition, or several with one comma between each two.")
    return tuple(read_term(source, table, setting, "--by") for source in sources)


def select(table: Table, terms: Sequence[Term], *numbers: str) -> tuple[Selection, tuple[sp.Expr, ...]]:
    """The complete rows, and the terms with codes in place of text. A term that is a bare column may hold text."""
    bare = [term.expr.name for term in terms if isinstance(term.expr, Variable)]
    computed = [term.expr for term in terms if not isinstance(term.expr, Variable)]
    selection, coded = select_columns(table, (*computed, *map(Variable, numbers)), bare)
    remaining = iter(coded)
    return selection, tuple(term.expr if isinstance(term.expr, Variable) else next(remaining) for term in terms)


def window_sums(values: Array, window: int) -> Array:
    """The CUSUM statistic h^(−1/2)·Σ_{j<h} ξ_{t−j}, for each t that ends a full window."""
    if window == 1 or len(values) < window:
        return values[window - 1 :]
    sums, sizes = (np.lib.stride_tricks.sliding_window_view(x, window).sum(axis=1) for x in (values, abs(values)))
    # Sums of decimals that are equal must tie with a threshold alike, in whatever order their terms came.
    decimals = nearest_decimals(sums, sizes, 13)
    return np.where(abs(decimals - sums) <= 1e-15 * sizes, decimals, sums) / np.sqrt(window)


@dataclass(frozen=True, eq=False)
class Rows:
    """`positions` are in the table. `classes` index the labels, or are UNSEEN, and then `keys` say what was seen."""

    positions: Index
    values: Array
    classes: Index
    keys: Array
    texts: tuple[str, ...]
    dropped: int
    notes: tuple[str, ...]
    weights: Array | None = None


@dataclass(frozen=True, eq=False)
class Classifier:
    """What the learning sample says about classes. Row k of `keys` holds the terms' values in class k."""

    value: str
    terms: tuple[Term, ...]
    exprs: tuple[sp.Expr, ...]
    columns: dict[str, Array]
    texts: tuple[str, ...]
    text_columns: frozenset[str]
    method: str
    window: int
    keys: Array
    weights: Array | None = None
    date_columns: frozenset[str] = frozenset()

    def label(self, key: Array, texts: Sequence[str]) -> str:
        words = [
            texts[int(x)] if isinstance(expr, Variable) and expr.name in self.text_columns else label_of(x)
            for expr, x in zip(self.exprs, key)
        ]
        if len(words) > 1:
            words = [json.dumps(word, ensure_ascii=False) if {"/", '"'} & set(word) else word for word in words]
        return "/".join(words)

    @property
    def labels(self) -> list[str]:
        return [self.label(key, self.texts) for key in self.keys]

    def cuts(self) -> dict[str, float]:
        """The estimates inside the conditions, such as quantile(bmi, 0.9)."""
        parts = [part for part in graph.by_name(graph.parts_in(*self.exprs)) if graph.scope(part) == ()]
        if not parts:
            return {}
        columns = {Variable(name): column[None] for name, column in self.columns.items()}
        batch = Batch(columns, None if self.weights is None else self.weights[None], method=self.method)
        return {spelling.describe(part): float(x) for part, x in zip(parts, plug_in.evaluate(batch, parts)[0])}

    def _recoded(self, selection: Selection) -> tuple[dict[str, Array], tuple[str, ...]]:
        """The new columns with the learning sample's codes for text, and further codes for text that is new."""
        codes, columns = {text: code for code, text in enumerate(self.texts)}, dict(selection.columns)
        for name, column in selection.columns.items():
            if name in self.text_columns:
                distinct, inverse = np.unique(column, return_inverse=True)
                is_text = name in selection.text_columns
                words = [selection.texts[int(x)] if is_text else label_of(x) for x in distinct]
                columns[name] = np.array([codes.setdefault(word, len(codes)) for word in words], float)[inverse]
            elif name in selection.text_columns:
                words = [selection.texts[int(x)] for x in np.unique(column)]
                raise InputError(
                    f"Column {name} held numbers in the learning sample, but the new rows have text in it: "
                    f"{listing(words)}. Write the classes as the learning sample does."
                )
        return columns, tuple(codes)

    def read(self, table: Table) -> Rows:
        """Every complete new row, with its raw measurement. Cuts keep their values from the learning sample."""
        for name in sorted(self.date_columns):
            raise InputError(
                f"Classes from a condition on the dates in {name} cannot be carried to new rows. Put the class in a "
                "column of both tables, and use that in --by."
            )
        computed = tuple(expr for expr in self.exprs if not isinstance(expr, Variable))
        numbers = [self.value, *(variable.name for variable in measured_variables(computed))]
        selection = table.select(numbers, [name for name in self.columns if name not in numbers])
        columns, texts = self._recoded(selection)
        count, weights = len(selection.rows), None
        if graph.parts_in(*self.exprs):
            # With weight 0 the new rows are classified, but move no estimate.
            learnt = np.ones(len(self.columns[self.value])) if self.weights is None else self.weights
            weights = np.r_[learnt, np.zeros(count)][None]
            columns = {name: np.r_[self.columns[name], column] for name, column in columns.items()}
        keys = term_values(self.exprs, columns, self.method, weights)[-count:]
        require_defined(keys, self.terms, table, selection.rows)
        classes = np.full(count, UNSEEN)
        for k, key in enumerate(self.keys):
            classes[(keys == key).all(axis=1)] = k
        values = selection.columns[self.value]
        return Rows(selection.rows, values, classes, keys, texts, selection.dropped, selection.notes)

    def unseen(self, rows: Rows, index: int, place: str) -> InputError:
        return InputError(
            f'The class "{self.label(rows.keys[index], rows.texts)}", {place}, is not in the learning sample, so it '
            f"has no threshold. The classes are {listing(self.labels)}. "
            "Correct the row, or learn from data with that class."
        )


def term_values(
    exprs: Sequence[sp.Expr], columns: dict[str, Array], method: str, weights: Array | None = None
) -> Array:
    batch = Batch({Variable(name): column[None] for name, column in columns.items()}, weights, method=method)
    return plug_in.at_observations(batch, exprs)[0]


def require_defined(keys: Array, terms: Sequence[Term], table: Table, positions: Index) -> None:
    for row, term in np.argwhere(~np.isfinite(keys))[:1]:
        raise InputError(f"{terms[term].text} is undefined {table.locate(positions[row])}. Correct or remove the row.")


def learn(
    table: Table, value: str, terms: tuple[Term, ...], method: str, window: int, weights: Array | None = None
) -> tuple[Classifier, Rows]:
    """With a window of h, the sample is the statistic at every h-th row: those share no measurement."""
    selection, exprs = select(table, terms, value)
    if len(selection.rows) < 2 * window:
        need = f"two windows of {window} rows" if window > 1 else "two rows"
        raise InputError(f"The learning sample needs at least {need}, but it has {len(selection.rows)}.")
    ends = slice(window - 1, None, window)
    columns, positions = {name: column[ends] for name, column in selection.columns.items()}, selection.rows[ends]
    values = window_sums(selection.columns[value], window)[::window]
    weights = None if weights is None else exactly_summable(weights[positions])
    keys = term_values(exprs, columns, method, None if weights is None else weights[None])
    require_defined(keys, terms, table, positions)
    distinct, classes = np.unique(keys, axis=0, return_inverse=True)
    if len(distinct) > limits.LAW_CLASSES:
        name = terms[int(np.argmax([len(np.unique(column)) for column in keys.T]))].text
        raise InputError(
            f"--by gives {len(distinct):,} classes; the limit is {limits.LAW_CLASSES}. If {name} is a measurement, "
            f'cut it with a condition, as in --by "bmi > quantile(bmi, 0.9)".'
        )
    classifier = Classifier(
        value,
        terms,
        exprs,
        columns,
        selection.texts,
        selection.text_columns,
        method,
        window,
        distinct,
        weights,
        selection.date_columns,
    )
    return classifier, Rows(
        positions, values, classes.ravel(), keys, selection.texts, selection.dropped, selection.notes, weights
    )
