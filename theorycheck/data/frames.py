"""Tables from Python objects: dicts, data frames and structured arrays, with none of their libraries imported."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from theorycheck.data.columns import Cells, Metadata, cell_text, trimmed, unmasked, unreadable
from theorycheck.data.failures import reading
from theorycheck.data.files import read_table
from theorycheck.data.parquet import arrow_cells
from theorycheck.data.table import Table
from theorycheck.errors import InputError


def as_table(data: object, ragged: bool = False) -> Table:
    """Return a table for a Table, a path, "pima" or any mapping of columns. The caller's arrays are never changed.

    With `ragged`, columns of different lengths are filled up with missing values.
    """
    if isinstance(data, Table):
        return data
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    named = [(trimmed(cell_text(name)), column) for name, column in _named_columns(data)]
    if not named:
        raise InputError('The data have no columns. Give at least one, as in {"X": [1.2, 3.4]}.')
    names = tuple(name for name, _ in named)
    cells: dict[int, Cells] = {}
    faults: dict[int, str] = {}
    for i, (name, column) in enumerate(named):
        try:
            with reading(f"column {name}", "single values", "Convert it to numbers, text or dates."):
                cells[i] = _cells(name, column)
        except InputError as error:
            faults[i] = str(error)
    if not cells:
        raise InputError(faults[0])
    first = min(cells)
    size = max(map(len, cells.values())) if ragged else len(cells[first])
    for i, column in cells.items():
        if ragged and len(column) < size:
            cells[i] = np.concatenate([column.astype(object), np.full(size - len(column), None)])
        elif len(column) != size:
            raise InputError(
                f"The columns must have one length, but {names[first]} has {size} values and {names[i]} has "
                f"{len(column)}. If they are separate samples, pass unpaired=True. Otherwise give one value for each "
                "observation in every column."
            )
    _check_aligned([] if ragged else [named[i] for i in cells])
    metadata: dict[str, Metadata] = {}
    for i, fault in faults.items():
        cells[i], metadata[names[i]] = unreadable(size, fault)
    return Table(names, tuple(cells[i] for i in range(len(names))), np.arange(size), metadata=metadata)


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
        cells = arrow_cells(name, column)
    elif getattr(getattr(column, "dtype", None), "time_zone", None) or str(getattr(column, "dtype", "")).endswith(
        "Int128"
    ):
        # For NumPy, Polars would move these times to UTC, and has no type for these numbers.
        cells = np.fromiter(column, dtype=object)
    elif hasattr(column, "__array__") or isinstance(column, str | bytes) or not isinstance(column, Iterable):
        cells = np.asarray(column)
        # Whole numbers with a gap among them come out as floats, in which long labels would merge.
        if (
            cells.dtype == np.float64
            and cells.ndim == 1
            and hasattr(column, "to_numpy")
            and (abs(cells) >= 2**53).any()
        ):
            cells = np.fromiter(column, dtype=object)
    else:
        # NumPy would turn [1.5, "a", nan] into three texts, and "nan" would become a class.
        listed = list(column)
        # It would also turn whole numbers into floats, if some need a sign and others all of 64 bits.
        types = set(map(type, listed))
        plain = types == {float} or (types == {int} and max(listed) < 2**63)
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
        cells = unmasked(np.ma.array(cells, mask=np.ma.getmaskarray(column)))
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
