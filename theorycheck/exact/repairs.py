"""Failures that belong to the general formulas and not to the functional, and the derivation that avoids each.

A quantile whose level lies strictly inside an atom has no density, but in large samples its estimate is exactly the
atom. It is then a constant, and the rest of the functional may be regular. An expectation of a sum may exist
although its terms diverge. And a term that would make the variance infinite may be exactly 0 under the law.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from theorycheck.exact import cancellation, indexed
from theorycheck.exact.calculation import Calculation
from theorycheck.exact.irregularity import UNDECIDED, Irregularity
from theorycheck.exact.regularity import assess
from theorycheck.language import graph, spelling
from theorycheck.language import operators as op
from theorycheck.language.formula import Formula
from theorycheck.laws import Law
from theorycheck.quadrature.integrand import variables_of
from theorycheck.symbolic.boundary import slab

# A level nearer than this to either end of the atom counts as on that end, where the estimate jumps between two values.
_INSIDE = 1e-7
# Values this close, relative to the spread near the quantile, are one atom.
_SAME_ATOM = 1e-10


@dataclass(frozen=True)
class Assessed:
    """A calculation, what is irregular about it if anything, and a note on each quantile taken as a constant."""

    calculation: Calculation
    irregularity: Irregularity | None
    stuck: tuple[str, ...] = ()


def _is_inside_atom(calculation: Calculation, node: graph.Quantile, width: float) -> bool:
    """P(g < q) < level < P(g ≤ q)."""
    fine, gap = calculation.fine, node.body - node.outputs[0]
    events = [node.given * op.Step(gap, sp.Float(end, 17)) for end in (-width, width)]
    below, through = fine.integrate(events)[0] / fine.probability(node.given)
    return bool(below + _INSIDE < fine.value(node.level) < through - _INSIDE)


def _atom(calculation: Calculation, node: graph.Quantile) -> sp.Expr | None:
    """What the quantile equals under every law near this one, if it sticks to an atom."""
    fine, part = calculation.fine, node.outputs[0]
    width = _SAME_ATOM * fine.spread_near_zero(node.body - part)
    if graph.parts_in(node.given) or not _is_inside_atom(calculation, node, width):
        return None
    if not graph.parts_in(node.body):
        return sp.Rational(repr(fine.value(part)))
    # The atom moves with the parts in g: the quantile is g(x₀), if one observation x₀ holds it. A comparison with
    # g(x₀) would be decided by rounding at x₀, so only kinks may use it.
    jumps = (
        j for e in graph.all_expressions(*calculation.outputs) for j in graph.operators_in(e, (op.Equal, *op.JUMPS))
    )
    if any(node in graph.nodes(jump) for jump in jumps) or any(p.node.scope != () for p in graph.parts_in(node.body)):
        return None
    held = node.given * slab(node.body - part, -width, width)
    rule = fine.rule([held])
    on_atom = rule.weights * rule.points.value(held) > 0
    point = {
        v: np.unique(np.broadcast_to(rule.points.value(v), on_atom.shape)[on_atom]) for v in variables_of(node.body)
    }
    if any(len(values) != 1 for values in point.values()):
        return None
    return node.body.xreplace({v: sp.Rational(repr(float(values[0]))) for v, values in point.items()})


def _without_constant_names(node: graph.Node) -> tuple[sp.Expr, ...]:
    """A name for what is now a plain number must not pass for an estimated part."""
    return (node.body,) if isinstance(node, graph.Map) and not node.inputs else node.outputs


def _with_a_stuck_quantile(calculation: Calculation) -> tuple[Formula, str] | None:
    """The formula with its innermost stuck quantile replaced by the atom, and that in words."""
    formula = calculation.formula
    for node in graph.closed_nodes(*calculation.outputs):
        if isinstance(node, graph.Quantile) and not node.by and (atom := _atom(calculation, node)) is not None:
            part = node.outputs[0]
            if node not in graph.nodes(*formula.outputs):
                formula = replace(formula, outputs=calculation.outputs)  # It is the quantile of one class.
            note = (
                f"{spelling.describe(part, dict(formula.names))} = {calculation.fine.value(part):.6g} lies inside an "
                "atom, so in large samples its estimate is exactly that atom. The formulas have the atom in its place."
            )
            formula = formula.substituted({part: atom})
            return replace(formula, outputs=graph.transform(formula.outputs, rebuild=_without_constant_names)), note
    return None


def _at_a_few_points(smaller: Calculation) -> Irregularity | None:
    """An assumption that fails at single places. An integral may smooth that out, so it decides nothing."""
    found = assess(smaller)
    if found is None or found.degenerate:
        return None
    lead = (
        "The formulas need their assumptions at every value of an index or a covariate, and at one there is this fault."
    )
    return Irregularity(UNDECIDED, f"{lead} {found.explanation} The whole may be regular all the same.", found.entry)


def _may_be_rounding(calculation: Calculation, found: Irregularity | None) -> bool:
    """Far out in a tail, rounding can make a variance infinite, or drown an influence function in its noise."""
    if calculation.law.design == "series":
        return False
    if found is None or found.degenerate:
        return any(cancellation.hides_a_heavy_term(calculation, one) for one in calculation.influence)
    return found.cause == "infinite-variance"


def assessed(formula: Formula, law: Law) -> Assessed:
    """Test the assumptions. A repaired derivation is used only if every assumption then holds."""
    calculation = Calculation(formula, law)
    if law.failure:
        return Assessed(calculation, Irregularity("non-stationary", law.failure))
    with np.errstate(all="ignore"):
        found = assess(calculation)
        if found is not None and found.cause == "infinite-variance":
            whole = Calculation(formula, law, split=False)
            if whole.influence != calculation.influence and assess(whole) is None:
                calculation, found = whole, None
        if _may_be_rounding(calculation, found):
            cut = Calculation(formula, cancellation.with_tails_cut(law))
            again, is_flat = assess(cut), found is not None and found.degenerate
            if again is None or (again.cause in (UNDECIDED, "zero-derivative") and not is_flat):
                calculation, found = cut, again
        if found is None and (smaller := indexed.within_reach(calculation)) is not None:
            return Assessed(calculation, _at_a_few_points(smaller))
        if found is not None and found.cause == "atom" and (stuck := _with_a_stuck_quantile(calculation)):
            rest, note = stuck
            # An entry that was nothing but stuck quantiles has no √n limit.
            if all(graph.parts_in(new) or not graph.parts_in(old) for old, new in zip(formula.outputs, rest.outputs)):
                inner = assessed(rest, law)
                if inner.irregularity is None:
                    return replace(inner, stuck=(note, *inner.stuck))
    return Assessed(calculation, found)
