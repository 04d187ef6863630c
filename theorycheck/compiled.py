"""How loops are compiled, and the random words that they draw."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import update_wrapper
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, typeof_impl

State = tuple[Any, Any, Any, Any]


class _Compiled:
    """A compiled loop. Its machine code is kept on disk where that is possible, and is otherwise compiled each time."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self.function = function
        self.options = {**options, "nogil": True, "error_model": "numpy"}
        self.uncached = numba.njit(**self.options)(function)
        try:
            self.in_use = self._cached()
        except (RuntimeError, OSError):  # Numba found no folder to write to: the install and the home are read-only.
            self.in_use = self.uncached

    def _cached(self) -> Any:
        return numba.njit(cache=True, **self.options)(self.function)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        loop = self.in_use
        try:
            return loop(*arguments, **named)
        except Exception as error:
            # A damaged file can raise anything as it is unpickled, and a failed save raises OSError. Both come before
            # the loop runs. An error of the loop's own must not run it again, since it may have changed its arrays.
            types = tuple(map(numba.typeof, (*arguments, *named.values())))
            if loop is self.uncached or (types in loop.signatures and not isinstance(error, OSError)):
                raise
        self.in_use = self.uncached
        with suppress(RuntimeError, OSError):
            self._cached().recompile()  # empties the loop's cache, so that the next process can fill it afresh
        return self.uncached(*arguments, **named)

    def __reduce__(self) -> str:
        return self.function.__qualname__


def _type_in_another_loop(loop: _Compiled, context: Any) -> Any:
    """The caller's machine code includes that of the loops which it calls, so these need no cache."""
    return numba.typeof(loop.uncached)


typeof_impl.register(_Compiled, _type_in_another_loop)


def kernel(function: Callable[..., Any]) -> Any:
    # Reassociation and contraction let sums of products use vector instructions. NaN keeps its meaning.
    return _Compiled(function, fastmath={"reassoc", "contract"})


def exact_kernel(function: Callable[..., Any]) -> Any:
    """For loops whose comparisons must round exactly as NumPy's do."""
    return _Compiled(function)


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
