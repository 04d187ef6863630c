"""The screening simulation: thresholds from a bootstrap resample, applied to a smoothed-bootstrap population."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from theorycheck.errors import InputError
from theorycheck.estimation.binding import bind
from theorycheck.language.arithmetic import Array
from theorycheck.language.graph import Variable
from theorycheck.limits import require_affordable
from theorycheck.sampling import plug_in
from theorycheck.sampling.execution import chunks, stream
from theorycheck.sampling.resampling import Resampler
from theorycheck.thresholds.functional import Functional


@dataclass(frozen=True)
class Rate:
    """An alarm rate's mean over the replications, the Monte Carlo error of that mean, and its 5% and 95% points."""

    mean: float
    se: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Simulation:
    """`rates` has a row for each replication that succeeded, a column for each class and a last one for all."""

    classes: dict[str, Rate]
    overall: Rate
    replications: int
    population: int
    noise: float
    failures: dict[str, int]
    seed: int
    rates: Array = field(repr=False)


def _summary(rates: Array) -> Rate:
    rates = rates[~np.isnan(rates)]
    if len(rates) < 2:
        return Rate(*[np.nan] * 4)
    low, high = np.quantile(rates, [0.05, 0.95])
    return Rate(float(rates.mean()), float(rates.std(ddof=1) / np.sqrt(len(rates))), float(low), float(high))


def simulate(
    functional: Functional, columns: dict[str, Array], labels: Sequence[str], method: str, ddof: int,
    replications: int, population: int, seed: int,
) -> Simulation:  # fmt: skip
    n, count = len(columns["X"]), len(labels)
    require_affordable(replications * n * count)
    noise = 1.59 * float(columns["X"].std(ddof=ddof)) * population**-0.2
    if noise == 0:
        raise InputError("The measurement has no spread, so there is no population to simulate.")
    sample = bind(functional.text([*(f"t{k}" for k in functional.finite), "p0"]), columns)
    members = [sample.formula.definitions[f"in{k}"].item() for k in range(count)]
    resampler = Resampler(sample.outputs, {Variable(name): column for name, column in columns.items()}, method=method)
    # Each row has its own measurement below, so equal rows stay apart.
    resampler.tied = False
    x, found, failures = columns["X"][resampler.order], [], Counter[str]()
    for index, size in enumerate(chunks(replications, max(1, min(256, 2**21 // (n * count))))):
        rng = stream(seed, 1, index)
        batch = resampler.batch(stream(seed, 2, index), size)
        values = plug_in.evaluate(batch, sample.outputs)
        failures += plug_in.failures(batch, values)
        kept = ~np.isnan(values[:, 0])
        thresholds = np.full((kept.sum(), count), -np.inf)
        thresholds[:, functional.finite] = values[kept, :-1]
        # Every original row is classified by the resample's own cuts.
        member = plug_in.at_observations(batch, members)[kept] == 1
        # A member of the population is a random row plus normal noise, so it falls in class k and alarms with chance
        # mean(1{row in k}·Φ((x − t_k)/noise)). The counts are multinomial, so no member need be drawn.
        alarming = special.ndtr((x - np.take_along_axis(thresholds, member.argmax(axis=2), axis=1)) / noise)
        chances = np.hstack([np.einsum("rik,ri->rk", member, chance) for chance in (alarming, 1 - alarming)])
        counts = rng.multinomial(population, chances / chances.sum(axis=1, keepdims=True))
        alarms, sizes = counts[:, :count], counts[:, :count] + counts[:, count:]
        with np.errstate(invalid="ignore"):
            found.append(np.column_stack([alarms / sizes, alarms.sum(axis=1) / population]))
    rates = np.concatenate(found)
    *by_class, overall = map(_summary, rates.T)
    return Simulation(
        dict(zip(labels, by_class)), overall, replications, population, noise, dict(failures), seed, rates
    )
