"""Series that are linear in independent innovations: Yₜ = μ + Σⱼ Ψⱼ·εₜ₋ⱼ, with Y and ε vectors."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import arithmetic, graph, lags
from theorycheck.language.arithmetic import Array
from theorycheck.language.graph import Variable
from theorycheck.laws.law import Columns, Definition, Draw, Law

# A root this near to the unit circle counts as on it.
_UNIT_ROOT = 1e-9
_MOST_WEIGHTS = 200_000


class NotStationary(Exception):
    """Its text says why the law has no stationary solution."""


def ancestors(law: Law, variables: Iterable[sp.Symbol]) -> set[sp.Symbol]:
    """These series, and those that they depend on at any lag."""
    lines = {line.variable: line for line in law.lines}
    found: set[sp.Symbol] = set()
    pending = [lags.origin(variable)[0] for variable in variables]
    while pending:
        if (variable := pending.pop()) not in found:
            found.add(variable)
            pending += [lags.origin(leaf)[0] for leaf in graph.symbols_of(Variable, *lines[variable].arguments)]
    return found


@dataclass(frozen=True, eq=False)
class Linear:
    """Yₜ = c + Σⱼ Aⱼ·Yₜ₋ⱼ + B·εₜ, solved for Yₜ. `innovations` are variables of `noise`, a law without lags."""

    variables: tuple[sp.Symbol, ...]
    constants: Array
    slopes: Array
    loadings: Array
    innovations: tuple[sp.Symbol, ...]
    noise: Law

    @cached_property
    def is_gaussian(self) -> bool:
        return all(getattr(line, "name", "") == "normal" for line in self.noise.lines)

    @cached_property
    def radius(self) -> float:
        """The largest root of the recursion, in modulus."""
        order, size = self.slopes.shape[:2]
        companion = np.eye(order * size, k=-size)
        companion[:size] = np.hstack(list(self.slopes))
        if not np.linalg.matrix_power(companion != 0, order * size).any():
            return 0.0
        return float(abs(np.linalg.eigvals(companion)).max())

    @cached_property
    def weights(self) -> Array:
        """Ψ as [lag, variable, innovation], until it is lost in rounding."""
        if self.radius >= 1 - _UNIT_ROOT:
            kind = "a unit root" if self.radius < 1 + 1e-5 else f"a root of modulus {self.radius:.4g}, above 1"
            raise NotStationary(f"Its recursion has {kind}, so the series never forgets where it started.")
        order, size = self.slopes.shape[:2]
        count = order * size + 1 + (int(45 / -np.log(self.radius)) if self.radius else 0)
        if count > _MOST_WEIGHTS:
            raise InputError(f"The series has a root of {self.radius:.6f}, too near 1 to sum its autocovariances.")
        found, stacked = np.zeros((order + count, *self.loadings.shape)), np.hstack(list(self.slopes[::-1]))
        found[order] = self.loadings
        for t in range(order + 1, len(found)):
            found[t] = stacked @ found[t - order : t].reshape(order * size, -1)
        matters = (abs(found) > 1e-16 * abs(found).max(axis=0)).any(axis=(1, 2))
        return found[order : max(order, *np.flatnonzero(matters), 0) + 1]

    @cached_property
    def offsets(self) -> Array:
        """What Y would be if every innovation were 0."""
        return np.linalg.solve(np.eye(len(self.variables)) - self.slopes.sum(axis=0), self.constants)

    def weights_of(self, variable: sp.Symbol, length: int) -> Array:
        """[lag, innovation] for a variable that may be lagged, padded with zeros to this length."""
        series, steps = lags.origin(variable)
        own = self.weights[:, self.variables.index(series)]
        return np.pad(own, ((steps, max(0, length - steps - len(own))), (0, 0)))[:length]

    def offset_of(self, variable: sp.Symbol) -> float:
        return float(self.offsets[self.variables.index(lags.origin(variable)[0])])

    def factor(self, variables: Iterable[sp.Symbol]) -> Array:
        """Rows whose inner products are the covariances, if the innovations are standard normal."""
        variables = list(variables)
        length = len(self.weights) + max(lags.origin(variable)[1] for variable in variables)
        return np.array([self.weights_of(variable, length).ravel() for variable in variables])

    def paths(self, rng: np.random.Generator, count: int, n: int) -> Columns:
        """Each path starts in the stationary law, since it has all the past that matters."""
        from scipy import fft

        past = len(self.weights) - 1
        drawn, size = self.noise.sample(rng, (count, past + n)), fft.next_fast_len(past + n, real=True)
        spectra = [fft.rfft(drawn[innovation], size) for innovation in self.innovations]
        found = {}
        for i, variable in enumerate(self.variables):
            weights = self.weights[:, i]
            if np.count_nonzero(weights) <= 8:
                # Plain sums keep whole numbers whole.
                terms = (
                    weights[j, k] * drawn[self.innovations[k]][:, past - j : past - j + n]
                    for j, k in np.argwhere(weights)
                )
                found[variable] = sum(terms, np.full((count, n), self.offsets[i]))
            else:
                total = sum(fft.rfft(column, size) * spectrum for column, spectrum in zip(weights.T, spectra))
                found[variable] = fft.irfft(total, size)[:, past : past + n] + self.offsets[i]
        return found


def _as_sum(line: Draw | Definition) -> tuple[sp.Expr, Draw | None] | None:
    """The line as a linear function of variables plus a draw of its own, if it is one."""
    own, total = None, line.arguments[0]
    if isinstance(line, Draw):
        if not line.continuous or any(map(graph.is_random, line.standardised[1:])):
            return None
        total, scale = line.standardised[:2]
        still = dict.fromkeys(graph.symbols_of(Variable, *line.arguments), sp.S.Zero)
        own = replace(
            line,
            variable=Variable(f"{line.variable.name}#new"),
            arguments=tuple(a.xreplace(still) for a in line.arguments),
        )
        if not any(map(graph.leaves, own.arguments)):
            replace(own, variable=line.variable).check({})
        if line.name == "normal":
            own, total = replace(own, arguments=(sp.S.Zero, sp.S.One)), total + scale * own.variable
        else:
            total += own.variable - own.standardised[0]
    rough = any(isinstance(item, sp.Function) and graph.is_random(item) for item in sp.preorder_traversal(total))
    if rough or any(graph.is_random(total.diff(leaf)) for leaf in graph.leaves(total)):
        return None
    return total, own


@lru_cache(maxsize=256)
def linear(law: Law, wanted: frozenset[sp.Symbol]) -> Linear | None:
    """The linear form of these series, if they have one."""
    lines = {line.variable: line for line in law.lines}
    sums: dict[sp.Symbol, sp.Expr] = {}
    sources: dict[sp.Symbol, Law] = {}
    pending = list(graph.by_name(lags.origin(variable)[0] for variable in wanted))
    while pending:
        if (variable := pending.pop()) in sums:
            continue
        if (found := _as_sum(lines[variable])) is not None:
            sums[variable], own = found
            sources |= {own.variable: Law((own,))} if own else {}
            pending += [lags.origin(leaf)[0] for leaf in graph.symbols_of(Variable, *lines[variable].arguments)]
        elif lags.has_lags(*(item for other in ancestors(law, [variable]) for item in lines[other].arguments)):
            return None
        else:
            sums[variable] = fresh = Variable(f"{variable.name}#new")
            sources[fresh] = law.marginal([variable]).substituted({variable: fresh})
    noise = Law(tuple(line for source in sources.values() for line in source.lines))
    if not sources or len(set(noise.names)) < len(noise.names) or any(line.variable in sums for line in noise.lines):
        return None  # The innovations would depend on one another.
    variables, innovations = tuple(sums), tuple(sources)
    order = max(1, *(lags.origin(leaf)[1] for leaf in graph.symbols_of(Variable, *sums.values())))
    slopes, loadings = np.zeros((order + 1, len(sums), len(sums))), np.zeros((len(sums), len(sources)))
    for i, total in enumerate(sums.values()):
        for leaf in graph.leaves(total):
            series, steps = lags.origin(leaf)
            if leaf in sources:
                loadings[i, innovations.index(leaf)] = arithmetic.constant(total.diff(leaf))
            else:
                slopes[steps, i, variables.index(series)] = arithmetic.constant(total.diff(leaf))
    constants = [float(arithmetic.at(total, dict.fromkeys(graph.leaves(total), 0.0))) for total in sums.values()]
    # A line uses only earlier ones at the same time, so this series for (I − A₀)⁻¹ ends, and keeps zeros exact.
    solved = sum(np.linalg.matrix_power(slopes[0], k) for k in range(len(sums)))
    return Linear(variables, solved @ np.array(constants), solved @ slopes[1:], solved @ loadings, innovations, noise)
