"""Algebra proves no formula that is wrong: not for one sign, one tie or one branch."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from theorycheck.claims.algebra import proof_of
from theorycheck.claims.question import Question


def proof(formula, kind, claim, law=None, assume=None):
    return proof_of(Question(formula, kind, claim, {}, assume=assume), law)


# Each is wrong as it stands, and right under the assumption beside it.
ONE_SIDED = [
    ("abs(mean(X))", "influence", "X - mean(X)", "mean(X) > 0"),
    ("sqrt(mean(X)^2)", "influence", "X - mean(X)", "mean(X) > 0"),
    ("(mean(X)^2)^1.5", "influence", "3*mean(X)^2*(X - mean(X))", "mean(X) > 0"),
    ("sd(a*X)", "influence", "a*((X - mean(X))^2 - var(X))/(2*sd(X))", "a > 0"),
    ("mean(X)/mean(Y)", "influence", "(X - mean(X)/mean(Y)*Y)/abs(mean(Y))", "mean(Y) > 0"),
    (
        "sqrt(mean(X)*mean(Y))",
        "influence",
        "sqrt(mean(X))*sqrt(mean(Y))*(X/mean(X) + Y/mean(Y) - 2)/2",
        "mean(X) > 0; mean(Y) > 0",
    ),
    ("E(log(X^2))", "influence", "2*log(X) - 2*E(log(X))", "X > 0"),
    ("E(X^k)", "variance", "var(abs(X)^k)", "X > 0"),
    ("E(sqrt(X^(2*k)))", "influence", "X^k - E(X^k)", "X > 0"),
    ("quantile(a*X, 0.9)", "variance", "0.09*a^2/density(X, at=quantile(X, 0.9))^2", "a > 0"),
    ("E(min(X, 100))", "variance", "var(X)", "X <= 100"),
    ("P(a*X <= 1)", "influence", "(X <= 1/a) - P(X <= 1/a)", "a > 0"),
    ("P((X <= s) & (X <= t))", "variance", "var(X <= s)", "s < t"),
    ("quantile(X, p)", "variance", "min(p, 0.9)*(1 - p)/density(X, at=quantile(X, p))^2", "p < 0.8"),
    ("max(mean(X), mean(Y))", "variance", "var(X)", "mean(X) > mean(Y)"),
    ("E((X > 0)*log(X)) + E(abs(X))", "variance", "var((X > 0)*log(X) + X)", "X > 0"),
    ("var(X)", "variance", "var(X^2)", "mean(X) == 0"),
    ("E(a*X + b*Y)", "variance", "a^2*var(X + Y)", "a == b"),
    ("P(Z == j)*P(Z == k)", "influence", "P(Z == j)*(Z == k) + P(Z == k)*(Z == j) - 2*P(Z == j)^2", "j == k"),
]


@pytest.mark.parametrize(("formula", "kind", "claim", "assume"), ONE_SIDED)
def test_a_claim_that_needs_an_assumption_is_proved_with_it_and_not_without(formula, kind, claim, assume):
    assert proof(formula, kind, claim) is None
    assert proof(formula, kind, claim, assume=assume) is not None


@pytest.mark.parametrize(
    ("formula", "kind", "claim", "right_under", "wrong_under"),
    [
        ("var(X)", "variance", "2*var(X)^2", "X ~ normal(m, s)", "X ~ symmetric()"),
        ("E((X - mean(X))^2) + mean(X)", "variance", "var((X - mean(X))^2) + var(X)", "X ~ symmetric()", "X ~ any()"),
        ("mean(X) + mean(Y)", "variance", "var(X) + var(Y)", "X ~ any(); Y ~ any()", "X ~ positive(); Y ~ gamma(X, 1)"),
        ("E(X*Y)", "variance", "E(X^2)*E(Y^2)", "X ~ any(); Y ~ any(mean=0)", "X ~ positive(); Y ~ any(mean=0, sd=X)"),
        ("P(X < c)", "influence", "(X <= c) - P(X <= c)", "X ~ any()", "X ~ bernoulli(p)"),
        ("P(X < c)", "influence", "(X <= c) - P(X <= c)", "X ~ gamma(k, 1)", "e ~ any(); X = max(e, 0)"),
        (
            "E(X*cdf(X)) + E(cdf(X)^2)",
            "variance",
            "var(X*cdf(X) + project(copy(X)*(X <= copy(X))))",
            "X ~ any()",
            "X ~ poisson(l)",
        ),
        ("E(abs(X))", "variance", "var(X)", "X ~ uniform(0, b)", "X ~ uniform(a, b)"),
        ("mean(X)", "variance", "var(X)", "Z ~ bernoulli(p); X ~ any(mean=Z)", "Z ~ fixed(p, 1 - p); X ~ any(mean=Z)"),
        ("mean(X)", "variance", "var(X)", "G ~ clusters(4); X ~ any()", "G ~ clusters(4); X ~ any(by=G)"),
        ("mean(X)", "variance", "var(X)", "X ~ any()", "e ~ any(); X = a*lag(X) + e"),
    ],
)
def test_a_proof_uses_only_what_the_law_states(formula, kind, claim, right_under, wrong_under):
    assert proof(formula, kind, claim, right_under) is not None
    assert proof(formula, kind, claim, wrong_under) is None


@pytest.mark.parametrize(
    ("formula", "kind", "claim", "law", "assume"),
    [
        # m is a stationary point, but not always the least.
        ("argmin(E(t^4/4 - t^3*(X + 3)/3 + 3*X*t^2/2), t)", "variance", "1", "X ~ normal(m, 1)", None),
        # The root is |m|, since the equation is undefined below 0.
        ("solve((t^2 - X)/sqrt(t), t)", "influence", "(X - m^2)/(2*m)", "X ~ normal(m^2, 1)", None),
        ("solve(t*log(t) - t*X, t)", "variance", "0", "X ~ normal(0, 1)", None),
        # k cannot be negative, but it can be 0.
        ("sqrt(k)*E(max(X, k)) + mean(X)", "variance", "var(sqrt(k)*max(X, k) + sign(k)*X)", None, None),
        # Its tail probability has an exponent of many digits, which must not become the degree of a polynomial.
        (
            "mean(abs(X - mean(X)))",
            "influence",
            "X - mean(X) + (X > 5.379668) - P(X > 5.379668)",
            "X ~ weibull(3.8, 3)",
            None,
        ),
        # Either factor may be the one that is 0.
        ("mean(X) + mean(Y)", "influence", "X - mean(X) + Y", None, "mean(X)*mean(Y) == 0"),
        ("mean(X) + mean(Y)", "influence", "X + Y - mean(Y)", None, "mean(X)*mean(Y) == 0"),
        # In class 7 the key does not tell W.
        ("E(var(Y, by=[Z, (Z - 7)*W]))", "influence", "(Y - E(Y, by=[Z, W]))^2 - E(var(Y, by=[Z, W]))", None, None),
        # What is at least 0 need not be above it.
        ("mean(X)", "variance", "var(X)*(median(max(X, 0)) > 0)", None, None),
        ("mean(X)", "variance", "var(X)*(P(X < 100) > 0)", None, None),
        ("mean(X)", "variance", "var(X)*(E(max(X, 0)) > 0)", "X ~ uniform(a, a + 10)", None),
        ("mean(X)", "variance", "var(X)*(mean(X) > 0)", None, "mean(X) >= 0"),
        ("E(Y*(a*X <= 0))", "variance", "var(Y*(a*X < 0))", "X ~ any(); Y ~ any()", "a >= 0"),
        ("E(sqrt(X*D^2) + X)", "variance", "var(sqrt(X*D^2) + abs(X))", None, None),
        ("fgt(X, z, alpha)", "variance", "var(max(1 - X/z, 0)^alpha)", None, "alpha >= 0; z > 0"),
        # Two continuous variables can be tied, and a quantile of the claim's own can lie at an atom.
        ("P(X <= Y)", "variance", "var(X < Y)", "X ~ any(); D ~ poisson(1); e ~ any(); Y = X + D*e", None),
        ("E(X*(X < Y))", "variance", "var(X*(X <= Y))", "X ~ any(); Y = max(X, 100)", None),
        ("mean(X)", "variance", "var(X)*2*P(X <= median(X))", "X ~ poisson(l)", None),
    ],
)
def test_what_holds_only_as_a_rule_is_not_proved(formula, kind, claim, law, assume):
    assert proof(formula, kind, claim, law, assume) is None


def test_a_proof_says_whether_it_needs_continuity():
    assert not proof("P(X <= 2)", "influence", "1 - (X > 2) - P(X <= 2)").needs_continuity
    assert proof("mean(X)", "variance", "var(X)*2*P(X <= median(X))").needs_continuity
    assert proof("P(X <= 2)", "influence", "(X < 2) - P(X <= 2)").needs_continuity


# Pairs of ways to write one function, and a function that differs from them somewhere.
SPELLINGS = [
    ("abs({0})", "max({0}, -({0}))", "({0})"),
    ("min({0}, 2)", "({0}) - max({0} - 2, 0)", "({0})*({0} <= 2)"),
    ("({0})*sign({0})", "sqrt(({0})^2)", "({0})*({0} > 0)"),
    ("expit({0})", "1 - expit(-({0}))", "expit(2*({0}))"),
    ("({0} - 1)^2", "({0})^2 - 2*({0}) + 1", "({0})^2 + 1"),
    ("({0} > 0)*({0} > 1)", "1 - ({0} <= 1)", "({0} > 0)"),
]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.sampled_from(SPELLINGS), st.sampled_from(["X", "3 - 2*X", "X*Y", "X - Y/2", "abs(X) - 1", "X^3 - Y"]))
def test_equal_functions_are_proved_equal_and_others_are_not(spellings, argument):
    first, same, other = (text.format(argument) for text in spellings)
    assert proof(f"E({first})", "variance", f"var({same})") is not None
    assert proof(f"E({first})", "variance", f"var({other})") is None
