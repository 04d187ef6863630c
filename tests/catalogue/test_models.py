"""Models with several regressors. Each is misspecified, so only the sandwich standard error is right."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.sandbox.regression.gmm import IV2SLS
from statsmodels.tools.numdiff import approx_fprime

import theorycheck as tc

RNG = np.random.default_rng(5)
A, B = RNG.gamma(3, size=400), RNG.integers(3, size=400)
DATA = {
    "a": A,
    "b": B,
    "y": A + 0.1 * A**2 - B + (1 + B) * RNG.exponential(size=400),
    "d": 1.0 * (RNG.random(400) < expit(np.log(A) - B)),
    "count": RNG.negative_binomial(2, 1 / (1 + 50 * A + 20 * B)),
    "z": A + RNG.normal(size=400),
}
DESIGN = np.column_stack([np.ones(400), A, B])
REGRESSORS = pytest.mark.parametrize(("x", "design"), [("a", DESIGN[:, :2]), ("[a, b]", DESIGN)], ids=["one", "two"])


def assert_fit(call, value, se):
    result = tc.estimate(call, DATA, resamples=0)
    assert_allclose(result.value, value, rtol=1e-7)
    assert_allclose(result.se.delta, se, rtol=1e-6)


@REGRESSORS
@pytest.mark.parametrize(
    ("name", "y", "family"),
    [
        ("ols", "y", sm.families.Gaussian),
        ("logistic_regression", "d", sm.families.Binomial),
        ("poisson_regression", "count", sm.families.Poisson),
    ],
)
def test_standard_errors_match_hc0(name, y, family, x, design):
    model = sm.GLM(DATA[y], design, family=family())
    robust = model.fit(cov_type="HC0", tol=1e-13)
    assert_fit(f"{name}({y}, {x})", robust.params, robust.bse)
    with pytest.raises(AssertionError):
        assert_fit(f"{name}({y}, {x})", robust.params, model.fit().bse)


def test_instrumental_variables_match_two_stage_least_squares_and_its_sandwich():
    instruments = np.column_stack([np.ones(400), DATA["z"], B])
    fit = IV2SLS(DATA["y"], DESIGN, instruments).fit()
    influence = np.linalg.solve(instruments.T @ DESIGN, instruments.T * fit.resid)
    assert_fit("iv(y, [a, b], [z, b])", fit.params, np.linalg.norm(influence, axis=1))


@REGRESSORS
def test_quantile_regression_matches_statsmodels(x, design):
    fit = sm.QuantReg(DATA["y"], design).fit(q=0.73, p_tol=1e-10, max_iter=10_000)
    assert_allclose(tc.estimate(f"quantile_regression(y, {x}, 0.73)", DATA, resamples=0).value, fit.params, atol=1e-4)


@REGRESSORS
def test_r_squared_and_partial_correlation_match_least_squares(x, design):
    first, second = (sm.OLS(DATA[name], design).fit() for name in ("y", "z"))
    found = tc.estimate(f"[r_squared(y, {x}), partial_correlation(y, z, {x})]", DATA, resamples=0).value
    assert_allclose(found, [first.rsquared, np.corrcoef(first.resid, second.resid)[0, 1]])


@pytest.mark.parametrize("name", ["ipw_ate", "aipw_ate"])
def test_treatment_effects_match_the_sandwich_of_the_stacked_equations(name):
    y, d = DATA["y"], DATA["d"]

    def equations(theta):
        e, m1, m0 = expit(DESIGN @ theta[:3]), DESIGN @ theta[3:6], DESIGN @ theta[6:9]
        arms = [(d / e, m1, theta[9]), ((1 - d) / (1 - e), m0, theta[10])]
        means = [w * (y - mu) if name == "ipw_ate" else m + w * (y - m) - mu for w, m, mu in arms]
        return np.vstack([DESIGN.T * (d - e), DESIGN.T * d * (y - m1), DESIGN.T * (1 - d) * (y - m0), means])

    fits = [sm.Logit(d, DESIGN).fit(disp=0), *(sm.OLS(y[d == arm], DESIGN[d == arm]).fit() for arm in (1, 0))]
    nuisance = np.concatenate([fit.params for fit in fits])
    # The last two equations are linear in the two means.
    at_zero, at_one = (equations(np.append(nuisance, [mu, mu]))[-2:].sum(1) for mu in (0, 1))
    theta = np.append(nuisance, at_zero / (at_zero - at_one))
    influence = np.linalg.solve(approx_fprime(theta, lambda t: equations(t).sum(1), centered=True), equations(theta))
    assert_fit(f"{name}(y, d, [a, b])", theta[9] - theta[10], np.linalg.norm(influence[9] - influence[10]))


@pytest.mark.parametrize(
    "call", ["ols(y, [a, 2*a + 1])", "logistic_regression(a > 3, a)", "iv(y, [a, b], z)", "auc(y, b == 7)"]
)
def test_a_model_that_the_data_do_not_identify_is_refused(call):
    with pytest.raises(tc.InputError):
        tc.estimate(call, DATA, resamples=0)
