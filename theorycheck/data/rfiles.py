"""R's data frames, from saveRDS and save. Each column is converted alone, so that no other object can stop it."""

from __future__ import annotations

import datetime
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from theorycheck.data.columns import Cells, Metadata, cell_text, trimmed, unmasked, unreadable
from theorycheck.data.dates import dates_from_counts
from theorycheck.data.failures import reading
from theorycheck.data.packages import chosen_table
from theorycheck.data.rvectors import expansions
from theorycheck.data.table import Table
from theorycheck.errors import InputError

_VECTORS = ("LGL", "INT", "REAL", "STR")


def read_r(content: bytes, name: str, sheet: str | int | None, encoding: str | None) -> Table:
    with reading(name, "a file of R", "Save the data frame alone with saveRDS, or with write.csv."):
        import rdata

        is_workspace = content.startswith(b"RD")
        extension = ".rda" if is_workspace else ".rds"
        parsed = rdata.parser.parse_data(content, extension=extension, altrep_constructor_dict=expansions())
        reader = _Reader(encoding or parsed.extra.encoding or "utf-8")
        objects = reader.pairs(parsed.object) if is_workspace else {name: parsed.object}
        frames = {title: item for title, item in objects.items() if "data.frame" in reader.attribute(item, "class")}
        if sheet is not None and not is_workspace:
            raise InputError(f"--sheet chooses among several tables, and {name} holds one. Leave the option out.")
        if not frames:
            raise InputError(
                f"There is no data frame in {name}. In R, convert the data with as.data.frame and save that."
            )
        return reader.table(list(frames.values())[chosen_table(list(frames), sheet, name, "data frames")], name)


@dataclass(frozen=True)
class _Reader:
    """Reads rdata's parsed objects. `encoding` is that of the text which R did not mark."""

    encoding: str

    def vector(self, item: Any) -> Any:
        """The values alone, without the attributes."""
        import rdata

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of text that cannot be decoded, which then comes as bytes
            return rdata.conversion.convert(replace(item, attributes=None), {}, default_encoding=self.encoding)

    def pairs(self, item: Any) -> dict[str, Any]:
        """R keeps a workspace, and an object's attributes, as a linked list of named values."""
        found = {}
        while item is not None and item.info.type.name == "LIST":
            symbol = item.tag.referenced_object or item.tag
            found[cell_text(self.vector(symbol.value))], item = item.value
        return found

    def attribute(self, item: Any, name: str) -> list[Any]:
        found = self.pairs(item.attributes).get(name)
        return [] if found is None else self.vector(found).tolist()

    def table(self, frame: Any, name: str) -> Table:
        row_names = self.attribute(frame, "row.names")
        # Rows without names are stored as NA and their number.
        size = abs(row_names[1]) if len(row_names) == 2 and row_names[0] is None else len(row_names)
        names = tuple(trimmed(cell_text(title)) for title in self.attribute(frame, "names"))
        columns = [self.column(item, title, size) for item, title in zip(frame.value, names)]
        metadata = {title: about for title, (_, about) in zip(names, columns)}
        cells = tuple(cells for cells, _ in columns)
        return Table(names, cells, np.arange(1, size + 1), f"in row {{}} of {name}", metadata=metadata)

    def column(self, item: Any, name: str, size: int) -> tuple[Cells, Metadata]:
        if item.info.type.name not in _VECTORS or len(values := self.vector(item)) != size:
            return unreadable(size, f"Column {name} is not a plain vector. Give each variable its own column in R.")
        classes = self.attribute(item, "class")
        if "factor" in classes:
            levels = [cell_text(level) for level in self.attribute(item, "levels")]
            cells = np.array(["", *levels], dtype=object)[np.ma.filled(values, 0)]
            return cells, Metadata(value_labels={level: level for level in levels}, na_is_class="NA" in levels)
        if "integer64" in classes:  # whole numbers in the bits of floats, with the least for NA
            return unmasked(np.ma.masked_equal(values.view(np.int64), np.iinfo(np.int64).min)), Metadata()
        if "Date" in classes or "POSIXct" in classes:
            counts = np.ma.filled(values.astype(np.float64), np.nan)
            if "Date" in classes:
                return dates_from_counts(np.floor(counts), "1970-01-01", 86_400), Metadata()
            return _local_times(counts, "".join(self.attribute(item, "tzone")[:1]), name)
        if "Period" in classes:  # its values are only the seconds, and the larger units are attributes
            return unreadable(size, f"Column {name} is a lubridate period. In R, convert it with time_length.")
        if "difftime" in classes or "Duration" in classes:
            unit = "".join(self.attribute(item, "units")) or "secs"
            note = f"Column {name} is a duration, and is read as a number of {unit}."
            return unmasked(values), Metadata(notes=(note,), time_unit=unit)
        if values.dtype.kind in "UO":
            values = values.astype(object)
        return self.labelled(item, unmasked(values))

    def labelled(self, item: Any, cells: Cells) -> tuple[Cells, Metadata]:
        """Apply the value labels and declared missing values that the haven package keeps from Stata and SPSS."""
        missing = self.attribute(item, "na_values")
        low, high = self.attribute(item, "na_range") or (np.inf, -np.inf)
        if missing or low <= high:
            declared = [cell in missing or (isinstance(cell, int | float) and low <= cell <= high) for cell in cells]
            cells = unmasked(np.ma.array(cells, mask=declared))
        codes = self.pairs(item.attributes).get("labels")
        pairs = () if codes is None else zip(self.vector(codes), self.attribute(codes, "names"))
        labels = {cell_text(code): trimmed(cell_text(label)) for code, label in pairs}
        return cells, Metadata(value_labels=labels, na_is_class=cells.dtype.kind == "O" and "NA" in cells.tolist())


def _local_times(seconds: Cells, zone: str, name: str) -> tuple[Cells, Metadata]:
    """Times as R shows them, on the clock of the column's zone."""
    with suppress(KeyError, ValueError, OverflowError, OSError):  # the zone is unknown, or a time is far out of range
        clock = datetime.UTC if zone in ("UTC", "GMT") else ZoneInfo(zone)
        moments = [datetime.datetime.fromtimestamp(x, clock) for x in np.nan_to_num(seconds).tolist()]
        offsets = [(moment.utcoffset() or datetime.timedelta()).total_seconds() for moment in moments]
        return dates_from_counts(seconds + offsets, "1970-01-01", 1), Metadata()
    note = f"Column {name} names no known time zone, so its times are read in UTC. R may show other hours."
    return dates_from_counts(seconds, "1970-01-01", 1), Metadata(notes=(note,))
