"""The command that runs a study."""

from __future__ import annotations

import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from theorycheck.cli import options as o
from theorycheck.cli.output import complain, emit, print_json, require_writable, working
from theorycheck.errors import InputError


def run(
    study: Annotated[
        str | None, Argument(metavar="[STUDY]", help="A study's name, or the path of its Python file, which is run.")
    ] = None,
    claim: Annotated[
        list[str] | None, Option("--claim", metavar="ID,ID", help="Run only these claims; * matches any text.")
    ] = None,
    derivations: Annotated[
        bool, Option("--derivations", help="Show the study's derivations, and run no claim that is not named.")
    ] = False,
    export: Annotated[
        Path | None, Option("--export", metavar="FOLDER", help="Also write each derivation to a file there.")
    ] = None,
    form: Annotated[str | None, Option("--format", help="For --export: latex, python or r. [default: latex]")] = None,
    steps: Annotated[bool, Option("--steps", help="Also show each claim's evidence, and the derivations.")] = False,
    report: o.Report = None,
    seed: Annotated[int, Option("--seed", help="The seed of every search and simulation.")] = 0,
    as_json: o.Json = False,
) -> None:
    """Check the claims of a study; without one, list the studies. Exits 0 if every verdict is the one expected."""
    from theorycheck.studies.running import examined

    if study is None:
        if claim or derivations or export or form or report:
            raise InputError("Name a study first, as in: theorycheck run adaptive-thresholds.")
        _list(as_json)
        return
    require_writable(report, inputs=[study])
    language = _prepare(export, form)
    picked = [id for text in claim for id in o.listed(text) or [text]] if claim else [] if derivations else None
    # What a study prints must not get into the JSON.
    with working() as progress, redirect_stdout(sys.stderr):
        wanted = True if derivations or export else None
        result = examined(study, picked, wanted, seed, progress, keeps_results=False)
    if wanted and not (result.derivations or result.errors or result.partial):
        if not result.claims:
            raise InputError("The study has no derivations. Add one with study.derivation(…).")
        complain("Warning", "The study has no derivations.")

    def write_derivations(folder: Path) -> None:
        from theorycheck.studies.exporting import export as write

        written, left_out = write(result, folder, language, study)
        complain("Exported", f"{len(written)} files to {folder}")
        for id, reason in left_out.items():
            complain("Warning", f"{id} was not exported. {reason}")

    emit(result, as_json, report, steps, result.status, files=[(export, write_derivations)])


def _list(as_json: bool) -> None:
    from theorycheck.studies.loading import shipped

    found = shipped()
    if as_json:
        print_json({"studies": found})
    else:
        for name, summary in found.items():
            print(f"{name.ljust(max(map(len, found)))}  {summary}")


def _prepare(folder: Path | None, form: str | None) -> str:
    """The language to export in, after making sure of the folder: before a long run, not after it."""
    language = (form or "latex").lower()
    if language not in ("latex", "python", "r"):
        raise InputError(f"There is no format {form}. Use latex, python or r.")
    if folder is None and form is not None:
        raise InputError("--format goes with --export FOLDER.")
    if folder is not None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise InputError(
                f"Cannot make the folder {folder}, or write in it: {error.strerror}. Choose another name."
            ) from None
    return language
