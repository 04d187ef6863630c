"""Losses and likelihoods, against SciPy and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import theorycheck as tc

pytestmark = pytest.mark.filterwarnings("ignore::theorycheck.DegenerateDataWarning")

RNG = np.random.default_rng(11)
Z = RNG.normal(size=400)
DATA = {
    "x": RNG.gamma(3, 20, 400),
    "z": Z,
    "far": 1000 + RNG.standard_cauchy(400),
    "y": 1 * (RNG.random(400) < special.ndtr(Z / 2)),
    "k": RNG.negative_binomial(2, 2 / (2 + np.exp(0.5 + 0.3 * Z))),
}
DESIGN = sm.add_constant(Z)


def fit(formula, data=DATA):
    return tc.estimate(formula, data, resamples=0)


@pytest.mark.parametrize(
    ("family", "column", "frozen", "fixed"),
    [
        ("gamma", "x", lambda a, s: stats.gamma(a, scale=s), {"floc": 0}),
        ("weibull", "x", lambda a, s: stats.weibull_min(a, scale=s), {"floc": 0}),
        ("gumbel", "x", stats.gumbel_r, {}),
        ("cauchy", "far", stats.cauchy, {}),
        ("logistic", "z", stats.logistic, {}),
    ],
)
def test_maximum_likelihood_and_its_sandwich(family, column, frozen, fixed):
    found, x = fit(f"argmax(E(loglik({column}, {family}(a, s))), [a, s])"), DATA[column]
    theirs = np.array(frozen(1, 1).dist.fit(x, **fixed))[[0, -1]]
    assert found.labels == ("a", "s")
    assert_allclose(found.value, theirs, rtol=1e-3)
    assert frozen(*found.value).logpdf(x).sum() >= frozen(*theirs).logpdf(x).sum() - 1e-9

    def each(step):
        return frozen(*(found.value + step * found.se.delta)).logpdf(x)

    bread = np.linalg.inv(approx_hess(np.zeros(2), lambda step: each(step).sum(), 1e-2))
    scores = approx_fprime(np.zeros(2), each, 1e-3, centered=True)
    # The steps are in units of the standard errors, so the sandwich has 1 on its diagonal.
    assert_allclose(np.diag(bread @ scores.T @ scores @ bread), 1, rtol=1e-3)


@pytest.mark.parametrize(
    ("formula", "model"),
    [
        ("probit_regression(y, z)", sm.Probit(DATA["y"], DESIGN)),
        ("argmax(E(loglik(y, bernoulli(normal_cdf(a + b*z)))), [a, b])", sm.Probit(DATA["y"], DESIGN)),
        ("negative_binomial_regression(k, z)", sm.NegativeBinomial(DATA["k"], DESIGN)),
    ],
)
def test_models_match_statsmodels(formula, model):
    start = model.fit(disp=0).params
    found, theirs = fit(formula), model.fit(start, method="newton", cov_type="HC0", disp=0, tol=1e-12)
    assert_allclose([found.value, found.se.delta], [theirs.params, theirs.bse], rtol=1e-5)


def test_average_marginal_effects_match_statsmodels():
    theirs = sm.Logit(DATA["y"], DESIGN).fit(cov_type="HC0", disp=0).get_margeff()
    found = fit("average_marginal_effects(y, z)")
    assert_allclose(found.value, theirs.margeff, rtol=1e-7)
    # Statsmodels holds the regressors fixed, which leaves out a small term.
    assert_allclose(found.se.delta, theirs.margeff_se, rtol=0.03)


@settings(max_examples=20)
@given(st.lists(st.integers(-50, 50), min_size=2, max_size=8, unique=True), st.sampled_from([0, 1e3, -1e5]))
def test_the_absolute_loss_gives_a_median_from_any_start(values, shift):
    x = np.array([*values, 51]) + shift
    found = fit("argmin(E(abs(x - t)), t, start=0)", {"x": x}).value[0]
    assert abs(x - found).sum() == pytest.approx(abs(x - np.median(x)).sum())


def test_a_start_on_a_plateau_or_at_a_maximum_still_finds_the_minimum():
    assert fit("argmin(E(min((far - t)^2, 4)), t, start=0)").value[0] == pytest.approx(1000, abs=0.3)
    # A maximum at 0, and two minima, of which the tilt makes the left one lower.
    assert fit("argmin(E((t^2 - 5 - z)^2 + t^3/10), t, start=0)").value[0] < -2


@pytest.mark.parametrize(
    ("formula", "says"),
    [
        ("argmin(E(x*t), t)", "unbounded"),
        ("argmin(E(exp(-x*t/50)), t)", "has no optimum"),
        ("argmin(E((x - a - b)^2), [a, b])", "flat"),
        ("argmin(E((z - t^2 + 5)^2), t)", "not unique"),
        ("argmax(E(loglik(z, exponential(s))), s)", "model's range"),
        ("argmax(E(loglik(x, uniform(0, s))), s)", "jumps"),
        ("argmin((x - t)^2, t)", "Wrap it in E"),
    ],
)
def test_an_objective_without_one_optimum_is_named(formula, says):
    with pytest.raises(tc.InputError, match=says):
        fit(formula)


def test_the_information_equality_is_noted_only_where_it_holds():
    formula = "argmax(E(loglik(X, exponential(s))), s)"
    right, wrong = tc.derive(formula, "X ~ exponential(2)"), tc.derive(formula, "X ~ gamma(4, 0.5)")
    assert (right.covariance[0, 0], wrong.covariance[0, 0]) == pytest.approx((4, 1))
    assert ["equality holds" in " ".join(result.notes) for result in (right, wrong)] == [True, False]
    assert tc.check(formula, variance="mean(X)^2", law="X ~ gamma(4, 0.5)", rng=1).verdict == "refuted"


def test_a_kink_in_the_loss_gives_the_medians_variance():
    result = tc.derive("argmin(E(abs(X - t)), t)", "X ~ normal(0, 1)")
    assert (result.verdict, result.covariance[0, 0]) == ("confirmed", pytest.approx(np.pi / 2))


TWO = "X ~ normal(1, 1); Y ~ normal(1, 1)"
DENSITY = stats.norm.pdf(stats.norm.ppf(0.9))


@pytest.mark.parametrize(
    ("formula", "law", "variance"),
    [
        # Koenker and Bassett: p(1 − p)/f² times the inverse of the regressors' second moments.
        (
            "u = Y - a - b*X; argmin(E(u*(0.9 - (u < 0))), [a, b])[1]",
            "X ~ normal(0, 1); Y ~ normal(X, 1)",
            0.09 / DENSITY**2,
        ),
        ("argmin(var(Y - b*X), b)", "X ~ normal(0, 1); Y ~ normal(X, 1)", 1),
        ("argmin(var(a*X + b*Y + (1 - a - b)*Z), [a, b])[0]", f"{TWO}; Z ~ normal(0, 1)", 2 / 9),
        # The weights are proportional to Σ⁻¹μ.
        ("argmax(mean(w*X + (1 - w)*Y)/sd(w*X + (1 - w)*Y), w)", TWO, 3 / 8),
        # The least Cramér–von Mises distance, whose ψ is 0 under the model. Its efficiency is 0.914.
        ("argmin(E((cdf(X) - normal_cdf(X - m))^2), m)", "X ~ normal(0, 1)", 1.5 * np.arcsin(2 / 3)),
        # A correlation with known variances has information (1 + r²)/(1 − r²)².
        (
            "S = [[1, r], [r, 1]]; v = [X, Y]; argmin(E(v @ inv(S) @ v) + log(det(S)), r)",
            "[X, Y] ~ normal([0, 0], cov=[[1, 0.5], [0.5, 1]])",
            0.45,
        ),
        (
            "argmin(E((Y - b*X - mean(Y - b*X, by=Z))^2), b)",
            "Z ~ bernoulli(0.5); X ~ normal(Z, 1); Y ~ normal(X + Z, 1)",
            1,
        ),
    ],
)
def test_objectives_other_than_a_smooth_mean(formula, law, variance):
    result = tc.derive(formula, law)
    assert result.verdict == "confirmed"
    assert_allclose(result.covariance, [[variance]], rtol=1e-5)


def test_a_quantile_regression_far_from_the_origin_has_one_root():
    law = "Z ~ normal(0, 1); X = 1000 + 50*Z; e ~ gamma(3, 1); Y = X/10 + e"
    result, density = tc.derive("quantile_regression(Y, X, 0.7)[1]", law), stats.gamma(3).pdf(stats.gamma(3).ppf(0.7))
    assert result.verdict == "confirmed"
    assert_allclose(result.covariance, [[0.21 / (50 * density) ** 2]], rtol=1e-5)


def test_a_laplace_fit_is_flat_only_where_the_median_is():
    formula = "argmax(E(loglik(z, laplace(m, s))), [m, s])"
    odd, even = (" ".join(fit(formula, {"z": Z[:n]}).warnings) for n in (101, 100))
    assert "stretch" in even and "stretch" not in odd


@pytest.mark.parametrize("objective", ["2*E(loglik(X, normal(m, 1)))", "E(loglik(X, normal(m, 1))) - m^2"])
def test_a_scaled_or_penalised_likelihood_is_not_blamed_on_its_model(objective):
    assert "does not hold" not in str(tc.derive(f"argmax({objective}, m)", "X ~ normal(0, 1)"))


def test_a_continuous_loss_is_accepted_wherever_its_edge_lies():
    x = 20 + np.random.default_rng(0).gamma(3, size=101)
    found = tc.estimate("rho(u) = u*(0.5 - (u < 0)); argmin(E(rho(log(x - 20) - t)), t)", {"x": x}, resamples=0)
    assert found.value == pytest.approx(np.log(np.median(x) - 20))
