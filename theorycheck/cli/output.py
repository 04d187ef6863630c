"""Results on standard output; progress, warnings and errors on standard error."""

from __future__ import annotations

import json
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from theorycheck.errors import DegenerateDataWarning, InputError


def complain(kind: str, message: str) -> None:
    print(f"{kind}: " + re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", message), file=sys.stderr)


def require_writable(*paths: Path | None, inputs: Iterable[str | Path | None] = ()) -> None:
    """Say so before a long run, not after it. No output may replace an input, or another output."""
    sources = (Path(os.path.expanduser(source)) for source in inputs if source)
    taken = [source.resolve() for source in sources if source.exists()]
    for path in (Path(os.path.expanduser(path)) for path in paths if path):
        if path.resolve() in taken:
            raise InputError(
                f"Writing {path} would replace a file that this command reads or writes. Choose another name."
            )
        taken.append(path.resolve())
        if path.is_dir() or not path.absolute().parent.is_dir():
            raise InputError(
                f"Cannot write {path}: {'it is a folder' if path.is_dir() else 'its folder does not exist'}. "
                "Choose another name."
            )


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


def emit(result: Any, as_json: bool, report: Path | None = None, full: bool = False, status: int | None = None) -> None:
    """Show a result, write its report, and exit with the status of its verdict."""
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
    if report is not None:
        write_report(result, report)
    raise typer.Exit(EXIT_STATUS[getattr(result, "verdict", None)] if status is None else status)


def write_report(result: Any, path: Path) -> None:
    result.save(path)
    complain("Report", str(path))
