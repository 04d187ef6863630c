"""Write any expression as a flat sum of canonical atoms, using the rules for indicators and densities.

    1{g ≤ a}·1{g ≤ b} = 1{g ≤ a}  if a ≤ b          δ(k·g − c) = δ(g − c/k)/|k|
    1{Z = j}·h(Z) = 1{Z = j}·h(j)                    δ(g − c)·h(g) = δ(g − c)·h(c)
    1{max(g, h) ≤ c} = 1{g ≤ c}·1{h ≤ c}             δ(|g| − d) = δ(g − d) + δ(g + d)  if d > 0
    sign(g) = 1 − 2·1{g ≤ 0}  and  1{g ≥ c} = 1 − 1{g ≤ c}  where g has no atom

What a part equals is for the subclass in parts.py to say.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import reduce
from typing import Any

import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.simplification import sums
from theorycheck.simplification.arrays import Call
from theorycheck.simplification.facts import Facts
from theorycheck.simplification.marks import AsWritten, Mark, Named, Not, Sd
from theorycheck.simplification.sums import ONE, ZERO, compact, factors, powers, size, terms
from theorycheck.symbolic.budget import Beyond

# The products of terms that one simplification may form. Counting them gives the same result on every machine.
MOST_PRODUCTS = 12_000
# A sum with more terms than this does not bracket into anything that people would read.
MOST_TERMS = 250


def is_event(flat: sp.Expr) -> bool:
    return all(isinstance(factor, op.Condition) for factor in factors(flat))


def _literal(factor: sp.Expr) -> tuple[sp.Expr, bool]:
    return (factor.args[0], False) if isinstance(factor, Not) else (factor, True)


def _half_line(condition: sp.Expr) -> tuple[sp.Expr, sp.Expr, bool, bool] | None:
    """(g, c, whether g is below c, whether g = c is allowed) for a comparison of g with a constant."""
    step, holds = _literal(condition)
    if not isinstance(step, op.Step) or all(map(graph.is_random, step.args)):
        return None
    left, right = step.args
    return (left, right, holds, holds) if graph.is_random(left) else (right, left, not holds, holds)


class NormalForm:
    """`atoms` are the marked expressions that count as one atom. Other marks are looked through."""

    def __init__(self, facts: Facts) -> None:
        self.facts, self.products = facts, 0
        self.atoms: set[sp.Expr] = set()
        self.expanded: dict[sp.Expr, sp.Expr] = {}
        self._monomials: dict[sp.Expr, sp.Expr] = {}

    def part(self, part: graph.Part) -> sp.Expr:
        raise NotImplementedError

    def views(self, flat: sp.Expr) -> Iterator[sp.Expr]:
        """Equal flat sums in other variables."""
        raise NotImplementedError

    def whole(self, total: sp.Expr) -> sp.Expr | None:
        """The flat form of a sum that should not be taken apart."""
        raise NotImplementedError

    def times(self, first: sp.Expr, second: sp.Expr) -> sp.Expr:
        self.products += len(terms(first)) * len(terms(second))
        if self.products > MOST_PRODUCTS or len(terms(first)) * len(terms(second)) > MOST_TERMS:
            raise Beyond
        return sp.Add(*map(self._reduced, terms(sums.times(first, second))))

    def tidy(self, expr: sp.Expr) -> sp.Expr:
        """expr as it reads best."""
        return min((compact(sums.cancelled(view)) for view in self.views(self.expand(expr))), key=size)

    def expand(self, expr: sp.Expr) -> sp.Expr:
        if expr in self.atoms or graph.swap(expr) in self.atoms:
            return expr
        if expr not in self.expanded:
            self.expanded[expr] = self._expand(expr)
        return self.expanded[expr]

    def _expand(self, expr: Any) -> sp.Expr:
        if isinstance(expr, graph.Copy):
            return graph.swap(self.expand(expr.original))
        if isinstance(expr, graph.Part):
            return self.part(expr)
        if not expr.args or isinstance(expr, Call | Named):
            return expr
        if isinstance(expr, Mark):
            return self.expand(expr.body)
        if expr.is_Add:
            if op.is_gate(expr):
                number = op.multiplied_in(expr)
                return number * self.negated(self.expand(1 - expr / number))
            return self.whole(expr) or sums.cancelled(sp.Add(*map(self.expand, expr.args)))
        if expr.is_Mul:
            # Conditions come last, so that each sees all that it guards.
            return sums.cancelled(reduce(self.times, map(self.expand, sorted(expr.args, key=op.is_condition))))
        if expr.is_Pow and expr.exp.is_Add:
            return AsWritten(self.tidy(expr.base) ** self.tidy(expr.exp))  # SymPy does not cancel it against itself.
        if expr.is_Pow:
            return self.power(expr.base, self.tidy(expr.exp))
        rules: dict[type, Any] = {
            Not: lambda condition: self.negated(self.expand(condition)),
            op.Step: self._step,
            op.Sign: self._sign,
            op.Dirac: self._dirac,
            op.Equal: self._equal,
        }
        if type(expr) in rules:
            return rules[type(expr)](*expr.args)
        if isinstance(expr, op.KINKS) and (sign := self.facts.sign(self.expand(op.edge(expr)))):
            if isinstance(expr, op.Magnitude):
                return sign * self.expand(expr.args[0])
            return self.expand(expr.args[0 if (sign > 0) == isinstance(expr, op.Larger) else 1])
        arguments = [self.tidy(argument) for argument in expr.args]
        if isinstance(expr, op.Magnitude) and sums.primitive(self.expand(arguments[0]))[0].as_coeff_Mul()[0] < 0:
            arguments = [self.tidy(-arguments[0])]
        return expr.func(*arguments)

    def power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if exponent.is_Integer and exponent > 0:
            return reduce(self.times, [self.expand(base)] * int(exponent))
        flat = min(self.views(self.expand(base)), key=size)
        if flat == 0:
            raise Beyond  # Only the unsimplified formula can show where it divides by zero.
        if not exponent.is_Rational:
            return compact(flat) ** exponent
        outside, inside = sums.primitive(flat)
        result, left = ONE, ONE
        for piece in (*factors(outside), *sums.factored(inside)):
            root, order = piece.args if piece.is_Pow and piece.exp.is_Rational else (piece, ONE)
            if root.is_Add and (self.facts.sign(root) or sums.primitive(root)[0]) == -1 and order.is_Integer:
                root, left = -root, left * (-1) ** order
            # (a·b)^r = a^r·b^r needs a whole r, or a positive a.
            if exponent.is_Integer or self.facts.sign(root) == 1 or isinstance(root, Sd):
                whole = (order * exponent).is_Integer and order * exponent > 0
                result = self.times(result, self.power(root, order * exponent) if whole else root ** (order * exponent))
            else:
                left *= root**order
        return self.times(result, (left if left.is_number else self.tidy(left)) ** exponent)

    def negated(self, flat: sp.Expr) -> sp.Expr:
        if isinstance(flat, Not):
            return flat.args[0]
        return Not(flat) if is_event(flat) and graph.is_random(flat) else 1 - flat

    def _sides(self, gap: sp.Expr, pair_together: bool = False) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """(g, c, k) with gap = k·(g − c), where the sign of k is known and c varies less than g."""
        options = []
        for view in self.views(gap):
            view = sums.cancelled(view)
            # The side that is solved for: the copy's, else the observation's, else the class's.
            tests = (graph.has_copy, lambda term: graph.scope(term) is None, graph.is_random)[pair_together:]
            own = next((found for test in tests if (found := [t for t in terms(view) if test(t)])), [])
            shared = sums.primitive(sp.Add(*own))[0] if own else ONE
            slope = sp.Mul(*(f for f in factors(shared) if graph.scope(f) is not None and self.facts.sign(f)))
            quantity, place = sums.divided(sp.Add(*own), slope), sums.divided(sp.Add(*own) - view, slope)
            options.append((compact(quantity), compact(sums.cancelled(place)), slope))
        return min(options, key=lambda option: sum(map(size, option)))

    def _step(self, left: sp.Expr, right: sp.Expr) -> sp.Expr:
        gap = sums.cancelled(self.expand(left) - self.expand(right))
        if gap == 0 or (sign := self.facts.sign(gap)):
            return ONE if gap == 0 or sign < 0 else ZERO
        if not graph.is_random(gap):
            return op.Step(self.tidy(left), self.tidy(right))
        quantity, place, slope = self._sides(gap)
        if self.facts.sign(slope) == -1:
            if not self.facts.has_no_atom(gap):
                return op.Step(place, quantity)
            return self.negated(self.expand(op.Step(quantity, place)))
        if isinstance(quantity, op.Larger):
            return self.expand(sp.Mul(*(op.Step(argument, place) for argument in quantity.args)))
        if isinstance(quantity, op.Smaller):
            return self.expand(Not(sp.Mul(*(1 - op.Step(argument, place) for argument in quantity.args))))
        return op.Step(quantity, place)

    def _sign(self, argument: sp.Expr) -> sp.Expr:
        gap = self.expand(argument)
        if gap == 0 or (sign := self.facts.sign(gap)):
            return sp.Integer(0 if gap == 0 else sign)
        if not graph.is_random(gap):
            return op.Sign(compact(gap))
        quantity, place, slope = self._sides(gap)
        if self.facts.has_no_atom(gap):
            return self.facts.sign(slope) * (1 - 2 * self.expand(op.Step(quantity, place)))
        turn = -1 if graph.has_copy(quantity) else 1
        return turn * self.facts.sign(slope) * op.Sign(turn * (quantity - place))

    def _equal(self, left: sp.Expr, right: sp.Expr) -> sp.Expr:
        gap = self.expand(left) - self.expand(right)
        if self.facts.sign(gap) or (not graph.parts_in(gap) and self.facts.has_no_atom(gap)):
            return ZERO
        sides = [side if side.is_Symbol and not graph.parts_in(side) else self.tidy(side) for side in (left, right)]
        return op.Equal(*sorted(sides, key=lambda side: (not graph.has_copy(side), not graph.is_random(side))))

    def _dirac(self, left: sp.Expr, right: sp.Expr) -> sp.Expr:
        gap = self.expand(left) - self.expand(right)
        if self.facts.on_data or not graph.is_random(gap):
            # A kernel estimate of one density is not the sum of the estimates of its pieces.
            return op.Dirac(self.tidy(left), self.tidy(right))
        quantity, place, slope = self._sides(gap, pair_together=True)
        scale = self.power(self.facts.sign(slope) * slope, -ONE)
        if isinstance(quantity, op.Magnitude) and self.facts.sign(self.expand(place)) == 1:
            both = sp.Add(*(op.Dirac(quantity.args[0], side * place) for side in (1, -1)))
            return self.times(scale, self.expand(both))
        return self.times(scale, op.Dirac(quantity, place))

    def _reduced(self, term: sp.Expr) -> sp.Expr:
        if not term.is_Mul or not any(isinstance(factor, op.Condition | op.Dirac) for factor in term.args):
            return term
        coefficient, monomial = graph.independent_factor(term, graph.is_random)
        if monomial not in self._monomials:
            self._monomials[monomial] = self._reduce(monomial)
        return term if self._monomials[monomial] == monomial else sums.times(coefficient, self._monomials[monomial])

    def _reduce(self, monomial: sp.Expr) -> sp.Expr:
        for factor in factors(monomial):
            rest = monomial / factor
            if isinstance(factor, Not) and set(factors(factor.args[0])) <= set(factors(rest)):
                return ZERO
            fixes = isinstance(factor, op.Equal) or (isinstance(factor, op.Dirac) and not self.facts.on_data)
            if fixes and (fixed := self._at(rest, *factor.args)) != rest:
                return self.times(factor, self.expand(fixed))
            # X·1{X ≠ 0} = X, unless another factor needs the guard.
            x, zero = (
                factor.args[0].args if isinstance(factor, Not) and isinstance(factor.args[0], op.Equal) else (0, 1)
            )
            if zero == 0 and powers(rest).get(x, 0) > 0 and rest.is_polynomial(x):
                return rest
        for first, second in itertools.permutations(filter(_half_line, factors(monomial)), 2):
            (g, a, below, closed), (h, b, also_below, also_closed) = _half_line(first), _half_line(second)  # type: ignore[misc]
            gap = self.expand(b) - self.expand(a)
            # Whether b lies beyond a, seen from inside the first half-line.
            beyond = self.facts.sign(gap) == (1 if below else -1)
            if g == h and below == also_below and (beyond or (gap == 0 and also_closed)):
                return self._reduced(monomial / second)
            if g == h and below != also_below and (beyond or (gap == 0 and not (closed and also_closed))):
                return ZERO
        return monomial

    def _at(self, expr: sp.Expr, quantity: sp.Expr, place: sp.Expr) -> sp.Expr:
        """expr where the quantity is known to equal the constant `place`."""
        if graph.is_random(place) or graph.operators_in(expr, (op.Dirac,)) or graph.symbols_of(graph.Label, place):
            return expr
        share = graph.Share((quantity,)).outputs[0]
        values = {quantity: place, share: graph.Expectation(op.Equal(quantity, place)).outputs[0]}
        fixed = expr.xreplace(values)
        # Where a guard beside it is false, a factor such as log(X) may be undefined.
        return expr if fixed.has(sp.zoo, sp.nan, sp.I) else fixed
