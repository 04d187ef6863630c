"""The shell command that repeats a result."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from typing import Any

# Stands in a command for data that were passed from Python.
DATA = "DATA.csv"


class Repeated(list[Any]):
    """The values of an option that is given once for each."""


class Command(str):
    """A command's text, which remembers what it was made of."""

    parts: tuple[str, str, dict[str, Any]]


def _assignments(values: Mapping[Any, Any]) -> str:
    """a=1,b=2, as --set and --at take it."""
    return ",".join(
        f"{name}={repr(value).removesuffix('.0') if type(value) is float else value}" for name, value in values.items()
    )


def command(name: str, subject: str, /, **options: Any) -> Command:
    """`subject` is the formula or the file. Options that are None, False or empty are left out."""
    words = ["theorycheck", name, subject]
    for option, given in options.items():
        for value in given if isinstance(given, Repeated) else [given]:
            value = _assignments(value) if isinstance(value, Mapping) else value
            value = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
            if value is not None and value is not False and value != "":
                words += [f"--{option.replace('_', '-')}", *([] if value is True else [str(value)])]
    text = Command(shlex.join(words))
    text.parts = name, subject, options
    return text


def amended(text: str, subject: str | None = None, **changes: Any) -> Command:
    """The same command with another subject, or with other options."""
    assert isinstance(text, Command)
    name, old, options = text.parts
    return command(name, old if subject is None else subject, **(options | changes))


def unless(default: Any, value: Any) -> Any:
    """A value for `command`, which leaves it out if it is the default."""
    return None if value == default else value
