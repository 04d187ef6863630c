"""The blocks that an outline is made of. Every string in them is plain text, which the writers escape."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from theorycheck.language.typesetting import Math, Sentence


@dataclass(frozen=True)
class Banner:
    """The verdict, or another short headline, with its reason."""

    word: str
    reason: str


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    sentence: Sentence


@dataclass(frozen=True)
class Caution:
    text: str


@dataclass(frozen=True)
class Equations:
    lines: Sequence[Math]


@dataclass(frozen=True)
class Items:
    sentences: Sequence[Sentence]
    numbered: bool = False


@dataclass(frozen=True)
class Facts:
    """Labelled values. Those whose label is in `code` are formulas or commands, to be copied as they are."""

    pairs: Sequence[tuple[str, str]]
    code: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    """The first `text_columns` columns are words, and the rest are numbers."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1


Block = Banner | Heading | Paragraph | Caution | Equations | Items | Facts | Table


def figure(value: Any, digits: int = 6) -> str:
    return "–" if value is None or math.isnan(value) else f"{value + 0.0:.{digits}g}"


def with_error(value: float, se: float) -> str:
    """value ± se, to the digits that the error supports."""
    if not (math.isfinite(value) and 0 < se < math.inf):
        return figure(value, 4)
    places = 1 - math.floor(math.log10(se))
    if 0 <= places <= 7 and abs(value) < 1e7:
        return f"{value:.{places}f} ± {se:.{places}f}"
    return f"{value:.4g} ± {se:.2g}"


def percent(value: float, se: float) -> str:
    return "–" if math.isnan(value) else f"{100 * value:.1f} ± {100 * se:.1f}%"
