"""Every elementwise function of the language is known to each route and to the exporter."""

import inspect

import numpy as np
import pytest

import theorycheck as tc
from theorycheck.language.vocabulary import POINTWISE

OF_SEVERAL_ROWS = ("copy", "project", "long_run_var", "between_var")


def is_elementwise(name):
    return list(inspect.signature(POINTWISE[name]).parameters) == ["x"] and name not in OF_SEVERAL_ROWS


@pytest.mark.parametrize("name", list(filter(is_elementwise, POINTWISE)))
def test_an_elementwise_function_in_every_route(name):
    formula = f"E(X*{name}(X*mean(X)))"
    derived = tc.derive(formula, "K ~ binomial(3, 0.5); X = 0.2 + K/5")
    assert derived.verdict == "confirmed"
    # These eight rows have exactly that law.
    data = {"X": 0.2 + np.repeat(np.arange(4), [1, 3, 3, 1]) / 5}
    estimated = tc.estimate(formula, data, resamples=0)
    assert 8 * estimated.covariance == pytest.approx(derived.covariance)
    exec(derived.export("python"), exported := {})
    assert exported["delta_method"](data)["se"] == pytest.approx(estimated.se.delta[0])
