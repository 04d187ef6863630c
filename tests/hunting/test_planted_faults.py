"""A fault is planted in the product's answers, and the hunt must report it."""

from types import SimpleNamespace

import numpy as np
import pytest

import theorycheck as tc
from hunt import laws, nodes
from hunt.cases import Case, Truth
from hunt.outcomes import Finding, Outcome
from hunt.product import Product
from hunt.running import run_case
from hunt.terms import column
from hunt.trials.under_laws import judge_numbers


class Altered:
    """A result in which some attributes differ."""

    def __init__(self, result, **changed):
        self.result = result
        self.__dict__.update(changed)

    def __getattr__(self, name):
        return getattr(self.result, name)


def scaled(name, factor):
    return lambda result: Altered(result, **{name: factor * getattr(result, name)})


def verdict(word):
    return lambda result: Altered(result, verdict=word)


def other_influence(result):
    """The opposite sign leaves the variance as it is."""
    return Altered(result, influence_values=lambda points: -result.influence_values(points))


def other_resamples(result):
    """Each estimate is a right one, but of another resample."""
    return Altered(result, replicates=np.column_stack([result.replicates[::-1, 0], result.replicates[:, 1:]]))


def other_export(result):
    code = result.export("python").replace('"se": se', '"se": 1.01*se')
    return Altered(result, export=lambda language: code)


def other_band(result):
    return Altered(result, verdict="confirmed", band=SimpleNamespace(critical=0.04, error=0.0002))


def other_limit(result):
    return Altered(result, limit=SimpleNamespace(critical=1.1 * result.limit.critical, error=result.limit.error))


def raising(error):
    def fault(result):
        raise error

    return fault


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("trial", "command", "fault", "outcome"),
    [
        ("estimate", "estimate", scaled("value", 1.0001), Outcome.WRONG_NUMBER),
        ("estimate", "estimate", scaled("covariance", 1.001), Outcome.WRONG_NUMBER),
        ("estimate", "estimate", scaled("value", np.nan), Outcome.WRONG_NUMBER),
        ("estimate", "estimate", raising(KeyError("planted")), Outcome.INTERNAL_ERROR),
        ("estimate", "estimate", raising(tc.InputError("planted")), Outcome.REFUSED),
        ("estimate_curve", "estimate", scaled("covariance", 1.001), Outcome.WRONG_NUMBER),
        ("bootstrap", "bootstrap", other_resamples, Outcome.WRONG_NUMBER),
        ("exported_python", "derive", other_export, Outcome.WRONG_NUMBER),
        ("irregular", "derive", verdict("confirmed"), Outcome.WRONG_VERDICT),
        ("right_claim", "check", verdict("refuted"), Outcome.WRONG_VERDICT),
        ("right_claim", "check", verdict("inconclusive"), Outcome.INCONCLUSIVE),
        ("slip_under_law", "check", verdict("confirmed"), Outcome.WRONG_VERDICT),
        slow("derive", "derive", other_influence, Outcome.WRONG_NUMBER),
        slow("derive_curve", "derive", scaled("value", 1.05), Outcome.WRONG_NUMBER),
        slow("free_parameter", "derive", lambda result: Altered(result, closed_form=[tc.exp(9)]), Outcome.WRONG_NUMBER),
        slow("open_law", "check", verdict("refuted"), Outcome.WRONG_VERDICT),
        slow("verify", "verify", verdict("refuted"), Outcome.WRONG_VERDICT),
        slow("wider_curve", "derive", other_band, Outcome.WRONG_NUMBER),
        slow("printed_claim", "check", verdict("non-regular"), Outcome.WRONG_VERDICT),
        slow("general_slip", "check", verdict("confirmed"), Outcome.WRONG_VERDICT),
        slow("open_claim", "check", verdict("non-regular"), Outcome.WRONG_VERDICT),
        slow("assumed_claim", "check", verdict("non-regular"), Outcome.WRONG_VERDICT),
        slow("second_order", "derive", other_limit, Outcome.WRONG_NUMBER),
        slow("kernel_claim", "check", verdict("non-regular"), Outcome.WRONG_VERDICT),
        slow("heavy_but_regular", "derive", verdict("non-regular"), Outcome.WRONG_VERDICT),
    ],
)
def test_a_planted_fault_is_reported(trial, command, fault, outcome, monkeypatch, tmp_path):
    honest = getattr(tc, command)
    monkeypatch.setattr(tc, command, lambda *arguments, **options: fault(honest(*arguments, **options)))
    record = run_case(1, trial, tmp_path)
    assert record.outcome == outcome, record.message


@pytest.mark.parametrize(("trial", "command"), [("change_on_data", "estimate"), slow("change_under_law", "derive")])
def test_an_answer_that_a_change_alters_is_reported(trial, command, monkeypatch, tmp_path):
    honest, factors = getattr(tc, command), iter([1, 1.01])
    monkeypatch.setattr(tc, command, lambda *given, **named: scaled("value", next(factors))(honest(*given, **named)))
    record = run_case(1, trial, tmp_path)
    assert record.outcome == Outcome.WRONG_NUMBER and len(record.commands) == 2


@pytest.mark.parametrize(
    ("kind", "factor"),
    [
        (laws.discrete, 1.0001),
        (laws.continuous, 1.001),
        (laws.weighted, 1.001),
        (laws.strata, 1.001),
        (laws.clusters, 1.03),
    ],
)
def test_a_small_error_in_a_variance_is_seen(kind, factor, tmp_path):
    case = Case(np.random.default_rng(1), Product(tmp_path / "case"))
    law = case.law(kind)
    with np.errstate(all="ignore"):
        truth = Truth([nodes.sd(column("X"))], law, case.draw(law))
        result = tc.derive("sd(X)", **truth.options)
        judge_numbers(case, truth, result)
        with pytest.raises(Finding, match="^V"):
            judge_numbers(case, truth, scaled("covariance", factor)(result))
