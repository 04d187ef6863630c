"""Influence functions and variances in matrix notation, which do not grow with the dimension.

a root of E[ψ(β)] = 0        IF = A⁻¹·ψ,  V = A⁻¹·B·A⁻ᵀ,  with A = −∂E[ψ]/∂β and B = E[ψψᵀ]
Σ = Cov(X)                   IF = D·Dᵀ − Σ,  with D = X − μ
R = f(M)                     vec IF(R) = K·vec IF(M),  with K the Jacobian of f
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from theorycheck.language import abstract, functionals, graph, spelling
from theorycheck.language import operators as op
from theorycheck.simplification import arrays, sums
from theorycheck.simplification.arrays import Call, call, dot, vector, whole
from theorycheck.simplification.marks import Bracket, Residual, named
from theorycheck.simplification.parts import Algebra
from theorycheck.simplification.rewriting import shared_factor
from theorycheck.simplification.sums import terms
from theorycheck.symbolic import edges
from theorycheck.symbolic.budget import Beyond
from theorycheck.symbolic.derivatives import linearise

# A Jacobian with more symbols than this is defined as a derivative, as a paper would, and not written out.
_LONG_JACOBIAN = 150


@dataclass(frozen=True)
class Sandwich:
    """The pieces of A⁻¹·B·A⁻ᵀ. `kept` are the sums inside the equations that are printed as one symbol."""

    node: graph.Root
    psi: sp.Expr
    jacobian: sp.Expr
    meat: sp.Expr
    symmetric: bool = False
    residual: sp.Expr | None = None
    kept: tuple[tuple[sp.Expr, sp.Expr], ...] = ()

    @property
    def bread(self) -> sp.Expr:
        return call("inv", self.jacobian)

    def influence(self, *weights: sp.Expr) -> sp.Expr:
        """A⁻¹·ψ, or λᵀ·A⁻¹·ψ for a vector of weights."""
        scalar, design = graph.independent_factor(self.psi, lambda factor: arrays.explicit(factor).ndim > 0)
        return dot(*weights, self.bread, design) * scalar * self.node.given / functionals.expectation(self.node.given)

    def variance(self, *weights: sp.Expr) -> sp.Expr:
        after = self.bread if self.symmetric else call("transposed", self.bread)
        return dot(*weights, self.bread, self.meat, after, *weights)


def is_plain_root(node: Any) -> bool:
    """Whether this is a system of equations in one observation, with nothing estimated inside it."""
    if not isinstance(node, graph.Root) or node.size == 1 or node.inner or node.by:
        return False
    return not graph.parts_in(*node.equations, node.given) and not graph.has_copy(*node.equations, node.given)


def _linear_index(node: graph.Root, residual: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]] | None:
    """The sum Vᵀβ, and V, if the residual depends on β through that alone."""
    for total in graph.operators_in(residual, (sp.Add,)):
        own = sp.Add(*(term for term in terms(total) if graph.leaves(term) & set(node.outputs)))
        slopes = [own.diff(part) for part in node.outputs]
        linear = sp.Add(*(slope * part for slope, part in zip(slopes, node.outputs))) == own
        if linear and 0 not in slopes and not graph.parts_in(*slopes):
            sign = -1 if slopes[0].could_extract_minus_sign() else 1
            return sign * own, [sign * slope for slope in slopes]
    return None


def _with_index(expr: sp.Expr, index: sp.Expr, symbol: sp.Expr) -> sp.Expr:
    def rewrite(total: sp.Expr) -> sp.Expr:
        sign = next((k for k in (1, -1) if set(terms(k * index)) <= set(terms(total))), 0)
        return total + sign * (symbol - index) if sign else total

    return expr.replace(lambda item: item.is_Add, rewrite)


def _as_stated(node: graph.Root) -> Sandwich | None:
    """ψ(X, θ) and A = −E[∂ψ(X, θ)/∂θᵀ], if the equations are the entries of one abstract function."""
    first: Any = node.solved[0]
    if not isinstance(first, abstract.Abstract) or first.args[-node.size :] != node.outputs or node.given != 1:
        return None
    if list(node.solved) != [abstract.kind((0,) * len(first.orders), k)(*first.args) for k in range(node.size)]:
        return None
    psi = call("applied", *first.args[: -node.size], whole(node))
    jacobian = -arrays.mean(call("slope", psi, whole(node)))
    return Sandwich(node, psi, named(jacobian, "A"), named(arrays.mean(call("outer", psi, psi)), "B"))


def sandwich(node: graph.Root) -> Sandwich:
    residual, design = shared_factor(node.solved)
    index, eta = _linear_index(node, residual), sp.Dummy("eta")
    shape = residual if index is None else _with_index(residual, index[0], eta)
    if index is None or graph.parts_in(shape, *design):
        psi = named(vector(node.solved), "psi")
        slopes = linearise(node.outputs[0]).steps[0].slope
        rows = [vector([-slope for slope in slopes[i : i + node.size]]) for i in range(0, len(slopes), node.size)]
        jacobian = vector(rows)
        if (
            sum(
                sums.size(held)
                for held in {
                    *slopes,
                    *(part.node.body for part in graph.parts_in(*slopes) if isinstance(part.node, graph.Expectation)),
                }
            )
            > _LONG_JACOBIAN
        ):
            jacobian = -call("slope", arrays.mean(psi, node.given), whole(node))
        return _as_stated(node) or Sandwich(
            node, psi, named(jacobian, "A"), named(arrays.mean(call("outer", psi, psi), node.given), "B")
        )
    # With ψ = r(Vᵀβ)·D, the Jacobian is A = −E[r′·D·Vᵀ]. A jump in r adds a boundary term to r′.
    slope = shape.diff(eta) + sp.Add(
        *(edges.boundary_term(shape, edge, eta) * op.Dirac(edge.left, edge.right) for edge in edges.edges_of(shape))
    )
    regressors = named(vector(index[1]), "D")
    instruments = regressors if design == index[1] else named(vector(design), "H")
    predictor = dot(regressors, whole(node))
    links = [item for item in graph.operators_in(shape, (op.Expit, sp.exp, op.NormalCdf)) if item.args == (eta,)]
    fitted = {link: named(link.xreplace({eta: predictor}), "mu" if link.func is sp.exp else "pi") for link in links}
    values: dict[sp.Expr, sp.Expr] = {**fitted, eta: predictor}
    kept = [(index[0], predictor), *((link.xreplace({eta: index[0]}), name) for link, name in fitted.items())]
    for total in graph.operators_in(shape, (sp.Add,)):
        if total.diff(eta) == -1 and graph.is_random(total):
            values[total] = Residual(total.xreplace({eta: predictor}))
            kept.insert(0, (total.xreplace({eta: index[0]}), values[total]))
    for dirac in graph.operators_in(slope, (op.Dirac,)):
        if dirac.args[1] == eta:
            values[dirac] = op.Dirac(Residual(dirac.args[0] - predictor), 0)
    r = shape.xreplace(values)
    jacobian = arrays.mean((-slope).xreplace(values) * call("outer", instruments, regressors), node.given)
    meat = arrays.mean(r**2 * call("outer", instruments, instruments), node.given)
    symmetric = design == index[1]
    return Sandwich(node, instruments * r, named(jacobian, "A"), named(meat, "B"), symmetric, residual, tuple(kept))


def gradient(found: Sandwich, weights: Sequence[sp.Expr], algebra: Algebra) -> sp.Expr:
    """∂T/∂β. If β enters T through Dᵀβ alone, and ∂T/∂β₀ = E[w] for the intercept, this is E[w·D]."""
    predictor = next((atom for _, atom in found.kept if isinstance(atom, Call)), None)
    if algebra.keeps_bodies and predictor is not None and (entries := arrays.explicit(predictor.operands[0]))[0] == 1:
        means = [part for part in graph.parts_in(weights[0]) if isinstance(part.node, graph.Expectation)]
        means = [part for part in means if part not in algebra.parts]

        def times(factor: sp.Expr, rewrite: Any) -> sp.Expr:
            return weights[0].xreplace(
                {p: replace(p.node, body=rewrite(p.node.body) * factor).outputs[0] for p in means}
            )

        flat = Algebra(algebra.outputs, algebra.facts, algebra.given_kept, [found.node])
        if all(flat.expand(weight - times(entry, sp.S)) == 0 for weight, entry in zip(weights, entries)):
            shown = times(predictor.operands[0], algebra.as_written)
            return named(shown.xreplace({p: algebra.tidy(p) for p in graph.parts_in(shown) if p in algebra.parts}), "a")
    return named(vector(list(map(algebra.tidy, weights))), "a")


def variance_of_root(found: Sandwich, algebra: Algebra, *weights: sp.Expr) -> sp.Expr:
    """Under a law that makes B a multiple of A, as homoskedastic errors do, the sandwich is that multiple of A⁻¹."""
    node, mass = found.node, functionals.expectation(found.node.given)
    if algebra.facts.draws and found.residual is not None and found.symmetric:
        given = algebra.expand(node.given)
        multiple = algebra.mean(algebra.expand(found.residual**2), given)
        bodies = (arrays.explicit(side.body.node.body).flat for side in (found.meat, found.jacobian))
        means = ([algebra.mean(algebra.expand(entry), given) for entry in side] for side in bodies)
        with contextlib.suppress(Beyond):
            if all(b == algebra.times(multiple, a) for b, a in zip(*means)):
                inverse = dot(*weights, found.bread, *weights) if weights else found.bread
                return algebra.tidy(multiple) * inverse / mass
    return found.variance(*weights) / mass


def _inner(node: graph.MatrixMap) -> graph.MatrixMap | None:
    """The matrix function whose result is this one's argument."""
    inner = getattr(node.entries[0], "node", None)
    return inner if isinstance(inner, graph.MatrixMap) and inner.outputs == node.entries else None


def is_of_covariance(node: Any) -> bool:
    """Whether this is a matrix function of a covariance matrix, directly or through inverses and roots."""
    if not isinstance(node, graph.MatrixMap):
        return False
    if (inner := _inner(node)) is not None:
        return inner.kind in ("inv", "sqrtm") and is_of_covariance(inner)
    return deviations(node.entries) is not None


def deviations(entries: Sequence[sp.Expr]) -> sp.Expr | None:
    """D = X − μ, if these are the entries of the covariance matrix of a plain vector X."""
    found = spelling.covariance_of(tuple(entries))
    if found is None or found[1].given != 1 or found[1].by or graph.parts_in(*found[0]) or graph.has_copy(*found[0]):
        return None
    return named(vector(found[0]) - named(arrays.mean(vector(found[0])), "mu"), "D")


def _argument(node: graph.MatrixMap) -> sp.Expr:
    return whole(inner) if (inner := _inner(node)) else call("argument", node.outputs[0])


def _base(node: graph.MatrixMap) -> graph.MatrixMap:
    return _base(inner) if (inner := _inner(node)) else node


def jacobians(node: graph.MatrixMap) -> list[sp.Expr]:
    """The factors of K, for a chain of inverses and roots of a symmetric matrix."""
    result = whole(node)
    if node.kind == "inv":
        own = -call("kron", result, result)
    else:
        unit = call("identity", result)
        own = call("inv", call("kron", unit, result) + call("kron", result, unit))
    return [named(own, "K"), *(jacobians(inner) if (inner := _inner(node)) else [])]


def _change_of_argument(node: graph.MatrixMap) -> sp.Expr:
    if (inner := _inner(node)) is not None:
        return named(change(inner), "H")
    d = deviations(node.entries)
    return call("outer", d, d) - _argument(node)


def change(node: graph.MatrixMap) -> sp.Expr:
    """The influence function of the whole result, for every kind but the eigenvectors."""
    result, inner = whole(node), _change_of_argument(node)
    d = None if _inner(node) else deviations(node.entries)
    if node.kind == "det":
        inverse = call("inv", _argument(node))
        return node.outputs[0] * Bracket(
            call("trace", dot(inverse, inner)) if d is None else dot(d, inverse, d) - node.order
        )
    if node.kind == "eigvals":
        vectors = whole(graph.MatrixMap("eigvecs", node.entries))
        if d is None:
            return call("diag", dot(call("transposed", vectors), inner, vectors))
        return dot(call("transposed", vectors), d) ** 2 - result
    if node.kind == "inv":
        return -dot(result, inner, result) if d is None else result - call("outer", *[named(dot(result, d), "W")] * 2)
    if node.kind == "chol":
        inverse = call("inv", result)
        return dot(result, call("low", dot(inverse, inner, call("transposed", inverse))))
    return call("unvec", dot(jacobians(node)[0], call("vec", inner)))


def change_of_entry(part: graph.Part) -> sp.Expr:
    """The influence function of one output of a matrix function."""
    node, inner = part.node, _change_of_argument(part.node)
    d, (i, j) = None if _inner(node) else deviations(node.entries), divmod(part.index, node.order)
    vectors, values = (graph.MatrixMap(kind, node.entries) for kind in ("eigvecs", "eigvals"))

    def form(a: int, b: int) -> sp.Expr:
        """vₐᵀ·dM·v_b"""
        left, right = (call("column", whole(vectors), k) for k in (a, b))
        return dot(left, inner, right) if d is None else dot(left, d) * dot(right, d) - int(a == b) * values.outputs[a]

    if node.kind == "eigvals":
        return form(part.index, part.index)
    if node.kind == "eigvecs":
        gaps = {k: values.outputs[j] - values.outputs[k] for k in range(node.order) if k != j}
        return sp.Add(*(vectors.outputs[i * node.order + k] * form(k, j) / gap for k, gap in gaps.items()))
    if node.kind == "inv" and d is not None:
        return part - sp.Mul(*(call("entry", named(dot(whole(node), d), "W"), k) for k in (i, j)))
    return change(node) if node.kind == "det" else call("entry", named(change(node), "H"), i, j)


def of_whole_matrix(outputs: Sequence[sp.Expr]) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """T, its influence function and its covariance, if T is a covariance matrix or all of a function of one.

    For a symmetric matrix the influence function is that of vec T.
    """
    node: Any = getattr(outputs[0], "node", None)
    if len(outputs) > 1 and (d := deviations(outputs)) is not None:
        sigma, square = named(arrays.mean(call("outer", d, d)), "Sigma"), call("outer", d, d)
        return sigma, call("vec", square - sigma), arrays.covariance(call("vec", square))
    if not is_of_covariance(node) or node.size == 1 or node.kind == "eigvecs":
        return None
    lower = [p if node.kind != "chol" or p.index % node.order <= p.index // node.order else 0 for p in node.outputs]
    if list(outputs) != lower:
        return None
    if node.kind in ("inv", "sqrtm"):
        factors, d = jacobians(node), deviations(_base(node).entries)
        k = factors[0] if len(factors) == 1 else named(dot(*(factor.body for factor in factors)), "K")
        gamma = named(arrays.covariance(call("vec", call("outer", d, d))), "Gamma")
        influence = dot(k, call("vec", _change_of_argument(_base(node))))
        return whole(node), influence, dot(k, gamma, call("transposed", k))
    influence = named(change(node), "H")
    # The entries of a matrix are listed by rows.
    listed = influence if node.kind == "eigvals" else call("vec", call("transposed", influence))
    return whole(node), influence, arrays.covariance(listed)
