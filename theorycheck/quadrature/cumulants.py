"""Exact means and long-run covariances of polynomials in a linear series.

The joint cumulant of variables Yᵢ = Σₜ ψᵢ(t)·εₜ is κᵣ(ε)·Σₜ Πᵢ ψᵢ(t), summed over the innovations, and a moment is the
sum over all partitions of products of cumulants (Brillinger 1981, sections 2.3 and 2.9).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from theorycheck.language import arithmetic, graph, lags
from theorycheck.language.arithmetic import Array
from theorycheck.laws.linear import Linear

if TYPE_CHECKING:
    from theorycheck.quadrature.population import Population

_HIGHEST_DEGREE = 6
# A product of centred variables, each as often as its power.
Monomial = tuple[sp.Symbol, ...]


def _degree(expr: sp.Expr) -> float:
    if not graph.is_random(expr):
        return 0
    if expr.is_Add or expr.is_Mul:
        return (max if expr.is_Add else sum)(map(_degree, expr.args))
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return _degree(expr.base) * int(expr.exp)
    return 1 if isinstance(expr, graph.Variable) else math.inf


def is_polynomial(expr: sp.Expr) -> bool:
    return _degree(expr) <= _HIGHEST_DEGREE


class Cumulants:
    def __init__(self, form: Linear, noise: Population) -> None:
        self.form, self.noise = form, noise
        self.centres = self.noise.integrate(form.innovations)[0]
        self.of_noise, self.moment = cache(self._of_noise), cache(self._moment)

    def _of_noise(self, order: int) -> Array:
        """κᵣ of each innovation, from its central moments. It is undefined where those are infinite."""
        from theorycheck.quadrature.tails import diverges  # It imports the population, which imports this module.

        if self.form.is_gaussian:
            return np.full(len(self.centres), float(order == 2))

        def central(power: int) -> Array:
            centred = (e - sp.Float(centre, 17) for e, centre in zip(self.form.innovations, self.centres))
            return np.array([self.noise.integrate([e**power])[0, 0] for e in centred])

        lower = (math.comb(order - 1, k - 1) * self.of_noise(k) * central(order - k) for k in range(2, order - 1))
        infinite = [bool(diverges(self.noise, e**order)) for e in self.form.innovations]
        return np.where(infinite, np.nan, central(order) - sum(lower))

    def _cumulant(self, now: Monomial, other: Monomial, length: int) -> Any:
        """Of variables at one time and at another, for each distance in time if there are both kinds."""
        kappa = self.of_noise(len(now) + len(other))
        first, second = (math.prod(self.form.weights_of(v, length) for v in side) for side in (now, other))
        if not (now and other):
            return float(np.sum(first * second * kappa))
        spectra = np.fft.rfft(first * kappa, 2 * length, axis=0) * np.fft.rfft(second, 2 * length, axis=0).conj()
        return np.fft.irfft(spectra.sum(axis=1))

    def _moment(self, now: Monomial, other: Monomial, length: int) -> Any:
        items = [*((0, v) for v in now), *((1, v) for v in other)]
        total: Any = 0.0 if items else 1.0
        for chosen in itertools.product((False, True), repeat=len(items) - 1) if items else ():
            if any(chosen) and (sum(chosen) == 1 or not self.form.is_gaussian):
                block, rest = (
                    [
                        tuple(v for (time, v), inside in zip(items, (True, *chosen)) if (time, inside) == (t, keep))
                        for t in (0, 1)
                    ]
                    for keep in (True, False)
                )
                total = total + self._cumulant(block[0], block[1], length) * self.moment(*rest, length)
        return total

    def _terms(self, expr: sp.Expr, values: Mapping[Any, Any]) -> dict[Monomial, Any]:
        """The coefficients of a polynomial in centred variables."""
        if not graph.is_random(expr):
            return {(): arithmetic.at(expr, values)}
        if isinstance(expr, graph.Variable):
            total = self.form.weights_of(lags.origin(expr)[0], len(self.form.weights)).sum(axis=0)
            return {(): self.form.offset_of(expr) + total @ self.centres, (expr,): 1.0}
        found: dict[Monomial, Any] = {(): 0.0 if expr.is_Add else 1.0}
        for item in [expr.base] * int(expr.exp) if expr.is_Pow else expr.args:
            own = self._terms(item, values).items()
            pairs = (
                [*found.items(), *own] if expr.is_Add else [(m + n, a * b) for m, a in found.items() for n, b in own]
            )
            found = {}
            for monomial, coefficient in pairs:
                key = tuple(sorted(monomial, key=str))
                found[key] = found.get(key, 0.0) + coefficient
        return found

    def _length(self, exprs: Sequence[sp.Expr]) -> int:
        return len(self.form.weights) + max((lags.origin(v)[1] for e in exprs for v in lags.observed(e)), default=0)

    def mean(self, expr: sp.Expr, values: Mapping[Any, Any]) -> Any:
        return sum(c * self.moment(m, (), self._length([expr])) for m, c in self._terms(expr, values).items())

    def long_run(self, functions: Sequence[sp.Expr], values: Mapping[Any, Any]) -> Array:
        length, terms = self._length(functions), [self._terms(f, values) for f in functions]

        def summed(m: Monomial, n: Monomial) -> float:
            return float(np.sum(self.moment(m, n, length) - self.moment(m, (), length) * self.moment(n, (), length)))

        return np.array(
            [
                [sum(c * d * summed(m, n) for m, c in a.items() for n, d in b.items() if m and n) for b in terms]
                for a in terms
            ],
            dtype=float,
        )


@lru_cache(maxsize=16)
def cumulants_of(form: Linear) -> Cumulants:
    from theorycheck.quadrature.population import Population  # It imports this module, for its long-run parts.

    return Cumulants(form, Population(form.noise, 1))
