"""Laws with classes of fixed sizes, or with clusters: the law of one row and of two, and samples."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp
from scipy import special

from theorycheck.errors import InputError
from theorycheck.language import arithmetic, graph
from theorycheck.language.arithmetic import Array
from theorycheck.language.graph import Variable
from theorycheck.laws.law import Clusters, Columns, Definition, Draw, Law

# The size of a cluster may take values up to this, if it varies.
_LARGEST_VARYING = 300


def fixed_sample(law: Law, rng: np.random.Generator, shape: tuple[int, ...]) -> Columns:
    """Class by class, each with n·pₖ rows, rounded so that they add up to n."""
    (line,), n = (line for line in law.discrete if line.name == "fixed"), shape[-1]
    sizes = np.diff(np.floor(n * np.cumsum([0.0, *map(arithmetic.constant, line.arguments)]) + 0.5 + 1e-9)).astype(int)
    classes = np.broadcast_to(np.repeat(np.arange(float(len(sizes))), sizes), shape)
    return law.sample(rng, shape, {line.variable: classes})


def clusters_in(law: Law) -> Clusters:
    return next(line for line in law.lines if isinstance(line, Clusters))


def shared(law: Law) -> Law:
    """The lines that are the same for all rows of a cluster: those drawn by it, its size, and functions of them."""
    variables = {line.variable for line in law.marginal(graph.leaves(clusters_in(law).size)).lines}
    for line in law.lines:
        inputs = {leaf for item in line.arguments for leaf in graph.leaves(item) if isinstance(leaf, Variable)}
        if isinstance(line, Draw) and line.shared is not None and not inputs <= variables:
            raise InputError(
                f"In the law, {line} is drawn once for a cluster, but {graph.by_name(inputs - variables)[0]} varies "
                f"within one. Draw that with by={line.shared} too."
            )
        if getattr(line, "shared", None) is not None or (isinstance(line, Definition) and inputs <= variables):
            variables.add(line.variable)
    return Law(tuple(line for line in law.lines if line.variable in variables))


@lru_cache(maxsize=64)
def _sizes(law: Law) -> tuple[Draw | None, Array, Array]:
    """The draw that decides a cluster's size, the probabilities of its values 0, 1, …, and the size at each."""
    size = law.written_out(clusters_in(law).size)
    draws, line = law.marginal(graph.leaves(size)), None
    values = masses = np.ones(1)
    if draws.lines:
        (line, *others) = (*draws.discrete, *draws.continuous)
        if others or line.continuous:
            raise InputError("The size of a cluster must be a number, or a function of one discrete variable.")
        arguments = list(map(arithmetic.constant, line.arguments))
        values = np.arange(line.family.values(9, *arguments)[-1] + 1)
        if len(values) > _LARGEST_VARYING:
            raise InputError(f"If clusters vary in size, {line.variable} may take values up to {_LARGEST_VARYING}.")
        masses = line.family.mass(np, special, values, *arguments)
    with np.errstate(all="ignore"):
        sizes = np.where(masses > 0, arithmetic.at(size, {line.variable: values} if line else {}), 0.0)
    if not ((sizes >= 0) & (sizes % 1 == 0)).all() or not masses @ sizes > 0:
        raise InputError(f"In the law, {clusters_in(law)} needs sizes that are whole numbers, and not all 0.")
    return line, masses, sizes


def mean_size(law: Law) -> float:
    return float(np.dot(*_sizes(law)[1:]))


def row_of_cluster(law: Law) -> Law:
    """A row lies in a cluster of size M with probability in proportion to M·P(M)."""
    plain = Law(tuple(line for line in law.lines if not isinstance(line, Clusters))).validated()
    shared(law)
    deciding, masses, sizes = _sizes(law)
    biased = tuple(sp.Float(mass, 17) for mass in masses * sizes / mean_size(law))
    lines = (Draw(line.variable, "categorical", biased) if line == deciding else line for line in plain.lines)
    return Law(tuple(lines), law)


@lru_cache(maxsize=64)
def with_neighbour(row: Law) -> tuple[Law, dict[sp.Symbol, sp.Symbol]]:
    """The law of a row and of another in its cluster, and the other's variables."""
    assert row.source is not None
    own = Law(tuple(line for line in row.lines if line.variable.name not in shared(row.source).names))
    others: dict[sp.Symbol, sp.Symbol] = {line.variable: Variable(f"{line.variable.name}#next") for line in own.lines}
    return Law(row.lines + own.substituted(others).lines), others


def clustered_sample(law: Law, rng: np.random.Generator, shape: tuple[int, int]) -> tuple[Columns, Array]:
    """Samples of n rows, of which the last cluster is cut short; and each row's cluster, numbered from 0."""
    (count, n), common = shape, shared(law)
    wanted = int(1.1 * n / mean_size(law)) + 10
    while True:
        clusters = common.sample(rng, (count, wanted))
        sizes = np.broadcast_to(arithmetic.at(clusters_in(law).size, clusters), (count, wanted)).astype(np.intp)
        if sizes.sum(axis=1).min() >= n:
            break
        wanted *= 2
    members = np.array([np.repeat(np.arange(wanted), row)[:n] for row in sizes])
    known = {variable: np.take_along_axis(column, members, axis=1) for variable, column in clusters.items()}
    labels = np.cumsum(np.diff(members, axis=1, prepend=members[:, :1]) > 0, axis=1, dtype=float)
    rest = replace(law, lines=tuple(line for line in law.lines if not isinstance(line, Clusters)))
    return rest.sample(rng, shape, known), labels
