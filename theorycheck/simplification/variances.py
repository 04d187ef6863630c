"""The two ways to write a covariance of influence functions: multiplied out, or as c²·Var(h).

Where the influence function is a sum over disjoint groups G, each centred within its group, V = Σ P(G)·Var(· | G).
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from theorycheck.language import functionals, graph
from theorycheck.language import operators as op
from theorycheck.language.functionals import Within
from theorycheck.simplification import sums
from theorycheck.simplification.arrays import Call
from theorycheck.simplification.marks import Bracket, Centred, Essential, Mark, Not, Residual, Standardised
from theorycheck.simplification.normal_form import is_event
from theorycheck.simplification.parts import Algebra
from theorycheck.simplification.sums import ONE, ZERO, collected, compact, factors, powers, size, terms

# An influence function within each group: the flat sum for each condition, or for 1 if there are no groups.
Groups = Mapping[sp.Expr, sp.Expr]

# With more monomials than this, a variance is not multiplied out.
MOST_MONOMIALS = 7
# A variance in moments and probabilities says more than Var(h), so it may be this much longer.
FOR_MOMENTS = 1.45
# If it holds nothing but those, it is preferred up to this size, which is about two lines. Under a law that
# states its assumptions the explicit form is what was asked for, and it may be three times as long.
LONGEST_ELEMENTARY = 110
# An essential part up to this size is written out in the variance, and a longer one is named.
_LONGEST_UNNAMED = 15


def without_complements(flat: sp.Expr) -> sp.Expr:
    """1{not A} as 1 − 1{A}, where it guards nothing."""
    return sp.Add(
        *(sums.times(c, 1 - m.args[0]) if isinstance(m, Not) else sums.times(c, m) for m, c in collected(flat).items())
    )


def in_groups(algebra: Algebra, flat: sp.Expr, groups: Sequence[sp.Expr]) -> Groups:
    """Split by these conditions, if they are disjoint and every term belongs to one of them."""
    disjoint = all(algebra.times(a, b) == 0 for a, b in itertools.combinations(groups, 2))
    if groups and disjoint and ONE not in groups:
        found = {group: algebra.within(flat, group) for group in groups}
        if sums.cancelled(flat - sp.Add(*(algebra.times(group, own) for group, own in found.items()))) == 0:
            return {group: own for group, own in found.items() if own != 0}
    return {ONE: flat}


def _is_moment(algebra: Algebra, part: sp.Expr) -> bool:
    centred = {change.new for change in algebra.changes}
    return all(atom in centred for atom in powers(part.node.body))


def _between(algebra: Algebra, first: sp.Expr, second: sp.Expr, given: sp.Expr) -> sp.Expr:
    """The covariance of two monomials."""
    joint = algebra.mean(algebra.times(first, second), given)
    centre = algebra.times(algebra.mean(first, given), algebra.mean(second, given))
    plain = all(_is_moment(algebra, part) for part in algebra.new_in(joint)) or is_event(first * second)
    if centre == 0 or plain:
        return joint - centre
    part = functionals.covariance(first, second, Within(given))
    algebra.atoms.add(part)
    return part


def multiplied_out(algebra: Algebra, first: Groups, second: Groups) -> sp.Expr:
    total = []
    for given in (group for group in first if group in second):
        mass = algebra.mean(given)
        left, right = (collected(without_complements(algebra.centred(side[given], given))) for side in (first, second))
        for (a, c), (b, d) in itertools.product(left.items(), right.items()):
            if a != 1 and b != 1:
                total.append(algebra.times(algebra.times(mass, sums.times(c, d)), _between(algebra, a, b, given)))
    return sums.cancelled(sp.Add(*total))


def is_worth_multiplying(algebra: Algebra, influence: Groups) -> bool:
    monomials = [m for given, flat in influence.items() for m in collected(algebra.centred(flat, given))]
    return len(monomials) <= MOST_MONOMIALS + len(influence) and not any(m.has(Call) for m in monomials)


def is_elementary(algebra: Algebra, influence: Groups) -> bool:
    """Whether it is made of indicators and powers of variables alone, so that V is in moments and probabilities."""
    atoms = {
        atom for given, flat in influence.items() for m in collected(algebra.centred(flat, given)) for atom in powers(m)
    }
    centred = {change.new for change in algebra.changes}
    return all(atom in centred or isinstance(atom, op.Condition) or graph.scope(atom) for atom in atoms)


def _with_residual(algebra: Algebra, expr: sp.Expr, given: sp.Expr) -> sp.Expr:
    """In a product, a factor that is linear in several variables and has mean 0 is a residual."""

    def named(factor: sp.Expr) -> sp.Expr:
        inner = factor.body if isinstance(factor, Bracket) else factor
        linear = (
            [m for m in collected(inner) if isinstance(m, graph.Variable | Centred | Standardised)]
            if inner.is_Add
            else []
        )
        if len(linear) > 1 and len(linear) == len(collected(inner).keys() - {ONE}):
            return Residual(inner) if algebra.tried(algebra.expand(inner), given) == 0 else factor
        return factor

    return sp.Mul(*map(named, factors(expr))) if sum(map(graph.is_random, factors(expr))) > 1 else expr


def best_view(algebra: Algebra, flat: sp.Expr, given: sp.Expr) -> sp.Expr:
    """Of flat in its own variables and in centred ones, the one that is shorter when bracketed."""
    centred, raw = (without_complements(algebra.within(view, given)) for view in (algebra.centred(flat, given), flat))
    return (
        centred
        if algebra.facts.draws
        or algebra.facts.on_data
        or raw == centred
        or size(compact(centred)) <= 1.7 * size(compact(raw))
        else raw
    )


def written(algebra: Algebra, flat: sp.Expr, given: sp.Expr) -> sp.Expr:
    """The influence function bracketed, and term by term with each term centred if that is not much longer."""
    view = best_view(algebra, flat, given)
    shortest, pieces = _with_residual(algebra, compact(view), given), collected(view)
    constant = pieces.pop(ONE, ZERO)
    means = {monomial: algebra.tried(monomial, given) for monomial in pieces}
    if len(pieces) < 2 or any(mean is None or mean == 0 for mean in means.values()):
        return shortest
    if sums.cancelled(constant + sp.Add(*(algebra.times(c, means[m]) for m, c in pieces.items()))) != 0:
        return shortest
    shared = sums.common_factor(term for c in pieces.values() for term in terms(c)).as_coeff_Mul()[1]
    centred = []
    for monomial, coefficient in pieces.items():
        # A quantile's term reads p − 1{x ≤ q}.
        sign = -1 if isinstance(monomial, op.Step) else 1
        centred.append(
            compact(sign * sums.divided(coefficient, shared)) * Bracket(sign * (monomial - compact(means[monomial])))
        )
    return min((shared * sp.Add(*centred), shortest), key=lambda e: size(e) * (1.35 if e is shortest else 1))


@dataclass(frozen=True)
class Split:
    """An influence function as factor·(essential + constant)."""

    factor: sp.Expr
    essential: sp.Expr
    constant: sp.Expr

    @property
    def whole(self) -> sp.Expr:
        return sums.product(self.factor, self.essential + self.constant)


def split(algebra: Algebra, flat: sp.Expr, given: sp.Expr, always_named: bool = False) -> Split:
    view = best_view(algebra, flat, given)
    constant = collected(view).get(ONE, ZERO)
    if view == constant:
        return Split(ONE, ZERO, ZERO)
    factor, inner = graph.independent_factor(compact(view - constant), graph.is_random)
    entire = graph.independent_factor(compact(view), graph.is_random)
    if size(entire[1]) <= size(inner):
        (factor, inner), constant = entire, ZERO
    inner = inner.body if isinstance(inner, Bracket) else inner
    if inner.is_Add and (factor.could_extract_minus_sign() or all(t.could_extract_minus_sign() for t in terms(inner))):
        factor, inner = -factor, -inner
    if always_named:
        factor, inner = ONE, compact(view - constant)
    essential = _with_residual(algebra, inner, given)
    rest = compact(algebra.times(constant, algebra.power(factor, -ONE)))
    if always_named or (size(essential) > _LONGEST_UNNAMED and not isinstance(essential, Mark)):
        essential = Essential(essential)
        # On data, the empirical distribution function is not exactly p at a quantile, so IF need not have mean 0.
        if not algebra.facts.on_data:
            rest = min(rest, -functionals.expectation(essential, Within(given)), key=sums.length)
    return Split(factor, essential, rest)


def of_essentials(algebra: Algebra, first: Mapping[sp.Expr, Split], second: Mapping[sp.Expr, Split]) -> sp.Expr:
    total = []
    for given in (group for group in first if group in second):
        a, b = first[given], second[given]
        factor = compact(algebra.times(algebra.mean(given), algebra.expand(a.factor * b.factor)))
        left, right = (Bracket(s.essential) if s.essential.is_Add else s.essential for s in (a, b))
        if a.constant == 0 == b.constant and not any(isinstance(item, Bracket | Essential) for item in (left, right)):
            total.append(factor * functionals.expectation(left * right, Within(given)))
        else:
            total.append(factor * functionals.covariance(left, right, Within(given)))
    return sp.Add(*total)


def over_groups(pieces: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """Σ 1{G}·piece. A factor that all pieces share stands in front."""
    parts = [sp.Mul(given, Bracket(piece) if piece.is_Add and given != 1 else piece) for given, piece in pieces.items()]
    if len(parts) < 2:
        return sp.Add(*parts)
    shared = graph.independent_factor(sums.common_factor(parts), graph.is_random)[0]
    if len({abs(part.as_coeff_Mul()[0]) for part in parts}) > 1:
        shared = shared.as_coeff_Mul()[1]
    return sums.product(shared, sp.Add(*(sp.Mul(part, *(1 / f for f in factors(shared))) for part in parts)))


def is_probability(atom: sp.Expr) -> bool:
    """Whether this is a probability p, or 1 − p."""
    nodes = (getattr(item, "node", None) for item in (atom, 1 - atom))
    return any(isinstance(node, graph.Expectation) and op.is_condition(node.body) for node in nodes)


def divisors_of(flat: sp.Expr) -> set[sp.Expr]:
    return {atom for term in terms(flat) for atom, exponent in powers(term).items() if exponent < 0}
