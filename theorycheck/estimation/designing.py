"""From the options that describe a design, and their columns, to that design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from theorycheck.data import Selection, Table
from theorycheck.designs import UNIT, WEIGHT, Design
from theorycheck.designs.serial import Serial
from theorycheck.designs.survey import Counted, Survey
from theorycheck.errors import InputError
from theorycheck.language.arithmetic import Array
from theorycheck.language.graph import Variable
from theorycheck.limits import whole
from theorycheck.sampling.resampling import strata_from

# The options that each one can be used with. `strata` goes with the survey options too.
_GOES_WITH = {
    "counts": {"strata"},
    "unpaired": set(),
    "series": {"lags", "weights"},
}
_REMEDIES = {
    "counts": "Give the table with one row for each observation, or use the counts as --weights.",
    "unpaired": "Put the samples in one column, with their names in another, and use that as --strata.",
    "series": "For a panel of many short series use --cluster alone.",
}


@dataclass(frozen=True)
class Options:
    """The names of the columns that describe the design, and its switches."""

    counts: str | None = None
    weights: str | None = None
    cluster: str | None = None
    fpc: str | None = None
    series: bool = False
    lags: int | None = None
    unpaired: bool = False
    strata: tuple[str, ...] = ()

    @property
    def given(self) -> dict[str, Any]:
        """As the command takes them."""
        found = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in found.items() if value or (name == "lags" and value == 0)}

    @property
    def is_survey(self) -> bool:
        return not self.series and bool(self.weights or self.cluster or self.fpc)

    @property
    def is_plain(self) -> bool:
        """Whether the rows are independent, or only stratified."""
        return not self.given.keys() - {"strata"}


def options_from(scheme: str, m: int | None, strata: Any, **given: Any) -> Options:
    for name in ("counts", "weights", "cluster", "fpc"):
        if not isinstance(given.get(name), str | None) or given.get(name) == "":
            raise InputError(f"{name}= takes the name of a column. Put the values in the data, and give their name.")
    lags = None if given.get("lags") is None else whole("lags", given["lags"], 0)
    options = replace(Options(**given), lags=lags, strata=strata_from(strata))
    if lags is not None and not options.series:
        raise InputError("--lags belongs to a time series. Add --series, which says that the rows are in time order.")
    for name, allowed in _GOES_WITH.items():
        for other in sorted(options.given.keys() - allowed - {name}) if name in options.given else ():
            raise InputError(f"--{name} cannot be used with --{other}. {_REMEDIES[name]}")
    if not options.is_plain and (m is not None or scheme not in ("ordinary", "stratified" if options.strata else "")):
        raise InputError(
            f"With --{next(iter(options.given))} the bootstrap follows the design, so the "
            f"{'m-out-of-n' if scheme == 'ordinary' else scheme} scheme cannot be used. Leave out --scheme and --m."
        )
    return options


def design_column(table: Table, name: str, what: str, as_label: bool = False) -> tuple[Array, Sequence[str]]:
    """A column that must be complete, and the texts behind its codes if it holds text."""
    found = table.select([] if as_label else [name], [name] if as_label else [])
    if found.dropped:
        row = int(np.setdiff1d(np.arange(len(table)), found.rows)[0])
        raise InputError(f"The {what} in column {name} is missing {table.locate(row)}. Fill it in, or remove the row.")
    return found.columns[name], found.texts


def design_selection(table: Table, options: Options) -> Selection | None:
    """The design's columns in a file, for what there is to say about how they were read."""
    numbers = [name for name in (options.counts, options.weights, options.fpc) if name]
    labels = [name for name in (options.cluster, *(options.strata if options.is_survey else ())) if name]
    return table.select(numbers, labels) if table.notation.from_file and numbers + labels else None


def amounts(table: Table, name: str, what: str) -> Array:
    values = design_column(table, name, what)[0]
    for row in np.flatnonzero(values < 0)[:1]:
        raise InputError(f"The {what} in column {name} is negative {table.locate(row)}: {values[row]:g}. Correct it.")
    if not values.any():
        raise InputError(f"Every {what} in column {name} is 0, so no row counts. Check that it is the right column.")
    return values


def exactly_summable(weights: Array) -> Array:
    """Scaled by a power of 2 to a mean near 1, and rounded so that their sums are exact.

    Otherwise rounding would decide a quantile whose level falls just between two rows of equal weight.
    """
    scaled = np.ldexp(weights, -int(np.frexp(weights.max())[1]))
    scaled = np.ldexp(scaled, 1 - int(np.frexp(scaled.mean())[1]))
    grid = 2.0 ** (int(np.frexp(scaled.sum())[1]) - 52)
    return np.where(weights > 0, np.maximum(np.round(scaled / grid), 1) * grid, 0.0)


def _strata(table: Table, names: Sequence[str]) -> tuple[Array, list[str]]:
    """Each row's stratum as a number from 0, and how to name each stratum."""
    if not names:
        return np.zeros(len(table), dtype=int), ["The sample"]
    read, codes = (
        [design_column(table, name, "stratum", as_label=True) for name in names],
        np.zeros(len(table), dtype=int),
    )
    for values, _ in read:
        distinct, own = np.unique(values, return_inverse=True)
        _, first, codes = np.unique(codes * len(distinct) + own, return_index=True, return_inverse=True)

    def words(row: int) -> str:
        shown = (f'"{texts[int(values[row])]}"' if texts else f"{values[row]:.15g}" for values, texts in read)
        return f"The stratum {', '.join(f'{name} = {value}' for name, value in zip(names, shown))}"

    return codes, list(map(words, first))


def _fractions(table: Table, name: str, strata: Array, units: Array, names: list[str]) -> Array:
    """Each stratum's sampling fraction. As in R's survey, a column with no value above 1 holds those fractions."""
    values, each = amounts(table, name, "population size"), np.zeros(len(units))
    each[strata] = values
    for row in np.flatnonzero(values != each[strata])[:1]:
        raise InputError(
            f"{names[strata[row]]} has several population sizes in column {name}, such as {values[row]:g} "
            f"{table.locate(row)} and {each[strata[row]]:g}. Give one for each stratum."
        )
    with np.errstate(divide="ignore"):
        fractions = each if each.max() <= 1 and each.min() > 0 and units.max() > 1 else units / each
    for h in np.flatnonzero(fractions > 1)[:1]:
        raise InputError(
            f"{names[h]} has {units[h]} sampled units, but column {name} says that its population has only "
            f"{each[h]:g}. With --cluster, --fpc counts clusters."
        )
    return fractions


def _survey(table: Table, options: Options, weights: Array | None) -> tuple[Survey, Array, Array | None]:
    strata, names = _strata(table, options.strata)
    clusters = np.arange(len(table))
    if options.cluster:
        clusters = np.unique(design_column(table, options.cluster, "cluster", as_label=True)[0], return_inverse=True)[1]
    # The same label in two strata means two clusters.
    _, first, unit = np.unique(strata * len(table) + clusters, return_index=True, return_inverse=True)
    units = np.bincount(strata[first])
    fractions = _fractions(table, options.fpc, strata, units, names) if options.fpc else np.zeros(len(units))
    for h in np.flatnonzero((units == 1) & (fractions < 1))[:1]:
        remedy = "Merge it with a similar stratum" if options.strata else "Check the column"
        raise InputError(
            f"{names[h]} has only one {'cluster' if options.cluster else 'row'}, so its variance cannot be "
            f"estimated. {remedy}."
        )
    if weights is None and options.fpc:
        weights = 1 / fractions[strata]
    return Survey((), units, fractions, bool(options.cluster)), unit, weights


def designed(table: Table, options: Options) -> tuple[Design, dict[Variable, Array]]:
    """The design, and its columns for every row of the table: those that are left out later still belong to it."""
    if options.counts:
        counts = amounts(table, options.counts, "count")
        for row in np.flatnonzero(counts % 1)[:1]:
            raise InputError(
                f"The count in column {options.counts} is not a whole number {table.locate(row)}: {counts[row]:g}. "
                "For sampling weights use --weights."
            )
        if counts.sum() >= 2**53:
            raise InputError(f"The counts in column {options.counts} add up to more than 2^53. Check the column.")
        return Counted(tuple(map(Variable, options.strata))), {WEIGHT: counts}
    weights = amounts(table, options.weights, "weight") if options.weights else None
    design: Design
    if options.series:
        if (options.lags or 0) >= len(table) / 2:
            raise InputError(f"{options.lags} lags are too many for {len(table)} rows. Use fewer than half as many.")
        design, unit = Serial(length=len(table), lags=options.lags), np.arange(len(table))
    else:
        design, unit, weights = _survey(table, options, weights)
    return design, {UNIT: unit.astype(float), **({} if weights is None else {WEIGHT: exactly_summable(weights)})}
