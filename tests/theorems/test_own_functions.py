"""Functions of one's own, abstract ones, and the notation for classes."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import theorycheck as tc

RNG = np.random.default_rng(5)
DATA = {"x": RNG.gamma(3, size=90), "y": RNG.normal(size=90), "g": RNG.choice(["b", "a", "c"], 90)}
DELTA, SANDWICH = "g = function(); g(mean(X))", "psi = function(); solve(psi(X, t), t)"


@pytest.mark.parametrize(
    ("formula", "lines"),
    [
        (DELTA, ["V = σ² g′(μ)²"]),
        ("psi = function(); solve(psi(X, [a, b]), [a, b])", ["V = A⁻¹ B A⁻ᵀ", "A = −E[∂ψ(X, θ)/∂θᵀ]"]),
    ],
)
def test_a_theorem_is_printed_as_it_is_stated(formula, lines):
    assert [line for line in lines if line not in repr(tc.derive(formula))] == []


@pytest.mark.parametrize(
    ("formula", "claim", "verdict"),
    [
        (DELTA, "g'(mean(X))^2*var(X)", "confirmed"),
        (DELTA, "E(g'(X))^2*var(X)", "refuted"),
        (DELTA, "var(g(X))", "refuted"),
        # Right for every increasing g.
        (DELTA, "g'(mean(X))*abs(g'(mean(X)))*var(X)", "refuted"),
        (SANDWICH, "m = solve(psi(X, t), t); 1/E(psi(X, m)^2)", "refuted"),
    ],
)
def test_a_claim_about_any_function(formula, claim, verdict):
    result = tc.check(formula, variance=claim, law="X ~ gamma(3, 1)", rng=1)
    assert result.verdict == verdict
    if verdict == "refuted":
        assert formula[: formula.index(" ")] + "(u" in repr(result)


def test_a_function_is_its_body():
    own = tc.estimate("rho(u, k) = log(k + u^2); E(rho(x - mean(x), 2))", DATA, resamples=0)
    assert own.value[0] == pytest.approx(np.log(2 + (DATA["x"] - DATA["x"].mean()) ** 2).mean())


@pytest.mark.parametrize(
    ("formula", "says"),
    [
        ("f(u) = f(u) + 1; E(f(x))", "in terms of itself"),
        ("f(u) = u; E(f(x, y))", r"takes 1 argument. Write f\(u\)"),
        ("f = function(); f(mean(x))", "put a concrete one"),
        ("E(rho(x))", r"rho\(u\) = "),
        ("E(E(x, given=y > 0, by=y))", "aipw_ate"),
    ],
)
def test_a_mistake_gets_its_cause_and_a_remedy(formula, says):
    with pytest.raises(tc.InputError, match=says):
        tc.estimate(formula, DATA, resamples=0)


def test_verify_asks_for_a_concrete_function():
    with pytest.raises(tc.InputError, match="concrete"):
        tc.verify(DELTA, "X ~ normal(0, 1)")


def test_a_factor_gives_labelled_indicators():
    found = tc.estimate("ols(y, [x, factor(g)])", DATA, resamples=0)
    design = np.column_stack([np.ones(90), DATA["x"], DATA["g"] == "b", DATA["g"] == "c"])
    expected = sm.OLS(DATA["y"], design).fit(cov_type="HC0")
    assert found.labels == ("intercept", "x", "g[b]", "g[c]")
    assert_allclose([found.value, found.se.delta], [expected.params, expected.bse])


def test_a_mean_over_classes_weighs_them_equally():
    groups = [DATA["x"][DATA["g"] == label] for label in "abc"]
    found = tc.estimate("mean(mean(x, by=g), over=g)", DATA, resamples=0)
    assert found.value[0] == pytest.approx(np.mean([group.mean() for group in groups]))
    assert found.se.delta[0] == pytest.approx(np.sqrt(sum(group.var() / len(group) for group in groups)) / 3)


def test_two_abstract_functions_need_not_rise_together():
    formula = "g = function(); h = function(); g(mean(X)) + h(mean(X))"
    assert tc.check(formula, variance="(abs(g'(mean(X))) + abs(h'(mean(X))))^2*var(X)", rng=1).verdict == "refuted"


def test_the_sign_of_an_abstract_function_need_not_follow_its_direction():
    formula = "g = function(); h = function(); m = mean(X); g(m)*h(m)"
    assert tc.check(formula, variance="(abs(g'(m)*h(m)) + abs(h'(m)*g(m)))^2*var(X)", rng=1).verdict == "refuted"
