"""Every fast path against plain NumPy on explicit resamples, ties included."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import theorycheck as tc
from theorycheck.compiled import next_word
from theorycheck.designs.counts import draw_counts
from theorycheck.estimation.binding import bind
from theorycheck.estimation.designing import Options
from theorycheck.sampling import pairs, plug_in, quantiles, single_index
from theorycheck.sampling.batch import Batch
from theorycheck.sampling.execution import stream
from theorycheck.sampling.resampling import Resampler, scheme_from

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def q(values, p):
    return np.sort(values, axis=None)[int(np.ceil(np.size(values) * p - 1e-9)) - 1]


def by(function, x, z):
    return np.array([function(x[z == k]) for k in z])


def threshold(x, y, z):
    shares = by(len, x, z) / len(x)
    return q((x - by(np.mean, x, z)) / by(np.std, x, z), 0.7 * np.mean(z == 0) / shares.mean())


def rank(x):
    return (x <= x[:, None]).mean(axis=1)


PLAIN = {
    "corr(x, y)": lambda x, y, z: np.corrcoef(x, y)[0, 1],
    "E(((x - mean(x))/sd(x))^4)": lambda x, y, z: stats.kurtosis(x, fisher=False),
    "var(x, given=z == 1)": lambda x, y, z: np.var(x[z == 1]),
    "E((x - mean(x, by=z))*(y - mean(y, by=x > 2)))": lambda x, y, z: np.mean(
        (x - by(np.mean, x, z)) * (y - by(np.mean, y, x > 2))
    ),
    "E((y - mean(y)*(x - mean(x)))^2)": lambda x, y, z: np.mean((y - y.mean() * (x - x.mean())) ** 2),
    "median(x)": lambda x, y, z: q(x, 0.5),
    "quantile(x, 0.3) + quantile(-y, 0.8, given=z != 1)": lambda x, y, z: q(x, 0.3) + q(-y[z != 1], 0.8),
    "quantile((x - mean(x, by=z))/sd(x, by=z), 0.7*P(z == 0)/E(share(z)))": threshold,
    "quantile(x*(mean(y, by=z) - mean(y)), 0.3)": lambda x, y, z: q(x * (by(np.mean, y, z) - y.mean()), 0.3),
    "median(abs(x - median(x)))": lambda x, y, z: q(abs(x - q(x, 0.5)), 0.5),
    "E(abs(x - median(x, by=z)))": lambda x, y, z: np.mean(abs(x - by(lambda v: q(v, 0.5), x, z))),
    "U = (x - mean(x))/sd(x); P(U <= quantile(U, 0.3))": lambda x, y, z: np.mean(x <= q(x, 0.3)),
    "E(abs(x - copy(x)))": lambda x, y, z: abs(x - x[:, None]).mean(),
    "E(max(x, copy(y))^2 + min(x, copy(x)))": lambda x, y, z: (
        np.maximum(x[:, None], y) ** 2 + np.minimum(x[:, None], x)
    ).mean(),
    "E(sign(x - copy(x))*sign(y - copy(y)))": lambda x, y, z: (
        np.sign(x - x[:, None]) * np.sign(y - y[:, None])
    ).mean(),
    "E(log(x - 2)*(y < copy(y)), given=x > 2)": lambda x, y, z: (np.log(x - 2) * (y > y[:, None]).mean(1))[
        x > 2
    ].mean(),
    "P(x == copy(x), given=z == copy(z))": lambda x, y, z: (x == x[:, None])[z == z[:, None]].mean(),
    "P(abs(x - copy(x)) <= 1) + 2*P(abs(x - copy(x)) >= 1)": lambda x, y, z: (
        np.mean((d := abs(x - x[:, None])) <= 1) + 2 * np.mean(d >= 1)
    ),
    "E(exp(-(x - copy(y))^2))": lambda x, y, z: np.exp(-((x[:, None] - y) ** 2)).mean(),
    "median((x + copy(x))/2)": lambda x, y, z: q((x + x[:, None]) / 2, 0.5),
    "quantile(abs(x - copy(x)), 0.25)": lambda x, y, z: q(abs(x - x[:, None]), 0.25),
    "median(x - copy(y) + 1, given=(z == 0) & (copy(z) == 1))": lambda x, y, z: q(x[z == 0, None] - y[z == 1] + 1, 0.5),
    "median(x*copy(y), given=x != copy(x))": lambda x, y, z: q((x[:, None] * y)[x[:, None] != x], 0.5),
    "corr(cdf(x), cdf(y))": lambda x, y, z: np.corrcoef(rank(x), rank(y))[0, 1],
    "E(y*cdf(x, by=z))": lambda x, y, z: np.mean([b * np.mean(x[z == k] <= a) for a, b, k in zip(x, y, z)]),
    "r = y - a - b*x; solve([r, r*x], [a, b])[1]": lambda x, y, z: np.polyfit(x, y, 1)[0],
    "solve(0.3 - (x <= t), t)": lambda x, y, z: q(x, 0.3),
    "E(solve(x - t, t, by=z)^2)": lambda x, y, z: np.mean(by(np.mean, x, z) ** 2),
    "E(det(cov([x, y], by=z)))": lambda x, y, z: np.mean(
        [np.linalg.det(np.cov(x[z == k], y[z == k], ddof=0)) for k in z]
    ),
    "eigvals(sqrtm(cov([x, y])))[0]": lambda x, y, z: np.linalg.eigvalsh(np.cov(x, y, ddof=0))[1] ** 0.5,
}


def data(seed, tied, n=60):
    rng = np.random.default_rng(seed)
    x = rng.gamma(3, size=n)
    y = x + rng.normal(size=n)
    return {"x": np.round(2 * x) / 2 if tied else x, "y": np.round(y) if tied else y, "z": np.arange(n) % 3}


def both_ways(formula, columns, size=5, method="inverted_cdf"):
    """Each resample's value from counts, from explicit columns, and the explicit columns themselves."""
    sample = bind(formula, columns, options=Options(strata=tuple(columns)))
    resampler = Resampler(sample.outputs, sample.columns, method=method)
    batch = resampler.batch(stream(1), size)
    explicit = {v: np.stack([np.repeat(c[0], w.astype(int)) for w in batch.weights]) for v, c in batch.columns.items()}
    found = [plug_in.evaluate(one, sample.outputs)[:, 0] for one in (batch, Batch(explicit, method=method))]
    return *found, {variable.name: column for variable, column in explicit.items()}


@pytest.mark.parametrize("formula", PLAIN)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), tied=st.booleans())
def test_counts_and_explicit_samples_match_numpy(formula, seed, tied):
    from_counts, from_columns, explicit = both_ways(formula, data(seed, tied))
    expected = [PLAIN[formula](*row) for row in zip(explicit["x"], explicit["y"], explicit["z"])]
    assert from_counts == pytest.approx(expected, rel=1e-9, abs=1e-12)
    assert from_columns == pytest.approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("formula", PLAIN)
def test_merged_rows_match_numpy(formula):
    columns = data(5, True, 300)
    columns |= {"x": np.clip(np.round(columns["x"]), 1, 4), "y": np.clip(columns["y"], 2, 5)}
    sample = bind(formula, columns, options=Options(strata=tuple(columns)))
    assert Resampler(sample.outputs, sample.columns).merged is not None
    from_counts, _, explicit = both_ways(formula, columns, size=2)
    expected = [PLAIN[formula](*row) for row in zip(explicit["x"], explicit["y"], explicit["z"])]
    assert from_counts == pytest.approx(expected, rel=1e-9, abs=1e-12)


TERMS = st.recursive(
    st.sampled_from(["x", "y", "mean(x)", "median(y)", "log(x - 2)", "mean(y, by=z)", "2", "0.3"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            ["({} + {})", "({} - {})", "({}*{})", "({}/({} + 9))", "max({}, {})", "min({}, {})", "({} <= {})"]
            + ["({} == {})", "(({} > 2.5)*{})", "abs({})", "sign({})", "sqrt({})", "({})^3", "({} + 9)^-2", "exp({}/9)"]
        ),
        inner,
        inner,
    ),
    max_leaves=8,
)


@settings(max_examples=150)
@given(TERMS)
def test_the_fused_loop_matches_numpy_on_any_expression(term):
    try:
        sample = bind(f"E({term} + x/median(x))", data(0, True, 300))
    except tc.InputError:
        return
    batch, body = Resampler(sample.outputs, sample.columns).batch(stream(1), 3), sample.outputs[0].node.body
    plug_in.prepare(batch, sample.outputs)
    expected = np.where(batch.weights > 0, batch.weights * batch.dense(body), 0).sum(axis=1)
    assert batch.row_by_row([body], ())[0][:, 0] == pytest.approx(expected, rel=1e-9, nan_ok=True)
    np.testing.assert_array_equal(batch.fused(body), batch.dense(body))


@pytest.mark.parametrize("labels", [[0, 1], [0, 3, 7], [0, 1, 2, 3, 4, 5], [-1, 0.5, 8, 1e12]])
def test_class_wise_sums_and_values_over_several_strips(labels):
    columns = data(1, False, 1300)
    columns["z"] = np.random.default_rng(2).choice(labels, 1300)
    formula = "quantile(y*mean(abs(x - mean(x, by=z)), by=z) - x*mean(y, by=x > 2), 0.4)"
    from_counts, from_columns, explicit = both_ways(formula, columns, size=2)
    expected = [
        q(y * by(np.mean, abs(x - by(np.mean, x, z)), z) - x * by(np.mean, y, x > 2), 0.4)
        for x, y, z in zip(explicit["x"], explicit["y"], explicit["z"])
    ]
    assert from_counts == pytest.approx(expected, rel=1e-9) and from_columns == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("method", quantiles.METHODS)
def test_numpys_quantile_methods(method):
    for n, level in [(20, 0.25), (21, 0.5), (16, 0.125), (9, 0.37), (12, 0.99), (12, 0.01), (10, 0.25), (11, 0.25)]:
        from_counts, from_columns, explicit = both_ways(f"quantile(x, {level})", data(n, False, n), method=method)
        expected = np.quantile(explicit["x"], level, axis=1, method=method)
        assert from_counts == pytest.approx(expected) and from_columns == pytest.approx(expected)


def test_ranks_are_guarded_against_rounding():
    levels = ", ".join(f"0.{k:02}" for k in range(1, 100))
    assert tc.bootstrap(f"quantile(x, [{levels}])", {"x": range(100)}, resamples=2).value.tolist() == list(range(99))


@pytest.mark.parametrize("tied", [False, True])
def test_a_pair_quantile_in_bounded_memory(tied, monkeypatch):
    monkeypatch.setattr(pairs, "_PAIRS_HELD", 300)
    columns = data(0, tied, 500)
    found = tc.bootstrap("quantile(x*copy(y), 0.3)", columns, resamples=2).value[0]
    assert found == q(columns["x"][:, None] * columns["y"], 0.3)


def test_moments_keep_their_digits():
    far = {"x": 1e9 + np.arange(40.0), "y": np.append(np.arange(39.0), 1e10)}
    for formula, plain in [("var(x)", lambda c: c["x"].var(axis=1)), ("var(y)", lambda c: c["y"].var(axis=1))]:
        from_counts, _, explicit = both_ways(formula, far, size=20)
        assert from_counts == pytest.approx(plain(explicit), rel=1e-6)
    assert tc.bootstrap("E(abs(x - copy(x)))", far, resamples=2).value[0] == pytest.approx((40**2 - 1) / 120, rel=1e-12)


def test_a_class_with_no_spread_fails_instead_of_giving_noise():
    columns = {"x": [0.1, 0.7, *np.linspace(1, 2, 30)], "z": [0, 0] + [1] * 30}
    from_counts, from_columns, explicit = both_ways("median((x - mean(x, by=z))/sd(x, by=z))", columns, size=40)
    flat = [len(set(x[z == 0])) == 1 for x, z in zip(explicit["x"], explicit["z"])]
    assert any(flat) and np.isnan(from_counts).tolist() == flat == np.isnan(from_columns).tolist()


def test_quantile_regression_reaches_the_linear_programmes_vertex():
    from scipy.optimize import linprog

    columns = data(3, False, 101)
    design = np.column_stack([np.ones(101), columns["x"]])
    costs = np.concatenate([[0, 0], np.full(101, 0.3), np.full(101, 0.7)])
    exact = linprog(
        costs,
        A_eq=np.hstack([design, np.eye(101), -np.eye(101)]),
        b_eq=columns["y"],
        bounds=[(None, None)] * 2 + [(0, None)] * 202,
    )
    found = tc.bootstrap("r = 0.3 - (y <= a + b*x); solve([r, r*x], [a, b])", columns, resamples=2)
    assert found.value == pytest.approx(exact.x[:2], abs=1e-8)


@pytest.mark.parametrize(("n", "digits"), [(7, 4), (1001, 4), (16_383, 4), (20_001, 2)])
def test_counts_are_the_digits_of_numpys_own_stream(n, digits):
    words, drawn = iter(np.random.SFC64(5).random_raw(2 * n).tolist()), []
    while len(drawn) < n:
        word = next(words)
        if word * n**digits % 2**64 >= 2**64 % n**digits:
            drawn += [word * n ** (k + 1) // 2**64 % n for k in range(digits)]
    counts = np.empty((1, n), dtype=np.uint8)
    draw_counts(np.random.SFC64(5).state["state"]["state"], np.array([0, n]), np.array([n]), counts)
    assert counts[0].tolist() == np.bincount(drawn[:n], minlength=n).tolist()


def test_the_stream_is_numpys():
    source = np.random.SFC64(5)
    state = tuple(source.state["state"]["state"])
    for expected in source.random_raw(20):
        word, state = next_word(tuple(map(np.uint64, state)))
        assert word == expected


def test_counts_are_multinomial():
    sample = bind("mean(x)", {"x": np.arange(37.0)})
    counts = Resampler(sample.outputs, sample.columns).batch(stream(0), 40_000).weights
    assert (counts.sum(axis=1) == 37).all()
    assert stats.chisquare(counts.sum(axis=0)).pvalue > 1e-4
    expected = np.eye(37) - 1 / 37
    # A covariance of two near-Poisson(1) counts has a standard error of at most √(3/40,000).
    assert abs(np.cov(counts.T) - expected).max() < 5 * np.sqrt(3 / 40_000)


def test_strata_keep_their_sizes():
    sample = bind("mean(x)", data(0, False), options=Options(strata=("z",)))
    resampler = Resampler(sample.outputs, sample.columns, scheme_from("stratified", "z", None))
    counts, z = resampler.batch(stream(0), 50).weights, resampler.original.columns[tc.variables("z")][0]
    assert all((counts[:, z == k].sum(axis=1) == 20).all() for k in range(3))


@pytest.mark.parametrize("model", ["logistic_regression(d, [a, b])", "poisson_regression(k, a)"])
def test_sums_through_one_predictor_are_those_row_by_row(model, monkeypatch):
    rng = np.random.default_rng(4)
    data = {"a": rng.normal(50, 2, 150), "b": rng.random(150), "d": rng.integers(2, size=150), "k": rng.poisson(3, 150)}
    used, totals = [], single_index.totals
    monkeypatch.setattr(single_index, "totals", lambda *given: used.append(totals(*given)) or used[-1])
    quick = tc.bootstrap(model, data, resamples=40, rng=1).replicates
    assert any(used)
    monkeypatch.setattr(single_index, "totals", lambda *given: None)
    np.testing.assert_allclose(quick, tc.bootstrap(model, data, resamples=40, rng=1).replicates, rtol=1e-6, atol=1e-9)
