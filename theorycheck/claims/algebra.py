"""The right formula in each form that we have, and the attempt to prove that a claim equals one of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from theorycheck.claims import general_laws, kernels
from theorycheck.claims.question import Question
from theorycheck.exact.printed import facts_of
from theorycheck.exact.problem import Problem
from theorycheck.language import graph, lags
from theorycheck.language import operators as op
from theorycheck.language.formula import Formula
from theorycheck.laws import Draw, Law
from theorycheck.proof.proving import Premises, Proof, prove
from theorycheck.simplification.arrays import explicit
from theorycheck.simplification.simplifying import simplify
from theorycheck.symbolic import forms
from theorycheck.symbolic.derivatives import linearise

Cells = Sequence[tuple[int, int]]
_SWITCHES = (op.Equal, *op.JUMPS, *op.KINKS)
# The determinant of a longer law has too many terms.
_MOST_LINES = 6


def _covariance(first: sp.Expr, second: sp.Expr, law: Law | None) -> sp.Expr | None:
    """The limit of n·Cov of the means of two influence functions. None for clusters that vary in size."""
    if law is None or law.design is None or 0 in (first, second):
        return forms.covariance(first, second)
    if law.design == "series":
        return graph.Expectation(op.LongRun(first, second)).outputs[0]
    # Fixed classes take away the variance between them. Clusters of m rows count it m times.
    multiple = -1 if law.design == "fixed" else law.group.arguments[0] - 1
    between = graph.Expectation(op.BetweenGroups(first, second)).outputs[0]
    return None if graph.is_random(sp.S(multiple)) else forms.covariance(first, second) + multiple * between


def derived(problem: Problem, kind: str, cells: Cells) -> list[sp.Expr | None]:
    """As the rules give them, in the claim's order."""
    influences = [linearise(output).influence for output in problem.formula.outputs]
    return [
        _covariance(influences[i], influences[j], problem.law) if kind == "variance" else influences[i]
        for i, j in cells
    ]


def _summed_over_time(influence: sp.Expr, law: Law) -> dict[Draw, sp.Expr] | None:
    """What each draw adds to the sum of a linear influence function over all rows, in a linear series.

    That is the effect of a lasting change in the draw: the one that the law gives when every lag is left out.
    """

    def slopes(expr: sp.Expr) -> list[sp.Expr] | None:
        random = [leaf for leaf in graph.leaves(expr) if graph.is_random(leaf)]
        if not all(isinstance(leaf, graph.Variable) for leaf in random) or graph.operators_in(expr, _SWITCHES):
            return None
        own = [sp.Add(*(expr.diff(leaf) for leaf in random if lags.origin(leaf)[0] == v)) for v in law.variables]
        return None if any(map(graph.is_random, own)) else own

    draws = [line for line in law.lines if isinstance(line, Draw)]
    if any(line.spread is None or line.centre is None or graph.is_random(line.spread) for line in draws):
        return None
    rows = [slopes(line.centre if line in draws else line.arguments[0]) for line in law.lines]
    if (weights := slopes(influence)) is None or None in rows or len(rows) > _MOST_LINES:
        return None
    system = sp.eye(len(rows)) - sp.Matrix(rows)
    if (determinant := system.det()) == 0:
        return None
    effects = sp.Matrix([weights]) * system.adjugate() / determinant
    return {line: effects[k] * line.spread for k, line in enumerate(law.lines) if line in draws}


def of_linear_series(problem: Problem, kind: str, cells: Cells) -> list[sp.Expr | None]:
    """The long-run covariance in the law's coefficients, such as σ²/(1 − φ)²."""
    if kind != "variance" or problem.law is None or problem.law.design != "series":
        return [None]
    effects = [_summed_over_time(linearise(output).influence, problem.law) for output in problem.formula.outputs]
    pairs = ((effects[i], effects[j]) for i, j in cells)
    return [None if a is None or b is None else sp.Add(*(a[line] * b[line] for line in a)) for a, b in pairs]


def printed(problem: Problem, kind: str, cells: Cells) -> list[sp.Expr | None]:
    """As they are simplified for print under the stated law."""
    if (shown := simplify(problem.formula, facts_of(problem.law), problem.law)) is None:
        return [None]
    if kind == "influence":
        return [entry for influence in shown.influences for entry in explicit(influence).flat]
    if None in shown.variances:
        return [explicit(shown.variances[None])[cell] for cell in cells]
    return [explicit(shown.variances[min(cell), max(cell)]).item() for cell in cells]


def right_forms(problem: Problem, kind: str, cells: Cells) -> Iterator[list[sp.Expr]]:
    for form in (derived, of_linear_series, printed):
        entries = [entry for entry in form(problem, kind, cells) if entry is not None]
        if len(entries) == len(cells):
            yield entries


def premises_of(problem: Problem, claim: Formula) -> Premises:
    assumed = [one.condition for one in problem.assumptions]
    classes = general_laws.class_variables([*problem.formula.outputs, *claim.outputs, *assumed])
    measured = tuple(variable for variable in problem.formula.variables if variable not in classes)
    return Premises(problem.formula, problem.law, problem.assumptions, measured)


def proof_of(question: Question, law: str | None) -> Proof | None:
    """For a curve, the proof is for every value of its index."""
    if question.grid is None:
        problem, claim, cells = question.posed(law)
    else:
        (problem, claim), index, cells = question.as_typed(law), question.grid.symbol, [(0, 0)]
        if question.kind == "variance" and (other := kernels.other_index(problem, claim)) is not None:
            both = (*graph.transform(problem.formula.outputs, {index: other}), *problem.formula.outputs)
            problem, cells = replace(problem, formula=replace(problem.formula, outputs=both, unweighted=None)), [(0, 1)]
    premises = premises_of(problem, claim)
    proofs = (prove(premises, claim.outputs, truths) for truths in right_forms(problem, question.kind, cells))
    return next(filter(None, proofs), None)
