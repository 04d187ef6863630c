from collections import Counter
from dataclasses import replace

import pytest

from theorycheck.studies.loading import load

STUDY = load("classics")


@pytest.mark.slow
@pytest.mark.parametrize("claim", list(STUDY), ids=str)
def test_each_claim_gets_the_verdict_expected(claim):
    claim.require()


def test_it_has_sourced_variances_misuses_and_every_cause_of_failure():
    assert Counter(claim.expect for claim in STUDY) == {"confirmed": 36, "refuted": 12, "non-regular": 12}
    assert all(claim.source for claim in STUDY if claim.expect == "confirmed")
    assert {claim.cause for claim in STUDY if claim.cause} == {
        "zero-derivative",
        "not-differentiable",
        "infinite-variance",
        "atom",
        "zero-density",
        "singular-jacobian",
        "undefined",
        "non-stationary",
    }


def test_a_misprinted_constant_is_caught():
    claim = STUDY["square-root"]
    misprinted = replace(claim, parts=(replace(claim.parts[0], claim="0.251"),))
    with pytest.raises(AssertionError, match="expected to be confirmed"):
        misprinted.require()
