"""Give an experiment the law's influence function, so that it can follow the remainder Tₙ − T − mean IF."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from theorycheck.exact.calculation import Calculation
from theorycheck.exact.long_paths import LongPaths
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.sampling.experiments import FormulaExperiment
from theorycheck.sampling.factoring import pair_terms


def with_influence(experiment: FormulaExperiment, calculation: Calculation) -> FormulaExperiment:
    """Add the law's influence function, in a form that the sampling route can evaluate at its draws."""
    fine = calculation.fine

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

    constants = {
        part: part for node in graph.nodes(*calculation.influence) if node.scope == () for part in node.outputs
    }
    influence = graph.transform(calculation.influence, constants, widen)
    projections = [node for node in graph.nodes(*influence) if node.scope is None]
    reference = None
    if projections:
        fast = all(pair_terms(node.body) is not None for node in projections)
        size = 2**15 if fast else 2**9
        reference = fine.sample(size) if isinstance(fine, LongPaths) else experiment.law.spread(size)
    return replace(
        experiment, influence=influence, constants={part: fine.value(part) for part in constants}, reference=reference
    )
