"""What a rule must know about an integrand: the variables it needs, and its edges."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.graph import Copy, Part, Projection
from theorycheck.laws import Law
from theorycheck.quadrature import grids
from theorycheck.quadrature.crossings import Edge
from theorycheck.quadrature.points import Points
from theorycheck.quadrature.races import raced

# Equality has probability 0 along a line, but X == copy(X) would hold on every node that the two rules share.
_SWITCHES = (*op.JUMPS, *op.KINKS, op.Dirac, op.Equal)


Context = Mapping[sp.Symbol, Array]
THRESHOLD = graph.Unknown("threshold#")


def integral_of(leaf: sp.Symbol) -> graph.Integral | None:
    """The node, if the leaf is an integral over an index that varies with the observation."""
    node = getattr(graph.uncopied(leaf), "node", None)
    return node if isinstance(node, graph.Integral) and node.scope is None else None


def projection_body(leaf: sp.Symbol) -> sp.Expr | None:
    part = graph.uncopied(leaf)
    return part.node.body if isinstance(part, Part) and isinstance(part.node, Projection) else None


def _side(leaf: sp.Symbol, expr: sp.Expr) -> sp.Expr:
    return graph.swap(expr) if isinstance(leaf, Copy) else expr


@lru_cache(maxsize=10_000)
def variables_of(expr: sp.Expr) -> frozenset[sp.Symbol]:
    """The variables, of the observation and of its copy, that expr varies with."""
    found = set()
    for leaf in graph.leaves(expr):
        if (body := projection_body(leaf)) is not None:
            found |= {_side(leaf, variable) for variable in variables_of(body) if not isinstance(variable, Copy)}
        elif (node := integral_of(leaf)) is not None:
            found |= {_side(leaf, variable) for variable in variables_of(node.body)}
        elif key := graph.leaf_scope(graph.uncopied(leaf)):
            found |= {_side(leaf, variable) for column in key for variable in variables_of(column)}
        elif isinstance(graph.uncopied(leaf), graph.Variable):
            found.add(leaf)
    return frozenset(found)


@lru_cache(maxsize=10_000)
def one_comparison(body: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """(w, g, c) if a projection's body is w(X′)·1{g(X′) ≤ c(X)}: a function of the one number c.

    A strict comparison lowers c by a rounding error, and a fixed bound on g in the weight caps it.
    """
    weight, rest = graph.independent_factor(body, graph.has_observation)
    is_strict = isinstance(1 - rest, op.Step)
    if not (is_strict or isinstance(rest, op.Step)) or graph.operators_in(body, (op.Dirac,)):
        return None
    left, right = (1 - rest).args[::-1] if is_strict else rest.args
    for inner, outer in ((left, right), (-right, -left)):
        if not graph.has_observation(inner) and not graph.has_copy(outer):
            outer = op.JustBelow(outer) if is_strict else outer
            for cap in sp.Mul.make_args(weight):
                is_cap = isinstance(cap, op.Step) and cap.args[0] == inner
                if is_cap and not graph.is_random(bound := cap.args[1]) and not graph.parts_in(bound):
                    weight, outer = weight / cap, op.Smaller(outer, bound)
            return None if graph.free(weight, inner) else (graph.swap(weight), graph.swap(inner), outer)
    return None


@lru_cache(maxsize=10_000)
def signed_comparisons(body: sp.Expr) -> sp.Expr | None:
    """A projection of w(X′)·sign(c(X) − g(X′)) by ranks: sign(c − g) = 1{g ≤ c} + 1{g < c} − 1."""
    weight, rest = graph.independent_factor(body, graph.has_observation)
    if not isinstance(rest, op.Sign) or graph.free(body):
        return None
    terms = sp.Add.make_args(rest.args[0])
    own = sp.Add(*(term for term in terms if not graph.has_copy(term)))
    other = own - rest.args[0]
    # Both are counted from the same side, so that they share a table.
    sign = -1 if other.could_extract_minus_sign() else 1
    bodies = [weight * op.Step(sign * other, sign * own), weight * (1 - op.Step(sign * own, sign * other))]
    if not all(map(one_comparison, bodies)):
        return None
    total = graph.Expectation(graph.swap(weight)).outputs[0]
    return sign * (sp.Add(*(Projection(one).outputs[0] for one in bodies)) - total)


def centred_comparison(body: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """(w·1{g′ ≤ c}, w·h) if a projection's body is w(X′)·(1{g(X′) ≤ c(X)} + h(X′)), again a function of c alone."""
    weight, rest = graph.independent_factor(body, graph.has_observation)
    centring, comparison = rest.as_independent(*filter(graph.has_observation, graph.leaves(rest)), as_Add=True)
    if centring == 0 or one_comparison(weight * comparison) is None:
        return None
    return weight * comparison, graph.swap(weight * centring)


def rank_pieces(body: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The same for a body that is known to have that form."""
    found = one_comparison(body)
    assert found is not None
    return found


def _range_ends(law: Law, variables: Collection[sp.Symbol]) -> list[dict[sp.Symbol, sp.Expr]]:
    """Observations at which the law of these variables begins or ends abruptly, if there are only a few."""
    marginal = raced(law.marginal(variables), frozenset(variables))
    if len(marginal.continuous) > 1:
        return []
    start = Points({line.variable: line for line in marginal.lines}, lambda points, leaf: np.zeros(()), {})
    states, _, weights, _ = grids.states(marginal, start, 1, 0)
    rows, ends = np.flatnonzero(weights > grids.NEGLIGIBLE), set()
    with np.errstate(all="ignore"):
        # An atom has the same value at both ends, and at an end that is infinite only atoms count.
        low, high = (states.moved(rows, {line.variable: 1.0 for line in marginal.continuous}, z) for z in (-37.0, 37.0))
        sides = [np.array([np.broadcast_to(at.value(v), len(rows)) for v in variables]).T for at in (low, high)]
    bounded = [sp.S(end).is_finite for line in marginal.continuous for end in line.family.support] or [True, True]
    for side, finite in zip(sides, bounded):
        ends |= set(map(tuple, side[(sides[0] == sides[1]).all(axis=1) | finite].tolist()))
    if len(ends) > 40 or not np.isfinite(list(ends)).all():
        return []
    return [{Copy(v): sp.Float(x, 17) for v, x in zip(variables, end)} for end in sorted(ends)]


def _denominators(expr: sp.Expr) -> list[sp.Expr]:
    return [power.base for power in graph.operators_in(expr, (sp.Pow,)) if power.exp.is_negative]


def plain_place(place: sp.Expr) -> sp.Expr:
    """The c of a comparison, as it was before it was lowered or capped."""
    if isinstance(place, op.JustBelow):
        return place.args[0]
    return plain_place(place.args[0]) if isinstance(place, op.Smaller) and not graph.is_random(place.args[1]) else place


def _where_the_copy_drops_out(gap: sp.Expr) -> Iterator[sp.Expr]:
    """x − X′·1{Z′ = 1} is x for a whole class of copies, so its projection jumps at x = 0."""
    for condition in graph.operators_in(gap, (op.Condition,)):
        if graph.has_copy(condition) and not graph.has_observation(condition):
            settled = (sp.S(gap.xreplace({condition: sp.Integer(value)})) for value in (0, 1))
            yield from (edge for edge in settled if graph.has_observation(edge) and not graph.has_copy(edge))


def _gaps(expr: sp.Expr, law: Law) -> Iterator[sp.Expr]:
    for leaf in graph.by_name(graph.leaves(expr)):
        if (node := integral_of(leaf)) is not None:
            # ∫ 1{x ≤ Q(u)} du kinks where its edge leaves the range of u.
            for gap in _gaps(node.body, law):
                ends = (end for end in (node.low, node.high) if not end.is_infinite)
                yield from (_side(leaf, graph.at(gap, {node.index: end})) for end in ends)
        if (body := projection_body(leaf)) is None:
            continue
        for gap in _gaps(body, law):
            inner = graph.by_name(v.original for v in variables_of(gap) if isinstance(v, Copy))
            yield from (_side(leaf, edge) for edge in _where_the_copy_drops_out(gap))
            if not inner:
                yield _side(leaf, gap)
            elif (found := one_comparison(body)) and not graph.has_observation(gap):
                # The weight's own edges are kinks of the table.
                if not graph.has_copy(place := gap.xreplace({graph.swap(found[1]): plain_place(found[2])})):
                    yield _side(leaf, place)
            elif all(projection_body(item) is None for item in graph.leaves(gap) if isinstance(item, Copy)):
                # F(2m − x) kinks where 2m − x leaves the range of X.
                yield from (_side(leaf, gap.xreplace(end)) for end in _range_ends(law, inner))
    for switch in graph.operators_in(expr, _SWITCHES):
        gap = op.edge(switch)
        if gap.is_Mul and not graph.parts_in(gap) and not isinstance(switch, op.Dirac):
            # A fixed product changes sign where a factor does, and each factor's edge is simpler.
            yield from (factor.as_base_exp()[0] for factor in gap.args)
            continue
        # X/Y − c changes sign at Y = 0 too, and may change back right beside it.
        yield from _denominators(gap)
        yield gap


# The values of a function's argument between which it rises or falls.
_TRANSITIONS = {
    sp.exp: (-30, -12, -4, -1),
    op.NormalDensity: (-8, -4.5, -2, 0, 2, 4.5, 8),
    op.NormalCdf: (-8, -4.5, -2, 0, 2, 4.5, 8),
    op.Expit: (-25, -10, -3, 0, 3, 10, 25),
    sp.tanh: (-12, -5, -1.5, 0, 1.5, 5, 12),
}


def transitions(expr: sp.Expr) -> dict[sp.Expr, list[sp.Expr]]:
    """For each argument of a smooth bump or step, kinks to split at if it turns out to be narrow under the law."""
    found = (item for item in graph.operators_in(expr, tuple(_TRANSITIONS)) if variables_of(item))
    return {f.args[0]: [op.Magnitude(f.args[0] - sp.Rational(c)) for c in _TRANSITIONS[type(f)]] for f in found}


def poles(expr: sp.Expr) -> list[sp.Expr]:
    """The functions of the observation at whose zeros expr may be singular. X stands for X², which keeps its sign."""
    found = graph.operators_in(expr, (sp.Pow, sp.log))
    bases = (item.args[0] for item in found if not (item.is_Pow and item.exp.is_Integer and item.exp > 0))
    factors = (f.base if f.is_Pow and f.exp.is_Integer else f for base in bases for f in sp.Mul.make_args(base))
    return [factor for factor in factors if variables_of(factor)]


def _bounded(expr: sp.Expr) -> bool:
    """Whether the variables enter only through sums and products of indicators and signs."""
    if (body := projection_body(expr)) is not None:
        return _bounded(body)
    if isinstance(expr, (*op.JUMPS, op.Equal)) or not variables_of(expr):
        return True
    plain = expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and expr.exp > 0)
    return bool(plain) and all(map(_bounded, expr.args))


def _family(gap: sp.Expr, fixed: frozenset[sp.Symbol]) -> tuple[sp.Expr, sp.Expr]:
    """(g, c), where the gap is 0 when g = c, and c is the same in every row."""
    terms = sp.Add.make_args(gap)
    varying = sp.Add(*(term for term in terms if variables_of(term) or graph.leaves(term) & fixed))
    function = op.oriented(varying)[0]
    ratio = sp.Add.make_args(function)[0].as_coeff_Mul()
    return function, (varying - gap) * ratio[0] / varying.as_coefficients_dict()[ratio[1]]


@dataclass(frozen=True)
class Integrand:
    law: Law
    edges: tuple[Edge, ...]
    supports: tuple[frozenset[sp.Symbol], ...]
    dimension: int
    singular: bool
    bounded: bool


@lru_cache(maxsize=2_000)
def analyse(
    exprs: tuple[sp.Expr, ...], law: Law, fixed: frozenset[sp.Symbol] = frozenset(), nested: int = 0
) -> Integrand:
    """`fixed` are the leaves that the caller supplies; `nested` counts the dimensions of enclosing integrals."""

    def needed(expr: sp.Expr) -> set[sp.Symbol]:
        return set().union(*map(variables_of, graph.leaves(expr) - fixed)) - fixed

    def support(gap: sp.Expr) -> frozenset[sp.Symbol]:
        return frozenset(line.variable for line in marginal.marginal(needed(gap), through_discrete=False).continuous)

    wanted = frozenset().union(*map(needed, exprs))
    marginal = raced(law.doubled().marginal(wanted), wanted)
    own = [gap for line in marginal.lines for argument in line.arguments for gap in _gaps(argument, law)]
    own += [line.variable - line.standardised[0] for line in marginal.continuous if line.family.cusp]
    gaps = [gap for expr in exprs for gap in _gaps(expr, law)]
    inner = [
        len(law.marginal(v.original for v in variables_of(body) if isinstance(v, Copy)).continuous)
        for expr in exprs
        for leaf in graph.leaves(expr) - fixed
        if (body := projection_body(leaf)) is not None
        and not (one_comparison(body) or centred_comparison(body) or signed_comparisons(body))
    ]
    dimension = len(marginal.continuous) + max(inner, default=0) + nested
    if len(marginal.continuous) == 1 and dimension == 2:
        dimension = 1
    singular = [base for expr in exprs for base in poles(expr) if support(base)] if dimension == 1 else []
    kept = [gap for gap in dict.fromkeys(op.oriented(gap)[0] for gap in own + gaps + singular) if support(gap)]

    def nested_edge(gap: sp.Expr) -> bool:
        whole = marginal.written_out(gap)
        return any(support(inside) for inside in (*_gaps(whole, law), *_denominators(whole)))

    # Edges that are levels of one function share their answer, and a curve has hundreds of them.
    families = [_family(gap, fixed) for gap in kept]
    is_nested = {family[0]: nested_edge(family[0]) for family in dict.fromkeys((f[0],) for f in families)}
    edges = tuple(Edge(gap, is_nested[family[0]], *family) for gap, family in zip(kept, families))
    return Integrand(marginal, edges, tuple(map(support, kept)), dimension, bool(singular), all(map(_bounded, exprs)))
