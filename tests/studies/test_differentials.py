"""Claimed differentials of matrix functions."""

import json

import numpy as np
import pytest
from scipy.linalg import solve_sylvester, sqrtm

from theorycheck import autodiff
from theorycheck.studies import Differential, Study


def result(*arguments, **options):
    return Study("test").claim("a", "A statement.", Differential(*arguments, **{"sizes": [2]} | options)).run()


@pytest.mark.parametrize(
    ("function", "form", "right", "wrong"),
    [
        ("A @ A", "claim", "A @ D + D @ A", "2*A @ D"),
        ("B = inv(A); B", "claim", "-B @ D @ B", "-1.001*B @ D @ B"),
        ("B = inv(A); B", "jacobian", "-kron(B.T, B)", "-kron(B, B)"),
        ("B = inv(A); B", "jacobian", "-kron(B.T, B)", "-B @ B"),
        ("log(det(A)^2)", "claim", "2*trace(inv(A) @ D)", "2*trace(inv(A) @ D.T)"),
    ],
)
def test_a_slip_is_refuted_and_the_right_differential_confirmed(function, form, right, wrong):
    assert result(function, **{form: right}, matrices="general").verdict == "confirmed"
    assert result(function, **{form: wrong}, matrices="general").verdict == "refuted"


def test_a_formula_for_one_size_is_refuted_at_another():
    claim = ("det(A)", "trace(A)*trace(D) - trace(A @ D)")
    assert result(*claim).verdict == "confirmed"
    assert result(*claim, sizes=[2, 3]).verdict == "refuted"


def test_the_counterexample_is_scipys():
    example = result("R = sqrtm(A); R", "inv(R) @ D/2").counterexample
    a, d = (np.array(json.loads(example[name])) for name in "AD")
    assert np.any(a @ d != d @ a)
    assert example["true"] == pytest.approx(solve_sylvester(sqrtm(a), sqrtm(a), d).flatten(order="F"))


def test_routes_that_disagree_confirm_nothing(monkeypatch):
    real = autodiff.directional_derivative
    monkeypatch.setattr(autodiff, "directional_derivative", lambda *arguments: 1.001 * real(*arguments))
    assert result("A @ A", "A @ D + D @ A").verdict == "inconclusive"


def test_an_undefined_claim_confirms_nothing():
    assert result("A", "D*log(-A[0, 0])").verdict == "inconclusive"


@pytest.mark.parametrize(
    ("arguments", "words"), [(["A"], "exactly one"), (["inv(S)", "D"], "matrix is A"), (["A", "trace(D)"], "a scalar")]
)
def test_a_malformed_claim_says_what_to_change(arguments, words):
    assert words in result(*arguments).error


def test_a_tiny_derivative_is_judged_on_its_own_scale():
    assert result("1e-20*inv(A)", "0*D").verdict == "refuted"
    assert result("1e-20*inv(A)", "-1e-20*inv(A) @ D @ inv(A)").verdict == "confirmed"
    assert result("A @ inv(A)", "0*D").verdict == "confirmed"
