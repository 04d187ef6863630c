import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import theorycheck as tc
from theorycheck.language import graph
from theorycheck.language.formula import Setting, read_functional
from theorycheck.language.spelling import formula_text

DATA = {"x": [1.0, 2, 4, 9], "y": [2.0, 1, 5, 4], "z": [0, 0, 1, 1]}


def value(formula, data=DATA, **options):
    return tc.estimate(formula, data, resamples=0, **options).value.tolist()


@pytest.mark.filterwarnings("ignore::theorycheck.DegenerateDataWarning")
@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-mean(x)^2", [-16]),
        ("mean(x)**-1 + 2^3^2", [512.25]),
        ("a = mean(x)\nb = [a,\n 2*a]  # a comment\nb/4;", [1, 2]),
        ("P(x > 1 & y > 1 | x == 1)", [0.75]),
        ("P(1 < x <= 4)", [0.5]),
        ("P(~(x ≥ 4)) + P(x != 2)", [1.25]),
        ("cov([x, y])", [9.5, 3, 3, 2.5]),
        ("vec([[mean(x), 1], [2, 3]]) @ [1, 10, 100, 1000]", [3124]),
        ("M = [[mean(x), 1], [2, 3]]; [M.T[0, 1], det(M), trace(M), diag(M)[-1], inv(M)[0, 1]]", [2, 10, 7, 3, -0.1]),
        ("kron([1, 2], [mean(x), 1])", [4, 1, 8, 2]),
        ("mean(x, given=z == 1)", [6.5]),
        ("E((x - mean(x, by=z))^2)", [3.25]),
        ("E(share([z, x > 1]))", [0.375]),
        ("E(mean(y, by=x > median(x))^2)", [11.25]),
        ("E(cdf(x)*y)", [2.1875]),
        ("E(cdf(x, at=y)) + cdf(x, at=4)", [0.5625 + 0.75]),
        ("E(cdf(y, by=z)*x)", [(1 + 1 + 4 + 4.5) / 4]),
        ("E(abs(x - copy(x)))", [2 * (1 + 3 + 8 + 2 + 7 + 5) / 16]),
        ("gini(x, given=z == 1)", [2.5 / 13]),
        ("P(x > copy(x), given=(z == 1) & (copy(z) == 0))", [1]),
        ("quantile(x, [0.25, 0.26, 0.75])", [1, 2, 4]),
        ("E((x > 2)*log(x - 2))", [np.log(14) / 4]),
        ("E(clip(x, 2, 5) + min(x, y) + max([x, y, 3]))", [3.25 + 2.5 + 5]),
        ("solve(E(x*t) - 2, t)", [0.5]),
        ("solve([x - a, (x - a)^2 - v], [a, v])", [4, 9.5]),
        ("solve(y - T, T) + pi", [3 + np.pi]),
    ],
)
def test_values_worked_by_hand(formula, expected):
    assert value(formula) == pytest.approx(expected)


def test_a_name_is_a_function_only_where_it_is_called():
    data = {"E": [1, 3], "I": [2, 4], "lambda": [0, 2], "sd": [1, 5], "Größe": [2, 2], "a b": [5, 7]}
    assert value("E(E) + mean(I) + mean(lambda) + sd(sd) + mean(Größe) + mean(`a b`)", data) == [16]


@pytest.mark.parametrize(
    ("formula", "says"),
    [
        ("quantil(X, 0.5)", "Did you mean quantile"),
        ("quantile(X, 90)", "write 0.9"),
        ("quantile(X)", "Write quantile(g, p"),
        ("quantile(0.5, X)", "quantity comes first"),
        ("X - mean(X)", "X stands outside"),
        ("mean(X, by=Z)", "given=Z == k"),
        ("mean(x)", "capitalised"),
        ("mean(X", "ends too early"),
        ("2 mean(X)", "operator such as *"),
        ("E[X]", "round brackets"),
        ("P(X > 0 and X < 1)", "Write & for and"),
        ("P(X)", "Expected a condition"),
        ("mean(X, given=Z = 1)", "write =="),
        ("__import__('os').system('x')", "Cannot read"),
        ("mean(X)/0", "not a finite real"),
        ("mean(X)*sqrt(-1)", "not a finite real"),
        ("mean(X)*9^9^9^9", "too large"),
        ("mean(X)*1e999999999", "digits"),
        ("mean(X)*exp(exp(exp(99)))", "not a finite real"),
        ("mean(" + "(" * 60 + "X" + ")" * 61, "nest"),
        ("-" * 5000 + "mean(X)", "nested too deeply"),
        ("mean(X)" + " " * 30000, "limit"),
        ("a = X; " + "a = sin(a)*a + a; " * 40 + "mean(a)", "limits are"),
        ("cov([X, Y])^0.5", "sqrtm"),
        ("cov([X, Y])[2, 0]", "no such entry"),
        ("mean([X, Y]) + [1, 2, 3]", "do not match"),
        ("max(X)", "use a quantile"),
        ("copy(X)", "inside an expectation"),
        ("density(X, at=0)", "claims"),
        ('mean(X + "a")', "backticks"),
        ("solve([X - a], [a, b])", "as many equations"),
        ("solve(median(X - t), t)", "only plain expectations"),
        ("mean(X); var(X)", "not used"),
        ("X ~ normal(0, 1); mean(X)", "--law"),
        ("", "empty"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_formulas_name_the_cause(formula, says):
    with pytest.raises(tc.InputError) as error:
        tc.derive(formula)
    assert says in str(error.value)


def test_an_error_underlines_its_place():
    with pytest.raises(tc.InputError) as error:
        tc.derive("a = mean(X)\na + medain(X)")
    assert str(error.value).endswith("    a + medain(X)\n        ^^^^^^^^^")


TOKENS = [
    "X",
    "Y",
    "t",
    "0",
    "1",
    "0.5",
    "(",
    ")",
    "[",
    "]",
    ",",
    "+",
    "-",
    "*",
    "/",
    "^",
    "@",
    "<",
    "==",
    "&",
    "~",
    '"a"',
]
CALLS = [
    "mean(",
    "E(",
    "cov(",
    "quantile(",
    "solve(",
    "copy(",
    "cdf(",
    "sqrtm(",
    "log(",
    "share(",
    "by=",
    "given=",
    ".T",
]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(TOKENS + CALLS), max_size=9).map(" ".join) | st.text(max_size=12))
def test_any_text_is_either_a_functional_or_an_input_error(text):
    for formula in (text, f"E({text})", f"E({text}))"):
        try:
            result = tc.derive(formula)
        except tc.InputError:
            continue
        assert len(result.to_dict()["formulas"]["influence"]) == len(result.labels)


@pytest.mark.parametrize(
    "text",
    [
        "U = (X - mean(X, by=Z))/sd(X, by=Z); quantile(U, 0.75*P(Z == 0)/E(share(Z)))",
        "V = [X, Y]; U = inv(sqrtm(cov(V))) @ (V - mean(V)); P((U[0] <= 0.5) & (U[1] > -0.3))",
        "r = Y - expit(a + b*X); solve([r, r*X], [a, b], start=[0, 1])",
        "corr(cdf(X), cdf(Y, by=Z)) + median(abs(X - copy(X)), given=Z != 1)",
        "eigvecs(corr([X, Y]))",
    ],
)
@pytest.mark.filterwarnings("ignore::theorycheck.DegenerateDataWarning")
def test_a_graph_survives_spelling_and_pickling(text):
    formula = read_functional(text, Setting())
    rng = np.random.default_rng(0)
    data = {"X": rng.normal(size=50), "Y": rng.random(50), "Z": rng.random(50) < 0.6}
    assert value(formula_text(formula.outputs, formula.shape), data) == pytest.approx(value(text, data))
    assert graph.nodes(*pickle.loads(pickle.dumps(formula.outputs))) == graph.nodes(*formula.outputs)


def test_python_expressions_build_the_same_graph_as_text():
    X, Y, Z = tc.variables("X Y Z")
    U = (X - tc.mean(X, by=Z)) / tc.sd(X, by=Z)
    V = sp.Matrix([X, Y])
    pairs = {
        "quantile((X - mean(X, by=Z))/sd(X, by=Z), 0.75*P(Z == 0)/E(share(Z)))": tc.quantile(
            U, 0.75 * tc.P(tc.equal(Z, 0)) / tc.E(tc.share(Z))
        ),
        "E(abs(X), given=(X > median(X)) & (Y <= 1))": tc.E(sp.Abs(X), given=(tc.median(X) < X) & (Y <= 1)),
        "(sqrtm(cov([X, Y])) @ mean([X, Y]))[1]": (tc.sqrtm(tc.cov(V)) @ tc.mean(V))[1],
        "solve(max(X - t, -1), t)": tc.solve(sp.Max(X - sp.Symbol("t"), -1), sp.Symbol("t")),
        "gini(X)": tc.function("gini")(X),
    }
    rng = np.random.default_rng(1)
    data = {"X": rng.gamma(2, size=200), "Y": rng.normal(size=200), "Z": rng.random(200) < 0.6}
    for text, expression in pairs.items():
        assert isinstance(expression, sp.Expr)
        assert value(expression, data) == pytest.approx(value(text, data))


def test_python_traps_are_refused():
    X, Z = tc.variables("X Z")
    with pytest.raises(tc.InputError, match="tc.equal"):
        tc.mean(X, given=Z == 0)
    with pytest.raises(tc.InputError, match="tc.variables"):
        tc.estimate(tc.mean(sp.Symbol("x")), DATA)
    with pytest.raises(tc.InputError, match="not part of the language"):
        tc.mean(sp.gamma(X))


def test_a_defined_statistic_does_not_capture_its_callers_names():
    tc.define("my_location(x, k=1)", "solve(x - k*t, t)")
    assert value("my_location(x + t, k=2)", parameters={"t": 2}) == [3]
    with pytest.raises(tc.InputError, match="already"):
        tc.define("mean(x)", "E(x)")
