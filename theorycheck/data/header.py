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
_TOTAL = re.compile(r"((grand |sub)?totals?|totale|totaal|sum|summe|(ins)?gesamt|mean|average|mittelwert) ?:?", re.I)
# These count as a summary only beside one of the above: alone, "Max" may be a person.
_STATISTIC = re.compile(r"(s\.?[de]\.?|std|st(d\.? ?)?dev|var(iance)?|median|min(imum)?|max(imum)?|count|n) ?:?", re.I)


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
    start = next((i for i in range(1, len(rows)) if rows[i].has_number and not _is_preamble(rows, i)), None)
    if start is None:
        widest = max(len(row.filled) for row in rows)
        return next(i for i, row in enumerate(rows) if len(row.filled) > 1 or widest == 1)
    width = usual_width(rows[start:])
    header = 0
    for i in range(1, start):
        if rows[i].all_names and _is_title(rows[header], rows[i], width):
            header = i
    # A header may hold numbers itself, as country,2019,2020 does.
    above, row = rows[header], rows[start]
    if len(above.filled) == 1 and above.cells[0] and len(row.filled) > 2 and not is_number(row.filled[0]):
        return start
    return header


def _is_title(above: Row, row: Row, width: int) -> bool:
    """Say whether `above` is a title, given that a row of names follows it and that the data have this width."""
    if len(row.filled) > len(above.filled) or len(row.cells) == width != len(above.cells):
        return True
    if len(row.filled) == 1 and len(row.cells) > 2 and len(above.filled) > 1:
        return False
    if row.after_gap or above.has_number or above.filled[0].startswith("#"):
        return True
    # Of two lone cells, the upper is a title if it is a phrase or if the lower leaves room for row names.
    return len(above.filled) == 1 and (" " in above.filled[0] or bool(above.cells[0] and not row.cells[0]))


def _is_preamble(rows: Sequence[Row], i: int) -> bool:
    """Say whether a row with a number is a line such as "Year,2024" above a header, rather than the first data."""
    for j in range(i + 1, min(i + 30, len(rows) - 1)):
        above, row = rows[:j], rows[j]
        if len(above[-1].filled) > 1 and is_number(above[-1].filled[0]):
            return False
        if row.all_names and len(row.filled) > 1 and rows[j + 1].has_number:
            # A name that comes twice belongs to a second table, which must not replace the first.
            repeats = {cell.casefold() for cell in row.filled} & {c.casefold() for r in above for c in r.filled}
            wider = len(row.filled) > max(len(earlier.filled) for earlier in above)
            return not repeats and (wider or row.after_gap)
    return False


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
    words: list[str] = []  # from the last row upwards
    for row in range(len(table) - 1, 1, -1):
        texts = [cell_text(cells[row]).strip() for cells in table.cells]
        first = next((i for i, text in enumerate(texts) if text), 0)
        word = texts[first]
        if not (_TOTAL.fullmatch(word) or _STATISTIC.fullmatch(word)) or not any(map(is_number, texts)):
            break
        if any(cell_text(cell).strip() == word for cell in table.cells[first][:row]):
            break  # the word is a class of this column
        words.append(word)
    if not any(map(_TOTAL.fullmatch, words)):
        return table
    end = len(table) - len(words)
    note = (
        f"The summary ({', '.join(map(quoted, reversed(words)))}) that starts {table.locate(end)} is left out. "
        "Rename any such row that is an observation."
    )
    return replace(table.take(np.arange(end)), notes=(*table.notes, note))
