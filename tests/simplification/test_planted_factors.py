"""A wrong factor in any printed expression changes the text, and the check of the formulas then refutes it."""

from dataclasses import replace
from functools import cache

import pytest
import sympy as sp

import theorycheck as tc
from theorycheck.exact import closed_forms, printed
from theorycheck.exact.cases import Case, cases
from theorycheck.exact.problem import pose
from theorycheck.language import graph
from theorycheck.notation import presentation
from theorycheck.notation.presentation import Presentation
from theorycheck.simplification import kernels, parts
from theorycheck.simplification.counting import OfHazard, OverTime
from theorycheck.simplification.marks import Equation, Mark, everywhere

WRONG = sp.Rational(9, 8)
SKEWED = "X ~ gamma(3, 1)"
# Times that are tied, and negative for some rows.
TABLE = (
    "Z ~ bernoulli(0.4); X ~ categorical(0.5, 0.3, 0.2); A ~ binomial(4, 0.3 + Z/10 + X/10); T = A - 1; "
    "D ~ bernoulli(0.5 + A/20); K ~ binomial(2, 0.5); B ~ bernoulli(0.5); W = 1 + B + Z; Y = A*X + B + Z"
)
SMOOTH = "T ~ gamma(2, 1); D ~ bernoulli(0.7)"
NONLINEAR = "solve([Y - exp(a + b*X), X*Y - X*exp(a) - b], [a, b])"

# The formula, the law, the weights, and something that the printed formulas must hold.
KINDS = {
    "moments": ("corr(X, Y)", TABLE, None, "mⱼₖ"),
    "quantiles": ("mad(X)", SKEWED, None, "f("),
    "a root": ("expectile(X, 0.8)", SKEWED, None, "] = 0"),
    "classes": ("E(var(Y, by=Z))", TABLE, None, "(Z)"),
    "ranks": ("auc(Y, D)", TABLE, None, "| D′ = 1]"),
    "a sandwich": ("ols(Y, [X, Z])", TABLE, None, "J⁻¹ C J⁻¹"),
    "a nonlinear sandwich": (NONLINEAR, TABLE, None, "J⁻¹ C J⁻ᵀ"),
    "a matrix root": ("sqrtm(cov([X, Y]))", TABLE, None, "K₁ Γ K₁ᵀ"),
    "Nelson-Aalen": ("nelson_aalen(T, D, 1)", TABLE, None, "ΔΛ(u)"),
    "Kaplan-Meier": ("kaplan_meier(T, D, 1)", TABLE, None, "S(1)²"),
    "an area": ("rmst(T, D, 2)", TABLE, None, "S(v) dv"),
    "competing risks": ("cumulative_incidence(T, K, 1, 1)", TABLE, None, "dΛ₁(v)"),
    "a survival quantile": ("survival_quantile(T, D, 0.4)", SMOOTH, None, "S′(q)"),
    "a score": ("logrank(T, D, Z)", TABLE, None, "e(u)"),
    "Cox": ("exp(cox(T, D, X))", TABLE, None, "e(u)"),
    "Cox in matrices": ("cox(T, D, [X, Z])", TABLE, None, "J⁻¹ C J⁻¹"),
    "weights": ("kaplan_meier(T, D, 1)", TABLE, "W", "P*("),
    "fixed classes": ("var(Y)", "Z ~ fixed(0.3, 0.7); Y ~ poisson(1 + Z)", None, "Z = 1"),
    "clusters": ("var(Y)", "G ~ clusters(3); B ~ bernoulli(0.3, by=G); Y ~ poisson(1 + B)", None, "| G"),
    "a series": ("mean(X)^2", "e ~ normal(1, 1); X = 0.5*lag(X) + e", None, "Σₖ Cov"),
}
QUICK = ("a root", "a sandwich", "Nelson-Aalen", "a score", "fixed classes")
kinds = pytest.mark.parametrize("kind", [pytest.param(k, marks=() if k in QUICK else pytest.mark.slow) for k in KINDS])


@cache
def derived(kind):
    formula, law, weights, sign = KINDS[kind]
    result = tc.derive(formula, law, weights=weights)
    assert result.verdict == "confirmed" and sign in text_of(result._presentation)
    return result


def text_of(shown):
    lines = (*shown.definition, *shown.derivative, *shown.influence, *shown.variance, *shown.where)
    return "\n".join(line.text for line in lines)


def verdict_on(result, forms):
    calculation = result._analysis.calculation
    shown = Presentation(result._presentation.formula, forms, calculation.law)
    assert text_of(shown) != text_of(result._presentation)
    return printed.printed_check(calculation, shown).verdict


def alter(monkeypatch, module, name, change):
    """Pass what a function returns through `change`."""
    function = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: change(function(*arguments)))


def swapped(forms, old, new):
    return forms.mapped(everywhere(lambda expr: new if expr == old else expr))


def with_wrong(part, field):
    held = getattr(part.node, field)
    wrong = tuple(WRONG * entry for entry in held) if isinstance(held, tuple) else WRONG * held
    return replace(part.node, **{field: wrong}).outputs[part.index]


def wrong_definitions(forms, key):
    """The forms with a wrong factor in the line that defines this name, in each way that the line allows."""
    node = getattr(key, "node", key)
    if isinstance(key, Mark):
        # Any multiple of Cox's weight exp(βx) gives the same formulas, so there the factor goes in the exponent.
        body = key.body**WRONG if isinstance(key.body, sp.exp) else WRONG * key.body
        yield swapped(forms, key, key.func(body, *key.args[1:]))
    elif isinstance(node, OfHazard):
        for field in {"dΛ": ["risk"], "dM": ["exposure"]}.get(node.kind, []):
            yield swapped(forms, node.hazard, with_wrong(node.hazard, field))
    elif isinstance(node, graph.Root):
        psi = forms.equations[node]
        if isinstance(psi, Equation) and psi.args[1] != 0:
            wrong = Equation(WRONG * psi.args[0], psi.args[1])
        else:
            variable = next(v for v in graph.symbols_of(graph.Variable, psi) if v.name in "XY")
            # Only in the equation itself, and not in the root that it holds.
            kept = {part: part for part in node.outputs}
            (wrong,) = graph.transform([psi], {**kept, variable: WRONG * variable})
        yield replace(forms, equations={node: wrong})
    elif isinstance(node, graph.MatrixMap):
        yield forms.mapped(
            everywhere(lambda e: with_wrong(e, "entries") if getattr(e, "node", None) == node else e),
        )
    elif hasattr(node, "body") and isinstance(key, graph.Part):
        yield swapped(forms, key, with_wrong(key, "body"))


@kinds
def test_in_the_value_the_influence_function_and_the_variance(kind):
    result = derived(kind)
    forms = result._presentation.forms
    planted = [
        replace(forms, values=(WRONG * forms.values[0], *forms.values[1:])),
        replace(forms, influences=(WRONG * forms.influences[0], *forms.influences[1:])),
        *(replace(forms, variances={**forms.variances, cell: WRONG * v}) for cell, v in forms.variances.items()),
    ]
    assert {verdict_on(result, one) for one in planted} == {"refuted"}


@kinds
def test_in_the_derivative(kind, monkeypatch):
    result = derived(kind)
    for name in ("hadamard", "Against"):
        alter(monkeypatch, presentation, name, lambda derivative: WRONG * derivative)
    assert verdict_on(result, result._presentation.forms) == "refuted"


@kinds
def test_in_each_definition(kind):
    result = derived(kind)
    shown = result._presentation
    planted = [one for key in list(shown._write.used) for one in wrong_definitions(shown.forms, key)]
    assert planted and [verdict_on(result, one) for one in planted] == ["refuted"] * len(planted)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Kaplan-Meier", "an area", "competing risks", "Cox"])
def test_under_each_integral_sign_and_in_its_limits(kind):
    result = derived(kind)
    forms = result._presentation.forms
    integrals = [node for node in graph.nodes(*forms.shown) if isinstance(node, OverTime)]
    assert len(integrals) >= 2
    for node in integrals:
        changes = [{"body": WRONG * node.body}, {"high": sp.S.NegativeOne}]
        if node.low.is_infinite:
            changes.append({"low": sp.S.Zero})
        for change in changes:
            wrong = swapped(forms, node.outputs[0], replace(node, **change).outputs[0])
            assert verdict_on(result, wrong) == "refuted", change


@pytest.mark.slow
def test_in_a_jacobian_that_is_printed_as_a_derivative():
    formula = "psi = function(); solve(psi(X, [a, b]), [a, b])"
    problem = pose(formula, "X ~ categorical(0.5, 0.3, 0.2)", None)
    case = next(case for case in cases(problem) if case.holds)
    forms = tc.derive(formula)._presentation.forms
    (jacobian,) = {mark for mark in forms.influences[0].atoms(Mark) if mark.stem == "A"}
    wrong = swapped(forms, jacobian, jacobian.func(WRONG * jacobian.body, jacobian.args[1]))
    checks = [
        printed.printed_check(case.analysis.calculation, Presentation(problem.formula, one), case.values)
        for one in (forms, wrong)
    ]
    assert [check.verdict for check in checks] == ["confirmed", "refuted"]


@pytest.mark.parametrize("curve", ["cdf(T, at=t)", pytest.param("kaplan_meier(T, D, t)", marks=pytest.mark.slow)])
def test_in_a_covariance_kernel(curve, monkeypatch):
    assert tc.derive(curve, SMOOTH, over="t=1,2").verdict == "confirmed"
    monkeypatch.setattr(kernels, "symmetric", lambda kernel, s, t: WRONG * kernel)
    assert tc.derive(curve, SMOOTH, over="t=1,2").verdict == "refuted"


def test_a_wrong_simplification_is_not_shown_and_a_wrong_derivation_is_refuted(monkeypatch):
    def planted(forms):
        return replace(forms, variances={cell: WRONG * v for cell, v in forms.variances.items()})

    alter(monkeypatch, printed, "simplify", planted)
    result = tc.derive("nelson_aalen(T, D, 1)", TABLE)
    assert result.verdict == "confirmed" and "dΛ" not in repr(result) and "not simplified" in result.notes[-1]
    alter(monkeypatch, printed, "unsimplified", planted)
    assert tc.derive("nelson_aalen(T, D, 1)", TABLE).verdict == "refuted"


def test_a_wrong_term_of_the_variance_by_source_is_not_shown(monkeypatch):
    result = tc.derive("P(X <= mean(X))", SKEWED)
    assert result.sources
    sources = [replace(source, variance=WRONG * source.variance) for source in result._presentation.sources]
    monkeypatch.setattr(presentation, "sources", lambda forms: sources if forms.has_sources else [])
    assert not printed.sources_hold(
        Presentation(result._formula, result._presentation.forms), Case(result._analysis, {})
    )
    assert tc.derive("P(X <= mean(X))", SKEWED).sources == ()


def test_a_wrong_simplification_in_the_steps_is_not_shown(monkeypatch):
    checked, unchecked = tc.derive("exp(mean(X))", SKEWED), tc.derive("exp(mean(X))")
    tidy = parts.Algebra.tidy
    monkeypatch.setattr(parts.Algebra, "tidy", lambda self, e: tidy(self, e) * (77 if e.has(sp.exp) else 1))
    assert "77" in " ".join(unchecked.steps)
    assert "77" not in " ".join(checked.steps) and "exp(μ)" in " ".join(checked.steps)


def test_a_closed_form_that_is_printed_wrongly_is_not_shown(monkeypatch):
    assert tc.derive("P(X <= 1)", "X ~ normal(0, 1)").closed_form != (None,)
    alter(monkeypatch, closed_forms, "with_normal_functions", lambda form: WRONG * form)
    assert tc.derive("P(X <= 1)", "X ~ normal(0, 1)").closed_form == (None,)


@pytest.mark.slow
def test_in_a_long_jacobian_whose_equations_jump():
    result = tc.derive(
        "r = Y - a - b*X; "
        "solve([r + tanh(r)*exp(-(Y - a)^2/9) + log(1 + b^2)*sin(a*X)/9, "
        "X*r + X*tanh(r)*exp(-(Y - b)^2/9) + (Y <= a)/9 - atan(a*b*X)/9], [a, b], start=[1, 1])",
        "X ~ bernoulli(0.4); Y ~ normal(1 + X, 1)",
    )
    assert result.verdict == "confirmed" and "A = −∂E[ψ]/∂θᵀ" in repr(result)
    forms = result._presentation.forms
    (jacobian,) = {mark for mark in forms.influences[0].atoms(Mark) if mark.stem == "A"}
    wrong = swapped(forms, jacobian, jacobian.func(WRONG * jacobian.body, jacobian.args[1]))
    assert verdict_on(result, wrong) == "refuted"
