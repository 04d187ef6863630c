"""Expectations, term by term. The mean of a product that no rule reduces is an atom.

    E[c(Z)·g] = E[c(Z)·E[g | Z]]          1{Z = k}·E[g | Z] = 1{Z = k}·E[g | Z = k]
    E[k(X, X′)] = E[k(X′, X)]             E[F(X)ᵏ] = 1/(k + 1) without ties          E[∫ g dt] = ∫ E[g] dt

A *key* is what a mean is conditional on: nothing, the variables of a class, or for a projection the whole observation.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from theorycheck.language import graph
from theorycheck.proof.indicators import Indicators, kind_of
from theorycheck.proof.polynomials import COPY, OBSERVATION, Atom, Monomial, Polynomial, merged, split
from theorycheck.proof.powers import CLASS, STEP
from theorycheck.symbolic.budget import Beyond

VARIABLE, MEAN, SHARE, INTEGRAL = "variable", "mean", "share", "integral"

Key = tuple[Atom, ...]


@dataclass(frozen=True)
class Moment:
    """The mean of a product given a key. `is_averaged` says that it has been averaged over its symmetries already."""

    product: Monomial
    key: Key
    is_averaged: bool = False

    @property
    def leaves(self) -> frozenset[Atom]:
        return leaves_of(self.product)


def leaves_of(product: Monomial) -> frozenset[Atom]:
    return frozenset[Atom]().union(*(atom.leaves for atom, _ in product))


def in_order(atoms: Iterator[Atom] | frozenset[Atom] | set[Atom]) -> Key:
    return tuple(sorted(set(atoms), key=lambda atom: atom.serial))


def is_fixed(atom: Atom, key: Key) -> bool:
    """Whether the key determines it."""
    if not atom.rows or atom in key:
        return True
    inner = [one for argument in atom.arguments for one in argument.atoms]
    return bool(key and inner) and all(is_fixed(one, key) for one in inner)


class Means(Indicators):
    """`moments` has the value of each mean that was taken, and `conditionals` the mean that an atom stands for."""

    def __init__(self) -> None:
        super().__init__()
        self.moments: dict[Moment, Polynomial] = {}
        self.conditionals: dict[Atom, Moment] = {}
        self._known: dict[Atom, Polynomial] = {}
        self._integrands: dict[Atom, tuple[Monomial, Atom]] = {}

    def variable(self, symbol: graph.Variable | graph.Copy, label: int | None = None) -> Atom:
        """A variable, or with a label the indicator of one of its classes."""
        atom = self.leaf(
            (VARIABLE if label is None else CLASS, symbol, label),
            COPY if isinstance(symbol, graph.Copy) else OBSERVATION,
        )
        if label is not None:
            atom.sign, atom.has_rules = 1, True
        return atom

    def swapped(self, polynomial: Polynomial) -> Polynomial:
        """With the observation and its copy exchanged."""
        kinds = {leaf: leaf.kind for leaf in polynomial.leaves if leaf.rows and isinstance(leaf.kind, tuple)}
        others = {leaf: self.variable(graph.swap(kind[1]), kind[2]) for leaf, kind in kinds.items()}
        return self.substituted(polynomial, {leaf: self.of(other) for leaf, other in others.items()})

    def mean(self, polynomial: Polynomial, key: Key = (), is_averaged: bool = False) -> Polynomial:
        return self._averaged(self.projection(polynomial), key, is_averaged)

    def projection(self, polynomial: Polynomial, is_averaged: bool = False) -> Polynomial:
        """The mean over the copy."""
        total = []
        for product, coefficient in polynomial.collected(lambda atom: atom.rows & COPY).items():
            if key := in_order(leaf for leaf in leaves_of(product) if leaf.rows == OBSERVATION):
                total.append(coefficient * self._moment(Moment(product, key, is_averaged)))
            else:
                total.append(coefficient * self._averaged(self.swapped(self.term(product)), (), is_averaged))
        return self.total(total)

    def _averaged(self, polynomial: Polynomial, key: Key, is_averaged: bool) -> Polynomial:
        terms = polynomial.collected(lambda atom: not is_fixed(atom, key)).items()
        return self.total(c * self._moment(Moment(product, key, is_averaged)) for product, c in terms)

    def again(self, polynomial: Polynomial, like: Moment, is_averaged: bool = False) -> Polynomial:
        """The same kind of mean, of something else."""
        if any(leaf.rows == COPY for leaf in like.leaves):
            return self.projection(polynomial, is_averaged or like.is_averaged)
        return self._averaged(polynomial, like.key, is_averaged or like.is_averaged)

    def rules(self) -> list[Callable[[Moment], Polynomial | None]]:
        return [self._of_rank, self._under_integral, self._by_tower, self._of_pair]

    def _moment(self, moment: Moment) -> Polynomial:
        if not moment.product:
            return self.number(1)
        if moment not in self.moments:
            self.spend(1)
            reduced = next((found for rule in self.rules() if (found := rule(moment)) is not None), None)
            self.moments[moment] = self._unreduced(moment) if reduced is None else reduced
        return self.moments[moment]

    def _unreduced(self, moment: Moment) -> Polynomial:
        """An atom whose arguments are the key, and the indices and unknowns that it varies with."""
        product, key = moment.product, moment.key
        arguments = (*key, *in_order(leaf for leaf in moment.leaves if not leaf.rows))
        is_projection = any(leaf.rows == COPY for leaf in moment.leaves)

        def rebuild(*values: Polynomial) -> Polynomial:
            changed = {old: new for old, new in zip(arguments, values) if new.as_atom is not old}
            if any(leaf.rows == COPY for value in values for leaf in value.leaves):
                return self.of(self.atom((MEAN, product, key), *values, rebuild=rebuild))
            if is_projection or (changed.keys().isdisjoint(key) and not any(v.is_random for v in changed.values())):
                return self.again(self.substituted(self.term(product), changed), moment)
            if changed.keys() <= set(key) and not any(value.is_random for value in changed.values()):
                within = math.prod((self.equal(self.of(a) - v) for a, v in changed.items()), start=self.number(1))
                rest = tuple(atom for atom in key if atom not in changed)
                if within.terms:
                    return self.mean(within * self.term(product), rest) / self.mean(within, rest)
            return self.of(self.atom((MEAN, product, key), *values, rebuild=rebuild))

        atom = self.atom((MEAN, product, key), *map(self.of, arguments), rebuild=rebuild)
        atom.sign = atom.sign or self.sign(self.term(product))
        self.conditionals[atom] = Moment(product, key)
        return self._known.get(atom) or self.of(atom)

    def is_often_zero(self, atom: Atom) -> bool:
        moment = self.conditionals.get(atom)
        inner = [factor for factor, _ in moment.product] if moment else []
        return super().is_often_zero(atom) or any(map(self.is_often_zero, inner))

    def share(self, key: Key) -> Polynomial:
        """The probability of the observation's own class."""

        def at(*values: Polynomial) -> Polynomial:
            if any(value.is_random for value in values):
                atom = self.atom((SHARE, key), *values, rebuild=at)
                atom.sign = 1
                return self.of(atom)
            return self.mean(math.prod((self.equal(self.of(a) - v) for a, v in zip(key, values)), start=self.number(1)))

        return at(*map(self.of, key))

    def relate(self, zero: Polynomial, since: int = 0, is_generic: bool = True) -> bool:
        """Record that a sum of means is 0, by solving it for one that was made after the atom numbered `since`.

        An assumption is not `generic`: a·b = 0 may well hold because a is 0, so only a number may be divided by.
        """
        for atom in reversed(zero.atoms):
            terms = zero.collected(lambda other, own=atom: other is own)  # type: ignore[misc]
            slope, rest = terms.pop(((atom, 1),), None), terms.pop((), self.number(0))
            if atom not in self.conditionals or atom.serial < since or slope is None or terms:
                continue
            # A class-wise slope may be 0 in some classes, and another atom must not hide the one that is solved for.
            if slope.is_random or len(slope.terms) > 1 or not zero.leaves <= atom.leaves:
                continue
            if slope.as_number is None and (not is_generic or self.may_vanish(slope)):
                continue
            value = {atom: -rest / slope}
            self._known = {old: self.substituted(new, value) for old, new in self._known.items()} | value
            self.moments = {moment: self.substituted(new, value) for moment, new in self.moments.items()}
            return True
        return False

    def compares_pair(self, step: Atom) -> bool:
        """Whether it is 1{g(X′) ≤ g(X)}, for a g without ties."""
        if step.kind != STEP:
            return False
        (gap,) = step.arguments
        is_separable = all(sum({a.rows for a, _ in monomial}) < OBSERVATION + COPY for monomial in gap.terms)
        return is_separable and self.is_untied(gap) and self.is_zero(gap + self.swapped(gap))

    def _rank_edge(self, atom: Atom) -> Atom | None:
        """That comparison, if the atom is its projection: a rank, which is uniform."""
        product = self.conditionals[atom].product if atom in self.conditionals else ()
        return product[0][0] if len(product) == 1 and self.compares_pair(product[0][0]) else None

    def _of_rank(self, moment: Moment) -> Polynomial | None:
        if len(moment.product) == 1 and not moment.key:
            ((rank, exponent),) = moment.product
            return self.number(1 / Fraction(exponent + 1)) if exponent > 0 and self._rank_edge(rank) else None
        weights, steps = split(moment.product, lambda atom: atom.rows == COPY and kind_of(atom) == MEAN)
        if len(weights) == len(steps) == 1 and (exponent := weights[0][1]) > 0:
            # ∫ Fᵏ dF up to x
            own = self.swapped(self.of(weights[0][0])).as_atom
            if own is not None and self._rank_edge(own) is steps[0][0]:
                return self.of(own, exponent + 1) / (exponent + 1)
        return None

    def _keys_in(self, atom: Atom) -> set[Key]:
        """Those of the class-wise means and shares that it is made of."""
        inner = {key for argument in atom.arguments for one in argument.atoms if one.rows for key in self._keys_in(one)}
        moment = self.conditionals.get(atom)
        if moment is not None and moment.key and not any(leaf.rows == COPY for leaf in moment.leaves):
            return {moment.key}
        return {atom.kind[1]} if kind_of(atom) == SHARE and atom.rows == OBSERVATION else inner  # type: ignore[index]

    def _by_tower(self, moment: Moment) -> Polynomial | None:
        if any(leaf.rows == COPY for leaf in moment.leaves):
            return None
        keys = {key for atom, _ in moment.product for key in self._keys_in(atom) if is_fixed(atom, key)}
        for key in sorted(keys, key=lambda own: (-len(own), [atom.serial for atom in own])):
            if not set(moment.key) < set(key):
                continue
            classwise, others = split(moment.product, lambda atom, own=key: is_fixed(atom, own))  # type: ignore[misc]
            if others:
                return self.again(self.term(classwise) * self.mean(self.term(others), key), moment)
            means, plain = split(classwise, self._keys_in)
            if len(means) == 1 and means[0][1] == 1 and (inner := self.conditionals.get(means[0][0])):
                return self.again(self.term(merged(plain, inner.product)), moment)
        return None

    def _of_pair(self, moment: Moment) -> Polynomial | None:
        def is_projection(atom: Atom) -> bool:
            return atom in self.conditionals and any(leaf.rows == COPY for leaf in self.conditionals[atom].leaves)

        if moment.key or moment.is_averaged:
            return None
        projections, rest = split(moment.product, is_projection)
        if len(projections) != 1 or projections[0][1] != 1:
            return None
        kernel = self.term(merged(rest, self.conditionals[projections[0][0]].product))
        return self.mean((kernel + self.swapped(kernel)) / 2, (), is_averaged=True)

    def _under_integral(self, moment: Moment) -> Polynomial | None:
        integrals, rest = split(moment.product, self._integrands.__contains__)
        if len(integrals) != 1 or integrals[0][1] != 1:
            return None
        (integrand, index), ends = self._integrands[integrals[0][0]], integrals[0][0].arguments[:2]
        if index in leaves_of(rest) or any(end.is_random for end in ends):
            return None
        return self.integral(self.again(self.term(merged(rest, integrand)), moment), index, ends)

    def integral(self, polynomial: Polynomial, index: Atom, ends: Sequence[Polynomial]) -> Polynomial:
        terms = polynomial.collected(lambda atom: index in atom.leaves).items()
        return self.total(
            coefficient * (self._elementary(product, index, ends) or self._integral(product, index, ends))
            for product, coefficient in terms
        )

    def _elementary(self, product: Monomial, index: Atom, ends: Sequence[Polynomial]) -> Polynomial | None:
        """∫ tᵏ dt and ∫ tᵏ·1{t ≤ c} dt, and the means of those."""
        power, others = split(product, lambda atom: atom is index)
        order, (low, high) = 1 + dict(power).get(index, 0), ends
        if order < 1 or len(others) > 1 or any(exponent != 1 for _, exponent in others):
            return None
        if not others:
            return (high**order - low**order) / order
        if (inner := self.conditionals.get(others[0][0])) is not None:
            varying, fixed = split(inner.product, lambda atom: index in atom.leaves)
            inside = self._elementary(merged(power, varying), index, ends)
            return inside and self.again(inside * self.term(fixed), inner)
        if others[0][0].kind != STEP or (line := others[0][0].arguments[0].line_in(index)) is None:
            return None
        slope, rest = line
        if not self.sign(slope) or self.sign(high - low) != 1:
            return None
        edge = self.smaller(self.larger(-rest / slope, low), high)
        return (edge**order - low**order if self.sign(slope) > 0 else high**order - edge**order) / order

    def _integral(self, product: Monomial, index: Atom, ends: Sequence[Polynomial]) -> Polynomial:
        leaves = in_order(leaves_of(product) - {index})

        def rebuild(low: Polynomial, high: Polynomial, *values: Polynomial) -> Polynomial:
            if any(index in value.leaves for value in values):
                raise Beyond
            return self.integral(self.substituted(self.term(product), dict(zip(leaves, values))), index, (low, high))

        atom = self.atom((INTEGRAL, product, index), *ends, *map(self.of, leaves), rebuild=rebuild)
        self._integrands[atom] = product, index
        return self.of(atom)
