"""Cox's partial-likelihood score and its root, in the notation of counting processes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp

from theorycheck.language import functionals, graph
from theorycheck.language import operators as op
from theorycheck.language.graph import ONE, swap
from theorycheck.simplification.forms import MOST_ENTRIES, Cell, Forms, cells_of
from theorycheck.simplification.hazards import U, first_time, risk_set
from theorycheck.simplification.marks import Essential, Written, text
from theorycheck.symbolic.budget import Beyond
from theorycheck.symbolic.derivatives import linearise


def _score(psi: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr, sp.Expr, sp.Expr]:
    """(event, x, x̄, T, w), if ψ is event·(x − x̄), where x̄ is the mean of x over the risk set, weighted by w."""
    event, rest = graph.independent_factor(psi, lambda factor: not op.is_condition(factor))
    mean = -sp.Add(*(term for term in sp.Add.make_args(rest) if graph.has_pairs(term)))
    top, bottom = map(risk_set, mean.as_numer_denom())
    if top is None or bottom is None or top[0] != bottom[0] or sp.expand(top[1] - (rest + mean) * bottom[1]) != 0:
        raise Beyond
    return event, rest + mean, mean, *bottom


def _require_shift(typed: Any, node: Any, scores: Sequence[tuple[sp.Expr, ...]]) -> None:
    """Leaving the means out must have changed each regressor by a constant only, and the weights by a factor."""
    if typed == node:
        return
    if type(typed) is not type(node) or typed.given != 1:
        raise Beyond
    is_root = isinstance(typed, graph.Root)
    same = dict(zip(typed.outputs, node.outputs)) if is_root else {}
    for psi, (event, x, _, time, w) in zip(typed.solved if is_root else [typed.body], scores):
        its_event, its_x, _, its_time, its_w = _score(psi)
        factor = sp.powsimp(sp.expand(its_w.xreplace(same) / w))
        if (its_event, its_time) != (event, time) or any(map(graph.is_random, (sp.expand(its_x - x), factor))):
            raise Beyond


def of_score(outputs: Sequence[sp.Expr]) -> Forms:
    """The score has the influence function ∫ (x − x̄) dM, and its root A⁻¹ times that (Lin and Wei 1989)."""
    # Centring the regressors changes nothing, since x − x̄ and the weights' ratios stay as they are.
    means = {
        n.outputs[0]: sp.S.Zero
        for n in graph.nodes(*outputs)
        if isinstance(n, graph.Expectation) and n.body.is_Symbol and n.given == 1
    }
    if not all(isinstance(output, graph.Part) for output in outputs):
        raise Beyond
    parts = graph.transform(outputs, means)
    node: Any = getattr(parts[0], "node", None)
    is_root = isinstance(node, graph.Root) and not node.inner
    if (
        not (is_root or isinstance(node, graph.Expectation))
        or node.given != 1
        or node.by
        or not set(parts) <= set(node.outputs)
    ):
        raise Beyond
    assert node is not None
    scores = list(map(_score, node.solved if is_root else [node.body]))
    _require_shift(outputs[0].node, node, scores)
    event, _, _, time, w = scores[0]
    if any((one[0], *one[3:]) != (event, time, w) for one in scores) or len(parts) > MOST_ENTRIES:
        raise Beyond
    # An estimated part of a regressor, such as a cut at the median, would add a term of its own.
    varying = [term for _, x, *_ in scores for term in sp.Add.make_args(x) if graph.is_random(term)]
    if graph.parts_in(event, time, *varying) or (not is_root and graph.parts_in(w)):
        raise Beyond
    step, terms = event / functionals.projection(swap(w) * op.Step(-swap(time), -time)), []
    for _, x, mean, _, _ in scores:
        first, second = (functionals.projection(swap(g * step) * op.Step(swap(time), time)) for g in (ONE, mean))
        terms.append(event * (x - mean) - w * (x * first - second))
    xs = [x for _, x, *_ in scores]
    several = len(xs) > 1
    regressor = (
        text(
            "(" + ", ".join(f"{{{k}}}" for k in range(len(xs))) + ")ᵀ",
            "(" + ", ".join(f"{{{k}}}" for k in range(len(xs))) + r")^{{\top}}",
            *xs,
        )
        if several
        else xs[0]
    )
    taken = {symbol.name.upper() for kind in (graph.Variable, sp.Symbol) for symbol in graph.symbols_of(kind, *parts)}
    a, r = ("I" if "A" in taken else "A"), ("r" if "W" in taken else "w")
    if taken & {"E", "H", a, r.upper()}:
        raise Beyond
    letter = next((c for c in "ZXQYBCGHJ" if c not in taken), "Z")
    z, bar, weight = (
        text(letter, letter) if several else xs[0],
        text("e({0})", r"e({0})", U),
        text(r, r) if w != 1 else ONE,
    )
    residual = text(
        "∫",
        "∫",
        first_time(time),
        text("∞", r"\infty"),
        text("point", "point", text(letter.lower(), letter.lower()) if several else z) - bar,
        text("dM(u)", "dM(u)"),
    )
    jumps = text("event", "event", event * op.Step(time, U))
    risk = weight * op.Step(U, time)
    glossary = [
        text("{0} = E[{1}]/E[{2}]", r"{0} = \mathrm{{E}}[{1}]/\mathrm{{E}}[{2}]", bar, z * risk, risk),
        text(
            "dM(u) = d1{{{0}}} − {1} dΛ(u)",
            r"dM(u) = d\mathbf{{1}}\{{{0}\}} - {1}\,d\Lambda(u)",
            text("point", "point", jumps),
            text("point", "point", risk),
        ),
        text("dΛ(u) = dP({0})/E[{1}]", r"d\Lambda(u) = d\mathrm{{P}}({0})/\mathrm{{E}}[{1}]", jumps, risk),
        *([text(r + " = {0}", r + " = {0}", w)] if w != 1 else []),
        *([text("{0} = {1}", "{0} = {1}", z, regressor)] if several else []),
    ]
    own = text("{0} − e({1})", r"{0} - e({1})", z, time)
    score = text("E[{0} ({1})]", r"\mathrm{{E}}[{0}\,({1})]", event, own)
    if not is_root:
        influence = Essential(Written(terms[0], residual))
        variance = {(0, 0): functionals.covariance(influence, influence)}
        return Forms(
            (Written(parts[0], score),),
            (influence - Written(parts[0], text("T(F)", "T(F)")),),
            dict(variance.items()),
            tuple(parts),
            (linearise(parts[0]),),
            has_sources=False,
            glossary=tuple(glossary),
        )
    at_root = dict(zip(node.unknowns, node.outputs))
    if any(sp.expand(w.diff(b) - x * w) != 0 for b, x in zip(node.outputs, xs)):
        raise Beyond
    slopes = [
        -functionals.expectation(graph.at(functionals.derivative(e, b), at_root))
        for e in node.equations
        for b in node.unknowns
    ]
    inverse = graph.MatrixMap("inv", tuple(slopes)).outputs
    square, latex = (
        ("({0} − e(u))({0} − e(u))ᵀ", r"({0} - e(u))({0} - e(u))^{{\top}}")
        if several
        else ("({0} − e(u))²", r"({0} - e(u))^2")
    )
    spread = text("E[" + square + " {1}]", r"\mathrm{{E}}[" + latex + r"\,{1}]", z, risk)
    glossary = [
        text("h = {0}", "h = {0}", residual),
        text(
            a + " = {0}",
            a + " = {0}",
            text("∫", "∫", first_time(time), text("∞", r"\infty"), spread, text("dΛ(u)", r"d\Lambda(u)")),
        ),
        *glossary,
    ]
    bodies = [sp.Add(*(inverse[part.index * len(xs) + k] * term for k, term in enumerate(terms))) for part in parts]

    def with_a(plain: str, latex: str) -> sp.Expr:
        return text(plain.replace("A", a), latex.replace("A", a))

    def entry(form: tuple[str, str], *at: int) -> sp.Expr:
        low = "".join(map(str, at))
        return with_a(
            f"({form[0]}){low.translate(str.maketrans('0123456789', '₀₁₂₃₄₅₆₇₈₉'))}", f"({form[1]})_{{{{{low}}}}}"
        )

    sandwich = "A⁻¹ E[h hᵀ] A⁻¹", r"A^{{-1}}\,\mathrm{{E}}[h h^{{\top}}]\,A^{{-1}}"
    influences = tuple(
        Written(body, entry(("A⁻¹ h", "A^{{-1}} h"), part.index) if several else with_a("h/A", "h/A"))
        for body, part in zip(bodies, parts)
    )
    cells: dict[Cell | None, sp.Expr] = {
        (i, j): Written(
            functionals.expectation(bodies[i] * bodies[j]),
            entry(sandwich, parts[i].index, parts[j].index)
            if several
            else with_a("E[h²]/A²", r"\mathrm{{E}}[h^2]/A^2"),
        )
        for i, j in cells_of(len(parts))
    }
    equations = {node: text("{0} = 0", "{0} = 0", score)}
    return Forms(
        tuple(parts),
        influences,
        cells,
        tuple(parts),
        tuple(map(linearise, parts)),
        equations=equations,
        has_sources=False,
        glossary=tuple(glossary),
    )
