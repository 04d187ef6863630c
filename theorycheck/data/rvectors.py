"""Expand the vectors that R saves as a recipe: sequences such as 9:1, and as.character of numbers.

rdata's own expansions lose the end of a descending sequence, and turn a missing number into text.
"""

from __future__ import annotations

import math
from decimal import Decimal
from typing import Any

import numpy as np


def expansions() -> dict[bytes, Any]:
    """For each of R's ALTREP classes, the function that gives the type and the values of a saved vector."""
    from rdata.parser import DEFAULT_ALTREP_MAP

    return {**DEFAULT_ALTREP_MAP, b"compact_intseq": _sequence, b"deferred_string": _deferred_text}


def _info(kind: str, flags: int = 0) -> Any:
    from rdata.parser import RObjectInfo, RObjectType

    return RObjectInfo(type=RObjectType[kind], object=False, attributes=False, tag=False, gp=flags, reference=0)


def _sequence(state: Any) -> tuple[Any, Any]:
    length, first, step = map(int, state.value)
    return _info("INT"), (first + step * np.arange(length)).astype(np.int32)


def _deferred_text(state: Any) -> tuple[Any, Any]:
    from rdata.parser import CharFlags, RObject

    numbers, penalty = state.value[0].value, int(state.value[1].value[0])
    # R's NA is the NaN whose low word is 1954. Any other NaN becomes the text NaN.
    missing = np.ma.getmaskarray(numbers)
    if numbers.dtype.kind == "f":
        missing = missing | (np.isnan(numbers) & (np.asarray(numbers, np.float64).view(np.uint64) % 2**32 == 1954))
    texts = (None if gap else _as_character(number, penalty).encode() for number, gap in zip(numbers.tolist(), missing))
    info = _info("CHAR", CharFlags.ASCII)
    return _info("STR"), [RObject(info=info, value=text, attributes=None, tag=None) for text in texts]


def _as_character(number: float, penalty: int) -> str:
    """To 15 digits, and with an exponent if that saves more than `penalty` characters: R's option scipen."""
    if isinstance(number, int):
        return str(number)
    if not math.isfinite(number):
        return {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}[str(number)]
    digits, exponent = f"{number + 0.0:.14e}".split("e")
    scientific = f"{digits.rstrip('0').rstrip('.')}e{exponent}"
    fixed = f"{number:.0f}" if abs(number) >= 1e15 else f"{Decimal(scientific):f}"
    return scientific if len(fixed) > len(scientific) + penalty else fixed
