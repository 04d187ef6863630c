"""Spreadsheet workbooks (xlsx, xls, ods), read by calamine."""

from __future__ import annotations

import io
import re
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np

from theorycheck.data.columns import Notation, cell_text, trimmed
from theorycheck.data.failures import reading
from theorycheck.data.header import SAMPLE, Row, check_header, find_header, proven_marks, title_notes, without_totals
from theorycheck.data.spelling import quoted
from theorycheck.data.table import Table
from theorycheck.errors import InputError, suggestion

_ERROR_CELL = re.compile(rb'(<(?:\w+:)?c [^>]*\bt=)["\']e["\']')
# An xlsx cell with a formula. Tags may have a namespace prefix, and `value` is None if there is no tag for it.
_FORMULA_CELL = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c\b(?P<attributes>[^>/]*)>\s*<\1f\b[^>]*?(?:/>|>[^<]*</\1f>)\s*"
    rb"(?:<\1v\b[^>]*>(?P<value>[^<]*)(?:</\1v>)?\s*)?</\1c>"
)
_CELL_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_CELL_COLUMN = re.compile(rb"""\sr=["']([A-Z]+)""")
# An array formula stands in the first cell of its range, and the other cells have only values.
_ARRAY_FORMULA = re.compile(rb"""<[^>]*\st=["']array[^>]*>""")
_CORNERS = re.compile(rb"""\sref=["']([A-Z]+)(\d+):([A-Z]+)(\d+)""")
_PLAIN_ZERO = re.compile(rb'(<c r="([A-Z]+)(\d+)"(?: s="\d+")?)><v>0</v>')
# A program that cannot compute formulas asks the spreadsheet to, when it opens the file.
_ASKS_TO_COMPUTE = re.compile(rb"""\bfullCalcOnLoad=["'](?:1|true)""")
# An ods cell: its attributes, and then nothing or its first paragraph. Programs store an error as 0 or as empty text.
_ODS_CELL = re.compile(rb"<table:table-cell\b((?:[^>\"/]|\"[^\"]*\")*+)(/?>)(?=(\s*<text:p\b[^>]*>[^<]*)?)")
_ODS_VALUE = re.compile(rb'\s(?:office|calcext):[\w-]*value(?:-type)?="[^"]*"')
_ODS_ERROR = re.compile(rb">(#[\w/]+[!?]|#N/?[AV]|Err:\d+)$")
_NO_VALUE = b"=(a formula saved without its value)"
_REMEDY = "Unpack it if it is an archive; otherwise save it again as xlsx or CSV, without a password."


def read_workbook(content: bytes, name: str, sheet: str | int | None) -> Table:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with reading(name, "a workbook", _REMEDY):
        book = CalamineWorkbook.from_filelike(_with_failures_as_text(content))
        if sheet is None:
            visible = [about.name for about in book.sheets_metadata if about.visible == SheetVisibleEnum.Visible]
            title = _only_sheet([title for title in visible if book.get_sheet_by_name(title).height], name)
        else:
            title = _named_sheet(book.sheet_names, sheet, name)
        page = book.get_sheet_by_name(title)
        grid = page.to_python(skip_empty_area=False)
        merged = page.merged_cell_ranges or []
        if not content.startswith(b"PK"):
            _restore_xls_errors(grid, content, title)
    table = _sheet_table(grid, merged, f"sheet {quoted(title)} of {name}")
    if b"xl/workbook.bin" in content:
        note = "In an xlsb workbook, an error such as #DIV/0! counts as missing. Save it as xlsx to have them reported."
        return replace(table, notes=(*table.notes, note))
    return table


def _restore_xls_errors(grid: list[list[Any]], content: bytes, sheet: str) -> None:
    """Calamine gives #DIV/0! as an empty cell, and a binary file cannot be retyped. So xlrd finds the errors."""
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ignore_workbook_corruption=True)
    page = book.sheet_by_name(sheet)
    for row in range(page.nrows):
        for column, kind in enumerate(page.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                grid[row][column] = xlrd.error_text_from_code.get(page.cell_value(row, column), "#ERROR!")


def _retyped_ods_cell(cell: re.Match[bytes]) -> bytes:
    attributes, end, paragraph = cell.groups(b"")
    if b'value-type="error"' not in attributes and b"table:formula=" not in attributes:
        return cell[0]
    if error := _ODS_ERROR.search(paragraph):
        text = error[1]
    elif b'value-type="error"' in attributes:
        text = b"#ERROR!"
    elif not _ODS_VALUE.search(attributes):
        text = _NO_VALUE
    else:
        return cell[0]
    kept = _ODS_VALUE.sub(b"", attributes)
    return b'<table:table-cell%s office:value-type="string" office:string-value="%s"%s' % (kept, text, end)


def _with_uncomputed_as_text(sheet: bytes, asks_to_compute: bool) -> bytes:
    """Mark the formulas of an xlsx sheet that have no value, or only the 0 that XlsxWriter stores in its place.

    A 0 is believed if the workbook does not ask to be computed, or if a formula in its column has another value.
    """

    def column(cell: re.Match[bytes]) -> bytes:
        return b"".join(_CELL_COLUMN.findall(cell["attributes"]))

    computed = {column(cell) for cell in _FORMULA_CELL.finditer(sheet) if cell["value"] not in (None, b"", b"0")}
    ranges: list[tuple[bytes, ...]] = []

    def retyped(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, value = cell.groups()
        is_empty = value is None or (value == b"" and _CELL_TYPE.findall(attributes) != [b"str"])
        is_placeholder = value == b"0" and asks_to_compute and column(cell) not in computed
        if not (is_empty or is_placeholder):
            return cell[0]
        ranges.extend(_CORNERS.findall(b"".join(_ARRAY_FORMULA.findall(cell[0]))))
        kept = _CELL_TYPE.sub(b"", attributes)
        return b'<%sc%s t="str"><%sv>%s</%sv></%sc>' % (prefix, kept, prefix, _NO_VALUE, prefix, prefix)

    def retyped_in_range(cell: re.Match[bytes]) -> bytes:
        start, letters, row = cell.groups()
        for left, top, right, bottom in ranges:
            # Padding puts column Z before column AA.
            if left.rjust(3) <= letters.rjust(3) <= right.rjust(3) and int(top) <= int(row) <= int(bottom):
                return b'%s t="str"><v>%s</v>' % (start, _NO_VALUE)
        return cell[0]

    sheet = _FORMULA_CELL.sub(retyped, sheet)
    return _PLAIN_ZERO.sub(retyped_in_range, sheet) if ranges else sheet


def _with_failures_as_text(content: bytes) -> io.BytesIO:
    """Retype #DIV/0! and formulas saved without a value as text. Calamine would give both as empty, so as missing."""
    if not content.startswith(b"PK"):
        return io.BytesIO(content)
    retyped = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(retyped, "w") as copy:
        settings = source.read("xl/workbook.xml") if "xl/workbook.xml" in source.namelist() else b""
        asks_to_compute = bool(_ASKS_TO_COMPUTE.search(settings))
        for member in dict.fromkeys(source.namelist()):
            part = source.read(member)
            if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                part = _ERROR_CELL.sub(rb'\1"str"', part)
                part = _with_uncomputed_as_text(part, asks_to_compute)
            elif member == "content.xml":
                part = _ODS_CELL.sub(_retyped_ods_cell, part)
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
