"""Ranks and risk sets under a law: the function c ↦ E[w·1{g ≤ c}] as a table.

With one continuous variable each entry of the table is an integral of its own. With more that would take seconds, so
one rule is split at all the knots, and each piece of the table is made from the moments of g within it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.quadrature import grids, tables
from theorycheck.quadrature.integrand import THRESHOLD, analyse, projection_body
from theorycheck.quadrature.tables import Table
from theorycheck.solvers.equations import Equations

if TYPE_CHECKING:
    from theorycheck.quadrature.population import Population

# A value with less probability than this is not taken for an atom.
_LIGHTEST_ATOM = 1e-14


@lru_cache(maxsize=10_000)
def are_divisors(*exprs: sp.Expr) -> bool:
    powers = graph.operators_in(sp.Tuple(*graph.all_expressions(*exprs)), (sp.Pow,))
    return any(power.exp.is_negative and projection_body(power.base) is not None for power in powers)


def atoms(population: Population, key: Sequence[sp.Expr]) -> Array:
    """The values of these functions that have positive probability, one in each row.

    The nodes of two refinements differ in every continuous direction, so only an atom is a value on both.
    """
    found = []
    for refinement in (0, 1):
        other = type(population)(population.law, refinement)
        other.values, other.tables = population.values, population.tables
        rule = other.rule(key)
        with np.errstate(all="ignore"):
            columns = np.stack([np.broadcast_to(rule.points.value(item), rule.weights.shape) for item in key], axis=1)
        distinct, which = np.unique(columns, axis=0, return_inverse=True)
        masses = np.bincount(which.ravel(), rule.weights)
        found.append({row: mass for row, mass in zip(map(tuple, distinct.tolist()), masses) if mass > _LIGHTEST_ATOM})
    both = [row for row, mass in found[0].items() if abs(found[1].get(row, 0) - mass) < 0.05 * mass]
    return np.array(sorted(both)).reshape(-1, len(key))


def splits(inner: sp.Expr, knots: Array) -> tuple[sp.Expr, ...]:
    return tuple(op.Step(inner, sp.Float(knot, 17)) for knot in np.unique(knots))


def is_by_moments(population: Population, weight: sp.Expr, inner: sp.Expr) -> bool:
    found = analyse((weight * op.Step(inner, THRESHOLD),), population.law)
    own = analyse((inner,), population.law).law.continuous
    return bool(own) and (found.dimension > 1 or population.divides_by_ranks)


def degree(population: Population, weight: sp.Expr, inner: sp.Expr) -> int:
    """The highest polynomial that the rule's panels integrate well."""
    return min(
        10, grids.resolution(analyse((weight, inner), population.law).dimension, population.refinement).order - 1
    )


def masses_at(knots: Array, values: Array) -> Array:
    """For each node, the knot that it lies on or beyond the end of; the position after the last if there is none."""
    place = np.minimum(np.searchsorted(knots, values), len(knots) - 1)
    return np.where((values == knots[place]) | (values < knots[0]) | (values > knots[-1]), place, len(knots))


def _by_moments(population: Population, weight: sp.Expr, inner: sp.Expr) -> Table:
    one, order = analyse((weight, inner), population.law).dimension <= 1, degree(population, weight, inner)
    # Refining moves the cut in the tails, so the error estimate shows an integral that diverges there.
    rule, reach = population.rule([inner]), (6.5 if one else 5.5) + population.refinement / 2
    if (inner, one) not in population.knots:
        heavy, values = atoms(population, [inner])[:, 0], np.broadcast_to(rule.points.value(inner), rule.weights.shape)
        population.knots[inner, one] = heavy, tables.knots_for(values, rule.weights, heavy, reach)
    heavy, knots = population.knots[inner, one]

    def terms_between(ends: Array) -> tuple[Array, Array]:
        split = population.rule([weight, *splits(inner, ends)])
        terms = split.weights * split.points.value(weight)
        return np.broadcast_to(split.points.value(inner), terms.shape), np.where(split.kept(terms), terms, 0.0)

    first = terms_between(knots)

    def sums_in(low: Array, high: Array) -> Array:
        values, terms = first if np.array_equal(low, knots[:-1]) else terms_between(np.append(low, high))
        piece, polynomials = tables.moments(low, high, values, order)
        columns = [*(terms * column for column in polynomials.T), abs(terms)]
        return np.stack([np.bincount(piece, column, len(low) + 1)[:-1] for column in columns], axis=1)

    tolerance = ((1e-7, 1e-9, 1e-11) if one else (1e-3, 1e-4, 1e-5))[population.refinement]
    finer, sums = tables.by_moments(sums_in, knots, tolerance, 30 if one else 3 + 2 * population.refinement)
    at_knots = np.zeros(len(finer))
    at_knots[np.searchsorted(finer, knots)] = np.bincount(masses_at(knots, first[0]), first[1], len(knots) + 1)[:-1]
    return replace(tables.from_sums(finer, sums, at_knots), held=(knots[0] not in heavy, knots[-1] not in heavy))


def _of_discrete(population: Population, weight: sp.Expr, inner: sp.Expr) -> Table:
    rule = population.rule([weight, inner])
    terms = rule.weights * rule.points.value(weight)
    values = np.broadcast_to(rule.points.value(inner), terms.shape)
    return tables.of_steps(values, np.where(rule.kept(terms), terms, 0.0))


def table(population: Population, weight: sp.Expr, inner: sp.Expr) -> Table:
    population.prepare(weight, inner)
    if is_by_moments(population, weight, inner):
        return replace(_by_moments(population, weight, inner), probability=op.is_condition(weight))
    if not analyse((inner,), population.law).law.continuous:
        return replace(_of_discrete(population, weight, inner), probability=op.is_condition(weight))
    rule, integrand = population.rule([inner]), [weight * op.Step(inner, THRESHOLD)]
    one = analyse(tuple(integrand), population.law).dimension <= 1
    total, size = population.integrate_with_size([weight])
    found = tables.tabulate(
        lambda places: population.integrate(integrand, {THRESHOLD: places})[:, 0],
        np.broadcast_to(rule.points.value(inner), rule.weights.shape),
        rule.weights,
        total[0, 0],
        size[0, 0],
        ((1e-10, 1e-12, 1e-13) if one else (1e-5, 1e-6, 1e-8))[population.refinement],
    )
    return replace(found, probability=op.is_condition(weight))


def root(population: Population, node: graph.Root, search: Equations) -> tuple[Array, Array]:
    """The root of equations whose projections hold the unknowns. Each trial needs new tables, so trials are spared."""
    if population.coarser is not None and np.isfinite(population.coarser.value(node.outputs[0])):
        near, sizes = (
            np.array([[x[p] for p in node.outputs]]) for x in (population.coarser.values, population.coarser.sizes)
        )
        return search.solve(near, 1e-3 * sizes).theta[0], sizes[0]
    if node.start:
        found = search.solve(np.array([[population.value(start) for start in node.start]]))
    else:
        found = search.solve_cold(1)
    return found.theta[0], abs(found.theta[0]) + found.scale[0]
