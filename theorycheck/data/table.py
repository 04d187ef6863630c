"""A table of unread cells, and the selection of clean columns that a formula uses."""

from __future__ import annotations

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from theorycheck.data.columns import Cells, Classes, Column, Floats, Metadata, Notation
from theorycheck.data.spelling import MISSING, quoted
from theorycheck.errors import InputError, suggestion


@dataclass(frozen=True, eq=False)
class Selection:
    """The used columns, on the rows that have a value in all of them.

    A column in `text_columns` holds codes: code i means `texts[i]`, in every such column. `rows` are the positions in
    the table of the rows kept, `dropped` counts the others, and `notes` are for the user to read. `warnings`
    repeats the notes that put the result in doubt.

    `texts` are sorted, so the codes of `date_columns`, which are text columns too, are in the order of time.
    `value_labels` gives, for each column, the label that its source attaches to a value.
    """

    columns: dict[str, Floats]
    texts: tuple[str, ...]
    text_columns: frozenset[str]
    rows: NDArray[np.intp]
    dropped: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    date_columns: frozenset[str]
    value_labels: Mapping[str, Mapping[str, str]]


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Named columns of equal length. A column is read only when it is selected, so an unused one cannot fail."""

    names: tuple[str, ...]
    cells: tuple[Cells, ...]
    lines: NDArray[np.intp]  # each row's number in its source
    place: str = "at position {} (counting from 0)"
    notation: Notation = Notation()
    notes: tuple[str, ...] = ()
    metadata: Mapping[str, Metadata] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def __repr__(self) -> str:
        return f"<Table of {len(self)} rows: {', '.join(self.names)}>"

    def find(self, name: str) -> str | None:
        """Return the column that a name means: the exact match, else the one match up to case and spacing."""
        matches = [i for i, header in enumerate(self.names) if header == name]
        if not matches:
            key = _folded(name)
            matches = [i for i, header in enumerate(self.names) if _folded(header) == key]
        if len(matches) > 1:
            listed = " and ".join(f"{quoted(self.names[i])} (column {i + 1})" for i in matches)
            alike = len({self.names[i] for i in matches}) == 1
            remedy = "Give the columns different names." if alike else "Write the name exactly as in the header."
            raise InputError(f"The name {name} matches several columns: {listed}. {remedy}")
        return self.names[matches[0]] if matches else None

    def take(self, rows: ArrayLike) -> Table:
        """Return the rows at these positions, or under this mask. Messages still give their original lines."""
        index = np.asarray(rows)
        if not index.size:
            index = index.astype(np.intp)
        return replace(self, cells=tuple(cells[index] for cells in self.cells), lines=self.lines[index])

    def holds_dates(self, name: str) -> bool:
        """Judge by the first value. Whether all are dates shows when the column is selected."""
        return self._column(name, []).starts_with_date()

    def select(self, numbers: Sequence[str], labels: Sequence[str] = (), dates: Sequence[str] = ()) -> Selection:
        """Read the columns used in arithmetic, as classes and as dates, and drop the incomplete rows."""
        notes = list(self.notes)
        metadata: dict[str, Metadata] = {}
        columns: dict[str, Floats] = {}
        classes: dict[str, Classes] = {}
        gaps: dict[str, NDArray[np.bool_]] = {}
        for name in dict.fromkeys((*numbers, *labels, *dates)):
            column = self._column(name, notes)
            metadata[name] = column.metadata
            values = _read(column, name in numbers, name in labels, name in dates)
            if isinstance(values, Classes):
                classes[name] = values
                columns[name] = values.codes.astype(np.float64)
                if "" in values.texts:
                    gaps[name] = values.codes == values.texts.index("")
                continue
            columns[name] = values
            if not np.isfinite(values).all():
                if (infinite := np.isinf(values)).any():
                    raise InputError(
                        f"Column {column.name} has an infinite value {self.locate(int(infinite.argmax()))}. "
                        "Correct it, or mark it as missing."
                    )
                gaps[name] = np.isnan(values)

        _require_one_time_unit(metadata)
        rows = np.arange(len(self))
        if gaps:
            rows = rows[~np.logical_or.reduce(list(gaps.values()))]
            columns = {name: values[rows] for name, values in columns.items()}
        if not len(rows):
            raise InputError(self._why_empty(gaps))

        present = {name: {read.texts[i] for i in np.unique(read.codes[rows])} for name, read in classes.items()}
        texts = tuple(sorted(set().union(*present.values())))
        shared = {text: code for code, text in enumerate(texts)}
        warnings = []
        for name, read in classes.items():
            columns[name] = np.array([shared.get(text, np.nan) for text in read.texts], np.float64)[read.codes[rows]]
            for mark in sorted(text for text in present[name] if text.lower() in MISSING):
                if not (mark == "NA" and metadata[name].na_is_class):
                    notes.append(
                        f"In column {name}, {quoted(mark)} is a class. Leave a cell empty if its class is missing."
                    )
                    # In Python a missing value is no text, but in a file it may well be written so.
                    warnings += notes[-1:] if self.notation.from_file else []
            notes += _similar_labels(name, sorted(present[name]))
        return Selection(
            columns,
            texts,
            frozenset(classes),
            rows,
            len(self) - len(rows),
            tuple(notes),
            tuple(warnings),
            frozenset(name for name, read in classes.items() if read.are_dates),
            {name: about.value_labels for name, about in metadata.items()},
        )

    def _column(self, name: str, notes: list[str]) -> Column:
        header = self.find(name)
        if header is None:
            named = [header for header in self.names if header]
            listed = ", ".join(map(quoted, named[:20])) + (f" and {len(named) - 20} more" if len(named) > 20 else "")
            unknown = f"The data have no column {name}.{suggestion(name, named)} The columns are {listed}."
            raise InputError(" ".join((unknown, *self.notes)))
        metadata = self.metadata.get(header, Metadata())
        if metadata.fault:
            raise InputError(metadata.fault)
        notes += metadata.notes
        return Column(header, self.cells[self.names.index(header)], self.notation, self.locate, notes, metadata)

    def locate(self, row: int) -> str:
        """Say where the row at this position is in its source, as in "on line 7 of trial.csv"."""
        return self.place.replace("{}", str(self.lines[row]), 1)

    def _why_empty(self, gaps: dict[str, NDArray[np.bool_]]) -> str:
        if not len(self):
            return "No rows are left: the data have none, or none was selected."
        counts = ", ".join(f"{name} is missing in {int(gap.sum())}" for name, gap in gaps.items())
        return f"No rows are left: each of the {len(self)} lacks a value in a used column ({counts})."


def _require_one_time_unit(metadata: Mapping[str, Metadata]) -> None:
    """R converts durations when it compares or adds them. As bare numbers, 5 hours would exceed 1 day."""
    units = {name: about.time_unit for name, about in metadata.items() if about.time_unit}
    if len(set(units.values())) > 1:
        listed = ", ".join(f"{name} in {unit}" for name, unit in units.items())
        raise InputError(
            f"These columns are durations in different units: {listed}. "
            'In R, give them one unit, as with units(x) <- "days", and save the data again.'
        )


def _read(column: Column, as_number: bool, as_class: bool, as_date: bool) -> Floats | Classes:
    dates = column.dates() if as_date else None
    if not as_number:
        return dates or column.labels()
    values = column.numbers()
    if as_class:
        column.require_distinct(values)
    return values


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def _similar_labels(name: str, texts: list[str]) -> list[str]:
    seen: dict[str, str] = {}
    for text in texts:
        if (other := seen.setdefault(_folded(text), text)) != text:
            return [f"In column {name}, {quoted(other)} and {quoted(text)} are different classes."]
    return []
