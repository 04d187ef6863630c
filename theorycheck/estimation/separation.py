"""Separation: a regression whose equations are solved only as its coefficients run away to infinity.

Let row i enter the equations through a linear predictor ηᵢ = Dᵢ·θ. Put sᵢ = +1 if its terms vanish only as ηᵢ → +∞,
as for y = 1 in a logistic fit; −1 if only as ηᵢ → −∞; and 0 otherwise. The data are separated if some direction v has

    sᵢ·Dᵢ·v ≥ 0 for all i,    Dᵢ·v = 0 where sᵢ = 0,    Σ sᵢ·Dᵢ·v > 0,

and completely so if every sᵢ·Dᵢ·v is positive. Both are linear programmes.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from theorycheck.language import arithmetic, graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.sampling.batch import Batch

# The functions from which links that level off are made.
_LINKS = (sp.exp, sp.tanh, op.Expit, op.NormalCdf)
# The predictor is followed this far each way. Beyond 36, expit is 1 in floating point.
_FURTHEST = 30
# Terms that have shrunk to this share of their size have vanished. A probit's are still defined at that point.
_VANISHED = 1e-5


def predictors(root: graph.Root) -> Iterator[tuple[dict[sp.Symbol, sp.Expr], list[sp.Expr]]]:
    """For each linear predictor inside a link: each unknown's regressor, and the equations in those unknowns alone."""
    unknowns, seen = set(root.unknowns), []
    for link in graph.operators_in(sp.Tuple(*root.equations), _LINKS):
        design = {u: link.args[0].diff(u) for u in root.unknowns if u in graph.leaves(link)}
        own = [e for e in root.equations if set() < graph.leaves(e) & unknowns <= design.keys()]
        linear = not any(graph.leaves(regressor) & unknowns for regressor in design.values())
        if design and linear and len(own) == len(design) and design.keys() not in seen:
            seen.append(design.keys())
            yield design, own


def _sides(equations: Sequence[sp.Expr], unknowns: list[sp.Symbol], design: Array, data: dict[sp.Expr, Array]) -> Array:
    """sᵢ for each row, found by giving every row the coefficients that move its own predictor to ±1, ±2, …."""
    unit = design / (design**2).sum(axis=1, keepdims=True)

    def terms(predictor: int) -> Array:
        values = {**data, **dict(zip(unknowns, predictor * unit.T))}
        return np.column_stack([np.broadcast_to(arithmetic.at(e, values), len(design)) for e in equations])

    middle, vanishes, crosses = terms(0), [], np.zeros(len(design), dtype=bool)
    for side in (1, -1):
        last = np.ones(len(design))
        for predictor in range(1, _FURTHEST + 1):
            ratio = (terms(side * predictor) * middle).sum(axis=1) / (middle**2).sum(axis=1)
            last = np.where(np.isfinite(ratio), ratio, last)
            crosses |= last < 0
        vanishes.append(last < _VANISHED)
    return np.where(crosses, 0, 1 * vanishes[0] - 1 * vanishes[1])


def _separates(design: Array, sides: Array, completely: bool = False) -> bool:
    from scipy.optimize import linprog

    signed, anchored = (sides[:, None] * design)[sides != 0], design[sides == 0]
    if not signed.size or (completely and anchored.size):
        return False
    # v may be rescaled at will, so "positive" can be written as "at least 1".
    bounds = np.append(np.full(len(signed), -1.0 * completely), -1.0)
    found = linprog(
        np.zeros(design.shape[1]), -np.vstack([signed, signed.mean(axis=0)]), bounds,
        anchored, np.zeros(len(anchored)), bounds=(None, None),
    )  # fmt: skip
    return bool(found.status == 0)


def _explained(regressors: list[sp.Expr], design: Array, sides: Array) -> str | None:
    varies = np.ptp(design, axis=0) > 0
    if not varies.all():
        # With an intercept, centring changes no answer and keeps the programme well conditioned.
        design = design - varies * design.mean(axis=0) * design[:, ~varies].any()
    distinct = np.unique(np.column_stack([sides, design / np.maximum(abs(design).max(axis=0), 1e-300)]), axis=0)
    sides, design = distinct[:, 0], distinct[:, 1:]
    if not _separates(design, sides):
        return None
    complete, needed = _separates(design, sides, completely=True), np.ones(len(regressors), dtype=bool)
    for k in np.flatnonzero(varies)[::-1]:
        needed[k] = False
        needed[k] = not _separates(design[:, needed], sides, complete)
    culprits = [regressor for regressor, keep in zip(regressors, needed & varies) if keep]
    names = [variable.name for variable in graph.symbols_of(graph.Variable, *culprits)]
    if not names:
        return (
            "The regression has no finite estimate because of separation: the outcome is at the same end of its range "
            "in every row. Check how it is coded, and which rows are selected."
        )
    who = names[0] if len(names) == 1 else f"a combination of {', '.join(names[:-1])} and {names[-1]}"
    kind, where = ("complete", "every row") if complete else ("quasi-complete", "some rows")
    return (
        f"The regression has no finite estimate because of {kind} separation: {who} predicts the outcome perfectly in "
        f"{where}, so a coefficient runs away to infinity. Leave out {' or '.join(names)}, merge rare classes, or add "
        "a penalty to the equations."
    )


def _may_have_run_away(root: graph.Root, equations: list[sp.Expr], batch: Batch, rows: Array, design: Array) -> bool:
    """A root that was found is real if the rows whose terms have not vanished there determine it."""
    solved = [root.solved[root.equations.index(equation)] for equation in equations]
    size = np.sum([abs(batch.dense(equation)[0, rows]) for equation in solved], axis=0)
    alive = size > _VANISHED * min(np.max(size), 1.0) + _VANISHED**2
    if alive.all():
        return False
    units = np.maximum(abs(design).max(axis=0), 1e-300)
    return not alive.any() or np.linalg.matrix_rank(design[alive] / units) < design.shape[1]


def separation_in(root: graph.Root, batch: Batch) -> str | None:
    """What to tell the user, if the sample, or one of its classes, is separated."""
    if graph.has_copy(*root.equations, root.given):
        return None
    for regressors, equations in predictors(root):
        whole = np.column_stack([batch.dense(regressor)[0] for regressor in regressors.values()])
        leaves = graph.leaves(sp.Tuple(*equations)) - regressors.keys()
        data = {leaf: batch.dense(leaf)[0] for leaf in leaves}
        codes, count = batch.codes(root.by)
        for k in range(count):
            rows = np.flatnonzero((batch.dense(root.given) * (codes == k))[0] * whole.any(axis=1) > 0)
            design = whole[rows]
            if rows.size and np.isfinite(design).all() and _may_have_run_away(root, equations, batch, rows, design):
                sides = _sides(equations, list(regressors), design, {leaf: data[leaf][rows] for leaf in leaves})
                if message := _explained(list(regressors.values()), design, sides):
                    return message
    return None
