"""The right formula in each form that we have, and the attempt to prove that a claim equals one of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from theorycheck.claims import general_laws, kernels
from theorycheck.claims.question import Question
from theorycheck.exact.printed import facts_of
from theorycheck.exact.problem import Problem
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.formula import Formula
from theorycheck.laws import Law
from theorycheck.proof.proving import Premises, Proof, prove
from theorycheck.simplification.arrays import explicit
from theorycheck.simplification.simplifying import simplify
from theorycheck.symbolic import forms
from theorycheck.symbolic.derivatives import linearise

Cells = Sequence[tuple[int, int]]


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
    for form in (derived, printed):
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
