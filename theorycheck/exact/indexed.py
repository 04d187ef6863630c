"""What integrals and suprema over an index add to the checks of a functional.

Autodiff cannot follow a whole integral, so it is held against the symbolic rules with each integral cut down to a few
points. The whole functional is then checked by a difference quotient, under a law that is tilted a little.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.exact import regressions
from theorycheck.exact.calculation import Calculation, moments_of
from theorycheck.exact.irregularity import UNDECIDED
from theorycheck.exact.processes import Process
from theorycheck.language import graph, spelling
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.weighting import reweighted
from theorycheck.laws import Definition, Law
from theorycheck.quadrature import indices
from theorycheck.quadrature.conditioning import continuous_keys
from theorycheck.results import Check
from theorycheck.symbolic.assumptions import conditions
from theorycheck.symbolic.boundary import Evaluator

# Shares of a scan, off the round numbers at which curves like to cross.
_SHARES = (np.arange(48) + 0.4713) / 48
# Values that differ by less than this share of their standard deviation are taken to be equal.
_TIED = 1e-7
# With an error above this share of the standard deviation, a tie may be no more than that error.
_BLURRED = 0.01
# Two maximisers count as one if their influence functions differ by less than this share of the variance.
_SAME_INFLUENCE = 1e-3
# The law is tilted by this much, and the difference quotient must agree to the second share of a standard deviation.
_TILT, _QUOTIENT = sp.Rational(1, 500), 5e-4


def over_index(*exprs: sp.Expr) -> list[Any]:
    return [node for node in graph.closed_nodes(*exprs) if isinstance(node, graph.OverIndex)]


def has_integrals(*exprs: sp.Expr) -> bool:
    return any(isinstance(node, graph.Integral) for node in graph.nodes(*exprs))


def process_of(calculation: Calculation, node: Any, curve: sp.Expr, shares: Array) -> Process:
    """The curve at these shares of a scan of the node's range."""
    span = indices.span_of_node(calculation.fine, node)
    return Process(calculation, curve, node.index, span.at(shares), span)


def is_zero_along(process: Process) -> Array:
    """Where the curve cannot be told from 0 although its estimate varies."""
    fine, coarse = (process.values(one) for one in (process.calculation.fine, process.calculation.coarse))
    sd = np.sqrt(process.variances(process.grid))
    return (abs(fine) <= _TIED * sd + 3 * np.median(abs(fine - coarse))) & (sd > 1e-3 * np.nanmax(sd))


def maximisers(calculation: Calculation, node: graph.Supremum) -> Array:
    """The places of the scan, and the peaks, at which the body is as high as anywhere."""
    process = process_of(calculation, node, node.body, np.linspace(0, 1, indices.SCAN))
    places = np.concatenate([indices.peaks(calculation.fine, node)[0], process.grid])
    fine, coarse = (process.values(one, places) for one in (calculation.fine, calculation.coarse))
    sd = np.sqrt(process.variances(places[:1]))
    errors, below = abs(fine - coarse), fine[0] - fine - _TIED * sd
    # Far from the top, the curve and its error may both be huge.
    error = np.nanmax(errors[below <= 6 * (errors + errors[0])], initial=0.0)
    return np.unique(places[below <= 6 * error])


def unbounded(calculation: Calculation, node: graph.Supremum) -> str | None:
    """Why the largest value found is no supremum, if the body is still rising towards a place where it is undefined."""
    process = process_of(calculation, node, node.body, np.linspace(0, 1, indices.SCAN))
    fine, span = calculation.fine, indices.span_of_node(calculation.fine, node)
    place = fine.value(node.outputs[1])
    for end, (cut, neighbour) in zip((span.low, span.high), (process.grid[:2], process.grid[:-3:-1])):
        if np.isinf(end):
            is_open, places = span.share_of(place) == span.share_of(cut), cut * np.array([1, 1e-2, 1e-4])
        else:
            is_open = abs(place - end) < 1e-6 * abs(neighbour - end) and np.isnan(process.values(fine, cut[None]))[0]
            places = place + (neighbour - end) * np.array([0, 1e-6, 1e-3])
        top, near, far = process.values(fine, places) if is_open else np.zeros(3)
        if top - near > 0.1 * (near - far) > 1e-7 * abs(top):
            return f"is not reached: the curve keeps rising as {node.index.name} tends to {end:.4g}. Narrow the range."
    return None


def roughness(calculation: Calculation, output: sp.Expr) -> Iterator[tuple[str, str]]:
    """Where an integral or a supremum is only directionally differentiable."""
    for node in over_index(output):
        name, letter = spelling.describe(node.outputs[0], dict(calculation.formula.names)), node.index.name
        if isinstance(node, graph.Supremum):
            places, best = maximisers(calculation, node), np.array([calculation.fine.value(node.outputs[1])])
            process = process_of(calculation, node, node.body, _SHARES)
            span = indices.span_of_node(calculation.fine, node)
            apart = places[abs(span.share_of(places) - span.share_of(best)) > 1 / len(_SHARES) / 4]
            gaps = process.increments(apart, np.repeat(best, len(apart))) if apart.size else np.zeros(1)
            if not np.nanmax(gaps) > _SAME_INFLUENCE * np.nanmax(process.variances(places)):
                continue
            fine, coarse = (process.values(one, places) for one in (calculation.fine, calculation.coarse))
            central = span.within(span.centre + span.scale * np.linspace(-1, 1, 5))
            sd = np.sqrt(np.nanmax(process.variances(central))) or np.inf
            if (error := np.nanmax(abs(fine - coarse))) > _BLURRED * sd:
                yield (
                    UNDECIDED,
                    f"The curve in {name} is accurate only to {error:.1g} near {letter} = "
                    f"{places[np.nanargmax(abs(fine - coarse))]:.4g}, too little to tell where it peaks. "
                    "Narrow the range.",
                )
            else:
                yield (
                    "not-differentiable",
                    (
                        f"{name} is reached at more than one {letter} under this law, from {places[0]:.4g} to "
                        f"{places[-1]:.4g}, so it has only a directional derivative and its limit is not normal."
                    ),
                )
            continue
        for condition in (one for one in conditions(node.body) if one.kind in ("kink", "jump", "root")):
            zero = is_zero_along(process_of(calculation, node, condition.quantity, _SHARES))
            if (zero[1:] & zero[:-1]).any():
                yield (
                    "not-differentiable",
                    (
                        f"In {name}, {spelling.describe(condition.quantity)} is 0 on a whole stretch of {letter} under "
                        f"this law, and there {spelling.describe(condition.operator)} has no derivative."
                    ),
                )


def _three_points(calculation: Calculation, node: graph.Integral) -> list[tuple[sp.Expr, sp.Expr]]:
    """Weights and places. The places lie where the curve varies most, and the weights add up to a finite range."""
    span = indices.span_of_node(calculation.fine, node)
    places, chosen = span.at(_SHARES), np.array([9, 26, 40])
    if node.scope == ():
        sd = np.sqrt(np.nan_to_num(process_of(calculation, node, node.body, _SHARES).variances(places), posinf=0.0))
        reached = np.cumsum(sd * ~span.is_far(places))
        chosen = np.searchsorted(reached, reached[-1] * np.array([0.2, 0.55, 0.85])) if reached[-1] > 0 else chosen
    length = calculation.fine.value(node.high) - calculation.fine.value(node.low)
    weight = sp.Rational(length if np.isfinite(length) else span.scale) / 3
    # A place that is exactly a witness may be an atom, so each is moved a little.
    return [(weight, sp.Rational(f"{x:.15g}")) for x in span.at(_SHARES[chosen] + 1e-4 * np.sqrt([2, 3, 5]))]


def cut_down(calculation: Calculation) -> Calculation:
    """The same calculation, with a sum over three points for each integral."""
    rules: dict[tuple[Any, ...], list[tuple[sp.Expr, sp.Expr]]] = {}

    def rule_of(node: graph.Integral) -> list[tuple[sp.Expr, sp.Expr]]:
        """An integral and those in its influence function get the same points."""
        if (key := (node.index, *map(calculation.fine.value, (node.low, node.high)))) not in rules:
            rules[key] = _three_points(calculation, node)
        return list(rules[key])

    for node in (node for node in over_index(*calculation.outputs) if isinstance(node, graph.Integral)):
        rule_of(node)

    def rebuild(node: Any) -> Sequence[sp.Expr]:
        if not isinstance(node, graph.Integral) or node.free:
            return node.outputs
        terms = rule_of(node)
        # An end that is a functional adds Leibniz's term, whose value is 0.
        for sign, end in ((-1, node.low), (1, node.high)):
            if graph.parts_in(end):
                at = sp.Rational(calculation.fine.value(end))
                terms.append((sign * (end - at), at))
        return [sp.Add(*(weight * graph.at(node.body, {node.index: place}) for weight, place in terms))]

    def at_its_place(node: Any) -> Sequence[sp.Expr]:
        """An integral inside a supremum is open until the maximiser is put in."""
        if not (isinstance(node, graph.Supremum) and not node.free and has_integrals(node.body)):
            return node.outputs
        place = sp.Rational(calculation.fine.value(node.outputs[1]))
        return graph.at(node.body, {node.index: place}), place

    both = graph.transform((*calculation.outputs, *calculation.influence), rebuild=at_its_place)
    while has_integrals(*both) and (new := graph.transform(both, rebuild=rebuild)) != both:
        both = new
    other, count = copy.copy(calculation), len(calculation.outputs)
    other.restate(both[:count], both[count:])
    return other


def within_reach(calculation: Calculation) -> Calculation | None:
    """The same functional with a few points for each integral and covariate, or None if it has neither."""
    formula, law, smaller = calculation.formula, calculation.law, None
    if continuous_keys(formula.outputs, law):
        smaller = calculation = Calculation(formula, regressions.discretised(law, formula.outputs), calculation.split)
    return cut_down(calculation) if has_integrals(*formula.outputs) else smaller


def difference_quotient(calculation: Calculation) -> Check:
    """(T(F₊) − T(F₋))/2ε against E[IF·h], where F± has the density 1 ± ε·h with respect to F."""
    law, weight = calculation.law, graph.Variable("tilt#")
    drawn, h = law.spread(256), sp.S.Zero
    for k, variable in enumerate(variables := calculation.formula.variables):
        centre, spread = (
            np.quantile(drawn[variable], 0.4),
            np.std(np.clip(drawn[variable], *np.quantile(drawn[variable], [0.05, 0.95]))),
        )
        h += sp.tanh((variable - sp.Rational(f"{centre:.6g}")) / sp.Rational(f"{spread or 1:.3g}") + sp.Rational(k, 3))
    h /= len(variables)
    outputs = graph.transform(calculation.outputs, rebuild=lambda node: reweighted(node, weight))
    sides = []
    for sign in (1, -1):
        tilted = Evaluator(Law((*law.lines, Definition(weight, (1 + sign * _TILT * h,)))), calculation.fine.refinement)
        sides.append(np.array([tilted.value(output) for output in outputs]))
    expected = moments_of(calculation.fine, [h, *calculation.influence])[1][0, 1:]
    gap = float(np.max(abs((sides[0] - sides[1]) / (2 * float(_TILT)) - expected) / calculation.sd))
    figure = (
        f"Under a slightly tilted law, the change of the whole functional differs from the predicted one by {gap:.1g}"
    )
    if gap <= _QUOTIENT:
        return Check("difference quotient", "confirmed", f"{figure} of a standard deviation.")
    return Check(
        "difference quotient",
        "inconclusive",
        f"{figure} of a standard deviation. The formulas may fail at some value of the index, as they do for quantiles "
        "if the law has an atom or a gap, or where two maxima are nearly equal. So no variance is given.",
    )


def compared(calculation: Calculation, extra: Any) -> tuple[Any, list[Check]]:
    """`Calculation.compare`, on a smaller problem where autodiff cannot follow the whole."""
    if (smaller := within_reach(calculation)) is None:
        agreement, checks = calculation.compare(extra)
        return agreement, [*checks, *([difference_quotient(calculation)] if over_index(*calculation.outputs) else [])]
    calculation.settle()
    agreement, checks = smaller.compare()
    note = " For this, each integral was cut down to three points."
    if smaller.law != calculation.law:
        note = " For this, each continuous covariate was replaced by a few of its quadrature nodes."
    checks = [replace(check, evidence=check.evidence + note) for check in checks if check.name != "mean zero"]
    points = {v: np.concatenate([extra.get(v, []), column]) for v, column in calculation.points.items()}
    symbolic, error = calculation.fine.at(calculation.influence, points), calculation.error()
    whole = replace(
        agreement,
        points={v.name: column for v, column in points.items()},
        symbolic=symbolic,
        autodiff=np.full_like(symbolic, np.nan),
        error=error,
        tolerance=max(agreement.tolerance, 3 * error),
    )
    return whole, [*checks, calculation.checks(whole, 0.0)[-1], difference_quotient(calculation)]


def with_sign(body: sp.Expr) -> sp.Expr | None:
    """w·h, if the body is w·|h|."""
    sizes = [factor for factor in sp.Mul.make_args(body) if isinstance(factor, op.Magnitude) and graph.parts_in(factor)]
    return body / sizes[0] * sizes[0].args[0] if len(sizes) == 1 else None
