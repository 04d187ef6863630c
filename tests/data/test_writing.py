"""Files that we write are whole, and their text is never a formula."""

import csv
import io
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from theorycheck.data import csv_text, write_csv, write_whole
from theorycheck.errors import InputError


def test_text_is_inert_and_numbers_stay_numbers(tmp_path):
    rows = [{"=a": "@b", "x": -1.5}, {"=a": "-2+3", "x": np.float64(-1e-20), "y": None}, {"=a": "Süd, Ost", "x": "-1"}]
    write_csv(rows, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text("utf-8") == "'=a,x,y\n'@b,-1.5,\n'-2+3,-1e-20,\n\"Süd, Ost\",-1,\n"


@settings(derandomize=True, max_examples=300)
@given(st.text('=+-@a,;"\t\r\n ', max_size=8), st.sampled_from(",;\t"))
def test_no_cell_is_a_formula_under_any_delimiter(text, delimiter):
    written = csv_text([{"n": 1, text: text}])
    cells = [cell for row in csv.reader(io.StringIO(written, newline=""), delimiter=delimiter) for cell in row]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


def test_replacing_keeps_permissions_and_links(tmp_path):
    target, link = tmp_path / "a.txt", tmp_path / "b.txt"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    write_whole(link, "new")
    assert (target.read_text(), target.stat().st_mode & 0o777, link.is_symlink()) == ("new", 0o640, True)


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    target = tmp_path / "a.txt"
    target.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        write_whole(target, "new")
    assert (target.read_text(), os.listdir(tmp_path)) == ("old", ["a.txt"])


@pytest.mark.parametrize(("name", "says"), [("", "is a folder"), ("absent/a.txt", "no folder"), ("a" * 300, "long")])
def test_impossible_places(tmp_path, name, says):
    with pytest.raises(InputError, match=says):
        write_whole(tmp_path / name, "text")
