"""Rewrite a functional, before it is differentiated, into an equal one whose derivative reads better.

Each rewriting is an identity between functionals, and knows no statistic by name.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from theorycheck.language import functionals, graph, spelling
from theorycheck.language import operators as op
from theorycheck.language.functionals import Within
from theorycheck.simplification import sums
from theorycheck.simplification.marks import everywhere
from theorycheck.simplification.sums import ONE, ZERO, collected, factors, terms


def _shallow(expr: sp.Expr) -> sp.Expr:
    """Sums and products multiplied out, and nothing else touched."""
    if expr.is_Add:
        return sp.Add(*map(_shallow, expr.args))
    result = ONE
    for factor in expr.args if expr.is_Mul else ():
        result = sums.times(result, _shallow(factor))
    return result if expr.is_Mul else expr


def _cancelling(expr: sp.Expr) -> sp.Expr:
    """A sum multiplied out, if it has fewer parts that way."""
    small = expr.is_Add and sum(1 for _ in sp.preorder_traversal(expr)) < 200
    return flat if small and len(graph.parts_in(flat := _shallow(expr))) < len(graph.parts_in(expr)) else expr


def _plain(node: Any) -> Sequence[sp.Expr]:
    """No names, no 1×1 matrices, and two classes as two conditions."""
    if isinstance(node, graph.Map):
        return [node.body]
    if isinstance(node, graph.MatrixMap) and node.order == 1:
        entry = node.entries[0]
        return [
            {"inv": 1 / entry, "sqrtm": sp.sqrt(entry), "chol": sp.sqrt(entry), "eigvecs": ONE}.get(node.kind, entry)
        ]
    if not isinstance(node, graph.Expectation) or node.by or node.given != 1:
        return node.outputs
    inner, step = getattr(node.body, "node", None), 1 - node.body if node.body.is_Add else node.body
    if split := _over_two_classes(node.body):
        return [split]
    if isinstance(inner, graph.Expectation) and inner.given == 1 and not graph.has_copy(inner.body):
        return [functionals.expectation(inner.body)]  # E[E[g | Z]] = E[g]
    if (
        isinstance(step, op.Step)
        and step.args[0] == graph.swap(step.args[1])
        and not graph.has_copy(min(step.args, key=graph.has_copy))
    ):
        # By symmetry, P(g ≤ g′) = (1 + P(g = g′))/2.
        ties = functionals.expectation(op.Equal(*sorted(step.args, key=graph.has_observation)))
        return [(1 + ties) / 2 if step == node.body else (1 - ties) / 2]
    return node.outputs


def _with_signs(outputs: Sequence[sp.Expr]) -> Sequence[sp.Expr]:
    """Where both P′(g′ ≤ g) and P′(g′ ≥ g) occur, as in a midrank, write them by E′[sign(g − g′)] and P′(g′ = g)."""
    values: dict[sp.Expr, sp.Expr] = {}
    nodes = [node for node in graph.nodes(*outputs) if isinstance(node, graph.Projection)]
    for node in (node for node in nodes if isinstance(node.body, op.Step)):
        copy, own = node.body.args
        mirrored = graph.Projection(op.Step(-copy, -own))
        if (
            copy == graph.swap(own)
            and mirrored in nodes
            and not own.could_extract_minus_sign()
            and not graph.parts_in(own)
        ):
            sign, tie = (graph.Projection(body).outputs[0] for body in (op.Sign(own - copy), op.Equal(copy, own)))
            values |= {node.outputs[0]: (1 + sign + tie) / 2, mirrored.outputs[0]: (1 - sign + tie) / 2}
    return graph.transform(outputs, values)


def _over_two_classes(body: sp.Expr) -> sp.Expr | None:
    """E[θ(Z)] = P(Z)·θ(1) + P(not Z)·θ(0), for a class-wise variance or mean whose class is a condition."""
    node, key = getattr(body, "node", None), graph.scope(body)
    if not isinstance(node, graph.Expectation) or not key or len(key) > 1 or not op.is_condition(key[0]):
        return None

    def within(condition: sp.Expr) -> sp.Expr:
        def rebuild(inner: Any) -> Sequence[sp.Expr]:
            return (
                replace(inner, given=inner.given * condition, by=()).outputs
                if getattr(inner, "by", ())
                else inner.outputs
            )

        return functionals.expectation(condition) * graph.transform([body], rebuild=rebuild)[0]

    simple = all(isinstance(inner, graph.Expectation) and inner.by in ((), key) for inner in graph.nodes(body))
    return within(key[0]) + within(1 - key[0]) if simple else None


def _shifted(node: graph.Root) -> tuple[graph.Root, dict[sp.Expr, sp.Expr]] | None:
    """Absorb a centring into an unknown: in t₀ + t₁·(X − μ), solve for t₀ − t₁·μ instead of t₀.

    Returns the new root, and the old unknown in terms of the new ones.
    """
    unknowns = set(node.unknowns)
    for total in graph.operators_in(sp.Tuple(*node.equations), (sp.Add,)):
        if (
            not graph.leaves(total) & unknowns
            or any(map(graph.is_random, graph.operators_in(total, (sp.Function,))))
            or not graph.is_random(total)
        ):
            continue
        slopes = collected(_shallow(total))
        constant = slopes.pop(ONE, ZERO)
        scale = next((k for k in slopes.values() if not graph.leaves(k) & unknowns and not k.is_Add), ONE)
        for unknown in node.unknowns:
            k = constant.diff(unknown)
            rest = constant - k * unknown
            alone = not any(unknown in graph.leaves(item) for item in (k, rest, *slopes.values(), *slopes))
            if k.is_Rational and k != 0 and alone and graph.parts_in(rest) and graph.scope(rest) == ():
                # The new unknown u makes the constant term sign(k)·scale·u.
                old = _shallow((sp.sign(k) * scale * unknown - rest) / k)
                whole = sp.Add(*(slope / scale * atom for atom, slope in slopes.items())) + sp.sign(k) * unknown
                equations = [psi.xreplace({total: scale * whole, unknown: old}) for psi in node.equations]
                begun = dict(zip(node.unknowns, node.start))
                start = [constant.xreplace(begun) / (sp.sign(k) * scale) if u == unknown else begun[u] for u in begun]
                return replace(node, equations=tuple(equations), start=tuple(map(_shallow, start))), {unknown: old}
    return None


def shared_factor(equations: Sequence[sp.Expr]) -> tuple[sp.Expr, list[sp.Expr]]:
    """(r, D) with ψⱼ = r·Dⱼ."""
    shared = sp.Mul(*set.intersection(*(set(factors(psi)) for psi in equations)))
    return shared, [psi / shared for psi in equations]


def _uncentred(node: Any) -> Sequence[sp.Expr]:
    if not isinstance(node, graph.Root) or node.inner:
        return node.outputs
    node, old = _shifted(node) or (node, {})
    residual, design = shared_factor(node.equations)
    if node.size > 1 and ONE in design:
        # If E[r] = 0, then E[r·(X − μ)] = 0 says the same as E[r·X] = 0.
        varying = [sp.Add(*filter(graph.is_random, terms(entry))) or entry for entry in design]
        node = replace(node, equations=tuple(residual * entry for entry in varying))
    outputs = dict(zip(node.unknowns, node.outputs))
    return [old.get(unknown, unknown).xreplace(outputs) for unknown in node.unknowns]


def _with_root(slopes: dict[sp.Expr, sp.Expr], intercept: sp.Expr, beta: sp.Expr, expr: sp.Expr) -> sp.Expr:
    """expr with the entries of a root in place of these formulas for them."""
    for k in (1, -1) if expr.is_Add else ():
        if set(terms(k * intercept)) <= set(terms(expr)):
            return expr - k * intercept + k * beta
    for slope, new in slopes.items():
        # With one regressor the slope is a product, which SymPy merges with its neighbours.
        if expr == slope or (slope.is_Mul and expr.is_Mul and set(slope.args) <= set(expr.args)):
            return expr / slope * new
    return expr


def _as_equations(outputs: Sequence[sp.Expr], node: Any) -> Sequence[sp.Expr]:
    """b = Cov(Z, X)⁻¹·Cov(Z, Y) and a = E[Y] − E[X]ᵀb are the root of E[(1, Z)·(Y − a − Xᵀb)] = 0."""
    order, first = round(len(node.entries) ** 0.5), getattr(node.entries[0], "node", None)
    if not isinstance(first, graph.Expectation) or first.by:
        return outputs
    within, inverse = Within(first.given), sp.Matrix(order, order, node.outputs)

    def sides(expr: sp.Expr) -> list[sp.Expr]:
        kind, found = (
            spelling.recognise(expr.node) if isinstance(getattr(expr, "node", None), graph.Expectation) else ("", ())
        )
        return list(found) * 2 if kind == "var" else list(found) if kind == "cov" else []

    def other(entry: sp.Expr, known: sp.Expr) -> sp.Expr:
        pair = sides(entry)
        return pair[1 - pair.index(known)] if known in pair else ZERO

    for corner in sides(node.entries[0]):
        xs = [other(entry, corner) for entry in node.entries[:order]]
        zs = [other(entry, xs[0]) for entry in node.entries[::order]]
        if list(node.entries) != [functionals.covariance(z, x, within) for z in zs for x in xs]:
            continue
        held = graph.all_expressions(*outputs)
        for y in dict.fromkeys(other(part, zs[0]) for part in graph.parts_in(*held)):
            slopes = list(inverse @ sp.Matrix([functionals.covariance(z, y, within) for z in zs]))
            if y == 0 or y in xs or not any(expr.has(slope) for slope in slopes for expr in held):
                continue
            symbols = [sp.Symbol(f"beta{j}") for j in range(order + 1)]
            residual = y - symbols[0] - sp.Add(*(b * x for b, x in zip(symbols[1:], xs)))
            beta = functionals.solve([residual * z for z in (ONE, *zs)], symbols, [], within)
            intercept = functionals.expectation(y, within) - sp.Add(
                *(functionals.expectation(x, within) * b for x, b in zip(xs, beta[1:]))
            )

            rewrite = partial(_with_root, dict(zip(slopes, beta[1:])), intercept, beta[0])
            found = list(map(everywhere(rewrite), outputs))
            if node not in graph.nodes(*found):
                return found
    return outputs


def rewritten(outputs: Sequence[sp.Expr], least_order: int = 2) -> tuple[sp.Expr, ...]:
    """Linear systems with at least `least_order` regressors become estimating equations."""
    found: Sequence[sp.Expr] = graph.transform(
        outputs, rebuild=lambda n: [n.body] if isinstance(n, graph.Map) else n.outputs
    )
    done = set()
    while todo := [
        n for n in graph.nodes(*found) if getattr(n, "kind", "") == "inv" and n.order >= least_order and n not in done
    ]:
        done.add(todo[0])
        found = _as_equations(found, todo[0])
    found = graph.transform(graph.transform(_with_signs(found), rebuild=_plain), rebuild=_uncentred)
    return tuple(map(everywhere(_cancelling), found))
