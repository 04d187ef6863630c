"""Tell R's missing value from a class called NA. R quotes every label, and leaves a missing value bare."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from theorycheck.data.columns import Cells, Metadata
from theorycheck.data.dates import iso_date
from theorycheck.data.header import SAMPLE
from theorycheck.data.spelling import read_number


def _quoted_cells(record: str, delimiter: str) -> list[bool]:
    """Say of each cell whether it is in quotation marks, which Python's CSV reader does not report."""
    mark = re.escape(delimiter)
    cell = re.compile(rf' *("(?:[^"]|"")*+")?[^{mark}]*(?:{mark}|$)')
    return [bool(match[1]) for match in cell.finditer(record)]


def blank_bare_na(
    grid: Cells, names: Sequence[str], header: str, record: Callable[[int], str], delimiter: str
) -> dict[str, Metadata]:
    """Empty each bare NA in the columns whose labels are quoted. Return the columns where a quoted NA is a class.

    `header` is the header's line, and `record(i)` is row i of the grid, both as they stand in the file.
    """

    @cache
    def quoted(row: int) -> list[bool]:
        return _quoted_cells(record(row), delimiter) + [False] * len(names)

    first_rows = [(text, quoted(i)[j]) for (i, j), text in np.ndenumerate(grid[:SAMPLE]) if text]
    # Most programs quote only a cell that needs it, and then a bare NA says nothing.
    needless = re.compile(rf'[^"\n{re.escape(delimiter.strip())}]+' if delimiter != " " else r'[^"\s]+')
    quoted_texts = [*re.findall(r'"((?:[^"]|"")*)"', header), *(text for text, is_quoted in first_rows if is_quoted)]
    if not any(map(needless.fullmatch, quoted_texts)):
        return {}
    numbers_are_bare = not all(is_quoted for _, is_quoted in first_rows)

    metadata = {}
    for j, (name, cells) in enumerate(zip(names, grid.T)):
        is_na = cells == "NA"
        if not is_na.any():
            continue
        others = np.flatnonzero(~is_na & (cells != ""))[:SAMPLE].tolist()
        if any(_is_label(cells[i]) and not quoted(i)[j] for i in others):
            continue
        bare = [i for i in np.flatnonzero(is_na).tolist() if not quoted(i)[j]]
        cells[bare] = ""
        # Where even numbers are quoted, "NA" among numbers is still a missing one.
        if len(bare) < is_na.sum() and (bare or numbers_are_bare or any(_is_label(cells[i]) for i in others)):
            metadata[name] = Metadata(na_is_class=True)
    return metadata


def _is_label(text: str) -> bool:
    """R leaves numbers, truth values and dates bare."""
    return all(read_number(text.strip(), mark) is None for mark in ".,") and not iso_date(text.strip())
