"""The places of an integral on a sample at which its body is only rounding or underflow, so that they count as 0."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import sympy as sp

from theorycheck.language import arithmetic, graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.sampling.batch import Batch

# Far from the data, a difference below this share of its parts is rounding, which a long range would multiply.
_ROUNDING = 1e-13
# The body has faded where its term is below this share of the integral.
_FADED = 1e-9
# A body that varies with the row is tested at no more rows than fit in an array of this size.
_CELLS = 2**20


@dataclass(frozen=True)
class Nodes:
    """A rule for an integral, the values of the open parts at its places, and which places are far from the data."""

    weights: Array
    values: dict[sp.Symbol, Array]
    far: Array


def _leaves(batch: Batch, body: sp.Expr, known: dict[sp.Symbol, Array]) -> dict[sp.Symbol, Array]:
    """All that the body needs, as [replicate, place, row], at rows across the sample."""
    width = next(iter(known.values())).shape[1]
    count = min(batch.n, max(64, _CELLS // (width * batch.replicates))) if graph.is_random(body) else 1
    rows = np.linspace(0, batch.n - 1, count).astype(int)
    others = {leaf: batch.dense(leaf)[:, None, rows] for leaf in graph.leaves(body) if leaf not in known}
    return others | {leaf: values[..., None] for leaf, values in known.items()}


def _is_cumulated(part: graph.Part) -> bool:
    """Whether it is a total less a running sum, which leaves the total's rounding where it should be 0."""
    node = part.node
    if not isinstance(node, graph.Expectation):
        return False
    steps = [factor for factor in sp.Mul.make_args(node.body) if graph.free(factor)]
    return all(map(op.is_gate, steps))


def _largest(values: Array) -> Array:
    return np.asarray(np.nan_to_num(abs(values), posinf=0.0).max(axis=1)[:, None, None])


def without_rounding(batch: Batch, body: sp.Expr, nodes: Nodes) -> Array:
    """The weights, with 0 far from the data where the body is no larger than the rounding of its open parts."""
    if not (columns := np.flatnonzero(nodes.far.any(axis=0))).size:
        return nodes.weights
    leaves = _leaves(batch, body, {name: values[:, columns] for name, values in nodes.values.items()})
    opened = (part for part in graph.parts_in(body) if part in nodes.values)
    moved = {
        part: leaves[part]
        + _ROUNDING * (k + 1) * (_largest(nodes.values[part]) if _is_cumulated(part) else leaves[part])
        for k, part in enumerate(opened)
    }
    values = arithmetic.at(body, leaves) + np.zeros((1, len(columns), 1))
    dropped = (abs(values) <= abs(arithmetic.at(body, leaves | moved) - values)).all(axis=2) & nodes.far[:, columns]
    weights = nodes.weights + np.zeros((len(dropped), 1))
    weights[:, columns] *= ~dropped
    return weights


def _is_saturated(nodes: Nodes) -> Array:
    """Where a probability or a quantile's level has reached 0 or 1."""
    shares = []
    for part, values in nodes.values.items():
        node = getattr(part, "node", None)
        if isinstance(node, graph.Expectation) and op.is_condition(node.body):
            shares.append(values)
        elif isinstance(node, graph.Quantile) and graph.leaves(node.level) <= nodes.values.keys():
            shares.append(arithmetic.at(node.level, nodes.values))
    return sum((abs(np.minimum(share, 1 - share)) < _ROUNDING for share in shares), np.zeros((1, 1))) > 0


def without_underflow(batch: Batch, body: sp.Expr, nodes: Nodes) -> Array:
    """The weights, with 0 where the body is undefined beyond the data's range, provided that it had faded by then."""
    values = arithmetic.at(body, _leaves(batch, body, nodes.values)) + np.zeros((1, nodes.weights.shape[1], 1))
    sizes = abs(values).max(axis=2)
    lost = ~np.isfinite(sizes) & _is_saturated(nodes)
    terms = np.where(lost | (nodes.weights == 0), 0.0, sizes * abs(nodes.weights))
    is_beside = np.zeros(terms.shape, dtype=bool)
    is_beside[:, :-1] |= lost[:, 1:]
    is_beside[:, 1:] |= lost[:, :-1]
    has_faded = (terms * is_beside).sum(axis=1, keepdims=True) < _FADED * terms.sum(axis=1, keepdims=True)
    return nodes.weights * ~(lost & has_faded)
