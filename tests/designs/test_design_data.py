"""Estimates under designs: against R's survey and sandwich, against expanded tables, and by their coverage."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import theorycheck as tc

pytestmark = pytest.mark.filterwarnings("ignore::theorycheck.DegenerateDataWarning")
EVERY_KIND = ["mean(y)", "median(y)", "gini(exp(y/3))", "spearman(x, y)", "ols(y, x)", "huber(y)", "E(var(y, by=d))"]


def survey(seed=0, clusters=48):
    rng = np.random.default_rng(seed)
    c = np.repeat(np.arange(clusters), rng.integers(2, 7, clusters))
    x = rng.normal(size=len(c)) + rng.normal(size=clusters)[c]
    y = 1 + x + c % 3 + rng.normal(size=clusters)[c] + rng.normal(size=len(c))
    columns = {"x": x, "y": y, "d": 1 * (y > 2), "s": c % 3, "c": c // 3, "w": rng.uniform(1, 9, len(c))}
    return pd.DataFrame(columns | {"N": 20 + 10 * (c % 3), "k": rng.integers(0, 4, len(c))})


FULL = {"weights": "w", "cluster": "c", "strata": "s", "fpc": "N"}
SURVEYS = {
    "ids = ~1, weights = ~w": {"weights": "w"},
    "ids = ~c, weights = ~w": {"weights": "w", "cluster": "c"},
    "ids = ~c, strata = ~s, fpc = ~N": {"cluster": "c", "strata": "s", "fpc": "N"},
    "ids = ~c, strata = ~s, weights = ~w, fpc = ~N": FULL,
}
STATISTICS = {
    "svymean(~y, p)": ("mean(y)", None),
    "svyratio(~y, ~w, p)": ("mean(y)/mean(w)", None),
    "svyglm(y ~ x, p)": ("ols(y, x)", None),
    "svyglm(d ~ x, p, family = quasibinomial, control = list(epsilon = 1e-14))": ("logistic_regression(d, x)", None),
    "svymean(~y, subset(p, x > 1.5))": ("mean(y)", "x > 1.5"),
}


def test_standard_errors_are_those_of_r_survey(r_numbers):
    lines = [
        f"p <- svydesign({design}, data = d, nest = TRUE); r <- {call}; show(coef(r), SE(r))"
        for design in SURVEYS
        for call in STATISTICS
    ]
    expected = iter(r_numbers("\n".join(lines), survey(), "survey"))
    for options in SURVEYS.values():
        for formula, where in STATISTICS.values():
            found = tc.estimate(formula, survey(), where=where, resamples=0, **options)
            assert [*found.value, *found.se.delta] == pytest.approx(next(expected), rel=1e-6)


def test_standard_errors_are_those_of_r_sandwich(r_numbers):
    calls = [f"NeweyWest(m, lag = {lags}, prewhite = FALSE, adjust = FALSE)" for lags in (0, 5)]
    calls.append('vcovCL(m, cluster = ~c, type = "HC0")')
    expected = r_numbers("\n".join(f"m <- lm(y ~ x, d); show({call})" for call in calls), survey(), "sandwich")
    for options, matrix in zip([{"series": True, "lags": 0}, {"series": True, "lags": 5}, {"cluster": "c"}], expected):
        assert tc.estimate("ols(y, x)", survey(), resamples=0, **options).covariance.ravel() == pytest.approx(matrix)


EXPORTED = [{"cluster": "c"}, {"strata": "s"}, {"lags": 3}, {"weights": "w"}, FULL, {"weights": "w", "lags": 2}]
FORMULAS = ["quantile(y, 0.3)", "ols(y, x)", "E(x*cdf(y))", "gini(exp(y/3))", "E(share(d)*var(y, by=d))"]


def exported(formula, language, weights):
    return tc.derive(
        formula.replace("(y", "(Y").replace("x*", "X*").replace(", x", ", X").replace("(d", "(D").replace("=d", "=D"),
        weights=weights,
    ).export(language)


def estimated(formula, options):
    found = tc.estimate(formula, survey(), resamples=0, series="lags" in options, **options)
    return [*found.value, *found.se.delta]


@pytest.mark.parametrize("formula", FORMULAS)
def test_exported_python_takes_the_same_design(formula):
    data = survey().assign(X=lambda d: d.x, Y=lambda d: d.y, D=lambda d: d.d)
    for options in EXPORTED:
        exec(exported(formula, "python", options.get("weights")), names := {})
        found = names["delta_method"](data, **{name: x for name, x in options.items() if name != "weights"})
        assert [*np.ravel(found["estimate"]), *np.ravel(found["se"])] == pytest.approx(estimated(formula, options))


def test_exported_r_takes_the_same_design(tmp_path, r_numbers):
    lines, expected = ["d <- transform(d, X = x, Y = y, D = d)"], []
    for formula in FORMULAS:
        for options in EXPORTED:
            passed = "".join(f", {name} = {json.dumps(x)}" for name, x in options.items() if name != "weights")
            lines += [
                exported(formula, "r", options.get("weights")),
                f"r <- delta_method(d{passed}); show(r$estimate, r$se)",
            ]
            expected.append(estimated(formula, options))
    lines += [exported("ols(y, x)", "r", "k"), "r <- delta_method(d, counts = TRUE); show(r$estimate, r$se)"]
    expected.append(estimated("ols(y, x)", {"counts": "k"}))
    for found, wanted in zip(r_numbers("\n".join(lines), survey()), expected, strict=True):
        assert found == pytest.approx(wanted)


@pytest.mark.parametrize("formula", EVERY_KIND)
def test_counts_are_the_expanded_table(formula):
    data = survey()
    counted = tc.estimate(formula, data, counts="k", rng=1, interval="bca")
    expanded = tc.estimate(formula, data.loc[data.index.repeat(data.k)], rng=1, interval="bca")
    assert counted.n == expanded.n and counted.value == pytest.approx(expanded.value)
    assert counted.se.delta == pytest.approx(expanded.se.delta)
    assert counted.se.bootstrap == pytest.approx(expanded.se.bootstrap, rel=0.15)


@pytest.mark.parametrize("formula", EVERY_KIND)
@pytest.mark.parametrize("options", [FULL, {"series": True}], ids=["survey", "series"])
def test_the_bootstrap_follows_the_design(formula, options):
    found = tc.estimate(formula, survey(1, 300).assign(N=lambda d: 6 * d.N), rng=1, **options)
    assert found.se.bootstrap == pytest.approx(found.se.delta, rel=0.3 if "median" in formula else 0.12)
    assert found.design.effect[0] > 0 and found.design.kind in repr(found)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 5), min_size=4, max_size=12), st.floats(1e-3, 1e3))
def test_the_scale_of_weights_does_not_matter(weights, scale):
    data = {"x": np.arange(len(weights)) ** 2, "w": np.array(weights), "v": scale * np.array(weights)}
    first, second = (tc.estimate("[mean(x), quantile(x, 0.3711)]", data, weights=w, resamples=0) for w in "wv")
    assert first.value == pytest.approx(second.value) and first.se.delta[0] == pytest.approx(second.se.delta[0])
    assert first.value[0] == pytest.approx(np.average(data["x"], weights=weights))


def test_a_lag_is_the_row_before():
    y = survey().y.to_numpy()
    assert tc.estimate("corr(y, lag(y, 2))", {"y": y}, series=True).value[0] == pytest.approx(
        np.corrcoef(y[2:], y[:-2])[0, 1]
    )
    with pytest.raises(tc.InputError, match="--series"):
        tc.estimate("corr(y, lag(y))", {"y": y})


def test_unpaired_samples_have_welchs_error_with_divisor_n():
    a, b = np.random.default_rng(0).normal(size=40), np.random.default_rng(1).gamma(2, size=15)
    found = tc.estimate("mean(a) - mean(b)", {"a": a, "b": b}, unpaired=True, resamples=0)
    assert found.se.delta[0] == pytest.approx(np.sqrt(a.var() / 40 + b.var() / 15))
    padded = tc.estimate("mean(a) - mean(b)", {"a": a, "b": np.r_[b, [np.nan] * 25]}, resamples=0)
    assert any("--unpaired" in warning for warning in padded.warnings)
    for formula, options in (("mean(a) - mean(b)", {}), ("corr(a, b)", {"unpaired": True})):
        with pytest.raises(tc.InputError, match="unpaired"):
            tc.estimate(formula, {"a": a, "b": b}, **options)


@pytest.mark.parametrize(
    ("w", "options", "says"),
    [
        ([1, -1, 1, 1], {"weights": "w"}, "negative"),
        ([1, None, 1, 1], {"weights": "w"}, "missing"),
        ([0, 0, 0, 0], {"weights": "w"}, "is 0"),
        ([1, 1.5, 1, 1], {"counts": "w"}, "whole number"),
        ([1, 1, 2, 3], {"cluster": "w", "strata": "s"}, '"north" has only one cluster'),
        ([1, 1, 2, 3], {"cluster": "w", "interval": "studentized"}, "studentized interval"),
        ([1, 1, 2, 3], {"cluster": "w", "series": True}, "cannot be used with"),
        ([1, 1, 2, 3], {"lags": 1}, "--series"),
    ],
)
def test_a_bad_design_is_named(w, options, says):
    with pytest.raises(tc.InputError, match=says):
        tc.estimate("mean(x)", {"x": [1, 2, 4, 8], "s": ["north", "north", "south", "south"], "w": w}, **options)


def test_few_clusters_get_students_t_and_a_warning():
    found = tc.estimate("mean(y)", survey(clusters=18), cluster="c", resamples=0)
    assert np.ptp(found.interval[0]) / 2 / found.se.delta[0] == pytest.approx(2.570582)
    assert "only 6 clusters" in found.warnings[0]


def test_thresholds_take_weights_and_clusters():
    data = survey(clusters=150)
    for psi in ("empirical", "normal"):
        options = {"value": "y", "by": "x > quantile(x, 0.7)", "alpha": 0.3, "psi": psi, "resamples": 0, "shift": 1}
        weighted = tc.thresholds.fit(data, weights="k", **options)
        expanded = tc.thresholds.fit(data.loc[data.index.repeat(data.k)], **options)
        for name in ("threshold", "share", "mean", "sd"):
            assert getattr(weighted.classes["1"], name) == pytest.approx(getattr(expanded.classes["1"], name))
        assert weighted.cuts == expanded.cuts and weighted.power.marginal == pytest.approx(expanded.power.marginal)
    # Each row three times over is no more information, and clusters know that.
    options = {"value": "y", "by": "s == 0", "alpha": 0.3, "psi": "normal", "resamples": 0}
    tripled = tc.thresholds.fit(data.loc[data.index.repeat(3)].reset_index(), cluster="index", **options)
    assert tripled.classes["1"].se.delta == pytest.approx(
        tc.thresholds.fit(data, **options).classes["1"].se.delta, rel=0.01
    )
    assert "--cluster index" in tripled.command


def clustered(rng):
    c = np.repeat(np.arange(60), 10)
    x, e = (rng.normal(size=60)[c] + rng.normal(size=600) for _ in range(2))
    return {"x": x, "y": x + e, "c": c}, {"cluster": "c"}


def serial(rng):
    x, e = signal.lfilter([1], [1, -0.6], rng.normal(size=(2, 2100)))[:, 100:]
    return {"x": x, "y": x + e}, {"series": True}


def oversampled(rng):
    """Large errors are more likely to be sampled, the more so where x is large."""
    x, e = rng.normal(size=(2, 1600))
    chance = 0.15 + 0.7 * (e > 0) * (x > -0.5)
    kept = rng.random(1600) < chance
    return {"x": x[kept], "y": (x + e)[kept], "w": 1 / chance[kept]}, {"weights": "w"}


def stratified(rng):
    """In each stratum, the line has an offset of its own. The offsets leave the slope at 1."""
    s = np.repeat([-1.5, -0.5, 0.5, 1.5], 150)
    x = s + 0.3 * rng.normal(size=600)
    return {"x": x, "y": x + np.repeat([0.7, -2.1, 2.1, -0.7], 150) + 0.8 * rng.normal(size=600), "s": s}, {
        "strata": "s"
    }


def counted(rng):
    x = rng.integers(-2, 3, 4000)
    cells, n = np.unique([x, np.round(x + rng.normal(size=4000), 2)], axis=1, return_counts=True)
    return {"x": cells[0], "y": cells[1], "n": n}, {"counts": "n"}


@pytest.mark.slow
@pytest.mark.parametrize("draw", [clustered, serial, oversampled, stratified, counted])
def test_intervals_cover_under_the_design_and_not_without_it(draw):
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        data, options = draw(rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            both = [
                tc.estimate("[mean(y), median(y), ols(y, x)[1]]", data, resamples=0, **o).interval
                for o in (options, {})
            ]
        covered.append([(ends[:, 0] <= [0, 0, 1]) & (ends[:, 1] >= [0, 0, 1]) for ends in both])
    right, ignoring = np.mean(covered, axis=0)
    print(draw.__name__, right, ignoring)
    # The Monte Carlo standard error is 1.1 points.
    assert (abs(right - 0.95) < 0.045).all()
    assert (ignoring > 0.98).all() if draw in (stratified, counted) else (ignoring < 0.88).all()
