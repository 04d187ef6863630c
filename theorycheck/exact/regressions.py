"""What regression functions on continuous covariates add to the checks of a functional.

A point mass cannot perturb a regression function, and no sample has a plug-in estimate of one. So autodiff and the
simulation use a law in which each covariate is replaced by a few quadrature nodes, which are classes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp
from scipy import special

from theorycheck.exact.calculation import Calculation
from theorycheck.exact.irregularity import UNDECIDED
from theorycheck.language import arithmetic, functionals, graph, likelihoods, spelling
from theorycheck.language import operators as op
from theorycheck.language.functionals import Within
from theorycheck.laws import Definition, Draw, Law
from theorycheck.quadrature.conditioning import continuous_keys
from theorycheck.quadrature.tails import diverges
from theorycheck.symbolic.assumptions import all_conditions

# With one, two or three covariates, each gets this many nodes. More would leave classes empty in a sample.
_NODES = (4, 3, 2)
_LEAST_CHANCE = sp.Rational(1, 10**6)


def _on_nodes(line: Draw, law: Law, count: int) -> list[Draw | Definition]:
    """Gauss–Hermite nodes in its normal score. Their chances follow its density given its parents."""
    scores, weights = special.roots_hermitenorm(count)
    is_fixed, drawn = (
        not graph.is_random(sp.Add(*line.arguments, evaluate=False)),
        law.marginal([line.variable]).spread(4096),
    )
    places = line.at_score({}, scores) if is_fixed else np.quantile(drawn[line.variable], special.ndtr(scores))
    nodes, masses = [sp.Rational(f"{x:.6g}") for x in places], [sp.Rational(f"{w:.6g}") for w in weights]
    for k, node in enumerate(() if is_fixed else nodes):
        density = sp.exp(likelihoods.LOG_DENSITIES[line.name](node, *line.arguments))
        # Some parents leave no density at any node.
        masses[k] *= _LEAST_CHANCE + density / sp.Rational(f"{np.mean(arithmetic.at(density, drawn)):.6g}")
    label = graph.Variable(f"{line.variable.name}_node")
    value = sp.Add(*(node * op.Equal(label, k) for k, node in enumerate(nodes)))
    return [
        Draw(label, "categorical", tuple(mass / sp.Add(*masses) for mass in masses)),
        Definition(line.variable, (value,)),
    ]


def discretised(law: Law, outputs: tuple[sp.Expr, ...]) -> Law:
    covariates = {column for key in continuous_keys(outputs, law) for column in key}
    chosen = [line for line in law.continuous if line.variable in covariates]
    computed = covariates - {line.variable for line in (*law.continuous, *law.discrete)}
    chosen = list(dict.fromkeys([*chosen, *law.marginal(computed, through_discrete=False).continuous]))
    count = _NODES[min(len(chosen), len(_NODES)) - 1]
    lines = tuple(new for line in law.lines for new in (_on_nodes(line, law, count) if line in chosen else [line]))
    return replace(law, lines=lines, source=law.source and replace(law.source, lines=lines))


def _conditions(calculation: Calculation, output: sp.Expr) -> Iterator[tuple[sp.Expr, str, str]]:
    """For each regression within a condition: the chance of that condition given the covariates, and both in words."""
    keys = continuous_keys([output], calculation.law)
    for node in (node for node in graph.nodes(output) if node.scope in keys and getattr(node, "given", 1) != 1):
        chance = functionals.expectation(node.given, Within(by=node.by))
        yield chance, spelling.describe(node.given), ", ".join(map(str, node.by))


def without_overlap(calculation: Calculation, output: sp.Expr) -> Iterator[tuple[str, str]]:
    for chance, condition, covariates in _conditions(calculation, output):
        points = calculation.fine.spread(chance, 1024)
        if (share := np.mean(calculation.fine.at([chance], points) == 0)) > 0 and not np.isfinite(
            calculation.fine.value(output)
        ):
            yield (
                "no-overlap",
                (
                    f"Overlap fails: for about {share:.0%} of the values of {covariates}, {condition} never happens. "
                    "The regression there is not defined by the law. Restrict the target to where it can happen, "
                    "with given=."
                ),
            )


def with_weak_overlap(calculation: Calculation, output: sp.Expr) -> Iterator[tuple[str, str]]:
    """To be asked once the variance is known to be infinite."""
    for chance, condition, covariates in _conditions(calculation, output):
        if place := diverges(calculation.fine, 1 / chance):
            yield (
                "no-overlap",
                (
                    f"Overlap is too weak: the chance of {condition} given {covariates} falls so fast {place} that the "
                    "mean of its inverse is infinite. So is the efficiency bound, and no estimator reaches the rate √n."
                ),
            )


def roughness(calculation: Calculation, output: sp.Expr) -> Iterator[tuple[str, str]]:
    keys = continuous_keys([output], calculation.law)
    for condition in (one for one in all_conditions(output) if graph.scope(one.quantity) in keys):
        name, quantity = spelling.describe(condition.operator), spelling.describe(condition.quantity)
        values, noise = calculation.noise_at([condition.quantity], calculation.fine.spread(condition.quantity, 256))
        if condition.kind in ("kink", "jump", "root") and (abs(values) <= noise + 1e-12).mean() > 0.01:
            yield (
                "not-differentiable",
                f"{name} has no derivative where {quantity} is 0, and that has positive probability.",
            )
        if condition.kind == "jump" and values.min() < 0 < values.max():
            yield (
                UNDECIDED,
                (
                    f"{name} jumps where the regression function {quantity} is 0. Such a functional is in general not "
                    "differentiable, and the rules leave that edge out. For a kink write max or abs."
                ),
            )
