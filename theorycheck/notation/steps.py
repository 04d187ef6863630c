"""The steps of a derivation and its assumptions, in words."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from theorycheck.language import abstract, graph, typesetting
from theorycheck.language import operators as op
from theorycheck.language.typesetting import Math, Sentence
from theorycheck.language.weighting import is_weighted
from theorycheck.notation.definitions import Notation
from theorycheck.simplification import matrix_forms
from theorycheck.simplification.arrays import call, vector, whole
from theorycheck.simplification.forms import Forms
from theorycheck.symbolic import edges
from theorycheck.symbolic.assumptions import all_conditions
from theorycheck.symbolic.derivatives import Contribution, Linearisation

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
    graph.Optimum: "Root of the gradient",
    graph.Map: "Chain rule",
    graph.Integral: "Integral",
    graph.Supremum: "Supremum",
}


def listed(items: Sequence[Math]) -> Math:
    return Math(", ", r",\ ").join(items)


def _shower(write: Notation, forms: Forms) -> Callable[..., Math]:
    """Simplifies an expression in the functional's parts, names what is new in it, and writes it."""

    def show(expr: sp.Expr, point: bool = False, simplify: bool = True) -> Math:
        expr = forms.simple(expr) if simplify else forms.rename(expr)
        write.names.extend([expr])
        return write(expr, point)

    return show


def _subject(forms: Forms, part: graph.Part) -> sp.Expr:
    """The part under its name. If it was simplified into several things, or into a number, as it was written."""
    simple, node = forms.simple(part), part.node
    if forms.algebra is None or graph.leaves(simple) == {simple} or not isinstance(node, graph.Expectation):
        return simple
    if len(graph.parts_in(simple)) == 1 and simple.is_Pow:
        return simple
    return forms.rename(replace(node, body=forms.algebra.as_written(node.body)).outputs[0])


def _partial(target: Math, subject: Math) -> Math:
    if subject.text.startswith(("−", "∫")):
        subject = Math("(", r"\left(") + subject + Math(")", r"\right)")
    return Math(f"∂{target}/∂{subject}", rf"\partial {target.latex}/\partial {subject.latex}")


def _step(write: Notation, forms: Forms, step: Contribution, found: Linearisation, target: Math) -> Sentence:
    node, show = step.node, _shower(write, forms)
    subjects = [show(_subject(forms, part), simplify=False) for part in node.outputs]
    weights = [
        _partial(target, subject) + _EQUALS + show(weight, True)
        for subject, weight in zip(subjects, step.sensitivities)
        if forms.simple(weight) != 0
    ]
    if isinstance(node, graph.MatrixMap):
        rule, formula, _ = _MATRIX_RULES[node.kind]
        here: Sentence = (". Here ", listed(weights)) if weights else ()
        return f"{rule}, for ", show(whole(node)), ": ", formula, *here, "."
    pair = " over pairs" if isinstance(node, graph.Expectation) and graph.has_copy(node.body) else ""
    sentence: list[str | Math] = [f"{_RULES[type(node)]}{pair}, for ", listed(subjects), ": "]
    sentence += [listed(weights), "."] if weights else ["its effects cancel."]
    if isinstance(node, graph.Quantile) and weights:
        sentence += [" Its equation has slope ", show(-step.slope[0], True), "."]
    if isinstance(node, graph.Root) and weights:
        slopes = list(map(forms.simple, step.slope))
        square = vector([vector(slopes[i : i + node.size]) for i in range(0, len(slopes), node.size)])
        sentence += [
            " Its equations have Jacobian ",
            show(slopes[0] if node.size == 1 else square, simplify=False),
            ".",
        ]
    for edge in dict.fromkeys(c.edge for c in found.crossings if c.node == node and c.jump != 0):
        sentence += [" The moving edge ", show(edge.left) + _EQUALS + show(edge.right), " gives a boundary term."]
    if forms.simple(step.term) != 0:
        sentence += [" It adds ", show(step.term, True), " to the influence function."]
    return tuple(sentence)


def _in_matrix_notation(forms: Forms) -> list[Any]:
    """The nodes that were differentiated whole, outermost first."""
    nodes = graph.nodes(*forms.outputs)[::-1]
    if not forms.linearisations:
        return [node for node in nodes if isinstance(node, graph.Root | graph.MatrixMap)]
    whole_nodes = (node for node in nodes if matrix_forms.is_plain_root(node) or matrix_forms.is_of_covariance(node))
    return [
        node for node in whole_nodes if not any(node == step.node for one in forms.linearisations for step in one.steps)
    ]


def steps(write: Notation, forms: Forms, targets: Sequence[Math]) -> Iterator[Sentence]:
    show = _shower(write, forms)
    for one, target in zip(forms.linearisations, targets):
        yield from (_step(write, forms, step, one, target) for step in one.steps)
    nodes = _in_matrix_notation(forms)
    for node in nodes:
        if isinstance(node, graph.MatrixMap):
            rule, formula, _ = _MATRIX_RULES[node.kind]
            yield f"{rule}, for ", show(whole(node)), ": ", formula, "."
        else:
            found = matrix_forms.sandwich(node)
            yield (
                "Root, for ", show(whole(node)), ": its equations have Jacobian ", show(-found.jacobian),
                ", so its influence function is ", show(found.influence(), True, False), ".",
            )  # fmt: skip
    for entries in dict.fromkeys(
        [*(node.entries for node in nodes if isinstance(node, graph.MatrixMap)), forms.outputs]
    ):
        if len(entries) > 1 and (d := matrix_forms.deviations(entries)) is not None:
            square = show(call("outer", d, d), True)
            yield (
                "Covariance matrix: the effects of the means cancel, so its influence function is ",
                square,
                " less its mean.",
            )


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


def assumptions(write: Notation, forms: Forms) -> Iterator[Sentence]:
    found, show, nodes = forms.linearisations, _shower(write, forms), _in_matrix_notation(forms)
    finite: list[str | Math] = ["The influence function has a finite variance that is not zero"]
    orders = {v: max((_moment(one.influence, v) for one in found), default=0) for v in write.names.variables}
    for entries in (*(node.entries for node in nodes if isinstance(node, graph.MatrixMap)), forms.outputs):
        if len(entries) > 1 and matrix_forms.deviations(entries) is not None:
            orders |= {v: max(4, orders[v]) for v in graph.symbols_of(graph.Variable, *entries)}
    orders = {} if is_weighted(*forms.outputs) else orders  # Then they are joint moments with the weight.
    if moments := [write(graph.Expectation(v**order).outputs[0]) for v, order in orders.items() if order]:
        finite += ["; this needs ", listed([moment + Math(" < ∞", r" < \infty") for moment in moments])]
    yield *finite, "."
    for word in dict.fromkeys(item.word for item in abstract.calls(*forms.outputs)):
        yield typesetting.name(word), " is smooth, and may be differentiated under the expectation."
    for quantity in forms.untied:
        yield show(quantity, simplify=False), " has no ties."
    for condition in all_conditions(*forms.outputs):
        fractional = condition.kind == "division" and not condition.operator.exp.is_Integer
        if not forms.simple(condition.quantity).is_number:
            yield (
                show(condition.quantity) + (_POSITIVE if fractional or condition.kind in ("log", "root") else _NONZERO),
                ".",
            )
    contributions = [step for one in found for step in one.steps]
    for node, slope in (*((step.node, step.slope) for step in contributions), *((node, ()) for node in nodes)):
        if isinstance(node, graph.Supremum):
            yield "The supremum is reached at ", show(node.outputs[1], simplify=False), " alone."
        if isinstance(node, graph.OverIndex):
            yield (f"The curve is differentiable uniformly in {node.index.name}.",)
        if getattr(node, "given", 1) != 1:
            yield show(graph.Expectation(node.given, by=node.by).outputs[0]) + _POSITIVE, "."
        if isinstance(node, graph.Quantile):
            yield show(slope[0]) + _POSITIVE, ", and this density is continuous there."
            if not node.level.is_number:
                level = getattr(getattr(forms.simple(node.outputs[0]), "node", None), "level", node.level)
                yield Math("0 < ", "0 < ") + show(level, simplify=level == node.level) + Math(" < 1", " < 1"), "."
        elif isinstance(node, graph.Root):
            root = show(whole(node)) if node in nodes else listed(list(map(show, node.outputs)))
            if isinstance(node, graph.Optimum):
                yield "The objective has its only optimum at ", root, ", and its Hessian there is invertible."
            else:
                yield "The root ", root, " is isolated, and its Jacobian is invertible."
            for edge in edges.edges_of(sp.Tuple(*node.solved)) if node in nodes else ():
                yield show(edge.gap), " has a continuous density at 0."
        elif isinstance(node, graph.MatrixMap):
            yield show(call("argument", node.outputs[0])), f" {_MATRIX_RULES[node.kind][2]}."
    for crossing in (crossing for one in found for crossing in one.crossings):
        node, edge = crossing.node, crossing.edge
        if not (isinstance(node, graph.Quantile) and edge.left == node.body):
            needs = " has a continuous density at " if crossing.jump != 0 else " has no atom at "
            yield show(edge.left), needs, show(edge.right), "."
