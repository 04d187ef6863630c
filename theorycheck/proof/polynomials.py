"""Polynomials with rational coefficients in *atoms*: what algebra does not take apart, such as X, E[X²] or 1{X ≤ q}.

Exponents may be negative or fractional. A sum that is divided by, or whose root is taken, becomes an atom too: a
*base*. Two formulas are equal if their difference, once its denominators are cleared, has no terms.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from theorycheck.symbolic.budget import Beyond

# The products of terms that one proof may form: about a second's work. Counting them gives the same on every machine.
MOST_PRODUCTS = 120_000
# Trying the rules on a new product takes as long as so many products.
_REWRITING = 5
BASE = "base"
# What an atom varies with, as bits.
OBSERVATION, COPY = 1, 2

Number = int | Fraction


@dataclass(eq=False)
class Atom:
    """A function, named by `kind`, of its arguments. `rebuild` applies the same function to others.

    `leaves` are the variables, indices and unknowns that it varies with, and `rows` says whose variables those are.
    `sign` is 1 if it is known to be at least 0, and −1 if at most 0.
    """

    kind: Hashable
    arguments: tuple[Polynomial, ...]
    serial: int
    rebuild: Callable[..., Polynomial] | None = None
    leaves: frozenset[Atom] = frozenset()
    rows: int = 0
    sign: int = 0
    # Whether a product that holds it may be rewritten, as 1{A}·1{A} is.
    has_rules: bool = False


Monomial = tuple[tuple[Atom, Number], ...]
Terms = dict[Monomial, Number]


def monomial_of(powers: Mapping[Atom, Number]) -> Monomial:
    whole = ((atom, int(k) if k.denominator == 1 else k) for atom, k in powers.items() if k)
    return tuple(sorted(whole, key=lambda pair: pair[0].serial))


def merged(first: Monomial, second: Monomial) -> Monomial:
    if not first or not second:
        return first or second
    powers = dict(first)
    for atom, exponent in second:
        powers[atom] = powers.get(atom, 0) + exponent
    return monomial_of(powers)


def inverted(monomial: Monomial) -> Monomial:
    return tuple((atom, -exponent) for atom, exponent in monomial)


def split(monomial: Monomial, test: Callable[[Atom], object]) -> tuple[Monomial, Monomial]:
    """The factors that pass the test, and the others."""
    passed = tuple(pair for pair in monomial if test(pair[0]))
    return passed, tuple(pair for pair in monomial if pair not in passed)


def add_to(terms: Terms, monomial: Monomial, coefficient: Number) -> None:
    if total := terms.get(monomial, 0) + coefficient:
        terms[monomial] = total
    else:
        terms.pop(monomial, None)


class Polynomial:
    __slots__ = ("ring", "terms")

    def __init__(self, ring: Ring, terms: Terms) -> None:
        self.ring, self.terms = ring, terms

    def _as_polynomial(self, other: Polynomial | Number) -> Polynomial:
        return other if isinstance(other, Polynomial) else self.ring.number(other)

    def __add__(self, other: Polynomial | Number) -> Polynomial:
        return self.ring.total([self, self._as_polynomial(other)])

    __radd__ = __add__

    def __neg__(self) -> Polynomial:
        return Polynomial(self.ring, {monomial: -coefficient for monomial, coefficient in self.terms.items()})

    def __sub__(self, other: Polynomial | Number) -> Polynomial:
        return self + -other

    def __rsub__(self, other: Number) -> Polynomial:
        return -self + other

    def __mul__(self, other: Polynomial | Number) -> Polynomial:
        return self.ring.times(self, self._as_polynomial(other))

    __rmul__ = __mul__

    def __truediv__(self, other: Polynomial | Number) -> Polynomial:
        return self * self._as_polynomial(other) ** -1

    def __pow__(self, exponent: Number) -> Polynomial:
        if exponent.denominator == 1 and exponent >= 0:
            self.ring.spend(int(exponent))
            return math.prod(itertools.repeat(self, int(exponent)), start=self.ring.number(1))
        return self.ring.power(self, exponent)

    @property
    def atoms(self) -> list[Atom]:
        found = {atom for monomial in self.terms for atom, _ in monomial}
        return sorted(found, key=lambda atom: atom.serial)

    @property
    def leaves(self) -> frozenset[Atom]:
        return frozenset[Atom]().union(*(atom.leaves for atom in self.atoms))

    @property
    def is_random(self) -> bool:
        return any(atom.rows for monomial in self.terms for atom, _ in monomial)

    @property
    def as_number(self) -> Number | None:
        return self.terms.get((), 0) if self.terms.keys() <= {()} else None

    @property
    def as_atom(self) -> Atom | None:
        atoms = self.atoms
        return atoms[0] if len(atoms) == 1 and self.terms == {((atoms[0], 1),): 1} else None

    def collected(self, varies: Callable[[Atom], object]) -> dict[Monomial, Polynomial]:
        """The coefficient of each monomial in the atoms that vary."""
        found: dict[Monomial, Terms] = {}
        for monomial, coefficient in self.terms.items():
            varying, fixed = split(monomial, varies)
            found.setdefault(varying, {})[fixed] = coefficient
        return {monomial: Polynomial(self.ring, terms) for monomial, terms in found.items()}

    def line_in(self, leaf: Atom) -> tuple[Polynomial, Polynomial] | None:
        """(a, b), if it is a·leaf + b with a slope a that is not random."""
        terms = self.collected(lambda atom: leaf in atom.leaves)
        slope, rest = terms.pop(((leaf, 1),), None), terms.pop((), self.ring.number(0))
        return None if terms or slope is None or slope.is_random else (slope, rest)


class Ring:
    """Makes atoms, so that equal ones are one, and multiplies."""

    def __init__(self) -> None:
        self.products = 0
        self._serials = itertools.count()
        self._atoms: dict[Hashable, list[Atom]] = {}
        self._reduced: dict[Monomial, Terms] = {}

    def spend(self, products: int) -> None:
        self.products += products
        if self.products > MOST_PRODUCTS:
            raise Beyond

    def number(self, value: Number) -> Polynomial:
        return Polynomial(self, {(): value} if value else {})

    def of(self, atom: Atom, exponent: Number = 1) -> Polynomial:
        return self.term(monomial_of({atom: exponent}))

    def term(self, monomial: Monomial) -> Polynomial:
        return Polynomial(self, self._normal(monomial))

    def leaf(self, kind: Hashable, rows: int = 0) -> Atom:
        """A variable, an index or an unknown."""
        atom = self.atom(kind)
        atom.leaves, atom.rows = frozenset([atom]), rows
        return atom

    def atom(self, kind: Hashable, *arguments: Polynomial, rebuild: Callable[..., Polynomial] | None = None) -> Atom:
        leaves = frozenset[Atom]().union(*(argument.leaves for argument in arguments))
        known = self._atoms.setdefault((kind, leaves), [])
        for atom in known:
            if all(map(self.equals, atom.arguments, arguments)):
                return atom
        rows = sum({leaf.rows for leaf in leaves})
        known.append(Atom(kind, arguments, next(self._serials), rebuild, leaves, rows))
        return known[-1]

    def base(self, polynomial: Polynomial) -> Atom:
        """The atom whose powers are those of a polynomial that has no denominators."""
        atom = self.atom((BASE, frozenset(polynomial.terms.items())), polynomial, rebuild=lambda same: same)
        atom.has_rules = True
        return atom

    @staticmethod
    def is_base(atom: Atom) -> bool:
        return isinstance(atom.kind, tuple) and atom.kind[0] == BASE

    def total(self, polynomials: Iterable[Polynomial]) -> Polynomial:
        terms: Terms = {}
        for polynomial in polynomials:
            for monomial, coefficient in polynomial.terms.items():
                add_to(terms, monomial, coefficient)
        return Polynomial(self, terms)

    def times(self, first: Polynomial, second: Polynomial) -> Polynomial:
        self.spend(len(first.terms) * len(second.terms))
        terms: Terms = {}
        for (left, a), (right, b) in itertools.product(first.terms.items(), second.terms.items()):
            for monomial, c in self._normal(merged(left, right)).items():
                add_to(terms, monomial, a * b * c)
        return Polynomial(self, terms)

    def _normal(self, monomial: Monomial) -> Terms:
        if not any(atom.has_rules for atom, _ in monomial):
            return {monomial: 1}
        if monomial not in self._reduced:
            self.spend(_REWRITING)
            other = self.rewritten(monomial)
            self._reduced[monomial] = {monomial: 1} if other is None else other.terms
        return self._reduced[monomial]

    def rewritten(self, monomial: Monomial) -> Polynomial | None:
        """What a rule makes of a product, if one applies. Here, the whole powers of a base are multiplied out."""
        for atom, exponent in monomial:
            if exponent >= 1 and self.is_base(atom):
                whole = math.floor(exponent)
                return atom.arguments[0] ** whole * self.term(merged(monomial, ((atom, -whole),)))
        return None

    def power(self, polynomial: Polynomial, exponent: Number) -> Polynomial:
        """For an exponent that is negative or fractional."""
        raise NotImplementedError

    def cleared(self, polynomial: Polynomial) -> tuple[Polynomial, Monomial]:
        """(N, D) with polynomial = N/D, where N divides by no base."""
        denominator: Monomial = ()
        while True:
            lowest: dict[Atom, Number] = {}
            for atom, exponent in itertools.chain.from_iterable(polynomial.terms):
                if exponent < lowest.get(atom, 0) and self.is_base(atom):
                    lowest[atom] = exponent
            if not lowest:
                return polynomial, denominator
            # The latest base first, since it may hold the earlier ones.
            atom = max(lowest, key=lambda base: base.serial)
            factor = ((atom, math.ceil(-lowest[atom])),)
            polynomial, denominator = polynomial * Polynomial(self, {factor: 1}), merged(denominator, factor)

    def is_zero(self, polynomial: Polynomial) -> bool:
        return not self.cleared(polynomial)[0].terms

    def equals(self, first: Polynomial, second: Polynomial) -> bool:
        return first.terms == second.terms or self.is_zero(first - second)

    def substituted(self, polynomial: Polynomial, values: Mapping[Atom, Polynomial]) -> Polynomial:
        """With all the values put in at once, inside the arguments of atoms too."""
        known: dict[Atom, Polynomial | None] = dict(values)
        earliest = min((atom.serial for atom in values), default=0)

        def of_atom(atom: Atom) -> Polynomial | None:
            if atom not in known:
                known[atom] = None
                if atom.rebuild is not None and atom.serial > earliest:
                    arguments = [of_polynomial(argument) for argument in atom.arguments]
                    if any(new is not old for new, old in zip(arguments, atom.arguments)):
                        known[atom] = atom.rebuild(*arguments)
            return known[atom]

        def of_polynomial(whole: Polynomial) -> Polynomial:
            changed = {atom: new for atom in whole.atoms if (new := of_atom(atom)) is not None}
            if not changed:
                return whole
            pieces = whole.collected(changed.__contains__).items()
            return self.total(math.prod((changed[a] ** k for a, k in own), start=rest) for own, rest in pieces)

        return of_polynomial(polynomial)
