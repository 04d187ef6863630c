"""A value of the language: a NumPy array of scalar expressions, with no axes for a scalar.

Shapes follow NumPy's rules.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from theorycheck import limits
from theorycheck.errors import InputError
from theorycheck.language.graph import Label

Value = np.ndarray[Any, np.dtype[Any]]


def value(items: Any) -> Value:
    return np.asarray(items, dtype=object)


def shape_name(item: Value) -> str:
    if item.ndim == 2:
        return f"a {item.shape[0]}×{item.shape[1]} matrix"
    return f"a vector of length {item.size}" if item.ndim else "a scalar"


def each(function: Callable[..., sp.Expr], *arguments: Value, labels: bool = False) -> Value:
    try:
        arrays = np.broadcast_arrays(*arguments)
    except ValueError:
        raise InputError(f"These shapes do not match: {' and '.join(map(shape_name, arguments))}.") from None
    if not labels:
        refuse_labels(*arguments)
    return value([function(*items) for items in zip(*(array.flat for array in arrays))]).reshape(arrays[0].shape)


def refuse_labels(*arguments: Value) -> None:
    for item in (item for argument in arguments for item in argument.flat):
        if isinstance(item, Label):
            raise InputError(
                f'The text "{item.name}" can only be compared with a class variable by == or !=. '
                f"For a column of that name, write `{item.name}` in backticks."
            )


def check_size(entries: int) -> None:
    if entries > limits.ARRAY_ENTRIES:
        raise InputError(f"A vector or matrix may have {limits.ARRAY_ENTRIES} entries; this has {entries}.")
