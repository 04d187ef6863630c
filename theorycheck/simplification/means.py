"""Expectations of flat sums, reduced by what is known.

    E[ψ] = 0 for the equation ψ that defines each part     E[c(Z)·g] = E[c(Z)·E[g | Z]]
    E[1{G}·g] = P(G)·E[g | G]                              E[F(X)ᵏ] = 1/(k + 1) without ties
    E[g·h] = E[g]·E[h] if they are independent             E[g(X)] = E[g(2c − X)] if X is symmetric about c

An expectation that no rule reduces becomes a part of its own, such as E[U³].
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import sympy as sp

from theorycheck.language import functionals, graph
from theorycheck.language import operators as op
from theorycheck.language.graph import Key
from theorycheck.simplification import sums
from theorycheck.simplification.facts import Facts
from theorycheck.simplification.marks import Conditional, Mark, Not
from theorycheck.simplification.normal_form import NormalForm, is_event
from theorycheck.simplification.sums import ONE, ZERO, collected, factors, powers, size, terms
from theorycheck.symbolic.budget import Beyond

# Rules that lead to one another more often than this are going round in a circle.
_DEEPEST = 20


@dataclass(frozen=True)
class Change:
    """A change of variable within one population: `old` = `flat`, a sum in the atom `new`. X = μ + σ·U is one."""

    old: sp.Expr
    new: sp.Expr
    flat: sp.Expr
    given: sp.Expr = ONE
    by: Key = ()


def _rank(atom: sp.Expr) -> sp.Expr | None:
    """g, if the atom is F(g): the distribution function of g at g itself."""
    node = getattr(atom, "node", None)
    if isinstance(node, graph.Projection) and isinstance(node.body, op.Step):
        return node.body.args[1] if node.body.args[0] == graph.swap(node.body.args[1]) else None
    return None


def _is_defined_everywhere(monomial: sp.Expr) -> bool:
    risky = graph.operators_in(monomial, (sp.log, sp.atanh, sp.Pow, op.NormalQuantile))
    return all(not graph.is_random(item) or (item.is_Pow and item.exp.is_Integer and item.exp > 0) for item in risky)


class Means(NormalForm):
    """`known` holds what the defining equations say of an expectation, and `seen` every expectation left as a part."""

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        self.changes: list[Change] = []
        self.populations: list[sp.Expr] = []
        self.centres: dict[sp.Symbol, sp.Expr] = {}
        self.known: dict[sp.Expr, sp.Expr] = {}
        self.seen: dict[sp.Expr, None] = {}
        self.own: set[sp.Expr] = set()
        self._depth = 0
        self._rebased: dict[object, sp.Expr] = {}

    def rebased(self, flat: sp.Expr, given: sp.Expr = ONE, by: Key = ()) -> sp.Expr:
        """flat in the variables that suit this population: its own first, then those of its classes or of everyone."""
        chosen: dict[sp.Expr, Change] = {}
        for change in sorted(
            self.changes, key=lambda change: ((change.given, change.by) != (given, by), not change.by)
        ):
            if change.given in (given, ONE) and (change.by == by or not by or self.facts.draws):
                chosen.setdefault(change.old, change)
        for change in self.changes:
            if chosen.get(change.old, change) != change and isinstance(change.new, Mark) and flat.has(change.new):
                flat = sums.substituted(flat, change.new, self.expand(change.new.body), self.times)
        for change in self.changes:
            if chosen.get(change.old) == change and change.old != change.new:
                flat = sums.substituted(flat, change.old, change.flat, self.times)
        return sums.cancelled(flat)

    def centred(self, flat: sp.Expr, given: sp.Expr) -> sp.Expr:
        """The same, with each term in the variables of the population that its indicators pick out."""
        if (key := (flat, given, len(self.changes), len(self.populations))) in self._rebased:
            return self._rebased[key]
        pieces: dict[sp.Expr, sp.Expr] = {}
        for term in terms(flat):
            own = (group for group in self.populations if set(factors(group)) <= {*factors(term), *factors(given)})
            group = max(own, key=lambda item: len(factors(item)), default=given)
            pieces[group] = pieces.get(group, ZERO) + term
        self._rebased[key] = sums.cancelled(sp.Add(*(self.rebased(piece, group) for group, piece in pieces.items())))
        return self._rebased[key]

    def views(self, flat: sp.Expr) -> Iterator[sp.Expr]:
        yield flat
        if graph.is_random(flat) and self.changes:
            for given, by in dict.fromkeys((change.given, change.by) for change in self.changes):
                if (other := self.rebased(flat, given, by)) != flat:
                    yield other

    def within(self, flat: sp.Expr, given: sp.Expr) -> sp.Expr:
        """flat for an observation that meets the condition."""
        if given == 1:
            return flat
        return sp.Add(*(sp.Mul(*set(factors(t)) - set(factors(given))) for t in terms(self.times(flat, given))))

    def mean(self, flat: sp.Expr, given: sp.Expr = ONE, by: Key = ()) -> sp.Expr:
        """E[flat | given], within the observation's class of `by`."""
        labels = {item: sp.Dummy() for column in by for item in (column, 1 - column)}

        def varies(factor: sp.Expr) -> bool:
            return graph.scope(factor.xreplace(labels)) not in ((), by)

        found = collected(self.within(flat, given), varies).items()
        return sums.cancelled(sp.Add(*(self.times(c, self._moment(monomial, given, by)) for monomial, c in found)))

    def _moment(self, monomial: sp.Expr, given: sp.Expr, by: Key) -> sp.Expr:
        if monomial == 1:
            return ONE
        if graph.has_copy(monomial, given):
            return self._of_pairs(monomial, given, by)
        if self._depth > _DEEPEST:
            raise Beyond
        self._depth += 1
        try:
            # A rule returns None where it does not apply.
            rules = (self._conditioned, self._in_other_variables, self._factorised, self._of_ranks, self._by_classes)
            for rule in (*rules, self._nested, self._complement, self._enumerated, self._reflected):
                if (found := rule(monomial, given, by)) is not None:
                    return found
        finally:
            self._depth -= 1
        return self.unknown(monomial, given, by)

    def unknown(self, body: sp.Expr, given: sp.Expr = ONE, by: Key = ()) -> sp.Expr:
        part = graph.Expectation(body, given, by).outputs[0]
        if part in self.known:
            return self.expand(self.known[part]) if self.known[part].has(*self.known) else self.known[part]
        self.seen.setdefault(part)
        return part

    def tried(self, flat: sp.Expr, given: sp.Expr = ONE, by: Key = ()) -> sp.Expr | None:
        """The mean, if it needs no expectation beyond the functional's own."""
        seen, found = dict(self.seen), self.mean(flat, given, by)
        self.seen = seen
        return None if self.new_in(found) else found

    def new_in(self, flat: sp.Expr) -> list[sp.Expr]:
        found = dict.fromkeys(base for term in terms(flat) for base in powers(term))
        return [a for a in found if isinstance(getattr(a, "node", None), graph.Expectation) and a not in self.own]

    def _of_pairs(self, monomial: sp.Expr, given: sp.Expr, by: Key) -> sp.Expr:
        if by or graph.operators_in(monomial, (op.Dirac,)):
            return self._density_of_pairs(monomial, given, by)
        if given == 1:
            return self.mean(self.projection(monomial))
        joint, mass = (self.mean(self.projection(item)) for item in (self.times(monomial, given), given))
        return self.times(joint, self.power(mass, -ONE))

    def _density_of_pairs(self, monomial: sp.Expr, given: sp.Expr, by: Key) -> sp.Expr:
        if not graph.has_observation(monomial) and not graph.has_observation(given) and not by:
            return self.mean(graph.swap(monomial), graph.swap(given))
        swapped = self.expand(graph.swap(monomial)) if given == 1 and not by else monomial
        return self.unknown(
            min(monomial, swapped, key=_order) if isinstance(swapped, op.Dirac) else monomial, given, by
        )

    def _conditioned(self, monomial: sp.Expr, given: sp.Expr, by: Key) -> sp.Expr | None:
        present = {*factors(monomial), *factors(given)}
        for group in sorted(self.populations, key=lambda item: -len(factors(item))):
            own = set(factors(group))
            if own <= present and own > set(factors(given)) - {ONE} and not set(factors(monomial)) <= own:
                mass = self.mean(sp.Mul(*own - set(factors(given))), given, by)
                return self.times(mass, self.mean(monomial, group, by))
        return None

    def _in_other_variables(self, monomial: sp.Expr, given: sp.Expr, by: Key) -> sp.Expr | None:
        if graph.operators_in(monomial, (op.Dirac,)):
            return None
        other = self.within(self.rebased(monomial, given, by), given)
        return None if other == monomial else self.mean(other, given, by)

    def _factorised(self, monomial: sp.Expr, given: sp.Expr, by: Key) -> sp.Expr | None:
        conditions = [*(factors(given) if given != 1 else ()), *by]
        groups = self.facts.independent_groups([*factors(monomial), *conditions])
        if len(groups) == 1:
            return None
        means = (
            self.mean(
                sp.Mul(*(item for item in group if item in factors(monomial))),
                sp.Mul(*(item for item in group if item in factors(given))),
                tuple(column for column in by if column in group),
            )
            for group in groups
        )
        return reduce(self.times, means)

    def _untied_rank(self, atom: sp.Expr) -> bool:
        return (g := _rank(atom)) is not None and self.facts.has_no_atom(self.expand(g - graph.swap(g)))

    def _of_ranks(self, monomial: sp.Expr, given: sp.Expr, by: Key) -> sp.Expr | None:
        (atom, exponent), *others = powers(monomial).items()
        if others or given != 1 or by or exponent < 0:
            return None
        if self._untied_rank(atom):
            return 1 / (exponent + 1)
        # A kernel that changes sign when the two observations are exchanged has mean 0.
        kernel = atom.node.body if isinstance(getattr(atom, "node", None), graph.Projection) else None
        return ZERO if kernel is not None and exponent == 1 and self.expand(graph.swap(kernel)) == -kernel else None

    def _by_classes(self, monomial: sp.Expr, given: sp.Expr, by: Key) -> sp.Expr | None:
        """The tower rule, where the mean within classes is known."""
        if by:
            # A variable that is centred overall is X − μ, and X may have a known mean within each class.
            foreign = next((a for a in powers(monomial) if isinstance(a, Mark) and monomial == a), None)
            own = any(change.new == foreign and change.by == by for change in self.changes)
            if foreign is None or own or graph.Expectation(monomial, given, by).outputs[0] in self.known:
                return None
            inside = collected(self.expand(foreign.body), lambda f: graph.scope(f) is None)
            parts = {m: graph.Expectation(m, given, by).outputs[0] for m in inside if m != 1}
            if not all(part in self.own for part in parts.values()):
                return None
            return sp.Add(*(self.times(c, parts.get(m, ONE)) for m, c in inside.items()))
        for key in dict.fromkeys(part.node.by for part in self.seen if part in self.own and part.node.by):
            node = getattr(monomial, "node", None)
            if isinstance(node, graph.Expectation) and (node.given, node.by) == (given, key):
                return (
                    self.unknown(node.body, given)
                    if len(terms(node.body)) == 1 and not graph.has_copy(node.body)
                    else None
                )
            inner = self.tried(monomial, given, key) if graph.scope(monomial) is None else None
            # E[E[g | Z]] would only lead back to E[g].
            if inner not in (None, monomial, graph.Expectation(monomial, given, key).outputs[0]):
                return self.mean(inner, given)
        return None

    def _nested(self, monomial: sp.Expr, given: sp.Expr, by: Key) -> sp.Expr | None:
        """P(g ≤ a, g ≤ b) = min(P(g ≤ a), P(g ≤ b)), where the levels of two quantiles give those."""
        steps = factors(monomial)
        if len(steps) != 2 or not all(
            isinstance(step, op.Step) and not graph.is_random(step.args[1]) for step in steps
        ):
            return None
        levels = [self.known.get(graph.Expectation(step, given, by).outputs[0]) for step in steps]
        same = steps[0].args[0] == steps[1].args[0] and all(level is not None for level in levels)
        return self.expand(op.Smaller(*sorted(levels, key=sp.default_sort_key))) if same else None

    def _complement(self, monomial: sp.Expr, given: sp.Expr, by: Key) -> sp.Expr | None:
        for factor in factors(monomial):
            rest = monomial / factor
            if isinstance(factor, Not) and _is_defined_everywhere(rest):
                if rest == 1 and factor in self.populations and given == 1 and not by and not self.facts.draws:
                    return None
                flat = rest - self.times(rest, factor.args[0])
                if (found := self.mean(flat, given, by) if rest == 1 else self.tried(flat, given, by)) is not None:
                    return found
        return None

    def _enumerated(self, monomial: sp.Expr, given: sp.Expr, by: Key) -> sp.Expr | None:
        """A function of one variable whose classes and their probabilities the law lists."""
        for line in self.facts.draws if given == 1 and not by else ():
            if line.masses and self.facts.sources(monomial) == {line.variable} and graph.scope(*line.masses) == ():
                if (
                    isinstance(monomial, op.Equal)
                    and monomial.args[0] == line.variable
                    and monomial.args[1].is_Rational
                ):
                    return sp.Add(*(self.expand(p) for k, p in enumerate(line.masses) if k == monomial.args[1]))
                tests = [op.Equal(line.variable, k) for k in range(len(line.masses))]
                values = [self.within(monomial, test) for test in tests]
                if not any(map(graph.is_random, values)) and not graph.parts_in(monomial):
                    return sp.Add(*(self.times(self.expand(p), value) for p, value in zip(line.masses, values)))
        return None

    def mirrored(self, expr: sp.Expr, variables: list[sp.Symbol]) -> sp.Expr:
        return self.expand(expr.xreplace({x: 2 * self.centres[graph.uncopied(x)] - x for x in variables}))

    def _opened(self, flat: sp.Expr) -> sp.Expr:
        """flat with its kinks and complements written by indicators, so that equal functions look equal."""

        def opened(item: sp.Expr) -> sp.Expr:
            if isinstance(item, Not):
                return 1 - item.args[0]
            first, second = (*item.args, -item.args[0])[:2]
            low, high = (second, first) if isinstance(item, op.Smaller) else (first, second)
            return low + (high - low) * op.Step(first, second)

        for _ in range(4):
            atoms = [a for term in terms(flat) for a in powers(term) if isinstance(a, (*op.KINKS, Not))]
            for atom in dict.fromkeys(atoms):
                new = 1 - atom.args[0] if isinstance(atom, Not) else self.expand(opened(atom))
                flat = sums.substituted(flat, atom, new, self.times)
        return self.rebased(flat)

    def _reflected(self, monomial: sp.Expr, given: sp.Expr, by: Key) -> sp.Expr | None:
        for variable in self.facts.mirrors(monomial) if _is_defined_everywhere(monomial) else ():
            if variable in self.facts.sources(given, *by) or variable not in self.centres:
                continue
            image = self.rebased(self.mirrored(monomial, [variable]), given, by)
            even = self._opened(monomial + image)
            if (
                all(size(m) < size(monomial) for m in collected(even))
                and (found := self.tried(even, given, by)) is not None
            ):
                return found / 2
            # Of f(c − d) and f(c + d), only one is ever printed.
            if isinstance(image, op.Dirac) and _order(image) < _order(monomial):
                return self.unknown(image, given, by)
        return None

    def projection(self, flat: sp.Expr) -> sp.Expr:
        """E′[flat]: the mean over the copy."""
        found = collected(flat, graph.has_copy).items()
        return sp.Add(*(self.times(coefficient, self._projected(monomial)) for monomial, coefficient in found))

    def _projected(self, monomial: sp.Expr) -> sp.Expr:
        if not graph.has_observation(monomial):
            return self.mean(graph.swap(monomial))
        if len(groups := self.facts.independent_groups(factors(monomial), of_copy=True)) > 1:
            return reduce(self.times, (self._projected(sp.Mul(*group)) for group in groups))
        weight, joint = graph.independent_factor(monomial, graph.has_observation)
        rank, exponent = next(iter(powers(graph.swap(weight)).items()), (ONE, ZERO))
        of_rank = weight == 1 or (len(powers(weight)) == 1 and exponent > 0 and self._untied_rank(rank))
        if isinstance(joint, Not) and isinstance(joint.args[0], op.Step) and of_rank:
            return self.projection(weight - weight * joint.args[0])
        if weight != 1 and of_rank and joint == rank.node.body:
            # ∫ Fᵏ dF up to x
            return rank ** (exponent + 1) / (exponent + 1)
        for variable in self.facts.mirrors(monomial):
            is_free = isinstance(variable, graph.Copy) and variable.original in self.centres
            if is_free and size(image := self.mirrored(monomial, [variable])) < size(monomial):
                return self.projection(image)
        part = graph.Projection(monomial).outputs[0]
        self.expanded[part] = part
        for group in sorted(self.populations, key=lambda item: -len(factors(item))):
            if set(factors(graph.swap(group))) <= set(factors(weight)) and is_event(group):
                mass = self.mean(group)
                value = part / functionals.expectation(group)
                self.atoms.add(atom := Conditional(value))
                return self.times(mass, atom)
        return part


def _order(expr: sp.Expr) -> tuple[Any, ...]:
    minuses = sum(1 for item in sp.preorder_traversal(expr) if item.is_Number and item < 0)
    return size(expr), minuses, sp.default_sort_key(expr)
