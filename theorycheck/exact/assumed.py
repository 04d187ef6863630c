"""Whether a concrete law meets what the author assumes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.exact.calculation import Calculation
from theorycheck.language import graph, spelling
from theorycheck.language import operators as op
from theorycheck.language.conditions import Assumption
from theorycheck.language.formula import Formula
from theorycheck.laws import Law
from theorycheck.quadrature.classes import specialise
from theorycheck.quadrature.grids import NEGLIGIBLE
from theorycheck.quadrature.tails import diverges


def _fault(calculation: Calculation, condition: sp.Expr) -> str | None:
    """Why it fails, in words. A constant that cannot be told from 0 counts as 0, so that rounding decides nothing."""
    decided, figures = {}, []
    for switch in graph.operators_in(condition, (op.Step, op.Equal)):
        if not graph.is_random(gap := op.edge(switch)):
            if not np.isfinite(value := calculation.fine.value(gap)):
                return f"{spelling.describe(gap)} is undefined"
            decided[switch] = switch.func(sp.Integer(0 if calculation.is_zero(gap) else np.sign(value)), 0)
            sides = [side for side in switch.args if not side.is_number]
            values = [0.0 if calculation.is_zero(side) else calculation.fine.value(side) for side in sides]
            figures += [f"{spelling.describe(side)} is {x:.6g}" for side, x in zip(sides, values)]
    if not graph.is_random(settled := sp.S(condition.xreplace(decided))):
        return None if settled == 1 else " and ".join(dict.fromkeys(figures)) or "it is false"
    outside = calculation.fine.probability(1 - settled)
    return None if outside <= NEGLIGIBLE else f"it fails with probability {outside:.2g}"


def _infinite(calculation: Calculation, exprs: Sequence[sp.Expr]) -> str | None:
    for node in graph.closed_nodes(*exprs):
        if isinstance(node, graph.Expectation) and (place := diverges(calculation.fine, node.given * node.body)):
            return f"the integral for {spelling.describe(node.outputs[0])} diverges {place}"
    return None


def require_assumptions(assumptions: Sequence[Assumption], formula: Formula, law: Law) -> None:
    """`law` is that of one row."""
    calculation = Calculation(replace(formula, outputs=()), law)
    for one in assumptions:
        if law.is_stand_in and graph.symbols_of(graph.Variable, one.condition):
            raise InputError(
                f"The assumption {one.text} cannot be tested, since this stationary law has no explicit form. "
                "State it in terms of the law's parameters."
            )
        with np.errstate(all="ignore"):
            condition, *finite = specialise([one.condition, *one.finite], law)
            fault = _fault(calculation, condition) or _infinite(calculation, finite)
        if fault is not None:
            raise InputError(f"The law breaks the assumption {one.text}: {fault}. Change the law or the assumption.")
