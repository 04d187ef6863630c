"""The values of an expression, or their weighted sums by class, in one pass with no temporary arrays.

The expression becomes a list of instructions for one compiled loop, which works on strips that stay in the fastest
cache. Only operations that round exactly as NumPy's do are fused, so ties fall the same way on every path.

It pays where an expression is evaluated for every row of every resample, as for a trimmed mean or Huber's estimate.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numba
import numpy as np
import sympy as sp
from numba.extending import intrinsic
from numba.np.numpy_support import carray

from theorycheck.compiled import exact_kernel, kernel
from theorycheck.language import arithmetic, graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.sampling.kernels import add_by_class, row_of

LOAD, LOOK_UP, ADD, SUBTRACT, MULTIPLY, DIVIDE, ROOT, ABS, SIGN, MAX, MIN, STEP, EQUAL, MASK, SUM, STORE = range(16)
_UFUNCS = {
    np.add: ADD,
    np.subtract: SUBTRACT,
    np.multiply: MULTIPLY,
    np.divide: DIVIDE,
    np.sqrt: ROOT,
    np.absolute: ABS,
    np.sign: SIGN,
    np.maximum: MAX,
    np.minimum: MIN,
}
_FUSED = (sp.Add, sp.Mul, op.Step, op.Equal, op.Sign, *op.KINKS)
_STRIP = 512


@dataclass(frozen=True)
class Program:
    """Each row of `code` is (operation, target, first, second). The first registers hold `scalars`.

    `arrays` are computed outside the loop: a value for each row, or for each class if that is all they vary with.
    """

    code: Array
    registers: int
    scalars: tuple[sp.Expr, ...]
    arrays: tuple[sp.Expr, ...]


class _Slot(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands for a value while the usual evaluation is recorded."""

    def __init__(self, recorder: _Recorder) -> None:
        self.recorder = recorder

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any) -> Any:
        return self.recorder.emit(_UFUNCS[ufunc], *inputs)


class _Recorder(dict[sp.Expr, Any]):
    def __init__(self, fixed_data: bool) -> None:
        self.fixed_data = fixed_data
        self.steps: list[tuple[int, _Slot, list[_Slot], int]] = []
        self.scalars: dict[sp.Expr, _Slot] = {}
        self.arrays: list[sp.Expr] = []

    def slot(self, value: Any) -> _Slot:
        if isinstance(value, _Slot):
            return value
        return self.scalars.setdefault(value if isinstance(value, sp.Expr) else sp.Rational(float(value)), _Slot(self))

    def emit(self, operation: int, *inputs: Any, number: int = 0) -> _Slot:
        self.steps.append((operation, _Slot(self), [self.slot(item) for item in inputs], number))
        return self.steps[-1][1]

    def get(self, item: sp.Expr, default: Any = None) -> Any:
        if item not in self and not item.is_Number:
            power = item.is_Pow and (item.exp == sp.S.Half or (item.exp.is_Integer and abs(item.exp) <= 8))
            ready = graph.scope(item) is not None or (self.fixed_data and not graph.parts_in(item))
            if graph.scope(item) == ():
                self[item] = self.slot(item)
            elif ready or not (power or isinstance(item, _FUSED)):
                self[item] = self.emit(LOOK_UP if graph.scope(item) else LOAD, number=len(self.arrays))
                self.arrays.append(item)
        return super().get(item, default)

    def mask(self, conditions: list[Any], product: Any) -> Any:
        for condition in conditions:
            product = self.emit(MASK, condition, product)
        return product


@lru_cache(maxsize=1024)
def program(exprs: tuple[sp.Expr, ...], fixed_data: bool, ending: int) -> Program:
    """`ending` is SUM or STORE."""
    recorder = _Recorder(fixed_data)
    table = {
        **arithmetic.NUMPY,
        op.Step: lambda *sides: recorder.emit(STEP, *sides),
        op.Equal: lambda *sides: recorder.emit(EQUAL, *sides),
        arithmetic.Masked: recorder.mask,
    }
    for number, expr in enumerate(exprs):
        recorder.emit(ending, arithmetic.evaluate(expr, recorder.get, recorder, table), number=number)
    places = {id(slot): i for i, slot in enumerate(recorder.scalars.values())}
    last_use = {id(slot): i for i, step in enumerate(recorder.steps) for slot in step[2]}
    free: list[int] = []
    code, used = [], len(places)
    for i, (operation, target, inputs, number) in enumerate(recorder.steps):
        # The target never shares a register with an input, so the compiled loops can be vectorised.
        places[id(target)], used = (free.pop(), used) if free else (used, used + 1)
        operands = [places[id(slot)] for slot in inputs] or [0]
        second = operands[-1] if inputs else number
        code.append((operation, number if operation == ending else places[id(target)], operands[0], second))
        done = {places[id(slot)] for slot in inputs if last_use[id(slot)] == i}
        free += sorted(place for place in done if place >= len(recorder.scalars))
        free += [places[id(target)]] * (operation == ending)
    return Program(np.array(code, dtype=np.int64), used, tuple(recorder.scalars), tuple(recorder.arrays))


def _pointer_definition(context: Any, address: Any, kind: Any) -> Any:
    pointer = numba.types.CPointer(kind.instance_type)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return pointer(numba.int64, kind), generate


_pointer: Any = intrinsic(_pointer_definition)


@kernel
def _weighted(weights: Array, values: Array, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += weights[i] * values[i] if weights[i] != 0 else 0.0
    return total


@exact_kernel
def _apply(operation: int, out: Array, a: Array, b: Array) -> None:
    if operation == ADD:
        for i in range(_STRIP):
            out[i] = a[i] + b[i]
    elif operation == MULTIPLY:
        for i in range(_STRIP):
            out[i] = a[i] * b[i]
    elif operation == SUBTRACT:
        for i in range(_STRIP):
            out[i] = a[i] - b[i]
    elif operation == DIVIDE:
        for i in range(_STRIP):
            out[i] = a[i] / b[i]
    elif operation == MASK:
        for i in range(_STRIP):
            out[i] = 0.0 if a[i] == 0 else b[i]
    elif operation == STEP:
        for i in range(_STRIP):
            out[i] = 1.0 if a[i] <= b[i] else 0.0 if a[i] > b[i] else np.nan
    elif operation == EQUAL:
        for i in range(_STRIP):
            out[i] = 1.0 if a[i] == b[i] else 0.0 if (a[i] > b[i]) | (a[i] < b[i]) else np.nan
    elif operation == MAX:
        for i in range(_STRIP):
            out[i] = a[i] if (a[i] > b[i]) | (a[i] != a[i]) else b[i]
    elif operation == MIN:
        for i in range(_STRIP):
            out[i] = a[i] if (a[i] < b[i]) | (a[i] != a[i]) else b[i]
    elif operation == ABS:
        for i in range(_STRIP):
            out[i] = abs(a[i])
    elif operation == SIGN:
        for i in range(_STRIP):
            out[i] = 1.0 if a[i] > 0 else -1.0 if a[i] < 0 else a[i]
    else:
        for i in range(_STRIP):
            out[i] = np.sqrt(a[i])


@exact_kernel
def _run(
    code: Array, workspace: int, count: int, scalars: Array, sources: Array, weights: Array, codes: Array, out: Array
) -> None:
    # Rows of an array that Numba does not own need no reference counting, which would cost more than the arithmetic.
    n, store = weights.shape[1], carray(_pointer(workspace, np.float64), (count + 1, _STRIP))
    for replicate in range(out.shape[1]):
        for k in range(scalars.shape[0]):
            store[k] = scalars[k, replicate]
        for start in range(0, n, _STRIP):
            size = min(_STRIP, n - start)
            weight, spread = row_of(weights, replicate)[start : start + size], store[count]
            for i in range(size):
                spread[i] = weight[i]
            for step in range(code.shape[0]):
                operation, target, first, second = code[step, 0], code[step, 1], code[step, 2], code[step, 3]
                if operation in (LOAD, LOOK_UP):
                    row, into = sources[second, 0] + replicate * sources[second, 1], store[target]
                    if operation == LOAD:
                        source = carray(_pointer(row + 8 * start, np.float64), size)
                        for i in range(size):
                            into[i] = source[i]
                    else:
                        table = _pointer(row, np.float64)
                        own = _pointer(sources[second, 2] + replicate * sources[second, 3] + 4 * start, np.int32)
                        for i in range(size):
                            into[i] = table[own[i]]
                elif operation == STORE:
                    into, source = out[target, replicate, start : start + size], store[first]
                    for i in range(size):
                        into[i] = source[i]
                elif operation != SUM:
                    _apply(operation, store[target], store[first], store[second])
                elif out.shape[2] == 1:
                    out[target, replicate, 0] += _weighted(spread, store[first], size)
                else:
                    classes = row_of(codes, replicate)[start : start + size]
                    add_by_class(out[target, replicate], store[first][:size], spread, classes)


def run(
    found: Program, scalars: list[Array], arrays: Sequence[tuple[Array, ...]], weights: Array, codes: Array, out: Array
) -> None:
    """Add weighted sums to out[expression, replicate, class], or store values in out[expression, replicate, row].

    Each of `arrays` is the values for each row; or the values for each class, and the rows' classes. They go by
    address, since a tuple of them would compile the loop again for each length.
    """
    replicates, n = out.shape[1], weights.shape[1]
    table, sources = np.empty((len(scalars), replicates)), np.zeros((len(arrays), 4), dtype=np.int64)
    for row, values in zip(table, scalars):
        row[:] = values[:, 0]
    for row, held in zip(sources, arrays):
        assert held[-1].shape[1] == n
        for place, array, kind in zip((0, 2), held, (np.float64, np.int32)):
            assert len(array) in (1, replicates) and array.dtype == kind and array.flags.c_contiguous
            row[place : place + 2] = array.ctypes.data, array.strides[0] * (len(array) > 1)
    workspace = np.zeros((found.registers + 2) * _STRIP)
    _run(found.code, -(-workspace.ctypes.data // 64) * 64, found.registers, table, sources, weights, codes, out)
