"""The statistical vocabulary, as compositions of nodes. Arguments and results here are scalars."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import arithmetic, graph
from theorycheck.language.graph import (
    ONE,
    Expectation,
    Key,
    Map,
    Part,
    Projection,
    Quantile,
    Root,
    Share,
    Unknown,
    has_copy,
    is_random,
    scope,
    swap,
)
from theorycheck.language.operators import JUMPS, KINKS, Dirac, Equal, Step


@dataclass(frozen=True)
class Within:
    """The part of the population that a statistic is about.

    `given` and `by` restrict the first observation. `both` and `both_by` restrict its copy too: they are what
    `given=` and `by=` mean on a named statistic, whose pairs should come from one subpopulation.
    """

    given: sp.Expr = ONE
    by: Key = ()
    both: sp.Expr = ONE
    both_by: Key = ()

    def resolved(self, *bodies: sp.Expr) -> tuple[sp.Expr, Key]:
        given = self.given * self.both
        if has_copy(given, *bodies):
            given *= swap(self.both) * _same_class(self.both_by)
        return given, class_key([*self.by, *self.both_by])


EVERYONE = Within()


def class_key(columns: Sequence[sp.Expr]) -> Key:
    return tuple(sorted({column for column in columns if is_random(column)}, key=sp.default_sort_key))


def _same_class(key: Key) -> sp.Expr:
    return sp.Mul(*(Equal(swap(column), column) for column in key))


def _estimated_classes(key: Key) -> list[sp.Expr]:
    """The indicators of the classes of a key whose edges are functionals, such as X > median(X); else nothing."""
    column = next((column for column in key if graph.parts_in(column)), None)
    if column is None:
        return []
    comparisons = graph.operators_in(column, (Step, Equal))
    cases = itertools.product((sp.S.Zero, ONE), repeat=len(comparisons)) if len(comparisons) <= 10 else ()
    values = {column.xreplace(dict(zip(comparisons, case))) for case in cases}
    if not values or not all(value.is_Rational for value in values):
        raise InputError(
            "A class that depends on a functional must be made of at most 10 comparisons, "
            "such as X > median(X) or (X > a) + (X > b)."
        )
    return [1 - column, column] if values == {0, 1} else [Equal(column, value) for value in sorted(values)]


def _build(make: Callable[[sp.Expr, Key], Sequence[sp.Expr]], given: sp.Expr, by: Key) -> list[sp.Expr]:
    """Make a node. Classes with estimated edges become conditions, so that the boundary rule sees those edges."""
    if given == 0:
        raise InputError("The condition after given= is never true. Check the comparison.")
    indicators = _estimated_classes(by)
    if not indicators:
        return list(make(given, by))
    moving = next(column for column in by if graph.parts_in(column))
    rest = tuple(column for column in by if column != moving)
    branches = [[indicator * out for out in _build(make, given * indicator, rest)] for indicator in indicators]
    return [sp.Add(*terms) for terms in zip(*branches)]


def expectation(body: sp.Expr, within: Within = EVERYONE) -> sp.Expr:
    given, by = within.resolved(body)
    if scope(body) in ((), by):
        return body
    return _build(lambda given, by: Expectation(body, given, by).outputs, given, by)[0]


def covariance(left: sp.Expr, right: sp.Expr, within: Within = EVERYONE) -> sp.Expr:
    # Centring first keeps the digits that E[XY] − E[X]E[Y] would lose on data far from the origin.
    return expectation((left - expectation(left, within)) * (right - expectation(right, within)), within)


def correlation(left: sp.Expr, right: sp.Expr, within: Within = EVERYONE) -> sp.Expr:
    spreads = sp.sqrt(covariance(left, left, within)) * sp.sqrt(covariance(right, right, within))
    if spreads == 0:
        raise InputError("corr needs two random quantities, and one of these is constant.")
    return covariance(left, right, within) / spreads


def _class_probability(key: Key) -> sp.Expr:
    def make(given: sp.Expr, by: Key) -> list[sp.Expr]:
        return [expectation(given, Within(by=by)) * (Part(Share(by)) if by else ONE)]

    return _build(make, ONE, key)[0]


def share(key: Key, within: Within = EVERYONE) -> sp.Expr:
    given, by = within.resolved()
    joint = class_key([*key, *by])
    ratio = expectation(given, Within(by=joint)) / expectation(given, Within(by=by))
    return _class_probability(joint) / _class_probability(by) * ratio


def over_classes(body: sp.Expr, key: Key, within: Within = EVERYONE) -> sp.Expr:
    """The sum over the classes of the mean of body in each: E[body/p], where p is the share of the own class."""
    return expectation(body / share(key, within), within)


def named(expr: sp.Expr) -> sp.Expr:
    """Make a part of a compound function of parts, so that results can refer to it instead of repeating it."""
    simple = expr.is_Atom or (expr.is_Pow and expr.exp == sp.S.Half and expr.base.is_Atom)
    return expr if simple or scope(expr) is None or not graph.parts_in(expr) else Part(Map(expr))


def quantile(body: sp.Expr, level: sp.Expr, within: Within = EVERYONE) -> sp.Expr:
    given, by = within.resolved(body)
    if level.is_number and not 0 < (p := level if level.is_Rational else arithmetic.constant(level)) < 1:
        percent = f" For a percentage write {float(p) / 100:g}." if 1 < p < 100 else ""
        raise InputError(f"A quantile's level must lie strictly between 0 and 1, but it is {float(p):g}.{percent}")
    if scope(level) not in ((), by):
        raise InputError(
            "A quantile's level must not vary with the observation. The quantity comes first and the level second, "
            "as in quantile(X, 0.9); for the level of one class, write P(Z == k) in place of share(Z)."
        )
    if not is_random(body):
        return body
    return _build(lambda given, by: Quantile(body, named(level), given, by).outputs, given, by)[0]


def _distribution(operator: type, body: sp.Expr, at: sp.Expr, within: Within) -> sp.Expr:
    given, by = within.resolved()
    if scope(at) in ((), by):
        return expectation(operator(body, at), within)
    if has_copy(body, at, given):
        raise InputError(
            "cdf and density at a random point cannot hold copy(). Write copy(cdf(X)) for the copy's rank."
        )
    return over_copy(operator(swap(body), at), within)


def over_copy(body: sp.Expr, within: Within = EVERYONE) -> sp.Expr:
    """The expectation over a copy from this part of the population, with the observation held fixed."""
    given, by = within.resolved()
    if graph.has_copy(given):
        raise InputError("The condition of project selects the copy already, so it cannot hold copy().")

    # With by=, the copy must share the observation's class: one projection for each class with an estimated edge.
    def make(condition: sp.Expr, key: Key) -> list[sp.Expr]:
        mass = expectation(given * condition, Within(by=key)) * _class_probability(key)
        return [projection(swap(given * condition) * body * _same_class(key)) / mass]

    return _build(make, ONE, by)[0]


def cdf(body: sp.Expr, at: sp.Expr, within: Within = EVERYONE) -> sp.Expr:
    return _distribution(Step, body, at, within)


def density(body: sp.Expr, at: sp.Expr, within: Within = EVERYONE) -> sp.Expr:
    if not is_random(body):
        raise InputError("density needs a random quantity first, as in density(X, at=median(X)).")
    return _distribution(Dirac, body, at, within)


def projection(body: sp.Expr) -> sp.Expr:
    """The expectation over the copy, with the observation held fixed."""
    fixed, varying = graph.independent_factor(body, has_copy)
    if not graph.has_observation(varying):
        return fixed * expectation(swap(varying))
    return fixed * Part(Projection(varying))


def derivative(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """∂expr/∂symbol away from edges, through the expectations and projections that hold it."""
    total = expr.diff(symbol)
    for leaf in graph.by_name(graph.leaves(expr)):
        node = getattr(graph.uncopied(leaf), "node", None)
        if node is None or symbol not in (node.free or graph.symbols_of(sp.Symbol, leaf)):
            continue
        if not isinstance(node, Projection | Expectation | Map) or symbol in graph.symbols_of(
            sp.Symbol, getattr(node, "given", ONE)
        ):
            raise InputError(
                "A derivative can be taken only through plain expectations, not through a quantile, a root or given=."
            )
        inner = derivative(node.body, symbol)
        if isinstance(node, Projection):
            inner = sp.Add(*map(projection, sp.Add.make_args(inner)))
        elif isinstance(node, Expectation):
            inner = expectation(inner, Within(node.given, node.by))
        total += expr.diff(leaf) * (swap(inner) if isinstance(leaf, graph.Copy) else inner)
    return total


def solve(
    equations: Sequence[sp.Expr],
    symbols: Sequence[sp.Expr],
    start: Sequence[sp.Expr],
    within: Within = EVERYONE,
    finished: Callable[[Root], Root] = lambda root: root,
) -> list[sp.Expr]:
    if not all(type(symbol) is sp.Symbol for symbol in symbols) or len(set(symbols)) < len(symbols):
        raise InputError("The unknowns of solve must be distinct names with no value yet, as in solve(X - t, t).")
    if len(equations) != len(symbols) or len(start) not in (0, len(symbols)):
        raise InputError(
            f"solve has {len(symbols)} unknowns, {len(equations)} equations and {len(start)} starting values. "
            "Give as many equations, and starting values if any, as unknowns."
        )
    given, by = within.resolved(*equations)
    if any(scope(value) not in ((), by) for value in start) or set(symbols) & set(
        graph.symbols_of(sp.Symbol, given, *start)
    ):
        raise InputError("start= and given= cannot hold the unknowns, and start= must be a number or a functional.")
    for symbol in symbols:
        if symbol not in graph.symbols_of(sp.Symbol, *equations):
            raise InputError(f"The unknown {symbol.name.split('#')[0]} does not appear in the equations of solve.")
    stacked, everything = _stack(equations, symbols)
    if len(everything) > len(symbols):
        if by:
            raise InputError("With by=, the equations of solve cannot hold a functional of the unknowns. Use given=.")
        stacked[: len(symbols)] = [given * equation for equation in stacked[: len(symbols)]]
        given, start = ONE, [*start, *[sp.S.Zero] * (len(everything) - len(symbols))] if start else []
    stems = [symbol.name.split("#")[0].removesuffix(f"_{i}") for i, symbol in enumerate(everything)]
    unknowns = tuple(Unknown(f"{stem}#{i}") for i, stem in enumerate(stems))
    bound = graph.transform(stacked, dict(zip(everything, unknowns)))
    return _build(
        lambda given, by: finished(
            Root(bound, unknowns, tuple(start), given, by, len(unknowns) - len(symbols))
        ).outputs[: len(symbols)],
        given,
        by,
    )


def spelled_out(node: graph.Node) -> Sequence[sp.Expr]:
    """A named function as its body, and a small inverse or determinant by Cramer's rule, so unknowns show through."""
    if isinstance(node, graph.MatrixMap) and node.kind in ("inv", "det") and node.order <= 3:
        matrix = sp.Matrix(node.order, node.order, sp.symbols(f"a:{node.order**2}", cls=sp.Dummy))
        found = [matrix.det()] if node.kind == "det" else list(matrix.adjugate() / matrix.det())
        return [entry.xreplace(dict(zip(matrix, node.entries))) for entry in found]
    return [node.body] if isinstance(node, Map) else node.outputs


def _stack(equations: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]) -> tuple[list[sp.Expr], list[sp.Symbol]]:
    """An inner expectation m = E[g(X, θ)] becomes one more unknown, with the equation g − m."""
    everything = list(symbols)
    extra: list[sp.Expr] = []

    def rebuild(node: graph.Node) -> Sequence[sp.Expr]:
        if set(everything).isdisjoint(graph.symbols_of(sp.Symbol, *node.expressions())):
            return node.outputs
        if isinstance(node, Projection):
            for switch in graph.operators_in(node.body, (*JUMPS, *KINKS, Equal)):
                if set(everything) & set(graph.symbols_of(sp.Symbol, switch)):
                    raise InputError(
                        "Inside solve, a rank or a projection must be smooth in the unknowns. "
                        "Write the equation as a function of a pair, with copy()."
                    )
            return node.outputs
        if (explicit := spelled_out(node)) != node.outputs:
            return explicit
        if not isinstance(node, Expectation) or node.by:
            raise InputError(
                "Inside solve, only plain expectations and projections may depend on the unknowns. "
                "Give the inner quantity an unknown and an equation of its own."
            )
        everything.append(sp.Symbol(f"m#inner{len(extra)}"))
        extra.append(node.given * (node.body - everything[-1]))
        return [everything[-1]]

    return [*graph.transform(equations, rebuild=rebuild), *extra], everything
