"""Write results: whole files or nothing, and CSV in which text stays text."""

from __future__ import annotations

import contextlib
import csv
import io
import os
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator, Mapping, Sequence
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


def write_csv(rows: Sequence[Mapping[str, object]], path: str | os.PathLike[str], partial: bool = False) -> None:
    """Write `csv_text(rows)` with `write_whole`. The figures of a run that was stopped get a column that says so."""
    write_whole(path, csv_text([{**row, "partial": True} for row in rows] if partial else rows))


def write_whole(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text. An existing file is replaced only by a complete new one, which keeps its permissions."""
    content = text.encode("utf-8", "backslashreplace")
    with _writing(path) as given:
        if (descriptor := _open_descriptor(given)) is not None:
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            with open(descriptor, "wb", closefd=False) as file:
                file.write(content)
        elif given.exists() and not given.is_file():
            given.write_bytes(content)  # a pipe or a device must be written to, not replaced
        else:
            _replace(Path(os.path.realpath(given)), content)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the error that `write_whole` would, as far as it can be foreseen. Nothing is changed."""
    with _writing(path) as given:
        if (descriptor := _open_descriptor(given)) is not None:
            os.write(descriptor, b"")
        elif given.is_file() or not given.exists():
            # Permissions do not show every obstacle, so a file is made and removed.
            tempfile.TemporaryFile(dir=Path(os.path.realpath(given)).parent).close()


def would_replace(path: Path) -> bool:
    """Whether `write_whole` would put a new file in the place of one that exists."""
    return path.is_file() and _open_descriptor(path) is None


@contextlib.contextmanager
def _writing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield the path unless it is plainly unfit, and turn a failure to write it into an input error."""
    name = os.fspath(path)
    try:
        given = Path(os.path.expanduser(name))
        if given.is_dir() or name.endswith(("/", os.sep)):
            raise InputError(f'Cannot write "{name}": it is a folder. Give the name of a file.')
        if _open_descriptor(given) is None:
            folder = Path(os.path.realpath(given)).parent
            if not folder.is_dir():
                raise InputError(f"Cannot write {name}: there is no folder {folder}. Create it first.")
            with contextlib.suppress(FileNotFoundError):
                given.stat()  # fails for a name that is too long, or a link that leads to itself
            if given.exists() and not os.access(given, os.W_OK):
                raise InputError(
                    f"Cannot write {name}: it is read-only. Choose another name, or change its permissions."
                )
        yield given
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write {name}: {cause}. Choose another place.") from None


def _open_descriptor(path: Path) -> int | None:
    """The descriptor by which this process already writes to the path, as it does to /dev/stdout.

    The shell may have opened a log there with >>. Opening that again, or replacing it, would lose what it holds.
    """
    if path.name.isdecimal() and os.path.realpath(path.parent) == os.path.realpath("/dev/fd"):
        return int(path.name)
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            # Where files have no numbers, as for Windows's devices, all would look alike.
            if (status := path.stat()).st_ino and os.path.samestat(status, os.fstat(descriptor)):
                return descriptor
    return None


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
