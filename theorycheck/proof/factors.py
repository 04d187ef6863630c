"""Split a polynomial into factors, so that quotients cancel and √(a·b) can be told to be √a·√b."""

from __future__ import annotations

import math
from fractions import Fraction

import sympy as sp

from theorycheck.proof.polynomials import (
    Atom,
    Monomial,
    Number,
    Polynomial,
    Ring,
    Terms,
    add_to,
    inverted,
    merged,
    monomial_of,
)
from theorycheck.symbolic.budget import attempt

# SymPy factors a polynomial of at most so many terms and atoms, and no larger coefficients. Any other is only divided
# by the known bases. It takes as long as so many products.
_MOST_TERMS, _MOST_ATOMS, _LARGEST_COEFFICIENT, _FACTORING = 24, 7, 10**4, 1500
# It holds a polynomial as a dense list, so the degree is bounded too.
_HIGHEST_DEGREE = 16


def _rank(monomial: Monomial) -> list[tuple[int, Number]]:
    """The lexicographic order, with the latest atom first."""
    return [(atom.serial, exponent) for atom, exponent in reversed(monomial)]


def _content(terms: Terms) -> Monomial:
    """The product that is left in no term once it is taken out, and leaves no exponent negative."""
    powers = list(map(dict, terms))
    atoms = {atom for one in powers for atom in one}
    return monomial_of({atom: min(one.get(atom, 0) for one in powers) for atom in atoms})


def _is_plainly_irreducible(terms: Terms) -> bool:
    """Whether some atom stands in just one term, to the first power."""
    exponents: dict[Atom, list[Number]] = {}
    for monomial in terms:
        for atom, exponent in monomial:
            exponents.setdefault(atom, []).append(exponent)
    return [1] in exponents.values()


class Factoring(Ring):
    def __init__(self) -> None:
        super().__init__()
        self._divisors: dict[Atom, frozenset[Atom]] = {}
        self._factored: dict[frozenset[tuple[Monomial, Number]], tuple[Number, Monomial]] = {}

    def factored(self, polynomial: Polynomial) -> tuple[Number, Monomial]:
        """A number and a product of atoms, among them a base for each factor that is a sum."""
        if (key := frozenset(polynomial.terms.items())) not in self._factored:
            numerator, denominator = self.cleared(polynomial)
            number, product = self._factors(numerator.terms) if numerator.terms else (0, denominator)
            self._factored[key] = number, merged(product, inverted(denominator))
        return self._factored[key]

    def cancelled(self, polynomial: Polynomial) -> Polynomial:
        """With the factors that its numerator and its denominator share taken out."""
        if not any(k < 0 and self.is_base(atom) for monomial in polynomial.terms for atom, k in monomial):
            return polynomial
        number, product = self.factored(polynomial)
        return number * self.term(product)

    def _factors(self, terms: Terms) -> tuple[Number, Monomial]:
        product = _content(terms)
        terms = {merged(monomial, inverted(product)): coefficient for monomial, coefficient in terms.items()}
        present = frozenset(atom for monomial in terms for atom, _ in monomial)
        for divisor, atoms in self._divisors.items():
            while atoms <= present and (quotient := self._quotient(terms, divisor.arguments[0].terms)):
                terms, product = quotient, merged(product, ((divisor, 1),))
        if terms.keys() == {()}:
            return terms[()], product
        number, pieces = self._irreducible(terms)
        for piece, exponent in pieces:
            lead = Fraction(piece[max(piece, key=_rank)])
            base = self.base(Polynomial(self, {monomial: c / lead for monomial, c in piece.items()}))
            self._divisors[base] = frozenset(base.arguments[0].atoms)
            number, product = number * lead**exponent, merged(product, ((base, exponent),))
        return number, product

    def _quotient(self, terms: Terms, divisor: Terms) -> Terms | None:
        """By long division, if that leaves no remainder."""
        lead, left, quotient = max(divisor, key=_rank), dict(terms), dict[Monomial, Number]()
        while left:
            self.spend(len(divisor) + len(left) // 8)
            top = max(left, key=_rank)
            step = merged(top, inverted(lead))
            if any(exponent < 0 for _, exponent in step):
                return None
            quotient[step] = Fraction(left[top]) / divisor[lead]
            for monomial, coefficient in divisor.items():
                add_to(left, merged(step, monomial), -quotient[step] * coefficient)
        return quotient

    def _irreducible(self, terms: Terms) -> tuple[Number, list[tuple[Terms, int]]]:
        atoms = Polynomial(self, terms).atoms
        is_large = len(terms) > _MOST_TERMS or len(atoms) > _MOST_ATOMS
        is_large |= any(max(abs(c.numerator), c.denominator) > _LARGEST_COEFFICIENT for c in terms.values())
        if is_large or _is_plainly_irreducible(terms):
            return 1, [(terms, 1)]
        self.spend(_FACTORING)
        # An atom with fractional exponents is a power of one of its roots.
        roots = [math.lcm(*(dict(monomial).get(atom, 0).denominator for monomial in terms)) for atom in atoms]
        whole = {
            tuple(int(dict(monomial).get(atom, 0) * root) for atom, root in zip(atoms, roots)): sp.Rational(c)
            for monomial, c in terms.items()
        }
        if max(map(max, whole)) > _HIGHEST_DEGREE:
            return 1, [(terms, 1)]
        symbols = sp.symbols(f"x:{len(atoms)}")
        found = attempt(lambda: sp.Poly.from_dict(whole, *symbols, domain=sp.QQ).factor_list(), 0.1)
        if found is None:
            return 1, [(terms, 1)]

        def read(factor: sp.Poly) -> Terms:
            return {
                monomial_of({atom: Fraction(k, root) for atom, k, root in zip(atoms, ks, roots)}): Fraction(c.p, c.q)
                for ks, c in factor.terms()
            }

        return Fraction(found[0].p, found[0].q), [(read(factor), exponent) for factor, exponent in found[1]]
