"""Tables from Python objects: dicts, data frames and structured arrays, with none of their libraries imported."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from theorycheck.data.columns import Cells, cell_text, trimmed
from theorycheck.data.files import read_table
from theorycheck.data.table import Table
from theorycheck.errors import InputError


def as_table(data: object) -> Table:
    """Return a table for a Table, a path, "pima" or any mapping of columns. The caller's arrays are never changed."""
    if isinstance(data, Table):
        return data
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    named = [(trimmed(cell_text(name)), column) for name, column in _named_columns(data)]
    if not named:
        raise InputError('The data have no columns. Give at least one, as in {"X": [1.2, 3.4]}.')
    names = tuple(name for name, _ in named)
    cells = tuple(_cells(name, column) for name, column in named)
    for name, column in zip(names, cells):
        if len(column) != len(cells[0]):
            raise InputError(
                f"The columns must have one length, but {names[0]} has {len(cells[0])} values and {name} has "
                f"{len(column)}. Give one value for each observation, with None where it is missing."
            )
    _check_aligned(named)
    return Table(names, cells, np.arange(len(cells[0])))


def _named_columns(data: Any) -> Iterable[tuple[object, Any]]:
    if isinstance(data, Mapping):
        return data.items()
    if isinstance(data, np.ndarray) and data.dtype.names:
        return [(name, data[name]) for name in data.dtype.names]
    if hasattr(type(data), "collect"):
        raise InputError("The data are a lazy frame. Call .collect() on it first.")
    if hasattr(type(data), "column_names"):
        return zip(data.column_names, data.columns)
    if hasattr(data, "columns"):
        return data.items() if hasattr(data, "items") else [(name, data[name]) for name in data.columns]
    raise InputError(
        f"The data must be named columns, a data frame or a file's path, not {type(data).__name__}. "
        'Name the columns, as in {"X": values}.'
    )


def _cells(name: str, column: Any) -> Cells:
    if type(column) is np.ndarray:
        cells = column
    elif isinstance(column, Mapping | Set):
        raise InputError(f"Column {name} is a {type(column).__name__}. Give its values as a list or an array.")
    elif hasattr(type(column), "to_pylist"):
        cells = np.fromiter(column.to_pylist(), dtype=object)
    elif hasattr(column, "__array__") or isinstance(column, str | bytes) or not isinstance(column, Iterable):
        cells = np.asarray(column)
        # Whole numbers with a gap among them come out as floats, in which long labels would merge.
        if cells.dtype.kind == "f" and "Int" in str(getattr(column, "dtype", "")) and (abs(cells) >= 2**53).any():
            cells = np.fromiter(column, dtype=object)
    else:
        # NumPy would turn [1.5, "a", nan] into three texts, and "nan" would become a class.
        listed = list(column)
        plain = set(map(type, listed)) in ({float}, {int})
        cells = np.array(listed) if plain else np.fromiter(listed, dtype=object)
        if not plain and any(isinstance(cell, list | tuple | np.ndarray) and np.iterable(cell) for cell in listed):
            raise InputError(f"Column {name} holds sequences, not single values. Give each variable its own column.")
    if cells.ndim != 1:
        came = f"has shape {cells.shape}" if cells.ndim else "is a single value"
        raise InputError(f"Column {name} {came}. Give each variable as a one-dimensional column of its own.")
    if cells.dtype.kind in "mM":
        cells = np.where(np.isnat(cells), "", cells.astype(str))
    if cells.dtype.kind not in "fiubO":
        cells = cells.astype(object)
    if isinstance(column, np.ma.MaskedArray):
        cells = np.where(np.ma.getmaskarray(column), np.array(None), cells)
    return cells


def _check_aligned(named: list[tuple[str, Any]]) -> None:
    """pandas pairs Series by their index and we pair by position, so refuse when the two could differ."""
    series = [(name, column.index) for name, column in named if hasattr(type(column), "iloc")]
    for name, index in series[1:]:
        if not index.equals(series[0][1]):
            raise InputError(
                f"Columns {series[0][0]} and {name} are Series with different indexes. Put them in one DataFrame to "
                "pair them by index, or call .to_numpy() on each to pair them by position."
            )
