"""Text files as people save them: the right numbers, or a message that names the cause."""

import csv
import gzip
import io
import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from theorycheck.data import read_table
from theorycheck.errors import InputError

SEEDED = settings(derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def read(tmp_path):
    def saved(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return saved


def test_german_export(read):
    selection = read("Messung März\n\nNr;Größe\n1;1,5\n2;2,5\n\n3;3,5\n".encode("cp1252")).select(["Größe"])
    assert selection.columns["Größe"].tolist() == [1.5, 2.5, 3.5]
    assert selection.dropped == 0
    assert "cp1252" in selection.notes[0] and "Messung März" in selection.notes[1]


def test_only_gaps_in_used_columns_drop_a_row(read):
    selection = read("x,note\n1,\nNA,a\n3,b\n,c\n5,\n").select(["x"])
    assert selection.columns["x"].tolist() == [1, 3, 5]
    assert (selection.rows.tolist(), selection.dropped, selection.notes) == ([0, 2, 4], 2, ())


@pytest.mark.parametrize(
    "text",
    [
        "x\n1.5\n2.5",
        "x\n1,5\n2,5\n",
        'x\n"1,5"\n"2,5"\n',
        "x\r1.5\r\r2.5\r",
        "My title\nx\n1.5\n2.5\n",
        "Report, 2024\nx\n1,5\n2,5\n",
        "Title,,\n,,\ng,x,y\na,1.5,1\n,,\nb,2.5,2\n",
        "Title\n,x\n0,1.5\n1,2.5\n",
        "Study,A\nYear,2024\n\nx,y\n1.5,2\n2.5,4\n",
        "# made by a logger; v2\n# 2 rows\nx,y\n1.5,2\n2.5,4\n",
        "Title\nx,2019,2020\n1.5,1,2\n2.5,3,4\n",
        "sep=;\nx;y\n1.5;2\n2.5;4\n",
        " X , y\n 1.5 , 2\n 2.5 , 4\n",
        "x,y\n1.5,2,\n2.5,4,\n",
        "x,y,\n1.5,2\n2.5,4\n",
        "x|y\n1.5|2\n2.5|4\n",
        "  y    x\n 10  1.5\n  2  2.5 \n",
        "x y\n1,5 2,5\n2,5 3\n",
        "Größe, cm;x\n1,1;1,5\n2,2;2,5\n",
        "tags,x\n10;20;30,1.5\n40;50;60,2.5\n",
        '"","x"\n"1",1.5\n"2",2.5\n',
        '"";"x"\n"1";1,5\n"2";2,5\n',
        '"x"\n"1" 1.5\n"2" 2.5\n',
        '"x"\n"1",1.5\n"2",2.5\n',
        '"x" "g"\n"7" 1.5 "a \\"b\\" c"\n"9" 2.5 "d"\n',
        "x\ty\n1\t1.5\t7\n2\t2.5\t8\n",
        "x\n1 1.5\n2 2.5\n",
        'x,note\n1.5,"two\nlines"\n2.5,5" disk\n',
        "g,x\na,1.5\nb,2.5\nTotal,4\n",
        "g,x\na,1.5\nb,2.5\n\nMean,2\nSD,0.5\n",
    ],
)
def test_layouts(read, text):
    selection = read(text).select(["x"])
    assert (selection.columns["x"].tolist(), selection.dropped) == ([1.5, 2.5], 0)


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("x\n1.234,5\n2.000\n", {}, [1234.5, 2000]),
        ('x,y\n"1,234.5",1\n"2,000",1\n', {}, [1234.5, 2000]),
        ("x\n1 234,5\n1\u202f000\n", {}, [1234.5, 1000]),
        ("x\n1'234.5\n\u22122\n１．５\n1E3\n", {}, [1234.5, -2, 1.5, 1000]),
        ("x\n1,234\n0,123\n", {}, [1.234, 0.123]),
        ("x,y\n1.234,1\n987,2\n", {}, [1.234, 987]),
        ("x\n1,234\n", {"decimal": "."}, [1234]),
        ("x\n1,234\n", {"decimal": ","}, [1.234]),
        ("x;y\n1.234;1\n", {"decimal": "comma"}, [1234]),
        ("x:y\n1:2\n", {"delimiter": ":"}, [1]),
        ("x\nTRUE\nfalse\nN/A\n", {}, [1, 0]),
        ("g,x\ntotal,1\npart,2\ntotal,3\n", {}, [1, 2, 3]),
        ("g,x\nAda,1\nBo,2\nMax,3\n", {}, [1, 2, 3]),
    ],
)
def test_values(read, text, options, values):
    assert read(text, **options).select(["x"]).columns["x"].tolist() == values


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("x\n9\n1O\n11\n12\n", '"1O" on line 3'),
        ("x\n1O\n11\n12\n", '"1O" on line 2'),
        ('Title\n\nx,g\n1,"a\nb"\n\noops,c\n', '"oops" on line 7'),
        ("x,y\ncm,kg\n1,2\n", '"cm" on line 2'),
        ("x,y\n1,2\n\nx,y\n3,4\n", '"x" on line 4'),
        ("g,x\na,1\n\ng,x\nb,4\n", '"x" on line 4'),
        ("x\n1_000\n", "1_000"),
        ("x\n1-2\n", "1-2"),
        ("x\n12%\n", "per cent"),
        ("x\n1\n-Inf\n", "infinite value on line 3"),
        ("x\n1e999\n", "infinite"),
        ("x\n1,234\n2,345\n", "may mean 1.234 or 1234.*--decimal"),
        ("x;y\n1.234;1\n", "ambiguous"),
        ("x;y\n1.234;1,5\n", "ambiguous"),
        ("x\n1.234\n987\n", "ambiguous"),
        ("x;y\n1.5;1\n2,5;1\n", "mixes decimal marks"),
        ("x,y\n1,2\n3\n", "Line 3 .* has 1 cell"),
        ("x,y\n1,2\n3,4,5\n", "Line 3 .* has 3 cells"),
        ("x,y,z\n1,2,3\n1,5,2,\n", "Line 3 .* has 4 cells"),
        ("id,x\n1,1,5\n2,2,5\n", "holds a comma"),
        ("x;y\n5;1;2\n9;3;4\n", "Name every column"),
        ('x,g\n1,"a\n2,b\n3,"c"\n', "quotation mark on line 2"),
        ('x,g\n1,"a\n' + "2,b\n" * 40_000, "quotation mark on line 2"),
        ("1,2\n3,4\n", "Add a header"),
        ("x,y\n", "no rows"),
        ("\n \n", "empty"),
        ("x,y\nNA,1\n,2\n", "No rows are left.*x is missing in 2"),
        ("<html>\n<body>", "HTML"),
        (b"x\n1\n2\x003\n4\n5\n6\n", "Line 3 .* zero byte"),
        ("x,g\n1,Süd\n2,Höhe\n".encode() + b"3,\xe9\n", "Line 4 .* not utf-8"),
        (gzip.compress(b"x\n1\n", mtime=0)[:-5], "Cannot read"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_refusals(read, text, says):
    with pytest.raises(InputError, match=says):
        read(text).select(["x"])


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("x;y\n1,234;1,5\n", "--decimal"),
        ("x\n1.234\n", "--decimal"),
        ("x, kg\n1,5\n2,5\n", "decimal commas"),
        ("x\n1 250\n2 340\n", "--delimiter space"),
        ("g,x\na,1\nb,2\nTotal,3\n", '"Total".*line 4'),
    ],
)
def test_a_likely_reading_is_noted(read, text, says):
    assert re.search(says, " ".join(read(text).select(["x"]).notes))


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"encoding": "klingon"}, "--encoding"),
        ({"encoding": "ascii"}, "Line 2"),
        ({"delimiter": ";;"}, "--delimiter"),
        ({"decimal": ";"}, "--decimal"),
        ({"decimal": ","}, '"1.5".*--decimal'),
        ({"sheet": "A"}, "--sheet"),
    ],
)
def test_wrong_options(read, options, says):
    with pytest.raises(InputError, match=says):
        read("x,g\n1.5,é\n", **options).select(["x"])


def test_stated_encoding_and_gzip(read):
    assert read("рост\n1\n".encode("cp1251"), encoding="cp1251").names == ("рост",)
    assert read(gzip.compress(b"a,b\n1,2\n")).names == ("a", "b")


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("x\n1\nü\n".encode("utf-16"))))
    with pytest.raises(InputError, match='"ü" on line 3 of standard input'):
        read_table("-").select(["x"])


def test_missing_file_and_folder(tmp_path):
    (tmp_path / "trial.csv").touch()
    with pytest.raises(InputError, match="Did you mean trial.csv"):
        read_table(tmp_path / "trail.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)


def test_pima_has_the_published_counts():
    table = read_table("pima")
    assert " ".join(table.names) == "pregnant glucose diastolic triceps insulin bmi diabetes age test"
    columns = table.select(table.names).columns
    assert (len(table), columns["test"].sum()) == (768, 268)
    assert np.sum((columns["glucose"] > 0) & (columns["bmi"] > 0)) == 752


def test_a_file_named_pima_wins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pima").write_text("x\n1\n")
    assert read_table("pima").names == ("x",)


def test_text_needs_no_heavy_library():
    code = "import sys, theorycheck.data as d; d.read_table('pima'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pandas", "polars", "pyarrow", "python_calamine"} & set(loaded)


def test_long_file(read):
    table = read("i,x\n" + "".join(f"{i},{i}.5\n" for i in range(60_000)))
    assert np.array_equal(table.select(["x"]).columns["x"], np.arange(60_000) + 0.5)


@settings(SEEDED, max_examples=300)
@given(
    rows=st.lists(
        st.tuples(
            st.integers(-(10**7), 10**7).map(lambda cents: cents / 100),
            st.sampled_from(["Süd", "a, b", "c; d", 'say "hi"', "NA", "dose 2"]),
        ),
        min_size=1,
        max_size=6,
    ),
    order=st.permutations([0, 1]),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Trial\n", "Trial 7, March\n\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_every_dialect_gives_what_was_written(read, rows, order, delimiter, decimal, encoding, ending, title, quoting):
    text = io.StringIO()
    cells = [("x", "g"), *((str(x).replace(".", decimal), g) for x, g in rows)]
    writer = csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting)
    writer.writerows([row[i] for i in order] for row in cells)
    selection = read((title + text.getvalue()).encode(encoding)).select(["x"], ["g"])
    assert [(x, selection.texts[int(g)]) for x, g in zip(*selection.columns.values())] == rows


@settings(SEEDED, max_examples=500)
@given(st.lists(st.sampled_from([*'x12,;.\t "\n\n\n#', "NA", "Total", "\u200b", "\u00a0"]), max_size=30).map("".join))
def test_any_text_gives_finite_columns_or_an_input_error(read, text):
    try:
        table = read(text)
        selection = table.select([], table.names)
    except InputError:
        return
    assert len(selection.rows) + selection.dropped == len(table)
    assert all(np.isfinite(values).all() for values in selection.columns.values())


@pytest.mark.parametrize("delimiter", [", ", "; "])
def test_a_space_after_each_delimiter(read, delimiter):
    table = read("id,group,value\n0,low,28.8\n1,high,7.5\n2,low,3.25\n".replace(",", delimiter))
    assert table.names == ("id", "group", "value")
    assert table.select(["value"]).columns["value"].tolist() == [28.8, 7.5, 3.25]


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1251", "Пол Возраст муж жен"),
        ("koi8_r", "Пол Возраст муж жен"),
        ("cp1253", "Φύλο Ηλικία άνδρας γυναίκα"),
        ("shift_jis", "性別 年齢 男性 女性"),
        ("gbk", "组别 血糖 对照组 治疗组"),
        ("big5", "性別 年齡 男 女"),
        ("euc_kr", "성별 나이 남성 여성"),
        ("cp1252", "Größe Año São Süd"),
        ("cp1252", "Price Age ££ £££"),
        ("cp1252", "¿Qué? ¡Ñú! España Genève¦"),
    ],
)
def test_a_code_page_of_another_script_is_recognised_and_named(read, encoding, words):
    group, age, first, second = words.split()
    rows = "".join(f"{(first, second)[i % 2]},{20 + i}\n" for i in range(30))
    selection = read(f"{group},{age}\n{rows}".encode(encoding)).select([age], [group])
    assert set(selection.texts) == {first, second} and selection.columns[age].sum() == 1035
    assert "--encoding" in selection.notes[0]
