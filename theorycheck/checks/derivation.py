"""`derive`: the formulas, and under a law their numbers, checked by autodiff."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from theorycheck.checks.commands import command
from theorycheck.errors import InputError
from theorycheck.language import graph
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Formula, Parameters, Setting, exact, read_functional
from theorycheck.language.typesetting import plain
from theorycheck.results import Check, Result, Verdict, overall
from theorycheck.symbolic import forms
from theorycheck.symbolic.presentation import Presentation, present
from theorycheck.symbolic.rules import Linearisation, linearise

if TYPE_CHECKING:
    from theorycheck.checks.calculation import Agreement, Calculation
    from theorycheck.checks.nonregular import Limit
    from theorycheck.checks.problem import Problem


@dataclass(frozen=True)
class InfluenceAt:
    point: dict[str, float]
    symbolic: Array
    autodiff: Array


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
    _calculation: Calculation | None = field(repr=False, default=None)
    _degenerate: bool = field(repr=False, default=False)
    _entry: int = field(repr=False, default=0)
    _directional: tuple[sp.Expr, ...] = field(repr=False, default=())

    @property
    def _linearisations(self) -> list[Linearisation]:
        if self._calculation is not None:
            return self._calculation.linearisations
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
        formula = self._formula if self._calculation is None else self._calculation.formula
        return present(formula, self._linearisations, self._directional)

    @property
    def steps(self) -> tuple[str, ...]:
        return tuple(map(plain, self._presentation.steps))

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(map(plain, self._presentation.assumptions))

    @property
    def _has_stuck_quantile(self) -> bool:
        return self._calculation is not None and self._calculation.formula is not self._formula

    def influence_values(self, points: Mapping[str, Any]) -> Array:
        """The influence function under the law: one row for each point, one column for each entry."""
        if self._calculation is None or self.value is None:
            raise InputError("Influence values need a law under which the functional exists. Pass one to derive.")
        if missing := [variable.name for variable in self._formula.variables if variable.name not in points]:
            raise InputError(f"The points need values for {', '.join(missing)}.")
        columns = np.broadcast_arrays(*(np.ravel(points[v.name]).astype(float) for v in self._formula.variables))
        return self._calculation.fine.at(self._calculation.influence, dict(zip(self._formula.variables, columns)))

    def export(self, language: str) -> str:
        """The derivation as a stand-alone "python" or "r" function, or as a "latex" proposition."""
        from theorycheck.export import export

        return export(self, language)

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
            "warnings": list(self._formula.warnings),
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
        return Derivation(read.text, read.labels, command=command("derive", read.text, set=parameters), _formula=read)
    # These bring in SciPy, which a derivation without a law does not need.
    from theorycheck.checks.problem import pose

    problem = pose(formula, law, parameters).fixed()
    result = with_printed_check(under_law(problem, at))
    if result.verdict == "confirmed" and not result._has_stuck_quantile:
        result = replace(result, closed_form=_closed_forms(result, formula, law, problem))
    return replace(result, command=command("derive", result.formula, law=law, set=parameters, at=at))


def with_printed_check(result: Derivation) -> Derivation:
    """A confirmed derivation stays so only if the formulas that it shows give its numbers."""
    from theorycheck.checks.printed import printed_check

    if result.verdict != "confirmed":
        return result
    assert result._calculation is not None
    found = printed_check(result._calculation, result._presentation)
    explanation = result.explanation if found.verdict == "confirmed" else found.evidence
    return replace(result, verdict=found.verdict, explanation=explanation, checks=(*result.checks, found))


def under_law(problem: Problem, at: Mapping[str, Any] | None = None, autodiff: bool = True) -> Derivation:
    """Without `autodiff` the numbers are only as good as the symbolic rules, which is enough for a diagnosis."""
    from theorycheck.checks import nonregular, regularity, repairs
    from theorycheck.checks.problem import point

    formula, law = problem.formula, problem.law
    assert law is not None
    chosen = {} if at is None else point(at, law, formula.variables)
    assessed = repairs.assessed(formula, law)
    calculation, found = assessed.calculation, assessed.irregularity
    start = Derivation(formula.text, formula.labels, str(law), _formula=formula, _calculation=calculation)
    with np.errstate(all="ignore"):
        if found is not None and found.cause == regularity.UNDECIDED:
            undecided = Check("assumptions", "inconclusive", found.explanation)
            return replace(start, verdict="inconclusive", explanation=found.explanation, checks=(undecided,))
        if found is not None:
            return replace(
                start,
                verdict="non-regular",
                cause=found.cause,
                explanation=found.explanation,
                checks=(Check("assumptions", "non-regular", found.explanation),),
                value=None if found.cause == "undefined" else calculation.value,
                limit=nonregular.second_order(calculation, found.entry) if found.degenerate else None,
                _degenerate=found.degenerate,
                _entry=found.entry,
                _directional=() if found.directional is None else (found.directional,),
            )
        if not autodiff:
            return replace(start, verdict="confirmed", notes=assessed.stuck)
        extra = {variable: np.array([value]) for variable, value in chosen.items()}
        agreement, compared = calculation.compare(extra)
        notes = [*assessed.stuck, *(_notes_on(calculation, extra) if chosen else [])]
    checks = (Check("assumptions", "confirmed", "Each assumption of the derivation holds under this law."), *compared)
    verdict = overall(check.verdict for check in checks)
    if any(isinstance(node, graph.Root) and node.start for node in graph.nodes(*formula.outputs)):
        notes.append("A root with start= is the one reached from that start; other roots were not looked for.")
    return replace(
        start,
        verdict=verdict,
        explanation=next(check.evidence for check in compared if check.verdict == verdict),
        checks=checks,
        value=calculation.value,
        covariance=calculation.covariance,
        error=agreement.error,
        agreement=agreement,
        influence_at=InfluenceAt({v.name: x for v, x in chosen.items()}, agreement.symbolic[0], agreement.autodiff[0])
        if chosen
        else None,
        notes=tuple(notes),
    )


def _notes_on(calculation: Calculation, point: Mapping[sp.Symbol, Array]) -> list[str]:
    values, noise = calculation.noise_at(calculation.influence, point)
    if not np.isfinite(values).all():
        raise InputError(
            "The influence function is undefined at that point. Choose one in the law's range and classes."
        )
    if (noise > 0.01 * calculation.sd).any():
        return ["The point lies on a jump of the influence function, so the value shown is that of one side."]
    return []


def _closed_forms(result: Derivation, source: Any, law_text: str, problem: Problem) -> tuple[sp.Expr | None, ...]:
    """Each entry's variance in closed form, in the parameters where possible, and only if it matches quadrature."""
    from theorycheck.checks.problem import pose
    from theorycheck.symbolic.closed_form import closed_form

    assert result.covariance is not None and result.error is not None
    given = problem.setting.parameters
    try:
        general = pose(source, law_text, {name: value for name, value in given.items() if not name[0].islower()})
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
    return tuple(found)
