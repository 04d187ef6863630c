"""Print the time of the work that users wait for, as ratios to a baseline. Each ratio is from one run.

python benchmarks/waiting.py [SECTION ...]     sections: pairs regressors csv logistic dask start
"""

from __future__ import annotations

import compileall
import sys
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special
from speed import best, measured, table

import theorycheck as tc

Row = tuple[str, str, float, float]
PAIRS = ["auc(Y, D)", "mean_difference(X)", "gini(X)", "spearman(X, Y)", "kendall(X, Y)", "hodges_lehmann(X)"]


def whole(*arguments: str, repeats: int = 1) -> float:
    """The seconds that a Python process takes."""
    return min(float(measured(list(arguments))[0].split()[0]) for _ in range(repeats))


def command(*arguments: str, repeats: int = 1) -> float:
    return whole("-m", "theorycheck", *arguments, repeats=repeats)


def of_variance() -> float:
    return command("check", "var(X)", "--influence", "(X - mean(X))^2 - var(X)", "--seed", "1", repeats=2)


def pairs() -> Iterator[Row]:
    baseline = of_variance()
    for formula in PAIRS:
        claim = tc.derive(formula).claims["influence"]
        seconds = command("check", formula, "--influence", claim, "--seed", "1")
        yield f"`check` of `{formula}`, no law", "`check` of a variance", seconds, baseline


def regressors() -> Iterator[Row]:
    baseline = of_variance()
    for count in (6, 10):
        names = [f"X{k}" for k in range(count)]
        law = "".join(f"{name} ~ gamma({2 + k}, 1); " for k, name in enumerate(names))
        law += f"e ~ exponential(1); Y = {' + '.join(names)} + (1 + X0)*e"
        formula = f"ols(Y, [{', '.join(names)}])[1]"
        assert tc.derive(formula, law).verdict == "confirmed"
        seconds = command("derive", formula, "--law", law)
        yield f"`derive` of a slope with {count} skewed regressors", "`check` of a variance", seconds, baseline


def csv() -> Iterator[Row]:
    import pyarrow as pa
    from pyarrow import csv

    rng, n = np.random.default_rng(0), 2_000_000
    columns = {"id": np.arange(n), **{name: rng.gamma(3, size=n).round(6) for name in "xyz"}}
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "large.csv"))
        csv.write_csv(pa.table(columns | {"g": rng.choice(["north", "south"], n)}), path)
        estimate = partial(tc.estimate, "corr(x, y)", resamples=0)

        def by_arrow() -> None:
            found = csv.read_csv(path)
            estimate({name: found[name].to_numpy() for name in "xy"})

        ours, theirs = best(partial(estimate, path), 3), best(by_arrow, 3)
    yield "`estimate` from a CSV of 2 million rows", "Arrow's reader and the same estimate", ours, theirs


def logistic() -> Iterator[Row]:
    rng, n, resamples = np.random.default_rng(0), 1000, 10_000
    design = np.column_stack([np.ones(n), rng.normal(size=(n, 4))])
    y = 1.0 * (rng.random(n) < special.expit(design @ [0.2, 0.5, -0.5, 0.3, 0]))
    data, formula = {"y": y, **dict(zip("abcd", design.T[1:]))}, "logistic_regression(y, [a, b, c, d])"
    start, products = tc.estimate(formula, data, resamples=0).value, np.einsum("ij,ik->ijk", design, design)

    def newton(size: int = 100) -> None:
        for _ in range(resamples // size):
            counts, beta, step = rng.multinomial(n, np.full(n, 1 / n), size), np.tile(start, (size, 1)), np.ones(1)
            while abs(step).max() > 1e-6:
                p = special.expit(beta @ design.T)
                hessian = ((counts * p * (1 - p)) @ products.reshape(n, -1)).reshape(size, 5, 5)
                step = np.linalg.solve(hessian, ((counts * (y - p)) @ design)[..., None])[..., 0]
                beta += step

    ours = best(partial(tc.bootstrap, formula, data, resamples=resamples, rng=1))
    yield "bootstrap of a logistic regression, 4 regressors", "batched Newton steps in NumPy", ours, best(newton)


def dask() -> Iterator[Row]:
    from distributed import Client

    rng, n = np.random.default_rng(0), 300_000
    data = {"x": rng.gamma(3, size=n), "y": rng.normal(size=n)}
    run: Any = partial(tc.bootstrap, "median(x) + corr(x, y)", data, resamples=2000, rng=1)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        ours = best(partial(run, executor=client), 2)
    with ThreadPoolExecutor(2) as threads:
        yield "bootstrap of 300,000 rows on Dask", "as many threads", ours, best(partial(run, executor=threads), 2)


def start() -> Iterator[Row]:
    ours = command("derive", "median(X)", "--law", "X ~ normal(0, 1)", repeats=5)
    theirs = whole("-c", "import sympy, jax, scipy.special", repeats=5)
    yield "`derive` of a median with a law", "importing SymPy, JAX and scipy.special", ours, theirs


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # An installed package is compiled, as the baselines' are.
    compileall.compile_dir(Path(tc.__file__).parent, quiet=1)
    sections = {f.__name__: f for f in (pairs, regressors, csv, logistic, dask, start)}
    rows = (row for section in sys.argv[1:] or sections for row in sections[section]())
    table(
        ["work", "baseline", "time", "÷ the baseline's"],
        ([work, baseline, f"{ours:.2f} s", f"{ours / theirs:.2f}"] for work, baseline, ours, theirs in rows),
    )
