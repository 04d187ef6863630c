"""Names and subscripts say what they stand for, in Unicode and in LaTeX alike."""

import pytest

import theorycheck as tc


def printed(formula, form="text"):
    return [line[form] for kind in tc.derive(formula).to_dict()["formulas"].values() for line in kind]


@pytest.mark.parametrize(
    ("formula", "line"),
    [
        ("cov(X, Y)", "σ_XY = Cov(X, Y)"),
        ("cov(X, lag(X))", "σ_{X,X₋₁} = Cov(X, X₋₁)"),
        ("cov(Age, Bmi)", "σ_{Age,Bmi} = Cov(Age, Bmi)"),
        ("mean(lag(X), given=Z == 1) - mean(X, given=Z == 1)", "μ_{X₋₁,1} = E[X₋₁ | Z = 1]"),
        ("median(X/Y)", "V = 1/(4 f_{X/Y}(m)²)"),
        ("median(X^2)", "m = F⁻¹_{X²}(½)"),
        ("cox(T, D, X, given=Z == 1)[0]", "T(F) = β₀,₁"),
        ("corr(X, Y, given=Z == 1)", "θ₁ = Corr(X, Y | Z = 1)"),
        ("E(exp(X/mean(X))/cdf(-X))", "g(x) = P(x ≤ X′)"),
    ],
)
def test_a_line_reads_as_a_statistician_would_write_it(formula, line):
    assert line in printed(formula)


def test_a_lagged_variable_has_its_small_letter_in_latex_too():
    assert any(line.startswith(r"\mathrm{IF}(x,\ {x}_{-1}) =") for line in printed("cov(X, lag(X))", "latex"))


def test_a_rank_inside_an_integral_can_be_printed():
    result = tc.derive("integral(kaplan_meier(T, D, t)^2, t, 0, 1)")
    assert any(step.startswith("Integral") for step in result.steps)
