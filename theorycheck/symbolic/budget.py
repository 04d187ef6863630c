"""A limit on SymPy's effort, since `integrate`, `solve` and `simplify` can run for ever."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")


class _Spent(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through."""


def attempt(work: Callable[[], Result], seconds: float = 1.5) -> Result | None:
    """The result, or None if the work fails or takes too long.

    Time is counted in function calls, about five million a second, so that a busy machine gives the same answer.
    A profile hook can stop the work in any thread and on any platform, which a signal cannot.
    """
    left = int(seconds * 5e6)

    def count(*event: Any) -> None:
        nonlocal left
        left -= 1
        # An exception raised while a generator is being finalised would be lost, so only a plain call may raise.
        if left < 0 and event[1] == "call" and not event[0].f_code.co_flags & 0x20:
            raise _Spent

    previous = sys.getprofile()
    sys.setprofile(count)
    try:
        return work()
    except (_Spent, Exception):
        return None
    finally:
        sys.setprofile(previous if callable(previous) else None)
