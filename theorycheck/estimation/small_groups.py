"""Classes, conditions and dummies that hold one row.

Such a row is fitted exactly. Its residual is 0, so its variance is missing from both standard errors.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import sympy as sp

from theorycheck.estimation.binding import Sample
from theorycheck.language import graph, spelling
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.sampling.batch import Batch

# A share needs no spread within its class, so rare classes bias it only when they hold this much of the sample.
_RARE_SHARE = 0.05
# Among fewer rows than this, one that differs from the others is no peculiarity.
_FEWEST_ROWS = 4
# A row whose leverage is 1 up to rounding has a coefficient to itself.
_FULL_LEVERAGE = 1 - 1e-9
_UNSEEN = "One row shows no variation, so the standard errors and the interval are unreliable."


def _members(given: sp.Expr) -> list[sp.Expr]:
    """What a condition asks of the observation and, if it is about pairs, of the copy."""
    factors = sp.Mul.make_args(given)
    first = sp.Mul(*(factor for factor in factors if not graph.has_copy(factor)))
    second = sp.Mul(*(graph.swap(factor) for factor in factors if not graph.has_observation(factor)))
    return [first, second] if graph.has_copy(given) else [first]


def rows_by_class(batch: Batch, given: sp.Expr, key: graph.Key) -> Array:
    """How many rows of each class satisfy a condition. For pairs, the count of the rarer member."""
    return np.min([batch.sums(batch.dense(member), key)[0] for member in _members(given)], axis=0)


def _dummies(expr: sp.Expr) -> Iterator[tuple[sp.Expr, bool]]:
    """The variables, conditions and products of them in expr, inner ones first.

    With each goes whether it merely switches a term on, in which case it may well be false in a single row.
    """
    plain = not graph.has_copy(expr) and not any(isinstance(leaf, graph.Unknown) for leaf in graph.leaves(expr))
    if isinstance(expr, graph.Variable) or (plain and op.is_condition(expr)):
        yield expr, False
    elif expr.is_Mul:
        simple = []
        for factor in expr.args:
            inner = list(_dummies(factor))
            is_simple = inner == [(factor, False)]
            simple += [factor] if is_simple else []
            yield from [(factor, op.is_condition(factor))] if is_simple else inner
        if len(simple) > 1:
            yield sp.Mul(*simple), True
    elif not op.is_condition(expr):
        for argument in expr.args:
            yield from _dummies(argument)


def _sets_one_row_apart(batch: Batch, dummy: sp.Expr, switch: bool, given: sp.Expr, key: graph.Key) -> bool:
    values, inside = batch.dense(dummy)[0], batch.dense(given)[0] > 0
    low, high = values.min(where=inside, initial=np.inf), values.max(where=inside, initial=-np.inf)
    if not low < high or ((values != low) & (values != high) & inside).any():
        return False
    counts = [batch.sums(1.0 * (inside & (values == level))[None], key)[0] for level in (low, high)]
    alone = [count == 1 for count, level in zip(counts, (low, high)) if level or not switch]
    return bool((np.any(alone, axis=0) & (counts[0] + counts[1] >= _FEWEST_ROWS)).any())


def _regressors(node: graph.Node) -> tuple[list[sp.Expr], sp.Expr, graph.Key] | None:
    """The design and the rows of a least-squares fit, or of equations in one linear predictor."""
    if isinstance(node, graph.MatrixMap) and node.kind == "inv" and (found := spelling.covariance_of(node.entries)):
        return [graph.ONE, *found[0]], found[1].given, found[1].by
    if isinstance(node, graph.Root) and node.size > 1:
        unknowns = set(node.unknowns)
        for total in graph.operators_in(node.equations[0], (sp.Add,)):
            slopes = [total.diff(unknown) for unknown in node.unknowns] if unknowns <= graph.leaves(total) else [0]
            if 0 not in slopes and not graph.leaves(sp.Tuple(*slopes)) & unknowns:
                return slopes, node.given, node.by
    return None


def _has_full_leverage(batch: Batch, regressors: list[sp.Expr], given: sp.Expr, key: graph.Key) -> bool:
    """Dummies for all classes but one leave that one without a column, so only hᵢ = Dᵢ(DᵀD)⁻¹Dᵢᵀ = 1 shows it."""
    if graph.has_copy(given, *regressors):
        return False
    whole, (codes, count) = np.column_stack([batch.dense(item)[0] for item in regressors]), batch.codes(key)
    for k in range(count):
        design = whole[(batch.dense(given) * (codes == k))[0] > 0]
        enough = len(design) > design.shape[1] and np.isfinite(design).all()
        # In a table of counts, a row that stands for several is not alone.
        single = batch.weights[0, (batch.dense(given) * (codes == k))[0] > 0] == 1
        if enough and (np.linalg.qr(design)[0] ** 2).sum(axis=1).max(initial=0, where=single) > _FULL_LEVERAGE:
            return True
    return False


def _classes_of_one(node: graph.Node, batch: Batch, show: Callable[[sp.Expr], str]) -> Iterator[str]:
    given, key = getattr(node, "given", graph.ONE), getattr(node, "by", ())
    for member in _members(given):
        if member == 1 and not key:
            continue
        counts = batch.sums(batch.dense(member), key)[0]
        single, classes = int((counts == 1).sum()), int((counts > 0).sum())
        if not single or (isinstance(node, graph.Share) and single < _RARE_SHARE * batch.n):
            continue
        if not key:
            yield f"The condition {show(member)} holds in only one row. {_UNSEEN} Widen the condition."
            continue
        columns, among = ", ".join(map(show, key)), "" if member == 1 else f" with {show(member)}"
        remedy = (
            "Each distinct value is a class, so cut a continuous column into a few classes, or fit a regression."
            if 2 * single > classes
            else "Merge the small classes, or leave them out."
        )
        yield (
            f"{single} of the {classes} classes of {columns} {'holds' if single == 1 else 'hold'} only one row{among}. "
            f"One row shows no variation, so the estimate may be biased and its standard errors too small. {remedy}"
        )


def _speller(sample: Sample) -> Callable[[sp.Expr], str]:
    """Spells an expression of the sample's graph as its author did, with text labels in place of their codes."""
    names, written = dict(sample.formula.names), sample.formula.outputs
    typed, coded = (
        set(graph.operators_in(sp.Tuple(*graph.all_expressions(*outputs)), (op.Equal,)))
        for outputs in (written, sample.outputs)
    )
    labels = {}
    for column in {test.args[0] for test in typed if isinstance(test.args[1], graph.Label)}:
        words, codes = ([test for test in tests if test.args[0] == column] for tests in (typed, coded))
        for test in codes:
            label = words[0].args[1] if len(words) == 1 else graph.Label("…")
            labels[test] = op.Equal(column, label)
    return lambda expr: names.get(expr) or spelling.describe(expr.xreplace(labels), names)


def groups_of_one(sample: Sample, batch: Batch) -> list[str]:
    nodes, show = graph.closed_nodes(*sample.outputs), _speller(sample)
    found = [message for node in nodes for message in _classes_of_one(node, batch, show)]
    conditions = {member for node in nodes for member in _members(getattr(node, "given", graph.ONE))}
    seen = set()
    for node in nodes:
        if not isinstance(node, graph.Expectation | graph.Root) or graph.has_copy(node.given):
            continue
        bodies = node.equations if isinstance(node, graph.Root) else (node.body,)
        # One event in one class of many is no fault. A regressor that sets one row of a class apart is.
        key = node.by if isinstance(node, graph.Root) or node.inputs else ()
        for dummy, switch in (item for body in bodies for item in _dummies(body)):
            if (case := (dummy, switch, node.given, key)) in seen:
                continue
            seen.add(case)
            if not (found and dummy in conditions) and _sets_one_row_apart(batch, *case):
                among = "" if node.given == 1 else f" with {show(node.given)}"
                found.append(
                    f"{show(dummy)} sets only one row apart from the others{among}. {_UNSEEN} "
                    "Merge it with another class, or leave it out."
                )
    if not found and any(_has_full_leverage(batch, *fit) for fit in map(_regressors, nodes) if fit):
        found.append(
            "The regressors fit one row exactly whatever its outcome, as when the class that has no dummy holds only "
            f"one row, or one value is extreme. {_UNSEEN} Merge that class with another, or leave the row out."
        )
    return found
