"""Data on which an estimate exists but misleads. Each rule reads the graph and the sample, and names the cause."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp
from lark import Tree

from theorycheck.designs import WEIGHT
from theorycheck.estimation.binding import Sample
from theorycheck.estimation.censoring import about_times
from theorycheck.estimation.separation import predictors
from theorycheck.estimation.small_groups import groups_of_one, rows_by_class
from theorycheck.language import graph, spelling, syntax
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.sampling import plug_in, vertices
from theorycheck.sampling.batch import Batch
from theorycheck.sampling.resampling import Resampler
from theorycheck.sampling.smoothing import SIZE
from theorycheck.simplification.hazards import risk_set
from theorycheck.symbolic.derivatives import linearise

# The rank of a sample quantile has the standard deviation √(np(1 − p)). Ties that span two of those pin the quantile
# in most samples. Fewer ties, or fewer than five, are the ordinary rounding of a measurement.
_TIED_DEVIATIONS, _FEWEST_TIES = 2, 5
# Numbers that agree to this share of their size are equal but for floating-point rounding.
_EQUAL = 1e-11
_AFTER_TIES = (
    "It has no normal limit there, so standard errors and intervals that rest on it are unreliable. "
    "Consider a share, such as that at or below the tied value, or a level outside the ties."
)


def hazards(sample: Sample, resampler: Resampler, typed: bool) -> list[str]:
    """The warnings for a sample on which every part is evaluated. `typed` says that the formula came as text."""
    names, batch = dict(sample.formula.names), resampler.original
    if resampler.is_fractional and WEIGHT in batch.columns:
        # These rules count rows, whatever they weigh.
        plug_in.prepare(batch := Batch(batch.columns), sample.outputs)
    with np.errstate(all="ignore"):
        found = [
            *_coded_one_and_two(sample, batch, typed),
            *_odd_events(sample, batch, typed),
            *filter(None, [without_repeats(sample.outputs, batch)]),
            *about_times(sample.outputs, batch),
            *([] if sample.curve else groups_of_one(sample, batch)),
            *(message for node in graph.closed_nodes(*sample.outputs) for message in _ties(node, batch, names)),
            *_suprema(sample.outputs),
            *_tied_along_levels(sample.outputs, batch, names),
            *_negative_totals(sample.outputs, batch, names),
        ]
    return list(dict.fromkeys(found))


def _suprema(outputs: tuple[sp.Expr, ...]) -> Iterator[str]:
    """Data cannot show that the true curve has one maximiser, and the best known suprema are those where it has not."""
    if any(isinstance(node, graph.Supremum) for node in graph.closed_nodes(*outputs)):
        yield (
            "The standard errors of a supremum hold only if the true curve reaches it at one point. Under a null "
            "hypothesis, as for Kolmogorov's statistic, it does not; derive with that law gives the critical value."
        )
    for node in (node for node in graph.closed_nodes(*outputs) if isinstance(node, graph.Supremum)):
        # A curve cannot peak at the kink of |h| or of max(a, b), but it may well at any other.
        factor, rest = node.body.as_coeff_Mul()
        convex = [f for f in sp.Mul.make_args(rest) if isinstance(f, op.Magnitude | op.Larger)] if factor > 0 else []
        maps = (inner.body for inner in graph.open_nodes(node.body) if isinstance(inner, graph.Map))
        kinks = graph.operators_in(sp.Tuple(node.body, *maps), op.KINKS)
        if any(kink not in convex and graph.parts_in(kink) and node.index in graph.free(kink) for kink in kinks):
            yield (
                "The curve has a kink. If its extreme lies there, as that of min(a, b) often does, the delta-method "
                "standard error is wrong. Use the bootstrap's, or find the crossing with solve."
            )


def _tied_along_levels(outputs: tuple[sp.Expr, ...], batch: Batch, names: dict[sp.Expr, str]) -> Iterator[str]:
    """An integral of quantiles is fine with ties, but a formula for its influence that divides by a density is not."""
    found = (node for node in graph.nodes(*outputs) if isinstance(node, graph.Quantile) and graph.free(node.level))
    for body in dict.fromkeys(
        node.body for node in found if not graph.free(node.body) and not graph.has_copy(node.body)
    ):
        if np.unique(batch.dense(body), return_counts=True)[1].max() < max(_FEWEST_TIES, np.sqrt(batch.n)):
            continue
        if any(e.has(op.Dirac) for e in graph.all_expressions(*(linearise(output).influence for output in outputs))):
            yield (
                f"{spelling.describe(body, names)} has many ties, and the delta method's standard error rests on its "
                "having a density. Use the bootstrap's."
            )


def _is_mass(tied: Any, rows: Any, level: Any) -> Any:
    return tied >= np.maximum(_FEWEST_TIES, _TIED_DEVIATIONS * np.sqrt(rows * level * (1 - level)))


def _ties(node: graph.Node, batch: Batch, names: dict[sp.Expr, str]) -> Iterator[str]:
    if isinstance(node, graph.Quantile):
        (place,) = node.outputs
        slack = op.Magnitude(place) * sp.Rational(_EQUAL)
        # An interpolated quantile that is not one of the tied values has left the ties.
        at_most, above = (
            graph.Expectation(op.Step(left, right + slack), node.given, node.by).outputs[0]
            for left, right in ((node.body, place), (place, node.body))
        )
        plug_in.prepare(batch, [at_most, above])
        share, rows = batch.compact(at_most + above - 1)[0], rows_by_class(batch, node.given, node.by)
        pairs = graph.has_copy(node.body, node.given)
        # Among pairs, even one tie makes up a share of about 1/n.
        tied = share * rows if pairs else np.round(share * rows)
        if (stuck := np.flatnonzero(_is_mass(tied, rows, batch.compact(node.level)[0]))).size:
            k = stuck[0]
            quantity = names.get(node.body) or spelling.describe(node.body, names)
            yield (
                f"A quantile of {quantity} lies inside a mass of ties: {share[k]:.0%} of the "
                f"{'pairs' if pairs else 'rows'}{' of a class' if node.by else ''} that it is taken over equal "
                f"{batch.compact(place)[0, k]:.6g}. {_AFTER_TIES}"
            )
    elif isinstance(node, graph.Root):
        for step in vertices.steps_of(node):
            gap = op.edge(step).xreplace(dict(zip(node.unknowns, node.outputs)))
            gaps, inside = batch.dense(gap), batch.dense(node.given) > 0
            on_edge = abs(gaps) <= _EQUAL * sum(abs(batch.dense(term)) for term in sp.Add.make_args(gap))
            rows, tied, below = (
                batch.sums(1.0 * (inside & chosen), node.by)[0] for chosen in (True, on_edge, ~on_edge & (gaps < 0))
            )
            # Any such fit passes through as many rows as it has unknowns.
            if (mass := _is_mass(tied - node.size + 1, rows, (below + tied / 2) / rows)).any():
                k = int(mass.argmax())
                yield (
                    f"A fitted quantile lies inside a mass of ties: it passes exactly through {tied[k]:.0f} of "
                    f"{rows[k]:.0f} rows. {_AFTER_TIES}"
                )


def _holds_one_and_two(values: Array) -> bool:
    return bool(values.min() == 1 and values.max() == 2 and ((values == 1) | (values == 2)).all())


def _compared_by_author(text: str) -> set[str]:
    """The names that the formula's own text tests for being equal to something, other than to 2."""
    found = set()
    for statement in syntax.parse(text, "formula")[1]:
        for test in statement.find_data("comparison"):
            sides = [side for side in test.children if isinstance(side, Tree)]
            signs = {syntax.SPELLINGS.get(str(sign), str(sign)) for sign in test.children[1::2]}
            if signs & {"==", "!="} and not any(side.children == ["2"] for side in sides):
                found |= {syntax.name_of(name) for side in sides for name in side.find_data("name")}
    return found


def _coded_one_and_two(sample: Sample, batch: Batch, typed: bool) -> Iterator[str]:
    """d is taken for 0 or 1 where a named statistic tests d == 1, and where 1 − d multiplies something."""
    formula = sample.formula
    everything = sp.Tuple(*graph.all_expressions(*formula.outputs))
    tests = graph.operators_in(everything, (op.Equal,))
    tested = [test.args[0] for test in tests if test.args[1] == 1]
    factors = (factor for product in graph.operators_in(everything, (sp.Mul,)) for factor in product.args)
    complemented = [1 - f for f in factors if f.is_Add and f.args[0] == 1 and isinstance(1 - f, graph.Variable)]
    for item in dict.fromkeys([*tested, *complemented]):
        leaves = graph.leaves(item)
        if not all(isinstance(leaf, graph.Variable) for leaf in leaves) or not _holds_one_and_two(batch.dense(item)):
            continue
        name = spelling.describe(item)
        if item in complemented:
            yield f"{name} holds 1 and 2, but 1 - {name} treats it as 0 or 1. Write ({name} == 2) in its place."
            continue
        aliases = {leaf.name for leaf in leaves} | {
            alias for alias, meaning in formula.definitions.items() if item in list(meaning.flat)
        }
        if not (aliases & _compared_by_author(formula.text) if typed else op.Equal(item, 2) in tests):
            yield (
                f"{name} holds 1 and 2 where 0 and 1 are expected, so 1 is taken as the event or the treated group, "
                f"and 2 as the rest. Write {name} == 2, or {name} == 1, to say which you mean."
            )


def _odd_events(sample: Sample, batch: Batch, typed: bool) -> Iterator[str]:
    """An event is what a statistic counts, with event == 1, over a risk set. Competing causes are compared with 0."""
    everything = sp.Tuple(*graph.all_expressions(*sample.formula.outputs))
    tests, own = graph.operators_in(everything, (op.Equal,)), _compared_by_author(sample.formula.text) if typed else ()
    causes = {graph.uncopied(test.args[0]) for test in tests if test.args[1] == 0}
    counts = (p for p in graph.operators_in(everything, (sp.Mul,)) if any(map(risk_set, graph.parts_in(p))))
    events = (f.args[0] for product in counts for f in product.args if isinstance(f, op.Equal) and f.args[1] == 1)
    for event in graph.by_name(e for e in events if isinstance(e, graph.Variable) and e not in causes):
        values = batch.dense(event)
        if (
            event.name not in own
            and (odd := values[(values != 0) & (values != 1)]).size
            and not _holds_one_and_two(values)
        ):
            yield (
                f"The event {event.name} holds values other than 0 and 1, such as {odd[0]:g}, and those count as "
                f"censored. Write {event.name} == 1, or {event.name} > 0, to say which you mean. The time comes first."
            )


def without_repeats(outputs: tuple[sp.Expr, ...], batch: Batch) -> str | None:
    """Why a class-wise part has no estimate, if it is that its key is a continuous covariate."""
    rows = max(batch.n, int(batch.values[SIZE].max())) if SIZE in batch.values else batch.n
    for key in dict.fromkeys(node.scope for node in graph.nodes(*outputs) if node.scope):
        if (count := len(np.unique(batch.codes(key)[0]))) > max(rows / 3, 20):
            return (
                f"by={', '.join(map(spelling.describe, key))} makes {count:,} classes of {rows:,} rows. A regression "
                "function on a continuous covariate has no plug-in estimate; derive gives its efficiency bound under a "
                "law. On data use a model, such as aipw_ate(y, d, x) or ols(y, x), or coarser classes."
            )
    return None


def miscoded_outcome(root: graph.Root, batch: Batch) -> str | None:
    """Why a regression has no root, if it is that its outcome holds 1 and 2."""
    for regressors, equations in predictors(root):
        for leaf in graph.by_name(graph.leaves(sp.Tuple(*equations)) - graph.leaves(sp.Tuple(*regressors.values()))):
            bounded = graph.operators_in(sp.Tuple(*equations), (op.Expit, op.NormalCdf)) or any(
                power.exp.is_negative and power.base.has(sp.exp)
                for power in graph.operators_in(sp.Tuple(*equations), (sp.Pow,))
            )
            compared = graph.leaves(sp.Tuple(*graph.operators_in(sp.Tuple(*equations), (op.Equal, op.Step))))
            plain = isinstance(leaf, graph.Variable) and leaf not in compared
            if bounded and plain and _holds_one_and_two(batch.dense(leaf)):
                return (
                    f"The regression has no estimate: {leaf} holds 1 and 2, but a probability is fitted to it. "
                    f"Write {leaf} == 2, or {leaf} == 1, to say which is the event."
                )
    return None


def _factors(expr: sp.Expr, power: int = 1) -> Iterator[tuple[sp.Expr, int]]:
    """The factors of a product, looking through names, each with +1 if it multiplies and −1 if it divides."""
    for factor in sp.Mul.make_args(expr):
        if factor.is_Pow and factor.exp.is_number:
            yield from _factors(factor.base, -power if factor.exp.is_negative else power)
        elif isinstance(factor, graph.Part) and isinstance(factor.node, graph.Map):
            yield from _factors(factor.node.body, power)
        else:
            yield factor, power


def _amounts(expr: sp.Expr) -> frozenset[sp.Symbol]:
    """The variables whose values are added up in expr, as against those that only choose rows."""
    expr = graph.uncopied(expr)
    if isinstance(expr, graph.Part):
        return _amounts(expr.node.body) if hasattr(expr.node, "body") else frozenset()
    if isinstance(expr, graph.Variable):
        return frozenset([expr])
    return frozenset().union(*map(_amounts, () if op.is_condition(expr) else expr.args))


def _is_total(expr: sp.Expr) -> bool:
    """Whether expr adds up means and quantiles of an amount. A contrast of them, or a centred moment, does not."""
    signs = []
    for term in sp.Add.make_args(expr):
        number, part = term.as_coeff_Mul()
        if not isinstance(part, graph.Part) or not isinstance(part.node, graph.Expectation | graph.Quantile):
            return False
        amount = sp.Mul(*(factor for factor in sp.Mul.make_args(part.node.body) if not op.is_gate(factor)))
        if not graph.parts_in(amount) and not graph.has_copy(amount):
            signs.append(number > 0)
    return bool(signs) and all(signs)


def _conditions(expr: sp.Expr) -> list[set[sp.Expr]]:
    nodes = (part.node for part in graph.parts_in(expr))
    return [set(sp.Mul.make_args(node.given)) - {graph.ONE} for node in nodes if hasattr(node, "given")]


def _negative_totals(outputs: tuple[sp.Expr, ...], batch: Batch, names: dict[sp.Expr, str]) -> Iterator[str]:
    """A share is a quotient of a total and something made of the same amounts, in the same rows or some of them."""
    everything = sp.Tuple(*graph.all_expressions(*outputs))
    for product in graph.operators_in(everything, (sp.Mul,)):
        factors = list(_factors(product))
        above = [factor for factor, power in factors if power > 0]
        for total in (factor for factor, power in factors if power < 0 and _is_total(factor)):
            amounts = frozenset().union(*map(_amounts, above))
            nested = all(a <= b for a in _conditions(total) for b in _conditions(sp.Tuple(*above)))
            if not (amounts and amounts <= _amounts(total) and nested):
                continue
            for item in (total, *filter(_is_total, above)):
                if graph.scope(item) is None or graph.free(item):
                    continue
                size = sum(abs(batch.compact(term)) for term in sp.Add.make_args(item))
                if (batch.compact(item) < -_EQUAL * size).any():
                    amount = ", ".join(sorted(names.get(leaf) or leaf.name for leaf in _amounts(item)))
                    whole = item.is_Atom and isinstance(item.node, graph.Expectation) and not item.node.inputs
                    what = spelling.describe(item, names) if whole else f"the total or level of {amount} in some rows"
                    yield (
                        f"A share or ratio rests on a negative total: {what} is below 0. The result is then no share "
                        "of a whole, and its sign and size mislead. Use an absolute measure, such as a difference, or "
                        "select the rows with --where."
                    )
                    break
