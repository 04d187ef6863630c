"""What a verdict on a general claim covers: many classes, ties, and the special laws that a diagnosis names."""

import shlex

import pytest

import theorycheck as tc


@pytest.mark.parametrize(
    ("formula", "influence"),
    [
        ("P(X == 3)", "(X > 2) - P(X > 2)"),
        ("P(X == 7)", "(X == 7) + (X == 9) - P((X == 7) | (X == 9))"),
        ("P(X == 20)", "(X < 21) - P(X < 21)"),
        ("P(X == 0)", "(X == 0) + (X > 4) - P(X == 0) - P(X > 4)"),
        ("mean(X)", "X - mean(X) + (X == 3) - P(X == 3)"),
        ("mean(Y, given=D == 1)", "((D == 1) + (D > 4))*(Y - mean(Y, given=D == 1))/P(D == 1)"),
    ],
)
def test_a_claim_that_fails_only_in_further_classes_is_refuted(formula, influence):
    assert tc.check(formula, influence=influence).verdict == "refuted"


@pytest.mark.parametrize("law", [None, "X ~ binomial(2, 0.3)"])
def test_classes_that_only_the_claim_uses(law):
    assert tc.check("mean(X)", variance="E(share(X))", law=law).verdict == "refuted"


@pytest.mark.parametrize(
    ("formula", "influence", "ties"),
    [
        ("P(X <= 2)", "(X <= 2) - P(X <= 2)", "holds"),
        ("P(X <= 2)", "(X < 2) - P(X <= 2)", "fails"),
        ("P(3*X <= 431)", "(3*X < 431) - P(3*X < 431)", "fails"),
        ("P(X > c)", "(X >= c) - P(X > c)", "fails"),
        ("P(X < Y)", "(X <= Y) - P(X < Y)", "fails"),
        ("E(X*cdf(X))", "X*cdf(X) + project(copy(X)*(X < copy(X))) - 2*E(X*cdf(X))", "fails"),
        ("m = median(X); m", "(0.5 - (X < m))/density(X, at=m)", "holds"),
        ("P(Z == 1)", "(Z == 1) - P(Z == 1)", "holds"),
        # No atom of ours lies at log 3.
        ("P(exp(X) <= 3)", "(exp(X) < 3) - P(exp(X) < 3)", "not tried"),
    ],
)
@pytest.mark.slow
def test_ties(formula, influence, ties):
    result = tc.check(formula, influence=influence)
    assert (result.verdict, result.to_dict()["ties"]) == ("confirmed", ties)
    assert result.explanation.startswith("For continuous laws only") == bool(result.warnings) == (ties == "fails")
    if ties == "fails":
        example = result.tie_counterexample
        assert example.law in result.warnings[0] and example.law in shlex.split(example.command)
        assert (
            tc.check(formula, influence=influence, law=example.law, parameters=example.parameters).verdict == "refuted"
        )


def test_ties_are_not_tried_beside_a_law_of_the_users():
    assert tc.check("mean(X)", variance="var(X)", law="X ~ normal(0, 1)").ties == "not tried"


@pytest.mark.parametrize(
    ("formula", "claim", "families"),
    [
        ("ols(Y, X)[1]", {"variance": "var(Y)*(1 - corr(X, Y)^2)/var(X)"}, ["for Y with homoskedastic errors"]),
        (
            "mean(Y, given=D == 1) - mean(Y, given=D == 0)",
            {"variance": "E(var(Y, by=D))*(1/P(D == 1) + 1/P(D == 0))"},
            ["homoskedastic errors"],
        ),
        ("mean(Y, given=A == 1)", {"influence": "(A == 1)*(Y - mean(Y))/P(A == 1)"}, ["no class effect"]),
        ("P(D == 0)", {"influence": "1 - D - P(D == 0)"}, ["two classes"]),
        ("abs(cov(X, Y))", {"variance": "var((X - mean(X))*(Y - mean(Y)))*sign(cov(X, Y))"}, ["positive association"]),
        ("E(X^2)", {"variance": "var((X - mean(X))^2)"}, ["mean 0"]),
        ("mean(X)", {"variance": "1"}, ["variance 1"]),
        # Each of these is false for normal and symmetric laws too, though some that are simple enough would hide it.
        ("var(X)", {"influence": "min((X - mean(X))^2, 100*var(X)) - var(X)"}, []),
        ("abs(mean(X))", {"influence": "X - mean(X)"}, []),
        ("mean(Y, given=A == 3)", {"influence": "(A > 2)*(Y - mean(Y, given=A == 3))/P(A == 3)"}, []),
    ],
)
def test_the_diagnosis_names_just_the_families_in_which_the_claim_is_true(formula, claim, families):
    result = tc.check(formula, **claim)
    named = [part for part in result.diagnosis.split("; ") if part.startswith("holds for")]
    assert len(named) == len(families) and all(words in part for words, part in zip(families, named)), named


@pytest.mark.parametrize(
    ("influence", "constant"), [("(X - mean(X))^2", True), ("min((X - mean(X))^2, 100*var(X))", False)]
)
def test_up_to_a_constant_means_everywhere(influence, constant):
    assert ("up to a constant" in tc.check("var(X)", influence=influence).diagnosis) == constant
