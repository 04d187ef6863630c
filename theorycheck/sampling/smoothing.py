"""On data, a boundary term E[h·δ(a)] is estimated with a kernel in place of δ. The bandwidth is itself a graph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import sympy as sp

from theorycheck.language import functionals, graph
from theorycheck.language import operators as op
from theorycheck.language.functionals import Within
from theorycheck.language.weighting import weight_in
from theorycheck.sampling.factoring import pair_sum

# Stands for the sample size.
SIZE = sp.Symbol("n#")
# The bandwidth when the quantity does not vary at all: the density is then as good as infinite.
NO_SPREAD = sp.Rational(1, 10**100)


@dataclass(frozen=True)
class Bandwidth:
    """`width` belongs to the kernel estimate for `quantity` at `place`."""

    quantity: sp.Expr
    place: sp.Expr
    width: sp.Expr
    kernel: str
    # For pairs: 1 if those nearest the place are all tied.
    tied: sp.Expr = sp.S.Zero


def _around(quantity: sp.Expr, place: sp.Expr, within: Within) -> tuple[sp.Expr, sp.Expr]:
    """Half the span of the pairs nearest the place, and whether they are tied up to rounding.

    At the median of a normal quantity that is 1.5·sd·n^(−1/3). The sd itself would not do: slopes, for one, have none.
    """
    if pair_sum(quantity, within.given) is None and pair_sum(quantity, graph.ONE) is not None:
        # Selecting under this condition would need every pair, and a bandwidth need not be exact.
        within = Within(by=within.by)
    below = functionals.expectation(op.Step(quantity, place), within)
    level = op.Smaller(op.Larger(below, sp.Rational(1, 1000)), sp.Rational(999, 1000))
    reach = op.Smaller(sp.Rational(12, 5) * SIZE ** sp.Rational(-1, 3), sp.Rational(9, 10)) * level * (1 - level)
    low, high = (functionals.quantile(quantity, level + side * reach, within) for side in (-1, 1))
    return (high - low) / 2, op.Step(high - low, op.Magnitude(high + low) / 10**11)


def _width(dirac: sp.Expr, node: graph.Node) -> tuple[sp.Expr, str, sp.Expr]:
    left, right = dirac.args
    given, by = getattr(node, "given", graph.ONE), getattr(node, "by", ())
    by = by if graph.scope(right) == by else ()
    quantity = left if graph.scope(right) in ((), by) else left - right
    if graph.has_copy(quantity) and not graph.has_observation(quantity):
        quantity = graph.swap(quantity)
    within = Within(given, by)
    sd = sp.sqrt(functionals.covariance(quantity, quantity, within))
    if graph.has_copy(quantity):
        # A box kernel is made of comparisons, so its sum over pairs needs only a sort.
        local, tied = _around(quantity, right if quantity == left else sp.S.Zero, within)
        wider = tied * sp.Rational(3, 2) * sd * SIZE ** sp.Rational(-1, 3)
        return functionals.named(local + wider + op.Equal(sd, 0) * NO_SPREAD), "box", tied
    quartiles = [functionals.quantile(quantity, sp.Rational(k, 4), within) for k in (1, 3)]
    robust = (quartiles[1] - quartiles[0]) / sp.Rational(134, 100)
    rows = (
        SIZE
        * functionals.expectation(weight_in(given)[1], Within(weight_in(given)[0], by))
        * (functionals.share(by) if by else 1)
    )
    # Silverman's rule. Ranks end abruptly at 0 and 1 and have a flat density, so they get a narrower kernel.
    of_ranks = any(isinstance(part.node, graph.Projection) for part in graph.parts_in(quantity))
    spread = op.Smaller(sd, robust) + op.Equal(robust, 0) * sd
    rule_of_thumb = sp.Rational(9, 10) * spread * rows ** sp.Rational(-1, 3 if of_ranks else 5)
    return functionals.named(rule_of_thumb + op.Equal(sd, 0) * NO_SPREAD), "Gaussian", sp.S.Zero


def _by_spacing(node: Any) -> sp.Expr | None:
    """Inside an integral, f(Q(u)) is 2h/(Q(u + h) − Q(u − h)) (Siddiqui 1960). Then ∫ w/f du is nearly ∫ w dQ."""
    quantile = getattr(node.body.args[1], "node", None) if isinstance(node.body, op.Dirac) else None
    if not (isinstance(quantile, graph.Quantile) and quantile.free):
        return None
    if (quantile.body, quantile.given, quantile.by) != (node.body.args[0], node.given, node.by):
        return None
    h = op.Smaller(1 / sp.sqrt(4 * SIZE), quantile.level * (1 - quantile.level) / 8)
    low, high = (replace(quantile, level=quantile.level + side * h).outputs[0] for side in (-1, 1))
    return 2 * h / (high - low + NO_SPREAD)


@lru_cache(maxsize=128)
def smooth(exprs: tuple[sp.Expr, ...]) -> tuple[tuple[sp.Expr, ...], tuple[Bandwidth, ...]]:
    """The expressions with every δ replaced by a kernel, in terms of SIZE, and the bandwidths used."""
    used: list[Bandwidth] = []

    def rebuild(node: graph.Node) -> Sequence[sp.Expr]:
        if not isinstance(node, graph.Expectation | graph.Projection):
            return node.outputs
        if (spacing := _by_spacing(node)) is not None:
            return [spacing]
        kernels = {}
        for dirac in graph.operators_in(node.body, (op.Dirac,)):
            (width, kind, tied), gap = _width(dirac, node), op.edge(dirac)
            box = (op.Step(gap, width) - op.Step(gap, -width)) / 2
            kernels[dirac] = (box if kind == "box" else op.NormalDensity(gap / width)) / width
            if not node.free:
                used.append(Bandwidth(*dirac.args, width, kind, tied))  # type: ignore[call-arg]
        return replace(node, body=node.body.xreplace(kernels)).outputs

    return graph.transform(exprs, rebuild=rebuild), tuple(dict.fromkeys(used))
