"""The bulk reader gives what the careful one gives, or leaves the file to it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import theorycheck as tc
from theorycheck.data import bulk
from theorycheck.data.columns import Unread

ODD = [
    "",
    "NA",
    "nan",
    "inf",
    " 7 ",
    "1e3",
    "+2",
    "0x1A",
    "1_0",
    "1.10",
    "1.234",
    "1,5",
    '"3"',
    '"a""b"',
    'a"b',
    '"open',
]
ODD += ["9007199254740993", "2020-01-31", "é", " ", "Total", "1\n", "1\r", "TRUE", "1d2"]


def lines(delimiter, count=2000):
    return [
        delimiter.join(row) for row in [("x", "k", "g"), *((f"{i}.25", str(i % 3), "ab"[i % 2]) for i in range(count))]
    ]


def outcome(path, large):
    """Everything that a user could see of each column, used as a number and as a class."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bulk, "LARGE", large)
        try:
            table = tc.read_table(path)
        except tc.InputError as error:
            return False, str(error)
    seen = [table.names, table.lines.tolist()]
    for uses in [([name], []) for name in "xkg"] + [([], [name]) for name in "xkg"]:
        for own in (table, table.take(np.arange(len(table)) % 2 == 0)):
            try:
                found = own.select(*uses)
                seen.append([[c.tolist() for c in found.columns.values()], found.texts, found.dropped, found.notes])
            except tc.InputError as error:
                seen.append(str(error))
    return isinstance(table.cells[0], Unread), seen


@pytest.mark.parametrize(("delimiter", "ending"), [(",", "\n"), (";", "\r\n"), ("\t", "\n")])
def test_a_plain_file_is_read_in_bulk(delimiter, ending, tmp_path):
    (path := tmp_path / "d.csv").write_bytes(ending.join(lines(delimiter)).encode("utf-8-sig"))
    assert outcome(path, 2**14) == (True, outcome(path, 2**30)[1])


@settings(max_examples=120)
@given(
    st.sampled_from(",;"),
    st.sampled_from([3, 1200, 2000]),
    st.lists(st.sampled_from([*ODD, "5"]), min_size=1, max_size=4),
)
def test_an_odd_row_anywhere_is_read_as_the_careful_reader_reads_it(tmp_path_factory, delimiter, place, cells):
    rows = lines(delimiter)
    rows[place] = delimiter.join((cells * 3)[: 3 if len(cells) < 4 else 4])
    (path := tmp_path_factory.mktemp("bulk") / "d.csv").write_bytes("\n".join([*rows, ""]).encode())
    assert outcome(path, 2**14)[1] == outcome(path, 2**30)[1]


@given(st.text('NA "\n', max_size=40), st.sampled_from([b"NA", b' "', b"\n"]), st.integers(1, 7))
def test_a_mark_is_counted_once_where_two_blocks_meet(text, mark, block):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bulk, "LARGE", block)
        assert bulk._count(text.encode(), mark) == text.encode().count(mark)
