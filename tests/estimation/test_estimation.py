import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import theorycheck as tc

X = np.random.default_rng(0).gamma(2, size=80)
THRESHOLDS = (
    "high = bmi > 41.77; U = (glucose - mean(glucose, by=high))/sd(glucose, by=high);"
    "quantile(U, 0.9*[P(high), P(~high)]/E(share(high)))"
)


def test_three_points_by_hand():
    result = tc.estimate("var(x)", {"x": [6, 0, 3]}, resamples=0)
    assert result.value == [6] and result.influence[:, 0].tolist() == [3, 3, -6]
    assert result.se.delta == pytest.approx([np.sqrt(6)])


@pytest.mark.filterwarnings("ignore::theorycheck.DegenerateDataWarning")
def test_the_pima_thresholds():
    result = tc.estimate(THRESHOLDS, "pima", where="(glucose > 0) & (bmi > 0)", rng=1)
    assert result.n == 752 and result.value == pytest.approx([-1.1088, 2.4639], abs=5e-5)
    assert list(result.failures) == ["a quantile level outside (0, 1)"]


def test_the_median_uses_silvermans_kernel_estimate_and_says_so():
    result = tc.estimate("median(x)", {"x": X}, resamples=0)
    quartiles = np.quantile(X, [0.25, 0.75], method="inverted_cdf")
    width = 0.9 * min(X.std(), np.ptp(quartiles) / 1.34) * 80**-0.2
    density = stats.gaussian_kde(X, width / X.std(ddof=1))(result.value[0])[0]
    assert result.bandwidths[0].width == pytest.approx([width])
    assert result.se.delta[0] == pytest.approx(0.5 / density / np.sqrt(80))
    assert "left-continuous" in repr(result) and "bandwidth" in repr(result)


@pytest.mark.parametrize(
    "formula", ["quantile((X - mean(X))/sd(X), 0.8)", "median((X + copy(X))/2)", "E(X*(cdf(X) > 0.8))", "gini(X)"]
)
def test_on_a_large_sample_the_standard_error_is_the_asymptotic_one(formula):
    n = 200_000
    data = {"X": np.random.default_rng(1).gamma(3, size=n)}
    variance = tc.derive(formula, "X ~ gamma(3, 1)").covariance[0, 0]
    # A kernel estimate with n·h·f ≈ 2,000 points has a relative error near 1.3%.
    assert tc.estimate(formula, data, resamples=0).se.delta[0] == pytest.approx(np.sqrt(variance / n), rel=0.05)


@pytest.mark.parametrize("kind", ["percentile", "basic", "BCa"])
def test_intervals_agree_with_scipy_within_monte_carlo_error(kind):
    def ends(seed):
        return stats.bootstrap(
            (X,), np.var, n_resamples=5000, method=kind, confidence_level=0.9, rng=seed
        ).confidence_interval

    theirs = np.array([ends(seed) for seed in range(12)])
    ours = tc.estimate("var(x)", {"x": X}, interval=kind, level=0.9, resamples=60_000, rng=1).interval[0]
    assert (abs(ours - theirs.mean(axis=0)) < 5 * theirs.std(axis=0, ddof=1) * np.sqrt(2 / 12)).all()


def test_the_studentised_interval_matches_plain_numpy():
    samples = np.random.default_rng(2).choice(X, (40_000, 80))
    pivots = (samples.mean(axis=1) - X.mean()) / samples.std(axis=1)
    expected = X.mean() - X.std() * np.quantile(pivots, [0.975, 0.025])
    found = tc.estimate("mean(x)", {"x": X}, interval="studentized", resamples=40_000, rng=1)
    # Each end has a Monte Carlo error of about 0.02 standard errors, in each of the two runs.
    assert found.interval[0] == pytest.approx(expected, abs=0.1 * found.se.delta[0])


@pytest.mark.parametrize(
    ("options", "variance"),
    [
        ({}, X.var() / 80),
        ({"scheme": "bayesian"}, X.var() / 81),
        ({"scheme": "m-out-of-n"}, X.var() / 80),
        ({"scheme": "smoothed"}, X.var() * (1 + 80 ** (-2 / 3)) / 80),
        ({"strata": "z"}, sum(X[(X > 2) == k].var() * np.mean((X > 2) == k) for k in (0, 1)) / 80),
    ],
)
def test_each_scheme_has_its_exact_variance_for_the_mean(options, variance):
    found = tc.bootstrap("mean(x)", {"x": X, "z": X > 2}, resamples=100_000, rng=1, **options)
    assert found.se[0] ** 2 == pytest.approx(variance, rel=4.5 * np.sqrt(2 / 100_000))


@pytest.mark.parametrize("kind", ["wald", "percentile", "basic", "bca", "studentized"])
@pytest.mark.parametrize("formula", ["mean(x)", "median(x)", "sd(x)"])
def test_constant_data_give_a_point_and_a_warning(formula, kind):
    with pytest.warns(tc.DegenerateDataWarning):
        result = tc.estimate(formula, {"x": [0.1] * 12}, interval=kind, resamples=200, rng=1)
    assert result.se.delta == [0] and result.se.bootstrap == [0]
    assert result.interval[0] == pytest.approx([result.value[0]] * 2)


@pytest.mark.parametrize("kind", ["bca", "studentized"])
@pytest.mark.parametrize("values", [[2, 4, 6, 6, 6, 8, 9], [1, 1, 1, 1, 2], [1, 2], [0] * 30 + [5]])
def test_tied_medians_give_a_usable_interval(values, kind):
    with pytest.warns(tc.DegenerateDataWarning):
        result = tc.estimate("median(x)", {"x": values}, interval=kind, rng=1)
    assert np.isfinite(result.interval).all() and result.interval[0, 0] <= result.value[0] <= result.interval[0, 1]


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, pl.DataFrame])
def test_text_classes_where_and_missing_values(frame):
    data = frame({"g": ["a", "b", "a", "NA", "a", "a"], "x": [1.0, 10, 3, 7, None, 50], "w": [1.0, 1, 1, 1, 1, None]})
    result = tc.estimate('[mean(x, given=g == "a"), P(g == "NA")]', data, where="w > 0", resamples=0)
    assert result.value.tolist() == [2, 0.25] and (result.n, result.dropped) == (4, 2)
    assert result.rows.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("formula", "options", "says"),
    [
        ("mean(xx)", {}, "Did you mean x"),
        ('P(g == "c")', {}, 'Its classes are "a", "b"'),
        ('P(x == "a")', {}, "holds numbers"),
        ("mean(g)", {}, "a"),
        ("corr(x, k)", {}, "variance of zero"),
        ("mean(log(x))", {}, "undefined on these data"),
        ("mean(x, given=x > 9)", {}, "empty class"),
        ("solve(x^2 - t^2, t)", {}, "not unique"),
        ("solve(1 + x^2 + t^2, t)", {}, "no root found"),
        ("solve(x^2/t, t)", {}, "no root found"),
        ("solve(x^2/(t - 0.3), t)", {}, "no root found"),
        ("r = (x >= 1) - (x == 1)/2 - expit(a + b*x); solve([r, r*x], [a, b])", {}, "quasi-complete separation"),
        ("r = (x > 0) - expit(a + b*x); solve([r, r*x], [a, b])", {}, "of complete separation"),
        ("mean(x)", {"where": "x > 9"}, "No row satisfies"),
        ("mean(x)", {"where": "x"}, "one condition"),
        ("mean(x)", {"interval": "bca", "resamples": 0}, "needs resamples"),
        ("mean(x)", {"level": 95}, "between 0 and 1"),
        ("mean(x)", {"interval": "bootstrap-t"}, "studentized"),
        ("median(x)", {"quantile_method": "liner"}, "Did you mean linear"),
        ("mean(x)", {"scheme": "stratified"}, "--strata"),
    ],
)
def test_bad_input_names_the_cause(formula, options, says):
    with pytest.raises(tc.InputError) as error:
        tc.estimate(formula, {"x": [-1, 1, 2, -3], "g": ["a", "b", "a", "b"], "k": [2, 2, 2, 2]}, **options)
    assert says in str(error.value)


@pytest.mark.parametrize(
    ("formula", "says"),
    [
        ("r = 0.5 - (y <= a + b*x); solve([r, r*x], [a, b])", "whole stretch"),
        ("solve(sign(y - t), t, given=x == 1)", "whole stretch"),
        ("r = y - a - b*(x + 2e5); solve([r, r*(x + 2e5)], [a, b])", "nearly singular"),
    ],
)
def test_a_doubtful_root_gets_a_warning(formula, says):
    with pytest.warns(tc.DegenerateDataWarning) as caught:
        tc.estimate(formula, {"x": [0, 0, 0, 1, 1, 1, 1], "y": [1, 2, 3, 4, 5, 8, 9]}, resamples=0)
    assert any(says in str(warning.message) for warning in caught)


def test_a_clipped_equation_is_solved_far_from_the_start():
    formula, w = "r = clip(y - a - b*w, -1, 1); solve([r, r*w], [a, b])", np.linspace(-2, 2, 80)
    near, far = (tc.estimate(formula, {"y": X + w + shift, "w": w}, resamples=0).value for shift in (0, 5000))
    assert far - near == pytest.approx([5000, 0], abs=1e-8)


def test_equal_values_are_not_above_their_own_mean():
    data = {"x": [0.7, 0.7, 0.7, 1, 2, 4], "z": [0, 0, 0, 1, 1, 1]}
    with pytest.warns(tc.DegenerateDataWarning):
        assert tc.estimate("P(x > mean(x, by=z))", data, resamples=0).value == [1 / 6]


def test_an_equation_may_hold_an_expectation_of_its_unknown():
    x = 10 * np.random.default_rng(0).weibull(2, 500)
    found = tc.estimate("solve(1/k + E(log(x)) - x^k*log(x)/E(x^k), k, start=1)", {"x": x}, resamples=400, rng=1)
    assert found.value[0] == pytest.approx(stats.weibull_min.fit(x, floc=0)[0], rel=1e-4)
    assert found.se.bootstrap[0] == pytest.approx(found.se.delta[0], rel=4 / np.sqrt(800))


@pytest.mark.parametrize("start", ["", ", start=1e-9", ", start=1e6"])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_pole_is_never_taken_for_a_root(scale, start):
    found = tc.bootstrap(f"solve(x/t - 1, t{start})", {"x": scale * X}, resamples=50, rng=1)
    assert found.value[0] == pytest.approx(scale * X.mean()) and (found.replicates > 0).all() and not found.failures
