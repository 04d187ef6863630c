"""Names, classes and missing values, on data given from Python."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from theorycheck.data import as_table
from theorycheck.errors import InputError


def test_names_match_up_to_case_spacing_and_normalisation():
    table = as_table({" Body  Weight ": [1], "Gro\u0308ße": [2], "a": [3], "A": [4]})
    found = [table.find(name) for name in ("body_weight", "größe", "a", "A", "b")]
    assert found == ["Body  Weight", "Größe", "a", "A", None]
    assert list(table.select(["body_weight"]).columns) == ["body_weight"]
    with pytest.raises(InputError, match="Did you mean Größe"):
        table.select(["Gröse"])


def test_a_doubtful_name_fails_only_when_used():
    table = as_table(pd.DataFrame([[1, 2, 3, 4, 5]], columns=["x", "x", "ab", "AB", "y"]))
    assert table.select(["y"]).columns["y"].tolist() == [5]
    with pytest.raises(InputError, match="different names"):
        table.find("x")
    with pytest.raises(InputError, match="exactly"):
        table.find("Ab")


def test_text_columns_share_one_sorted_code_table():
    data = {"g": ["b", "NA", "", "a ", "z"], "h": ["a", "c", "c", "b", "c"], "k": ["1", "2", "1", "2", "NA"]}
    selection = as_table(data).select([], ["g", "h", "k"])
    assert selection.texts == ("NA", "a", "b", "c")
    assert selection.text_columns == {"g", "h"}
    assert [values.tolist() for values in selection.columns.values()] == [[2, 0, 1], [1, 3, 2], [1, 2, 2]]
    assert (selection.rows.tolist(), selection.dropped) == ([0, 1, 3], 2)


@pytest.mark.parametrize(
    ("labels", "says"),
    [(["10", "1O", "20"], '"1O" at position 1'), (["1.1", "1.10"], "one class"), (["Low", "low"], "different classes")],
)
def test_doubtful_labels_are_noted(labels, says):
    assert says in as_table({"g": labels}).select([], ["g"]).notes[0]


@pytest.mark.parametrize("labels", [[2**53, 2**53 + 1], [str(2**53), str(2**53 + 1)]])
def test_long_identifiers_are_not_merged(labels):
    assert as_table({"g": labels}).select([], ["g"]).texts == ("9007199254740992", "9007199254740993")
    with pytest.raises(InputError, match="too long"):
        as_table({"g": labels}).select(["g"], ["g"])


@pytest.mark.parametrize(
    "column",
    [
        [1, None, 0],
        (True, pd.NA, False),
        ["1", "NA", 0.0],
        [Decimal(1), float("nan"), np.False_],
        np.array([1, np.nan, 0], np.float32),
        np.ma.array([1, 7, 0], mask=[0, 1, 0]),
        pd.Series([1, None, 0], dtype="Int64"),
        pd.Series([True, None, False], dtype="boolean"),
        pd.Categorical([1, None, 0], categories=[1, 0]),
        pl.Series([1, None, 0]),
        pl.Series([True, None, False]),
    ],
)
@pytest.mark.parametrize("use", [(["x"], []), ([], ["x"])])
def test_missing_numbers(column, use):
    selection = as_table({"x": column}).select(*use)
    assert selection.columns["x"].dtype == np.float64
    assert (selection.columns["x"].tolist(), selection.dropped, selection.texts) == ([1, 0], 1, ())


@pytest.mark.parametrize(
    "data",
    [
        {"g": ["b", float("nan"), "NA"]},
        {"g": np.ma.array(["b", "c", "NA"], mask=[0, 1, 0])},
        np.array([(b"b",), (b"",), (b"NA",)], dtype=[("g", "S2")]),
        pd.DataFrame({"g": ["b", None, "NA"]}, index=[5, 3, 1]),
        pd.DataFrame({"g": pd.Categorical(["b", None, "NA"])}),
        pl.DataFrame({"g": ["b", None, "NA"]}),
        pl.DataFrame({"g": ["b", None, "NA"]}, schema={"g": pl.Categorical}),
        pl.DataFrame({"g": ["b", None, "NA"]}).to_arrow(),
    ],
)
def test_missing_labels(data):
    selection = as_table(data).select([], ["g"])
    assert (selection.texts, selection.columns["g"].tolist(), selection.dropped) == (("NA", "b"), [1, 0], 1)


@pytest.mark.parametrize(
    ("data", "says"),
    [
        ({"x": [1, 2], "y": [1]}, "one length"),
        ({"x": np.ones((2, 2))}, r"shape \(2, 2\)"),
        ({"x": [[1, 2], [3]]}, "sequences"),
        ({"x": 3}, "single value"),
        ({"x": {0: 1.5}}, "dict"),
        ({"x": [1, np.inf]}, "infinite value at position 1"),
        ({"x": [10**400]}, "infinite"),
        ({"x": np.array([1 + 2j])}, "must hold numbers"),
        ({"x": np.array(["2024-01-02"], "datetime64[ns]")}, "2024-01-02"),
        ({"x": pd.Series([1, 2]), "y": pd.Series([1, 2], index=[1, 0])}, "different indexes"),
        ({"x": []}, "No rows"),
        ({}, "no columns"),
        (np.ones(3), "named columns"),
        (pl.LazyFrame({"x": [1]}), "collect"),
    ],
)
def test_refusals(data, says):
    with pytest.raises(InputError, match=says):
        as_table(data).select(["x"])


def test_a_selection_does_not_share_the_callers_memory():
    x = np.array([3.0, 1.0])
    as_table({"x": x}).select(["x"]).columns["x"].sort()
    assert x.tolist() == [3, 1] and x.flags.writeable


def test_take_keeps_line_numbers(tmp_path):
    (tmp_path / "a.csv").write_text("x\n1\n\n2\nbad\n")
    table = as_table(tmp_path / "a.csv")
    assert table.take([True, True, False]).select(["x"]).columns["x"].tolist() == [1, 2]
    assert len(table.take([])) == 0
    with pytest.raises(InputError, match="line 5"):
        table.take([2]).select(["x"])


def test_float32_decimals_are_read_as_typed_and_other_values_as_they_are():
    column = as_table({"a": np.float32([0.3, -1.1e-7, 0, 123456, 2e9, 1 / 3])}).select(["a"]).columns["a"]
    assert column.tolist() == [0.3, -1.1e-7, 0, 123456, 2e9, float(np.float32(1 / 3))]


def test_whole_numbers_that_are_rounded_get_a_note():
    table = as_table({"stamp": [2**60, 2**60 + 1], "count": [2**52, 2**52 + 1]})
    assert "multiples of 256" in table.select(["stamp"]).notes[0] and not table.select(["count"]).notes


@pytest.mark.parametrize("column", [lambda ids: pd.array(ids, dtype="Int64"), pl.Series])
def test_long_labels_with_a_gap_do_not_merge(column):
    selection = as_table({"id": column([2**60, None, 2**60 + 1])}).select([], ["id"])
    assert (selection.columns["id"].tolist(), selection.dropped) == ([0, 1], 1)
