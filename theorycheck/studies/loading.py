"""Find a study by name or path. Listing reads the files without running them."""

from __future__ import annotations

import ast
import os
import runpy
import sys
import traceback
from importlib import import_module
from importlib.resources import files
from pathlib import Path

from theorycheck.errors import InputError, suggestion
from theorycheck.studies.kinds import failure
from theorycheck.studies.study import Study

_SHIPPED = "theorycheck.derivations"


def shipped() -> dict[str, str]:
    """The name of each study that ships with theorycheck, and the first line of its docstring."""
    found = {}
    for entry in sorted(files(_SHIPPED).iterdir(), key=lambda entry: entry.name):
        source = entry / "__init__.py" if entry.is_dir() else entry
        if not entry.name.startswith(("_", ".")) and source.name.endswith(".py") and source.is_file():
            summary = ast.get_docstring(ast.parse(source.read_text(encoding="utf-8"))) or ""
            found[entry.name.removesuffix(".py").replace("_", "-")] = summary.partition("\n")[0]
    return found


def load(name: str | os.PathLike[str]) -> Study:
    """The study of this name, or the one that this Python file makes. The file is run, as by `python FILE`."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"Expected a Study, a study's name or the path of its file, but got {name!r}.")
    known, path = shipped(), Path(name)
    if isinstance(name, str) and name.replace("_", "-") in known:
        names = vars(import_module(f"{_SHIPPED}.{name.replace('-', '_')}"))
    elif os.path.isfile(path):
        names = _executed(path)
    else:
        raise InputError(
            f"There is no study or file called {name}.{suggestion(str(name), known)} "
            f"Give the path of a Python file, or one of: {', '.join(known)}."
        )
    studies = {id(value): value for value in names.values() if isinstance(value, Study)}
    if isinstance(chosen := names.get("study"), Study):
        return chosen
    if len(studies) != 1:
        raise InputError(f'{name} makes {len(studies)} studies. It needs a line such as study = Study("My paper").')
    return studies.popitem()[1]


def _executed(path: Path) -> dict[str, object]:
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)
    try:
        return runpy.run_path(str(path), run_name="theorycheck_study")
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f" at line {lines[-1]}" if lines else ""
        reason = (
            str(error) if isinstance(error, InputError) else f"{failure(error)}. Correct the file and run it again."
        )
        raise InputError(f"The study {path} cannot be loaded{place}. {reason}") from None
    finally:
        if folder in sys.path:
            sys.path.remove(folder)
