import numpy as np
import pytest
import sympy as sp
from scipy import stats

import theorycheck as tc
from theorycheck.language.graph import Variable
from theorycheck.laws import read_law
from theorycheck.laws.families import FAMILIES

X = Variable("X")
SCIPY = {
    "normal(1, 2)": stats.norm(1, 2),
    "lognormal(0.3, 0.5)": stats.lognorm(0.5, scale=np.exp(0.3)),
    "exponential(2)": stats.expon(scale=2),
    "gamma(2.5, 3)": stats.gamma(2.5, scale=3),
    "weibull(1.5, 2)": stats.weibull_min(1.5, scale=2),
    "pareto(5, 2)": stats.pareto(5, scale=2),
    "uniform(-1, 3)": stats.uniform(-1, 4),
    "beta(2, 0.7)": stats.beta(2, 0.7),
    "logistic(1, 2)": stats.logistic(1, 2),
    "laplace(1, 2)": stats.laplace(1, 2),
    "student_t(5)": stats.t(5),
    "chi2(3)": stats.chi2(3),
    "gumbel(1, 2)": stats.gumbel_r(1, 2),
    "cauchy(1, 2)": stats.cauchy(1, 2),
    "geometric(0.3)": stats.geom(0.3),
    "negative_binomial(2.5, 0.4)": stats.nbinom(2.5, 0.4),
    "bernoulli(0.3)": stats.bernoulli(0.3),
    "binomial(12, 0.3)": stats.binom(12, 0.3),
    "poisson(40)": stats.poisson(40),
    "categorical(0.2, 0.5, 0.3)": stats.rv_discrete(values=([0, 1, 2], [0.2, 0.5, 0.3]))(),
}


def test_every_family_is_tested():
    assert {text.partition("(")[0] for text in SCIPY} == set(FAMILIES) - {"fixed"}  # That is a design.


@pytest.mark.parametrize("text", SCIPY)
def test_moments_quantiles_densities_and_draws_match_scipy(text):
    truth, law = SCIPY[text], f"X ~ {text}"
    result = tc.derive("mean(X)", law)
    if np.isfinite(truth.var()):
        assert result.value[0] == pytest.approx(truth.mean(), abs=1e-10)
        assert result.covariance[0, 0] == pytest.approx(truth.var(), rel=1e-10)
        assert result.closed_form[0] is None or float(result.closed_form[0]) == pytest.approx(truth.var())
    else:
        assert result.verdict == "non-regular"
    draws = read_law(law).sample(np.random.default_rng(0), (20_000,))[X]
    places = truth.ppf([0.1, 0.3, 0.5, 0.7, 0.9])
    # Dvoretzky–Kiefer–Wolfowitz, at the level 1e-6.
    assert abs((draws[:, None] <= places).mean(axis=0) - truth.cdf(places)).max() < np.sqrt(np.log(2e6) / 40_000)
    if hasattr(truth.dist, "pdf"):
        result = tc.derive("quantile(X, 0.3)", law)
        assert result.verdict == "confirmed"
        assert result.value[0] == pytest.approx(truth.ppf(0.3), rel=1e-10)
        assert result.covariance[0, 0] == pytest.approx(0.21 / truth.pdf(truth.ppf(0.3)) ** 2, rel=1e-9)


@pytest.mark.parametrize("text", SCIPY)
def test_the_log_likelihood_matches_scipy(text):
    truth = SCIPY[text]
    x = truth.rvs(size=50, random_state=np.random.default_rng(1))
    expected = (truth.logpdf if hasattr(truth.dist, "pdf") else truth.logpmf)(x).mean()
    assert tc.estimate(f"E(loglik(x, {text}))", {"x": x}, resamples=0).value[0] == pytest.approx(expected, rel=1e-10)


def test_a_normal_vector_has_its_covariance_matrix():
    law = "[X, Y] ~ normal([1, 2], cov=[[1, 0.5], [0.5, 2]])"
    result = tc.derive("[mean(X), mean(Y)]", law)
    assert result.value == pytest.approx([1, 2])
    assert result.covariance == pytest.approx(np.array([[1, 0.5], [0.5, 2]]))
    with pytest.raises(tc.InputError, match="positive definite"):
        tc.derive("mean(X)", law.replace("0.5", "3"))


def test_a_law_is_echoed_with_named_parameters_and_reads_back():
    law = read_law("Z ~ categorical(0.3, 0.7)\ne ~ gamma(scale=1, shape=3); X = 1 - Z + e")
    assert "e ~ gamma(shape=3, scale=1)" in str(law)
    assert read_law(str(law)) == law
    assert read_law("X ~ normal(mu, 1)").parameters == (sp.Symbol("mu"),)


@pytest.mark.parametrize(
    ("law", "says"),
    [
        ("X ~ normal(0, -1)", "sd > 0"),
        ("X ~ categorical(0.5, 0.7)", "add up to 1"),
        ("W ~ normal(0, 1); X ~ normal(0, W)", "for every value"),
        ("W ~ normal(0, 1); X = log(W)", "undefined"),
        ("X ~ nromal(0, 1)", "Did you mean normal"),
        ("X ~ normal(0)", "normal(mean, sd)"),
        ("X = normal(0, 1)", "write ~"),
        ("X ~ normal(W, 1); W ~ normal(0, 1)", "earlier lines"),
        ("X ~ normal(0, 1); X ~ normal(0, 1)", "twice"),
        ("Xs ~ normal(0, 1)", "Did you mean Xs"),
        ("X ~ poisson(1e12)", "joint values"),
        ("W ~ normal(0, 1); X = W - mean(W)", "no vectors, text or functionals"),
    ],
)
def test_bad_laws_name_the_cause(law, says):
    with pytest.raises(tc.InputError) as error:
        tc.derive("mean(X)", law)
    assert says in str(error.value)


def test_a_simulation_needs_every_parameter_of_the_law():
    with pytest.raises(tc.InputError, match="--set mu="):
        tc.verify("mean(X)", "X ~ normal(mu, 1)")
