"""How one cell spells a number, a truth value or a missing value."""

from __future__ import annotations

import math
import re

# "None", "-" and "?" are absent on purpose: each is as often a class, a zero or a slip as it is a gap.
MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "-nan", "null", "\\n", "."})
_TRUTH = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}
_INFINITE = {"inf": math.inf, "infinity": math.inf, "∞": math.inf}
_TYPOGRAPHY = {0x2212: "-", 0x00A0: " ", 0x202F: " ", 0x2009: " ", 0x2019: "'"}
_TYPOGRAPHY |= {ord(letter) + 0xFEE0: letter for letter in "0123456789+-.,"}  # full-width forms
OTHER_MARK = {".": ",", ",": "."}


def _grammar(decimal: str) -> re.Pattern[str]:
    mark = re.escape(decimal)
    thousands = rf"[1-9]\d{{0,2}}(?P<gap>[{OTHER_MARK[decimal]} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    plain = rf"(?:\d+(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:(?P<plain>{plain})|(?:{thousands}{lakhs})(?:{mark}\d+)?)")


_GRAMMARS = {decimal: _grammar(decimal) for decimal in OTHER_MARK}


def read_number(text: str, decimal: str) -> float | None:
    """Return the value of a trimmed cell under a decimal mark: NaN if it is missing, None if it is no number."""
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    if match := _GRAMMARS[decimal].fullmatch(text):
        if not match["plain"]:
            text = text.replace(OTHER_MARK[decimal], "").replace(" ", "").replace("'", "")
        return float(text.replace(",", "."))
    word = text.lower()
    if word in MISSING:
        return math.nan
    return _TRUTH.get(word, _INFINITE.get(word.lstrip("+-")))


def is_number(text: str) -> bool:
    """Say whether a trimmed cell is written in digits and is a number under either decimal mark."""
    text = text.translate(_TYPOGRAPHY)
    return any(grammar.fullmatch(text) for grammar in _GRAMMARS.values())


def proves_decimal(text: str, decimal: str) -> bool:
    """Say whether a cell is a number under this decimal mark only, as 1,5 and 1.234,5 are under the comma."""
    return read_number(text, decimal) is not None and read_number(text, OTHER_MARK[decimal]) is None


def quoted(text: str) -> str:
    """Show a user's text in a message: short, on one line, and with invisible characters spelled out."""
    shown = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text[:60])
    return f'"{shown}…"' if len(text) > 60 else f'"{shown}"'
