"""What an author assumes: conditions on parameters and functionals, such as 0 < alpha < 1 or mean(X) > 0."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import graph, lags, syntax
from theorycheck.language import operators as op
from theorycheck.language.formula import Formula, Setting, read

Relation = Literal[">", ">=", "==", "!="]
_EXAMPLE = 'as in --assume "0 < alpha < 1; mean(X) > 0"'


@dataclass(frozen=True)
class Assumption:
    """`condition` is 1 where it holds and 0 elsewhere. One that varies with the observation must hold almost surely."""

    text: str
    condition: sp.Expr
    # What it says to be finite, as in E(X^4) < inf.
    finite: tuple[sp.Expr, ...] = ()

    def comparisons(self) -> Iterator[tuple[sp.Expr, Relation]]:
        """Each quantity that it compares with 0. Alternatives that are joined by "or" give none."""
        for factor in sp.Mul.make_args(self.condition):
            if isinstance(factor, op.Step):
                yield -op.edge(factor), ">="
            elif isinstance(factor, op.Equal):
                yield op.edge(factor), "=="
            elif isinstance(1 - factor, op.Condition):
                yield op.edge(1 - factor), ">" if isinstance(1 - factor, op.Step) else "!="

    @property
    def is_requirement(self) -> bool:
        """Whether it says no more than that some constants are above 0."""
        relations = [relation for _, relation in self.comparisons()]
        return relations == [">"] * len(sp.Mul.make_args(self.condition)) and not graph.is_random(self.condition)


def compared(assumptions: Sequence[Assumption], *relations: Relation) -> list[sp.Expr]:
    """The quantities that are assumed to stand in one of these relations to 0."""
    return [gap for one in assumptions for gap, relation in one.comparisons() if relation in relations]


def settled(assumptions: Sequence[Assumption]) -> dict[sp.Symbol, sp.Expr]:
    """The parameters that are assumed to equal a function of the others."""
    values: dict[sp.Symbol, sp.Expr] = {}
    for gap in (gap.xreplace(values) for gap in compared(assumptions, "==") if not graph.parts_in(gap)):
        linear = (s for s in graph.symbols_of(sp.Symbol, gap) if gap.diff(s).is_Rational and gap.diff(s) != 0)
        if (symbol := next(linear, None)) is not None and not graph.is_random(gap):
            new = {symbol: sp.expand(symbol - gap / gap.diff(symbol))}
            values = {old: value.xreplace(new) for old, value in values.items()} | new
    return values


def text_of(assume: Any) -> str | None:
    """One text from what a caller gave: nothing, a text or several."""
    texts = [] if assume is None else [assume] if isinstance(assume, str) else assume
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError('assume= takes text, such as "0 < alpha < 1; mean(X) > 0".')
    return "; ".join(texts) if texts else None


def _almost_surely(condition: sp.Expr) -> sp.Expr:
    """P(A) == 1 says that A holds for the observation, and P(A) == 0 that it does not."""
    node = getattr(condition.args[0], "node", None) if isinstance(condition, op.Equal) else None
    if isinstance(node, graph.Expectation) and node.given == 1 and not node.by and condition.args[1] in (0, 1):
        is_event = op.is_condition(node.body) and not graph.has_copy(node.body)
        return condition if not is_event else node.body if condition.args[1] == 1 else 1 - node.body
    return condition


def _read(text: str, setting: Setting, formula: Formula) -> tuple[Assumption, ...]:
    """They may use the names that the formula defines, and define their own."""
    if not text.strip("; \t\r\n"):
        raise InputError(f"The assumption is empty. Leave it out, or write a comparison, {_EXAMPLE}.")
    text, statements = syntax.parse(text, "assumption")
    definitions: list[str] = []
    assumptions = []
    for statement in statements:
        words = text[statement.meta.start_pos : statement.meta.end_pos]
        if statement.data in ("definition", "function", "draw"):
            definitions.append(words)
            continue
        outputs = read("; ".join([*definitions, words]), setting, formula, "assumption").outputs
        if not all(map(op.is_condition, outputs)):
            raise InputError(f"The assumption {words} is neither true nor false. Write a comparison, {_EXAMPLE}.")
        if (condition := sp.Mul(*map(_almost_surely, outputs))) == 0:
            raise InputError(f"The assumption {words} is false for the values given. Change them, or leave it out.")
        infinity = None if sp.Symbol("inf") in formula.parameters else sp.Symbol("inf")
        bounds = [step for step in graph.operators_in(condition, (op.Step,)) if step.args[0] == infinity]
        condition = sp.S(condition.xreplace(dict.fromkeys(bounds, 0)))
        assumptions.append(Assumption("; ".join([*definitions, words]), condition, tuple(s.args[1] for s in bounds)))
    if statements[-1].data in ("definition", "function", "draw"):
        raise InputError(f"{definitions[-1]} assumes nothing. To compare write ==, and to give a value use --set.")
    return tuple(assumptions)


def _require_known_names(assumptions: Sequence[Assumption], known: Sequence[sp.Symbol]) -> None:
    """`known` are the variables and parameters of the formula and the law."""
    for one in assumptions:
        variables = graph.symbols_of(graph.Variable, one.condition, *one.finite)
        for symbol in (*graph.symbols_of(sp.Symbol, one.condition), *variables):
            if lags.origin(symbol)[0].name not in {lags.origin(other)[0].name for other in known}:
                raise InputError(
                    f"The assumption {one.text} is about {symbol}, which neither the formula nor the law has. "
                    "Check its spelling, or leave it out."
                )


def _with_requirements(formula: Formula, assumptions: Sequence[Assumption]) -> Formula:
    """The formula with what is assumed to be positive among its requirements, which simplification uses."""
    positive = [gap for gap in compared(assumptions, ">") if not graph.is_random(gap)]
    # Under weights an assumption is about the law as given, which the formula without them does not describe.
    of_parameters = [one for one in assumptions if not graph.parts_in(one.condition)]
    return replace(
        formula,
        required=tuple(dict.fromkeys([*formula.required, *positive])),
        never_negative=tuple(compared(assumptions, ">", ">=")),
        assumed=tuple(one.text for one in assumptions if not one.is_requirement),
        unweighted=formula.unweighted and _with_requirements(formula.unweighted, of_parameters),
    )


def assuming(
    formula: Formula, text: str | None, setting: Setting, of_law: Sequence[sp.Symbol] = ()
) -> tuple[Formula, tuple[Assumption, ...]]:
    """The formula under the assumptions in this text, and those. `of_law` are the law's variables and parameters."""
    if text is None:
        return formula, ()
    assumptions = _read(text, setting, formula)
    _require_known_names(assumptions, [*formula.variables, *formula.parameters, *of_law])
    for one in assumptions:
        if setting.index and sp.Symbol(setting.index) in graph.symbols_of(sp.Symbol, one.condition):
            raise InputError(f"The assumption {one.text} is about the curve's index. Give its range with --over.")
    return _with_requirements(formula, assumptions), assumptions
