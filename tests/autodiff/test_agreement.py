import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import theorycheck as tc
from theorycheck import autodiff
from theorycheck.exact.calculation import Calculation
from theorycheck.exact.problem import pose

ONE = "Z ~ categorical(0.35, 0.65); e ~ gamma(3.3, 0.5); X = 0.4 - 0.7*Z + (1.3 - 0.4*Z)*e"
TWO = "X ~ gamma(3.3, 0.5); Y ~ logistic(0.5*X, 0.4 + 0.1*X)"
LEVELS = st.sampled_from(["0.23", "0.5", "0.81"])


def functionals(quantity, classes, pairs):
    """Random compositions: each layer may use the one below in its integrand, its edge or its level."""

    def layer(inner):
        forms = [
            "E(tanh({g} - {a}))",
            "P({g} <= 1.3 + tanh({a}))",
            "E({g}, given={h} > 0.9 + tanh({a})/2)",
            "quantile({g}, expit({a}/4))",
            "quantile(abs({g} - {a}), {p})",
            "quantile({g}*(2 + sin({a})), {p})",
            "var(max({g}, 1.1 + tanh({a})))",
            "solve(clip({g} - t, -1, 1.2 + tanh({a})), t)",
            "solve([{g} - u - v*tanh({a}), ({g} - u)^2 - exp(v)], [u, v], start=[mean({g}), 0])[0]",
            "{a}/(2 + {b}^2) + expit({b})",
            "sqrtm(cov([{g}, cos({g})]) + diag([1, 1 + {a}^2]))[0, 1]",
            "eigvals([[{a}, 1], [1, {b}]])[0] + eigvecs([[{a}, 1], [1, mean({g})]])[0, 0]",
            "chol([[3 + {a}^2, 1], [1, var({g}) + 1]])[1, 1]",
        ]
        forms += ["quantile(({g} - mean({g}, by=Z))/sd({g}, by=Z), 0.2 + P(Z == 0)*expit({a}))"] * classes
        forms += ["E(share(Z)*tanh({g} - {a})*median({g}, by=Z))"] * classes
        forms += ["E(abs({g} - copy({g}) - tanh({a})))", "E(cdf({g})^2*tanh({h} - {a}))"] * pairs
        forms += ["quantile({g} + copy({g})*expit({a}), {p})", "P({g} > copy({g}) + tanh({a}))"] * pairs
        fields = st.fixed_dictionaries({"g": quantity, "h": quantity, "p": LEVELS, "a": inner, "b": inner})
        return st.builds(lambda form, values: f"({form.format(**values)})", st.sampled_from(forms), fields)

    base = st.builds(str.format, st.sampled_from(["mean({})", "sd({})", "quantile({}, 0.4)"]), quantity)
    return layer(base | layer(base))


def require_no_linear_limit(formula, law, cause):
    """These compositions are smooth, and the laws have densities and light tails, so by construction the only way to
    be non-regular is a derivative that cancels. Then n·variance must fall with n, where a regular one levels off."""
    assert cause == "zero-derivative"
    simulated = tc.verify(formula, law, n=[50, 800], replicates=200, datasets=2, resamples=2, rng=1)
    small, large = (size.robust_variance.value[0] for size in simulated.sizes)
    assert large < 0.5 * small + 1e-20


def test_a_regular_functional_does_not_pass_for_a_degenerate_one():
    require_no_linear_limit("P(X <= median(X)) + mean(X - mean(X))", ONE, "zero-derivative")
    with pytest.raises(AssertionError):
        require_no_linear_limit("median(X)", ONE, "zero-derivative")


def require_agreement(formula, law, accuracy):
    result = tc.derive(formula, law)
    if result.verdict == "non-regular":
        return require_no_linear_limit(formula, law, result.cause)
    assert result.verdict == "confirmed", result.explanation
    assert result.agreement.difference < accuracy
    calculation = result._analysis.calculation
    assert abs(calculation.moments(calculation.fine)[0][0]) < accuracy * calculation.sd[0]


@pytest.mark.slow
@settings(max_examples=25)
@given(functionals(st.sampled_from(["X", "(X + Z/2)", "exp(X/4)"]), classes=True, pairs=False))
def test_random_compositions_with_one_variable_and_classes(formula):
    require_agreement(formula, ONE, 1e-8)


@pytest.mark.slow
@settings(max_examples=12)
@given(functionals(st.just("X"), classes=False, pairs=True).filter(lambda text: "copy" in text or "cdf" in text))
def test_random_compositions_with_pairs_and_ranks(formula):
    require_agreement(formula, "X ~ gamma(3.3, 0.5)", 1e-4)


@pytest.mark.slow
@settings(max_examples=8)
@given(functionals(st.sampled_from(["X", "(X + Y/3)"]), classes=False, pairs=False).filter(lambda text: "Y" in text))
def test_random_compositions_with_two_variables(formula):
    require_agreement(formula, TWO, 1e-4)


RESIDUAL_CDF = "V = [X, Y]; U = inv(sqrtm(cov(V))) @ (V - mean(V)); P((U[0] <= 0.5) & (U[1] <= -0.3))"


@pytest.mark.parametrize(
    ("formula", "law", "accuracy"),
    [
        ("quantile((X - mean(X))/sd(X), 0.9)", "X ~ normal(1e6, 1)", 1e-8),
        ("quantile((X - mean(X))/sd(X), 0.9)", "X ~ gamma(3, 1e-12)", 1e-8),
        ("median(abs(X - median(X)))", "X ~ laplace(0, 1)", 1e-8),
        ("E((X <= mean(X)) + X*(X <= median(X)))", "X ~ normal(0, 1)", 1e-8),
        ("E(Y*(X > mean(X)))", "X ~ normal(0, 1); Y ~ bernoulli(expit(X))", 1e-8),
        ("sqrtm(cov([X, Y]))", "X ~ normal(0, 1); Y ~ normal(0, 1)", 1e-8),
        ("sqrtm(cov([X, Y]))", "X ~ gamma(2, 1e-9); Y ~ normal(X, 1e-9)", 1e-8),
        (RESIDUAL_CDF, "X ~ normal(0, 1); Y ~ normal(0, 1)", 1e-4),
        ("D = [X, Y] - mean([X, Y]); median(D @ inv(cov([X, Y])) @ D)", "X ~ gamma(3, 1); Y ~ normal(X, 1)", 1e-4),
        ("median(X)", "Z ~ bernoulli(0.3); A ~ normal(0, 1); B ~ gamma(2, 1); X = Z*A + (1 - Z)*B", 1e-4),
        ("P(Y <= mean(Y))", "X ~ uniform(1, 2); Y ~ gamma(X, 1)", 1e-4),
        ("E(X*(cdf(X) > 0.8))", "X ~ gamma(3, 1)", 1e-8),
        ("E(Y*cdf(Y - mean(X)*X))", "X ~ gamma(3, 0.2); Y ~ normal(X, 1)", 1e-4),
    ],
)
@pytest.mark.slow
def test_hard_cases(formula, law, accuracy):
    result = tc.derive(formula, law)
    assert result.verdict == "confirmed"
    assert result.agreement.difference < accuracy


@pytest.mark.parametrize(
    "formula",
    [
        "quantile((X - mean(X))/sd(X), 0.7)",
        "solve(clip(X - t, -1, sd(X)), t)",
        "median(X + copy(X))",
        "E(X*cdf(X)^2)",
        "solve([0.3 - (X <= a), X*(X > a) - b], [a, b], start=[2, 2])[1]",
    ],
)
def test_autodiff_matches_finite_differences_of_a_really_contaminated_law(formula):
    """Newton's step rests on the same theorem as the symbolic root rule. Solving afresh at t > 0 does not."""

    def calculation(law):
        problem = pose(formula, law, None).fixed()
        return Calculation(problem.formula, problem.law)

    def value(t):
        found = calculation(f"C ~ bernoulli({t}); e ~ gamma(3, 1); X = e + C*(4.4 - e)")
        return found.fine.value(found.outputs[0])

    clean = calculation("X ~ gamma(3, 1)")
    derivative, miss = autodiff.influence(clean.outputs, clean.fine, {clean.formula.variables[0]: np.array([4.4])})
    assert miss < 1e-9
    assert derivative[0, 0] == pytest.approx((4 * value(1e-4) - value(2e-4) - 3 * value(0)) / 2e-4, rel=1e-4)


def test_a_root_that_misses_its_equation_is_noticed():
    problem = pose("median(X)", "X ~ normal(0, 1)", None).fixed()
    found = Calculation(problem.formula, problem.law)
    found.fine.prepare(*found.outputs)
    found.fine.values[found.outputs[0]] += 0.1
    assert autodiff.influence(found.outputs, found.fine, found.points)[1] > 0.05


def test_the_global_precision_of_jax_is_left_alone():
    import jax.numpy as jnp

    tc.derive("mean(X)", "X ~ normal(0, 1)")
    assert jnp.zeros(1).dtype == np.float32
