"""CSV and its relatives: choose the delimiter, then read the rows and refuse any that do not fit the header."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from theorycheck.data.columns import TEXT, Cells, Notation, trimmed
from theorycheck.data.header import (
    SAMPLE,
    Row,
    check_header,
    find_header,
    proven_marks,
    title_notes,
    usual_width,
    without_totals,
)
from theorycheck.data.quoting import blank_bare_na
from theorycheck.data.spelling import is_number, quoted
from theorycheck.data.table import Table
from theorycheck.errors import InputError

_ONE_COLUMN = "\0"  # a delimiter that decoded text never holds
_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*$', re.I)


@dataclass(frozen=True)
class _Layout:
    """The start of a file as one delimiter would split it."""

    delimiter: str
    title: list[Row]
    header: Row
    body: list[Row]

    @property
    def width(self) -> int:
        return usual_width(self.body or [self.header])

    @property
    def header_is_short(self) -> bool:
        """Every row has one cell more than the header, as when R writes row names."""
        size = len(self.header.cells) + 1
        return all(len(row.cells) == size for row in self.body) and any(row.cells[-1] for row in self.body)

    @property
    def fit(self) -> float:
        size = len(self.header.cells) + self.header_is_short
        fitting = [len(row.cells) >= size and not any(row.cells[size:]) for row in self.body]
        return sum(fitting) / len(fitting) if fitting else 0.0

    @property
    def digits(self) -> int:
        return sum(len(cell) for row in self.body for cell in row.cells if is_number(cell))


def read_delimited(text: str, name: str, delimiter: str | None, decimal: str | None) -> Table:
    lines = io.StringIO(text, newline=None).readlines()
    if lines and (declared := _DECLARATION.match(lines[0])):
        delimiter, lines[0] = delimiter or declared[1], "\n"
    if re.match(r'\s*(```|<[!?a-zA-Z][^,;\t\n]*>\s*[<\n]|\[?\s*\{\s*")', text[:200]):
        raise InputError(
            f"Cannot read {name}: it looks like HTML, XML, JSON or Markdown. Save it as CSV, xlsx or Parquet."
        )
    layout = _layout(lines, delimiter, name) if delimiter else _choose_layout(lines, name, decimal)
    header = layout.header
    check_header(header, name, "line")
    notes = list(title_notes(layout.title, header, "line"))
    row_names = layout.header_is_short
    names = ("",) * row_names + tuple(header.cells)
    grid, numbers = _read_body(lines, layout, names, name, notes)
    if row_names:
        _check_row_names(grid, lines, layout, name)
        notes.append("The header is one name short, so the first cell of each row is taken as a row name, as R writes.")
    if not delimiter and _may_be_one_column(layout, lines):
        notes.append('The commas are read as separators. If they are decimal commas, give --delimiter ";".')
    if not delimiter and _may_be_row_names(layout):
        notes.append("The spaces are read as marks of thousands. If they follow row numbers, give --delimiter space.")
    proven = proven_marks([cell for row in layout.body for cell in row.cells])
    notation = Notation(proven=proven, delimiter=layout.delimiter.strip(_ONE_COLUMN))

    def record(row: int) -> str:
        end = numbers[row + 1] - 1 if row + 1 < len(numbers) else None
        return "".join(_prepared(lines[numbers[row] - 1 : end], layout.delimiter))

    metadata = blank_bare_na(grid, names, lines[header.line - 1], record, layout.delimiter) if '"' in text else {}
    place = f"on line {{}} of {name}"
    return without_totals(Table(names, tuple(grid.T), numbers, place, notation, tuple(notes), metadata))


def _prepared(lines: Iterable[str], delimiter: str) -> Iterable[str]:
    """Between spaces, the margins are no cells, and R escapes a quotation mark with a backslash."""
    return (line.strip().replace('\\"', '""') + "\n" for line in lines) if delimiter == " " else lines


def _records(lines: list[str], delimiter: str, name: str, start: int = 0) -> Iterator[tuple[int, int, list[str]]]:
    """Yield each record with its first and last line number."""
    source = _prepared(islice(lines, start, None), delimiter)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    last = start
    try:
        for cells in reader:
            first, last = last + 1, start + reader.line_num
            yield first, last, cells
    except csv.Error:
        raise _open_quote(last + 1, name) from None


def _open_quote(line: int, name: str) -> InputError:
    return InputError(
        f"A quotation mark on line {line} of {name} is not closed, or a cell there is far too long. Close or remove it."
    )


def _layout(lines: list[str], delimiter: str, name: str) -> _Layout:
    rows: list[Row] = []
    gap = False
    for line, _, raw in _records(lines, delimiter, name):
        cells = [trimmed(cell) for cell in raw]
        if any(cells):
            rows.append(Row(line, cells, gap))
            if len(rows) == SAMPLE:
                break
        gap = not any(cells)
    if not rows:
        raise InputError(f"There are no data in {name}: it is empty.")
    index = find_header(rows)
    return _Layout(delimiter, rows[:index], rows[index], rows[index + 1 :])


def _choose_layout(lines: list[str], name: str, decimal: str | None) -> _Layout:
    start = "".join(lines[: 20 * SAMPLE])
    layouts: list[_Layout] = []
    failures: list[InputError] = []
    for delimiter in _NAMES:
        try:
            if delimiter in start:
                layouts.append(_layout(lines, delimiter, name))
        except InputError as failure:
            failures.append(failure)  # a wrong delimiter can leave a quotation open
    plausible = [layout for layout in layouts if _is_plausible(layout, lines, decimal)]
    if not plausible:
        if failures:
            raise failures[0]
        return _layout(lines, _ONE_COLUMN, name)
    # The right delimiter splits the header as it splits the rows, and leaves the numbers whole.
    return max(
        plausible,
        key=lambda layout: (
            len(layout.header.cells) > 1 and not layout.header.has_number,
            layout.delimiter != decimal,
            layout.fit,
            layout.digits,
            -len(layout.title),
        ),
    )


def _is_plausible(layout: _Layout, lines: list[str], decimal: str | None) -> bool:
    """Say whether this delimiter parts columns, rather than the words or the digits of a single column."""
    header, body = layout.header, layout.body
    if layout.delimiter not in ", ":
        return len(header.cells) > 1 or layout.width > 1
    if (
        layout.delimiter == " "
        and len(header.cells) > 1
        and all(cell.endswith((",", ";")) for cell in header.cells[:-1])
    ):
        return False  # the spaces only follow the real delimiter
    in_quotes = bool(body) and lines[body[0].line - 1].lstrip().startswith('"') and layout.width > 1
    if len(header.cells) == 1:
        counted = [row.cells[0] for row in body] == [str(i + 1) for i in range(len(body))]
        whole = any(is_number(lines[row.line - 1].strip()) for row in body)
        if layout.delimiter == ",":
            return layout.width > 1 and (in_quotes or not whole)
        return layout.header_is_short and (in_quotes or (counted and not whole))
    if layout.delimiter == ",":
        return not (decimal == "," and _all_whole(layout, lines))
    return (
        layout.width > 1 and layout.fit > 0.5 and (in_quotes or (layout.digits > 0 and not _all_whole(layout, lines)))
    )


def _all_whole(layout: _Layout, lines: list[str]) -> bool:
    """Each line is one number if the delimiter is no delimiter, and the header reads as one phrase."""
    phrase = layout.header.cells[-1][:1] in "([" or layout.delimiter == ","
    return phrase and all(is_number(lines[row.line - 1].strip()) for row in layout.body)


def _may_be_one_column(layout: _Layout, lines: list[str]) -> bool:
    """As with the header "Weight, kg" above 1,5 and 2,5."""
    return layout.delimiter == "," and ", " in lines[layout.header.line - 1] and _all_whole(layout, lines)


def _may_be_row_names(layout: _Layout) -> bool:
    """As with one column of 1 250 and 2 340."""
    counted = all(row.cells[0].startswith(f"{i} ") for i, row in enumerate(layout.body, 1))
    return layout.delimiter == _ONE_COLUMN and counted


def _read_body(
    lines: list[str], layout: _Layout, names: tuple[str, ...], name: str, notes: list[str]
) -> tuple[Cells, NDArray[np.intp]]:
    if not layout.body:
        raise InputError(f"There are no data in {name}: it has a header (line {layout.header.line}) and no rows.")
    width = len(names)
    named = max(i for i, header in enumerate(names) if header) + 1
    chunks: list[Cells] = []
    pending: list[str] = []
    numbers: list[int] = []
    spanning: list[int] = []
    for line, last, cells in _records(lines, layout.delimiter, name, layout.body[0].line - 1):
        if last != line:
            _check_quotes(lines[line - 1 : last], layout.delimiter, line, name)
            spanning.append(line)
        if not (cells and cells[0].strip()) and not "".join(cells).strip():
            continue
        if len(cells) != width:
            if len(cells) < named or "".join(cells[width:]).strip() or _may_be_shifted(cells, width, layout):
                raise _ragged(lines, line, len(cells), layout, name)
            cells = (cells + [""] * width)[:width]
        pending += cells
        numbers.append(line)
        if len(pending) > 100_000:
            chunks.append(np.array(pending, dtype=TEXT))
            pending.clear()
    if spanning:
        notes.append(f"The row on line {spanning[0]} has a quoted cell that runs over several lines.")
    return np.concatenate([*chunks, np.array(pending, dtype=TEXT)]).reshape(-1, width), np.array(numbers, np.intp)


def _may_be_shifted(cells: list[str], width: int, layout: _Layout) -> bool:
    """Under a,b,c the row 1,2,5, may be 1 and 2,5 and a gap. An empty extra cell is safe only if it is the habit."""
    return len(cells) > width and layout.delimiter == "," and any(len(row.cells) == width for row in layout.body)


def _check_quotes(record: list[str], delimiter: str, line: int, name: str) -> None:
    """A stray quotation mark swallows the rows below it, so a record of several lines must be quoted exactly."""
    try:
        list(csv.reader(record, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise _open_quote(line, name) from None


def _ragged(lines: list[str], line: int, count: int, layout: _Layout, name: str) -> InputError:
    width = len(layout.header.cells)
    if count < width:
        remedy = "Add an empty cell for each missing value, or delete the line if it is not data."
    elif layout.delimiter == ",":
        remedy = "Put quotation marks round any number or text that holds a comma, or save the file with semicolons."
    else:
        remedy = "Name every column, and put quotation marks round any cell that holds the delimiter."
    return InputError(
        f"Line {line} of {name} has {count} {'cell' if count == 1 else 'cells'}, but the header (line "
        f"{layout.header.line}) has {width}: {quoted(lines[line - 1].strip())}. {remedy} If "
        f"{_NAMES.get(layout.delimiter, quoted(layout.delimiter))} do not separate the columns, give --delimiter."
    )


def _check_row_names(grid: Cells, lines: list[str], layout: _Layout, name: str) -> None:
    """The extra cell may as well be an unnamed last column, or half of a number with a decimal comma.

    R's row names are distinct. Beyond that they must be quoted, or count the rows, or be text.
    """
    first = layout.body[0].line
    row_names = [text.strip() for text in grid[:, 0].tolist()]
    in_quotes = lines[first - 1].lstrip().startswith('"') and lines[layout.header.line - 1].lstrip().startswith('"')
    counted = row_names == [str(i + 1) for i in range(len(row_names))]
    split_number = layout.delimiter == "," and any(
        all(re.fullmatch(r"[+-]?\d+,\d+(\.\d+)?", ",".join(row.cells[i : i + 2])) for row in layout.body)
        for i in range(1, grid.shape[1] - 1)
    )
    typical = in_quotes or (not split_number and (counted or not any(map(is_number, row_names[:SAMPLE]))))
    if not typical or len(set(row_names)) < len(row_names):
        raise _ragged(lines, first, grid.shape[1], layout, name)
