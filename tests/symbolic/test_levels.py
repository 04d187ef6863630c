"""Probabilities at quantiles are the levels, so the textbook formulas come out."""

import pytest

import theorycheck as tc
from theorycheck.symbolic import levels

GAMMA = "X ~ gamma(3, 1)"


@pytest.mark.parametrize(
    "formula",
    [
        "E(abs(X - median(X)))",
        "expected_shortfall(X, 0.9)",
        "trimmed_mean(X, 0.1)",
        "q = quantile(X, p); q + E(max(X - q, 0))/(1 - p)",
    ],
)
def test_a_quantile_that_minimises_drops_out_but_keeps_its_assumption(formula):
    result = tc.derive(formula)
    assert "density" not in str(result.influence) and "dirac" not in str(result.influence)
    assert any("density is continuous" in assumption for assumption in result.assumptions)


def test_the_mean_distance_from_the_median_is_the_textbook_one_by_algebra():
    result = tc.check("d = abs(X - median(X)); E(d)", influence="d - E(d)", law=GAMMA)
    assert result.verdict == "confirmed" and result.symbolic


@pytest.mark.parametrize(
    "formula",
    [
        "winsorised_mean(X, 0.1)",
        "E(max(quantile(X, 0.2) - X, 0))",
        "E(clip(X, quantile(X, 0.7), quantile(X, 0.2)))",
        "E(abs(X - quantile(X, 0.3)), given=X > 2)",
        "E(abs(X - quantile(X, 0.3, given=X > 2)))",
        "E(abs(X - quantile(X^2, 0.3)))",
        "E(abs(X - quantile(X, 0.3, by=X > 2)))",
    ],
)
def test_autodiff_agrees_whether_or_not_the_levels_settle_it(formula):
    assert tc.derive(formula, GAMMA).verdict == "confirmed"


def test_a_wrong_level_is_noticed(monkeypatch):
    right = levels.settled
    monkeypatch.setattr(levels, "settled", lambda *given: None if (found := right(*given)) is None else found * 2)
    assert tc.derive("E(max(X - quantile(X, 0.37), 0))", GAMMA).verdict == "refuted"
