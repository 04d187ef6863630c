"""The second-order delta method: the weighted χ² limit of a functional whose first derivative is 0."""

from __future__ import annotations

import numpy as np
import sympy as sp

from theorycheck.exact.calculation import Calculation, moments_of
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.quadrature import grids
from theorycheck.quadrature.integrand import analyse
from theorycheck.sampling import smoothing
from theorycheck.sampling.factoring import pair_terms
from theorycheck.symbolic.derivatives import linearise
from theorycheck.symbolic.higher_order import second_derivative

# A class this rare belongs to an endless list of them, as of a Poisson variable.
_ENDLESS = 1e-9
# The weights are given only if their error is below this share of the largest.
_ACCURATE = 1e-2


# The two discretisations of a law have this many points. A kernel that needs every pair gets half as many.
_POINTS = (512, 1024)
# As a normal score. The finer one reaches further, so that the gap between the two shows what the tails add.
_REACH = (4.6, 5.2)
# A point's weight is raised by this share of itself.
_STEP = 1e-4
# A variance below this share of the one in a small sample is 0: it would take a billion rows to tell it from that.
_SMALL_SAMPLE, _DROWNED = 200, 1e-7


def _has_endless_classes(calculation: Calculation, entry: int) -> bool:
    met = {getattr(node, "given", graph.ONE) for node in graph.closed_nodes(calculation.outputs[entry])}
    return any(calculation.fine.probability(given) < _ENDLESS for given in met)


def finite_weights(calculation: Calculation, entry: int) -> Array | None:
    """With a zero first derivative, Tₙ − T ≈ ½∬K dΔ dΔ. If K(x, y) = Σ aⱼ(x)·bⱼ(y), its eigenvalues are Cov(b, a)'s."""
    output = calculation.outputs[entry]
    if _has_endless_classes(calculation, entry):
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
    return weights if weights.size and noise < _ACCURATE * abs(weights).max() else None


def is_drowned(calculation: Calculation, influence: sp.Expr, output: sp.Expr) -> bool:
    """Whether an influence function is only the error of quadrature, which has no size to be compared with.

    Under the empirical law of a small sample, a degenerate functional has an influence function of its natural size.
    """
    if not (graph.has_pairs(output) or any(node.free for node in graph.nodes(output))):
        return False
    coarse, fine = (moments_of(one, [influence])[1][0, 0] for one in (calculation.coarse, calculation.fine))
    if abs(coarse - fine) < _ACCURATE * fine:
        return False
    from theorycheck.sampling import plug_in
    from theorycheck.sampling.batch import Batch

    drawn = calculation.law.sample(np.random.default_rng(0), (1, _SMALL_SAMPLE))
    batch = Batch({variable: np.array(drawn[variable]) for variable in calculation.formula.variables})
    batch.values[smoothing.SIZE] = np.array([[float(_SMALL_SAMPLE)]])
    own = calculation.formula.outputs[calculation.outputs.index(output)]
    natural = np.mean(plug_in.at_observations(batch, smoothing.smooth((linearise(own).influence,))[0]) ** 2)
    return bool(max(coarse, fine) < _DROWNED * natural < np.inf)


def _discretised(calculation: Calculation, count: int, reach: float) -> tuple[dict[sp.Symbol, Array], Array]:
    """About this many weighted points. With one continuous variable they reach evenly into the tails of its score."""
    law = calculation.law.marginal(variables := calculation.formula.variables)
    if len(law.continuous) > 1:
        drawn = law.spread(count)
        return {v: drawn[v] for v in variables}, np.full(count, 1 / count)
    start = calculation.fine.start(analyse(variables, law), {})
    points, _, weights, deferred = grids.states(law, start, 1, 0)
    rows = np.flatnonzero(weights > _ENDLESS)
    scores = np.linspace(-reach, reach, max(16, count // len(rows))) if law.continuous else np.zeros(1)
    # Each class is shifted a little, or equal laws in two classes would be tied throughout.
    scores = scores + 2 * reach / len(scores) * (np.arange(len(rows))[:, None] + 0.5) / len(rows)
    points = points.moved(
        np.repeat(rows, scores.shape[1]), {line.variable: 1.0 for line in law.continuous}, scores.ravel()
    )
    weights = (weights[rows, None] * np.exp(-(scores**2) / 2 * len(law.continuous))).ravel()
    weights = weights * np.prod([grids.mass(line, points) for line in deferred], axis=0)
    return {v: np.broadcast_to(points.value(v), weights.shape)[weights > 0] for v in variables}, weights[
        weights > 0
    ] / weights.sum()


def eigenvalues(calculation: Calculation, entry: int, finer: bool) -> Array | None:
    """The same for any kernel, such as that of a degenerate pair statistic, on a discretised law.

    K(x, y) is the change of the influence function at x as the point y gains weight.
    """
    from theorycheck.sampling import plug_in
    from theorycheck.sampling.batch import Batch

    output = calculation.formula.outputs[entry]
    influence = linearise(output).influence
    held = graph.all_expressions(influence)
    # The derivative of a density is beyond the rules, and classes without end add a term for each one reached.
    if any(expr.has(op.Dirac) for expr in held) or _has_endless_classes(calculation, entry):
        return None
    is_slow = any(graph.has_copy(expr) and pair_terms(expr) is None for expr in held)
    columns, weights = _discretised(calculation, _POINTS[finer] // (1 + is_slow), _REACH[finer])
    if len(weights) > 2 * _POINTS[1]:
        return None
    tilted = np.vstack([weights, weights + _STEP * np.diag(weights)])
    rows = {variable: np.array(column[None], dtype=float) for variable, column in columns.items()}
    found = np.vstack(
        [plug_in.at_observations(Batch(rows, own), [influence])[..., 0] for own in np.array_split(tilted, 16)]
    )
    kernel = (found[1:] - found[0]) / (_STEP * weights[:, None])
    kernel = kernel - weights @ kernel
    kernel = (kernel - (kernel @ weights)[:, None]) * np.sqrt(np.outer(weights, weights))
    if (
        not np.isfinite(kernel).all()
        or np.abs(kernel).max() < 1e-9 * abs(calculation.fine.value(calculation.outputs[entry])) + 1e-10
    ):
        return None
    return np.linalg.eigvalsh(kernel + kernel.T) / 4
