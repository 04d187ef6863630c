"""Sparse grids, against the moments of the gamma law."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import theorycheck as tc
from theorycheck.language.graph import Variable
from theorycheck.laws import read_law
from theorycheck.quadrature import sparse
from theorycheck.quadrature.population import Population

NAMES = [f"X{k}" for k in range(6)]
LAW = "; ".join(f"{name} ~ gamma({2 + k}, 1)" for k, name in enumerate(NAMES))
MODEL = f"{LAW}; e ~ exponential(1); Y = {' + '.join(NAMES)} + (1 + X0)*e"
SLOPE = f"ols(Y, [{', '.join(NAMES)}])[1]"


@settings(max_examples=15)
@given(st.lists(st.integers(1, 2), min_size=5, max_size=5))
def test_a_monomial_is_integrated_exactly(powers):
    monomial = np.prod([Variable(name) ** power for name, power in zip(NAMES, powers)])
    population = Population(read_law(LAW), 1)
    assert population.rule([monomial], power=1).is_signed
    assert population.integrate([monomial])[0, 0] == pytest.approx(special.poch(2 + np.arange(5), powers).prod(), 1e-9)


def test_anything_but_a_polynomial_gets_positive_weights():
    total = sum(map(Variable, NAMES))
    assert sparse.levels_for(read_law(LAW), [1 / total], 1) is None
    assert not Population(read_law(LAW), 0).rule([total]).is_signed


@pytest.mark.slow
def test_a_slope_with_six_skewed_regressors():
    # With u = X0 − 2, V = E[(3 + u)²·u²]/Var(u)² = (9·2 + 6·4 + 24)/4.
    result = tc.derive(SLOPE, MODEL)
    assert (result.verdict, result.covariance[0, 0]) == ("confirmed", pytest.approx(16.5, rel=1e-9))
    assert tc.check(SLOPE, variance="16.5*1.0001", law=MODEL).verdict == "refuted"
