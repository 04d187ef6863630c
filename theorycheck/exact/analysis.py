"""A functional under one law: test its assumptions, compute its numbers, and hold them against autodiff."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.exact import indexed, repairs, second_moments
from theorycheck.exact.calculation import Agreement, Calculation
from theorycheck.exact.irregularity import UNDECIDED, Irregularity
from theorycheck.exact.problem import point
from theorycheck.exact.processes import covariance_of
from theorycheck.language import graph, lags
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Formula
from theorycheck.laws import Law
from theorycheck.quadrature.conditioning import continuous_keys
from theorycheck.results import Check, Verdict, overall

# A value that is uncertain by this share of the standard deviation lies on a jump.
_ON_JUMP = 0.01


@dataclass(frozen=True)
class InfluenceAt:
    point: dict[str, float]
    symbolic: Array
    autodiff: Array


@dataclass(frozen=True)
class Analysis:
    """What was found. `irregularity` is the assumption that failed, if one did; then there is no `covariance`."""

    formula: Formula
    calculation: Calculation
    verdict: Verdict
    explanation: str = ""
    checks: tuple[Check, ...] = ()
    irregularity: Irregularity | None = None
    value: Array | None = None
    covariance: Array | None = None
    agreement: Agreement | None = None
    influence_at: InfluenceAt | None = None
    notes: tuple[str, ...] = ()
    # The law that was asked about, if the calculation has normal noise in place of its own. See second_moments.py.
    original_law: Law | None = None

    @property
    def cause(self) -> str | None:
        return self.irregularity.cause if self.irregularity else None

    @property
    def has_stuck_quantile(self) -> bool:
        """Whether a quantile inside an atom was replaced by that atom."""
        return self.calculation.formula is not self.formula


def _irregular(formula: Formula, calculation: Calculation, found: Irregularity) -> Analysis:
    verdict: Verdict = "inconclusive" if found.cause == UNDECIDED else "non-regular"
    analysis = Analysis(
        formula, calculation, verdict, found.explanation, (Check("assumptions", verdict, found.explanation),)
    )
    if verdict == "inconclusive":
        return analysis
    return replace(
        analysis,
        irregularity=found,
        value=None
        if found.cause in ("undefined", "non-stationary", "no-overlap") or calculation.law.is_stand_in
        else calculation.value,
    )


def _notes_on(calculation: Calculation, point: Mapping[sp.Symbol, Array]) -> list[str]:
    values, noise = calculation.noise_at(calculation.influence, point)
    if not np.isfinite(values).all():
        raise InputError(
            "The influence function is undefined at that point. Choose one in the law's range and classes."
        )
    if (noise > _ON_JUMP * calculation.sd).any():
        return ["The point lies on a jump of the influence function, so the value shown is that of one side."]
    return []


def _fault(assessed: repairs.Assessed, law: Law) -> Irregularity | None:
    """Of what fails under a stand-in, only tails that are too heavy must fail under the stationary law too."""
    found = assessed.irregularity
    if not law.is_stand_in or (found.cause == "infinite-variance" if found else not assessed.stuck):
        return found
    lead = "The stationary law has no explicit form, and given a few of its pasts there is this fault."
    return Irregularity(UNDECIDED, f"{lead} {found.explanation if found else assessed.stuck[0]}")


def _information(calculation: Calculation) -> list[str]:
    """For a likelihood, whether the information equality holds: E[ψψᵀ] = −E[∂ψ/∂θ] for its score ψ."""
    steps = {step.node: step for one in calculation.linearisations for step in one.steps}
    notes = []
    for node, step in steps.items():
        is_plain = not (graph.parts_in(*node.expressions()) or getattr(node, "by", ()) or calculation.law.is_stand_in)
        if not (getattr(node, "is_likelihood", False) and is_plain) or calculation.formula.weights:
            continue
        fine, scores = calculation.fine, [node.given * psi for psi in node.solved]
        curvature = -np.reshape([fine.value(entry) for entry in step.slope], (node.size, node.size))
        spread = covariance_of(fine, scores) / fine.probability(node.given)
        gap = np.max(abs(spread - curvature) / np.sqrt(np.outer(*[abs(np.diag(curvature))] * 2)))
        if gap <= 1e-7 + 10 * calculation.covariance_error:
            notes.append(
                "The information equality holds under this law, so the sandwich of the maximum likelihood estimate "
                "reduces to I⁻¹, the inverse of Fisher's information."
            )
        else:
            notes.append(
                f"The information equality fails under this law, by up to {gap:.1%}. So the likelihood's model does "
                "not hold here: the sandwich is needed, and I⁻¹ would be wrong."
            )
    return notes


def _without_variance(calculation: Calculation) -> int | None:
    """An entry whose variance the design removes, as fixed sizes do for a class's share."""
    own = np.diag(calculation.independent_covariance)
    gone = np.diag(calculation.covariance) <= (1e-9 + 3 * calculation.covariance_error) * own
    return next(iter(np.flatnonzero(gone & (own > 0) & (calculation.covariance_error < 1e-4)).tolist()), None)


@np.errstate(all="ignore")
def analyse(formula: Formula, law: Law, at: Mapping[str, Any] | None = None, autodiff: bool = True) -> Analysis:
    """Without `autodiff` the numbers are only as good as the symbolic rules, which is enough for a diagnosis."""
    chosen = {} if at is None else point(at, law, formula.variables)
    if law.is_stand_in and any(node.free for node in graph.nodes(*formula.outputs)):
        raise InputError(
            "An integral, a supremum or a projection inside solve needs a stationary law with an explicit form: a "
            "Gaussian one, or one of finite memory."
        )
    assessed = repairs.assessed(formula, law)
    calculation, notes = assessed.calculation, list(assessed.stuck)
    failed = _fault(assessed, law)
    if failed is None and second_moments.has_hidden_tails(calculation):
        failed = Irregularity("infinite-variance", second_moments.DOUBT)
    if failed is not None and failed.cause == "infinite-variance" and law.design == "series":
        normal = second_moments.with_normal_noise(formula, law)
        # The heavy terms of one variable at one time have nothing to cancel against.
        is_infinite = (
            second_moments.depends_on_the_scale(formula, normal) if normal else len(formula.variables) == 1 or None
        )
        if normal is not None and is_infinite is False:
            same = analyse(formula, normal, at, autodiff)
            return replace(same, notes=(second_moments.NOTE, *same.notes), original_law=law)
        failed = failed if is_infinite else Irregularity(UNDECIDED, second_moments.DOUBT)
    if failed is not None:
        return _irregular(formula, calculation, failed)
    if law.is_stand_in and chosen:
        raise InputError("--at needs a stationary law with an explicit form: a Gaussian one, or one of finite memory.")
    if not autodiff:
        return Analysis(formula, calculation, "confirmed", notes=assessed.stuck)

    extra = {variable: np.array([value]) for variable, value in chosen.items()}
    agreement, compared = indexed.compared(calculation, extra)
    if law.is_stand_in:
        from theorycheck.exact.long_paths import PathCalculation

        calculation = PathCalculation(calculation)
        compared.append(calculation.check())
        notes.append(f"Autodiff was compared under the law of a row given its past. {compared[-1].evidence}")
    elif law.design is not None and (entry := _without_variance(calculation)) is not None:
        reason = "Under this design the influence values cancel, so V is 0 and √n·(Tₙ − T) tends to 0."
        return _irregular(formula, calculation, Irregularity("zero-derivative", reason, entry))
    if law.design == "series":
        notes.append("It is assumed, not proved, that the series mixes fast enough for a central limit theorem.")
    verdict, influence_at = overall(check.verdict for check in compared), None
    if chosen:
        notes += _notes_on(calculation, extra)
        influence_at = InfluenceAt(
            {lags.typed(v.name): x for v, x in chosen.items()}, agreement.symbolic[0], agreement.autodiff[0]
        )
    notes += _information(calculation) if verdict == "confirmed" else []
    if continuous_keys(formula.outputs, law):
        notes.append(
            "The regression functions have no plug-in estimate. IF is the efficient influence function, and V is the "
            "efficiency bound: the least variance of a regular estimator when nothing is assumed of the law."
        )
    if any(type(node) is graph.Root and node.start for node in graph.nodes(*formula.outputs)):
        notes.append("A root with start= is the one reached from that start; other roots were not looked for.")
    elif any(isinstance(node, graph.Root) and graph.inner_nodes(node) for node in graph.closed_nodes(*formula.outputs)):
        notes.append("The equations hold projections, so only the root nearest 0 was looked for.")
    return Analysis(
        formula,
        calculation,
        verdict,
        explanation=next(check.evidence for check in compared if check.verdict == verdict),
        checks=(
            Check("assumptions", "confirmed", "Each assumption of the derivation holds under this law."),
            *compared,
        ),
        value=calculation.value,
        covariance=None
        if any(c.name == "difference quotient" and c.verdict != "confirmed" for c in compared)
        else calculation.covariance,
        agreement=agreement,
        influence_at=influence_at,
        notes=tuple(notes),
    )
