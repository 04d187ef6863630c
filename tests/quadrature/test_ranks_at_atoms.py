"""Under a discrete law a rank counts each atom whole, however many there are and however they arise."""

import numpy as np
import pytest
from scipy import stats

import theorycheck as tc


def mean_of_value_times_rank(values, masses):
    values, masses = values.ravel(), masses.ravel()
    return masses @ (values * ((values[:, None] >= values) @ masses))


@pytest.mark.parametrize("trials", [5, 60])
def test_when_only_some_values_are_reached_in_two_ways(trials):
    law = f"e ~ binomial({trials}, 0.52); Z ~ categorical(0.3, 0.45, 0.25); X = Z/4 + (1 + Z/4)*e"
    z, e = np.ix_(range(3), range(trials + 1))
    masses = np.array([0.3, 0.45, 0.25])[z] * stats.binom.pmf(e, trials, 0.52)
    result = tc.derive("E(X*cdf(X))", law)
    assert result.verdict == "confirmed"
    assert result.value[0] == pytest.approx(mean_of_value_times_rank(z / 4 + (1 + z / 4) * e, masses), rel=1e-10)
