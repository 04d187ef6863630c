"""Print the speed of the bootstrap under designs, against R's survey and against arch. Each ratio is from one run."""

from __future__ import annotations

import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from arch.bootstrap import CircularBlockBootstrap
from scipy import signal
from speed import best, measured, table

import theorycheck as tc

RESAMPLES, LAGS = 1000, 19
DESIGN: dict[str, Any] = {"weights": "w", "cluster": "c", "strata": "s"}
SURVEY = f"""
suppressMessages(library(survey))
d <- read.csv("d.csv"); d <- d[order(d$x), ]
p <- svydesign(ids = ~c, strata = ~s, weights = ~w, data = d)
median <- function(w, data) data$x[which.max(cumsum(w) >= sum(w) / 2)]
gini <- function(w, data) sum(w * data$x * (2 * cumsum(w) - w)) / (sum(w) * sum(w * data$x)) - 1
for (statistic in c(median, gini)) cat(min(replicate(3, system.time(
  withReplicates(as.svrepdesign(p, type = "subbootstrap", replicates = {RESAMPLES}), statistic)
)[["elapsed"]])), "")
"""
MILLION = (
    "import numpy as np, theorycheck as tc; r = np.random.default_rng(0); c = np.arange(10**6) // 100; "
    "d = {'x': r.gamma(3, size=10**6), 'w': r.uniform(1, 5, 10**6), 'c': c, 's': c % 50}; "
)


def gini(x: Any) -> Any:
    x = np.sort(x)
    return (2 * np.arange(len(x)) + 1) @ x / (len(x) * x.sum()) - 1


def main() -> None:
    rng, n = np.random.default_rng(0), 5000
    clusters = np.arange(n) // 25
    data = {"x": rng.gamma(3, size=n), "w": rng.uniform(1, 5, n), "c": clusters, "s": clusters % 10}
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "d.csv"), np.transpose([*data.values()]), delimiter=",", header="x,w,c,s", comments="")
        in_r = subprocess.run(["Rscript", "-e", SURVEY], cwd=folder, capture_output=True, text=True, check=True).stdout
    series, rows = np.exp(signal.lfilter([0.4], [1, -0.6], rng.normal(size=n))), []
    statistics: dict[str, Any] = {"median": np.median, "gini": gini}
    for (name, statistic), theirs in zip(statistics.items(), map(float, in_r.split())):
        formula, blocks = f"{name}(x)", CircularBlockBootstrap(LAGS + 1, series)
        survey = best(partial(tc.bootstrap, formula, data, resamples=RESAMPLES, **DESIGN))
        serial = best(partial(tc.bootstrap, formula, {"x": series}, resamples=10 * RESAMPLES, series=True, lags=LAGS))
        arch = best(partial(blocks.apply, statistic, 10 * RESAMPLES), 2)
        rows.append(
            [
                name,
                f"{1e3 * survey:.0f} ms",
                f"{theirs / survey:.0f}×",
                f"{1e3 * serial:.0f} ms",
                f"{arch / serial:.0f}×",
            ]
        )
    table(["statistic", "Rao–Wu", "faster than survey", "blocks", "faster than arch"], rows)
    calls = {f"`estimate` of `{f}`": f"tc.estimate('{f}', d, **{DESIGN})" for f in ("median(x)", "gini(x)")}
    table(
        ["10⁶ rows in 10,000 clusters", "time", "peak memory"],
        ([k, *measured(["-c", MILLION + c])] for k, c in calls.items()),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
