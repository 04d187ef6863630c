"""A batch of weighted samples, and the values of expressions and sums on it.

Monte Carlo gives each replicate its own columns. The bootstrap shares one row of columns and varies the weights.
A constant part has one value for each replicate, a class-wise part one for each class, a projection one for each row.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.language import arithmetic, graph
from theorycheck.language.arithmetic import Array
from theorycheck.language.graph import Key
from theorycheck.language.operators import LogRatio, LogRatioSlope
from theorycheck.sampling import fusion, kernels, single_index
from theorycheck.sampling.factoring import Centre, Drift, coefficients_and_features

# Elements in one temporary array: small enough to stay in the processor's cache.
BLOCK = 2**16


def rows_of(array: Array, rows: Any) -> Array:
    return array if len(array) == 1 else array[rows]


def filled(value: Any, width: int) -> Array:
    """A two-dimensional, contiguous, writable array of this width, which is the one form the kernels are compiled
    for.
    """
    array = np.atleast_2d(value)
    if array.shape[1] == width and array.dtype == np.float64 and array.flags.c_contiguous and array.flags.writeable:
        return array
    return np.array(np.broadcast_to(array, (len(array), width)), dtype=float, order="C")


class _Memo(dict[sp.Expr, Any]):
    """Sends each subexpression to where it is cheapest: the original sample, or the table of classes."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch

    def get(self, item: sp.Expr, default: Any = None) -> Any:
        if item not in self:
            batch, key = self.batch, graph.scope(item)
            if key:
                self[item] = kernels.by_class(*batch.by_class(item))
            elif key is None and batch.original is not None and not graph.parts_in(item):
                self[item] = batch.original.feature(item)
            elif key is None and batch.scrutinised and isinstance(item, LogRatio | LogRatioSlope):
                # Slow, and the same at every point of a curve.
                self[item] = batch.cached(item, lambda: arithmetic.NUMPY[type(item)](batch.dense(item.args[0], self)))
        return super().get(item, default)


class Batch:
    """`original` is the sample behind a batch of resamples. `reference`, if given, supplies the copies."""

    def __init__(
        self,
        columns: Mapping[sp.Symbol, Array],
        weights: Array | None = None,
        original: Batch | None = None,
        method: str = "inverted_cdf",
        reference: Batch | None = None,
    ) -> None:
        self.columns, self.original, self.method, self.reference = columns, original, method, reference
        self.replicates, self.n = (next(iter(columns.values())) if weights is None else weights).shape
        self.weights = np.ones((1, self.n), dtype=np.uint8) if weights is None else weights
        self.values: dict[sp.Symbol, Array] = {}
        self.roots: dict[graph.Root, Any] = {}
        self.failures: list[tuple[str, Any]] = []
        # A user's own sample is scrutinised: its roots are tested for being unique.
        self.scrutinised = False
        # Whether every mean gets a second pass, and not only those in `compared`.
        self.exact_means = False
        self.compared: frozenset[graph.Part] = frozenset()
        self.cautions: list[str] = []
        self.faults: list[str] = []
        self.rival_roots: list[tuple[str, Array, Array]] = []
        # For an integral in a law's influence function: its rule, and the law's parts at the places.
        self.given_nodes: Mapping[graph.Node, Any] = {}
        # Whether its columns or its reference differ from those of the batch that it is a view of.
        self.is_apart = False
        self._cache: dict[Hashable, Any] = {}
        self._parent: tuple[Batch, Any] | None = None

    @property
    def copies(self) -> Batch:
        """The batch that supplies the second observation of a pair."""
        return self.reference or self

    def view(self, rows: Any, values: Mapping[Any, Array] = {}) -> Batch:
        """Some of the replicates, with trial values for some parts."""
        child = Batch.__new__(Batch)
        child.__dict__.update(self.__dict__)
        child.columns = {name: rows_of(column, rows) for name, column in self.columns.items()}
        child.weights, child.values, child._cache, child._parent = (
            rows_of(self.weights, rows),
            dict(values),
            {},
            (self, rows),
        )
        child.replicates = len(range(self.replicates)[rows] if isinstance(rows, slice) else rows)
        if self.reference is not None and self.reference.replicates > 1:
            child.reference = self.reference.view(rows)
        return child

    @property
    def source(self) -> Batch:
        """Where what depends on the columns alone is kept, so that resamples and trials share it."""
        if self.original is not None:
            return self.original
        parent = self._parent[0] if self._parent and not self.is_apart else None
        is_same = parent is not None and self.columns.keys() == parent.columns.keys()
        if (
            is_same
            and parent
            and all(column.shape == parent.columns[name].shape for name, column in self.columns.items())
        ):
            return parent.source if parent.replicates == 1 or isinstance(self._parent[1], slice) else self  # type: ignore[index]
        return self

    def has(self, symbol: sp.Symbol) -> bool:
        return symbol in self.values or (self._parent is not None and self._parent[0].has(symbol))

    def blocks(self) -> Iterator[Batch]:
        step = max(1, BLOCK // self.n)
        if self.replicates <= 2 * step:
            yield self
        else:
            yield from (self.view(slice(start, start + step)) for start in range(0, self.replicates, step))

    def cached(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]

    def part(self, symbol: sp.Symbol) -> Array:
        if symbol not in self.values:
            assert self._parent is not None, f"{symbol} was not evaluated"
            self.values[symbol] = rows_of(self._parent[0].part(symbol), self._parent[1])
        return self.values[symbol]

    def codes(self, key: Key) -> tuple[Array, int]:
        """Each observation's class as a number from 0, and how many classes there are."""
        if not key:
            return np.zeros((1, 1), dtype=np.int32), 1
        if self.original is not None:
            return self.original.codes(key)
        if self._parent is not None:
            codes, count = self._parent[0].codes(key)
            return rows_of(codes, self._parent[1]), count
        return self.cached(("codes", key), lambda: _encode([self.dense(item) for item in key]))

    def _leaf(self, item: sp.Expr) -> Array:
        if isinstance(item, Drift):
            if (original := self.original) is None:
                return np.zeros((1, 1))
            return self.compact(item.args[0]) - original.cached(item, lambda: original.compact(item.args[0]))
        if isinstance(item, Centre):
            values = self.copies.dense(item.args[0])
            # The median of a few rows, unlike their mean, is not carried off by an outlier. NaN sorts last.
            few = np.sort(values[:, :: max(1, values.shape[1] // 15)], axis=1)
            middle = np.take_along_axis(few, np.maximum((~np.isnan(few)).sum(axis=1, keepdims=True) - 1, 0) // 2, 1)
            return np.where(np.isfinite(middle), middle, 0.0)
        return self.columns[item] if isinstance(item, graph.Variable) else self.part(item)

    def compact(self, expr: sp.Expr) -> Array:
        """An expression that does not vary within a class: one column for each class, or just one."""
        return np.atleast_2d(arithmetic.evaluate(expr, self._leaf))

    def by_class(self, expr: sp.Expr) -> tuple[Array, Array]:
        """A class-wise expression's value in each class, and each observation's class."""
        codes, count = self.codes(graph.scope(expr) or ())
        return filled(self.compact(expr), count), codes

    def dense(self, expr: sp.Expr, memo: _Memo | None = None) -> Array:
        """An expression at every observation."""
        return filled(arithmetic.evaluate(expr, self._leaf, _Memo(self) if memo is None else memo), self.n)

    def feature(self, expr: sp.Expr) -> Array:
        return self.cached(("feature", expr), lambda: self.dense(expr))

    def runs(self, key: Key) -> Array | None:
        """Where each class begins, if this sample's rows are in the order of their classes."""

        def find() -> Array | None:
            codes, count = self.codes(key)
            ordered = (np.diff(codes[0]) >= 0).all()
            return (
                (np.searchsorted(codes[0], np.arange(count + 1)) if key else np.array([0, self.n])) if ordered else None
            )

        return self.cached(("runs", key), find)

    def sums(self, values: Array, key: Key) -> Array:
        return kernels.class_sums(values, self.weights, *self.codes(key), self.replicates)

    def mass(self, key: Key = ()) -> Array:
        """The total weight of each class."""
        if self._parent is not None:
            return rows_of(self._parent[0].mass(key), self._parent[1])
        return self.cached(("mass", key), lambda: self.sums(np.ones((1, self.n)), key))

    def know_mass(self, total: float) -> None:
        self._cache["mass", ()] = np.full((self.replicates, 1), total)

    def _moments(self, features: list[sp.Expr], key: Key) -> list[Array]:
        if self._parent is not None:
            return [rows_of(found, self._parent[1]) for found in self._parent[0]._moments(features, key)]
        original = self.original
        assert original is not None
        if ("mass", key) in self._cache:
            self._cache[graph.ONE, key] = self._cache["mass", key]
        if missing := tuple(feature for feature in dict.fromkeys(features) if (feature, key) not in self._cache):

            def stack() -> tuple[Array, bool]:
                stacked = np.concatenate([original.feature(feature) for feature in missing])
                return stacked, bool(np.isfinite(stacked).all())

            (stacked, finite), runs = original.cached(("stack", missing), stack), original.runs(key)
            if finite and runs is not None:
                found = kernels.moments(self.weights, stacked, runs)
            else:
                found = [self.sums(row[None], key) for row in stacked]
            self._cache.update(zip([(feature, key) for feature in missing], found))
        if (graph.ONE, key) in self._cache:
            self._cache["mass", key] = self._cache[graph.ONE, key]
        return [self._cache[feature, key] for feature in features]

    def prefetch(self, exprs: Sequence[sp.Expr], keys: Sequence[Key]) -> None:
        """Take all the moments that these sums will need in one pass over the weights."""
        wanted: dict[Key, list[sp.Expr]] = {}
        for expr, key in zip(exprs, keys):
            if (found := self._separated(expr, key)) is not None:
                wanted.setdefault(found[1], [graph.ONE]).extend(term.right for term in found[0])
        for key, features in wanted.items():
            self._moments(features, key)

    def sum_together(self, exprs: Sequence[sp.Expr]) -> None:
        """Take in one pass the sums that need every row, so that what they have in common is computed once."""
        wanted = [e for e in dict.fromkeys(exprs) if ("total", e) not in self._cache and not self._separated(e, ())]
        if len(wanted) > 1:
            self._cache.update(zip([("total", expr) for expr in wanted], self.row_by_row(wanted, ())))

    def _separated(self, expr: sp.Expr, key: Key) -> Any:
        found = None if self.original is None or graph.has_copy(expr) else coefficients_and_features(expr)
        if found is None or not found[0] or (key and found[1] and key != found[1]):
            return None
        return found[0], key or found[1]

    def totals(self, exprs: Sequence[sp.Expr], key: Key = (), careful: bool = False) -> list[Array]:
        """Σ weight·expr within each class. With `careful`, replicates whose moments cancel are summed directly."""
        results: dict[sp.Expr, Array] = {}
        for expr in exprs:
            if not key and ("total", expr) in self._cache:
                results[expr] = self._cache["total", expr]
            elif (found := self._separated(expr, key)) is not None:
                terms, classes = found
                moments = self._moments([term.right for term in terms], classes)
                pieces = np.stack([self.compact(term.left) * moment for term, moment in zip(terms, moments)])
                if classes:
                    pieces = np.where(self.mass(classes) > 0, pieces, 0.0)
                axes = (0,) if key or not classes else (0, 2)
                total = pieces.sum(axis=axes).reshape(self.replicates, -1)
                if careful and len(terms) > 1:
                    size = abs(pieces).sum(axis=axes).reshape(total.shape)
                    if (lost := np.flatnonzero((abs(total) < 1e-5 * size).any(axis=1))).size:
                        total[lost] = self.view(lost).row_by_row([expr], key)[0]
                results[expr] = total
        if rest := [expr for expr in dict.fromkeys(exprs) if expr not in results]:
            quick = None if key or careful else single_index.totals(self, rest)
            results.update(zip(rest, quick or self.row_by_row(rest, key)))
        return [results[expr] for expr in exprs]

    def row_by_row(self, exprs: list[sp.Expr], key: Key) -> list[Array]:
        program = fusion.program(tuple(exprs), self.original is not None, fusion.SUM)
        stored = all(
            graph.scope(item) or item.is_Atom or (self.original is not None and not graph.parts_in(item))
            for item in program.arrays
        )
        found = [
            block._fuse(program, key, np.zeros((len(exprs), block.replicates, self.codes(key)[1])))
            for block in ([self] if stored else self.blocks())
        ]
        return list(np.concatenate(found, axis=1))

    def fused(self, expr: sp.Expr) -> Array:
        """The same numbers as `dense`, sooner where they differ from one replicate to the next."""
        if expr.is_Atom or not graph.parts_in(expr):
            return self.dense(expr)
        program = fusion.program((expr,), self.original is not None, fusion.STORE)
        return self._fuse(program, (), np.empty((1, self.replicates, self.n)))[0]

    def _fuse(self, program: fusion.Program, key: Key, out: Array) -> Array:
        memo = _Memo(self)
        arrays = [self.by_class(item) if graph.scope(item) else (self.dense(item, memo),) for item in program.arrays]
        fusion.run(program, list(map(self.compact, program.scalars)), arrays, self.weights, self.codes(key)[0], out)
        return out


def _encode(columns: list[Array]) -> tuple[Array, int]:
    combined, count = None, 1
    for column in columns:
        codes = np.empty(column.shape, dtype=np.int32)
        if (width := kernels.small_codes(column.reshape(-1), codes.reshape(-1)) + 1) > 8:
            codes, width = _renumbered(column)
        combined, count = codes if combined is None else combined * np.int64(width) + codes, count * width
        if count > max(64, width):
            combined, count = _renumbered(combined)
    return np.ascontiguousarray(combined, dtype=np.int32), count


def _renumbered(values: Array) -> tuple[Array, int]:
    distinct, codes = np.unique(values, return_inverse=True)
    return codes.reshape(values.shape), len(distinct)
