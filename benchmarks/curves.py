"""Print the speed of curves and of censored data, against one point and against R. Each ratio is from one run."""

from __future__ import annotations

import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from speed import best, measured, table

import theorycheck as tc

RESIDUALS, LAW = "P((X - mean(X))/sd(X) <= t)", "X ~ gamma(3, 1)"
RESAMPLES = 2000
BOOT = f"""
suppressMessages({{library(boot); library(survival)}})
d <- read.csv("d.csv"); grid <- seq(0, 2, length.out = 51)
curve <- function(d, i) {{
  fit <- survfit(Surv(T, D) ~ 1, d[i, ], se.fit = FALSE)
  c(1, fit$surv)[findInterval(grid, fit$time) + 1]
}}
cat(system.time({{
  b <- boot(d, curve, R = {RESAMPLES})
  quantile(apply(abs(sweep(b$t, 2, b$t0)), 1, max), 0.95)
}})[["elapsed"]])
"""


def censored(n: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    lives, ends = rng.exponential(np.exp(-0.8 * x)), rng.exponential(2, n)
    return {"T": np.minimum(lives, ends), "D": 1.0 * (lives <= ends), "X": x}


def under_a_law() -> None:
    cli = ["-m", "theorycheck"]
    runs = {
        "`derive` at one point": [*cli, "derive", RESIDUALS, "--law", LAW, "--set", "t=0.5"],
        "`derive` on 200 points": [*cli, "derive", RESIDUALS, "--law", LAW, "--over", "t=-1:3:200"],
        "`verify` on 51 points": [*cli, "verify", RESIDUALS, "--law", LAW, "--over", "t=-1:3", "--seed", "1"],
        "`verify` on 200 points": [*cli, "verify", RESIDUALS, "--law", LAW, "--over", "t=-1:3:200", "--seed", "1"],
    }
    table(["the residual process", "time", "peak memory"], ([name, *measured(run)] for name, run in runs.items()))


def on_data() -> None:
    def row(formula: str, over: str | None) -> list[str]:
        small, large = (best(partial(tc.estimate, formula, data, over=over, resamples=0), 1) for data in samples)
        return [f"`{formula}`", f"{large:.1f} s", f"{large / small:.0f}×"]

    samples, grid = (censored(10**5), censored(10**6)), "t=0:2:21"
    calls = {"P(T <= t)": grid, "kaplan_meier(T, D, t)": grid, "cox(T, D, X)": None}
    table(["`estimate`", "10⁶ rows", "÷ the time for 10⁵"], (row(*call) for call in calls.items()))


def against_r() -> None:
    data = censored(1000)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "d.csv"), np.transpose([*data.values()]), delimiter=",", header="T,D,X", comments="")
        theirs = float(subprocess.check_output(["Rscript", "-e", BOOT], cwd=folder))
    ours = best(partial(tc.estimate, "kaplan_meier(T, D, t)", data, over="t=0:2", resamples=RESAMPLES, rng=1))
    table(["Kaplan–Meier band", "faster than boot with survfit"], [[f"{1e3 * ours:.0f} ms", f"{theirs / ours:.0f}×"]])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    under_a_law()
    on_data()
    against_r()
