"""Changes that must change nothing: other names, other units, a wider range, a wrapping function undone."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from hunt import laws, oracle, samples
from hunt.cases import Case, Truth, functional, require_verdict
from hunt.drawing import Draw
from hunt.oracle import SAFETY, SLOPE_FLOOR, VALUE_FLOOR
from hunt.trials.on_data import ONE_TABLE, Reference

# Names that the product's own notation, SymPy or the language also use.
NAMES = ["U", "V", "T", "F", "N", "I", "E", "Q", "R", "IF", "Lambda", "x", "mu", "q", "f", "t", "gamma", "`body mass`"]
WRAPPERS = [
    "log(exp({0}/{1}))*{1}",
    "atanh(tanh({0}/{1}))*{1}",
    "logit(expit({0}/{1}))*{1}",
    "normal_quantile(normal_cdf({0}/{1}))*{1}",
    "sqrt(({0} + 2*{1})^2) - 2*{1}",
    "solve(w + atan(w) - {0} - atan({0}), w)",
    "argmin(E((w - {0})^2), w)",
    "inv(inv([[{0} + 3*{1}, 0], [1, 2]]))[0, 0] - 3*{1}",
    "E({0} + X) - mean(X)",
    "part = {0}; same(w) = 2*w - w; same(part)",
]


@dataclass(frozen=True)
class Change:
    """Another formula for the same functional. X is recorded as shift + scale·X, and the columns get other names."""

    formula: str
    names: Mapping[str, str] = field(default_factory=dict)
    shift: float = 0
    scale: float = 1


def renamed(text: str, names: Mapping[str, str]) -> str:
    return re.sub(r"\b\w+\b(?!\()", lambda word: names.get(word[0], word[0]), text)


def other_names(case: Case, text: str, value: float) -> Change:
    names = dict(zip("XYZD", map(str, case.rng.choice(NAMES, 4, replace=False))))
    return Change(renamed(text, names), names)


def other_units(case: Case, text: str, value: float) -> Change:
    """Powers of two, so that recorded values stay exact."""
    scale = 2.0 ** case.pick([-20, -10, 10, 20]) * case.pick([1, 1, -1])
    shift = scale * case.pick([0, 0, 64, -1024])
    return Change(renamed(text, {"X": f"((X - {shift:.20g})/{scale:.20g})"}), shift=shift, scale=scale)


def wrapping_undone(case: Case, text: str, value: float) -> Change:
    return Change(case.pick(WRAPPERS).format(f"({text})", 1 + round(abs(value))))


def wider_range(case: Case, text: str, value: float) -> Change:
    return Change(re.sub(r"(?<=[ -])500(?=[,)])", case.pick(["20000", "1e7", "inf"]), text))


CHANGES: list[Callable[[Case, str, float], Change]] = [other_names, other_units, wrapping_undone]


def _change(case: Case, draw: Draw, text: str, value: float) -> Change:
    has_range = re.search(r" 500\)", text)
    return (wider_range if has_range else case.pick(CHANGES))(case, text, value)


def change_on_data(case: Case) -> None:
    sample = case.sample(*[kind for kind in ONE_TABLE if kind is not samples.strata])
    draw = case.draw(sample)
    draw.reach = 500
    entry = functional(draw)
    reference = Reference([entry], sample, "edges" not in draw.used)
    before = case.product("estimate", entry, data=sample.table, resamples=0, **sample.options)
    reference.judge(before)
    change = _change(case, draw, entry.text, before.value[0])
    table = sample.table | {"X": change.shift + change.scale * sample.table["X"]}
    table = {change.names.get(name, name).strip("`"): values for name, values in table.items()}
    after = case.product("estimate", change.formula, data=table, resamples=0, **sample.options)
    reference.judge_value(after.value)
    slack = SLOPE_FLOOR * before.se.delta + VALUE_FLOOR
    oracle.exactly(before.se.delta).require(after.se.delta, "After the change, the standard error", slack)


def change_under_law(case: Case) -> None:
    law = case.law(*[kind for kind in laws.LAWS if kind is not laws.series])
    draw = case.draw(law, depth=1)
    draw.reach = 500
    truth = Truth([functional(draw)], law, draw)
    before = case.product("derive", truth.entries[0], **truth.options)
    require_verdict(before, "confirmed")
    change = _change(case, draw, truth.entries[0].text, before.value[0])
    text = renamed(law.text, change.names)
    if change.scale != 1:
        text = f"{renamed(text, {'X': 'X0'})}; X = {change.shift:.20g} + {change.scale:.20g}*X0"
    after = case.product("derive", change.formula, law=text, weights=law.weights)
    require_verdict(after, "confirmed")
    error = VALUE_FLOOR + SAFETY * (before.error + after.error)
    size = np.sqrt(before.covariance[0]) + abs(before.value)
    oracle.exactly(before.value).require(after.value, "After the change, T", error * size)
    oracle.exactly(before.covariance).require(after.covariance, "After the change, V", 2 * error * before.covariance)


def wider_curve(case: Case) -> None:
    """Over any range that holds a continuous law, the band of a distribution function has Kolmogorov's width."""
    law = case.law(laws.continuous)
    draw = case.draw(law)
    far, factor, level = case.pick([100, draw.far()]), draw.between(0.5, 3), case.pick([0.9, 0.95])
    formula = f"{factor}*P({draw.quantity()} {case.pick(['<=', '>'])} t)"
    result = case.product("derive", formula, law=law.text, over=f"t={-far}:{far}", level=level)
    require_verdict(result, "confirmed")
    critical = oracle.exactly(factor * stats.kstwobign.ppf(level))
    critical.require(result.band.critical, "band.critical", 6 * result.band.error)
