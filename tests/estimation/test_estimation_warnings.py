"""Data on which an estimate exists but misleads, and healthy data that look like them."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import theorycheck as tc

pytestmark = pytest.mark.filterwarnings("ignore::theorycheck.DegenerateDataWarning")

_rng = np.random.default_rng(0)
N = 200
ROW = np.arange(N)
X, NOISE = _rng.normal(size=(2, N))
EVENT = 1 * (_rng.random(N) < special.expit(X))
DATA = {
    "x": X,
    "y": X + NOISE,
    "event": EVENT,
    "status": EVENT + 1,
    "arm": ROW % 2,
    "lone": 1 * (ROW == 7),
    "site": np.where(ROW == 7, 0, 1 + ROW % 2),
    "town": np.where(ROW == 7, "Ayr", "Oban"),
    "spend": np.where(ROW % 5 < 3, 0, np.exp(NOISE)),
    "income": np.exp(X),
    "wealth": np.exp(X) - 0.6,
    "one_zero": np.exp(X) * (ROW != 7),
    "debt": -np.exp(X),
    "rounded": np.round(X, 2),
    "visits": (ROW % 10 > 0) * _rng.poisson(3, N),
}


def said(formula, data=DATA):
    return " ".join(tc.estimate(formula, data, resamples=0).warnings)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("quantile(spend, 0.25)", "mass of ties: 60%"),
        ("E(median(spend, by=arm))", "mass of ties"),
        ("hodges_lehmann_shift(spend, arm)", "mass of ties"),
        ("solve(0.3 - (spend <= t), t)", "mass of ties"),
        ("quantile_regression(spend, x, 0.3)", "through 120 of 200"),
        ("mean(y, given=lone == 1) - mean(y)", "lone == 1 holds in only one row"),
        ('median(y, given=town == "Ayr")', '"Ayr" holds in only one row'),
        ("auc(y, lone)", "one row"),
        ("auc(y, 1 - lone)", "one row"),
        ("var(mean(y, by=site))", "1 of the 3 classes of site holds only one row"),
        ("var(mean(y, by=x))", "continuous column"),
        ("entropy(x)", "one row"),
        ("ols(y, [x, lone])", "lone sets only one row"),
        ("ols(y, [x, site != 0])", "one row"),
        ("ols(y, [site == 1, site == 2])", "one row"),
        ("poisson_regression(income, [site == 1, site == 2])", "one row"),
        ("E(y*(site == 0))/P(site == 0)", "one row"),
        ("auc(x, status)", "status holds 1 and 2"),
        ("s = status; odds_ratio(s, arm)", "1 and 2"),
        ("ipw_ate(y, status, x)", "1 and 2"),
        ("E(status*y) - E((1 - status)*y)", "1 and 2"),
        ("quintile_share_ratio(wealth)", "negative total"),
        ("low = lorenz(wealth, 0.2); top_share(wealth)/low", "negative total"),
        ("lorenz(debt, 0.5)", "mean(debt) is below 0"),
        ("gini(debt, given=arm == 1)", "negative total"),
        ("E(theil(debt, by=arm))", "negative total"),
        ("E(debt*(arm == 1))/E(debt)", "negative total"),
        ("E(wealth*(wealth > median(wealth)))/E(wealth*(wealth <= quantile(wealth, 0.2)))", "negative total"),
    ],
)
def test_the_cause_is_named(formula, cause):
    assert cause in said(formula)


@pytest.mark.parametrize(
    "formula",
    [
        "median(rounded)",
        "quantile(spend, 0.85)",
        "quantile_regression(y, [x, arm], 0.317)",
        "theil(one_zero)",
        "auc(x, status == 2)",
        "auc(x, status == 1)",
        "auc(x, status - 1)",
        "mean(y, given=status == 1) - mean(y, given=status == 2)",
        "ols(y, status)",
        "mean(income)/mean(debt)",
        "cov(y, x)/cov(debt, x)",
        "sharpe(debt)",
        "gini(wealth)",
        "iv(y, x, join(1, income, arm) @ ols(x, [income, arm]))",
    ],
)
def test_lookalikes_pass_in_silence(formula):
    assert not said(formula)


def test_the_bootstrap_warns_too():
    with pytest.warns(tc.DegenerateDataWarning, match="1 and 2"):
        tc.bootstrap("auc(x, status)", DATA, resamples=20, rng=1)


PHI = "normal_cdf(a + b*x)"
PROBIT = f"solve(((x > 0) - {PHI})*exp(-(a + b*x)^2/2)/({PHI}*(1 - {PHI}))*[1, x], [a, b])"


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("logistic_regression(x > 0, [y, x])", "of complete separation: x predicts"),
        ("logistic_regression(x + y > 0, [x, y])", "of complete separation: a combination of x and y"),
        ("logistic_regression(max(event, arm), [x, arm])", "quasi-complete separation: arm predicts"),
        ("logistic_regression(event*arm, [x, arm])", "quasi-complete separation: arm predicts"),
        ("poisson_regression(visits*arm, [x, arm])", "quasi-complete separation: arm predicts"),
        ("ipw_ate(y, x > 0, x)", "complete separation"),
        ("E(logistic_regression(arm*event + (1 - arm)*(x > 0), x, by=arm))", "complete separation"),
        ("solve(((x > 0) - 1/(1 + exp(-a - b*x)))*[x, 1], [a, b])", "complete separation"),
        ("solve(((x > 0) - expit(b*x))*x, b)", "complete separation"),
        ("solve([((x > 0) - expit(a + b*x)), ((x > 0) - expit(a + b*x))*x, y - m], [a, b, m])", "separation"),
        (PROBIT, "complete separation"),
        ("logistic_regression(x > -99, x)", "same end of its range"),
        ("logistic_regression(status, x)", "status holds 1 and 2"),
        ("logistic_regression(event, [x, 2*x])", "no root found"),
        ("iv(y, x, [income, arm])", "too many instruments"),
    ],
)
def test_a_regression_without_an_estimate_says_why(formula, cause):
    with pytest.raises(tc.InputError, match=cause):
        tc.estimate(formula, DATA, resamples=0)


def test_one_overlapping_pair_is_not_separation():
    x = np.arange(40.0)
    y = np.array([0] * 19 + [1, 0] + [1] * 19)
    a, b = tc.estimate("logistic_regression(y, x)", {"x": x, "y": y}, resamples=0).value
    assert (y - special.expit(a + b * x)) @ np.column_stack([x**0, x]) == pytest.approx([0, 0], abs=1e-8)


TABLE = {"y": np.repeat([1, 0, 1, 0], [20, 40, 1, 59]), "d": np.repeat([1, 0], 60)}
CHANCES = "p = P(y == 1, given=d == 1); q = P(y == 0, given=d == 0); "


@pytest.mark.parametrize("scheme", ["ordinary", "smoothed"])
@pytest.mark.parametrize(
    ("formula", "sign"),
    [
        ("odds_ratio(y, d)", 1),
        ("r = odds_ratio(y, d); -log(r)", -1),
        (CHANCES + "-p/(q - 1)", 1),
        ("logistic_regression(y, d)[1]", 1),
        ("E(log(mean(y, by=d)))", -1),
    ],
)
def test_infinite_resamples_are_a_tail(formula, sign, scheme):
    found = tc.estimate(formula, TABLE, resamples=400, scheme=scheme, rng=1)
    assert found.interval[0, (1 + sign) // 2] == sign * np.inf and np.isfinite(found.interval[0, (1 - sign) // 2])
    # They are the resamples that miss the one event among the untreated.
    low, high = stats.binom.interval(0.9999, 400, (119 / 120) ** 120)
    assert low <= (found.replicates == sign * np.inf).sum() <= high and not found.failures
    assert np.isfinite(found.se.bootstrap).all() and "infinite" in " ".join(found.warnings)


@pytest.mark.parametrize("kind", ["basic", "bca", "studentized"])
def test_every_bootstrap_interval_keeps_the_infinite_tail(kind):
    low, high = tc.estimate("odds_ratio(y, d)", TABLE, interval=kind, rng=1).interval[0]
    assert 0 < low < 29.5 and high == np.inf


@pytest.mark.parametrize(("formula", "infinite"), [("skewness(x)", False), ("corr(x, y)", False), ("sharpe(x)", True)])
def test_zero_over_zero_is_no_tail(formula, infinite):
    found = tc.bootstrap(formula, {"x": [0.1] * 6 + [0.7], "y": NOISE[:7]}, resamples=200, rng=1)
    assert np.isinf(found.replicates).any() == infinite and bool(found.failures) != infinite


@pytest.mark.parametrize("floor", [0, 0.3])
def test_quantile_regression_inside_ties_is_exact(floor):
    found = tc.estimate(f"quantile_regression(spend + {floor}, [x, arm], 0.3)", DATA, resamples=50, rng=1)
    assert (found.replicates[:, 1:] == 0).all() and (found.value[1:] == 0).all() and not found.failures
    assert found.replicates[:, 0] == pytest.approx(floor, rel=1e-14, abs=0)


def test_quantile_regression_reaches_the_vertex_of_the_linear_programme():
    design, y = np.column_stack([X**0, X, DATA["income"]]), DATA["y"]
    dual = optimize.linprog(-y, A_eq=design.T, b_eq=0.7 * design.sum(axis=0), bounds=(0, 1))
    basis = np.argsort(abs(dual.x - 0.5))[:3]
    found = tc.estimate("quantile_regression(y, [x, income], 0.3)", DATA, resamples=30, rng=1)
    assert found.value == pytest.approx(np.linalg.solve(design[basis], y[basis]), abs=1e-12)
    assert (np.sort(abs(y - found.replicates @ design.T), axis=1)[:, 2] < 1e-11).all()
