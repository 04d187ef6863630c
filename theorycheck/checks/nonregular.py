"""What can still be said when the first-order delta method fails: a second-order limit, or a directional derivative."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import sympy as sp

from theorycheck.checks.calculation import Calculation, moments_of
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.symbolic import matrix_rules
from theorycheck.symbolic.assumptions import all_conditions, conditions
from theorycheck.symbolic.forms import Change
from theorycheck.symbolic.rules import linearise

_MAPS = (graph.Map, graph.MatrixMap)


@dataclass(frozen=True)
class Limit:
    """n·(Tₙ − T) converges to Σ weightⱼ·χ²₁, with independent χ² variables, for the entry at this position."""

    weights: Array
    entry: int = 0
    rate: str = "n"

    def __str__(self) -> str:
        return " + ".join(f"{weight:.6g}·χ²₁" for weight in self.weights).replace("+ -", "− ")

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.chisquare(1, (size, len(self.weights))) @ self.weights


def _foundations(expr: sp.Expr) -> tuple[graph.Part, ...]:
    """The parts that expr is a smooth map of."""
    found = []
    for part in graph.parts_in(expr):
        found += (
            [p for held in part.node.expressions() for p in _foundations(held)]
            if isinstance(part.node, _MAPS)
            else [part]
        )
    return graph.by_name(found)


def second_order(calculation: Calculation, entry: int) -> Limit | None:
    """With a zero first derivative, Tₙ − T ≈ ½∬K dΔ dΔ. If K(x, y) = Σ aⱼ(x)·bⱼ(y), its eigenvalues are Cov(b, a)'s."""
    output = calculation.outputs[entry]
    conditions_met = (getattr(node, "given", graph.ONE) for node in graph.nodes(output))
    if any(calculation.fine.probability(given) < 1e-9 for given in set(conditions_met)):
        # Classes without end, as of a Poisson variable, would add a term for each one that a sample reaches.
        return None
    parts = _foundations(output)
    symbols = [sp.Symbol(f"part#{i}") for i in range(len(parts))]
    (outer,) = graph.transform([output], dict(zip(parts, symbols)))
    gradient = linearise(outer, inputs=frozenset(symbols)).gradient
    slopes = graph.transform([gradient[symbol] for symbol in symbols], dict(zip(symbols, parts)))
    rough = any(graph.operators_in(slope, op.JUMPS) for slope in graph.all_expressions(*slopes))
    if all(map(calculation.is_zero, slopes)):
        if (
            any(c.kind != "division" and calculation.is_zero(c.quantity) for s in slopes for c in conditions(s))
            and rough
        ):
            return None
        pairs = [(linearise(part).influence, linearise(slope).influence) for part, slope in zip(parts, slopes)]
    elif linearise(output).crossings or graph.has_pairs(output):
        return None
    else:
        # Without edges or pairs, the influence function is a smooth map of parts, and K is its own derivative.
        influence = linearise(output).influence
        pairs = [(influence.diff(part), linearise(part).influence) for part in graph.parts_in(influence)]
    pairs = [(a, b) for a, b in pairs if graph.is_random(a) and graph.is_random(b)]
    if not pairs:
        return None
    found = []
    for evaluator in (
        calculation.coarse,
        calculation.fine,
        *calculation.shaken([f for pair in pairs for f in pair])[:1],
    ):
        means, products = moments_of(evaluator, [function for side in zip(*pairs) for function in side])
        block = (products - np.outer(means, means))[len(pairs) :, : len(pairs)]
        if not np.isfinite(block).all():
            return None
        found.append(np.sort(np.linalg.eigvals(block).real / 2))
    noise = 10 * max(abs(found[1] - other).max() for other in (found[0], found[2])) + 1e-7 * abs(found[1]).max()
    weights = found[1][abs(found[1]) > noise][::-1]
    return Limit(weights, entry) if weights.size and noise < 1e-2 * abs(weights).max() else None


class _NoDerivative(Exception):
    pass


def is_linear(derivative: sp.Expr) -> bool:
    terms = (term.as_coeff_Mul()[1] for term in sp.Add.make_args(derivative))
    return all(isinstance(term, Change) or term == 1 for term in terms)


def directional(calculation: Calculation, output: sp.Expr) -> sp.Expr | None:
    """The one-sided derivative in terms of the changes dθ of the parts, if every kink is in the outer map."""

    def number(expr: sp.Expr) -> sp.Expr:
        value = 0.0 if calculation.is_zero(expr) else calculation.fine.value(expr)
        if not np.isfinite(value):
            raise _NoDerivative
        return (
            sp.Integer(round(value))
            if abs(value - round(value)) < 1e-9 * abs(value) or not value
            else sp.Float(value, 6)
        )

    def change(expr: sp.Expr) -> sp.Expr:
        node = getattr(expr, "node", None)
        if not graph.parts_in(expr):
            return sp.S.Zero
        if isinstance(node, graph.Map):
            return change(node.body)
        if isinstance(node, graph.MatrixMap) and node.kind == "eigvals":
            return eigenvalue(node, expr.index)
        if node is not None:
            inner = all_conditions(expr)
            if getattr(node, "kind", "") == "eigvecs" or any(calculation.is_zero(c.quantity) for c in inner):
                raise _NoDerivative
            return Change(expr)
        if isinstance(expr, (*op.KINKS, *op.JUMPS, op.Equal)) and calculation.is_zero(op.edge(expr)):
            if not isinstance(expr, op.KINKS):
                raise _NoDerivative
            return expr.func(*map(change, expr.args))
        if expr.is_Pow and expr.exp == sp.S.Half and calculation.is_zero(expr.base):
            squares = [term.as_coeff_Mul() for term in sp.Add.make_args(expr.base)]
            if not all(c > 0 and s.is_Pow and s.exp == 2 for c, s in squares):
                raise _NoDerivative
            return sp.sqrt(sp.Add(*(c * change(s.base) ** 2 for c, s in squares)))
        slots = [sp.Dummy() for _ in expr.args]
        slopes = [expr.func(*slots).diff(slot).xreplace(dict(zip(slots, expr.args))) for slot in slots]
        return sp.Add(*(number(s) * change(a) for s, a in zip(slopes, expr.args) if graph.parts_in(a)))

    def eigenvalue(node: graph.MatrixMap, index: int) -> sp.Expr:
        """Tied eigenvalues change by the eigenvalues of dA restricted to their eigenspace."""
        matrix = sp.Matrix(node.order, node.order, node.entries)
        tied = [i for i, other in enumerate(node.outputs) if calculation.is_zero(other - node.outputs[index])]
        vectors = matrix_rules.mapped("eigvecs", matrix)[:, tied]
        if len(tied) == node.order:
            basis = sp.eye(node.order)
        else:
            basis = vectors.applyfunc(lambda entry: sp.Float(round(calculation.fine.value(entry), 6)))
        block = (basis.T * matrix.applyfunc(change) * basis).expand()
        if len(tied) == 2:
            spread = sp.sqrt((block[0, 0] - block[1, 1]) ** 2 + 4 * block[0, 1] ** 2)
            return (block.trace() + spread * (1 if index == tied[0] else -1)) / 2
        return block[0] if len(tied) == 1 else graph.MatrixMap("eigvals", tuple(block)).outputs[tied.index(index)]

    try:
        return change(output)
    except _NoDerivative:
        return None
