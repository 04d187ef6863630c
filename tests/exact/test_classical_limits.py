"""Classical theorems at the edge of regularity keep their normal limit, and no limit is claimed beyond them."""

import numpy as np
import pytest

import theorycheck as tc

AR = "e ~ student_t(4); X = 0.5*lag(X) + e"
BROKEN_LINE = "X ~ uniform(0, 1); Y ~ normal(2*max(X - 0.5, 0), 1)"


@pytest.mark.parametrize(
    ("formula", "law", "variance"),
    [
        ("mean(X)/sd(X)", "X ~ student_t(3)", 1),
        ("(mean(X) - 1.5)/sd(X)", "X ~ pareto(3, 1)", 1),
        ("corr(X, Y)", "X ~ student_t(3); Y ~ student_t(3)", 1),
        # σ²/Var(X), by moments and by the normal equations
        ("ols(Y, X)[1]", "X ~ student_t(3); Y ~ normal(1 + 2*X, 1)", 1 / 3),
        ("solve((Y - a - b*X)*[1, X], [a, b])[1]", "X ~ student_t(3); Y ~ normal(1 + 2*X, 1)", 1 / 3),
        # The design effect 1 + (m − 1)·ρ, with ρ = 1/4
        ("mean(X)/sd(X)", "G ~ clusters(3); u ~ normal(0, 1, by=G); e ~ student_t(3); X = u + e", 1.5),
        # Bartlett: 1 − φ² for AR(1), and 1 − 3ρ² + 4ρ⁴ for MA(1) with ρ = 0.4
        ("autocorrelation(X)", AR, 0.75),
        ("autocorrelation(X)", "e ~ student_t(4); X = 0.5*lag(e) + e", 1 - 3 * 0.4**2 + 4 * 0.4**4),
        ("cov(X, lag(X))", "X ~ student_t(3)", 9),
    ],
)
def test_a_heavy_term_with_the_coefficient_zero_does_no_harm(formula, law, variance):
    result = tc.derive(formula, law)
    assert result.verdict == "confirmed" and ("student_t" in result.law or "pareto" in result.law)
    assert result.covariance[0, 0] == pytest.approx(variance, rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "law"),
    [
        ("mean(X)/sd(X)", "e ~ student_t(3); X = 1 + e"),
        ("(mean(X) + 1e-9)/sd(X)", "X ~ student_t(3)"),
        ("ols(Y, X)[1]", "X ~ student_t(3); Y ~ normal(1 + 2*X, 1 + abs(X))"),
        ("cov(X, lag(X))", AR),
    ],
)
def test_a_heavy_term_with_any_other_coefficient_does(formula, law):
    assert tc.derive(formula, law).cause == "infinite-variance"


def test_a_heavy_term_that_vanishes_only_to_first_order_is_not_neglected():
    # The sample variance is off by n^−0.2, so its square outweighs the mean's n^−0.5.
    assert tc.derive("mean(X) + (var(X) - 5)^2", "X ~ student_t(2.5)").verdict == "inconclusive"


def test_claims_under_heavy_tails():
    assert tc.check("mean(X)/sd(X)", variance="1", law="X ~ student_t(3)").verdict == "confirmed"
    assert tc.check("mean(X)/sd(X)", variance="1.01", law="X ~ student_t(3)").verdict == "refuted"
    assert tc.check("autocorrelation(X)", variance="1 - autocorrelation(X)^2", law=AR).verdict == "confirmed"
    assert tc.check("autocorrelation(X)", variance="1", law=AR).verdict == "refuted"
    # It would be right under normal noise, but this series has no kurtosis.
    assert tc.check("autocorrelation(X)", variance="0.75 + kurtosis(X)", law=AR).verdict == "inconclusive"


@pytest.mark.parametrize("start", ["", ", start=[2, 0.5]"])
def test_a_regression_with_a_kink(start):
    # The inverse of E[g·gᵀ] = [[1/24, −1/4], [−1/4, 2]], for the gradient g of the mean function.
    result = tc.derive(f"argmin(E((Y - b*max(X - t, 0))^2), [b, t]{start})", BROKEN_LINE)
    assert result.verdict == "confirmed"
    np.testing.assert_allclose(result.covariance, [[96, 12], [12, 2]], rtol=1e-4)


def test_an_objective_with_a_kink_that_is_truly_flat():
    assert tc.derive("argmin(E((Y - a*b*max(X - t, 0))^2), [a, b, t])", BROKEN_LINE).verdict != "confirmed"


@pytest.mark.parametrize("law", ["X ~ uniform(0, 1); Y ~ normal(0, 1)", "X ~ normal(0, 1); Y ~ gamma(2, 1)"])
def test_no_variance_explained_is_degenerate_and_gets_no_limit(law):
    result = tc.derive("var(E(Y, by=X))", law)
    assert (result.cause, result.limit) == ("zero-derivative", None)


def test_the_square_of_a_heavy_tailed_mean_gets_no_chi_square_limit():
    assert tc.derive("mean(X)^2", "X ~ student_t(3)").limit.weights == pytest.approx([3], rel=1e-4)
    assert tc.derive("(var(X) - 3)^2", "X ~ student_t(3)").limit is None


def test_the_weights_of_a_limit_are_shown_to_the_digits_that_hold():
    limit = tc.derive("integral((P(X <= t) - t)^2, t, 0, 1)", "X ~ uniform(0, 1)").limit
    shown = [term.removesuffix("·χ²₁") for term in str(limit).split(" + ")[:-1]]
    true = 1 / (np.pi * np.arange(1, 5)) ** 2
    assert len(shown) == 4 and shown == [f"{x:.{len(text) - 2}f}" for x, text in zip(true, shown)]
    assert (abs(limit.weights[:4] - true) <= limit.weight_errors[:4]).all()


def test_a_closed_form_is_not_sought_among_high_powers_of_an_exponential():
    result = tc.derive("sd(0.5*X + 1)", "e ~ lognormal(0.84, 0.3); B ~ bernoulli(0.15); X = B*3.3 + (1 - B)*e")
    assert result.verdict == "confirmed"
    law = "e ~ gamma(2.78, 1.06); Z ~ categorical(0.35, 0.65); X = -0.125*Z + (1 + 0.375*Z)*e"
    assert tc.derive("mean(log(share(Z)))*sd(X)", law).verdict == "confirmed"


def test_a_regression_with_a_kink_on_data():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=300)
    y = 2 * np.maximum(x - 0.5, 0) + 0.3 * rng.normal(size=300)
    # For each place of the kink, the slope is that of least squares.
    places = np.linspace(0.3, 0.7, 8001)
    hinges = np.maximum(x - places[:, None], 0)
    slopes = hinges @ y / (hinges**2).sum(axis=1)
    best = np.argmax(slopes * (hinges @ y))
    result = tc.estimate("argmin(E((Y - b*max(X - t, 0))^2), [b, t])", {"X": x, "Y": y}, resamples=50, rng=0)
    assert result.value == pytest.approx([slopes[best], places[best]], rel=1e-3) and not result.warnings


def test_a_loss_with_a_continuous_gradient_needs_no_density_on_data():
    x = np.random.default_rng(1).normal(size=30)
    result = tc.estimate("g = X + sin(X)/2; argmin(E((g - m)^2 + 2*max(g - m, 0)^2), m)", {"X": x}, resamples=0)
    gap = x + np.sin(x) / 2 - result.value[0]
    by_hand = (gap + 2 * np.maximum(gap, 0)) / (1 + 2 * np.mean(gap > 0))
    assert not result.bandwidths and result.influence[:, 0] == pytest.approx(by_hand)
