"""How often the default simulation gives each verdict, for true variances and for ones that are 25% off.

    python benchmarks/calibration.py [RUNS]

Run r uses seed r and the next of the cases in turn. The symbolic and autodiff checks do not depend on the seed, so
they are done once for each case; a planted variance is judged by the simulation alone, which is the harder test.
"""

from __future__ import annotations

import sys
from collections import Counter
from functools import cache

import theorycheck as tc
from theorycheck.checks.simulation import Plan, Simulation
from theorycheck.checks.verification import all_checks, concluded, with_influence
from theorycheck.sampling.execution import Runner
from theorycheck.sampling.experiments import FormulaExperiment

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
FACTORS = {"true": 1.0, "25% too large": 1.25, "25% too small": 0.75}


def verdict(case: tuple[str, str], factor: float, seed: int) -> str:
    derivation = derived(*case)
    found = derivation._calculation
    assert found is not None and derivation.covariance is not None
    experiment = with_influence(FormulaExperiment(found.formula.outputs, found.law, found.formula.variables), found)
    simulation = Simulation(experiment, Plan(), seed, Runner(), ["T"], derivation.value, factor * derivation.covariance)
    return concluded(all_checks(derivation, simulation.run()), partial=False)[0]


derived = cache(tc.derive)

if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print("| claimed variance | runs | confirmed | inconclusive | refuted |\n|---|---|---|---|---|")
    for name, factor in FACTORS.items():
        seeds = range(runs)
        counts = Counter(verdict(CASES[seed % len(CASES)], factor, seed) for seed in seeds)
        print(
            f"| {name} | {len(seeds)} | {counts['confirmed']} | {counts['inconclusive']} | {counts['refuted']} |",
            flush=True,
        )
