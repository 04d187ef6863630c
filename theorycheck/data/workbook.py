"""Spreadsheet workbooks (xlsx, xls, ods), read by calamine."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from typing import Any

import numpy as np

from theorycheck.data.columns import Notation, cell_text, trimmed
from theorycheck.data.header import SAMPLE, Row, check_header, find_header, proven_marks, title_notes, without_totals
from theorycheck.data.spelling import quoted
from theorycheck.data.table import Table
from theorycheck.errors import InputError, suggestion

_ERROR_CELL = re.compile(rb'(<c [^>]*\bt=)"e"')
_UNCALCULATED = re.compile(rb'<c (r="\w+")(?: s="\d+"| t="n")*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')


def read_workbook(content: bytes, name: str, sheet: str | int | None) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(_with_failures_as_text(content))
        if sheet is None:
            visible = [about.name for about in book.sheets_metadata if about.visible == SheetVisibleEnum.Visible]
            title = _only_sheet([title for title in visible if book.get_sheet_by_name(title).height], name)
        else:
            title = _named_sheet(book.sheet_names, sheet, name)
        page = book.get_sheet_by_name(title)
        grid = page.to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(
            f"Cannot read {name} as a workbook ({error}). Unpack it if it is an archive; otherwise save it again as "
            "xlsx or CSV, without a password."
        ) from None
    return _sheet_table(grid, page.merged_cell_ranges or [], f"sheet {quoted(title)} of {name}")


def _with_failures_as_text(content: bytes) -> io.BytesIO:
    """Retype #DIV/0! and formulas saved without a value as text. Calamine would give both as empty, so as missing."""
    if not content.startswith(b"PK"):
        return io.BytesIO(content)
    retyped = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(retyped, "w") as copy:
        for member in dict.fromkeys(source.namelist()):
            part = source.read(member)
            if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                part = _ERROR_CELL.sub(rb'\1"str"', part)
                part = _UNCALCULATED.sub(rb'<c \1 t="str"><v>=(a formula saved without its value)</v></c>', part)
            copy.writestr(member, part)
    retyped.seek(0)
    return retyped


def _only_sheet(titles: list[str], name: str) -> str:
    if not titles:
        raise InputError(f"There are no data in {name}: its visible sheets are empty.")
    if len(titles) > 1:
        raise InputError(f"Several sheets of {name} hold data: {', '.join(map(quoted, titles))}. Choose with --sheet.")
    return titles[0]


def _named_sheet(titles: list[str], sheet: str | int, name: str) -> str:
    wanted = trimmed(str(sheet)).casefold()
    for title in titles:
        if isinstance(sheet, str) and trimmed(title).casefold() == wanted:
            return title
    by_number = {str(number): title for number, title in enumerate(titles, 1)}
    if wanted in by_number:
        return by_number[wanted]
    listed = ", ".join(f"{number} {quoted(title)}" for number, title in by_number.items())
    raise InputError(
        f"There is no sheet {quoted(str(sheet))} in {name}.{suggestion(str(sheet), titles)} "
        f"Give --sheet a name or a number: {listed}."
    )


def _sheet_table(grid: list[list[Any]], merged: list[tuple[tuple[int, int], tuple[int, int]]], name: str) -> Table:
    lines = [line for line, cells in enumerate(grid, 1) if any(cell_text(cell).strip() for cell in cells)]
    if len(lines) < 2:
        raise InputError(f"There are no data in {name}: it needs a header and at least one row below it.")
    rows = [
        Row(line, [trimmed(cell_text(cell)) for cell in grid[line - 1]], line > previous + 1)
        for previous, line in zip([0, *lines], lines[:SAMPLE])
    ]
    index = find_header(rows)
    header, lines = rows[index], lines[index + 1 :]
    check_header(header, name, "row")
    notes = title_notes(rows[:index], header, "row")
    if spans := [top + 1 for (top, _), (bottom, _) in merged if header.line <= top < bottom]:
        notes += (
            f"Cells are merged over several rows from row {min(spans)}. Only the first row of each has the value, "
            "and the others count as missing. Unmerge and fill them to use those rows.",
        )
    cells = np.array([grid[line - 1] for line in lines], dtype=object).reshape(len(lines), len(header.cells))
    typed_as_text = [trimmed(cell) for cell in cells[:SAMPLE].flat if isinstance(cell, str)]
    notation = Notation(proven=proven_marks(typed_as_text), delimiter=None)
    place = f"in row {{}} of {name}"
    return without_totals(Table(tuple(header.cells), tuple(cells.T), np.array(lines, np.intp), place, notation, notes))
