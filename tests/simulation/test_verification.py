import numpy as np
import pytest
from scipy import stats

import theorycheck as tc
from theorycheck.exact.calculation import Calculation
from theorycheck.exact.limit_laws import Limit
from theorycheck.exact.problem import pose
from theorycheck.sampling.execution import Runner
from theorycheck.sampling.experiments import FormulaExperiment
from theorycheck.simulation import nonnormal
from theorycheck.simulation.ladder import Rung
from theorycheck.simulation.request import Plan
from theorycheck.simulation.schedule import Simulation

NORMAL = "X ~ normal(0, 1)"
LADDER = [100, 400]


def verdicts(checks):
    return {check.name: check.verdict for check in checks}


def experiment(formula, law):
    problem = pose(formula, law, None).fixed()
    return FormulaExperiment(problem.formula.outputs, problem.law, problem.formula.variables)


def test_a_vector_is_confirmed_with_an_error_on_every_figure():
    result = tc.verify("[mean(X), median(X)]", NORMAL, n=[200, 800], rng=1)
    assert result.verdict == "confirmed" and result.routes == ("symbolic", "autodiff", "sampling")
    last = result.sizes[-1]
    truth = np.array([[1, 1], [1, np.pi / 2]])
    assert (abs(last.monte_carlo.covariance - truth) < 4 * last.monte_carlo.covariance_se).all()
    assert (abs(last.wald_coverage.value - 0.95) < 4 * last.wald_coverage.se).all()
    assert (abs(result.rate.exponent - 0.5) < 4 * result.rate.se).all()
    assert last.remainder.value[0] < 1e-20 < last.remainder.value[1] < result.sizes[0].remainder.value[1]


@pytest.mark.parametrize("formula", ["gini(X)", "E(X*cdf(X))", "E(exp(-abs(X - copy(X))))"])
def test_the_remainder_of_pair_and_rank_statistics_vanishes(formula):
    result = tc.verify(formula, "X ~ gamma(3, 1)", n=[30, 120], replicates=600, datasets=2, resamples=2, rng=1)
    assert verdicts(result.checks)["remainder"] == "confirmed"


@pytest.mark.parametrize("claim", [[[1.25, 1], [1, 1.57]], [[0.75, 1], [1, 1.57]], [[1, 0.6], [0.6, 1.57]]])
def test_a_planted_wrong_covariance_is_refuted(claim):
    simulation = Simulation(
        experiment("[mean(X), median(X)]", NORMAL), Plan(LADDER), 1, Runner(), "ab", None, np.array(claim)
    )
    assert verdicts(one.check for one in simulation.run())["Monte Carlo"] == "refuted"


@pytest.mark.parametrize(
    ("formula", "law"),
    [
        ("mean(X)^2", "X ~ normal(0.01, 1)"),
        ("quantile(X, 0.9995)", NORMAL),
        ("mean(X)", "X ~ lognormal(0, 3)"),
        ("mean(Y)/mean(X)", "X ~ normal(0.1, 1); Y ~ normal(1, 1)"),
        ("abs(mean(X))", "X ~ normal(0.005, 1)"),
        ("median(X)", "Z ~ bernoulli(0.5); X ~ normal(7*Z, 1)"),
        ("E(abs(X - mean(X)))", "X ~ poisson(3.001)"),
    ],
)
def test_a_true_theorem_that_sets_in_slowly_is_inconclusive(formula, law):
    assert tc.verify(formula, law, n=[50, 200, 800], replicates=3000, datasets=12, rng=1).verdict == "inconclusive"


def test_a_wrong_variance_that_slips_past_the_exact_checks_is_refuted(monkeypatch):
    right = Calculation.covariance.fget
    monkeypatch.setattr(Calculation, "covariance", property(lambda self: 1.3 * right(self)))
    assert tc.verify("var(X)", NORMAL, n=LADDER, rng=1).verdict == "refuted"


def test_a_bias_that_is_fading_is_inconclusive():
    result = tc.verify("mean(X) + 100*P(X == copy(X))", NORMAL, n=LADDER, rng=1)
    assert verdicts(result.checks)["Monte Carlo"] == "confirmed"
    assert verdicts(result.checks)["centring"] == result.verdict == "inconclusive"
    assert result.sizes[-1].bias.value[0] == pytest.approx(100 / 20, abs=0.1)


@pytest.mark.parametrize("shift", [lambda n: 0.05, lambda n: 0.4 / np.sqrt(n)])
def test_a_sampler_that_disagrees_with_quadrature_is_refuted(monkeypatch, shift):
    right = FormulaExperiment.columns

    def shifted(self, rng, shape):
        return {name: column + shift(shape[-1]) for name, column in right(self, rng, shape).items()}

    monkeypatch.setattr(FormulaExperiment, "columns", shifted)
    result = tc.verify("mean(X)", NORMAL, n=LADDER, rng=1)
    assert verdicts(result.checks)["centring"] == result.verdict == "refuted"


def test_the_right_variance_does_not_confirm_a_limit_that_is_not_normal():
    # ±1/√n, by a fair coin, has n·variance 1 at every n. Its distance to the normal is Φ(1) − ½.
    result = tc.verify(lambda x: np.sign(x[0]) / np.sqrt(len(x)), stats.norm(), variance=1, n=LADDER, rng=1)
    assert verdicts(result.checks) == {"Monte Carlo": "confirmed", "normality": "refuted"}
    assert result.verdict == "inconclusive"
    assert result.sizes[-1].normal_distance.value[0] == pytest.approx(stats.norm.cdf(1) - 0.5, abs=0.03)


def test_too_few_replicates_confirm_nothing():
    assert tc.verify("mean(X)", NORMAL, n=LADDER, replicates=100, rng=1).verdict == "inconclusive"


def test_failed_replicates_are_counted_by_cause():
    result = tc.verify(
        "mean(X, given=Z == 1)", NORMAL + "; Z ~ bernoulli(0.1)", n=[10, 20], replicates=4000, datasets=4, rng=1
    )
    assert result.verdict == "inconclusive"
    failed = result.sizes[-1].monte_carlo.failures
    assert list(failed) == ["an empty class or condition"]
    assert stats.binomtest(sum(failed.values()), 4000, 0.9**20).pvalue > 1e-4


def test_a_chi_square_limit_is_confirmed_and_the_bootstrap_fails_there():
    result = tc.verify("mean(X)^2", NORMAL, n=[100, 400, 1600], rng=1)
    assert (result.verdict, result.cause) == ("non-regular", "zero-derivative")
    assert verdicts(result.checks) == {
        "assumptions": "non-regular",
        "second-order limit": "confirmed",
        "bootstrap": "refuted",
    }
    assert abs(result.rate.exponent[0] - 1) < 4 * result.rate.se[0]


def test_a_planted_wrong_chi_square_limit_is_refuted():
    rungs = [Rung(experiment("mean(X)^2", NORMAL), n, 1) for n in LADDER]
    for rung in rungs:
        rung.simulate(Runner(), 4000, 0)
    assert nonnormal.other_limit(Limit(np.array([2.0])), rungs, np.zeros(1)).verdict == "refuted"


def test_m_out_of_n_repairs_the_bootstrap_at_a_kink():
    found = {
        scheme: verdicts(tc.verify("abs(mean(X))", NORMAL, scheme=scheme, m=m, rng=1).checks)["bootstrap"]
        for scheme, m in (("ordinary", None), ("m-out-of-n", 40))
    }
    assert found == {"ordinary": "refuted", "m-out-of-n": "confirmed"}


def test_the_rate_under_infinite_variance_is_the_stable_one():
    result = tc.verify("mean(X)", "X ~ student_t(1.5)", datasets=2, rng=1)
    assert result.cause == "infinite-variance"
    assert abs(result.rate.exponent[0] - 1 / 3) < 4 * result.rate.se[0]


def test_coverage_matches_what_student_worked_out():
    result = tc.verify("mean(X)", NORMAL, n=10, coverage=True, datasets=1500, resamples=199, replicates=100, rng=1)
    found = {row.interval: row for row in result.coverage}
    assert list(found) == ["wald", "percentile", "basic", "bca", "studentized"]
    # The plug-in Wald interval is a t interval with too small a multiplier; the studentised one is nearly exact.
    wald = 2 * stats.t(9).cdf(1.959964 * np.sqrt(0.9)) - 1
    assert abs(found["wald"].coverage[0] - wald) < 4 * found["wald"].coverage_se[0]
    assert found["studentized"].coverage[0] > wald + 2 * found["wald"].coverage_se[0]
    length = 2 * 1.959964 * stats.chi(9).mean() / 10
    assert abs(found["wald"].length[0] - length) < 4 * found["wald"].length_se[0]


def test_a_sweep_gives_one_tidy_table(tmp_path):
    import pandas as pd

    result = tc.sweep(
        "mean(X)^2", "X ~ normal(mu, s)", {"mu": [0, 2], "s": [1, 2]}, n=LADDER, replicates=300, datasets=2, rng=1
    )
    result.to_csv(tmp_path / "table.csv")
    table = pd.read_csv(tmp_path / "table.csv")
    assert table[["mu", "s", "n"]].values.tolist() == [[m, s, n] for m in (0, 2) for s in (1, 2) for n in LADDER]
    assert table.delta_variance[4:].tolist() == pytest.approx([16, 16, 64, 64])
    assert set(table.cause[:4]) == {"zero-derivative"} and result.verdict == "non-regular"


class TestPythonEstimators:
    def run(self, estimator=np.median, law=stats.norm(), **claim):  # noqa: B008
        return tc.verify(estimator, law, n=LADDER, rng=1, **claim)

    def test_a_right_variance_is_confirmed_by_simulation_alone(self):
        result = self.run(variance=np.pi / 2)
        assert result.verdict == "confirmed" and result.routes == ("sampling",)

    def test_a_wrong_variance_is_refuted(self):
        assert self.run(variance=1).verdict == "refuted"

    def test_an_estimator_with_another_rate_is_refuted(self):
        assert self.run(np.max, stats.uniform(), variance=1).verdict == "refuted"

    def test_a_right_influence_function_is_confirmed(self):
        result = self.run(law=lambda rng, n: rng.normal(size=n), influence=lambda x: np.sign(x) * np.sqrt(np.pi / 2))
        assert result.verdict == "confirmed"

    @pytest.mark.parametrize("factor", [lambda x: -np.sign(x), lambda x: x])
    def test_a_wrong_influence_function_with_the_right_variance_is_refuted(self, factor):
        result = self.run(influence=lambda x: factor(x) * np.sqrt(np.pi / 2))
        assert verdicts(result.checks)["remainder"] == result.verdict == "refuted"

    def test_an_influence_function_that_is_not_centred_is_refuted(self):
        assert self.run(np.mean, NORMAL, influence=lambda x: x + 0.1).verdict == "refuted"

    def test_mistakes_get_clear_errors(self):
        with pytest.raises(tc.InputError, match="variance= or influence="):
            self.run()
        with pytest.raises(tc.InputError, match="estimator.sample. failed .* KeyError"):
            self.run(lambda x: {}[1], variance=1)


@pytest.mark.parametrize(
    "options",
    [
        {"n": 10**9},
        {"n": [2.5]},
        {"replicates": 10**7, "n": 10**7},
        {"tolerance": 10},
        {"rng": -1},
        {"coverage": "x"},
        {"m": 10**6},
    ],
)
def test_plans_past_the_limits_are_refused(options):
    with pytest.raises(tc.InputError):
        tc.verify("mean(X)", NORMAL, **options)


def test_an_interval_that_ends_on_the_truth_covers_it():
    options = {"n": [20], "coverage": "percentile", "datasets": 1500, "resamples": 199, "replicates": 20, "rng": 1}
    found = tc.verify("P(X > 0)", NORMAL, **options).coverage[0]
    rng = np.random.default_rng(0)
    low, high = np.quantile(rng.binomial(20, rng.binomial(20, 0.5, 20_000) / 20, (199, 20_000)), [0.025, 0.975], axis=0)
    assert abs(found.coverage[0] - np.mean((low <= 10) & (high >= 10))) < 4 * found.coverage_se[0]


def test_influence_values_with_the_samples_own_estimates_are_refused():
    with pytest.raises(tc.InputError, match="law's true values"):
        tc.verify(np.mean, stats.expon(), influence=lambda x: x - x.mean(), rng=1)


def test_a_variance_of_another_order_that_passes_through_the_claim_is_not_confirmed():
    # The midrange of uniforms has variance about 1/(2n²).
    result = tc.verify(lambda x: (x.max() + x.min()) / 2, stats.uniform(), variance=0.5 / 400, n=LADDER, rng=1)
    assert result.verdict == "inconclusive" and "size before" in result.explanation


def test_a_coverage_study_that_cannot_be_made_is_named():
    result = tc.verify("1/mean(X)", "X ~ normal(0, 1)", coverage="wald", n=[50], replicates=50, rng=1)
    assert "no coverage study" in result.explanation


def test_a_sweep_of_a_curve_is_refused():
    with pytest.raises(tc.InputError, match="cannot be used with --over"):
        tc.sweep("P(X <= a*t)", "X ~ normal(0, 1)", {"a": [1, 2]}, over="t=0:1")


def test_coverage_with_the_true_variance_says_so_and_needs_the_true_value():
    known = tc.verify("mean(X)", "X ~ lognormal(0, 1)", n=[30], replicates=400, datasets=2, rng=0)
    assert "true V" in " ".join(repr(known).split()) and "Wald coverage" not in repr(known)
    unknown = tc.verify(np.mean, lambda rng, n: rng.normal(size=n), variance=1, n=[30], replicates=400, rng=0)
    assert unknown.sizes[0].wald_coverage is None and "coverage" not in repr(unknown)
