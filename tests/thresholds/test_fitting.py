"""`fit` against the procedure written out in plain NumPy."""

import json
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import theorycheck as tc
from theorycheck import DegenerateDataWarning, InputError
from theorycheck.thresholds import fit

pytestmark = pytest.mark.filterwarnings("ignore::theorycheck.DegenerateDataWarning")
quick_fit = partial(fit, value="x", by="z", alpha=0.3, resamples=0)


def sample(n=601, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.choice(3, size=n, p=[0.45, 0.2, 0.35])
    return {"x": 1 + z + (1 + z / 2) * rng.gamma(4, size=n), "z": z, "w": rng.normal(size=n)}


def proportional(p):
    return 0.7 * p / (p @ p)


def by_numpy(
    x, z, level=proportional, standardise="classwise", ddof=0, truncate=np.inf, method="inverted_cdf", ppf=None
):
    p, y = np.bincount(z) / len(z), np.where(abs(x) <= truncate, x, 0)
    groups = [y[z == k] if standardise == "classwise" else y for k in range(len(p))]
    mean, sd = np.array([[0, 1] if standardise == "none" else [one.mean(), one.std(ddof=ddof)] for one in groups]).T
    c = ppf(level(p)) if ppf else np.quantile((x - mean[z]) / sd[z], level(p), method=method)
    return np.r_[c, mean + sd * c]


def estimates(found):
    return [getattr(one, name) for name in ("standardised", "threshold") for one in found.classes.values()]


def errors(found, kind):
    return [getattr(getattr(one, name), kind) for name in ("standardised_se", "se") for one in found.classes.values()]


@pytest.mark.parametrize(
    ("options", "level"),
    [
        ({}, proportional),
        ({"rule": "constant"}, lambda p: np.full(3, 0.7)),
        ({"gamma": 0.4}, lambda p: 0.7 * p**0.4 / (p**1.4).sum()),
        ({"rule": "modified"}, lambda p: 0.7 * np.array([1, *[p[2] / (p[1] + p[2])] * 2]) / (1 - p[1])),
        ({"rule": "modified", "small": 1, "ratio": 0.6}, lambda p: 0.7 * np.array([1, 0.6, 1]) / (1 - 0.4 * p[1])),
        ({"g": {2: 0.25, 0: 0.4, 1: 0.06}}, lambda p: np.array([0.4, 0.06, 0.25]) / p),
    ],
)
def test_rules(options, level):
    data = sample()
    found = quick_fit(data, **options)
    assert estimates(found) == pytest.approx(by_numpy(data["x"], data["z"], level), rel=1e-12)
    assert [one.level for one in found.classes.values()] == pytest.approx(level(np.bincount(data["z"]) / 601))


@pytest.mark.parametrize(
    "options",
    [
        {"standardise": "none"},
        {"standardise": "marginal", "ddof": 1},
        {"standardise": "marginal", "truncate": 15},
        {"ddof": 1, "truncate": 15},
    ],
)
@pytest.mark.parametrize("method", ["inverted_cdf", "linear"])
def test_standardisation(options, method):
    data = sample()
    found = quick_fit(data, quantile_method=method, **options)
    assert estimates(found) == pytest.approx(by_numpy(data["x"], data["z"], method=method, **options), rel=1e-12)


@pytest.mark.parametrize(
    ("psi", "law"),
    [
        ("normal", stats.norm()),
        ("logistic", stats.logistic(scale=np.sqrt(3) / np.pi)),
        ("laplace", stats.laplace(scale=np.sqrt(0.5))),
        ("exponential", stats.expon(loc=-1)),
    ],
)
def test_known_psi(psi, law):
    data = sample()
    assert estimates(quick_fit(data, psi=psi)) == pytest.approx(by_numpy(data["x"], data["z"], ppf=law.ppf))

    def best(p):
        levels = law.cdf(2.5 + 1.2 * law.ppf([0.1, 0.2, 0.05]))
        levels[0] = (0.7 - p[1:] @ levels[1:]) / p[0]
        return levels

    found = quick_fit(data, psi=psi, rule="optimal", shift=2.5, scale=1.2, beta=[0.1, 0.2, 0.05], favour=0)
    assert estimates(found) == pytest.approx(by_numpy(data["x"], data["z"], best, ppf=law.ppf))
    assert found.power.conditional[1:] == pytest.approx([0.8, 0.95])


@pytest.mark.parametrize(("alpha", "always"), [(0.15, False), (0.4, True)])
def test_optimal_rule_with_empirical_psi(alpha, always):
    data = sample()
    x, z, p = data["x"], data["z"], np.bincount(data["z"]) / 601
    u = np.array([stats.zscore(x[z == k])[np.sum(z[:i] == k)] for i, k in enumerate(z)])
    ceiling = np.mean(u <= 3 + np.quantile(u, 0.1, method="inverted_cdf"))
    level = np.full(3, (1 - alpha) / (1 - p[1]) if always else ceiling)
    level[1] = 0 if always else (1 - alpha - (1 - p[1]) * ceiling) / p[1]
    found = quick_fit(data, rule="optimal", alpha=alpha, shift=3, beta=0.1)
    c = np.where(level > 0, np.quantile(u, level - 1e-12 * (level > 0), method="inverted_cdf"), -np.inf)
    assert estimates(found)[:3] == pytest.approx(c)
    assert found.power.conditional == pytest.approx([np.mean(3 + u > one) for one in c])
    assert (found.learning.classes["1"].alarm_rate == 1) == always
    json.dumps(found.to_dict(), allow_nan=False)


def test_classes_from_a_column_and_an_estimated_cut():
    data = sample()
    data["sex"] = np.where(data["z"] == 0, "m", "f")
    found = quick_fit(data, by="sex, w > quantile(w, q)", parameters={"q": 0.6}, ddof=1)
    cut = np.quantile(data["w"], 0.6, method="inverted_cdf")
    assert list(found.classes) == ["f/0", "f/1", "m/0", "m/1"]
    assert list(found.cuts.values()) == [cut]
    assert estimates(found) == pytest.approx(by_numpy(data["x"], 2 * (data["z"] == 0) + (data["w"] > cut), ddof=1))


def test_a_window_learns_from_sums_that_do_not_overlap():
    data = sample()
    sums = data["x"][:600].reshape(-1, 4).sum(axis=1) / 2
    found = quick_fit(data, window=4, gamma=0.5)
    assert estimates(found) == pytest.approx(by_numpy(sums, data["z"][3::4], lambda p: 0.7 * p**0.5 / (p**1.5).sum()))


@pytest.mark.parametrize("fixed", [False, True])
def test_bootstrap_against_a_numpy_loop(fixed):
    data, rng = sample(), np.random.default_rng(1)

    def high(w):
        return (w > np.quantile(w, 0.65, method="inverted_cdf")).astype(int)

    draws = rng.integers(601, size=(2000, 601))
    replicates = np.array([by_numpy(data["x"][i], high(data["w"])[i] if fixed else high(data["w"][i])) for i in draws])
    # The sd of B replicates has relative error √((kurtosis − 1)/4B), and two such are compared.
    tolerance = 4 * np.sqrt(2 * (stats.kurtosis(replicates).max() + 2) / 8000)
    found = quick_fit(data, by="w > quantile(w, 0.65)", fixed_classes=fixed, resamples=2000, rng=2)
    assert errors(found, "bootstrap") == pytest.approx(replicates.std(axis=0, ddof=1), rel=tolerance)


def test_delta_method_against_monte_carlo():
    spread = np.std([by_numpy(*list(sample(4000, seed).values())[:2]) for seed in range(1000)], axis=0)
    # Averaging over data sets removes the kernel estimate's noise; 10% is four Monte Carlo errors and its bias.
    delta = np.mean([errors(quick_fit(sample(4000, seed)), "delta") for seed in range(20)], axis=0)
    assert delta == pytest.approx(spread, rel=0.1)


@pytest.mark.slow
def test_the_formula_is_the_functional():
    found = quick_fit(sample(), by="z > 0")
    assert tc.estimate(found.formula, found.data, resamples=0).value == pytest.approx(estimates(found))
    derived = tc.derive(found.formula, "Z ~ categorical(0.4, 0.6); e ~ normal(0, 1); X = Z + (1 + Z)*e")
    c = stats.norm.ppf(proportional(np.array([0.4, 0.6])))
    assert derived.verdict == "confirmed"
    assert derived.value == pytest.approx([*c, c[0], 1 + 2 * c[1]])


@pytest.mark.parametrize("options", [{}, {"psi": "normal"}, {"inadmissible": "maximum"}])
def test_share_of_inadmissible_resamples(options):
    data = {"x": sample(200)["x"], "z": np.arange(200) < 40}
    p = np.arange(201) / 200
    exact = stats.binom.pmf(np.arange(201), 200, 0.2) @ (0.84 * np.maximum(p, 1 - p) / (p**2 + (1 - p) ** 2) >= 1)
    with pytest.warns(DegenerateDataWarning, match=r"of 4,000 resamples \(\d+\.\d%\) are inadmissible"):
        found = quick_fit(data, alpha=0.16, resamples=4000, rng=0, **options)
    assert found.inadmissible == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 4000))
    assert (len(found.replicates) == 4000) == ("inadmissible" in options)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.integers(0, 10**6), st.sampled_from([0, -7.3, 1e4, 1e9]), st.sampled_from([0.1, 1 / 3, 1e-3, 7]), st.booleans()
)
def test_a_tie_with_the_threshold_never_alarms(seed, offset, unit, marginal):
    rng = np.random.default_rng(seed)
    steps, z = rng.integers(12, size=90), np.arange(90) % 5 < 2
    x = offset + unit * steps
    found = quick_fit({"x": x, "z": z.astype(int)}, standardise="marginal" if marginal else "classwise")
    groups = [steps if marginal else steps[z == k] for k in (0, 1)]
    u = np.where(z, *[(steps - one.mean()) / one.std() for one in groups[::-1]])
    c = np.quantile(u, proportional(np.array([0.6, 0.4])), method="inverted_cdf")
    assert (found.learning.alarms == (u > c[z.astype(int)] + 1e-9)).all()


def test_names_and_labels_stay_out_of_the_formula():
    data, labels = sample(), np.array(['a"; X = 0 #', "it's `b`/c", "[red]=1"])
    named = {"x`); y": data["x"], "a, b": labels[data["z"]], "alpha": data["w"]}
    found = fit(named, value="x`); y", by="a, b", alpha=0.3, resamples=0)
    assert [found.classes[label].threshold for label in labels] == pytest.approx(by_numpy(data["x"], data["z"])[3:])
    assert np.array_equal(found.values_by_class[labels[1]], data["x"][data["z"] == 1])
    assert "[red]=1" in repr(found)
    by = 'alpha > median(alpha, given=`a, b` == "[red]=1")'
    cut = np.quantile(data["w"][data["z"] == 2], 0.5, method="inverted_cdf")
    found = fit(named, value="x`); y", by=by, alpha=0.3, resamples=0)
    assert estimates(found) == pytest.approx(by_numpy(data["x"], (data["w"] > cut).astype(int)))


def test_incomplete_rows_are_dropped_and_counted():
    data = sample()
    data["x"][[0, 5]] = np.nan
    found = quick_fit(data, where="w > -1")
    kept = np.flatnonzero((data["w"] > -1) & ~np.isnan(data["x"]))
    assert (found.n, found.dropped) == (len(kept), (data["w"][[0, 5]] > -1).sum())
    assert np.array_equal(found.learning.rows, kept)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psi": "normal", "standardise": "none"}, "of the learning sample alarms, where the rule intends 30%"),
        ({"by": "w > 9"}, "nothing to adapt to"),
        ({"truncate": 8}, "count as 0"),
        ({"rule": "constant", "alpha": 0.001}, "largest residual"),
    ],
)
def test_warnings(options, message):
    with pytest.warns(DegenerateDataWarning, match=message):
        quick_fit(sample(), **options)
    assert not quick_fit(sample()).warnings


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"x": [1, 2, 3, 4], "z": list("aaab")}, {}, 'only one row in class "b"'),
        ({"x": [1, 2, 0.1, 0.1, 0.1], "z": list("aabbb")}, {}, 'no spread in class "b"'),
        (None, {"truncate": 0.5}, "Truncation at 0.5 leaves no spread"),
        (None, {"by": "w"}, "601 classes"),
        (None, {"by": "zz"}, "no column zz"),
        (None, {"by": "mean(w) > 0"}, "varies with the row"),
        (None, {"by": "log(w) > 0"}, "undefined at position"),
        (None, {"value": "y"}, "no column y"),
        (None, {"window": 400}, "two windows"),
        (None, {"rule": "optimal"}, "--shift"),
        (None, {"shift": {0: 1, 1: 2}}, 'no value for "2"'),
        (None, {"parameters": {"q": 1}}, "q is set"),
        (None, {"psi": "normal", "inadmissible": "maximum"}, "no largest value"),
        (None, {"truth": "z"}, "must be 0 or 1"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(InputError, match=message):
        quick_fit(data or sample(), **options)


def test_warnings_speak_of_classes_and_not_of_the_formula():
    found = quick_fit({"x": [1.5, 2.5, 3.1, 2.2, 7.5, 6, 6.6], "z": list("aaaabbb")}, resamples=1000, rng=0)
    text = " ".join(found.warnings)
    assert f'Class "b" is so small that {(4 / 7) ** 7:.1%} of resamples miss it' in text
    assert text.count("The two standard errors of the threshold in class") == 1
    assert "T[" not in text


def test_a_degree_gives_bernstein_durrmeyer_quantiles():
    rng = np.random.default_rng(0)
    data = {"x": rng.gamma(3, size=300), "z": 1 * (rng.random(300) < 0.6)}
    options = {"value": "x", "by": "z", "alpha": 0.3, "standardise": "none", "resamples": 100, "rng": 1}
    found, i = fit(data, degree=200, **options), np.arange(201)
    cells = np.diff(stats.beta.cdf(np.linspace(0, 1, 301)[:, None], i + 1, 201 - i), axis=0)
    for one in found.classes.values():
        assert one.threshold == pytest.approx(np.sort(data["x"]) @ cells @ stats.binom.pmf(i, 200, one.level))
    assert "--degree 200" in found.command and "Durrmeyer" in repr(found)
    with pytest.warns(tc.DegenerateDataWarning, match="is low for"):
        fit(data, degree=10, **options)
    with pytest.raises(tc.InputError, match="known --psi"):
        fit(data, degree=200, psi="normal", **options)
