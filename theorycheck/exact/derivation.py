"""`derive`: the formulas, and under a law their numbers, checked by autodiff."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from theorycheck import limits
from theorycheck.commands import command, unless
from theorycheck.errors import InputError
from theorycheck.exact import curve_plots, display, plots
from theorycheck.language import conditions, lags
from theorycheck.language.arithmetic import Array
from theorycheck.language.curves import grid_from
from theorycheck.language.formula import Formula, Parameters, Setting, parameters_from, read_functional
from theorycheck.language.typesetting import plain
from theorycheck.notation.presentation import Presentation
from theorycheck.report.blocks import Block
from theorycheck.report.canvas import Picture
from theorycheck.results import FORMULAS_SHOWN, Check, Result, Verdict, jsonable
from theorycheck.simplification.arrays import explicit
from theorycheck.simplification.simplifying import general_forms
from theorycheck.symbolic import forms
from theorycheck.symbolic.derivatives import Linearisation, linearise

if TYPE_CHECKING:
    from theorycheck.exact.analysis import Analysis, InfluenceAt
    from theorycheck.exact.calculation import Agreement
    from theorycheck.exact.cases import Case
    from theorycheck.exact.curves import Band
    from theorycheck.exact.limit_laws import Limit
    from theorycheck.exact.problem import Problem
    from theorycheck.exact.processes import Process
    from theorycheck.laws import Law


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
    # For a law that leaves something open, the concrete cases in which the formulas were checked.
    cases: tuple[str, ...] = ()
    # "fixed", "clusters" or "series", and what V would be if the rows were independent.
    design: str | None = None
    independent_covariance: Array | None = None
    weights: str | None = None
    # For a curve: the name of its index, the points that the entries belong to, and the supremum of its limit.
    index: str | None = None
    grid: Array | None = None
    band: Band | None = None
    # What the author assumed, as it was written.
    assumed: tuple[str, ...] = ()
    _process: Process | None = field(repr=False, default=None)
    _shown: Presentation | None = field(repr=False, default=None)
    _formula: Formula = field(repr=False, kw_only=True)
    _analysis: Analysis | None = field(repr=False, default=None)
    _design: Law | None = field(repr=False, default=None)

    def outline(self, full: bool = False) -> list[Block]:
        return display.outline(self, full)

    def pictures(self) -> list[Picture]:
        if self.index is not None:
            return list(curve_plots.of_limit(self))
        explicit_law = self._analysis is None or not self._analysis.calculation.law.is_stand_in
        return [*(plots.influence(self) if explicit_law else ()), *plots.second_order(self.limit)]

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
        """The formula for the covariance matrix of the limit of √n·(Tₙ − T); for a curve, its kernel."""
        if self.index is not None:
            return sp.ImmutableMatrix([explicit(self._presentation.unindexed.variances[0, 1]).item()])
        shown, found = self._presentation.forms.variances, list(enumerate(self.influence))

        def entry(i: int, j: int) -> sp.Expr:
            cell = shown.get((min(i, j), max(i, j)))
            if cell is None and self._presentation.design:
                return explicit(shown[None])[i, j]
            return forms.covariance(found[i][1], found[j][1]) if cell is None else explicit(cell).item()

        return sp.ImmutableMatrix(len(found), len(found), entry)

    @property
    def claims(self) -> dict[str, str]:
        """The printed "influence" and "variance", as text that `check` accepts for the same formula and law."""
        return {kind: self._presentation.claim(kind) for kind in ("influence", "variance")}

    @cached_property
    def sources(self) -> tuple[dict[str, Any], ...]:
        """The terms of V by `source`, each with its formula as `text` and `latex`, and under a law its `value`."""
        shown = self._presentation
        values: Sequence[float | None] = [None] * len(shown.sources)
        if self._analysis is not None and self.verdict == "confirmed":
            from theorycheck.exact.printed import value_of

            values = [float(value_of(self._analysis.calculation, one.variance)[0]) for one in shown.sources]
        named = zip(shown.detail.sources, values)
        return tuple({"source": name, "text": m.text, "latex": m.latex, "value": x} for (name, m), x in named)

    @property
    def _stated(self) -> Law | None:
        """Without a law, a formula with lags is still about a series."""
        if self._design is not None or not lags.has_lags(*self._formula.variables):
            return self._design
        from theorycheck.laws import Law

        return Law((), in_time=True)

    @cached_property
    def _presentation(self) -> Presentation:
        return self._shown or Presentation(self._formula, general_forms(self._formula, self._stated), self._stated)

    @property
    def steps(self) -> tuple[str, ...]:
        return tuple(map(plain, self._presentation.detail.steps))

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(map(plain, self._presentation.detail.assumptions))

    def influence_values(self, points: Mapping[str, Any]) -> Array:
        """The influence function under the law: one row for each point, one column for each entry."""
        if self._process is not None and self.covariance is not None:
            calculation, functions = self._process.calculation, self._process.functions(self._process.calculation.fine)
        elif self._analysis is not None and self.value is not None:
            calculation, functions = self._analysis.calculation, list(self._analysis.calculation.influence)
        else:
            raise InputError("Influence values need a law under which the functional exists. Pass one to derive.")
        points = {lags.typed(str(name)): column for name, column in points.items()}
        if missing := [name for v in self._formula.variables if (name := lags.typed(v.name)) not in points]:
            raise InputError(f"The points need values for {', '.join(missing)}.")
        try:
            given = [np.ravel(points[lags.typed(v.name)]).astype(float) for v in self._formula.variables]
            columns = np.broadcast_arrays(*given)
        except (TypeError, ValueError):
            raise InputError("The points need numbers, and as many for each variable.") from None
        return calculation.fine.at(functions, dict(zip(self._formula.variables, columns)))

    def export(self, language: str) -> str:
        """The derivation as a stand-alone "python" or "r" function, or as a "latex" proposition."""
        from theorycheck.export import Theorem, export

        theorem = Theorem(
            self._formula, self._presentation, self.law, self.verdict, self.cause, self.explanation, self.notes,
            self.value, self.covariance, self.error, self.closed_form,
            (self.limit.entry, self.limit.weights) if self.limit and self.limit.is_short_and_exact else None,
            f"{self.limit.rate}·(Tₙ − T) converges to {self.limit}. "
            f"Its {self.limit.level:.4g} quantile is {self.limit.critical:.4g}." if self.limit else None,
            (self.band.level, self.band.critical) if self.band else None,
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
            "claims": self.claims,
            "sources": jsonable(self.sources),
            "steps": list(self.steps),
            "assumptions": list(self.assumptions),
            "warnings": list(self.warnings),
        }


def derive(
    formula: Any,
    law: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    parameters: Parameters | None = None,
    weights: str | None = None,
    over: Any = None,
    level: float = 0.95,
    assume: str | Sequence[str] | None = None,
) -> Derivation:
    """Derive T′(Δ) = ∫ IF dΔ, the influence function IF and the asymptotic variance E[IF²] of a functional.

    Parameters
    ----------
    formula : str or SymPy expression
        The functional.
    law : str, optional
        With a law, the formulas are evaluated, their assumptions tested, and IF is checked by automatic
        differentiation. It may leave parameters free, or a distribution open with `any()`, `symmetric()` or
        `positive()`. The formulas are then checked in several concrete `cases`, and there are no numbers. With
        `fixed`, `clusters` or `lag` it describes a design, and V is that design's.
    at : mapping, optional
        An observation at which to report IF by both routes.
    parameters : mapping, optional
        Values for the parameters of the formula and the law.
    weights : str, optional
        A variable W. The functional is then taken at the law with density W/E[W] with respect to the given one.
    over : str or mapping, optional
        Makes the functional a curve in one parameter: "t=-2:2" for a range, "t=-2:2:101" with the number of points,
        or "t=-1,0,0.5" or {"t": [-1, 0, 0.5]} for a list. The variance is then a kernel K(s, t).
    level : float
        That of the critical value: of a curve's `band`, or of a `limit` that is not normal.
    assume : str or list of str, optional
        Conditions on parameters and functionals, such as "0 < alpha < 1; mean(X) > 0". Cases are sought inside them,
        and the formulas may use them. A concrete law that breaks one is an error.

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
    grid, level, assume = grid_from(over), limits.level(level), conditions.text_of(assume)
    if at is not None and (law is None or grid):
        remedy = "Use --set for one point of the curve." if grid else "Add one with --law."
        raise InputError(f"The influence at a point depends on the {'index' if grid else 'law'}. {remedy}")
    if law is None and grid is None:
        setting = Setting(parameters_from(parameters))
        read = read_functional(formula, setting).under_weights(weights, setting)
        read, assumptions = conditions.assuming(read, assume, setting)
        setting.refuse_unused()
        again = command("derive", read.text, set=parameters, weights=weights, assume=assume)
        return replace(unchecked(read), command=again, assumed=tuple(one.text for one in assumptions))
    # These bring in SciPy, which a derivation without a law does not need.
    from theorycheck.exact.analysis import analyse
    from theorycheck.exact.problem import pose

    problem = pose(formula, law, parameters, weights, grid, assume)
    if grid is not None:
        from theorycheck.exact.curves import derive_curve

        result = derive_curve(problem, level)
    elif problem.is_general and at is None:
        result = in_general(problem)
    else:
        problem = problem.fixed()
        assert problem.law is not None
        result = with_closed_forms(derivation_of(analyse(problem.formula, problem.law, at), level), problem)
    options = {
        "set": parameters,
        "at": at,
        "weights": weights,
        "over": grid and grid.text,
        "level": unless(0.95, level),
        "assume": assume,
    }
    again = command("derive", result.formula, law=law, **options)
    return replace(result, command=again, assumed=tuple(one.text for one in problem.assumptions))


def unchecked(formula: Formula, design: Law | None = None) -> Derivation:
    """The formulas alone, for the design of this law."""
    weights = formula.weights and formula.weights.name
    return Derivation(formula.text, formula.labels, weights=weights, _formula=formula, _design=design)


def _with_formulas(
    result: Derivation, formula: Formula, law: Law, found: Sequence[Linearisation], cases: Sequence[Case]
) -> Derivation:
    from theorycheck.exact.printed import checked_presentation

    if not FORMULAS_SHOWN.get():
        return result
    shown, check, notes = checked_presentation(formula, law, found, cases)
    explanation = result.explanation if check.verdict == "confirmed" else check.evidence
    checks = (*result.checks, check)
    return replace(
        result, verdict=check.verdict, explanation=explanation, checks=checks, notes=result.notes + notes, _shown=shown
    )


def in_general(problem: Problem) -> Derivation:
    """One derivation for a law that leaves something open, checked in several concrete cases."""
    from theorycheck.exact.cases import cases, failure_among
    from theorycheck.exact.closed_forms import closed_forms

    problem.setting.refuse_unused()
    assert problem.law is not None
    tried, result = cases(problem), replace(unchecked(problem.formula), law=str(problem.law), design=problem.law.design)
    good, failure = [case for case in tried if case.holds], failure_among(tried)
    if failure is not None:
        verdict, cause, explanation = failure
        result = replace(
            result, _shown=Presentation(problem.formula, general_forms(problem.formula, problem.law), problem.law)
        )
        return replace(result, verdict=verdict, cause=cause, explanation=explanation, cases=tuple(map(str, tried)))
    reasons = [case.reason for case in tried if not case.holds]
    worst = max(good, key=lambda case: case.analysis.agreement.tolerance if case.analysis.agreement else 0).analysis
    scope = "unrelated laws of this kind" if problem.law.unspecified else "settings of the parameters"
    scope = "cases, each with its own concrete functions" if good[0].functions else scope
    explanation = f"The formulas hold under {len(good)} {scope}. In the least accurate one: {worst.explanation}"
    result = replace(
        result, explanation=explanation, checks=worst.checks, notes=tuple(reasons), cases=tuple(map(str, good))
    )
    result = _with_formulas(result, problem.formula, problem.law, result._linearisations, good)
    return replace(result, closed_form=closed_forms(problem, good)) if result.verdict == "confirmed" else result


def derivation_of(analysis: Analysis, level: float = 0.95) -> Derivation:
    """An analysis with its formulas. It stays confirmed only if the formulas that it shows give its numbers."""
    from theorycheck.exact.cases import Case
    from theorycheck.exact.limit_laws import limit_of

    calculation, failed = analysis.calculation, analysis.irregularity
    limit = limit_of(calculation, failed, level)
    result = replace(
        unchecked(analysis.formula),
        law=str(analysis.original_law or calculation.law),
        verdict=analysis.verdict,
        cause=analysis.cause,
        explanation=analysis.explanation,
        checks=analysis.checks,
        value=analysis.value,
        covariance=analysis.covariance,
        error=max(analysis.agreement.error, calculation.covariance_error) if analysis.agreement else None,
        design=calculation.law.design,
        independent_covariance=calculation.independent_covariance
        if calculation.law.design and analysis.agreement and analysis.original_law is None
        else None,
        influence_at=analysis.influence_at,
        agreement=analysis.agreement,
        limit=limit,
        notes=analysis.notes,
        _analysis=analysis,
    )
    if result.verdict == "confirmed":
        return _with_formulas(
            result, calculation.formula, calculation.law, calculation.linearisations, [Case(analysis, {})]
        )
    one_sided = [] if failed is None or failed.directional is None else [failed.directional]
    return replace(
        result,
        _shown=Presentation(
            calculation.formula, general_forms(calculation.formula, calculation.law), calculation.law, one_sided
        ),
    )


def with_closed_forms(result: Derivation, problem: Problem) -> Derivation:
    from theorycheck.exact.cases import Case
    from theorycheck.exact.closed_forms import closed_forms

    if result.verdict != "confirmed" or result._analysis is None or result._analysis.has_stuck_quantile:
        return result
    if not FORMULAS_SHOWN.get():
        return result
    return replace(result, closed_form=closed_forms(problem, [Case(result._analysis, {})]))
