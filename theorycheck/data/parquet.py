"""Parquet files, read by Arrow."""

from __future__ import annotations

from typing import Any

import numpy as np

from theorycheck.data.columns import Cells, trimmed
from theorycheck.data.table import Table
from theorycheck.errors import InputError


def read_parquet(content: bytes, name: str) -> Table:
    import pyarrow
    import pyarrow.parquet

    try:
        # Arrow's worker threads can abort the interpreter at exit while they hold a Python buffer.
        frame = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content)).read(use_threads=False)
        cells = tuple(_cells(column) for column in frame.columns)
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"Cannot read {name} as Parquet ({str(error).strip()}). Write it again.") from None
    names = tuple(map(trimmed, frame.column_names))
    return Table(names, cells, np.arange(1, frame.num_rows + 1), f"in row {{}} of {name}")


def _cells(column: Any) -> Cells:
    from pyarrow import types

    if types.is_floating(column.type) or (types.is_integer(column.type) and not column.null_count):
        return column.to_numpy()
    if types.is_temporal(column.type) and not types.is_interval(column.type):
        # Python's datetime cannot hold nanoseconds, and a duration would be cast to a bare count.
        unit = f" {column.type.unit}" if types.is_duration(column.type) else ""
        return np.array([text and text + unit for text in column.cast("string").to_pylist()], dtype=object)
    return np.fromiter(column.to_pylist(), dtype=object)
