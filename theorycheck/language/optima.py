"""An extremum estimator is the root of its objective's gradient. The objective is kept, to tell which root is meant."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import arithmetic, functionals, graph, spelling
from theorycheck.language import operators as op
from theorycheck.language.functionals import Within
from theorycheck.language.graph import Expectation, Map, Optimum, Root, Unknown

_OWN_UNKNOWN = "Give it an unknown of its own."
_REMEDIES: dict[type, str] = {
    graph.Integral: "Average over the observations instead, as in E((cdf(X) - normal_cdf(X - m))^2).",
    graph.Quantile: f"{_OWN_UNKNOWN} An expected shortfall is the least value of q + E(max(X - q, 0))/(1 - p) over q.",
}


def _holds(expr: sp.Expr, symbols: Sequence[sp.Expr]) -> bool:
    return not set(symbols).isdisjoint(graph.symbols_of(sp.Symbol, expr))


def jumps_at(body: sp.Expr, switch: sp.Expr, symbol: sp.Symbol) -> bool:
    """Whether body differs on the two sides of this edge, at some points of it with random values for the rest."""
    rng, gap, grid = np.random.default_rng(0), op.edge(switch), np.sinh(np.linspace(-20, 20, 1601) + 0.003)
    same = [s for s in graph.operators_in(body, op.JUMPS) if op.oriented(op.edge(s))[0] == op.oriented(gap)[0]]
    if any(isinstance(item, sp.log) and item.args[0] in same for item in graph.operators_in(body, (sp.log,))):
        return True
    # Another condition might be false at every point that is tried, and hide the jump.
    others = (s for s in graph.operators_in(body, (op.Step, op.Equal)) if symbol not in graph.leaves(s))
    hidden = {s: sp.Symbol(f"condition#{k}") for k, s in enumerate(others)}
    body, gap, is_found = body.xreplace(hidden), gap.xreplace(hidden), False
    for trial in range(200):
        if is_found and trial >= 8:
            break
        values = {}
        for leaf in graph.by_name(graph.leaves(body)):
            # If values near 1 do not meet the edge, others of either sign and any size are tried.
            size = 1 + 3 * graph.is_random(leaf) if trial < 8 else 10 ** rng.uniform(-1, 4) * rng.choice([-1, 1, 1])
            values[leaf] = rng.uniform(0.2, 0.9) * size
        signs = np.sign(arithmetic.at(gap, {**values, symbol: grid}))
        for at in np.flatnonzero(signs[1:] * signs[:-1] < 0)[:2]:
            low, high = grid[at], grid[at + 1]
            for _ in range(40):
                middle = (low + high) / 2
                low, high = (
                    (middle, high) if arithmetic.at(gap, {**values, symbol: middle}) * signs[at] > 0 else (low, middle)
                )
            sides = arithmetic.at(body, {**values, symbol: low + 1e-10 * (1 + abs(low)) * np.array([-3, -1, 1, 3])})
            before, across, after = abs(np.diff(sides))
            is_found |= bool(np.isfinite(sides).all())
            if across > 10 * (before + after) + 1e-7 + 1e-12 * abs(sides).max():
                return True
    # An edge that was never met might jump.
    return not is_found


def integrands(expr: sp.Expr, symbols: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """Of the nodes that hold the symbols."""
    return [getattr(node, "given", 1) * node.body for node in graph.nodes(expr) if _holds(node.outputs[0], symbols)]


def moving_jump(bodies: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]) -> sp.Expr | None:
    """An indicator at which one of the bodies jumps as a symbol moves."""
    for body in bodies:
        for switch in graph.operators_in(body, (*op.JUMPS, op.Equal)):
            moving = [symbol for symbol in symbols if symbol in graph.leaves(switch)]
            if moving and (isinstance(switch, op.Equal) or jumps_at(body, switch, moving[0])):
                return switch
    return None


def _require_continuous(objective: sp.Expr, symbols: Sequence[sp.Symbol], name: str) -> None:
    for node in (node for node in graph.nodes(objective) if _holds(node.outputs[0], symbols)):
        if not isinstance(node, (Expectation, Map, graph.Projection)) or bool(getattr(node, "by", ())):
            raise InputError(
                f"In {name}, only plain expectations may depend on the unknowns, and "
                f"{spelling.describe(node.outputs[0])} is none. {_REMEDIES.get(type(node), _OWN_UNKNOWN)}"
            )
    if (switch := moving_jump([objective, *integrands(objective, symbols)], symbols)) is not None:
        raise InputError(
            f"The objective of {name} jumps where {spelling.describe(op.edge(switch))} is 0, as a count of "
            "errors does, or a likelihood whose range depends on a parameter. Its optimum does not converge "
            "at the rate √n, so the delta method does not apply. Smooth the jump, or fix that parameter."
        )


def _as_one_mean(expr: sp.Expr, symbols: Sequence[sp.Symbol]) -> tuple[sp.Expr, sp.Expr] | None:
    """(g, G), if expr is E[g | G]: if it is linear in expectations that hold the unknowns, under one condition."""
    moving = [part for part in graph.parts_in(expr) if _holds(part, symbols)]
    givens = {getattr(part.node, "given", None) for part in moving}
    if len(givens) != 1 or None in givens or any(graph.leaves(expr.diff(part)) & set(moving) for part in moving):
        return None
    return expr.xreplace({part: part.node.body for part in moving}), givens.pop()


def _as_means(objective: sp.Expr, symbols: Sequence[sp.Symbol]) -> tuple[list[sp.Expr], list[Unknown]]:
    """Functions to average in turn, each with a name for its mean. The last is the objective."""
    bodies: list[sp.Expr] = []
    names: list[Unknown] = []

    def averaged(body: sp.Expr) -> sp.Expr:
        bodies.append(body)
        names.append(Unknown(f"mean#{len(names)}"))
        return names[-1]

    def rebuild(node: Any) -> Sequence[sp.Expr]:
        if not isinstance(node, Expectation) or not (node.free or _holds(node.outputs[0], symbols)):
            return node.outputs
        return [averaged(node.given * node.body) / (1 if node.given == 1 else averaged(node.given))]

    averaged(graph.transform([objective], rebuild=rebuild)[0])
    return bodies, names


def _opened(objective: sp.Expr, symbols: Sequence[sp.Symbol]) -> sp.Expr:
    """With the unknowns taken out of small matrices, and out of means that are linear in them, as in var(Y − b·X)."""
    outermost = {part.node for part in graph.parts_in(objective)}

    def rebuild(node: Any) -> Sequence[sp.Expr]:
        if not _holds(node.outputs[0], symbols):
            return node.outputs
        if isinstance(node, Expectation) and not (node.by and node in outermost):
            pieces = [node.body.xreplace(dict.fromkeys(symbols, sp.S.Zero)), *map(node.body.diff, symbols)]
            is_linear = node.body.is_polynomial(*symbols) and not _holds(sp.Tuple(node.given, *pieces), symbols)
            if is_linear:
                means = (functionals.expectation(piece, Within(node.given, node.by)) for piece in pieces)
                return [sp.Add(*(factor * mean for factor, mean in zip([1, *symbols], means)))]
        return functionals.spelled_out(node)

    return graph.transform([objective], rebuild=rebuild)[0]


def minimiser(objective: sp.Expr, symbols: Sequence[sp.Expr], start: Sequence[sp.Expr], name: str) -> list[sp.Expr]:
    if not all(type(symbol) is sp.Symbol for symbol in symbols) or len(set(symbols)) < len(symbols):
        raise InputError(f"The unknowns of {name} must be distinct names, as in {name}(E((X - t)^2), t).")
    for symbol in (symbol for symbol in symbols if not _holds(objective, [symbol])):
        raise InputError(f"The unknown {spelling.describe(symbol)} does not appear in the objective of {name}.")
    if graph.scope(objective) is None:
        raise InputError(f"The objective of {name} varies with the observation. Wrap it in E(…).")
    if len(start) not in (0, len(symbols)):
        raise InputError(f"{name} has {len(symbols)} unknowns and {len(start)} starting values. Give one for each.")
    objective = _opened(objective, symbols)
    keys = {part.node.scope for part in graph.parts_in(objective) if _holds(part, symbols)}
    by = keys.pop() if len(keys) == 1 else ()
    if by:
        # Each class has its own optimum, so within the objective the class is understood.
        def within_class(node: Any) -> Sequence[sp.Expr]:
            is_own = isinstance(node, Expectation) and node.by == by and _holds(node.outputs[0], symbols)
            return Expectation(node.body, node.given).outputs if is_own else node.outputs

        (objective,) = graph.transform([objective], rebuild=within_class)
    _require_continuous(objective, symbols, name)
    single = _as_one_mean(objective, symbols)
    if single is not None and any(
        isinstance(p.node, Expectation) and _holds(p, symbols) for p in graph.parts_in(single[0])
    ):
        single = None
    loss, given = single or (objective, graph.ONE)
    gradient = [-functionals.derivative(loss, symbol) for symbol in symbols]
    if 0 in gradient:
        word = spelling.describe(symbols[gradient.index(0)])
        raise InputError(f"The objective of {name} is flat in {word}, so it has no single optimum. Leave {word} out.")
    for symbol in (symbol for symbol in symbols if not _holds(sp.Tuple(*gradient), [symbol])):
        raise InputError(
            f"The objective of {name} is linear in {spelling.describe(symbol)}, so it is unbounded and has no optimum. "
            "Check the formula for a missing square or penalty."
        )
    bodies, names = ([loss], [Unknown("mean#0")]) if single else _as_means(objective, symbols)

    def finished(root: Root) -> Root:
        held = {field.name: getattr(root, field.name) for field in fields(root)}
        own = graph.transform(bodies, dict(zip(symbols, root.unknowns)))
        return Optimum(**held, objective=own, means=tuple(names), word=name)

    return functionals.solve(gradient, symbols, start, Within(given, by), finished)
