"""Change to the variables that a paper uses: centred or standardised ones, residuals, and a law's own errors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp

from theorycheck.language import functionals, graph, spelling
from theorycheck.language import operators as op
from theorycheck.language.functionals import Within
from theorycheck.language.graph import Key
from theorycheck.simplification import sums
from theorycheck.simplification.facts import Facts
from theorycheck.simplification.marks import Centred, Sd, Standardised
from theorycheck.simplification.means import Change, Means
from theorycheck.simplification.sums import ONE, ZERO, collected, compact, powers, terms


def _centred_means(outputs: Sequence[sp.Expr]) -> set[sp.Expr]:
    """The means θ = E[g] for which the functional uses g − θ."""
    found = set()
    for total in (item for expr in graph.all_solved(*outputs) for item in graph.operators_in(expr, (sp.Add,))):
        for part in graph.parts_in(total):
            k = total.coeff(part) if isinstance(part.node, graph.Expectation) else ZERO
            if k.is_Rational and k != 0 and set(terms(k * (part - part.node.body))) <= set(terms(total)):
                found.add(part)
    return found


def _overall_mean(node: Any, outputs: Sequence[sp.Expr]) -> sp.Expr | None:
    """E[X], if the node is E[X | Z] and the functional uses their difference."""
    if not isinstance(node, graph.Expectation) or not node.by or node.given != 1 or not node.body.is_Symbol:
        return None
    overall = functionals.expectation(node.body)
    return overall if any(expr.has(node.outputs[0] - overall) for expr in graph.all_expressions(*outputs)) else None


def _scales(outputs: Sequence[sp.Expr], facts: Facts) -> set[sp.Expr]:
    """The variances whose root the functional takes, or whose square it divides by: those that standardise."""
    found = (item for expr in graph.all_solved(*outputs) for item in graph.operators_in(expr, (sp.Pow,)))
    # The sd of one class may be 0 in a regular functional, unless it is a divisor.
    usable = (item for item in found if sp.sqrt(item.base) in facts.positive or graph.scope(item.base) == ())
    return {p.base for p in usable if spelling.is_variance(p.base) and (not p.exp.is_Integer or p.exp < -1)}


class Variables(Means):
    """`kept` are sums that count as one atom, each with that atom. `_values` has the flat form of each part."""

    def __init__(self, outputs: Sequence[sp.Expr], facts: Facts) -> None:
        super().__init__(facts)
        self.outputs, self._scales, self._centred = outputs, _scales(outputs, facts), _centred_means(outputs)
        self.kept: list[tuple[sp.Expr, sp.Expr]] = []
        self._values: dict[sp.Expr, sp.Expr] = {}

    def _centre_about(self, node: Any) -> None:
        if node.outputs[0] in self._centred:
            self._centre_mean(node)
        elif (overall := _overall_mean(node, self.outputs)) is not None and not self.facts.draws:
            self.centre(self._values[node.outputs[0]], self.expand(overall), None, False, ONE, ())

    def sd(self, variance: sp.Expr) -> sp.Expr:
        """The root of a variance that stays a part. Every power of the variance is then written with it."""
        self.atoms.add(root := Sd(sp.sqrt(variance)))
        self._values[variance] = root**2
        return root

    def centre(
        self, old: sp.Expr, mean: sp.Expr, variance: sp.Expr | None, scaled: bool, given: sp.Expr, by: Key
    ) -> sp.Expr:
        """Change from g to g − μ, or to (g − μ)/σ. Returns g − μ in the new variable."""
        if variance is None:
            sd = self.sd(graph.Expectation((old - compact(mean)) ** 2, given, by).outputs[0])
            variance = sd**2
        else:
            sd = self.power(variance, sp.S.Half) if scaled else ONE
        new = old if mean == 0 else Centred(old - compact(mean))
        if scaled and sd != 1:
            new, variance = Standardised((old - compact(mean)) / sd), ONE
        self.atoms.add(new)
        for body, value in ((new, ZERO), (new**2, variance)):
            self.known[graph.Expectation(body, given, by).outputs[0]] = value
        deviation = self.times(sd if scaled else ONE, new)
        self.changes.append(Change(old, new, mean + deviation, given, by))
        return deviation

    def _centre_mean(self, node: graph.Expectation) -> None:
        part, given, by = node.outputs[0], self.expand(node.given), node.by
        flat, mean = self.expand(node.body), self._values[part]
        random = {m: c for m, c in collected(flat).items() if m != 1}
        scaled = functionals.covariance(node.body, node.body, Within(node.given, node.by)) in self._scales
        if graph.has_copy(flat, given) or not random or (mean.is_number and mean != 0):
            return
        if len(random) == 1 and (atom := next(iter(random))) in powers(atom):
            # A law may have written the variable in terms of its own draws.
            by_law = self.facts.draws and atom.is_Symbol and mean != graph.Expectation(atom, given, by).outputs[0]
            if not by_law and (atom, given, by) not in [
                (change.old, change.given, change.by) for change in self.changes
            ]:
                mean = self.mean(atom, given, by)
                self.centre(atom, mean, self._known_variance(atom, mean, given, by), scaled, given, by)
        elif isinstance(getattr(mean, "node", None), graph.Expectation) and mean.node.body not in random:
            self.kept.append((node.body - part, self.centre(mean.node.body, mean, None, scaled, given, by)))

    def _known_variance(self, atom: sp.Expr, mean: sp.Expr, given: sp.Expr, by: Key) -> sp.Expr | None:
        """That of an indicator, or one that the law states."""
        square = self.tried(self.times(atom, atom), given, by)
        known = square is not None and (isinstance(atom, op.Condition) or not graph.parts_in(square))
        return square - self.times(mean, mean) if known else None

    def _learn_law(self) -> None:
        """A law's equations and its standardised draws become changes of variable."""
        law = self.facts.law
        if law is None or not self.facts.structural:
            return
        innovations = {line: atom for atom, line in self.facts.innovations.items()}
        for line in reversed(law.lines):
            if line in innovations:
                atom, scale = innovations[line], (line.variable - line.centre) / innovations[line].body
                self.atoms.add(atom)
                self.changes.append(Change(line.variable, atom, self.expand(line.centre + scale * atom)))
            elif line not in self.facts.draws and any(
                line.arguments[0].diff(draw.variable, 2) == 0 != line.arguments[0].diff(draw.variable)
                for draw in law.continuous
            ):
                self.changes.append(Change(line.variable, ZERO, self.expand(line.arguments[0])))
        for line in law.continuous:
            if line in innovations:
                spread = None if line.spread is None else ONE if graph.is_random(line.spread) else line.spread
                self.centre(innovations[line], ZERO, spread and self.expand(spread**2), False, ONE, ())
            elif graph.scope(*line.arguments) == ():
                mean = self.unknown(line.variable) if line.centre is None else self.expand(line.centre)
                self.centres[line.variable] = mean
                self.centre(
                    line.variable, mean, line.spread and self.expand(line.spread**2), bool(self._scales), ONE, ()
                )
        self.own.update(self.seen)

    def _scale_residual(self, node: graph.Root, given: sp.Expr, by: Key) -> None:
        """Change to U = (X − θ)/s, if the equation holds that with an estimated scale s."""
        for item in graph.operators_in(node.solved[0], (sp.Mul,)):
            linear = sp.Mul(*(f for f in item.args if not graph.is_random(f) or f.is_Add))
            flat = self.expand(linear) if node.outputs[0] in graph.leaves(linear) else ZERO
            random = {m: c for m, c in collected(flat).items() if m != 1}
            if len(random) == 1 and isinstance(old := next(iter(random)), graph.Variable) and not random[old].is_Add:
                slope = random[old]
                if graph.parts_in(slope) and all(
                    exponent < 0 for a, exponent in powers(slope).items() if graph.parts_in(a)
                ):
                    centre = sums.divided(slope * old - flat, slope)
                    self.atoms.add(new := Standardised(slope * (old - compact(centre))))
                    self.changes = [change for change in self.changes if (change.old, change.given) != (old, given)]
                    self.changes.append(Change(old, new, centre + sums.divided(new, slope), given, by))
                    self.expanded = {
                        key: flat for key, flat in self.expanded.items() if node.outputs[0] not in graph.leaves(key)
                    }
                    return
