"""The one door to theorycheck: its public functions, with each call noted as the command that repeats it."""

from __future__ import annotations

import json
import shlex
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Any

import theorycheck as tc
from hunt.outcomes import Finding, Outcome
from hunt.rows import Array

FLAGS = {"parameters": "set", "rng": "seed"}


def command_line(command: str, formula: str, options: Mapping[str, Any]) -> str:
    words = ["theorycheck", "estimate" if command == "bootstrap" else command, formula]
    for name, value in options.items():
        if isinstance(value, Mapping):
            value = ",".join(f"{key}={number}" for key, number in value.items())
        if isinstance(value, list):
            value = ",".join(map(str, value))
        if value is not None:
            words += [f"--{FLAGS.get(name, name)}"] if value is True else [f"--{FLAGS.get(name, name)}", str(value)]
    return shlex.join(words)


def as_csv(table: Mapping[str, Array]) -> str:
    rows = zip_longest(*(values.tolist() for values in table.values()), fillvalue="")
    return "".join(",".join(map(str, row)) + "\n" for row in [list(table), *rows])


class Product:
    """Calls theorycheck for one case. `announce` hears of each command before it runs, in case it never ends."""

    def __init__(self, stem: Path, announce: Callable[[str], None] = lambda command: None) -> None:
        self.stem = stem
        self.announce = announce
        self.commands: list[str] = []
        self.files: dict[Path, str] = {}

    def __call__(self, command: str, formula: object, **options: Any) -> Any:
        shown = dict(options)
        if "data" in options:
            shown["data"] = self.stem.with_name(f"{self.stem.name}-{len(self.files)}.csv")
            self.files[shown["data"]] = as_csv(options["data"])
        self.commands.append(command_line(command, str(formula), shown))
        self.announce(self.commands[-1])
        with self.watching():
            result = getattr(tc, command)(str(formula), **options)
            str(result)
            json.dumps(result.to_dict(), allow_nan=False)
        return result

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Every input of the hunt is valid, so whatever the product raises is a finding."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        except tc.InputError as error:
            raise Finding(Outcome.REFUSED, str(error)) from error
        except Exception as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            raise Finding(Outcome.INTERNAL_ERROR, f"{error!r} at {last.filename}:{last.lineno}") from error

    def save_files(self) -> None:
        for path, text in self.files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
