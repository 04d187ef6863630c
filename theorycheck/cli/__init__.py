"""The command. Each subcommand imports what it needs when it runs, so that --help is instant."""

from __future__ import annotations

import atexit
import gc
import os
import re
import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from functools import wraps
from typing import Any

import typer

from theorycheck import __version__
from theorycheck.cli import commands, run, thresholds
from theorycheck.cli.output import complain
from theorycheck.cli.streams import Stream
from theorycheck.errors import InputError


def _explain(error: BaseException) -> int:
    """Say what went wrong, and return the exit status. It is never 1, Python's own for a crash: that means refuted."""
    if isinstance(error, KeyboardInterrupt):
        return 130
    if isinstance(error, InputError):
        complain("Error", str(error))
        return 2
    if isinstance(error, RecursionError | MemoryError):
        too = "deeply nested" if isinstance(error, RecursionError) else "large for this machine's memory"
        complain("Error", f"The problem is too {too}. Simplify the formula, or use smaller sizes.")
        return 2
    if os.environ.get("THEORYCHECK_DEBUG"):
        traceback.print_exception(error)
    complain(
        "Internal error",
        f"{type(error).__name__}: {error}\nThis is a fault in theorycheck and nothing was decided. Set "
        "THEORYCHECK_DEBUG=1 for details.",
    )
    return 3


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Catch failures before Typer does, since it exits with 1 for some and lets a library's sys.exit through."""

    @wraps(command)
    def guarded(**options: Any) -> None:
        try:
            command(**options)
        except typer.Exit:
            raise
        except BaseException as error:
            raise typer.Exit(_explain(error)) from None

    return guarded


app = typer.Typer(
    help="Derive and verify limit theorems for statistical functionals.\n\n"
    'Try: theorycheck verify "median(X)" --law "X ~ normal(0, 1)"',
    epilog="Exit status: 0 done or confirmed, 1 refuted, 2 bad input, 3 inconclusive, 4 non-regular.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for function in (
    commands.derive,
    commands.verify,
    commands.check,
    commands.estimate,
    run.run,
    thresholds.thresholds,
    commands.catalogue,
    commands.differential,
):
    app.command()(_guarded(function))


def _version(wanted: bool) -> None:
    if wanted:
        print(f"theorycheck {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_version, is_eager=True, help="Show the version."),
) -> None:
    pass


def _status(arguments: list[str]) -> int | str | None:
    # A formula may begin with a minus sign, which must not be taken for an option.
    given = [f" {word}" if re.match(r"-[^-].*\(|-\(", word) else word for word in arguments]
    try:
        return app(given, prog_name="theorycheck")
    except SystemExit as stop:
        return stop.code
    except BaseException as error:
        return _explain(error)


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        # Importing SymPy and JAX makes half a million lasting objects. Searching them for garbage, again and again and
        # once more at the end, would take a fifth of a short command's time.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    output: Any = Stream(sys.stdout)
    errors: Any = Stream(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        status = _status(sys.argv[1:] if arguments is None else arguments)
        output.flush()
        if output.failure:
            complain("Error", f"Cannot write to standard output: {output.failure.strerror}. Send it somewhere else.")
            status = 2
        errors.flush()
    sys.exit(status)
