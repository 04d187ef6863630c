"""`estimate` and `verify` on curves."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import theorycheck as tc
from theorycheck.simulation import verification

pytestmark = pytest.mark.filterwarnings("ignore::theorycheck.DegenerateDataWarning")

RNG = np.random.default_rng(3)
DATA = {"x": RNG.normal(size=240), "w": RNG.uniform(1, 3, 240), "c": np.arange(240) // 4, "s": np.arange(240) // 120}
DESIGNS = [{}, {"weights": "w"}, {"cluster": "c", "strata": "s", "weights": "w"}, {"series": True, "lags": 3}]
SMALL = {"n": [200, 800], "datasets": 16, "resamples": 200, "rng": 1}


@pytest.mark.parametrize("design", DESIGNS, ids=str)
@pytest.mark.parametrize("formula", ["P(x <= t)", "P((x - mean(x))/sd(x) <= t)", "quantile(x, 0.5 + t/4)"])
def test_a_curve_is_the_vector_of_its_points(formula, design):
    curve = tc.estimate(formula, DATA, over="t=-1,0.25,1", resamples=50, rng=1, **design)
    points = ", ".join(formula.replace("t)", f"{t})").replace("t/", f"{t}/") for t in (-1, 0.25, 1))
    vector = tc.estimate(f"[{points}]", DATA, resamples=50, rng=1, **design)
    assert_allclose(curve.value, vector.value)
    assert_allclose(curve.covariance, vector.covariance, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "cluster"), [("plain", None), ("studentised", None), ("plain", "c")])
def test_a_band_covers_the_whole_curve_and_the_intervals_do_not(kind, cluster):
    rng, band, intervals = np.random.default_rng(0), 0, 0
    for seed in range(200):
        x = (rng.normal(size=400) + np.repeat(rng.normal(size=100 if cluster else 400), 4 if cluster else 1)) / 2**0.5
        data = {"x": x, "c": np.arange(400) // 4}
        found = tc.estimate("P(x <= t)", data, over="t=-1:1:15", band=kind, cluster=cluster, resamples=300, rng=seed)
        truth = stats.norm.cdf(found.grid)
        band += np.all((found.band.limits[:, 0] <= truth) & (truth <= found.band.limits[:, 1]))
        intervals += np.all((found.interval[:, 0] <= truth) & (truth <= found.interval[:, 1]))
    # Three standard errors around 95%.
    assert 181 <= band <= 199 and intervals < 170


def test_the_csv_has_a_row_for_each_point(tmp_path):
    found = tc.estimate("P(x <= t)", DATA, over="t=-1:1:7", resamples=50, rng=1)
    found.to_csv(tmp_path / "band.csv")
    with open(tmp_path / "band.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert_allclose([float(row["t"]) for row in rows], np.linspace(-1, 1, 7))
    assert_allclose([[float(row["band_low"]), float(row["band_high"])] for row in rows], found.band.limits)


def test_a_band_needs_a_curve():
    with pytest.raises(tc.InputError, match="--over"):
        tc.estimate("mean(x)", DATA, band="plain")


@pytest.mark.slow
@pytest.mark.parametrize(
    "law",
    [
        "X ~ normal(0, 1)",
        "e ~ normal(0, 1); X = 0.5*lag(X) + e",
        "G ~ clusters(4); u ~ normal(0, 1, by=G); X ~ normal(u, 1)",
        "Z ~ fixed(0.3, 0.7); X ~ normal(2*Z - 1, 1)",
    ],
)
def test_verify_confirms_a_distribution_function_under_each_design(law):
    result = tc.verify("P(X <= t)", law, over="t=-1.5:1.5:5", rng=1)
    assert result.verdict == "confirmed", result.explanation
    assert result.sizes[-1].band_coverage == pytest.approx(0.95, abs=0.02)
    assert "not a proof" in repr(result)


def test_verify_rejects_a_kernel_that_is_right_only_on_the_diagonal(monkeypatch):
    def planted(*arguments):
        found = right(*arguments)
        return replace(found, covariance=np.diag(np.diag(found.covariance)))

    right = verification.derive_curve
    monkeypatch.setattr(verification, "derive_curve", planted)
    assert tc.verify("P(X <= t)", "X ~ normal(0, 1)", over="t=-1:1:5", **SMALL).verdict == "refuted"


def test_verify_rejects_a_wrong_law_of_the_supremum(monkeypatch):
    def planted(*arguments):
        found = right(*arguments)
        return replace(found, band=replace(found.band, suprema=1.3 * found.band.suprema))

    right = verification.derive_curve
    monkeypatch.setattr(verification, "derive_curve", planted)
    result = tc.verify("P(X <= t)", "X ~ normal(0, 1)", over="t=-1:1:5", **SMALL)
    assert {check.verdict for check in result.checks if "supremum" in check.name} <= {"refuted", "inconclusive"}
