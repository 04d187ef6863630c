"""Laws on which a general claim is tried.

The general laws are chosen so that errors cannot cancel: skewed, dependent, heteroskedastic, with unequal classes,
neither centred nor of unit scale. Their supports differ, so that some lie within any functional's domain.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from theorycheck.claims.patterns import Layout, Pattern, law_text
from theorycheck.exact.candidates import Family, Knobs
from theorycheck.exact.guesses import equality_tests
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.laws import Definition, Law, read_law

GENERAL = (
    Pattern("~ gamma(2.6{z}, 1.4{z})", "~ gamma(3.4{z}, 0.6 + 0.9*{u})"),
    Pattern("= 1.9{z} - (0.8{z})*{e}", "= 0.7 + 0.6*{v}{z} + (0.5 + 0.7*{u})*({e} - 2)", (28, 33, 39), "gamma(3.3, 1)"),
    Pattern("~ beta(2.3{z}, 4.1)", "~ beta(3.7{z}, 1.9 + 2.5*{u})", (61, 39)),
    Pattern("~ lognormal(0.7{z}, 0.45)", "~ lognormal(1.1 - 1.3*{u}{z}, 0.25 + 0.2*{u})", (41, 27, 32)),
    Pattern("= (1.7{z})*{e} - 0.6", "= -2.3 - 0.8*{v} + (1.1 + 0.6*{u}{z})*{e}", (23, 77), "weibull(1.7, 1)"),
    Pattern("= 0.4 + (2.1{z})*{e}", "= 1.3{z} + (1 + 2.2*{u})*{e}", (72, 28), "beta(3.6, 1.8)"),
)
# One with each support, for when a single law will do but the functional's domain is unknown.
SUPPORTS = tuple(GENERAL[i] for i in (1, 0, 4, 2))
# For a functional whose domain holds too few of those.
RESERVE = (
    Pattern("= (1.3{z})*{e} - 2.1", "= 0.9*{v} - 1.2 + (0.4 + 0.9*{u})*{e}", (37, 63), "gamma(2.4, 1)"),
    Pattern("~ beta(5.2, 2.4{z})", "~ beta(2.6 + 1.7*{u}, 4.3{z})", (36, 22, 42)),
    Pattern("~ beta(3.1{z}, 7.4)", "~ beta(6.1 - 2.2*{u}, 3.2{z})", (55, 45)),
)
# The means and the slopes take both signs, and the last ones lie nearly above 0.
NORMAL = (
    Pattern("~ normal(1.3{z}{w}, 0.7{z})", "~ normal(0.4{w} + (0.8{z})*{v}, 1.2{w})"),
    Pattern("~ normal(-4.4{z}, 1.9{w})", "~ normal(-7.1{z} - (0.5{w})*{v}, 0.6{z})", (39, 28, 33)),
    Pattern("~ normal(19.2{z}{w}, 1.1{w})", "~ normal(43{z} - (0.5{w})*{v}, 0.8{z})", (71, 29)),
    Pattern("~ normal(11.4{w}, 0.6{z})", "~ normal(3.3{z} + (1.4{z})*{v}, 0.7{w})", (26, 43, 31)),
)
# For the directed search: a long tail with a rare class, and two humps with a dependence that is not monotone.
_EXTREME = (
    Pattern("= (1{z})*{e}", "= (0.3 + {u}{z})*{e}", (7, 93), "lognormal(0.2, 0.9)"),
    Pattern("= tanh(2*{e}){z} + 0.3*{e}", "= 0.4*{v}^2{z} + 0.7*{e}", (91, 9), "normal(0.3, 1)"),
)


def edges(exprs: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The gaps of the comparisons and kinks at any depth."""
    held = graph.all_solved(*exprs)
    gaps = dict.fromkeys(op.edge(item) for expr in held for item in graph.operators_in(expr, op.JUMPS + op.KINKS))
    # A square or an absolute value has no other side.
    sizes = ((gap, gap.as_coeff_Mul()[1]) for gap in gaps)
    return [gap for gap, size in sizes if not (isinstance(size, op.Magnitude) or (size.is_Pow and size.exp == 2))]


def patterns(exprs: Sequence[sp.Expr]) -> list[Pattern]:
    """The general laws that suit these formulas."""
    measured = set(graph.symbols_of(graph.Variable, *exprs)) - class_variables(exprs).keys()
    pairs = graph.has_pairs(*exprs)
    # In four dimensions, a variable whose shape depends on another makes quadrature many times slower.
    return list(GENERAL) if len(measured) * (1 + pairs) < 4 else [GENERAL[i] for i in (0, 1, 4, 5)]


def _with_knobs(law: Law, layout: Layout) -> Family:
    """Each measured variable becomes a source, and the variable itself a function of that which has knobs."""
    taken = {*layout.taken, *law.names}
    fresh = (graph.Variable(name) for k in itertools.count(1) if (name := f"e{k}") not in taken)
    sources, drawn = dict(zip(layout.measured, fresh)), law.spread(64)
    lines, knobs, before = list(law.substituted(sources).lines), [], sp.S.Zero
    for variable, source in sources.items():
        one = Knobs(variable, ("location", "scale", "slope", "bend"), float(np.median(drawn[variable])))
        shape = (
            source + one.symbol("slope") * before + one.symbol("bend") * sp.sqrt(1 + (source - round(one.middle)) ** 2)
        )
        lines.append(Definition(graph.Variable(variable.name), (one.symbol("location") + one.symbol("scale") * shape,)))
        knobs.append(one)
        before = source
    whole = replace(law, lines=tuple(lines))
    return Family(whole, tuple(knobs), frozenset(whole.variables) - set(layout.variables))


def families(layout: Layout, exprs: Sequence[sp.Expr]) -> list[Family]:
    """The laws from which the directed search starts, where none is stated."""
    return [_with_knobs(read_law(law_text(pattern, layout)), layout) for pattern in (*patterns(exprs), *_EXTREME)]


def keys(exprs: Sequence[sp.Expr]) -> list[sp.Symbol]:
    """The variables that must be discrete, since they stand in by= or share()."""
    found = (key for node in graph.nodes(*exprs) for key in getattr(node, "by", ()))
    return list(graph.by_name(key for key in found if isinstance(key, graph.Variable)))


def class_variables(outputs: Sequence[sp.Expr]) -> dict[sp.Symbol, list[sp.Expr]]:
    """The variables that serve as classes, each with the values that the formula compares it with."""
    found: dict[sp.Symbol, list[sp.Expr]] = {key: [] for key in keys(outputs)}
    for column, other in (map(graph.uncopied, test.args) for test in equality_tests(outputs)):
        if isinstance(column, graph.Variable) and not graph.parts_in(other):
            found.setdefault(column, []).extend([other] if other.is_Rational else [])
            if isinstance(other, graph.Variable):
                found.setdefault(other, [])
    return found


def thresholds(variable: sp.Symbol, exprs: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The zeros of the edges that are polynomials in this variable alone: 2 for X ≤ 2, and ½ for |2X − 1|."""
    gaps = (gap.xreplace({graph.Copy(variable): variable}) for gap in edges(exprs))
    own = (gap for gap in gaps if graph.leaves(gap) == {variable} and gap.is_polynomial(variable))
    roots = (root for gap in own for root in sp.Poly(gap, variable).ground_roots())
    return sorted({root for root in roots if root.is_Rational})


def counted(symbols: Sequence[sp.Symbol], exprs: Sequence[sp.Expr]) -> list[sp.Symbol]:
    """The parameters for which whole numbers are special: exponents, and the places of edges."""
    powers = (item.exp for expr in graph.all_solved(*exprs) for item in graph.operators_in(expr, (sp.Pow,)))
    present = set().union(*map(graph.leaves, [*powers, *edges(exprs)]))
    return [symbol for symbol in symbols if symbol in present]
