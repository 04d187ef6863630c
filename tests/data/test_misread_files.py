"""Files that a library's reader gets wrong without a word."""

import datetime
import shutil
import subprocess
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest

import theorycheck as tc

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")


def numbers(table, name):
    return table.select([name]).columns[name].tolist()


def cells(table, name):
    return table.cells[table.names.index(name)].tolist()


def saved_by_r(folder, code):
    subprocess.run(["Rscript", "-e", f"{code}; saveRDS(d, 'f.rds')"], cwd=folder, check=True)
    return tc.read_table(folder / "f.rds")


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("skipped", [240, 0], ids=["one library", "joined files"])
def test_each_table_of_a_sas_transport_file_is_read_alone(tmp_path, version, skipped):
    tables = {"FIRST": [1.0, 2.0, 3.0], "SECOND": [float(k) for k in range(10, 20)], "THIRD": [7.0, 9.0]}
    parts = []
    for title, values in tables.items():
        frame = pd.DataFrame({"X": values})
        pyreadstat.write_xport(frame, str(tmp_path / "one"), table_name=title, file_format_version=version)
        parts.append((tmp_path / "one").read_bytes()[skipped if parts else 0 :])
    (tmp_path / "f.xpt").write_bytes(b"".join(parts))
    for sheet in (None, "FOURTH", 4):
        with pytest.raises(tc.InputError, match=r'1 "FIRST", 2 "SECOND", 3 "THIRD".*--sheet'):
            tc.read_table(tmp_path / "f.xpt", sheet=sheet)
    for number, (title, values) in enumerate(tables.items(), 1):
        for sheet in (number, title, title.lower()):
            assert numbers(tc.read_table(tmp_path / "f.xpt", sheet=sheet), "X") == values


def test_statas_clock_with_leap_seconds(tmp_path):
    def count(*moment, leaps):
        return 1000 * ((datetime.datetime(*moment) - datetime.datetime(1960, 1, 1)).total_seconds() + leaps)

    new_year = count(2017, 1, 1, leaps=27)
    times = [count(1970, 1, 1, leaps=0), count(2000, 1, 1, leaps=22), new_year - 2000, new_year - 500, new_year, None]
    formats = {"utc": "%tC", "plain": "%tc"}
    pyreadstat.write_dta(pd.DataFrame(dict.fromkeys(formats, times)), str(tmp_path / "f.dta"), variable_format=formats)
    table = tc.read_table(tmp_path / "f.dta")
    last_seconds = ["2016-12-31T23:59:59.000", "2016-12-31T23:59:59.999"]
    assert cells(table, "utc") == ["1970-01-01", "2000-01-01", *last_seconds, "2017-01-01", ""]
    assert cells(table, "plain")[4] == "2017-01-01T00:00:27.000"


@needs_r
def test_rs_descending_sequences_keep_their_end(tmp_path):
    table = saved_by_r(
        tmp_path,
        "d <- data.frame(down = 5:1, up = -2:2); d$x <- structure(c(1L, 2L, -1L, -8L, -9L), na_values = -1:-9)",
    )
    assert numbers(table, "down") == [5, 4, 3, 2, 1]
    assert numbers(table, "up") == [-2, -1, 0, 1, 2]
    assert numbers(table, "x") == [1, 2]


@needs_r
@pytest.mark.parametrize("penalty", [0, 3, -2])
def test_rs_deferred_text_is_the_text_that_r_shows(tmp_path, penalty):
    table = saved_by_r(
        tmp_path,
        f"""options(scipen = {penalty})
        real <- c(1, NA, 0.1 + 0.2, 1e5, 123456, 1/3, -1e-4, 1e15, 2.5e-7, 0, Inf, NaN)
        whole <- c(1L, NA, 100000L, -7L, 2000000L, 1:7)
        made <- function() list(real = as.character(real), whole = as.character(whole), down = as.character(12:1))
        for (name in names(made())) writeLines(made()[[name]], name)
        d <- structure(made(), class = "data.frame", row.names = c(NA, -12L))
        stopifnot(length(grepRaw("deferred_string", serialize(d, NULL))) > 0)""",
    )
    for name in table.names:
        shown = (tmp_path / name).read_text().split()
        assert cells(table, name) == [None if text == "NA" else text for text in shown]
    assert table.select([], ["whole"]).dropped == 1


@needs_r
def test_rs_durations_in_different_units_are_not_mixed(tmp_path):
    table = saved_by_r(
        tmp_path,
        "days <- as.difftime(c(1, 2, NA), units = 'days');"
        "d <- data.frame(a = days, b = as.difftime(c(5, 10, 20), units = 'hours'), c = 2 * days)",
    )
    assert numbers(table, "b") == [5, 10, 20] and "hours" in table.select(["b"]).notes[0]
    assert table.select(["a", "c"]).columns["c"].tolist() == [2, 4]
    for formula, where in (("P(a > b)", None), ("P(a == b)", None), ("mean(c)", "a > b")):
        with pytest.raises(tc.InputError, match="a in days, b in hours"):
            tc.estimate(formula, table, where=where, resamples=0)


def workbook(folder, last_cells, asks_to_compute):
    """Column y has the number 2, and then these cells."""
    rows = ['<c r="A1" t="str"><v>x</v></c><c r="B1" t="str"><v>y</v></c>']
    for row, cell in enumerate(["><v>2</v>", *last_cells], 2):
        rows.append(f'<c r="A{row}"><v>{row}</v></c><c r="B{row}"{cell}</c>')
    body = "".join(f'<row r="{number}">{row}</row>' for number, row in enumerate(rows, 1))
    book = openpyxl.Workbook()
    book.calculation.fullCalcOnLoad = asks_to_compute
    book.save(folder / "empty.xlsx")
    with zipfile.ZipFile(folder / "empty.xlsx") as source, zipfile.ZipFile(folder / "f.xlsx", "w") as copy:
        for member in source.namelist():
            sheet = f"<worksheet><sheetData>{body}</sheetData></worksheet>"
            copy.writestr(member, sheet if member.endswith("sheet1.xml") else source.read(member))
    return tc.read_table(folder / "f.xlsx")


ZERO = "><f>A3-3</f><v>0</v>"


@pytest.mark.parametrize(
    "cell",
    [ZERO, ' s="0" t="n"><f t="shared" si="0"/><v>0</v>', "><f>A3</f><v/>", ' t="str"><f>A3</f>', ' cm="1"><f>A3</f>'],
)
def test_a_formula_that_was_never_computed_is_refused(tmp_path, cell):
    table = workbook(tmp_path, [cell], asks_to_compute=True)
    assert numbers(table, "x") == [2, 3]
    with pytest.raises(tc.InputError, match="formula saved without its value"):
        numbers(table, "y")


@pytest.mark.parametrize(
    ("last_cells", "asks_to_compute", "values"),
    [
        ([ZERO], False, [2, 0]),
        ([ZERO, "><f>A4-3</f><v>1</v>"], True, [2, 0, 1]),
        (["><v>0</v>", ' t="str"><f>""</f><v></v>'], True, [2, 0]),
    ],
)
def test_a_computed_zero_is_a_number(tmp_path, last_cells, asks_to_compute, values):
    assert numbers(workbook(tmp_path, last_cells, asks_to_compute), "y") == values


def test_an_uncomputed_array_formula_is_refused_in_all_its_range(tmp_path):
    beside = '</c><c r="C{}"><v>0</v>'
    array = '><f t="array" ref="B3:C3">A3:B3</f><v>0</v>' + beside.format(3)
    table = workbook(tmp_path, [array, "><v>0</v>" + beside.format(4)], asks_to_compute=True)
    inside, below = table.cells[2].tolist()[1:]
    assert "formula" in inside and below == 0
