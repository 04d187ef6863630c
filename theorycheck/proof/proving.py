"""Whether a claim equals the truth by algebra, under a stated law and assumptions."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from theorycheck.language import conditions, functionals, graph
from theorycheck.language import operators as op
from theorycheck.language.conditions import Assumption
from theorycheck.language.formula import Formula
from theorycheck.laws import Definition, Law, rows
from theorycheck.proof.parts import Parts
from theorycheck.proof.polynomials import Atom
from theorycheck.symbolic.assumptions import all_conditions
from theorycheck.symbolic.budget import Beyond


@dataclass(frozen=True)
class Premises:
    """What a proof may use. `measured` are the variables that may be taken to have no ties, where there is no law."""

    formula: Formula
    law: Law | None = None
    assumptions: tuple[Assumption, ...] = ()
    measured: tuple[sp.Symbol, ...] = ()


@dataclass(frozen=True)
class Proof:
    """`needs_continuity` says that it holds only for laws without ties."""

    needs_continuity: bool = False


def _in_the_domain(expr: sp.Expr) -> Iterator[sp.Expr]:
    """What must not be negative for expr to be defined, inner ones first. A condition may switch a factor off."""
    node = getattr(expr, "node", None)
    if isinstance(node, graph.Expectation | graph.Quantile | graph.Map) and getattr(node, "given", 1) == 1:
        yield from _in_the_domain(node.body)
    if expr.is_Mul and any(map(op.is_gate, expr.args)):
        return
    for argument in expr.args:
        yield from _in_the_domain(argument)
    if isinstance(expr, sp.log) or (expr.is_Pow and expr.exp.is_Rational and not expr.exp.is_Integer):
        yield expr.args[0]


def _has_structure(law: Law) -> bool:
    """Whether the lines of the law describe one row. In a series they do not, nor where large clusters count more."""
    return law.design != "series" and not (law.design == "clusters" and graph.is_random(law.group.arguments[0]))


def _learn_ties(algebra: Parts, premises: Premises) -> None:
    """Which variables have no atoms, where the lines of a law are not used."""
    law = premises.law
    drawn = premises.measured if law is None else [line.variable for line in law.continuous]
    defined = [line.variable for line in law.lines if isinstance(line, Definition)] if law else []
    for variables, leaves in ((drawn, algebra.continuous), (defined, algebra.derived)):
        leaves.update(algebra.variable(one) for variable in variables for one in (variable, graph.Copy(variable)))


def _factors(algebra: Parts, quantities: Sequence[sp.Expr]) -> set[Atom]:
    constants = (algebra.read(one) for one in quantities if not graph.is_random(one))
    return {atom for constant in constants for atom, _ in algebra.factored(constant)[1]}


def _algebra(premises: Premises, structural: bool, continuous: bool) -> Parts:
    algebra, law, formula, assumptions = Parts(), premises.law, premises.formula, premises.assumptions
    algebra.regular = graph.nodes(*formula.outputs)
    for symbol, equal in conditions.settled(assumptions).items():
        algebra.values[symbol] = algebra.read(equal)
    positive = [*formula.required, *conditions.compared(assumptions, ">", ">=")]
    for quantity in (one for one in positive if not graph.parts_in(one) and not graph.is_random(one)):
        algebra.learn_nonnegative(algebra.read(quantity))
    if law is not None and structural:
        algebra.learn_law(law)
        arguments = sp.Tuple(*(argument for line in law.lines for argument in line.arguments))
        algebra.predictors = [link.args[0] for link in graph.operators_in(arguments, (sp.exp, op.Expit, op.NormalCdf))]
        if law.design:
            lines = [law.group] if law.design == "fixed" else rows.shared(law).lines
            algebra.shared = tuple(line.variable for line in lines)
    elif continuous:
        _learn_ties(algebra, premises)
    for gap in conditions.compared(assumptions, "=="):
        algebra.assume_zero(gap)
    algebra.closed = _factors(algebra, conditions.compared(assumptions, ">="))
    for quantity in [*positive, *(one for output in formula.outputs for one in _in_the_domain(output))]:
        algebra.learn_nonnegative(value := algebra.read(quantity))
        algebra.learn_nonnegative(algebra.swapped(value))
    # Where it divides by 0, or sits on a kink or a jump, the functional is not regular.
    nonzero = [*formula.required, *conditions.compared(assumptions, ">", "!=")]
    for quantity in [*nonzero, *(one.quantity for one in all_conditions(*formula.outputs))]:
        algebra.nonzero |= _factors(algebra, [quantity])
    for node in (node for node in graph.closed_nodes(*formula.outputs) if not getattr(node, "by", ())):
        algebra.nonzero |= _factors(algebra, [functionals.expectation(getattr(node, "given", graph.ONE))])
    for output in formula.outputs:
        algebra.read(output)  # It tells the signs of levels, variances and probabilities.
    return algebra


def _are_equal(algebra: Parts, claims: Sequence[sp.Expr], truths: Sequence[sp.Expr]) -> bool:
    for claim, truth in zip(claims, truths):
        true = algebra.read(truth)
        needed = set(algebra.needs)
        claimed = algebra.read(claim)
        # √a·√b equals √(a·b) wherever it is defined, but that is not everywhere.
        if any(atom.sign != 1 for atom in algebra.needs - needed) or not algebra.equals(claimed, true):
            return False
    return True


def prove(premises: Premises, claims: Sequence[sp.Expr], truths: Sequence[sp.Expr]) -> Proof | None:
    """A proof that each claim is its truth wherever the functional is regular. None says only that none was found."""
    if all(claim == truth for claim, truth in zip(claims, truths)):
        return Proof()
    return _proved(premises, claims, truths) or _proved_with_signs(premises, claims, truths)


def _proved_with_signs(premises: Premises, claims: Sequence[sp.Expr], truths: Sequence[sp.Expr]) -> Proof | None:
    """For a parameter that cannot be negative, as k in clip(X − t, −k, k): one proof above 0, and one at 0."""

    def given(condition: sp.Expr) -> Premises:
        return replace(premises, assumptions=(*premises.assumptions, Assumption("", condition)))

    def is_undefined(condition: sp.Expr) -> bool:
        with contextlib.suppress(Beyond, RecursionError):
            algebra = _algebra(given(condition), False, True)
            return any(algebra.is_undefined(algebra.read(truth)) for truth in truths)
        return False

    kinks = graph.operators_in(sp.Tuple(*graph.all_expressions(*premises.formula.outputs)), op.KINKS)
    for symbol in graph.by_name(leaf for kink in kinks for leaf in graph.leaves(kink) if type(leaf) is sp.Symbol):
        zero = op.Equal(symbol, 0)
        if is_undefined(1 - op.Step(0, symbol)) and (is_undefined(zero) or _proved(given(zero), claims, truths)):
            return _proved(given(1 - op.Step(symbol, 0)), claims, truths)
    return None


def _proved(premises: Premises, claims: Sequence[sp.Expr], truths: Sequence[sp.Expr]) -> Proof | None:
    law = premises.law
    for structural in (False, True) if law is not None and _has_structure(law) else (False,):
        with contextlib.suppress(Beyond, RecursionError):
            algebra = _algebra(premises, structural, continuous=law is not None)
            if _are_equal(algebra, claims, truths):
                return Proof()
            if law is None and algebra.has_ties and _are_equal(_algebra(premises, False, True), claims, truths):
                return Proof(needs_continuity=True)
    return None


def vanishing(premises: Premises, exprs: Sequence[sp.Expr]) -> set[sp.Expr]:
    """Those that are 0 by algebra. For a condition, that is to say that the premises rule it out."""
    zeros = set()
    with contextlib.suppress(Beyond, RecursionError):
        algebra = _algebra(premises, premises.law is not None and _has_structure(premises.law), continuous=True)
        for expr in exprs:
            if algebra.is_zero(algebra.read(expr)):
                zeros.add(expr)
    return zeros
