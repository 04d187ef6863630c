"""Censored data, against R's survival and the textbook variances."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import theorycheck as tc

pytestmark = pytest.mark.filterwarnings("ignore::theorycheck.DegenerateDataWarning")

LAW = "S ~ exponential(1); C ~ exponential(2); T = min(S, C); D = S <= C"


def frame(n=300):
    """Times are in tenths, so events tie with one another and with censorings."""
    rng = np.random.default_rng(7)
    x, z = rng.normal(size=n), rng.integers(2, size=n)
    lives, ends = rng.exponential(np.exp(-0.8 * x + 0.3 * z)), rng.exponential(2, n)
    event = 1 * (lives <= ends)
    columns = {"time": np.ceil(10 * np.minimum(lives, ends)) / 10, "event": event, "x": x, "z": z}
    return pd.DataFrame(
        columns | {"cause": event * rng.integers(1, 3, n), "w": rng.uniform(1, 3, n), "c": np.arange(n) // 5}
    )


def fit(formula, **options):
    return tc.estimate(formula, frame(), resamples=0, **options)


def test_values_and_standard_errors_are_those_of_r(r_numbers):
    script = """
    km <- survfit(Surv(time, event) ~ 1, d, ctype = 1)
    at <- summary(km, times = c(0.3, 1, 2))
    show(at$surv); show(at$std.err); show(at$cumhaz)
    show(summary(km, rmean = 2)$table[c("rmean", "se(rmean)")])
    show(quantile(km, 0.4)$quantile)
    at <- summary(survfit(Surv(time, factor(cause)) ~ 1, d), times = 1)
    show(at$pstate[2], at$std.err[2])
    test <- survdiff(Surv(time, event) ~ z, d); show(test$obs[2] - test$exp[2])
    model <- coxph(Surv(time, event) ~ x + z, d, ties = "breslow", robust = TRUE, eps = 1e-11, toler.chol = 1e-13)
    show(coef(model), sqrt(diag(vcov(model))))
    at <- summary(survfit(Surv(time, event) ~ 1, d, weights = w, cluster = c, robust = TRUE), times = c(0.3, 1, 2))
    show(at$surv); show(at$std.err)
    """
    survival, greenwood, hazard, mean, quantile, incidence, score, cox, weighted, robust = r_numbers(
        script, frame(), "survival"
    )
    curve = fit("kaplan_meier(time, event, t)", over="t=0.3,1,2")
    assert_allclose([curve.value, curve.se.delta], [survival, greenwood], rtol=1e-8)
    assert_allclose(fit("nelson_aalen(time, event, t)", over="t=0.3,1,2").value, hazard)
    assert not np.allclose(np.exp(-np.array(hazard)), survival, rtol=1e-3)
    for formula, expected in [
        ("rmst(time, event, 2)", mean),
        ("cumulative_incidence(time, cause, 1, 1)", incidence),
        ("cox(time, event, [x, z])", cox),
    ]:
        found = fit(formula)
        assert_allclose([*found.value, *found.se.delta], expected, rtol=1e-7, err_msg=formula)
    assert_allclose(fit("survival_quantile(time, event, 0.4)").value, quantile)
    assert_allclose(300 * fit("logrank(time, event, z)").value, score)
    curve = fit("kaplan_meier(time, event, t)", over="t=0.3,1,2", weights="w", cluster="c")
    # A survey's variance has the divisor 60 − 1 for 60 clusters, and survfit's has 60.
    assert_allclose([curve.value, curve.se.delta * np.sqrt(59 / 60)], [weighted, robust], rtol=1e-8)


def test_greenwoods_variance_under_exponential_censoring():
    # ∫ dΛ/y from 0 to t is (exp(1.5·t) − 1)/1.5.
    result = tc.derive("kaplan_meier(T, D, t)", LAW, over="t=0.5,1,2")
    t = result.grid
    assert result.verdict == "confirmed"
    assert_allclose(
        result.covariance, np.exp(-np.add.outer(t, t)) * np.expm1(1.5 * np.minimum.outer(t, t)) / 1.5, rtol=1e-5
    )
    assert "dΛ(u)" in repr(result)


def test_the_variance_of_uncensored_data_is_refuted_under_censoring():
    claim = "p = kaplan_meier(T, D, 1); p*(1 - p)"
    assert tc.check("kaplan_meier(T, D, 1)", variance=claim, law=LAW, rng=1).verdict == "refuted"


@pytest.mark.parametrize(
    ("formula", "says"),
    [
        ("kaplan_meier(time, event, 100)", "past the last observation"),
        ("kaplan_meier(time - 0.5, event, 1)", "negative in some rows"),
        ("kaplan_meier(time, status, 1)", "holds 1 and 2"),
        ("kaplan_meier(time, cause, 1)", "other than 0 and 1"),
        ("cox(event, time, x)", "other than 0 and 1"),
        ("E(sum(time))", "not the rows"),
        ("r = copy(exp(b*x))*(copy(time) >= time); solve(event*(x - E(copy(x)*r)/E(r)), b)", "write project"),
    ],
)
def test_a_likely_mistake_gets_a_warning(formula, says):
    data = frame().assign(status=lambda rows: rows.event + 1)
    assert any(says in warning for warning in tc.estimate(formula, data, resamples=0).warnings)


@pytest.mark.parametrize("formula", ["kaplan_meier(time, cause == 1, 1)", "cumulative_incidence(time, cause, 1, 1)"])
def test_competing_causes_that_are_meant_get_no_warning(formula):
    assert fit(formula).warnings == ()


def test_a_cox_score_written_with_project_is_the_catalogues():
    found = fit("r = copy(exp(b*x))*(copy(time) >= time); solve(event*(x - project(copy(x)*r)/project(r)), b)")
    assert found.warnings == ()
    assert_allclose(found.value, fit("cox(time, event, x)").value)


def test_a_quantile_that_the_curve_never_reaches_is_refused():
    with pytest.raises(tc.InputError, match="never falls that far"):
        tc.estimate("survival_quantile(t, d, 0.9)", {"t": [1, 2, 3, 4], "d": [1, 1, 0, 0]})


def test_with_ties_the_later_incidence_is_printed_without_the_jump_at_u():
    # S(v−) does not depend on the hazard at v itself.
    assert "∫[u+, t] S(v−) dΛ₁(v)" in repr(tc.derive("cumulative_incidence(T, K, 1, t)"))


@pytest.mark.parametrize(
    "formula", ["cox(T, D, (X - mean(X))*Z)", "cox(T, D, X > median(X))", "logrank(T, D, X > median(X))"]
)
def test_only_the_centring_of_a_regressor_is_left_out_of_the_printed_formulas(formula):
    assert "dM" in str(tc.derive("cox(T, D, X)"))
    assert "dM" not in str(tc.derive(formula))


def test_a_weighted_risk_set_is_taken_under_the_reweighted_law():
    assert "R(u) = P*(" in str(tc.derive("kaplan_meier(T, D, 1)", weights="W"))


def test_the_density_at_a_quantile_of_survival_is_that_within_its_group():
    # V = S(q)²·∫dΛ/R / f(q)², in which R holds the group's share and nothing else does.
    shown = str(tc.derive("survival_quantile(T, D, 0.5, given=Z == 1)"))
    assert "S′" in shown and "P(Z = 1)" not in shown


@pytest.mark.parametrize(
    "formula",
    [
        "nelson_aalen(T, D, mean(T))",
        "nelson_aalen(T, D, P(Z == 1), given=Z == 1)",
        "survival_quantile(T, D, P(Z == 1), given=Z == 1)",
    ],
)
def test_an_estimated_horizon_or_level_is_printed_in_the_general_notation(formula):
    assert "dM" not in str(tc.derive(formula))


def test_the_time_under_an_integral_is_never_confused_with_the_rows_own():
    assert "R(r) = P(U ≥ r)" in str(tc.derive("kaplan_meier(U, D, 1)"))
    assert "R(u) = P(T/2 ≥ u)" in str(tc.derive("rmst(T/2, D, 2)"))


def test_a_regressor_keeps_its_letter():
    assert "²]/J²" in str(tc.derive("cox(T, D, A)"))
    assert "W₁ = exp(β₀ W)" in str(tc.derive("cox(T, D, W)"))
