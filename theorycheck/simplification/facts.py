"""What is known beyond the formula: signs, the absence of ties, and what a law says of independence and symmetry."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from theorycheck.language import arithmetic, graph
from theorycheck.language import operators as op
from theorycheck.simplification.arrays import unmarked
from theorycheck.simplification.marks import Mark, Residual, Sd
from theorycheck.simplification.sums import powers, primitive, terms

if TYPE_CHECKING:
    from theorycheck.laws import Draw, Law


@dataclass(frozen=True)
class Facts:
    """`positive` are expressions known to be above 0, such as p and 1 − p for a quantile's level.

    A law always says which quantities have no ties. Only with `structural` are its equations, independence, symmetry
    and moments used too. `on_data` allows only what holds in a sample, where even a quantile is an atom.
    """

    positive: tuple[sp.Expr, ...] = ()
    law: Law | None = None
    structural: bool = False
    on_data: bool = False
    # Whether covariances are multiplied out even where Cov(h, h) would be shorter, as a kernel's are.
    multiplies: bool = False
    # The signs of sums that the parts' definitions imply, as they are found.
    ordered: dict[sp.Expr, int] = field(default_factory=dict, compare=False)
    # The quantities whose lack of ties was relied on.
    untied: dict[sp.Expr, None] = field(default_factory=dict, compare=False)

    @cached_property
    def draws(self) -> tuple[Draw, ...]:
        return (*self.law.continuous, *self.law.discrete) if self.law and self.structural else ()

    @cached_property
    def _ranges(self) -> dict[sp.Expr, sp.Expr]:
        """Each parameter with known bounds, as a function of a positive number that covers its range."""
        bounds: dict[sp.Expr, list[Any]] = {}
        for expr in (*self.positive, *(self.law.positive if self.law and self.structural else ())):
            symbol, *others = graph.leaves(expr) or [None]
            if type(symbol) is sp.Symbol and not others and (slope := expr.diff(symbol)).is_Rational and slope != 0:
                low, high = bounds.get(symbol, (-sp.oo, sp.oo))
                end = -expr.xreplace({symbol: sp.S.Zero}) / slope
                bounds[symbol] = [max(low, end), high] if slope > 0 else [low, min(high, end)]
        ranges = {}
        for symbol, (low, high) in bounds.items():
            room = sp.Dummy(positive=True)
            finite = (low + high * room) / (1 + room)
            ranges[symbol] = low + room if high is sp.oo else high - room if low is -sp.oo else finite
        return ranges

    def _signed(self, expr: sp.Expr) -> sp.Expr:
        """expr with each atom a symbol that SymPy knows the sign of, if we do."""
        node = getattr(expr, "node", None)
        if expr in self._ranges or expr.is_Rational:
            return self._ranges.get(expr, expr)
        if not graph.leaves(expr) and abs(number := arithmetic.constant(unmarked(expr))) > 1e-6:
            return sp.Dummy(positive=True) * (1 if number > 0 else -1)
        if isinstance(expr, sp.exp) or expr in self.positive or (self.law and expr in self._positive_in_law):
            return sp.Dummy(positive=True)
        if -expr in self.positive:
            return sp.Dummy(negative=True)
        # A quantile of |g| has a density, so it is not 0.
        if isinstance(node, graph.Quantile) and isinstance(node.body, op.Magnitude) and not self.on_data:
            return sp.Dummy(positive=True)
        if expr.is_Add or expr.is_Mul or expr.is_Pow:
            return expr.func(*map(self._signed, expr.args))
        if isinstance(expr, Sd):
            return sp.Dummy(positive=True) if expr.body in self.positive else sp.Dummy(nonnegative=True)
        if isinstance(expr, Mark):
            return self._signed(expr.body)
        counts = any(line.variable == expr and not line.continuous for line in self.draws)
        return sp.Dummy(nonnegative=True) if counts or isinstance(expr, op.Magnitude | op.Condition) else sp.Dummy()

    @cached_property
    def _positive_in_law(self) -> tuple[sp.Expr, ...]:
        return self.law.positive if self.law and self.structural else ()

    def sign(self, flat: sp.Expr) -> int:
        """1 or −1 if flat is known to be above or below 0. Otherwise 0, which says nothing."""
        if flat.is_Rational:
            return int(sp.sign(flat))
        if (gap := _between_levels(flat)) is not None and not self.on_data:
            return self.sign(gap)
        if flat.is_Add and (known := self.ordered.get(primitive(flat)[1])) and (k := self.sign(primitive(flat)[0])):
            return k * known
        signed = self._signed(flat)
        if graph.leaves(flat) & self._ranges.keys():
            signed = sp.factor(signed) if len(graph.leaves(flat)) == 1 else signed
        return 1 if signed.is_positive else -1 if signed.is_negative else 0

    def has_no_atom(self, gap: sp.Expr) -> bool:
        """Whether P(gap = 0) = 0. At an edge that moves with a part, the derivation assumes so anyway."""
        if self.on_data:
            return False
        if graph.scope(gap) is None and any(graph.parts_in(t) and graph.scope(t) == () for t in terms(gap)):
            return True
        gap = unmarked(gap if graph.has_observation(gap) else graph.swap(gap))
        own = sp.Add(*(term for term in terms(gap) if graph.has_observation(term)))
        if self.law is None or graph.has_copy(own) or not self._is_continuous(own):
            return False
        self.untied[-own if own.could_extract_minus_sign() else own] = None
        return True

    def _is_continuous(self, quantity: sp.Expr) -> bool:
        """Whether it moves steadily with one continuous draw while the other draws stay fixed."""
        assert self.law is not None
        quantity = self.law.written_out(quantity)
        while isinstance(core := quantity.as_coeff_Mul()[1], sp.exp | sp.log | op.Expit):
            quantity = core.args[0]
        if any(part.node.scope != () for part in graph.parts_in(quantity)):
            return False
        needed = self.law.marginal(graph.leaves(quantity))
        parents = {leaf for line in needed.lines for argument in line.arguments for leaf in graph.leaves(argument)}
        rough = {
            leaf
            for item in graph.operators_in(quantity, (*op.JUMPS, *op.KINKS, op.Equal))
            for leaf in graph.leaves(item)
        }
        counts = {line.variable: sp.Dummy(nonnegative=True) for line in needed.discrete}
        for line in needed.continuous:
            slope = quantity.diff(line.variable)
            steady = self.sign(slope) or slope.xreplace(counts).is_nonzero
            if line.variable not in parents | rough and line.variable not in graph.leaves(slope) and steady:
                return True
        return False

    @cached_property
    def innovations(self) -> dict[sp.Expr, Draw]:
        """For a draw whose mean or sd varies with earlier lines, the standardised draw, which does not."""
        found = {}
        for line in self.draws:
            if line.unspecified and graph.scope(*line.arguments) is None:
                scale = line.spread if line.spread is not None and graph.is_random(line.spread) else 1
                found[Residual((line.variable - line.centre) / scale)] = line
        return found

    def sources(self, *exprs: sp.Expr) -> frozenset[sp.Symbol]:
        """The independent draws, of the observation and of its copy, that the expressions vary with."""
        assert self.law is not None
        found: set[sp.Symbol] = set()
        for expr in exprs:
            node = getattr(expr, "node", None)
            if expr in self.innovations:
                found.add(self.innovations[expr].variable)
            elif isinstance(expr, graph.Copy):
                found.update(map(graph.Copy, self.sources(expr.original)))
            elif isinstance(expr, graph.Variable):
                marginal = self.law.marginal([expr])
                found.update(line.variable for line in (*marginal.continuous, *marginal.discrete))
            elif isinstance(node, graph.Projection):
                found.update(source for source in self.sources(node.body) if not isinstance(source, graph.Copy))
            else:
                found |= self.sources(*(expr.args if node is None else node.scope))
        return frozenset(found)

    def independent_groups(self, items: Iterable[sp.Expr], of_copy: bool = False) -> list[list[sp.Expr]]:
        """The items in groups that are independent of one another: given the observation, if `of_copy`."""
        if not self.draws:
            return [list(items)]
        groups: list[tuple[set[sp.Symbol], list[sp.Expr]]] = []
        for item in items:
            own = {source for source in self.sources(item) if isinstance(source, graph.Copy) or not of_copy}
            joined = [group for group in groups if group[0] & own]
            groups = [group for group in groups if not group[0] & own]
            groups.append((own.union(*(g[0] for g in joined)), [*(i for g in joined for i in g[1]), item]))
        return [members for _, members in groups]

    def mirrors(self, expr: sp.Expr) -> list[sp.Symbol]:
        """The symmetric draws that can be reflected in expr without changing its distribution."""
        leaves = [leaf for leaf in graph.leaves(expr) if graph.is_random(leaf)]
        found = []
        for line in self.draws:
            if line.symmetric and graph.scope(*line.arguments) == ():
                for variable in (line.variable, graph.Copy(line.variable)):
                    if variable in leaves and variable not in self.sources(*(x for x in leaves if x != variable)):
                        found.append(variable)
        return found


def _between_levels(flat: sp.Expr) -> sp.Expr | None:
    """Quantiles of one quantity are ordered as their levels are."""
    signed = {term.as_coeff_Mul()[0]: getattr(next(iter(powers(term)), None), "node", None) for term in terms(flat)}
    high, low = signed.get(sp.S.One), signed.get(sp.S.NegativeOne)
    if not (isinstance(high, graph.Quantile) and isinstance(low, graph.Quantile)):
        return None
    same = (high.body, high.given, high.by) == (low.body, low.given, low.by)
    return high.level - low.level if same and flat == high.outputs[0] - low.outputs[0] else None


def known_positive(outputs: Sequence[sp.Expr], required: Iterable[sp.Expr]) -> tuple[sp.Expr, ...]:
    """What must be above 0 for the functional to be defined: `required`, each level, and each sd that divides."""
    found = list(required)
    for node in graph.nodes(*outputs):
        if isinstance(node, graph.Quantile):
            found += [node.level, 1 - node.level]
    for expr in graph.all_solved(*outputs):
        for power in graph.operators_in(expr, (sp.Pow,)):
            node = getattr(power.base, "node", None)
            if (
                isinstance(node, graph.Expectation)
                and node.body.is_Pow
                and node.body.exp == 2
                and power.exp.is_negative
            ):
                found.append(sp.sqrt(power.base))
    return tuple(dict.fromkeys(item for item in found if not item.is_number))
