"""Test, under a law, each assumption that the derivation made."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.exact import indexed, regressions
from theorycheck.exact.calculation import Calculation
from theorycheck.exact.finite_variance import variance_faults
from theorycheck.exact.irregularity import UNDECIDED, Findings, Irregularity
from theorycheck.language import graph, matrices, spelling
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.functionals import derivative
from theorycheck.quadrature import index_integrals
from theorycheck.quadrature.grids import NEGLIGIBLE
from theorycheck.quadrature.tails import diverges
from theorycheck.solvers import optima
from theorycheck.solvers.equations import moving_operators, squared_change
from theorycheck.symbolic import higher_order, matrix_rules
from theorycheck.symbolic.assumptions import all_conditions, conditions
from theorycheck.symbolic.boundary import slab
from theorycheck.symbolic.derivatives import Contribution, Crossing, Linearisation, linearise

# The shape of a law at an edge is read from its mass in a thin slab there, and in one this many times as wide.
_WIDER = 30
# The thin slab's width, as a share of the spread of the quantity.
_THIN = 1e-6
# If the thin slab holds this share of the wide one's mass, the mass is an atom. A density would give it 1/30.
_ATOM = 0.6
# Thin ÷ wide density. Above the first it grows without bound towards the edge; below the second it falls to 0.
_UNBOUNDED, _VANISHING = 1.15, 0.87
# The two sides' masses may differ by this share of their sum from the density's slope and the quadrature's error.
_CONTINUOUS = 2e-3
# A Jacobian with a larger condition number is singular up to rounding.
_SINGULAR = 1e11
# Equations that change this many times as fast as their Jacobian says have a Jacobian that is really 0.
_MISLEADING = 30
_MARK = graph.Variable("mark#")


class _Assessment:
    def __init__(self, calculation: Calculation, output: sp.Expr) -> None:
        self.calculation, self.output = calculation, output
        self.value, self.is_zero = (lambda expr: calculation.fine.value(expr)), calculation.is_zero

    def name(self, expr: sp.Expr) -> str:
        return spelling.describe(expr, dict(self.calculation.formula.names))

    def directional(self) -> sp.Expr | None:
        return higher_order.directional(self.output, self.is_zero, self.value)

    def existence(self) -> Findings:
        self.calculation.coarse.prepare(self.output)
        yield from regressions.without_overlap(self.calculation, self.output)
        for node in graph.closed_nodes(self.output):
            for expr in node.expressions():
                yield from self._domain(expr)
            if node.scope == ():
                yield from self._node_exists(node)
                for operator in self._vanishing(node, roots=False):
                    yield "undefined", f"The argument of {self.name(operator)} is 0 with positive probability."
        yield from self._domain(self.output)
        if not np.isfinite(self.value(self.output)):
            yield (
                "undefined",
                "The functional has no finite value under this law: a function's argument is out of range.",
            )

    def _domain(self, expr: sp.Expr) -> Findings:
        for condition in conditions(expr):
            if (
                condition.kind in ("division", "log")
                and not (graph.free(condition.quantity) or graph.is_random(condition.quantity))
                and self.is_zero(condition.quantity)
            ):
                action = "divides by" if condition.kind == "division" else "takes the logarithm of"
                yield (
                    "undefined",
                    f"The functional {action} {self.name(condition.quantity)}, which is 0 under this law.",
                )

    def _vanishing(self, node: Any, roots: bool) -> Iterator[sp.Expr]:
        """The roots, or else the divisions and logarithms, whose estimated argument is 0 in a class or at an atom."""
        if not isinstance(node, graph.Expectation | graph.Quantile | graph.Root):
            return
        whole = node.given * sp.Add(*(node.solved if isinstance(node, graph.Root) else [node.body]))
        for operator in graph.operators_in(whole, (sp.Pow, sp.log)):
            argument, power = operator.args[0], operator.exp if operator.is_Pow else sp.S.NegativeOne
            estimated = graph.parts_in(argument) and graph.is_random(argument)
            if not (estimated and power.is_number and power < 1 and bool(power > 0) == roots):
                continue
            points = self.calculation.fine.spread(whole, 4096)
            values, noise = self.calculation.noise_at([argument], points)
            if (zero := ((abs(values) <= noise) & (noise > 0))[:, 0]).sum() >= 5:
                # A false condition may mask the operator there, and then an undefined value in its place does no harm.
                marked = {**{name: column[zero] for name, column in points.items()}, _MARK: np.full(zero.sum(), np.nan)}
                if np.isnan(self.calculation.fine.at([whole.xreplace({operator: _MARK})], marked)).any():
                    yield operator

    def _node_exists(self, node: Any) -> Findings:
        name, fine = self.name(node.outputs[0]), self.calculation.fine
        # The search for a root that does not exist is slow, so it is not made a second time.
        lost = isinstance(node, graph.Root) and np.isnan(self.calculation.coarse.value(node.outputs[0]))
        finite = not lost and bool(np.isfinite([self.value(part) for part in node.outputs]).all())
        if not fine.probability(getattr(node, "given", graph.ONE)) > 0:
            yield "undefined", f"The condition in {name} has probability 0 under this law."
        if isinstance(node, graph.Quantile) and not 0 < (level := self.value(node.level)) < 1:
            yield (
                "undefined",
                f"The level of {name} is {level:.4g} under this law, and must lie strictly between 0 and 1.",
            )
        if isinstance(node, graph.Expectation) and (place := diverges(fine, node.given * node.body)):
            yield "undefined", f"{name} does not exist under this law: its integral diverges {place}."
        if isinstance(node, graph.Root):
            yield from self._root_exists(node, name, finite)
        elif (
            isinstance(node, graph.MatrixMap)
            and node.kind in ("inv", "chol")
            and (not finite or self._singular(node.entries))
        ):
            wanted = "invertible" if node.kind == "inv" else "symmetric and positive definite"
            yield "undefined", f"The matrix in {name} is not {wanted} under this law."
        elif not finite and isinstance(node, graph.MatrixMap):
            wanted = "have no negative eigenvalue" if node.kind == "sqrtm" else "be symmetric"
            yield "undefined", f"The matrix in {name} must {wanted}, and under this law it fails to."
        elif not finite and isinstance(node, graph.Expectation) and self._lost_to_rounding(node.given * node.body):
            yield (
                UNDECIDED,
                f"{name} cannot be computed: much of the law lies so near an end of its range that it rounds to that "
                "end, where the integrand is undefined. If you can, draw the distance from the end as a variable.",
            )
        elif isinstance(node, graph.Integral) and not finite and (fault := index_integrals.fault(fine, node)):
            cause = "undefined" if fault[0] == index_integrals.DIVERGES else UNDECIDED
            yield cause, f"Under this law {name} {fault[0]} {fault[1]}."
        elif isinstance(node, graph.Supremum) and finite and (reason := indexed.unbounded(self.calculation, node)):
            yield "undefined", f"{name} {reason}"
        elif not finite and not isinstance(node, graph.Map):
            yield (
                "undefined",
                f"{name} is undefined under this law: with positive probability an argument is out of range.",
            )

    def _lost_to_rounding(self, expr: sp.Expr) -> bool:
        rule = self.calculation.fine.rule([expr])
        broken = ~np.isfinite(rule.points.value(expr)) & (rule.weights > NEGLIGIBLE)
        at_ends = [at_end for at_end, _, _ in rule.ends()]
        return bool(at_ends and broken.any() and not (broken & ~np.any(at_ends, axis=0)).any())

    def _root_exists(self, node: graph.Root, name: str, finite: bool) -> Findings:
        fine = self.calculation.fine
        trial = {
            u: sp.Float(self.value(p) if finite else 0.1 + 0.03 * i)
            for i, (u, p) in enumerate(zip(node.unknowns, node.outputs))
        }
        for equation in node.solved if finite else (graph.at(psi, trial) for psi in node.equations):
            if place := diverges(fine, node.given * equation):
                yield "undefined", f"The equation of {name} has no expectation under this law: it diverges {place}."
        if not finite and (fault := self.calculation.faults.get(node)):
            cause = {optima.FLAT: "singular-jacobian", optima.UNBOUNDED: "undefined"}.get(fault, UNDECIDED)
            yield cause, f"Under this law the objective of {name.removesuffix('[0]')} {optima.REASONS[fault]}."
        if not finite:
            slopes = [
                node.given * graph.at(derivative(psi, unknown), trial)
                for psi in node.equations
                for unknown in node.unknowns
            ]
            jacobian = fine.integrate(slopes).reshape(node.size, node.size) if node.size > 1 else np.eye(1)
            if jacobian.any() and matrices.condition(list(jacobian.reshape(-1, 1))) > _SINGULAR:
                yield (
                    "singular-jacobian",
                    f"The equations of {name} do not determine their unknowns: the Jacobian is singular.",
                )
            # One equation was searched along the whole line. With several, a failed search proves nothing.
            cause = "undefined" if node.size - node.inner == 1 else UNDECIDED
            yield cause, f"No root of {name} was found under this law. If there is one, give start= near it."
        if node in self.calculation.rival_roots:
            first, second = (
                ", ".join(f"{x:.4g}" for x in xs)
                for xs in (list(trial.values())[: node.size - node.inner], self.calculation.rival_roots[node])
            )
            yield (
                "undefined",
                f"The {'optimum' if isinstance(node, graph.Optimum) else 'root'} of {name} is not unique: "
                f"both ({first}) and ({second}) solve it. Choose one with start=.",
            )

    def _singular(self, entries: tuple[sp.Expr, ...]) -> bool:
        return self.is_zero(graph.MatrixMap("det", entries).outputs[0])

    def _slope_vanishes(self, step: Contribution) -> bool:
        """Whether the equations change far faster than their Jacobian says, a tiny part of a standard deviation away.

        Where a slope vanishes at the root, the root is found only roughly, and the slope there is small but not 0.
        """
        node, fine = step.node, self.calculation.fine
        if graph.inner_nodes(node) or (node.size > 1 and not moving_operators(node, op.JUMPS)):
            return False
        jacobian = np.reshape([self.value(entry) for entry in step.slope], (node.size, node.size))
        mass = fine.probability(node.given)
        change = np.sqrt(fine.integrate([node.given * squared_change(psi) for psi in node.solved])[0] / mass)
        root = np.array([self.value(part) for part in node.outputs])
        moves = (matrices.inverse(jacobian) * change).T

        def too_fast(share: float) -> bool:
            trials = dict(zip(node.unknowns, np.vstack([root, root + share * moves, root - share * moves]).T))
            means = fine.integrate([node.given * psi for psi in node.equations], trials) / mass
            return bool((abs(means[1:] - means[0]) > _MISLEADING * share * change).any())

        usable = np.isfinite(moves).all() and (abs(moves) > 1e-7 * abs(root)).any() and change.all()
        # The first step is well above the noise of quadrature, and the second too short to feel ordinary curvature.
        return bool(usable and too_fast(1e-6) and too_fast(1e-10))

    def smoothness(self, found: Linearisation) -> Findings:
        for condition in all_conditions(self.output):
            rough = condition.kind in ("kink", "jump", "root") and not graph.is_random(condition.quantity)
            if rough and self.is_zero(condition.quantity) and self._matters(condition.operator):
                what = {"kink": "has a kink", "jump": "jumps", "root": "has no derivative"}[condition.kind]
                where = f"{self.name(condition.operator)} {what} where {self.name(condition.quantity)} is 0"
                yield "not-differentiable", f"{where}, and under this law it is 0."
        yield from regressions.roughness(self.calculation, self.output)
        yield from indexed.roughness(self.calculation, self.output)
        for step in reversed(found.steps):
            node = step.node
            for operator in self._vanishing(node, roots=True):
                yield (
                    "not-differentiable",
                    f"{self.name(operator)} has no derivative where its argument is 0, and under this law that has "
                    "positive probability.",
                )
            if node.scope:
                continue  # A regression function. Its assumptions are tested on the law's nodes.
            if isinstance(node, graph.Quantile):
                yield from self._density(node)
            for crossing in found.crossings:
                if crossing.node == node and not (
                    isinstance(node, graph.Quantile) and crossing.edge.left == node.body and node.given == 1
                ):
                    yield from self._crossing(crossing)
            if isinstance(node, graph.Root) and (self._singular(step.slope) or self._slope_vanishes(step)):
                yield (
                    "singular-jacobian",
                    f"The Jacobian of the equations of {self.name(node.outputs[0])} is singular at their root.",
                )
            if isinstance(node, graph.MatrixMap):
                yield from self._matrix(step)
        for edge, jump in ((c.edge, c.jump) for c in found.crossings):
            for condition in conditions(jump):
                if (
                    condition.kind == "jump"
                    and not graph.is_random(condition.quantity)
                    and self.is_zero(condition.quantity)
                ):
                    yield "not-differentiable", f"Two moving edges coincide under this law, at {self.name(edge.right)}."

    def _matters(self, operator: sp.Expr) -> bool:
        """A kink that is multiplied by zero, as in m·|m|, leaves the functional differentiable."""
        is_plain = isinstance(operator, op.KINKS) and not indexed.over_index(self.output)
        change = self.directional() if is_plain else None
        return change is None or not higher_order.is_linear(change)

    def _masses(self, gap: sp.Expr, weight: sp.Expr) -> tuple[Array, Array, float]:
        """E[weight] over a thin slab on each side of the edge, E|weight| there and over wider slabs, and E|weight|."""
        fine = self.calculation.fine
        width = max(_THIN * fine.spread_near_zero(gap), self._rounding(gap))
        slabs = [slab(gap, *ends) for w in (width, _WIDER * width) for ends in ((-w, 0.0), (0.0, w))]
        signed, absolute = fine.integrate_with_size([weight * piece for piece in slabs] + [weight])
        return signed[0, :2], absolute[0, :4].reshape(2, 2), absolute[0, 4]

    def _rounding(self, gap: sp.Expr) -> float:
        points = self.calculation.fine.spread(gap, 16)
        values = self.calculation.fine.at([gap], points)
        return float(
            10 * np.nanmedian([abs(other.at([gap], points) - values) for other in self.calculation.perturbed([gap])])
        )

    def _shape(self, gap: sp.Expr, weight: sp.Expr) -> str:
        """What the law does at an edge: atom, spike, empty, cliff (empty on one side), step or smooth."""
        signed, (thin, wide), total = self._masses(gap, weight)
        if thin.sum() > _ATOM * wide.sum() and thin.sum() > 1e-9 * total:
            return "atom"
        growth = _WIDER * thin / np.where(wide > 0, wide, np.inf)
        # When the edge is the end of the support, rounding leaves a sliver of mass beyond it.
        growth[(growth > _UNBOUNDED) & (thin < 0.01 * thin.sum())] = 0.0
        if (growth > _UNBOUNDED).any() and thin.sum() > 1e-13 * total:
            return "atom" if self._holds_mass(gap, weight, thin.sum()) else "spike"
        if (growth < _VANISHING).all() or thin.sum() <= 1e-16 * total:
            return "empty"
        if (growth < _VANISHING).any():
            return "cliff"
        return "step" if abs(signed[0] - signed[1]) > _CONTINUOUS * thin.sum() else "smooth"

    def _holds_mass(self, gap: sp.Expr, weight: sp.Expr, nearby: float) -> bool:
        fine = self.calculation.fine
        tiny = 1e-12 * fine.spread_near_zero(gap)
        return bool(fine.integrate_with_size([weight * slab(gap, -tiny, tiny)])[1][0, 0] > 0.1 * nearby)

    def _density(self, node: graph.Quantile) -> Findings:
        part = node.outputs[0]
        shape = self._shape(node.body - part, node.given)
        place = f"{self.name(part)} = {0.0 if self.is_zero(part) else self.value(part):.6g}"
        if shape == "atom":
            yield (
                "atom",
                f"{self.name(node.body)} has an atom at {place}, so the sample quantile sticks to the atom or jumps. "
                "The formulas need a density there, and do not apply.",
            )
        if shape in ("empty", "cliff"):
            yield (
                "zero-density",
                f"The density of {self.name(node.body)} is 0 at {place}, so the quantile converges more "
                "slowly than √n, or not at all.",
            )
        if shape == "spike":
            yield (
                "zero-derivative",
                f"The density of {self.name(node.body)} is infinite at {place}, so the quantile converges "
                "faster than √n.",
            )
        if shape == "step":
            yield (
                "not-differentiable",
                f"The density of {self.name(node.body)} jumps at {place}, so the two one-sided derivatives differ.",
            )

    def _crossing(self, crossing: Crossing) -> Findings:
        edge, name = crossing.edge, self.name(crossing.node.outputs[0])
        place = f"{self.name(edge.left)} = {self.name(edge.right)}"
        shape = self._shape(edge.gap, crossing.jump) if crossing.jump != 0 else "smooth"
        heaped = shape == "atom" or (crossing.bend != 0 and self._shape(edge.gap, crossing.bend) == "atom")
        kinks = graph.operators_in(edge.gap, op.KINKS)
        if (heaped or shape not in ("smooth", "empty")) and any(graph.parts_in(kink) for kink in kinks):
            # As in Powell's censored regression, the mass may lie where the edge stands still.
            yield UNDECIDED, f"The law heaps up or ends at an edge of {name} that itself has a moving kink."
        if heaped and self._shape(edge.gap, graph.ONE) != "atom":
            # It is the integrand that heaps up there, as 1/|x − m| does.
            shape = "spike"
        elif heaped:
            yield (
                "atom",
                f"The law has an atom at {place}, on a moving edge of {name}, so the functional jumps or kinks there.",
            )
        if shape in ("spike", "cliff", "step"):
            yield (
                "not-differentiable",
                f"At {place}, a moving edge of {name}, the density or the integrand jumps or is infinite.",
            )

    def _matrix(self, step: Contribution) -> Findings:
        node, name = step.node, self.name(step.node.outputs[0]).rpartition("[")[0]
        if node.kind == "sqrtm" and self._singular(node.entries):
            yield (
                "not-differentiable",
                f"The matrix in {name} is singular under this law, and there the root has no derivative.",
            )
        if node.kind in ("eigvals", "eigvecs"):
            values = matrix_rules.mapped("eigvals", sp.Matrix(node.order, node.order, node.entries))
            weights = step.sensitivities
            for i in range(node.order - 1):
                if node.kind == "eigvals":
                    # A symmetric function of tied eigenvalues, such as their sum, is still differentiable.
                    used = not self.is_zero(weights[i] - weights[i + 1])
                else:
                    used = any(weight != 0 for j in (i, i + 1) for weight in weights[j :: node.order])
                if used and self.is_zero(values[i] - values[i + 1]):
                    yield (
                        "not-differentiable",
                        f"Eigenvalues {i} and {i + 1} in {name} are equal under this law, and where they "
                        "cross each has a kink.",
                    )


def assess(calculation: Calculation) -> Irregularity | None:
    """The first assumption that fails: existence, then differentiability, then the variance."""
    assessments = [_Assessment(calculation, output) for output in calculation.outputs]
    labels = [f" of {label}" if calculation.formula.shape else "" for label in calculation.formula.labels]
    for stage in range(3):
        for entry, one in enumerate(assessments):
            if stage == 0:
                findings = one.existence()
            else:
                findings = (
                    one.smoothness(linearise(one.output, split=calculation.split))
                    if stage == 1
                    else variance_faults(calculation, entry, labels[entry])
                )
            for cause, explanation in findings:
                change = one.directional() if cause == "not-differentiable" else None
                one_sided = (
                    change is not None and not indexed.over_index(one.output) and not higher_order.is_linear(change)
                )
                return Irregularity(
                    cause,
                    explanation,
                    entry,
                    change if one_sided else None,
                    stage == 2 and cause == "zero-derivative",
                )
    return None
