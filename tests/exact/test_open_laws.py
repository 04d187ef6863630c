"""Laws that leave parameters or distributions open."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import theorycheck as tc
from theorycheck.exact.problem import pose

mu, p, rho, sigma = sp.symbols("mu p rho sigma")
LINEAR = "X ~ any(); e ~ any(mean=0, sd=sigma); Y = a + b*X + "


@pytest.mark.parametrize(
    ("formula", "law", "expected"),
    [
        ("median(X)", "X ~ normal(0, 1)", sp.pi / 2),
        ("corr(X, Y)", "X ~ normal(0, 1); Y ~ normal(rho*X, sqrt(1 - rho^2))", (1 - rho**2) ** 2),
        ("cv(X)", "X ~ normal(mu, sigma)", sigma**2 / mu**2 * (sp.S.Half + sigma**2 / mu**2)),
        ("gini(X)", "X ~ exponential(2)", sp.Rational(1, 12)),
        ("hodges_lehmann(X)", "X ~ normal(0, 1)", sp.pi / 3),
        ("auc(X, D)", "D ~ bernoulli(p); X ~ any()", 1 / (12 * p * (1 - p))),
        pytest.param(
            "kendall(X, Y)", "X ~ normal(0, 1); Y ~ exponential(1)", sp.Rational(4, 9), marks=pytest.mark.slow
        ),
    ],
)
@pytest.mark.slow
def test_classical_closed_forms(formula, law, expected):
    result = tc.derive(formula, law)
    assert result.verdict == "confirmed" and sp.simplify(result.closed_form[0] - expected) == 0


def test_the_quantile_of_normal_residuals_in_closed_form():
    result = tc.derive("quantile((X - mean(X))/sd(X), p)", "X ~ normal(0, 1)")
    z = stats.norm.ppf(0.9)
    assert float(result.closed_form[0].subs(p, 0.9)) == pytest.approx(0.09 / stats.norm.pdf(z) ** 2 - 1 - z**2 / 2)
    assert "φ(Φ⁻¹(p))²" in repr(result)


def test_free_parameters_give_cases_and_no_numbers():
    document = tc.derive("var(X)", "X ~ exponential(s)").to_dict()
    assert (document["value"], document["covariance"], document["closed_form"]) == (None, None, ["8*s**4"])
    assert len(set(document["cases"])) >= 3


def test_a_closed_form_that_holds_for_one_sign_only_is_not_given():
    (form,) = tc.derive("E(abs(X - c))", "X ~ exponential(1)").closed_form
    assert form is None or float(form.subs("c", -1)) == pytest.approx(1) != float(form.subs("c", 1))


def test_a_law_that_is_never_regular_says_so():
    result = tc.derive("mean(X)", "e ~ student_t(1); X = s*e")
    assert result.verdict == "non-regular" and result.cause


@pytest.mark.parametrize(
    ("formula", "claim", "law", "verdict"),
    [
        ("ols(Y, X)[1]", "sigma^2/var(X)", LINEAR + "e", "confirmed"),
        ("ols(Y, X)[1]", "sigma^2/var(X)", LINEAR + "X*e", "refuted"),
        ("ols(Y, X)[1]", "sigma^2/E(X^2)", LINEAR + "e", "refuted"),
        ("mean(X)", "1", "X ~ any(mean=0)", "refuted"),
        ("mean(X)", "E(X^2)", "X ~ any(sd=1)", "refuted"),
        ("var(X)", "2", "X ~ symmetric(centre=0, sd=1)", "refuted"),
        ("median(X)", "1/(4*density(X, at=mean(X))^2)", "X ~ symmetric()", "confirmed"),
        ("median(X)", "1/(4*density(X, at=mean(X))^2)", "X ~ positive()", "refuted"),
        ("mean(X - Y)", "2*var(X)", "X ~ any(); Y ~ any()", "refuted"),
        ("var(X) - var(Y)", "2*(E(X^4) - 1)", "X ~ any(0, 1); Y ~ any(0, 1)", "refuted"),
    ],
)
@pytest.mark.slow
def test_what_a_law_leaves_out_is_unknown(formula, claim, law, verdict):
    result = tc.check(formula, variance=claim, law=law)
    assert result.verdict == verdict
    if verdict == "refuted":
        example = result.counterexample
        needed = {name: x for name, x in example.parameters.items() if name in claim and name != "a"}
        assert tc.check(formula, variance=claim, law=example.law, parameters=needed).verdict == "refuted"


@pytest.mark.parametrize("turn", range(7))
def test_a_stand_in_has_the_moments_that_were_stated(turn):
    law = pose("mean(X)", "X ~ any(mean=2, sd=3); Y ~ symmetric(centre=-1, sd=0.5)", None).law.concrete(turn)
    drawn = {v.name: x for v, x in law.sample(np.random.default_rng(turn), (400_000,)).items()}
    assert [drawn["X"].mean(), drawn["X"].std(), drawn["Y"].mean(), drawn["Y"].std()] == pytest.approx(
        [2, 3, -1, 0.5], rel=0.02
    )
    assert abs(stats.skew(drawn["X"])) > 0.3 > 0.1 > abs(stats.skew(drawn["Y"]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tc.verify("mean(X)", "X ~ any()"), "Give a concrete one"),
        (lambda: tc.derive("mean(X)", "X ~ any()", at={"X": 1}), "Give a concrete one"),
        (lambda: tc.derive("mean(X)", "X ~ normal(mu, 1)", at={"X": 1}), "mu needs a value"),
        (lambda: tc.derive("mean(X)", "X ~ any(variance=1)"), r"Write any\(mean=…, sd=…\)"),
        (lambda: tc.derive("mean(X)", "X ~ positive(1)"), r"Write positive\(\)"),
        (lambda: tc.derive("mean(X)", "X ~ any(sd=-1)"), "needs sd > 0"),
        (lambda: tc.derive("mean(X)", "W ~ positive(); X ~ any(sd=W)"), "give mean= too"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(tc.InputError, match=message):
        call()


@pytest.mark.slow
def test_the_thresholds_covariance_comes_out_as_the_findings_state_it():
    formula = "U = (X - mean(X, by=Z))/sd(X, by=Z); quantile(U, 0.75*[P(Z == 0), P(Z == 1)]/E(share(Z)))"
    law = "Z ~ categorical(0.4, 0.6); e ~ any(mean=0, sd=1); X = Z + (1 + Z)*e"
    by_hand = """
    p = [0.4, 0.6]; Q = sum(p^2); s = 0.75*p/Q; c = quantile(e, s); f = density(e, at=c); one = [1, 1]
    B = (min(outer(s, one), outer(one, s)) - outer(s, s))/outer(f, f)
    L = outer(s, s)*(diag(1/p) - 1 - 2*(outer(p, one) + outer(one, p))/Q + 4*sum(p^3)/Q^2)/outer(f, f)
    A = 1 + (outer(c, one) + outer(one, c))*E(e^3)/2 + outer(c, c)*(E(e^4) - 1)/4
    M = E(outer((e <= c)/f, e + c*(e^2 - 1)/2)); B + L + A + M + M.T"""
    result = tc.derive(formula, law)
    assert result.verdict == "confirmed" and not result.notes
    assert not any("Var(h" in line["text"] for line in result.to_dict()["formulas"]["variance"])
    assert tc.check(formula, variance=by_hand, law=law).verdict == "confirmed"
