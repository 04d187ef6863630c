"""Claims about functionals: a right one is confirmed, and a planted wrong one is not."""

from dataclasses import replace

import pytest

from theorycheck.results import Check
from theorycheck.simulation import verification
from theorycheck.studies import CLT, Bootstrap, Derivative, Influence, Regular, Study, Value, Variance, run

LAW = "X ~ gamma(3, 1)"
SMALL = {"n": [100, 400]}


def result(*parts, **options):
    return Study("test").claim("a", "A statement.", *parts, **options).run()


@pytest.mark.parametrize(
    ("kind", "formula", "right", "wrong"),
    [
        (Influence, "var(X)", "(X - mean(X))^2 - var(X)", "X^2 - E(X^2)"),
        (Variance, "var(X)", "36", "36.04"),
        (Derivative, "mean(X)^2", "2*mean(X)*Delta(X)", "mean(X)*Delta(X)"),
        (Derivative, "m = median(X); m", "-(Delta((X <= m)))/density(X, at=m)", "Δ(X <= m)/density(X, at=m)"),
        (Derivative, "var(X)", "d = Delta(X); (Delta(X^2) - 2*mean(X)*d)", "Delta(X^2) - Delta(X)^2"),
        (Value, "E(X^2)", "var(X) + mean(X)^2", "var(X)"),
        (Value, "[mean(X), E(X - 3)]", "[3, 0]", "[3, 0.0001]"),
    ],
)
def test_a_slip_is_refuted_and_the_right_formula_confirmed(kind, formula, right, wrong):
    assert result(kind(formula, right, LAW)).verdict == "confirmed"
    found = result(kind(formula, wrong, LAW))
    assert found.verdict == "refuted" and not found.as_expected
    assert found.counterexample["claimed"] != found.counterexample["true"]


@pytest.mark.parametrize(
    ("part", "words"),
    [
        (Derivative("mean(X)", "X - mean(X)", LAW), "use Influence"),
        (Derivative("mean(X)", "Delta(Delta(X))", LAW), "no Delta in it"),
        (Value("mean(X)", "X", LAW), "a number or a functional"),
        (Value("mean(X)", "3"), "needs a law"),
        (Regular("mean(X)", None), "depends on the law"),
        (CLT("mean(X)", None), "needs a law"),
    ],
)
def test_a_malformed_claim_gets_no_verdict(part, words):
    found = result(part, expect="inconclusive")
    assert words in found.error and not found.as_expected


@pytest.mark.parametrize(
    "part",
    [
        Value("mean(X)", "0", "X ~ student_t(1)"),
        Value("E(X^2)", "E(X^2)", "X ~ pareto(1.5, 1)"),
        Value("mean(X)*1e-20", "1e-20", LAW),
    ],
)
def test_a_value_that_does_not_exist_or_differs_on_a_tiny_scale_is_not_confirmed(part):
    found = result(part)
    assert found.verdict != "confirmed" and found.error is None


def test_the_cause_must_be_the_one_expected():
    flat = Regular("mean(X)^2", "X ~ normal(0, 1)")
    assert result(flat, expect="non-regular", cause="zero-derivative").as_expected
    assert not result(flat, expect="non-regular", cause="infinite-variance").as_expected
    assert not result(Regular("mean(X)^2", LAW), expect="non-regular").as_expected


@pytest.mark.parametrize("kind", [CLT, Bootstrap])
def test_a_limit_theorem_that_fails_is_not_confirmed(kind):
    counts = {"replicates": 200, "datasets": 4, "resamples": 20}
    assert result(kind("mean(X)", "X ~ pareto(1.5, 1)", **SMALL, **counts)).verdict == "non-regular"


def test_a_bootstrap_that_holds_the_class_sizes_fixed_is_refuted_while_the_limit_holds():
    # Stratifying loses the variance between the classes, which is most of it.
    case = ("mean(X)", "Z ~ bernoulli(0.5); X ~ normal(4*Z, 1)")
    study = Study("test")
    for kind in (CLT, Bootstrap):
        study.claim(kind.__name__, "", kind(*case, **SMALL, scheme="stratified", strata="Z"))
    claims = run(study).claims
    assert (claims["CLT"].verdict, claims["Bootstrap"].verdict) == ("confirmed", "refuted")
    assert claims["CLT"].result is claims["Bootstrap"].result


def test_only_equal_simulations_are_shared():
    study = Study("test")
    one = study.claim("one", "", Bootstrap("mean(X)", LAW, **SMALL))
    other = study.claim("other", "", Bootstrap("mean(X)", "X ~ uniform(0, 1)", **SMALL))
    assert one.require().result is not one.run(rng=1).result
    assert other.require().result.covariance[0, 0] == pytest.approx(1 / 12)


@pytest.mark.parametrize("name", ["Monte Carlo", "remainder"])
def test_a_refuted_check_refutes_the_limit(monkeypatch, name):
    real = verification.verify("mean(X)", LAW, **SMALL, rng=0)
    assert name in [check.name for check in real.checks]
    checks = tuple(Check(name, "refuted", "Planted.") if check.name == name else check for check in real.checks)
    monkeypatch.setattr(verification, "verify", lambda **options: replace(real, checks=checks))
    assert result(CLT("mean(X)", LAW)).verdict == "refuted"


def test_a_simulation_cut_short_stops_the_study_and_is_not_kept():
    def stop(label, *counts):
        if "Monte Carlo" in label:
            raise KeyboardInterrupt

    study = Study("test")
    study.claim("limit", "", CLT("mean(X)", LAW, **SMALL), expect="inconclusive")
    stopped = run(study, progress=stop)
    assert stopped.partial and not stopped.claims and stopped.status == 3
    assert run(study).claims["limit"].verdict == "confirmed"


def test_a_value_far_from_the_origin_is_judged_by_the_spread():
    study = Study("test")
    for name, claim, verdict in [("right", "1000000000", "confirmed"), ("wrong", "1000000001", "refuted")]:
        assert study.claim(name, "A mean.", Value("mean(X)", claim, "X ~ normal(1e9, 1)")).run(0).verdict == verdict
