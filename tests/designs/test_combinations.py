"""Where curves, censoring and likelihoods meet designs. The oracle differentiates plain NumPy in each row's weight."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, signal, special, stats

import theorycheck as tc

pytestmark = pytest.mark.filterwarnings("ignore::theorycheck.DegenerateDataWarning")

RNG, N = np.random.default_rng(5), 180
X, W = RNG.normal(size=N), RNG.uniform(1, 4, N)
LIVES, ENDS = RNG.exponential(np.exp(-0.6 * X)), RNG.exponential(2, N)
TIME, EVENT = np.ceil(8 * np.minimum(LIVES, ENDS)) / 8, 1 * (LIVES <= ENDS)
SERIES = np.exp(signal.lfilter([0.4], [1, -0.6], RNG.normal(size=N)))
DATA = {"x": X, "w": W, "time": TIME, "event": EVENT, "y": SERIES, "c": np.arange(N) // 6}
AT_RISK = TIME[:, None] <= TIME


def kaplan_meier(w):
    return np.prod([1 - w @ (EVENT * (t == TIME)) / (w @ (t <= TIME)) for t in np.unique(TIME[TIME <= 1])])


def cox(w):
    def score(b):
        risk = w * np.exp(b * X)
        return w @ (EVENT * (X - AT_RISK @ (risk * X) / (AT_RISK @ risk)))

    return optimize.brentq(score, -3, 3, xtol=1e-14)


def gamma_shape(w):
    gap = np.log(np.average(SERIES, weights=w)) - np.average(np.log(SERIES), weights=w)
    return optimize.brentq(lambda a: np.log(a) - special.digamma(a) - gap, 0.1, 99, xtol=1e-13)


def cramer(w):
    heights = np.r_[0, np.cumsum(w[np.argsort(X)])] / w.sum()
    ends = np.r_[0, special.ndtr(np.sort(X) + 0.3), 1]
    return ((ends[1:] - heights) ** 3 - (ends[:-1] - heights) ** 3).sum() / 3


STATISTICS = {
    "kaplan_meier(time, event, 1)": kaplan_meier,
    "cox(time, event, x)": cox,
    "argmax(E(loglik(y, gamma(a, s))), [a, s])[0]": gamma_shape,
    "integral((P(normal_cdf(x + 0.3) <= t) - t)^2, t, 0, 1)": cramer,
}


def terms(statistic, w):
    return np.array([statistic(w * (1 + step)) - statistic(w * (1 - step)) for step in 1e-4 * np.eye(N)]) / 2e-4


@pytest.mark.parametrize("formula", STATISTICS)
def test_weighted_clusters(formula):
    found, totals = tc.estimate(formula, DATA, weights="w", cluster="c", resamples=0), terms(STATISTICS[formula], W)
    se = np.sqrt(30) * totals.reshape(30, 6).sum(axis=1).std(ddof=1)
    assert_allclose([*found.value, *found.se.delta], [STATISTICS[formula](W), se], rtol=1e-5)


@pytest.mark.parametrize("formula", STATISTICS)
def test_a_series(formula):
    found, own = tc.estimate(formula, DATA, series=True, lags=3, resamples=0), terms(STATISTICS[formula], np.ones(N))
    variance = own @ own + sum(2 * (1 - k / 4) * own[k:] @ own[:-k] for k in (1, 2, 3))
    assert_allclose(found.se.delta, np.sqrt(variance), rtol=1e-5)


def test_the_likelihood_of_an_autoregression():
    result = tc.derive("argmax(E(loglik(X, normal(a*lag(X), s))), [a, s])", "e ~ normal(0, 2); X = 0.5*lag(X) + e")
    assert_allclose(result.covariance, np.diag([1 - 0.5**2, 2**2 / 2]), atol=1e-8)


def test_an_undefined_claim_about_a_series_is_inconclusive():
    law, claim = "e ~ normal(0, 1); X = 0.4*lag(X) + e", "long_run_var(abs(X - solve(1 + X^2 + t^2, t)))"
    assert tc.check("mean(X)", variance=claim, law=law).verdict == "inconclusive"


@pytest.mark.slow
def test_smirnovs_statistic_under_fixed_sizes():
    formula = "sup(abs(P(X <= t, given=Z == 1) - P(X <= t, given=Z == 0)), t, 0, 1)"
    limit = tc.derive(formula, "Z ~ fixed(0.3, 0.7); X ~ uniform(0, 1)").limit
    assert limit.critical == pytest.approx(stats.kstwobign.ppf(0.95) / np.sqrt(0.3 * 0.7), rel=0.01)


@pytest.mark.slow
def test_greenwoods_formula_keeps_its_jumps_under_a_law_with_atoms():
    law, u, life = (
        "S ~ binomial(4, 0.5); C ~ binomial(5, 0.6); T = min(S, C); D = S <= C",
        np.arange(3),
        stats.binom(4, 0.5),
    )
    hazard, at_risk = life.pmf(u) / life.sf(u - 1), life.sf(u - 1) * stats.binom(5, 0.6).sf(u - 1)
    result = tc.derive("kaplan_meier(T, D, 2)", law)
    assert result.covariance[0, 0] == pytest.approx(life.sf(2) ** 2 * (hazard / (1 - hazard) / at_risk).sum())
    assert "ΔΛ" in repr(result)


def test_clusters_of_geometric_size_weigh_each_value_by_its_size():
    # E[M·(M + 1)]/E[M + 1], with E[M] = 2 and E[M²] = 6.
    result = tc.derive("mean(X)", "M ~ geometric(0.5); G ~ clusters(M + 1); X ~ normal(M, 1)")
    assert result.value == pytest.approx(8 / 3)


@pytest.mark.parametrize(("centre", "verdict"), [("t", "confirmed"), ("m", "confirmed"), ("E(X)", "refuted")])
def test_under_weights_the_name_of_a_root_means_the_weighted_root(centre, verdict):
    law, claim = "X ~ normal(0, 1); W = 1 + expit(X)", f"W*(X - {centre})/E(W)"
    assert tc.check("m = solve(X - t, t); m", influence=claim, law=law, weights="W").verdict == verdict


def test_a_refuted_claim_with_a_lag_has_its_plot():
    result = tc.check("E(D*lag(X))", influence="D*lag(X) + 1", law="X ~ normal(1, 1); D ~ bernoulli(0.4)", rng=1)
    assert result.plot(ax=Figure().subplots()).get_xlabel() == "lag(X)"
