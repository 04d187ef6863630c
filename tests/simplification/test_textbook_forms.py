"""What is printed, beside the textbooks' own formulas (Serfling 1980; van der Vaart 1998; Hampel and others 1986)."""

import re

import pytest

import theorycheck as tc
from theorycheck.language.catalogue import CATALOGUE
from theorycheck.simplification import normal_form, simplifying

T_K = "U = (X - mean(X, by=Z))/sd(X, by=Z); quantile(U, (1 - alpha)*P(Z == 0)/E(share(Z)))"
MANN_WHITNEY = "P(X >= copy(X), given=(D == 1) & (copy(D) == 0))"


def lines(result, *parts):
    return [item["text"] for part in parts for item in result.to_dict()["formulas"][part]]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("mean(Y, given=D == 1) - mean(Y, given=D == 0)", ["V = σ₀²/p₀ + σ₁²/p₁", "σⱼ² = Var(Y | D = j)"]),
        ("var(X)", ["V = μ₄ − σ⁴"]),
        ("corr(X, Y)", ["IF(x, y) = u w − ρ (u² + w²)/2", "mⱼₖ = E[Uʲ Wᵏ]", "ρ = Corr(X, Y)"]),
        ("skewness(X)", ["V = 9 + m₆ − 6 m₄ − 3 m₃ m₅ + m₃² (35 + 9 m₄)/4"]),
        ("trimmed_mean(X, a)", ["V = Var(W)/(1 − 2 a)²", "W = min(max(X, q₁), q₂)"]),
        ("ols(Y, X)[1]", ["V = E[ε² (X − μ_X)²]/σ_X⁴", "ε = Y − μ_Y − θ (X − μ_X)"]),
        ("odds_ratio(Y, D)", ["V = θ² (1/(p₀ π₀ (1 − π₀)) + 1/(p₁ π₁ (1 − π₁)))"]),
        (MANN_WHITNEY, ["V = Var(F₀(X) | D = 1)/p₁ + Var(S₁(X) | D = 0)/p₀"]),
        ("[quantile(X, s), quantile(X, t)]", ["V₀₁ = (min(s, t) − s t)/(f(q₁) f(q₂))"]),
        ("logistic_regression(Y, [X, W])", ["V = A⁻¹ B A⁻¹", "A = E[π (1 − π) D Dᵀ]", "β: E[D (Y − π)] = 0"]),
        ("iv(Y, [X, W], [Z, W])", ["V = A⁻¹ B A⁻ᵀ", "A = E[H Dᵀ]"]),
        ("sqrtm(cov([X, Y, Z]))", ["vec IF(x, y, z) = K vec(d dᵀ − Σ)", "V = K Γ Kᵀ"]),
        ("eigvals(cov([X, Y, Z]))[0]", ["IF(x, y, z) = h(x, y, z) − λ₀", "h(x, y, z) = (v₀ᵀ d)²"]),
    ],
)
def test_a_formula_reads_as_in_a_textbook(formula, expected):
    assert set(expected) <= set(lines(tc.derive(formula), "influence", "variance", "where"))


@pytest.mark.parametrize("template", ["ols(Y, {})", "poisson_regression(Y, {})", "sqrtm(cov({}))", "inv(cov({}))"])
def test_a_matrix_formula_does_not_grow_with_the_dimension(template):
    small, large = (tc.derive(template.format(vector)) for vector in ("[X, W]", "[X, W, Z, S]"))
    assert lines(small, "variance") == lines(large, "variance")
    assert len(lines(small, "where")) == len(lines(large, "where"))


@pytest.mark.slow
def test_every_entry_has_a_variance_formula_and_few_are_long():
    results = {name: tc.derive(entry.example) for name, entry in CATALOGUE.items() if entry.example}
    assert [name for name, result in results.items() if "IF" in "".join(lines(result, "variance"))] == []
    assert len([result for result in results.values() if len("".join(lines(result, "influence", "where"))) > 600]) <= 2


def test_a_name_is_defined_before_the_names_that_it_uses():
    where = lines(tc.derive(T_K), "where")
    names = [line.partition(" = ")[0] for line in where]
    assert names.index("q") < names.index("U") < names.index("σ(Z)²") < names.index("μ(Z)")


@pytest.mark.parametrize(
    ("formula", "law"),
    [
        (T_K, "Z ~ categorical(0.3, 0.7); e ~ gamma(3, 1); X = 1 - Z + (2 - Z)*e"),
        ("[mean(X), var(X)]", "X ~ gamma(3, 1)"),
        ("mean([X, X^2, X^3, sqrt(X), log(X)])", "X ~ gamma(9, 0.1)"),
        ("ols(Y, X)", "X ~ gamma(3, 1); Y ~ logistic(X, 1 + X)"),
        ("ols(Y, [X, X^2])[1]", "X ~ beta(2, 3); Y ~ logistic(X, 1 + X)"),
        ("b = ols(Y, [X, X^2]); b[1]/b[2]", "X ~ beta(2, 3); Y ~ logistic(X + X^2, 1 + X)"),
        ("solve([X - a, (X - a)^2 - exp(b)], [a, b])", "X ~ gamma(3, 1)"),
        (MANN_WHITNEY, "D ~ bernoulli(0.3); X ~ poisson(1 + D)"),
        *((f"{kind}(cov([X, log(X)]))", "X ~ gamma(3, 1)") for kind in ("", "sqrtm", "inv", "chol", "eigvals")),
        ("inv(sqrtm(cov([X, log(X)])))", "X ~ gamma(3, 1)"),
        ("S = cov([X, log(X), sqrt(X), X^2]); log(det(S))", "X ~ uniform(0.01, 9)"),
        ("eigvecs(cov([X, log(X)]))[0, 0]", "X ~ gamma(3, 1)"),
    ],
)
@pytest.mark.slow
def test_the_printed_formulas_are_claims_that_check_confirms(formula, law):
    parameters = {"alpha": 0.25} if "alpha" in formula else None
    result = tc.derive(formula, law, parameters=parameters)
    assert result.verdict == "confirmed" and not result.notes
    for kind, claim in result.to_dict()["claims"].items():
        assert tc.check(formula, law=law, parameters=parameters, **{kind: claim}).verdict == "confirmed"


def test_a_claim_defines_no_name_that_the_law_or_the_formula_uses():
    formula, law = "skewness(U) + theta*mean(h)", "U ~ gamma(3, 1); h ~ exponential(1)"
    claim = tc.derive(formula, law, parameters={"theta": 2}).claims["influence"]
    assert not re.search(r"(^|; )(U|h) = ", claim)
    assert tc.check(formula, influence=claim, law=law, parameters={"theta": 2}).verdict == "confirmed"


def test_the_variance_is_split_by_source():
    # For a normal law the median of the residuals has variance π/2 − 1: the quantile's π/2, the mean's 1, and −2.
    result = tc.derive("median(X - mean(X))", "X ~ normal(0, 1)")
    found = {source["source"]: source["value"] for source in result.sources}
    assert list(found) == ["the quantile", "the estimated moments", "the quantile with the estimated moments"]
    assert list(found.values()) == pytest.approx([3.14159265 / 2, 1, -2])
    assert [source["value"] for source in tc.derive(T_K).sources] == [None] * 6


def test_a_spent_budget_gives_a_longer_formula_that_is_right(monkeypatch):
    monkeypatch.setattr(normal_form, "MOST_PRODUCTS", 3)
    simplifying._attempt.cache_clear()
    result = tc.derive("kurtosis(X)", "X ~ normal(0, 1)")
    simplifying._attempt.cache_clear()
    assert result.verdict == "confirmed" and result.covariance[0, 0] == pytest.approx(24)
    assert lines(result, "variance") == ["V = E[h(X)²]"]
    assert tc.check("kurtosis(X)", variance=result.claims["variance"], law="X ~ gamma(9, 1)").verdict == "confirmed"


def test_groups_that_share_a_fit_keep_their_own_centred_terms():
    shown = repr(tc.derive("cuped(Y, D, X)"))
    assert "1{d = 1} (w − E[W | D = 1])/P(D = 1) + 1{d ≠ 1} (E[W | D ≠ 1] − w)/P(D ≠ 1)" in shown
