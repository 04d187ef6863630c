"""A claim as it was given, from which the comparison under any one law is posed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from theorycheck.claims import kernels
from theorycheck.claims.comparison import Comparison
from theorycheck.errors import InputError
from theorycheck.exact.problem import Problem, point, pose
from theorycheck.language import graph
from theorycheck.language.curves import Grid
from theorycheck.language.formula import Formula, Parameters, read


@dataclass(frozen=True)
class Question:
    """`at` is an observation at which a claimed influence function must hold too, however unlikely it is."""

    source: Any
    kind: str
    claim: Any
    parameters: Parameters
    weights: str | None = None
    # For a curve, and the points of its grid at which the claim is tried.
    grid: Grid | None = None
    points: tuple[sp.Expr, ...] = ()
    # Whether the claim must hold at these points even if the curve does not vary there.
    flat_counts: bool = False
    assume: str | None = None
    at: Mapping[str, Any] | None = None

    def as_typed(self, law: str | None, guesses: Parameters = {}) -> tuple[Problem, Formula]:
        problem = pose(self.source, law, {**self.parameters, **guesses}, self.weights, self.grid, self.assume)
        return problem, read(self.claim, problem.setting, problem.formula, "claim")

    def posed(self, law: str | None, guesses: Parameters = {}) -> tuple[Problem, Formula, list[tuple[int, int]]]:
        problem, claim = self.as_typed(law, guesses)
        if self.grid is not None:
            problem, claim = kernels.at_points(problem, claim, self.kind, self.points)
        size, diagonal = len(problem.formula.outputs), [(i, i) for i in range(len(problem.formula.outputs))]
        if self.kind == "variance" and any(map(graph.is_random, claim.outputs)):
            raise InputError(
                "A variance is a number, but this claim varies with the observation. Wrap it in E(…), or "
                "pass it as --influence."
            )
        if len(claim.outputs) == size:
            return problem, claim, diagonal
        if self.kind == "variance" and claim.shape == (size, size):
            return problem, claim, [(i, j) for i in range(size) for j in range(size)]
        raise InputError(
            f"The functional has {size} entries, but the claim has {len(claim.outputs)}. Give one for each "
            "entry, in the same order."
        )

    def comparison(self, law: str, guesses: Parameters, turn: int = 0) -> Comparison:
        problem, claim, cells = self.posed(law, guesses)
        row, values = problem.row(turn, claim.variables), {**self.parameters, **guesses}
        needed = graph.by_name([*problem.formula.variables, *claim.variables])
        named = {} if self.at is None else point(self.at, row, needed)
        return Comparison(self.kind, problem.formula, row, claim.outputs, cells, values, named_point=named)
