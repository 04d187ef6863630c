"""Simplification uses the signs that are assumed, and no others."""

import numpy as np
import pytest

import theorycheck as tc


def printed(formula, assume=None):
    formulas = tc.derive(formula, assume=assume).to_dict()["formulas"]
    return [line["text"] for kind in formulas.values() for line in kind]


@pytest.mark.parametrize(
    ("formula", "assume", "same"),
    [
        ("abs(mean(X))", "mean(X) > 0", "mean(X)"),
        ("abs(mean(X))", "mean(X) < 0", "-mean(X)"),
        ("abs(mean(X))", "mean(X) >= 1", "mean(X)"),
        ("abs(1 - 2*mean(X))", "mean(X) > 3", "2*mean(X) - 1"),
        ("abs(mean(X)/mean(Y)^3)", "mean(X) > 0; mean(Y) < 0", "-mean(X)/mean(Y)^3"),
        ("abs(mean(X)/mean(Y)^2)", "mean(X) > 0; mean(Y) < 0", "mean(X)/mean(Y)^2"),
        ("min(mean(X), mean(Y)) + mean(X)^2", "mean(X) > mean(Y)", "mean(Y) + mean(X)^2"),
        ("(mean(X) <= 0) + sign(mean(X))*var(X)", "mean(X) < -1", "1 - var(X)"),
        ("abs(cov(X, Y))", "cov(X, Y) > 0", "cov(X, Y)"),
        ("abs(cox(T, D, X)[0])", "cox(T, D, X)[0] > 0", "cox(T, D, X)[0]"),
    ],
)
def test_an_assumed_sign_gives_the_plain_functional(formula, assume, same):
    found = printed(formula, assume)
    assert found[0] == printed(same)[0] and not any("sign" in line for line in found)


@pytest.mark.parametrize(
    ("formula", "assume"),
    [
        ("abs(mean(X))", "mean(X) >= 0"),
        ("abs(mean(X))", "mean(X) > -1"),
        ("abs(mean(X))", "mean(X) < 1"),
        ("abs(mean(X) - mean(Y))", "mean(X) > 0; mean(Y) > 0"),
        ("abs(mean(X))", "(mean(X) > 1) | (mean(X) < -1)"),
        ("E(abs(X))", "mean(X) > 0"),
    ],
)
def test_a_sign_that_does_not_follow_is_left_open(formula, assume):
    assert "|" in printed(formula, assume)[0]


@pytest.mark.parametrize(("assume", "start"), [("T >= 0", "0"), ("T > 0.5", "0"), ("T > -1", "−∞"), ("T < 5", "−∞")])
def test_an_integral_starts_at_zero_if_the_time_is_assumed_not_to_be_negative(assume, start):
    assert f"IF(d, t) = ∫[{start}, 1] dM(u)/R(u)" in printed("nelson_aalen(T, D, 1)", assume)


def test_an_assumption_about_another_functional_names_it():
    assumptions = tc.derive("mean(X)", assume="median(X) > 0").assumptions
    assert "m > 0." in assumptions and "m = F⁻¹(½)" in assumptions[-1]


def test_exported_code_is_right_for_a_sample_that_breaks_an_assumption():
    names = {}
    exec(tc.derive("abs(mean(X))", assume="mean(X) > 0").export("python"), names)
    assert names["delta_method"]({"X": np.array([-1.0, -3.0])})["estimate"] == pytest.approx(2)
