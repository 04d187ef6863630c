"""The one error and the one warning that users meet."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A formula, law, option or data set cannot be used. The message gives the cause and the remedy."""


class DegenerateDataWarning(RuntimeWarning):
    """The data give a result, but one that should not be taken at face value."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return ' Did you mean …?' with the nearest known name, or nothing when none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.6)
    return f" Did you mean {by_folded[nearest[0]]}?" if nearest else ""
