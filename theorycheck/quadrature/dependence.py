"""Covariances between the rows of a design, and the long-run covariance n·Cov(mean a, mean b) that they add up to.

fixed classes   E[Cov(a, b | Z)]
clusters        Cov(a, b) + E[(M − 1)·(a − E a)·(b̃ − E b)], where b̃ is at another row of a cluster of M
a series        Σₖ Cov(a₀, bₖ), over all whole k
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import graph, lags
from theorycheck.language.arithmetic import Array
from theorycheck.language.operators import Equal
from theorycheck.laws import Law, rows
from theorycheck.laws.series import Window, series_of
from theorycheck.quadrature.cumulants import cumulants_of, is_polynomial

if TYPE_CHECKING:
    from theorycheck.quadrature.population import Population

# At each refinement: below this correlation of two Gaussian windows, two terms of Mehler's expansion are enough.
_WEAK = (0.04, 0.012, 0.004)
_MOST_LAGS = 400


def _products(
    population: Population, left: Sequence[sp.Expr], right: Sequence[sp.Expr], law: Law | None = None
) -> Array:
    """E[aᵢ·bⱼ]. The parts keep their values if another `law`, of two rows, is given."""
    population.prepare(*left, *right)
    if law is not None:
        population = copy.copy(population)
        population.law = law
        population.forget_rules()
    with np.errstate(all="ignore"):
        rule, memo = population.rule([*left, *right]), dict[sp.Expr, Array]()
        first, second = ([rule.points.value(function, memo) for function in side] for side in (left, right))
        return np.array([[rule.sum(a * b)[0] for b in second] for a in first])


def _centred(population: Population, functions: Sequence[sp.Expr]) -> list[sp.Expr]:
    return [f - sp.Float(mean, 17) for f, mean in zip(functions, population.integrate(functions)[0])]


def _with_neighbour(population: Population, centred: Sequence[sp.Expr], weight: sp.Expr) -> Array:
    law, others = rows.with_neighbour(population.law)
    found = _products(population, [weight * f for f in centred], [lags.at_other_row(f, others) for f in centred], law)
    return (found + found.T) / 2


def between(population: Population, functions: Sequence[sp.Expr]) -> Array:
    """The covariance matrix of the functions' means within clusters, or within fixed classes."""
    law, centred = population.law, _centred(population, functions)
    if law.design == "clusters":
        return _with_neighbour(population, centred, graph.ONE)
    if law.design != "fixed":
        raise InputError("between_var and between_cov need a law with clusters(…) or fixed(…).")
    (line,) = (line for line in law.discrete if line.name == "fixed")
    masses = {Equal(line.variable, k): float(mass) for k, mass in enumerate(line.masses) if mass != 0}
    totals = _products(population, centred, list(masses))
    return totals / list(masses.values()) @ totals.T


def _far_lags(population: Population, centred: Sequence[sp.Expr], window: Window) -> tuple[int, Array]:
    """The last lag at which two windows are close, and the sum over those beyond it.

    With z the whitened core, C its correlation with the core k back, g = E[a·z] and H = E[a·(z·zᵀ − I)],
    Cov(a₀, b₋ₖ) = gₐᵀ·C·g_b + ½·tr(Hₐ·C·H_b·Cᵀ) + O(‖C‖³).
    """
    if window.form is None:
        return window.reach, np.zeros((len(centred),) * 2)
    form, core, size = window.form, window.core, len(window.core)
    whitening = np.linalg.inv(np.linalg.cholesky(form.factor(core) @ form.factor(core).T))
    rows_of = (whitening @ form.factor(core)).reshape(size, -1, len(form.innovations))
    length = rows_of.shape[1]
    spectra = np.fft.rfft(rows_of, 2 * length, axis=1)
    correlations = np.fft.irfft(np.einsum("ike,jke->kij", spectra, spectra.conj()), axis=0)[:length]
    strong = np.flatnonzero(np.linalg.norm(correlations, 2, axis=(1, 2)) > _WEAK[population.refinement])
    last = max(window.reach, int(strong[-1]))
    scores = [sp.Add(*(sp.Float(w, 17) * (v - form.offset_of(v)) for w, v in zip(row, core))) for row in whitening]
    moments = _products(population, centred, [*scores, *(a * b for a, b in itertools.product(scores, repeat=2))])
    g, h, far = moments[:, :size], moments[:, size:].reshape(-1, size, size), correlations[last + 1 :]
    return last, g @ far.sum(axis=0) @ g.T + np.einsum("aij,kjl,blm,kim->ab", h, far, h, far, optimize=True) / 2


def _over_lags(population: Population, centred: Sequence[sp.Expr]) -> Array:
    assert population.law.source is not None
    series, variables = series_of(population.law.source), graph.by_name(set().union(*map(lags.observed, centred)))
    window = series.window(variables)
    assert window is not None
    last, total = _far_lags(population, centred, window)
    if last > _MOST_LAGS:
        raise InputError(f"The series is still correlated after {_MOST_LAGS} lags, too far to sum. Use a smaller root.")
    everything = graph.symbols_of(graph.Variable, *centred)
    for k in range(1, last + 1):
        earlier = {variable: lags.lagged(variable, k) for variable in variables}
        both = series.window([*variables, *earlier.values(), *everything])
        assert both is not None
        total += _products(population, centred, [lags.at_other_row(f, earlier) for f in centred], both.law)
    return total + total.T


def long_run(population: Population, functions: Sequence[sp.Expr]) -> Array:
    """The limit of n times the covariance matrix of the functions' sample means."""
    law, centred = population.law, _centred(population, functions)
    own = _products(population, centred, centred)
    # A stand-in has no series behind it. Formulas are checked under it as if its rows were independent.
    if law.source is None or law.is_stand_in or not any(map(graph.is_random, centred)) or np.isnan(own).all():
        return own
    if law.design == "fixed":
        return own - between(population, functions)
    if law.design == "clusters":
        return own + _with_neighbour(population, centred, rows.clusters_in(law.source).size - 1)
    form = series_of(law.source).linear(set().union(*map(lags.observed, functions)))
    if form is not None and all(map(is_polynomial, functions)):
        return cumulants_of(form).long_run(functions, population.values)
    return own + _over_lags(population, centred)
