"""The plain functions of class shares, against the formulas worked by hand and against SciPy."""

import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

from theorycheck import InputError
from theorycheck.thresholds import ceilings, levels, optimal, power

quick = settings(derandomize=True, deadline=None, max_examples=100)
shares = st.lists(st.integers(1, 500), min_size=2, max_size=6).map(lambda sizes: np.array(sizes) / sum(sizes))
alphas = st.sampled_from([1e-4, 0.001, 0.01, 0.05, 0.1, 0.3])
LAWS = {
    "normal": stats.norm(),
    "logistic": stats.logistic(scale=np.sqrt(3) / np.pi),
    "laplace": stats.laplace(scale=np.sqrt(0.5)),
    "exponential": stats.expon(loc=-1),
}


def suggested(error, option):
    return float(re.search(rf"--{option} ([\d.e-]+\d)", str(error.value))[1])


def test_levels_by_hand():
    p = [0.1, 0.2, 0.7]
    assert levels(p, 0.3) == pytest.approx(0.7 * np.array(p) / 0.54)
    assert levels(p, 0.3, "constant") == pytest.approx([0.7] * 3)
    assert levels([0.36, 0.64], 0.3, gamma=0.5) == pytest.approx(0.7 * np.array([0.6, 0.8]) / 0.728)
    assert levels(p, 0.3, g=[0, 0.1, 0.63]) == pytest.approx([0, 0.5, 0.9])
    # The default ratio is 0.2/0.3, which makes the denominator 1 − 0.1.
    assert levels([0.7, 0.1, 0.2], 0.3, "modified") == pytest.approx(np.array([1, 2 / 3, 2 / 3]) * 0.7 / 0.9)
    assert levels(p, 0.3, "modified", small=1, ratio=0.5) == pytest.approx(np.array([0.5, 1, 1]) * 0.7 / 0.95)


@quick
@given(shares, alphas, st.sampled_from([{}, {"gamma": 0.3}, {"rule": "constant"}, {"rule": "modified", "ratio": 0.4}]))
def test_false_alarm_rate_is_alpha(p, alpha, options):
    assert p @ (1 - levels(p, alpha, check=False, **options)) == pytest.approx(alpha)


@quick
@given(shares, alphas, st.sampled_from([{}, {"gamma": 0.6}, {"rule": "modified", "ratio": 0.2}]))
def test_suggestions_work_and_are_close(p, alpha, options):
    assume(levels(p, alpha, check=False, **options).max() >= 1)
    with pytest.raises(InputError, match="undefined for class") as error:
        levels(p, alpha, **options)
    assert 0.9 < levels(p, suggested(error, "alpha"), **options).max() < 1
    other = "ratio" if "ratio" in options else "gamma"
    assert 1 - alpha < levels(p, alpha, **{**options, other: suggested(error, other)}).max() < 1


@pytest.mark.parametrize(
    ("p", "alpha", "rule"), [([0.2, 0.8], 0.15, "proportional"), ([0.1, 0.2, 0.7], 0.1, "modified")]
)
def test_a_level_of_exactly_one_is_inadmissible(p, alpha, rule):
    with pytest.raises(InputError, match=f"alpha > {alpha}:") as error:
        levels(p, alpha, rule)
    assert levels(p, suggested(error, "alpha"), rule).max() < 1


def test_g_must_be_a_subprobability_vector():
    with pytest.raises(InputError, match="below its share"):
        levels([0.2, 0.8], 0.1, g=[0.2, 0.7])
    with pytest.raises(InputError, match="sums to 0.85") as error:
        levels([0.2, 0.8], 0.1, g=[0.1, 0.75])
    assert levels([0.2, 0.8], suggested(error, "alpha"), g=[0.1, 0.75]) == pytest.approx([0.5, 0.9375])


@pytest.mark.parametrize("name", LAWS)
def test_power_and_ceilings_against_scipy(name):
    law, p, c, shift, scale = LAWS[name], [0.3, 0.7], np.array([0.2, 2.5]), np.array([1.0, 2]), np.array([1.0, 1.5])
    assert law.stats() == pytest.approx((0, 1))
    expected = law.sf((c - shift) / scale)
    for psi in (name, law):
        found = power(p, c, shift, scale, psi)
        assert found.conditional == pytest.approx(expected)
        assert found.run_length == pytest.approx(1 / (expected @ p))
        assert ceilings(p, shift, [0.1, 0.7], scale, psi) == pytest.approx(law.cdf(shift + scale * law.ppf([0.1, 0.7])))


@quick
@given(shares, st.sampled_from([0.01, 0.1, 0.3]), st.floats(1, 6), st.sampled_from([0.01, 0.2]), st.booleans())
def test_the_optimum_is_feasible_and_cannot_be_bettered(p, alpha, shift, beta, rarest):
    shifts, k = shift + 0.2 * np.arange(len(p)), int(p.argmin()) if rarest else 1
    bounds = p * stats.norm.cdf(shifts + stats.norm.ppf(beta))
    options = {"ceilings": ceilings(p, shifts, beta), "favour": None if rarest else 1}
    if bounds.sum() < 1 - alpha:
        with pytest.raises(InputError, match="No rule has this power") as error:
            optimal(p, alpha, **options)
        alpha = suggested(error, "alpha")
    best = optimal(p, alpha, **options)
    assert best.g.sum() == pytest.approx(1 - alpha)
    assert best.g[k] == pytest.approx(max(0, 1 - alpha - np.delete(bounds, k).sum()), abs=1e-9)
    assert (power(p, stats.norm.ppf(best.levels), shifts).conditional >= 1 - beta - 1e-7).all()


def test_a_shortfall_within_the_solvers_tolerance_is_infeasible():
    with pytest.raises(InputError, match="No rule has this power"):
        optimal([0.5, 0.5], 0.1, [0.9, 0.9 - 1e-9])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: levels([0.2, 0.7], 0.1), "sum to 1"),
        (lambda: levels([0.5, 0.5], 5), "write 0.05"),
        (lambda: levels([0.5, 0.5], float("nan")), "alpha must be"),
        (lambda: levels([0.5, 0.5], 0.1, "proportinal"), "Did you mean proportional"),
        (lambda: levels([0.5, 0.5], 0.1, "constant", gamma=0.5), "no use for gamma"),
        (lambda: levels([0.5, 0.5], 0.1, gamma=1.5), "at most 1"),
        (lambda: levels([0.4, 0.6], 0.1, "modified"), "--ratio"),
        (lambda: power([0.5, 0.5], [1, 1], [1, 2, 3]), "has 3 values"),
        (lambda: optimal([0.5, 0.5], 0.1, [0, 0]), "No alpha would work"),
        (lambda: optimal([0.5, 0.5], 0.1, [1, 1], favour=2), 'classes are "0", "1"'),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()
