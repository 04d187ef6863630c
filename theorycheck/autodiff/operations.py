"""The pointwise and matrix functions of the language, in JAX."""

from __future__ import annotations

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import sympy as sp
from jax.scipy import special

from theorycheck.language import matrices
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array, Masked, Table, durrmeyer, just_below, log_ratio


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, float) and exponent.is_integer():
        return jnp.asarray(base) ** int(exponent)
    return jnp.power(base, exponent)


TABLE: Table = {
    sp.Pow: _power,
    sp.exp: jnp.exp,
    sp.log: jnp.log,
    sp.sin: jnp.sin,
    sp.cos: jnp.cos,
    sp.tanh: jnp.tanh,
    sp.atanh: jnp.arctanh,
    op.Step: lambda left, right: jnp.where(left <= right, 1.0, 0.0),
    op.Equal: lambda left, right: jnp.where(left == right, 1.0, 0.0),
    op.Sign: jnp.sign,
    op.Magnitude: jnp.abs,
    op.Larger: jnp.maximum,
    op.Smaller: jnp.minimum,
    op.Expit: special.expit,
    op.NormalCdf: special.ndtr,
    op.NormalQuantile: special.ndtri,
    op.NormalDensity: lambda x: jnp.exp(-0.5 * x * x) / np.sqrt(2 * np.pi),
    sp.atan: jnp.arctan,
    sp.asin: jnp.arcsin,
    sp.erf: special.erf,
    op.Log1p: jnp.log1p,
    op.Expm1: jnp.expm1,
    op.Softplus: lambda x: jnp.logaddexp(0.0, x),
    op.Polygamma: lambda k, x: (
        special.gammaln(x) if k < 0 else special.polygamma(int(k), x) if k else special.digamma(x)
    ),
    op.LogRatio: lambda a: log_ratio(a, jnp),
    op.LogRatioSlope: jnp.vectorize(jax.grad(lambda a: log_ratio(a, jnp))),
    op.Durrmeyer: durrmeyer,
    op.JustBelow: just_below,
    Masked: lambda conditions, product: jnp.where(reduce(jnp.logical_or, [c == 0 for c in conditions]), 0.0, product),
}


def _square_root(matrix: Any) -> Any:
    """R ← (R + S⁻¹)/2 and S ← (S + R⁻¹)/2, from R = A and S = I, so that R → A^½ (Denman and Beavers, 1976).

    Unlike an eigendecomposition, it is differentiable at repeated eigenvalues.
    """
    scale = jax.lax.stop_gradient(jnp.exp(jnp.linalg.slogdet(matrix)[1] / len(matrix)))

    def step(_: int, pair: tuple[Any, Any]) -> tuple[Any, Any]:
        root, inverse_root = pair
        return (root + jnp.linalg.inv(inverse_root)) / 2, (inverse_root + jnp.linalg.inv(root)) / 2

    return jax.lax.fori_loop(0, 60, step, (matrix / scale, jnp.eye(len(matrix))))[0] * jnp.sqrt(scale)


def _eigenvectors(matrix: Any, known: Array) -> Any:
    """One Newton step from the known vectors; only a column's own eigenvalue needs to be simple."""
    order, columns = len(matrix), []
    scaled = matrix / jax.lax.stop_gradient(jnp.abs(matrix).max())
    for start in known.reshape(order, order).T:
        # Newton's step for (A − λI)v = 0 with startᵀv = 1, as a bordered linear system.
        value = jax.lax.stop_gradient(start @ scaled @ start)
        bordered = jnp.block([[scaled - value * np.eye(order), -start[:, None]], [start[None, :], np.zeros((1, 1))]])
        vector = jnp.linalg.solve(bordered, np.eye(order + 1)[-1])[:order]
        columns.append(vector / jnp.linalg.norm(vector))
    return jnp.stack(columns, axis=1)


def matrix_function(kind: str, matrix: Any, known_entries: Array) -> Any:
    """The outputs, by rows. `known_entries` are the matrix's entries as plain numbers."""
    if kind == "eigvecs":
        return _eigenvectors(matrix, np.array(matrices.apply(kind, list(known_entries)))).ravel()
    functions = {
        "sqrtm": _square_root,
        "inv": jnp.linalg.inv,
        "det": jnp.linalg.det,
        "chol": jnp.linalg.cholesky,
        "eigvals": lambda a: jnp.linalg.eigvalsh(a)[::-1],
    }
    return jnp.ravel(functions[kind](matrix))  # type: ignore[operator]
