"""A limit on SymPy's effort, since `integrate`, `solve` and `simplify` can run for ever."""

from __future__ import annotations

import inspect
import sys
import traceback
from collections.abc import Callable
from types import FrameType
from typing import TypeVar

Result = TypeVar("Result")


# Function calls that SymPy makes in about a second.
_CALLS_A_SECOND = 1.5e6


class Beyond(Exception):
    """Raised by work that meets something it has no method for."""


class _Spent(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through."""


def _in_sympy(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).startswith(("sympy.", "mpmath."))


def attempt(work: Callable[[], Result], seconds: float = 1.5) -> Result | None:
    """The result, or None if the work takes too long, raises `Beyond`, or fails inside SymPy.

    An error raised by our own code is a bug, and is passed on. Time is counted in function calls, so that a
    busy machine gives the same answer. A trace hook can stop the work in any thread and on any platform, which a
    signal cannot.
    """
    left = int(seconds * _CALLS_A_SECOND)

    def count(frame: FrameType, event: str, argument: object) -> None:
        nonlocal left
        left -= 1
        # Python drops an exception, and this hook with it, in a generator that is being finalised or in a callback of
        # the garbage collector. So only a plain call of SymPy's may raise.
        if left < 0 and _in_sympy(frame) and not frame.f_code.co_flags & inspect.CO_GENERATOR:
            raise _Spent

    previous = sys.gettrace()
    sys.settrace(count)
    try:
        return work()
    except (_Spent, Beyond):
        return None
    except Exception as error:
        sys.settrace(previous)
        *_, (innermost, _) = traceback.walk_tb(error.__traceback__)
        if _in_sympy(innermost):
            return None
        raise
    finally:
        sys.settrace(previous)
