"""Write results: whole files or nothing, and CSV in which text stays text."""

from __future__ import annotations

import contextlib
import csv
import io
import os
import re
import shutil
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

from theorycheck.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# A spreadsheet set to semicolons or tabs ignores our quoting and starts a new cell, or row, inside ours.
_FORMULA_START = re.compile(r'(^|[;\t\r\n])(?=[\s"\ufeff]*[=+\-@＝＋－＠])')


def csv_text(rows: Sequence[Mapping[str, object]]) -> str:
    """Return CSV with a column for each key. An apostrophe goes before text that could be run as a formula."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    records: list[Sequence[object]] = [names, *([row.get(name) for name in names] for row in rows)]
    return "".join(map(_line, records)) if names else ""


def _line(cells: Sequence[object]) -> str:
    line = io.StringIO()
    # The writer quotes only the line-end characters that it uses itself, so it must be given both.
    csv.writer(line, lineterminator="\r\n").writerow(map(_inert, cells))
    return line.getvalue().removesuffix("\r\n") + "\n"


def _inert(cell: object) -> str:
    text = "" if cell is None else str(cell)
    if _NUMBER.fullmatch(text) or (text == "-inf" and not isinstance(cell, str)):
        return text
    return _FORMULA_START.sub(r"\1'", text)


def write_csv(rows: Sequence[Mapping[str, object]], path: str | os.PathLike[str]) -> None:
    """Write `csv_text(rows)` with `write_whole`."""
    write_whole(path, csv_text(rows))


def write_whole(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text. An existing file is replaced only by a complete new one, which keeps its permissions."""
    name = os.fspath(path)
    content = text.encode("utf-8", "backslashreplace")
    try:
        given = Path(os.path.expanduser(name))
        if given.is_dir() or name.endswith(("/", os.sep)):
            raise InputError(f'Cannot write "{name}": it is a folder. Give the name of a file.')
        if given.exists() and not given.is_file():
            given.write_bytes(content)  # a pipe or a device must be written to, not replaced
            return
        target = Path(os.path.realpath(given))
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {name}: there is no folder {target.parent}. Create it first.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"Cannot write {name}: it is read-only. Choose another name, or change its permissions.")
        _replace(target, content)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write {name}: {cause}. Choose another place.") from None


def _replace(target: Path, content: bytes) -> None:
    # A rename is atomic only within one file system, so the draft lies beside its target.
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
