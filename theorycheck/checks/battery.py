"""Laws on which a general claim is tried, and values for parameters that were left free.

The general laws are chosen so that errors cannot cancel: skewed, dependent, heteroskedastic, with unequal classes,
neither centred nor of unit scale. Their supports differ, so that some lie within any functional's domain. Each special
law has one of the features that make wrong formulas look right.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.syntax import quoted

_SHARES = {1: (0.42, 0.58), 2: (0.28, 0.39, 0.33)}


@dataclass(frozen=True)
class Pattern:
    """Templates for a measured variable. {z} is a class effect, {u} a bounded and {v} a linear effect of the
    variable before.
    """

    name: str
    first: str
    later: str
    classes: int = 1
    noise: str = ""


GENERAL = (
    Pattern("positive", "~ gamma(2.6{z}, 1.4{z})", "~ gamma(3.4{z}, 0.6 + 0.9*{u})"),
    Pattern("real", "= 1.9{z} - (0.8{z})*{e}", "= 0.7 + 0.6*{v}{z} + (0.5 + 0.7*{u})*({e} - 2)", 2, "gamma(3.3, 1)"),
    Pattern("unit", "~ beta(2.3{z}, 4.1)", "~ beta(3.7{z}, 1.9 + 2.5*{u})"),
    Pattern("positive", "~ lognormal(0.7{z}, 0.45)", "~ lognormal(1.1 - 1.3*{u}{z}, 0.25 + 0.2*{u})", 2),
    Pattern("real", "= (1.7{z})*{e} - 0.6", "= 1.2 - 0.8*{v} + (1.1 + 0.6*{u}{z})*{e}", 1, "weibull(1.7, 1)"),
    Pattern("positive", "= 0.4 + (2.1{z})*{e}", "= 1.3{z} + (1 + 2.2*{u})*{e}", 1, "beta(3.6, 1.8)"),
)
SPECIAL = (
    Pattern("normal laws", "~ normal(1.3{z}, 0.7)", "~ normal(0.4 + 0.8*{v}{z}, 1.2)"),
    Pattern("normal laws", "~ normal(9.2{z}, 1.1)", "~ normal(19 - 0.5*{v}, 0.8)", 2),
    Pattern("symmetric laws", "~ logistic(1.3, 0.7)", "~ logistic(0.4 + 0.8*{v}, 1.2)"),
    Pattern("symmetric laws", "~ beta(2.7, 2.7)", "= 0.6*{v} + {e}", 2, "beta(3.5, 3.5)"),
    Pattern("independent variables", "~ gamma(2.6, 1.4)", "~ gamma(3.4, 0.6)"),
    Pattern("laws with mean 0", "= 1.7*({e} - 3)", "= 0.6*{v} + 0.8*({e} - 3)", 1, "gamma(3, 1)"),
    Pattern("laws with variance 1", "= 0.7 + {e}", "= 0.6*{v} + 0.8*{e}", 1, "gamma(4, 0.5)"),
    Pattern("laws with mean 0 and variance 1", "= {e} - 2", "= 0.6*{v} + 0.8*({e} - 2)", 1, "gamma(4, 0.5)"),
    Pattern(
        "classes that differ only in location and scale",
        "= 1.9{z} + (0.8{z})*{e}",
        "= 0.7{z} + 0.6*{v} + {e}",
        1,
        "gamma(3.3, 1)",
    ),
    Pattern("equal classes", "~ gamma(2.6{z}, 1.4{z})", "~ gamma(3.4{z}, 0.6 + 0.9*{u})", 0),
)


def _tests(exprs: Sequence[sp.Expr]) -> list[sp.Expr]:
    return [item for expr in graph.all_expressions(*exprs) for item in graph.operators_in(expr, (op.Equal,))]


def class_variables(outputs: Sequence[sp.Expr]) -> dict[sp.Symbol, list[sp.Expr]]:
    """The variables that serve as classes, each with the values that the formula compares it with."""
    keys = (key for node in graph.nodes(*outputs) for key in getattr(node, "by", ()))
    found: dict[sp.Symbol, list[sp.Expr]] = {key: [] for key in keys if isinstance(key, graph.Variable)}
    for column, other in (map(graph.uncopied, test.args) for test in _tests(outputs)):
        if isinstance(column, graph.Variable) and not graph.parts_in(other):
            found.setdefault(column, []).extend([other] if other.is_Rational else [])
    return found


def law_text(
    pattern: Pattern, variables: Sequence[sp.Symbol], classes: dict[sp.Symbol, list[sp.Expr]], taken: set[str]
) -> str:
    lines: list[str] = []
    effects: list[str] = []
    taken = taken | {variable.name for variable in variables}

    def fresh() -> str:
        name = next(name for i in range(1, len(taken) + 2) if (name := f"e{i}") not in taken)
        taken.add(name)
        return name

    for variable in (variable for variable in variables if variable in classes):
        labels = sorted(set(classes[variable]))
        natural = all(label.is_Integer and 0 <= label < 10 for label in labels)
        count = max(int(max(labels, default=0)) + 1 if natural else len(labels) + 1, max(pattern.classes, 1) + 1)
        weights = (
            [1.0] * count if not pattern.classes else _SHARES.get(count - 1, 1 + 0.1 * np.sin(np.arange(count) * 2.0))
        )
        shares = [sp.Rational(round(100 * weight), sum(round(100 * w) for w in weights)) for weight in weights]
        shown = [str(float(share)) if 1000 % share.q == 0 else str(share) for share in shares]
        if effects and pattern.name != "independent variables" and pattern.classes:
            shown[:2] = f"{shown[0]} + 0.09*({effects[-1]} == 0)", f"{shown[1]} - 0.09*({effects[-1]} == 0)"
        name = quoted(variable.name)
        effects.append(name if natural else fresh())
        lines.append(f"{effects[-1]} ~ categorical({', '.join(shown)})")
        if not natural:
            values = [*labels, *(labels[-1] + i + 1 for i in range(count - len(labels)))]
            lines.append(
                f"{name} = " + " + ".join(f"({value})*({effects[-1]} == {i})" for i, value in enumerate(values))
            )
    earlier: list[str] = []
    for variable in (variable for variable in variables if variable not in classes):
        template = pattern.later if earlier else pattern.first
        noise = fresh() if "{e}" in template else ""
        lines += [f"{noise} ~ {pattern.noise}"] * bool(noise)
        linear = earlier[-1] if len(earlier) == 1 else f"({' - 0.4*'.join(earlier[:-3:-1])})"
        class_effect = "".join(f" + {0.55 - 0.2 * (i % 3):.2f}*{name}" for i, name in enumerate(effects))
        lines.append(
            f"{quoted(variable.name)} "
            + template.format(z=class_effect, u=f"expit(0.6*{linear} - 0.9)", v=linear, e=noise)
        )
        earlier.append(quoted(variable.name))
    return "; ".join(lines)


_KINDS: tuple[Callable[[np.random.Generator], float], ...] = (
    lambda rng: round(rng.uniform(0.12, 0.88), 2),
    lambda rng: round(rng.uniform(1.2, 3.8), 2),
    lambda rng: -round(rng.uniform(0.15, 0.85), 2),
    lambda rng: round(rng.uniform(4.5, 14), 1),
    lambda rng: -round(rng.uniform(1.2, 3.8), 2),
    lambda rng: float(rng.integers(2, 9)),
)


def parameter_values(
    symbols: Sequence[sp.Symbol], outputs: Sequence[sp.Expr], rng: np.random.Generator, turn: int
) -> Iterator[dict[str, float]]:
    """Endless guesses, of which the caller takes the first that lies in the domain.

    Each turn has its own kind of value (small, large, negative, whole), and gives it to as many parameters as the
    domain allows. So over six turns, every parameter that can be negative is.
    """
    labels = {test.args[1] for test in _tests(outputs)}
    numbers = [symbol for symbol in symbols if symbol not in labels]
    groups = (group for size in range(len(numbers), 0, -1) for group in itertools.combinations(numbers, size))
    for group in itertools.chain(itertools.islice((g for g in groups for _ in range(3)), 21), itertools.repeat(())):
        kinds = {s: turn % len(_KINDS) if s in group else rng.choice([0, 0, 0, 1, 3, 5]) for s in numbers}
        yield {s.name: _KINDS[kinds[s]](rng) if s in kinds else float(turn % 2) for s in symbols}
