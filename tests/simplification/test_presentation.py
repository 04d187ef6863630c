import pytest
import sympy as sp

import theorycheck as tc
from theorycheck.exact import closed_forms
from theorycheck.symbolic import budget, matrix_rules


def shown(formula):
    return {name: [item["text"] for item in items] for name, items in tc.derive(formula).to_dict()["formulas"].items()}


def test_the_median_reads_like_a_paper():
    found = shown("median(X)")
    assert found["influence"] == ["IF(x) = (½ − 1{x ≤ m})/f(m)"]
    assert found["derivative"] == ["T′(Δ) = −Δ(m)/f(m)"]
    assert found["variance"] == ["V = 1/(4 f(m)²)"]
    assert found["where"] == ["m = F⁻¹(½)"]


def test_a_vector_shows_its_covariance():
    assert shown("[mean(X), var(X)]")["variance"][-1] == "V₀₁ = μ₃"


def test_steps_and_assumptions_are_kept():
    result = tc.derive("median(X) + sqrtm(cov([X, Y]))[0, 0]")
    assumptions = " ".join(result.assumptions)
    assert all(text in assumptions for text in ("f_X(m) > 0", "E[X⁴] < ∞", "Σ is positive definite"))
    assert any("R dR + dR R = dA" in step for step in result.steps)
    assert "K = (I ⊗ R + R ⊗ I)⁻¹" in shown("sqrtm(cov([X, Y]))")["where"]


def test_parts_never_take_a_name_that_the_user_has_used():
    found = shown("quantile(X, q) + mu*mean(X)")
    assert found["definition"] == ["T(F) = q_X + μ μ_X"] and found["where"][-2:] == ["q_X = F⁻¹(q)", "μ_X = E[X]"]


def test_the_users_names_come_first():
    found = shown("Z = (X - mean(X))/sd(X); cut = quantile(Z, 0.9); cut")
    assert "1{z ≤ cut}" in found["influence"][0] and "Z = (X − μ)/σ" in found["where"]


def test_names_cannot_become_latex():
    latex = tc.derive(r"mean(`\input{x}$`)" + "*mean(X)").to_dict()["formulas"]["definition"][0]["latex"]
    assert r"\input" not in latex and r"\textbackslash{}input\{x\}\$" in latex


@pytest.mark.parametrize(
    "formula",
    [
        "sd(X)/mean(X)",
        "quantile(X, 0.8) - median(X)",
        "P(X <= 0.6*median(X))",
        "mean(X, given=X > 2) - mean(X, given=X < 3)",
        "P(X > 2)",
    ],
)
@pytest.mark.slow
def test_the_variance_formula_has_the_value_that_quadrature_gives(formula):
    result = tc.derive(formula, "X ~ gamma(3, 1)")
    assert result._analysis.calculation.fine.value(result.asymptotic_variance[0, 0]) == pytest.approx(
        result.covariance[0, 0], rel=1e-9
    )


def test_a_closed_form_that_does_not_match_quadrature_is_not_shown(monkeypatch):
    monkeypatch.setattr(closed_forms, "closed_form", lambda *arguments: sp.Rational(11, 7))
    assert tc.derive("median(X)", "X ~ normal(0, 1)").closed_form == (None,)


def test_the_budget_stops_endless_work():
    def forever():
        while True:
            sp.Symbol("x").is_real  # noqa: B018
            str(sp.S.One)

    assert budget.attempt(forever, seconds=0.01) is None
    assert budget.attempt(lambda: 3) == 3


def test_the_latex_of_a_differential_keeps_the_brackets_round_a_kronecker_product():
    shown = matrix_rules.written(matrix_rules.differential("inv(A)"))
    assert shown.latex == r"-\left(\left(A^{\top}\right)^{-1} \otimes A^{-1}\right)"


def test_the_budget_outlives_callbacks_that_drop_exceptions():
    class Finalised:
        def __del__(self):
            for _ in range(200):
                (lambda: None)()

    def forever():
        while True:
            Finalised()
            sp.Symbol("x").as_coeff_Mul()

    assert budget.attempt(forever, seconds=0.001) is None


def test_the_budget_hides_sympys_failures_but_not_our_bugs():
    assert budget.attempt(lambda: sp.Poly(sp.sin(sp.Symbol("x")), sp.Symbol("x"))) is None
    with pytest.raises(KeyError):
        budget.attempt(lambda: {}["missing"])
