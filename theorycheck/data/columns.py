"""Read one column as numbers or as class labels."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from theorycheck.data.dates import has_zone, iso_date
from theorycheck.data.spelling import MISSING, OTHER_MARK, is_number, proves_decimal, quoted, read_number
from theorycheck.errors import InputError

# Cells are numbers (NaN is missing), text (empty is missing), or Python objects of both sorts (None is missing).
Cells = NDArray[Any]
Floats = NDArray[np.float64]
TEXT = np.dtypes.StringDType()
_PLAIN = {mark: re.compile(rf"[0-9eE+\-\n{mark}]*") for mark in OTHER_MARK}
_LONG = 2**53  # from here on, floats skip whole numbers
# The digits of a decimal that always survive in a float of two or four bytes.
_DIGITS = {np.float16: 3, np.float32: 6}


@dataclass(frozen=True)
class Notation:
    """What a source tells about its decimal mark, beyond the column being read."""

    stated: str | None = None
    proven: frozenset[str] = frozenset()  # the marks that some cell of the file can only mean as decimal
    delimiter: str | None = ","  # empty for a file of one column, None for a workbook
    from_file: bool = False


@dataclass(frozen=True)
class Metadata:
    """What a source tells about one column, beyond its cells."""

    value_labels: Mapping[str, str] = field(default_factory=dict)  # from a code as text, such as "1", to "female"
    na_is_class: bool = False  # the source tells the text NA from a missing value
    notes: tuple[str, ...] = ()  # for the user who uses the column
    fault: str = ""  # why the column cannot be used
    time_unit: str = ""  # what the numbers of a duration count, such as "days"


@dataclass(frozen=True)
class Classes:
    """A text column: cell i is texts[codes[i]], and the empty text is missing."""

    texts: list[str]
    codes: NDArray[np.intp]
    are_dates: bool = False

    def respelled(self, texts: list[str], are_dates: bool = False) -> Classes:
        """The same cells with new texts. Those that are now alike become one class."""
        merged = _distinct(texts)
        return Classes(merged.texts, merged.codes[self.codes], are_dates)


class Unread(ABC):
    """Cells of text that another library holds. They behave as an array of text does, and have two quick readings."""

    @abstractmethod
    def floats(self) -> Floats | None:
        """The values, if each cell is empty, NA, or a finite number with a point for its only mark."""

    @abstractmethod
    def classes(self) -> Classes:
        """The distinct texts, untrimmed, in order of first appearance."""


@dataclass(frozen=True)
class Column:
    """Cells, with what is needed to read them and to point at one. What the user should hear is added to notes."""

    name: str
    cells: Cells
    notation: Notation
    place: Callable[[int], str]
    notes: list[str]
    metadata: Metadata

    def numbers(self) -> Floats:
        """Return a new array of the values, with NaN where one is missing."""
        values = self._numbers()
        # Rounding matters if the values lie close together, as time stamps do.
        if self.cells.dtype.kind != "f" and (largest := np.fmax.reduce(abs(values), initial=0)) >= _LONG:
            self.notes.append(
                f"Column {self.name} has numbers too long to hold exactly; they are rounded to multiples of "
                f"{np.spacing(largest):g}. If smaller differences matter, subtract a constant first."
            )
        return values

    def _numbers(self) -> Floats:
        if self.cells.dtype.kind in "fiub":
            return _as_typed(self.cells)
        if (
            isinstance(self.cells, Unread)
            and self.notation.stated != ","
            and (quick := self.cells.floats()) is not None
        ):
            is_proven = self.notation.stated or any(proves_decimal(text, ".") for text in self.cells[:1000].tolist())
            # Under a comma for delimiter, or with a proof, a point cannot be a mark of thousands.
            if is_proven or (self.notation.delimiter == "," and "," not in self.notation.proven):
                return quick
        typed, texts = self._split()
        values = self._read_plain(texts)
        if values is None:
            values = self._read_spelled(_distinct(texts))
        return values if typed is None else np.where(np.isnan(typed), values, typed)

    def labels(self) -> Floats | Classes:
        """Return numbers if every cell is missing or a number that a float holds exactly, and classes otherwise."""
        if self.cells.dtype.kind in "fiub":
            values = self._numbers()
            if not (np.isfinite(values) & (abs(values) >= _LONG)).any():
                return values
        classes = self._classes()
        if self.metadata.na_is_class:
            return classes
        if any(map(_is_filled, classes.texts)) and all(iso_date(text) for text in classes.texts if _is_filled(text)):
            return self._dates(classes)
        readings = [_either_reading(text) for text in classes.texts]
        stray = np.array([reading is None for reading in readings], dtype=bool)
        numeric = np.array([reading is not None and math.isfinite(reading) for reading in readings], dtype=bool)
        if numeric.any() and not stray.any():
            values = self._numbers()
            if (np.isfinite(values) & (abs(values) >= _LONG)).any():
                return self._long_labels(classes)
            self._note_merged(classes, values)
            return values
        if stray.any() and numeric[classes.codes].sum() > stray[classes.codes].sum():
            self.notes.append(
                f"Column {self.name} is mostly numbers, but has {self._first(classes, stray)}, so all its values are "
                "read as text labels. If that is a slip, correct it."
            )
        return classes

    def dates(self) -> Classes:
        """Return the dates as classes, spelled so that they sort in the order of time."""
        return self._dates(self._classes())

    def starts_with_date(self) -> bool:
        texts = (trimmed(cell_text(cell)) for cell in self.cells)
        return self.cells.dtype.kind in "TO" and bool(iso_date(next(filter(_is_filled, texts), "")))

    def require_distinct(self, values: Floats) -> None:
        """For a column that serves both in arithmetic and as a class: its labels must not merge as numbers."""
        long = abs(values) >= _LONG
        if long.any() and len(np.unique(self._classes().codes[long])) > len(np.unique(values[long])):
            raise InputError(
                f"Column {self.name} is used both as a class and as a number, and its labels are too long to tell "
                "apart as numbers. Use it only in by= and with ==, or subtract a constant first."
            )

    def _classes(self) -> Classes:
        if isinstance(self.cells, Unread):
            return (found := self.cells.classes()).respelled(found.texts)
        cells = self.cells.tolist()
        return _distinct(cells if self.cells.dtype.kind == "T" else [cell_text(cell) for cell in cells])

    def _dates(self, cells: Classes) -> Classes:
        dates = [iso_date(text) if _is_filled(text) else "" for text in cells.texts]
        if None in dates:
            stray = np.array([date is None for date in dates])
            raise InputError(
                f"Column {self.name} is compared with a date, but has {self._first(cells, stray)}. "
                "Write its dates as year-month-day, as in 2020-01-31, and leave a missing one empty."
            )
        if any(map(has_zone, cells.texts)):
            self.notes.append(f"The times in column {self.name} are read on their own clock, whatever their time zone.")
        return cells.respelled([date or "" for date in dates], are_dates=True)

    def _long_labels(self, cells: Classes) -> Classes:
        """Keep long identifiers as text, since different ones could be the same float."""
        if any("e+" in text.lower() for text in cells.texts):
            self.notes.append(
                f"Column {self.name} has long labels that were stored as rounded numbers, so different ones may have "
                "become one class. Store them as text."
            )
        return cells.respelled([text if _is_filled(text) else "" for text in cells.texts])

    def _split(self) -> tuple[Floats | None, list[str]]:
        """Part the cells that are numbers already, which no decimal mark concerns, from those that are text."""
        cells = self.cells.tolist()
        if self.cells.dtype.kind == "T":
            return None, cells
        typed = np.array([_as_float(cell) if _is_real(cell) else math.nan for cell in cells], dtype=np.float64)
        for narrow in _DIGITS.keys() & set(map(type, cells)):
            chosen = np.array([type(cell) is narrow for cell in cells])
            typed[chosen] = _as_typed(typed[chosen].astype(narrow))
        return typed, ["" if _is_real(cell) else cell_text(cell) for cell in cells]

    def _read_plain(self, texts: list[str]) -> Floats | None:
        """Read the usual column quickly: digits and one mark that is known to be decimal. Otherwise return None."""
        joined = "\n".join(texts)
        if joined.count("\n") != len(texts) - 1:
            return None
        mark = self.notation.stated or ("," if "," in joined else ".")
        if not _PLAIN[mark].fullmatch(joined.replace("NA", "")):
            return None
        if mark in joined and not self.notation.stated and not any(proves_decimal(t, mark) for t in texts[:1000]):
            return None
        try:
            plain = texts if mark == "." else joined.replace(",", ".").split("\n")
            return np.array([float(text) if text and text != "NA" else math.nan for text in plain], dtype=np.float64)
        except ValueError:
            return None

    def _read_spelled(self, cells: Classes) -> Floats:
        stated = self.notation.stated
        readings = {mark: [read_number(text, mark) for text in cells.texts] for mark in stated or ".,"}
        fails = {mark: np.array([value is None for value in readings[mark]], dtype=bool) for mark in readings}
        stray = np.logical_and.reduce(list(fails.values()))
        if stray.any():
            self._refuse_classes(cells, stray)
            raise InputError(
                f"Column {self.name} must hold numbers, but has {self._first(cells, stray)}"
                f"{_and_more(int(stray[cells.codes].sum()) - 1)}. {self._remedy(cells.texts[int(stray.argmax())])}"
            )
        values = {mark: np.array(readings[mark], dtype=np.float64) for mark in readings if not fails[mark].any()}
        if not values:
            raise InputError(
                f"Column {self.name} mixes decimal marks: it has {self._first(cells, fails[','])} and "
                f"{self._first(cells, fails['.'])}. Write all its numbers in one way."
            )
        mark = next(iter(values))
        if len(values) == 2:
            differ = (values["."] != values[","]) & ~np.isnan(values["."])
            if differ.any():
                mark = self._settle_mark(cells, differ)
        return values[mark][cells.codes]

    def _settle_mark(self, cells: Classes, differ: NDArray[np.bool_]) -> str:
        """Decide a column whose only marks are like those of 1.234 or 1,234. They are never guessed to be thousands."""
        text = cells.texts[int(differ.argmax())]
        mark = "." if "." in text else ","
        notation = self.notation
        if not any(OTHER_MARK[mark] in other for other in cells.texts):
            point_is_usual = mark == "." and "," not in notation.proven and notation.delimiter != ";"
            if point_is_usual and (notation.proven or notation.delimiter in (",", " ")):
                return mark
            # Beside 987, 1.234 is likely to be a count in thousands.
            counts = any(re.fullmatch(r"[+-]?\d{3}", other) for other in cells.texts)
            if notation.proven == {mark} or (point_is_usual and not counts):
                self.notes.append(
                    f'In column {self.name}, the "{mark}" in {quoted(text)} is read as a decimal mark. '
                    f'If it marks thousands, give --decimal "{OTHER_MARK[mark]}".'
                )
                return mark
        remedy = (
            f'Give --decimal "{mark}" for the first or --decimal "{OTHER_MARK[mark]}" for the second.'
            if notation.from_file
            else "Convert the column to numbers first."
        )
        raise InputError(
            f"Column {self.name} is ambiguous: {self._first(cells, differ)} may mean "
            f"{read_number(text, mark):g} or {read_number(text, OTHER_MARK[mark]):g}. {remedy}"
        )

    def _refuse_classes(self, cells: Classes, stray: NDArray[np.bool_]) -> None:
        """A column that is mostly words holds classes, not mistyped numbers. Say how to use it as a regressor."""
        words = stray & np.array([text[:1].isalpha() for text in cells.texts])
        filled = np.array([_is_filled(text) for text in cells.texts])
        if 2 * words[cells.codes].sum() <= filled[cells.codes].sum():
            return
        name = self.name if self.name.isidentifier() else f"`{self.name}`"
        labels = sorted(filter(_is_filled, cells.texts))
        indicators = ", ".join(f"({name} == {quoted(label)})" for label in labels[1:4] or labels)
        raise InputError(
            f"Column {self.name} must hold numbers, but holds text: it has {self._first(cells, words)}. To use it as "
            "a regressor or in arithmetic, write a 0/1 indicator (a dummy) for each class but one: "
            f"{indicators}{', …' if len(labels) > 4 else ''}. To group by it, write by={name}."
        )

    def _remedy(self, text: str) -> str:
        if iso_date(text):
            return 'A date can only be a class, or be compared with a date column or a date in quotes: "2020-01-31".'
        if is_number(text):
            return f'That is no number under --decimal "{self.notation.stated}". Correct the cell or the option.'
        if text.startswith("="):
            return "Open the file in a spreadsheet program and save it again, so that formulas have values."
        if any(letter == "%" or unicodedata.category(letter) == "Sc" for letter in text):
            return "Save the column as plain numbers, without per cent or currency signs."
        return "Correct the cell, or leave it empty (or NA) if the value is missing."

    def _note_merged(self, cells: Classes, values: Floats) -> None:
        """Tell when labels that are written differently, such as 1.1 and 1.10, are one number and so one class."""
        by_text = np.empty(len(cells.texts))
        by_text[cells.codes] = values
        seen: dict[float, str] = {}
        for text, value in zip(cells.texts, by_text.tolist()):
            if math.isfinite(value) and (other := seen.setdefault(value, text)) != text:
                both = f"In column {self.name}, the labels {quoted(other)} and {quoted(text)}"
                self.notes.append(f"{both} are the same number, so they are one class.")
                return

    def _first(self, cells: Classes, flagged: NDArray[np.bool_]) -> str:
        row = int(flagged[cells.codes].argmax())
        return f"{quoted(cells.texts[cells.codes[row]])} {self.place(row)}"


def unreadable(size: int, fault: str) -> tuple[Cells, Metadata]:
    """Stand in for a column that cannot be read. The fault is reported only if the column is used."""
    return np.full(size, np.nan), Metadata(fault=fault)


def unmasked(cells: Cells) -> Cells:
    """Mark the masked cells as missing. Floats keep their width, and whole numbers all their digits."""
    if not isinstance(cells, np.ma.MaskedArray):
        return cells
    if cells.dtype.kind == "f":
        return cells.filled(np.nan)
    return np.where(np.ma.getmaskarray(cells), np.array(None), cells.data)


def cell_text(cell: object) -> str:
    """Write a cell as a user would type it: 3 for a workbook's 3.0, and nothing for a missing value."""
    if isinstance(cell, str):
        return cell
    if cell is None or cell is np.ma.masked or type(cell).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(cell, float | np.floating):
        return "" if math.isnan(cell) else str(cell).removesuffix(".0")
    return cell.decode("utf-8", "backslashreplace") if isinstance(cell, bytes) else str(cell)


def trimmed(text: str) -> str:
    """Remove what cannot be seen: outer spaces, zero-width marks, and the two ways to store an accent."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b\u200e\u200f").strip()


def nearest_decimals(values: Floats, sizes: Floats, digits: int) -> Floats:
    """The values to as many decimal places as give their sizes this many digits. Powers of 10 are exact up to 22."""
    with np.errstate(all="ignore"):
        unit = 10 ** np.clip(np.nan_to_num(digits - 1 - np.floor(np.log10(sizes))), 0, 22)
        return np.round(values * unit) / unit


def _as_typed(cells: Cells) -> Floats:
    """A float32 that stands for a short decimal is that decimal. Otherwise its 0.3 would exceed a formula's 0.3."""
    values = cells.astype(np.float64)
    if cells.dtype.type not in _DIGITS:
        return values
    decimals = nearest_decimals(values, abs(values), _DIGITS[cells.dtype.type])
    return np.where(decimals.astype(cells.dtype) == cells, decimals, values)


def _is_filled(text: str) -> bool:
    return text.lower() not in MISSING


def _distinct(texts: list[str]) -> Classes:
    """Code the trimmed texts in order of first appearance."""
    codes: dict[str, int] = {}
    raw = {text: codes.setdefault(trimmed(text), len(codes)) for text in dict.fromkeys(texts)}
    return Classes(list(codes), np.fromiter(map(raw.__getitem__, texts), dtype=np.intp, count=len(texts)))


def _either_reading(text: str) -> float | None:
    value = read_number(text, ".")
    return read_number(text, ",") if value is None else value


def _is_real(cell: object) -> bool:
    return isinstance(cell, (float, int, np.bool_, Decimal, numbers.Real)) and not isinstance(cell, np.timedelta64)


def _as_float(cell: Any) -> float:
    try:
        return float(cell)
    except OverflowError:
        return math.inf


def _and_more(count: int) -> str:
    return f" (and {count} more such {'cell' if count == 1 else 'cells'})" if count else ""
