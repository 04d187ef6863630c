"""Sums over resamples that depend on the parts through one linear predictor, as a logistic regression's do.

    Σᵢ wᵢ·c·g(ηᵢ, xᵢ)·h(xᵢ),    with ηᵢ = Σₖ bₖ·fₖ(xᵢ)

Only the numbers b and c change with the resample, so η and the sums are matrix products.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from theorycheck.language import arithmetic, graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.sampling.factoring import Term, coefficients_and_features

if TYPE_CHECKING:
    from theorycheck.sampling.batch import Batch

_ETA = graph.Variable("predictor#")
_LINKS = (op.Expit, sp.exp, op.NormalCdf, op.NormalDensity, op.Softplus)
# Elements in one temporary array, of which several must fit in the processor's cache.
_BLOCK = 2**15


@dataclass(frozen=True)
class Plan:
    """`features` lists the h that go with each g, and `terms` has (c, g, h) for each sum."""

    predictor: list[Term]
    features: dict[sp.Expr, list[sp.Expr]]
    terms: list[list[tuple[sp.Expr, sp.Expr, sp.Expr]]]


@lru_cache(maxsize=256)
def plan(exprs: tuple[sp.Expr, ...]) -> Plan | None:
    links = [e for e in graph.operators_in(sp.Tuple(*exprs), _LINKS) if graph.parts_in(e) and graph.scope(e) is None]
    if not links or graph.has_copy(*exprs) or any(graph.scope(part) != () for part in graph.parts_in(*exprs)):
        return None
    eta = links[0].args[0]
    signs = {eta: _ETA, -eta: -_ETA}
    if any(link.args[0] not in signs for link in links) or (predictor := coefficients_and_features(eta)) is None:
        return None
    found = Plan(predictor[0], {}, [])
    for expr in exprs:
        split = coefficients_and_features(expr.xreplace({link: link.func(signs[link.args[0]]) for link in links}))
        if split is None:
            return None
        found.terms.append([])
        for term in split[0]:
            h, g = graph.independent_factor(term.right, lambda factor: _ETA in graph.leaves(factor))
            if graph.parts_in(g):
                return None
            c, known = term.left, next((k for k in found.features if sp.expand_mul(k + g) == 0), None)
            c, g = (c, g) if known is None else (-c, known)
            found.features[g] = list(dict.fromkeys([*found.features.get(g, ()), h]))
            found.terms[-1].append((c, g, h))
    return found


def totals(batch: Batch, exprs: Sequence[sp.Expr]) -> list[Array] | None:
    """The sums, or None if they lack this structure or a value is not finite."""
    if (original := batch.original) is None or (found := plan(tuple(exprs))) is None:
        return None

    def stacked(features: Sequence[sp.Expr]) -> Array:
        return original.cached(("matrix", *features), lambda: np.vstack([original.feature(h) for h in features]))

    design, count = stacked([term.right for term in found.predictor]), batch.replicates
    slopes = np.hstack([np.broadcast_to(batch.compact(term.left), (count, 1)) for term in found.predictor])
    sums = {g: np.empty((count, len(features))) for g, features in found.features.items()}
    columns, step = {name: column[0] for name, column in original.columns.items()}, max(1, _BLOCK // batch.n)
    shared: dict[sp.Expr, Array] = {}
    if (slopes == slopes[0]).all():
        # Every resample starts at the sample's own root, so its first step is the one-step estimate, and needs no g.
        at_root = {**columns, _ETA: slopes[0] @ design}
        shared = {g: arithmetic.at(g, at_root) * stacked(features) for g, features in found.features.items()}
    for rows in (slice(start, start + step) for start in range(0, count, step)):
        weights, memo = batch.weights[rows].astype(float), dict[sp.Expr, Array]()
        values = {} if shared else {**columns, _ETA: slopes[rows] @ design}
        for g, features in found.features.items():
            if shared:
                sums[g][rows] = weights @ shared[g].T
            else:
                sums[g][rows] = (weights * arithmetic.at(g, values, memo)) @ stacked(features).T
    factors = {c: batch.compact(c) for c in {c for terms in found.terms for c, _, _ in terms}}
    results = [
        sum((factors[c] * sums[g][:, [found.features[g].index(h)]] for c, g, h in terms), np.zeros((count, 1)))
        for terms in found.terms
    ]
    return results if np.isfinite(results).all() else None
