"""Flat sums, in which every product is multiplied out, and how to bracket one again so that it reads well.

A term of a flat sum is a constant coefficient times a monomial: a product of powers of random atoms. A sum occurs
inside a term only as a divisor or under a root.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import sympy as sp

from theorycheck.language import graph, spelling
from theorycheck.language import operators as op
from theorycheck.simplification.marks import Bracket, Centred, Mark, Not, Sd, Standardised

ZERO, ONE = sp.S.Zero, sp.S.One
# SymPy's polynomial algebra is given only sums with at most this many terms and atoms, so that it is always quick.
_MOST_TERMS, _MOST_ATOMS = 24, 9

terms = sp.Add.make_args
factors = sp.Mul.make_args


def times(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    return sp.Add(*(_distributed(a * b) for a in terms(first) for b in terms(second)))


def divided(flat: sp.Expr, product: sp.Expr) -> sp.Expr:
    """flat/product, factor by factor: SymPy would multiply 2·(a + b) out, and then not cancel it."""

    def quotient(term: sp.Expr) -> sp.Expr:
        # Nor does it cancel exp(a + b) against exp(−a − b), so equal factors are struck out first.
        same = set(factors(term)) & set(factors(product))
        above, below = ([f for f in factors(side) if f not in same] for side in (term, product))
        return _distributed(sp.Mul(*above, *(1 / factor for factor in below)))

    return sp.Add(*map(quotient, terms(flat)))


def _distributed(term: sp.Expr) -> sp.Expr:
    """√s·√s leaves the sum s as a factor."""
    inner = next((factor for factor in factors(term) if factor.is_Add), None)
    return term if inner is None or inner is term else times(inner, term / inner)


def collected(flat: sp.Expr, varies: Callable[[sp.Expr], bool] = graph.is_random) -> dict[sp.Expr, sp.Expr]:
    """The coefficient of each monomial."""
    found = defaultdict(list)
    for term in terms(flat) if flat != 0 else ():
        coefficient, monomial = graph.independent_factor(term, varies)
        found[monomial].append(coefficient)
    return {monomial: sp.Add(*pieces) for monomial, pieces in found.items()}


@lru_cache(maxsize=100_000)
def powers(term: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """The exponent of each atom. A power that is not a number, as in x^p, stays in its atom."""
    found = {}
    for factor in factors(term.as_coeff_Mul()[1]):
        base, exponent = factor.args if factor.is_Pow and factor.exp.is_Rational else (factor, ONE)
        found[base] = exponent
    found.pop(ONE, None)
    return found


def substituted(flat: sp.Expr, old: sp.Expr, new: sp.Expr, multiply: Any = times) -> sp.Expr:
    """flat with the sum `new` in place of each whole positive power of the atom `old`."""
    result = []
    for term in terms(flat):
        exponent = powers(term).get(old, ZERO)
        if exponent.is_Integer and exponent > 0:
            term = term / old**exponent
            for _ in range(int(exponent)):
                term = multiply(term, new)
        result.append(term)
    return sp.Add(*result)


def common_factor(items: Iterable[sp.Expr], with_divisors: bool = False) -> sp.Expr:
    """What all the terms share. `with_divisors` takes out every divisor too, which puts them over one denominator."""
    return _common_factor(tuple(items), with_divisors)


@lru_cache(maxsize=50_000)
def _common_factor(items: tuple[sp.Expr, ...], with_divisors: bool) -> sp.Expr:
    found, numbers, held = [], [term.as_coeff_Mul()[0] for term in items], list(map(powers, items))
    for base in set().union(*held) if with_divisors else set(held[0]).intersection(*held):
        exponents = sorted((own.get(base, ZERO) for own in held), key=lambda exponent: exponent.p / exponent.q)
        low, high = exponents[0], exponents[-1]
        found.append(base ** (low if low.p > 0 or with_divisors else high if high.p < 0 else ZERO))
    if all(number.is_Rational for number in numbers):
        found.append(sp.Rational(math.gcd(*(n.p for n in numbers)), math.lcm(*(n.q for n in numbers))))
    return sp.Mul(*found)


def is_negative(flat: sp.Expr) -> bool:
    """Whether a sum reads better with its sign turned: 1 − p and X − μ, not p − 1 and μ − X."""
    number, rest = flat.as_coeff_Add()
    is_complement = abs(number) == 1 and not rest.is_Add and rest.as_coeff_Mul()[0] == -number
    if is_complement and not any(isinstance(atom, graph.Variable) for atom in powers(rest)):
        return bool(number < 0)
    leading = [term for term in terms(flat) if graph.is_random(term)] or [t for t in terms(flat) if t.is_number]
    signs = [-1 if term.as_coeff_Mul()[0].is_negative else 1 for term in leading or terms(flat)]
    return sum(signs) < 0 if sum(signs) else bool(flat.could_extract_minus_sign())


def primitive(flat: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """flat as (factor, sum), where the sum is the same for all multiples of flat."""
    factor = common_factor(terms(flat), with_divisors=True)
    rest = divided(flat, factor)
    return (-factor, -rest) if is_negative(rest) else (factor, rest)


def _with_plain_atoms(work: Callable[[sp.Expr], sp.Expr], flat: sp.Expr) -> sp.Expr:
    """SymPy's algebra on a small sum, with each atom a plain symbol so that it does not look inside."""
    atoms: dict[sp.Expr, None] = {}

    def visit(expr: sp.Expr) -> None:
        if expr.is_Add or expr.is_Mul:
            for argument in expr.args:
                visit(argument)
        elif expr.is_Pow and expr.exp.is_Integer:
            visit(expr.base)
        elif not expr.is_Rational:
            atoms[expr] = None

    visit(flat)
    if len(terms(flat)) > _MOST_TERMS or len(atoms) > _MOST_ATOMS or flat.has(sp.Float):
        return flat
    hidden = {atom: sp.Symbol(f"atom{i}") for i, atom in enumerate(atoms)}
    return work(flat.xreplace(hidden)).xreplace({symbol: atom for atom, symbol in hidden.items()})


@lru_cache(maxsize=20_000)
def factored(flat: sp.Expr) -> tuple[sp.Expr, ...]:
    """Factors whose product is flat."""
    return factors(_with_plain_atoms(sp.factor, flat)) if flat.is_Add else factors(flat)


def _divisors(flat: sp.Expr) -> set[sp.Expr]:
    return {base for term in terms(flat) for base, exponent in powers(term).items() if base.is_Add and exponent <= -1}


def _without_divisor(flat: sp.Expr, divisor: sp.Expr) -> sp.Expr:
    """Long division of the terms over this divisor, where it leaves fewer terms: a/(a − b) − b/(a − b) becomes 1."""
    lead = max(terms(divisor), key=lambda term: (sum(powers(term).values()), sp.default_sort_key(term)))

    def step(term: sp.Expr) -> sp.Expr:
        own = powers(term)
        if own.get(divisor, 0) > -1 or any(own.get(base, 0) < exponent for base, exponent in powers(lead).items()):
            return term
        # lead/divisor = 1 − (divisor − lead)/divisor
        return sp.Mul(term / lead, divisor) - times(term / lead, divisor - lead)

    shared = common_factor(terms(flat), with_divisors=True)
    shared = sp.Mul(*(f for f in factors(shared) if divisor not in powers(f)))
    best = current = flat = divided(flat, shared)
    for _ in range(_MOST_TERMS):
        before, current = current, sp.Add(*map(step, terms(current)))
        if current == before or len(terms(current)) > 4 * len(terms(flat)):
            break
        best = min(best, current, key=lambda item: len(terms(item)) - (item == 0))
    return times(best, shared)


@lru_cache(maxsize=20_000)
def cancelled(flat: sp.Expr) -> sp.Expr:
    """flat with the sums among its divisors cancelled where they can be."""
    for divisor in sorted(_divisors(flat) if flat.is_Add else (), key=sp.default_sort_key):
        inside = {base for term in terms(divisor) for base in powers(term)} | {divisor}
        groups = collected(flat, lambda f, own=inside: not f.is_Rational and not own & powers(f).keys())  # type: ignore[misc]
        flat = sp.Add(*(times(outside, _without_divisor(group, divisor)) for outside, group in groups.items()))
    return flat


def is_named(expr: sp.Expr) -> bool:
    """Whether expr is printed as a letter, however it is used."""
    if isinstance(expr, Mark):
        return bool(expr.stem)
    node = getattr(expr, "node", None)
    if isinstance(node, graph.Expectation):
        kind, arguments = spelling.recognise(node)
        moment = all(isinstance(base, Centred | Standardised) for base in powers(node.body))
        return (
            moment
            or all(isinstance(argument, graph.Variable) for argument in arguments)
            or isinstance(node.body, op.Equal)
        )
    return node is not None and not isinstance(node, graph.Projection)


@lru_cache(maxsize=100_000)
def size(expr: Any) -> int:
    """About the number of symbols in print, not counting definitions."""
    if isinstance(expr, graph.Copy):
        return size(expr.original) + 1
    if is_named(expr) or isinstance(expr, Sd):
        return 2
    if spelling.is_density(getattr(expr, "node", None)):
        return 2 + size(expr.node.body.args[1]) + 3 * (expr.node.given != 1)
    if isinstance(expr, graph.Part):
        return 3 + sum(size(held) for held in expr.node.expressions() if held != 1)
    if expr.is_Rational:
        return 1 if abs(expr) == sp.S.Half else len(str(abs(expr)))
    if not expr.args:
        return 1
    sizes = sum(size(argument) + 2 * (argument.is_Add and not expr.is_Add) for argument in expr.args)
    if expr.is_Mul:
        number = expr.as_coeff_Mul()[0]
        return (
            sizes
            - size(number)
            + (0 if abs(number) == 1 else len(str(abs(number)).removeprefix("1/")) + (number.q > 1))
            if number.is_Rational and number != 1
            else sizes
        )
    if isinstance(expr, Centred | Bracket):
        return sizes - 1
    if isinstance(expr, Mark | Not) or expr.is_Pow:
        return sizes
    return sizes + (len(expr.args) - 1 if expr.is_Add else 2 if isinstance(expr, op.Condition) else 4)


def length(*exprs: sp.Expr) -> int:
    """The same with the definitions of the names, each once."""
    seen: set[Any] = set()

    def definitions(expr: Any) -> int:
        expr = graph.uncopied(expr)
        key = expr.node if isinstance(expr, graph.Part) else expr
        if key in seen:
            return 0
        seen.add(key)
        held = key.expressions() if isinstance(key, graph.Node) else expr.args
        own = 5 + sum(size(item) for item in held if item != 1) if is_named(expr) else 0
        return own + sum(map(definitions, held))

    return sum(size(expr) + definitions(expr) for expr in exprs)


def product(factor: sp.Expr, rest: sp.Expr) -> sp.Expr:
    """factor·rest, with a sum kept in its brackets."""
    if factor.is_Rational and abs(factor) != 1 and rest.is_Add:
        return factor * Bracket(rest)
    return factor * rest


def _taken_out(items: tuple[sp.Expr, ...]) -> sp.Expr:
    """The sum of the terms, with what they share in front."""
    factor = common_factor(items)
    options: list[tuple[tuple[int, bool], sp.Expr]] = []
    number, symbols = factor.as_coeff_Mul()
    # A number is taken out only if many terms have just that one, so that ¼ − 1{x ≤ q} stays as it is.
    often = 2 * sum(abs(term.as_coeff_Mul()[0]) == number for term in items) >= len(items)
    often = often or (number.p == 1 and all(term.as_coeff_Mul()[0].q == number.q for term in items))
    for shared in dict.fromkeys([factor, symbols] if often else [symbols]):
        rest = divided(sp.Add(*items), shared)
        for sign in (1, -1):
            inner = sign * rest
            # A long sum is tried with one sign only, since each try brackets it all over again.
            if (len(items) <= 4 or not options) and any(term.as_coeff_Mul()[0] > 0 for term in terms(inner)):
                # y − μ reads better than μ − y, but a quantile's term is p − 1{x ≤ q}.
                backwards = (
                    is_negative(inner) if any(isinstance(m, graph.Variable) for m in collected(inner)) else sign < 0
                )
                options.append(((size(found := product(sign * shared, _grouped(inner))), backwards), found))
    return min(options, key=lambda option: option[0])[1]


@lru_cache(maxsize=20_000)
def _grouped(flat: sp.Expr) -> sp.Expr:
    """Bracket the terms that share the factor that saves most, and go on with the others."""
    holders = defaultdict(list)
    for term in terms(flat):
        for base, exponent in powers(term).items():
            holders[base, exponent].append(term)

    def saving(group: tuple[sp.Expr, ...]) -> tuple[bool, bool, int]:
        shared = common_factor(group).as_coeff_Mul()[1]
        # A class's indicator stays in front of all that belongs to the class.
        is_class = any(isinstance(base, op.Equal | Not) for base in powers(shared))
        return is_class, not all(map(graph.is_random, powers(shared))), (len(group) - 1) * size(shared) - 1

    def reads_well(group: tuple[sp.Expr, ...]) -> bool:
        """Two fractions are not put over a further divisor."""
        if saving(group)[2] <= 0 or len(group) > 2:
            return saving(group)[2] > 0
        shared = common_factor(group)
        return not all(
            any(e.p < 0 for e in powers(item).values()) for item in (shared, *terms(divided(sp.Add(*group), shared)))
        )

    groups = [group for group in dict.fromkeys(map(tuple, holders.values())) if len(group) > 1 and reads_well(group)]
    if not groups:
        return flat
    best = max(groups, key=saving)
    if len(best) == len(terms(flat)) and common_factor(best).is_number:
        return flat
    return _taken_out(best) + _grouped(flat - sp.Add(*best))


@lru_cache(maxsize=20_000)
def compact(flat: sp.Expr) -> sp.Expr:
    """A flat sum in the shortest form found."""
    if not flat.is_Add:
        return flat
    options = [_taken_out(terms(flat)), _grouped(flat)]
    if _divisors(flat) and len(terms(flat)) <= 6:
        factor, rest = primitive(flat)
        number, factor = factor.as_coeff_Mul()
        options.append(factor * Bracket(compact(times(number, rest))))
    if (
        len(terms(flat)) <= 6
        and not _divisors(flat)
        and len(pieces := factored(primitive(flat)[1])) + pieces[0].is_Pow > 1
    ):
        found = primitive(flat)[0]
        for base, exponent in (piece.as_base_exp() for piece in pieces):
            turned = base.is_Add and is_negative(base)
            found *= (-1) ** (exponent if turned else 0) * (
                Bracket(_grouped(-base if turned else base)) if base.is_Add else base
            ) ** exponent
        options.append(found)
    return min(options, key=size)
