"""A derivation as it would be printed: formulas, the names they use, the steps taken and the assumptions made."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from theorycheck.language import graph, typesetting
from theorycheck.language import operators as op
from theorycheck.language.formula import Formula
from theorycheck.language.typesetting import Math, Sentence
from theorycheck.symbolic import forms
from theorycheck.symbolic.assumptions import all_conditions
from theorycheck.symbolic.derivatives import Contribution, Linearisation
from theorycheck.symbolic.notation import Notation

_EQUALS, _POSITIVE, _NONZERO = Math(" = ", " = "), Math(" > 0", " > 0"), Math(" ≠ 0", r" \ne 0")
_MATRIX_RULES = {
    "sqrtm": (
        "Matrix root of any size",
        Math(
            "R dR + dR R = dA, so vec dR = (I ⊗ R + Rᵀ ⊗ I)⁻¹ vec dA",
            r"R\,dR + dR\,R = dA,\quad \operatorname{vec} dR = (I \otimes R + R^{\top} \otimes I)^{-1} "
            r"\operatorname{vec} dA",
        ),
        "is positive definite",
    ),
    "inv": ("Inverse", Math("d(A⁻¹) = −A⁻¹ dA A⁻¹", r"d(A^{-1}) = -A^{-1}\,dA\,A^{-1}"), "is invertible"),
    "det": (
        "Determinant",
        Math("d det A = det A tr(A⁻¹ dA)", r"d\det A = \det A \operatorname{tr}(A^{-1}dA)"),
        "is invertible",
    ),
    "chol": (
        "Cholesky factor",
        Math(
            "dL = L low(L⁻¹ dA L⁻ᵀ), with the diagonal of low halved",
            r"dL = L \operatorname{low}(L^{-1} dA\,L^{-\top}) \text{, with the diagonal of low halved}",
        ),
        "is positive definite",
    ),
    "eigvals": (
        "Eigenvalue",
        Math("dλᵢ = vᵢᵀ dA vᵢ", r"d\lambda_i = v_i^{\top} dA\,v_i"),
        "has no tie among the eigenvalues used",
    ),
    "eigvecs": (
        "Eigenvector",
        Math(
            "dvᵢ = Σ_{j≠i} vⱼ (vⱼᵀ dA vᵢ)/(λᵢ − λⱼ)",
            r"dv_i = \sum_{j \ne i} v_j \frac{v_j^{\top} dA\,v_i}{\lambda_i - \lambda_j}",
        ),
        "has no tie among the eigenvalues used",
    ),
}
_RULES = {
    graph.Expectation: "Expectation",
    graph.Share: "Class probability",
    graph.Projection: "Rank",
    graph.Quantile: "Quantile",
    graph.Root: "Root",
    graph.Map: "Chain rule",
}


@dataclass(frozen=True)
class Presentation:
    """The first four hold one equation for each entry of the functional; `variance` then goes on to covariances."""

    definition: tuple[Math, ...]
    derivative: tuple[Math, ...]
    influence: tuple[Math, ...]
    variance: tuple[Math, ...]
    where: tuple[Math, ...]
    steps: tuple[Sentence, ...]
    assumptions: tuple[Sentence, ...]
    directional: tuple[Math, ...]
    # The expressions that were printed, so that they can be evaluated.
    derivatives: tuple[sp.Expr, ...]
    influences: tuple[sp.Expr, ...]
    variances: Mapping[tuple[int, int], sp.Expr]


def _listed(items: Sequence[Math]) -> Math:
    return Math(", ", r",\ ").join(items)


def _matrix_name(write: Notation, node: graph.MatrixMap) -> Math:
    return write.both("named", node.entries if node.entries in write.names.of else node.entries[0].node)


def _step(write: Notation, step: Contribution, found: Linearisation, target: Math) -> Sentence:
    node = step.node
    weights = [
        Math(f"∂{target}/∂{write(part)}", rf"\partial {target.latex}/\partial {write(part).latex}")
        + _EQUALS
        + write(weight, True)
        for part, weight in zip(node.outputs, step.sensitivities)
        if weight != 0
    ]
    if isinstance(node, graph.MatrixMap):
        rule, formula, _ = _MATRIX_RULES[node.kind]
        return f"{rule}, for ", write.both("named", node), ": ", formula, ". Here ", _listed(weights), "."
    pair = " over pairs" if isinstance(node, graph.Expectation) and graph.has_copy(node.body) else ""
    sentence: list[str | Math] = [f"{_RULES[type(node)]}{pair}, for ", _listed(list(map(write, node.outputs))), ": "]
    sentence += [_listed(weights), "."] if weights else ["its effects cancel."]
    if isinstance(node, graph.Quantile):
        sentence += [" Its equation has slope ", write(-step.slope[0], True), "."]
    if isinstance(node, graph.Root):
        slope = write(step.slope[0]) if node.size == 1 else write.both("matrix", step.slope)
        sentence += [" Its equations have Jacobian ", slope, "."]
    for edge in dict.fromkeys(c.edge for c in found.crossings if c.node == node and c.jump != 0):
        sentence += [
            " The moving edge ",
            write.both("relation", edge.left, "==", edge.right),
            " gives a boundary term.",
        ]
    if step.term != 0:
        sentence += [" It adds ", write(step.term, True), " to the influence function."]
    return tuple(sentence)


def _moment(influence: sp.Expr, variable: sp.Symbol) -> int:
    """The order of the moment of a variable that E[IF²] needs, if IF is a polynomial in it; else 0."""
    if influence == variable:
        return 2
    if variable not in graph.leaves(influence):
        return 0
    orders = [_moment(argument, variable) for argument in influence.args]
    if influence.is_Pow and influence.exp.is_Integer and influence.exp > 0:
        return orders[0] * int(influence.exp)
    bounded = influence.is_Mul and any(op.is_condition(f) and variable in graph.leaves(f) for f in influence.args)
    return max(orders) if influence.is_Add else sum(orders) if influence.is_Mul and not bounded else 0


def _assumptions(write: Notation, formula: Formula, found: Sequence[Linearisation]) -> Iterator[Sentence]:
    yield ("The observations are independent and identically distributed.",)
    finite: list[str | Math] = ["The influence function has a finite variance that is not zero"]
    orders = {v: max(_moment(one.influence, v) for one in found) for v in formula.variables}
    if moments := [write(graph.Expectation(v**order).outputs[0]) for v, order in orders.items() if order]:
        finite += ["; this needs ", _listed([moment + Math(" < ∞", r" < \infty") for moment in moments])]
    yield *finite, "."
    for condition in all_conditions(*formula.outputs):
        fractional = condition.kind == "division" and not condition.operator.exp.is_Integer
        signed = fractional or condition.kind in ("log", "root")
        yield write(condition.quantity) + (_POSITIVE if signed else _NONZERO), "."
    for step in (step for one in found for step in one.steps):
        node = step.node
        if getattr(node, "given", 1) != 1:
            yield write(graph.Expectation(node.given, by=node.by).outputs[0]) + _POSITIVE, "."
        if isinstance(node, graph.Quantile):
            yield write(step.slope[0]) + _POSITIVE, ", and this density is continuous there."
            if not node.level.is_number:
                yield Math("0 < ", "0 < ") + write(node.level) + Math(" < 1", " < 1"), "."
        elif isinstance(node, graph.Root):
            yield "The root ", _listed(list(map(write, node.outputs))), " is isolated, and its Jacobian is invertible."
        elif isinstance(node, graph.MatrixMap):
            yield _matrix_name(write, node), f" {_MATRIX_RULES[node.kind][2]}."
    for crossing in (crossing for one in found for crossing in one.crossings):
        node, edge = crossing.node, crossing.edge
        if not (isinstance(node, graph.Quantile) and edge.left == node.body):
            needs = " has a continuous density at " if crossing.jump != 0 else " has no atom at "
            yield write(edge.left), needs, write(edge.right), "."


def _in_order(form: Callable[[sp.Expr], sp.Expr], found: Linearisation) -> list[sp.Expr]:
    """The terms of a form of the influence function, outermost part first."""
    places: dict[sp.Expr, int] = {}
    for term in (term for step in found.steps for term in sp.Add.make_args(form(step.term))):
        places.setdefault(term.as_coeff_Mul()[1], len(places))
    terms = sp.Add.make_args(form(found.influence))
    return sorted(terms, key=lambda term: (not graph.is_random(term), places.get(term.as_coeff_Mul()[1], len(places))))


def present(formula: Formula, found: Sequence[Linearisation], directional: Sequence[sp.Expr] = ()) -> Presentation:
    variances = [forms.covariance(one, one) for one in found]
    expanded = [variance for variance, one in zip(variances, found) if forms.is_short(one)]
    few = len(formula.shape) == 1 and len(expanded) == len(found) <= 3
    between = {(i, j): forms.covariance(found[i], found[j]) for j in range(len(found) * few) for i in range(j)}
    details = [*between.values()] + [
        item for one in found for step in one.steps for item in (*step.sensitivities, *step.slope)
    ]
    write = Notation(
        formula.outputs, [*(one.influence for one in found), *expanded, *details, *directional], formula.names
    )
    point, observation = (_listed([write(v, lower) for v in formula.variables]) for lower in (True, False))
    equations: list[list[Math]] = [[], [], [], []]
    targets = [typesetting.name(label) for label in formula.labels]
    for target, output, one, variance in zip(targets, formula.outputs, found, variances):
        mark = Math(target.text[1:], target.latex[1:])
        influence = Math("IF", r"\mathrm{IF}") + mark
        square = Math(
            f"E[{influence}({observation})²]", rf"\mathrm{{E}}\left[{influence.latex}({observation.latex})^2\right]"
        )
        sides = [
            (target + Math("(F)", "(F)"), write(output)),
            (
                Math("T′", "T'") + mark + Math("(Δ)", r"(\Delta)"),
                write.both("series", *_in_order(forms.hadamard, one), point=True),
            ),
            (
                influence + Math("(", "(") + point + Math(")", ")"),
                write.both("series", *_in_order(sp.S, one), point=True),
            ),
            (Math("V", "V") + mark, write(variance) if variance in expanded else square),
        ]
        for column, (left, right) in zip(equations, sides):
            column.append(left + _EQUALS + right)
    if len(found) > 1:
        general = Math("Vᵢⱼ = E[IFᵢ IFⱼ]", r"V_{ij} = \mathrm{E}\left[\mathrm{IF}_i\,\mathrm{IF}_j\right]")
        cross = [
            Math("V", "V") + Math(f"{i}{j}".translate(typesetting.SUBSCRIPTS), f"_{{{i}{j}}}") + _EQUALS + write(expr)
            for (i, j), expr in between.items()
        ]
        equations[3] += cross or [general]
    steps = [_step(write, step, one, target) for one, target in zip(found, targets) for step in one.steps]
    assumptions = dict.fromkeys(_assumptions(write, formula, found))
    one_sided = [Math("T′(Δ) = ", r"T'(\Delta) = ") + write(item) for item in directional]
    definition, derivative, influences, variance_formulas = map(tuple, equations)
    return Presentation(
        definition,
        derivative,
        influences,
        variance_formulas,
        tuple(write.where()),
        tuple(steps),
        tuple(assumptions),
        tuple(one_sided),
        tuple(forms.hadamard(one.influence) for one in found),
        tuple(one.influence for one in found),
        {(i, i): variance for i, variance in enumerate(variances) if variance in expanded} | between,
    )
