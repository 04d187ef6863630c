"""Selecting rows and reading columns, where they meet a design."""

import numpy as np
import pytest

import theorycheck as tc
from theorycheck.language.catalogue import CATALOGUE


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("option", ["counts", "weights"])
def test_an_estimate_in_the_condition_is_that_of_the_expanded_table(option):
    data = {"x": [1, 2, 3, 4, 5], "n": [100, 1, 1, 1, 1]}
    assert tc.estimate("mean(x)", data, where="x > median(x)", resamples=0, **{option: "n"}).value == pytest.approx(3.5)


@pytest.mark.filterwarnings("ignore")
def test_a_condition_on_one_sample_does_not_cut_the_other():
    data = {"a": [-1, 2, 3], "b": [10, 20, 30, 40, 50]}
    with pytest.raises(tc.InputError, match="would cut the other samples"):
        tc.estimate("mean(a) - mean(b)", data, unpaired=True, where="a > 0")
    remedy = tc.estimate("mean(a, given=a > 0) - mean(b)", data, unpaired=True, resamples=0)
    assert remedy.value == pytest.approx(2.5 - 30)


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_called_na_gets_a_warning_and_the_bootstrap_says_how_it_read(tmp_path):
    (path := tmp_path / "d.csv").write_text("x,school\n1,A\n2,A\n4,B\n3,B\n7,NA\n9,NA\n")
    assert any('"NA" is a class' in text for text in tc.estimate("mean(x)", path, cluster="school").warnings)
    path.write_text("x,g\n1,a\n2,A\n4,a\n3,A\n")
    assert "are different classes" in str(tc.bootstrap("E(var(x, by=g))", path, rng=1))


def test_a_factor_inside_a_defined_statistic_follows_the_data():
    tc.define("fit_by(y, g)", "ols(y, factor(g))")
    try:
        for count in (2, 3):
            data = {"y": np.arange(6.0 * count), "g": np.repeat(list("abc"[:count]), 6)}
            assert tc.estimate("fit_by(y, g)", data, resamples=0).value == pytest.approx([2.5, 6, 12][:count])
    finally:
        del CATALOGUE["fit_by"]


def test_the_command_repeats_a_condition_that_came_from_python():
    x = tc.variables("x")
    result = tc.estimate("mean(x)", {"x": np.arange(50.0)}, where=x > 9, resamples=0)
    again = tc.estimate("mean(x)", {"x": np.arange(50.0)}, where=result.command.split("'")[3], resamples=0)
    assert again.value == result.value == pytest.approx(29.5)


@pytest.mark.filterwarnings("ignore")
def test_a_date_has_a_lag():
    days = {"day": [f"2020-01-{k:02}" for k in range(1, 22)]}
    assert tc.estimate('P(lag(day) <= "2020-01-05")', days, series=True, resamples=0).value == pytest.approx(5 / 20)


@pytest.mark.parametrize("option", [{"strata": 5}, {"strata": np.arange(4)}, {"weights": ""}, {"cluster": ""}])
def test_a_design_takes_names(option):
    with pytest.raises(tc.InputError, match="takes the name"):
        tc.estimate("mean(x)", {"x": [1, 2, 3, 5]}, **option)


def test_many_classes_in_a_table_of_large_counts_are_no_continuous_covariate():
    data = {"g": np.repeat(np.arange(25), 2), "x": np.arange(50.0) ** 2, "n": np.full(50, 500)}
    assert not tc.estimate("E(var(x, by=g))", data, counts="n", resamples=0).warnings


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("mean(factor(g))", {}),
        ("ols(x, factor(g))", {}),
        ("mean(x)", {"where": "x > mean(x, by=g)"}),
        ("log(mean(x) - t)", {"over": "t=0:4.6:5"}),
    ],
)
def test_rows_with_a_count_of_zero_leave_no_trace(formula, options):
    data = {"x": [1, 2, 3, 9, 0, 1], "g": [2, 2, 1, 1, 0, 0], "n": [2, 3, 1, 20, 0, 0]}
    expanded = tc.estimate(formula, {k: np.repeat(data[k], data["n"]) for k in "xg"}, resamples=0, **options)
    assert tc.estimate(formula, data, counts="n", resamples=0, **options).value == pytest.approx(expanded.value)


def test_a_counted_row_has_no_lag():
    with pytest.raises(tc.InputError, match="cannot use lag"):
        tc.estimate("mean(x)", {"x": [1, 2, 3], "n": [2, 2, 2]}, counts="n", where="lag(x) > 1")
