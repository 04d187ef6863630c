"""Simplify a derivation: rewrite the functional, differentiate it, reduce the result, and choose its form."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import functionals, graph
from theorycheck.language import operators as op
from theorycheck.language.formula import Formula
from theorycheck.simplification import arrays, matrix_forms, sums, variances
from theorycheck.simplification.arrays import Call, call, vector
from theorycheck.simplification.choice import Flat, shortest
from theorycheck.simplification.designs import under_design, under_weights
from theorycheck.simplification.facts import Facts, known_positive
from theorycheck.simplification.forms import MOST_ENTRIES, Forms, unsimplified, with_repeats_named
from theorycheck.simplification.marks import (
    Essential,
    Mark,
    Value,
    as_printed,
    named,
)
from theorycheck.simplification.normal_form import MOST_TERMS
from theorycheck.simplification.parts import Algebra
from theorycheck.simplification.rewriting import rewritten
from theorycheck.simplification.signs import with_assumed_signs
from theorycheck.simplification.sums import ONE, compact
from theorycheck.simplification.survival import in_counting_processes
from theorycheck.symbolic.budget import Beyond
from theorycheck.symbolic.derivatives import Linearisation, linearise

if TYPE_CHECKING:
    from theorycheck.laws import Law

# No other way is tried once the formulas are shorter than this.
_SHORT_ENOUGH = 70
# Beyond this length, the user's own terms would not make them short either.
_HOPELESS = 900


def _influence(
    algebra: Algebra, found: Linearisation, sandwiches: Mapping[Any, matrix_forms.Sandwich]
) -> tuple[sp.Expr, dict[sp.Expr, sp.Expr]]:
    """The flat influence function, and the groups within which its terms are centred, each with its terms."""
    pieces = [(step.node, algebra.expand(step.term)) for step in found.steps]
    for node, weights in found.held.items():
        if node in sandwiches and any(algebra.expand(weight) != 0 for weight in weights):
            gradient = matrix_forms.gradient(sandwiches[node], weights, algebra)
            pieces.append((node, algebra.expand(sandwiches[node].influence(gradient))))
        elif node not in sandwiches:
            entries = (w * matrix_forms.change_of_entry(part) for w, part in zip(weights, node.outputs) if w != 0)
            pieces.append((node, algebra.expand(sp.Add(*entries))))
    groups: dict[sp.Expr, sp.Expr] = {}
    for node, flat in (piece for piece in pieces if piece[1] != 0):
        first, second = graph.independent_factor(algebra.expand(getattr(node, "given", ONE)), graph.has_copy)
        pairs = graph.has_copy(*node.expressions())
        separable = not isinstance(node, graph.Projection) and not graph.has_observation(second)
        for k, group in enumerate([ONE] if not separable else [first, graph.swap(second)] if pairs else [first]):
            groups[group] = groups.get(group, 0) + (0 if k else flat)
    return sums.cancelled(sp.Add(*(flat for _, flat in pieces))), groups


def _by_source(algebra: Algebra, value: sp.Expr, groups: Mapping[sp.Expr, sp.Expr]) -> Forms:
    """Groups that share a fit to all rows: each group's centred terms, and then what the fit adds."""
    pieces: dict[sp.Expr, sp.Expr] = {}
    for group, flat in groups.items():
        for given, own in variances.in_groups(algebra, sums.cancelled(flat), [group]).items():
            pieces[given] = pieces.get(given, 0) + variances.written(algebra, own, given)
    whole = Essential(variances.over_groups(pieces))
    return Forms((compact(value),), (whole,), {(0, 0): functionals.expectation(whole * whole)})


def _of_root(
    outputs: Sequence[sp.Expr], found: Sequence[Linearisation], sandwich: matrix_forms.Sandwich, facts: Facts
) -> Forms | None:
    """The sandwich, if T is the root, one of its entries, or a smooth function of it alone."""
    node = sandwich.node
    algebra = Algebra(node.outputs if facts.draws else (), facts)
    if tuple(outputs) == node.outputs:
        return Forms(
            (arrays.whole(node),), (sandwich.influence(),), {None: matrix_forms.variance_of_root(sandwich, algebra)}
        )
    if len(outputs) > 1 or {part.node for part in graph.parts_in(outputs[0])} != {node}:
        return None

    def entry(expr: sp.Expr, *at: int) -> sp.Expr:
        scalar, array = graph.independent_factor(
            expr, lambda factor: isinstance(factor, Call) and factor.name in ("@", "inv")
        )
        return scalar * call("entry", array, *at)

    if outputs[0] in node.outputs:
        j = outputs[0].index
        variance = entry(matrix_forms.variance_of_root(sandwich, algebra), j, j)
        return Forms(tuple(outputs), (entry(sandwich.influence(), j),), {(0, 0): variance})
    gradient = named(vector(found[0].held[node]), "a")
    return Forms(
        tuple(outputs),
        (sandwich.influence(gradient),),
        {(0, 0): matrix_forms.variance_of_root(sandwich, algebra, gradient)},
    )


def _user_names(formula: Formula) -> dict[sp.Expr, str]:
    own = {expr: word for expr, word in formula.names.items() if word.split("[")[0] in formula.definitions}
    inlined = graph.transform(own, rebuild=lambda node: [node.body] if isinstance(node, graph.Map) else node.outputs)
    return dict(zip(inlined, own.values()))


def _simplified(formula: Formula, outputs: tuple[sp.Expr, ...], facts: Facts, as_written: bool) -> Forms:
    if (matrix := matrix_forms.of_whole_matrix(outputs)) is not None:
        return Forms(matrix[:1], matrix[1:2], {None: matrix[2]}, outputs)
    nodes, given_names = graph.nodes(*outputs), _user_names(formula)
    sandwiches = {node: matrix_forms.sandwich(node) for node in nodes if matrix_forms.is_plain_root(node)}
    in_matrices = frozenset([*sandwiches, *filter(matrix_forms.is_of_covariance, nodes)])
    found = tuple(linearise(output, known=in_matrices, split=not as_written) for output in outputs)
    equations = {node: one.psi for node, one in sandwiches.items()}
    for one in sandwiches.values():
        if (forms := _of_root(outputs, found, one, facts)) is not None:
            return replace(forms, outputs=outputs, equations=equations)

    algebra = Algebra(
        outputs, facts, [pair for one in sandwiches.values() for pair in one.kept], tuple(sandwiches), as_written
    )
    pieces = [_influence(algebra, one, sandwiches) for one in found]
    if sum(len(sums.terms(flat)) for flat, _ in pieces) > MOST_TERMS * (1 + (len(outputs) > MOST_ENTRIES)):
        raise Beyond
    groups = list(dict.fromkeys(group for _, own in pieces for group in own)) if len(outputs) <= MOST_ENTRIES else []
    influences = tuple(variances.in_groups(algebra, flat, groups) for flat, _ in pieces)
    if any(ONE in one for one in influences):
        influences = tuple({ONE: flat} for flat, _ in pieces)
    flat = Flat(tuple(map(algebra.expand, outputs)), influences)

    words = {algebra.tidy(expr): word for expr, word in given_names.items() if set(graph.nodes(expr)) <= set(nodes)}
    names = [named(e, w) for e, w in words.items() if not graph.is_random(e) and len(graph.parts_in(e)) > 1]
    (value, *others) = flat.values
    if not others and graph.parts_in(value) and not value.is_Atom and not isinstance(value, Mark):
        names.append(Value(compact(value)))
    words |= {level: words[level.body] for level in algebra.levels if level.body in words}
    forms = shortest(algebra, flat, names)
    if not others and ONE in influences[0] and len(set(groups) - {ONE}) > 1 and not graph.has_pairs(*outputs):
        with contextlib.suppress(Beyond):
            forms = min(_by_source(algebra, value, pieces[0][1]), forms, key=lambda option: option.length)
    for node in nodes:
        new = getattr(algebra.expand(node.outputs[0]), "node", None) if isinstance(node, graph.Root) else None
        if isinstance(new, graph.Root) and new.size == 1:
            equations[new] = algebra.tidy(node.solved[0])
    return replace(forms, outputs=outputs, linearisations=found, algebra=algebra, equations=equations, words=words)


@lru_cache(maxsize=128)
def _attempt(formula: Formula, names: Any, facts: Facts) -> Forms | None:
    """`names` tells the cache apart: formulas that differ only in their names are equal."""
    options: dict[float, Forms] = {}
    # One regressor reads best in moments if only the slope is wanted.
    for outputs in dict.fromkeys(rewritten(formula.outputs, order) for order in (2, 1)):
        for as_written in (False, True):
            # What is kept as written is beyond the reach of a law's independence and symmetry.
            is_settled = any(score < _SHORT_ENOUGH for score in options) or (as_written and options and facts.draws)
            is_settled = is_settled or (as_written and any(score > _HOPELESS for score in options))
            if not is_settled:
                with contextlib.suppress(Beyond):
                    own = replace(facts, ordered={}, untied={})
                    found = with_repeats_named(_simplified(formula, outputs, own, as_written))
                    found = replace(found, untied=tuple(own.untied)).mapped(as_printed)
                    # Moments and centred variables say more than the user's own terms under a new name.
                    options[found.length * (1.15 if as_written else 1)] = found
    return options[min(options)] if options else None


def simplify(formula: Formula, facts: Facts | None = None, design: Law | None = None) -> Forms | None:
    """The shortest forms found, or None if the budget ran out first. V follows the design of the law `design`."""
    if formula.weights is not None:
        # Weights change what is independent and symmetric, but not what has ties.
        if formula.unweighted is None:
            return None
        plain, facts = formula.unweighted, replace(facts, structural=False) if facts else Facts()
        found = _of_independent_rows(plain, facts)
        return found and under_weights(found, formula, design)
    facts = facts or Facts()
    found = _of_independent_rows(formula, facts)
    return found and under_design(found, design)


def _of_independent_rows(formula: Formula, facts: Facts) -> Forms | None:
    """A supremum is simplified as its body, at a parameter that stands for the maximiser."""
    if facts.on_data:
        # What is assumed of a functional under the law need not hold in a sample.
        formula = replace(formula, required=tuple(gap for gap in formula.required if not graph.parts_in(gap)))
    else:
        formula = with_assumed_signs(formula)
    suprema = [node for node in graph.closed_nodes(*formula.outputs) if isinstance(node, graph.Supremum)]
    places = {sp.Symbol(f"place#{k}"): node.outputs[1] for k, node in enumerate(suprema)}
    bodies = {node.outputs[0]: graph.at(node.body, {node.index: place}) for node, place in zip(suprema, places)}
    plain = formula.substituted(bodies) if suprema else formula
    general = partial(_in_general_notation, facts=facts)
    found = in_counting_processes(plain, facts, general) or general(plain)
    if found is None or not suprema:
        return found
    shown = {place: _maximiser(part.node, place, formula, facts) for place, part in places.items()}
    found = found.mapped(lambda expr: graph.transform([expr], shown)[0])
    renamed = {places[place]: part for place, part in shown.items()}
    return replace(
        found,
        outputs=formula.outputs,
        linearisations=tuple(map(linearise, formula.outputs)),
        algebra=None,
        rename=lambda expr: graph.transform([expr], renamed)[0],
        has_sources=False,
    )


def _maximiser(node: graph.Supremum, place: sp.Symbol, formula: Formula, facts: Facts) -> sp.Expr:
    """The place of the supremum, with its body in the notation of counting processes if it has one."""
    body = replace(formula, outputs=(graph.at(node.body, {node.index: place}),), names={})
    if (forms := in_counting_processes(body, facts, lambda rest: None)) is None:
        return node.outputs[1]
    return replace(node, body=graph.transform(forms.values, {place: node.index})[0]).outputs[1]


def _in_general_notation(formula: Formula, facts: Facts) -> Forms | None:
    held = sp.Tuple(*graph.all_expressions(*formula.outputs))
    if any(node.free for node in graph.nodes(*formula.outputs)) or graph.operators_in(held, (op.LogRatio,)):
        return None
    facts = replace(facts, positive=known_positive(formula.outputs, formula.required))
    return _attempt(formula, tuple(formula.names.items()), facts)


def general_forms(formula: Formula, design: Law | None = None) -> Forms:
    """The formulas that hold under any law with this design: simplified, unless the budget runs out."""
    found = simplify(formula, None, design) or under_design(
        unsimplified(formula.outputs, [linearise(output) for output in formula.outputs]), design
    )
    if any(influence.has(sp.nan, sp.zoo) for influence in found.influences):
        raise InputError(
            "No general influence function can be given, because an equation has no slope, as that of a quantile of "
            "class means or of a regression function has none. Give a law in which the classes are discrete."
        )
    return found
