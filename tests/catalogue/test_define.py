import numpy as np
import pytest
from numpy.testing import assert_allclose

import theorycheck as tc
from theorycheck.language.catalogue import CATALOGUE


@pytest.fixture(autouse=True)
def _forget_definitions():
    before = set(CATALOGUE)
    yield
    for name in set(CATALOGUE) - before:
        del CATALOGUE[name]


def test_a_defined_statistic_works_in_text_and_in_python():
    welfare = tc.define("sen_welfare(x, weight=1)", "mean(x)*(1 - weight*gini(x))")
    data = {"x": [0, 1, 1, 3, 5, 9], "g": ["a"] * 5 + ["b"]}
    found = tc.estimate('[sen_welfare(x, given=g == "a"), sen_welfare(x, weight=0)]', data, resamples=0)
    assert_allclose(found.value, [2 * (1 - 0.48), 19 / 6])
    # This is E[min(X, X′)], whose influence function under the unit exponential is 1 − 2·exp(−x).
    result = tc.derive(welfare(tc.variables("X")), "X ~ exponential(1)")
    assert result.verdict == "confirmed"
    assert_allclose([result.value[0], result.covariance[0, 0]], [1 / 2, 1 / 3], rtol=1e-6)


def test_a_defined_model_takes_any_number_of_regressors():
    tc.define("through_origin(y, x)", "D = join(x); b = unknowns(D); solve((y - D@b)*D, b)")
    a, b, y = np.random.default_rng(0).gamma(2, size=(3, 30))
    found = tc.estimate("through_origin(y, [a, b])", {"a": a, "b": b, "y": y}, resamples=0).value
    assert_allclose(found, np.linalg.lstsq(np.column_stack([a, b]), y)[0])


@pytest.mark.parametrize(
    ("signature", "formula", "message"),
    [
        ("gini(x)", "mean(x)", "already a function"),
        ("mean(x)", "median(x)", "already a function"),
        ("mine(x, x)", "mean(x)", "Cannot read the signature"),
        ("mine(x)", "mean(y)", "not one of the arguments"),
        ("mine(x)", "mine(x) + 1", "in terms of itself"),
    ],
)
def test_a_bad_definition_is_refused(signature, formula, message):
    with pytest.raises(tc.InputError, match=message):
        tc.define(signature, formula)(tc.variables("X"))
