"""What must hold for every entry's example."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import theorycheck as tc

pytestmark = pytest.mark.filterwarnings("ignore::theorycheck.DegenerateDataWarning")


def estimate(formula, data, **options):
    return tc.estimate(formula, data, series="autocorrelation" in formula, **options)


def value(formula, data):
    return estimate(formula, data, resamples=0).value


def tied(draws):
    """Continuous columns go to a grid of quarters, shifted so that no ratio of two points is exactly 0.6."""
    return {name: c if np.all(c == c.round()) else np.floor(4 * c) / 4 + 2**-5 for name, c in draws.items()}


@pytest.mark.slow
def test_the_autodiff_route_confirms_it(entry):
    assert entry.example.startswith(f"{entry.name}(")
    result = tc.derive(entry.example, entry.law)
    assert result.verdict == "confirmed", result.explanation


@pytest.mark.parametrize("prepare", [dict, tied])
def test_its_sample_value_matches_plain_numpy(entry, draws, by_hand, prepare):
    data = prepare(draws)
    found = value(entry.example, data)
    expected = by_hand.BY_HAND[entry.name](*(data[column] for column in by_hand.columns_of(entry.name)))
    if entry.name == "quantile_regression":
        # On a grid the minimiser need not be unique, but the minimum is.
        found, expected = (abs(data["Y"] - a - b * data["X"]).sum() for a, b in (found, expected))
    assert_allclose(found, expected, rtol=1e-8)


def test_given_is_the_same_as_selecting_the_rows(entry, draws):
    kept = np.arange(203) < 151
    whole = estimate(f"{entry.example[:-1]}, given=keep == 1)", {**draws, "keep": 1 * kept}, resamples=0)
    assert_allclose(whole.value, value(entry.example, {name: c[kept] for name, c in draws.items()}), rtol=1e-8)


def test_its_bootstrap_agrees_with_the_delta_method(entry, draws):
    # A factor of two leaves room for the noise of a quantile's standard errors at this size.
    se = estimate(entry.example, draws, resamples=200, rng=1).se
    assert np.all(abs(np.log2(se.bootstrap / se.delta)) < 1)


def test_the_plain_version_is_vectorised_over_resamples(entry, draws, by_hand):
    function, rows = by_hand.BY_HAND[entry.name], np.random.default_rng(2).integers(203, size=(2, 3, 203))
    columns = [draws[column] for column in by_hand.columns_of(entry.name)]
    together = function(*(column[rows] for column in columns), axis=-1)
    assert together.shape[-2:] == (2, 3)
    assert_allclose(together[..., 1, 2], function(*(column[rows[1, 2]] for column in columns)), rtol=1e-7)


def test_by_gives_each_class_its_own_value(entry, draws):
    group = np.where(np.arange(203) < 102, "a", "b")
    data = {name: column[1:] for name, column in {**draws, "group": group}.items()}
    halves = [value(entry.example, {name: c[data["group"] == label] for name, c in data.items()}) for label in "ab"]
    if entry.name == "autocorrelation":
        # A pair belongs to the class of its later row, so the second class reaches one row back.
        halves = [halves[0]] * 100 + [value(entry.example, {"X": data["X"][100:]})] * 101
    assert_allclose(value(f"E({entry.example[:-1]}, by=group))", data), np.mean(halves, axis=0), rtol=1e-7)
