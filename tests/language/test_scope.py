"""A name means one thing, and a keyword or a condition has its effect or is refused."""

import numpy as np
import pytest
from scipy import special, stats

import theorycheck as tc
from theorycheck.language.catalogue import CATALOGUE

RNG = np.random.default_rng(0)
DATA = {"X": RNG.gamma(3, size=60), "Y": RNG.normal(size=60), "Z": RNG.integers(2, size=60)}


def value(formula, **options):
    return tc.estimate(formula, DATA, resamples=0, **options).value


@pytest.fixture
def own_statistics():
    before = dict(CATALOGUE)
    yield
    CATALOGUE.clear()
    CATALOGUE.update(before)


@pytest.mark.parametrize("name", ["u", "v", "p"])
def test_the_index_of_a_curve_is_not_taken_for_one_inside_an_entry(name):
    each = [value(f"durrmeyer_quantile(X, {level}, 10)")[0] for level in (0.2, 0.7)]
    assert value(f"durrmeyer_quantile(X, {name}, 10)", over=f"{name}=0.2,0.7") == pytest.approx(each)


def test_an_index_inside_a_function_is_its_own():
    # ∫ F(a·t) dt over (0, 1) is the mean of (1 − X/a)⁺.
    inner = "f(a) = integral(cdf(X, at=a*t), t, 0, 1); "
    by_hand = [np.maximum(1 - DATA["X"] / a, 0).mean() for a in (2, 5)]
    assert value(inner + "f(s)", over="s=2,5") == pytest.approx(by_hand)
    with pytest.raises(tc.InputError, match="uses t inside itself"):
        value(inner + "f(t) + P(X <= t)", over="t=2,5")
    beside = value("integral(cdf(X, at=2*t), t, 0, 1) + P(X <= t)", over="t=2,5")
    assert beside == pytest.approx([by_hand[0] + np.mean(DATA["X"] <= t) for t in (2, 5)])


def test_a_statistic_of_the_user_hides_nothing_inside_a_shipped_entry(own_statistics):
    before = value("zenga(X)")
    tc.define("integral(a, b, c, d)", "a")
    assert value("zenga(X) + 0") == pytest.approx(before)


def test_a_signature_with_its_defaults_first_is_refused(own_statistics):
    with pytest.raises(tc.InputError, match="defaults last"):
        tc.define("f(p=0.1, x)", "quantile(x, p)")
    assert "f" not in CATALOGUE


@pytest.mark.parametrize("shares", ["0.3, 0.7", "p0=0.3, p1=0.7", "p1=0.7, p0=0.3", "0.3, p1=0.7"])
def test_the_shares_of_a_categorical_likelihood_may_have_names(shares):
    assert value(f"E(loglik(Z, categorical({shares})))") == pytest.approx(stats.bernoulli(0.7).logpmf(DATA["Z"]).mean())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("sum([E(X), E(Y)], given=Z == 1)", {}, "on the entries themselves"),
        ("g(u) = u^2; E(g(X, given=Z == 1))", {}, "no expectation for given="),
        ("E(loglik(Z, categorical(a=0.3, b=0.7)))", {}, "Write categorical"),
        ("diff(cdf(X, at=t), t) + mean(X)", {"parameters": {"t": 1}}, "holds a density"),
        ("F(t) = E(sign(X - t)); F'(1) + mean(X)", {}, "holds a density"),
        ("trimmed_mean(X, sqrt(0.5))", {}, "It needs"),
        ("trimmed_mean(X, p)", {"over": "p=0.2,0.7"}, "fails at p = 0.7"),
        ("quantile(X, 2*normal_cdf(1))", {}, "strictly between 0 and 1"),
        ("mean(X^a)", {"parameters": "a=2"}, "takes a mapping"),
    ],
)
def test_what_could_have_no_effect_or_no_meaning_is_refused(formula, options, message):
    with pytest.raises(tc.InputError, match=message):
        value(formula, **options)


def test_what_is_next_to_those_refusals_still_works():
    x, z = DATA["X"], DATA["Z"] == 1
    assert value("g(u) = mean(u)^2; g(X, given=Z == 1)") == pytest.approx(x[z].mean() ** 2)
    assert value("L(t) = E((X - t)*(X > t)); L'(2)") == pytest.approx(-np.mean(x > 2))
    assert value("trimmed_mean(X, p)", over="p=0.1:0.4:5")[0] == pytest.approx(stats.trim_mean(x, 0.1))


def test_any_constant_may_be_a_level_or_an_end():
    x, end = DATA["X"], stats.norm.ppf(0.99)
    assert value("quantile(X, normal_cdf(1))") == np.quantile(x, stats.norm.cdf(1), method="inverted_cdf")
    assert value("integral(cdf(X, at=t), t, 0, normal_quantile(0.99))") == pytest.approx(np.maximum(end - x, 0).mean())
    assert value("P(X <= t)", over="t=1:normal_quantile(0.99):5")[-1] == pytest.approx(np.mean(x <= end))
    assert "IF" in str(tc.derive("quantile(X, normal_cdf(1)) - median(X)"))


def test_an_objective_need_not_hold_an_expectation():
    assert value("mean(X) + argmin((t - 1)^2, t)") == pytest.approx(DATA["X"].mean() + 1)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ("[X, Y] ~ normal([0, Z], cov=[[1, 0], [0, 1]]); Z ~ normal(0, 1)", "before its own line"),
        ("X ~ normal(0.5*lag(X), -1)", "not a distribution"),
    ],
)
def test_a_law_that_is_none_is_refused(law, message):
    with pytest.raises(tc.InputError, match=message):
        tc.derive("mean(X)", law)


def test_a_derivative_in_a_variable_follows_names_and_holds_parts_fixed():
    x, y = DATA["X"], DATA["Y"]
    p = special.expit(y.mean() * x)
    assert value("p = expit(mean(Y)*X); E(diff(p, X))") == pytest.approx(np.mean(y.mean() * p * (1 - p)))
    assert value("U = X^2; E(diff(U + X^3, X))") == pytest.approx(np.mean(2 * x + 3 * x**2))
    assert value("E(diff(X*mean(X), X))") == pytest.approx(x.mean())
    assert value("g(t) = E(X^t); diff(g(t), t)", parameters={"t": 2}) == pytest.approx(np.mean(x**2 * np.log(x)))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("g = E(X^t); diff(g, t) + mean(X)", "g was defined with t at its value"),
        ("f(u) = u^t; diff(E(f(X)), t) + mean(X)", "f was defined with t at its value"),
        ("h = cdf(X, at=t); integral(h*t, t, 0, 3)", "h was defined with t at its value"),
        ("U = X^t; V = U + 1; E(diff(V, U)*X)", "V was defined with U at its value"),
        ("E(diff(cdf(X), X)*X^t)", "through a rank"),
        ("g(u) = u - mean(u); E(g'(X)*X^t)", "also stands inside an expectation"),
        ("g(u) = u + t; h(u) = 2*g(u); g(u) = u; E(h(X))", "h already uses g"),
        ("diff(P(X <= t, given=Z == 1), t) + mean(X)", "holds a density"),
        ("F(s) = P(X <= 100 + s); F'(t) + mean(X)", "holds a density"),
        ("argmin(E((Y - m)^2 + t*(X > m), given=Z == 1), m)", "jumps where"),
        ("loc(u) = solve(u - s, s); solve(loc(X - s) - t, s)", "uses s inside itself"),
    ],
)
def test_a_derivative_or_an_index_that_would_miss_something_is_refused(formula, message):
    with pytest.raises(tc.InputError, match=message):
        value(formula, parameters={"t": 2})
