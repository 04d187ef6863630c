"""Give an experiment the law's influence function, so that it can follow the remainder Tₙ − T − mean IF."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from theorycheck.exact.long_paths import LongPaths
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.quadrature import indices
from theorycheck.quadrature.population import Population
from theorycheck.sampling.experiments import FormulaExperiment
from theorycheck.sampling.factoring import pair_terms
from theorycheck.sampling.far_places import Nodes
from theorycheck.symbolic.boundary import Evaluator


def with_influence(experiment: FormulaExperiment, fine: Evaluator, exact: Sequence[sp.Expr]) -> FormulaExperiment:
    """Add the law's influence function, in a form that the sampling route can evaluate at its draws."""

    def widen(node: Any) -> Sequence[sp.Expr]:
        if not isinstance(node, graph.Projection):
            return node.outputs
        # A finite reference sample cannot resolve δ, so it becomes a narrow box.
        widths = {d: 0.03 * fine.spread_near_zero(op.edge(d)) for d in graph.operators_in(node.body, (op.Dirac,))}
        boxes = {
            d: (op.Step(op.edge(d), sp.Float(w)) - op.Step(op.edge(d), sp.Float(-w))) / (2 * w)
            for d, w in widths.items()
        }
        return replace(node, body=node.body.xreplace(boxes)).outputs

    constants = {part: part for node in graph.closed_nodes(*exact) if node.scope == () for part in node.outputs}
    influence = graph.transform(exact, constants, widen)
    projections = [node for node in graph.nodes(*influence) if isinstance(node, graph.Projection)]
    reference = None
    if projections:
        fast = all(pair_terms(node.body) is not None for node in projections)
        size = 2**15 if fast else 2**9
        reference = fine.sample(size) if isinstance(fine, LongPaths) else experiment.law.spread(size)
    integrals = (
        node for node in graph.closed_nodes(*influence) if isinstance(node, graph.Integral) and node.scope is None
    )
    return replace(
        experiment,
        influence=influence,
        constants={part: fine.value(part) for part in constants},
        reference=reference,
        given_nodes={node: _nodes_under_law(fine, node) for node in integrals},
    )


def _nodes_under_law(fine: Population, node: graph.Integral) -> Nodes:
    """The midpoint rule in the normal score of a scan, which follows the law and crowds towards the ends."""
    span = indices.span_of_node(fine, node)
    ends = span.within(span.at(special.ndtr(np.linspace(-5.5, 5.5, 1201))), span.landmarks, span.outwards(1.1, 2))
    places = (ends[1:] + ends[:-1]) / 2
    known = indices.along(fine, [node.body], {node.index: places})
    # Beyond the law's range no observation changes a probability, and its sensitivity may be undefined.
    means = [part for part in known if isinstance(getattr(part, "node", None), graph.Expectation)]
    is_fixed = [np.isin(known[part], (0, 1)) & indices.is_probability(part.node) for part in means]
    kept = ~np.all(is_fixed, axis=0) if means else np.ones(len(places), dtype=bool)
    kept |= not kept.any()
    weights = np.diff(ends) * np.sign(fine.value(node.high) - fine.value(node.low))
    return Nodes(
        weights[None, kept], {name: x[None, kept] for name, x in known.items()}, span.is_far(places)[None, kept]
    )
