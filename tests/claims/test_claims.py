"""Right formulas, written by hand from the literature, and slips planted in each.

Run this file as a script to print the counts that the documentation quotes.
"""

import shlex
from collections import Counter

import pytest

import theorycheck as tc

RESIDUAL = "U = (X - mean(X))/sd(X); "

# functional: (the first term of its influence function, the other terms, (a density, that density at a wrong point))
RIGHT = {
    "m = mean(X); m^2": ("2*m*X", ["-2*m^2"], None),
    "m = mean(X); var(X)": ("(X - m)^2", ["-var(X)"], None),
    "m = mean(X); s = sd(X); s/m": ("((X - m)^2 - s^2)/(2*s*m)", ["-s*(X - m)/m^2"], None),
    "r = mean(Y)/mean(X); r": ("(Y - mean(Y))/mean(X)", ["-r*(X - mean(X))/mean(X)"], None),
    RESIDUAL + "g = E(U^3); g": ("U^3 - g", ["-3*U", "-1.5*g*(U^2 - 1)"], None),
    RESIDUAL + "k = E(U^4); k": ("U^4 - k", ["-4*E(U^3)*U", "-2*k*(U^2 - 1)"], None),
    RESIDUAL + "W = (Y - mean(Y))/sd(Y); r = corr(X, Y); r": ("U*W - r", ["-r*(U^2 - 1)/2", "-r*(W^2 - 1)/2"], None),
    "m = mean(X); d = E(abs(X - m)); d": ("abs(X - m) - d", ["(2*P(X <= m) - 1)*(X - m)"], None),
    "m = mean(X); g = E(log(X)); log(m) - g": ("(X - m)/m", ["-(log(X) - g)"], None),
    "m = mean(X); d = E(abs(X - copy(X))); d/(2*m)": (
        "(project(abs(X - copy(X))) - d)/m",
        ["-d*(X - m)/(2*m^2)"],
        None,
    ),
    ("a = mean(X, given=Z == 1); b = mean(X, given=Z == 0); a - b"): (
        "(Z == 1)*(X - a)/P(Z == 1)",
        ["-(Z == 0)*(X - b)/P(Z == 0)"],
        None,
    ),
    "a = quantile(X, 0.25); b = quantile(X, 0.75); b - a": (
        "(0.75 - (X <= b))/density(X, at=b)",
        ["-(0.25 - (X <= a))/density(X, at=a)"],
        ("at=a", "at=b"),
    ),
    "m = median(X); m - mean(X)": ("(0.5 - (X <= m))/density(X, at=m)", ["-(X - mean(X))"], ("at=m)", "at=mean(X))")),
    "m = median(X); P(X <= 0.8*m)": (
        "(X <= 0.8*m) - P(X <= 0.8*m)",
        [("0.8*density(X, at=0.8*m)*(0.5 - (X <= m))/density(X, at=m)")],
        ("at=0.8*m", "at=m"),
    ),
    RESIDUAL + "P(U <= 1)": (
        "(U <= 1) - P(U <= 1)",
        ["density(U, at=1)*U", "density(U, at=1)*(U^2 - 1)/2"],
        ("at=1", "at=0"),
    ),
    RESIDUAL + "c = quantile(U, 0.9); c": (
        "(0.9 - (U <= c))/density(U, at=c)",
        ["-U", "-c*(U^2 - 1)/2"],
        ("density(U, at=c)", "density(X, at=c + mean(X))"),
    ),
    "q = quantile(X, 0.9); e = E(X, given=X > q); e": ("(X > q)*(X - e)/0.1", ["(e - q)*(0.9 - (X <= q))/0.1"], None),
}

NAMED = {
    "dropped term": ("is ignored", "is dropped", "is left out", "up to a constant"),
    "sign": ("sign reversed",),
    "sign of a term": ("sign reversed on",),
    "factor": ("off by a factor of 2",),
    "0.1%": ("off by a factor of 1.001",),
    "density": ("wrong point",),
}


def claims(formula):
    first, others, density = RIGHT[formula]
    right = " + ".join([first, *others])
    slips = {
        "dropped term": " + ".join([first, *others[:-1]]),
        "sign": f"-({right})",
        "sign of a term": " + ".join([first, *others[:-1]]) + f" - ({others[-1]})",
        "factor": f"2*({right})",
        "0.1%": f"1.001*({right})",
    }
    return right, slips | ({"density": right.replace(*density)} if density else {})


def outcomes(formula):
    right, slips = claims(formula)
    return tc.check(formula, influence=right), {
        kind: tc.check(formula, influence=claim) for kind, claim in slips.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize("formula", RIGHT)
def test_the_right_formula_is_confirmed_and_every_slip_refuted(formula):
    right, slips = outcomes(formula)
    assert right.verdict == "confirmed"
    for kind, result in slips.items():
        assert result.verdict == "refuted", kind
        example = result.counterexample
        assert example.true == pytest.approx(example.autodiff, rel=1e-6) and example.claimed != pytest.approx(
            example.true, rel=1e-4
        )
        if kind in ("sign", "factor", "density"):
            assert any(words in result.diagnosis for words in NAMED[kind]), (kind, result.diagnosis)
    assert (
        tc.check(formula, influence=slips["sign"].correct, law=slips["sign"].counterexample.law).verdict == "confirmed"
    )


@pytest.mark.parametrize(
    ("formula", "claim", "says"),
    [
        (
            RESIDUAL + "c = quantile(U, 0.9); c",
            {"influence": "(0.9 - (U <= c))/density(U, at=c) - U"},
            "the estimation of sd(X) is ignored",
        ),
        ("var(X)", {"variance": "2*var(X)^2"}, "holds for normal laws"),
        (
            "E((X - mean(X))^3)/var(X) + mean(X)",
            {"influence": "(X - mean(X))^3/var(X) - 2*(X - mean(X))"},
            "holds for the symmetric laws tried",
        ),
        ("mean(X) - mean(Y)", {"variance": "var(X) + var(Y)"}, "covariances between the terms"),
        ("mean(X)", {"variance": "sd(X)"}, "standard deviation"),
        ("sd(X)", {"influence": "((X - mean(X))^2 - var(X))/2"}, "factor of sd(X)"),
        ("median(X)", {"variance": "1.5708", "law": "X ~ normal(0, 1)"}, "digits"),
    ],
)
def test_diagnoses(formula, claim, says):
    result = tc.check(formula, **claim)
    assert result.verdict == "refuted" and says in result.diagnosis


def test_the_counterexample_command_reproduces_it(capsys):
    import json

    from theorycheck.cli import main

    result = tc.check("q = quantile(X, p); q", influence="(0.5 - (X <= q))/density(X, at=q)")
    with pytest.raises(SystemExit) as stop:
        main([*shlex.split(result.counterexample.command)[1:], "--json"])
    again = json.loads(capsys.readouterr().out)["counterexample"]
    assert stop.value.code == 1 and again["point"] == result.counterexample.point
    assert again["claimed"] == pytest.approx(result.counterexample.claimed)


def test_free_parameters_are_tried_at_several_values():
    law = "X ~ normal(mu, sigma)"
    assert tc.check("var(X)", variance="2*sigma^4", law=law).verdict == "confirmed"
    assert tc.check("var(X)", variance="2*sigma^2", law=law).verdict == "refuted"
    assert tc.check("var(X)", variance="2*sigma^2", law=law, parameters={"sigma": 1}).verdict == "confirmed"


@pytest.mark.parametrize("rng", range(4))
def test_a_claim_that_fails_only_for_a_negative_parameter_is_refuted(rng):
    assert tc.check("abs(mean(X))", influence="X - mu", law="X ~ normal(mu, 1)", rng=rng).verdict == "refuted"


@pytest.mark.parametrize(
    ("formula", "claim"),
    [
        ("P(X == k)", {"variance": "exp(-l)*l^k*(1 - exp(-l)*l^k)", "law": "X ~ poisson(l)"}),
        (
            "E(X, given=Z == k)",
            {"variance": "(1 + k)/P(Z == k)", "law": "Z ~ categorical(0.2, 0.3, 0.5); X ~ normal(Z, sqrt(1 + Z^2))"},
        ),
        ("P(Z == j)*P(Z == k)", {"influence": "2*P(Z == j)*((Z == k) - P(Z == k))"}),
        ("max(P(Z == 0), P(Z == 1))", {"influence": "(Z == 1) - P(Z == 1)"}),
        ("max(mean(X), 0)", {"influence": "X - mean(X)"}),
        ("max(mean(X), 0)", {"variance": "1", "law": "X ~ normal(mu, 1)"}),
        ("E(min(X, 100))", {"influence": "X - E(X)"}),
        ("E(X*(X < 1000))", {"variance": "var(X)"}),
        ("mean(X)/mean(Y)", {"influence": "(X - mean(X)/mean(Y)*Y)/abs(mean(Y))"}),
        ("mean(X)", {"influence": "min(X, 1e9) - mean(X)", "law": "X ~ pareto(2.1, 1)"}),
    ],
)
def test_a_claim_that_is_wrong_on_only_one_branch_is_refuted(formula, claim):
    assert tc.check(formula, **claim).verdict == "refuted"


@pytest.mark.parametrize(
    ("formula", "influence"),
    [
        ("r = P(Z == j)/P(Z == k); r", "((Z == j) - r*(Z == k))/P(Z == k)"),
        ("P(X > 140)", "(X > 140) - P(X > 140)"),
        ("max(mean(X), 0)", "(mean(X) > 0)*(X - mean(X))"),
    ],
)
def test_a_claim_that_is_right_on_every_branch_is_confirmed(formula, influence):
    assert tc.check(formula, influence=influence).verdict == "confirmed"


def test_an_edge_that_no_law_reaches_is_not_confirmed():
    for law in (None, "X ~ any()"):
        result = tc.check("E(min(X, mean(X) + 4000*sd(X)))", influence="X - mean(X)", law=law)
        assert result.verdict == "inconclusive" and "untested" in result.explanation


@pytest.mark.parametrize("law", [None, "X ~ gamma(3, 1)"])
def test_an_edge_of_the_claim_that_no_value_reaches_is_not_confirmed(law):
    claim = "r = min(p, 0.9995); r*(1 - r)/density(X, at=quantile(X, p))^2"
    result = tc.check("quantile(X, p)", variance=claim, law=law)
    assert result.verdict == "inconclusive" and "untested" in result.explanation


@pytest.mark.parametrize(
    ("formula", "claim"),
    [
        ("P(X > 7)", {"variance": "normal_cdf(7)*(1 - normal_cdf(7))", "law": "X ~ normal(0, 1)"}),
        ("var(X)", {"influence": "X^2 - 2*X*mean(X) + 2*mean(X)^2 - E(X^2)", "law": "X ~ normal(1e6, 1)"}),
    ],
)
def test_a_right_claim_that_cancels_in_floating_point_is_not_refuted(formula, claim):
    result = tc.check(formula, **claim)
    assert result.verdict == "confirmed" and result.symbolic
    # Here algebra cannot see that the factor is 1, and the arithmetic is too blunt to decide.
    kind = "variance" if "variance" in claim else "influence"
    disguised = claim | {kind: f"({claim[kind]})*(sin(1)^2 + cos(1)^2)"}
    assert tc.check(formula, **disguised).verdict == "inconclusive"


def test_a_value_too_extreme_to_compute_does_not_block_the_others():
    claim = "normal_cdf(c)*(1 - normal_cdf(c))*(sin(c)^2 + cos(c)^2)"
    result = tc.check("P(X > c)", variance=claim, law="X ~ normal(0, 1)", rng=2)
    assert result.verdict == "confirmed" and "inconclusive" in {trial.verdict for trial in result.trials}


def test_rounded_constants_are_named_as_the_reason_for_doubt():
    result = tc.check("mean(X)", influence="1.00000005*(X - 3)", law="X ~ gamma(3, 1)")
    assert result.verdict == "inconclusive" and "rounded constants" in result.explanation


def test_an_error_in_a_rare_region_is_found():
    result = tc.check("mean(X)", influence="X - mean(X) + (X > quantile(X, 0.99999))", law="X ~ normal(0, 1)")
    assert result.verdict == "refuted" and result.counterexample.point["X"] > 4.26


def test_it_says_when_algebra_agrees():
    assert tc.check("var(X)", influence="X^2 - 2*X*mean(X) + 2*mean(X)^2 - E(X^2)").symbolic
    proved = tc.check("var(X)", variance="2*var(X)^2", law="X ~ normal(1, 2)")
    assert proved.symbolic and repr(proved).startswith("CONFIRMED (BY ALGEBRA)")
    tried = tc.check("mean(X)", variance="var(X)*(sin(mean(X))^2 + cos(mean(X))^2)")
    assert not tried.symbolic and repr(tried).startswith("CONFIRMED (ON THE CASES TRIED)")


def test_vectors_and_covariance_matrices():
    formula, third = "[mean(X), var(X)]", "E((X - mean(X))^3)"
    matrix = "[[var(X), {0}], [{0}, var((X - mean(X))^2)]]"
    assert tc.check(formula, variance=matrix.format(third)).verdict == "confirmed"
    assert tc.check(formula, variance=matrix.format(0)).counterexample.entry == "T[0], T[1]"


def test_nothing_is_confirmed_outside_the_domain():
    assert tc.check("var(X)", variance="1", law="X ~ student_t(3)").cause == "infinite-variance"
    assert tc.check("E(log(-1 - X^2))", influence="0*X").verdict == "inconclusive"
    assert (
        tc.check("mean(X)", influence="exp(log(X) + 0*X) - mean(X) + log(X)*0 + sqrt(X)*sqrt(-X^2 - 1)").verdict
        == "inconclusive"
    )


@pytest.mark.parametrize(
    ("claim", "says"),
    [
        ({}, "exactly one"),
        ({"variance": "X"}, "--influence"),
        ({"variance": "sigma^2"}, "sigma needs a value"),
        ({"influence": "[X, X]"}, "1 entries"),
        ({"influence": "Y"}, "which the functional does not"),
    ],
)
def test_bad_claims(claim, says):
    with pytest.raises(tc.InputError, match=says):
        tc.check("mean(X)", **claim)


if __name__ == "__main__":
    planted, refuted, named, confirmed = Counter(), Counter(), Counter(), 0
    for functional in RIGHT:
        right, slips = outcomes(functional)
        confirmed += right.verdict == "confirmed"
        for kind, result in slips.items():
            planted[kind] += 1
            refuted[kind] += result.verdict == "refuted"
            named[kind] += any(words in (result.diagnosis or "") for words in NAMED[kind])
    print(
        f"{confirmed} of {len(RIGHT)} right formulas confirmed\n\n| slip | planted | refuted | named "
        "|\n|---|---|---|---|"
    )
    for kind in planted:
        print(f"| {kind} | {planted[kind]} | {refuted[kind]} | {named[kind]} |")


@pytest.mark.parametrize(
    ("formula", "claim"),
    [
        (
            "P((A == 1) & (B == 1) & (C == 1))",
            {"variance": "p = P((A == 1) & (B == 1))*P(C == 1, given=B == 1); p*(1 - p)"},
        ),
        ("P(B == 2, given=A == 1)", {"variance": "P(B == 2)*(1 - P(B == 2))/P(A == 1)"}),
        ("P(B == 1, given=A == 2)", {"variance": "p = P(B == 1, given=A == 1); p*(1 - p)/P(A == 2)"}),
        (
            "E(P(Y == 1, by=A, given=D == 1))",
            {"influence": "m = P(Y == 1, by=A, given=D == 1); (D == 1)/P(D == 1, by=A)*((Y == 1) - m)"},
        ),
        ("E(abs(X))", {"variance": "(b - a)^2/12", "law": "X ~ uniform(a, b)"}),
        ("E(min(X, 1000))", {"variance": "s^2", "law": "X ~ exponential(s)"}),
        ("min(mean(X), 100)", {"variance": "s^2", "law": "X ~ normal(m, s)"}),
        ("sd(a*X) + sd(b*X)", {"variance": "(a + b)^2/2", "law": "X ~ normal(0, 1)"}),
        ("P(X > c)", {"variance": "var(X > abs(c))"}),
        ("P(X >= c)", {"influence": "(X > c) - P(X > c)", "law": "X ~ binomial(3, 0.5)"}),
        ("E(X^k)", {"influence": "abs(X)^k - E(abs(X)^k)"}),
        (
            "sqrt(cov(A == 1, B == 1)^2)",
            {"influence": "((A == 1) - P(A == 1))*((B == 1) - P(B == 1)) - cov(A == 1, B == 1)"},
        ),
        ("E(X^3*(X != 0))", {"influence": "3*X^2 - 2*X - E(3*X^2 - 2*X)"}),
        ("quantile(X, p)", {"variance": "r = min(p, 0.9); r*(1 - r)/density(X, at=quantile(X, p))^2"}),
    ],
)
def test_a_claim_that_holds_only_by_a_coincidence_of_simple_cases_is_refuted(formula, claim):
    assert tc.check(formula, **claim).verdict == "refuted"


@pytest.mark.parametrize(
    ("formula", "claim"),
    [
        ("theil(X)", {"influence": "r = X/mean(X); r*log(r) - (theil(X) + 1)*r + 1"}),
        ("P(A == B)", {"variance": "var(A == B)"}),
        ("E(logit(X))", {"variance": "var(logit(X))"}),
        ("E(X)/E(max(-X, 0))", {"variance": "d = max(-X, 0); var(X - d*E(X)/E(d))/E(d)^2"}),
        ("E(abs(X))", {"variance": "s^2", "law": "X ~ exponential(s)"}),
    ],
)
def test_a_right_claim_with_a_narrow_domain_is_confirmed(formula, claim):
    assert tc.check(formula, **claim).verdict == "confirmed"
