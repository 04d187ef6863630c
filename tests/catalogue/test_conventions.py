"""The conventions that the descriptions state, against SciPy, statsmodels and small cases worked by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.robust import norms
from statsmodels.stats.contingency_tables import Table2x2
from statsmodels.stats.inter_rater import cohens_kappa

import theorycheck as tc

pytestmark = pytest.mark.filterwarnings("ignore::theorycheck.DegenerateDataWarning")


def value(formula, **data):
    return tc.estimate(formula, data, resamples=0).value


def columns(n):
    rng = np.random.default_rng(3)
    x = rng.gamma(3, size=n)
    return {"x": x, "y": x + rng.gamma(2, size=n), "d": 1.0 * (rng.random(n) < x / (x + 4))}


def robust(x, norm):
    return norms.estimate_location(x, stats.median_abs_deviation(x, scale="normal"), norm, maxiter=500, tol=1e-12)


def mann_whitney(y, d):
    return stats.mannwhitneyu(y[d == 1], y[d == 0]).statistic / (d.sum() * (1 - d).sum())


# 105 is odd, so that the lower median is the median, and a fifth of it is whole, so that SciPy trims as much as we do.
LIBRARIES = {
    "trimmed_mean(x, 0.2)": lambda x, y, d: stats.trim_mean(x, 0.2),
    "winsorised_mean(x, 0.2)": lambda x, y, d: stats.mstats.winsorize(x, (0.2, 0.2)).mean(),
    "winsorised_mean(x)": lambda x, y, d: stats.mstats.winsorize(x, (0.1, 0.1)).mean(),
    "huber(x)": lambda x, y, d: robust(x, norms.HuberT()),
    "biweight(x)": lambda x, y, d: robust(x, norms.TukeyBiweight()),
    "expectile(x, 0.3)": lambda x, y, d: stats.expectile(x, 0.3),
    "geometric_mean(x)": lambda x, y, d: stats.gmean(x),
    "harmonic_mean(x)": lambda x, y, d: stats.hmean(x),
    "power_mean(x, -2)": lambda x, y, d: stats.pmean(x, -2),
    "iqr(x)": lambda x, y, d: stats.iqr(x),
    "mad(x)": lambda x, y, d: stats.median_abs_deviation(x),
    "cv(x)": lambda x, y, d: stats.variation(x),
    "l_scale(x)": lambda x, y, d: stats.lmoment(x, 2) * 104 / 105,
    "pearson(x, y)": lambda x, y, d: stats.pearsonr(x, y).statistic,
    "spearman(x, y)": lambda x, y, d: stats.spearmanr(x, y).statistic,
    "kendall(x, y)": lambda x, y, d: stats.kendalltau(x, y, variant="b").statistic,
    "somers_d(x, y)": lambda x, y, d: stats.somersd(x, y).statistic,
    "auc(y, d)": lambda x, y, d: mann_whitney(y, d),
    "cohens_d(y, d)": lambda x, y, d: (
        stats.ttest_ind(y[d == 1], y[d == 0]).statistic * np.sqrt(105 / 103 / (105 * d.var()))
    ),
    "entropy(d)": lambda x, y, d: stats.entropy([d.mean(), 1 - d.mean()]),
}


@pytest.mark.parametrize("prepare", [np.asarray, np.ceil], ids=["distinct", "tied"])
@pytest.mark.parametrize("call", LIBRARIES)
def test_values_match_scipy_and_statsmodels(call, prepare):
    data = {name: prepare(column) for name, column in columns(105).items()}
    assert_allclose(value(call, **data), LIBRARIES[call](**data), rtol=1e-8)


# On 0, 1, 1, 3, 5: the total is 10, and the quantile function takes each value on an interval of length 0.2.
WORKED = {
    "trimmed_mean(x, 0.1)": (0 / 2 + 1 + 1 + 3 + 5 / 2) / 4,
    "trimmed_mean(x, 0.3)": (1 / 2 + 1 + 3 / 2) / 2,
    "winsorised_mean(x, 0.2)": (1 + 1 + 1 + 3 + 3) / 5,
    "lorenz(x, 0.5)": (0 + 1 + 1 / 2) / 10,
    "top_share(x, 0.3)": (5 + 3 / 2) / 10,
    "palma(x)": (5 / 2) / (0 + 1),
    "value_at_risk(x, 0.8)": 3,
    "expected_shortfall(x, 0.5)": (1 / 2 + 3 + 5) / 2.5,
    "mean_difference(x)": 2 * (1 + 1 + 3 + 5 + 0 + 2 + 4 + 2 + 4 + 2) / 25,
    "gini(x)": 48 / 25 / 4,
    "hoover(x)": (1 + 3) / 10,
    "theil(x)": (2 * 0.5 * np.log(0.5) + 1.5 * np.log(1.5) + 2.5 * np.log(2.5)) / 5,
    "generalised_entropy(x, 2)": (36 / 5 / 4 - 1) / 2,
    "atkinson(x + 1, 1)": 1 - (1 * 2 * 2 * 4 * 6) ** 0.2 / 3,
    "atkinson(x + 1, 2)": 1 - 5 / (1 + 1 / 2 + 1 / 2 + 1 / 4 + 1 / 6) / 3,
    "fgt(x, 3, 0)": 3 / 5,
    "fgt(x, 3, 1)": (1 + 2 / 3 + 2 / 3) / 5,
    "fgt(x, 3, 0.5)": (1 + 2 * np.sqrt(2 / 3)) / 5,
    "at_risk_of_poverty_rate(x, 1)": 1 / 5,
    "omega(x, 3)": 2 / (3 + 2 + 2),
    "sortino(x, 1)": 1 / np.sqrt(1 / 5),
    "sharpe(x, 1)": 1 / np.sqrt(16 / 5),
}


@pytest.mark.parametrize("call", WORKED)
def test_values_match_hand_arithmetic_with_a_tie_and_a_zero(call):
    assert_allclose(value(call, x=[3, 1, 0, 5, 1]), WORKED[call], rtol=1e-12)


@pytest.mark.parametrize(
    ("call", "naive"),
    [
        ("trimmed_mean(x, 0.3)", "mean(x, given=quantile(x, 0.3) <= x <= quantile(x, 0.7))"),
        ("expected_shortfall(x, 0.5)", "mean(x, given=x >= median(x))"),
        ("lorenz(x, 0.5)", "E(x*(x <= median(x)))/mean(x)"),
    ],
)
def test_the_worked_case_rejects_formulas_that_hold_only_without_ties(call, naive):
    assert value(naive, x=[3, 1, 0, 5, 1])[0] != pytest.approx(WORKED[call], rel=0.01)


@pytest.mark.parametrize(
    ("family", "limit", "at"),
    [
        ("generalised_entropy", "mean_log_deviation(x)", 0),
        ("generalised_entropy", "theil(x)", 1),
        ("atkinson", "1 - geometric_mean(x)/mean(x)", 1),
    ],
)
def test_families_are_continuous_at_their_limits(family, limit, at):
    data = columns(50)
    expected = value(limit, **data)
    assert_allclose(value(f"{family}(x, {at})", **data), expected, rtol=1e-12)
    assert_allclose(tc.estimate(f"{family}(x, a)", data, parameters={"a": at}, resamples=0).value, expected, rtol=1e-12)
    assert_allclose(value(f"{family}(x, {at + 0.002})", **data), expected, rtol=0.01)


def test_two_by_two_tables_with_text_labels_match_statsmodels():
    counts = np.array([[20, 5], [10, 15]])
    data = {
        "a": np.repeat(["yes", "yes", "no", "no"], counts.ravel()),
        "b": np.repeat(["yes", "no", "yes", "no"], counts.ravel()),
    }
    table, kappa = Table2x2(counts), cohens_kappa(counts)
    for call, expected, se in [
        ('log(odds_ratio(b == "yes", a == "yes"))', table.log_oddsratio, table.log_oddsratio_se),
        ('log(risk_ratio(b == "yes", a == "yes"))', table.log_riskratio, table.log_riskratio_se),
        ("cohens_kappa(a, b)", kappa.kappa, kappa.std_kappa),
    ]:
        result = tc.estimate(call, data, resamples=0)
        assert_allclose([result.value[0], result.se.delta[0]], [expected, se], rtol=1e-9)
    g = stats.chi2_contingency(counts, correction=False, lambda_="log-likelihood").statistic
    assert_allclose(value("mutual_information(a, b)", **data), g / (2 * 50))


def test_kappa_matches_labels_that_only_one_rater_uses():
    # They agree on 2 of 4; by chance on b (¼·½) and c (½·½).
    found = value("cohens_kappa(a, b)", a=["a", "b", "c", "c"], b=["c", "b", "c", "b"])
    assert_allclose(found, (1 / 2 - 3 / 8) / (1 - 3 / 8))


def test_a_group_may_be_a_condition_on_text():
    data = columns(60)
    arm = np.where(data["d"] == 1, "drug", "placebo")
    for call in ("auc(y, {})", "cohens_d(y, {})", "hodges_lehmann_shift(y, {})", "aipw_ate(y, {}, x)"):
        assert_allclose(value(call.format('arm == "drug"'), **data, arm=arm), value(call.format("d"), **data))


@pytest.mark.parametrize(
    "call",
    [
        *(f"{name}(x) - mean(x)" for name in ("trimmed_mean", "winsorised_mean", "huber", "biweight")),
        *(f"{name}(x) - mean(x)" for name in ("hodges_lehmann", "expected_shortfall", "entropic_risk")),
        *(f"{name}(x)" for name in ("mad", "mean_difference", "skewness", "kurtosis", "l_skewness", "l_kurtosis")),
        *(f"{name}(x, y)" for name in ("spearman", "kendall", "concordance_correlation", "r_squared")),
        "expectile(x, 0.8) - mean(x)",
        "ols(y, x)[1]",
        "logistic_regression(d, x)[1]",
        "poisson_regression(d, x)[1]",
        "ipw_ate(y, d, x)",
        "aipw_ate(y, d, x)",
    ],
)
def test_a_shift_of_a_billion_changes_neither_value_nor_standard_error(call):
    # On a grid of 2⁻²⁰ the shift is exact, but a mean near 10⁹ is still rounded to 10⁻⁷.
    near = {name: np.round(column * 2**20) / 2**20 for name, column in columns(105).items()}
    far = {**near, "x": near["x"] + 1e9, "y": near["y"] + 1e9}
    first, second = (tc.estimate(call, data, resamples=0) for data in (near, far))
    assert_allclose(second.value, first.value, atol=1e-5)
    assert_allclose(second.se.delta, first.se.delta, rtol=1e-4)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.integers(1, 6), min_size=3, max_size=12).filter(lambda x: len(set(x)) > 1))
def test_identities_hold_on_heavily_tied_samples(x):
    gaps = value(
        """[0.3*expected_shortfall(x, 0.7) - top_share(x, 0.3)*mean(x),
            0.6*trimmed_mean(x, 0.2) - (lorenz(x, 0.8) - lorenz(x, 0.2))*mean(x),
            l_skewness(x) + l_skewness(-x), l_kurtosis(x) - l_kurtosis(-x),
            winsorised_mean(x, 0.25) + winsorised_mean(-x, 0.25),
            spearman(x, -x^3) + 1, kendall(x, exp(x)) - 1]""",
        x=x,
    )
    assert_allclose(gaps, 0, atol=1e-12)


@pytest.mark.parametrize(
    "call",
    [
        "trimmed_mean(X, 0.5)",
        "trimmed_mean(X, 10)",
        "expectile(X, 1)",
        "power_mean(X, 0)",
        "huber(X, -1)",
        "atkinson(X, -1)",
        "fgt(X, 0, 1)",
        "fgt(X, 1, -1)",
        "expected_shortfall(X, 95)",
        "cronbach_alpha(X)",
    ],
)
def test_arguments_out_of_range_are_refused(call):
    with pytest.raises(tc.InputError, match="It needs"):
        tc.derive(call)
