"""The one error and the one warning that users meet."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable
from typing import Any


class InputError(ValueError):
    """A formula, law, option or data set cannot be used. The message gives the cause and the remedy."""


class DegenerateDataWarning(RuntimeWarning):
    """The data give a result, but one that should not be taken at face value."""


def _is_slip(typed: str, meant: str) -> bool:
    """One is part of the other, or they differ by a typing error for about every three letters, three at most."""
    shorter, longer = sorted((typed, meant), key=len)
    if len(shorter) <= 3 and typed[:1] != meant[:1]:
        return False  # among names this short, another first letter makes another word
    if longer.startswith(shorter) or (len(shorter) > 3 and shorter in longer):
        return True
    return _within_edits(typed, meant, min(max(1, (len(shorter) + 1) // 3), 3))


def _within_edits(a: str, b: str, edits: int) -> bool:
    """Whether so many edits turn a into b. An edit drops, adds or changes a letter, or swaps two neighbours."""
    same = next((i for i, (x, y) in enumerate(zip(a, b)) if x != y), min(len(a), len(b)))
    a, b = a[same:], b[same:]
    if a == b or not edits or abs(len(a) - len(b)) > edits:
        return a == b
    rests = [(a[1:], b), (a, b[1:]), (a[1:], b[1:])]
    if a[:2] == b[1::-1]:
        rests.append((a[2:], b[2:]))
    return any(_within_edits(*rest, edits - 1) for rest in rests)


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return ' Did you mean …?' with the nearest known name, if the name is a slip for one: psi is none for sin."""
    by_folded = {
        candidate.casefold(): candidate for candidate in known if _is_slip(name.casefold(), candidate.casefold())
    }
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.6)
    return f" Did you mean {by_folded[nearest[0]]}?" if nearest else ""


def choice(name: str, word: Any, known: Collection[str]) -> str:
    if not isinstance(word, str) or word not in known:
        raise InputError(f"There is no {name} {word}.{suggestion(str(word), known)} Use one of {', '.join(known)}.")
    return word
