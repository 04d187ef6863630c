import numpy as np
import pytest
from scipy import special, stats

import theorycheck as tc

NORMAL, NORMALS = "X ~ normal(0, 1)", "X ~ normal(0, 1); Y ~ normal(0, 1)"
SPLIT = "Z ~ bernoulli(0.5); "


def test_the_threshold_matches_its_influence_function_worked_by_hand():
    shares, gamma = np.array([0.3, 0.7]), stats.gamma(3)
    squares = shares @ shares
    level = 0.75 * shares[0] / squares
    cut = (gamma.ppf(level) - 3) / np.sqrt(3)
    density, u = np.sqrt(3) * gamma.pdf(gamma.ppf(level)), ((4.5 - 1) / 2 - 3) / np.sqrt(3)
    of_level = 0.75 * (squares + squares * shares[0] - 2 * shares[0] ** 2) / squares**2
    by_hand = (level - (u <= cut) + of_level) / density - u - cut * (u**2 - 1) / 2
    result = tc.derive(
        "U = (X - mean(X, by=Z))/sd(X, by=Z); quantile(U, (1 - alpha)*P(Z == k)/E(share(Z)))",
        "Z ~ categorical(0.3, 0.7); e ~ gamma(3, 1); X = 1 - Z + (2 - Z)*e",
        at={"X": 4.5, "Z": 0},
        parameters={"alpha": 0.25, "k": 0},
    )
    assert result.verdict == "confirmed" and result.value[0] == pytest.approx(cut)
    assert [result.influence_at.symbolic[0], result.influence_at.autodiff[0]] == pytest.approx([by_hand] * 2, rel=1e-10)
    assert result.influence_values({"X": [4.5], "Z": 0})[0, 0] == pytest.approx(by_hand)


@pytest.mark.parametrize(
    ("formula", "law", "covariance"),
    [
        ("[mean(X), var(X)]", "X ~ gamma(3, 1)", [[3, 6], [6, 36]]),
        ("E(X, given=X > quantile(X, 0.9))", "X ~ exponential(1)", [[19]]),
        ("E(abs(X - copy(X)))/(2*mean(X))", "X ~ exponential(1)", [[1 / 12]]),
        ("median((X + copy(X))/2)", NORMAL, [[np.pi / 3]]),
        ("E(sign(X - copy(X))*sign(Y - copy(Y)))", NORMALS, [[4 / 9]]),
        ("eigvals(cov([X, Y]))", "X ~ normal(0, 2); Y ~ normal(0, 1)", [[32, 0], [0, 2]]),
        ("[corr(X, Y), 1]", NORMALS, [[1, 0], [0, 0]]),
    ],
)
@pytest.mark.slow
def test_published_variances(formula, law, covariance):
    result = tc.derive(formula, law)
    assert result.verdict == "confirmed"
    assert result.covariance == pytest.approx(np.array(covariance), rel=1e-5, abs=1e-8)


@pytest.mark.parametrize(
    ("formula", "law", "cause"),
    [
        ("mean(X)^2", NORMAL, "zero-derivative"),
        ("(mean(X) - 3)^2", "X ~ gamma(3, 1)", "zero-derivative"),
        ("P(X <= median(X))", NORMAL, "zero-derivative"),
        ("abs(mean(X))", NORMAL, "not-differentiable"),
        ("max(mean(X), mean(Y))", NORMALS, "not-differentiable"),
        ("eigvals(cov([X, Y]))[0]", NORMALS, "not-differentiable"),
        ("eigvecs(cov([X, Y]))[0, 0]", NORMALS, "not-differentiable"),
        ("sqrtm(cov([X, Y]))[0, 0]", "X ~ normal(0, 1); Y = 2*X", "not-differentiable"),
        ("P((X <= mean(X)) & (X <= median(X)))", NORMAL, "not-differentiable"),
        ("P(X <= mean(X) - 1)", "X ~ exponential(1)", "not-differentiable"),
        ("median(X)", SPLIT + "e ~ exponential(1); X = (3*Z - 1)*e", "not-differentiable"),
        ("var(X)", "X ~ student_t(4)", "infinite-variance"),
        ("mean(X)", "X ~ pareto(2, 1)", "infinite-variance"),
        ("E(1/X)", "X ~ gamma(1.5, 1)", "infinite-variance"),
        ("cov(X, Y)", "X ~ student_t(3); Y ~ normal(X, 1)", "infinite-variance"),
        ("E(abs(X - copy(X)))", "X ~ pareto(1.8, 1)", "infinite-variance"),
        ("E(X)", "Z ~ poisson(30); W ~ student_t(2); X = (Z < 10)*W + Z", "infinite-variance"),
        ("E(X, given=Y < 0)", "X ~ student_t(2); Y ~ normal(0, 1)", "infinite-variance"),
        ("E(D/X)", "X ~ uniform(0, 1); D ~ bernoulli(X)", "infinite-variance"),
        ("median(X)", "X ~ poisson(3)", "atom"),
        ("median(X)", "e ~ normal(-1, 1); X = max(e, 0)", "atom"),
        ("P(X <= mean(X))", "X ~ poisson(3)", "atom"),
        ("E(abs(X - mean(X)))", "X ~ poisson(3)", "atom"),
        ("solve(sign(X - t), t)", "X ~ poisson(3)", "atom"),
        ("[mean(X), median(X)]", "X ~ poisson(3)", "atom"),
        # The level is exactly at the end of an atom, so the cut jumps between two values.
        ("trimmed_mean(X, 0.25)", "X ~ binomial(2, 0.5)", "atom"),
        ("mean(X) - median(X)", "X ~ bernoulli(0.5)", "atom"),
        ("median(X)", SPLIT + "X ~ uniform(2*Z, 2*Z + 1)", "zero-density"),
        ("median(X)", SPLIT + "e ~ gamma(2, 1); X = (2*Z - 1)*e", "zero-density"),
        ("solve(X - t^3, t)", NORMAL, "singular-jacobian"),
        ("r = Y - a*X - b*W; solve([r*X, r*W], [a, b])", NORMALS + "; W = 2*X", "singular-jacobian"),
        ("mean(X)", "X ~ student_t(1)", "undefined"),
        ("E(1/X)", NORMAL, "undefined"),
        ("E(log(X))", NORMAL, "undefined"),
        ("P(log(X) < 0)", NORMAL, "undefined"),
        ("mean(Y)/mean(X)", NORMALS, "undefined"),
        ("mean(X, given=X < 0)", "X ~ exponential(1)", "undefined"),
        ("quantile(X, mean(X))", "X ~ exponential(2)", "undefined"),
        ("inv(cov([X, Y]))", "X ~ gamma(2, 1); Y = 0.3*X", "undefined"),
        ("solve(X^2 + exp(t), t)", NORMAL, "undefined"),
        ("solve(X^2 - t^2, t)", NORMAL, "undefined"),
        ("E(log(X))", "G ~ gamma(0.5, 1); Z ~ bernoulli(0.9999); X = Z*G", "undefined"),
        # These are |corr| and corr², and their integrands are rounding and nothing else.
        ("b = cov(X, Y)/var(X); sd(b*X)/sd(Y)", NORMALS, "not-differentiable"),
        ("b = cov(X, Y)/var(X); var(b*X)/var(Y)", NORMALS, "zero-derivative"),
        ("var(mean(X, by=Z))/var(X)", "Z ~ categorical(0.2, 0.3, 0.5); X ~ gamma(3, 1)", "zero-derivative"),
        ("E(sqrt((X*mean(X))^2 + mean(X)^2))", NORMAL, "not-differentiable"),
        ("E(sqrt(mean(X, by=Z)^2/var(X, by=Z)))", SPLIT + "X ~ normal(Z, 1)", "not-differentiable"),
        ("E(sqrt((X - mean(X))^2 + (Y - mean(Y))^2))", "X ~ poisson(3); Y ~ poisson(2)", "not-differentiable"),
        ("E(sd(X, by=Z)/mean(X, by=Z))", SPLIT + "X ~ normal(Z, 1)", "undefined"),
        ("sd((Z == 1)*mean(X)) + mean(X)", NORMAL + "; Z ~ bernoulli(0.1)", "not-differentiable"),
        ("solve(X - t - max(t, 0), t)", NORMAL, "not-differentiable"),
        ("solve(0.5 - (X <= t), t)", SPLIT + "W ~ gamma(2, 1); X = W*(2*Z - 1)", "singular-jacobian"),
        ("E(log(abs(X - median(X))))", "X ~ gamma(3, 1)", "not-differentiable"),
    ],
)
def test_non_regular_cases(formula, law, cause):
    result = tc.derive(formula, law)
    assert (result.verdict, result.cause) == ("non-regular", cause)
    assert result.covariance is None and cause in repr(result).lower()


@pytest.mark.parametrize(
    ("formula", "law"),
    [
        ("mean(X)^2", "X ~ normal(1e-6, 1)"),
        ("abs(mean(X))", "X ~ normal(-1e-6, 1)"),
        ("var(X)", "X ~ student_t(4.3)"),
        ("mean(X)", "X ~ pareto(2.2, 1)"),
        ("var(X)", "X ~ lognormal(0, 2)"),
        ("median(X)", "X ~ student_t(1)"),
        ("E((Z == 1)/mean(X, by=Z))", SPLIT + "X ~ normal(Z, 1)"),
        ("E((Z != 0)*X*sqrt(mean(X, by=Z)))", "Z ~ categorical(0.3, 0.3, 0.4); X ~ normal(Z, 1)"),
        ("E((Z > 0)*log(mean(X, by=Z > 0)))", "Z ~ binomial(2, 0.5); B ~ bernoulli(0.5); X = Z + 2*B - 1"),
        ("E(abs(X - mean(X))^1.5)", "X ~ poisson(3)"),
        ("E(sqrt((X - mean(X))^2 + 1e-6))", "X ~ poisson(3)"),
        ("solve(X - exp(t), t)", "X ~ lognormal(0, 6)"),
        ("eigvals(cov([X, Y]))[0]", "X ~ normal(0, 1); Y ~ normal(0, 1.001)"),
        ("sum(eigvals(cov([X, Y])))", NORMALS),
        ("mean(X)*abs(mean(X)) + var(X)", NORMAL),
        ("quantile(X, 0.9)", "e ~ normal(-1, 1); X = max(e, 0)"),
        ("quantile(X, 0.02)", "X ~ gamma(0.05, 1)"),
        ("quantile(X, 0.501)", SPLIT + "X ~ uniform(2*Z, 2*Z + 1)"),
        ("median(X)", "Z ~ bernoulli(0.5); X ~ normal(6*Z, 1)"),
        ("P(X <= mean(X))", "X ~ poisson(3.01)"),
        ("E(max(X - mean(X), 0)^2)", "X ~ poisson(3)"),
        ("solve(X^2 - t^2, t, start=2)", NORMAL),
        ("E(1/X)", "X ~ gamma(2.3, 1)"),
    ],
)
def test_cases_near_the_boundary_stay_regular(formula, law):
    assert tc.derive(formula, law).verdict == "confirmed"


@pytest.mark.parametrize(
    ("formula", "law", "weights"),
    [
        ("mean(X)^2", "X ~ normal(0, 2)", [4]),
        ("mean(X)*mean(Y)", NORMALS, [0.5, -0.5]),
        ("cos(median(X))", NORMAL, [-np.pi / 4]),
        ("var(X)", "X ~ bernoulli(0.5)", [-0.25]),
        # The G-test: 2n times the mutual information is χ² with (2 − 1)(3 − 1) degrees of freedom.
        ("E(log(share([X, Y])/share(X)/share(Y)))", "X ~ bernoulli(0.3); Y ~ categorical(0.2, 0.3, 0.5)", [0.5, 0.5]),
    ],
)
def test_second_order_limits(formula, law, weights):
    assert tc.derive(formula, law).limit.weights == pytest.approx(weights, rel=1e-6)


def poisson_variance(function):
    values = function(np.arange(60))
    mass = stats.poisson(3).pmf(np.arange(60))
    return mass @ values**2 - (mass @ values) ** 2


@pytest.mark.parametrize(
    ("formula", "law", "variance"),
    [
        ("trimmed_mean(X, 0.1)", "X ~ poisson(3)", poisson_variance(lambda x: np.clip(x, 1, 5) / 0.8)),
        ("winsorised_mean(X, 0.1)", "X ~ poisson(3)", poisson_variance(lambda x: np.clip(x, 1, 5))),
        ("expected_shortfall(X, 0.9)", "X ~ poisson(3)", poisson_variance(lambda x: np.maximum(x - 5, 0) / 0.1)),
        ("mean(X) - median(X)", "X ~ poisson(3)", 3),
        ("trimmed_mean(X - mean(X), 0.1)", "X ~ poisson(3)", poisson_variance(lambda x: np.clip(x, 1, 5) / 0.8 - x)),
        # With 70% zeros, the top half holds the whole mean.
        ("expected_shortfall(X, 0.5)", "B ~ bernoulli(0.3); G ~ exponential(1); X = B*G", 4 * (0.6 - 0.09)),
    ],
)
def test_a_quantile_inside_an_atom_is_a_constant(formula, law, variance):
    result = tc.derive(formula, law)
    assert result.verdict == "confirmed" and "inside an atom" in result.notes[0]
    assert result.covariance[0, 0] == pytest.approx(variance, rel=1e-8)


@pytest.mark.parametrize(
    ("formula", "law", "variance"),
    [
        # Under normality this is the standard deviation, to first order.
        ("E(X*normal_quantile(cdf(X)))", "X ~ normal(1, 3)", 4.5),
        # The L-functional with weight −log(1 − u). Under the exponential law its IF is x²/2 − 1.
        ("-E(X*log(1 - cdf(X)))", "X ~ exponential(1)", 5),
    ],
)
@pytest.mark.slow
def test_terms_that_diverge_only_apart(formula, law, variance):
    result = tc.derive(formula, law)
    assert result.verdict == "confirmed" and result.covariance[0, 0] == pytest.approx(variance, rel=1e-4)


def test_every_class_of_a_copy_is_primed():
    assert "(A′, W′)" in repr(result := tc.derive("E(E(copy(Y)*(copy(A) <= A), by=[A, W])^2)"))
    assert "(A, W′)" not in repr(result)


def test_no_second_order_limit_is_invented():
    assert tc.derive("var(mean(X, by=Z))", NORMAL + "; Z ~ poisson(0.1)").limit is None
    assert tc.derive("mean(X)^3", NORMAL).limit is None
    assert tc.derive("P(X <= median(X))", NORMAL).limit is None


def test_a_kink_has_a_directional_derivative():
    assert "T′(Δ) = |dμ|" in repr(tc.derive("abs(mean(X))", NORMAL))


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"at": {"Y": 1}}, "does not define"),
        ({"at": {}}, "needs a value for X"),
        ({"parameters": {"q": 1}}, "no formula or law has"),
        ({"parameters": {"X": 1}}, "cannot be set"),
    ],
)
def test_bad_options(options, says):
    with pytest.raises(tc.InputError, match=says):
        tc.derive("mean(X)", NORMAL, **options)


@pytest.mark.parametrize(
    ("formula", "law", "value", "variance"),
    [
        ("E(exp(X))", "X ~ poisson(5)", np.exp(5 * np.expm1(1)), np.exp(5 * np.expm1(2)) - np.exp(10 * np.expm1(1))),
        ("E(D*Y/X)", "X ~ beta(2, 2); D ~ bernoulli(X); Y ~ normal(1, 1)", 1, 5),
        ("E(Y/L)", "L ~ gamma(2, 1); Y ~ poisson(L)", 1, 1),
        ("solve(1/k + E(log(X)) - X^k*log(X)/E(X^k), k, start=1)", "X ~ weibull(2, 10)", 2, 24 / np.pi**2),
        ("median(X)", "X ~ normal(1.7e9, 60)", 1.7e9, 1800 * np.pi),
        ("solve(1/a - log(X), a)", "X ~ pareto(3, 1)", 3, 9),
        ("solve(X/t - 1, t)", "X ~ poisson(30)", 30, 30),
        ("solve([1/k + log(X/s)*(1 - (X/s)^k), (X/s)^k - 1], [k, s], start=1)", "X ~ weibull(2, 3)", 2, 24 / np.pi**2),
        ("solve([X/(a*s) - 1, X^2/(a*(a + 1)*s^2) - 1], [a, s])", "X ~ gamma(3, 2)", 3, 24),
        ("P((X - copy(X))*(Y - copy(Y)) > 0)", NORMALS, 0.5, 1 / 9),
        ("quantile(X/Y, 0.99)", NORMALS, np.tan(0.49 * np.pi), 0.0099 * np.pi**2 / np.cos(0.49 * np.pi) ** 4),
        ("quantile(abs(X), 0.0001)*100", NORMAL, np.sqrt(np.pi / 2) / 100, 0.9999 * np.pi / 2),
        (
            "quantile(X^2, 0.002)*1e6",
            NORMAL,
            2 * np.pi,
            0.002 * 0.998e12 / stats.chi2.pdf(stats.chi2.ppf(0.002, 1), 1) ** 2,
        ),
        ("E(log(X^2))", NORMAL, -np.euler_gamma - np.log(2), np.pi**2 / 2),
        ("E(log(1 - X))", "X ~ beta(0.5, 0.5)", -np.log(4), np.pi**2 / 3),
        ("solve(X - t - max(t, 0), t)", "X ~ normal(0.001, 1)", 0.0005, 0.25),
        ("median(X/Y)", NORMALS, 0, np.pi**2 / 4),
        ("quantile(X/Y, 0.7)", NORMALS, np.tan(0.2 * np.pi), 0.21 * np.pi**2 / np.cos(0.2 * np.pi) ** 4),
        ("inv(cov([X, Y]))[1, 1]", NORMAL + "; W ~ normal(0, 1e-4); Y = X + W", 1e8, 2e16),
    ],
)
@pytest.mark.slow
def test_integrands_that_a_fixed_rule_would_misjudge(formula, law, value, variance):
    result = tc.derive(formula, law)
    assert result.verdict == "confirmed"
    assert [result.value[0], result.covariance[0, 0]] == pytest.approx([value, variance], rel=1e-4, abs=1e-8)


@pytest.mark.parametrize("width", [0.05, 0.003])
@pytest.mark.parametrize("kernel", ["normal_density(u)", "exp(-u^2/2)/sqrt(2*pi)"])
def test_a_narrow_kernel_does_not_fall_between_the_nodes(kernel, width):
    result = tc.derive(f"u = (X - 0.7)/{width}; E({kernel})/{width} + E(X)", NORMAL)
    assert result.verdict == "confirmed"
    assert result.value[0] == pytest.approx(stats.norm.pdf(0.7, scale=np.hypot(1, width)), rel=1e-8)


@pytest.mark.parametrize(
    ("formula", "law"),
    [("E(exp(X^2))", "X ~ poisson(0.001)"), ("E(exp(X))", "X ~ poisson(30)")],
)
def test_an_integrand_that_outgrows_the_tail_of_a_count_is_inconclusive(formula, law):
    assert tc.derive(formula, law).verdict == "inconclusive"


def test_a_failed_search_in_several_unknowns_proves_nothing():
    result = tc.derive("r = (X > 0) - expit(a + b*X); solve([r, r*X], [a, b])", NORMAL)
    assert (result.verdict, result.value) == ("inconclusive", None) and "No root" in repr(result)


@pytest.mark.parametrize(
    ("formula", "law", "variance"),
    [
        ("E(exp(X/2)/(1 + X))", "X ~ exponential(1)", 1 - (np.exp(0.5) * special.exp1(0.5)) ** 2),
        ("E((1 - X)^-0.3)", "X ~ uniform(0, 1)", 2.5 - 1 / 0.49),
        ("E((1 - X)^-0.4)", "X ~ uniform(0, 1)", 5 - 1 / 0.36),
        ("E(X/(1 - X))", "X ~ beta(2, 2.2)", stats.betaprime(2, 2.2).var()),
        ("E(log(X - 1))", "G ~ gamma(0.5, 1); X = 1 + G", np.pi**2 / 2),
    ],
)
def test_the_error_estimate_covers_a_tail_that_is_cut(formula, law, variance):
    result = tc.derive(formula, law)
    assert abs(result.covariance[0, 0] / variance - 1) <= 3 * result.error < 0.02


def test_a_law_that_rounds_to_its_end_is_inconclusive_and_not_undefined():
    result = tc.derive("E(logit(X))", "X ~ beta(0.2, 0.2)")
    assert result.verdict == "inconclusive" and "rounds to that end" in result.explanation


def test_the_rank_of_a_square_is_the_rank_of_the_absolute_value():
    assert tc.derive("E(X*cdf((X - mean(X))^2))").influence == tc.derive("E(X*cdf(abs(X - mean(X))))").influence


def test_an_edge_that_breaks_off_at_an_estimated_class_boundary():
    result = tc.derive("quantile(Y - mean(Y, by=X > median(X)), 0.8)", "X ~ gamma(2, 1); Y ~ normal(X, 1)")
    assert result.verdict == "confirmed" and result.agreement.difference < 1e-5


@pytest.mark.slow
def test_a_condition_on_a_rank_is_the_condition_on_the_quantile():
    law = "Z ~ bernoulli(0.6); G ~ gamma(2, 1); X = Z*G; Y ~ normal(X, 1)"
    by_rank, by_quantile = (
        tc.derive(f"P(Y > mean(Y), given={c})", law) for c in ("cdf(X) > 0.75", "X > quantile(X, 0.75)")
    )
    assert by_rank.verdict == "confirmed" and by_rank.covariance == pytest.approx(by_quantile.covariance, rel=1e-4)


@pytest.mark.parametrize("comparison", [">=", ">"])
def test_a_comparison_of_two_groups_counts_the_atom_at_the_end_of_the_range(comparison):
    k, tie = np.arange(40), comparison == ">"
    below, above = stats.poisson.cdf(k - tie, 1), stats.poisson.sf(k - 1 + tie, 2)
    first, second = stats.poisson.pmf(k, 1), stats.poisson.pmf(k, 2)
    theta = second @ below
    expected = (second @ below**2 - theta**2) / 0.3 + (first @ above**2 - theta**2) / 0.7
    formula = f"P(X {comparison} copy(X), given=(D == 1) & (copy(D) == 0))"
    result = tc.derive(formula, "D ~ bernoulli(0.3); X ~ poisson(1 + D)")
    assert result.verdict == "confirmed" and result.covariance[0, 0] == pytest.approx(expected, rel=1e-9)
