"""Integrals and suprema on a sample are exact, or say that they are not."""

import numpy as np
import pytest
from scipy import special

import theorycheck as tc

pytestmark = pytest.mark.filterwarnings("ignore")
DATA = {"X": [1, 2, 3, 4, 10], "Y": [5, 1, 4, 2, 3]}


@pytest.mark.parametrize(
    ("formula", "by_hand"),
    [
        ("sup(P(X == t), t, 0, 11)", 0.2),
        ("integral((t < 2.3)*P(X > t), t, 0, 30)", (1 + 2 + 3 * 2.3) / 5),
        ("integral(P(abs(X - t) <= 0.5), t, 0, 100)", 1),
        ("d = P(X <= t) - P(Y <= t); integral((d < 0)*d, t, 0, 12)", -1),
        ("integral(E(cos(t*X))*exp(-t^2/2), t, -7, 7)", np.sqrt(2 * np.pi) * np.exp(-np.square(DATA["X"]) / 2).mean()),
    ],
)
def test_every_jump_is_found(formula, by_hand):
    assert tc.estimate(formula, DATA, resamples=0).value == pytest.approx(by_hand, rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "method", "message"),
    [
        ("integral((t < mean(X))*P(X > t), t, 0, 30)", "inverted_cdf", "itself estimated"),
        ("integral(P(X <= t) < 0.5, t, 0, 30)", "inverted_cdf", "itself estimated"),
        ("sup(t*(t <= mean(X)), t, 0, 30)", "inverted_cdf", "itself estimated"),
        ("integral(E(cos(t*X))*exp(-t^2/1e4), t, -400, 400)", "inverted_cdf", "by a finer one"),
        ("integral(P(X > t)/t, t, 0, 20)", "inverted_cdf", "by a finer one"),
        ("integral(quantile(X, u, given=Y > 4*u), u, 0.1, 0.9)", "inverted_cdf", "cannot be listed"),
        ("integral(quantile(X, u), u, 0.1, 0.95)", "higher", "quantile method higher"),
    ],
)
def test_what_would_not_be_exact_is_refused(formula, method, message):
    with pytest.raises(tc.InputError, match=message):
        tc.estimate(formula, DATA, resamples=0, quantile_method=method)


@pytest.mark.parametrize(
    ("curve", "warns"), [("min(P(X > t), P(Y <= t))", True), ("abs(P(X <= t) - P(Y <= t))", False)]
)
def test_a_peak_that_may_lie_on_a_kink_gets_a_warning(curve, warns):
    assert any("kink" in text for text in tc.estimate(f"sup({curve}, t, 0, 30)", DATA, resamples=0).warnings) == warns


def test_a_curve_with_kinks_between_its_jumps_is_refined():
    x, t = np.sort(np.random.default_rng(0).normal(size=200)), np.linspace(-6, 6, 2_000_001)
    by_hand = 12 * abs(np.searchsorted(x, t) / 200 - special.ndtr(t)).mean()
    found = tc.estimate("integral(abs(P(X <= t) - normal_cdf(t)), t, -6, 6)", {"X": x}, resamples=0)
    assert found.value == pytest.approx(by_hand, rel=2e-4)
