"""Each rule where its condition holds, and where it just fails. Either way the formulas must pass their check."""

from dataclasses import replace

import pytest

import theorycheck as tc
from theorycheck.exact import printed as checking
from theorycheck.exact import repairs
from theorycheck.exact.printed import printed_check
from theorycheck.exact.problem import pose
from theorycheck.notation.presentation import Presentation
from theorycheck.simplification.facts import Facts
from theorycheck.simplification.simplifying import simplify

SKEWED, COUNTS = "X ~ gamma(3, 1)", "X ~ binomial(4, 0.3)"
GROUPS = "D ~ categorical(0.2, 0.3, 0.5); X ~ gamma(3 + D, 1)"
ERRORS = "X ~ any(); e ~ any(mean=0, sd=2); Y = 1 + X + "
CLASSWISE = "quantile((X - mean(X, by=Z))/sd(X, by=Z), 0.8)"

# The rule, what shows that it was used, and (functional, law) for which it holds and for which it does not.
RULES = {
    "P(X ≤ q) is the level": ("0.21", ("quantile(X, 0.3)", SKEWED), ("P(X <= 1.1*quantile(X, 0.3))", SKEWED)),
    "disjoint groups": (
        "V = σ₁²/p₁ + σ₂²/p₂",
        ("mean(X, given=D == 1) - mean(X, given=D == 2)", GROUPS),
        ("mean(X, given=D == 1) - mean(X, given=D >= 1)", GROUPS),
    ),
    "nested half-lines": (
        "p = F(2)", ("P((X <= 2) & (X <= 3))", SKEWED), ("P((X <= 2) & (X^2 <= 3*X - 1))", SKEWED),
    ),
    "an atom between < and ≤": (
        "V = σ²",
        ("mean(X) + P((X < 2) & (X >= 2))", COUNTS),
        ("mean(X) + P((X <= 2) & (X >= 2))", COUNTS),
    ),
    "the density of |g|": ("f(m − d)", ("mad(X)", SKEWED), ("P(abs(X - median(X)) <= mean(X) - 2)", SKEWED)),
    "ranks without ties": ("V = σ²", ("mean(X) + E(cdf(X))", SKEWED), ("mean(X) + E(cdf(X))", COUNTS)),
    "ties that a transform makes": (
        "V = σ²",
        ("mean(X) + P(X == copy(X))", "e ~ gamma(3, 1); X = 2*e"),
        ("mean(X) + P(X == copy(X))", "e ~ gamma(3, 1); X = max(e, 2)"),
    ),
    "a guard": ("V = σ²", ("E((X != 0)*X)", COUNTS), ("E((X != 1)*X)", COUNTS)),
    "a guard that another factor needs": ("V = σ²", ("mean(X)", COUNTS), ("E((X != 0)*X*log(X))", COUNTS)),
    "a centring absorbed by the intercept": (
        "R = (1, D)ᵀ",
        ("solve((X - a - b*(D - mean(D)))*[1, D - mean(D)], [a, b])[1]", GROUPS),
        ("solve((X - a*D^2 - b*(D - mean(D)))*[D^2, D - mean(D)], [a, b])[1]", GROUPS),
    ),
    "a constant in a quantile": ("V = 1/f(m)²", ("median(1 - 2*X)", SKEWED), ("median(abs(1 - 2*X))", SKEWED)),
    "independence": ("V = 4/σ²", ("ols(Y, X)[1]", ERRORS + "e"), ("ols(Y, X)[1]", ERRORS + "X*e")),
    "B a multiple of A": (
        "V = 4 A⁻¹", ("ols(Y, [X, X^2])", ERRORS + "e"), ("ols(Y, [X, X^2])", ERRORS + "e + X^3"),
    ),
    "symmetry": ("V = 1/(16", ("mad(X)", "X ~ symmetric()"), ("mad(X)", "X ~ any()")),
    "symmetry about another point": (
        "V = 1/4",
        ("P(X <= 0)", "X ~ symmetric(centre=0)"),
        ("P(X <= 0)", "X ~ symmetric(centre=0.1)"),
    ),
    "a reflection that moves another variable": (
        "T(F) = 0",
        ("E(X*abs(W))", "X ~ symmetric(centre=0); W ~ any()"),
        ("E(X*abs(W))", "X ~ symmetric(centre=0); e ~ any(); W = X + e"),
    ),
    "a scale of known sign": (
        "1{e ≤ q}",
        (CLASSWISE, "Z ~ bernoulli(0.3); e ~ any(mean=0, sd=1); X = (1 + Z)*e"),
        (CLASSWISE, "Z ~ bernoulli(0.3); e ~ any(mean=0, sd=1); X = (1 - 3*Z)*e"),
    ),
    "a positive draw": ("V = σ²", ("E(abs(X))", "X ~ positive()"), ("E(abs(X))", "X ~ any()")),
    "E[E[g | Z]]": ("V = σ²", ("E(mean(X, by=D))", GROUPS), ("E(mean(X, by=D, given=X > 3))", GROUPS)),
}  # fmt: skip


def printed(formula, law):
    problem = pose(formula, law, None)
    forms = simplify(problem.formula, Facts(law=problem.law, structural=bool(problem.law.unspecified)))
    shown = Presentation(problem.formula, forms, problem.law)
    assessed = repairs.assessed(problem.formula, problem.law.concrete(0))
    assert assessed.irregularity is None and printed_check(assessed.calculation, shown).verdict == "confirmed"
    return "\n".join(line.text for line in (*shown.definition, *shown.influence, *shown.variance, *shown.where)) + "\n"


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_is_used_only_where_it_holds(rule):
    sign, holds, fails = RULES[rule]
    sign += "\n" if sign.endswith(("σ²", "1/4", "= 0")) else ""
    assert sign in printed(*holds)
    assert sign not in printed(*fails)


def test_the_levels_of_a_trimmed_mean_are_ordered_only_where_that_is_required():
    assert "1{" not in tc.derive("trimmed_mean(X, a)").to_dict()["formulas"]["influence"][0]["text"]
    by_hand = "E(clip(X, quantile(X, a), quantile(X, 1 - a)))"
    for a in (0.2, 0.7):
        claim = tc.derive(by_hand).claims["influence"]
        assert tc.check(by_hand, influence=claim, law=SKEWED, parameters={"a": a}).verdict == "confirmed"


def scaled(forms, field):
    held = getattr(forms, field)
    wrong = {key: 1.001 * x for key, x in held.items()} if field == "variances" else tuple(1.001 * x for x in held)
    return replace(forms, **{field: wrong})


@pytest.mark.parametrize("formula", ["sd(X)/mean(X)", "sqrtm(cov([X, log(X)]))"])
@pytest.mark.parametrize("field", ["values", "influences", "variances"])
@pytest.mark.slow
def test_a_wrong_simplification_is_never_shown(monkeypatch, formula, field):
    monkeypatch.setattr(checking, "simplify", lambda *arguments: scaled(simplify(*arguments), field))
    result = tc.derive(formula, SKEWED)
    assert result.verdict == "confirmed" and "not simplified" in result.notes[0] and "1.001" not in repr(result)


def test_formulas_that_are_wrong_in_every_form_are_refuted(monkeypatch):
    right = checking.unsimplified
    monkeypatch.setattr(checking, "simplify", lambda *arguments: None)
    monkeypatch.setattr(checking, "unsimplified", lambda *arguments: scaled(right(*arguments), "variances"))
    result = tc.derive("sd(X)/mean(X)", SKEWED)
    assert result.verdict == "refuted" and "formula shown for the variance" in result.explanation
    assert tc.check("mean(X)", variance="var(X)").verdict == "inconclusive"


def test_a_wrong_printed_derivative_is_not_confirmed(monkeypatch):
    from theorycheck.notation import presentation

    monkeypatch.setattr(presentation, "hadamard", lambda influence, _: presentation.Against(1.001 * influence))
    assert "formula shown for the derivative" in tc.derive("median(X)", SKEWED).explanation


def test_a_wrong_split_by_source_is_left_out(monkeypatch):
    from theorycheck.notation import presentation

    formula, right = "P(X <= mean(X)) + median(X)", presentation.sources
    assert tc.derive(formula, SKEWED).sources
    monkeypatch.setattr(presentation, "sources", lambda f: [replace(s, variance=1.01 * s.variance) for s in right(f)])
    result = tc.derive(formula, SKEWED)
    assert result.verdict == "confirmed" and not result.notes and not result.sources
