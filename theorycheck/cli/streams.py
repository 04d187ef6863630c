"""Standard output and error that are UTF-8 when redirected, and whose loss does not stop the command."""

from __future__ import annotations

import errno
import io
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TextIO

# The reader has left, as `head` does. Windows reports that as EINVAL.
_READER_LEFT = (errno.EPIPE, errno.EINVAL, errno.ECONNRESET)


class Stream:
    """Stands in for a standard stream. After a failed write the rest is dropped, so that files are still written.

    `failure` is the error if output was lost that somebody wanted, as on a full disk.
    """

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = io.StringIO() if stream is None else stream
        self.failure: OSError | None = None
        if hasattr(self._stream, "reconfigure"):
            # A terminal says what it can show. For a file or pipe Python guesses from the locale, which may lack σ.
            encoding = None if self._stream.isatty() else "utf-8"
            self._stream.reconfigure(encoding=encoding, errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[..., Any], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            if error.errno not in _READER_LEFT:
                self.failure = error
            # Python flushes once more as it exits. Were that to fail, it would replace our exit status.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
