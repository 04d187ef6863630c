"""Find where a table starts and ends among the rows of a text file or a sheet."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from theorycheck.data.columns import cell_text
from theorycheck.data.spelling import MISSING, is_number, proves_decimal, quoted
from theorycheck.data.table import Table
from theorycheck.errors import InputError

SAMPLE = 300  # rows that decide the layout
_TOTAL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|insgesamt|totale|totaal|mean|average|mittelwert", re.I)


@dataclass(frozen=True)
class Row:
    """The trimmed cells of a row that is not empty."""

    line: int
    cells: list[str]
    after_gap: bool

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def has_number(self) -> bool:
        return any(map(is_number, self.cells))

    @property
    def all_names(self) -> bool:
        """No cell is a number, a mistyped one such as 1O, or a mark for a missing one."""
        return not any(is_number(cell) or cell[0].isdigit() or cell.lower() in MISSING for cell in self.filled)


def usual_width(rows: Sequence[Row]) -> int:
    """Return the commonest number of cells, among the rows that hold numbers if there are any."""
    counts = Counter(len(row.cells) for row in [row for row in rows if row.has_number] or rows)
    return max(counts, key=lambda width: (counts[width], width))


def find_header(rows: Sequence[Row]) -> int:
    """Return the header's index. What is above it is a title.

    A wrong choice cannot give a wrong number, for then the formula's names are not found. In doubt the earlier row
    wins, so that a row of units or a slip in the first row is reported as stray text.
    """
    first_data = next((i for i, row in enumerate(rows) if _starts_data(rows, i)), None)
    if first_data is None:
        widest = max(len(row.filled) for row in rows)
        return next(i for i, row in enumerate(rows) if len(row.filled) > 1 or widest == 1)
    header = 0
    for i in range(1, first_data + 1):
        above, row = rows[header], rows[i]
        if i < first_data and row.all_names:
            lone = len(above.filled) == 1 and len(row.filled) == 1
            if (
                len(row.filled) > len(above.filled)
                or (len(row.filled) > 1 or lone or len(row.cells) == 2)
                and (row.after_gap or above.has_number or above.filled[0].startswith("#"))
                or (len(above.cells) != len(row.cells) == len(rows[first_data].cells) != len(above.cells) + 1)
                or (lone and (" " in above.filled[0] or len(above.cells) > 1 and above.cells[0] and not row.cells[0]))
            ):
                header = i
        elif len(above.filled) == 1 and len(row.filled) > 2 and not is_number(row.filled[0]) and above.cells[0]:
            header = i  # country,2019,2020 under a title
    return header


def _starts_data(rows: Sequence[Row], i: int) -> bool:
    """A row with a number starts the data, unless it is a line such as "Year,2024" above a proper header."""
    if i == 0 or not rows[i].has_number:
        return False
    if is_number(rows[i].filled[0]) and len(rows[i].filled) > 1:
        return True
    most = max(len(row.filled) for row in rows[1 : i + 1])
    keyed = all(not is_number(row.filled[0]) for row in rows[1 : i + 1])
    for row, below in zip(rows[i + 1 : i + 20], rows[i + 2 :]):
        if row.all_names and below.has_number and keyed:
            wider = len(row.filled) > max(most, len(rows[0].filled))
            return not (wider or (row.after_gap and len(row.filled) > 1 and rows[0].has_number))
    return True


def check_header(header: Row, name: str, unit: str) -> None:
    if all(map(is_number, header.filled)):
        raise InputError(
            f"The first row of the table in {name} ({unit} {header.line}) holds numbers, such as "
            f"{quoted(header.filled[0])}, not column names. Add a header above it that names each column."
        )


def title_notes(title: Sequence[Row], header: Row, unit: str) -> tuple[str, ...]:
    if not title:
        return ()
    shown = quoted(" ".join(title[0].filled))
    return (f"The header is taken from {unit} {header.line}; the text above it ({shown}) is skipped.",)


def proven_marks(texts: Sequence[str]) -> frozenset[str]:
    """Return the marks that some cell can only mean as decimal. "1." is an ordinal, and proves nothing."""
    return frozenset(mark for mark in ".," if any(mark in text[:-1] and proves_decimal(text, mark) for text in texts))


def without_totals(table: Table) -> Table:
    """Leave out final rows of totals or means, which would otherwise pass for observations."""
    notes: list[str] = []
    end = len(table)
    while end > 2:
        texts = [cell_text(cells[end - 1]).strip() for cells in table.cells]
        first = next(i for i, text in enumerate(texts) if text)
        word = texts[first]
        if not _TOTAL.fullmatch(word.rstrip(": ")) or not any(map(is_number, texts)):
            break
        if any(cell_text(cell).strip() == word for cell in table.cells[first][: end - 1]):
            break  # the word is a class of this column
        end -= 1
        place = table.place.replace("{}", str(table.lines[end]), 1)
        notes.append(f"The row {quoted(word)} {place} is left out as a summary. Rename it if it is an observation.")
    return replace(table.take(np.arange(end)), notes=(*table.notes, *notes)) if notes else table
