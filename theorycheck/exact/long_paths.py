"""Numbers under a series whose stationary law has no explicit form.

The assumptions are tested, and the influence function is held against autodiff, under a stand-in: the law of a row
given one of a few pasts. The numbers then come from long paths, or exactly where a linear law meets polynomials.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.exact.calculation import Calculation
from theorycheck.language import arithmetic, graph, lags, spelling
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.weighting import is_weighted
from theorycheck.laws import Law
from theorycheck.laws.series import series_of
from theorycheck.quadrature.cumulants import cumulants_of, is_polynomial
from theorycheck.quadrature.grids import Rule
from theorycheck.quadrature.integrand import Context
from theorycheck.quadrature.points import Points
from theorycheck.results import Check
from theorycheck.sampling import plug_in
from theorycheck.sampling.batch import Batch
from theorycheck.sampling.experiments import cost
from theorycheck.sampling.smoothing import SIZE, smooth
from theorycheck.solvers.equations import Equations
from theorycheck.symbolic.assumptions import all_conditions
from theorycheck.symbolic.boundary import Evaluator

PATHS, _LONGEST = 32, 2**16
# In the nanoseconds of `experiments.cost`, for one evaluation on all the paths.
_BUDGET = 3e9
# With a larger relative standard error, V is too rough for a verdict.
_ROUGHEST = 0.03
# The standard error of V needs tails of the influence function that fall faster than this power.
_HEAVIEST = 2.3
_STANDARD_ERRORS = 3
# Each path is cut into this many batches. Their means may vary this many times as much as V says, and 256 of them
# would do so by chance less than once in a million.
_BATCHES, _MOST_EXCESS = 8, 1.5


class LongPaths(Evaluator):
    """Each part's value on `count` paths together, and in `separate` its value on each."""

    def __init__(self, law: Law, count: int, length: int) -> None:
        super().__init__(law, count)
        assert law.source is not None
        self.series, self.length, self.count = series_of(law.source), length, count
        self.variables = [line.variable for line in law.lines if lags.origin(line.variable)[0].name in law.source.names]
        self.separate: dict[sp.Symbol, Any] = {}

    @cached_property
    def columns(self) -> dict[sp.Symbol, Array]:
        return self.series.paths(np.random.default_rng(self.count), self.count, self.length, self.variables)

    @cached_property
    def _batches(self) -> tuple[Batch, Batch]:
        both = Batch({v: column.reshape(1, -1) for v, column in self.columns.items()}), Batch(self.columns)
        for batch in both:
            batch.values[SIZE] = np.array([[float(self.count * self.length)]])
        return both

    def sample(self, size: int) -> dict[sp.Symbol, Array]:
        return {v: column.ravel()[:: max(1, column.size // size)] for v, column in self.columns.items()}

    def _for_data(self, exprs: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
        if is_weighted(*exprs):
            raise InputError("Weights cannot be combined with a series that is known only from long paths.")
        summed = (n.outputs[0] for n in graph.nodes(*exprs) if isinstance(getattr(n, "body", None), op.OverRows))
        return smooth(graph.transform(exprs, {part: sp.Float(self.values[part], 17) for part in summed}))[0]

    def is_exact(self, *exprs: sp.Expr) -> bool:
        return not any(part in self.separate for part in graph.parts_in(*exprs))

    def _cumulants(self, exprs: Sequence[sp.Expr]) -> Any:
        if not (all(map(is_polynomial, exprs)) and self.is_exact(*exprs)):
            return None
        form = self.series.linear(set().union(*map(lags.observed, exprs)))
        return form and cumulants_of(form)

    def long_run(self, functions: Sequence[sp.Expr]) -> tuple[Array, Array | None]:
        """The long-run covariance matrix, and unless it is exact, that of each path."""
        self.prepare(*functions)
        if (cumulants := self._cumulants(functions)) is not None:
            return cumulants.long_run(functions, self.values), None
        width = self.reach + max(lags.origin(v)[1] for v in self.variables)
        found = []
        for batch in self._batches:
            values = plug_in.at_observations(batch, self._for_data(functions))
            values = (values - values.mean(axis=1, keepdims=True)).reshape(self.count, self.length, -1)
            # Each time against the sum of all within `width` of it.
            running = np.cumsum(np.pad(values, ((0, 0), (width + 1, width), (0, 0))), axis=1)
            sums = np.einsum("pti,ptj->pij", values, running[:, 2 * width + 1 :] - running[:, : self.length])
            found.append((sums + sums.transpose(0, 2, 1)) / 2 / self.length)
        return found[0].mean(axis=0), found[1]

    @cached_property
    def reach(self) -> int:
        if (form := self.series.linear(self.variables)) is None:
            return self.series.recursion(self.variables).memory.reach
        sizes = abs(form.weights) / np.maximum(abs(form.weights).max(axis=0), 1e-300)
        return int(np.flatnonzero(sizes.max(axis=(1, 2)) > 1e-3)[-1])

    def _exactly(self, node: Any) -> Array | None:
        exprs = getattr(node, "equations", None) or [node.body]
        if isinstance(node, graph.Quantile) or node.given != 1 or (cumulants := self._cumulants(exprs)) is None:
            return None
        if isinstance(node, graph.Expectation):
            return np.array([cumulants.mean(node.body, self.values)])

        def means(exprs: Sequence[sp.Expr], rows: Array, at: Context) -> Array:
            return np.column_stack([cumulants.mean(e, {**self.values, **at}) + np.zeros(len(rows)) for e in exprs])

        near = plug_in.evaluate(self._batches[0], self._for_data(node.outputs))
        return Equations(node, means).solve(near).theta[0]

    def _node(self, node: Any) -> tuple[Any, Any]:  # type: ignore[override]
        values: Any
        body, each = getattr(node, "body", None), None
        if isinstance(body, op.OverRows):
            if not isinstance(body, op.LongRun):
                raise InputError("between_var and between_cov need a law with clusters(…) or fixed(…).")
            whole, matrices = self.long_run(body.args)
            values, each = whole[0, 1:], None if matrices is None else matrices[:, 0, 1:]
        elif isinstance(node, graph.Map | graph.MatrixMap):
            values = (self._map if isinstance(node, graph.Map) else self._matrix_map)(node)[0]
            if not self.is_exact(*node.expressions()):
                each = plug_in.evaluate(self._batches[1], self._for_data(node.outputs))
        elif (values := self._exactly(node)) is None:
            together, each = (plug_in.evaluate(batch, self._for_data(node.outputs)) for batch in self._batches)
            values = together[0]
        if each is not None:
            self.separate.update(zip(node.outputs, each.T))
        return values, np.abs(values)

    def error_of(self, expr: sp.Expr) -> float:
        """The standard error of a constant."""
        self.prepare(expr)
        return float(np.std(arithmetic.at(expr, {**self.values, **self.separate})) / np.sqrt(self.count - 1))

    def rule(
        self, exprs: Sequence[sp.Expr], context: Context = {}, moving: Any = (), nested: int = 0, power: int = 0
    ) -> Rule:
        points = Points({}, self.outside, self.sample(2**14))
        count = len(next(iter(points.known.values())))
        weights = np.full(count, 1 / count)
        return Rule(points, weights, weights, np.zeros(count, dtype=int), 1, None, 0)

    def outside(self, points: Points, leaf: sp.Symbol) -> Array:
        if graph.leaf_scope(leaf) == ():
            return self.values[leaf]
        reference = Batch({v: column[None] for v, column in self.sample(2**15).items()})
        batch = Batch({v: np.atleast_2d(column) for v, column in points.known.items()}, reference=reference)
        (body,) = self._for_data([leaf])
        for one in (reference, batch):
            one.values[SIZE] = np.array([[float(reference.n)]])
        constants = [part for node in graph.nodes(body) if node.scope == () for part in node.outputs]
        plug_in.prepare(reference, [*constants, *(p for n in graph.nodes(body)[:-1] for p in n.outputs)])
        batch.values.update({part: reference.values[part] for part in constants})
        return plug_in.at_observations(batch, [body])[0, :, 0]


class PathCalculation(Calculation):
    """`stand_in` is the calculation that autodiff checked."""

    fine: LongPaths

    def __init__(self, stand_in: Calculation) -> None:
        super().__init__(stand_in.formula, stand_in.law, stand_in.split)
        self.stand_in, length = stand_in, _LONGEST
        while length > 64 and cost([*self.outputs, *self.influence], PATHS * length) > _BUDGET:
            length //= 2
        self.coarse, self.fine = LongPaths(self.law, PATHS // 4, length), LongPaths(self.law, PATHS, length)

    def refine(self) -> bool:
        return False

    def noise(self, expr: sp.Expr) -> float:
        return _STANDARD_ERRORS * self.fine.error_of(expr) + 1e-11 * abs(self.fine.value(expr))

    @cached_property
    def _long_run(self) -> tuple[Array, Array | None]:
        return self.fine.long_run(self.influence)

    @property
    def is_simulated(self) -> bool:
        return self._long_run[1] is not None

    @property
    def value(self) -> Array:
        values = np.array([self.fine.value(output) for output in self.outputs])
        return np.where(abs(values) < 1e-12 * self.sd, 0.0, values)

    @property
    def value_error(self) -> Array:
        return np.array([self.fine.error_of(output) for output in self.outputs])

    @property
    def sd(self) -> Array:
        return np.sqrt(np.where((variance := np.diag(self._long_run[0])) > 0, variance, 1.0))

    @property
    def covariance(self) -> Array:
        return self._long_run[0]

    @property
    def independent_covariance(self) -> Array:
        if (cumulants := self.fine._cumulants(self.influence)) is not None:
            return np.array([[cumulants.mean(a * b, self.fine.values) for b in self.influence] for a in self.influence])
        values = plug_in.at_observations(self.fine._batches[0], self.fine._for_data(self.influence))[0]
        return np.atleast_2d(np.cov(values.T))

    @property
    def covariance_error(self) -> float:
        each = self._long_run[1]
        return (
            1e-10 if each is None else float(np.max(each.std(axis=0) / np.outer(self.sd, self.sd)) / np.sqrt(PATHS - 1))
        )

    def _tail_index(self) -> float:
        """Hill's estimate, from the largest thousandth of the influence values."""
        values = abs(plug_in.at_observations(self.fine._batches[0], self.fine._for_data(self.influence))[0])
        top = -np.partition(-values, count := max(20, len(values) // 1000), axis=0)[: count + 1]
        return float(1 / max(np.nan_to_num(np.log(top[:-1] / top[-1]).mean(axis=0), posinf=0.0).max(), 1e-9))

    def _excess_of_batches(self) -> float:
        """How many times as much the means of long batches vary as V says. Rare, long excursions show only here."""
        values = plug_in.at_observations(self.fine._batches[0], self.fine._for_data(self.influence))[0]
        batches = values.reshape(PATHS * _BATCHES, -1, values.shape[1])
        # Where the terms of V cancel, the ends of a batch still add about this much.
        ends = 2 * (self.fine.reach + 1) * values.var(axis=0) / batches.shape[1]
        return float(np.max((batches.shape[1] * batches.mean(axis=1).var(axis=0) - ends) / self.sd**2))

    def check(self) -> Check:
        """What the stand-in could not show: that the stationary law is no boundary case, and has light tails."""
        error, reason = self.covariance_error, ""
        for condition in all_conditions(*self.outputs):
            gap = condition.quantity
            if not graph.is_random(gap) and abs(self.fine.value(gap)) <= 2 * self.noise(gap) + 1e-12 * self.sd.min():
                reason = f"{spelling.describe(gap)} cannot be told from 0, where the functional is not smooth."
        if not (np.isfinite([*self.value, error]).all() and (np.diag(self.covariance) > 1e-20).all()):
            reason = "the functional or its variance is undefined, infinite or 0."
        elif self.is_simulated and self._tail_index() < _HEAVIEST:
            reason = "the influence function has tails so heavy that its variance may be infinite."
        elif error > _ROUGHEST:
            reason = f"V has a standard error of {error:.0%}, too much for a verdict. It may be 0 or infinite."
        elif self.is_simulated and self._excess_of_batches() > _MOST_EXCESS:
            reason = "the series remembers its past for longer than the lags that V sums."
        if reason:
            return Check("long paths", "inconclusive", f"Under the stationary law, {reason}")
        if not self.is_simulated:
            return Check("long paths", "confirmed", "The numbers are exact, from the cumulants of the innovations.")
        source = f"{PATHS} paths of {self.fine.length:,} steps"
        return Check(
            "long paths", "confirmed", f"The numbers come from {source}. V has a standard error of {error:.1%}."
        )
