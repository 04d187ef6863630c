"""Claims that are wrong only far from ordinary laws, and claims that are made under assumptions."""

import json
import shlex

import pytest

import theorycheck as tc
from theorycheck.cli import main

ROOT = "sqrt(mean(X)*mean(Y))"
FOR_POSITIVE_MEANS = "(sqrt(mean(Y)/mean(X))*(X - mean(X)) + sqrt(mean(X)/mean(Y))*(Y - mean(Y)))/2"
THRESHOLD = "U = (X - mean(X, by=Z))/sd(X, by=Z); quantile(U, (1 - alpha)*P(Z == 0)/E(share(Z)))"


def run(words, capsys):
    with pytest.raises(SystemExit) as stop:
        main([*words, "--json"])
    return stop.value.code, json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("formula", "claim"),
    [
        ("E(min(X, 100))", {"variance": "var(X)", "law": "X ~ any()"}),
        ("E(max(X, 0.0001))", {"variance": "var(X)", "law": "X ~ positive()"}),
        ("E(X*expit((140 - X)/2))", {"variance": "var(X)"}),
        ("E(X*normal_cdf(X + 3e5))", {"variance": "var(X)", "law": "X ~ symmetric()"}),
        ("E(1000*tanh(X/1000))", {"influence": "X - mean(X) - (X^3 - E(X^3))/3e6"}),
        ("mean(X)", {"influence": "X - mean(X) + (X > 5000)*(X < 5001)"}),
        ("mean(X)", {"variance": "var(X) + 1e-12"}),
        ("mean(X)*normal_cdf(50 - mean(X)/sd(X))", {"variance": "var(X)"}),
        ("mean(X)", {"variance": "s^2*tanh(1000*s)", "law": "X ~ normal(0, s)"}),
        ("mean(X)", {"variance": "var(X)*(1 + (mean(X)/sd(X) > 300))", "law": "X ~ any()"}),
        ("mean(X)", {"variance": "min(s, 700)^2", "law": "X ~ exponential(s)"}),
        ("median(X)", {"variance": "1/(4*min(density(X, at=median(X)), 50)^2)"}),
        pytest.param(
            "g = function(); median(g(X))",
            {"variance": "(g'(median(X))/density(X, at=median(X)))^2/4", "law": "X ~ normal(90, 4)"},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_claim_that_is_wrong_only_far_away_is_refuted_with_a_command_that_repeats_it(formula, claim, capsys):
    result = tc.check(formula, **claim)
    assert result.verdict == "refuted"
    status, again = run(shlex.split(result.counterexample.command)[1:], capsys)
    assert status == 1 and again["counterexample"]["true"] == pytest.approx(result.counterexample.true, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("rng", range(1, 6))
def test_the_search_does_not_depend_on_its_seed(rng):
    strong = "U = (X - mean(X))/sd(X); W = (Y - mean(Y))/sd(Y); U*W - max(corr(X, Y), -0.95)*(U^2 + W^2)/2"
    corner = "X + Y - mean(X + Y) + (X > 500)*(Y < -0.001)*(Y > -0.002)"
    assert tc.check("corr(X, Y)", influence=strong, rng=rng).verdict == "refuted"
    assert tc.check("mean(X + Y)", influence=corner, rng=rng).verdict == "refuted"
    assert tc.check(ROOT, influence=FOR_POSITIVE_MEANS, rng=rng).verdict == "refuted"


@pytest.mark.parametrize(
    ("formula", "claim", "saved_by"),
    [
        (ROOT, {"influence": FOR_POSITIVE_MEANS}, ("mean(X) > 0", "mean(Y) > 0")),
        ("abs(mean(X))", {"influence": "X - mu", "law": "X ~ normal(mu, 1)"}, ("mean(X) > 0",)),
        ("E(min(X, 100))", {"variance": "var(X)"}, ("X <= 100",)),
        ("abs(mean(X))", {"influence": "2*(X - mean(X))"}, (None,)),
    ],
)
def test_a_refutation_names_the_assumption_that_saves_the_claim(formula, claim, saved_by):
    result = tc.check(formula, **claim)
    assert result.verdict == "refuted" and result.saved_by in saved_by
    if result.saved_by:
        assert result.saved_by in result.diagnosis
        assert tc.check(formula, **claim, assume=result.saved_by).verdict == "confirmed"


def test_assumptions_are_listed_and_repeated_and_do_not_save_a_slip(capsys):
    words = ["check", ROOT, "--influence", FOR_POSITIVE_MEANS, "--assume", "mean(X) > 0", "--assume", "mean(Y) > 0"]
    status, result = run(words, capsys)
    assert (status, result["assumed"], result["symbolic"]) == (0, ["mean(X) > 0", "mean(Y) > 0"], True)
    assert run(shlex.split(result["command"])[1:], capsys)[0] == 0
    assert tc.check(ROOT, influence=f"1.01*{FOR_POSITIVE_MEANS}", assume="mean(X) > 0").verdict == "refuted"


def test_a_refutation_under_an_assumption_about_the_law_alone():
    result = tc.check("var(X)", variance="3*s^4", law="X ~ normal(m, s)", assume="s > 0; E(X^4) < inf")
    assert result.verdict == "refuted" and result.assumed == ("s > 0", "E(X^4) < inf")


def test_an_inconclusive_claim_shows_the_variance_of_its_design():
    claim = "1/(1 - min(a, 0.99999))^2"
    result = tc.check("mean(X)", variance=claim, law="e ~ normal(0, 1); X = a*lag(X) + e")
    assert result.verdict == "inconclusive" and "long_run_var" in result.derivation.claims["variance"]


def test_cases_are_sought_inside_far_assumptions_and_on_equalities():
    far = tc.check("mean(X)", variance="var(X) + 1", assume="mean(X) > 5000; sd(X) < 10").counterexample
    moments = tc.derive("[mean(X), sd(X)]", far.law).value
    assert moments[0] > 5000 and moments[1] < 10
    assert tc.check("var(X)", variance="var(X^2)", assume="mean(X) == 0").symbolic
    centred = tc.check("var(X)", variance="E(X^4) - 1", assume="mean(X) == 0").counterexample
    assert abs(tc.derive("mean(X)/sd(X)", centred.law).value[0]) < 1e-8


@pytest.mark.parametrize(
    ("formula", "variance", "assume"),
    [
        pytest.param("sharpe(X)", "1 + sharpe(X)^2/2", "skewness(X) == 0; kurtosis(X) == 0", marks=pytest.mark.slow),
        ("mean(X)", "mean(X)*(1 - mean(X))", "(X == 0) | (X == 1)"),
        ("E(min(X, 100))", "var(X)", "P(X > 100) == 0"),
    ],
)
def test_assumptions_on_shape_and_support(formula, variance, assume):
    assert tc.check(formula, variance=variance, assume=assume).verdict == "confirmed"
    assert tc.check(formula, variance=f"1.01*({variance})", assume=assume).verdict != "confirmed"


def test_derive_uses_an_assumed_sign_and_lists_it():
    result = tc.derive("abs(mean(X))", "X ~ any()", assume="mean(X) < -20")
    assert result.verdict == "confirmed" and result.assumed == ("mean(X) < -20",) and "mean(X) < -20" in repr(result)
    assert "a >= 1 holds." in tc.derive("a*mean(X)", assume="a >= 1").assumptions
    assert "sign" in tc.derive("abs(mean(X))").claims["influence"]
    assert "sign" not in tc.derive("abs(mean(X))", assume="mean(X) > 0").claims["influence"]


@pytest.mark.parametrize("command", ["derive", "check"])
@pytest.mark.parametrize(
    ("law", "assume", "says"),
    [
        ("X ~ normal(-1, 1)", "mean(X) > 0", "breaks the assumption"),
        ("X ~ normal(0, 1)", "mean(X) > 0", "is 0"),
        ("X ~ normal(0, 1)", "X > -3", "fails with probability 0.0013"),
        ("X ~ student_t(3)", "E(X^4) < inf", "diverges"),
        ("X ~ any()", " ", "is empty"),
        ("X ~ any()", "var(X) < -1", "No case was found"),
        ("X ~ any()", "alpha > 0", "neither the formula nor the law"),
        ("X ~ any()", "mean(X)", "neither true nor false"),
        ("X ~ normal(a, 1)", "a = 1", "assumes nothing"),
    ],
)
def test_bad_assumptions(command, law, assume, says):
    claim = {"variance": "var(X)"} if command == "check" else {}
    with pytest.raises(tc.InputError, match=says):
        getattr(tc, command)("mean(X)", law=law, assume=assume, **claim)


@pytest.mark.parametrize(
    ("formula", "law"),
    [
        ("log(mean(X))", "X ~ lognormal(mu, sigma)"),
        ("E(log(X - 1000))", "X ~ positive()"),
        ("quantile(X, 1 - 20*a)", "X ~ normal(0, 1)"),
        pytest.param(
            THRESHOLD,
            "Z ~ categorical(p, 1 - p); e ~ any(mean=0, sd=1); X = a*Z + (1 + b^2*Z)*e",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_free_parameters_are_tried_inside_the_domain(formula, law):
    assert tc.derive(formula, law).verdict == "confirmed"


def test_a_point_that_is_named_is_always_compared():
    claim = {"influence": "clip(X, -9, 9)", "law": "X ~ normal(0, 1)"}
    far, near = (tc.check("mean(X)", **claim, at={"X": x}) for x in (10, 2))
    assert (far.verdict, far.counterexample.claimed, far.counterexample.true) == ("refuted", 9, pytest.approx(10))
    assert near.verdict == "confirmed" and "X = 2" in near.explanation


@pytest.mark.parametrize(
    ("formula", "claim", "factor"),
    [
        ("log(mean(X))", {"influence": "X - mean(X)"}, "mean(X)"),
        ("log(mean(X))", {"influence": "X - mean(X)", "law": "X ~ exponential(2)"}, "mean(X)"),
        ("mean(X)", {"influence": "2*(X - mean(X))", "law": "X ~ exponential(2)"}, "2"),
        ("mean(X)", {"influence": "3.64*(X - mean(X))"}, "3.64"),
        ("E(a*X)", {"variance": "a*var(X)"}, "1/a"),
    ],
)
def test_a_factor_is_named_for_what_it_is_under_every_law(formula, claim, factor):
    assert tc.check(formula, **claim).diagnosis.split("; ")[0] == f"off by a factor of {factor}"


def test_it_says_which_ties_were_left_out():
    explanation = tc.check("median(X)", variance="1/(2*density(X, at=median(X)))^2").explanation
    assert (
        "holds with ties too" not in explanation and "median(X): laws with an atom there were left out" in explanation
    )
