"""Choose among equal forms of an influence function and its variance, by their length in print."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import sympy as sp

from theorycheck.language import graph
from theorycheck.simplification import arrays, sums, variances
from theorycheck.simplification.arrays import Call, vector
from theorycheck.simplification.forms import MOST_ENTRIES, Cell, Forms, cells_of
from theorycheck.simplification.marks import (
    Coefficient,
    Essential,
    Level,
    Residual,
    Sd,
    Value,
)
from theorycheck.simplification.parts import Algebra
from theorycheck.simplification.sums import ONE, ZERO, collected, compact, powers, size, terms
from theorycheck.simplification.variances import Groups
from theorycheck.symbolic.budget import Beyond


@dataclass(frozen=True)
class Flat:
    """The entries' values and influence functions as flat sums, and their covariances if those are multiplied out."""

    values: tuple[sp.Expr, ...]
    influences: tuple[Groups, ...]
    covariances: Mapping[Cell, sp.Expr] | None = None

    def mapped(self, rewrite: Callable[[sp.Expr], sp.Expr]) -> Flat:
        influences = tuple({given: rewrite(flat) for given, flat in one.items()} for one in self.influences)
        cells = self.covariances and {cell: rewrite(flat) for cell, flat in self.covariances.items()}
        return Flat(self.values, influences, cells)

    @property
    def divisors(self) -> set[sp.Expr]:
        return {atom for one in self.influences for flat in one.values() for atom in variances.divisors_of(flat)}


def _multiplied(algebra: Algebra, flat: Flat) -> Flat:
    few = len(flat.values) <= MOST_ENTRIES
    if not few or not all(variances.is_worth_multiplying(algebra, one) for one in flat.influences):
        return flat
    spent = algebra.products
    try:
        both = flat.influences
        return replace(
            flat,
            covariances={(i, j): variances.multiplied_out(algebra, both[i], both[j]) for i, j in cells_of(len(both))},
        )
    except Beyond:
        algebra.products = spent
        return flat


def _written(algebra: Algebra, flat: Flat) -> tuple[float, Forms]:
    """The better of the two forms of the variance, and its length."""
    values, many = tuple(map(compact, flat.values)), len(flat.values) > MOST_ENTRIES
    splits = [{g: variances.split(algebra, own, g, many) for g, own in one.items()} for one in flat.influences]
    plain = [{g: variances.written(algebra, own, g) for g, own in one.items()} for one in flat.influences]
    influences = tuple(
        variances.over_groups({g: s.whole if isinstance(s.essential, Essential) else own[g] for g, s in one.items()})
        for one, own in zip(splits, plain)
    )
    cells: dict[Cell | None, sp.Expr]
    if many:
        cells = {None: arrays.covariance(vector([one[ONE].essential for one in splits]))}
    else:
        cells = {(i, j): variances.of_essentials(algebra, splits[i], splits[j]) for i, j in cells_of(len(splits))}
    options = [(variances.FOR_MOMENTS, Forms(values, influences, cells))]
    if flat.covariances is not None:
        cells = {cell: compact(expr) for cell, expr in flat.covariances.items()}
        elementary = all(variances.is_elementary(algebra, one) for one in flat.influences)
        short = max(map(size, cells.values())) <= variances.LONGEST_ELEMENTARY * (3 if algebra.facts.draws else 1)
        if algebra.facts.multiplies or (elementary and short and not any(one.has(Residual) for one in influences)):
            options = []
        options.insert(0, (1, Forms(values, tuple(map(variances.over_groups, plain)), cells)))
    return min(((weight * forms.length, forms) for weight, forms in options), key=lambda option: option[0])


def _eliminated(algebra: Algebra, atom: sp.Expr, new: sp.Expr, flat: sp.Expr) -> sp.Expr:
    return sums.cancelled(sums.substituted(flat, atom, new, algebra.times))


def _in_terms_of(algebra: Algebra, flat: Flat, name: sp.Expr) -> Iterator[Flat]:
    """Ways to bring in a name: solve its definition for one atom, or take it out as a factor."""
    body = algebra.expand(name.body)
    algebra.atoms.add(name)

    def is_safe(atom: sp.Expr) -> bool:
        return atom in flat.divisors or algebra.facts.sign(atom) != 0

    for atom in dict.fromkeys(a for term in terms(body) for a in powers(term)):
        pieces = collected(body, lambda factor, a=atom: a in powers(factor))  # type: ignore[misc]
        slope, rest = pieces.pop(atom, None), pieces.pop(ONE, ZERO)
        if slope is None or pieces or (slope + rest).has(atom):
            continue
        inverse = algebra.power(slope, -ONE)
        # A level is above 0, so none of its factors is 0.
        divides = isinstance(name, Level) and not variances.divisors_of(sums.cancelled(algebra.times(body, inverse)))
        if divides or (not slope.is_Add and all(k < 0 or is_safe(a) for a, k in powers(slope).items())):
            yield flat.mapped(partial(_eliminated, algebra, atom, algebra.times(name - rest, inverse)))
    # If a probability or an sd among the factors of T is 0, the influence function is 0 too.
    inverse = algebra.power(body, -ONE)
    if isinstance(name, Value) and all(
        is_safe(a) or isinstance(a, Sd) or variances.is_probability(a) for a in variances.divisors_of(inverse)
    ):
        influences = replace(flat, covariances=None).mapped(lambda f: sums.cancelled(algebra.times(f, name * inverse)))
        yield _multiplied(algebra, influences) if flat.covariances else influences


def _with_named_coefficients(algebra: Algebra, flat: Flat) -> Flat:
    def rewrite(own: sp.Expr, given: sp.Expr) -> sp.Expr:
        pieces = collected(variances.best_view(algebra, own, given))
        pieces.pop(ONE, None)
        if len(pieces) < 2:
            return own
        shared, total = sums.common_factor(t for c in pieces.values() for t in terms(c)), ZERO
        for monomial, coefficient in pieces.items():
            rest = sums.divided(coefficient, shared)
            if rest.is_Add and size(compact(rest)) > 8:
                sign = sp.sign(sums.primitive(rest)[0].as_coeff_Mul()[0])
                algebra.atoms.add(name := Coefficient(compact(sign * rest)))
                coefficient = shared * sign * name
            total += algebra.times(coefficient, monomial - algebra.mean(monomial, given))
        return total

    influences = tuple({given: rewrite(own, given) for given, own in one.items()} for one in flat.influences)
    return _multiplied(algebra, Flat(flat.values, influences))


def shortest(algebra: Algebra, flat: Flat, names: Sequence[sp.Expr]) -> Forms:
    for level in algebra.levels:
        # A level's name belongs to the entries whose quantile has that level.
        influences = list(flat.influences)
        for i, own in enumerate(influences):
            if any(getattr(node, "level", None) == level for node in graph.nodes(*own.values())):
                one = Flat(flat.values, (own,))
                options = [own, *(other.influences[0] for other in _in_terms_of(algebra, one, level))]
                influences[i] = min(options, key=lambda groups: sum(size(compact(f)) for f in groups.values()))
        flat = Flat(flat.values, tuple(influences))
    best = (*_written(algebra, flat), flat)

    def consider(other: Flat) -> None:
        nonlocal best
        if other == best[2] or (found := _written(algebra, other))[0] >= best[0]:
            return
        # T is worth a name only if the variance uses it.
        name = other.values[0]
        if not isinstance(name, Value) or any(e.has(name) for e in graph.all_expressions(*found[1].variances.values())):
            best = (*found, other)

    try:
        if (multiplied := _multiplied(algebra, flat)) != flat:
            best = (*_written(algebra, multiplied), multiplied)
        for name in names:
            for other in list(_in_terms_of(algebra, best[2], name)):
                consider(replace(other, values=(name,)) if isinstance(name, Value) else other)
        if not algebra.facts.on_data and not any(own.has(Call) for one in flat.influences for own in one.values()):
            consider(_with_named_coefficients(algebra, best[2]))
    except Beyond:
        pass  # The best so far is right too.
    return best[1]
