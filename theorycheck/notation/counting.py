"""How the nodes of simplification/counting.py are printed and defined, from the fields that are evaluated."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import sympy as sp

from theorycheck.language import operators as op
from theorycheck.language.printing import ATOM, POWER, PRODUCT
from theorycheck.simplification.counting import (
    ARGUMENT,
    Notated,
    OfHazard,
    OfTime,
    OverTime,
    Stieltjes,
    U,
    V,
    of_hazard,
)

if TYPE_CHECKING:
    from theorycheck.notation.writer import Writer

# For each kind: its letter, the kind that defines it, and its form in Unicode and in LaTeX.
_KINDS = {
    "Λ": ("Lambda", "dΛ", "{0}({1})", "{0}({1})"),
    "dΛ": ("Lambda", "dΛ", "d{0}({1})", "d{0}({1})"),
    "ΔΛ": ("Lambda", "ΔΛ", "Δ{0}({1})", r"\Delta {0}({1})"),
    "Λ′": ("Lambda", "dΛ", "{0}′({1})", "{0}'({1})"),
    "dM": ("M", "dM", "d{0}({1})", "d{0}({1})"),
    "S": ("S", "S", "{0}({1})", "{0}({1})"),
    "S−": ("S", "S", "{0}({1}−)", "{0}({1}-)"),
    "S′": ("S", "S", "{0}′({1})", "{0}'({1})"),
}


def written(write: Writer, node: Notated) -> tuple[str, int]:
    if isinstance(node, Stieltjes):
        return write.integral(node.low, node.high, node.body, write.show(node.measure), node.ends[0] == "(")
    if isinstance(node, OverTime):
        return write.integral(node.low, node.high, node.body, f"d{write.show(node.index)}")
    if isinstance(node, OfTime):
        key = replace(node, at=U).outputs[0]
        write.notation.used.setdefault(key)
        name = write.names.process(node.stem, key)
        return f"{write.either(name.text, name.latex)}({write.show(node.at)})", ATOM
    assert isinstance(node, OfHazard)
    stem, defined_by, *forms = _KINDS[node.kind]
    write.notation.used.setdefault(of_hazard(defined_by, node.hazard))
    name, at = write.names.process(stem, node.hazard), write.show(node.at, ATOM if node.kind == "S−" else 0)
    return write.either(*forms).format(write.either(name.text, name.latex), at), ATOM


def _indicator(write: Writer, condition: sp.Expr) -> str:
    return write.either("1{%s}", r"\mathbf{1}\{%s\}") % write.event(condition)


def _of_hazard(write: Writer, node: OfHazard) -> str:
    hazard, point = node.hazard.node, write.at_point
    events = hazard.event * (op.Equal(hazard.time, U) if node.kind == "ΔΛ" else op.Step(hazard.time, U))
    if node.kind == "S":
        u, v, step = write.show(U), write.show(V), write.show(of_hazard("dΛ", node.hazard, V))
        return write.either(f"∏_({v} ≤ {u}) (1 − {step})", rf"\prod_{{{v} \le {u}}} (1 - {step})")
    if node.kind == "dM":
        at_risk = hazard.exposure * op.Step(U, hazard.time)
        shown = _indicator(point, at_risk) if op.is_condition(at_risk) else point.show(at_risk, PRODUCT)
        compensator = write.times([shown, write.show(of_hazard("dΛ", node.hazard))])
        return f"d{_indicator(point, events)} {write.minus} {compensator}"
    return f"{'d' if node.kind == 'dΛ' else ''}{write.mean(events, hazard)}/{write.show(hazard.risk, POWER)}"


def definition(write: Writer, node: Any) -> str:
    right = write.show(node.body) if isinstance(node, OfTime) else _of_hazard(write, node)
    return f"{write.show(node.outputs[0])} = {right}"


def time_letter(write: Writer, time: sp.Symbol) -> str:
    name = write.names.letters["u" if time in (U, ARGUMENT) else "v"]
    return write.either(name.text, name.latex)
