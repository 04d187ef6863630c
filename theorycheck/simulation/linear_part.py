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
from theorycheck.quadrature.indices import along
from theorycheck.quadrature.population import Population
from theorycheck.sampling.along import Nodes
from theorycheck.sampling.experiments import FormulaExperiment
from theorycheck.sampling.factoring import pair_terms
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
    """The midpoint rule in the index's normal score, which crowds towards the ends."""
    scores, low, high = np.linspace(-5.5, 5.5, 1201), fine.value(node.low), fine.value(node.high)
    ends = low + (high - low) * special.ndtr(scores)
    known = along(fine, [node.body], {node.index: (ends[1:] + ends[:-1]) / 2})
    return Nodes(np.diff(ends)[None], {name: column[None] for name, column in known.items()})
