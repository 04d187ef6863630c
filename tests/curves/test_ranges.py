"""An index follows the law or the data: a generous range, other units or another scale of the index change nothing."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import theorycheck as tc
from theorycheck.exact import curves
from theorycheck.quadrature import index_integrals

pytestmark = pytest.mark.filterwarnings("ignore")

NORMAL, EXPONENTIAL = "X ~ normal(0, 1)", "X ~ exponential(1)"
CENSORED = "S ~ exponential(1); C ~ exponential(2); T = min(S, C); D = S <= C"
# Half of Gini's mean difference under the standard normal law, and its variance.
GINI = 1 / math.sqrt(math.pi), 1 / 3 + (2 * math.sqrt(3) - 4) / math.pi
KOLMOGOROV = stats.kstwobign.ppf(0.95)
Z, E = np.random.default_rng(0).normal(size=150), np.random.default_rng(1).exponential(size=150)
DARLING = -1 - np.arange(1, 300, 2) @ stats.norm.logcdf([np.sort(Z), -np.sort(Z)[::-1]]).sum(axis=0) / 150**2


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("formula", "law", "by_hand"),
    [
        ("integral(P(X > t)*P(X <= t), t, -1e6, 1e6)", NORMAL, GINI),
        ("integral(P(X > t)*P(X <= t), t, -inf, inf)", "X ~ normal(1e6, 1)", GINI),
        ("1e9*integral(P(X > t)*P(X <= t), t, -1, 1)", "X ~ normal(0, 1e-9)", GINI),
        ("integral(P(X > log(t))*P(X <= log(t))/t, t, 0, inf)", NORMAL, GINI),
        ("integral(1 - P(X <= t), t, 0, inf)", "X ~ lognormal(0, 2)", (math.exp(2), math.exp(8) - math.exp(4))),
        ("integral(P(X > t), t, 0, inf)", "X ~ poisson(3)", (3, 3)),
        ("integral(P(X > t)/sqrt(t), t, 0, inf)", EXPONENTIAL, (math.sqrt(math.pi), 4 - math.pi)),
        ("integral(-P(X > t)*log(P(X > t)), t, 0, inf)", EXPONENTIAL, (1, 2)),
        ("integral(E(exp(-t*X)), t, 0, inf)", "X ~ gamma(5, 1)", (1 / 4, 1 / 48)),
        ("integral(E(X*normal_density((X - t)/0.01)), t, -1e5, 1e5)", "X ~ normal(500, 1)", (5, 1e-4)),
        ("sup(t*P(X > t), t, 0, inf)", EXPONENTIAL, (1 / math.e, (1 - 1 / math.e) / math.e)),
        ("sup(P(X <= t/2) - P(X <= t/2 - 1), t, -1e9, 1e9)", "X ~ normal(1e5, 1)", (0.3829249, 0.2362934)),
        ("sup(t - log(E(exp(t*X))), t, -100, 100)", NORMAL, (1 / 2, math.e - 1)),
        ("inf(E((X - t)^2), t, -inf, inf)", "X ~ normal(5e6, 1)", (1, 2)),
        # These integrals are the mean, whose variance under each design is known.
        ("integral(P(X > t), t, -9, inf)", "G ~ clusters(4); u ~ normal(0, 1, by=G); X ~ normal(u, 1)", (9, 5)),
        ("integral(P(X > t), t, -12, inf)", "e ~ normal(0, 1); X = 0.5*lag(X) + e", (12, 4)),
        slow("integral(integral(P(X > u), u, t, inf), t, 0, inf)", EXPONENTIAL, (1, 5)),
        slow("sup(integral(P(X > u), u, 0, t) - t/2, t, 0, 1000)", EXPONENTIAL, (0.1534264, 0.0568528)),
        slow("integral(E(cdf(X)*(X <= t)), t, 0, 1)", "X ~ uniform(0, 1)", (1 / 6, 1 / 45)),
        slow("integral(abs(P(X <= t) - P(Y <= t)), t, -inf, inf)", f"{NORMAL}; Y ~ normal(1, 1)", (1, 2)),
        # V = ∫ (∫ᵤ S)² dΛ/R, which is ∫ e^(−u/2) du.
        slow("integral(kaplan_meier(T, D, t), t, 0, inf)", CENSORED.replace("(2)", "(4)"), (1, 4 / 3)),
        slow("integral(kaplan_meier(T, D, t), t, 0, 1)", CENSORED, (1 - 1 / math.e, 0.14646406)),
    ],
)
def test_under_a_law_the_range_does_not_matter(formula, law, by_hand):
    result = tc.derive(formula, law)
    assert result.verdict == "confirmed", result.explanation
    assert (result.value[0], result.covariance[0, 0]) == pytest.approx(by_hand, rel=1e-4)


def test_the_higher_of_two_distant_peaks_is_found():
    result = tc.derive("sup(E(normal_density(X - t)), t, -inf, inf)", "B ~ bernoulli(0.6); X ~ normal(1e4*B, 1)")
    assert result.value[0] == pytest.approx(0.6 / math.sqrt(4 * math.pi))


@pytest.mark.parametrize(
    ("formula", "law"),
    [
        ("integral(P(X <= t), t, 0, inf)", EXPONENTIAL),
        ("integral(1 - P(X <= t), t, 0, inf)", "X ~ student_t(1)"),
        ("integral(P(X > t)/t, t, 0, 5)", EXPONENTIAL),
        ("integral(P(X > t)/(t - 1), t, 0, 5)", EXPONENTIAL),
        ("integral(P(X <= t)/(t*log(t)), t, 2, inf)", EXPONENTIAL),
        ("integral(log(P(X > t)), t, 0, 2)", "X ~ uniform(0, 1)"),
        ("integral(P(X <= t)*sin(t), t, 0, inf)", EXPONENTIAL),
        ("integral(quantile(X, u), u, 0, 1)", "X ~ student_t(1)"),
        ("sup(t*P(X <= t), t, 0, inf)", EXPONENTIAL),
    ],
)
def test_what_diverges_has_no_value(formula, law):
    result = tc.derive(formula, law)
    assert result.verdict != "confirmed" and result.value is None


def test_an_integral_may_exist_without_a_variance():
    assert tc.derive("integral(P(X > t), t, 0, inf)", "X ~ student_t(1.5)").cause == "infinite-variance"


def test_an_integral_that_is_cut_too_early_is_not_confirmed(monkeypatch):
    monkeypatch.setattr(index_integrals, "_SLIVER", (0.3, 0.1, 0.03))
    assert tc.derive("integral(quantile(X, u), u, 0, 1)", EXPONENTIAL).verdict != "confirmed"


def test_inf_is_a_parameter_only_if_it_has_a_value():
    formula = "integral(P(X > t), t, 0, inf)"
    assert tc.derive(formula, EXPONENTIAL, parameters={"inf": 1}).value[0] == pytest.approx(1 - 1 / math.e)
    built = tc.integral(tc.P(tc.variables("X") > sp.Symbol("t")), sp.Symbol("t"), 0, math.inf)
    assert tc.derive(built, EXPONENTIAL).value[0] == pytest.approx(1)
    with pytest.raises(tc.InputError, match="by itself"):
        tc.derive(formula.replace("inf", "2*inf"), EXPONENTIAL)


@pytest.mark.parametrize(
    ("formula", "law", "over"),
    [
        ("P(X <= t)", EXPONENTIAL, "t=0:1000"),
        ("P(X <= t)", "X ~ uniform(3, 4)", "t=0:1000:21"),
        ("P(X <= t)", "X ~ normal(-1e4, 1e-2)", "t=-inf:inf"),
        ("P(X <= log(t))", NORMAL, "t=0:inf"),
    ],
)
def test_a_band_over_a_generous_range_is_kolmogorovs(formula, law, over):
    assert tc.derive(formula, law, over=over).band.critical == pytest.approx(KOLMOGOROV, abs=0.02)


def test_a_band_with_a_large_error_is_not_confirmed(monkeypatch):
    monkeypatch.setattr(curves.gaussian, "quantile_with_error", lambda draws, level: (np.quantile(draws, level), 0.1))
    result = tc.derive("P(X <= t)", NORMAL, over="t=-1:1:5")
    assert (result.verdict, result.band) == ("inconclusive", None)


def test_the_limit_of_a_supremum_over_the_whole_line_is_kolmogorovs():
    limit = tc.derive("sup(abs(P(X <= t) - normal_cdf(t - 50)), t, -inf, inf)", "X ~ normal(50, 1)").limit
    assert limit.critical == pytest.approx(KOLMOGOROV, abs=0.02)


@pytest.mark.parametrize(
    ("formula", "law", "over", "cause"),
    [
        ("E(X^t)", "X ~ gamma(2, 1)", "t=-1:6", "infinite-variance"),
        ("E(exp(t*X))", EXPONENTIAL, "t=0,0.1,0.2,0.3,0.4,0.5", "infinite-variance"),
        ("quantile(X, t)", "B ~ bernoulli(0.37); X ~ uniform(1.01*B, 1.01*B + 1)", "t=0.1:0.9", "zero-density"),
        ("quantile(X, t)", "B ~ bernoulli(0.99); W ~ normal(0, 1); X = B*W", "t=0.1:0.85", "atom"),
    ],
)
def test_a_fault_at_one_place_of_a_curve_is_found(formula, law, over, cause):
    assert tc.derive(formula, law, over=over).cause == cause


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [("P(X <= min(s, t)) - P(X <= s)*P(X <= t)", "confirmed"), ("P(X <= s)*P(X > t)", "refuted")],
)
def test_a_claimed_kernel_is_tried_where_the_law_is(claim, verdict):
    assert tc.check("P(X <= t)", variance=claim, law="X ~ normal(1000, 1)", over="t=0:1e5", rng=1).verdict == verdict


@pytest.mark.parametrize("ends", ["-1e9, 1e9", "-inf, inf"])
@pytest.mark.parametrize(
    ("formula", "by_hand"),
    [
        ("sup(abs(P(x <= t) - normal_cdf(t))", stats.kstest(Z, "norm").statistic),
        ("integral(P(x <= t)*(1 - P(x <= t))", abs(Z[:, None] - Z).mean() / 2),
        ("integral(E(normal_density(x - t))^2", stats.norm.pdf(Z[:, None] - Z, scale=2**0.5).mean()),
        # Anderson and Darling's statistic, whose weight is 0/0 far out.
        ("integral((P(x <= t) - normal_cdf(t))^2*normal_density(t)/normal_cdf(t)/normal_cdf(-t)", DARLING),
        ("integral(quantile(x, normal_cdf(t))*normal_density(t)", Z.mean()),
        ("integral(P((x - t)^2 <= 0.01)", 0.2),
        ("sup(E(normal_density(x - t))", stats.norm.pdf(Z[:, None] - np.linspace(-1, 1, 2001)).mean(axis=0).max()),
    ],
)
def test_on_data_the_range_does_not_matter(formula, by_hand, ends):
    assert tc.estimate(f"{formula}, t, {ends})", {"x": Z}, resamples=0).value[0] == pytest.approx(by_hand, rel=1e-4)


def test_on_data_an_integral_to_infinity_has_the_errors_of_the_mean():
    found, mean = (
        tc.estimate(formula, {"x": E, "w": abs(Z)}, weights="w", resamples=50, rng=1)
        for formula in ("integral(1 - P(x <= t), t, 0, inf)", "mean(x)")
    )
    assert (found.value, found.se.delta) == (pytest.approx(mean.value), pytest.approx(mean.se.delta))


@pytest.mark.parametrize("formula", ["integral(P(x <= t)/t, t, 1, inf)", "sup(t*P(x <= t), t, 0, inf)"])
def test_on_data_what_diverges_is_refused(formula):
    with pytest.raises(tc.InputError, match="finite range"):
        tc.estimate(formula, {"x": E}, resamples=0)


def test_on_data_the_points_of_a_band_follow_the_data_unless_they_are_counted():
    placed, counted = (tc.estimate("P(x <= t)", {"x": E}, over=f"t=0:1000{n}", resamples=0, rng=1) for n in ("", ":21"))
    assert np.diff(placed.value).max() < 0.05 and 1.2 < placed.band.critical < KOLMOGOROV
    assert counted.grid == pytest.approx(np.linspace(0, 1000, 21)) and "between two" in " ".join(counted.warnings)


@pytest.mark.parametrize("resamples", [0, 2000])
def test_a_studentised_band_does_not_turn_on_the_units(resamples):
    small, large = (
        tc.estimate("mean(x^t)", {"x": unit * (5 + Z)}, over="t=1:5", band="studentized", resamples=resamples, rng=1)
        for unit in (0.2, 200)
    )
    assert large.band.critical == pytest.approx(small.band.critical, rel=1e-2)
    assert (large.band.limits[:, 0] < large.value).all()


def test_an_integral_to_infinity_on_data_ignores_what_rounding_leaves_of_a_running_sum():
    x = np.random.default_rng(0).normal(size=90)
    formula = "integral(E(tanh(X - 3.7)*(X > t))*P(X <= t), t, -inf, inf)"
    ordered = np.sort(x)
    above = (np.tanh(ordered - 3.7).sum() - np.cumsum(np.tanh(ordered - 3.7)))[:-1] / 90
    by_hand = (above * np.arange(1, 90) / 90 * np.diff(ordered)).sum()
    for counts in (1, 3):
        result = tc.estimate(formula, {"X": x, "N": np.full(90, counts)}, counts="N", resamples=0)
        assert result.value[0] == pytest.approx(by_hand, rel=1e-9)
