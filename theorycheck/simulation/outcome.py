"""The result of `verify`, and how the checks of all routes make one verdict."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from theorycheck.data import write_csv
from theorycheck.exact.derivation import Derivation
from theorycheck.language.arithmetic import Array
from theorycheck.report.blocks import Block
from theorycheck.report.canvas import Picture
from theorycheck.results import Check, Result, Verdict, jsonable, overall
from theorycheck.simulation import curves, display, nonnormal, plots
from theorycheck.simulation.coverage import Coverage
from theorycheck.simulation.equivalence import Judgement
from theorycheck.simulation.ladder import Size, Spread
from theorycheck.simulation.nonnormal import Rate
from theorycheck.simulation.schedule import Simulation


@dataclass(frozen=True)
class Discretised:
    """The law that was simulated in place of one with continuous covariates, and the value and covariance under it."""

    law: str
    value: Array | None
    covariance: Array | None


@dataclass(frozen=True, repr=False, eq=False)
class Verification(Result):
    """`routes` names the routes that ran. `derivation` is None for a Python estimator; in JSON its fields are
    merged in.

    `covariance` is the asymptotic covariance that was judged. `partial` says that Ctrl-C cut the run short.
    """

    formula: str
    labels: tuple[str, ...]
    law: str
    verdict: Verdict
    cause: str | None
    explanation: str
    routes: tuple[str, ...]
    checks: tuple[Check, ...]
    value: Array | None
    covariance: Array | None
    sizes: tuple[Size, ...]
    rate: Rate | None
    coverage: tuple[Coverage, ...]
    tolerance: float
    seed: int
    partial: bool
    command: str
    derivation: Derivation | None = field(repr=False)
    # Under a design: what resampling rows independently gives at the largest n.
    ordinary_bootstrap: Spread | None = None
    discretised: Discretised | None = None

    @property
    def _as_simulated(self) -> Verification:
        """With the value and covariance that the simulated figures are held against."""
        other = self.discretised
        return self if other is None else replace(self, value=other.value, covariance=other.covariance)

    def outline(self, full: bool = False) -> list[Block]:
        return display.verification(self._as_simulated, full)

    def pictures(self) -> list[Picture]:
        if self.derivation is not None and self.derivation.index is not None:
            return [*curves.pictures(self), *self.derivation.pictures()]
        simulated = list(plots.simulation(self._as_simulated))
        derived = self.derivation.pictures() if self.derivation and self.derivation.agreement else []
        return [*simulated[:1], *derived, *simulated[1:]]

    def to_dict(self) -> dict[str, Any]:
        return {**(self.derivation.to_dict() if self.derivation else {}), **super().to_dict()}

    def to_csv(self, path: Any) -> None:
        write_csv(self.rows, path, self.partial)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A tidy table: one row for each sample size and entry."""
        table, limit = [], self._as_simulated
        for size, (i, label) in itertools.product(self.sizes or [None], enumerate(self.labels)):
            row: dict[str, Any] = {"n": size and size.n, "entry": label, "verdict": self.verdict, "cause": self.cause}
            row["value"] = None if limit.value is None else limit.value[i]
            row["delta_variance"] = None if limit.covariance is None else limit.covariance[i, i]
            for name in ("monte_carlo", "bootstrap"):
                spread = getattr(size, name, None)
                row |= {f"{name}_variance": spread and spread.variance[i], f"{name}_se": spread and spread.se[i]}
            for name in ("robust_variance", "wald_coverage", "normal_distance", "remainder"):
                figure = getattr(size, name, None)
                row |= {name: figure and figure.value[i], f"{name}_se": figure and figure.se[i]}
            row["failed_share"] = size and size.monte_carlo.failed_share
            for one in (one for one in self.coverage if size and one.n == size.n):
                row |= {
                    f"{one.interval}_interval_{name}": getattr(one, name)[i]
                    for name in ("coverage", "coverage_se", "length", "length_se")
                }
            table.append(jsonable(row))
        return table


def all_judgements(derivation: Derivation, simulated: list[Judgement]) -> list[Judgement]:
    """If the exact checks passed, the simulation refutes nothing until it shows the estimator to be linear."""
    exact = list(map(Judgement, derivation.checks))
    if derivation.verdict != "confirmed" or any(judgement.linear for judgement in simulated):
        return exact + simulated
    why = (
        " The exact checks passed, so either the limit sets in at a larger n, or the functional is irregular in a "
        "way that they missed. Do not rely on the limit at these sizes."
    )
    return exact + [
        Judgement(replace(one.check, verdict="inconclusive", evidence=one.check.evidence + why))
        if one.verdict == "refuted"
        else one
        for one in simulated
    ]


def concluded(judgements: Sequence[Judgement], partial: bool, has_figures: bool = True) -> tuple[Verdict, str]:
    verdict = overall(judgement.verdict for judgement in judgements)
    if partial and verdict != "non-regular":
        if not has_figures:
            return "inconclusive", "Partial result: the run was stopped before the simulation had any figures."
        return (
            "inconclusive",
            "Partial result: the run was stopped, and the figures are from the replicates finished so far.",
        )
    if verdict == "confirmed":
        return verdict, f"Every check passed: {', '.join(one.check.name for one in judgements)}."
    return verdict, next(one.check.evidence for one in judgements if one.verdict == verdict)


def result_of(derivation: Derivation, simulation: Simulation, checks: Sequence[Judgement]) -> Verification:
    sizes = simulation.sizes()
    verdict, explanation = concluded(checks, simulation.runner.interrupted, bool(sizes))
    return Verification(
        formula=derivation.formula,
        labels=derivation.labels,
        law=str(derivation.law),
        verdict=verdict,
        cause=derivation.cause,
        explanation=explanation,
        routes=("symbolic", "autodiff", "sampling")
        if derivation.agreement
        else ("symbolic", "sampling")[: 1 + bool(sizes)],
        checks=tuple(one.check for one in checks),
        value=simulation.value,
        covariance=simulation.covariance,
        sizes=tuple(sizes),
        rate=nonnormal.rate(sizes),
        coverage=(),
        tolerance=simulation.plan.tolerance,
        seed=simulation.rungs[0].seed,
        partial=simulation.runner.interrupted,
        command="",
        derivation=derivation,
    )
