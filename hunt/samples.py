"""Random data sets under each design, with the textbook variance of a sum of influence values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hunt.drawing import pick
from hunt.laws import Rng, family
from hunt.rows import Array, Rows

EVERYTHING = frozenset(["Y", "Z", "D", "edges", "pairs", "index", "censoring"])


@dataclass(frozen=True)
class Sample:
    """A table and the options that state its design.

    `covariance` takes each row's part in the estimate's error: its mass times its influence value.
    `fixed` names the column, if any, whose classes have fixed sizes. `rows` are the rows of the table
    that are `used`.
    """

    table: dict[str, Array]
    rows: Rows
    covariance: Callable[[Array], Array]
    options: dict[str, Any] = field(default_factory=dict)
    allowed: frozenset[str] = EVERYTHING
    second: str = "Y"
    fixed: str | None = None
    used: slice | Array = field(default_factory=lambda: slice(None))


def _table(rng: Rng) -> dict[str, Array]:
    """Skewed, dependent columns. Half of the tables are recorded coarsely, and so have ties."""
    n = int(rng.integers(24, 41))
    z = rng.permutation(np.arange(n) % pick(rng, [2, 3]))
    x = family(rng)[1].rvs(n, random_state=rng) * (1 + z / 4) + z / 3
    y = x / 2 + rng.normal(size=n)
    d = rng.random(n) < 0.6 + 0.2 * np.tanh(x - x.mean())
    unit = pick(rng, [2.0**-3, 2.0**-14])  # sums of such values are exact, so rounding makes and breaks no tie
    return {"X": np.round(x / unit) * unit, "Y": np.round(y / unit) * unit, "Z": z * 1.0, "D": d * 1.0}


def _rows(table: dict[str, Array], weighted_by: str | None = None) -> Rows:
    n = len(table["X"])
    return Rows(table, np.full(n, 1 / n), weighted_by=weighted_by)


def _within(parts: Array, labels: Array, factor: Callable[[float, int], float] = lambda label, count: 1) -> Array:
    """The sum over the strata of the squares about each one's mean, times a factor of its label and size."""
    total = np.zeros((parts.shape[1], parts.shape[1]))
    for label in np.unique(labels):
        centred = parts[labels == label] - parts[labels == label].mean(axis=0)
        total += factor(label, len(centred)) * centred.T @ centred
    return total


def independent(rng: Rng) -> Sample:
    table = _table(rng)
    return Sample(table, _rows(table), lambda parts: parts.T @ parts)


def counts(rng: Rng) -> Sample:
    table = _table(rng)
    table["Count"] = repeats = rng.integers(1, 5, len(table["X"])).astype(float)
    return Sample(table, _rows(table, "Count"), lambda parts: parts.T @ (parts / repeats[:, None]), {"counts": "Count"})


def strata(rng: Rng) -> Sample:
    table = _table(rng)
    return Sample(table, _rows(table), lambda parts: _within(parts, table["Z"]), {"strata": "Z"}, fixed="Z")


def survey(rng: Rng) -> Sample:
    """Weights or clusters or both, with or without strata and a finite population."""
    table = _table(rng)
    n = len(table["X"])
    options = dict(pick(rng, [{"weights": "W"}, {"cluster": "G"}, {"weights": "W", "cluster": "G"}]))
    units = rng.permutation(np.arange(n) % 11) if "cluster" in options else np.arange(n)
    layers = int(rng.integers(1, 4))
    population = pick(rng, [np.inf, 60.0])
    table |= {"W": rng.uniform(0.5, 4, n).round(2), "G": units.astype(float), "H": (units % layers).astype(float)}
    if layers > 1:
        options["strata"] = "H"
    if np.isfinite(population):
        table["M"] = population + 10 * table["H"]
        options["fpc"] = "M"
    if "weights" not in options:
        # As in R's survey, a unit stands for its stratum's population ÷ the number of units drawn from it.
        drawn = np.bincount(np.unique(units) % layers)[units % layers]
        table["W"] = table["M"] / drawn if "fpc" in options else np.ones(n)

    def covariance(parts: Array) -> Array:
        labels = np.unique(units)
        totals = np.array([parts[units == label].sum(axis=0) for label in labels])
        return _within(totals, labels % layers, lambda h, m: m / (m - 1) * (1 - m / (population + 10 * h)))

    return Sample(table, _rows(table, "W" if np.ptp(table["W"]) else None), covariance, options)


def series(rng: Rng) -> Sample:
    table = _table(rng)
    lags = int(rng.integers(1, 5))

    def newey_west(parts: Array) -> Array:
        apart = abs(np.subtract.outer(np.arange(len(parts)), np.arange(len(parts))))
        return parts.T @ np.maximum(1 - apart / (lags + 1), 0) @ parts

    sample = Sample(table, _rows(table), newey_west, {"series": True, "lags": lags})
    if rng.random() < 0.5:
        return sample
    lagged = {name: values[1:] for name, values in table.items()} | {"lag(X)": table["X"][:-1]}
    return replace(sample, rows=_rows(lagged), second="lag(X)", used=slice(1, None))


def unpaired(rng: Rng) -> Sample:
    table = {"X": _table(rng)["X"], "Y": _table(rng)["Y"][:20]}
    stacked = np.concatenate([table["X"], table["Y"]])
    labels = np.repeat([0, 1], [len(table["X"]), len(table["Y"])])
    rows = _rows({"X": stacked, "Y": stacked, "sample": labels})
    allowed = frozenset(["edges", "pairs"])
    return Sample(table, rows, lambda parts: _within(parts, labels), {"unpaired": True}, allowed, fixed="sample")


def with_gaps(rng: Rng) -> Sample:
    """Rows that are missing, or that --where leaves out, stay in the design with no influence."""
    sample = pick(rng, [independent, counts, survey, survey, series])(rng)
    if sample.second != "Y":
        return sample
    n = len(sample.rows.mass)
    used = np.sort(rng.choice(n, n - 4, replace=False))
    is_used = np.isin(np.arange(n), used)
    if rng.random() < 0.5:
        sample = replace(sample, table=sample.table | {"Keep": is_used * 1.0})
        options = sample.options | {"where": "Keep == 1"}
    else:
        missing = {name: np.where(is_used, sample.table[name], np.nan) for name in "XYZD"}
        sample = replace(sample, table=sample.table | missing)
        options = sample.options
    rows = _rows({name: values[used] for name, values in sample.table.items()}, sample.rows.weighted_by)
    return Sample(sample.table, rows, lambda parts: sample.covariance(np.eye(n)[:, used] @ parts), options, used=used)


# Each design, and how often it is drawn.
SAMPLES: dict[Callable[[Rng], Sample], float] = {
    independent: 4,
    counts: 1,
    strata: 1,
    survey: 3,
    series: 1.5,
    unpaired: 1,
    with_gaps: 2,
}
