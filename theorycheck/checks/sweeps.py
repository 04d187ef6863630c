"""`sweep`: `verify` over a grid of parameter values."""

from __future__ import annotations

import itertools
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from theorycheck import limits
from theorycheck.checks.commands import assignments
from theorycheck.checks.problem import pose
from theorycheck.checks.verification import Verification, verify
from theorycheck.data import write_csv
from theorycheck.errors import InputError
from theorycheck.results import Result, Verdict, jsonable, overall
from theorycheck.sampling.execution import seed_from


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

    def to_csv(self, path: Any) -> None:
        write_csv(self.rows, path)


def sweep(formula: Any, law: str, grid: Mapping[str, Sequence[Any]], **options: Any) -> Sweep:
    """Run `verify` at every combination of the parameter values in `grid`. Other arguments are passed on.

    Each point uses the same seed, so differences along the grid are less noisy than the figures themselves.
    """
    if (
        not isinstance(grid, Mapping)
        or not grid
        or not all(np.ndim(values) == 1 and len(values) for values in grid.values())
    ):
        raise InputError(
            'The grid maps parameters to lists of values: --sweep p=0.1,0.5,0.9, or {"p": [0.1, 0.5, 0.9]}.'
        )
    if np.prod([float(len(values)) for values in grid.values()]) > limits.SWEEP_POINTS:
        raise InputError(f"A sweep may have {limits.SWEEP_POINTS} points. Use fewer values.")
    fixed, seed = options.pop("parameters", None) or {}, seed_from(options.pop("rng", None))
    for name in grid.keys() & fixed.keys():
        raise InputError(f"{name} is both set and swept. Leave it out of one.")
    points = [dict(zip(grid, values)) for values in itertools.product(*grid.values())]
    for point in points:
        pose(formula, law, {**fixed, **point}).fixed()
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
    words = shlex.split(results[0].command)
    at = words.index("--set")
    swept = [word for name, values in grid.items() for word in ("--sweep", f"{name}={','.join(map(str, values))}")]
    words[at : at + 2] = swept + ["--set", assignments(fixed)] * bool(fixed)
    table = [{**columns, **row} for row in rows]
    return Sweep(verdict, tuple(points[: len(results)]), table, seed, partial, shlex.join(words), tuple(results))
