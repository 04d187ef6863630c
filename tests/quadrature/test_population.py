import numpy as np
import pytest
from scipy import integrate, stats

import theorycheck as tc
from theorycheck.exact.problem import pose
from theorycheck.quadrature.classes import specialise
from theorycheck.symbolic.boundary import Evaluator

NORMAL, NORMALS = "X ~ normal(0, 1)", "X ~ normal(0, 1); Y ~ normal(0, 1)"


@pytest.mark.parametrize(
    ("formula", "law", "expected"),
    [
        ("P((X - 0.77)^2 <= 1e-8)", NORMAL, stats.norm.cdf(0.7701) - stats.norm.cdf(0.7699)),
        ("P(abs(X - 0.77) <= 1e-4)", NORMAL, stats.norm.cdf(0.7701) - stats.norm.cdf(0.7699)),
        ("P(X > 7)", NORMAL, stats.norm.sf(7)),
        ("E(sqrt(1 - X)*log(1 - X))", "X ~ uniform(0, 1)", -4 / 9),
        ("E(sqrt(abs(X)))", NORMAL, 2 * integrate.quad(lambda x: 2 * x * x * stats.norm.pdf(x * x), 0, 9)[0]),
        ("E(X^4)", "X ~ student_t(4.5)", stats.t(4.5).moment(4)),
        ("P(X^2 + Y^2 <= 2)", NORMALS, 1 - np.exp(-1)),
        ("P((X > 0) & (Y > 0))", "X ~ normal(0, 1); Y ~ normal(0.6*X, 0.8)", 0.25 + np.arcsin(0.6) / (2 * np.pi)),
        ("P(Y <= 1)", "X ~ normal(0, 1); Y ~ normal(X, 0.001)", stats.norm.cdf(1 / np.hypot(1, 0.001))),
        ("P(X + Y <= 1)", "X ~ exponential(1); Y ~ exponential(1)", 1 - 2 / np.e),
        ("median(max(X, Y))", NORMALS, stats.norm.ppf(np.sqrt(0.5))),
        ("E(Y*X)", "X ~ normal(0, 1); Y ~ poisson(exp(X/2))", 0.5 * np.exp(1 / 8)),
        ("E(var(X, by=Z))", "X ~ normal(0, 1); Z = X > 0", 1 - 2 / np.pi),
        ("E(abs(X - copy(X)))", "X ~ normal(1e6, 1)", 2 / np.sqrt(np.pi)),
        ("E(cdf(X))", "B ~ bernoulli(0.6); e ~ exponential(1); X = B*e", 0.4 * 0.4 + 0.6 * 0.7),
        ("corr(cdf(X), cdf(Y))", "X ~ normal(0, 1); Y ~ normal(0.6*X, 0.8)", 6 / np.pi * np.arcsin(0.3)),
        ("median(X)", "X ~ poisson(3)", 3),
        ("P(X != copy(X))", "B ~ bernoulli(0.6); e ~ exponential(1); X = B*e", 1 - 0.4**2),
    ],
)
def test_integrals_with_known_values(formula, law, expected):
    problem = pose(formula, law, None).fixed()
    (output,) = specialise(problem.formula.outputs, problem.law)
    assert Evaluator(problem.law, 1).value(output) == pytest.approx(expected, rel=1e-6)


def test_a_continuous_variable_cannot_define_classes():
    with pytest.raises(tc.InputError, match=r"X is continuous.*share\(X\)"):
        tc.derive("E(share(X))", NORMAL)


def test_what_quadrature_cannot_resolve_is_not_confirmed():
    assert tc.derive("P(sin(400*X) <= mean(X))", NORMAL).verdict != "confirmed"


def test_a_projection_that_jumps_where_a_class_of_copies_is_constant():
    # Among Z = 0 the copy's value is 0, so this is p = P(X ≤ 0) within Z = 1, whose variance is p(1 − p)/0.65.
    formula = "P(X*(Z == 1) <= copy(X*(Z == 1)), given=(Z == 1) & (copy(Z) == 0))"
    result = tc.derive(formula, "Z ~ bernoulli(0.65); X ~ logistic(1, 1)")
    p = 1 / (1 + np.e)
    assert result.verdict == "confirmed" and result.covariance[0, 0] == pytest.approx(p * (1 - p) / 0.65, rel=1e-6)
