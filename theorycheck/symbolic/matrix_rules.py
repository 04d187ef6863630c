"""Differentials of the matrix functions.

`sqrtm` and `inv` are given as Jacobians acting on vec dA, by one rule that serves both a matrix of symbolic size and
the explicit matrices inside a functional.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language.graph import MatrixMap
from theorycheck.language.typesetting import Math


class MatrixRoot(sp.MatrixExpr):
    """The principal square root. SymPy's own A**(1/2) differentiates entry by entry."""

    @property
    def shape(self) -> tuple[Any, Any]:
        return self.args[0].shape

    def _sympystr(self, printer: Any) -> str:
        return f"sqrtm({printer._print(self.args[0])})"

    def _latex(self, printer: Any) -> str:
        inner = printer._print(self.args[0])
        return f"{{{inner}^{{1/2}}}}" if self.args[0].is_symbol else rf"{{\left({inner}\right)^{{1/2}}}}"


_SUFFIXES = {sp.Inverse: Math("⁻¹", "^{-1}"), sp.Transpose: Math("ᵀ", r"^{\top}"), MatrixRoot: Math("^½", "^{1/2}")}


def jacobian(kind: str, result: Any, identity: Any, kron: Callable[..., Any], inverse: Callable[[Any], Any]) -> Any:
    """J with vec d(result) = J vec dA, from vec(P X Q) = (Qᵀ ⊗ P) vec X."""
    if kind == "inv":
        # B = A⁻¹ gives dB = −B dA B.
        return -kron(result.T, result)
    # R = A^½ gives R dR + dR R = dA.
    return inverse(kron(identity, result) + kron(result.T, identity))


def differential(formula: str) -> sp.MatrixExpr:
    """The Jacobian J, with vec df(A) = J vec dA, of nested `sqrtm` and `inv` for a matrix A of any size q.

    Parameters
    ----------
    formula : str
        Such as "inv(sqrtm(A))".

    Returns
    -------
    sympy.MatrixExpr

    References
    ----------
    Magnus and Neudecker (2019), Matrix Differential Calculus, chapters 8 and 9.

    Examples
    --------
    >>> print(written(differential("sqrtm(A)")))
    (I ⊗ A^½ + (A^½)ᵀ ⊗ I)⁻¹
    """
    found = re.fullmatch(r"((?:(?:sqrtm|inv)\(){1,6})([A-Za-z]{1,20})(\)+)", formula.replace(" ", ""))
    if not found or found[1].count("(") != len(found[3]):
        raise InputError(
            "For a matrix of any size, the function must be sqrtm and inv applied to one name, as in inv(sqrtm(A)). "
            "For other matrix functions, derive a functional such as chol(cov([X, Y]))."
        )
    size = sp.Symbol("q", integer=True, positive=True)
    matrix, factors = sp.MatrixSymbol(found[2], size, size), []
    for kind in reversed(found[1].split("(")[:-1]):
        matrix = MatrixRoot(matrix) if kind == "sqrtm" else sp.Inverse(matrix)
        factors.append(jacobian(kind, matrix, sp.Identity(size), sp.KroneckerProduct, sp.Inverse))
    pieces = [piece for factor in reversed(factors) for piece in (factor.args if factor.is_MatMul else [factor])]
    return pieces[0] if len(pieces) == 1 else sp.MatMul(*sorted(pieces, key=lambda piece: not piece.is_Number))


def written(expr: sp.MatrixExpr) -> Math:
    """A Jacobian as a paper would print it."""

    def show(item: Any, inside: bool = False) -> Math:
        if type(item) in _SUFFIXES:
            shown = show(item.args[0], True) + _SUFFIXES[type(item)]
        elif isinstance(item, sp.MatMul):
            sign, matrices = item.as_coeff_matrices()
            shown = Math("−", "-") if sign < 0 else Math("", "")
            shown += Math(" ", " ").join([show(m, not isinstance(m, sp.Inverse)) for m in matrices])
        elif isinstance(item, sp.MatAdd | sp.KroneckerProduct):
            between = Math(" + ", " + ") if isinstance(item, sp.MatAdd) else Math(" ⊗ ", r" \otimes ")
            shown = between.join(list(map(show, item.args)))
        else:
            return Math(str(item), "I" if isinstance(item, sp.Identity) else sp.latex(item))
        return Math("(", r"\left(") + shown + Math(")", r"\right)") if inside else shown

    # SymPy's own LaTeX leaves out the brackets round a Kronecker product.
    return show(expr)


def mapped(kind: str, matrix: sp.Matrix) -> sp.Matrix:
    node = MatrixMap(kind, tuple(matrix))
    return sp.Matrix(matrix.rows, node.size // matrix.rows, node.outputs)


def kronecker_sum_inverse(root: sp.Matrix) -> sp.Matrix:
    return jacobian("sqrtm", root, sp.eye(root.rows), sp.kronecker_product, lambda matrix: mapped("inv", matrix))


def pull_back(node: MatrixMap, weights: list[sp.Expr]) -> list[sp.Expr]:
    """Given ∂T/∂(each output), return ∂T/∂(each entry)."""
    order = node.order
    matrix = sp.Matrix(order, order, node.entries)
    if node.kind == "det":
        return list(weights[0] * node.outputs[0] * mapped("inv", matrix).T)
    if node.kind == "eigvals":
        # dλᵢ = vᵢᵀ dA vᵢ
        vectors = mapped("eigvecs", matrix)
        return list(vectors * sp.diag(*weights) * vectors.T)
    result, weight = sp.Matrix(order, order, node.outputs), sp.Matrix(order, order, weights)
    if node.kind == "inv" and order > 3:
        # The same as below, without the Kronecker product's order⁴ entries.
        return list(-result.T * weight * result.T)
    if node.kind == "eigvecs":
        # dvᵢ = Σ_{j≠i} vⱼ (vⱼᵀ dA vᵢ)/(λᵢ − λⱼ)
        values, overlap = mapped("eigvals", matrix), result.T * weight
        mixing = sp.Matrix(order, order, lambda j, i: 0 if i == j else overlap[j, i] / (values[i] - values[j]))
        return list(result * mixing * result.T)
    if node.kind == "chol":
        # dL = L Φ(L⁻¹ dA L⁻ᵀ), where Φ keeps the lower triangle and halves the diagonal.
        inverse, inner = mapped("inv", result).lower_triangular(), result.lower_triangular().T * weight
        return list(inverse.T * (inner.lower_triangular() - sp.diag(*inner.diagonal()) / 2) * inverse)
    full = jacobian(node.kind, result, sp.eye(order), sp.kronecker_product, lambda matrix: mapped("inv", matrix))
    return list((full.T * weight.vec()).reshape(order, order).T)
