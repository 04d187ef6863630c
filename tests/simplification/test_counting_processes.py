"""The notation of counting processes: what each symbol means, and where it is used."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import integrate

import theorycheck as tc
from theorycheck.exact import repairs
from theorycheck.exact.calculation import Calculation
from theorycheck.exact.printed import facts_of, printed_check, value_of
from theorycheck.exact.problem import pose
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.notation.definitions import Notation
from theorycheck.notation.presentation import Presentation
from theorycheck.simplification.arrays import unmarked
from theorycheck.simplification.counting import Area, U, V, at_time, hazard_of, integral, of_hazard
from theorycheck.simplification.simplifying import simplify

CENSORED = "S ~ exponential(1); C ~ exponential(2); T = min(S, C); D = S <= C"
T, D = graph.Variable("T"), graph.Variable("D")
HAZARD = hazard_of(T, op.Equal(D, 1), sp.S.One)
ZERO, ONE, TWO = map(sp.Integer, range(3))


def lines(formula, law=None, **options):
    formulas = tc.derive(formula, law, **options).to_dict()["formulas"]
    return [line["text"] for kind in formulas.values() for line in kind]


@pytest.fixture(scope="module")
def by_hand():
    """T is −1, 0 or 1 with chances ½, ¼, ¼, and half of all times are events.

    So R is 1, ½, ¼; the jumps of Λ are ¼, ¼, ½; and S falls to 3/4, 9/16, 9/32.
    """
    problem = pose("nelson_aalen(T, D, 1)", "A ~ categorical(0.5, 0.25, 0.25); T = A - 1; D ~ bernoulli(0.5)", None)
    return Calculation(problem.formula, problem.law)


@pytest.mark.parametrize(
    ("expr", "text", "number"),
    [
        (at_time(HAZARD.node.risk, U, ZERO), "R(0)", 1 / 2),
        (of_hazard("Λ", HAZARD, ZERO), "Λ(0)", 1 / 2),
        (of_hazard("ΔΛ", HAZARD, ONE), "ΔΛ(1)", 1 / 2),
        (of_hazard("S", HAZARD, ZERO), "S(0)", 9 / 16),
        (of_hazard("S−", HAZARD, ZERO), "S(0−)", 3 / 4),
        (integral(U + 2, of_hazard("dΛ", HAZARD), -sp.oo, ONE), "∫[−∞, 1] (2 + u) dΛ(u)", 1 / 4 + 2 / 4 + 3 / 2),
        (integral(U + 2, of_hazard("dΛ", HAZARD), ZERO, ONE), "∫[0, 1] (2 + u) dΛ(u)", 2 / 4 + 3 / 2),
        (integral(U + 2, of_hazard("dΛ", HAZARD), ZERO, ONE, "(]"), "∫[0+, 1] (2 + u) dΛ(u)", 3 / 2),
        (integral(1 / HAZARD.node.risk, of_hazard("dΛ", HAZARD), -sp.oo, sp.oo), "∫ dΛ(u)/R(u)", 1 / 4 + 2 / 4 + 4 / 2),
        (Area(V * of_hazard("S", HAZARD, V), V, ZERO, TWO).outputs[0], "∫[0, 2] v S(v) dv", 9 / 32 + 27 / 64),
    ],
)
def test_each_symbol_is_printed_and_evaluated_as_by_hand(expr, text, number, by_hand):
    assert Notation([expr])(expr).text == text
    assert value_of(by_hand, expr)[0] == pytest.approx(number)


def test_an_integral_against_the_martingale_is_the_event_less_its_compensator(by_hand):
    residual = unmarked(integral(U + 2, of_hazard("dM", HAZARD), -sp.oo, ZERO))
    rows = {T: np.array([-1.0, 0, 0, 1]), D: np.array([1.0, 1, 0, 1])}
    assert by_hand.fine.at([residual], rows)[:, 0] == pytest.approx([1 - 1 / 4, 2 - 3 / 4, -3 / 4, -3 / 4])


@pytest.mark.slow
def test_a_weight_that_jumps_is_not_integrated_by_parts():
    result = tc.derive("h = (D == 1)/cdf(-T); E(T*(T > 1)*(T <= 2)*h*product_integral(h, T))", CENSORED)
    printed = "V = ∫[0, 2] (u S(u−) 1{u > 1} − (∫[u, 2] v S(v−) 1{v > 1} dΛ(v)))²/R(u) dΛ(u)"
    assert result.verdict == "confirmed" and printed in repr(result)

    # That line, with S(u) = exp(−u), dΛ = du and R(u) = exp(−1.5 u).
    def integrand(u):
        later = integrate.quad(lambda v: v * np.exp(-v), max(u, 1), 2)[0]
        return (u * np.exp(-u) * (u > 1) - later) ** 2 * np.exp(1.5 * u)

    assert result.covariance[0, 0] == pytest.approx(integrate.quad(integrand, 0, 2, points=[1])[0], rel=1e-4)


@pytest.mark.parametrize(
    ("time", "law", "start"),
    [
        ("T", None, "−∞"),
        ("T", "T ~ any()", "−∞"),
        ("T", "T ~ normal(9, 1)", "−∞"),
        ("T", "T ~ uniform(a, 5)", "−∞"),
        ("log(T)", "T ~ exponential(1)", "−∞"),
        ("T", "A ~ exponential(1); B ~ normal(0, 1); T = min(A, B)", "−∞"),
        ("T", "A ~ exponential(1); B ~ exponential(1); T = A - B", "−∞"),
        ("T", "T ~ positive()", "0"),
        ("T", "T ~ poisson(2)", "0"),
        ("exp(T)", "T ~ normal(0, 1)", "0"),
        ("T", "A ~ weibull(k, 1); B ~ uniform(0, 2); T = min(A, B)", "0"),
    ],
)
def test_an_integral_starts_at_zero_only_if_no_time_is_negative(time, law, start):
    problem = pose(f"nelson_aalen({time}, D, 1)", law and f"{law}; D ~ bernoulli(0.7)", None)
    shown = Presentation(problem.formula, simplify(problem.formula, facts_of(problem.law)))
    assert f"= ∫[{start}, 1] dM(u)" in shown.influence[0].text


def test_a_score_keeps_its_brackets():
    found = lines("E((D == 1)*(X + Y - project(copy(X + Y)*(copy(T) >= T))/cdf(-T)))")
    assert "e(u) = E[(X + Y) 1{T ≥ u}]/R(u)" in found


@pytest.mark.parametrize(
    "formula",
    [
        "exp(cox(T, D, X))",
        "cox(T, D, [X, Z])[0]/cox(T, D, [X, Z])[1]",
        "cox(T, D, X) + mean(Y)",
        "cox(T, D, X, given=Z == 1)",
        "E(exp(cox(T, D, X)[0]*X))",
        "logrank(T, D, Z)^2",
        "kaplan_meier(T, D, 1) - P(T > 1)",
        "quantile(X, kaplan_meier(T, D, 1))",
        "integral(kaplan_meier(T, D, t), t, 0, 1)",
        "sup(t*kaplan_meier(T, D, t), t, 0, 3)",
        "nelson_aalen(min(X, C), X <= C, 1)",
    ],
)
def test_a_part_keeps_its_notation_wherever_it_stands(formula):
    text = "\n".join(lines(formula))
    assert "dM(u)" in text and "′[" not in text


def test_a_part_without_the_notation_falls_back_alone():
    text = "\n".join(lines("nelson_aalen(T, D, 1) + E(exp(X/mean(X))/cdf(-X))"))
    assert "Λ(1)" in text and "E′[" in text


TABLE = (
    "Z ~ bernoulli(0.4); A ~ binomial(3, 0.4 + Z/5); T = A - 1; D ~ bernoulli(0.5 + A/20); "
    "B ~ bernoulli(0.3 + A/10); X = B + Z*A"
)
TIMES = ("T", "T", "T/2 + 1", "T + Z")
EVENTS = ("(D == 1)", "(D != 1)", "(D + B > 0)", "1", "D", "(X > mean(X))")
WEIGHTS = ("1", "{t}", "exp(-({t}))", "({t} > 0)", "abs({t})", "{t} - mean(T)", "X", "exp(X/mean(X))", "cdf({t})")
ENDS = ("({t} <= 1)", "({t} < 1)", "({t} <= 1)*({t} <= 0.5)", "({t} <= mean(T) + 0.1)")
SURVIVALS = ("1", "product_integral(h, {t})", "product_integral(h, {t})^2", "product_integral((B == 1)/r, {t})")
WRAPPERS = ("{}", "exp({})", "{}*mean(X)", "{} + kaplan_meier(T, D, 0)", "[{}, logrank(T, D, Z)]", "E((X - {})^2)")


@st.composite
def near_hazards(draw):
    """Integrals against a hazard, and things that only look like them."""
    t, event, weight, end, survival, wrapper = (
        draw(st.sampled_from(options)) for options in (TIMES, EVENTS, WEIGHTS, ENDS, SURVIVALS, WRAPPERS)
    )
    mean = f"E(({weight})*{end}*{survival}*h)".format(t=f"({t})")
    return f"r = cdf(-({t})); h = {event}/r; {wrapper.format(mean)}"


@pytest.mark.slow
@settings(max_examples=30, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck))
@given(near_hazards())
def test_whatever_is_recognised_gives_the_derived_numbers(formula):
    problem = pose(formula, TABLE, None)
    forms = simplify(problem.formula)
    assessed = repairs.assessed(problem.formula, problem.law)
    if forms is not None and assessed.irregularity is None:
        assert printed_check(assessed.calculation, Presentation(problem.formula, forms)).verdict == "confirmed"
