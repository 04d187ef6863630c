"""What a stated law says about means. Each continuous draw is location + scale·ε, for a standardised ε.

E[g·h] = E[g]·E[h] if they are independent          E[g(D)] = Σ P(D = k)·g(k) if the classes are listed
E[εᵏ] from the family                               E[g(ε)] = E[g(−ε)] if ε is symmetric
E[δ(ε − c)] = f(c),  E[1{ε ≤ c}] = F(c)             E[g(ε)·exp(t·ε)] by a change of variable
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.laws import Definition, Draw, Law
from theorycheck.proof.indicators import DIRAC
from theorycheck.proof.means import Means, Moment, leaves_of
from theorycheck.proof.polynomials import COPY, Atom, Monomial, Polynomial, split
from theorycheck.proof.powers import STEP
from theorycheck.symbolic.closed_form import MOMENTS

# E[X·(X − 1)···(X − j + 1)] of a count.
_FALLING_MOMENTS: dict[str, Callable[..., sp.Expr]] = {
    "poisson": lambda j, rate: rate**j,
    "binomial": lambda j, n, p: sp.prod(n - i for i in range(j)) * p**j,
    "geometric": lambda j, p: math.factorial(j) * (1 - p) ** (j - 1) / p**j,
    "negative_binomial": lambda j, n, p: sp.prod(n + i for i in range(j)) * ((1 - p) / p) ** j,
}
# The first two cumulants of log ε, where its law is reweighted by εᵏ.
_OF_LOGARITHM: dict[str, Callable[..., tuple[sp.Expr, sp.Expr]]] = {
    "pareto": lambda k, a: (1 / (a - k), 1 / (a - k) ** 2),
    "gamma": lambda k, a: (
        op.Polygamma(0, a) + sum(1 / (a + i) for i in range(k)),
        op.Polygamma(1, a) - sum(1 / (a + i) ** 2 for i in range(k)),
    ),
}
# The distribution function, the density and the quantile function of ε, each followed by the family's shapes.
_EXPLICIT: dict[str, tuple[Any, Any, Any]] = {
    "normal": (op.NormalCdf, op.NormalDensity, op.NormalQuantile),
    "logistic": (op.Expit, lambda s: op.Expit(s) * op.Expit(-s), lambda p: sp.log(p / (1 - p))),
    "uniform": (lambda s: op.Smaller(op.Larger(s, 0), 1), lambda s: op.Step(0, s) * op.Step(s, 1), lambda p: p),
    "exponential": (
        lambda s: op.Step(0, s) * (1 - sp.exp(-s)),
        lambda s: op.Step(0, s) * sp.exp(-s),
        lambda p: -sp.log(1 - p),
    ),
    "cauchy": (lambda s: sp.S.Half + sp.atan(s) / sp.pi, lambda s: 1 / (sp.pi * (1 + s**2)), None),
    "gumbel": (lambda s: sp.exp(-sp.exp(-s)), lambda s: sp.exp(-s - sp.exp(-s)), lambda p: -sp.log(-sp.log(p))),
    "weibull": (
        lambda s, k: op.Step(0, s) * (1 - sp.exp(-(s**k))),
        lambda s, k: op.Step(0, s) * k * s ** (k - 1) * sp.exp(-(s**k)),
        lambda p, k: (-sp.log(1 - p)) ** (1 / k),
    ),
    "pareto": (
        lambda s, k: op.Step(1, s) * (1 - s**-k),
        lambda s, k: op.Step(1, s) * k * s ** (-k - 1),
        lambda p, k: (1 - p) ** (-1 / k),
    ),
    "laplace": (
        lambda s: (1 + op.Sign(s) * (1 - sp.exp(-op.Magnitude(s)))) / 2,
        lambda s: sp.exp(-op.Magnitude(s)) / 2,
        lambda p: -op.Sign(2 * p - 1) * sp.log(1 - op.Magnitude(2 * p - 1)),
    ),
}


@dataclass(frozen=True)
class Source:
    """One draw. `leaves` stand for it: ε, a count, or the indicators of its classes 1, 2, ….

    `lineage` is the draw itself and those on which its law depends.
    """

    line: Draw
    family: str
    leaves: tuple[Atom, ...]
    shapes: tuple[Polynomial, ...]
    lineage: frozenset[sp.Symbol]
    position: int

    @property
    def is_symmetric(self) -> bool:
        return self.line.symmetric or self.family in ("normal", "cauchy")


class Independence(Means):
    """`values` has each variable of the law in terms of its draws."""

    def __init__(self) -> None:
        super().__init__()
        self.values: dict[sp.Expr, Polynomial] = {}
        self.sources: dict[Atom, Source] = {}

    def read(self, expr: sp.Expr) -> Polynomial:
        raise NotImplementedError

    def applied(self, function: Callable[..., sp.Expr], *arguments: Polynomial) -> Polynomial:
        """A formula at these polynomials."""
        places = [sp.Dummy() for _ in arguments]
        self.values.update(zip(places, arguments))
        return self.read(sp.S(function(*places)))

    def learn_law(self, law: Law) -> None:
        for position, line in enumerate(law.lines):
            if isinstance(line, Definition):
                self.values[line.variable] = self.read(line.arguments[0])
            elif isinstance(line, Draw):
                self._learn_draw(line, position)

    def _learn_draw(self, line: Draw, position: int) -> None:
        name, family = line.variable, "normal" if line.name == "lognormal" else line.name
        leaves = [self.variable(name, k) for k in range(1, len(line.masses))] if line.masses else [self.variable(name)]
        shapes = [] if line.unspecified or family == "normal" else line.masses or line.arguments
        if not line.continuous:
            value = self.total((k + 1) * self.of(leaf) for k, leaf in enumerate(leaves))
            for leaf in leaves:
                leaf.sign = 1
        else:
            shapes = line.standardised[2:] if shapes else []
            value = self._from_standardised(line, leaves[0])
        read = tuple(map(self.read, shapes))
        for mass in read if line.masses else ():
            self.learn_nonnegative(mass)
        parents = [self.sources[leaf] for shape in read for leaf in shape.leaves]
        for symbol, side in ((name, lambda same: same), (graph.Copy(name), self.swapped)):
            own = tuple(side(self.of(leaf)).atoms[0] for leaf in leaves)
            lineage = {item if symbol == name else graph.Copy(item) for one in parents for item in one.lineage}
            source = Source(line, family, own, tuple(map(side, read)), frozenset([symbol, *lineage]), position)
            self.sources.update(dict.fromkeys(own, source))
            self.continuous.update(own if line.continuous else ())
            for leaf, original in zip(own, leaves):
                leaf.sign = original.sign
        self.values[name] = value

    def _from_standardised(self, line: Draw, leaf: Atom) -> Polynomial:
        standard = self.of(leaf)
        if line.name == "positive":
            leaf.sign = 1
            return standard
        if line.unspecified:
            stated = (("centre", line.centre), ("spread", line.spread))
            location, scale = (self.of(self.atom((k, leaf))) if x is None else self.read(x) for k, x in stated)
        elif line.name == "lognormal":
            location, scale = map(self.read, line.arguments)
        else:
            location, scale = map(self.read, line.standardised[:2])
            for end, side in zip(map(sp.S, line.family.support), (1, -1)):
                if end.is_finite:
                    self.learn_nonnegative(side * (standard - int(end)))
                    self.learn_nonnegative(side * (self.swapped(standard) - int(end)))
            for shape in line.standardised[2:]:
                self.learn_nonnegative(self.read(shape))
        self.learn_nonnegative(scale)
        return self.exp(location + scale * standard) if line.name == "lognormal" else location + scale * standard

    def lineage(self, leaves: frozenset[Atom]) -> frozenset[sp.Symbol]:
        return frozenset[sp.Symbol]().union(*(self.sources[leaf].lineage for leaf in leaves if leaf in self.sources))

    def rules(self) -> list[Callable[[Moment], Polynomial | None]]:
        if not self.sources:
            return super().rules()
        return [self._over_one_draw, self._factorised, *super().rules(), self._reflected]

    def _free_sources(self, moment: Moment) -> list[Source]:
        """The draws that are averaged over and on which nothing else depends, the latest first."""
        present = {self.sources[leaf] for leaf in moment.leaves if leaf in self.sources}
        held = self.lineage(frozenset[Atom]().union(*(atom.leaves for atom in moment.key)))

        def is_free(source: Source) -> bool:
            return not source.lineage <= held and not any(source.lineage < other.lineage for other in present)

        return sorted(filter(is_free, present), key=lambda source: (-source.position, source.leaves[0].rows))

    def _over_one_draw(self, moment: Moment) -> Polynomial | None:
        for source in self._free_sources(moment):
            own, rest = split(moment.product, lambda atom, s=source: not atom.leaves.isdisjoint(s.leaves))  # type: ignore[misc]
            if (mean := self._of_draw(source, own)) is not None:
                return self.again(mean * self.term(rest), moment)
        return None

    def _of_draw(self, source: Source, product: Monomial) -> Polynomial | None:
        """The mean over one draw, with all else held fixed."""
        whole = self.term(product)
        if source.line.masses:
            classes = (
                {leaf: self.number(int(j + 1 == k)) for j, leaf in enumerate(source.leaves)}
                for k in range(len(source.shapes))
            )
            masses = [1 - self.total(source.shapes[1:]), *source.shapes[1:]]
            return self.total(mass * self.substituted(whole, values) for mass, values in zip(masses, classes))
        (leaf,) = source.leaves
        power, others = split(product, lambda atom: atom is leaf)
        order = dict(power).get(leaf, 0)
        if not isinstance(order, int) or order < 0:
            return None
        if not others:
            return self._power_moment(source, order)
        if source.family in ("normal", "exponential") and (tilted := self._tilted(source, product)) is not None:
            return tilted
        if not order and (uniform := self._of_own_rank(source, others)) is not None:
            return uniform
        if (logarithmic := self._with_logarithm(source, order, others)) is not None:
            return logarithmic
        return self._to_an_edge(source, order, others)

    def _power_moment(self, source: Source, k: int) -> Polynomial | None:
        if source.family in MOMENTS:
            return self.applied(lambda *shapes: MOMENTS[source.family](k, *shapes), *source.shapes)
        if source.family in _FALLING_MOMENTS:
            falling = _FALLING_MOMENTS[source.family]
            return self.applied(
                lambda *shapes: sum(stirling(k, j) * falling(j, *shapes) for j in range(1, k + 1)), *source.shapes
            )
        return self.number(k - 1) if source.family in ("any", "symmetric") and k <= 2 else None

    def _tilted(self, source: Source, product: Monomial) -> Polynomial | None:
        """A factor exp(t·ε + u·ε²) joins the density.

        normal        E[g(ε)·exp(t·ε + u·ε²)] = s·exp(s²t²/2)·E[g(s²t + s·ε)],  with s = 1/√(1 − 2u)
        exponential   E[g(ε)·exp(t·ε)] = s·E[g(s·ε)],  with s = 1/(1 − t)
        """
        (leaf,) = source.leaves
        orders = (1, 2) if source.family == "normal" else (1,)

        def terms(atom: Atom) -> dict[Monomial, Polynomial]:
            own = atom.arguments[0].collected(lambda one: leaf in one.leaves) if atom.kind == "exp" else {}
            return own if own.keys() <= {((leaf, k),) for k in orders} else {}

        tilts, rest = split(product, terms)
        zero = self.number(0)
        t, u = (self.total(k * terms(atom).get(((leaf, j),), zero) for atom, k in tilts) for j in (1, 2))
        room = 1 - 2 * u if source.family == "normal" else 1 - t
        if not tilts or room.is_random or self.sign(room) != 1:
            return None
        if source.family == "normal":
            scale = room ** Fraction(-1, 2)
            factor, moved = scale * self.exp(t * t / room / 2), t / room + scale * self.of(leaf)
        else:
            factor, moved = room**-1, self.of(leaf) / room
        return factor * self.substituted(self.term(rest), {leaf: moved})

    def _of_own_rank(self, source: Source, product: Monomial) -> Polynomial | None:
        """F(ε) and 1 − F(ε) are uniform."""
        if source.family not in ("normal", "logistic") or len(product) > 1:
            return None
        ((atom, exponent),) = product
        rank = self.applied(_EXPLICIT[source.family][0], self.of(source.leaves[0]))
        is_rank = self.of(atom, 1 if exponent > 0 else -1).terms in (rank.terms, (1 - rank).terms)
        return self.number(1 / Fraction(max(exponent, -exponent) + 1)) if is_rank else None

    def _with_logarithm(self, source: Source, order: int, others: Monomial) -> Polynomial | None:
        """E[εᵏ·log ε] and E[εᵏ·log² ε]."""
        ((atom, exponent), *more), moment = others, self._power_moment(source, order) if order else self.number(1)
        is_logarithm = atom.kind == "log" and atom.arguments[0].as_atom is source.leaves[0]
        if more or not is_logarithm or exponent not in (1, 2) or source.family not in _OF_LOGARITHM or moment is None:
            return None

        def of_logarithm(shape: sp.Expr) -> sp.Expr:
            mean, variance = _OF_LOGARITHM[source.family](order, shape)
            return mean if exponent == 1 else variance + mean**2

        return moment * self.applied(of_logarithm, *source.shapes)

    def _to_an_edge(self, source: Source, order: int, others: Monomial) -> Polynomial | None:
        """E[εᵏ·1{a·ε + b ≤ 0}] and E[εᵏ·δ(a·ε + b)]."""
        ((switch, _), *more), (leaf,) = others, source.leaves
        if more or switch.kind not in (STEP, DIRAC) or source.family not in _EXPLICIT:
            return None
        if (line := switch.arguments[0].line_in(leaf)) is None:
            return None
        slope, rest = line
        if self.may_vanish(slope) or not (sign := self.sign(slope)):
            return None
        place = -rest / slope
        # With another variable in it, only these families lead on to something explicit.
        if place.is_random and source.family not in ("normal", "exponential", "uniform"):
            return None
        if switch.kind == DIRAC:
            return place**order * self.applied(_EXPLICIT[source.family][1], place, *source.shapes) / (sign * slope)
        below = self._partial_moment(source, order, place)
        whole = self._power_moment(source, order) if order else self.number(1)
        return below if sign > 0 or below is None or whole is None else whole - below

    def _partial_moment(self, source: Source, k: int, place: Polynomial) -> Polynomial | None:
        """Mₖ = E[εᵏ·1{ε ≤ c}], by parts."""
        cdf, density = (self.applied(function, place, *source.shapes) for function in _EXPLICIT[source.family][:2])
        if source.family == "uniform" or not k:
            return cdf ** (k + 1) / (k + 1)
        partial = [self.number(0), cdf]
        for j in range(1, k + 1):
            if source.family == "normal":
                partial.append((j - 1) * partial[-2] - place ** (j - 1) * density)
            elif source.family == "exponential":
                partial.append(j * partial[-1] - place**j * density)
            else:
                return None
        return partial[-1]

    def explicit_quantile(self, quantity: Polynomial, level: Polynomial) -> Polynomial | None:
        source = self.sources.get(quantity.as_atom)  # type: ignore[arg-type]
        function = _EXPLICIT[source.family][2] if source and source.family in _EXPLICIT else None
        return self.applied(function, level, *source.shapes) if source and function else None

    def _factorised(self, moment: Moment) -> Polynomial | None:
        """The factors that are independent of the others and of the key get a mean of their own."""
        is_projection = any(leaf.rows == COPY for leaf in moment.leaves)

        def lineage(product: Monomial) -> frozenset[sp.Symbol]:
            return self.lineage(
                frozenset(leaf for leaf in leaves_of(product) if leaf.rows == COPY or not is_projection)
            )

        # A key that the product does not depend on drops out.
        key = tuple(atom for atom in moment.key if is_projection or self.lineage(atom.leaves) & lineage(moment.product))
        others = self.lineage(leaves_of(tuple((atom, 1) for atom in moment.key if atom not in key)))
        if key != moment.key and others.isdisjoint(self.lineage(leaves_of(tuple((atom, 1) for atom in key)))):
            return self.mean(self.term(moment.product), key, moment.is_averaged)
        held = lineage(tuple((atom, 1) for atom in moment.key))
        for start, _ in moment.product:
            group: Monomial = ((start, 1),)
            for _ in moment.product:
                reach = lineage(group)
                group, rest = split(moment.product, lambda atom, own=reach: lineage(((atom, 1),)) & own)  # type: ignore[misc]
            if group and rest and reach.isdisjoint(held):
                return self.again(self.term(group), moment) * self.again(self.term(rest), moment)
        return None

    def mirrors(self, moment: Moment) -> list[dict[Atom, Polynomial]]:
        """The reflections of symmetric draws that leave the mean as it is."""
        symmetric = (source for source in self._free_sources(moment) if source.is_symmetric)
        return [{s.leaves[0]: int(s.family == "uniform") - self.of(s.leaves[0])} for s in symmetric]

    def _reflected(self, moment: Moment) -> Polynomial | None:
        if moment.is_averaged or not (mirrors := self.mirrors(moment)):
            return None
        even = self.term(moment.product)
        # F(−x) is written as the rank 1 − F(x), whose moments are known.
        for form in (even, *(self.substituted(even, mirror) for mirror in mirrors)):
            if moment.key and len(form.atoms) == 1 and self.compares_pair(form.atoms[0]):
                return self.again(form, moment, is_averaged=True)
        for mirror in mirrors:
            even = (even + self.substituted(even, mirror)) / 2
        return self.again(even, moment, is_averaged=True)
