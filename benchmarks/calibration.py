"""How often the default simulation gives each verdict, for true formulas and for planted wrong ones.

    python benchmarks/calibration.py [RUNS]

Run r uses seed r and the next of the cases in turn. Faults are planted after the exact checks, so the simulation alone
has to catch them. The plants of one run share their draws.
"""

from __future__ import annotations

import sys
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import theorycheck as tc
from theorycheck.sampling.execution import Runner
from theorycheck.sampling.experiments import FormulaExperiment
from theorycheck.simulation.linear_part import with_influence
from theorycheck.simulation.outcome import all_judgements, concluded
from theorycheck.simulation.request import Plan
from theorycheck.simulation.schedule import Simulation

CASES = [
    ("var(X)", "X ~ gamma(3, 1)"),
    ("median(X)", "X ~ normal(0, 1)"),
    ("corr(X, Y)", "X ~ normal(0, 1); Y ~ normal(0.6*X, 0.8)"),
    ("quantile((X - mean(X))/sd(X), 0.9)", "X ~ gamma(3, 1)"),
    (
        "U = (X - mean(X, by=Z))/sd(X, by=Z); quantile(U, 0.75*P(Z == 0)/E(share(Z)))",
        "Z ~ categorical(0.3, 0.7); e ~ gamma(3, 1); X = 1 - Z + (2 - Z)*e",
    ),
]
# True ÷ claimed variance, and whether the influence function is scaled to agree with the wrong variance.
PLANTS = [(1.0, False), *((ratio, both) for ratio in (0.75, 1.25, 0.88, 1.12, 0.93, 1.07) for both in (False, True))]


@dataclass(frozen=True)
class Planted:
    """An experiment whose influence function is `factor` times the true one, and which remembers its draws."""

    true: FormulaExperiment
    factor: float = 1.0
    drawn: dict[Any, Any] = field(default_factory=dict)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.true, name)

    def _once(self, method: str, *arguments: Any) -> Any:
        if (method, *arguments) not in self.drawn:
            self.drawn[method, *arguments] = getattr(self.true, method)(*arguments)
        return self.drawn[method, *arguments]

    def monte_carlo(self, *arguments: Any) -> Any:
        draws = self._once("monte_carlo", *arguments)
        return replace(draws, linear=self.factor * draws.linear)

    def bootstrap(self, *arguments: Any) -> Any:
        return self._once("bootstrap", *arguments)


def verdicts(case: tuple[str, str], seed: int) -> list[str]:
    derivation = derived(*case)
    assert derivation._analysis is not None and derivation.covariance is not None
    found = derivation._analysis.calculation
    shared = Planted(
        with_influence(
            FormulaExperiment(found.formula.outputs, found.law, found.formula.variables), found.fine, found.influence
        )
    )
    result: list[str] = []
    for ratio, both in PLANTS:
        experiment = replace(shared, factor=ratio**-0.5 if both else 1.0)
        claimed = derivation.covariance / ratio
        simulation = Simulation(experiment, Plan(), seed, Runner(), ["T"], derivation.value, claimed)
        result.append(concluded(all_judgements(derivation, simulation.run()), partial=False)[0])
    return result


derived = cache(tc.derive)

if __name__ == "__main__":
    runs = [verdicts(CASES[seed % len(CASES)], seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 50)]
    print(
        "| true ÷ claimed variance | influence function | confirmed | inconclusive | refuted |\n|---|---|---|---|---|"
    )
    for (ratio, both), found in zip(PLANTS, zip(*runs)):
        counts = " | ".join(str(Counter(found)[verdict]) for verdict in ("confirmed", "inconclusive", "refuted"))
        print(f"| {ratio:g} | {'wrong too' if both else 'right'} | {counts} |")
