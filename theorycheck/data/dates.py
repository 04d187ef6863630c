"""Dates are held as ISO text in one spelling, whose alphabetical order is the order in time."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

_ISO = re.compile(
    r"(?P<day>\d{4}-\d\d-\d\d)"
    r"(?:[T ](?P<time>\d\d:\d\d(?::\d\d)?)(?P<fraction>(?<=:\d\d:\d\d)\.\d+)? ?(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)?)?",
    re.ASCII,
)
# Further from any package's origin than this many seconds (30,000 years), a number is no date.
_FARTHEST = 1e12
# The months that began just after a leap second, from the IERS's list.
_AFTER_LEAP_SECONDS = (
    "1972-07", "1973-01", "1974-01", "1975-01", "1976-01", "1977-01", "1978-01", "1979-01", "1980-01",
    "1981-07", "1982-07", "1983-07", "1985-07", "1988-01", "1990-01", "1991-01", "1992-07", "1993-07",
    "1994-07", "1996-01", "1997-07", "1999-01", "2006-01", "2009-01", "2012-07", "2015-07", "2017-01",
)  # fmt: skip


def iso_date(text: str) -> str | None:
    """Return 2020-01-31 for midnight, 2020-01-31 09:30:00 for another time, and None if the text is no ISO date.

    The time is that on the local clock: a time zone is left off.
    """
    if not (match := _ISO.fullmatch(text)):
        return None
    try:
        moment = datetime.datetime.fromisoformat(f"{match['day']} {match['time'] or '00:00'}")
    except ValueError:
        return None
    return (str(moment) + (match["fraction"] or "").rstrip("0").rstrip(".")).removesuffix(" 00:00:00")


def has_zone(text: str) -> bool:
    return bool((match := _ISO.fullmatch(text)) and match["zone"])


def without_leap_seconds(milliseconds: NDArray[Any], origin: str) -> NDArray[Any]:
    """Recount from an origin before 1972 as if every day had 86,400 seconds. 23:59:60 becomes 23:59:59.999."""
    for month in _AFTER_LEAP_SECONDS:
        midnight = (np.datetime64(month, "ms") - np.datetime64(origin, "ms")).astype(np.float64)
        milliseconds = np.where(milliseconds >= midnight, np.maximum(milliseconds - 1000, midnight - 1), milliseconds)
    return milliseconds


def dates_from_counts(counts: NDArray[Any], origin: str, seconds_each: float) -> NDArray[Any]:
    """Write as ISO text the dates that a statistical package stores as a count of days or seconds since an origin."""
    seconds = counts * seconds_each
    valid = abs(seconds) < _FARTHEST
    seconds = np.where(valid, seconds, 0)
    # Whole milliseconds, since a float that counts seconds since 1582 holds little more.
    moments = np.datetime64(origin, "ms") + np.round(seconds * 1000).astype("timedelta64[ms]")
    texts = np.strings.replace(moments.astype(str), "T00:00:00.000", "")
    return np.where(valid, texts, np.where(np.isnan(counts), "", counts.astype(str))).astype(object)
