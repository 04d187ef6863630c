"""`sweep`: `verify` over a grid of parameter values."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from theorycheck import limits
from theorycheck.commands import Repeated, amended
from theorycheck.data import write_csv
from theorycheck.errors import InputError
from theorycheck.exact.problem import pose
from theorycheck.language.formula import parameters_from
from theorycheck.report.blocks import Block
from theorycheck.report.canvas import Picture
from theorycheck.results import Result, Verdict, jsonable, overall
from theorycheck.sampling.execution import seed_from
from theorycheck.simulation import display, plots
from theorycheck.simulation.outcome import Verification
from theorycheck.simulation.verification import verify


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Result):
    """One verification for each point of a grid. `rows` is the tidy table, ready for a data frame."""

    verdict: Verdict
    points: tuple[dict[str, Any], ...]
    rows: list[dict[str, Any]]
    seed: int
    partial: bool
    command: str
    results: tuple[Verification, ...] = field(repr=False)

    def outline(self, full: bool = False) -> list[Block]:
        return display.sweep(self, full)

    def pictures(self) -> list[Picture]:
        return list(plots.sweep(self))

    def to_csv(self, path: Any) -> None:
        write_csv(self.rows, path, self.partial)


def sweep(formula: Any, law: str, grid: Mapping[str, Sequence[Any]], **options: Any) -> Sweep:
    """Run `verify` at every combination of the parameter values in `grid`. Other arguments are passed on.

    Each point uses the same seed, so differences along the grid are less noisy than the figures themselves.

    Parameters
    ----------
    formula, law
        As in `verify`.
    grid : mapping
        A list of values for each parameter.
    **options
        The other arguments of `verify`.

    Returns
    -------
    Sweep
        A verification for each point in `results`, and one tidy table in `rows`.

    Examples
    --------
    >>> sweep("mean(X^p)", "X ~ uniform(0, 1)", {"p": [1, 2]}, n=[50, 200], rng=1).verdict
    'confirmed'
    """
    if (
        not isinstance(grid, Mapping)
        or not grid
        or not all(np.ndim(values) == 1 and len(values) for values in grid.values())
    ):
        raise InputError(
            'The grid maps parameters to lists of values: --sweep p=0.1,0.5,0.9, or {"p": [0.1, 0.5, 0.9]}.'
        )
    if options.get("over") is not None:
        raise InputError("--sweep cannot be used with --over. Verify the curve at each value, with --set.")
    if np.prod([float(len(values)) for values in grid.values()]) > limits.SWEEP_POINTS:
        raise InputError(f"A sweep may have {limits.SWEEP_POINTS} points. Use fewer values.")
    fixed, seed = parameters_from(options.pop("parameters", None)), seed_from(options.pop("rng", None))
    for name in grid.keys() & fixed.keys():
        raise InputError(f"{name} is both set and swept. Leave it out of one.")
    points = [dict(zip(grid, values)) for values in itertools.product(*grid.values())]
    for point in points:
        pose(formula, law, {**fixed, **point}, options.get("weights")).fixed()
    results: list[Verification] = []
    try:
        while len(results) < len(points) and not (results and results[-1].partial):
            results.append(verify(formula, law, parameters={**fixed, **points[len(results)]}, rng=seed, **options))
    except KeyboardInterrupt:
        if not results:
            raise
    rows = [
        {**{f"parameter_{name}" if name in row else name: jsonable(value) for name, value in point.items()}, **row}
        for point, result in zip(points, results)
        for row in result.rows
    ]
    columns = dict.fromkeys(name for row in rows for name in row)
    partial = len(results) < len(points) or results[-1].partial
    verdict = overall([*(result.verdict for result in results), *["inconclusive"] * partial])  # type: ignore[list-item]
    swept = Repeated(f"{name}={','.join(map(str, values))}" for name, values in grid.items())
    again = amended(results[0].command, set=fixed, sweep=swept)
    table = [{**columns, **row} for row in rows]
    return Sweep(verdict, tuple(points[: len(results)]), table, seed, partial, again, tuple(results))
