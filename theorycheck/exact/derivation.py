"""`derive`: the formulas, and under a law their numbers, checked by autodiff."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from theorycheck.commands import command
from theorycheck.errors import InputError
from theorycheck.exact import display, plots
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Formula, Parameters, Setting, exact, read_functional
from theorycheck.language.typesetting import plain
from theorycheck.report.blocks import Block
from theorycheck.report.canvas import Picture
from theorycheck.results import Check, Result, Verdict
from theorycheck.symbolic import forms
from theorycheck.symbolic.derivatives import Linearisation, linearise
from theorycheck.symbolic.presentation import Presentation, present

if TYPE_CHECKING:
    from theorycheck.exact.analysis import Analysis, InfluenceAt
    from theorycheck.exact.calculation import Agreement
    from theorycheck.exact.problem import Problem
    from theorycheck.exact.second_order import Limit


@dataclass(frozen=True, repr=False, eq=False)
class Derivation(Result):
    """The derivation of a functional. Entries of a vector or matrix are listed by rows, as in `labels`.

    Without a law, `verdict` and the numbers are None. `cause` names what failed when the verdict is non-regular.
    """

    formula: str
    labels: tuple[str, ...]
    law: str | None = None
    verdict: Verdict | None = None
    cause: str | None = None
    explanation: str = "These formulas are not checked yet. Give a law to get numbers and the autodiff check."
    checks: tuple[Check, ...] = ()
    value: Array | None = None
    covariance: Array | None = None
    error: float | None = None
    closed_form: tuple[sp.Expr | None, ...] = ()
    influence_at: InfluenceAt | None = None
    agreement: Agreement | None = None
    limit: Limit | None = None
    notes: tuple[str, ...] = ()
    command: str = ""
    _formula: Formula = field(repr=False, kw_only=True)
    _analysis: Analysis | None = field(repr=False, default=None)

    def outline(self, full: bool = False) -> list[Block]:
        return display.outline(self, full)

    def pictures(self) -> list[Picture]:
        return [*plots.influence(self), *plots.second_order(self.limit)]

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._formula.warnings

    @property
    def _linearisations(self) -> list[Linearisation]:
        if self._analysis is not None:
            return self._analysis.calculation.linearisations
        return [linearise(output) for output in self._formula.outputs]

    @property
    def influence(self) -> tuple[sp.Expr, ...]:
        """The influence function of each entry, as a SymPy expression in the variables and in parts such as mean(X)."""
        return tuple(one.influence for one in self._linearisations)

    @property
    def derivative(self) -> tuple[sp.Expr, ...]:
        """The Hadamard derivative of each entry, as a sum of integrals against the direction Δ."""
        return tuple(map(forms.hadamard, self.influence))

    @cached_property
    def asymptotic_variance(self) -> sp.ImmutableMatrix:
        """The formula for the covariance matrix of the limit of √n·(Tₙ − T)."""
        found = self._linearisations
        return sp.ImmutableMatrix([[forms.covariance(first, second) for second in found] for first in found])

    @cached_property
    def _presentation(self) -> Presentation:
        if self._analysis is None:
            return present(self._formula, self._linearisations)
        failed = self._analysis.irregularity
        one_sided = [] if failed is None or failed.directional is None else [failed.directional]
        return present(self._analysis.calculation.formula, self._linearisations, one_sided)

    @property
    def steps(self) -> tuple[str, ...]:
        return tuple(map(plain, self._presentation.steps))

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(map(plain, self._presentation.assumptions))

    def influence_values(self, points: Mapping[str, Any]) -> Array:
        """The influence function under the law: one row for each point, one column for each entry."""
        if self._analysis is None or self.value is None:
            raise InputError("Influence values need a law under which the functional exists. Pass one to derive.")
        if missing := [variable.name for variable in self._formula.variables if variable.name not in points]:
            raise InputError(f"The points need values for {', '.join(missing)}.")
        columns = np.broadcast_arrays(*(np.ravel(points[v.name]).astype(float) for v in self._formula.variables))
        calculation = self._analysis.calculation
        return calculation.fine.at(calculation.influence, dict(zip(self._formula.variables, columns)))

    def export(self, language: str) -> str:
        """The derivation as a stand-alone "python" or "r" function, or as a "latex" proposition."""
        from theorycheck.export import Theorem, export

        theorem = Theorem(
            self._formula, self._presentation, self.law, self.verdict, self.cause, self.explanation, self.notes,
            self.value, self.covariance, self.error, self.closed_form,
            None if self.limit is None else (self.limit.entry, self.limit.weights),
        )  # fmt: skip
        return export(theorem, language)

    def to_dict(self) -> dict[str, Any]:
        shown = self._presentation
        formulas = {
            name: [{"text": item.text, "latex": item.latex} for item in getattr(shown, name)]
            for name in ("definition", "derivative", "influence", "variance", "where", "directional")
        }
        return {
            **super().to_dict(),
            "formulas": formulas,
            "steps": list(self.steps),
            "assumptions": list(self.assumptions),
            "warnings": list(self.warnings),
        }


def derive(
    formula: Any, law: str | None = None, *, at: Mapping[str, Any] | None = None, parameters: Parameters | None = None
) -> Derivation:
    """Derive T′(Δ) = ∫ IF dΔ, the influence function IF and the asymptotic variance E[IF²] of a functional.

    Parameters
    ----------
    formula : str or SymPy expression
        The functional.
    law : str, optional
        With a law, the formulas are evaluated, their assumptions tested, and IF is checked by automatic
        differentiation.
    at : mapping, optional
        An observation at which to report IF by both routes.
    parameters : mapping, optional
        Values for the parameters of the formula and the law.

    Returns
    -------
    Derivation
        The formulas; with a law also `verdict`, `value` and `covariance`.

    References
    ----------
    van der Vaart (1998), Asymptotic Statistics, chapter 20. Hampel and others (1986), Robust Statistics, chapter 2.

    Examples
    --------
    >>> result = derive("median(X)", "X ~ normal(0, 1)")
    >>> result.verdict, result.closed_form
    ('confirmed', (pi/2,))
    """
    if law is None:
        if at is not None:
            raise InputError("The influence at a point depends on the law. Add one with --law.")
        setting = Setting(dict(parameters or {}))
        read = read_functional(formula, setting)
        setting.refuse_unused()
        return replace(unchecked(read), command=command("derive", read.text, set=parameters))
    # These bring in SciPy, which a derivation without a law does not need.
    from theorycheck.exact.analysis import analyse
    from theorycheck.exact.problem import pose

    problem = pose(formula, law, parameters).fixed()
    assert problem.law is not None
    result = with_closed_forms(derivation_of(analyse(problem.formula, problem.law, at)), problem)
    return replace(result, command=command("derive", result.formula, law=law, set=parameters, at=at))


def unchecked(formula: Formula) -> Derivation:
    """The formulas alone."""
    return Derivation(formula.text, formula.labels, _formula=formula)


def derivation_of(analysis: Analysis) -> Derivation:
    """An analysis with its formulas. It stays confirmed only if the formulas that it shows give its numbers."""
    from theorycheck.exact.printed import printed_check
    from theorycheck.exact.second_order import second_order

    calculation, failed = analysis.calculation, analysis.irregularity
    with np.errstate(all="ignore"):
        limit = second_order(calculation, failed.entry) if failed and failed.degenerate else None
    result = replace(
        unchecked(analysis.formula),
        law=str(calculation.law),
        verdict=analysis.verdict,
        cause=analysis.cause,
        explanation=analysis.explanation,
        checks=analysis.checks,
        value=analysis.value,
        covariance=analysis.covariance,
        error=analysis.agreement.error if analysis.agreement else None,
        influence_at=analysis.influence_at,
        agreement=analysis.agreement,
        limit=limit,
        notes=analysis.notes,
        _analysis=analysis,
    )
    if result.verdict != "confirmed":
        return result
    found = printed_check(calculation, result._presentation)
    explanation = result.explanation if found.verdict == "confirmed" else found.evidence
    return replace(result, verdict=found.verdict, explanation=explanation, checks=(*result.checks, found))


def with_closed_forms(result: Derivation, problem: Problem) -> Derivation:
    """Each entry's variance in closed form, in the parameters where possible, and only if it matches quadrature."""
    from theorycheck.exact.problem import pose
    from theorycheck.symbolic.closed_form import closed_form

    if result.verdict != "confirmed" or result._analysis is None or result._analysis.has_stuck_quantile:
        return result
    assert result.covariance is not None and result.error is not None
    given = problem.setting.parameters
    try:
        general = pose(*problem.source, {name: value for name, value in given.items() if not name[0].islower()})
    except InputError:
        general = problem
    values = {symbol: exact(symbol.name, given[symbol.name]) for symbol in general.free}
    assert general.law is not None
    found: list[sp.Expr | None] = [None] * len(general.formula.outputs)
    for i, output in enumerate(general.formula.outputs if len(found) <= 4 else ()):
        form = closed_form(forms.covariance(linearise(output), linearise(output)), general.law, values)
        number = complex(form.xreplace(values)) if form is not None else np.nan
        if not abs(number - result.covariance[i, i]) <= (1e-9 + 3 * result.error) * result.covariance[i, i]:
            break
        found[i] = form
    return replace(result, closed_form=tuple(found))
