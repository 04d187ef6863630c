"""The thresholds as one formula of the language, for the engine to estimate and for users to verify.

It holds no text of the user's: the measurement is X, the fixed classes are Z = 0, 1, …, and the columns inside
conditions with an estimated cut are W1, W2, ….
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from theorycheck.language import graph
from theorycheck.language.arithmetic import Array
from theorycheck.language.graph import Variable
from theorycheck.language.spelling import Speller
from theorycheck.thresholds.arguments import label_of as literal
from theorycheck.thresholds.classes import Classifier, Rows
from theorycheck.thresholds.optimality import Optimum
from theorycheck.thresholds.psi import Psi
from theorycheck.thresholds.rules import Rule
from theorycheck.thresholds.standardisation import Standardisation

# The highest level that a quantile may have. Every quantile method gives the sample maximum there.
_TOP = "1 - 1e-15"


@dataclass(frozen=True, eq=False)
class Layout:
    """The data under the formula's names, what those names mean, and the statements that define `in0`, `in1`, …."""

    columns: dict[str, Array]
    meanings: dict[str, str]
    statements: list[str]
    key: str
    estimated: bool


@dataclass(frozen=True, eq=False)
class Target:
    """The optimal rule's alternative, its type II error rates, and the programme's solution on the sample."""

    shift: Array
    scale: Array
    beta: Array
    optimum: Optimum


@dataclass(frozen=True, eq=False)
class Functional:
    """Its entries are c_k and then t_k for the classes in `finite`. The others have level 0 and always alarm."""

    statements: list[str]
    finite: list[int]

    @property
    def entries(self) -> list[str]:
        return [f"{scale}{k}" for scale in "ct" for k in self.finite]

    def text(self, entries: Sequence[str] | None = None) -> str:
        return "; ".join([*self.statements, f"[{', '.join(entries or self.entries)}]"])


def layout_of(classifier: Classifier, rows: Rows, fixed_classes: bool) -> Layout:
    exprs, terms = classifier.exprs, classifier.terms
    moving = [i for i, expr in enumerate(exprs) if graph.parts_in(expr) and not fixed_classes]
    fixed = [i for i in range(len(exprs)) if i not in moving]
    columns = {"X": rows.values}
    meanings = {
        "X": classifier.value
        + f", summed over {classifier.window} rows ÷ √{classifier.window}" * (classifier.window > 1)
    }
    keys: dict[str, Array] = {}
    if fixed:
        keys["Z"] = np.unique(classifier.keys[:, fixed], axis=0, return_inverse=True)[1].ravel()
        columns["Z"] = keys["Z"][rows.classes].astype(float)
        meanings["Z"] = f"the classes of {', '.join(terms[i].text for i in fixed)}, numbered from 0"
    names: dict[Variable, Variable] = {}
    for variable in graph.symbols_of(Variable, *(exprs[i] for i in moving)):
        same = variable.name == classifier.value and classifier.window == 1
        name = "X" if same else f"W{len(names) + 1}"
        names[variable], columns[name], meanings[name] = (
            Variable(name),
            classifier.columns[variable.name],
            variable.name,
        )
    speller, conditions = Speller(taken=set()), []
    for count, (i, expr) in enumerate(zip(moving, graph.transform([exprs[i] for i in moving], names)), 1):
        conditions.append(f"C{count} = {speller.show(expr)}")
        keys[f"C{count}"] = classifier.keys[:, i]
    members = [
        f"in{k} = " + " & ".join(f"({name} == {literal(values[k])})" for name, values in keys.items())
        for k in range(len(classifier.keys))
    ]
    key = f"[{', '.join(keys)}]" if len(keys) > 1 else next(iter(keys))
    return Layout(columns, meanings, [*speller.definitions, *conditions, *members], key, bool(moving))


def _standardised(how: Standardisation, key: str, n: int, count: int) -> tuple[list[str], list[str]]:
    """The statements that define U, and for each class the raw threshold in terms of its c."""
    if how.kind == "none":
        return ["U = X"], [f"c{k}" for k in range(count)]
    y = "X" if how.truncate is None else "Y"
    statements = [] if how.truncate is None else [f"Y = X*(abs(X) <= {literal(how.truncate)})"]

    def sd(within: str, size: str) -> str:
        return f"(sd({y}{within})*sqrt({size}/({size} - 1)))" if how.ddof else f"sd({y}{within})"

    if how.kind == "marginal":
        statements += [f"mu = mean({y})", f"sigma = {sd('', str(n))}", "U = (X - mu)/sigma"]
        return statements, [f"mu + sigma*c{k}" for k in range(count)]
    statements.append(f"U = (X - mean({y}, by={key}))/{sd(f', by={key}', f'{n}*share({key})')}")
    return statements, [f"mean({y}, given=in{k}) + {sd(f', given=in{k}', f'{n}*p{k}')}*c{k}" for k in range(count)]


def _levels(rule: Rule, count: int) -> list[str]:
    classes = range(count)
    if rule.g is not None:
        return [f"s{k} = {literal(mass)}/p{k}" for k, mass in enumerate(rule.g)]
    if rule.name == "constant":
        return [f"s{k} = 1 - alpha" for k in classes]
    statements, scores = [], [f"p{k}" + f"^{literal(rule.gamma)}" * (rule.gamma != 1) for k in classes]
    if rule.name == "modified":
        small = [f"p{k}" for k in rule.small]
        default = f"({' + '.join(small[1:])})/({' + '.join(small)})"
        statements = [f"ratio = {default if rule.ratio is None else literal(rule.ratio)}"]
        scores = ["ratio" if k in rule.small else "1" for k in classes]
    statements.append("Q = " + " + ".join(f"p{k}*{scores[k]}" for k in classes))
    return statements + [f"s{k} = (1 - alpha)*{scores[k]}/Q" for k in classes]


def _optimal_levels(target: Target, psi: Psi) -> list[str]:
    """The programme's solution as a function of F, near the sample: the same constraints stay active."""
    classes, favoured, statements = range(len(target.beta)), target.optimum.favoured, []
    for k in classes:
        miss = psi.quantile_text.format(literal(target.beta[k]))
        statements.append(f"limit{k} = {literal(target.shift[k])} + {literal(target.scale[k])}*{miss}")
        statements.append(f"ceiling{k} = {psi.cdf_text.format(f'limit{k}')}")
    others = [k for k in classes if k != favoured]
    statements.append("rest = " + (" + ".join(f"p{k}*ceiling{k}" for k in others) or "0"))
    statements.append(f"slack = rest + p{favoured}*ceiling{favoured} - (1 - alpha)")
    if target.optimum.g[favoured] == 0:
        return statements + [f"s{k} = ceiling{k}*min((1 - alpha)/rest, 1)" for k in others]
    return [*statements, *(f"s{k} = ceiling{k}" for k in others), f"s{favoured} = (1 - alpha - rest)/p{favoured}"]


@dataclass(frozen=True, eq=False)
class Model:
    """All that defines the thresholds. With `capped`, a level of 1 or more gives the largest residual."""

    how: Standardisation
    rule: Rule
    levels: Array
    psi: Psi
    known: bool
    capped: bool
    target: Target | None


def functional(layout: Layout, model: Model) -> Functional:
    how, rule, levels, psi, target = model.how, model.rule, model.levels, model.psi, model.target
    count, finite = len(levels), [k for k, level in enumerate(levels) if level > 0]
    residual, raw = _standardised(how, layout.key, len(layout.columns["X"]), count)
    statements = [f"alpha = {literal(rule.alpha)}", *layout.statements, *(f"p{k} = P(in{k})" for k in range(count))]
    statements += [*residual, *(_levels(rule, count) if target is None else _optimal_levels(target, psi))]
    for k in finite:
        c = psi.quantile_text.format(f"min(s{k}, {_TOP})" if model.capped else f"s{k}")
        if model.known and target and k != target.optimum.favoured and target.optimum.g[target.optimum.favoured] > 0:
            c = f"limit{k}"  # Ψ⁻¹(Ψ(limit)), without Ψ rounding to 1 far in the tail
        statements += [f"c{k} = {c}", f"t{k} = {raw[k]}"]
    return Functional(statements, finite)
