"""The points of a curve under a law. They are evenly spaced only where that follows the law well enough."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import sympy as sp

from theorycheck.exact.problem import Problem
from theorycheck.exact.processes import Process
from theorycheck.language import arithmetic, graph
from theorycheck.language.curves import Grid
from theorycheck.laws import Draw, Law
from theorycheck.quadrature import indices
from theorycheck.quadrature.classes import specialise
from theorycheck.solvers import marks, spans
from theorycheck.symbolic.boundary import Evaluator

# A grid is too coarse for a band if one step holds more than this share of a scan, and twice its due.
_WIDEST_STEP = 0.13
# A band stops this share of a scan short of an end at which the curve is undefined.
_OPEN_END = 0.002


@np.errstate(all="ignore")
def placed(problem: Problem) -> Grid:
    """The grid, with its points moved to where the law is if even ones would miss it.

    Where the law is left open, the points go where most trial laws have mass.
    """
    grid, curve = problem.grid, problem.formula.outputs[0]
    assert grid is not None
    if not grid.may_move:
        return grid
    if problem.law is None or problem.is_general:
        law = Law(tuple(Draw(v, "normal", (sp.S.Half, sp.S.One)) for v in problem.formula.variables))
        (curve,) = graph.transform([curve], dict.fromkeys(problem.free, sp.S.One))
        if any(getattr(node, "by", ()) or getattr(node, "given", 1) != 1 for node in graph.nodes(curve)):
            # Classes need a discrete law, but the marks that hold no part do not depend on them.
            found = [m for m in marks.marks_of(grid.open(curve), grid.index) if not graph.parts_in(*m.gaps)]
        else:
            found = list(marks.marks_of(grid.open(curve), grid.index))
    else:
        law = problem.fixed().law  # type: ignore[assignment]
        if law.failure:
            return grid
        found = list(marks.marks_of(specialise([grid.open(curve)], law)[0], grid.index))
    assert grid.ends is not None
    population = Evaluator(law, 0)
    witnesses = {mark: indices.witnesses(population, mark, grid.index, grid.ends, with_tails=False) for mark in found}
    return spans.placed(grid, witnesses)


def is_coarse(process: Process) -> bool:
    """Whether much may happen between two points of the grid, or beyond its ends."""
    assert process.span is not None
    steps = np.diff(process.span.share_of(process.grid), prepend=0, append=1)
    return bool(
        np.isinf(process.span.high - process.span.low) or steps.max() > max(_WIDEST_STEP, 2 / (len(process.grid) - 1))
    )


def following(process: Process, grid: Grid, count: int) -> tuple[Process, Grid]:
    """The process on so many points of the same range, between which it changes about equally."""
    span = process.span
    assert span is not None and grid.ends is not None
    ends = []
    for k, end, share in zip((0, -1), grid.ends, (_OPEN_END, 1 - _OPEN_END)):
        if end == grid.values[k]:
            ends.append(grid.points[k])
        elif np.isinf(end):
            ends.append(sp.Rational(span.ends[k]))
        else:
            near = min(grid.values[k], float(span.at(np.array(share))), key=lambda x: abs(x - end))
            ends.append(spans.short_decimals(np.sort([near, end]))[1 + k])
    places = process.spread_out(count, *map(arithmetic.constant, ends))
    dense = replace(grid, points=(ends[0], *spans.short_decimals(places)[1:-1], ends[1]))
    return process.on(dense.values), dense
