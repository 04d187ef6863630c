"""Turn whatever a library's reader raises on a damaged file into an input error."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from theorycheck.errors import InputError


@contextmanager
def reading(name: str, kind: str, remedy: str) -> Iterator[None]:
    """A panic in a reader that is written in Rust is no `Exception`, and its class cannot be imported."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(
            f"Cannot read {name} as {kind}: it is damaged, or holds something that is not supported. {remedy}"
        ) from error
