"""The families of laws under which a claim that is wrong in general does hold.

A family is named only if its one special feature is what repairs the claim. So each member is as awkward as the
general laws in every other way, and keeps the classes and the parameters of a general law that refutes.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from theorycheck.claims import general_laws
from theorycheck.claims.comparison import Comparison
from theorycheck.claims.patterns import Layout, Pattern
from theorycheck.claims.search import Search
from theorycheck.language import graph

# The claim must be confirmed under at least the first number of members. No more than the second are needed.
_FEWEST, _ENOUGH = 2, 3

# Within each family the means and the slopes take both signs, and the last members lie (nearly) above 0.
_SYMMETRIC = (
    Pattern(
        "= -4.3{z}{w} + (0.7{z})*{e}",
        "= -2.4{w} + (0.8{z})*{d} + tanh({d}) + (0.6{w} + 0.5*tanh({d})^2)*{e}",
        noise="logistic(0, 1)",
    ),
    Pattern(
        "= 0.2{w} + (2.1{z})*{e}",
        "= 5.1{z} - 3*({d} - 0.5) - 4*({d} - 0.5)^3 + (1.2{z} + 3*({d} - 0.5)^2)*({e} - 0.5)",
        (39, 28, 33),
        "beta(2.7{z}, 2.7{z})",
    ),
    Pattern(
        "= 1.4{z} + (5.3{w})*{e}",
        "= 6.2{w} + (2{z})*({d} - 0.5) + (4.4{w} - 5*({d} - 0.5)^2)*({e} - 0.5)",
        (71, 29),
        "beta(4.6{w}, 4.6{w})",
    ),
)
_POSITIVE = (
    Pattern("= (1.3{z})*{e} - 9.1{w}", "= 0.9*{v} - 1.2{z} + (0.4 + 0.9*{u})*{e}", (37, 63), "gamma(2.4, 1)"),
    Pattern("~ gamma(2.6{z}, 1.4{z})", "= 0.3*{v}{w} + (0.6 + 0.9*{u}{z})*{e}", (28, 33, 39), "gamma(3.4, 1)"),
    Pattern("= 0.4 + (2.1{z})*{e}", "= 1.3{z} + 0.2*{v} + (1 + 2.2*{u})*{e}", (72, 28), "beta(3.6, 1.8)"),
)
_LOCATION_SCALE = (
    Pattern("= -1.9{z}{w} - (0.8{z})*{e}", "= 0.7{z} + (1.2{w})*(0.6*{d} + {e})", (28, 33, 39), "gamma(3.3, 1)"),
    Pattern("= 0.4{w} + (2.1{z})*{e}", "= 3.3{w} + (0.9{z})*((1 + {d})*{e} - {d})", (72, 28), "beta(3.6, 1.8)"),
    Pattern("= 0.3{z} + (1.7{w})*{e}", "= 1.1{z} + (0.7{z})*(1 + {d})*{e}", (23, 77), "weibull(1.7, 1)"),
)


@dataclass(frozen=True)
class _Family:
    """`within` names the wider families. If the claim holds for one of those, this one is not worth a mention."""

    key: str
    words: str
    members: Sequence[Pattern]
    within: tuple[str, ...] = ()


def _families(layout: Layout, refuting: Pattern) -> Iterator[_Family]:
    """Those that make sense for these variables, the wider ones first."""

    def like(patterns: Iterable[Pattern], **changes: Any) -> list[Pattern]:
        first, *others = (replace(p, many=refuting.many) for p in patterns)
        return list(dict.fromkeys(replace(p, **changes) for p in (replace(first, shares=refuting.shares), *others)))

    general = (refuting, *general_laws.SUPPORTS)
    measured, classes = layout.measured, bool(layout.classes)
    each = " within each class" if classes else ""
    if classes:
        if all(set(labels) <= {0, 1} for labels in layout.labels.values()):
            two = [replace(p, shares=(p.shares[0], 100 - p.shares[0]), many=None) for p in like(general)]
            yield _Family("two", "two classes", two)
        yield _Family("equal", "classes of equal size", like(general, equal_shares=True))
    if len(layout.variables) > 1:
        yield _Family("positive", "the laws with positive association tried", like(_POSITIVE, dependence="positive"))
        for response in reversed(measured[-3:]):
            model = f"a linear model for {response} with " if len(measured) > 1 else ""
            varying, fixed = (like(general, response=(response, shape)) for shape in ("2.1{z} + 3*{u}", "2.8"))
            yield _Family("homoskedastic", f"{model}homoskedastic errors", varying, ("homoskedastic",))
            yield _Family("errors", f"{model}identically distributed errors", fixed, ("homoskedastic", "errors"))
    if classes and measured:
        yield _Family("shape", "classes that differ only in location and scale", like(_LOCATION_SCALE))
        wider: tuple[str, ...] = ("shape", "homoskedastic", "errors") if len(measured) == 1 else ("shape",)
        yield _Family("effect", "laws with no class effect", like(general, class_effect=False), wider)
    if len(layout.variables) > 1:
        independent = like(general, class_effect=False, dependence="none")
        yield _Family(
            "independent", "independent variables", independent, ("effect", "shape", "homoskedastic", "errors")
        )
    if measured:
        yield _Family("symmetric", f"the symmetric laws tried{each}", like(_SYMMETRIC))
        wider = ("symmetric",) if classes else ("symmetric", "homoskedastic", "errors")
        yield _Family("normal", f"normal laws{each}", like(general_laws.NORMAL), wider)
        yield _Family("centred", "the laws with mean 0 tried", like(general, centred=True))
        yield _Family("unit", "the laws with variance 1 tried", like(general, unit_variance=True))
        both = like(general, centred=True, unit_variance=True)
        yield _Family("standard", "the laws with mean 0 and variance 1 tried", both, ("centred", "unit"))


def _tried(search: Search, pattern: Pattern, refuted: Comparison) -> Comparison | None:
    """The claim under this pattern, at the parameters that refuted it. Autodiff has confirmed the rules already."""
    case = search.posed(pattern, {s.name: refuted.parameters[s.name] for s in search.problem.free})
    return case and replace(case, autodiff=False)


def _holds(search: Search, family: _Family, refuted: Comparison) -> bool:
    confirmed: list[Comparison] = []
    for case in filter(None, (_tried(search, pattern, refuted) for pattern in family.members)):
        if case.trial.verdict not in ("confirmed", "non-regular"):
            return False
        confirmed += [case] if case.trial.verdict == "confirmed" else []
        if len(confirmed) == _ENOUGH:
            break
    return len(confirmed) >= _FEWEST and search.reaches_added_edges(confirmed)


def _refuting_pattern(search: Search, refuted: Comparison) -> Pattern | None:
    """A general law that refutes the claim. If only the user's own law does, no family explains the fault."""
    if refuted.pattern is not None:
        return refuted.pattern
    general = general_laws.patterns([*search.problem.formula.outputs, *search.claim.outputs])
    for pattern in (*general, *(choices[0] for choices in search.many_class_patterns())):
        if (case := _tried(search, pattern, refuted)) and case.trial.verdict == "refuted":
            return pattern
    return None


def holding(search: Search, refuted: Comparison, has_slip: bool) -> list[str]:
    formula = search.problem.formula
    if refuted.is_directed:
        return []  # The members of the families are ordinary laws, and miss whatever this one reaches.
    # Pairs of two measurements take integrals in four dimensions, so only the likeliest family is tried for them.
    if graph.has_pairs(*formula.outputs) and len(search.layout().measured) > 1:
        independent = (
            family for family in _families(search.layout(), general_laws.GENERAL[0]) if family.key == "independent"
        )
        return [] if has_slip else [family.words for family in independent if _holds(search, family, refuted)]
    own = set(search.claim.variables) <= set(formula.variables) and set(search.problem.free) <= set(formula.parameters)
    if not own or (refuting := _refuting_pattern(search, refuted)) is None:
        return []
    found: dict[str, str] = {}
    for family in _families(search.layout(), refuting):
        if not found.keys() & set(family.within) and _holds(search, family, refuted):
            found[family.key] = family.words
    return list(found.values())
