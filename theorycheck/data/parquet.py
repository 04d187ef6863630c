"""Parquet files and Arrow columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from theorycheck.data.columns import Cells, Metadata, trimmed, unreadable
from theorycheck.data.failures import reading
from theorycheck.data.table import Table
from theorycheck.errors import InputError


def read_parquet(content: bytes, name: str) -> Table:
    import pyarrow
    import pyarrow.parquet

    with reading(name, "Parquet", "Write it again."):
        # Arrow's worker threads can abort the interpreter at exit while they hold a Python buffer.
        frame = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content)).read(use_threads=False)
        names = tuple(map(trimmed, frame.column_names))
    cells = []
    metadata: dict[str, Metadata] = {}
    for title, column in zip(names, frame.columns):
        try:
            with reading(f"column {title} of {name}", "single values", "Save it as numbers, text or dates."):
                cells.append(arrow_cells(title, column))
        except InputError as error:
            blank, metadata[title] = unreadable(frame.num_rows, str(error))
            cells.append(blank)
    return Table(names, tuple(cells), np.arange(1, frame.num_rows + 1), f"in row {{}} of {name}", metadata=metadata)


def arrow_cells(name: str, column: Any) -> Cells:
    from pyarrow import types

    if types.is_dictionary(column.type) and not types.is_string_view(column.type.value_type):
        column = column.cast(column.type.value_type)
    if types.is_nested(column.type):
        raise InputError(f"Column {name} holds sequences, not single values. Give each variable its own column.")
    if types.is_floating(column.type) or (types.is_integer(column.type) and not column.null_count):
        return column.to_numpy(zero_copy_only=False)
    if types.is_temporal(column.type) and not types.is_interval(column.type):
        # Python's datetime cannot hold nanoseconds, and a duration would be cast to a bare count.
        unit = f" {column.type.unit}" if types.is_duration(column.type) else ""
        return np.array([text and text + unit for text in column.cast("string").to_pylist()], dtype=object)
    return np.fromiter(column.to_pylist(), dtype=object)
