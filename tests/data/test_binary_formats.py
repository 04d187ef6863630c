"""Workbooks and Parquet, written by other libraries than those that read them and saved under a misleading suffix."""

import datetime
import zipfile

import openpyxl
import polars as pl
import pytest

from theorycheck.data import read_table
from theorycheck.errors import InputError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.csv"


def workbook(path, **sheets):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def test_sheet_with_title_margin_and_mixed_cells(path):
    rows = [["Trial"], [], [None, " X ", "g"], [None, 1.234, "NA"], [], [None, "2,5", 1], [None, True, "a"]]
    workbook(path, Data=[*rows, [None, "#N/A", "a"]])
    selection = read_table(path).select(["x"], ["g"])
    assert selection.columns["x"].tolist() == [1.234, 2.5, 1]
    assert (selection.texts, selection.dropped) == (("1", "NA", "a"), 1)


def test_several_sheets_need_a_choice(path):
    book = workbook(path, First=[["x"], [1]], Second=[["x"], [2]])
    with pytest.raises(InputError, match='"First", "Second".*--sheet'):
        read_table(path)
    for sheet in ("second", "3", 3):
        assert read_table(path, sheet=sheet).select(["x"]).columns["x"].tolist() == [2]
    with pytest.raises(InputError, match="Did you mean Second"):
        read_table(path, sheet="Secnd")
    book["Second"].sheet_state = "hidden"
    book.save(path)
    assert read_table(path).select(["x"]).columns["x"].tolist() == [1]


@pytest.mark.parametrize(
    ("cell", "says"),
    [("1O", "1O"), ("#DIV/0!", "#DIV/0!"), ("=1+1", "formula"), (datetime.date(2024, 5, 1), "2024-05-01")],
)
def test_stray_cells_are_not_missing_values(path, cell, says):
    workbook(path, Data=[[], ["x"], [1], [cell]])
    with pytest.raises(InputError, match=f'{says}.* in row 4 of sheet "Data"'):
        read_table(path).select(["x"])


def test_merged_cells_are_noted(path):
    book = workbook(path, Data=[["g", "x"], ["a", 1], [None, 2]])
    book["Data"].merge_cells("A2:A3")
    book.save(path)
    assert "merged" in read_table(path).select(["x"], ["g"]).notes[0]


def test_parquet(path):
    columns = {
        "x": [1.5, None, 3.0],
        "b": [True, None, False],
        "g": pl.Series(["u", None, "NA"], dtype=pl.Categorical),
        "unused": [[1], [2], None],
        "wait": [datetime.timedelta(seconds=1)] * 3,
        "day": pl.Series([1, 2, 3], dtype=pl.Datetime("ns", "UTC")),
    }
    pl.DataFrame(columns).write_parquet(path)
    selection = read_table(path).select(["x", "b"], ["g"])
    assert [values.tolist() for values in selection.columns.values()] == [[1.5, 3], [1, 0], [1, 0]]
    assert (selection.texts, selection.dropped) == (("NA", "u"), 1)
    with pytest.raises(InputError, match="must hold numbers.*row 1"):
        read_table(path).select(["wait"])


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"])
def test_damaged_files(path, start):
    path.write_bytes(start + bytes(100))
    with pytest.raises(InputError, match="Cannot read"):
        read_table(path)


def test_an_archive_is_not_a_workbook(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", "x\n1\n")
    with pytest.raises(InputError, match="Unpack"):
        read_table(path)
