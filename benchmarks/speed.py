"""Print the speed and memory figures, as Markdown. Each ratio comes from one run on one machine.

python benchmarks/speed.py [SECTION ...]     sections: bootstrap catalogue monte-carlo coverage scaling commands
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from by_hand import BY_HAND, columns_of
from scipy import stats

import theorycheck as tc
from theorycheck.estimation.binding import bind
from theorycheck.exact.problem import pose
from theorycheck.language.catalogue import CATALOGUE
from theorycheck.laws import read_law
from theorycheck.sampling.execution import Runner, chunks, stream
from theorycheck.sampling.experiments import FormulaExperiment
from theorycheck.sampling.resampling import Resampler
from theorycheck.simulation.coverage import CoverageStudy
from theorycheck.simulation.ladder import Rung

T_K = "U = (X - mean(X, by=Z))/sd(X, by=Z); quantile(U, 0.75*P(Z == 0)/E(share(Z)))"
LAW = "Z ~ categorical(0.3, 0.7); e ~ gamma(3, 1); X = 1 - Z + (2 - Z)*e"
PAIR = "X ~ normal(0, 1); Y ~ normal(0.6*X, 0.8)"
N, RESAMPLES = 1000, 10_000


def threshold(x: Any, z: Any, axis: int = -1) -> Any:
    n, ones = x.shape[-1], z.sum(-1, keepdims=True)
    mean1 = (x * z).sum(-1, keepdims=True) / ones
    mean0 = (x.sum(-1, keepdims=True) - mean1 * ones) / (n - ones)
    residual = x - np.where(z == 1, mean1, mean0)
    squares = residual**2
    total1 = (squares * z).sum(-1, keepdims=True)
    sd1, sd0 = np.sqrt(total1 / ones), np.sqrt((squares.sum(-1, keepdims=True) - total1) / (n - ones))
    share = 1 - ones / n
    rank = np.ceil(n * 0.75 * share / (share**2 + (1 - share) ** 2)).astype(int) - 1
    return np.take_along_axis(np.sort(residual / np.where(z == 1, sd1, sd0)), rank, -1)[..., 0]


def correlation(x: Any, y: Any, axis: int = -1) -> Any:
    x, y = x - x.mean(-1, keepdims=True), y - y.mean(-1, keepdims=True)
    return np.vecdot(x, y) / np.sqrt(np.vecdot(x, x) * np.vecdot(y, y))


HEADLINE: dict[str, tuple[str, str, str, Callable[..., Any]]] = {
    "median": ("median(X)", "X ~ normal(0, 1)", "X", np.median),
    "T_k, class-wise residuals": (T_K, LAW, "XZ", threshold),
    "correlation": ("corr(X, Y)", PAIR, "XY", correlation),
}


def best(work: Callable[[], Any], repeats: int = 5) -> float:
    """The least of several timings, after a run to warm up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:] or times)


def table(headers: list[str], rows: Iterable[list[str]]) -> None:
    print("\n| " + " | ".join(headers) + " |\n" + "|---" * len(headers) + "|")
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)


def draw(law: str, names: Iterable[str], n: int = N) -> dict[str, Any]:
    columns = {v.name: np.array(c) for v, c in read_law(law).sample(np.random.default_rng(0), (n,)).items()}
    return {name: columns[name] for name in names}


def scipy_time(statistic: Any, data: dict[str, Any], resamples: int, batches: Iterable[int], repeats: int) -> float:
    options = {"n_resamples": resamples, "paired": True, "vectorized": True, "method": "percentile", "rng": 1}
    run = partial(stats.bootstrap, tuple(data.values()), statistic, **options)
    return min(best(partial(run, batch=batch), repeats) for batch in batches)


def floor(data: dict[str, Any]) -> None:
    sample = bind("mean(X)", data)
    resampler = Resampler(sample.outputs, sample.columns)
    sizes = chunks(RESAMPLES, resampler.chunk_size)
    Runner().run(
        partial(resampler.scheme.design.resample, resampler.original.columns, stream(1, i), size, resampler.n)
        for i, size in enumerate(sizes)
    )


def bootstrap() -> None:
    from arch.bootstrap import IIDBootstrap
    from resample.bootstrap import bootstrap as resample

    def rows() -> Iterable[list[str]]:
        for name, (formula, law, names, statistic) in HEADLINE.items():
            data = draw(law, names)
            mine = partial(tc.bootstrap, formula, data, resamples=RESAMPLES, rng=1)
            if name != "median":
                assert np.isclose(mine().value[0], statistic(*data.values()))
            ours = best(mine, 30)
            others = [
                scipy_time(statistic, data, RESAMPLES, (16, 32, 64, 128, 512, 2048, RESAMPLES), 3),
                best(partial(IIDBootstrap(*data.values(), seed=1).apply, statistic, RESAMPLES), 2),
                best(partial(resample, statistic, *data.values(), size=RESAMPLES, random_state=1), 2),
            ]
            yield [
                name,
                f"{1e3 * ours:.1f} ms",
                *(f"{t / ours:.1f}×" for t in others),
                f"{ours / best(partial(floor, data), 30):.1f}×",
            ]

    table(["statistic", "theorycheck", "faster than SciPy", "than arch", "than resample", "time ÷ floor"], rows())


def catalogue() -> None:
    ratios = {}
    for name, entry in CATALOGUE.items():
        if "lag(" in entry.law:
            continue  # A series is resampled in blocks, which SciPy does not offer.
        data = draw(entry.law, columns_of(name))
        # Both sides get the same number of resamples: 10,000, or fewer where SciPy would need over half a second.
        resamples = int(np.clip(0.5 / (scipy_time(BY_HAND[name], data, 16, [16], 0) / 16), 100, RESAMPLES))
        theirs = scipy_time(BY_HAND[name], data, resamples, (32, 128), 0)
        ratios[name] = theirs / best(partial(tc.bootstrap, entry.example, data, resamples=resamples, rng=1), 2)
        print(f"{name}: {ratios[name]:.1f}", file=sys.stderr)
    ordered = sorted(ratios, key=ratios.__getitem__)
    slowest = ", ".join(f"{name} {ratios[name]:.1f}×" for name in ordered[:5])
    row = [
        str(len(ratios)),
        str(sum(r > 1 for r in ratios.values())),
        f"{np.median(list(ratios.values())):.1f}×",
        slowest,
    ]
    table(["entries", "faster than SciPy", "median ratio", "lowest ratios"], [row])


def monte_carlo() -> None:
    def rows() -> Iterable[list[str]]:
        for name, (formula, law, names, statistic) in HEADLINE.items():
            problem = pose(formula, law, None).fixed()
            assert problem.law is not None
            experiment = FormulaExperiment(problem.formula.outputs, problem.law, problem.formula.variables)

            def numpy(batch: int, law: Any = problem.law, names: str = names, statistic: Any = statistic) -> None:
                rng = np.random.default_rng(1)
                for size in chunks(RESAMPLES, batch):
                    columns = {v.name: column for v, column in law.sample(rng, (size, N)).items()}
                    statistic(*(columns[name] for name in names), axis=-1)

            def engine(experiment: FormulaExperiment = experiment) -> None:
                Rung(experiment, N, 1).simulate(Runner(), RESAMPLES, 0)

            ours = best(engine)
            yield [
                name,
                f"{1e3 * ours:.0f} ms",
                f"{min(best(partial(numpy, b), 2) for b in (32, 128, 1024)) / ours:.1f}×",
            ]

    table(["Monte Carlo", "theorycheck", "faster than vectorised NumPy"], rows())


def coverage() -> None:
    problem = pose(T_K, LAW, None).fixed()
    assert problem.law is not None
    experiment = FormulaExperiment(problem.formula.outputs, problem.law, problem.formula.variables)
    design = CoverageStudy(experiment, (), ("percentile",), 0.95, resamples=1000, seed=1)
    seconds = best(partial(design.run, Runner(), N, 1000, np.zeros(1)), 1)
    table(["coverage study", "time"], [["T_k, percentile, 1,000 × 1,000 at n = 1,000", f"{seconds:.1f} s"]])


def scaling() -> None:
    def rows() -> Iterable[list[str]]:
        for name, (formula, law, names, _) in HEADLINE.items():
            sizes = [(N, RESAMPLES), (10 * N, RESAMPLES), (N, 10 * RESAMPLES)]
            times = [best(partial(tc.bootstrap, formula, draw(law, names, n), resamples=b, rng=1), 8) for n, b in sizes]
            yield [name, f"{times[1] / times[0]:.1f}×", f"{times[2] / times[0]:.1f}×"]

    table(["statistic", "time at 10× the rows", "time at 10× the resamples"], rows())


def measured(arguments: list[str], environment: dict[str, str] = {}) -> list[str]:
    """A whole process's time and peak memory. A small launcher keeps this process's own memory out of the figure."""
    launcher = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "done = subprocess.run(sys.argv[1:], capture_output=True); assert done.returncode in (0, 3), done.stderr;"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", launcher, sys.executable, *arguments]
    seconds, kilobytes = map(float, subprocess.check_output(command, env={**os.environ, **environment}).split())
    return [f"{seconds:.2f} s", f"{kilobytes / 1024:.0f} MB"]


def commands() -> None:
    million = (
        "import numpy as np, theorycheck as tc; r = np.random.default_rng(0);"
        "d = {'X': r.gamma(3, size=10**6), 'Z': r.random(10**6) < 0.7};"
    )
    cli, verify = ["-m", "theorycheck"], ["verify", T_K, "--law", LAW, "--seed", "1"]
    nested = ["--n", "1000", "--interval", "percentile", "--datasets", "1000", "--resamples", "1000"]
    estimate = [*cli, "estimate", "median(glucose)", "--data", "pima"]
    runs = {
        "`--help`": [*cli, "--help"],
        "`derive` of T_k, no law": [*cli, "derive", T_K],
        "`derive` of T_k, with a law": [*cli, "derive", T_K, "--law", LAW],
        "`verify` of T_k": [*cli, *verify],
        "`verify` of T_k with a 1,000 × 1,000 percentile study at n = 1,000": [*cli, *verify, *nested],
        "`estimate` of a median on the Pima data": estimate,
        "`tc.bootstrap` of T_k, 10⁶ rows, 1,000 resamples": [
            "-c",
            f"{million} tc.bootstrap({T_K!r}, d, resamples=1000)",
        ],
        "`tc.estimate` of the Gini index, 10⁶ rows": ["-c", f"{million} tc.estimate('gini(X)', d)"],
        "`run adaptive-thresholds`": [*cli, "run", "adaptive-thresholds"],
    }
    with tempfile.TemporaryDirectory() as empty:
        cold = [
            "the same `estimate` on first use, compiling the kernels",
            *measured(estimate, {"NUMBA_CACHE_DIR": empty}),
        ]
    rows = [[name, *measured(arguments)] for name, arguments in runs.items()]
    table(["whole command", "time", "peak memory"], [*rows[:6], cold, *rows[6:]])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = {
        f.__name__.replace("_", "-"): f for f in (bootstrap, catalogue, monte_carlo, coverage, scaling, commands)
    }
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"{Path(__file__).name} has no section {unknown.pop()}. Choose from: {', '.join(sections)}.")
    for section in sys.argv[1:] or sections:
        sections[section]()
