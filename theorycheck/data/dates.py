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


def dates_from_counts(counts: NDArray[Any], origin: str, seconds_each: float) -> NDArray[Any]:
    """Write as ISO text the dates that a statistical package stores as a count of days or seconds since an origin."""
    seconds = counts * seconds_each
    valid = abs(seconds) < _FARTHEST
    seconds = np.where(valid, seconds, 0)
    # Whole milliseconds, since a float that counts seconds since 1582 holds little more.
    moments = np.datetime64(origin, "ms") + np.round(seconds * 1000).astype("timedelta64[ms]")
    texts = np.strings.replace(moments.astype(str), "T00:00:00.000", "")
    return np.where(valid, texts, np.where(np.isnan(counts), "", counts.astype(str))).astype(object)
