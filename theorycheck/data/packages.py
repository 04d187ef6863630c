"""The files of Stata, SPSS, SAS and R: recognise them, and read the first three with ReadStat."""

from __future__ import annotations

import importlib.util
import re
import tempfile
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from theorycheck.data.columns import Cells, Metadata, cell_text, trimmed
from theorycheck.data.dates import dates_from_counts, without_leap_seconds
from theorycheck.data.failures import reading
from theorycheck.data.spelling import quoted
from theorycheck.data.table import Table
from theorycheck.errors import InputError

_DAY = 86_400
# These packages store a date as a number, and only its display format says that it is one.
# Each rule gives the formats, the origin, and the seconds in one unit. The first rule that matches holds.
_DATE_FORMATS = {
    "Stata": ((r"%-?t?d", "1960-01-01", _DAY), (r"%-?tc", "1960-01-01", 0.001)),
    "SPSS": ((r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR", "1582-10-14", 1),),
    "SAS": (
        (r"DATETIME|DATEAMPM|MDYAMPM|DTDATE|NLDATM|(E|B|IS)8601D[TNZ]", "1960-01-01", 1),
        (r"DATE|DDMMYY|MMDDYY|YYMM|MMYY|MONYY|YYMON|WEEKDAT|WORDDAT|NLDATE|(E|B|IS)8601DA", "1960-01-01", _DAY),
    ),
}
# A SAS transport file is made of records of 80 bytes. A header record starts the library, and each table in it.
_RECORD = 80
_SECTION = re.compile(rb"HEADER RECORD\*{7}(?:LIBRARY|LIBV8  |MEMBER |MEMBV8 ) HEADER RECORD!{7}")


@dataclass(frozen=True)
class Format:
    """A package's file format: how such a file starts, and the library and function that read it."""

    package: str
    start: bytes
    library: str
    function: str = ""


_FORMATS = (
    Format("Stata", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "pyreadstat", "read_dta"),
    Format("SPSS", rb"\$FL[23]", "pyreadstat", "read_sav"),
    Format("SPSS", rb".{40}ASCII SPSS PORT FILE|.{456,480}SPSSPORT", "pyreadstat", "read_por"),
    Format("SAS", rb"\0{12}\xc2\xea\x81\x60", "pyreadstat", "read_sas7bdat"),
    Format("SAS", rb"HEADER RECORD\*{7}LIB", "pyreadstat", "read_xport"),
    Format("R", rb"RD[XA][23]\r?\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n", "rdata"),
)


def package_format(content: bytes, name: str) -> Format | None:
    """Return the format of a statistical package's file, or None for another file. Its reader must be installed."""
    found = next((known for known in _FORMATS if re.match(known.start, content, re.DOTALL)), None)
    if found and importlib.util.find_spec(found.library) is None:
        raise InputError(
            f"{name} was saved by {found.package}. Reading {found.package} files needs the extra formats: "
            'pip install "theorycheck[formats]". Or save the data as CSV.'
        )
    return found


def chosen_table(titles: list[str], sheet: str | int | None, name: str, word: str) -> int:
    """The position of the table that `sheet` names or numbers. `word` is what the package calls its tables."""
    if sheet is None and len(titles) == 1:
        return 0
    for names in ([str(number) for number in range(1, len(titles) + 1)], titles):
        if sheet is not None and names.count(str(sheet)) == 1:
            return names.index(str(sheet))
    listed = ", ".join(f"{number} {quoted(title)}" for number, title in enumerate(titles, 1))
    raise InputError(f"The {word} in {name} are {listed}. Choose one with --sheet, by name or number.")


def _one_member(content: bytes, name: str, sheet: str | int | None) -> bytes:
    """A SAS transport file with only the chosen table. ReadStat would read the later tables as rows of the first."""
    starts = [found.start() for found in _SECTION.finditer(content) if found.start() % _RECORD == 0]
    sections = [content[start:end] for start, end in pairwise([*starts, len(content)])]
    members = [section for section in sections if section.startswith(b"HEADER RECORD*******MEMB")]
    if not members:
        return content
    # A member's third record has "SAS" in 8 bytes, and then its name: in 8 bytes, or from version 8 on in 32.
    width = 32 if b"MEMBV8" in members[0][:_RECORD] else 8
    titles = [member[2 * _RECORD + 8 :][:width].decode("latin-1").strip(" \0") for member in members]
    # SAS's names have no letter case.
    wanted = next((title for title in titles if title.lower() == str(sheet).lower()), sheet)
    return sections[0] + members[chosen_table(titles, None if sheet is None else wanted, name, "tables")]


def read_package(content: bytes, name: str, kind: Format, sheet: str | int | None, encoding: str | None) -> Table:
    """ReadStat gives NaN for every sort of missing value: Stata's .a, SAS's .A, and those declared in SPSS."""
    if kind.function == "read_xport":
        content = _one_member(content, name, sheet)
    remedy = "If its text is in another encoding, give --encoding. Otherwise save it again, or as CSV."
    options = {"encoding": encoding} if encoding else {}
    if encoding and kind.function == "read_por":
        raise InputError(f"--encoding does not apply to {name}, an SPSS portable file. Leave the option out.")
    with reading(name, f"a file of {kind.package}", remedy), tempfile.TemporaryDirectory() as folder:
        import pyreadstat

        path = Path(folder, "data")
        path.write_bytes(content)
        frame, about = getattr(pyreadstat, kind.function)(str(path), disable_datetime_conversion=True, **options)
    cells = tuple(_cells(frame[column].to_numpy(), column, about, kind.package) for column in frame.columns)
    metadata = {
        trimmed(column): Metadata(value_labels={cell_text(code): trimmed(label) for code, label in labels.items()})
        for column, labels in about.variable_value_labels.items()
    }
    names = tuple(map(trimmed, frame.columns))
    return Table(names, cells, np.arange(1, len(frame) + 1), f"in row {{}} of {name}", metadata=metadata)


def _cells(values: Cells, column: str, about: Any, package: str) -> Cells:
    stored = about.readstat_variable_types[column]
    if stored == "string":
        return values.astype(object)
    values = values.astype(np.float64)
    shown_as = about.original_variable_types.get(column) or ""
    if package == "Stata" and re.match(r"%-?tC", shown_as):  # unlike %tc, it counts leap seconds
        values = without_leap_seconds(values, "1960-01-01")
    for formats, origin, seconds_each in _DATE_FORMATS[package]:
        if re.match(formats, shown_as, re.IGNORECASE):
            return dates_from_counts(values, origin, seconds_each)
    # Stata's usual type is float32.
    return values.astype(np.float32) if stored == "float" else values
