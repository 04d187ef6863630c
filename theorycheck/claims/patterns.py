"""A pattern is a law for any number of variables. Here it is written out for the variables of one claim."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import sympy as sp

from theorycheck.language import graph
from theorycheck.language.syntax import quoted
from theorycheck.laws import read_law
from theorycheck.quadrature.population import Population

# With fewer classes than this, or none beyond the labels named, "the class 3" passes for "the classes above 2".
MANY_CLASSES = 6
_BEYOND = 2
# Labels below this are taken for a numbering 0, 1, 2, …, all of whose classes are drawn.
_NUMBERED = 10


@dataclass(frozen=True)
class Pattern:
    """`first` and `later` are templates for the measured variables, those that are not classes.

    In them {e} is a fresh draw of `noise`, and {z} and {w} are two class effects. Of the variable before, {v} is a
    linear effect, {u} a bounded one, and {d} its noise. `shares` are the sizes of the classes.
    """

    first: str
    later: str
    shares: tuple[int, ...] = (42, 58)
    noise: str = ""
    # The variable that has many classes.
    many: sp.Symbol | None = None
    # Values that every measured variable takes, beside its thresholds: always, or if `mixed` part of the time.
    atoms: tuple[sp.Expr, ...] = ()
    mixed: bool = False
    # The rest take away one kind of awkwardness each, and give the special laws.
    class_effect: bool = True
    dependence: Literal["any", "positive", "none"] = "any"
    equal_shares: bool = False
    centred: bool = False
    unit_variance: bool = False
    # A variable that is drawn last, as a linear model in the others, and the shape of its gamma errors.
    response: tuple[sp.Symbol, str] | None = None


@dataclass(frozen=True)
class Layout:
    """The variables of a claim. `labels` holds the values that each is said to equal, and `thresholds` its edges."""

    variables: Sequence[sp.Symbol]
    classes: frozenset[sp.Symbol]
    labels: Mapping[sp.Symbol, Sequence[sp.Expr]]
    thresholds: Mapping[sp.Symbol, Sequence[sp.Expr]]
    taken: frozenset[str]

    @property
    def measured(self) -> list[sp.Symbol]:
        return [variable for variable in self.variables if variable not in self.classes]


def _class_values(pattern: Pattern, layout: Layout, variable: sp.Symbol) -> list[sp.Expr]:
    named = set(layout.labels.get(variable, ()))
    if variable not in layout.classes and pattern.atoms:
        # A threshold beyond all the atoms needs one on its far side too, or its indicator would be constant.
        edges, low, high = layout.thresholds[variable], min(pattern.atoms), max(pattern.atoms)
        outer = [t + abs(t) / 2 for t in edges[-1:] if t >= high] + [t - abs(t) / 2 for t in edges[:1] if t <= low]
        return sorted({*pattern.atoms, *named, *edges, *outer})
    least, beyond = len(pattern.shares), 0
    if variable == pattern.many:
        least, beyond = MANY_CLASSES, _BEYOND
        named |= {sp.ceiling(threshold) for threshold in layout.thresholds[variable] if threshold >= 0}
    if all(label.is_Integer and 0 <= label < _NUMBERED for label in named):
        return list(map(sp.Integer, range(max(int(max(named, default=0)) + 1 + beyond, least))))
    if beyond:
        named |= {label - 1 for label in named if label != 0}
    return sorted(named) + [max(named) + 1 + i for i in range(max(1, beyond, least - len(named)))]


def _shares(pattern: Pattern, count: int, parents: Sequence[str]) -> list[str]:
    """Unequal shares. Every share moves with every earlier class, differently for each combination of their values."""
    if pattern.equal_shares:
        # A pull towards the class of the variable before keeps the shares equal, if that has as many classes.
        return [f"0.8/{count} + 0.2*({parents[-1]} == {k})" if parents else f"1/{count}" for k in range(count)]
    weights = list(pattern.shares)
    if count > len(weights):
        weights = [100 + round(12 * np.sin(2 * k + weights[0])) for k in range(count)]
    shares = [sp.Rational(weight, sum(weights)) for weight in weights]
    shown = [str(float(share)) if 1000 % share.q == 0 else str(share) for share in shares]
    if not parents or pattern.dependence == "none":
        return shown
    steps = [(-1) ** (pattern.shares[0] + len(parents) + j) * (2 + j % 4) for j in range(count - 1)]
    if pattern.dependence == "positive":
        steps = [3 * (count - 1) - 5 * j for j in range(count - 1)]
    steps.append(-sum(steps))
    if not steps[-1]:
        steps[-2:] = steps[-2] + 1, -1
    unit = sp.Rational(f"{0.6 * float(min(shares)) / max(map(abs, steps)):.1g}")
    divisor = " + ".join(["1", *(f"{1 + 1.3 * i:g}*{name}" if i else name for i, name in enumerate(parents))])
    return [f"{s} {'+' if step > 0 else '-'} {float(abs(step) * unit):g}/({divisor})" for s, step in zip(shown, steps)]


def _by_cases(index: str, values: Sequence[object]) -> str:
    return " + ".join(f"({value})*({index} == {i})" for i, value in enumerate(values))


def _standardised(pattern: Pattern, lines: Sequence[str], name: str) -> str:
    """The variable less its mean, or over its standard deviation, as far as the pattern asks."""
    population, variable = Population(read_law("; ".join(lines)), 1), graph.Variable(name)
    mean, square = population.integrate([variable, variable**2])[0].tolist()
    centred = f"({name} - {mean!r})" if pattern.centred else name
    return f"{centred}/{(square - mean**2) ** 0.5!r}" if pattern.unit_variance else centred


def _measured_lines(
    pattern: Pattern, layout: Layout, measured: Sequence[sp.Symbol], lines: list[str], indices: Sequence[str],
    fresh: Iterator[str],
) -> None:  # fmt: skip
    effects = indices if pattern.class_effect else ()
    fields = {
        "z": "".join(f" + {0.55 - 0.2 * (i % 3):.2f}*{name}" for i, name in enumerate(effects)),
        "w": "".join(f" + {0.4 + 0.3 * (i % 3):.1f}*{name}/(1 + {name})" for i, name in enumerate(effects)),
        "e": "",
    }
    earlier: list[str] = []
    rewritten = pattern.mixed or pattern.centred or pattern.unit_variance
    for variable in measured:
        template, noise = pattern.later if earlier else pattern.first, pattern.noise
        if pattern.response and variable == pattern.response[0]:
            slopes = "".join(f" + {(-1) ** (pattern.shares[0] + i) * (0.6 + i / 4)}*{x}" for i, x in enumerate(earlier))
            shape = pattern.response[1]
            template, noise = f"= 0.7{{z}}{{w}}{slopes} + 1.3*({{e}} - ({shape}))/sqrt({shape})", f"gamma({shape}, 1)"
        linear = f"({(' + 0.4*' if pattern.dependence == 'positive' else ' - 0.4*').join(earlier[:-3:-1])})"
        linear = "1.3" if pattern.dependence == "none" or not earlier else earlier[0] if len(earlier) == 1 else linear
        fields |= {"u": f"expit(0.6*{linear} - 0.9)", "v": linear, "d": fields["e"]}
        if "{e}" in template:
            fields["e"] = next(fresh)
            lines.append(f"{fields['e']} ~ {noise.format(**fields)}")
        name = quoted(variable.name)
        earlier.append(next(fresh) if rewritten else name)
        lines.append(f"{earlier[-1]} {template.format(**fields)}")
        if pattern.centred or pattern.unit_variance:
            lines.append(f"{name} = {_standardised(pattern, lines, earlier[-1])}")
        elif pattern.mixed:
            atoms, index = _class_values(pattern, layout, variable), next(fresh)
            lines.append(f"{index} ~ categorical(0.87{f', 0.13/{len(atoms)}' * len(atoms)})")
            lines.append(f"{name} = {_by_cases(index, [earlier[-1], *atoms])}")


def law_text(pattern: Pattern, layout: Layout) -> str:
    taken = layout.taken | {variable.name for variable in layout.variables}
    fresh = (f"e{i}" for i in itertools.count(1) if f"e{i}" not in taken)
    lattice = bool(pattern.atoms) and not pattern.mixed
    discrete = [v for v in layout.variables if v in layout.classes or v == pattern.many or lattice]
    lines: list[str] = []
    indices: list[str] = []
    counts: list[int] = []
    for variable in discrete:
        name, values = quoted(variable.name), _class_values(pattern, layout, variable)
        numbered = values == list(range(len(values)))
        parents = [i for i, count in zip(indices, counts) if count == len(values) or not pattern.equal_shares]
        indices.append(name if numbered else next(fresh))
        counts.append(len(values))
        lines.append(f"{indices[-1]} ~ categorical({', '.join(_shares(pattern, len(values), parents))})")
        if not numbered:
            lines.append(f"{name} = {_by_cases(indices[-1], values)}")
    measured = [variable for variable in layout.variables if variable not in discrete]
    measured.sort(key=lambda variable: pattern.response is not None and variable == pattern.response[0])
    _measured_lines(pattern, layout, measured, lines, indices, fresh)
    return "; ".join(lines)
