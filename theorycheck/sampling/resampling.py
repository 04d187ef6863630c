"""The bootstrap: a resample is a vector of counts over data that were sorted once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from operator import methodcaller
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.designs import WEIGHT, Design, Stratified
from theorycheck.errors import InputError, choice
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.limits import whole
from theorycheck.sampling import infinities, kernels, plug_in
from theorycheck.sampling.batch import BLOCK, Batch
from theorycheck.sampling.execution import Runner, chunks, stream
from theorycheck.sampling.smoothing import SIZE

SCHEMES = ("ordinary", "stratified", "bayesian", "smoothed", "m-out-of-n")


@dataclass(frozen=True)
class Scheme:
    """How to resample. `noise` gives the smoothed bootstrap's standard deviation for each column."""

    name: str = "ordinary"
    design: Design = Design()
    m: int | None = None
    noise: Mapping[sp.Symbol, float] | None = None

    @property
    def options(self) -> dict[str, Any]:
        """As the command takes them."""
        if not self.design.is_plain:
            return {}
        name = None if self.name == "ordinary" else self.name
        return {"scheme": name, "strata": [column.name for column in self.design.key], "m": self.m}

    def draws(self, n: int) -> int:
        if self.name != "m-out-of-n":
            return n
        if self.m is not None and not 2 <= self.m <= n:
            raise InputError(f"m must be between 2 and the sample size, {n}, but it is {self.m}.")
        return self.m or min(n, max(2, round(n ** (2 / 3))))


def scheme_of(design: Design) -> Scheme:
    """The bootstrap that follows a design."""
    names = {"survey": "Rao–Wu", "clusters": "Rao–Wu", "series": "block", "fixed": "stratified"}
    return Scheme(names.get(design.name, "stratified" if design.key else "ordinary"), design)


def strata_from(strata: Any) -> tuple[str, ...]:
    is_several = isinstance(strata, Iterable) and not isinstance(strata, str)
    names = () if strata is None else tuple(strata) if is_several else (strata,)
    if not all(isinstance(name, str) for name in names):
        raise InputError("strata= takes the names of columns. Put the values in the data, and give their name.")
    return names


def scheme_from(name: str, strata: str | Sequence[str] | None, m: int | None) -> Scheme:
    """The scheme that a user's options mean. Strata alone, or m alone, choose theirs."""
    key = tuple(map(graph.Variable, strata_from(strata)))
    if name == "ordinary":
        name = "stratified" if key else name if m is None else "m-out-of-n"
    choice("scheme", name, SCHEMES)
    if bool(key) != (name == "stratified"):
        raise InputError("The stratified scheme and strata go together: --scheme stratified --strata COLUMN.")
    if m is not None and name != "m-out-of-n":
        raise InputError("m is the size of a resample in the m-out-of-n scheme. Add --scheme m-out-of-n.")
    return Scheme(name, Stratified(key) if key else Design(), None if m is None else whole("m", m, 2, 10**9))


@dataclass
class Replicates:
    """`values` has a NaN row for each failure. `errors` are the resamples' own standard errors, if asked for."""

    values: Array
    failures: Counter[str] = field(default_factory=Counter)
    errors: Array | None = None

    @property
    def succeeded(self) -> Array:
        return ~np.isnan(self.values[:, 0])

    @staticmethod
    def joined(pieces: Sequence[Replicates], width: int) -> Replicates:
        values = np.concatenate([np.zeros((0, width)), *(piece.values for piece in pieces)])
        errors = [piece.errors for piece in pieces if piece.errors is not None]
        return Replicates(
            values, sum((p.failures for p in pieces), Counter()), np.concatenate(errors) if errors else None
        )


@lru_cache(maxsize=256)
def _sort_keys(outputs: tuple[sp.Expr, ...]) -> list[sp.Symbol]:
    """Order the rows by class, and then by the variable that a quantile or a rank will want in order."""
    found = graph.nodes(*outputs)
    key = next((node.scope for node in found if node.scope), ())
    classes = [item for item in key if isinstance(item, graph.Variable)]
    for node in found:
        if isinstance(node, graph.Quantile | graph.Projection) or graph.has_copy(*node.expressions()):
            own = (graph.uncopied(leaf) for leaf in graph.leaves(getattr(node, "body", graph.ONE)))
            return classes + [v for v in graph.by_name(own) if isinstance(v, graph.Variable) and v not in classes][:1]
    return classes


def _dirichlet(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """Exponential weights, as multiples of 2⁻²⁶. Their sums are then exact, so the largest value's rank is just 1."""
    return (np.floor(rng.standard_exponential(shape) * 2**26) + 1) / 2**26


def standard_errors(batch: Batch, influence: Sequence[sp.Expr], size: int, design: Design) -> Array:
    """Each replicate's delta-method standard error, from its own influence values."""
    batch.values[SIZE] = np.array([[float(size)]])
    plug_in.prepare(batch, influence)
    found = []
    with np.errstate(all="ignore"):
        for block in batch.blocks():
            terms = (design.deviations(block.columns, block.dense(one), block.weights, size) for one in influence)
            found.append(np.column_stack([np.linalg.norm(one, axis=1) for one in terms]))
    return np.concatenate(found)


@dataclass
class Resampler:
    """With `influence` (already smoothed), each resample also gets a standard error, for the studentised pivot."""

    outputs: tuple[sp.Expr, ...]
    columns: Mapping[sp.Symbol, Array]
    scheme: Scheme = field(default_factory=Scheme)
    method: str = "inverted_cdf"
    influence: tuple[sp.Expr, ...] = ()
    # For the points of a curve: the same values, as the outputs of one node.
    curve: tuple[sp.Expr, ...] = ()

    def __post_init__(self) -> None:
        self.n = len(next(iter(self.columns.values())))
        design = self.scheme.design
        # The number of observations, which differs from that of the rows in a table of counts.
        self.size = design.size(self.columns)
        keys = [*design.key, *_sort_keys(self.outputs)]
        # Few distinct rows: sort by every column, so that equal rows lie together and can be merged.
        self.tied = design.is_plain and all(
            4 * len(np.unique(column[:400])) <= min(self.n, 400) for column in self.columns.values()
        )
        keys += [name for name in self.columns if self.tied and name not in keys]
        self.order = np.lexsort([self.columns[key] for key in reversed(keys)]) if keys else np.arange(self.n)
        if self.scheme.name == "bayesian" and self.method != "inverted_cdf":
            raise InputError("Bayesian weights are not counts, so they allow only the quantile method inverted_cdf.")
        if self.is_fractional and self.method != "inverted_cdf":
            raise InputError("A survey's weights are not counts, so they allow only the quantile method inverted_cdf.")

    @property
    def resampled(self) -> tuple[sp.Expr, ...]:
        return self.curve or self.outputs

    @property
    def is_fractional(self) -> bool:
        """Whether the weights of a resample may be other than whole numbers."""
        name = self.scheme.design.name
        return name in ("survey", "clusters") or (name == "series" and WEIGHT in self.columns)

    def influence_values(self, influence: Sequence[sp.Expr]) -> Array:
        """[entry, row], in the sorted order."""
        return plug_in.at_observations(self.original, influence)[0].T

    def tune(self, influence: Sequence[sp.Expr]) -> None:
        """Let the design choose what it takes from the influence values, such as the length of its blocks."""
        if (design := self.scheme.design).needs_influence:
            tuned = design.tuned(self.original.columns, self.influence_values(influence), self.original.weights)
            self.scheme = replace(self.scheme, design=tuned)

    def __getstate__(self) -> dict[str, Any]:
        return {name: item for name, item in self.__dict__.items() if name not in ("original", "merged")}

    def fit(self, scrutinised: bool = False) -> Batch:
        """The sample itself, in sorted order, with every part evaluated."""
        columns = {name: column[self.order][None] for name, column in self.columns.items()}
        batch = Batch(columns, columns.get(WEIGHT), method=self.method)
        batch.scrutinised, batch.values[SIZE] = scrutinised, np.array([[float(self.size)]])
        plug_in.prepare(batch, self.outputs + self.influence)
        self.__dict__["original"] = batch
        return batch

    @cached_property
    def original(self) -> Batch:
        return self.fit()

    @cached_property
    def merged(self) -> tuple[Batch, Array] | None:
        """The sample with one weighted row for each run of equal rows, and where the runs begin, if they are few."""
        if not self.tied:
            return None
        columns = self.original.columns
        changes = np.any([np.diff(column[0]) != 0 for column in columns.values()], axis=0)
        bounds = np.concatenate([[0], np.flatnonzero(changes) + 1, [self.n]])
        if 4 * len(bounds) > self.n:
            return None
        weights = np.diff(bounds)[None].astype(float)
        batch = Batch({name: column[:, bounds[:-1]] for name, column in columns.items()}, weights, method=self.method)
        batch.values[SIZE] = self.original.values[SIZE]
        plug_in.prepare(batch, self.outputs + self.influence)
        return batch, bounds

    @property
    def chunk_size(self) -> int:
        explicit = self.scheme.name in ("bayesian", "smoothed") or self.is_fractional or WEIGHT in self.columns
        per_row = self.merged is None and any(
            node.scope is None or node.free for node in graph.nodes(*self.resampled, *self.influence)
        )
        return max(
            1 if explicit or per_row else 4, min(2500, (4 * BLOCK if explicit or per_row else 2_500_000) // self.n)
        )

    def batch(self, rng: np.random.Generator, size: int) -> Batch:
        original = self.original
        if self.scheme.name == "smoothed":
            rows = rng.integers(self.n, size=(size, self.n))
            columns = {name: column[0][rows] for name, column in original.columns.items()}
            for name, sd in (self.scheme.noise or {}).items():
                columns[name] += sd * rng.standard_normal(rows.shape)
            return Batch(columns, method=self.method)
        if bayesian := self.scheme.name == "bayesian":
            weights = _dirichlet(rng, (size, self.n))
        else:
            weights = self.scheme.design.resample(original.columns, rng, size, self.scheme.draws(self.size))
        if self.merged is not None:
            original, bounds = self.merged
            weights = kernels.run_totals(weights, bounds)
        batch = Batch(original.columns, weights, original, self.method)
        if not bayesian and self.scheme.design.is_plain:
            batch.know_mass(self.scheme.draws(self.n))
        return batch

    def chunk(self, size: int, seed: int, *path: int, tails: bool = False) -> Replicates:
        batch = self.batch(stream(seed, *path), size)
        values = plug_in.evaluate(batch, self.resampled)
        if tails:
            infinities.restore(batch, self.original, self.resampled, values)
        failed = plug_in.failures(batch, values)
        if not self.influence:
            return Replicates(values, failed)
        errors = standard_errors(batch, self.influence, self.scheme.draws(self.size), self.scheme.design)
        return Replicates(values, failed, errors)

    def several(self, sizes: Sequence[tuple[int, int]], seed: int, path: Sequence[int], tails: bool) -> Replicates:
        """The chunks with these numbers and sizes."""
        pieces = [self.chunk(size, seed, *path, index, tails=tails) for index, size in sizes]
        return Replicates.joined(pieces, len(self.outputs))

    def run(
        self, resamples: int, seed: int, *path: int, runner: Runner | None = None, tails: bool = False
    ) -> Replicates:
        """All the resamples: in this thread, or spread by a runner. With `tails`, ±∞ is a value and not a failure."""
        sizes = list(enumerate(chunks(resamples, self.chunk_size)))
        each = runner.chunks_per_task(len(sizes)) if runner else 1
        tasks = [methodcaller("several", sizes[k : k + each], seed, path, tails) for k in range(0, len(sizes), each)]
        # Fit once here, not once in each thread.
        _ = self.original, self.merged
        pieces = runner.run(tasks, "resampling", len(tasks), [self]) if runner else [task(self) for task in tasks]
        return Replicates.joined(pieces, len(self.outputs))


def smoothing_noise(
    outputs: Sequence[sp.Expr], columns: Mapping[sp.Symbol, Array], measured: Sequence[sp.Symbol]
) -> dict[sp.Symbol, float]:
    """Noise of sd·n^(−1/3) for each measured column with more than two values, unless it also serves as a class.

    Narrower than a density estimate's bandwidth, because the noise also inflates the variance, by n^(−2/3).
    """
    classes = {item for node in graph.nodes(*outputs) for item in getattr(node, "by", ())}
    for test in graph.operators_in(sp.Tuple(*graph.all_expressions(*outputs)), (op.Equal,)):
        classes.update(map(graph.uncopied, test.args))
    varied = [name for name in measured if name not in classes and len(np.unique(columns[name])) > 2]
    return {name: float(np.std(columns[name]) * len(columns[name]) ** (-1 / 3)) for name in varied}
