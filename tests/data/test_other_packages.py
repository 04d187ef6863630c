"""Data as R, Stata, SPSS, SAS, Arrow and spreadsheets hand them over."""

import datetime
import importlib.util
import shutil
import subprocess
import warnings
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
import xlwt

import theorycheck as tc

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")


def estimate(formula, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tc.DegenerateDataWarning)
        return tc.estimate(formula, data, resamples=0, **options)


def value(formula, data, **options):
    return estimate(formula, data, **options).value.item()


def saved(folder, text, name="data.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


FRAME_IN_R = """d <- data.frame(g = c("a", "NA", NA, "b", "a", "NA"), f = factor(c("u", "v", "u", NA, "v", "v")),
    x = c(1, 2, 3, NA, 5, 9), ok = c(TRUE, FALSE, TRUE, TRUE, NA, TRUE), day = as.Date("2020-01-30") + 0:5)"""


@needs_r
@pytest.mark.parametrize(
    "call",
    [
        "write.csv(d, 'f')",
        "write.csv2(d, 'f', row.names = FALSE)",
        "write.table(d, 'f')",
        "saveRDS(d, 'f')",
        "d$extra <- as.list(1:6); saveRDS(d, 'f', compress = 'xz')",
        "other <- 3; save(d, other, file = 'f')",
    ],
)
def test_what_r_saves_means_what_it_means_in_r(tmp_path, call):
    subprocess.run(["Rscript", "-e", f"{FRAME_IN_R}; {call}"], cwd=tmp_path, check=True)
    table = tc.read_table(tmp_path / "f")
    classes = estimate('P(g == "NA")', table)
    assert (classes.value.item(), classes.dropped) == (pytest.approx(2 / 5), 1)
    assert value('P(f == "v")', table) == pytest.approx(3 / 5)
    assert value("P(ok == TRUE)", table) == pytest.approx(4 / 5)
    assert value("mean(x)", table, where='day >= "2020-02-01"') == pytest.approx(17 / 3)


def test_na_among_bare_labels_stays_a_class_with_a_warning(tmp_path):
    result = estimate('P(g == "EU")', saved(tmp_path, "g,x\nEU,1\nNA,2\nEU,3\nNA,4\n"))
    assert result.value.item() == 0.5 and '"NA" is a class' in result.warnings[0]


WRITERS = {"f.dta": pyreadstat.write_dta, "f.sav": pyreadstat.write_sav, "f.xpt": pyreadstat.write_xport}


@pytest.mark.parametrize("name", WRITERS)
def test_files_of_stata_spss_and_sas(tmp_path, name):
    days = [datetime.date(2021, 3, day) for day in (1, 2, 3, 4)]
    frame = pd.DataFrame({"x": [1.0, 2.0, np.nan, 6.0], "g": ["a", "b", "a", "a"], "day": days})
    WRITERS[name](frame, str(tmp_path / name))
    assert value('mean(x, given=g == "a")', tmp_path / name) == 3.5
    assert value('P(day < "2021-03-02")', tmp_path / name) == 0.25


def test_a_value_label_stands_for_its_code(tmp_path):
    labels = {"sex": {1: "male", 2: "female"}}
    pyreadstat.write_sav(pd.DataFrame({"sex": [1, 2, 2, 2]}), str(tmp_path / "f.sav"), variable_value_labels=labels)
    assert value('P(sex == "female")', tmp_path / "f.sav") == value("P(sex == 2)", tmp_path / "f.sav") == 0.75


def test_without_the_extra_the_error_names_it_and_the_format(tmp_path, monkeypatch):
    pd.DataFrame({"x": [1.0]}).to_stata(tmp_path / "f.dta")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(tc.InputError, match=r"Stata.*theorycheck\[formats\]"):
        tc.read_table(tmp_path / "f.dta")


NARROW = np.array([0.1, 0.2, 0.3, 0.4], dtype=np.float32)


@pytest.mark.parametrize(
    "column",
    [
        pa.array(NARROW),
        pa.chunked_array([NARROW[:2], NARROW[2:]]),
        np.ma.array(np.append(NARROW, np.float32(9)), mask=[0, 0, 0, 0, 1]),
        list(NARROW),
        [*NARROW, None],
        pd.array(NARROW, dtype="Float32"),
    ],
)
def test_a_float32_is_the_decimal_that_was_typed(column):
    assert value("P(X <= 0.3)", {"X": column}) == 0.75


def test_long_integer_labels_never_merge(tmp_path):
    ids = [2**60, 2**60, 2**60 + 1, 2**60 + 2]
    file = saved(tmp_path, "id,x\n" + "".join(f"{id},1\n" for id in ids))
    for data in ({"id": ids}, {"id": np.array(ids)}, {"id": pa.array([*ids, None])}, file):
        assert value("E(share(id))", data) == pytest.approx(6 / 16)
        assert value(f"P(id == {2**60 + 1})", data) == 0.25


def test_an_unused_column_of_any_type_does_not_stop_a_run(tmp_path):
    table = pa.table({"x": [1.0, 3.0], "lists": [[1], [2, 3]], "records": [{"a": 1}, {"a": 2}], "raw": [b"\xff", b""]})
    pyarrow.parquet.write_table(table, tmp_path / "f.parquet")
    for data in (
        table,
        table.to_pandas(),
        tmp_path / "f.parquet",
        {"x": [1, 3], "lists": [[1], [2, 3]], "z": [1j, 2j]},
    ):
        assert value("mean(x)", data) == 2
        with pytest.raises(tc.InputError, match="lists"):
            estimate("mean(lists)", data)


def test_an_error_cell_in_xls_is_an_error(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("one")
    for row, cells in enumerate([("x", "y"), (1, 1), (2, None), (3, 5)]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell) if cell else sheet.row(row).set_cell_error(column, "#DIV/0!")
    book.save(str(tmp_path / "f.xls"))
    assert value("mean(x)", tmp_path / "f.xls") == 2
    with pytest.raises(tc.InputError, match="#DIV/0!"):
        estimate("mean(y)", tmp_path / "f.xls")


def test_an_error_cell_in_ods_is_an_error(tmp_path):
    cell = '<table:table-cell {} office:value-type="{}" {}><text:p>{}</text:p></table:table-cell>'
    cells = [cell.format("", "string", "", "y"), cell.format("", "float", 'office:value="1"', "1")]
    cells.append(cell.format('table:formula="of:=1/0"', "float", 'office:value="0"', "#DIV/0!"))
    rows = "".join(f"<table:table-row>{one}</table:table-row>" for one in cells)
    with zipfile.ZipFile(tmp_path / "f.ods", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        file.writestr("content.xml", f'<office:body><table:table table:name="one">{rows}</table:table></office:body>')
    with pytest.raises(tc.InputError, match="#DIV/0!"):
        estimate("mean(y)", tmp_path / "f.ods")


def test_a_panic_in_the_workbook_reader_is_an_input_error(tmp_path, monkeypatch):
    class Panic(BaseException):
        pass

    class Workbook:
        def from_filelike(file):
            raise Panic

    pd.DataFrame({"x": [1]}).to_excel(tmp_path / "f.xlsx")
    monkeypatch.setattr("python_calamine.CalamineWorkbook", Workbook)
    with pytest.raises(tc.InputError, match="damaged"):
        tc.read_table(tmp_path / "f.xlsx")


DAYS = ["2019-12-31", "2020-01-01", "2020-01-02", "2020-02-01"]


@pytest.mark.parametrize(
    "column", [DAYS, np.array(DAYS, "datetime64[D]"), pd.to_datetime(DAYS), pa.array(DAYS).cast("date32")]
)
@pytest.mark.parametrize(
    ("condition", "share"),
    [('>= "2020-01-01"', 0.75), ('> "2020-01-01"', 0.5), ('< "2020-01-15"', 0.75), ('== "2020-01-02"', 0.25)],
)
def test_a_date_column_compares_with_an_iso_date(column, condition, share):
    assert value(f"P(day {condition})", {"day": column}) == share


@pytest.mark.parametrize(
    ("formula", "said", "unsaid"),
    [
        ('P(day > "1/2/2020")', "no date", "#"),
        ("ols(y, g)", "holds text", "#"),
        ("iv(y, x, [x^2, x^3])", "too many instruments", "inv"),
        ("E(psi(x))", "no function called psi", "sin"),
        ("medain(x)", "Did you mean median", "#"),
        ("logistic_regression(y > 2, [x, 2*x])", "collinear", "#"),
    ],
)
def test_a_message_names_the_cause_in_the_users_words(formula, said, unsaid):
    data = {"day": DAYS, "y": [1, 3, 2, 5], "x": [4, 1, 2, 3], "g": list("abab")}
    with pytest.raises(tc.InputError) as error:
        estimate(formula, data)
    assert said in str(error.value) and unsaid not in str(error.value)
