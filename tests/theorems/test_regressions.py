"""by= on a continuous covariate, against Hahn's (1998) efficiency bound."""

import numpy as np
import pytest
from scipy import integrate, special

import theorycheck as tc

EFFECT = "m1 = E(Y, given=D == 1, by={0}); m0 = E(Y, given=D == 0, by={0}); E(m1 - m0)"
ATE = EFFECT.format("X")
LAW = "X ~ uniform(0, 1); D ~ bernoulli(0.2 + 0.6*X); Y ~ normal(X + 2*D*X, 1)"
AIPW = "e = P(D == 1, by=X); m1 - m0 + D*(Y - m1)/e - (1 - D)*(Y - m0)/(1 - e) - E(m1 - m0)"


def test_the_efficiency_bound_of_the_average_effect():
    result = tc.derive(ATE, LAW)
    assert result.verdict == "confirmed"
    assert (result.value[0], result.covariance[0, 0]) == pytest.approx((1, 2 * np.log(4) / 0.6 + 4 / 12), rel=1e-5)


@pytest.mark.slow
def test_two_covariates_of_which_one_depends_on_the_other():
    law = "X ~ uniform(0, 1); W ~ uniform(X, X + 1); D ~ bernoulli(expit(W - X)); Y ~ normal(D*W, 1)"
    result = tc.derive(EFFECT.format("[X, W]"), law)
    bound = integrate.quad(lambda u: 1 / special.expit(u) + 1 / special.expit(-u), 0, 1)[0] + 1 / 6
    assert (result.verdict, result.covariance[0, 0]) == ("confirmed", pytest.approx(bound, rel=1e-4))


@pytest.mark.slow
@pytest.mark.parametrize(("claim", "verdict"), [(AIPW, "confirmed"), (AIPW.replace("/e", "/P(D == 1)"), "refuted")])
def test_a_claimed_influence_function(claim, verdict):
    assert tc.check(ATE, influence=claim, law=LAW, rng=1).verdict == verdict


@pytest.mark.parametrize("propensity", ["max(X - 0.3, 0)", "X"], ids=["never treated", "infinite bound"])
def test_failing_overlap_is_non_regular(propensity):
    result = tc.derive(ATE, LAW.replace("0.2 + 0.6*X", propensity))
    assert (result.verdict, result.cause) == ("non-regular", "no-overlap")
    assert "verlap" in result.explanation


@pytest.mark.slow
def test_verify_says_what_it_simulates_instead():
    result = tc.verify(ATE, LAW, rng=1)
    assert result.verdict == "confirmed" and "quadrature nodes" in result.explanation


TRIAL = "X ~ uniform(-1, 1); D ~ bernoulli(0.5); Y ~ normal(D*X, 1)"


@pytest.mark.parametrize(
    ("formula", "law", "variance"),
    [
        # Given Y, X has mean Y/2 and variance ½, and the influence function is m² + 2m(X − m).
        ("E(E(X, by=Y)^2)", "X ~ normal(0, 1); Y ~ normal(X, 1)", 1.5),
        ("c = E(Y, given=D == 1, by=X) - E(Y, given=D == 0, by=X); E(max(c, 0))", TRIAL, 1 / 6 - 1 / 16 + 2),
        ("E(median(Y, by=X))", "X ~ normal(0, 1); Y ~ normal(X, 1)", 1 + np.pi / 2),
        # Half of the rows give the median of a normal law.
        ("solve((1 - D)/P(D == 0, by=X)*((Y <= q) - 0.5), q)", TRIAL, np.pi),
        (
            "E(E(Y, given=D == 1, by=X))",
            "X ~ uniform(0, 1); W ~ uniform(0, 1); D ~ bernoulli(0.2 + 0.3*X + 0.3*W); Y ~ normal(X, 1)",
            1 / 12 + np.log(0.65 / 0.35) / 0.3,
        ),
    ],
)
@pytest.mark.slow
def test_other_functionals_of_a_regression(formula, law, variance):
    result = tc.derive(formula, law)
    assert result.verdict == "confirmed"
    assert result.covariance[0, 0] == pytest.approx(variance, rel=1e-5)


def test_a_counterfactual_distribution_function_is_a_curve():
    result = tc.derive("E(P(Y <= t, given=D == 0, by=X))", TRIAL, over="t=0,1")
    below = special.ndtr(result.grid)
    assert result.covariance == pytest.approx(2 * (np.minimum.outer(below, below) - np.outer(below, below)))


def test_a_quantile_of_a_regression_function_is_refused():
    with pytest.raises(tc.InputError, match="no slope"):
        tc.derive("median(E(Y, by=X))", TRIAL)


def test_verify_gives_the_value_under_the_law_that_it_names():
    law, sizes = "X ~ exponential(1); Y ~ normal(X, 1)", {"n": [200], "replicates": 50, "datasets": 4, "resamples": 20}
    found = tc.verify("E(E(Y, by=X)^4)", law, rng=1, **sizes).to_dict()
    assert found["value"] == pytest.approx([24], rel=1e-4)
    assert found["discretised"]["covariance"] != found["covariance"]


@pytest.mark.parametrize(
    ("formula", "law", "value"),
    [
        (
            "E(E(Y, given=Z == 1, by=X) - E(Y, given=Z == 0, by=X))",
            "Z ~ bernoulli(0.5); X ~ normal(Z, 1); Y ~ normal(X + Z, 1)",
            1,
        ),
        ("E(E(U, by=X)^2)", "U ~ normal(0, 1); X ~ normal(U, 0.2)", 1 / 1.04),
    ],
)
def test_a_covariate_may_depend_on_what_is_regressed_on_it(formula, law, value):
    result = tc.derive(formula, law)
    assert result.value == pytest.approx(value, rel=1e-4 if result.verdict == "confirmed" else 0.06)
