"""Recognise Cox's partial-likelihood score and its root (Lin and Wei 1989).

With e(u) the mean of x over the risk set, weighted by w, the score E[event·(x − e(T))] has the influence function
h − E[h], where h = ∫ (x − e(u)) dM(u). With w = exp(βᵀx), its root β has the influence function A⁻¹·h, where

    A = ∫ E[(x − e(u))·(x − e(u))ᵀ·w·1{T ≥ u}] dΛ(u).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from theorycheck.language import functionals, graph
from theorycheck.language import operators as op
from theorycheck.simplification import arrays
from theorycheck.simplification.arrays import call, dot, vector
from theorycheck.simplification.counting import U, at_time, hazard_of, of_time
from theorycheck.simplification.hazards import Times, risk_set
from theorycheck.simplification.marks import Equation, Essential, named
from theorycheck.symbolic.budget import Beyond


@dataclass(frozen=True)
class OfScore:
    """The outputs of a node as they are printed, with their influence functions and the covariances of these.

    `plain` is the node without the centring of its regressors. `whole` has T, IF and V in matrix notation.
    """

    plain: Any
    values: tuple[sp.Expr, ...]
    influences: tuple[sp.Expr, ...]
    covariances: Mapping[tuple[int, int], sp.Expr]
    equations: Mapping[graph.Node, sp.Expr] = field(default_factory=dict)
    whole: tuple[sp.Expr, ...] = ()


@dataclass(frozen=True)
class _Score:
    event: sp.Expr
    regressor: sp.Expr
    time: sp.Expr
    weight: sp.Expr


def _score(psi: sp.Expr, given: sp.Expr) -> _Score:
    """Read ψ as event·(x − x̄), where x̄ is the mean of x over the risk set, weighted by w."""
    event, rest = graph.independent_factor(psi, lambda factor: not op.is_condition(factor))
    mean = -sp.Add(*(term for term in sp.Add.make_args(rest) if graph.has_pairs(term) and graph.is_random(term)))
    top, bottom = map(risk_set, mean.as_numer_denom())
    if top is None or bottom is None or top[0] != bottom[0] or sp.expand(top[1] - (rest + mean) * bottom[1]) != 0:
        raise Beyond
    if graph.has_copy(psi, given) or not op.is_condition(given):
        raise Beyond
    return _Score(given * event, rest + mean, *bottom)


def _scores(node: Any) -> list[_Score]:
    is_root = isinstance(node, graph.Root) and not node.inner
    if not (is_root or isinstance(node, graph.Expectation)) or node.by:
        raise Beyond
    return [_score(psi, node.given) for psi in (node.solved if is_root else [node.body])]


def _uncentred(typed: Any) -> Any:
    """The root without the means of its regressors. Leaving them out changes neither x − x̄ nor the weights' ratios."""
    before = _scores(typed)
    centres = (term for score in before for term in sp.Add.make_args(score.regressor) if not graph.is_random(term))
    means = [part for part in graph.parts_in(*centres) if part not in typed.outputs]
    if not means or not isinstance(typed, graph.Root):
        return typed
    node = graph.transform(typed.outputs, dict.fromkeys(means, sp.S.Zero))[0].node
    same = dict(zip(typed.outputs, node.outputs))
    for old, new in zip(before, _scores(node)):
        shift, factor = sp.expand(old.regressor - new.regressor), sp.expand(old.weight.xreplace(same) / new.weight)
        if (old.event, old.time) != (new.event, new.time) or graph.is_random(shift + sp.powsimp(factor)):
            raise Beyond
    return node


def _of_root(node: graph.Root, residual: sp.Expr, information: sp.Expr, score: sp.Expr) -> OfScore:
    a = named(information, "A")
    equations: dict[graph.Node, sp.Expr] = {node: Equation(score, 0)}
    if node.size == 1:
        h = Essential(residual)
        return OfScore(node, node.outputs, (h / a,), {(0, 0): functionals.expectation(h**2) / a**2}, equations)
    h, bread, entries = named(residual, "H"), call("inv", a), range(node.size)
    influence, variance = dot(bread, h), dot(bread, named(arrays.mean(call("outer", h, h)), "B"), bread)
    return OfScore(
        node,
        node.outputs,
        tuple(call("entry", influence, j) for j in entries),
        {(j, k): call("entry", variance, min(j, k), max(j, k)) for j in entries for k in entries},
        equations,
        (arrays.whole(node), influence, variance),
    )


def _require_plain(node: Any, scores: Sequence[_Score]) -> None:
    """An estimated part of a regressor, such as a cut at the median, would add a term of its own."""
    first = scores[0]
    if any((one.event, one.time, one.weight) != (first.event, first.time, first.weight) for one in scores):
        raise Beyond
    if graph.parts_in(first.event, first.time, *(one.regressor for one in scores)):
        raise Beyond
    if not set(graph.parts_in(first.weight)) <= set(node.outputs):
        raise Beyond
    for beta, one in zip(node.outputs, scores) if isinstance(node, graph.Root) else ():
        if sp.expand(first.weight.diff(beta) - one.regressor * first.weight) != 0:
            raise Beyond


def of_score(typed: Any, times: Times) -> OfScore:
    """Raises `Beyond` unless the node is a score, or the root of Cox's."""
    node = _uncentred(typed)
    scores = _scores(node)
    _require_plain(node, scores)
    event, time = scores[0].event, scores[0].time
    group, tilt = graph.independent_factor(scores[0].weight, lambda factor: not op.is_condition(factor))
    exposure = group * (tilt if tilt.is_Atom else named(tilt, "W"))
    x = named(vector([one.regressor for one in scores]), "Z") if len(scores) > 1 else scores[0].regressor
    hazard, at_risk = hazard_of(time, event, exposure), exposure * op.Step(U, time)
    gap = x - of_time("e", arrays.mean(x * at_risk) / hazard.node.risk)
    residual = times.integral(gap, "dM", hazard, sp.oo)
    score = arrays.mean(event * at_time(gap, U, time))
    if isinstance(node, graph.Root):
        spread = arrays.mean((gap**2 if len(scores) == 1 else call("outer", gap, gap)) * at_risk)
        return _of_root(node, residual, times.integral(spread, "dΛ", hazard, sp.oo), score)
    if node.given != 1:
        raise Beyond  # A mean within a group has the group's share in it, which is estimated too.
    h = Essential(residual)
    return OfScore(node, (score,), (h - score,), {(0, 0): functionals.covariance(h, h)})
