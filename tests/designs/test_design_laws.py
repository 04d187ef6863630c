"""Variances under fixed sizes, clusters, weights and series, against formulas from the literature."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import theorycheck as tc
from theorycheck.language.catalogue import CATALOGUE
from theorycheck.laws import read_law
from theorycheck.laws.recursion import Recursion
from theorycheck.quadrature import dependence

AR = "e ~ normal(0, 1); X = 0.5*lag(X) + e"
ARCH = "e ~ normal(0, 1); X = sqrt(1 + 0.2*lag(X)^2)*e"
CLUSTERS = "G ~ clusters(5); u ~ normal(0, 1, by=G); X ~ normal(u, 2)"
FIXED = "Z ~ fixed(0.4, 0.6); X ~ normal(Z, 1 + Z)"
BIASED = "X ~ gamma(4, 1); W = 1/X"
LAGS = np.arange(1, 400)


def median_of_gaussian(variance, correlations):
    """Two normal variables lie on the same side of their medians with probability ½ + arcsin(ρ)/π."""
    return variance * (np.pi / 2 + np.sum(np.arcsin(correlations)))


M = np.arange(60) + 1
SIZES = stats.poisson.pmf(M - 1, 3)
EXACT = {
    "stratified mean": ("mean(X)", FIXED, 0.4 * 1 + 0.6 * 4),
    "two samples": ("mean(X, given=Z == 1) - mean(X, given=Z == 0)", FIXED, 1 / 0.4 + 4 / 0.6),
    "Wilcoxon": (
        "P(X <= copy(X), given=(Z == 0) & (copy(Z) == 1))",
        "Z ~ fixed(0.4, 0.6); X ~ gamma(3, 1)",
        1 / (12 * 0.24),
    ),
    "clustered mean": ("mean(X)", CLUSTERS, 4 + 5),
    "clustered median": ("median(X)", CLUSTERS, median_of_gaussian(5, [0.2] * 4)),
    "Moulton": (
        "ols(Y, X)[1]",
        "G ~ clusters(4); X ~ normal(0, 1, by=G); u ~ normal(0, 1, by=G); Y ~ normal(X + u, 1)",
        2 * 2.5,
    ),
    "sizes that go with the outcome": (
        "mean(X)",
        "M ~ poisson(3); G ~ clusters(M + 1); X ~ normal(M, 1)",
        1 + SIZES @ (M * (M - SIZES @ M**2 / 4)) ** 2 / 4,
    ),
    "AR(1) mean": ("mean(X)", AR, 4),
    "AR(1) as a draw": ("mean(X)", "X ~ normal(3 - 0.5*lag(X), 2)", 4 / 1.5**2),
    "AR(1) median": ("median(X)", "X ~ normal(0.8*lag(X), 0.6)", median_of_gaussian(1, [0.8**LAGS] * 2)),
    "Bartlett at lag 1": ("corr(X, lag(X))", AR, 0.75),
    "Bartlett at lag 2, skewed": (
        "corr(X, lag(X, 2))",
        "e ~ gamma(2, 1); X = 0.5*lag(X) + e",
        1.25 * 0.9375 / 0.75 - 4 / 16,
    ),
    "white noise": ("corr(X, lag(X))", "X ~ gamma(3, 1)", 1),
    "MA(1)": ("mean(X)", "e ~ exponential(1); X = e + 0.5*lag(e)", 1.5**2),
    "the variance, with a fourth cumulant": (
        "var(X)",
        "e ~ exponential(1); X = 0.5*lag(X) + e",
        (16 / 9) * (6 + 2 * 1.25 / 0.75),
    ),
    "AR(2) by least squares": (
        "ols(X, [lag(X), lag(X, 2)])[2]",
        "e ~ uniform(0, 1); X = lag(X)/2 - 0.3*lag(X, 2) + e",
        0.91,
    ),
    "a function of a Gaussian series": (
        "mean(Y)",
        f"{AR}; Y = exp(X/2)",
        np.exp(1 / 3) * (np.expm1(1 / 3) + 2 * np.expm1(0.5**LAGS / 3).sum()),
    ),
    "a product of neighbours": ("P(e*lag(e) > 0)", "e ~ normal(0, 1)", 0.25),
}


@pytest.mark.parametrize("case", EXACT)
def test_exact_variances_and_their_printed_claims(case):
    formula, law, expected = EXACT[case]
    result = tc.derive(formula, law)
    assert result.verdict == "confirmed" and result.covariance[0, 0] == pytest.approx(expected, rel=2e-4)
    assert not any("not simplified" in note for note in result.notes)
    claim = result.claims["variance"]
    assert tc.check(formula, variance=claim, law=law).verdict == "confirmed"
    assert tc.check(formula, variance=1.02 * expected, law=law).verdict == "refuted"


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(-9, 9), st.integers(-9, 9))
def test_the_mean_of_an_arma_series_has_the_spectral_density_at_zero(a, b):
    result = tc.derive("mean(X)", f"e ~ normal(1, 2); X = {a / 10}*lag(X) + e + {b / 10}*lag(e)")
    gain = (1 + b / 10) / (1 - a / 10)
    assert result.value[0] == pytest.approx(gain) and result.covariance[0, 0] == pytest.approx(4 * gain**2)


@pytest.mark.parametrize(
    ("formula", "law", "line"),
    [
        ("mean(X)", FIXED, "V = σ₀² P(Z = 0) + σ₁² P(Z = 1)"),
        ("mean(X)", CLUSTERS, "V = E[Var(X | G)] + 5 Var(E[X | G])"),
        ("median(X)", AR, "V = Σₖ Cov(hₜ, hₜ₊ₖ)/f(m)²"),
        ("ols(X, lag(X))", AR, "V = A⁻¹ B A⁻ᵀ"),
        ("mean(X)", "e ~ any(); X = a*lag(X) + e", "V = Σₖ Cov(Xₜ, Xₜ₊ₖ)"),
    ],
)
def test_the_variance_is_printed_for_the_design(formula, law, line):
    result = tc.derive(formula, law)
    assert result.verdict == "confirmed" and line in repr(result)
    assert "observations are independent and identically" not in result.assumptions[0]


@pytest.mark.parametrize(
    "formula", ["mean(X)", "median(X)", "gini(X)", "E(X*cdf(X))", "ols(X^2, X)", "E(var(X, by=X > 3))"]
)
@pytest.mark.slow
def test_weights_undo_a_length_bias(formula):
    weighted = tc.derive(formula, BIASED.replace("4", "6"), weights="W")
    assert weighted.verdict == "confirmed" and not weighted.notes and "--weights W" in weighted.command
    assert weighted.value == pytest.approx(tc.derive(formula, "X ~ gamma(5, 1)").value, rel=1e-6)


def test_claims_under_weights():
    def checked(claim):
        return tc.check("m = mean(X); m", variance=claim, law=BIASED, weights="W")

    assert checked("E(W^2*(X - m)^2)/E(W)^2").verdict == checked("9/2").verdict == "confirmed"
    wrong = checked("var(X, weights=W)")
    assert wrong.verdict == "refuted" and "ignores the weights" in wrong.diagnosis
    assert checked(wrong.correct).verdict == "confirmed"


@pytest.mark.parametrize("law", [FIXED, CLUSTERS, AR, "Z ~ bernoulli(0.2 + 0.6*lag(Z)); X = Z"])
def test_the_variance_for_independent_rows_is_named(law):
    result = tc.check("mean(X)", variance="var(X)", law=law)
    assert result.verdict == "refuted" and "i.i.d. variance" in result.diagnosis
    assert tc.check("mean(X)", variance="long_run_var(X)", law=law).verdict == "confirmed"


@pytest.mark.parametrize(
    ("formula", "law", "value", "variance"),
    [
        ("mean(X)", ARCH, 0, 1.25),
        # X² is an AR(1) series with coefficient 0.2, and E X⁴ = 3·1.2/(0.8·0.88).
        ("E(X^2)", ARCH, 1.25, (3.6 / 0.704 - 1.25**2) * 1.5),
        ("mean(Z)", "Z ~ bernoulli(0.2 + 0.6*lag(Z))", 0.5, 0.25 * 1.6 / 0.4),
        ("mean(X)", "S ~ binomial(lag(X), 0.5); e ~ poisson(1); X = S + e", 2, 2 * 3),
    ],
)
def test_long_paths_are_right_within_their_stated_error(formula, law, value, variance):
    result = tc.derive(formula, law)
    assert result.verdict == "confirmed" and 1e-3 < result.error < 0.03 and "standard error" in result.notes[0]
    assert abs(result.covariance[0, 0] / variance - 1) < 4 * result.error
    assert abs(result.value[0] - value) < 4 * np.sqrt(variance / 2**21)


def test_a_verdict_respects_the_error_of_long_paths():
    verdicts = [tc.check("mean(X)", variance=claim, law=ARCH).verdict for claim in ("1.25", "1.26", "1.5")]
    assert verdicts == ["inconclusive", "inconclusive", "refuted"]
    assert tc.check("mean(X)", influence="X - mean(X)", law=ARCH).verdict == "confirmed"
    assert tc.check("mean(X)", influence="X", law=ARCH).verdict == "inconclusive"
    assert tc.check("mean(X)", influence="2*X", law=ARCH).verdict == "refuted"


@pytest.mark.parametrize(
    ("formula", "law"),
    [
        ("mean(X)^2", ARCH),
        ("abs(mean(X))", ARCH),
        ("E(Y^2)", "e ~ student_t(3); X = lag(X)/2 + e; Y = lag(X)"),
        ("var(X)", ARCH.replace("0.2", "0.9")),
        ("mean(X)^2", "e ~ uniform(-1, 1); X = lag(X)/2 + e"),
    ],
)
def test_what_only_the_stationary_law_breaks_is_not_confirmed(formula, law):
    assert tc.derive(formula, law).verdict == "inconclusive"


@pytest.mark.parametrize(
    "step",
    ["lag(X) + e", "e - lag(X)", "1.1*lag(X) + e", "lag(X)/2 + lag(X, 2)/2 + e", "max(lag(X) + e, 0)", "lag(X)^2 + e"],
)
def test_a_law_with_no_stationary_solution(step):
    law = f"e ~ normal(0, 1); X = {step}"
    results = tc.derive("mean(X)", law), tc.verify("mean(X)", law), tc.check("mean(X)", variance=1, law=law)
    assert {(result.verdict, result.cause) for result in results} == {("non-regular", "non-stationary")}


@pytest.mark.parametrize(("formula", "law"), [("P(Z == 1)", FIXED), ("mean(X)", "e ~ normal(0, 1); X = e - lag(e)")])
def test_a_design_may_remove_all_the_variance(formula, law):
    assert tc.derive(formula, law).cause == "zero-derivative"


def test_the_stretches_of_a_path_join():
    law = read_law("e ~ normal(0, 1); X = 2*tanh(lag(X)/3) + e")
    e, x = Recursion(law).paths(np.random.default_rng(0), 3, 5000).values()
    assert abs(x[:, 1:] - 2 * np.tanh(x[:, :-1] / 3) - e[:, 1:]).max() < 1e-6


@pytest.mark.parametrize(
    ("formula", "law", "says"),
    [
        ("mean(X)", f"Z ~ fixed(0.5, 0.5); {CLUSTERS}", "cannot be combined"),
        ("corr(X, lag(X))", CLUSTERS, "cannot be combined"),
        ("E(mean(X, by=G)^2)", CLUSTERS, "only labels the clusters"),
        ("mean(X)", "G ~ clusters(2.5); X ~ normal(0, 1)", "whole numbers"),
        ("mean(X)", "G ~ clusters(5); v ~ normal(0, 1); X ~ normal(v, 1, by=G)", "varies within one"),
        ("mean(X)", "Z ~ bernoulli(0.5); X ~ normal(0, 1, by=Z)", "names the clusters"),
        ("mean(X)", "Z ~ fixed(0.5, 0.6); X ~ normal(Z, 1)", "add up to 1"),
        ("mean(lag(X, -1))", AR, "whole number"),
        ("long_run_var(X)", AR, "belongs in claims"),
        ("mean(X, weights=W)", BIASED, "belongs in claims"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(formula, law, says):
    with pytest.raises(tc.InputError, match=says):
        tc.derive(formula, law)


def test_options_that_a_design_rules_out():
    for call, says in {
        lambda: tc.derive("mean(X)", "X ~ normal(0, 1); W = X", weights="W"): "negative",
        lambda: tc.verify("mean(X)", AR, scheme="bayesian"): "bayesian scheme cannot",
        lambda: tc.verify("mean(X)", AR, coverage="bca"): "bca interval",
        lambda: tc.verify(np.mean, AR, variance=4): "needs a formula",
        lambda: tc.check("corr(X, lag(X))", variance=1): "give a law",
    }.items():
        with pytest.raises(tc.InputError, match=says):
            call()


@pytest.mark.parametrize(("law", "independent"), [(CLUSTERS, 5), (AR, 4 / 3), (FIXED.replace("(Z,", "(4*Z,"), 6.64)])
def test_verify_follows_the_design_and_shows_what_ignoring_it_gives(law, independent):
    result = tc.verify("mean(X)", law, rng=1)
    assert result.verdict == "confirmed" and "ordinary bootstrap" in repr(result)
    assert result.derivation.independent_covariance[0, 0] == pytest.approx(independent)
    assert result.ordinary_bootstrap.variance[0] == pytest.approx(independent, rel=0.1)


def test_the_simulation_catches_a_wrong_design_variance(monkeypatch):
    right = dependence.long_run
    monkeypatch.setattr(dependence, "long_run", lambda *arguments: 1.5 * right(*arguments))
    assert tc.verify("mean(X)", "X ~ normal(0.31*lag(X), 1)", rng=1).verdict == "refuted"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "law", "weights"),
    [
        ("median(X)", ARCH, None),
        ("E(X*cdf(X))", "e ~ gamma(3, 1); X = 0.4*lag(X) + e", None),
        ("gini(X)", "M ~ binomial(6, 0.5); G ~ clusters(M); X ~ gamma(2 + M, 1)", None),
        ("mean(X)", f"{FIXED}; W = 1 + 3*Z", "W"),
        ("median(X)", f"{CLUSTERS}; W = expit(u)", "W"),
        ("mean(X)", f"{AR}; W = expit(X)", "W"),
    ],
)
def test_where_features_meet_monte_carlo_agrees(formula, law, weights):
    result = tc.verify(formula, law, weights=weights, n=[500, 2000], replicates=4000, datasets=10, rng=1)
    last, variance = result.sizes[-1], result.covariance[0, 0]
    assert result.derivation.verdict == "confirmed" and result.verdict != "refuted"
    assert last.monte_carlo.variance[0] == pytest.approx(variance, rel=0.1) and last.remainder.value[0] < 0.1
    assert last.bootstrap.variance[0] == pytest.approx(variance, rel=0.3)


def test_a_users_statistic_may_have_the_name_of_a_designs_function(monkeypatch):
    monkeypatch.setitem(CATALOGUE, "between_var", replace(CATALOGUE["iqr"], topic="user", is_reserved=False))
    tc.define("between_var(x, weights)", "mean(x*weights)")
    assert tc.estimate("between_var(x, weights=w)", {"x": [1, 2, 6], "w": [3, 3, 1]}, resamples=0).value[0] == 5
