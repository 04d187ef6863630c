"""Each entry's variance in closed form, in the law's parameters, and only if it matches quadrature."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.exact.cases import Case
from theorycheck.exact.problem import Problem
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.formula import exact
from theorycheck.quadrature.classes import specialise
from theorycheck.quadrature.conditioning import continuous_keys
from theorycheck.simplification.arrays import explicit
from theorycheck.simplification.facts import Facts
from theorycheck.simplification.simplifying import simplify
from theorycheck.symbolic.closed_form import closed_form, in_sympy, with_normal_functions

_MOST_ENTRIES = 4


def _variances(problem: Problem, entry: int) -> Iterator[sp.Expr]:
    """Using independence and symmetry first, since that leaves least to integrate."""
    for facts in (Facts(law=problem.law, structural=True), Facts()):
        if (forms := simplify(problem.formula, facts, problem.law)) is not None:
            whole = forms.variances.get(None)
            yield explicit(forms.variances[entry, entry]).item() if whole is None else explicit(whole)[entry, entry]


def _matches(form: sp.Expr, case: Case, entry: int) -> bool:
    covariance, agreement = case.analysis.covariance, case.analysis.agreement
    assert covariance is not None and agreement is not None
    # It is printed with Φ and φ, so that is the form to evaluate.
    number = in_sympy(with_normal_functions(form).xreplace(case.values)).evalf()
    gap = abs(complex(number) - covariance[entry, entry]) if number.is_number else np.nan
    return bool(gap <= (1e-9 + 3 * agreement.error) * covariance[entry, entry])


def closed_forms(problem: Problem, cases: Sequence[Case]) -> tuple[sp.Expr | None, ...]:
    """Parameters that have a value stay symbols too, where the law can be read without that value."""
    given = problem.setting.parameters
    law, outputs = cases[0].analysis.calculation.law, cases[0].analysis.formula.outputs
    # The search would spend its whole budget on the entries of a large inverse.
    is_large = any(isinstance(node, graph.MatrixMap) and node.order > 4 for node in graph.nodes(*outputs))
    if is_large or law.design in ("clusters", "series") or continuous_keys(outputs, law):
        return (None,) * len(problem.formula.outputs)
    try:
        general = problem.posed_again({name: value for name, value in given.items() if not name[0].islower()})
    except InputError:
        general = problem
    known = {symbol: exact(symbol.name, given[symbol.name]) for symbol in general.free if symbol.name in given}
    cases = [Case(case.analysis, {**known, **case.values}) for case in cases]
    assert general.law is not None
    found: list[sp.Expr | None] = [None] * len(general.formula.outputs)
    for entry in range(len(found) if len(found) <= _MOST_ENTRIES else 0):
        for variance in dict.fromkeys(_variances(general, entry)):
            if any(held.has(op.OverRows) for held in graph.all_expressions(variance)):
                continue
            (by_classes,) = specialise([variance], cases[0].analysis.calculation.law)
            form = closed_form(by_classes, general.law, [case.values for case in cases])
            if form is not None and all(_matches(form, case, entry) for case in cases):
                found[entry] = form
                break
        else:
            break
    return tuple(found)
