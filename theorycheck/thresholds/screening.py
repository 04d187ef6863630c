"""Apply thresholds to rows: screen them all, or monitor them in order up to the first alarm."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from theorycheck.data import Table, as_table, write_csv
from theorycheck.errors import InputError
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Setting
from theorycheck.thresholds import classes
from theorycheck.thresholds.arguments import label_of, listing
from theorycheck.thresholds.classes import UNSEEN, Classifier, Index, Rows


@dataclass(frozen=True)
class Contingency:
    """Alarms against the truth, over the rows where the truth is known. A rate over no rows is NaN."""

    true_positive: int
    false_negative: int
    false_positive: int
    true_negative: int
    tpr: float
    tnr: float


@dataclass(frozen=True)
class Tally:
    n: int
    alarms: int
    alarm_rate: float
    truth: Contingency | None


@dataclass(frozen=True, eq=False)
class Screening:
    """The arrays have an entry for each row that was judged. `rows` are positions from 0, and `lines` are as the
    source numbers its rows. `dropped` counts the rows that lack a value, which are not judged."""

    classes: dict[str, Tally]
    overall: Tally
    dropped: int
    notes: tuple[str, ...]
    rows: Index = field(repr=False)
    lines: Index = field(repr=False)
    labels: NDArray[np.str_] = field(repr=False)
    values: Array = field(repr=False)
    thresholds: Array = field(repr=False)
    alarms: NDArray[np.bool_] = field(repr=False)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        columns = (self.lines, self.labels, self.values, self.thresholds, self.alarms.astype(int))
        names = ("line", "class", "value", "threshold", "alarm")
        write_csv([dict(zip(names, row)) for row in zip(*(column.tolist() for column in columns))], path)


@dataclass(frozen=True)
class Alarm:
    """`row` is a position from 0, and `value` is the measurement or, with a window, the CUSUM statistic."""

    row: int
    place: str
    label: str
    value: float
    threshold: float


@dataclass(frozen=True)
class Monitoring:
    """`observed` counts the complete rows up to and including the alarm, and `dropped` the incomplete ones."""

    alarm: Alarm | None
    observed: int
    dropped: int


def read_truth(source: Any, table: Table, setting: Setting) -> Array:
    """1, 0 or NaN (unknown) for each row of the table."""
    term = classes.read_term(source, table, setting, "--truth")
    selection, exprs = classes.select(table, [term])
    values = classes.term_values(exprs, selection.columns, "inverted_cdf")[:, 0]
    is_text = exprs[0].is_Symbol and bool(selection.text_columns)
    if is_text or not np.isin(values, (0, 1)).all():
        words = list(selection.texts) if is_text else [label_of(x) for x in np.unique(values)]
        example = f'"{words[-1]}"' if is_text else words[-1]
        raise InputError(
            f"The truth must be 0 or 1, but {term.text} takes the values {listing(words)}. "
            f"Say which rows are positive with a condition, such as {term.text} == {example}."
        )
    truth = np.full(len(table), np.nan)
    truth[selection.rows] = values
    return truth


def _rate(count: int, total: int) -> float:
    return count / total if total else math.nan


def _tally(alarms: NDArray[np.bool_], truth: Array | None) -> Tally:
    table = None
    if truth is not None:
        tp, fn, fp, tn = (int(((truth == state) & raised).sum()) for state in (1, 0) for raised in (alarms, ~alarms))
        table = Contingency(tp, fn, fp, tn, _rate(tp, tp + fn), _rate(tn, tn + fp))
    return Tally(len(alarms), int(alarms.sum()), _rate(int(alarms.sum()), len(alarms)), table)


def judged(table: Table, rows: Rows, labels: Sequence[str], thresholds: Array, truth: Array | None) -> Screening:
    limits = thresholds[rows.classes]
    alarms, known = rows.values > limits, None if truth is None else truth[rows.positions]
    members = {label: rows.classes == k for k, label in enumerate(labels)}
    tallies = {label: _tally(alarms[at], None if known is None else known[at]) for label, at in members.items()}
    notes = rows.notes
    if known is not None and (unknown := int(np.isnan(known).sum())):
        notes += (f"The truth is missing in {unknown:,} of the rows. They count in the alarm rates only.",)
    return Screening(
        tallies, _tally(alarms, known), rows.dropped, notes, rows.positions, table.lines[rows.positions],
        np.array(labels)[rows.classes], rows.values, limits, alarms,
    )  # fmt: skip


def screen(classifier: Classifier, thresholds: Array, table: Table, truth: Array | None) -> Screening:
    rows, first = classifier.read(table), classifier.window - 1
    if len(rows.values) <= first:
        raise InputError(f"A window takes {first + 1} rows, but only {len(rows.values)} new rows are complete.")
    for index in first + np.flatnonzero(rows.classes[first:] == UNSEEN)[:1]:
        raise classifier.unseen(rows, index, table.locate(rows.positions[index]))
    windows = Rows(
        rows.positions[first:], classes.window_sums(rows.values, classifier.window), rows.classes[first:],
        rows.keys[first:], rows.texts, rows.dropped, rows.notes,
    )  # fmt: skip
    return judged(table, windows, classifier.labels, thresholds, truth)


def _one_at_a_time(stream: Iterable[Any]) -> Iterator[Table]:
    for position, row in enumerate(stream):
        if not isinstance(row, Mapping):
            raise InputError('Each row of a stream is a mapping from columns to values, such as {"x": 1.2, "z": 0}.')
        table = as_table({name: [cell] for name, cell in row.items()})
        yield Table(table.names, table.cells, np.array([position]))


def monitor(classifier: Classifier, thresholds: Array, stream: Any) -> Monitoring:
    """Nothing after the first alarm is asked of an iterator."""
    by_row = isinstance(stream, Iterator | list | tuple)
    recent, observed, seen = np.zeros(0), 0, 0
    for table in _one_at_a_time(stream) if by_row else [as_table(stream)]:
        start, seen = seen, seen + len(table)
        try:
            rows = classifier.read(table)
        except InputError as error:
            if by_row and str(error).startswith("No rows are left"):
                continue
            raise
        values = np.r_[recent, rows.values]
        sums = classes.window_sums(values, classifier.window)
        # The rows that do not yet end a full window have no statistic.
        first = len(rows.values) - len(sums)
        members = rows.classes[first:]
        for index in np.flatnonzero((members == UNSEEN) | (sums > thresholds[members]))[:1]:
            at, k = first + int(index), members[index]
            row, place = start + int(rows.positions[at]), table.locate(rows.positions[at])
            if k == UNSEEN:
                raise classifier.unseen(rows, at, place)
            alarm = Alarm(row, place, classifier.labels[k], float(sums[index]), float(thresholds[k]))
            return Monitoring(alarm, observed + at + 1, row - observed - at)
        recent, observed = values[max(0, len(values) - classifier.window + 1) :], observed + len(rows.values)
    return Monitoring(None, observed, seen - observed)
