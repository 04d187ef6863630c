"""The study of Steland's paper."""

from dataclasses import replace

import pytest
from scipy import stats
from theorycheck.derivations.adaptive_thresholds import study

from theorycheck.studies import Study, run

SUGGESTED = [claim for claim in study if getattr(claim.parts[0], "first", None)]


@pytest.mark.slow
@pytest.mark.parametrize("claim", list(study), ids=str)
def test_claim(claim):
    claim.require()


@pytest.mark.parametrize("claim", SUGGESTED, ids=str)
def test_the_search_finds_each_counterexample_unaided(claim):
    unaided = replace(claim.parts[0], first=None)
    assert Study("test").claim("a", "", unaided).run().verdict == "refuted"


@pytest.mark.slow
def test_the_cost_of_ignoring_estimation_starts_from_the_textbook_variance():
    result = run(study, claims=["threshold-clt", "residual-clt", "bootstrap-consistency"])
    assert result.status == 0 and len(result.tables["covariance"].rows) == 3 + 10 + 10
    # The rare class's level is a function of its share p, which has variance p(1 − p).
    p, squares = 0.2, 0.2**2 + 0.8**2
    level, slope = 0.75 * p / squares, 0.75 * (squares - p * (4 * p - 2)) / squares**2
    density = 2 * stats.gamma(4).pdf(stats.gamma(4).ppf(level))
    known = (level * (1 - level) + slope**2 * p * (1 - p)) / density**2
    ignored = {row[:2]: row[3] for row in result.tables["ignoring-estimation"].rows}
    assert ignored["class-wise", "c₁"] == pytest.approx(known)
    assert ignored["class-wise", "t₁"] == pytest.approx(4**2 * known)


@pytest.mark.slow
def test_every_derivation_is_made_and_exported():
    result = run(study, claims=[], derivations=True)
    assert not result.errors and result.derivations.keys() == study.derivations.keys()
    for id, wanted in study.derivations.items():
        assert wanted.matrix or r"\Delta" in result.derivations[id].result.export("latex")
