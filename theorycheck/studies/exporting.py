"""Write a study's derivations to files."""

from __future__ import annotations

from pathlib import Path

from theorycheck.data import write_whole
from theorycheck.errors import InputError
from theorycheck.language.typesetting import Math
from theorycheck.studies.outcomes import StudyResult

SUFFIXES = {"latex": ".tex", "python": ".py", "r": ".R"}


def export(result: StudyResult, folder: Path, language: str, study: str) -> tuple[list[Path], dict[str, str]]:
    """One file for each derivation. Gives the files written, and the reason for each derivation left out."""
    written, left_out = list[Path](), {}
    for id, derived in result.derivations.items():
        try:
            if not isinstance(derived.result, Math):
                text = derived.result.export(language)
            elif language == "latex":
                text = f"% vec d({derived.formula}) = J vec d(its argument)\n\\[ J = {derived.result.latex} \\]\n"
            else:
                raise InputError("A Jacobian for matrices of any size is exported as LaTeX only.")
        except InputError as error:
            left_out[id] = str(error)
            continue
        # Python cannot import a name with a hyphen.
        path = folder / ((id.replace("-", "_") if language == "python" else id) + SUFFIXES[language])
        if path.resolve() in (taken.resolve() for taken in (Path(study).expanduser(), *written)):
            left_out[id] = f"{path} is the study itself, or holds another derivation. Change the id or the folder."
            continue
        write_whole(path, text)
        written.append(path)
    return written, left_out
