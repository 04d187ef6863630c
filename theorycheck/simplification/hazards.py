"""Functionals of censored times, in the notation of counting processes (Andersen and others 1993, chapter IV).

With R the share at risk and M = N − ∫Y dΛ a row's martingale, a change of the law moves Λ by ∫ dM/R. So where the
functional moves by ∫ g dΛ̇,

    IF = ∫ g/R dM   and   V = ∫ g²·(1 − ΔΛ)/R dΛ.

It is ∫ w dΛ that has g = w, and −Σ w·log(1 − dΛ) that has g = w/(1 − ΔΛ). A weight S(u−) adds its own change.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from theorycheck.language import functionals, graph, processes
from theorycheck.language import operators as op
from theorycheck.language.functionals import Within
from theorycheck.language.graph import ONE, swap
from theorycheck.simplification.forms import MOST_ENTRIES, Cell, Forms, cells_of
from theorycheck.simplification.marks import Essential, Written, text
from theorycheck.symbolic.budget import Beyond
from theorycheck.symbolic.derivatives import linearise

U, V = text("u", "u"), text("v", "v")


def shown(expr: sp.Expr, time: sp.Expr | None = None, letter: sp.Expr = U) -> sp.Expr:
    """expr as it is printed, with a letter for the time under an integral."""
    plain = expr.replace(lambda item: isinstance(item, Written), lambda item: item.args[1])
    return plain if time is None else plain.xreplace({time: letter})


def first_time(time: sp.Expr) -> sp.Expr:
    """A time begins at 0, but its logarithm does not."""
    return sp.S.Zero if isinstance(time, graph.Variable) else text("−∞", r"-\infty")


def risk_set(part: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """(T, w), if the part is E′[w′·1{T′ ≥ T}]."""
    node = getattr(part, "node", None)
    if not isinstance(node, graph.Projection):
        return None
    weight, step = graph.independent_factor(node.body, graph.has_observation)
    for time in (step.args[0], -step.args[1]) if isinstance(step, op.Step) else ():
        if not graph.has_copy(time) and step in (op.Step(time, swap(time)), op.Step(-swap(time), -time)):
            return time, swap(weight)
    return None


@dataclass(frozen=True)
class Hazard:
    """That of one kind of event, among the rows with a condition. `mark` tells it from others in print."""

    time: sp.Expr
    event: sp.Expr
    given: sp.Expr
    mark: str
    has_ties: bool
    # Whether every hazard in the formulas has this risk set, which then needs no mark.
    shares_risk: bool = False

    @cached_property
    def within(self) -> Within:
        return Within(self.given)

    @cached_property
    def step(self) -> sp.Expr:
        """The event's indicator over the share at risk."""
        return self.event / functionals.cdf(-self.time, -self.time, self.within)

    def name(self, letter: str, latex: str, *arguments: sp.Expr, ending: str = "") -> sp.Expr:
        mark = "" if letter == "R" and self.shares_risk else self.mark
        low = mark.translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"))
        scripted = f"{latex}_{{{{{mark}}}}}" if mark else latex
        return text(f"{letter}{low}({{0}}{ending})", f"{scripted}({{0}}{ending.replace('−', '-')})", *arguments)

    @cached_property
    def at_risk(self) -> sp.Expr:
        body = functionals.projection(swap(self.given) * op.Step(-swap(self.time), -self.time))
        return Written(body, self.name("R", "R", self.time))

    @cached_property
    def untied(self) -> sp.Expr:
        """1 − ΔΛ at the row's own time."""
        jump = functionals.over_copy(swap(self.step) * op.Equal(swap(self.time), self.time), self.within)
        return 1 - Written(jump, self.name("ΔΛ", r"\Delta\Lambda", self.time)) if self.has_ties else ONE

    def survival(self, at: sp.Expr | None = None) -> sp.Expr:
        body = processes.product_integral(self.step, self.time, at, self.within)
        return Written(body, self.name("S", "S", self.time, ending="−") if at is None else self.name("S", "S", at))

    def _integral(
        self, body: sp.Expr, integrand: sp.Expr, measure: sp.Expr, low: Any = None, letter: sp.Expr = U
    ) -> sp.Expr:
        """Bounds on the time become the upper limit, and constants go in front."""
        gates = [f for f in sp.Mul.make_args(integrand) if isinstance(f, op.Step) and f.args[0] == self.time]
        ends = [gate.args[1] for gate in gates]
        top = text("∞", r"\infty") if not ends else ends[0] if len(ends) == 1 else op.Smaller(*ends[:2])
        rest = integrand / sp.Mul(*gates[:2])
        rest = shown(rest, self.time, letter)
        return Written(body, text("∫", "∫", first_time(self.time) if low is None else low, top, rest, measure))

    def over_hazard(self, integrand: sp.Expr) -> sp.Expr:
        fixed, own = graph.independent_factor(integrand, graph.is_random)
        body = functionals.expectation(own * self.step, self.within)
        return fixed * self._integral(body, own, self.name("dΛ", r"d\Lambda", U))

    def over_martingale(self, integrand: sp.Expr) -> sp.Expr:
        fixed, own = graph.independent_factor(integrand, graph.is_random)
        past = functionals.over_copy(swap(own * self.step) * op.Step(swap(self.time), self.time), self.within)
        return fixed * self._integral(self.given * (self.event * own - past), own, self.name("dM", "dM", U))

    def after(self, integrand: sp.Expr) -> sp.Expr:
        """∫ integrand dΛ over the times after the row's own."""
        later = swap(integrand * self.step) * (1 - op.Step(swap(self.time), self.time))
        measure = self.name("dΛ", r"d\Lambda", V)
        low = text("{0}+", "{0}+", self.time) if self.has_ties else self.time
        return self._integral(functionals.over_copy(later, self.within), integrand, measure, low, V)

    def glossary(self, is_weighted: bool) -> list[sp.Expr]:
        p, latex = ("P*", r"\mathrm{{P}}^{{*}}") if is_weighted else ("P", r"\mathrm{{P}}")
        at_risk, hazard = self.name("R", "R", U), self.name("dΛ", r"d\Lambda", U)
        rows, events = text("event", "event", self.given * op.Step(U, self.time)), self.given * self.event
        jumps = text("event", "event", events * op.Step(self.time, U))
        found = [
            text("{0} = " + p + "({1})", "{0} = " + latex + "({1})", at_risk, rows),
            text("{0} = d" + p + "({1})/{2}", "{0} = d" + latex + "({1})/{2}", hazard, jumps, at_risk),
            text(
                "{0} = ∏_(v ≤ u) (1 − {1})",
                r"{0} = \prod_{{v \le u}} (1 - {1})",
                self.name("S", "S", U),
                self.name("dΛ", r"d\Lambda", V),
            ),
            text(
                "{0} = d{1} − {2} {3}",
                r"{0} = d{1} - {2}\,{3}",
                self.name("dM", "dM", U),
                *(text("1{{{0}}}", r"\mathbf{{1}}\{{{0}\}}", text("point", "point", event)) for event in (jumps, rows)),
                hazard,
            ),
        ]
        jump, whole = self.name("ΔΛ", r"\Delta\Lambda", U), self.name("Λ", r"\Lambda", U)
        before = self.name("Λ", r"\Lambda", U, ending="−")
        return found + [text("{0} = {1} − {2}", "{0} = {1} - {2}", jump, whole, before)] * self.has_ties


@dataclass(frozen=True)
class _Term:
    """E[w(T)·event/R], perhaps as a logarithm of a product, and perhaps with S(T−) of the `overall` hazard."""

    hazard: Hazard
    weight: sp.Expr
    is_product: bool
    overall: Hazard | None


class _Reader:
    def __init__(self, has_ties: Any) -> None:
        self.has_ties, self.hazards, self.marks = has_ties, dict[Any, Hazard](), dict[Any, str]()

    def hazard(self, time: sp.Expr, event: sp.Expr, given: sp.Expr) -> Hazard:
        key, shared = (time, event, given), len({(own[0], own[2]) for own in self.marks}) == 1
        return self.hazards.setdefault(key, Hazard(*key, self.marks.get(key, ""), self.has_ties(time), shared))

    def term(self, body: sp.Expr, given: sp.Expr) -> _Term:
        factors = sp.Mul.make_args(body)
        risks = [risk_set(f.base) for f in factors if f.is_Pow and f.exp == -1 and risk_set(f.base)]
        if len(risks) != 1 or risks[0] is None or risks[0][1] != given:
            raise Beyond
        time = risks[0][0]
        own = graph.leaves(time)
        event = sp.Mul(*(f for f in factors if op.is_condition(f) and graph.is_random(f) and not graph.leaves(f) & own))
        hazard = self.hazard(time, event, given)
        weight, overall = body / hazard.step, None
        logged = op.LogRatio(1 - replace(hazard, has_ties=True).untied).replace(Written, lambda own, _: own)
        if is_product := logged in factors:
            weight /= logged
        for factor in (f for f in factors if isinstance(f, sp.exp) and graph.parts_in(f) and graph.is_random(f)):
            (part,) = (p for p in graph.parts_in(factor) if p.node.scope is None)
            inner = graph.independent_factor(part.node.body, graph.has_observation)[0]
            overall = self.term(
                swap(inner) / given * (factor.args[0] / -part * functionals.expectation(given)), given
            ).hazard
            weight /= overall.survival().body
        # The weight is printed with a letter for the time, so it may depend on the row in no other way.
        if graph.is_random(weight.xreplace({time: sp.Dummy()})) or (is_product and overall):
            raise Beyond
        return _Term(hazard, weight, is_product, overall)

    def coefficients(self, term: _Term) -> list[tuple[Hazard, sp.Expr]]:
        """g for each hazard that the term depends on."""
        hazard, w, overall = term.hazard, term.weight, term.overall
        if overall is None:
            return [(hazard, w / hazard.untied if term.is_product else w)]
        before, later = overall.survival(), hazard.after(w * overall.survival())
        gates = [f for f in sp.Mul.make_args(w) if isinstance(f, op.Step) and f.args[0] == hazard.time]
        if overall != hazard or len(gates) != 1 or not isinstance(hazard.time, graph.Variable):
            return [(hazard, w * before), (overall, -later * sp.Mul(*gates) / overall.untied)]
        # By parts, w(u)·S(u) − ∫ w dF over (u, t] is w(t)·S(t) − ∫ S·w′ dv.
        a, end = w / gates[0], gates[0].args[1]
        last, slope = a.xreplace({hazard.time: end}) * hazard.survival(end), a.diff(hazard.time)
        sign = -1 if slope.could_extract_minus_sign() else 1
        area = shown(sign * slope, hazard.time, V) * hazard.name("S", "S", V)
        inside = Written(
            sign * (last - a * before * hazard.untied + later), text("∫", "∫", hazard.time, end, area, text("dv", "dv"))
        )
        return [(hazard, gates[0] * (last - (sign * inside if slope != 0 else 0)) / hazard.untied)]

    def written(self, expr: sp.Expr) -> sp.Expr:
        """With S(t), Λ(t) and integrals in place of the expectations that stand for them."""
        found = {}
        for part in (p for p in graph.parts_in(expr) if isinstance(p.node, graph.Expectation | graph.Map)):
            node = part.node
            if isinstance(node, graph.Map):
                found[part] = self.written(node.body)
            elif diracs := graph.operators_in(node.body, (op.Dirac,)):
                # Only a constant times the density of dF = S(u−) dΛ is written as −S′.
                term = self.term(node.body / diracs[0], node.given)
                if term.overall != term.hazard or graph.is_random(term.weight):
                    raise Beyond
                slope = text("(−{0})", "(-{0})", term.hazard.name("S′", "S'", diracs[0].args[1]))
                found[part] = term.weight * Written(part / term.weight, slope)
            elif graph.has_pairs(part):
                term = self.term(node.body, node.given)
                hazard, w = term.hazard, term.weight
                end = w.args[1] if isinstance(w, op.Step) and w.args[0] == hazard.time and not term.overall else None
                if term.is_product and end is not None:
                    found[part] = -sp.log(hazard.survival(end))
                elif term.is_product:
                    raise Beyond
                elif end is not None:
                    found[part] = Written(part, hazard.name("Λ", r"\Lambda", end))
                else:
                    found[part] = hazard.over_hazard(w * (term.overall.survival() if term.overall else 1))
        return expr.xreplace(found)

    def changes(self, output: sp.Expr) -> dict[Hazard, sp.Expr]:
        total: dict[Hazard, sp.Expr] = {}
        steps = linearise(output).steps
        masses = {functionals.expectation(getattr(step.node, "given", ONE)) for step in steps}
        # A group's share cancels from its hazard, but not from a horizon or a level.
        roots = (step.node.solved[0] for step in steps if isinstance(step.node, graph.Root))
        levels = [term for psi in roots for term in sp.Add.make_args(psi) if not graph.is_random(term)]
        horizons = graph.operators_in(sp.Tuple(*graph.all_expressions(output)), (op.Step,))
        if masses & set(graph.parts_in(*levels, *horizons)):
            raise Beyond
        for step in steps:
            node = step.node
            if isinstance(node, graph.Projection | graph.Map) or node.outputs[0] in masses - set(
                graph.parts_in(output)
            ):
                continue
            if not isinstance(node, graph.Expectation | graph.Root) or node.size > 1 or node.by:
                raise Beyond
            body = sp.Add(*filter(graph.is_random, sp.Add.make_args(step.equations[0])))
            for hazard, g in self.coefficients(self.term(body, node.given)):
                total[hazard] = sp.factor_terms(total.get(hazard, 0) + self.written(step.multipliers[0]) * g)
        return total


def _covariance(first: dict[Hazard, sp.Expr], second: dict[Hazard, sp.Expr]) -> sp.Expr | None:
    """None unless the martingales are those of separate groups, and so uncorrelated."""
    hazards = list(dict.fromkeys([*first, *second]))
    for i, a in enumerate(hazards):
        for b in hazards[:i]:
            tests = [g if isinstance(g, op.Equal) else None for g in (a.given, b.given)]
            differ = (
                all(tests) and a.given.args[0] == b.given.args[0] and (a.given.args[1] - b.given.args[1]).is_nonzero
            )
            if not (differ or a.given + b.given == 1):
                return None
    return sp.Add(*(h.over_hazard(first[h] * second[h] * h.untied / h.at_risk) for h in first if h in second))


def of_hazards(outputs: Sequence[sp.Expr], has_ties: Any, is_weighted: bool) -> Forms:
    """Raises `Beyond` unless the functional depends on the law through hazards alone."""
    reader = _Reader(has_ties)
    for output in outputs:
        reader.changes(output)
    if not reader.hazards or len(outputs) > MOST_ENTRIES:
        raise Beyond
    # In a kernel, the marks of two hazards that differ in the index would be taken for that index.
    if len(outputs) > 1 and any(graph.symbols_of(sp.Symbol, *key) for key in reader.hazards):
        raise Beyond
    keys, reader = list(reader.hazards), _Reader(has_ties)
    reader.marks = {key: str(k + 1) for k, key in enumerate(keys)} if len(keys) > 1 else {}
    changes = list(map(reader.changes, outputs))
    influences = tuple(sp.Add(*(h.over_martingale(g / h.at_risk) for h, g in one.items())) for one in changes)
    cells: dict[Cell | None, Any] = {(i, j): _covariance(changes[i], changes[j]) for i, j in cells_of(len(outputs))}
    if None in cells.values():
        influences = tuple(map(Essential, influences))
        cells = {(i, j): functionals.expectation(influences[i] * influences[j]) for i, j in cells_of(len(outputs))}
    equations = {}
    for root in (node for node in graph.nodes(*outputs) if isinstance(node, graph.Root)):
        term = reader.term(sp.Add(*filter(graph.is_random, sp.Add.make_args(root.solved[0]))), root.given)
        level = sp.Add(*(t for t in sp.Add.make_args(root.solved[0]) if not graph.is_random(t)))
        side = term.hazard.over_hazard(term.weight * (term.overall.survival() if term.overall else 1))
        equations[root] = text("{0} = {1}", "{0} = {1}", shown(side), -level)
    glossary = tuple(dict.fromkeys(line for hazard in reader.hazards.values() for line in hazard.glossary(is_weighted)))
    values = tuple(map(reader.written, outputs))
    return Forms(
        values,
        influences,
        cells,
        tuple(outputs),
        tuple(map(linearise, outputs)),
        equations=dict(equations.items()),
        has_sources=False,
        glossary=glossary,
    )
