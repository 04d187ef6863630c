"""Monte Carlo experiments: chunks of work that depend only on their arguments, so they can run anywhere."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.designs import UNIT, WEIGHT
from theorycheck.errors import InputError
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.laws import Law
from theorycheck.sampling import plug_in
from theorycheck.sampling.batch import BLOCK, Batch
from theorycheck.sampling.execution import stream
from theorycheck.sampling.factoring import pair_sum, pair_terms
from theorycheck.sampling.resampling import Replicates, Resampler, Scheme, scheme_of, smoothing_noise
from theorycheck.solvers.equations import moving_operators


@dataclass
class Draws:
    """Estimates, one row for each sample; `linear` holds the mean influence of the first of those samples."""

    values: Array
    linear: Array
    failures: Counter[str] = field(default_factory=Counter)


@dataclass
class Resampled:
    """The bootstrap of one data set. Each resample had `draws` rows."""

    estimate: Array
    replicates: Replicates
    draws: int


def cost(exprs: Sequence[sp.Expr], n: int) -> float:
    """Roughly the nanoseconds that one evaluation takes. Budgets use this, not a clock, so that runs repeat exactly."""
    per_row = 30.0
    for node in graph.nodes(*exprs):
        held = node.expressions()
        each = 5.0
        if graph.has_copy(*held):
            if isinstance(node, graph.Quantile):
                each = 250 if pair_sum(node.body, node.given) else 25 * n
            else:
                found = [
                    pair_terms(getattr(node, "given", 1) * body)
                    for body in getattr(node, "solved", None) or [node.body]
                ]
                each = sum(
                    6 * n if terms is None else sum(20 + 90 * len(t.comparisons) ** 2 / 2 for t in terms)
                    for terms in found
                )
        if isinstance(node, graph.Root):
            rough = moving_operators(node, op.JUMPS)
            each *= (80 if rough else 30) if node.size == 1 else node.size**2 * (300 if rough else 20)
        if isinstance(node, graph.OverIndex):
            each = 60 if isinstance(node, graph.Curve) else 250
        per_row += each * (
            3 if getattr(node, "by", ()) and not isinstance(node, graph.Expectation | graph.Share) else 1
        )
    return per_row * n


@dataclass(frozen=True)
class FormulaExperiment:
    """`influence` is free of δ and of class-wise parts, and `constants` holds its parts' values under the law."""

    outputs: tuple[sp.Expr, ...]
    law: Law
    variables: tuple[sp.Symbol, ...]
    scheme: Scheme = field(default_factory=Scheme)
    influence: tuple[sp.Expr, ...] = ()
    constants: Mapping[sp.Symbol, float] = field(default_factory=dict)
    # Evenly spread observations that stand in for the law inside a projection.
    reference: Mapping[sp.Symbol, Array] | None = None
    # The smoothed influence function of a sample, from which a series' blocks get their length.
    tuning: tuple[sp.Expr, ...] = ()
    # Whether to resample rows independently, whatever the design.
    ignores_design: bool = False
    # For each integral in the influence function, a rule with the law's parts at its places.
    given_nodes: Mapping[graph.Node, Any] = field(default_factory=dict)

    @property
    def width(self) -> int:
        return len(self.outputs)

    def cost(self, n: int) -> float:
        return cost(self.outputs, n)

    def chunk_size(self, n: int) -> int:
        # In smaller chunks the threads mostly wait for Python's lock; larger ones outgrow the cache.
        return max(1, min(6 * BLOCK // n, int(2e8 / self.cost(n))))

    def columns(self, rng: np.random.Generator, shape: tuple[int, ...]) -> dict[sp.Symbol, Array]:
        drawn = self.scheme.design.draw(self.law, rng, shape)
        return {name: drawn[name] for name in (*self.variables, *self.scheme.design.key, UNIT, WEIGHT) if name in drawn}

    def monte_carlo(self, n: int, count: int, linear: bool, seed: int, *path: int) -> Draws:
        columns = self.columns(stream(seed, *path), (count, n))
        batch = Batch(columns, columns.get(WEIGHT))
        values = plug_in.evaluate(batch, self.outputs)
        means = self._mean_influence(columns) if linear and self.influence else np.zeros((0, self.width))
        return Draws(values, means, plug_in.failures(batch, values))

    def _mean_influence(self, columns: Mapping[sp.Symbol, Array]) -> Array:
        known = {part: np.array([[value]]) for part, value in self.constants.items()}
        reference = None
        if self.reference is not None:
            reference = Batch({name: column[None] for name, column in self.reference.items()})
            reference.values.update(known)
            inner = (
                leaf.original
                for node in graph.nodes(*self.influence)
                if isinstance(node, graph.Projection)
                for leaf in graph.leaves(node.body)
                if isinstance(leaf, graph.Copy)
            )
            plug_in.prepare(reference, graph.by_name(inner))
        count, n = next(iter(columns.values())).shape
        step, means = max(1, 2 * BLOCK // n), []
        # A long influence function holds many temporaries at once, so it takes a few samples at a time.
        for start in range(0, count, step):
            rows = {name: column[start : start + step].reshape(1, -1) for name, column in columns.items()}
            batch = Batch(rows, reference=reference)
            batch.values.update(known)
            batch.given_nodes = self.given_nodes
            # So does a curve a few of its points.
            some = (self.influence[i : i + 8] for i in range(0, self.width, 8))
            means.append(
                np.hstack([plug_in.at_observations(batch, e).reshape(-1, n, len(e)).mean(axis=1) for e in some])
            )
        return np.concatenate(means)

    def resampler(self, n: int, rng: np.random.Generator, influence: tuple[sp.Expr, ...] = ()) -> Resampler:
        columns, scheme = self.columns(rng, (n,)), self.scheme
        if scheme.name == "smoothed":
            measured = [v for v in self.variables if self.law.marginal([v], through_discrete=False).continuous]
            scheme = Scheme("smoothed", noise=smoothing_noise(self.outputs, columns, measured))
        if not scheme.design.is_plain:
            design, own = scheme.design.of_sample(columns, self.ignores_design)
            columns, scheme = dict(own), scheme_of(design)
        resampler = Resampler(self.outputs, columns, scheme, influence=influence)
        resampler.tune(self.tuning)
        return resampler

    def bootstrap(self, n: int, resamples: int, seed: int, *path: int) -> Resampled:
        resampler = self.resampler(n, stream(seed, *path))
        estimate = plug_in.evaluate(resampler.original, self.outputs)[0]
        count = resamples if np.isfinite(estimate).all() else 0
        return Resampled(estimate, resampler.run(count, seed, *path), self.scheme.draws(n))


def _rows(sample: Any, rows: Array) -> Any:
    if isinstance(sample, Mapping):
        return {name: np.asarray(column)[rows] for name, column in sample.items()}
    if isinstance(sample, tuple):
        return tuple(np.asarray(column)[rows] for column in sample)
    return sample.iloc[rows] if hasattr(sample, "iloc") else sample[rows]


def _length(sample: Any) -> int:
    first = (
        next(iter(sample.values()))
        if isinstance(sample, Mapping)
        else sample[0]
        if isinstance(sample, tuple)
        else sample
    )
    return len(first)


@dataclass(frozen=True)
class PythonExperiment:
    """The same experiments for an estimator that is a plain function of a sample."""

    estimator: Callable[[Any], Any]
    sampler: Callable[[np.random.Generator, int], Any]
    width: int
    influence: Callable[[Any], Any] | None = None

    def cost(self, n: int) -> float:
        return 1e5 + 100.0 * n

    def chunk_size(self, n: int) -> int:
        return 50

    def sample(self, rng: np.random.Generator, n: int) -> Any:
        sample = self.sampler(rng, n)
        sample = np.asarray(sample) if isinstance(sample, list) else sample
        if not hasattr(sample, "__len__") or _length(sample) != n:
            raise InputError(
                f"sampler(rng, {n}) must return {n} observations: an array with {n} rows, or a dict of columns."
            )
        return sample

    def influence_values(self, sample: Any) -> Array:
        assert self.influence is not None
        values, n = np.asarray(self.influence(sample), dtype=float), _length(sample)
        if values.shape not in ((n,) * (self.width == 1), (n, self.width)) or not values.shape:
            raise InputError(
                f"influence(sample) must return one row for each observation, of shape ({n}, {self.width}), "
                f"not {values.shape}."
            )
        return values.reshape(n, self.width)

    def _estimates(self, samples: Any, failures: Counter[str]) -> Array:
        rows = []
        for sample in samples:
            try:
                with np.errstate(all="ignore"):
                    row = np.asarray(self.estimator(sample), dtype=float).reshape(self.width)
                cause = "" if np.isfinite(row).all() else "the estimator returned a value that is not finite"
            except Exception as error:
                cause = f"the estimator raised {type(error).__name__}"
            failures.update([cause] if cause else [])
            rows.append(np.full(self.width, np.nan) if cause else row)
        return np.array(rows).reshape(-1, self.width)

    def monte_carlo(self, n: int, count: int, linear: bool, seed: int, *path: int) -> Draws:
        rng, failures, means = stream(seed, *path), Counter[str](), []

        def samples() -> Any:
            for _ in range(count):
                sample = self.sample(rng, n)
                # First, since an estimator may sort or overwrite its argument.
                if linear and self.influence is not None:
                    means.append(self.influence_values(sample).mean(axis=0))
                yield sample

        values = self._estimates(samples(), failures)
        return Draws(values, np.array(means).reshape(-1, self.width), failures)

    def bootstrap(self, n: int, resamples: int, seed: int, *path: int) -> Resampled:
        rng, failures = stream(seed, *path), Counter[str]()
        sample = self.sample(rng, n)
        values = self._estimates((_rows(sample, rng.integers(n, size=n)) for _ in range(resamples)), failures)
        return Resampled(self._estimates([sample], Counter())[0], Replicates(values, failures), n)
