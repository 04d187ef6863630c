"""Write vectors and matrices, in Unicode and in LaTeX."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import sympy as sp

from theorycheck.language import graph, typesetting
from theorycheck.language.printing import ATOM, POWER, PRODUCT
from theorycheck.language.typesetting import SUBSCRIPTS, is_wide
from theorycheck.simplification.arrays import Call, explicit

if TYPE_CHECKING:
    from theorycheck.notation.writer import Writer

_WORDS = {"vec": "vec", "unvec": "unvec", "trace": "tr", "diag": "diag", "low": "low"}


def indexed(write: Writer, stem: str, at: tuple[Any, ...]) -> str:
    """Ω₀₁, or (Ω₁)₀₁ if the stem has a subscript already."""
    index = ("," if max(at, default=0) > 9 else "").join(map(str, at))
    if index and ("_" in stem or stem[-1] in "₀₁₂₃₄₅₆₇₈₉") and not stem.endswith((")", "]")):
        stem = write.brackets(stem)
    return stem + write.either(index.translate(SUBSCRIPTS), f"_{{{index}}}") if index else stem


def transposed(write: Writer, expr: sp.Expr) -> str:
    shown = write.show(expr, ATOM)
    return shown + "ᵀ" if not write.tex else rf"{shown}{{}}^{{\top}}" if is_wide(shown) else rf"{{{shown}}}^{{\top}}"


def table(write: Writer, rows: list[list[sp.Expr]]) -> str:
    shown = [list(map(write.show, row)) for row in rows]
    if write.tex and not is_wide("".join(max(column, key=len) + "..." for column in zip(*shown))):
        return r"\begin{pmatrix}" + r" \\ ".join(" & ".join(row) for row in shown) + r"\end{pmatrix}"
    after = write.either(" ", r"\ \allowbreak ")
    return write.enclosed(f";{after}".join(f",{after}".join(row) for row in shown), "[", "]")


def written(write: Writer, expr: Call) -> tuple[str, int]:
    name, operands = expr.name, expr.operands
    first = operands[0]
    match name:
        case "list" if isinstance(first, Call) and first.name == "list":
            return table(write, [list(row.operands) for row in operands]), ATOM
        case "list":
            listed = write.either(", ", r",\ ").join(map(write.show, operands))
            return write.brackets(listed) + write.either("ᵀ", r"^{\top}"), POWER
        case "@":
            lead = transposed(write, first) if explicit(first).ndim == 1 else write.show(first, PRODUCT)
            return write.times([lead, *(write.show(item, PRODUCT) for item in operands[1:])]), PRODUCT
        case "outer":
            return write.times([write.show(first, POWER), transposed(write, operands[1])]), PRODUCT
        case "transposed" if isinstance(first, Call) and first.name == "inv":
            return write.show(first.operands[0], ATOM) + write.either("⁻ᵀ", r"^{-\top}"), POWER
        case "transposed":
            return transposed(write, first), POWER
        case "inv":
            return write.show(first, ATOM) + write.either("⁻¹", "^{-1}"), POWER
        case "kron":
            return write.either(" ⊗ ", r" \otimes ").join(write.show(item, POWER) for item in operands), PRODUCT
        case "identity":
            return "I", ATOM
        case "entry" | "column":
            return indexed(write, write.show(first, ATOM), operands[1:]), ATOM
        case "applied":
            word, listed = typesetting.name(first.name.removesuffix("()")), ", ".join(map(write.show, operands[1:]))
            return write.either(word.text, word.latex) + write.brackets(listed), ATOM
        case "slope":
            d = write.either("∂", r"\partial ")
            return f"{d}{write.show(first, ATOM)}/{d}{transposed(write, operands[1])}", PRODUCT
        case "whole":
            return write.named(first.node), ATOM
        case "argument":
            return argument(write, first.node), ATOM
    head = write.either(_WORDS[name], rf"\operatorname{{{_WORDS[name]}}}")
    return head + write.brackets(write.show(first)), ATOM


def argument(write: Writer, node: graph.MatrixMap) -> str:
    """The name of the matrix that a matrix function is applied to."""
    return write.named(node.entries if node.entries in write.names.of else node.entries[0].node)
