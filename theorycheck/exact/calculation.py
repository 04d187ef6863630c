"""A functional's numbers under a law, each with an error estimate, and their comparison with autodiff."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.language import graph, matrices
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Formula
from theorycheck.laws import Law
from theorycheck.quadrature import dependence
from theorycheck.quadrature.classes import specialise
from theorycheck.quadrature.grids import NEGLIGIBLE, REFINEMENTS, Rule
from theorycheck.quadrature.integrand import Context, variables_of
from theorycheck.results import Check
from theorycheck.symbolic import derivatives
from theorycheck.symbolic.boundary import Evaluator

# Relative to the influence function's standard deviation. Anything less accurate is inconclusive.
WORST_ERROR = 1e-3
# What two orders of summation may differ by, on the same scale.
_TOLERANCE_FLOOR = 1e-9
# What a long sum may lose, as a share of the size of its terms.
_ROUNDING = 1e-13
# The gap between two refinements only estimates the error, so tolerances allow this many times as much.
_SAFETY = 3
# The routes must differ by this many tolerances to refute. In between, quadrature is the likelier cause.
_CLEARLY = 100
# A part has settled when refining moves it by less than this share of its size.
_SETTLED = 1e-4
# An influence function can be called 0 only if the noise in it is below this share of the functional's value.
_SHARP = 1e-3
# More functions than this are the points of a curve.
_MANY = 30
# The error to refine to: with one continuous variable, and with more.
_AIM_ON_A_LINE, _AIM = 2e-9, 1e-5
# Two rows together have twice the variables.
_AIM_UNDER_DEPENDENCE = 5e-5
# Tables within tables cost ten times as much at each refinement.
_AIM_WITH_TABLES = 1e-4


@dataclass(frozen=True)
class Agreement:
    """Both routes at the same points (rows), for each entry (columns). The last three figures are relative."""

    points: dict[str, Array]
    symbolic: Array
    autodiff: Array
    difference: float
    error: float
    tolerance: float


def _of_many(rule: Rule, functions: Sequence[sp.Expr]) -> tuple[Array, Array]:
    """As matrix products, a stretch of nodes at a time."""
    used, total = np.flatnonzero(abs(rule.weights) > 1e-25), np.zeros((len(functions) + 1,) * 2)
    for nodes in np.array_split(used, 1 + len(used) * len(functions) // 4_000_000):
        points, memo = rule.points.moved(nodes, {}), dict[sp.Expr, Array]()
        values = np.array([np.broadcast_to(points.value(f, memo), len(nodes)) for f in (graph.ONE, *functions)])
        values = np.where(np.isfinite(values) | (abs(rule.weights[nodes]) > NEGLIGIBLE), values, 0.0)
        total += (values * rule.weights[nodes]) @ values.T
    return total[0, 1:], total[1:, 1:]


def moments_of(evaluator: Evaluator, functions: Sequence[sp.Expr]) -> tuple[Array, Array]:
    """The means of the functions, and the matrix of their second moments."""
    evaluator.prepare(*functions)
    with np.errstate(all="ignore"):
        rule, memo = evaluator.rule(functions, power=2), {}  # type: ignore[var-annotated]
        if len(functions) > _MANY:
            return _of_many(rule, functions)
        values = [rule.points.value(function, memo) for function in functions]
        products = np.zeros((len(values), len(values)))
        for i, j in zip(*np.triu_indices(len(values))):
            products[i, j] = products[j, i] = rule.sum(values[i] * values[j])[0]
        return np.array([rule.sum(value)[0] for value in values]), products


class Calculation:
    """Everything is computed at two resolutions, `coarse` and `fine`; their difference is the error estimate."""

    # Whether V is known only to within the error of a simulation.
    is_simulated: Any = False

    def __init__(self, formula: Formula, law: Law, split: bool = True) -> None:
        self.formula, self.law, self.split = formula, law, split
        self.linearisations = [derivatives.linearise(output, split=split) for output in formula.outputs]
        both = specialise([*formula.outputs, *(one.influence for one in self.linearisations)], law)
        self.coarse = Evaluator(law, 0)
        self.fine = Evaluator(law, 1, self.coarse)
        self.rival_roots, self.faults = self.coarse.other_roots, self.coarse.faults
        self._inherited: set[tuple[graph.Node, int]] = set()
        self.restate(both[: len(formula.outputs)], both[len(formula.outputs) :])

    def restate(self, outputs: tuple[sp.Expr, ...], influence: tuple[sp.Expr, ...]) -> None:
        self.outputs, self.influence = outputs, influence
        self._moments: dict[int, tuple[Array, Array]] = {}
        self._long_runs: dict[int, Array] = {}

    def refine(self) -> bool:
        if self.fine.refinement + 1 == REFINEMENTS:
            return False
        self.coarse, self.fine = self.fine, Evaluator(self.law, self.fine.refinement + 1, self.fine)
        return True

    def perturbed(self, exprs: Sequence[sp.Expr]) -> list[Evaluator]:
        """The fine evaluator with every part moved by the rounding that its sums could have suffered."""
        self.fine.prepare(*exprs)
        result = []
        for turn in range(3):
            moved = {}
            for part, value in self.fine.values.items():
                offset = (int(part.name[5 * turn : 5 * turn + 4], 16) / 0x10000 + 0.382 * part.index) % 1
                moved[part] = value + _ROUNDING * self.fine.sizes[part] * (
                    4 * offset - 2.5 if offset < 0.5 else 4 * offset - 1.5
                )
            other = copy.copy(self.fine)
            other.values, other.tables = matrices.with_maps(exprs, moved), dict(self.fine.tables)
            other.forget_rules()
            result.append(other)
        return result

    def _inherit_rounding(self, expr: sp.Expr) -> None:
        """If m is 0 up to rounding, E[X·m] is pure rounding too. So the inner parts' error is added to this one's."""
        fine = self.fine
        fine.prepare(expr)
        for node in graph.closed_nodes(expr):
            if (
                isinstance(node, graph.Expectation)
                and node.inputs
                and not node.by
                and (node, fine.refinement) not in self._inherited
            ):
                self._inherited.add((node, fine.refinement))
                if any(p.node.scope is None for p in node.inputs) or graph.operators_in(
                    node.body, (op.Dirac, op.OverRows)
                ):
                    continue
                points = fine.spread(node.body, 256)
                values = fine.at([node.body], points)
                change = np.mean([abs(other.at([node.body], points) - values) for other in self.perturbed([node.body])])
                if change > 10 * fine.sizes[node.outputs[0]]:
                    fine.sizes[node.outputs[0]] = float(change) / _ROUNDING

    def noise(self, expr: sp.Expr) -> float:
        """How far a constant could be from its true value."""
        value = self.fine.value(expr)
        self._inherit_rounding(expr)
        rounding = max(abs(other.value(expr) - value) for other in self.perturbed([expr]))
        return float(np.nan_to_num(rounding + _SAFETY * abs(self.coarse.value(expr) - value), nan=np.inf))

    def resolved(self, expr: sp.Expr) -> bool:
        """Whether quadrature has settled on the parts beneath expr. Only then does "within the noise" mean zero."""
        self._inherit_rounding(expr)
        parts = (part for node in graph.closed_nodes(expr) if node.scope == () for part in node.outputs)
        parts = (part for part in parts if not (isinstance(part.node, graph.Supremum) and part.index))
        gaps = ((abs(self.fine.value(p) - self.coarse.value(p)), self.fine.sizes[p]) for p in parts)
        return not any(gap > _SETTLED * size > 0 for gap, size in gaps)

    def is_zero(self, expr: sp.Expr) -> bool:
        """Whether a constant cannot be told from zero, even at the finest resolution if that would help."""
        while abs(value := self.fine.value(expr)) <= self.noise(expr):
            if (abs(value) <= 0.01 * self.noise(expr) and self.resolved(expr)) or not self.refine():
                return self.resolved(expr)
        return False

    def noise_at(self, exprs: Sequence[sp.Expr], points: Context) -> tuple[Array, Array]:
        """Functions of the observation at the points, and how far each value could be off."""
        values = self.fine.at(exprs, points)
        rounding = np.max([abs(other.at(exprs, points) - values) for other in self.perturbed(exprs)], axis=0)
        return values, rounding + _SAFETY * abs(self.coarse.at(exprs, points) - values)

    def vanishes(self, influence: sp.Expr, output: sp.Expr) -> bool:
        """Whether an influence function cannot be told from zero anywhere, by a calculation sharp enough to say so."""
        while True:
            values, noise = self.noise_at([influence], self.points)
            terms = abs(self.fine.at(sp.Add.make_args(influence), self.points)).sum(axis=1, keepdims=True)
            slack = noise + 100 * _ROUNDING * terms
            small = (abs(values) <= slack + np.median(slack)).all()
            if not (small and moments_of(self.fine, [influence])[1][0, 0] <= 100 * slack.max() ** 2):
                return False
            # In an ill-conditioned formula the noise can drown an influence function that is far from zero.
            sharp = np.median(slack) <= _SHARP * abs(self.fine.value(output)) or self.is_zero(output)
            if (sharp and self.resolved(influence)) or not self.refine():
                return bool(sharp and self.resolved(influence))

    @property
    def value(self) -> Array:
        values = np.array([self.fine.value(output) for output in self.outputs])
        noise = np.array([self.noise(output) for output in self.outputs])
        has_pairs = graph.has_pairs(*self.outputs)  # The square of a rank's error has no size of its own.
        return np.where(
            (abs(values) <= noise) & (abs(values) < 1e-12 * np.maximum(self._scales(), 1e-8 * has_pairs)), 0.0, values
        )

    def _scales(self) -> list[float]:
        return [
            max((self.fine.sizes[p] for p in graph.parts_in(output)), default=0.0) or 1.0 for output in self.outputs
        ]

    def moments(self, evaluator: Evaluator) -> tuple[Array, Array]:
        if evaluator.refinement not in self._moments:
            self._moments[evaluator.refinement] = moments_of(evaluator, self.influence)
        return self._moments[evaluator.refinement]

    @property
    def sd(self) -> Array:
        """Each entry's scale: the standard deviation of its influence function, or 1 for a constant entry."""
        variance = np.diag(self.moments(self.fine)[1])
        return np.sqrt(np.where(variance > 0, variance, 1.0))

    def _under_design(self, evaluator: Evaluator) -> Array:
        if self.law.design is None:
            return self.moments(evaluator)[1]
        if evaluator.refinement not in self._long_runs:
            self._long_runs[evaluator.refinement] = dependence.long_run(evaluator, self.influence)
        return self._long_runs[evaluator.refinement]

    @property
    def covariance(self) -> Array:
        found = self._under_design(self.fine)
        return np.where(abs(found) <= _ROUNDING * np.outer(self.sd, self.sd), 0.0, found)

    @property
    def independent_covariance(self) -> Array:
        """What V would be if the rows were independent."""
        return self.moments(self.fine)[1]

    @property
    @np.errstate(all="ignore")
    def covariance_error(self) -> float:
        gap = abs(self._under_design(self.fine) - self._under_design(self.coarse))
        return float(np.max(gap / np.outer(self.scale, self.scale)))

    @property
    def scale(self) -> Array:
        """The standard deviation of the limit, or `sd` where that is 0."""
        variance = np.diag(self.covariance)
        return np.sqrt(np.where(variance > 1e-9 * self.sd**2, variance, self.sd**2))

    @property
    def value_error(self) -> Array:
        """The standard error of a value that was simulated."""
        return np.zeros(len(self.outputs))

    @cached_property
    def points(self) -> dict[sp.Symbol, Array]:
        """Points across the law's range: in the body, in both tails, and in each region that the indicators mark
        off.
        """
        variables = self.formula.variables
        pool = self.law.marginal(variables).spread(1024, width=1.25)
        chosen = list(range(8)) + [int(pick(pool[v])) for v in variables[:3] for pick in (np.argmin, np.argmax)]
        switches = [
            s for expr in self.influence for s in graph.operators_in(expr, (op.Equal, *op.JUMPS)) if variables_of(s)
        ]
        if switches:
            patterns = self.fine.at(list(dict.fromkeys(switches)), pool)
            chosen += list(np.unique(np.nan_to_num(patterns), axis=0, return_index=True)[1][:16])
        rows = np.unique(np.stack([pool[variable][chosen] for variable in variables], axis=1), axis=0)
        return dict(zip(variables, rows.T))

    def error_at(self, exprs: Sequence[sp.Expr], points: Context) -> float:
        values = self.fine.at(exprs, points)
        gaps = abs(self.coarse.at(exprs, points) - values)
        # A point that lies on a jump has no error to speak of, so rounding is judged at the typical point.
        rounding = (
            np.median([abs(other.at(exprs, points) - values) for other in self.perturbed(exprs)], axis=(0, 1)) / 100
        )
        return float(np.max((gaps + rounding) / (self.sd + abs(values))))

    def error(self) -> float:
        values = np.array(
            [[evaluator.value(output) for output in self.outputs] for evaluator in (self.coarse, self.fine)]
        )
        of_value = np.max(abs(values[0] - values[1]) / self.sd)
        return float(np.max([self.error_at(self.influence, self.points), self.covariance_error, of_value]))

    def settle(self) -> None:
        """Refine until the error is what this many dimensions allow."""
        one = len(self.law.marginal(self.formula.variables).continuous) <= 1
        pairs = graph.has_pairs(*self.outputs)
        aim = _AIM_UNDER_DEPENDENCE if self.law.design in ("clusters", "series") else _AIM
        if self.fine.divides_by_ranks or any(isinstance(node, graph.OverIndex) for node in graph.nodes(*self.outputs)):
            one, aim = False, _AIM if one else _AIM_WITH_TABLES
        while not self.error() <= (_AIM_ON_A_LINE if one and not pairs and aim == _AIM else aim) and self.refine():
            pass

    def autodiff_at(self, point: Mapping[sp.Symbol, float]) -> Array:
        from theorycheck import autodiff

        return autodiff.influence(self.outputs, self.fine, {v: np.array([x]) for v, x in point.items()})[0][0]

    def compare(self, extra: Context = {}) -> tuple[Agreement, list[Check]]:
        """Hold the symbolic influence function against autodiff, first at the `extra` points."""
        from theorycheck import autodiff  # JAX takes a second to import, and only this needs it.

        points = {v: np.concatenate([extra.get(v, []), column]) for v, column in self.points.items()}
        self.settle()
        while True:
            symbolic, error = self.fine.at(self.influence, points), self.error()
            found, miss = autodiff.influence(self.outputs, self.fine, points)
            scale = self.sd + abs(symbolic)
            # A point of the user's may lie on a jump, where the routes need not agree; it is shown but not judged.
            judged = slice(len(next(iter(extra.values()), [])), None)
            difference = float(np.max((abs(found - symbolic) / scale)[judged]))
            if not difference <= _TOLERANCE_FLOOR + _SAFETY * error:
                rough = autodiff.influence(self.outputs, self.coarse, points)[0]
                error += float(np.max((abs(found - rough) / scale)[judged]))
            tolerance = _TOLERANCE_FLOOR + _SAFETY * error
            if (difference <= tolerance and error <= WORST_ERROR) or not self.refine():
                break
        agreement = Agreement(
            {v.name: column for v, column in points.items()}, symbolic, found, difference, error, tolerance
        )
        return agreement, self.checks(agreement, miss)

    def checks(self, agreement: Agreement, miss: float) -> list[Check]:
        difference, error, tolerance = agreement.difference, agreement.error, agreement.tolerance
        if not np.isfinite([difference, error, miss]).all():
            return [
                Check(
                    "autodiff",
                    "inconclusive",
                    "A route gave a value that is not finite, so the two cannot be compared.",
                )
            ]
        if max(error, miss / 10) > WORST_ERROR:
            evidence = (
                f"Quadrature is accurate only to {max(error, miss):.1g} here, and a verdict needs {WORST_ERROR:g}."
            )
            return [Check("quadrature", "inconclusive", f"{evidence} The figures shown are approximate.")]
        figures = f"{difference:.1g} (relative) at {len(agreement.symbolic)} points; the tolerance is {tolerance:.1g}"
        if difference <= tolerance:
            first = Check("autodiff", "confirmed", f"The symbolic influence function and JAX agree to {figures}.")
        else:
            first = Check(
                "autodiff",
                "refuted" if difference > _CLEARLY * tolerance else "inconclusive",
                f"The symbolic influence function and JAX differ by {figures}. Do not use these formulas: either the "
                "functional is irregular in a way that was not detected, or theorycheck has a fault.",
            )
        mean = float(np.max(abs(self.moments(self.fine)[0]) / self.sd))
        centred = mean <= tolerance + _SAFETY * np.max(
            abs(self.moments(self.coarse)[0] - self.moments(self.fine)[0]) / self.sd
        )
        evidence = f"The mean of the influence function is {mean:.1g} of its standard deviation."
        return [first, Check("mean zero", "confirmed" if centred else "inconclusive", evidence)]
