"""The language's functions of vectors and matrices."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import graph
from theorycheck.language.graph import MatrixMap
from theorycheck.language.values import Value, check_size, each, refuse_labels, shape_name, value


def _square(name: str, matrix: Value) -> Value:
    refuse_labels(matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} needs a square matrix, such as cov([X, Y]), but got {shape_name(matrix)}.")
    return matrix


def _matrix_map(kind: str) -> Callable[[Value], Value]:
    def apply(matrix: Value) -> Value:
        order = len(_square(kind, matrix))
        if kind == "det" and order <= 3:
            return value(sp.Matrix(matrix).det(method="laplace"))
        node = MatrixMap(kind, tuple(matrix.flat))
        if node.scope is None:
            raise InputError(
                f"{kind} needs a matrix of functionals, such as cov([X, Y]) or cov([X, Y], by=Z); "
                "this one varies with the observation."
            )
        result = value(node.outputs).reshape({"det": (), "eigvals": (order,)}.get(kind, matrix.shape))
        if kind == "chol":
            result[np.triu_indices(order, 1)] = sp.S.Zero
        return result

    return apply


def _diag(matrix: Value) -> Value:
    if matrix.ndim == 1:
        return each(sp.sympify, np.diag(matrix))
    return _square("diag", matrix).diagonal()


def _unvec(vector: Value) -> Value:
    order = math.isqrt(vector.size)
    if vector.ndim != 1 or order**2 != vector.size:
        raise InputError(f"unvec needs the stacked columns of a square matrix, but got {shape_name(vector)}.")
    return vector.reshape((order, order), order="F")


def _product(function: Callable[[Value, Value], Any]) -> Callable[[Value, Value], Value]:
    def apply(a: Value, b: Value) -> Value:
        check_size(a.size * b.size)
        return value(function(a, b))

    return apply


MATRIX_FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{kind: _matrix_map(kind) for kind in ("sqrtm", "inv", "det", "chol", "eigvals", "eigvecs")},
    "trace": lambda matrix: value(sp.Add(*_square("trace", matrix).diagonal())),
    "diag": _diag,
    "vec": lambda matrix: matrix.flatten(order="F"),
    "unvec": _unvec,
    "identity": lambda matrix: _diag(value([graph.ONE] * len(_square("identity", matrix)))),
    "kron": _product(np.kron),
    "outer": _product(np.outer),
    "join": lambda first, *others: np.concatenate([item.ravel() for item in (first, *others)]),
}
