"""Exported code finds optima, not just stationary points, and ignores no argument."""

import shutil
import subprocess
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import theorycheck as tc

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
N = 100
_rng = np.random.default_rng(7)
X, W, Z = _rng.normal(5, 1.5, N), _rng.uniform(1, 3, N), _rng.integers(0, 2, N)
DATA = {"X": X, "W": W, "Z": Z, "Far": 1e4 + 30 * X, "Tiny": X / 1e4, "Twin": np.where(np.arange(N) < 35, X, X + 20)}


def cauchy_location():
    def loss(t):
        return np.log1p((DATA["Twin"] - t) ** 2).mean()

    return optimize.minimize_scalar(loss, bounds=(20, 30), options={"xatol": 1e-10}).x


OPTIMA = {
    "argmax(E(loglik(X, normal(a, s))), [a, s])[1]": X.std(),
    "argmax(E(loglik(Far, normal(a, s))), [a, s])[1]": 30 * X.std(),
    "argmax(E(loglik(Tiny, normal(a, s))), [a, s])[1]": X.std() / 1e4,
    "argmax(E(loglik(X, logistic(a, s))), [a, s])[1]": stats.logistic.fit(X)[1],
    "E(argmax(E(loglik(X, normal(a, s)), by=Z), [a, s])[1])": np.mean([X[z == Z].std() for z in Z]),
    # The gradient has three roots: two minima, and a maximum between them.
    "argmin(E(log(1 + (Twin - t)^2)), t)": cauchy_location(),
    # Zero is a maximum, and then a saddle.
    "argmin(E((X - t^2)^2), t, start=1)": X.mean() ** 0.5,
    "argmin(E((X - a^2)^2 + (W - b)^2), [a, b], start=[1, 0])[0]": X.mean() ** 0.5,
    # The objective is flat between two observations, and the lower one is taken.
    "argmin(E((X - t)*(0.3 - (X < t))), t)": np.sort(X)[29],
    # Means inside the objective.
    "argmin(E(X - t)^2 + E(W - t)^2, t)": (X.mean() + W.mean()) / 2,
}
NO_OPTIMUM = {
    "argmin(E(-(X - t)^2 - exp(t/10)), t)": "no optimum",
    "argmin(E((X - a)^2 - (W - b)^2), [a, b])[0]": "no optimum",
    "argmin(E((X - a^2)^2 + (W - b)^2), [a, b])[0]": "several optima",
    "argmin(E((X - t^2)^2), t)": "several optima",
}


@cache
def derived(formula, weights=None):
    return tc.derive(formula, weights=weights)


def in_python(formula, weights=None):
    namespace = {}
    exec(derived(formula, weights).export("python"), namespace)
    return namespace["delta_method"]


def in_r(folder, calls):
    """For each derivation and its further arguments, the estimate or the error, as text."""
    pd.DataFrame(DATA).to_csv(folder / "d.csv")
    lines = ['d <- read.csv("d.csv")', "options(warn = 2)"]
    for i, (derivation, arguments) in enumerate(calls):
        (folder / f"{i}.R").write_text(derivation.export("r"))
        call = f'sprintf("%.17g", delta_method(d{arguments})$estimate)'
        lines.append(f'local({{source("{i}.R", TRUE); writeLines(tryCatch({call}, error = conditionMessage))}})')
    (folder / "all.R").write_text("\n".join(lines))
    done = subprocess.run(["Rscript", "--vanilla", "all.R"], cwd=folder, capture_output=True, text=True, check=True)
    return done.stdout.splitlines()


@pytest.mark.parametrize("formula", OPTIMA)
def test_python_finds_the_optimum(formula):
    assert in_python(formula)(DATA)["estimate"] == pytest.approx(OPTIMA[formula], rel=1e-6)


@pytest.mark.parametrize("formula", NO_OPTIMUM)
def test_python_returns_no_other_stationary_point(formula):
    with pytest.raises(ValueError, match=NO_OPTIMUM[formula]):
        in_python(formula)(DATA)


def test_a_weighted_optimum_has_the_standard_error_of_estimate():
    formula = "argmax(E(loglik(X, normal(a, s))), [a, s])[1]"
    found = in_python(formula, "W")(DATA)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        wanted = tc.estimate(formula, DATA, weights="W", resamples=0)
    assert found["estimate"] == pytest.approx(np.cov(X, aweights=W, ddof=0) ** 0.5)
    assert found["se"] == pytest.approx(wanted.se.delta.item())


@needs_r
@pytest.mark.slow
def test_r_finds_optima_and_nothing_else(tmp_path):
    found = in_r(tmp_path, [(derived(formula), "") for formula in OPTIMA | NO_OPTIMUM])
    assert list(map(float, found[: len(OPTIMA)])) == pytest.approx(list(OPTIMA.values()), rel=1e-6)
    for message, wanted in zip(found[len(OPTIMA) :], NO_OPTIMUM.values(), strict=True):
        assert wanted in message


@pytest.mark.parametrize("exported_with", [None, "W"])
def test_python_refuses_arguments_that_it_would_not_use(exported_with):
    function = in_python("mean(X)", exported_with)
    for weights in ("W", W):
        with pytest.raises(ValueError, match="Export with --weights"):
            function(DATA, weights=weights)
    with pytest.raises(TypeError, match="no argument clusters"):
        function(DATA, clusters="Z")


@needs_r
def test_r_refuses_arguments_that_it_would_not_use(tmp_path):
    refusals = {
        ", weights = d$W": "--weights",
        ", w = 'W'": "--weights",
        ", d$W": "no argument",
        ", rows = 1": "no arg",
    }
    derivations = [derived("mean(X)"), derived("mean(X)", "W")]
    found = in_r(tmp_path, [(one, call) for call in [", cluster = 'Z'", *refusals] for one in derivations])
    assert list(map(float, found[:2])) == pytest.approx([X.mean(), np.average(X, weights=W)])
    for message, wanted in zip(found[2:], np.repeat(list(refusals.values()), 2), strict=True):
        assert wanted in message
