"""The second-order delta method: the weighted χ² limit of a functional whose first derivative is 0."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from theorycheck.exact.calculation import Calculation, moments_of
from theorycheck.language import graph
from theorycheck.language.arithmetic import Array
from theorycheck.symbolic.higher_order import second_derivative

# A class this rare belongs to an endless list of them, as of a Poisson variable.
_ENDLESS = 1e-9
# The weights are given only if their error is below this share of the largest.
_ACCURATE = 1e-2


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


def second_order(calculation: Calculation, entry: int) -> Limit | None:
    """With a zero first derivative, Tₙ − T ≈ ½∬K dΔ dΔ. If K(x, y) = Σ aⱼ(x)·bⱼ(y), its eigenvalues are Cov(b, a)'s."""
    output = calculation.outputs[entry]
    conditions_met = (getattr(node, "given", graph.ONE) for node in graph.nodes(output))
    if any(calculation.fine.probability(given) < _ENDLESS for given in set(conditions_met)):
        # Classes without end would add a term for each one that a sample reaches.
        return None
    pairs = second_derivative(output, calculation.is_zero)
    if not pairs:
        return None
    found = []
    for evaluator in (
        calculation.coarse,
        calculation.fine,
        *calculation.perturbed([f for pair in pairs for f in pair])[:1],
    ):
        means, products = moments_of(evaluator, [function for side in zip(*pairs) for function in side])
        block = (products - np.outer(means, means))[len(pairs) :, : len(pairs)]
        if not np.isfinite(block).all():
            return None
        found.append(np.sort(np.linalg.eigvals(block).real / 2))
    noise = 10 * max(abs(found[1] - other).max() for other in (found[0], found[2])) + 1e-7 * abs(found[1]).max()
    weights = found[1][abs(found[1]) > noise][::-1]
    return Limit(weights, entry) if weights.size and noise < _ACCURATE * abs(weights).max() else None
