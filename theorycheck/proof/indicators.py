"""Comparisons, kinks and densities, all written with the atoms 1{g ≤ 0}, 1{g = 0} and δ(g).

    1{−g ≤ 0} = 1 − 1{g ≤ 0} + 1{g = 0}      1{g ≤ a}·1{g ≤ b} = 1{g ≤ min(a, b)}      |g| = g·(1 − 2·1{g ≤ 0})
    1{g = c}·h(g) = 1{g = c}·h(c)            δ(g − c)·h(g) = δ(g − c)·h(c)             δ(k·g) = δ(g)/|k|

A constant that is 0 only by chance, as mean(X) or a slope a is, is taken not to be 0.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from fractions import Fraction

from theorycheck.proof.polynomials import Atom, Monomial, Number, Polynomial, merged, monomial_of
from theorycheck.proof.powers import CLASS, EQUAL, STEP, Powers, is_indicator
from theorycheck.symbolic.budget import Beyond

DIRAC, PARAMETER, INFINITY, QUANTILE = "dirac", "parameter", "infinity", "quantile"


def kind_of(atom: Atom) -> object:
    """Without the details that tell one variable, or one expectation, from another."""
    return atom.kind[0] if isinstance(atom.kind, tuple) else atom.kind


def simplest(monomial: Monomial) -> tuple[bool, int, list[tuple[int, Number]]]:
    return not monomial, len(monomial), [(atom.serial, max(exponent - 1, 1 - exponent)) for atom, exponent in monomial]


class Indicators(Powers):
    """`continuous` are the variables that have no atoms. `has_ties` says that an event 1{g = 0} had to be kept."""

    def __init__(self) -> None:
        super().__init__()
        self.continuous: set[Atom] = set()
        self.has_ties = False
        # The factors that are known not to be 0.
        self.nonzero: set[Atom] = set()
        # Those that an assumption such as a ≥ 0 allows to be 0.
        self.closed: set[Atom] = set()
        # The variables that a law makes of others, and that may so be tied to them.
        self.derived: set[Atom] = set()

    def _switch(self, kind: str, gap: Polynomial, rebuild: Callable[[Polynomial], Polynomial]) -> Polynomial:
        atom = self.atom(kind, gap, rebuild=rebuild)
        atom.sign, atom.has_rules = 1, True
        return self.of(atom)

    def monic(self, gap: Polynomial) -> tuple[Polynomial, Polynomial]:
        """(k, g) with gap = k·g, where the simplest random term of g has the coefficient 1.

        k is constant, but for random factors that are positive, such as the 1/σ(Z) of a standardised variable.
        """
        lowest: dict[Atom, Number] = {}
        for atom, exponent in itertools.chain.from_iterable(gap.terms):
            if atom.rows and exponent < lowest.get(atom, 0) and (atom.sign == 1 or exponent.denominator > 1):
                lowest[atom] = exponent
        divisor = monomial_of(lowest)
        gap = gap * Polynomial(self, {tuple((atom, -k) for atom, k in divisor): 1})
        terms = gap.collected(lambda atom: atom.rows)
        slope = next(terms[m] for m in sorted(terms, key=simplest) if not m or not self.is_zero(terms[m]))
        if slope.as_number is None and len(terms) > int(() in terms) and self.may_vanish(slope):
            raise Beyond
        scaled = (self.cancelled(coefficient / slope) * self.term(monomial) for monomial, coefficient in terms.items())
        return slope * self.term(divisor), self.total(scaled)

    def _inverted(self, monic: Polynomial) -> tuple[Polynomial, Polynomial] | None:
        """(h, g′/h′ on the edge) for a simpler gap h that has the sign of this one, g: exp(u) − c is like u − log c."""
        terms = monic.collected(lambda atom: atom.rows)
        place = -terms.pop((), self.number(0))
        (product, *others) = terms
        if others or len(product) != 1:
            return None
        ((atom, exponent),) = product
        if atom.kind == "exp" and atom.sign == 1 and self.sign(place) == 1:
            return exponent * atom.arguments[0] - self.log(place), place
        if atom.kind == "log" and exponent == 1 and self.sign(atom.arguments[0]) == 1:
            return atom.arguments[0] - self.exp(place), self.exp(-place)
        return None

    def _tidied(self, gap: Polynomial) -> Polynomial:
        terms = gap.collected(lambda atom: atom.rows).items()
        return self.total(self.cancelled(coefficient) * self.term(monomial) for monomial, coefficient in terms)

    def is_untied(self, gap: Polynomial) -> bool:
        """Whether P(gap = 0) = 0: some term moves with continuous variables that no class can switch off."""
        terms = [frozenset[Atom]().union(*(a.leaves for a, _ in m)) for m in gap.collected(lambda atom: atom.rows)]
        variables = [{leaf for leaf in leaves if leaf.rows} for leaves in terms]
        mixed = set[Atom]().union(*(own for own in variables if not own <= self.continuous))
        is_moving = any(own and own <= self.continuous and own.isdisjoint(mixed) for own in variables)
        return is_moving and mixed.isdisjoint(self.derived)

    def is_often_zero(self, atom: Atom) -> bool:
        """Whether it is made of indicators. P(X > 100) is 0 under many laws, where mean(X) is 0 only by chance."""
        inner = (one for argument in atom.arguments for one in argument.atoms)
        return is_indicator(atom) or atom.kind == DIRAC or any(map(self.is_often_zero, inner))

    def may_vanish(self, constant: Polynomial) -> bool:
        """Whether the laws or values under which it is 0 are too many to be ignored."""
        factors = (atom for atom, exponent in self.factored(constant)[1] if exponent > 0 and atom not in self.nonzero)
        return any(atom in self.closed or self.is_often_zero(atom) for atom in factors)

    def equal(self, gap: Polynomial) -> Polynomial:
        """1{gap = 0}"""

        def of_one_case(plain: Polynomial) -> Polynomial:
            plain = self._tidied(plain)
            if plain.is_random:
                plain = self.monic(plain)[1]
                if self.is_untied(plain) or plain.as_number is not None:
                    return self.number(0)
                self.has_ties = True
                return self._switch(EQUAL, plain, self.equal)
            number, product = self.factored(plain)
            zeros = [atom for atom, k in product if k > 0 and atom not in self.nonzero and self.of(atom).atoms]
            if not number or not zeros:
                return self.number(int(not number))
            return self._switch(EQUAL, self.term(tuple((atom, 1) for atom in zeros)), self.equal)

        return self.by_cases(of_one_case, gap)

    def _constant_tie(self, gap: Polynomial) -> Polynomial:
        """1{gap = 0}, unless that happens only by chance. A parameter is set to a special value on purpose."""
        is_chosen = all(kind_of(atom) == PARAMETER for atom in gap.atoms)
        return self.equal(gap) if is_chosen or self.may_vanish(gap) else self.number(0)

    def _in_levels(self, gap: Polynomial) -> Polynomial:
        """Quantiles of one quantity are ordered as their levels are."""
        atoms = gap.atoms
        if len(atoms) == 2 and kind_of(atoms[0]) == QUANTILE and atoms[0].kind == atoms[1].kind:
            slope = gap.terms.get(((atoms[0], 1),), 0)
            if gap.terms == {((atoms[0], 1),): slope, ((atoms[1], 1),): -slope}:
                return slope * (atoms[0].arguments[0] - atoms[1].arguments[0])
        return gap

    def _constant_sign(self, gap: Polynomial) -> Polynomial:
        """±1, wherever the constant is not 0."""
        if known := self.sign(gap := self._in_levels(gap)):
            return self.number(known)
        sign, unknown = self.known_part_of_sign(gap)
        result = self.number(sign)
        for factor in map(self.of, unknown):
            if (levels := self._in_levels(factor)) is not factor:
                result *= self._constant_sign(levels)
            else:
                result *= 1 - 2 * self._switch(STEP, factor, self.step)
        return result

    def _constant_step(self, gap: Polynomial) -> Polynomial:
        if self.is_zero(gap):
            return self.number(1)
        generic = (1 - self._constant_sign(gap)) * Fraction(1, 2)
        tie = self._constant_tie(self._in_levels(gap))
        return generic + tie * (1 - generic)

    def step(self, gap: Polynomial) -> Polynomial:
        """1{gap ≤ 0}"""

        def of_one_case(plain: Polynomial) -> Polynomial:
            plain = self._tidied(plain)
            if infinite := plain.terms.get(((self.atom(INFINITY), 1),)):
                return self.number(int(infinite < 0))
            if not plain.is_random:
                return self._constant_step(plain)
            slope, monic = self.monic(plain)
            if not monic.is_random:
                return self._constant_step(monic * self._sign_of_slope(slope))
            falls = (1 - self._sign_of_slope(slope)) * Fraction(1, 2)
            below = self._below(monic)
            return below + falls * (1 - 2 * below + self.equal(monic)) if falls.terms else below

        return self.by_cases(of_one_case, gap)

    def _sign_of_slope(self, slope: Polynomial) -> Polynomial:
        return self._constant_sign(self.total(slope.collected(lambda atom: atom.rows).values()))

    def _below(self, monic: Polynomial) -> Polynomial:
        if sign := self.sign(monic):
            return self.number(1) if sign < 0 else self.equal(monic)
        simpler = self._inverted(monic)
        return self.step(simpler[0]) if simpler else self._switch(STEP, monic, self.step)

    def signum(self, gap: Polynomial) -> Polynomial:
        return self.step(-gap) - self.step(gap)

    def magnitude(self, polynomial: Polynomial) -> Polynomial:
        def of_one_case(plain: Polynomial) -> Polynomial:
            plain = self._tidied(plain)
            if infinite := plain.terms.get(((self.atom(INFINITY), 1),)):
                return plain if infinite > 0 else -plain
            if not plain.is_random:
                return plain * self._constant_sign(plain)
            number, product = self.factored(plain)
            if sum(bool(atom.rows) for atom, _ in product) > 1:
                sizes = (self.magnitude(self.of(atom)) ** k if k % 2 == 1 else self.of(atom, k) for atom, k in product)
                return math.prod(sizes, start=self.number(max(number, -number)))
            slope, monic = self.monic(plain)
            sign = self.sign(monic) or 1 - 2 * self._below(monic)
            return plain * self._sign_of_slope(slope) * sign

        return self.by_cases(of_one_case, polynomial)

    def larger(self, first: Polynomial, second: Polynomial) -> Polynomial:
        return (first + second + self.magnitude(first - second)) * Fraction(1, 2)

    def smaller(self, first: Polynomial, second: Polynomial) -> Polynomial:
        return first + second - self.larger(first, second)

    def dirac(self, gap: Polynomial) -> Polynomial:
        def of_one_case(plain: Polynomial) -> Polynomial:
            plain = self._tidied(plain)
            if not plain.is_random:
                return self.undefined() if self.is_zero(plain) else self.number(0)
            slope, monic = self.monic(plain)
            simpler = self._inverted(monic)
            own = self.dirac(simpler[0]) / simpler[1] if simpler else self._switch(DIRAC, monic, self.dirac)
            return own * self._sign_of_slope(slope) / slope

        return self.by_cases(of_one_case, gap)

    def solved(self, gap: Polynomial) -> dict[Atom, Polynomial]:
        """The value that an atom has where the gap is 0, if the gap is linear in it."""
        terms = gap.collected(lambda atom: atom.rows or not gap.is_random)
        lead = min(terms, key=simplest)
        slope = terms[lead].as_number
        if len(lead) != 1 or lead[0][1] != 1 or not slope:
            return {}
        value = self.term(lead) - gap * (1 / Fraction(slope))
        is_explicit = lead[0][0] not in value.atoms and lead[0][0].leaves.isdisjoint(value.leaves)
        return {lead[0][0]: value} if is_explicit else {}

    def rewritten(self, monomial: Monomial) -> Polynomial | None:
        if any(exponent != 1 and is_indicator(atom) for atom, exponent in monomial):
            return self.term(tuple((atom, 1 if is_indicator(atom) else k) for atom, k in monomial))
        switches = [atom for atom, _ in monomial if is_indicator(atom) or atom.kind == DIRAC]
        for first, second in itertools.combinations(switches, 2):
            if (both := self._together(first, second)) is not None:
                return both * self.term(merged(monomial, ((first, -1), (second, -1))))
        for switch in (atom for atom in switches if atom.kind in (EQUAL, DIRAC)):
            rest = self.term(merged(monomial, ((switch, -1),)))
            if (on_edge := self.substituted(rest, self.solved(switch.arguments[0]))).terms != rest.terms:
                return self.of(switch) * on_edge
        return super().rewritten(monomial)

    def _together(self, first: Atom, second: Atom) -> Polynomial | None:
        """The product of two switches, if they are about one quantity."""
        if kind_of(first) == kind_of(second) == CLASS:
            is_one_variable = first.kind[:2] == second.kind[:2]  # type: ignore[index]
            return self.number(0) if is_one_variable else None
        if CLASS in (kind_of(first), kind_of(second)) or first.rows != second.rows:
            return None
        shift = self._tidied(first.arguments[0] - second.arguments[0])
        if {first.kind, second.kind} == {STEP, DIRAC} and not shift.terms:
            return self.of(first if first.kind == DIRAC else second) * Fraction(1, 2)
        if {first.kind, second.kind} == {STEP, EQUAL} and not shift.terms:
            return self.of(first if first.kind == EQUAL else second)
        if first.kind == second.kind == STEP and (not shift.is_random if first.rows else shift.as_number):
            is_narrower = (1 + self._constant_sign(shift)) * Fraction(1, 2)
            return self.of(second) + is_narrower * (self.of(first) - self.of(second))
        return None
