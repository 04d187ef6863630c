"""Identities, inequalities and implications."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from theorycheck.studies import Identity, Implication, Inequality, Matrix, Simplex, Study, Vector
from theorycheck.studies.regions import Interval

REAL, UNIT = "(-inf, inf)", "(0, 1)"
FEW = {"points": 200}


def finding(part, rng=0):
    return Study("test").claim("a", "A statement.", part).run(rng).findings[0]


@pytest.mark.parametrize(
    ("part", "method"),
    [
        (Identity("(x + y)^2", "x^2 + 2*x*y + y^2", over={"x": REAL, "y": REAL}, **FEW), "algebra"),
        (Identity("sum(p)", "1", over={"p": Simplex()}, **FEW), "algebra"),
        (Identity("sin(x)^2 + cos(x)^2 - 1", "0", over={"x": "[-5, 5]"}, **FEW), "algebra"),
        (Inequality("x*(1 - x) <= 1/4", over={"x": "[0, 1]"}, **FEW), "algebra"),
        (Inequality("0 < x^2 < x", over={"x": UNIT}, **FEW), "algebra"),
        (Inequality("exp(x) >= 1 + x", over={"x": REAL}, **FEW), "search"),
        (Inequality("sum(p^2) <= max(p)", over={"p": Simplex(closed=True)}, **FEW), "search"),
        (Identity("normal_quantile(normal_cdf(x))", "x", over={"x": "[-4, 4]"}, points=60), "search"),
        (Identity("sqrtm(A) @ sqrtm(A)", "A", over={"A": Matrix("positive definite")}, points=50, sizes=[2]), "search"),
        (Identity("sum(eigvals(A))", "trace(A)", over={"A": Matrix("symmetric")}, points=50, sizes=[3]), "search"),
        (Identity("det(A @ A)", "det(A)^2", over={"A": Matrix()}, points=50, sizes=[4]), "search"),
        (Identity("(x > 0)*log(x)", "(x > 0)*log(abs(x))", over={"x": "[-1, 1]"}, **FEW), "search"),
        (Implication("x < y", "x^3 < y^3", over={"x": REAL, "y": REAL}, **FEW), "search"),
        (Implication("x + 3*y == 1", "x <= 1", over={"x": REAL, "y": "[0, 1]"}), "search"),
        (Identity("log(sqrt(x)*sqrt(1/x))", "0", over={"x": "(0, inf)"}, points=60), "algebra"),
        (Identity("logit(expit(x))", "x", over={"x": "(-300, 300)"}, points=60), "search"),
        (Identity("sin(pi*n)", "0", over={"n": range(5)}), "enumeration"),
        (Inequality("k^2 >= k", over={"k": range(5)}), "enumeration"),
        (Identity("0.1 + x", "0.3", over={"x": 0.2}), "enumeration"),
    ],
    ids=lambda item: getattr(item, "subject", item),
)
def test_true_statements_are_confirmed(part, method):
    found = finding(part)
    assert (found.verdict, found.method) == ("confirmed", method)


@pytest.mark.parametrize(
    ("part", "where"),
    [
        (Identity("(x + 1)^2", "x^2 + 2*x + 1 + 1e-30", over={"x": UNIT}), None),
        (Identity("A @ B", "B @ A", over={"A": Matrix(), "B": Matrix()}), None),
        (Identity("sqrt(x^2)", "x", over={"x": REAL}), None),
        (Identity("sum(p^2)", "1 - 2*p[0]*p[1]", over={"p": Simplex()}), None),
        (Identity("inv(A) @ A", "identity(A)", over={"A": Matrix()}), None),
        (Inequality("sum(p^2) < 1", over={"p": Simplex(closed=True)}), None),
        (Inequality("x < 1000", over={"x": "(0, inf)"}), None),
        (Inequality("x > 1e-7", over={"x": UNIT}), None),
        (Inequality("sum(v) < 4", over={"v": Vector("[0, 1]")}), {"v": "[1, 1, 1, 1]"}),
        (Inequality("x*(1 - x) < 1/4", over={"x": UNIT}), {"x": "0.5"}),
        (Inequality("x^2 < x", over={"x": "(0, 1]"}), {"x": "1"}),
        (Inequality("exp(x) > 1", over={"x": "[0, 1]"}), {"x": "0"}),
        (Identity("(x^2 - 1)/(x - 1)", "x + 1", over={"x": "[0, 1]"}), {"x": "1"}),
        (Implication("x <= 3/37", "37*x < 3", over={"x": UNIT}), {"x": "3/37"}),
        (Inequality("k^2 > k", over={"k": {1, 2, 3}}), {"k": "1"}),
        (Inequality("1 - normal_cdf(x) <= exp(-x^2)", over={"x": "(14, 30)"}), None),
        (Inequality("1 - normal_cdf(x) <= 0", over={"x": "(14, 30)"}), None),
        (Inequality("2^n >= n^2", over={"n": range(1, 900)}, **FEW), {"n": "3"}),
        (Inequality("x^2 > 0", over={"x": "(-1, 2)"}), {"x": "0"}),
        (Inequality("x^2 >= x", over={"x": "(-1000, 1000)"}), None),
        (Inequality("max(p) > 1/3", over={"p": Simplex()}, sizes=[3], **FEW), {"p": "[1/3, 1/3, 1/3]"}),
        (Inequality("trace(A)*trace(inv(A)) > 9", over={"A": Matrix("positive definite")}, sizes=[3], **FEW), None),
    ],
    ids=lambda item: getattr(item, "subject", ""),
)
def test_planted_statements_are_refuted(part, where):
    found = finding(part)
    assert found.verdict == "refuted"
    assert where is None or found.counterexample == where


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.integers(1, 96), st.integers(0, 10**6))
def test_a_failure_on_one_line_of_the_square_is_found_at_any_seed(k, seed):
    found = finding(Implication(f"x <= {k}/97*y", f"97*x < {k}*y", over={"x": UNIT, "y": UNIT}), seed)
    assert 97 * Fraction(found.counterexample["x"]) == k * Fraction(found.counterexample["y"])


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.sampled_from([2, 5, 1000]), st.integers(1, 5), st.integers(0, 10**6))
def test_draws_lie_in_their_domain(grid, size, seed):
    rng = np.random.default_rng(seed)
    intervals = map(Interval.read, ["(0, 1)", "[-2, 1/3)", "(5, inf)", "(-inf, 0]"])
    for domain in [*intervals, Vector(UNIT), Simplex(ascending=True), Matrix("symmetric"), Matrix("positive definite")]:
        assert domain.contains(domain.draw(rng, size, grid))


@pytest.mark.parametrize(
    "part",
    [
        Implication("x > 2", "x < 0", over={"x": UNIT}),
        Implication("x > 2", "x^2 >= 0", over={"x": UNIT}),
        Implication("x^2 == 1/4", "x > 0.1", over={"x": UNIT}),
        Inequality("exp(exp(k)) > 1", over={"k": {1, 50}}),
        # True, but by less than 1e-500.
        Inequality("normal_cdf(x) < 1", over={"x": "[50, 60]"}, points=40),
    ],
)
def test_an_empty_premise_an_overflow_or_a_tie_decides_nothing(part):
    found = finding(part)
    assert (found.verdict, found.method) == ("inconclusive", "search")


def test_a_gap_too_small_for_floats_is_no_counterexample():
    assert finding(Inequality("normal_cdf(x) < 1", over={"x": "[10, 20]"}, points=80)).verdict == "confirmed"


def test_a_suggested_point_is_tested_like_any_other():
    assert finding(Inequality("x < 0.7", over={"x": UNIT}, first={"x": 0.77})).counterexample == {"x": "0.77"}
    assert finding(Implication("x < 0.6", "x < 0.7", over={"x": UNIT}, first={"x": 0.77})).verdict == "confirmed"


@pytest.mark.parametrize(
    ("part", "words"),
    [
        (Inequality("alpah < 1", over={"alpha": UNIT}), "Did you mean alpha"),
        (Inequality("x + 1", over={"x": UNIT}), "Expected a condition"),
        (Inequality([], over={"x": UNIT}), "no conclusion"),
        (Inequality("x < 1", over={"x": (0, 1)}), "interval as text"),
        (Inequality("x < 1", over={"x": "(1, 0)"}), "lower end first"),
        (Inequality("x < 1", over={"x": "0, 1"}), "Cannot read the interval"),
        (Inequality("x < 1", over={"x": UNIT}, first={"x": 2}), "outside its region"),
        (Inequality("p < 1", over={"p": Simplex()}, sizes=[]), "sizes="),
        (Inequality("x < 1", over={"x": UNIT}, points=0), "points="),
        (Identity("A", "A[0]", over={"A": Matrix()}), "The left side is"),
    ],
)
def test_a_malformed_statement_says_what_to_change(part, words):
    found = finding(part)
    assert found.method == "not run" and "InputError" in found.evidence and words in found.evidence


@pytest.mark.parametrize(
    ("claim", "over"),
    [
        ("sin(pi*x) > 0", "(0, 1]"),
        ("1 - normal_cdf(x) <= exp(-x^2)", "(40, 50)"),
    ],
)
def test_what_rounding_would_decide_is_inconclusive(claim, over):
    assert finding(Inequality(claim, over={"x": over}, **FEW)).verdict == "inconclusive"


@pytest.mark.parametrize(
    ("statement", "verdict"),
    [
        ("atan(x) <= x", "confirmed"),
        ("asin(x) <= x", "refuted"),
        ("log1p(x) <= expm1(x)", "confirmed"),
        ("softplus(x) <= erf(x)", "refuted"),
        ("digamma(x) <= log(x)", "confirmed"),
        ("lgamma(x) <= 0", "refuted"),
    ],
)
def test_an_inequality_may_hold_special_functions(statement, verdict):
    assert finding(Inequality(statement, over={"x": UNIT}, **FEW)).verdict == verdict
