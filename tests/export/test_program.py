"""Exported Python and R are run, and must give what `estimate` gives."""

import json
import re
import shutil
import subprocess
import sys
import warnings
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest

import theorycheck as tc
from theorycheck.errors import InputError
from theorycheck.export.dialects import DIALECTS
from theorycheck.export.statements import Statements
from theorycheck.language import graph
from theorycheck.language.catalogue import CATALOGUE
from theorycheck.laws import read_law

N = 100
_rng = np.random.default_rng(2026)
_z, _x = _rng.integers(0, 3, N), _rng.gamma(3, 1, N)
DATA = {
    "X": _x + _z,
    "Y": _x / 2 + _rng.normal(size=N),
    "W": _rng.normal(size=N),
    "Z": _z,
    "D": _rng.integers(0, 2, N),
    "G": np.array(["low", "NA", "high"])[_z],
    "Tied": _rng.integers(0, 9, N) / 10,
    "One": np.ones(N) / 10,
}
HOSTILE = ['a"b', "a'b", "a\\", '"""', "'''", "a\\n#b", "{0} %s", "Größe 日本 😀", 'x"); stop("run"); ("', "a, b + c"]


@dataclass(frozen=True, eq=False)
class Case:
    """`arguments` are passed to the exported function, by the parameters' names in alphabetical order."""

    formula: str
    data: dict = field(default_factory=lambda: DATA)
    arguments: dict = field(default_factory=dict)


def label(text):
    return f"'{text}'" if '"' in text else f'"{text}"'


def from_catalogue(entry):
    drawn = read_law(entry.law).sample(np.random.default_rng(1), (N,))
    return Case(entry.example, {variable.name: column for variable, column in drawn.items()})


T_K = "U = (X - mean(X, by=Z))/sd(X, by=Z); quantile(U, (1 - alpha)*P(Z == k)/E(share(Z)))"
HUBER = "r = clip({} - a - b*W, -1, 1); solve([r, r*W], [a, b])"
FORMULAS = [
    "quantile(X, 0.07)",
    "P(0.1*(10*Z) + Tied*0.1 <= 0.03)",
    "E((W > 0)*log(W))",
    "E(-2*(W > 0)*log(W) + (W > 1)/3*sqrt(W))",
    "E((W > 0)*(log(W) <= 0))",
    "E((Z == 1)*mean(X, given=Z == 1, by=Z))",
    "E(-(X > 3) + (Y > 1) + exp(W > 0))",
    "E(atanh(tanh(W)/2) + sin(X)*cos(Y) + normal_cdf(W) + expit(Y) + 2^W + X^(-1/3))*pi*exp(1)",
    "mean(X)*1e-30 + log(1e30)*mean(Y)*1e-31",
    "[mean(X), 3, median(X, given=Y > 1)]",
    "E(median(X, by=[Z, D])*share([Z, D]))",
    "E(quantile(X, share(Z), by=Z))",
    "var(mean(Y, by=X > median(X)))",
    "E(mean(Y, by=X > 3)^2)",
    "E(cdf(X, by=Z)*Y)",
    "E(cdf(X, given=D == 1)*cdf(Tied))",
    "quantile(cdf(X)*Y, 0.3)",
    "E(E(abs(X - copy(X)), by=Z)^2)",
    "E(gini(X, by=G))",
    "E(abs(2*X + copy(Y) - 1))",
    "quantile(abs(X - copy(Y)), 0.3, given=Z == copy(Z))",
    "P(G == copy(G))",
    'E(X*copy(Y), given=(G == "low") & (copy(G) != "NA"))',
    "solve(0.3 - (X <= t), t)",
    "solve(sign(X - t), t)",
    "solve(log(X/t), t)",
    "solve(X - t^2, t, start=-1)",
    "solve(tanh(X + 1000 - t), t, given=D == 1)",
    "E(solve(tanh(X - t), t, start=mean(X, by=Z), by=Z)^2)",
    "E(solve([Y - a - b*W, W*(Y - a - b*W)], [a, b], by=Z)[1]^2)",
    "solve([X - m, (X - m)^2 - s^2], [m, s], start=[1, 1])",
    "solve((X - t)^3 - E(X - t), t)",
    HUBER.format("Y"),
    "r = (W > 0)*clip(Y - a - b*log(W), -1, 1); solve([r, r*W], [a, b])",
    HUBER.format("Y + 8"),
    "U = inv(sqrtm(cov([X, Y]))) @ ([X, Y] - mean([X, Y])); P((U[0] <= 0.3) & (U[1] <= 0))",
    "U = inv(chol(cov([X, Y], by=Z))) @ ([X, Y] - mean([X, Y], by=Z)); E(U[0]*U[1]^2)",
    "E(eigvals(cov([X, Y], by=Z))[0]*eigvecs(cov([X, Y], by=Z))[1, 0])",
    "eigvecs([[1, corr(X, Y)], [corr(X, Y), 1]])",
    "eigvecs(cov([X, Y, W]))[2, 1]",
    "sqrtm([[mean(X), mean(Y)], [mean(W), 3]])",
    "inv(cov([X*1e9, Y]))[1, 1]",
    "eigvals(cov([W, Y, X*1e9]))[1]",
    "det([[mean(X), 1, 0, 0], [2, mean(Y), 1, 0], [0, 1, 5, mean(W)], [1, 0, 0, 2]])",
    "sqrtm(cov([X]))",
    "mean(X, given=G == 'NA') - mean(X, given=G != 'high')",
]
COLLIDING = [
    "lambda",
    "data",
    "n",
    "np",
    "rows",
    "average",
    "estimate",
    "function",
    "c",
    "pi_",
    "mean_x",
    "x",
    "in",
    "i",
    "members",
    "width",
    "abs",
    "sqrt",
    "list",
    "θ",
]
REFUSED = {"quantile_regression", "durrmeyer_quantile", "zenga", "wasserstein", "cox"}
CASES = {
    **{
        name: from_catalogue(entry)
        for name, entry in CATALOGUE.items()
        if entry.example and name not in {*REFUSED, "autocorrelation"}
    },
    **{formula: Case(formula) for formula in FORMULAS},
    "free parameters": Case(T_K, arguments={"alpha": 0.3, "k": 1}),
    "a label as a parameter": Case(T_K.replace("Z", "G"), arguments={"alpha": 0.3, "k": "high"}),
    "missing values": Case(
        "E(mean(X, by=G)*Y)",
        {
            "X": [1.0, None, 3, 4, 8, 2, 7, 5],
            "Y": [2.0, 1, np.nan, 4, 1, 9, 3, 3],
            "G": ["a", "b", "a", None, " b", "", "b", "a"],
            "Unused": [None] * 7 + [1],
        },
    ),
    "colliding parameters": Case(
        " + ".join(f"{name}*sqrt(mean(abs(X)^{i}/4^{i}))" for i, name in enumerate(COLLIDING, 1)),
        arguments={name: i / 8 for i, name in enumerate(sorted(COLLIDING), 1)},
    ),
    "colliding columns and definitions": Case(
        "rows = N - median(N); influence = mean(Data); TRUE_ = sd(`If`); E(rows*NP*`TRUE`)*influence/TRUE_",
        dict(zip(["N", "Data", "If", "NP", "TRUE"], [DATA[name] for name in "XYWZD"])),
    ),
    **{
        f"hostile {i}": Case(
            f"# coding: rot13\nmedian(`X{text}x`,\n given=G == {label(text)})*`p{text}p`".replace(label(text), quoted),
            {f"X{text}x": DATA["X"], "G": np.where(DATA["D"], word, "other")},
            {f"p{text}p": 2},
        )
        for i, text in enumerate(HOSTILE)
        for word in ["b" if '"' in text and "'" in text else text]
        for quoted in [label(word)]
    },
}
UNDEFINED = {
    "P(log(W) <= 0)": "undefined",
    "mean(X, given=X < 0)": "undefined",
    "quantile(X, 3*P(D == 1))": "undefined",
    "1/E(1/Z)": "undefined",
    "skewness(One)": "undefined",
    "inv(cov([X, 2*X]))": "undefined",
    "chol(cov([X, 2*X]))": "undefined",
    "solve(X + t^2, t)": "undefined",
    "solve([D - expit(a + b*D), D*(D - expit(a + b*D))], [a, b])": "undefined",
    "solve(X - t^2, t)": "several roots",
    "solve([X - m, (X - m)^2 - s^2], [m, s])": "several roots",
    'P(G == "middle")': "No row has the class",
    'P(Z == "1")': "No row has the class",
    "P(G == Z)": "cannot be compared",
    "mean(G)": "must hold numbers",
}
FAILING = {formula: Case(formula) for formula in UNDEFINED}


@cache
def exported(formula, language):
    return tc.derive(formula).export(language)


@cache
def expected(case):
    parameters = {name: label(value) if isinstance(value, str) else value for name, value in case.arguments.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return tc.estimate(case.formula, case.data, parameters=parameters, resamples=0)


def loaded(code):
    namespace = {}
    exec(code.encode("ascii"), namespace)
    return namespace["delta_method"]


def in_python(case):
    return loaded(exported(case.formula, "python"))(case.data, *case.arguments.values())


def r_value(cell):
    if isinstance(cell, str):
        return f"intToUtf8(c({', '.join(str(ord(c)) for c in cell)}))"
    return "NA" if cell is None or cell != cell else float(cell).hex()


R_RUNNER = """
run <- function(file, data, ...) {
  place <- new.env()
  source(file, place)
  numbers <- function(x) paste0("[", paste(sub("^(NA|-?Inf)$", "NaN", sprintf("%.17g", x)), collapse = ","), "]")
  cat(tryCatch({
    found <- suppressWarnings(place$delta_method(data, ...))
    sprintf('{"estimate": %s, "influence": %s, "se": %s, "rows": %s}',
            numbers(found$estimate), numbers(t(found$influence)), numbers(found$se), numbers(found$rows - 1))
  }, error = function(e) sprintf('{"error": "%s"}', gsub("[^A-Za-z0-9 ]", " ", conditionMessage(e)))), "\\n")
}
"""


@pytest.fixture(scope="module")
def in_r(tmp_path_factory):
    """Every case's result, from one R process. Text columns are factors in every other case."""
    if shutil.which("Rscript") is None:
        pytest.skip("Rscript is not installed")
    folder, cases, lines = tmp_path_factory.mktemp("r"), [*CASES.values(), *FAILING.values()], [R_RUNNER]
    for i, case in enumerate(cases):
        (folder / f"{i}.R").write_text(exported(case.formula, "r"), encoding="ascii")
        columns = ",\n".join(f"c({', '.join(map(r_value, column))})" for column in case.data.values())
        lines.append(f"d <- data.frame(lapply(list({columns}), c), stringsAsFactors = {'FT'[i % 2]})")
        lines.append(f"names(d) <- c({', '.join(map(r_value, case.data))})")
        lines.append(f"run({', '.join([repr(f'{i}.R'), 'd', *map(r_value, case.arguments.values())])})")
    (folder / "all.R").write_text("\n".join(lines))
    done = subprocess.run(["Rscript", "--vanilla", "all.R"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return dict(zip(cases, map(json.loads, done.stdout.splitlines()), strict=True))


def assert_matches(found, wanted):
    """To 1e-8 of each entry's own scale."""
    assert "error" not in found, found["error"]
    assert list(found["rows"]) == list(wanted.rows)
    size = abs(wanted.influence).max(axis=0)
    assert np.all(
        abs(np.ravel(found["estimate"]) - wanted.value) <= 1e-8 * (abs(wanted.value) + wanted.se.delta) + 1e-300
    )
    assert np.all(
        abs(np.reshape(found["influence"], wanted.influence.shape) - wanted.influence)
        <= 1e-8 * size + 1e-14 * abs(wanted.value)
    )
    assert np.all(abs(np.ravel(found["se"]) - wanted.se.delta) <= 1e-8 * wanted.se.delta + 1e-14 * abs(wanted.value))


@pytest.mark.filterwarnings("ignore:A standard error is zero")
@pytest.mark.parametrize("name", CASES)
def test_python_matches_estimate(name):
    assert_matches(in_python(CASES[name]), expected(CASES[name]))


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_r_matches_estimate(name, in_r):
    assert_matches(in_r[CASES[name]], expected(CASES[name]))


@pytest.mark.parametrize("formula", UNDEFINED)
def test_python_fails_where_estimate_does(formula):
    with pytest.raises(InputError):
        expected(FAILING[formula])
    with pytest.raises(ValueError, match=UNDEFINED[formula]):
        in_python(FAILING[formula])


@pytest.mark.parametrize("formula", UNDEFINED)
@pytest.mark.slow
def test_r_fails_where_estimate_does(formula, in_r):
    assert UNDEFINED[formula] in in_r[FAILING[formula]]["error"]


@pytest.mark.parametrize("name", sorted(REFUSED))
def test_what_cannot_be_exported_is_refused_by_name(name):
    with pytest.raises(InputError, match="Cannot export"):
        tc.derive(CATALOGUE[name].example).export("python")


def test_an_autocorrelation_is_exported_with_its_lagged_column(tmp_path):
    formula = "autocorrelation(X, 2)"
    wanted, function = tc.estimate(formula, DATA, series=True, lags=3, resamples=0), loaded(exported(formula, "python"))
    assert_matches(function(DATA, lags=3), wanted)
    with pytest.raises(ValueError, match="lags="):
        function(DATA)
    if shutil.which("Rscript"):
        (tmp_path / "f.R").write_text(exported(formula, "r"))
        call = f"run('f.R', data.frame(X = c({', '.join(map(r_value, DATA['X']))})), lags = 3)"
        (tmp_path / "all.R").write_text(R_RUNNER + call)
        done = subprocess.run(["Rscript", "--vanilla", "all.R"], cwd=tmp_path, capture_output=True, text=True)
        assert_matches(json.loads(done.stdout), wanted)


def test_the_comparison_rejects_a_slightly_wrong_program():
    case = Case("median(X)")
    wrong = exported(case.formula, "python").replace("0.9*", "0.900001*")
    with pytest.raises(AssertionError):
        assert_matches(loaded(wrong)(DATA), expected(case))


def test_a_variance_worked_by_hand_runs_without_theorycheck(tmp_path):
    call = 'print(*map(float, [(r := delta_method({"X": [1, 2, 6]}))["estimate"], *r["influence"], r["se"]]))'
    check = "import sys; assert not {'theorycheck', 'sympy'} & set(sys.modules)"
    (tmp_path / "run.py").write_text("\n".join([exported("var(X)", "python"), call, check]))
    done = subprocess.run([sys.executable, "run.py"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert list(map(float, done.stdout.split())) == pytest.approx([14 / 3, -2 / 3, -11 / 3, 13 / 3, 294**0.5 / 9])


@pytest.mark.parametrize("frame", [pd.DataFrame, lambda data: pd.DataFrame(data).convert_dtypes(), pl.DataFrame])
def test_data_frames_with_missing_values(frame):
    data = {"X": [1.0, None, 3.0, 4.0, 8.0], "G": ["a", "a", None, "b", "a"]}
    found = loaded(exported("mean(X, given=G == 'a')", "python"))(frame(data))
    assert (found["estimate"], list(found["rows"])) == (4.5, [0, 3, 4])


def test_times_gaps_and_long_labels_are_not_taken_for_numbers():
    function = loaded(exported("var(mean(X, by=G))", "python"))
    days = pd.to_timedelta([1, 1, None, 4, 4], unit="D")
    ids = pd.array([2**60, 2**60, None, 2**60 + 1, 2**60 + 1], dtype="Int64")
    for labels in (days, days.to_numpy(), ids, np.ma.array(list("aacbb"), mask=[0, 0, 1, 0, 0]), [0, 0, pd.NA, 1, 1]):
        assert function({"X": [1, 3, 50, 5, 7], "G": labels})["estimate"] == 4
    with pytest.raises(ValueError, match="must hold numbers"):
        function({"X": days, "G": ids})


def test_float32_decimals_are_read_as_estimate_reads_them():
    assert loaded(exported("P(X <= 0.3)", "python"))({"X": np.float32([0.1, 0.3, 0.3, 1 / 3])})["estimate"] == 0.75


def test_a_kinked_root_far_from_the_start_is_the_shifted_root():
    near, far = expected(Case(HUBER.format("Y"))), in_python(Case(HUBER.format("Y + 500")))
    assert far["estimate"] == pytest.approx(near.value + [500, 0], rel=1e-8)


def test_degenerate_data_give_a_warning():
    with pytest.warns(UserWarning, match="degenerate"):
        in_python(Case("median(One)"))


def test_names_from_python_may_hold_line_breaks():
    name = 'X"""\nraise SystemExit\r\u2028#'
    code = tc.derive(tc.E(graph.Variable(name))).export("python")
    assert loaded(code)({name: [1, 2, 6]})["estimate"] == 3


@pytest.mark.parametrize("language", DIALECTS)
def test_several_equations_with_jumps_are_refused_by_name(language):
    with pytest.raises(InputError, match=r"Cannot export solve\(.*jumps"):
        exported("quantile_regression(Y, X, 0.5)", language)


def test_an_unknown_language_is_refused():
    with pytest.raises(InputError, match="python, r or latex"):
        exported("mean(X)", "julia")


def test_every_node_has_a_rule():
    assert set(graph.NODES) - {graph.Integral, graph.Supremum} <= set(vars(Statements)["rule"].dispatcher.registry)


@pytest.mark.parametrize("language", DIALECTS)
def test_a_file_holds_only_what_it_needs_and_says_when_it_forms_pairs(language):
    defined = re.findall(r"^(?:def )?(\w+)(?:\(| <- function)", exported("mean(X)", language), re.MULTILINE)
    assert defined == [
        "delta_method",
        "check_design",
        "read_columns",
        "summarise",
        "by_design",
        "design_codes",
        "selected",
        "average",
    ]
    assert "n^2" in exported("hodges_lehmann(X)", language)
    assert "n^2" not in exported("[gini(X), spearman(X, Y)]", language)


def test_a_non_regular_verdict_is_in_the_heading():
    code = tc.derive("mean(X)^2", "X ~ normal(0, 1)").export("r")
    assert "non-regular" in code and "Do not rely on the standard error" in code
