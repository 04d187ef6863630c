"""Formulas for a functional with parts that have a notation in counting processes, wherever these stand.

Each such part θ is replaced by a parameter, and the rest of the functional is simplified as any other. Then

    IF = Σ ∂T/∂θ·IF(θ) + the influence function of the rest.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import sympy as sp

from theorycheck.language import functionals, graph
from theorycheck.language import operators as op
from theorycheck.language.formula import Formula
from theorycheck.simplification import arrays, hazards
from theorycheck.simplification.facts import Facts
from theorycheck.simplification.forms import MOST_ENTRIES, Cell, Forms, cells_of, unsimplified
from theorycheck.simplification.hazards import Changes, OfHazards, Times, of_hazards
from theorycheck.simplification.marks import Essential, as_printed
from theorycheck.simplification.scores import OfScore, of_score
from theorycheck.simplification.signs import linear_in
from theorycheck.symbolic.budget import Beyond
from theorycheck.symbolic.derivatives import linearise

if TYPE_CHECKING:
    from theorycheck.laws import Law

Blocks = Mapping[graph.Node, OfHazards | OfScore]


def _is_never_negative(quantity: sp.Expr, law: Law) -> bool:
    """Whether the families in the law, and the way they are combined, keep the quantity at 0 or above."""
    draws = {line.variable: line for line in (*law.continuous, *law.discrete)}

    def signed(expr: sp.Expr) -> sp.Expr:
        if (line := draws.get(expr)) is not None:
            if line.unspecified or not line.continuous:
                return sp.Dummy() if line.name in ("any", "symmetric") else sp.Dummy(nonnegative=True)
            # It is location + scale·(a variable with this support), and the scale is positive.
            is_above = line.family.support[0] >= 0 and _is_never_negative(line.standardised[0], law)
            return sp.Dummy(nonnegative=True) if is_above else sp.Dummy()
        if op.is_condition(expr) and not expr.is_number or isinstance(expr, op.Magnitude | sp.exp):
            return sp.Dummy(nonnegative=True)
        if isinstance(expr, op.Smaller | op.Larger):
            combine = all if isinstance(expr, op.Smaller) else any
            return sp.Dummy(nonnegative=combine(signed(item).is_nonnegative for item in expr.args) or None)
        if expr.is_Add or expr.is_Mul or expr.is_Pow:
            return expr.func(*map(signed, expr.args))
        return expr if expr.is_number else sp.Dummy(positive=expr in law.positive or None)

    return bool(signed(law.written_out(quantity)).is_nonnegative)


def _times(facts: Facts, never_negative: Sequence[sp.Expr]) -> Times:
    """Without a law or an assumption, a time may have ties and may be negative, as its logarithm is."""
    law = facts.law if facts.law and facts.law.design in (None, "fixed") else None

    def has_ties(time: sp.Expr) -> bool:
        own = law and law.marginal(graph.leaves(time))
        if not own or not own.lines or own.parameters or own.unspecified or graph.symbols_of(sp.Symbol, time):
            return True
        from theorycheck.quadrature import population, ranks  # They bring in SciPy, which only a law needs.

        return bool(len(ranks.atoms(population.Population(own, 0), [time])))

    def start(time: sp.Expr) -> sp.Expr:
        bounds = filter(None, (linear_in(time, quantity) for quantity in never_negative))
        is_assumed = any(k > 0 and c >= 0 for k, c in bounds)
        return sp.S.Zero if is_assumed or (law and _is_never_negative(time, law)) else -sp.oo

    return Times(cache(has_ties), cache(start))


def _blocks(outputs: Sequence[sp.Expr], times: Times) -> Blocks:
    found: dict[graph.Node, OfHazards | OfScore] = {}
    for node in graph.closed_nodes(*outputs):
        for read in (of_score, of_hazards) if graph.has_pairs(*node.expressions()) else ():
            with contextlib.suppress(Beyond):
                found[node] = found.get(node) or read(node, times)
    return found


@dataclass(frozen=True)
class _Change:
    """How one entry of T moves: with the hazards, with the outputs of scores, and with everything else."""

    hazards: Changes
    scores: Mapping[graph.Part, sp.Expr]
    rest: sp.Expr


def _change(gradient: Mapping[graph.Part, sp.Expr], rest: sp.Expr, blocks: Blocks) -> _Change:
    changes: Changes = {}
    scores = {}
    for part, slope in ((part, slope) for part, slope in gradient.items() if slope != 0):
        block = blocks[part.node]
        if isinstance(block, OfScore):
            scores[part] = slope
            continue
        for key, g in block.changes.items():
            changes[key] = sp.factor_terms(changes.get(key, 0) + slope * g)
    return _Change({key: g for key, g in changes.items() if g != 0}, scores, rest)


def _covariance(first: _Change, second: _Change, blocks: Any, times: Times) -> sp.Expr | None:
    """None unless both move with hazards alone, or with one score alone."""
    scores = {part.node for part in (*first.scores, *second.scores)}
    if first.rest != 0 or second.rest != 0 or len(scores) > 1 or (scores and (first.hazards or second.hazards)):
        return None
    if not scores:
        return hazards.covariance(first.hazards, second.hazards, times)
    covariances = blocks[scores.pop()].covariances
    pairs = ((a, b) for a in first.scores for b in second.scores)
    return sp.Add(*(first.scores[a] * second.scores[b] * covariances[a.index, b.index] for a, b in pairs))


def _of_rest(rest: Formula, simplified: Callable[[Formula], Forms | None]) -> Forms:
    """Forms with one influence function for each entry."""
    if not (nodes := graph.nodes(*rest.outputs)) or all(isinstance(node, graph.Map) for node in nodes):
        return Forms(rest.outputs, (sp.S.Zero,) * len(rest.outputs), {})
    forms = simplified(rest)
    if forms is not None and len(forms.influences) == len(rest.outputs):
        return forms
    found = [linearise(output) for output in rest.outputs]
    return replace(unsimplified(rest.outputs, found), influences=tuple(one.influence for one in found))


def _without_maps(exprs: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
    return graph.transform(exprs, rebuild=lambda node: [node.body] if isinstance(node, graph.Map) else node.outputs)


def _assembled(
    changes: Sequence[_Change], blocks: Any, times: Times
) -> tuple[tuple[sp.Expr, ...], dict[Cell | None, Any]]:
    """The influence functions and their covariances."""
    influences = tuple(
        hazards.influence(one.hazards, times)
        + sp.Add(*(slope * blocks[part.node].influences[part.index] for part, slope in one.scores.items()))
        + one.rest
        for one in changes
    )
    essentials = tuple(Essential(one) if graph.is_random(one) else one for one in influences)
    if len(changes) > MOST_ENTRIES:
        return essentials, {None: arrays.covariance(arrays.vector(essentials))}
    cells = {(i, j): _covariance(changes[i], changes[j], blocks, times) for i, j in cells_of(len(changes))}
    if None not in cells.values():
        return influences, dict(cells.items())
    return essentials, {(i, j): functionals.expectation(essentials[i] * essentials[j]) for i, j in cells}


def in_counting_processes(
    formula: Formula, facts: Facts, simplified: Callable[[Formula], Forms | None]
) -> Forms | None:
    """None if no part has such a notation. `simplified` gives the forms of what is left."""
    if facts.on_data or not any(hazards.risk_set(node.outputs[0]) for node in graph.nodes(*formula.outputs)):
        return None
    times = _times(facts, formula.never_negative)
    blocks = _blocks(formula.outputs, times)
    parameters = {part: sp.Symbol(f"part#{part.name}") for node in blocks for part in node.outputs}
    rest = formula.substituted(parameters)
    rest = replace(rest, outputs=_without_maps(rest.outputs))
    used = set(graph.symbols_of(sp.Symbol, *rest.outputs))
    blocks = {node: block for node, block in blocks.items() if used & {parameters[part] for part in node.outputs}}
    if not blocks:
        return None
    values = {parameters[p]: value for node, block in blocks.items() for p, value in zip(node.outputs, block.values)}
    scores = {node: block for node, block in blocks.items() if isinstance(block, OfScore)}
    uncentred = {old: new for node, score in scores.items() for old, new in zip(node.outputs, score.plain.outputs)}
    outputs = graph.transform(formula.outputs, uncentred)
    equations = {root: equation for block in blocks.values() for root, equation in block.equations.items()}
    common = Forms((), (), {}, outputs, tuple(map(linearise, outputs)), equations=equations, has_sources=False)
    # The steps and the assumptions speak of these parts by the same names.
    shown = {part: values[parameters[part]] for node in blocks for part in node.outputs}
    shown |= {new: shown[old] for old, new in uncentred.items()}
    common = replace(common, rename=lambda expr: graph.transform([expr], shown)[0])
    for node, score in scores.items():
        if score.whole and formula.outputs == node.outputs:
            value, influence, variance = score.whole
            return replace(common, values=(value,), influences=(influence,), variances={None: variance})
    forms = _of_rest(rest, simplified).mapped(lambda expr: graph.transform([expr], values)[0])
    changes = []
    for output, own in zip(rest.outputs, forms.influences):
        gradient = linearise(output, inputs=frozenset(values)).gradient
        slopes = {p: as_printed(forms.simple(gradient[parameters[p]])) for node in blocks for p in node.outputs}
        changes.append(_change(slopes, own, blocks))
    influences, variances = _assembled(changes, blocks, times)
    return replace(
        common,
        values=forms.values,
        influences=influences,
        variances=variances,
        equations={**forms.equations, **equations},
        words=forms.words,
        untied=forms.untied,
    )
