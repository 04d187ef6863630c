"""Evaluate the formulas that are shown, and hold them against the numbers that were checked."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.exact.analysis import Analysis
from theorycheck.exact.calculation import Calculation, moments_of
from theorycheck.exact.cases import Case
from theorycheck.exact.guesses import ENOUGH_LAWS
from theorycheck.exact.problem import Problem
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.formula import Formula, Parameters, exact
from theorycheck.language.functionals import expectation
from theorycheck.laws import Law
from theorycheck.notation.presentation import Presentation
from theorycheck.quadrature.classes import specialise
from theorycheck.results import FORMULAS_SHOWN, Check, worst
from theorycheck.simplification.arrays import Call, evaluated, explicit
from theorycheck.simplification.designs import under_design
from theorycheck.simplification.facts import Facts
from theorycheck.simplification.forms import unsimplified
from theorycheck.simplification.marks import Equation
from theorycheck.simplification.simplifying import general_forms, simplify
from theorycheck.symbolic.derivatives import Linearisation, linearise
from theorycheck.symbolic.forms import Against

# Relative to the influence function's spread: what two orders of summation may differ by.
_FLOOR = 1e-8
# A comparison less sharp than this confirms nothing. It is three times the worst error that autodiff's check allows.
_BLUNTEST = 3e-3
# Relative to the terms of its equation: how far from 0 a solver that uses another rule may leave it.
_ROOT_ERROR = 1e-6
# The observations at which the steps are compared. A wrong coefficient shows at any of them.
_STEP_POINTS = 16
# A difference refutes only if it is this many times its tolerance.
_CLEARLY = 10

Values = Mapping[sp.Symbol, sp.Expr]
# A formula's name, its relative difference from the checked number, and the error of that difference.
Difference = tuple[str, float, float]


def _under(calculation: Calculation, values: Values, *exprs: sp.Expr) -> tuple[sp.Expr, ...]:
    """The entries of printed expressions, ready to be evaluated."""
    entries = [entry for expr in exprs for entry in explicit(expr).flat]
    return specialise(graph.transform(entries, values) if values else entries, calculation.law)


def value_of(calculation: Calculation, expr: sp.Expr, values: Values = {}) -> tuple[np.ndarray, np.ndarray]:
    """A printed constant or matrix, and how far each entry could be off."""
    if not any(held.has(Call) for held in graph.all_expressions(expr)):
        (fixed,) = _under(calculation, values, expr)
        return np.array(calculation.fine.value(fixed)), np.array(calculation.noise(fixed))
    fine, coarse = (
        evaluated(expr, lambda entry, e=evaluator: e.value(*_under(calculation, values, entry)))  # type: ignore[misc]
        for evaluator in (calculation.fine, calculation.coarse)
    )
    return fine, 3 * abs(fine - coarse) + 1e-10 * abs(fine).max()


def _of_constants(calculation: Calculation, shown: Presentation, values: Values) -> Iterator[Difference]:
    sd, labels, error = calculation.sd, calculation.formula.labels, 3 * calculation.covariance_error
    for cell, variance in shown.forms.variances.items():
        (found, noise), at = value_of(calculation, variance, values), cell or ...
        unit = np.outer(calculation.scale, calculation.scale)[at]
        name = (
            "variance"
            if cell is None
            else f"variance of {labels[cell[0]]}"
            if cell[0] == cell[1]
            else f"covariance of {labels[cell[0]]} and {labels[cell[1]]}"
        )
        yield name, float(np.max(abs(found - calculation.covariance[at]) / unit)), float(np.max(noise / unit)) + error
    for fixed, output, unit in zip(_under(calculation, values, *shown.forms.values), calculation.outputs, sd):
        if fixed != output and not (isinstance(fixed, graph.Part) and output == 0):
            unit += abs(true := calculation.fine.value(output))
            yield (
                "value",
                abs(calculation.fine.value(fixed) - true) / unit,
                (calculation.noise(fixed) + calculation.noise(output)) / unit,
            )


def _of_equations(calculation: Calculation, shown: Presentation, values: Values) -> Iterator[Difference]:
    """The equation that is printed as a root's definition must hold at that root."""
    for node, psi in shown.forms.equations.items():
        if isinstance(psi, Equation):
            gaps = explicit(psi.args[0] - psi.args[1])
        else:
            gaps = explicit(graph.Expectation(psi, node.given, node.by).outputs[0])  # type: ignore[attr-defined]
        for gap in gaps.flat:
            parts = graph.parts_in(gap)
            # Equations within classes must hold in each class.
            (fixed,) = _under(calculation, values, expectation(op.Magnitude(gap)) if graph.is_random(gap) else gap)
            value, unit = calculation.fine.value(fixed), _size(calculation, values, parts)
            if unit > 0:
                error = calculation.noise(fixed) / unit + 3 * calculation.covariance_error + _ROOT_ERROR
                yield "equation of the root", abs(value) / unit, error


def _size(calculation: Calculation, values: Values, parts: Sequence[graph.Part]) -> float:
    """The size of the terms that cancel in an equation: E|ψ| for each expectation in it."""
    fixed = _under(calculation, values, *parts)
    calculation.fine.prepare(*fixed)
    return sum(calculation.fine.sizes.get(part, 0.0) for part in graph.parts_in(*fixed))


def _of_sources(calculation: Calculation, shown: Presentation, values: Values) -> Iterator[Difference]:
    for source in shown.sources:
        (found, noise), functions = (
            value_of(calculation, source.variance, values),
            _under(calculation, values, *source.functions),
        )
        true, rough = (
            source.multiple * moments_of(e, functions)[1][0, 1] for e in (calculation.fine, calculation.coarse)
        )
        unit = calculation.sd[0] ** 2 + abs(true)
        yield (
            f"variance due to {source.name}",
            float(abs(found - true) / unit),
            float(noise + 3 * abs(true - rough)) / unit,
        )


def _of_functions(calculation: Calculation, shown: Presentation, values: Values) -> Iterator[Difference]:
    integrands = [derivative.replace(Against, lambda g: g) for derivative in shown.derivatives]
    # A direction Δ has no total mass, so ∫ g dΔ fixes g only up to a constant.
    for name, exprs, free in (("influence function", shown.forms.influences, 0), ("derivative", integrands, 1)):
        if (fixed := _under(calculation, values, *exprs)) == calculation.influence:
            continue
        points = calculation.points
        if not set(graph.symbols_of(graph.Variable, *fixed)) <= points.keys():
            points = calculation.law.spread(64, width=1.25)  # It is written with the law's errors.
        true = calculation.fine.at(calculation.influence, points)
        gaps = calculation.fine.at(fixed, points) - true
        gaps = abs(gaps - free * np.median(gaps, axis=0)) / (calculation.sd + abs(true))
        yield (
            name,
            float(gaps.max()),
            3 * sum(calculation.error_at(side, points) for side in (fixed, calculation.influence)),
        )


def printed_check(calculation: Calculation, shown: Presentation, values: Values = {}) -> Check:
    """`values` are those of the parameters that the formulas leave free."""
    calculation = getattr(calculation, "stand_in", calculation)
    with np.errstate(all="ignore"):
        while True:
            try:
                kinds = _of_constants, _of_functions, _of_equations
                differences = [one for kind in kinds for one in kind(calculation, shown, values)]
            except InputError as error:
                return Check("formulas", "inconclusive", f"The formulas shown cannot be evaluated. {error}")
            found = [(name, gap, error + _FLOOR) for name, gap, error in differences]
            failed = [(name, gap, limit) for name, gap, limit in found if not gap <= limit <= _BLUNTEST]
            if not failed or not calculation.refine():
                break
    if not failed:
        worst = max((gap for _, gap, _ in found), default=0.0)
        return Check(
            "formulas", "confirmed", f"The formulas shown give the checked numbers, to {worst:.1g} (relative)."
        )
    name, gap, limit = max(failed, key=lambda item: np.nan_to_num(item[1] / item[2]))
    if gap > _CLEARLY * limit:
        evidence = f"The formula shown for the {name} is off by {gap:.2g} (relative) from the checked number."
        return Check("formulas", "refuted", f"{evidence} Do not use it: theorycheck has a fault.")
    evidence = f"The formula shown for the {name} cannot be evaluated accurately enough under this law to check it."
    return Check("formulas", "inconclusive", f"{evidence} The numbers were checked by autodiff.")


def sources_hold(shown: Presentation, case: Case) -> bool:
    with np.errstate(all="ignore"):
        try:
            found = _of_sources(case.analysis.calculation, shown, case.values)
            return all(gap <= error + _FLOOR <= _BLUNTEST for _, gap, error in found)
        except InputError:
            return False


def _agrees(case: Case, derived: sp.Expr, simplified: sp.Expr) -> bool:
    """False if a simplified expression in the steps clearly differs from the one that the rules gave."""
    if derived == simplified or graph.free(derived):
        return True
    calculation = getattr(case.analysis.calculation, "stand_in", case.analysis.calculation)
    with np.errstate(all="ignore"), contextlib.suppress(InputError):
        both = _under(calculation, case.values, derived, simplified)
        if len(both) != 2 or both[0] == both[1] or graph.has_copy(*both) or sp.Tuple(*both).has(op.Dirac):
            return True
        values, noise = calculation.noise_at(both, calculation.law.spread(_STEP_POINTS))
        limit = _CLEARLY * noise.sum(axis=1) + _BLUNTEST * abs(values).max()
        return not (abs(values[:, 0] - values[:, 1]) > limit).any()
    return True


def facts_of(law: Law | None) -> Facts:
    if law is not None and law.design in ("clusters", "series"):
        return Facts(law=law if law.source else None)  # Only the law of one row says what has no ties.
    return Facts(law=law, structural=bool(law and law.unspecified))


def checked_presentation(
    formula: Formula, law: Law | None, found: Sequence[Linearisation], cases: Sequence[Case]
) -> tuple[Presentation, Check, tuple[str, ...]]:
    """The shortest formulas that give the checked numbers in every case, that check, and a note if they are long."""
    # Where the terms of a sum diverge, multiplying it out would make them infinite.
    whole = not all(case.analysis.calculation.split for case in cases)
    short = None if whole else simplify(formula, facts_of(law), law)
    notes: tuple[str, ...] = ()
    for candidate in filter(None, (short, under_design(unsimplified(formula.outputs, found), law))):
        shown = Presentation(formula, candidate, law)
        checks = [printed_check(case.analysis.calculation, shown, case.values) for case in cases]
        # A case that is too hard to evaluate says nothing about the formulas, if enough others do.
        is_enough = sum(one.verdict == "confirmed" for one in checks) >= ENOUGH_LAWS
        check = worst([one for one in checks if not (is_enough and one.verdict == "inconclusive")])
        if check.verdict == "confirmed":
            # The split by source is left out if it cannot be checked. Its terms can be harder to integrate than V.
            has_sources = candidate.has_sources and all(sources_hold(shown, case) for case in cases[:2])
            checked = replace(candidate, has_sources=has_sources, agrees=cache(partial(_agrees, cases[0])))
            shown = Presentation(formula, checked, law)
            break
        notes = ("A shorter form of the formulas could not be confirmed under this law, so they are not simplified.",)
    return shown, check, notes if check.verdict == "confirmed" else ()


def correct_claim(
    problem: Problem, kind: str, shape: tuple[int, ...], tried: tuple[Analysis, Parameters] | None
) -> str:
    """The right formula as a claim, held against the case that was `tried` if that is regular."""
    formula = problem.formula
    if not FORMULAS_SHOWN.get():
        return ""
    if tried is None or tried[0].verdict != "confirmed" or tried[0].has_stuck_quantile:
        return Presentation(formula, general_forms(formula, problem.law), problem.law).claim(kind, shape)
    case = Case(tried[0], {symbol: exact(symbol.name, tried[1][symbol.name]) for symbol in problem.free})
    found = [linearise(output, split=tried[0].calculation.split) for output in formula.outputs]
    return checked_presentation(formula, problem.law, found, [case])[0].claim(kind, shape)
