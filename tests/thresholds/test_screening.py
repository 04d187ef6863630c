"""Screening, monitoring and the simulation, against direct counts."""

import csv
import itertools

import numpy as np
import pytest
from scipy import stats

from theorycheck import InputError
from theorycheck.thresholds import fit, power

pytestmark = pytest.mark.filterwarnings("ignore::theorycheck.DegenerateDataWarning")


def sample(n, seed, shift=0.0):
    rng = np.random.default_rng(seed)
    return {
        "x": rng.normal(size=n) + shift,
        "z": rng.choice(["=low", "high"], size=n, p=[0.6, 0.4]),
        "w": rng.normal(size=n) + shift,
        "ill": rng.choice([0, 1, np.nan], size=n),
    }


def fitted(**options):
    return fit(sample(400, 0), **{"value": "x", "by": "z", "alpha": 0.2, "resamples": 0, **options})


def rows_of(data):
    return [dict(zip(data, row)) for row in zip(*data.values())]


def test_tables_by_class(tmp_path):
    found, new = fitted(), sample(300, 1, shift=1)
    new["x"][7] = np.nan
    screened = found.screen(new, truth="ill")
    for label, one in found.classes.items():
        member = (new["z"] == label) & ~np.isnan(new["x"])
        alarm, ill, tally = new["x"][member] > one.threshold, new["ill"][member], screened.classes[label]
        assert (tally.n, tally.alarm_rate) == (member.sum(), alarm.mean())
        assert (tally.truth.tpr, tally.truth.tnr) == (alarm[ill == 1].mean(), (~alarm[ill == 0]).mean())
        assert (tally.truth.false_negative, tally.truth.false_positive) == (
            (~alarm[ill == 1]).sum(),
            alarm[ill == 0].sum(),
        )
    assert screened.dropped == 1
    screened.to_csv(tmp_path / "alarms.csv")
    written = list(csv.DictReader((tmp_path / "alarms.csv").read_text().splitlines()))
    assert {row["class"] for row in written} == {"'=low", "high"}
    assert [row["alarm"] == "1" for row in written] == list(screened.alarms)


def test_new_rows_with_some_of_the_classes_keep_their_labels():
    found = fitted()
    limit = found.classes["high"].threshold
    screened = found.screen({"x": [limit, np.nextafter(limit, 9)], "z": ["high", "high"]})
    assert list(screened.alarms) == [False, True]
    assert list(screened.labels) == ["high", "high"]


@pytest.mark.parametrize("method", ["inverted_cdf", "linear"])
def test_new_rows_do_not_move_a_cut(method):
    old, new = sample(400, 0), sample(500, 1, shift=1)
    found = fitted(by="w > quantile(w, 0.7, by=z)", quantile_method=method)
    cuts = {label: np.quantile(old["w"][old["z"] == label], 0.7, method=method) for label in ("=low", "high")}
    assert list(found.screen(new).labels) == [str(int(w > cuts[z])) for w, z in zip(new["w"], new["z"])]
    with pytest.raises(InputError, match="undefined at position 0"):
        found.screen({"x": [0], "w": [0], "z": ["other"]})


def test_an_unseen_class():
    found, new = fitted(), {"x": [-9, 9, 0], "z": ["high", "high", "hihg"]}
    with pytest.raises(InputError, match='"hihg", at position 2 .* not in the learning sample'):
        found.screen(new)
    assert found.monitor(new).alarm.row == 1
    with pytest.raises(InputError, match='"hihg", at position 2'):
        found.monitor(rows_of({**new, "x": [-9, -9, 0]}))


@pytest.mark.parametrize("window", [1, 2, 5])
def test_monitoring_finds_the_first_alarm(window):
    found, new = fitted(window=window, gamma=0.5), sample(120, 2)
    new["x"] += np.where(np.arange(120) < 60, -4, 0.3)
    new["x"][[3, 58]] = np.nan
    kept = np.flatnonzero(~np.isnan(new["x"]))
    sums = {kept[i - 1]: new["x"][kept[i - window : i]].sum() / np.sqrt(window) for i in range(window, len(kept) + 1)}
    alarms = [row for row, value in sums.items() if value > found.classes[new["z"][row]].threshold]
    stream = iter(rows_of(new))
    for watched in (found.monitor(new), found.monitor(stream)):
        assert (watched.alarm.row, watched.observed, watched.dropped) == (alarms[0], alarms[0] - 1, 2)
        assert watched.alarm.value == pytest.approx(sums[alarms[0]])
    assert len(list(stream)) == 119 - alarms[0]
    screened = found.screen(new)
    assert list(screened.rows[screened.alarms]) == alarms


def test_a_quiet_stream():
    watched = fitted().monitor(itertools.repeat({"x": -9, "z": "high"}, 20))
    assert (watched.alarm, watched.observed) == (None, 20)


def test_the_truth_may_be_in_the_new_rows_alone():
    found = fitted(truth='state == "ill"', screen={"x": [9, -9], "z": ["high"] * 2, "state": ["ill", "well"]})
    assert found.learning.overall.truth is None
    assert (found.screening.overall.truth.tpr, found.screening.overall.truth.tnr) == (1, 1)


def test_simulation_against_drawing_every_member():
    data, rng, rates = sample(400, 0), np.random.default_rng(3), []
    x, w = data["x"], data["w"]
    for i in rng.integers(400, size=(1500, 400)):
        z = (w > np.quantile(w[i], 0.7, method="inverted_cdf")).astype(int)
        p, (mean, sd) = (
            np.bincount(z[i]) / 400,
            np.array([[f(x[i][z[i] == k]) for k in (0, 1)] for f in (np.mean, np.std)]),
        )
        limits = mean + sd * np.quantile((x[i] - mean[z[i]]) / sd[z[i]], 0.75 * p / (p @ p), method="inverted_cdf")
        j = rng.integers(400, size=500)
        alarm = x[j] + 1.59 * x.std() * 500**-0.2 * rng.normal(size=500) > limits[z[j]]
        rates.append([alarm[z[j] == 0].mean(), alarm[z[j] == 1].mean(), alarm.mean()])
    found = fitted(by="w > quantile(w, 0.7)", alpha=0.25).simulate(1500, population=500, rng=4)
    spread = np.std(rates, axis=0)
    means = [one.mean for one in (*found.classes.values(), found.overall)]
    assert (abs(means - np.mean(rates, axis=0)) < 4 * spread * np.sqrt(2 / 1500)).all()
    assert found.rates.std(axis=0) == pytest.approx(spread, rel=4 / np.sqrt(1500))


def test_windows_of_decimals_tie_as_windows_of_whole_numbers_do():
    x, z = np.random.default_rng(0).integers((1, 0), (8, 2), (4000, 2)).T
    options = {"value": "x", "by": "z", "alpha": 0.3, "rule": "constant", "standardise": "none", "window": 4}
    whole, tenths = (
        fit(data, resamples=0, **options).screen(data) for data in ({"x": x, "z": z}, {"x": x / 10, "z": z})
    )
    assert (whole.alarms == tenths.alarms).all()


@pytest.mark.parametrize("seed", range(6))
def test_with_no_shift_the_power_on_counts_is_the_alarm_rate(seed):
    rng = np.random.default_rng(seed)
    data = {"x": rng.poisson(4, 500), "z": rng.integers(0, 2, 500)}
    found = fit(data, value="x", by="z", alpha=0.1, rule="constant", shift=0, resamples=0)
    assert found.power.marginal == pytest.approx(found.learning.overall.alarm_rate)


@pytest.mark.parametrize(
    ("psi", "truth"),
    [
        ("normal", stats.norm()),
        ("logistic", stats.logistic(0, 3**0.5 / np.pi)),
        ("laplace", stats.laplace(0, 0.5**0.5)),
        ("exponential", stats.expon(-1)),
    ],
)
def test_a_run_length_far_in_the_tail_keeps_its_digits(psi, truth):
    found = power([0.5, 0.5], [30, -0.5], shift=0, psi=psi)
    assert found.conditional_run_length == pytest.approx(1 / truth.sf([30, -0.5]))
