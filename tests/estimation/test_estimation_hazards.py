"""Data on which a careless calculation gives a plausible wrong number."""

import mpmath
import numpy as np
import pytest
from scipy import optimize

import theorycheck as tc
from theorycheck.sampling import pairs

_rng = np.random.default_rng(0)
X, NOISE = _rng.normal(size=(2, 300))
Y = 2 * X + NOISE
NEAR = "E((x - copy(x))^2, given=abs(x - copy(x)) < 2)"


def with_outlier(values, size):
    return np.append(size, values[1:])


@pytest.mark.parametrize("formula", ["E(2*(x > 0)*log(x))/2", "-E(-(x > 0)*log(x))", "3*E((x > 0)/3*log(x))"])
def test_a_scaled_condition_still_masks_an_undefined_factor(formula):
    assert tc.estimate(formula, {"x": [-1, 2, 3, 4]}, resamples=0).value == pytest.approx([np.log(24) / 4])


def test_the_stratified_pivot_ignores_the_distance_between_strata():
    z = np.arange(300) % 2
    found = tc.estimate("mean(x)", {"x": 10 * z + X, "z": z}, strata="z", interval="studentized", rng=1)
    half = 1.96 * np.sqrt((X[::2].var() + X[1::2].var()) / 2 / 300)
    # The 97.5% point of 2,000 pivots has a standard error of 3% of itself.
    assert found.interval[0] - found.value == pytest.approx([-half, half], rel=0.13)


@pytest.mark.parametrize(
    ("formula", "x"),
    [
        ("median((y - copy(y))/(x - copy(x)), given=x > copy(x))", X),
        ("hodges_lehmann(x)", with_outlier(X, 999)),
        ("qn(x)", np.exp(2 * X)),
    ],
)
def test_the_bandwidth_for_pairs_is_local(formula, x):
    found = tc.estimate(formula, {"x": x, "y": Y}, resamples=300, rng=1)
    assert found.se.delta == pytest.approx(found.se.bootstrap, rel=0.25)


@pytest.mark.parametrize("size", [1e9, -1e12])
def test_a_sum_over_pairs_keeps_its_digits_beside_an_outlier(size):
    x = with_outlier(X, size)
    gaps = x - x[:, None]
    found = tc.bootstrap(NEAR, {"x": x}, resamples=20, rng=1)
    assert found.value == pytest.approx([np.mean(gaps[abs(gaps) < 2] ** 2)], rel=1e-12)
    same = tc.bootstrap(NEAR, {"x": with_outlier(X, np.sign(size) * 50)}, resamples=20, rng=1)
    assert found.replicates == pytest.approx(same.replicates, rel=1e-7)


def test_a_sum_that_loses_its_digits_and_is_too_long_to_redo_is_refused(monkeypatch):
    monkeypatch.setattr(pairs, "_PAIRS_REDONE", (100, 100))
    with pytest.raises(tc.InputError, match="loses its digits"):
        tc.estimate(NEAR, {"x": with_outlier(X, 1e12)})


@pytest.mark.parametrize("pick", ["min", "max"])
def test_the_extreme_of_a_pair_is_centred(pick, monkeypatch):
    monkeypatch.setattr(pairs, "_PAIRS_REDONE", (100, 100))
    found = tc.estimate(f"sd({pick}(x, copy(x)))", {"x": X + 1e9}, resamples=0)
    assert found.value == pytest.approx([getattr(np, f"{pick}imum").outer(X, X).std()], rel=1e-6)


def test_equations_with_a_zero_in_their_jacobian_are_resampled():
    found = tc.bootstrap("solve([x - m, (x - m)^2 - v], [m, v])", {"x": X}, resamples=50, rng=1)
    plain = tc.bootstrap("[mean(x), var(x)]", {"x": X}, resamples=50, rng=1)
    assert found.replicates == pytest.approx(plain.replicates)


def test_equal_values_equal_their_mean_in_selections_and_resamples():
    data = {"x": [0.1, 0.1, 0.1, 5], "z": [0, 0, 0, 1]}
    assert tc.estimate("mean(x)", data, where="x >= mean(x, by=z)", resamples=0).n == 4
    tenths, ones = (
        tc.bootstrap("P(x > mean(x, by=z))", {"x": np.append([c] * 30, X[:30]), "z": np.repeat([0, 1], 30)}, rng=1)
        for c in (0.1, 1)
    )
    assert (tenths.replicates == ones.replicates).all()


def test_small_eigenvalues_keep_their_digits_in_any_order_of_columns():
    data = {"x": X, "y": Y, "g": np.exp(26 + NOISE + X)}
    with mpmath.workdps(60):
        exact = sorted(map(float, mpmath.eigsy(mpmath.matrix(np.cov(list(data.values()), ddof=0)))[0]), reverse=True)
    for order in ("x, y, g", "g, x, y", "x, g, y"):
        assert tc.estimate(f"eigvals(cov([{order}]))", data, resamples=0).value == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("size", [1e3, 1e15])
def test_median_regression_ignores_the_size_of_an_outlier(size):
    columns = np.column_stack([np.ones(300), X, np.eye(300), -np.eye(300)])
    best = optimize.linprog(
        [0, 0] + [1] * 600, A_eq=columns, b_eq=with_outlier(Y, 1e3), bounds=[(None, None)] * 2 + [(0, None)] * 600
    )
    found = tc.estimate("quantile_regression(y, x)", {"x": X, "y": with_outlier(Y, size)}, resamples=0)
    assert found.value == pytest.approx(best.x[:2], abs=1e-8)


def test_with_bayesian_weights_the_largest_rank_is_one():
    assert (tc.bootstrap("P(cdf(x) < 1)", {"x": X}, scheme="bayesian", resamples=200, rng=1).replicates < 1).all()


def test_smoothing_leaves_classes_alone_and_warns_when_it_moves_the_estimate():
    data = {"d": np.arange(300) % 4, "x": X}
    found = tc.estimate("var(x - mean(x, by=d)) + mean(d)/100", data, scheme="smoothed", rng=1)
    assert found.interval[0, 0] < found.value[0] < found.interval[0, 1] and not found.warnings
    with pytest.warns(tc.DegenerateDataWarning, match="one side of the estimate.*ordinary scheme"):
        tc.estimate("P(d >= 3)", data, scheme="smoothed", rng=1)


def test_resamples_that_miss_the_estimate_get_a_warning():
    with pytest.warns(tc.DegenerateDataWarning, match="one side of the estimate"):
        tc.bootstrap("var(x - mean(x, by=z))", {"x": X, "z": np.arange(300) // 3}, resamples=200, rng=1)


def test_a_standard_error_of_zero_gets_a_warning_without_resamples():
    with pytest.warns(tc.DegenerateDataWarning, match="does not mean certainty"):
        tc.estimate("P(x > 9)", {"x": X}, resamples=0)


def test_whole_numbers_may_cancel_to_zero_over_any_number_of_pairs(monkeypatch):
    monkeypatch.setattr(pairs, "_PAIRS_REDONE", (100, 100))
    found = tc.bootstrap("E(max(x - copy(x) - 4, 0)) + mean(x)", {"x": np.arange(300) % 5}, resamples=20, rng=1)
    assert found.value == [2] and not found.failures


def test_pairs_that_tie_up_to_rounding_are_tied():
    tenths = np.round(370 + 4 * np.tile(X, 7))
    with pytest.warns(tc.DegenerateDataWarning, match="few distinct values"):
        whole, decimal = (
            tc.estimate("qn(x)", {"x": x}, resamples=0).bandwidths[0].width for x in (tenths, tenths / 10)
        )
    assert whole / 20 < decimal < whole / 5
