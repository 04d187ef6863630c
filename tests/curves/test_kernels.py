"""`derive` and `check` on curves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import theorycheck as tc
from theorycheck.exact import processes

NORMAL, UNIFORM = "X ~ normal(0, 1)", "X ~ uniform(0, 1)"
RESIDUALS = "P((X - mean(X))/sd(X) <= t)"
BRIDGE = "P(X <= min(s, t)) - P(X <= s)*P(X <= t)"


def bridge(levels):
    return np.minimum.outer(levels, levels) - np.outer(levels, levels)


def test_the_distribution_function_has_the_bridge_as_its_limit():
    result = tc.derive("P(X <= t)", UNIFORM, over="t=0:1")
    assert result.verdict == "confirmed"
    assert "K(s, t) = F(s ∧ t) − F(s) F(t)" in repr(result)
    assert_allclose(result.covariance, bridge(result.grid), atol=1e-9)
    assert result.band.critical == pytest.approx(stats.kstwobign.ppf(0.95), abs=0.012)
    # The grid alone falls short by far more than that.
    assert result.band.on_grid < stats.kstwobign.ppf(0.95) - 0.05


def test_normal_residuals_have_durbins_kernel():
    result = tc.derive(RESIDUALS, "X ~ normal(3, 2)", over="t=-2:2:9")
    t, density = result.grid, stats.norm.pdf(result.grid)
    durbin = bridge(stats.norm.cdf(t)) - np.outer(density, density) * (1 + np.outer(t, t) / 2)
    assert result.verdict == "confirmed"
    assert_allclose(result.covariance, durbin, atol=1e-8)


def test_the_quantile_process_is_the_bridge_over_the_density():
    result = tc.derive("quantile(X, p)", "X ~ exponential(1)", over="p=0.1,0.5,0.8")
    assert_allclose(result.covariance, bridge(result.grid) / np.outer(1 - result.grid, 1 - result.grid), rtol=1e-7)


@pytest.mark.parametrize("formula", ["quantile(X, t)", "(P(X <= normal_quantile(t)) - t)/sqrt(t*(1 - t))"])
def test_a_curve_that_converges_only_pointwise_is_not_tight(formula):
    result = tc.derive(formula, NORMAL, over="t=0:1:11")
    assert (result.verdict, result.cause, result.band) == ("non-regular", "not-tight", None)


def test_fixed_class_sizes_leave_out_the_variance_between_classes():
    result = tc.derive("P(X <= t)", "Z ~ fixed(0.3, 0.7); X ~ normal(2*Z, 1)", over="t=-1,0,2")
    expected = sum(p * bridge(stats.norm.cdf(result.grid, 2 * k)) for k, p in enumerate([0.3, 0.7]))
    assert_allclose(result.covariance, expected, atol=1e-8)


def test_a_kernel_that_is_off_by_a_percent_on_the_grid_is_not_confirmed(monkeypatch):
    right = processes.covariance_of
    monkeypatch.setattr(processes, "covariance_of", lambda *arguments: 1.01 * right(*arguments))
    assert tc.derive("P(X <= t)", NORMAL, over="t=-1:1:5").verdict != "confirmed"


@pytest.mark.parametrize(
    ("formula", "claim", "verdict"),
    [
        ("P(X <= t)", BRIDGE, "confirmed"),
        # Right only for s ≤ t.
        ("P(X <= t)", "P(X <= s)*(1 - P(X <= t))", "refuted"),
        # Right only on the diagonal.
        ("P(X <= t)", "sqrt(var(X <= s)*var(X <= t))", "refuted"),
        ("P(X - mean(X) <= t)", BRIDGE, "refuted"),
    ],
)
def test_a_claimed_kernel(formula, claim, verdict):
    assert tc.check(formula, variance=claim, law=NORMAL, over="t=-2:2", rng=1).verdict == verdict


@pytest.mark.parametrize(
    ("formula", "over", "says"),
    [
        ("P(X <= t)", "t=0:1:100000", "from 5 to 401"),
        ("P(X <= t)", "t=1:0", "lower end first"),
        ("P(X <= 1)", "t=0:1", "t"),
        ("[P(X <= t), mean(X)]", "t=0:1", "one value at each point"),
    ],
)
def test_a_bad_grid_is_refused(formula, over, says):
    with pytest.raises(tc.InputError, match=says):
        tc.derive(formula, NORMAL, over=over)


@pytest.mark.parametrize(
    ("claim", "over"),
    [
        ({"variance": "t*(1 - t)"}, "t=-0.3:1.3"),
        ({"variance": "min(s, t) - s*t"}, "t=-0.3:1.3"),
        ({"influence": "(X <= t) - t"}, "t=-0.3:1.3"),
        ({"variance": "t*(1 - t) + (t > 0.005)*(t < 0.015)"}, "t=0:1:101"),
        ({"variance": "min(s, t) - s*t + (s == t)*(t > 0.005)*(t < 0.015)"}, "t=0:1:101"),
    ],
)
def test_a_claim_that_is_wrong_at_one_point_or_where_the_curve_is_flat_is_refuted(claim, over):
    assert tc.check("P(X <= t)", law="X ~ uniform(0, 1)", over=over, rng=1, **claim).verdict == "refuted"


def test_a_claim_that_is_right_where_the_curve_is_flat_is_confirmed():
    result = tc.check("P(X <= t)", influence="(X <= t) - clip(t, 0, 1)", law="X ~ uniform(0, 1)", over="t=-0.3:1.3")
    assert result.verdict == "confirmed"
    assert "uniform" in result.pictures()[0].caption


@pytest.mark.parametrize(
    ("formula", "claim", "over", "verdict"),
    [
        ("E(exp(t*X))", "exp(2*t^2) - exp(t*abs(t))", "t=-0.5:3", "refuted"),
        ("E(exp(t*X))", "exp(2*t^2) - exp(t^2) + exp(-40*(t + 0.5))", "t=-0.5:3", "refuted"),
        ("E(exp(t*X))", "exp(2*t^2) - exp(t^2)", "t=-0.5:3", "confirmed"),
        ("P(X <= t)", "normal_cdf(t)*(1 - normal_cdf(t))", "t=-9:9", "confirmed"),
        ("P(X <= a*t)", "normal_cdf(a*t)*normal_cdf(-a*t) + (t > 0.9)*(a > 5)", "t=-1:1", "refuted"),
    ],
)
def test_each_point_is_screened_against_its_own_variance(formula, claim, over, verdict):
    assert tc.check(formula, variance=claim, law="X ~ normal(0, 1)", over=over, rng=1).verdict == verdict


@pytest.mark.parametrize(("extra", "verdict"), [("0", "confirmed"), ("(t < -1)*P(X <= t)/10", "refuted")])
def test_a_kernel_is_judged_without_a_law_on_a_range_that_most_laws_do_not_fill(extra, verdict):
    claim = f"P(X <= min(s, t)) - P(X <= s)*P(X <= t) + {extra}"
    assert tc.check("P(X <= t)", variance=claim, over="t=-2:2", rng=1).verdict == verdict
