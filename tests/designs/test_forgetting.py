"""A series counts only if it forgets where it started, on whichever side and however far away that was."""

import pytest

import theorycheck as tc
from theorycheck.exact.long_paths import LongPaths
from theorycheck.laws import read_law
from theorycheck.laws.recursion import Recursion

NOISE = "e ~ normal(0, 1); "
WELLS = "e ~ normal(0, 0.25); X = 2*tanh(lag(X)) + e"


@pytest.mark.parametrize(
    "law",
    [
        WELLS,
        "X ~ normal(2000*tanh(lag(X)/1000), 100)",
        "X ~ normal(500 + 2*tanh(lag(X) - 500), 0.2)",
        NOISE + "X = 0.5*lag(X) + 400*(lag(X) > 300) + e",
        NOISE + "X = -20*tanh(lag(X)) + e",
        NOISE + "X = 20*tanh(lag(X, 3)) + e",
        NOISE + "X = 20*tanh(lag(Y)) + e; Y = 20*tanh(lag(X))",
        NOISE + "X = 20*tanh(lag(X) - lag(Y) + 9) + e; Y = -X/2",
        NOISE + "X = lag(X)*(0.5 + 0.6*(abs(lag(X)) > 50)) + e",
        NOISE + "X = lag(X)*(abs(lag(X)) > 50) + e",
        NOISE + "X = 2*tanh(lag(X))*exp(e/4)",
        "X ~ bernoulli(1 - lag(X))",
        pytest.param("X ~ binomial(900, 0.001 + 0.99*(lag(X) > 500))", marks=pytest.mark.slow),
        pytest.param("X ~ poisson(1 + 80*(lag(X) > 30))", marks=pytest.mark.slow),
        "B ~ bernoulli(0.3); X = max(lag(X), B)",
        "X ~ categorical(0.5*(lag(X) < 2), 0.5*(lag(X) < 2), 0.5*(lag(X) >= 2), 0.5*(lag(X) >= 2))",
    ],
)
def test_a_series_that_keeps_its_start_is_refused(law):
    with pytest.raises(tc.InputError, match="not forget"):
        _ = Recursion(read_law(law)).memory


@pytest.mark.parametrize(
    "law",
    [
        NOISE + "X = lag(X)*(0.6*(lag(X) > 0) - 0.9*(lag(X) <= 0)) + e",
        NOISE + "X = sqrt(1 + 0.5*lag(X)^2)*e",
        NOISE + "H = 0.1 + 0.1*lag(X)^2 + 0.85*lag(H); X = sqrt(H)*e",
        NOISE + "L = 0.8*lag(L) + 0.2*abs(lag(X))/exp(lag(L)/2); X = exp(L/2)*e",
        NOISE + "X = max(lag(X) + e - 0.5, 0)",
        NOISE + "X = lag(X) - tanh(lag(X)) + e",
        NOISE + "X = 2*tanh(lag(X)) + 1.5*e",
        NOISE + "X = lag(X)*exp(0.8 - lag(X) + e/5)",
        NOISE + "X = sqrt(lag(X))*exp(e)",
        "X ~ bernoulli(0.05 + 0.9*lag(X))",
        "X ~ poisson(1 + 0.6*lag(X))",
        "L = 1 + 0.3*lag(X) + 0.4*lag(L); X ~ poisson(L)",
        "S ~ binomial(lag(X), 0.5); e ~ poisson(1); X = S + e",
        "X ~ gamma(1 + 0.5*lag(X), 1)",
    ],
)
def test_an_ergodic_series_forgets_soon(law):
    assert 0 < Recursion(read_law(law)).memory.burn_in < 4000


def test_a_chain_with_two_absorbing_states_is_not_stationary():
    assert tc.derive("mean(X)", "Z ~ bernoulli(lag(Z)); X ~ normal(Z, 1)").cause == "non-stationary"


@pytest.mark.parametrize("command", [tc.derive, tc.verify])
def test_two_wells_get_no_verdict(command):
    with pytest.raises(tc.InputError, match="not forget"):
        command("mean(X)", WELLS)


def test_a_variance_that_sums_too_few_lags_is_not_confirmed(monkeypatch):
    monkeypatch.setattr(LongPaths, "reach", 1)
    result = tc.derive("mean(X)", "X ~ bernoulli(0.05 + 0.9*lag(X))")
    assert result.verdict == "inconclusive" and "remembers" in result.explanation
