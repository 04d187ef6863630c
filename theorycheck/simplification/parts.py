"""What each part of a functional equals in normal form, and what its defining equation says about other means."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import singledispatchmethod

import sympy as sp

from theorycheck.language import graph, spelling
from theorycheck.language import operators as op
from theorycheck.language.graph import Key
from theorycheck.simplification import sums
from theorycheck.simplification.arrays import Call
from theorycheck.simplification.facts import Facts
from theorycheck.simplification.marks import AsWritten, Coefficient, Level, Mark, Named, Not
from theorycheck.simplification.sums import ONE, ZERO, collected, compact, factors, powers, size, terms
from theorycheck.simplification.variables import Variables

# A coefficient with more terms than this keeps a name, so that formulas stay as small as the graph.
_MOST_TERMS = 8


def _multiple_in(total: sp.Expr, inner: sp.Expr) -> sp.Expr:
    """The number k for which a sum holds all the terms of k·inner, or 0."""
    number, symbols = next(term for term in terms(inner) if not term.is_number).as_coeff_Mul()
    k = total.as_coefficients_dict().get(symbols, ZERO) / number
    return k if k != 0 and set(terms(k * inner)) <= set(terms(total)) else ZERO


class Algebra(Variables):
    """The normal form for one functional. `kept` are sums, such as Dᵀβ, that count as one atom."""

    def __init__(
        self,
        outputs: Sequence[sp.Expr],
        facts: Facts,
        kept: Sequence[tuple[sp.Expr, sp.Expr]] = (),
        left_alone: Collection[graph.Node] = (),
        as_written: bool = False,
    ) -> None:
        super().__init__(outputs, facts)
        self.kept, self.levels = [pair for pair in kept if pair[0].is_Add], list[sp.Expr]()
        self.atoms.update(atom for _, atom in kept)
        self.expanded.update(pair for pair in kept if not pair[0].is_Add)
        self.given_kept = kept
        self.parts = {part for node in graph.nodes(*outputs) for part in node.outputs}
        self._left_alone, self.keeps_bodies = left_alone, as_written
        self._learn_law()
        for node in graph.nodes(*outputs):
            if (given := getattr(node, "given", ONE)) != 1 and not graph.parts_in(given):
                self._add_populations(self.expand(given))
        # The means of single variables come first, so that E[X − Y] does not take the place of one of them.
        for node in sorted(
            graph.nodes(*outputs), key=lambda n: bool(n.inputs) or not getattr(n, "body", ONE).is_Symbol
        ):
            if (given := getattr(node, "given", ONE)) != 1:
                self._add_populations(self.expand(given))
            self._values.update(zip(node.outputs, self.learn(node)))
            for part in node.outputs:
                self.expanded.pop(part, None)
            self._centre_about(node)
            self.own.update(self.seen)

    def _add_populations(self, given: sp.Expr) -> None:
        first, second = graph.independent_factor(given, graph.has_copy)
        for group in (first, graph.swap(second)):
            if group != 1 and not graph.has_copy(group) and not group.is_Add and group not in self.populations:
                self.populations.append(group)
                self.mean(group)
                self.own.update(self.seen)

    def part(self, part: graph.Part) -> sp.Expr:
        node = part.node
        if part in self._values:
            return self._values[part]
        if part in self.known or part in self.seen:
            return self.unknown(node.body, node.given, node.by)
        if isinstance(node, graph.Expectation):
            seen, given = dict(self.seen), self.expand(node.given)
            found = self.mean(self.expand(node.body), given, node.by)
            if self.keeps_bodies and len(self.new_in(found)) > 1 and not node.body.has(op.Dirac):
                self.seen = seen
                return self.unknown(self.as_written(node.body), given, node.by)
            return found
        if isinstance(node, graph.Projection):
            return self.projection(self.expand(node.body))
        if not isinstance(node, graph.Map):
            return part
        flat = self.expand(node.body)
        if len(terms(flat)) <= _MOST_TERMS:
            return flat
        self.atoms.add(named := Coefficient(compact(flat)))
        return named

    def whole(self, total: sp.Expr) -> sp.Expr | None:
        for inner, atom in self.kept:
            if k := _multiple_in(total, inner):
                return self.times(k, atom) + self.expand(total - k * inner)
        return None

    def as_written(self, expr: sp.Expr) -> sp.Expr:
        """expr with only its parts, and the sums that are kept whole, replaced."""
        if isinstance(expr, graph.Part | graph.Copy) or isinstance(self.expanded.get(expr), Named):
            return compact(self.expand(expr))
        for inner, atom in self.kept if expr.is_Add else ():
            if k := _multiple_in(expr, inner):
                return k * atom + self.as_written(expr - k * inner)
        return expr.func(*map(self.as_written, expr.args)) if expr.args and not isinstance(expr, Mark | Call) else expr

    def relate(self, flat: sp.Expr, value: sp.Expr, given: sp.Expr = ONE, by: Key = ()) -> None:
        """Record that E[flat | given] = value, by solving for the longest expectation that is new in it."""
        seen, found = dict(self.seen), self.mean(flat, given, by) - value
        self.seen = seen
        for part in sorted(self.new_in(found), key=lambda item: (-size(item.node.body), item.name)):
            slope = collected(found, lambda factor, p=part: p in graph.leaves(factor))  # type: ignore[misc]
            safe = all(
                e < 0 or self._is_mass(a) or self.facts.sign(a) for a, e in powers(slope.get(part, ZERO)).items()
            )
            if slope.keys() - {ONE} == {part} and (self._is_mass(slope[part]) or (safe and not slope[part].is_Add)):
                self.known[part] = sums.cancelled(self.times(-slope.get(ONE, ZERO), self.power(slope[part], -ONE)))
                return

    def _is_mass(self, flat: sp.Expr) -> bool:
        """Whether flat is a product of the probabilities of conditions that the functional is given, so not 0."""
        masses = [self.mean(group) for group in self.populations]
        return any(sums.primitive(flat)[1] == sums.primitive(mass)[1] != 1 or flat == mass for mass in masses) and all(
            base in masses for base in powers(sums.primitive(flat)[0])
        )

    @singledispatchmethod
    def learn(self, node: graph.Node) -> Sequence[sp.Expr]:
        """The flat form of each output of one of the functional's own nodes."""
        return [self.part(part) for part in node.outputs]

    @learn.register
    def _expectation(self, node: graph.Expectation) -> Sequence[sp.Expr]:
        flat, given, by = self.expand(node.body), self.expand(node.given), node.by
        if (
            self.keeps_bodies
            and self.centred(flat, given).is_Add
            and spelling.recognise(node)[0] == "mean"
            and not graph.has_copy(flat, given)
        ):
            self.atoms.add(flat := AsWritten(self.as_written(node.body)))
            self.expanded[node.body] = flat
            self.kept += [(node.body, flat)] if node.body.is_Add else []
        seen, value = dict(self.seen), self.mean(flat, given, by)
        new = self.new_in(value)
        single = (
            len(new) == 1 and not graph.has_copy(flat, given) and not (op.is_condition(node.body) and value != new[0])
        )
        if not new or single:
            return [value]
        # Several unknown means would say less than the one that the user wrote.
        self.seen = seen
        kind, arguments = spelling.recognise(node)
        kept = self.unknown(self.tidy(flat), given, by)
        if kind in ("var", "cov") and not self.facts.draws:
            kept = node.outputs[0]
            self.seen[kept] = None
        self.own.add(kept)
        value = self.sd(kept) ** 2 if kind == "var" and kept == node.outputs[0] else kept
        self.relate(flat, value, given, by)
        if graph.has_copy(flat) and not by:
            self.relate(self.expand(graph.swap(flat)), value, self.expand(graph.swap(given)))
        return [value]

    @learn.register
    def _quantile(self, node: graph.Quantile) -> Sequence[sp.Expr]:
        given, by, level = self.expand(node.given), node.by, self.expand(node.level)
        if graph.parts_in(level) and not level.is_Atom:
            self.atoms.add(level := Level(compact(level)))
            self.levels.append(level)
        body = self.expand(node.body)
        quantity, place, slope = self._sides(body) if not graph.has_copy(body) else (self.tidy(body), ZERO, ONE)
        sign = self.facts.sign(slope)
        if graph.scope(place, slope) not in ((), by) or (sign == -1 and self.facts.on_data):
            quantity, place, slope, sign = self.tidy(body), ZERO, ONE, 1
        # The p-quantile of k·(g − c) is k·(Q(p) − c), with 1 − p for p if k < 0.
        inner = self._symmetric_quantile(graph.Quantile(quantity, level if sign == 1 else 1 - level, given, by))
        value = self.times(slope, inner - self.expand(place))
        for condition in factors(given) if not self.facts.on_data else ():
            # A quantile of g among those with g ≤ c lies below c.
            step = condition.args[0] if isinstance(condition, Not) else condition
            if (
                isinstance(step, op.Step)
                and step.args[0] == quantity
                and (gap := self.expand(step.args[1]) - inner).is_Add
            ):
                factor, rest = sums.primitive(gap)
                if turn := self.facts.sign(factor):
                    self.facts.ordered[rest] = turn if step == condition else -turn
        if not self.facts.on_data:
            self.relate(self.expand(op.Step(body, value)), level, given, by)
            if graph.has_copy(body) and not by:
                self.relate(self.expand(op.Step(graph.swap(body), value)), level, self.expand(graph.swap(given)))
        return [value]

    def _symmetric_quantile(self, node: graph.Quantile) -> sp.Expr:
        """If g is symmetric about c, its median is c and Q(p) = 2c − Q(1 − p)."""
        part, side = node.outputs[0], self.facts.sign(node.level - sp.S.Half)
        self._values[part] = part
        if self.facts.draws and (side == -1 or node.level == sp.S.Half):
            flat = self.rebased(self.expand(node.body))
            free = [x for x in self.facts.mirrors(flat) if x not in self.facts.sources(node.given, *node.by)]
            twice = self.rebased(flat + self.mirrored(flat, free))
            if not graph.is_random(twice):
                return twice / 2 if side == 0 else twice - self._symmetric_quantile(replace(node, level=1 - node.level))
        return part

    @learn.register
    def _root(self, node: graph.Root) -> Sequence[sp.Expr]:
        given, by = self.expand(node.given), node.by
        is_kept = node in self._left_alone or (isinstance(node, graph.Optimum) and node.inner)
        values = node.outputs if is_kept else self._evident_root(node, given, by)
        if values is None:
            values = node.rewritten(
                lambda e: e.xreplace({p: compact(self.expand(p)) for p in graph.parts_in(e)})
            ).outputs
            self._values.update(zip(values, values))
        self._values.update(zip(node.outputs, values))
        if node.size == 1 and not graph.has_copy(*node.equations):
            self._scale_residual(node, given, by)
        if not (self.facts.on_data and graph.operators_in(sp.Tuple(*node.equations), op.JUMPS)):
            for equation in node.solved:
                self.relate(self.expand(equation), ZERO, given, by)
        return values

    def _evident_root(self, node: graph.Root, given: sp.Expr, by: Key) -> Sequence[sp.Expr] | None:
        """Under a law, values that clear the residual of regressors and centre, if they solve the equations."""
        if not self.facts.draws:
            return None
        for total in graph.operators_in(sp.Tuple(*node.equations), (sp.Add,)):
            slopes = [total.diff(unknown) for unknown in node.unknowns]
            if 0 in slopes or any(graph.leaves(slope) & set(node.unknowns) for slope in slopes):
                continue
            conditions = collected(self.rebased(self.expand(total))).values()
            linear = [c for c in conditions if graph.leaves(c) & set(node.unknowns)]
            hidden = {
                atom: sp.Dummy() for c in linear for t in terms(c) for atom in powers(t) if atom not in node.unknowns
            }
            solutions = list(sp.linsolve([c.xreplace(hidden) for c in linear], *node.unknowns)) if linear else []
            if solutions and not graph.leaves(solutions[0]) & set(node.unknowns):
                back = {dummy: atom for atom, dummy in hidden.items()}
                values = [self.expand(value.xreplace(back)) for value in solutions[0]]
                at = dict(zip(node.unknowns, values))
                if all(self.tried(self.expand(psi.xreplace(at)), given, by) == 0 for psi in node.equations):
                    return values
        return None
