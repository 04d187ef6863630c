"""Integrals and suprema: their values on data, and their limits."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import theorycheck as tc
from theorycheck.simulation import nonnormal

pytestmark = pytest.mark.filterwarnings("ignore::theorycheck.DegenerateDataWarning")

UNIFORM, NORMAL = "X ~ uniform(0, 1)", "X ~ normal(0, 1)"
KOLMOGOROV, CRAMER = "sup(abs(P(X <= t) - t), t, 0, 1)", "integral((P(X <= t) - t)^2, t, 0, 1)"
FITTED = "P(normal_cdf((X - mean(X))/sd(X)) <= t) - t"


def value(formula, x):
    return tc.estimate(formula, {"X": x}, resamples=0).value[0]


@settings(max_examples=25)
@given(st.lists(st.integers(1, 19), min_size=3, max_size=30))
def test_on_data_with_ties_they_are_scipys_statistics(twentieths):
    x = np.array(twentieths) / 20
    assert value(KOLMOGOROV, x) == pytest.approx(stats.kstest(x, "uniform").statistic)
    assert len(x) * value(CRAMER, x) == pytest.approx(stats.cramervonmises(x, "uniform").statistic)
    assert value("integral(quantile(X, u), u, 0, 1)", x) == pytest.approx(x.mean())


def test_kolmogorovs_critical_value():
    result = tc.derive(KOLMOGOROV, UNIFORM, level=0.9)
    assert (result.verdict, result.limit.rate) == ("non-regular", "√n")
    assert result.limit.critical == pytest.approx(stats.kstwobign.ppf(0.9), abs=0.012)


def test_cramer_and_von_misess_critical_value():
    limit, n = tc.derive(CRAMER, UNIFORM).limit, 5000
    assert limit.weights[:2] == pytest.approx(1 / (np.pi * np.array([1, 2])) ** 2, rel=0.02)
    # Evenly spaced points that are shrunk towards 0 have any statistic that is wanted, so SciPy gives its p-value.
    tested = lambda scale: stats.cramervonmises(scale * (np.arange(n) + 0.5) / n, "uniform")  # noqa: E731
    scale = optimize.brentq(lambda scale: tested(scale).statistic - limit.critical, 0.9, 1)
    assert tested(scale).pvalue == pytest.approx(0.05, abs=0.003)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "stephens"), [(f"sup(abs({FITTED}), t, 0, 1)", 0.91), (f"integral(({FITTED})^2, t, 0, 1)", 0.126)]
)
def test_fitting_a_normal_law_lowers_the_critical_values(formula, stephens):
    """Stephens (1974) gives 0.126, and 0.895 for the supremum at moderate n, which rises with n."""
    assert tc.derive(formula, NORMAL).limit.critical == pytest.approx(stephens, rel=0.025)


def test_a_supremum_with_one_maximiser_is_regular():
    # Φ(t) − Φ(t − 1) peaks at ½, so only the distribution function there varies.
    result = tc.derive("sup(P(X <= t) - normal_cdf(t - 1), t, -3, 3)", NORMAL)
    assert result.verdict == "confirmed"
    assert result.covariance[0, 0] == pytest.approx(stats.norm.cdf(0.5) * stats.norm.sf(0.5))


def test_a_degenerate_pair_statistic_has_a_weighted_chi_square_limit():
    # The kernel is cos·cos + sin·sin, and each of those has variance ½.
    limit = tc.derive("E(cos(2*pi*(X - copy(X))))", UNIFORM).limit
    assert limit.critical == pytest.approx(stats.chi2.ppf(0.95, 2) / 2, rel=0.02)


@pytest.mark.slow
def test_the_simulation_confirms_the_limit_and_refutes_a_wrong_one(monkeypatch):
    def verdict():
        result = tc.verify(CRAMER, UNIFORM, n=[100, 400], datasets=2, resamples=20, rng=1)
        return next(check.verdict for check in result.checks if check.name == "second-order limit")

    assert verdict() == "confirmed"
    right = nonnormal.other_limit
    monkeypatch.setattr(
        nonnormal, "other_limit", lambda one, *rest: right(replace(one, weights=2 * one.weights), *rest)
    )
    assert verdict() != "confirmed"


def test_on_data_a_supremum_warns_that_its_maximiser_may_not_be_unique():
    found = tc.estimate(KOLMOGOROV, {"X": np.random.default_rng(0).random(50)}, resamples=0)
    assert any("at one point" in warning for warning in found.warnings)


@pytest.mark.slow
def test_an_integral_of_quantiles_across_a_gap_gets_no_variance():
    """The quantile function jumps there, which its derivative at each level does not show."""
    result = tc.derive("integral(quantile(X, u), u, 0, 1)", "B ~ bernoulli(0.47); U ~ uniform(0, 1); X = U + 2*B")
    assert (result.verdict, result.covariance) == ("inconclusive", None)
    assert "no variance" in " ".join(repr(result).split()) and result.export("latex")


def test_a_slip_in_an_integrals_variance_is_diagnosed():
    # The integral of F over [0, 1] is 1 − E[X].
    result = tc.check("integral(P(X <= t), t, 0, 1)", variance="1.01*var(X)", law=UNIFORM)
    assert (result.verdict, result.diagnosis is None) == ("refuted", False)


def test_ties_get_a_warning_only_where_the_influence_needs_a_density():
    data = {"X": np.arange(90) % 3 + 1}
    found = (tc.estimate(f, data, resamples=0).warnings for f in ("durrmeyer_quantile(X, 0.5, 9)", "zenga(X)"))
    assert ["many ties" in " ".join(warnings) for warnings in found] == [True, False]


def test_two_maximisers_are_not_regular():
    assert tc.derive("sup(E(cos(t)*X^2 + sin(t/4)*X), t, -1, 7)", NORMAL).cause == "not-differentiable"


@pytest.mark.parametrize("end", [5, 100])
def test_the_limit_of_an_integral_does_not_turn_on_how_wide_its_range_is(end):
    formula = f"integral((P(X <= t) - normal_cdf(t))^2*exp(-t^2/2)/sqrt(2*pi), t, -{end}, {end})"
    assert tc.derive(formula, NORMAL).limit.critical == pytest.approx(0.4614, rel=0.01)


def test_an_integral_up_to_the_index_on_data():
    x = np.random.default_rng(0).random(50)
    result = tc.estimate("integral(P(X <= u), u, 0, t)", {"X": x}, over="t=0:1:5", resamples=0)
    each = np.maximum(result.grid[:, None] - x, 0)
    assert result.value == pytest.approx(each.mean(axis=1))
    assert result.se.delta == pytest.approx(each.std(axis=1) / np.sqrt(50))


@pytest.mark.slow
def test_the_generalised_lorenz_curve_as_an_integral_up_to_the_index():
    # Its influence function is min(x, t) less its mean.
    result = tc.derive("integral(quantile(X, u), u, 0, t)", UNIFORM, over="t=0.1:0.9:5")
    assert result.verdict == "confirmed"
    assert np.diag(result.covariance) == pytest.approx(result.grid**3 / 3 - result.grid**4 / 4, rel=1e-4)


def test_the_infimum_of_a_distance_is_not_given_the_limit_of_the_supremum():
    result = tc.derive("inf(abs(P(X <= t) - t), t, 0.2, 0.8)", "X ~ uniform(0, 1)")
    assert result.verdict != "confirmed"
    assert result.limit is None


def test_a_maximiser_without_variance_counts():
    # The minimum is reached at 0, where G is 0, and at ½. So the limit is min(0, G(½)).
    limit = tc.derive("inf(P(X <= t) - t + t*(0.5 - t)^2, t, 0, 0.8)", "X ~ uniform(0, 1)").limit
    assert limit.critical == pytest.approx(0, abs=1e-9)
