"""Values of the matrix functions, on stacks of matrices. Where one is undefined the result is NaN."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.language import arithmetic, graph
from theorycheck.language.arithmetic import Array

# An eigenvector's sign makes its largest entry positive, after entry i is weighted by this to the power i.
# Without the weights the sign would be undecided at (1, −1)/√2, which every 2×2 correlation matrix has.
SIGN_WEIGHT = np.pi / 4
_SINGULAR = 1e-13


def equilibrated(matrices: Array) -> tuple[Array, Array, Array]:
    """Scale rows and columns to comparable size, so that the units of the variables do not look like singularity."""
    # NumPy is many times quicker at a maximum over a first axis than over a short last one.
    entries = np.abs(np.moveaxis(matrices, (-2, -1), (0, 1)), order="C")
    rows, columns = np.ones(entries[:, :1].shape), np.ones(entries[:1].shape)
    for _ in range(8):
        size = entries / rows / columns
        by_row, by_column = size.max(axis=1, keepdims=True), size.max(axis=0, keepdims=True)
        rows, columns = rows * np.sqrt(by_row + (by_row == 0)), columns * np.sqrt(by_column + (by_column == 0))
    rows, columns = (np.moveaxis(scale, (0, 1), (-2, -1)) for scale in (rows, columns))
    return matrices / rows / columns, rows, columns


def inverse(matrices: Array) -> Array:
    finite = np.isfinite(matrices).all(axis=(-2, -1), keepdims=True)
    identity = np.eye(matrices.shape[-1])
    scaled, rows, columns = equilibrated(np.where(finite, matrices, identity))
    usable = finite & (np.linalg.det(scaled) != 0)[..., None, None]
    result = np.linalg.inv(np.where(usable, scaled, identity))
    usable &= np.abs(result).max(axis=(-2, -1), keepdims=True) < 1 / _SINGULAR
    return np.where(usable, result / rows.swapaxes(-1, -2) / columns.swapaxes(-1, -2), np.nan)


def condition(entries: list[Array]) -> float:
    """The largest condition number in a stack, apart from what the units of the variables cause."""
    order = round(len(entries) ** 0.5)
    stacked = np.stack(np.broadcast_arrays(*entries), axis=-1).reshape(-1, order, order)
    usable = stacked[np.isfinite(stacked).all(axis=(1, 2))]
    return float(np.linalg.cond(equilibrated(usable)[0]).max()) if len(usable) else 0.0


def _symmetric(matrices: Array) -> Array:
    gap = np.abs(matrices - matrices.swapaxes(-1, -2)).max(axis=(-2, -1))
    return gap <= 1e-9 * np.abs(matrices).max(axis=(-2, -1))


def _eigen(matrices: Array) -> tuple[Array, Array]:
    """Ascending. LAPACK keeps the digits of small eigenvalues only if the largest variances come first."""
    order = np.argsort(-abs(np.einsum("bii->bi", matrices)), axis=1, kind="stable")
    stack = np.arange(len(matrices))[:, None]
    values, vectors = np.linalg.eigh(matrices[stack[..., None], order[:, :, None], order[:, None, :]])
    return values, vectors[stack, np.argsort(order, axis=1)]


def _square_root(matrices: Array) -> Array:
    values, vectors = _eigen(matrices)
    values = np.where((values < 0) & (values > -_SINGULAR * values[..., -1:]), 0.0, values)
    result = (vectors * np.sqrt(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
    if (other := ~_symmetric(matrices)).any():
        from scipy.linalg import sqrtm

        roots = sqrtm(matrices[other])
        result[other] = np.where(np.abs(roots.imag) > 1e-12 * np.abs(roots).max(), np.nan, roots.real)
    return result


def _cholesky(matrices: Array) -> Array:
    scaled = matrices / np.sqrt(np.abs(np.einsum("bii,bjj->bij", matrices, matrices)) + 1e-300)
    positive = (np.linalg.eigvalsh(np.nan_to_num(scaled))[:, :1, None] > _SINGULAR) & (matrices[:, :1, :1] > 0)
    return np.where(positive, np.linalg.cholesky(np.where(positive, matrices, np.eye(matrices.shape[-1]))), np.nan)


def eigenvector_signs(vectors: Array) -> Array:
    weights = SIGN_WEIGHT ** np.arange(vectors.shape[-1])[:, None]
    leading = np.argmax(np.abs(vectors) * weights, axis=-2)[..., None, :]
    return np.sign(np.take_along_axis(vectors, leading, axis=-2))


def _eigenvectors(matrices: Array) -> Array:
    vectors = _eigen(matrices)[1][..., ::-1]
    return vectors * eigenvector_signs(vectors)


_FUNCTIONS = {
    "inv": inverse,
    "det": np.linalg.det,
    "sqrtm": _square_root,
    "chol": _cholesky,
    "eigvals": lambda matrices: _eigen(matrices)[0][..., ::-1],
    "eigvecs": _eigenvectors,
}


def apply(kind: str, entries: list[Array]) -> list[Array]:
    """The outputs of a matrix function, by rows, from the entries of its argument, by rows."""
    order = round(len(entries) ** 0.5)
    stacked = np.stack(np.broadcast_arrays(*entries), axis=-1)
    matrices = stacked.reshape(-1, order, order)
    usable = np.isfinite(matrices).all(axis=(1, 2))
    if kind in ("chol", "eigvals", "eigvecs"):
        usable &= _symmetric(matrices)
    result = _FUNCTIONS[kind](np.where(usable[:, None, None], matrices, np.eye(order)))
    flat = np.where(usable[:, None], result.reshape(len(matrices), -1), np.nan)
    return [column.reshape(stacked.shape[:-1]) for column in flat.T]


def with_maps(exprs: Sequence[sp.Expr], values: Mapping[Any, Any]) -> dict[Any, Any]:
    """`values`, with every constant smooth map beneath the expressions computed afresh from them."""
    result = dict(values)
    with np.errstate(all="ignore"):
        for node in (node for node in graph.closed_nodes(*exprs) if node.scope == ()):
            if isinstance(node, graph.Map):
                result[node.outputs[0]] = arithmetic.at(node.body, result)
            elif isinstance(node, graph.MatrixMap):
                result.update(zip(node.outputs, apply(node.kind, [arithmetic.at(e, result) for e in node.entries])))
    return result
