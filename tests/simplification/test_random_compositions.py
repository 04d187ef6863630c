"""Simplified formulas must give the numbers of the unsimplified ones, whatever the functional and the law."""

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from theorycheck.errors import InputError
from theorycheck.exact import repairs
from theorycheck.exact.printed import printed_check
from theorycheck.exact.problem import pose
from theorycheck.notation.presentation import Presentation
from theorycheck.simplification.facts import Facts
from theorycheck.simplification.simplifying import simplify

CLASSES = "Z ~ categorical(0.35, 0.65); "
SKEWED = CLASSES + "e ~ gamma(3.3, 0.5); X = 0.4 - 0.7*Z + (1.3 - 0.4*Z)*e"
ATOMS = CLASSES + "k ~ binomial(4, 0.3 + 0.2*Z); X = k^2/2 - 1"
MIXED = CLASSES + "b ~ bernoulli(0.2 + 0.1*Z); e ~ gamma(3.3, 0.5); X = b + (1 - b)*(e - Z/2)"
OPEN = [
    CLASSES + "X ~ any()",
    CLASSES + "X ~ symmetric()",
    CLASSES + "e ~ symmetric(centre=0, sd=1); X = 1 + Z + (1 + Z/2)*e",
    CLASSES + "X ~ any(mean=1 - Z, sd=1.5)",
    CLASSES + "X ~ positive()",
]

QUANTITIES = ["X", "X", "X", "(2 - X)", "(X + Z)", "(X^2)", "abs(X - 1)", "(X*(Z == 1))", "max(X, 1)"]
CONDITIONS = ["Z == 1", "Z == 0", "Z != 1", "X > 1", "X <= 1", "X >= 1", "(X < 1) | (Z == 0)", "(X > 0.5) & (X <= 3)"]
SIMPLE = [
    "mean({g})", "sd({g})", "var({g})", "median({g})", "quantile({g}, 0.7)", "P({c})", "mean({g}, given={c})",
    "var({g}, given={c})", "quantile({g}, 0.3, given={c})", "cov({g}, {h})", "E(share(Z))", "E(var({g}, by=Z))",
    "var(mean({g}, by=Z))", "E(var({g}, by={c}))", "skewness({g})", "mad({g})", "trimmed_mean({g}, 0.2)",
    "ols({g}, Z)[0]", "huber({g})", "winsorised_mean({g}, 0.15)", "mean({g} - {h})", "corr({g}, Z)",
]  # fmt: skip
NESTED = [
    "{a} - 2*{b}", "{a}*{b}", "{a}/(3 + {b}^2)", "{a}/sd({g})", "exp({a}/9)", "E(abs({g} - {a}))", "P({g} <= {a})",
    "P({a} < {g}, given={c})", "E(({g} - {a})^3)", "E(max({g} - {a}, 0))", "E(clip({g}, {a} - 1, {a} + 1))",
    "mean({g}, given={h} > {a})", "quantile(abs({g} - {a}), 0.6)", "quantile({a} - 2*{g}, 0.3)",
    "E({h}*sign({g} - {a}))",
    "quantile(({g} - mean({g}))/sd({g}), 0.8) + {a}", "quantile({g}, 0.2 + P({c})/2)", "var({g} - {a}*{h})",
    "quantile(({g} - mean({g}, by=Z))/sd({g}, by=Z), 0.8*P(Z == 0)/E(share(Z)))", "P(({g} > {a}) & ({g} <= {b} + 1))",
    "solve(clip({g} - {a} - t, -1, 2), t)", "E(({c})*({g} - {a})^2)", "[{a}, {b}]", "E(mean({g}, by=Z)*({h} - {a}))",
    "eigvals(cov([{g}, Z]))[0] + {a}", "inv(cov([{g}, Z]))[0, 1]", "sqrtm(cov([{g}, Z]))[0, 1]*{a}", "{a}",
]  # fmt: skip
PAIRS = [
    "E(abs({g} - copy({g})))/{a}", "P({g} < copy({g}))", "P({g} <= copy({g}), given=(Z == 1) & (copy(Z) == 0))",
    "E(cdf({g})^2*{h})", "E(cdf({g})*cdf(-{g})*X)", "corr(cdf({g}), Z)", "auc({g}, Z)", "E(sign({g} - copy({g}))*Z)",
    "median({g} + copy({g}))", "P({g} + copy({g}) > {a})", "E(cdf({g}, by=Z)*{h})", "spearman({g}, Z)",
    "kendall({g}, Z)",
]  # fmt: skip


def filled(forms, inner=None):
    fields = {"g": st.sampled_from(QUANTITIES), "h": st.sampled_from(QUANTITIES), "c": st.sampled_from(CONDITIONS)}
    fields |= {} if inner is None else {"a": inner, "b": inner}
    return st.builds(lambda form, values: form.format(**values), st.sampled_from(forms), st.fixed_dictionaries(fields))


def verdict_on_simplified(formula, law):
    """The check of the simplified formulas, or None where there is nothing to compare."""
    try:
        problem = pose(formula, law, None)
        assessed = repairs.assessed(problem.formula, problem.law.concrete(len(formula)).validated())
    except InputError:
        return None
    if assessed.irregularity or assessed.stuck:
        return None
    forms = simplify(problem.formula, Facts(law=problem.law, structural=bool(problem.law.unspecified)))
    if forms is None:
        return None
    shown = Presentation(problem.formula, forms, problem.law)
    assert shown.detail.steps and shown.claim("influence") and shown.claim("variance")
    with np.errstate(all="ignore"):
        return printed_check(assessed.calculation, shown)


def require_equal(formula, law):
    check = verdict_on_simplified(formula, law)
    assume(check is not None)
    assert check.verdict == "confirmed", check.evidence


QUICK = settings(max_examples=25, suppress_health_check=list(HealthCheck))


@QUICK
@given(filled(NESTED, filled(SIMPLE)), st.sampled_from([SKEWED, ATOMS, MIXED]))
@pytest.mark.slow
def test_under_skewed_laws_with_and_without_atoms(formula, law):
    require_equal(formula, law)


@pytest.mark.slow
@QUICK
@given(filled(NESTED, filled(SIMPLE)), st.sampled_from(OPEN))
def test_under_laws_that_state_independence_or_symmetry(formula, law):
    require_equal(formula, law)


@pytest.mark.slow
@settings(QUICK, max_examples=12)
@given(filled(PAIRS, filled(SIMPLE[:5])), st.sampled_from([SKEWED, ATOMS, MIXED, *OPEN[:2]]))
def test_with_pairs_and_ranks(formula, law):
    require_equal(formula, law)
