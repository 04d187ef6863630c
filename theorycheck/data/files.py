"""Open a source, recognise its format by its content, and decode it."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable
from dataclasses import replace
from importlib import resources
from itertools import islice
from pathlib import Path

from theorycheck.data.bulk import read_in_bulk
from theorycheck.data.delimited import read_delimited
from theorycheck.data.packages import package_format, read_package
from theorycheck.data.parquet import read_parquet
from theorycheck.data.rfiles import read_r
from theorycheck.data.spelling import quoted
from theorycheck.data.table import Table
from theorycheck.data.workbook import read_workbook
from theorycheck.errors import InputError, suggestion

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMPRESSIONS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY&SY": bz2.decompress,
    rb"\xfd7zXZ\0": lzma.decompress,
}
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    "cp1252", "cp1250", "cp850", "mac_roman", "cp1251", "koi8_r", "cp1253", "cp1255", "cp1256",
    "cp932", "gb18030", "cp950", "cp949",
)  # fmt: skip
# The bytes that cp1252 leaves undefined.
_NOT_WESTERN = rb"[\x81\x8d\x8f\x90\x9d]"
_DELIMITER_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_DECIMAL_WORDS = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}


def read_table(
    source: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read a table from a path, from "-" (standard input), or "pima" (shipped data).

    It may be delimited text, a workbook, Parquet or, with the extra `formats`, a file of Stata, SPSS, SAS or R.

    Parameters
    ----------
    source : str or path
    sheet : str or int, optional
        A name, or a number from 1. It also chooses among the tables of an R workspace or a SAS transport file.
    encoding, delimiter, decimal : str, optional
        Each is detected where the file leaves no doubt.

    Returns
    -------
    Table
        Data to pass to `estimate`, `bootstrap` or `thresholds.fit`.

    Examples
    --------
    >>> len(read_table("pima"))
    768
    """
    if decimal is not None:
        if decimal.lower() not in _DECIMAL_WORDS:
            raise InputError(f'--decimal must be "." or ",", not {quoted(decimal)}.')
        decimal = _DECIMAL_WORDS[decimal.lower()]
    if delimiter is not None:
        delimiter = _DELIMITER_WORDS.get(delimiter.lower(), delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise InputError(
                f'--delimiter must be one character, such as ";", or tab or space, not {quoted(delimiter)}.'
            )

    path = os.fspath(source)
    name = "standard input" if path == "-" else path
    content = _content(path, name)
    kind = package_format(content, name)
    if content.startswith(_WORKBOOKS):
        table = read_workbook(content, name, sheet)
    elif kind and kind.package == "R":
        table = read_r(content, name, sheet, encoding)
    elif sheet is not None and not (kind and kind.function == "read_xport"):
        raise InputError(f"--sheet is for workbooks, and {name} is not one. Leave the option out.")
    elif kind:
        table = read_package(content, name, kind, sheet, encoding)
    elif content.startswith(b"PAR1") and b"\0" in content:
        table = read_parquet(content, name)
    elif encoding is None and (plain := read_in_bulk(content, name, delimiter, decimal)) is not None:
        table = plain
    else:
        text, notes = _decode(content, name, encoding)
        table = read_delimited(text, name, delimiter, decimal)
        table = replace(table, notes=notes + table.notes)
    if delimiter is not None and (kind or content.startswith((*_WORKBOOKS, b"PAR1"))) and b"\0" in content:
        table = replace(table, notes=(*table.notes, f"--delimiter has no effect, since {name} is not delimited text."))
    if encoding is not None and content.startswith((b"PK", b"PAR1")) and b"\0" in content:
        table = replace(table, notes=(*table.notes, f"--encoding has no effect, since {name} states its own."))
    return replace(table, notation=replace(table.notation, stated=decimal, from_file=True))


def _content(path: str, name: str) -> bytes:
    if path == "pima" and not os.path.isfile(path):
        return resources.files("theorycheck.data").joinpath("pima.csv").read_bytes()
    if path == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError('The data are to come from standard input ("-"), but nothing is piped in. Give a file.')
    file = Path(os.path.expanduser(path))
    try:
        content = sys.stdin.buffer.read() if path == "-" else file.read_bytes()
        return next((unpack(content) for start, unpack in _COMPRESSIONS.items() if re.match(start, content)), content)
    except FileNotFoundError:
        if "://" in path:
            raise InputError(f"{name} is an address, and only local files are read. Download it first.") from None
        nearby = os.listdir(file.parent) if os.access(file.parent, os.R_OK) else []
        raise InputError(f"There is no file {name}.{suggestion(file.name, [*nearby, 'pima'])}") from None
    except IsADirectoryError:
        raise InputError(f"{quoted(name)} is a folder. Give the data file in it.") from None
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"Cannot read {name}: {getattr(error, 'strerror', None) or error}.") from None


def _decode(content: bytes, name: str, stated: str | None) -> tuple[str, tuple[str, ...]]:
    marked = next((codec for mark, codec in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    known = marked or stated or _unmarked_utf16(content[:2000])
    encoding = known or (_code_page(content) if _is_legacy(content) else "utf-8")
    remedy = "Give its encoding with --encoding, or save it as UTF-8 CSV, xlsx or Parquet."
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown. Usual ones are utf-8, utf-16 and cp1252.") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"Line {line} of {name} is not {encoding} text. {remedy}") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"Line {line} of {name} has a zero byte, so it is not {encoding} text. {remedy}")
    guess = f"Read {name} in the code page {encoding}, since it is not UTF-8. If letters look wrong, give --encoding."
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a"), (guess,) if not known and encoding != "utf-8" else ()


def _is_legacy(content: bytes) -> bool:
    """Tell a code page from damaged UTF-8: in a code page, few accented letters are valid UTF-8 by chance."""
    if content.isascii():
        return False
    valid = content.decode("utf-8", "ignore")
    return len(content) - len(valid.encode()) > len(valid) - len(valid.encode("ascii", "ignore"))


def _code_page(content: bytes) -> str:
    """The Western one, unless it lacks some of the bytes, or would give words mostly of accented letters."""
    lines = islice((line for line in content.splitlines() if not line.isascii()), 300)
    # The detector expects prose, so it gets each cell once, without the numbers between them.
    cells = (cell for line in lines for cell in re.split(rb'[,;\t"]', line) if not cell.isascii())
    words = b" ".join(dict.fromkeys(cells))
    other, latin = re.findall(rb"[\x80-\xff]", words), re.findall(rb"[A-Za-z]", words)
    if (len(other) <= len(latin) or len(set(other)) < 5) and not re.search(_NOT_WESTERN, words):
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"


def _unmarked_utf16(start: bytes) -> str | None:
    """Digits and separators in UTF-16 have one zero byte each, always on the same side."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
