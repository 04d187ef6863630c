"""The command. Each subcommand imports what it needs when it runs, so that --help is instant."""

from __future__ import annotations

import os
import re
import sys

import typer

from theorycheck import __version__
from theorycheck.cli import commands, run, thresholds
from theorycheck.cli.output import complain
from theorycheck.errors import InputError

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
    app.command()(function)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"theorycheck {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_version, is_eager=True, help="Show the version."),
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # A formula may begin with a minus sign, which must not be taken for an option.
    given = [
        f" {word}" if re.match(r"-[^-].*\(|-\(", word) else word
        for word in (sys.argv[1:] if arguments is None else arguments)
    ]
    try:
        app(given, prog_name="theorycheck")
    except InputError as error:
        complain("Error", str(error))
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    except (RecursionError, MemoryError) as error:
        too = "deeply nested" if isinstance(error, RecursionError) else "large for this machine's memory"
        complain("Error", f"The problem is too {too}. Simplify the formula, or use smaller sizes.")
        sys.exit(2)
    except Exception as error:
        # Python's own exit status for a crash is 1, which here would mean "refuted".
        if os.environ.get("THEORYCHECK_DEBUG"):
            raise
        complain(
            "Internal error",
            f"{type(error).__name__}: {error}\nThis is a fault in theorycheck and nothing was decided. Set "
            "THEORYCHECK_DEBUG=1 for details.",
        )
        sys.exit(3)
