"""One claim against the truth, under one law."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.claims.patterns import Pattern
from theorycheck.claims.regions import Region
from theorycheck.errors import InputError
from theorycheck.exact.analysis import Analysis, analyse
from theorycheck.exact.calculation import Calculation
from theorycheck.exact.long_paths import LongPaths
from theorycheck.exact.second_moments import uses_two_moments
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Formula, exact
from theorycheck.laws import Law
from theorycheck.quadrature.classes import specialise
from theorycheck.quadrature.grids import NEGLIGIBLE
from theorycheck.results import Verdict

# What two ways of writing one formula may differ by through rounding, relative to its size.
_FLOOR = 1e-8
# A difference refutes only if it is this many times its tolerance, which is itself an estimate.
_CLEARLY = 10
# Where the tolerance is three standard errors of a simulation, this many times as much is enough.
_BEYOND_SIMULATION = 2
# An error of 0.1% must be caught, so a comparison that is less sharp than this confirms nothing.
_SHARPEST_NEEDED = 3e-4
# A region is reached if it has this probability, and so many times the tolerance, within which an error could hide.
_REACHED, _VISIBLE = 1e-5, 1000
# An influence function is compared point by point at the nodes that weigh at least this.
_RAREST = 1e-12


@dataclass(frozen=True)
class Trial:
    """`difference` and `tolerance` are relative: to the variance, or to the influence function's mean absolute
    value.
    """

    law: str
    parameters: dict[str, Any]
    verdict: Verdict
    difference: float | None = None
    tolerance: float | None = None
    note: str = ""


truth = lru_cache(maxsize=24)(analyse)


def _nudged(claim: sp.Expr) -> sp.Expr:
    """With each function's value moved by its rounding, which is all that is left of 1 − Φ(9)."""
    functions = graph.operators_in(claim, (op.NormalCdf, op.Expit, sp.exp, sp.log, sp.tanh, sp.cos, sp.sin))
    return claim.xreplace({item: item * sp.Float(1 - 2.0**-51, 20) for item in functions if not graph.is_random(item)})


@dataclass
class Comparison:
    """`claim` has an expression for each entry of the functional, or for each pair in `cells` of the covariance."""

    kind: str
    formula: Formula
    law: Law
    claim: tuple[sp.Expr, ...]
    cells: list[tuple[int, int]]
    parameters: dict[str, Any] = field(default_factory=dict)
    # Whether a law under which the influence function is 0 is a test of the claim, not outside the domain.
    flat_counts: bool = False
    autodiff: bool = True
    pattern: Pattern | None = None
    # Whether the law or the values are our choice, so that a refusal of them is no fault of the user's.
    is_chosen: bool = False
    # Whether it was sought on purpose, far from the usual laws.
    is_directed: bool = False
    # Whether algebra has shown the claim to be the derived formula. Rounding in the claim then casts no doubt on it.
    is_proved: bool = False
    # An observation at which the claim must hold too.
    named_point: Mapping[sp.Symbol, float] = field(default_factory=dict)
    is_wrong_only_at_the_point: bool = False
    worst: int = 0

    @cached_property
    def analysis(self) -> Analysis:
        return truth(self.formula, self.law, None, self.autodiff)

    @property
    def calculation(self) -> Calculation:
        return self.analysis.calculation

    @cached_property
    def claimed(self) -> tuple[sp.Expr, ...]:
        return specialise(self.claim, self.law)

    @property
    def flat(self) -> bool:
        failed = self.analysis.irregularity
        return self.flat_counts and failed is not None and failed.degenerate

    def _with_values(self, gap: sp.Expr) -> sp.Expr:
        values = {sp.Symbol(name): exact(name, value) for name, value in self.parameters.items()}
        return specialise(graph.transform([gap], values), self.law)[0]

    def values_of(self, exprs: Sequence[sp.Expr]) -> dict[sp.Expr, Array]:
        """Expressions whose parameters are still free, at points across this law."""
        with np.errstate(all="ignore"):
            columns = self.calculation.coarse.at(list(map(self._with_values, exprs)), self._across)
        return dict(zip(exprs, columns.T))

    @cached_property
    def _across(self) -> dict[sp.Symbol, Array]:
        return self.law.doubled().spread(256, width=1.3)

    def reaches(self, region: Region) -> bool:
        if region.holds(self.values_of(region.gaps)).any():
            return True
        # A narrow window or a far tail can lie between the points.
        is_event = graph.is_random(region.event) and not graph.has_copy(region.event)
        least = max(_REACHED, _VISIBLE * (self.trial.tolerance or 0))
        return is_event and self.calculation.coarse.probability(self._with_values(region.event)) > least

    def at_the_worst_branch(self) -> Comparison:
        """This comparison, or one that refutes the claim at the likeliest point of a branch too rare to weigh in."""
        if self.kind != "influence" or self.trial.verdict != "confirmed" or self.flat or self.law.is_stand_in:
            return self
        with np.errstate(all="ignore"):
            points = self.points_in_every_region(_RAREST)
            pair = [self.claimed[self.worst], self.calculation.influence[self.worst]]
            claimed, true = self.calculation.fine.at(pair, points).T
            gaps = np.nan_to_num(abs(claimed - true) / (self.calculation.sd[self.worst] + abs(true)), posinf=0)
        if gaps.max() <= _SHARPEST_NEEDED:
            return self
        there = replace(self, named_point={v: float(column[gaps.argmax()]) for v, column in points.items()})
        return there if there.trial.verdict == "refuted" else self

    def has_atom_on(self, gap: sp.Expr) -> bool:
        return self.calculation.coarse.probability(op.Equal(self._with_values(gap), 0)) > NEGLIGIBLE

    def _variance_gaps(self) -> tuple[Array, Array]:
        found = self.calculation
        sd = np.ones_like(found.sd) if self.flat else found.scale
        unit = np.array([sd[i] * sd[j] for i, j in self.cells])
        gaps = np.array(
            [found.fine.value(claim) - found.covariance[cell] for claim, cell in zip(self.claimed, self.cells)]
        )
        noise = np.array(
            [found.noise(c) + abs(found.fine.value(_nudged(c)) - found.fine.value(c)) for c in self.claimed]
        )
        return abs(gaps) / unit, noise / unit + (0 if self.flat else 3 * found.covariance_error)

    def _influence_gaps(self) -> tuple[Array, Array]:
        """E|claim − IF|, by quadrature split at the edges of both, so that no region of the law is missed.

        In a heavy tail an error can be tiny by that measure and still carry much of the variance, so its square counts.
        """
        found, gaps, rounding = self.calculation, [], []
        found.fine.prepare(*self.claimed, *found.influence)
        for claim, influence, sd in zip(self.claimed, found.influence, found.sd):
            rule = found.fine.rule([claim, influence])
            true, claimed = rule.points.value(influence), rule.points.value(claim)
            unit = 1.0 if self.flat else rule.sum(abs(true))[0] or 1.0
            square = 0.0 if self.flat else rule.sum(((claimed - true) / sd) ** 2)[0]
            gaps.append(max(rule.sum(abs(claimed - true))[0] / unit, square))
            rounding.append(rule.sum(abs(rule.points.value(_nudged(claim)) - claimed))[0] / unit)
        if self.flat:
            return np.array(gaps), found.noise_at(self.claimed, self.points)[1].mean(axis=0)
        error = found.error_at(self.claimed, self.points) + found.error_at(found.influence, self.points)
        return np.array(gaps), 5 * error + np.array(rounding)

    @cached_property
    def variables(self) -> tuple[sp.Symbol, ...]:
        return graph.symbols_of(
            graph.Variable, *self.formula.outputs, *(self.claim if self.kind == "influence" else ())
        )

    @cached_property
    def points(self) -> dict[sp.Symbol, Array]:
        pool = self.law.marginal(self.variables).spread(64, width=1.1)
        return {variable: pool[variable] for variable in self.variables}

    def points_in_every_region(self, least: float = 0.0) -> dict[sp.Symbol, Array]:
        """`points`, and the likeliest one in each region that the edges of the claim and the truth mark off."""
        pair = [self.claimed[self.worst], self.calculation.influence[self.worst]]
        gaps = [op.edge(s) for s in graph.operators_in(sp.Tuple(*pair), (op.Equal, *op.JUMPS, *op.KINKS))]
        rule = self.calculation.fine.rule([*pair, *self.variables])
        order = np.argsort(-rule.weights)[: (rule.weights > least).sum()]
        found = [np.broadcast_to(rule.points.value(e), rule.weights.shape)[order] for e in (*self.variables, *gaps)]
        regions = np.nan_to_num(np.sign([0 * order, *found[len(self.variables) :]]))
        first = np.unique(regions, axis=1, return_index=True)[1]
        return {v: np.append(self.points[v], column[first]) for v, column in zip(self.variables, found)}

    @property
    def _is_covered_by_the_proof(self) -> bool:
        """A proof takes P(g ≤ q) for the level of q, which an atom there spoils."""
        return self.is_proved and not self.analysis.has_stuck_quantile

    @property
    def bears_out_the_proof(self) -> bool:
        return self.trial.verdict == "confirmed" and self._is_covered_by_the_proof

    @property
    def is_silent(self) -> bool:
        """Whether it is inconclusive only because the truth cannot be computed here, or only bluntly."""
        trial = self.trial
        is_blunt = trial.difference is not None and trial.difference <= (trial.tolerance or 0)
        return trial.verdict == "inconclusive" and (is_blunt or self.analysis.verdict != "confirmed")

    @cached_property
    def trial(self) -> Trial:
        trial = self._over_the_law()
        if trial.verdict != "confirmed" or not self.named_point:
            return trial
        at = {variable: np.array([x]) for variable, x in self.named_point.items()}
        with np.errstate(all="ignore"):
            values, noise = self.calculation.noise_at([*self.claimed, *self.calculation.influence], at)
        (claimed, true), errors = values.reshape(2, -1), noise.reshape(2, -1).sum(axis=0)
        if not np.isfinite(true).all():
            note = "The influence function is undefined at the point named. Choose one in the law's range and classes."
            return replace(trial, verdict="inconclusive", difference=None, note=note)
        unit = self.calculation.sd + abs(true)
        gaps, tolerances = abs(claimed - true) / unit, errors / unit + (trial.tolerance or 0)
        if (gaps <= tolerances).all():
            return trial
        self.worst = int(np.argmax(np.nan_to_num(gaps / tolerances, nan=0)))
        gap, tolerance = float(gaps[self.worst]), float(tolerances[self.worst])
        if gap > _CLEARLY * tolerance:
            self.is_wrong_only_at_the_point = True
            return replace(trial, verdict="refuted", difference=gap, tolerance=tolerance)
        note = "The claim holds under the law, but at the point named it is undefined, or on a jump, or slightly off."
        return replace(trial, verdict="inconclusive", difference=None, note=note)

    def _over_the_law(self) -> Trial:
        def result(verdict: Verdict, *figures: Any, note: str = "") -> Trial:
            return Trial(str(self.law), self.parameters, verdict, *figures, note=note)  # type: ignore[misc]

        if self.is_chosen and (refusal := self._refusal()):
            return result("non-regular", note=refusal)
        if self.analysis.verdict != "confirmed" and not self.flat:
            return result("non-regular" if self.analysis.cause else "inconclusive", note=self.analysis.explanation)
        if self.analysis.original_law is not None and not (self.is_proved or uses_two_moments(*self.claim)):
            note = "The claim uses more than means and covariances, and the noise of this series has few moments."
            return result("inconclusive", note=note)
        with np.errstate(all="ignore"):
            while True:
                gaps, errors = self._variance_gaps() if self.kind == "variance" else self._influence_gaps()
                if not np.isfinite(gaps).all():
                    return result(
                        "inconclusive",
                        note="The claim is undefined under this law, although the functional is regular.",
                    )
                self.worst = int(np.argmax(gaps / (errors + _FLOOR)))
                gap, tolerance = float(gaps[self.worst]), float(errors[self.worst]) + _FLOOR
                simulated = self.calculation.is_simulated or not self._claim_is_exact
                if simulated and gaps.max() <= _FLOOR:
                    return result("confirmed", gap, _FLOOR)  # Only the same formula agrees so well on the same paths.
                if gap > (_BEYOND_SIMULATION if simulated and self.kind == "variance" else _CLEARLY) * tolerance:
                    return result("refuted", gap, tolerance)
                if self._is_covered_by_the_proof or (gap <= tolerance and errors.max() <= _SHARPEST_NEEDED):
                    return result("confirmed", gap, tolerance)
                if not self.calculation.refine():
                    note = "The arithmetic is not accurate enough here to tell the claim from the truth."
                    if simulated:
                        note = (
                            f"The claim is off by {gap:.1%}, but the truth is known only from long paths, to within "
                            f"{tolerance:.1%}. That neither confirms nor refutes it."
                        )
                    elif gap > 1:
                        note = "The claim cannot be computed under this law. It may be infinite."
                    elif gap > tolerance:
                        note = (
                            f"The claim is off by {gap:.1g} (relative), too near the error of the arithmetic to "
                            "refute it. If it has rounded constants, write them exactly."
                        )
                    return result("inconclusive", gap, tolerance, note=note)

    @property
    def _claim_is_exact(self) -> bool:
        fine = self.calculation.fine
        return not isinstance(fine, LongPaths) or fine.is_exact(*self.claimed)

    def _refusal(self) -> str:
        """Why a law of our own choosing cannot be used, such as too many classes. It is no fault of the user's."""
        try:
            _ = self.analysis, self.claimed
        except InputError as error:
            return str(error)
        return ""

    def values_at(self, point: Mapping[sp.Symbol, float]) -> tuple[float, float]:
        """The claimed and the true influence, for the entry on which they differ most."""
        pair = [self.claimed[self.worst], self.calculation.influence[self.worst]]
        claimed, true = self.calculation.fine.at(pair, {v: np.array([x]) for v, x in point.items()})[0]
        return float(claimed), float(true)

    def telling_point(self) -> dict[sp.Symbol, float]:
        """A likely observation at which the claim is far off, with as few digits as will show it."""
        pair = [self.claimed[self.worst], self.calculation.influence[self.worst]]
        with np.errstate(all="ignore"):
            rule = self.calculation.fine.rule([*pair, *self.variables])
            gaps = np.broadcast_to(abs(rule.points.value(pair[0]) - rule.points.value(pair[1])), rule.weights.shape)
            best = np.nanargmax(np.where(rule.weights > NEGLIGIBLE, gaps * rule.weights, 0.0))
            unrounded = {v: float(np.broadcast_to(rule.points.value(v), gaps.shape)[best]) for v in self.variables}
        for digits in range(2, 17):
            point = {v: float(f"{x:.{digits}g}") if x % 1 else x for v, x in unrounded.items()}
            claimed, true = self.values_at(point)
            noise = self.calculation.noise_at(pair, {v: np.array([x]) for v, x in point.items()})[1].max()
            if abs(abs(claimed - true) - gaps[best]) < 0.5 * gaps[best] and noise < 0.1 * gaps[best]:
                return point
        return unrounded
