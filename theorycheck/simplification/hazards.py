"""Recognise the parts of a functional that depend on the law through hazards alone.

With R the share at risk and M a row's martingale, a change of the law moves Λ by ∫ dM/R. So where a part moves by
∫ g dΛ̇,

    IF = ∫ g/R dM   and   V = ∫ g²·(1 − ΔΛ)/R dΛ.

It is ∫ w dΛ that has g = w, and −log S that has g = 1/(1 − ΔΛ). A weight S(u−) adds its own change.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from theorycheck.language import functionals, graph, processes
from theorycheck.language import operators as op
from theorycheck.language.functionals import Within
from theorycheck.language.graph import ONE, Part, swap
from theorycheck.simplification.counting import Area, U, V, at_time, hazard_of, integral, of_hazard
from theorycheck.simplification.marks import Equation
from theorycheck.symbolic.budget import Beyond
from theorycheck.symbolic.derivatives import linearise

# For each hazard and upper limit, the g(u) with which a change of that hazard up to that time moves a functional.
Changes = dict[tuple[Part, sp.Expr], sp.Expr]


@dataclass(frozen=True)
class Times:
    """What the law says of a time: whether it may have ties, and whether it begins at 0 or at −∞."""

    has_ties: Callable[[sp.Expr], bool]
    start: Callable[[sp.Expr], sp.Expr]

    def untied(self, hazard: Part) -> sp.Expr:
        """1 − ΔΛ(u)"""
        return 1 - of_hazard("ΔΛ", hazard) if self.has_ties(hazard.node.time) else ONE

    def integral(self, body: sp.Expr, kind: str, hazard: Part, end: sp.Expr) -> sp.Expr:
        return integral(body, of_hazard(kind, hazard), self.start(hazard.node.time), end)


@dataclass(frozen=True)
class OfHazards:
    """A part as it is printed, how it changes with the hazards, and its equation if it is a root."""

    values: tuple[sp.Expr]
    changes: Changes
    equations: Mapping[graph.Node, sp.Expr] = field(default_factory=dict)


def risk_set(part: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """(T, w), if the part is E′[w′·1{T′ ≥ T}]."""
    node = getattr(part, "node", None)
    if not isinstance(node, graph.Projection):
        return None
    weight, step = graph.independent_factor(node.body, graph.has_observation)
    for time in (step.args[0], -step.args[1]) if isinstance(step, op.Step) else ():
        if not graph.has_copy(time) and step in (op.Step(time, swap(time)), op.Step(-swap(time), -time)):
            return time, swap(weight)
    return None


def _in_time(expr: sp.Expr, time: sp.Expr) -> sp.Expr:
    """expr with u for the row's time. It is no longer random if it depends on the row in no other way."""
    expr = expr.xreplace({time: U})
    for variable in graph.by_name(graph.leaves(time) & graph.leaves(expr)):
        if isinstance(variable, graph.Variable) and (slope := time.diff(variable)).is_Rational and slope != 0:
            return expr.xreplace({variable: sp.expand((U - time + slope * variable) / slope)})
    return expr


@dataclass(frozen=True)
class _Term:
    """∫ weight dΛ up to `end`. A product is −log S(end), and an `overall` hazard multiplies the weight by its S(u−)."""

    hazard: Part
    weight: sp.Expr
    end: sp.Expr
    is_product: bool
    overall: Part | None

    @property
    def integrand(self) -> sp.Expr:
        return self.weight * (ONE if self.overall is None else of_hazard("S−", self.overall))


def _step(event: sp.Expr, time: sp.Expr, given: sp.Expr) -> sp.Expr:
    """What a row adds to the hazard, as the formula language builds it."""
    return event / functionals.cdf(-time, -time, Within(given))


def _overall(factor: sp.Expr, time: sp.Expr, given: sp.Expr) -> Part:
    """The hazard whose S(T−) this factor is."""
    for part in graph.parts_in(factor):
        if isinstance(part.node, graph.Projection):
            held = sp.Mul.make_args(swap(graph.independent_factor(part.node.body, graph.has_observation)[0]))
            conditions = sp.Mul(*filter(op.is_condition, held))
            for event in (conditions / given, conditions):
                is_plain = op.is_condition(event) and not graph.parts_in(event)
                step = _step(event, time, given)
                if is_plain and factor == processes.product_integral(step, time, None, Within(given)):
                    return hazard_of(time, _both(given, event), given)
    raise Beyond


def _both(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    """The product of two conditions, with no factor twice."""
    return sp.Mul(*{*sp.Mul.make_args(first), *sp.Mul.make_args(second)})


def _term(body: sp.Expr, given: sp.Expr, own: tuple[Part, ...] = ()) -> _Term:
    """Read E[body | given]. Its weight may hold no estimated part but its `own` root."""
    factors = sp.Mul.make_args(body)
    risks = [found for f in factors if f.is_Pow and f.exp == -1 and (found := risk_set(f.base))]
    if len(risks) != 1 or risks[0][1] != given or not op.is_condition(given) or graph.has_copy(body, given):
        raise Beyond
    time = risks[0][0]
    event = sp.Mul(*(f for f in factors if op.is_condition(f) and graph.is_random(_in_time(f, time))))
    if graph.parts_in(time, event, given):
        raise Beyond
    step = _step(event, time, given)
    logged = op.LogRatio(functionals.over_copy(swap(step) * op.Equal(swap(time), time), Within(given)))
    survivals = [f for f in factors if isinstance(f, sp.exp) and any(map(graph.is_random, graph.parts_in(f)))]
    overall = _overall(survivals[0], time, given) if survivals else None
    others = sp.Mul(*(f for f in factors if f not in (logged, *survivals[:1])))
    weight = _in_time(others / step, time)
    if graph.is_random(weight) or not set(graph.parts_in(weight)) <= set(own):
        raise Beyond
    gates = (f for f in sp.Mul.make_args(weight) if isinstance(f, op.Step) and f.args[0] == U)
    gate = next((f for f in gates if U not in graph.free(f.args[1])), None)
    weight, end = (weight, sp.oo) if gate is None else (weight / gate, gate.args[1])
    if logged in factors and (weight != 1 or overall is not None or gate is None):
        raise Beyond
    return _Term(hazard_of(time, _both(given, event), given), weight, end, logged in factors, overall)


def _changes(term: _Term, times: Times) -> Changes:
    hazard, w, end, overall = term.hazard, term.weight, term.end, term.overall
    if overall is None:
        return {(hazard, end): w / times.untied(hazard) if term.is_product else w}
    if overall == hazard and w.is_polynomial(U) and not end.is_infinite:
        # By parts, w(u)·S(u) − ∫ w·S(v−) dΛ(v) over (u, t] is w(t)·S(t) − ∫ w′(v)·S(v) dv. This needs a smooth w.
        factor, slope = graph.independent_factor(at_time(w.diff(U), U, V), lambda f: V in graph.free(f))
        area = Area(slope * of_hazard("S", hazard, V), V, U, end).outputs[0]
        return {(hazard, end): (at_time(w * of_hazard("S", hazard), U, end) - factor * area) / times.untied(hazard)}
    # S(v−) depends on the overall hazard at each u < v.
    ends = "(]" if times.has_ties(hazard.node.time) else "[]"
    later = integral(at_time(term.integrand, U, V), of_hazard("dΛ", hazard, V), U, end, ends)
    changes = {(hazard, end): term.integrand}
    changes[overall, end] = changes.get((overall, end), 0) - later / times.untied(overall)
    return changes


def _value(term: _Term, times: Times) -> sp.Expr:
    if term.is_product:
        return -sp.log(of_hazard("S", term.hazard, term.end))
    if U not in graph.free(term.integrand) and not term.end.is_infinite:
        return term.weight * of_hazard("Λ", term.hazard, term.end)
    return times.integral(term.integrand, "dΛ", term.hazard, term.end)


def _of_root(node: graph.Root, times: Times) -> OfHazards:
    """The root θ of ∫ w(θ) dΛ = level moves by −1/slope times the change of that integral."""
    (root,) = node.outputs
    body = sp.Add(*filter(graph.is_random, sp.Add.make_args(node.solved[0])))
    level = body - node.solved[0]
    if not set(graph.parts_in(level)) <= {root}:
        raise Beyond
    term = _term(body, node.given, (root,))
    if root not in graph.leaves(term.weight) and term.end == root and term.overall in (None, term.hazard):
        # dS(u) = −S(u−) dΛ(u)
        density = of_hazard("Λ′", term.hazard, root) if term.overall is None else -of_hazard("S′", term.hazard, root)
        slope = at_time(term.weight, U, root) * density - level.diff(root)
    elif root not in graph.leaves(sp.Tuple(term.end, *graph.operators_in(term.weight, op.JUMPS))):
        slope = times.integral(term.integrand.diff(root), "dΛ", term.hazard, term.end) - level.diff(root)
    else:
        slope = linearise(root).steps[0].slope[0]
    changes = {key: -g / slope for key, g in _changes(term, times).items()}
    return OfHazards((root,), changes, {node: Equation(_value(term, times), level)})


def _of_area(node: graph.Integral, times: Times) -> OfHazards:
    """∫ p(t)·S(t) dt from a to b. The hazard at u changes S(t) for each t ≥ u, so g = −∫ p·S/(1 − ΔΛ) from u ∨ a."""
    parts = graph.parts_in(node.body)
    if len(parts) != 1 or graph.parts_in(node.low, node.high) or node.low.is_infinite or node.high.is_infinite:
        raise Beyond
    inner = parts[0].node
    if not isinstance(inner, graph.Expectation) or inner.by:
        raise Beyond
    term, weight = _term(inner.body, inner.given), node.body / sp.exp(-parts[0])
    if not term.is_product or term.end != node.index or node.index in graph.free(term.hazard):
        raise Beyond
    if graph.parts_in(weight) or graph.is_random(weight) or not weight.is_polynomial(node.index):
        raise Beyond
    body = weight.xreplace({node.index: V}) * of_hazard("S", term.hazard, V)
    low = U if node.low == times.start(term.hazard.node.time) else op.Larger(U, node.low)
    whole, later = (Area(body, V, start, node.high).outputs[0] for start in (node.low, low))
    return OfHazards((whole,), {(term.hazard, node.high): -later / times.untied(term.hazard)})


def of_hazards(node: Any, times: Times) -> OfHazards:
    """Raises `Beyond` unless the node is an integral against a hazard, the root of one, or an area under S."""
    if isinstance(node, graph.Integral):
        return _of_area(node, times)
    if isinstance(node, graph.Root) and node.size == 1 and not node.by:
        return _of_root(node, times)
    if not isinstance(node, graph.Expectation) or node.by:
        raise Beyond
    term = _term(node.body, node.given)
    return OfHazards((_value(term, times),), _changes(term, times))


def influence(changes: Changes, times: Times) -> sp.Expr:
    return sp.Add(*(times.integral(g / h.node.risk, "dM", h, end) for (h, end), g in changes.items()))


def _are_disjoint(first: sp.Expr, second: sp.Expr) -> bool:
    def exclude(a: sp.Expr, b: sp.Expr) -> bool:
        are_classes = isinstance(a, op.Equal) and isinstance(b, op.Equal) and a.args[0] == b.args[0]
        return bool(a + b == 1 or (are_classes and (a.args[1] - b.args[1]).is_nonzero))

    return any(exclude(a, b) for a in sp.Mul.make_args(first) for b in sp.Mul.make_args(second))


def _earlier(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    if first == second or first.is_infinite or second.is_infinite:
        return second if first.is_infinite else first
    return op.Smaller(*sorted((first, second), key=sp.default_sort_key))


def covariance(first: Changes, second: Changes, times: Times) -> sp.Expr | None:
    """None unless different hazards are those of separate groups, whose martingales are uncorrelated."""
    total = sp.S.Zero
    for (hazard, end), g in first.items():
        for (other, other_end), other_g in second.items():
            if hazard == other:
                body = g * other_g * times.untied(hazard) / hazard.node.risk
                total += times.integral(body, "dΛ", hazard, _earlier(end, other_end))
            elif not _are_disjoint(hazard.node.exposure, other.node.exposure):
                return None
    return total
