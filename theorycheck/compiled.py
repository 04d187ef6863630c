"""How loops are compiled, and the random words that they draw."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

State = tuple[Any, Any, Any, Any]


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    """The machine code is kept on disk where that is possible, and is otherwise compiled again in each process."""
    options.update(nogil=True, error_model="numpy")
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found no folder to write to: the install and the home are both read-only.
        return numba.njit(**options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    # Reassociation and contraction let sums of products use vector instructions. NaN keeps its meaning.
    return _compiled(function, fastmath={"reassoc", "contract"})


def exact_kernel(function: Callable[..., Any]) -> Any:
    """For loops whose comparisons must round exactly as NumPy's do."""
    return _compiled(function)


def _high_word_definition(context: Any, first: Any, second: Any) -> Any:
    """The upper 64 bits of a 128-bit product."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return numba.uint64(numba.uint64, numba.uint64), generate


high_word: Any = intrinsic(_high_word_definition)


@numba.njit(inline="always")
def next_word(state: State) -> tuple[Any, State]:
    """One step of NumPy's SFC64 generator."""
    a, b, c, counter = state
    word = a + b + counter
    turned = (c << np.uint64(24)) | (c >> np.uint64(40))
    return word, (b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), turned + word, counter + np.uint64(1))
