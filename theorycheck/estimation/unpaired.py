"""Columns that are samples of their own: stack them, and let each part of the formula look at its own sample."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import functionals, graph, lags, spelling
from theorycheck.language import operators as op
from theorycheck.language.functionals import Within

SAMPLE = graph.Variable("sample#")


def _columns_of(expr: sp.Expr) -> set[sp.Symbol]:
    """The columns that expr reads in the first observation's row."""
    keys = [key for leaf in graph.leaves(expr) if isinstance(leaf, graph.Part) for key in leaf.node.scope or ()]
    return lags.observed(sp.Tuple(expr, *keys)) - {SAMPLE}


def by_sample(outputs: Sequence[sp.Expr], numbers: Mapping[sp.Symbol, int]) -> tuple[sp.Expr, ...]:
    """The formula on the stacked rows, where SAMPLE holds the number of the column that a row came from."""

    def member(node: Any, *exprs: sp.Expr) -> sp.Expr:
        columns = graph.by_name(_columns_of(sp.Tuple(*exprs)))
        if len(columns) > 1:
            raise InputError(
                f"{spelling.describe(node.outputs[0])} uses {columns[0]} and {columns[1]} of the same row, but with "
                f"--unpaired a row does not belong together. Leave out --unpaired, or compare the samples with "
                f"copy({columns[1]})."
            )
        return op.Equal(SAMPLE, numbers[columns[0]]) if columns else graph.ONE

    # Errors show a part as it was written, so the nodes are followed as they are rebuilt.
    in_order = iter(graph.nodes(*outputs))

    def rebuild(node: Any) -> Sequence[sp.Expr]:
        held, shown = node.expressions(), next(in_order)
        if isinstance(node, graph.Map | graph.MatrixMap | graph.OverIndex):
            return node.outputs
        own, other = member(shown, *held), member(shown, *map(graph.swap, filter(graph.has_copy, held)))
        if isinstance(node, graph.Share):
            return [functionals.share(node.by, Within(own))]
        if isinstance(node, graph.Projection):
            return [functionals.projection(node.body * graph.swap(other)) / functionals.expectation(other)]
        return replace(node, given=node.given * own * graph.swap(other)).outputs

    return graph.transform(outputs, rebuild=rebuild)


def is_separable(outputs: Sequence[sp.Expr]) -> bool:
    """Whether there are several columns, and no part of the formula uses two of them together."""
    variables = graph.symbols_of(graph.Variable, *outputs)
    try:
        by_sample(outputs, {variable: i for i, variable in enumerate(variables)})
    except InputError:
        return False
    return len(variables) > 1
