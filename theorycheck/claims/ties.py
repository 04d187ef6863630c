"""Try a claim that holds for continuous laws under laws with atoms, where < and ≤ differ."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import sympy as sp

from theorycheck.claims import general_laws
from theorycheck.claims.comparison import Comparison
from theorycheck.claims.search import Search
from theorycheck.language import graph, spelling
from theorycheck.language import operators as op

Outcome = Literal["holds", "fails", "not tried"]

# Values on the real line, the positive half-line and (0, 1). With many variables, only the first few are used.
_LATTICES = [tuple(map(sp.Rational, values.split())) for values in ("1 -1 2 0 4 -2", "1 2 5 3 4 8", "1/2 1/4 7/8 3/4")]
# Two laws, since under one the functional may happen to be flat or symmetric.
_ENOUGH = 2


def outcome(search: Search) -> tuple[Outcome, Comparison | None]:
    """The outcome, and the case that refutes the claim if one does."""
    exprs = [*search.problem.formula.outputs, *search.claim.outputs]
    dimension = len(search.layout().measured) * (2 if graph.has_pairs(*exprs) else 1)
    if not dimension or (search.proof is not None and not search.proof.needs_continuity):
        return "holds", None
    patterns = [replace(general_laws.GENERAL[0], atoms=values[: 6 if dimension <= 4 else 3]) for values in _LATTICES]
    if dimension <= 2:
        # A quantile needs a density, so these laws have atoms and a continuous part.
        patterns += [
            replace(p, atoms=values[:2], mixed=True) for p, values in zip(general_laws.SUPPORTS[:2], _LATTICES)
        ]
    # The edges that do not move, such as X = 2 or X = X′. An atom must have fallen on each.
    fixed = [gap for gap in general_laws.edges(exprs) if graph.is_random(gap) and not graph.parts_in(gap)]
    needs_density = any(graph.operators_in(expr, (op.Dirac,)) for expr in graph.all_expressions(*search.claim.outputs))
    confirmed = 0
    for case in filter(None, (search.within_domain(pattern, 12) for pattern in patterns)):
        # A claim with a density says itself that it is not about a quantile inside an atom.
        if case.trial.verdict not in ("confirmed", "refuted") or (needs_density and case.analysis.has_stuck_quantile):
            continue
        if case.trial.verdict == "refuted":
            return "fails", case
        confirmed += 1
        fixed = [gap for gap in fixed if not case.has_atom_on(gap)]
        if confirmed >= _ENOUGH and not fixed:
            break
    return "holds" if confirmed and not fixed else "not tried", None


def scope(search: Search, tied: Outcome, explanation: str) -> str:
    """The explanation, with what it covers of laws that have ties."""
    if tied == "fails":
        return f"For continuous laws only: the claim fails where there are ties. {explanation}"
    if tied == "not tried":
        return f"{explanation} That is for continuous laws: it could not be tried with ties."
    formula = search.problem.formula
    places = [node.outputs[0] for node in graph.closed_nodes(*formula.outputs) if isinstance(node, graph.Quantile)]
    moving = [gap for gap in general_laws.edges(formula.outputs) if graph.is_random(gap) and graph.parts_in(gap)]
    names = [spelling.describe(place, dict(formula.names)) for place in places]
    names += ["an estimated edge"] if any(not set(graph.parts_in(gap)) <= set(places) for gap in moving) else []
    if not names or not search.layout().measured:
        return f"{explanation} It holds with ties too."
    return f"{explanation} Ties do no harm, except at {' or '.join(names)}: laws with an atom there were left out."
