"""The shell command that repeats a result."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from typing import Any


def assignments(values: Mapping[Any, Any]) -> str:
    """a=1,b=2, as --set and --at take it."""
    return ",".join(
        f"{name}={repr(value).removesuffix('.0') if type(value) is float else value}" for name, value in values.items()
    )


# Stands in a command for data that were passed from Python.
DATA = "DATA.csv"


def with_source(text: str, source: str, options: Mapping[str, Any]) -> str:
    """The command with the file's name in place of DATA, and the options with which the file was read."""
    words = [source if word == DATA else word for word in shlex.split(text)]
    return shlex.join(
        words + [word for name, value in options.items() if value is not None for word in (f"--{name}", value)]
    )


def command(name: str, formula: str, **options: Any) -> str:
    """Options that are None, False or empty are left out."""
    words = ["theorycheck", name, formula]
    for option, value in options.items():
        value = assignments(value) if isinstance(value, Mapping) else value
        value = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
        if value is not None and value is not False and value != "":
            words += [f"--{option.replace('_', '-')}", *([] if value is True else [str(value)])]
    return shlex.join(words)
