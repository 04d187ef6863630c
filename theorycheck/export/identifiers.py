"""Identifiers for generated code. Each is plain ASCII, is no word of either language, and is given out once."""

from __future__ import annotations

import keyword
import re
import unicodedata
from typing import Any

import sympy as sp

from theorycheck.export.dialects import DIALECTS, FUNCTION
from theorycheck.language import graph, spelling
from theorycheck.language import operators as op
from theorycheck.language.typesetting import GREEK

_R_KEYWORDS = "function repeat next TRUE FALSE NULL Inf NaN NA NA_integer_ NA_real_ NA_character_ NA_complex_"
_GENERATED = "data design rows complete n i members width np special warnings pi abs len float estimate influence"
_SPELLED = str.maketrans({letter: name for name, letter in GREEK.items()} | {"ß": "ss"})
_MATRICES = {"sqrtm": "root", "inv": "inverse", "chol": "cholesky", "det": "determinant", "eigvals": "eigenvalues"}


class Identifiers:
    def __init__(self) -> None:
        self.taken = {FUNCTION, *keyword.kwlist, *_R_KEYWORDS.split(), *_GENERATED.split()}
        self.taken.update(name for dialect in DIALECTS.values() for name in dialect.support)
        self.reserved = frozenset(self.taken)

    def fresh(self, stem: str) -> str:
        letters = unicodedata.normalize("NFKD", stem).translate(_SPELLED).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^A-Za-z0-9_]+", "_", letters).strip("_")[:40]
        stem = stem if stem[:1].isalpha() else f"v{stem}"
        name, number = f"{stem}_" if stem in self.reserved else stem, 1
        while name in self.taken:
            number += 1
            name = f"{stem}_{number}"
        self.taken.add(name)
        return name


def usual_name(node: Any, known: dict[sp.Expr, str]) -> str:
    """What a statistician would call a node, such as mean_x. `known` holds the identifiers so far."""

    def of(stem: str, *items: sp.Expr) -> str:
        simple = all(known.get(item, "").isidentifier() for item in items)
        return "_".join([stem, *(known[item] for item in items if simple)])

    match node:
        case graph.Expectation() if graph.operators_in(node.body, (op.NormalDensity,)):
            varying = graph.independent_factor(node.body, lambda factor: graph.scope(factor) is None)[1]
            return "density" if isinstance(varying, op.NormalDensity) else "boundary"
        case graph.Expectation():
            kind, arguments = spelling.recognise(node)
            if kind == "P":
                return "probability"
            return of(kind if kind != "mean" or arguments[0] in known else "moment", *arguments)
        case graph.Quantile():
            stems = {sp.S.Half: "median", sp.Rational(1, 4): "q25", sp.Rational(3, 4): "q75"}
            return of(stems.get(node.level, "q"), node.body)
        case graph.Share():
            return of("share", *node.by)
        case graph.Projection(body=op.Step(args=(left, right))) if left == graph.swap(right) and right in known:
            return of("rank", right)
        case graph.Projection():
            return "projection"
        case graph.Root():
            return node.unknowns[0].name.split("#")[0] if node.size == 1 else "theta"
        case graph.MatrixMap():
            return _MATRICES.get(node.kind, "eigenvectors")
    return "weight"
