"""Results on standard output; progress, warnings and errors on standard error."""

from __future__ import annotations

import json
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import count
from pathlib import Path
from typing import Any, NoReturn

from theorycheck.errors import DegenerateDataWarning, InputError


def complain(kind: str, message: str) -> None:
    print(f"{kind}: " + re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", message), file=sys.stderr)


def require_writable(*paths: Path | None, inputs: Iterable[str | Path | None] = ()) -> None:
    """Say so before a long run, not after it. No output may replace an input, or another output."""
    if not any(paths):
        return
    from theorycheck.data.writing import check_writable

    sources = [os.path.expanduser(source) for source in inputs if source]
    taken = [os.path.realpath(source) for source in sources if os.path.exists(source)]
    for path in (os.path.expanduser(path) for path in paths if path):
        if os.path.realpath(path) in taken or ("-" in sources and _is_standard_input(path)):
            raise InputError(
                f"Writing {path} would replace a file that this command reads or writes. Choose another name."
            )
        taken.append(os.path.realpath(path))
        check_writable(path)


def _is_standard_input(path: str) -> bool:
    """Whether the shell feeds this file to the command, as with < path."""
    try:
        return os.path.isfile(path) and os.path.samestat(os.stat(path), os.fstat(0))
    except OSError:
        return False


@contextmanager
def working() -> Iterator[Callable[[str, int, int], None]]:
    """Yields a function that moves the progress bar. Results carry their own warnings, which `emit` prints."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    # Older versions of Rich print a blank line even for a bar that is disabled, so without a terminal it never starts.
    with warnings.catch_warnings(), bar if console.is_terminal else nullcontext():
        warnings.simplefilter("ignore", DegenerateDataWarning)
        task = bar.add_task("working", total=None)
        yield lambda label, done, total: bar.update(task, description=label, completed=done, total=total or None)


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False, indent=2))


def emit(
    result: Any,
    as_json: bool,
    report: Path | None = None,
    full: bool = False,
    status: int | None = None,
    files: Iterable[tuple[Path | None, Callable[[Path], None]]] = (),
) -> NoReturn:
    """Show a result, then write its files and its report, and exit with the status of its verdict.

    `files` pairs each path, if one was given, with the function that writes it. A failure stops none of the others.
    """
    import typer
    from rich.console import Console

    from theorycheck.report import blocks, terminal
    from theorycheck.results import EXIT_STATUS

    shown = result.outline(full)
    if as_json:
        print_json(result.to_dict())
    else:
        console = Console(width=None if sys.stdout.isatty() else 110)
        terminal.write([block for block in shown if not isinstance(block, blocks.Caution)], console)
    for block in shown:
        if isinstance(block, blocks.Caution):
            complain("Warning", block.text)
    partial = getattr(result, "partial", False)
    if status is None:
        # A run that was stopped is not done, even if it had no verdict to reach.
        status = EXIT_STATUS[getattr(result, "verdict", "inconclusive" if partial else None)]
    for path, write in (*files, (report, lambda path: write_report(result, path))):
        if path is not None:
            try:
                write(_for_partial_result(path) if partial else path)
            except InputError as error:
                complain("Error", str(error))
                status = 2
    raise typer.Exit(status)


def _for_partial_result(path: Path) -> Path:
    """The path, unless it holds a file, which may be a complete result. Then an unused name beside it."""
    from theorycheck.data.writing import would_replace

    path = Path(os.path.expanduser(path))
    if not would_replace(path):
        return path
    names = (path.with_name(f"{path.stem}.partial{k if k > 1 else ''}{path.suffix}") for k in count(1))
    unused = next(name for name in names if not os.path.lexists(name))
    complain("Warning", f"The run was stopped, so {path} is kept as it was. The partial result goes to {unused}.")
    return unused


def write_report(result: Any, path: Path) -> None:
    result.save(path)
    complain("Report", str(path))
