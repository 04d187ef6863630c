"""A limit on SymPy's effort, since `integrate`, `solve` and `simplify` can run for ever."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from types import FrameType
from typing import TypeVar

Result = TypeVar("Result")


class _Spent(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through."""


def attempt(work: Callable[[], Result], seconds: float = 1.5) -> Result | None:
    """The result, or None if the work fails or takes too long.

    Time is counted in function calls, about 1.5 million a second, so that a busy machine gives the same answer.
    A trace hook can stop the work in any thread and on any platform, which a signal cannot.
    """
    left = int(seconds * 1.5e6)

    def count(frame: FrameType, event: str, argument: object) -> None:
        nonlocal left
        left -= 1
        # An exception raised while a generator is being finalised would be lost, so only a plain call may raise.
        if left < 0 and not frame.f_code.co_flags & inspect.CO_GENERATOR:
            raise _Spent

    previous = sys.gettrace()
    sys.settrace(count)
    try:
        return work()
    except (_Spent, Exception):
        return None
    finally:
        sys.settrace(previous)
