"""A large and plain delimited file, split by Arrow. Anything unusual is left to the careful reader in delimited.py.

That reader decides the dialect from the two ends of the file. Cells stay text until a column is used, and are then read
by the same rules as any others.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from theorycheck.data.columns import TEXT, Classes, Floats, Unread
from theorycheck.data.delimited import read_delimited
from theorycheck.data.header import SAMPLE
from theorycheck.data.table import Table
from theorycheck.errors import InputError

# Below this many bytes, importing Arrow takes longer than the careful reader does.
LARGE = 2**20


@dataclass(frozen=True)
class _ArrowText(Unread):
    column: Any
    dtype = TEXT

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _ArrowText(self.column[index])
        return _ArrowText(self.column.filter(index) if index.dtype == bool else self.column.take(index))

    def __iter__(self) -> Iterator[str]:
        return (cell.as_py() for cell in self.column)

    def tolist(self) -> list[str]:
        return self.column.to_pylist()

    def floats(self) -> Floats | None:
        import pyarrow as pa
        from pyarrow import compute

        missing = compute.is_in(self.column, pa.array(["", "NA"]))
        gaps = compute.sum(missing).as_py() or 0
        try:
            cells = compute.if_else(missing, "nan", self.column) if gaps else self.column
            values = np.concatenate([np.zeros(0), *(np.asarray(c) for c in cells.cast(pa.float64()).chunks)])
        except pa.ArrowException:
            return None
        return values if np.isfinite(values).sum() + gaps == len(values) else None

    def classes(self) -> Classes:
        coded = self.column.dictionary_encode().unify_dictionaries()
        texts = coded.chunk(0).dictionary.to_pylist() if coded.num_chunks else []
        return Classes(texts, np.concatenate([np.zeros(0, np.intp), *(np.asarray(c.indices) for c in coded.chunks)]))


def _count(content: bytes, mark: bytes) -> int:
    """How often a byte, or a pair of bytes, occurs. Python's own search for a pair takes as long as Arrow's reader."""
    view, total = np.frombuffer(content, np.uint8), 0
    for start in range(0, len(view), LARGE):
        block = view[start : start + LARGE + len(mark) - 1]
        found = block[: len(block) - len(mark) + 1] == mark[0]
        total += int(np.count_nonzero(found & (block[1:] == mark[1]) if mark[1:] and found.any() else found))
    return total


def _ends(content: bytes, name: str, delimiter: str | None, decimal: str | None) -> Table | None:
    """The first rows and the last, if the careful reader finds a header on line 1 and has nothing to remark."""
    head, tail = content[: LARGE // 4].rpartition(b"\n")[0], content[-LARGE // 64 :].partition(b"\n")[2]
    try:
        table = read_delimited((head + b"\n" + tail).decode("utf-8-sig"), name, delimiter, decimal)
    except (InputError, UnicodeError):
        return None
    is_plain = not table.notes and table.lines[0] == 2 and table.notation.delimiter in (*",;\t|", "")
    return table if is_plain and not table.metadata and head.count(b"\n") > SAMPLE else None


def read_in_bulk(content: bytes, name: str, delimiter: str | None, decimal: str | None) -> Table | None:
    if len(content) < LARGE or b"\0" in content or content.endswith(b"\x1a"):
        return None
    has_quotes = content.find(b'"', content.find(b"\n")) >= 0
    # A bare NA among quoted labels is missing, and a space may stand before a quoted cell. Arrow knows neither.
    if has_quotes and (_count(content, b"NA") or _count(content, b' "')):
        return None
    if (ends := _ends(content, name, delimiter, decimal)) is None:
        return None
    import pyarrow as pa
    from pyarrow import compute, csv

    places = list(map(str, range(len(ends.names))))
    try:
        found = csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(skip_rows=1, column_names=places),
            csv.ParseOptions(delimiter=ends.notation.delimiter or "\x01"),
            csv.ConvertOptions(column_types=dict.fromkeys(places, pa.string())),
        )
    except (pa.ArrowException, ValueError):
        return None
    # Each line must be one row, so that messages give the right lines, and none may be blank in all its cells.
    blank = found
    for place in places:
        blank = blank.filter(compute.equal(compute.binary_length(compute.utf8_trim_whitespace(blank[place])), 0))
    if len(blank) or _count(content, b"\n") != len(found) + content.endswith(b"\n"):
        return None
    cells: Any = tuple(map(_ArrowText, found.columns))
    return replace(ends, cells=cells, lines=np.arange(2, len(found) + 2))
