"""Test that the influence function has a variance under a law, and that it is not 0."""

from __future__ import annotations

from functools import partial

from theorycheck.exact import cancellation, regressions, second_order
from theorycheck.exact.calculation import Calculation
from theorycheck.exact.irregularity import UNDECIDED, Findings
from theorycheck.language import graph, spelling
from theorycheck.language import operators as op
from theorycheck.laws import Law
from theorycheck.proof.proving import Premises, vanishing
from theorycheck.quadrature.tails import diverges
from theorycheck.symbolic.derivatives import linearise

# A variance below this is looked at more closely. No verdict rests on the number.
_SMALL = 1e-8


def variance_faults(calculation: Calculation, entry: int, label: str) -> Findings:
    fine, output, influence = calculation.fine, calculation.outputs[entry], calculation.influence[entry]
    for node in graph.closed_nodes(influence):
        plain = isinstance(node, graph.Expectation) and not node.by and not graph.operators_in(node.body, (op.Dirac,))
        if plain and node not in graph.nodes(output) and (place := diverges(fine, node.given * node.body)):
            name = spelling.describe(node.outputs[0], dict(calculation.formula.names))
            yield "infinite-variance", f"The derivative needs {name}, whose integral diverges {place}."
    place = diverges(fine, influence, power=2)
    if calculation.law.has_tails_cut:
        if (is_finite := cancellation.is_finite_without_zeros(calculation, influence)) is None:
            yield (
                UNDECIDED,
                f"The influence function{label} has a finite variance only because a heavy-tailed term seems to "
                "have the coefficient 0 under this law. It was not shown that this term can be neglected.",
            )
        place = None if is_finite else place or "far out"
    if place:
        yield from regressions.with_weak_overlap(calculation, output)
        yield (
            "infinite-variance",
            f"The influence function{label} has no finite variance: its square's integral diverges "
            f"{place}. The limit is not normal at rate √n.",
        )
    # The square of a mean that converges slowly need not be small.
    shrinks = "" if calculation.law.has_heavy_tails else "√n·(Tₙ − T) tends to 0 and "
    flat = (partial(second_order.is_drowned, calculation), calculation.vanishes)
    if graph.parts_in(output) and (any(test(influence, output) for test in flat) or _cancels(calculation, entry)):
        yield (
            "zero-derivative",
            f"The influence function{label} is 0 under this law, so {shrinks}the first-order delta method says "
            "nothing.",
        )
    if graph.parts_in(output) and _is_only_noise(calculation, entry):
        yield UNDECIDED, f"The influence function{label} cannot be told from 0, and algebra does not show it to be."


def _variances(calculation: Calculation, entry: int) -> tuple[float, float]:
    low, high = sorted(calculation.moments(one)[1][entry, entry] for one in (calculation.coarse, calculation.fine))
    return low, high


def _cancels(calculation: Calculation, entry: int) -> bool:
    """Whether algebra shows the influence function to be 0. It is asked only if the variance is small."""
    formula, law = calculation.formula, calculation.law
    if law.is_stand_in or not _variances(calculation, entry)[0] < _SMALL:
        return False
    return bool(vanishing(Premises(formula, Law(law.lines)), [linearise(formula.outputs[entry]).influence]))


def _is_only_noise(calculation: Calculation, entry: int) -> bool:
    """Whether a small variance goes on changing by a factor as quadrature is refined."""
    while (found := _variances(calculation, entry))[0] < _SMALL and not found[1] < 2 * found[0]:
        if not calculation.refine():
            return True
    return False
