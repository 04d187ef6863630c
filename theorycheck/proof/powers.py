"""Signs, and the rules that need them.

(a·b)^r = a^r·b^r  and  log(a·b) = log a + log b     only if a ≥ 0
(a²)^r = |a|^(2r)  and  log(a²) = 2·log|a|           always
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

import sympy as sp

from theorycheck.proof.factors import Factoring
from theorycheck.proof.polynomials import Atom, Monomial, Number, Polynomial, inverted, merged

STEP, EQUAL, CLASS = "step", "equal", "class"
# A fact about a longer sum is not worth its factors.
_LONGEST_FACT = 40
# A number is split only into the primes below this. The rest stays one atom.
_LARGEST_PRIME = 1000


def is_indicator(atom: Atom) -> bool:
    return atom.kind in (STEP, EQUAL) or (isinstance(atom.kind, tuple) and atom.kind[0] == CLASS)


def _signum(number: Number) -> int:
    return (number > 0) - (number < 0)


class Powers(Factoring):
    """`needs` are the quantities of unknown sign whose root or logarithm was taken, so that they must be positive."""

    def __init__(self) -> None:
        super().__init__()
        self.needs: set[Atom] = set()
        self._signs: dict[frozenset[Atom], int] = {}
        self._nonnegative: list[Polynomial] = []

    def magnitude(self, polynomial: Polynomial) -> Polynomial:
        raise NotImplementedError

    def undefined(self) -> Polynomial:
        """Such as 1/0. A false condition beside it still makes the product 0."""
        return self.of(self.atom("undefined"))

    def is_undefined(self, polynomial: Polynomial) -> bool:
        """Whether some term is undefined with no condition beside it that could be false."""
        undefined = self.atom("undefined")
        return any(undefined in dict(term) and not any(is_indicator(a) for a, _ in term) for term in polynomial.terms)

    def by_cases(self, function: Callable[..., Polynomial], *arguments: Polynomial) -> Polynomial:
        """f(a + b·1{A}) = 1{A}·f(a + b) + (1 − 1{A})·f(a), until no argument holds an indicator."""
        switch = next((atom for argument in arguments for atom in argument.atoms if is_indicator(atom)), None)
        if switch is None:
            return function(*arguments)
        pieces = [argument.collected(lambda atom: atom is switch) for argument in arguments]
        off = self.by_cases(function, *(one.get((), self.number(0)) for one in pieces))
        on = self.by_cases(function, *(self.total(one.values()) for one in pieces))
        return off + self.of(switch) * (on - off)

    def learn_nonnegative(self, polynomial: Polynomial) -> None:
        if len(polynomial.terms) > _LONGEST_FACT or any(map(is_indicator, polynomial.atoms)):
            return
        sign, unknown = self.known_part_of_sign(polynomial)
        # X·D² ≥ 0 says nothing of X where D is 0.
        others = (atom for atom, exponent in self.factored(polynomial)[1] if exponent > 0 and atom not in unknown)
        if any(atom.rows and atom.kind != "exp" for atom in others):
            return
        if len(unknown) == 1:
            unknown[0].sign = sign
            self._nonnegative += [sign * self.of(unknown[0])]
        elif unknown:
            self._signs[frozenset(unknown)] = sign

    def known_part_of_sign(self, polynomial: Polynomial) -> tuple[int, list[Atom]]:
        """The sign is this number times that of these factors."""
        number, product = self.factored(polynomial)
        odd = [atom for atom, exponent in product if exponent % 2 == 1]
        unknown = [atom for atom in odd if not self._sign_of_atom(atom)]
        return _signum(number) * math.prod(atom.sign for atom in odd if atom.sign), unknown

    def sign(self, polynomial: Polynomial) -> int:
        """1 if it is known to be at least 0, and −1 if at most 0. Otherwise 0, which says nothing."""
        if termwise := self._termwise_sign(polynomial):
            return termwise
        if any(map(is_indicator, polynomial.atoms)):
            return 0
        sign, unknown = self.known_part_of_sign(polynomial)
        return sign * self._signs.get(frozenset(unknown), 0) if unknown else sign

    def _termwise_sign(self, polynomial: Polynomial) -> int:
        signs = {
            _signum(coefficient) * math.prod(self._sign_of_atom(atom) for atom, k in monomial if k % 2 == 1)
            for monomial, coefficient in polynomial.terms.items()
        }
        return signs.pop() if len(signs) == 1 else 0

    def _sign_of_atom(self, atom: Atom) -> int:
        if not atom.sign and self.is_base(atom):
            atom.sign = self._termwise_sign(atom.arguments[0]) or self._sign_by_a_bound(atom.arguments[0])
        return atom.sign

    def _sign_by_a_bound(self, polynomial: Polynomial) -> int:
        """If p ≤ ½, then 1 − p ≥ 0: it is ½ − p plus terms that are positive."""
        for fact in self._nonnegative:
            shared = next((monomial for monomial in fact.terms if monomial and monomial in polynomial.terms), None)
            if shared is not None and len(fact.terms) <= len(polynomial.terms) + 1:
                multiple = Fraction(polynomial.terms[shared]) / fact.terms[shared]
                rest = polynomial - multiple * fact
                is_plain = not any(map(self.is_base, rest.atoms))
                if not rest.terms or (is_plain and self._termwise_sign(rest) == _signum(multiple)):
                    return _signum(multiple)
        return 0

    def _as_atom(self, polynomial: Polynomial) -> Atom:
        return polynomial.as_atom or self.base(polynomial)

    def _positive_factors(self, number: Number, product: Monomial) -> list[tuple[Atom, Number]] | None:
        """The same product in factors that are not negative wherever it is not. None if it is negative."""
        sign, size, unknown = _signum(number), abs(Fraction(number)), self.number(1)
        primes = {**sp.factorint(size.numerator, _LARGEST_PRIME)}
        primes |= {prime: -k for prime, k in sp.factorint(size.denominator, _LARGEST_PRIME).items()}
        factors: list[tuple[Atom, Number]] = [(self.base(self.number(int(p))), int(k)) for p, k in primes.items()]
        for atom, exponent in product:
            if exponent.denominator > 1 or self._sign_of_atom(atom) == 1:
                factors.append((atom, exponent))
            elif atom.sign == -1:
                sign = -sign if exponent % 2 else sign
                factors.append((self._as_atom(-self.of(atom)), exponent))
            else:
                unknown *= self.of(atom, exponent % 2)
                if even := exponent - exponent % 2:
                    absolute = self.base(self.magnitude(self.of(atom)))
                    absolute.sign = 1
                    factors.append((absolute, even))
        if unknown.as_number is not None:
            return factors if sign > 0 else None
        rest = self._as_atom(sign * unknown)
        if self.sign(sign * unknown) == 1:
            rest.sign = 1
        else:
            self.needs.add(rest)
        return [*factors, (rest, 1)]

    def power(self, polynomial: Polynomial, exponent: Number) -> Polynomial:
        def of_one_case(plain: Polynomial) -> Polynomial:
            number, product = self.factored(plain)
            if not number:
                return self.number(0) if exponent > 0 else self.undefined()
            if exponent.denominator == 1:
                return Fraction(number) ** int(exponent) * self.term(tuple((a, k * exponent) for a, k in product))
            if (factors := self._positive_factors(number, product)) is None:
                return self.undefined()
            return math.prod((self.of(atom, k * exponent) for atom, k in factors), start=self.number(1))

        return self.by_cases(of_one_case, polynomial)

    def log(self, polynomial: Polynomial) -> Polynomial:
        def of_atom(atom: Atom) -> Polynomial:
            if atom.kind == "exp" and atom.sign == 1:
                return atom.arguments[0]
            logarithm = self.atom("log", self.of(atom), rebuild=self.log)
            if self.is_base(atom) and atom.arguments[0].as_number:
                logarithm.sign = 1  # That of a prime.
            return self.of(logarithm)

        def of_one_case(plain: Polynomial) -> Polynomial:
            number, product = self.factored(plain)
            if not number or (factors := self._positive_factors(number, product)) is None:
                return self.undefined()
            return self.total(exponent * of_atom(atom) for atom, exponent in factors)

        return self.by_cases(of_one_case, polynomial)

    def exp(self, polynomial: Polynomial) -> Polynomial:
        def of_term(monomial: Monomial, coefficient: Number) -> Polynomial:
            term = self.term(monomial)
            if (alone := term.as_atom) is not None and alone.kind == "log":
                return alone.arguments[0] ** coefficient
            atom = self.atom("exp", term, rebuild=self.exp)
            # X^k is held as exp(k·log X) whatever the sign of X, and may then be negative.
            atom.sign = int(all(self.sign(a.arguments[0]) == 1 for a, _ in monomial if a.kind == "log"))
            return self.of(atom, coefficient)

        def of_one_case(plain: Polynomial) -> Polynomial:
            terms = self.cancelled(plain).terms.items()
            return math.prod((of_term(*term) for term in terms), start=self.number(1))

        return self.by_cases(of_one_case, polynomial)

    def rewritten(self, monomial: Monomial) -> Polynomial | None:
        return super().rewritten(monomial) or self._partial_fractions(monomial)

    def _partial_fractions(self, monomial: Monomial) -> Polynomial | None:
        """With S = a + b: a/S = 1 − b/S, and 1/(a·S) = (1/a − 1/S)/b.

        An expectation is taken term by term, so a random denominator cannot wait to be cleared.
        """
        powers = dict(monomial)
        for base, exponent in monomial:
            if exponent >= 0 or not base.rows or not self.is_base(base):
                continue
            (whole,) = base.arguments
            pivot = max((atom for atom in whole.atoms if atom.rows), key=lambda atom: atom.serial)
            holding = [term for term in whole.terms if pivot in dict(term)]
            if len(holding) > 1 or any(is_indicator(atom) or self.is_base(atom) for atom in whole.atoms):
                continue
            (lead,), size = holding, Fraction(whole.terms[holding[0]])
            others = Polynomial(self, {term: c for term, c in whole.terms.items() if term != lead})
            # Only by exponentials may the rule divide, since another factor might be 0.
            divides = all(powers.get(atom, 0) >= k or (atom.kind == "exp" and atom is not pivot) for atom, k in lead)
            if divides:
                rest = merged(monomial, inverted(lead))
                return (self.term(merged(rest, ((base, 1),))) - others * self.term(rest)) * (1 / size)
            if powers.get(pivot, 0) < 0 and others.as_number:
                one = self.term(merged(monomial, ((base, 1),))) - size * self.term(merged(monomial, lead))
                return one * (1 / Fraction(others.as_number))
        return None
